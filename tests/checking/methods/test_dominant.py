"""Dominant strategies and caps at several supplies, against an LP over ordered profiles."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate, pairwise, product

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import reference
from tests.support import FIXTURES, GALLERY, HAIR, gallery, market_of

KINDS = ("identical", "unequal", "correlated", "capped", "perishable", "slots", "tied caps")


def rising_rule(rng, kind):
    """A random rule that rises with the value, whose types are listed in any order."""
    if kind == "tied caps":
        rule = reference.random_rule(rng, rng.choice([*KINDS[:3], "perishable"]))
        cap = rule.supplies[-1] / 2
        first, *others = rule.market.groups
        rule = rule.with_market(groups=(replace(first, cap=cap), *others))
    else:
        rule = reference.random_rule(rng, kind)
    groups, rules = [], []
    for bidders, group in zip(rule.market.groups, rule.groups, strict=True):
        values = rng.sample(range(1, 9), len(group.types))
        gains = np.sort(np.diff(group.allocation, axis=0, prepend=0), axis=1)
        totals = gains.cumsum(axis=0) if rule.perishable else np.sort(group.allocation, axis=1)
        rows = totals[:, np.argsort(np.argsort(values))]
        groups.append(replace(bidders, types=tuple(values)))
        rules.append(rows)
    return rule.with_market(groups=tuple(groups)).with_rules(rules)


def scale_by_ordered_profiles(rule, tolerance=0, dominant=True):
    """The largest feasible multiple, in floats. A variable is one bidder's gain of one slot."""
    from scipy.optimize import linprog

    groups, qualities = [rule.groups[g] for g in rule.market.membership], rule.slots or [1]
    every = list(product(*(range(len(group.types)) for group in groups)))
    shape = len(every), len(rule.supplies), len(groups), len(qualities)
    rows, bounds, listed = [], [], dict(reference.profiles(rule))

    def at_most(bound, *terms, scale=0):
        row = np.zeros(shape)
        for where, coefficients in terms:
            row[where] += np.array(coefficients, dtype=float)
        rows.append(np.append(row, float(scale)))
        bounds.append(float(bound))

    for (p, profile), k in product(enumerate(every), range(shape[1])):
        batches = slice(k if rule.perishable else 0, k + 1)
        for j in range(len(qualities)):
            at_most(sum(rule.market.batches[batches]), (np.s_[p, batches, :, j], 1))
        for i, group in enumerate(groups):
            at_most(sum(rule.market.batches[batches]), (np.s_[p, batches, i], 1))
            at_most(group.cap or rule.supplies[-1], (np.s_[p, :, i], 1))
            for t, value in enumerate(group.types):
                if dominant and value > group.types[profile[i]]:
                    q = every.index((*profile[:i], t, *profile[i + 1 :]))
                    higher = np.s_[q, : k + 1, i], np.negative(qualities)
                    at_most(0, (np.s_[p, : k + 1, i], qualities), higher)
    for (i, group), k in product(enumerate(groups), range(shape[1])):
        batches = slice(k if rule.perishable else 0, k + 1)
        for t in range(len(group.types)):
            like = t if rule.joint else group.counts.index(max(group.counts))
            odds = [listed.get((*x[:i], like, *x[i + 1 :]), 0) * (x[i] == t) for x in every]
            mean = np.outer(odds, qualities)[:, None] / sum(odds)
            due = np.diff(group.allocation, axis=0, prepend=0)[batches, t].sum()
            at_most(0, (np.s_[:, batches, i], -mean), scale=due - tolerance)
            at_most(0, (np.s_[:, batches, i], mean), scale=-due - tolerance)
    return -linprog(np.append(np.zeros(shape), -1), A_ub=rows, b_ub=bounds).fun


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_loads_verdicts_and_tables(kind, seed):
    rule = rising_rule(random.Random(f"{kind}{seed}"), kind)
    load = fc.check(rule, load=True, incentives="dominant").load
    assert (1 / load if load else 0) == pytest.approx(scale_by_ordered_profiles(rule), abs=1e-9)
    if load is None:
        return
    tight = rule.scaled(1 / load)
    outside = fc.check(tight.scaled(1 + HAIR), incentives="dominant")
    assert str(outside.explain()).startswith("infeasible with dominant strategies")
    assert outside.suggested_tolerance is not None
    result = fc.check(tight, incentives="dominant")
    assert (result.verdict, result.certificate.incentives) == ("feasible", "dominant")
    mechanism = fc.extract(tight, incentives="dominant")
    assert fc.extract(tight, certificate=result.certificate).table() == mechanism.table()
    found = fc.audit(market_of(tight), mechanism)
    unknown = ["supply_monotone"] if tight.supplies[0] == tight.supplies[-1] > 1 else []
    assert [name for name, holds in found.holds.items() if not holds] == unknown
    assert found.instance.rule == mechanism.instance.rule == tight.rule
    assert tight.joint or found.revenue == fc.payments(tight).revenue


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_tolerance_may_move_entries_either_way(kind, seed):
    rng = random.Random(f"{kind}{seed}")
    rule = rising_rule(rng, kind)
    rule = rule.scaled(1 / fc.check(rule, load=True).load)
    tolerance = rule.rule.max() / 50
    noise = (
        [[x + tolerance * rng.choice([-1, 0, 1]) for x in row] for row in group.allocation]
        for group in rule.groups
    )
    rule = rule.with_rules(noise)
    result = fc.check(rule, tolerance=tolerance, load=True, incentives="dominant")
    scale = scale_by_ordered_profiles(rule, tolerance)
    assert (1 / result.load if result.load else 0) == pytest.approx(scale, abs=1e-9)
    assert bool(result) == (scale > 1 - 1e-9)
    if result:
        delivered = fc.extract(rule, tolerance=tolerance, incentives="dominant").instance
        assert np.abs((delivered.judged - rule.judged).rationals()).max() <= tolerance


