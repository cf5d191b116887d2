"""No auction in the class that a bound names may pass that bound.

Small markets meet the examples, the yardsticks, and vertices of a linear program that is written
out here. The audit says which properties each has, and so which bounds are about it.
"""

import gc
import inspect
import random
import runpy
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

import flowcheck as fc
from tests.support import GALLERY

KINDS = ("plain", "budget", "private", "joint", "joint budget", "caps", "slots")
MARKETS_OF_A_KIND = 2
OBJECTIVES = ("revenue", "welfare")
EXAMPLES = [runpy.run_path(str(path))["auction"] for path in sorted(GALLERY.glob("auctions/*.py"))]
HALF = Fraction(1, 2)


@pytest.fixture(autouse=True)
def _small_heap():
    """Each audit looks through all objects for generators, and the other tests leave millions."""
    gc.freeze()
    yield
    gc.unfreeze()


class Promise(NamedTuple):
    incentives: str
    payments: str


WEAKEST = Promise("bayesian", "any")
PROMISES = [Promise(*x) for x in product(("bayesian", "dominant"), ("any", "per-unit", "ex-post"))]


def joint_of(weights):
    total = sum(weights.values())
    return [{"profile": x, "probability": Fraction(w, total)} for x, w in weights.items()]


def random_market(kind, seed):
    rng = random.Random(f"{kind}{seed}")
    values = [[rng.randint(1, 3), rng.randint(4, 8)] for _ in range(2)]
    groups = [{"types": own} for own in values]
    keys = {"supplies": [[1], [1, 3], [2]][(seed + KINDS.index(kind)) % 3]}
    keys["supply_weights"] = [rng.randint(1, 3) for _ in keys["supplies"]]
    if "joint" in kind:
        keys["joint"] = joint_of({x: rng.randint(4, 7) for x in product(*values)})
    for group in groups:
        if "budget" in kind:
            group["budget"] = rng.randint(1, 4)
        if kind == "private":
            group["budgets"] = rng.sample(range(1, 6), 2)
        if kind == "caps":
            group["cap"] = rng.randint(1, 2)
        if "joint" not in kind:
            group["weights"] = [rng.randint(1, 4) for _ in group["types"]]
    return fc.Market(groups=groups, slots=[1, HALF] if kind == "slots" else None, **keys)


def has_budgets(market):
    return any(group.limits[0] is not None for group in market.groups)


def bidders_of(market):
    return [market.groups[g] for g in market.membership]


def profiles_of(market):
    return list(product(*(range(len(group.types)) for group in bidders_of(market))))


def chance_of(market, profile):
    if market.joint is not None:
        return float(dict(zip(market.joint.profiles, market.joint.weights, strict=True))[profile])
    pairs = zip(bidders_of(market), profile, strict=True)
    return float(np.prod([group.weights[t] / sum(group.weights) for group, t in pairs]))


def billable(value, budget, supply):
    """Lines (start, slope) above the bills for whole units within their worth and the budget."""
    bills = [
        value * u if budget is None else min(budget, value * u) for u in range(int(supply) + 2)
    ]
    slopes = np.diff(bills)
    return [(bills[u] - u * slope, slope) for u, slope in enumerate(slopes)]


def vertex(market, promise, objective, may_pay, rng):
    """The best auction with this promise for a perturbed objective, as a function."""
    bidders = bidders_of(market)
    profiles = profiles_of(market)
    shape = len(market.supplies), len(profiles), len(bidders)
    # `[supply][profile][bidder]`: linear forms in the unknowns.
    units, paid = np.eye(2 * np.prod(shape)).reshape(2, *shape, -1)
    gains, dearer = (np.diff(x, axis=0, prepend=0) for x in (units, paid))
    chances = np.array([chance_of(market, x) for x in profiles])
    rows = []  # each form is at most its limit
    for k, supply in enumerate(market.supplies):
        sold = gains[k] if market.perishable else units[k]
        stock = supply - (market.supplies[k - 1] if k and market.perishable else 0)
        for size in range(1, len(bidders) + 1):
            for some in combinations(range(len(bidders)), size):
                most = stock * sum((market.slots or [1])[:size])
                rows += [(form, most) for form in sold[:, some].sum(axis=1)]
        for i, group in enumerate(bidders):
            rows += [(-form, 0) for form in gains[k, :, i]]
            rows += [(form, group.cap or supply) for form in units[k, :, i]]
            rows += [(-form, 20 * may_pay) for form in paid[k, :, i]]
            for t, (value, budget) in enumerate(zip(group.values, group.limits, strict=True)):
                own = [p for p, x in enumerate(profiles) if x[i] == t]
                utility = float(value) * units[k, :, i] - paid[k, :, i]
                each = np.eye(len(own))
                mean = [chances[own] / chances[own].sum()]
                for odds in each if promise.incentives == "dominant" else mean:
                    rows.append((-odds @ utility[own], 0))
                    if budget is not None:
                        rows.append((odds @ paid[k, own, i], budget))
                    for u, named in enumerate(group.limits):
                        told = [p for p, x in enumerate(profiles) if x[i] == u]
                        if (named or 0) <= (budget or 0):
                            rows.append((odds @ (utility[told] - utility[own]), 0))
                for p in own:
                    if budget is not None and market.joint is not None and not may_pay:
                        rows.append((paid[k, p, i], budget))
                    if promise.payments == "per-unit":
                        rows.append((-dearer[k, p, i], 0))
                        rows.append((dearer[k, p, i] - float(value) * gains[k, p, i], 0))
                    if promise.payments == "ex-post":
                        for start, slope in billable(value, budget, supply):
                            rows.append((paid[k, p, i] - float(slope) * units[k, p, i], start))

    values = np.array(
        [[float(x.values[t]) for x, t in zip(bidders, p, strict=True)] for p in profiles]
    )
    scores = paid if objective == "revenue" else values[..., None] * units
    weights = np.array(market.supply_weights, float)
    goal = np.einsum("k,p,kpic->c", weights, chances, scores)
    goal += rng.choice([0.001, 0.1]) * rng.normal(size=len(goal))
    forms, limits = zip(*rows, strict=True)
    point = linprog(-goal, np.array(forms), np.array(limits, float), bounds=(None, None)).x
    exact = np.array([Fraction(x).limit_denominator(10**6) for x in point]).reshape(2, *shape)
    return as_function(market, exact)


