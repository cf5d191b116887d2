"""No auction with a design's promises does as well at every supply, and clearly better at one."""

from functools import partialmethod

import pytest

import flowcheck as fc
from benchmarks import design_validation, profile_validation
from flowcheck.optimal import designs, ties
from flowcheck.optimal.solvers.shortcuts import Scaled
from flowcheck.optimal.solvers.simplex import Simplex

CLEARLY = 1e-4  # of the best score at a supply alone
GOODS = (None, None, *design_validation.GOODS)
KEYS = {"bidders": 2, "types": [10, 20], "weights": [1, 1], "budget": 10, "supplies": [1, 2]}
SIX_SUPPLIES = fc.Market(bidders=2, weights=[3, 1, 2], budget=4, supplies=range(1, 7))


def random_case(seed):
    """A market and the options of a design. Odd seeds must list their profiles."""
    number, by_profile = divmod(seed, 2)
    if by_profile:
        return profile_validation.random_case(number)[1:]
    goods = GOODS[number % len(GOODS)]
    _, market, objective, payments = design_validation.random_case(number, goods)
    return market, {"objective": objective, "payments": payments}


def has_revenue_at_several_supplies(seed):
    market, _ = random_case(seed)
    return len(market.supplies) > 1 and any(
        value and weight and budget != 0
        for group in market.groups
        for value, weight, budget in zip(group.values, group.counts, group.limits, strict=True)
    )


def is_noted(design):
    return any("too many or too hard to solve for" in note for note in design.notes)


def gain(design, **options):
    scores = design.welfare if design.objective == "welfare" else design.revenue
    return design_validation.most_gained(design.market, scores, **options)


@pytest.mark.parametrize("method", [fc.design, design_validation.in_floats])
@pytest.mark.parametrize("seed", list(filter(has_revenue_at_several_supplies, range(50))))
def test_an_independent_program_finds_nothing_better(seed, method):
    market, options = random_case(seed)
    design = method(market=market, **options)
    assert gain(design, **options) < CLEARLY
    assert design_validation.brackets(
        design, design_validation.over_all_profiles(market, **options)
    )
    assert not is_noted(design)


def test_the_independent_program_sees_a_dominated_auction():
    gained = design_validation.most_gained(fc.Market(**KEYS), [10, 15], "ratio", "ex-post")
    assert gained == pytest.approx(1 / 4)


def test_a_supply_that_does_not_decide_the_ratio_earns_what_a_posted_price_does():
    design = fc.design(market=fc.Market(**KEYS), payments="ex-post")
    assert design.revenue == (10, 20)
    assert design.exact_value == design.exact_bound == 0.75


@pytest.mark.parametrize("incentives", ["bayesian", "dominant"])
@pytest.mark.parametrize("weights", [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
def test_a_supply_with_no_weight_is_sold_too(weights, incentives):
    """Without budgets, Myerson's auction earns 3/2 for each unit."""
    market = fc.Market(bidders=2, weights=[1, 1], supplies=[2, 4, 6], supply_weights=weights)
    design = fc.design(market=market, objective="revenue", incentives=incentives)
    assert design.revenue == (3, 6, 9)
    assert design.exact_value == design.exact_bound


def test_a_weight_that_the_gap_would_hide_is_as_none():
    market = fc.Market(**KEYS, supply_weights=[1, 10**12])
    options = {"objective": "revenue", "payments": "any"}
    assert gain(design_validation.in_floats(market, **options), **options) < CLEARLY


@pytest.mark.parametrize("objective", ["ratio", "revenue", "welfare"])
def test_too_many_supplies_are_noted(objective, monkeypatch):
    whole = fc.design(market=SIX_SUPPLIES, objective=objective)
    monkeypatch.setattr(ties, "_STAGE_WORK", 10**9)
    monkeypatch.setattr("flowcheck.optimal.solvers.interior._CHEAP", 0)
    monkeypatch.setattr("flowcheck.optimal.solvers.interior._STRAIGHT", 0.1)
    design = design_validation.in_floats(SIX_SUPPLIES, objective=objective)
    assert design.value == pytest.approx(whole.value, rel=1e-6)
    assert is_noted(design)


def test_supplies_are_never_too_many_where_no_budget_binds():
    market = fc.Market(bidders=2, weights=[1, 1], supplies=range(2, 8000, 2))
    design = fc.design(market=market, objective="revenue")
    assert design.revenue == tuple(range(3, 12000, 3))
    assert not is_noted(design)


@pytest.mark.parametrize("error", [fc.LimitError, fc.UndecidedError, MemoryError, OverflowError])
def test_the_first_answer_stands_if_the_second_problem_fails(error, monkeypatch):
    best = fc.design(market=SIX_SUPPLIES, objective="revenue")

    def offers(solver, problem, original):
        if problem.floors is not None:
            raise error("it gave up")
        return original(solver, problem)

    for solver in Scaled, Simplex:
        monkeypatch.setattr(solver, "offers", partialmethod(offers, original=solver.offers))
    design = fc.design(market=SIX_SUPPLIES, objective="revenue")
    assert design.exact_value == best.exact_value
    assert fc.verify(SIX_SUPPLIES, design.proof)
    assert is_noted(design)


def test_a_proved_design_is_kept_for_the_time_limit(monkeypatch):
    drafts = []
    monkeypatch.setattr(designs, "in_worker", lambda: True)
    monkeypatch.setattr(designs, "draft", drafts.append)
    best = fc.design(market=SIX_SUPPLIES, objective="revenue")
    [kept] = drafts
    assert kept.exact_value == best.exact_value
    assert is_noted(kept)


def test_too_many_ties_under_a_ratio_near_one_are_left_with_a_note(monkeypatch):
    market = fc.Market(bidders=2, weights=[1] * 10, budget=100, supplies=range(1, 81))
    settled = fc.design(market)
    monkeypatch.setattr(ties, "_RATIO_WORK", 1)
    monkeypatch.setattr(ties, "tie_break", None)  # so that it cannot be tried
    left = fc.design(market)
    assert (is_noted(settled), is_noted(left)) == (False, True)
    assert left.ratio == pytest.approx(settled.ratio, abs=1e-6)
