"""The audit against the definitions, written out one profile and one lie at a time."""

import math
import random
from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import combinations, product

import pytest

import flowcheck as fc
from tests.support import GALLERY

KINDS = ("plain", "private", "capped", "slots", "perishable", "joint")


def random_market(rng, kind):
    groups = []
    for _ in range(rng.randint(1, 2) + (kind == "joint")):
        count = rng.randint(1, 5 if kind == "plain" else 3)
        values = [Fraction(x, 2) for x in rng.sample(range(9), count)]
        group = {"types": values, "budget": rng.choice([None, 2, "7/3"])}
        if kind == "private" or (kind == "joint" and rng.random() < 0.3):
            group = {"types": values, "budgets": [rng.choice([0, 2, 3]) for _ in values]}
        if kind != "joint":
            weights = [1, *(rng.randint(0, 3) for _ in values[1:])]
            group |= {"bidders": rng.randint(1, 2 if groups else 3), "weights": weights}
        groups.append(group | {"cap": rng.choice([None, 1, "3/2"]) if kind == "capped" else None})
    keys = {"slots": [1, "1/2", "1/3"] if kind == "slots" else None}
    keys["perishable"] = True if kind == "perishable" else None
    if kind == "joint":
        alone = fc.Market(groups=[x | {"weights": [1] * len(x["types"])} for x in groups])
        every = list(product(*(group.types for group in alone.groups)))
        covering = [tuple(x.types[t % len(x.types)] for x in alone.groups) for t in range(3)]
        weights = {p: rng.randint(1, 4) for p in [*covering, rng.choice(every), rng.choice(every)]}
        total = sum(weights.values())
        keys["joint"] = [
            {"profile": p, "probability": Fraction(w, total)} for p, w in weights.items()
        ]
    return fc.Market(groups=groups, supplies=rng.choice([[2], [1, "5/2"]]), **keys)