@pytest.mark.parametrize("seed", range(8))
def test_caps_at_several_supplies(seed):
    rule = rising_rule(random.Random(seed), "tied caps")
    load = fc.check(rule, load=True).load
    assert 1 / load == pytest.approx(scale_by_ordered_profiles(rule, dominant=False))
    tight, outside = rule.scaled(1 / load), rule.scaled((1 + HAIR) / load)
    assert not fc.check(outside)
    assert fc.check(outside, tolerance=HAIR * rule.supplies[-1])
    assert fc.check(outside).repaired() == tight
    found = fc.audit(market_of(tight), fc.extract(tight, table=True))
    assert found.holds["feasible"]
    assert found.holds["supply_monotone"] or len(tight.supplies) == 1
    assert found.instance.rule == tight.rule


def test_growing_supply_can_rule_out_a_monotone_table(cli):
    rule, path = gallery("no-monotone-table"), GALLERY / "no-monotone-table.json"
    assert fc.check(rule, load=True).load == 1
    ran = cli(
        "check", path, "--incentives", "dominant", "--load", "--json", "--certificate", "c.json"
    )
    assert (ran.status, ran.objects[0]["load"], ran.objects[0]["incentives"]) == (
        1,
        "7/6",
        "dominant",
    )
    assert "infeasible with dominant strategies" in cli("verify", path, "c.json").out
    assert "It is not monotone" in cli("extract", path).out
    assert cli("extract", path, "--incentives", "dominant").status == 1
    assert fc.check(rule, incentives="dominant").repaired() == rule.scaled("6/7")
    assert fc.check(rule, "succinct", incentives="dominant").verdict == "undecided"


def test_a_flat_rule_gets_a_table_that_ignores_the_own_bid():
    rule = fc.Instance(bidders=2, weights=[1, 2, 3], allocation=[[0.25] * 3, [1] * 3])
    table = fc.extract(rule, incentives="dominant").table()
    for rival in range(3):
        assert len({tuple(row[0] for row in table.units((t, rival))) for t in range(3)}) == 1


