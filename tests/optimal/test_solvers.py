"""Designs for markets of every kind, against an LP over all profiles and against known optima."""

from fractions import Fraction

import pytest
from scipy import stats

import flowcheck as fc
from benchmarks import baseline, design_validation, designing
from flowcheck.optimal.solvers import interior


@pytest.mark.parametrize("seed", range(96))
def test_exact_and_float_designs_agree_with_the_lp_over_all_profiles(seed):
    assert design_validation.outcomes(seed)[1] == ["agree", "agree"]


@pytest.mark.parametrize("method", [fc.design, design_validation.in_floats])
@pytest.mark.parametrize("seed", range(100, 124))
def test_the_rule_passes_the_other_commands(seed, method):
    _, market, objective, payments = design_validation.random_case(seed)
    design = method(market=market, objective=objective, payments=payments)
    paid = fc.payments(design.instance)
    assert fc.check(design.instance, "oracle")
    assert (paid.truthful, paid.individually_rational) == (True, True)
    assert paid.within_budget is not False
    assert paid.revenue == design.revenue


def uniform(top, **keys):
    return group(stats.uniform(0, top), **keys)


def group(distribution, **keys):
    prior = fc.load_prior(distribution, quantiles=400)
    return {"types": prior.values, "weights": prior.weights, **keys}


@pytest.mark.parametrize(
    ("groups", "best"),
    [
        (lambda: [uniform(1, bidders=3)], 17 / 32),
        (lambda: [uniform(top) for top in range(1, 6)], 58819 / 25600),
        (lambda: [group(stats.expon(scale=3), bidders=3)], 2.751693),
        (lambda: [uniform(1, bidders=2, budget=0.25)], 0.319176),  # Laffont and Robert
        (lambda: [uniform(1, bidders=2, budget=0.4)], 0.393227),
    ],
)
def test_continuous_priors_are_approached_from_below(groups, best):
    design = fc.design(market=fc.Market(groups=groups()), objective="revenue")
    assert best - 1e-3 < design.value < best + 1e-6


def test_stages_are_added_until_the_ratio_is_the_best(monkeypatch):
    monkeypatch.setattr(interior, "FIRST_STAGES", 2)
    monkeypatch.setattr(interior, "_CHEAP", 0)
    market = designing.groups_market([2, 3], 6, 14)
    design = fc.design(market=market)
    assert design.value == pytest.approx(baseline.best_ratio(market), abs=2e-6)


@pytest.mark.parametrize("payments", ["any", "per-unit"])
def test_values_over_five_decades(payments):
    weights = [int(1e6 * 0.4**i) + 1 for i in range(14)]
    market = fc.Market(
        bidders=30,
        types=[round(10 * 2.4**i) for i in range(14)],
        weights=weights,
        budget=10**7,
        supplies=[10 * 5**k for k in range(10)],
    )
    design = design_validation.in_floats(market, payments=payments)
    assert 0.9 < design.value <= design.bound <= design.value * (1 + 1e-6)


@pytest.mark.parametrize("objective", ["revenue", "welfare"])
@pytest.mark.parametrize("method", [fc.design, design_validation.in_floats])
def test_a_market_with_nothing_to_gain(objective, method):
    market = fc.Market(bidders=2, types=[0, 5], weights=[1, 0], budget=1, supplies=[1, 2])
    design = method(market=market, objective=objective)
    assert (design.exact_value, design.exact_bound) == (0, 0)
    assert "unserved" in str(design)


def test_the_time_limit():
    assert fc.design([1, 1, 1], bidders=2, budget=100, time_limit=60).exact_ratio == Fraction(
        41, 42
    )
    with pytest.raises(fc.UndecidedError, match="time limit"):
        fc.design(market=designing.groups_market([2, 3], 100, 100), time_limit=0.2)


def test_a_hundred_million_bidders():
    market = fc.Market(bidders=10**8, weights=[1] * 5, supplies=[1, 3])
    assert fc.design(market=market, objective="revenue").value == pytest.approx(15, rel=1e-6)


def test_a_small_market_of_many_bidders_is_solved_exactly():
    groups = [{"bidders": 100, "weights": [999, 1], "budget": 1}, {"weights": [1, 1], "budget": 1}]
    design = fc.design(market=fc.Market(groups=groups), objective="welfare")
    assert 0 <= design.exact_bound - design.exact_value < Fraction(1, 10**90)


@pytest.mark.parametrize("method", [fc.design, design_validation.in_floats])
def test_supplies_that_do_not_decide_the_ratio_earn_what_they_can(method):
    market = fc.Market(bidders=2, weights=[1, 1, 1], budget=100, supplies=[50, 75, 86, 200, 500])
    design = method(market=market)
    assert design.ratio == pytest.approx(41 / 42, abs=1e-3)
    assert float(design.revenue[-1]) == pytest.approx(200, rel=1e-5)


@pytest.mark.parametrize("payments", ["any", "per-unit"])
def test_one_budget_gives_myerson_s_payments(payments):
    design = fc.design([3, 1, 4, 1, 5, 9, 2, 6, 5, 3], bidders=3, budget=20, payments=payments)
    bare = fc.Instance(
        bidders=3,
        weights=design.instance.probabilities,
        supplies=design.instance.supplies,
        allocation=design.instance.allocation,
    )
    assert fc.payments(bare).amounts == (design.payments,)


def test_the_answer_is_in_the_market_s_own_order():
    market = fc.Market(bidders=2, types=[2, 1], weights=[1, 1], budget=1)
    for objective in "revenue", "ratio":
        design = fc.design(market=market, objective=objective)
        assert design.instance.allocation == ((Fraction(2, 3), Fraction(1, 3)),)
        assert design.payments == ((1, Fraction(1, 3)),)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"weights": [1] * 3000, "budget": 5, "supplies": [1, 2]}, "`quantiles`"),
        ({"weights": [1] * 1000, "supplies": range(1, 1000)}, "supplies x types"),
        ({"weights": [1, 1], "supplies": range(1, 3000)}, "supplies: 2,999 that count"),
        ({"weights": [1] * 500, "budgets": range(1, 501), "supplies": range(1, 30)}, "budgets"),
    ],
)
def test_a_market_that_is_too_large_is_refused_at_once(keys, message):
    with pytest.raises(fc.LimitError, match=message):
        fc.design(market=fc.Market(bidders=2, **keys))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "profit"}, "objective: expected one of"),
        ({"payments": "each"}, "payments: expected one of"),
        ({"bidders": 2}, "states its own"),
        ({"market": {"bidders": 2}}, "expected a Market"),
        ({"market": fc.Market(bidders=1, weights=[1, 1], budgets=[0, 0])}, "no revenue"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.design(**{"market": fc.Market(bidders=2, weights=[1, 1])} | options)
