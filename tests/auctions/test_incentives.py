"""Stated payments, budgets and tolerances, against every possible lie."""

import random
from fractions import Fraction
from itertools import product

import pytest

import flowcheck as fc
from benchmarks import reference
from tests.support import RULE, gallery, tight_rules

TWO = {
    "groups": [
        {"name": "A", "types": [1, 5], "weights": [1, 1], "allocation": [[0, "1/2"]]},
        {"name": "B", "types": [2], "weights": [1], "allocation": [["1/2"]], "budget": 3},
    ]
}


@pytest.mark.parametrize("private", [False, True])
def test_stated_payments_against_every_possible_lie(private):
    rng = random.Random(private)
    for _ in range(150):
        kinds = rng.sample(list(product(range(6), [1, 2, 3] if private else [1])), 5)
        values, budgets = zip(*kinds, strict=True)
        units, prices = ([Fraction(rng.randint(0, 4), 4) for _ in kinds] for _ in range(2))
        rule = fc.Instance(
            bidders=1,
            weights=[1] * 5,
            types=values,
            allocation=[units],
            payments=[prices],
            budgets=budgets if private else None,
        )
        best = max(
            values[i] * (units[j] - units[i]) - prices[j] + prices[i]
            for i, j in product(range(5), repeat=2)
            if budgets[j] <= budgets[i]
        )
        assert fc.payments(rule).amounts == ((tuple(prices),),)
        assert fc.payments(rule, tolerance=best).truthful
        if best:
            assert fc.payments(rule, tolerance=best - Fraction(1, 99)).lie.gain == best


def test_small_gains_between_neighbours_add_up():
    falling = [1 - Fraction(t, 1000) for t in range(11)]
    rule = fc.Instance(bidders=1, weights=[1] * 11, allocation=[falling])
    assert fc.payments(rule).lie.gain == Fraction(1, 1000)
    assert fc.payments(rule, tolerance="1/500").lie.gain == Fraction(55, 1000)


def test_losses_and_overruns_within_a_tolerance():
    rule = fc.Instance(bidders=1, weights=[1], allocation=[[1]], payments=[["1.0000001"]])
    strict, lenient = (fc.payments(rule, 1, tolerance=x) for x in (0, "1e-7"))
    assert (strict.individually_rational, strict.within_budget) == (False, False)
    assert (lenient.individually_rational, lenient.within_budget) == (True, True)
    assert strict.suggested_tolerance == Fraction(1, 10**7)


@pytest.mark.parametrize(
    ("budget", "flag", "holds"),
    [
        (None, None, True),
        (2, "2", False),
        (["5/2", 1], "5/2,1", True),
        ([3, "0.9"], "3,0.9", False),
        ({"A": 2}, "A=2", False),
        ({"A": None, "B": 1}, "A=none,B=1", True),
    ],
)
def test_a_budget_for_each_group(cli, write, budget, flag, holds):
    assert fc.payments(fc.Instance(**TWO), budget).within_budget is holds
    flags = [] if flag is None else ["--budget", flag]
    ran = cli("payments", write("rule.json", TWO), "--json", *flags)
    assert ran.objects[0]["within_budget"] is holds


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ([1, 2, 3], "each group"),
        ({"B": 1}, "'A' is left out"),
        ({"C": 1}, "unknown key 'C'"),
        (0, "positive"),
    ],
)
def test_bad_budgets(budget, message):
    with pytest.raises(fc.InputError, match=message):
        fc.payments(fc.Instance(**TWO), budget)


def test_payments_and_budgets_go_through_files_and_scaling(tmp_path):
    rule = fc.Instance(**RULE, types=[3, 3], budgets=[1, 9], payments=[[0, 1], [1, 4]])
    fc.save(rule, tmp_path / "rule.json")
    assert fc.load(tmp_path / "rule.json") == fc.Instance(groups=rule.groups) == rule
    assert rule.types == ("3:1", "3:9")
    assert fc.payments(rule.scaled("1/2")).amounts == (((0, 0.5), (0.5, 2)),)


def test_payments_against_every_possible_lie():
    for instance in tight_rules("identical", 60):
        group = instance.groups[0]
        values = [7, 0, Fraction(5, 2), 3][: len(group.types)]
        instance = fc.Instance(
            groups=[
                {
                    "bidders": group.bidders,
                    "weights": group.weights,
                    "allocation": group.allocation,
                    "types": values,
                }
            ],
            supplies=instance.supplies,
        )
        paid = fc.payments(instance)
        gains = {
            (supply, v, w): (v * units[j] - prices[j]) - (v * units[i] - prices[i])
            for supply, units, prices in zip(
                instance.supplies, group.allocation, paid.amounts[0], strict=True
            )
            for (i, v), (j, w) in product(enumerate(values), repeat=2)
        }
        assert paid.truthful == (max(gains.values()) == 0)
        if lie := paid.lie:
            assert gains[lie.supply, lie.value, lie.bid] == lie.gain > 0
        assert paid.individually_rational
        listed = reference.profiles(instance)
        assert paid.revenue[-1] == sum(p * paid.amounts[0][-1][t] for x, p in listed for t in x)


def test_payments_and_budgets_by_hand():
    instance = fc.Instance(**RULE, types=[1, 5])
    assert fc.payments(instance).amounts == (((0.25, 2.75), (0.5, 5.5)),)
    assert [fc.payments(instance, b).within_budget for b in (None, "5.5", "5.49")] == [
        None,
        True,
        False,
    ]
    for rule in (gallery("correlated"), fc.Instance(**RULE, types=["low", "high"])):
        with pytest.raises(fc.InputError, match="payments"):
            fc.payments(rule)
