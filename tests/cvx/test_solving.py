"""Own models, against known optima and against programs over every profile."""

import itertools
import math
import sys
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import flowcheck as fc
from benchmarks.modelling import two_grades
from flowcheck.cvx.rounding import rounded


def assert_certified(rule, within=1e-6):
    assert fc.verify(rule.instance, rule.certificate)
    assert rule.certificate.verdict == "feasible"
    gaps = [
        np.abs(np.array(group.allocation, dtype=float) - variable.value).max()
        for group, variable in zip(rule.instance.groups, rule.allocations, strict=True)
    ]
    assert max(gaps) == rule.distance <= within
    assert f"{rule.distance:.1e}" in rule.instance.notes[-1]


def by_profiles(rule):
    """Feasibility from its definition: what each bidder holds in each profile at each supply."""
    setting = rule.setting
    groups = [setting.groups[g] for g in setting.market.membership]
    if setting.joint is None:
        profiles = list(itertools.product(*(range(len(group.types)) for group in groups)))
        weights = [
            math.prod(group.counts[t] for group, t in zip(groups, profile, strict=True))
            for profile in profiles
        ]
    else:
        profiles, weights = setting.joint.profiles, setting.joint.counts
    profiles, weights = np.array(profiles), np.array(weights, dtype=float)
    constraints, before, slots = [], 0, setting.slots or [1]
    for k, supply in enumerate(setting.supplies):
        held = cp.Variable(profiles.shape)
        constraints += [held >= before, cp.sum(held, axis=1) <= float(supply * sum(slots))]
        if setting.perishable:  # any few bidders get at most the best few slots of each new page
            for size in range(1, len(groups) + 1):
                for few in itertools.combinations(range(len(groups)), size):
                    most = float(setting.market.batches[k] * sum(slots[:size]))
                    constraints += [cp.sum((held - before)[:, list(few)], axis=1) <= most]
        before = held
        for i, g in enumerate(setting.market.membership):
            constraints += [held[:, i] <= float(groups[i].cap or supply)]
            for t in range(len(groups[i].types)):
                mine = weights * (profiles[:, i] == t)
                constraints += [rule.allocations[g][k, t] == mine @ held[:, i] / mine.sum()]
    return constraints


GOODS = {
    "units": {},
    "caps": {"supplies": [2.5]},
    "perishable": {"perishable": True},
    "slots": {"slots": [0.9, 0.4]},
    "caps over time": {"supplies": [1, 2.5, 4]},
    "perishable with caps": {"supplies": [1, 2.5, 4], "perishable": True},
}


def random_rule(rng, shape, goods):
    keys = {"supplies": rng.integers(1, 4, rng.integers(1, 4)).cumsum(), **GOODS[goods]}
    caps = [{"cap": cap} if "caps" in goods else {} for cap in (1, 2, 3)]
    if shape == "joint":
        weights = rng.integers(1, 9, 6).tolist()
        joint = [
            {"profile": profile, "probability": Fraction(weight, sum(weights))}
            for profile, weight in zip(itertools.product([1, 2], [1, 2, 3]), weights, strict=True)
        ]
        groups = [{"types": [1, 2], **caps[0]}, {"types": [1, 2, 3], **caps[1]}]
        return fc.RuleVariable(groups=groups, joint=joint, **keys)
    groups = [
        {"bidders": n, "weights": rng.integers(1, 9, rng.integers(2, 4)), **cap}
        for n, cap in zip(shape, caps, strict=False)
    ]
    return fc.RuleVariable(groups=groups, **keys)