def test_one_supply_needs_no_profiles():
    rule = fc.Instance(
        bidders=10**6, weights=[1] * 50, allocation=[[Fraction(t, 10**8) for t in range(50)]]
    )
    assert fc.check(rule, incentives="dominant").certificate.shares is not None
    with pytest.raises(fc.LimitError, match="state fewer"):
        fc.extract(rule, incentives="dominant")


def test_a_rule_that_falls_with_the_value():
    rule = fc.Instance(
        bidders=2, types=[5, 2], weights=[1, 1], allocation=[["0.4999999999", "0.5"]]
    )
    result = fc.check(rule, load=True, incentives="dominant")
    assert (result.certificate.entry, result.load) == (fc.Entry(0, 1, 0), None)
    assert "1e-10 less than the lower type 2" in str(result)
    assert fc.check(rule, tolerance=result.suggested_tolerance, incentives="dominant")


def test_private_budgets_order_only_the_values_of_one_budget():
    keys = {"bidders": 1, "types": [1, 2, 3], "weights": [1, 1, 1]}
    rule = fc.Instance(**keys, budgets=[9, 1, 9], allocation=[[0, 0, 1], [1, 0, 2]])
    assert fc.extract(rule, incentives="dominant").table().sorted_payments is None
    assert not fc.check(fc.Instance(**keys, allocation=rule.allocation), incentives="dominant")


def test_the_table_keeps_payments_that_the_rule_states():
    keys = {"bidders": 2, "types": [2, 6], "weights": [1, 1], "allocation": [[0.25, 0.75]]}
    for stated, kept in pairwise([[[0.25, 9]], [[0.25, 3.25]], [[0.25, 3.25]]]):
        rule = fc.Instance(**keys, payments=stated)
        mechanism = fc.extract(rule, incentives="dominant")
        found = fc.audit(market_of(rule), mechanism)
        assert found.holds["dominant"]
        assert found.instance == mechanism.instance == fc.Instance(**keys, payments=kept)
        assert bool(mechanism.instance.notes) == (stated != kept)


def test_what_has_no_answer_is_refused():
    with pytest.raises(fc.InputError, match="types that are values"):
        fc.check(fc.load(GALLERY / "ad-slots.csv"), incentives="dominant")
    rule = gallery("needs-deferral")
    with pytest.raises(fc.InputError, match="expected bayesian or dominant"):
        fc.check(rule, incentives="ex-post")
    with pytest.raises(fc.InputError, match="not made with"):
        fc.extract(rule, certificate=fc.check(rule).certificate, incentives="dominant")


def test_stored_files_still_open():
    stored = FIXTURES / "dominant-1"
    for name in ("none", "rule"):
        certificate = fc.load_certificate(stored / f"{name}.certificate.json")
        assert certificate.incentives == "dominant"
        assert fc.verify(fc.load(stored / f"{name}.json"), certificate)
    rule = fc.load(stored / "rule.json")
    for name in ("mechanism.json", "table.csv"):
        found = fc.audit(market_of(rule), stored / name)
        assert all(found.holds.values())
        assert found.instance.rule == rule.rule


@pytest.mark.parametrize(
    ("bidders", "weights"), [(200, [1, 1]), (12, [1, 10, 1000]), (4, [1, 10**6, 10**9, 3])]
)
def test_odds_beyond_the_reach_of_floats(bidders, weights):
    """Highest bid wins is monotone, and has nothing to spare."""
    below = [Fraction(x, sum(weights)) for x in accumulate(weights, initial=0)]
    shares = [(b**bidders - a**bidders) / (bidders * (b - a)) for a, b in pairwise(below)]
    rule = fc.Instance(bidders=bidders, weights=weights, allocation=np.outer([1, 2], shares))
    assert fc.check(rule, load=True, incentives="dominant").load == 1