def arguments_of(market):
    """The bids and the budgets of each profile."""
    for profile in profiles_of(market):
        pairs = list(zip(bidders_of(market), profile, strict=True))
        yield [x.values[t] for x, t in pairs], [x.limits[t] for x, t in pairs]


def as_function(market, amounts):
    """The auction with these `[units or payments][supply][profile][bidder]`."""
    arguments = list(arguments_of(market))

    def auction(bids, supply, budgets):
        return amounts[:, market.supplies.index(supply), arguments.index((bids, budgets))]

    return auction


def can_bill(market, auction, payments):
    """Whether the function's payments are of this kind in every profile."""
    for bids, budgets in arguments_of(market):
        totals = np.array([auction(bids, supply, budgets) for supply in market.supplies])
        steps = np.diff(totals, axis=0, prepend=0)
        for (k, supply), i in product(enumerate(market.supplies), range(len(bids))):
            units, paid = totals[k, :, i]
            gain, dearer = steps[k, :, i]
            lines = billable(bids[i], budgets[i], supply)
            if payments == "per-unit" and not 0 <= dearer <= bids[i] * gain:
                return False
            if payments == "ex-post" and not 0 <= paid <= min(a + b * units for a, b in lines):
                return False
    return True


def is_in_class(found, auction, promise):
    """Whether a bound for this promise is about the auction, but for `supply_monotone`."""
    market = found.market
    needed = ["feasible", "bayesian", "interim_rational", "interim_budget"]
    if promise.incentives == "dominant":
        needed += ["dominant", "ex_post_rational", "ex_post_budget"]
    if market.joint is not None:
        needed += ["ex_post_budget"]
    if market.joint is not None or has_budgets(market):
        is_interim = market.joint is None and promise == WEAKEST
        if ("interim" if is_interim else "ex_post") in found.subsidies:
            return False
    if not all(found.holds[name] for name in needed):
        return False
    if promise.payments == "any":
        return True
    return callable(auction) and can_bill(market, auction, promise.payments)


def with_budgets(example):
    if "budgets" in inspect.signature(example).parameters:
        return example
    return lambda bids, supply, budgets: example(bids, supply)


def contestants(market, seed):
    rng = np.random.default_rng(seed)
    yield from map(with_budgets, EXAMPLES)
    yield from ("second-price", "posted-price")
    for promise, objective in product(PROMISES, OBJECTIVES):
        yield vertex(market, promise, objective, False, rng)
        if promise.payments == "any":
            yield vertex(market, promise, objective, True, rng)


def score_of(found, design):
    """The audited auction's score by the design's objective."""
    if design.objective == "ratio":
        return min(np.array(found.revenue) / design.offline_revenue)
    weights = np.array(found.market.supply_weights)
    return weights @ getattr(found, design.objective) / weights.sum()