@pytest.mark.parametrize("shape", [(1,), (3,), (1, 1, 1), (2, 1), "joint"], ids=str)
@pytest.mark.parametrize(
    ("aim", "goods"),
    [
        *itertools.product(["linear", "quadratic"], GOODS),
        *itertools.product(["norm", "logarithm"], ["units", "caps"]),
    ],
)
def test_the_optimum_is_that_over_all_profiles(shape, aim, goods):
    rng = np.random.default_rng(list(f"{shape}{aim}{goods}".encode()))
    rule = random_rule(rng, shape, goods)
    entries = cp.vec(cp.hstack(rule.allocations), order="C")
    target = rng.uniform(0.1, 3, entries.size)
    objective = {
        "linear": cp.Maximize((target - 1) @ entries),
        "quadratic": cp.Minimize(cp.sum_squares(entries - target)),
        "norm": cp.Minimize(cp.norm(entries - target)),
        "logarithm": cp.Maximize(target @ cp.log(entries)),
    }[aim]
    expected = cp.Problem(objective, by_profiles(rule)).solve(cp.CLARABEL)
    assert fc.solve(cp.Problem(objective), rule) == pytest.approx(expected, abs=1e-5)
    assert_certified(rule, within=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_types_of_probability_zero_change_nothing_for_the_others(seed):
    rng = np.random.default_rng(seed)
    weights = [rng.integers(1, 9, rng.integers(1, 4)) for _ in range(rng.integers(2, 4))]
    gains = [rng.uniform(0, 1, (2, len(own))) for own in weights]

    def best(zeros):
        groups = [{"bidders": 1 + seed % 2, "weights": [0] * zeros + [*own]} for own in weights]
        rule = fc.RuleVariable(groups=groups, supplies=[1, 3])
        pairs = zip(gains, rule.allocations, strict=True)
        aim = sum(cp.sum(cp.multiply(gain, x[:, zeros:])) for gain, x in pairs)
        value = fc.solve(cp.Problem(cp.Maximize(aim)), rule)
        assert_certified(rule)
        return value

    assert best(zeros=1) == pytest.approx(best(zeros=0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bidders", [10**3, 10**6, 10**9])
def test_curved_objectives_for_many_bidders(bidders):
    rule, values = fc.RuleVariable(bidders=bidders, weights=[1, 1, 1]), np.array([1, 2, 3])
    wins = rule.allocation[0]
    fc.solve(cp.Problem(cp.Minimize(cp.sum_squares(wins - values / bidders))), rule)
    assert bidders * wins.value == pytest.approx([0, 1, 2], abs=1e-3)
    fc.solve(cp.Problem(cp.Maximize(cp.log(bidders * wins) @ values)), rule)
    assert bidders * wins.value == pytest.approx(values / 2, abs=1e-3)


def test_a_logarithm_of_tiny_numbers_gets_a_warning():
    rule = fc.RuleVariable(bidders=10**9, weights=[1, 1, 1])
    with pytest.warns(UserWarning, match="bring tiny numbers near 1"):
        fc.solve(cp.Problem(cp.Maximize(cp.sum(cp.log(rule.allocation)))), rule)


def test_bounds_on_one_variable_have_their_multipliers():
    rule, z = fc.RuleVariable(bidders=2, weights=[1, 1]), cp.Variable(3)
    limits = [2 * z[0] <= 4, z[0] <= 1, z[1] >= -1, z[1] <= 9, z[2] >= 3, z[2] <= 3]
    problem = cp.Problem(cp.Maximize(cp.sum(rule.allocation) + z @ [2, -3, 5]), limits)
    assert fc.solve(problem, rule) == pytest.approx(21)
    assert [float(x.dual_value) for x in limits] == pytest.approx([0, 2, 3, 0, 0, 5])
    with pytest.raises(fc.InputError, match="infeasible"):
        fc.solve(cp.Problem(problem.objective, [z >= 2, z <= 1]), rule)


@pytest.mark.parametrize("supply", [1e-14, 1e14])
def test_supplies_in_any_unit(supply):
    rule = fc.RuleVariable(bidders=2, weights=[1, 1, 1], supplies=[supply])
    best = fc.solve(cp.Problem(cp.Maximize(rule.allocation[0] @ [1, 2, 3])), rule)
    assert best / supply == pytest.approx(11 / 3)


def test_yao_s_two_goods_for_three_bidders():
    values = np.array([[1, 1], [1, 2], [2, 1], [2, 2]])
    goods = [fc.RuleVariable(bidders=3, weights=[1] * 4) for _ in range(2)]
    chances, payments = cp.vstack([good.allocation for good in goods]).T, cp.Variable(4)
    utility = cp.sum(cp.multiply(values, chances), axis=1) - payments
    lies = [utility[t] >= values[t] @ chances[s] - payments[s] for t in range(4) for s in range(4)]
    problem = cp.Problem(cp.Maximize(3 * cp.mean(payments)), [utility >= 0, *lies])
    assert fc.solve(problem, goods, time_limit=99) == pytest.approx(231 / 64)
    assert (problem.status, 3 * payments.value.mean()) == ("optimal", pytest.approx(231 / 64))
    for good in goods:
        assert_certified(good)


def test_rows_that_are_held_back_hold_and_have_prices():
    problem, rule = two_grades(10)
    assert fc.solve(problem, rule) == pytest.approx(0.625929, abs=1e-6)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-7
    # Raising every payment by 1 would earn 2, and only participation stands in the way.
    assert problem.constraints[1].dual_value.sum() == pytest.approx(2)
    assert_certified(rule)


@pytest.mark.parametrize(
    ("bidders", "weights"), [(10**6, [10**6, 1]), (2, [10**12, 1]), (5, [1, 0]), (10**6, [1, 1])]
)
def test_extreme_priors(bidders, weights):
    rule = fc.RuleVariable(bidders=bidders, weights=weights)
    mass = weights[1] / sum(weights)
    best = -math.expm1(bidders * math.log1p(-mass)) / (bidders * mass) if mass else 1
    assert fc.solve(cp.Problem(cp.Maximize(rule.allocation[0, 1])), rule) == pytest.approx(best)
    assert_certified(rule, within=1e-9)


@pytest.mark.parametrize("money", [1e-9, 1e-4, 1, 1e9])
def test_money_in_any_unit(money):
    rule, payments = fc.RuleVariable(bidders=2, weights=[1] * 30), cp.Variable(30)
    values, wins = money * np.arange(1, 31), rule.allocation[0]
    utility = cp.multiply(values, wins) - payments
    lies = values[:, None] @ wins[None, :] - payments[None, :]
    problem = cp.Problem(
        cp.Maximize(2 * cp.mean(payments)), [utility >= 0, utility[:, None] >= lies]
    )
    myerson = sum((2 * v - 30) * (2 * v - 1) / 900 for v in range(15, 31))
    assert fc.solve(problem, rule) / money == pytest.approx(myerson, rel=1e-8)


@pytest.mark.parametrize(("bidders", "supply"), [(3, 2), (10**6, 5000)])
def test_one_unit_each(bidders, supply):
    weights = [bidders - supply, supply] if bidders > 3 else [1, 1]
    rule = fc.RuleVariable(bidders=bidders, weights=weights, supplies=[supply], cap=1)
    rivals = stats.binom(bidders - 1, weights[1] / sum(weights))
    counts = np.arange(min(bidders, 2 * supply))
    best = rivals.pmf(counts) @ np.minimum(1, supply / (counts + 1))
    assert fc.solve(cp.Problem(cp.Maximize(rule.allocation[0, 1])), rule) == pytest.approx(best)
    assert_certified(rule)


def test_parameters_semidefinite_cones_and_groups_that_are_not_mentioned():
    rule = fc.RuleVariable(groups=[{"bidders": 2, "weights": [1, 1]}, {"weights": [1]}])
    scale, wins = cp.Parameter(value=1), rule.allocations[0][0]
    problem = cp.Problem(cp.Maximize(cp.lambda_min(cp.diag(cp.hstack([scale * wins[0], wins[1]])))))
    for scale.value, best in [(1, 1 / 2), (9, 3 / 4)]:
        assert fc.solve(problem, rule) == pytest.approx(best, abs=1e-6)
        assert_certified(rule)


def test_a_rule_far_outside_is_divided_by_its_load():
    setting = fc.RuleVariable(bidders=2, weights=[1, 1]).setting
    found = rounded(setting, np.array([[-1e-9, 0.8]]))
    assert found.instance.allocation == ((0, Fraction(3, 4)),)
    assert found.distance == pytest.approx(0.05)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    ("floor", "free", "word"), [(0.8, 0, "infeasible"), (0.8, 1, "infeasible"), (0, 1, "unbounded")]
)
def test_problems_without_an_optimum(curved, floor, free, word):
    rule = fc.RuleVariable(bidders=2, weights=[1, 1])
    fc.solve(cp.Problem(cp.Maximize(cp.sum(rule.allocation))), rule)
    objective = free * cp.Variable() - (cp.sum_squares(rule.allocation) if curved else 0)
    problem = cp.Problem(cp.Maximize(objective), [rule.allocation[0, 1] >= floor])
    with pytest.raises(fc.InputError, match=word):
        fc.solve(problem, rule)
    assert (problem.status, rule.allocation.value) == (word, None)
    with pytest.raises(fc.InputError, match="no value yet"):
        _ = rule.instance


VALUES = np.array([1, 2, 9])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weight", [1e6, 1e10, 1e25])
@pytest.mark.parametrize("penalty", [lambda s: s, cp.pos, cp.square])
@pytest.mark.parametrize(
    ("gain", "best"), [(lambda x: x, 259 / 30), (cp.log, VALUES @ np.log([2 / 9, 4 / 9, 5 / 6]))]
)
def test_a_penalty_does_not_hide_the_rest_of_the_objective(weight, penalty, gain, best):
    rule, short = fc.RuleVariable(bidders=2, weights=[1, 1, 1]), cp.Variable()
    wins = rule.allocation[0]
    aim = cp.Maximize(VALUES @ gain(wins) - weight * penalty(short))
    problem = cp.Problem(aim, [wins[0] + short >= 0.2, short >= 0])
    assert fc.solve(problem, rule) == pytest.approx(best, abs=1e-5)


def test_penalties_that_are_paid_or_that_cancel():
    rule = fc.RuleVariable(bidders=2, weights=[1, 1, 1])
    wins = rule.allocation[0]
    fc.solve(cp.Problem(cp.Maximize(VALUES @ wins - 1e10 * cp.pos(0.9 - wins[0]))), rule)
    assert wins.value == pytest.approx([5 / 6, 1 / 6, 1 / 2])
    excess, floor = 1e10 * (wins[0] - 0.2), [wins[0] >= 0.2]
    linear = cp.Problem(cp.Maximize(VALUES @ wins - excess), floor)
    assert fc.solve(linear, rule) == pytest.approx(259 / 30)
    with pytest.warns(UserWarning, match="value may be off"):
        fc.solve(cp.Problem(cp.Maximize(VALUES @ cp.log(wins) - excess), floor), rule)


@pytest.mark.parametrize("root", [cp.sqrt, cp.entr])
def test_an_optimum_on_the_edge_of_a_domain_is_a_number(root):
    rule, z = fc.RuleVariable(bidders=2, weights=[1, 1, 1]), cp.Variable()
    problem = cp.Problem(cp.Maximize(VALUES @ rule.allocation[0] + root(z)), [z <= 0])
    assert fc.solve(problem, rule) == problem.value == pytest.approx(26 / 3, abs=1e-4)


@pytest.mark.parametrize("gain", [cp.sum, cp.geo_mean])
@pytest.mark.parametrize("huge", [1e15, 1e20, 1e30, math.inf])
def test_huge_bounds_are_bounds(gain, huge):
    rule, z = fc.RuleVariable(bidders=2, weights=[1, 1]), cp.Variable()
    wins = rule.allocation[0]
    aim = cp.Maximize(gain(wins))
    for impossible in wins >= huge, wins[0] == huge:
        with pytest.raises(fc.InputError, match="infeasible"):
            fc.solve(cp.Problem(aim, [impossible]), rule)
    free = fc.solve(cp.Problem(aim), rule)
    assert fc.solve(cp.Problem(aim, [wins <= huge]), rule) == pytest.approx(free)
    if huge < 1e30:
        least = cp.Problem(cp.Minimize(z - gain(wins)), [z >= huge])
        assert fc.solve(least, rule) == pytest.approx(huge)


@pytest.mark.filterwarnings("ignore:(?s).*order")  # cvxpy's own, from FiniteSet
def test_mistakes_are_named():
    rule, other = (fc.RuleVariable(bidders=2, weights=[1, 1]) for _ in range(2))
    total = cp.sum(rule.allocation)
    price = cp.Parameter(name="price")
    good = cp.Problem(cp.Maximize(total))
    for words, arguments in {
        "not convex .* the objective": (cp.Problem(cp.Maximize(total**2)), rule),
        r"not convex .* constraints\[0\]": (cp.Problem(good.objective, [total**2 >= 1]), rule),
        "integer": (cp.Problem(good.objective, [total == cp.Variable(integer=True)]), rule),
        "FiniteSet": (cp.Problem(good.objective, [cp.FiniteSet(total, [0, 0.3, 2])]), rule),
        "was not given": (cp.Problem(cp.Maximize(total + cp.sum(other.allocation))), rule),
        r"rules\[1\]: .* does not mention": (good, rule, other),
        "needs the problem's rules": (good,),
        "expected a RuleVariable": (good, rule.allocation),
        "expected a cvxpy Problem": (rule, rule),
        "parameter price has no value": (cp.Problem(cp.Maximize(price * total)), rule),
        "not a number|NaN": (cp.Problem(cp.Maximize(np.nan * total)), rule),
    }.items():
        with pytest.raises(fc.InputError, match=words):
            fc.solve(*arguments)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bidders": 2}, "give either"),
        ({"bidders": 2, "weights": [1], "allocation": [[0]]}, "allocation: it is the unknown"),
        ({"groups": [{"weights": [1, -1]}]}, r"groups\[0\].weights\[1\]"),
        ({"bidders": 2, "weights": [1], "payments": [[1]]}, "payments: it is the unknown"),
        ({"groups": [3]}, r"groups\[0\]: expected an object"),
        ({"bidders": 2, "weights": [1], "supplies": [2, 1]}, "increasing"),
    ],
)
def test_bad_settings(keys, words):
    with pytest.raises(fc.InputError, match=words):
        fc.RuleVariable(**keys)


def test_the_time_limit():
    with pytest.raises(fc.UndecidedError, match=r"time limit of 0\.01 s"):
        fc.solve(*two_grades(10), time_limit=0.01)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    for call in (lambda: fc.RuleVariable(bidders=2, weights=[1]), lambda: fc.solve(None)):
        with pytest.raises(fc.InputError, match=r"\[cvxpy\]"):
            call()


def test_free_payments_are_named_as_unbounded():
    rule = fc.RuleVariable(bidders=2, weights=[1, 1])
    with pytest.raises(fc.InputError, match=r"unbounded.*rule\.truthful\(\) bounds the payments"):
        fc.solve(cp.Problem(cp.Maximize(rule.revenue[0])), rule)