def random_auction(market, seed, symmetric):
    """Arbitrary outcomes, whose denominators are short, or long, or share no short multiple."""
    membership = market.membership

    @cache
    def outcome(own, others, supply):
        rng = random.Random(str((seed, own, others, supply)))
        bottom = [rng.randint(1, 4), 10**20, rng.randint(10**29, 10**30)][seed % 3]
        top = rng.randint(-(bottom // 9), bottom)
        return Fraction(top, bottom) * supply, Fraction(rng.randint(0, 4 * bottom), bottom)

    def auction(bids, supply, budgets):
        seats = list(zip(membership, bids, map(str, budgets), strict=True))
        if symmetric:
            outcomes = [outcome(own, tuple(sorted(seats)), supply) for own in seats]
        else:
            outcomes = [outcome(i, tuple(seats), supply) for i in range(len(seats))]
        return list(zip(*outcomes, strict=True))

    return auction


def by_definition(market, auction):
    """Every case of every property with its amount; and the revenue and welfare."""
    groups = [market.groups[g] for g in market.membership]
    every = list(product(*(range(len(group.types)) for group in groups)))
    cases, revenue, welfare = defaultdict(dict), [], []

    def plain(number):
        return number if number is None or number.denominator > 1 else int(number)

    @cache
    def run(profile, supply):
        bids = [plain(x.values[t]) for x, t in zip(groups, profile, strict=True)]
        budgets = [plain(x.limits[t]) for x, t in zip(groups, profile, strict=True)]
        return auction(bids, plain(supply), budgets)

    def chance(profile, without=None):
        if market.joint is not None:
            listed = dict(zip(market.joint.profiles, market.joint.weights, strict=True))
            return listed.get(profile, 0)
        seats = [
            (x, t) for i, (x, t) in enumerate(zip(groups, profile, strict=True)) if i != without
        ]
        return math.prod((x.weights[t] / sum(x.weights) for x, t in seats), start=Fraction(1))

    def labels(profile):
        return tuple(x.types[t] for x, t in zip(groups, profile, strict=True))

    def oversold(units, pages):
        sets = (c for size in range(1, len(units) + 1) for c in combinations(units, size))
        slots = market.slots or [1]
        kept = (c for c in sets if len(c) < len(slots) or len(c) == len(units))
        return max(sum(c) - pages * sum(slots[: len(c)]) for c in kept)

    def judge(names, supply, i, t, odds, profile):
        group = groups[i]

        def expected(report, part):
            told = (((*p[:i], report, *p[i + 1 :]), w) for p, w in odds.items())
            return sum(w * run(p, supply)[part][i] for p, w in told) / sum(odds.values())

        def utility(report):
            return group.values[t] * expected(report, 0) - expected(report, 1)

        for lie, label in enumerate(group.types):
            if group.budgets is None or group.budgets[lie] <= group.budgets[t]:
                cases[names[0]][supply, i, profile, group.types[t], label] = utility(lie) - utility(
                    t
                )
        cases[names[1]][supply, i, profile, group.types[t], None] = -utility(t)
        if group.limits[t] is not None:
            overrun = expected(t, 1) - group.limits[t]
            cases[names[2]][supply, i, profile, group.types[t], None] = overrun

    for before, supply in zip((0, *market.supplies), market.supplies, strict=False):
        for p in every:
            units = run(p, supply)[0]
            earlier = run(p, before)[0] if before else None
            excess = [oversold(units, supply)]
            if before and market.perishable:
                gains = [max(x - y, 0) for x, y in zip(units, earlier, strict=True)]
                excess.append(oversold(gains, supply - before))
            cases["feasible"][supply, None, labels(p), None, None] = max(excess)
            for i, t in enumerate(p):
                place = supply, i, labels(p), labels(p)[i], None
                over_cap = -1 if groups[i].cap is None else units[i] - groups[i].cap
                cases["feasible"][place] = max(-units[i], over_cap)
                if before:
                    cases["supply_monotone"][place] = earlier[i] - units[i]
                names = "dominant", "ex_post_rational", "ex_post_budget"
                judge(names, supply, i, t, {p: Fraction(1)}, labels(p))
        for i, group in enumerate(groups):
            for t in range(len(group.types)):
                odds = {p: chance(p, without=i) for p in every if p[i] == t}
                judge(("bayesian", "interim_rational", "interim_budget"), supply, i, t, odds, None)
        revenue.append(sum(chance(p) * sum(run(p, supply)[1]) for p in every))
        welfare.append(
            sum(
                chance(p) * groups[i].values[t] * run(p, supply)[0][i]
                for p in every
                for i, t in enumerate(p)
            )
        )
    return cases, tuple(revenue), tuple(welfare)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_the_audit_agrees_with_the_definitions(kind, seed, monkeypatch):
    monkeypatch.setattr("flowcheck.auditing.outcomes.CHUNK", 16)
    market, symmetric = random_market(random.Random(f"{kind}{seed}"), kind), seed % 2 == 1
    while math.prod(len(x.types) ** x.bidders for x in market.groups) > 130:
        seed += 6
        market = random_market(random.Random(f"{kind}{seed}"), kind)
    auction = random_auction(market, seed, symmetric)
    found = fc.audit(market, auction, symmetric=symmetric)
    cases, revenue, welfare = by_definition(market, auction)
    assert (found.revenue, found.welfare) == (revenue, welfare)
    for name, holds in found.holds.items():
        worst = max(cases[name].values(), default=0)
        if name == "supply_monotone" and market.supplies == (2,):
            assert holds is None
            continue
        assert holds == (worst <= 0), name
        if not holds:
            case = found.counterexamples[name]
            place = case.supply, case.bidder, case.profile, case.type, case.lie
            assert case.amount == worst == cases[name][place], name
    if market.joint is None and not market.capped:
        paid = fc.payments(found.instance)
        assert (paid.revenue, paid.truthful) == (revenue, found.holds["bayesian"])


def first_wins(bids, supply, budgets=None):
    return [supply] + [0] * (len(bids) - 1), [0] * len(bids)


def test_only_bidders_who_are_treated_differently_get_a_group_each():
    groups = [{"name": x, "bidders": 2, "weights": [1, 1], "budget": 3} for x in ("shop", "brand")]
    rule = fc.audit(fc.Market(groups=groups), first_wins).instance
    assert [(x.name, x.bidders, x.allocation, x.budget) for x in rule.groups] == [
        ("shop 1", 1, ((1, 1),), 3),
        ("shop 2", 1, ((0, 0),), 3),
        ("brand", 2, ((0, 0),), 3),
    ]


def test_a_joint_prior_goes_into_the_interim_rule():
    joint = [{"profile": [v, f"{v}:4"], "probability": 0.5} for v in (1, 2)]
    groups = [{"types": [1, 2]}, {"types": [1, 2], "budgets": [4, 4]}]
    rule = fc.audit(fc.Market(groups=groups, joint=joint), first_wins).instance
    assert rule.joint.profiles == ((0, 0), (1, 1))
    assert fc.check(rule, load=True).load == 1


@pytest.mark.parametrize("payments", ["any", "per-unit"])
def test_a_designed_auction_keeps_the_promises_of_its_design(payments):
    shops = {"types": [1, 3, 1, 3], "weights": [1, 1, 2, 0], "budgets": [2, 2, 9, 9]}
    market = fc.Market(
        groups=[{"bidders": 2, "weights": [3, 2], "budget": 3}, shops], supplies=[1, 4]
    )
    best = fc.design(market=market, objective="revenue", payments=payments)
    found = fc.audit(market, fc.extract(best.instance))
    promised = "feasible", "supply_monotone", "bayesian", "interim_rational", "interim_budget"
    assert all(found.holds[name] for name in promised)
    assert (found.revenue, found.welfare) == (best.revenue, best.welfare)
    assert found.instance.rule == best.instance.rule
    assert all(x <= most for x, most in zip(found.revenue, found.best_revenue, strict=True))


def test_a_table_without_payments_is_judged_on_its_units():
    market = fc.Market(bidders=2, weights=[1, 1], supplies=[2])
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0.25, 0.75], [0.5, 1.5]])
    found = fc.audit(market, fc.extract(rule, table=True).table())
    assert list(found.holds.values()) == [True, *[None] * 7]
    assert (found.revenue, found.welfare) == (None, (Fraction(7, 2),))
    assert found.instance.allocation == rule.allocation[1:]