def comparisons(market, auctions):
    """For each auction and bound: the claim, whether it is in the class, its score, the bound."""
    audits = [fc.audit(market, auction) for auction in auctions]
    for objective in OBJECTIVES:
        bests = getattr(audits[0], f"best_{objective}")
        for found, auction in zip(audits, auctions, strict=True):
            for score, best in zip(getattr(found, objective), bests, strict=True):
                # The best is a float, so it is compared with the nearest float.
                is_inside = is_in_class(found, auction, WEAKEST)
                yield "audit", is_inside, float(score), best
                if found.subsidies and is_in_class(replace(found, subsidies={}), auction, WEAKEST):
                    yield "pays", is_inside, float(score), best
    for promise in PROMISES:
        designs = [
            fc.design(market=market, objective=objective, **promise._asdict())
            for objective in (*OBJECTIVES, "ratio")
        ]
        for found, auction in zip(audits, auctions, strict=True):
            is_online = "supply_monotone" not in found.counterexamples
            is_inside = is_online and is_in_class(found, auction, promise)
            for design in designs:
                yield promise, is_inside, score_of(found, design), design.exact_bound


@cache
def tally(kind):
    """How often each claim met an auction in its class or outside it, and how that fared."""
    counts = Counter()
    for seed in range(MARKETS_OF_A_KIND):
        market = random_market(kind, seed)
        auctions = list(contestants(market, seed))
        for claim, is_inside, score, bound in comparisons(market, auctions):
            place = "inside" if is_inside else "outside"
            counts[claim, place] += 1
            counts[claim, place, "passes"] += score > bound
            counts[claim, place, "reaches"] += score > 0.999 * bound
    return counts


@pytest.mark.parametrize("kind", KINDS)
def test_no_auction_in_the_class_passes_a_bound(kind):
    counts = tally(kind)
    for claim in ("audit", *PROMISES):
        assert counts[claim, "inside", "passes"] == 0, claim
        assert counts[claim, "inside"] >= 8, claim
        assert counts[claim, "inside", "reaches"] >= 2, claim


def test_auctions_outside_the_class_pass_every_kind_of_bound():
    counts = sum(map(tally, KINDS), Counter())
    for claim in ("audit", *PROMISES):
        assert counts[claim, "outside", "passes"] >= 10, claim
    # These have every other property that the audit's bound asks for.
    assert tally("joint")["pays", "outside", "passes"] >= 1
    assert tally("budget")["pays", "outside", "passes"] >= 1


SIDE_BETS = (
    fc.Market(
        groups=[{"types": [1, 5]}, {"types": [1, 5]}],
        joint=joint_of({(1, 1): 3, (1, 5): 2, (5, 1): 2, (5, 5): 3}),
    ),
    ["1,1,1/2,1/2,-11/10,-11/10", "1,5,0,1,12/5,5", "5,1,1,0,5,12/5", "5,5,1/2,1/2,5/2,5/2"],
)
SUBSIDY = (
    fc.Market(bidders=2, types=[4, 10], weights=[1, 1], budget=1),
    ["4,4,1/2,1/2,-1,-1", "4,10,0,1,-3,1", "10,4,1,0,1,-3", "10,10,1/2,1/2,1,1"],
)


@pytest.mark.parametrize(
    ("case", "objective", "score", "best", "subsidies", "rivals"),
    [
        (SIDE_BETS, "revenue", "19/5", 3.5, {"ex_post": "11/10"}, "in any profile"),
        (SUBSIDY, "welfare", "17/2", 7.75, {"ex_post": "3", "interim": "2"}, "all in expectation"),
    ],
)
def test_an_auction_that_pays_a_bidder_is_outside_the_class(
    case, objective, score, best, subsidies, rivals, cli, write
):
    market, rows = case
    fc.save(market, "market.json")
    header = "type_1,type_2,units_1,units_2,payment_1,payment_2"
    table = write("table.csv", "\n".join([header, *rows]))
    (found,) = cli("audit", "market.json", table, "--json").objects
    assert (found[objective], found[f"best_{objective}"]) == ([score], [best])
    assert {name: x["amount"] for name, x in found["subsidies"].items()} == subsidies
    report = " ".join(cli("audit", "market.json", table).out.split())
    assert "The auction pays a bidder: at supply 1 with types" in report
    assert "never pay a bidder" in report
    assert f"{rivals}. This one can pass it because it pays a bidder." in report
    for claim, is_inside, own, bound in comparisons(market, [table]):
        assert own <= bound or not is_inside, claim


def test_under_a_joint_prior_the_bound_is_for_budgets_in_every_profile():
    market = fc.Market(
        groups=[{"types": [1, 5], "budget": 2}, {"types": [1, 5], "budget": 2}],
        joint=joint_of({(1, 1): 1, (1, 5): 4, (5, 1): 4, (5, 5): 1}),
    )
    rng = np.random.default_rng(0)
    audits = (fc.audit(market, vertex(market, WEAKEST, "revenue", True, rng)) for _ in range(5))
    found = max(audits, key=lambda found: found.revenue)
    assert found.revenue[0] > found.best_revenue[0]
    assert found.holds["interim_budget"]
    report = " ".join(found.summary().split())
    assert "never pay a bidder or pass a budget in any profile" in report
    assert "because it fails ex_post_budget" in report
