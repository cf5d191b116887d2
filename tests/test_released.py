"""What a program that was written against the release may do with the objects that it gets."""

from dataclasses import asdict, replace
from fractions import Fraction

import pytest

import flowcheck as fc

RULE = fc.Instance(bidders=2, weights=[1, 1], allocation=[["1/4", "3/4"]])


@pytest.fixture(scope="module")
def design():
    return fc.design([1, 1, 1], bidders=2, budget=100)


def test_a_group_is_a_dataclass_of_fractions():
    (group,) = RULE.groups
    assert asdict(group)["allocation"] == ((Fraction(1, 4), Fraction(3, 4)),)
    assert fc.Instance(groups=[asdict(group)]) == RULE
    made = type(group)(bidders=2, types=(1, 2), weights=group.weights, allocation=group.allocation)
    assert (made, hash(made)) == (group, hash(group))
    greedy = replace(group, allocation=((Fraction(0), Fraction(1)),))
    assert fc.check(fc.Instance(groups=[greedy])).verdict == "infeasible"
    assert fc.check(fc.Instance(groups=[replace(greedy, weights=(1, 0))])).verdict == "feasible"
    assert RULE.with_rules([[[0.25, "0.75"]]]) == RULE


def test_a_design_is_a_dataclass_of_its_rule(design):
    assert asdict(design)["exact_ratio"] == Fraction(41, 42)
    made = fc.Design(design.instance, design.exact_ratio, design.exact_bound, design.offline)
    assert (made, hash(made)) == (design, hash(design))
    for name in ("ratio", "ratio_bound", "revenue", "offline_revenue", "payments", "notes"):
        assert getattr(made, name) == getattr(design, name)
    assert str(made).startswith("Competitive ratio 0.9761905.\n")  # it has no proof of more
    assert replace(design, instance=design.instance.scaled("1/2")).revenue[0] == Fraction(1025, 21)


def test_payments_follow_a_designed_rule_that_is_changed(design, tmp_path):
    rule = design.instance
    halved = fc.payments(rule.with_rules([[[x / 2 for x in row] for row in rule.allocation]]))
    assert (halved.truthful, halved.revenue[0]) == (True, Fraction(1025, 21))
    shorter = rule.with_rules([rule.allocation[:2]]).replace(supplies=rule.supplies[:2])
    assert fc.payments(shorter).revenue == design.revenue[:2]
    lowered = fc.payments(fc.extract(rule, tolerance="0.01").instance)
    assert (lowered.truthful, lowered.individually_rational) == (True, True)
    fc.save(rule, tmp_path / "rule.csv")
    assert fc.load(tmp_path / "rule.csv").groups == rule.groups


def test_within_budget_follows_the_budget():
    paid = fc.payments(RULE, 1)
    made = fc.Payments(RULE, paid.amounts, paid.revenue, paid.lie, True, Fraction(1))
    assert made.within_budget is paid.within_budget is False
    assert replace(paid, budget=Fraction(100)).within_budget is True
    assert replace(paid, budget=None).within_budget is None