@pytest.mark.parametrize(
    ("supplies", "holds", "words"),
    [
        ([8], None, "unknown, as the market has only the supply 8"),
        (["3/2"], None, "unknown, as the market has only the supply 3/2"),
        ([1], True, "no units are taken back, in any profile\n"),
        ([1, 2], True, "no units are taken back, in any profile\n"),
        ([1, 8], True, "in any profile, between the listed supplies"),
        ([2, 3], True, "The supplies tried were 2, 3."),
        ([4, 5], False, "Worst case for supply_monotone"),
    ],
)
def test_supply_monotone_claims_only_the_supplies_tried(supplies, holds, words):
    market = fc.Market(bidders=3, types=[1, 3, 5], weights=[1, 1, 1], budget=6, supplies=supplies)
    found = fc.audit(market, f"{GALLERY / 'auctions' / 'clinching.py'}:auction")
    assert found.holds["supply_monotone"] is holds
    assert words in found.summary()


def test_supply_monotone_cannot_be_required_of_a_lone_supply(cli):
    fc.save(fc.Market(bidders=2, weights=[1, 1], supplies=[8]), "market.json")
    ran = cli("audit", "market.json", "second-price", "--require", "supply_monotone")
    assert ran.status == 2
    assert "supply_monotone is unknown, as the market has only the supply 8" in ran.err


def test_the_report_says_which_bids_were_tried():
    def midpoint(bids, supply):
        units = [Fraction(bid == max(bids), bids.count(max(bids))) for bid in bids]
        return units, [won * sum(bids) / 2 for won in units]

    report = fc.audit(fc.Market(bidders=2, types=[20, 60], weights=[1, 1]), midpoint).summary()
    assert "holds    no lie among the market's types gains, in any profile" in report
    assert "The bids tried were the market's types: 20, 60." in report
    wider = fc.audit(fc.Market(bidders=2, types=[20, 21, 60], weights=[1, 0, 1]), midpoint)
    assert wider.counterexamples["dominant"].amount == Fraction(39, 2)
