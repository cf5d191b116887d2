"""A model's payments, against `design` and against the exact audit of `payments`."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import flowcheck as fc
from flowcheck.cvx.rounding import Bills, rounded

pytestmark = pytest.mark.filterwarnings("error")


def assert_exact(rule, within):
    audit = fc.payments(rule.instance)
    assert audit.truthful
    assert audit.individually_rational
    assert audit.within_budget is not False
    assert fc.verify(rule.instance, rule.certificate)
    for group, paid in zip(rule.instance.groups, rule.group_payments, strict=True):
        assert np.array(group.payments, dtype=float) == pytest.approx(paid.value, abs=within)


def random_keys(rng):
    groups, money = [], 10.0 ** rng.choice([-4, 0, 0, 6])
    for _ in range(rng.integers(1, 3)):
        count = rng.integers(1, 6)
        budgets = [{}, {"budget": money * rng.integers(1, 9)}]
        budgets += [{"budgets": money * rng.choice([0, 1, 4], count)}]
        types = money * rng.permutation(9)[:count]
        prior = {"bidders": rng.integers(1, 4), "weights": rng.integers(1, 9, count)}
        groups.append({"types": types, **prior, **budgets[rng.integers(3)]})
    return {"groups": groups, "supplies": rng.integers(1, 4, rng.integers(1, 4)).cumsum()}, money


@pytest.mark.parametrize("objective", ["revenue", "welfare"])
@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_is_that_of_design_and_its_payments_are_exact(seed, objective):
    keys, money = random_keys(np.random.default_rng(seed))
    rule = fc.RuleVariable(**keys)
    problem = cp.Problem(cp.Maximize(getattr(rule, objective)[-1]), rule.truthful())
    last = [0] * (len(keys["supplies"]) - 1) + [1]
    best = fc.design(market=fc.Market(**keys, supply_weights=last), objective=objective)
    assert fc.solve(problem, rule) == pytest.approx(float(best.value), rel=2e-6, abs=1e-9 * money)
    assert_exact(rule, within=1e-7 * money)


@pytest.mark.parametrize("goods", [{}, {"perishable": True}, {"slots": [1, 0.5]}])
@pytest.mark.parametrize("seed", range(6))
def test_an_interior_point_s_payments_are_made_exact_too(seed, goods):
    keys, money = random_keys(np.random.default_rng(100 + seed))
    rule = fc.RuleVariable(**keys, **goods)
    evenness = sum(cp.sum_squares(x) for x in rule.allocations)
    fc.solve(
        cp.Problem(cp.Maximize(cp.sum(rule.revenue) / money - evenness), rule.truthful()), rule
    )
    assert_exact(rule, within=1e-4 * money)


@pytest.mark.parametrize("seed", range(20))
def test_any_noise_is_mended(seed):
    rng = np.random.default_rng(seed)
    setting = fc.RuleVariable(**random_keys(rng)[0]).setting
    bills = [Bills(rng.uniform(-1, 9, group.rule.shape), True) for group in setting.groups]
    audit = fc.payments(rounded(setting, rng.uniform(-1, 2, setting.rule.shape), bills).instance)
    assert (audit.truthful, audit.individually_rational) == (True, True)
    assert audit.within_budget is not False


def test_a_discount_is_kept_and_the_auction_charges_it():
    rule = fc.RuleVariable(bidders=2, types=[1, 10], weights=[1, 1], budget=Fraction(1, 2))
    assert fc.solve(cp.Problem(cp.Maximize(rule.welfare[0]), rule.truthful()), rule) == 7.75
    assert rule.instance.groups[0].payments == ((0, Fraction(1, 2)),)  # Myerson's are 1/4 and 21/4
    assert fc.payments(rule.instance).within_budget


def test_a_model_s_own_incentive_constraints_count_and_the_budget_is_added():
    rule = fc.RuleVariable(bidders=2, weights=[1, 1], budget=1)
    values, units, paid = np.array([1, 2]), rule.allocation[0], rule.payments[0]
    utility = cp.multiply(values, units) - paid
    own = [utility >= 0, utility[:, None] >= cp.outer(values, units) - paid[None]]
    assert fc.solve(cp.Problem(cp.Maximize(rule.revenue[0]), own), rule) == pytest.approx(4 / 3)
    assert_exact(rule, within=1e-12)


def test_what_is_not_promised_is_said():
    rule = fc.RuleVariable(bidders=2, weights=[1, 1], budget=1)
    with pytest.warns(UserWarning, match="budget held nothing back"):
        fc.solve(cp.Problem(cp.Maximize(rule.welfare[0])), rule)
    assert rule.instance.groups[0].payments is None
    with pytest.warns(UserWarning, match="not truthful"):
        fc.solve(cp.Problem(cp.Maximize(rule.revenue[0])), rule)
    assert rule.instance.groups[0].payments == ((1, 1),)


def test_under_a_joint_prior_truthfulness_is_refused():
    joint = [{"profile": [x, x], "probability": 0.5} for x in (1, 2)]
    rule = fc.RuleVariable(groups=[{"types": [1, 2]}] * 2, joint=joint)
    with pytest.raises(fc.InputError, match="independent bidders"):
        rule.truthful()
    assert fc.solve(cp.Problem(cp.Maximize(rule.welfare[0])), rule) == pytest.approx(1.5)
    with pytest.warns(UserWarning, match="cannot state payments"):
        fc.solve(cp.Problem(cp.Maximize(rule.welfare[0] - rule.revenue[0])), rule)
    assert not hasattr(rule, "payments")


def test_types_that_are_not_values():
    rule = fc.RuleVariable(bidders=2, types=["low", "high"], weights=[1, 1])
    with pytest.raises(fc.InputError, match=r"low.* is text"):
        rule.truthful()
    fc.solve(cp.Problem(cp.Maximize(rule.revenue[0]), [rule.payments <= 2]), rule)
    assert rule.instance.groups[0].payments == ((2, 2),)
    with pytest.raises(fc.InputError, match="types"):
        fc.RuleVariable(bidders=2, types=[-1, 1], weights=[1, 1]).truthful()
