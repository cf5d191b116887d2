"""The gate of design: who wins, what is said when nobody does, and awkward markets."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

import flowcheck as fc
from benchmarks import awkward_markets, design_validation, designing
from flowcheck.optimal import gate, solvers
from flowcheck.optimal.offers import PrimalOffer
from flowcheck.optimal.solvers import lagrangian

TWO_GROUPS = designing.groups_market([2, 3], 60, 1)  # too large to be posed with no gap


@pytest.mark.parametrize(
    ("keys", "objective", "solver"),
    [
        ({"types": [0, 5], "weights": [1, 0]}, "welfare", "no-sale"),
        ({"weights": [1, 1], "supplies": [1, 2]}, "ratio", "scaled-offline"),
        ({"weights": [1, 1], "budget": 1}, "revenue", "simplex"),
        ({"weights": [1] * 101, "budget": 30}, "revenue", "ironing"),
        ({"weights": [1] * 8, "budget": 9, "supplies": range(1, 14)}, "ratio", "interior-point"),
    ],
)
def test_a_design_names_its_solver(keys, objective, solver):
    assert fc.design(market=fc.Market(bidders=2, **keys), objective=objective).solver == solver


class Greedy(lagrangian.Lagrangian):
    """It sells every unit twice."""

    name = "greedy"

    def offers(self, problem):
        for offer in super().offers(problem):
            if isinstance(offer, PrimalOffer):
                yield replace(offer, rule=2 * offer.rule, paid=2 * offer.paid)
            else:
                yield offer


class Timid(lagrangian.Lagrangian):
    name = "timid"

    def offers(self, problem):
        raise fc.UndecidedError("it gave up")


def test_an_auction_that_the_checker_refuses_never_gets_out(monkeypatch):
    best = fc.design(market=TWO_GROUPS, objective="revenue")
    monkeypatch.setattr(solvers, "in_turn", lambda _: [Greedy(), lagrangian.Lagrangian()])
    assert fc.design(market=TWO_GROUPS, objective="revenue").proof == best.proof


def test_an_undecided_design_says_what_each_solver_did(monkeypatch):
    monkeypatch.setattr(solvers, "in_turn", lambda _: [Timid(), Greedy()])
    with pytest.raises(fc.UndecidedError) as raised:
        fc.design(market=TWO_GROUPS, objective="revenue")
    assert "timid (it gave up); greedy (the checker refused its auction, as" in str(raised.value)


def test_a_gap_that_floats_cannot_close(monkeypatch):
    monkeypatch.setattr(solvers, "in_turn", lambda _: [lagrangian.Lagrangian()])
    with pytest.raises(fc.UndecidedError, match=r"ironing \(it left the value at \d+\.\d+ and"):
        fc.design(market=TWO_GROUPS, objective="revenue", gap="1e-12")


def test_no_gap_asks_for_the_optimum_itself():
    market = fc.Market(bidders=2, weights=[1] * (gate.SMALL[0] + 1))
    design = fc.design(market=market, objective="revenue", gap=0)
    assert design.exact_value == design.exact_bound
    with pytest.raises(fc.LimitError, match="allow a gap above 0"):
        fc.design([1] * 1001, bidders=2, objective="revenue", gap=0)


@pytest.mark.parametrize(
    ("name", "objective", "payments", "value"),
    [
        ("stalls", "welfare", "any", 178726184),
        ("repeats", "revenue", "any", 17.956797),
        ("slow-1", "ratio", "any", 1),
        ("slow-2", "ratio", "per-unit", 0.997616),
    ],
)
def test_the_search_for_multipliers_does_not_go_round(
    name, objective, payments, value, monkeypatch
):
    cuts, cut = [], lagrangian._Ironing.cut
    monkeypatch.setattr(lagrangian._Ironing, "cut", lambda *x: cuts.append(x) or cut(*x))
    market = fc.load_market(Path(__file__).with_name("awkward") / f"market-{name}.json")
    design = fc.design(market=market, objective=objective, payments=payments)
    assert design.value == pytest.approx(value, rel=1e-6)
    assert 0 < len(cuts) < 100 * len(market.supplies)


@pytest.mark.parametrize("seed", [30, 214, 416, 674])
def test_awkward_markets_are_proved(seed):
    design = fc.design(**awkward_markets.awkward_case(seed))
    assert design.exact_bound <= design.exact_value * (1 + Fraction(1, 10**6))


@pytest.mark.parametrize(
    ("number", "objective", "payments", "incentives"),
    [
        (1, "revenue", "per-unit", "dominant"),
        (2, "welfare", "ex-post", "bayesian"),
        (3, "ratio", "per-unit", "dominant"),
    ],
)
def test_awkward_markets_over_profiles_are_proved(number, objective, payments, incentives):
    market = fc.load_market(Path(__file__).with_name("awkward") / f"market-profiles-{number}.json")
    options = {"objective": objective, "payments": payments, "incentives": incentives}
    design = fc.design(market=market, **options)
    best = design_validation.over_all_profiles(market, **options)
    assert design.value == pytest.approx(best, rel=1e-6)
    assert fc.verify(market, design.proof)


def test_hasattr_answers_for_what_only_identical_bidders_have():
    assert hasattr(fc.design([1, 1], bidders=2, budget=1), "critical_supplies")
    design = fc.design([1, 1], bidders=2)
    assert not hasattr(design, "critical_supplies")
    with pytest.raises(fc.InputError, match="identical bidders with one budget"):
        _ = design.offline_instance
