"""Design the best supply-monotone auction, from a market or from a prior."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeVar

from gmpy2 import mpq

from flowcheck.decision.checking import seconds_of
from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, describe, show
from flowcheck.model.prior import Prior
from flowcheck.optimal.gate import MAX_JUDGED, prove
from flowcheck.optimal.identical import Identical
from flowcheck.optimal.objectives import OBJECTIVES
from flowcheck.optimal.offline import MAX_VALUES, Offline, offline_of, why_too_large
from flowcheck.optimal.payments import PAYMENTS
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.result import Design
from flowcheck.proof_checker import INCENTIVES
from flowcheck.runtime.isolation import limited

Choice = TypeVar("Choice")

_ONLY_THOSE = "the ratio is judged only at the market's supplies; at others it may be lower"


def design(
    weights: Iterable[Number] | None = None,
    *,
    bidders: int | None = None,
    budget: Number | None = None,
    types: Iterable[Number] | None = None,
    prior: Prior | None = None,
    supply: Number | None = None,
    continuous: bool = False,
    market: Market | None = None,
    objective: str = "ratio",
    payments: str = "any",
    incentives: str = "bayesian",
    gap: Number | None = None,
    time_limit: float | None = None,
) -> Design:
    """The best supply-monotone auction, with a proof that it is the best.

    Give a `market`, or else describe identical bidders by the arguments before it.

    Args:
        weights: the prior, as probabilities or counts.
        bidders: how many identical bidders there are.
        budget: the most that any of them can pay; by default there is no limit.
        types: the value per unit that goes with each weight; 1..m by default.
        prior: in place of weights and types, a prior from `load_prior`.
        supply: the largest supply. By default there is none for the ratio under a budget
            (Theorem 4.1), and otherwise it is 1.
        continuous: compete at every real supply, and not only at whole ones.
        objective: "ratio", the competitive ratio; or expected "revenue" or "welfare".
        payments: "any"; "per-unit": never a refund, and never more for a unit than its value; or
            "ex-post": in every outcome, within the budget and the value of the units held.
        incentives: "bayesian", for promises in expectation; or "dominant", in every profile.
        gap: the most that the bound may exceed the value, as a part of it; 1e-6 by default.
        time_limit: raise UndecidedError after so many seconds.

    >>> design([1, 1, 1], bidders=2, budget=100).exact_ratio
    Fraction(41, 42)
    >>> design(market=Market(bidders=2, weights=[1, 1], budget=1), objective="revenue").exact_value
    Fraction(4, 3)
    """
    goal = _choice("objective", objective, OBJECTIVES)
    paying = _choice("payments", payments, PAYMENTS)
    _choice("incentives", incentives, dict.fromkeys(INCENTIVES))
    allowed = None if gap is None else mpq(fields.non_negative(gap, "gap"))
    stated = weights, bidders, budget, types, prior, supply
    if market is not None and not isinstance(market, Market):
        raise InputError(f"market: expected a Market, got {describe(market)}; use load_market")
    if market is not None and (continuous or any(x is not None for x in stated)):
        raise InputError("a market states its own bidders, priors, budgets and supplies")

    def solve() -> Design:
        if market is None:
            shortened = isinstance(prior, Prior) and goal.competitive and budget is not None
            known = _prior(
                weights, types, prior.at_most(MAX_VALUES) if prior and shortened else prior
            )
            posed, offline = _identical(
                known, bidders, budget, supply, continuous, goal.competitive
            )
        else:
            offline = offline_of(market) if goal.competitive else None
            skips = goal.competitive and _skips_supplies(market)
            posed = market.noting([_ONLY_THOSE]) if skips else market
        proved = prove(Problem.of(posed, goal, paying, incentives, allowed, offline))
        return Design.of(posed, proved, offline)

    return limited(solve, seconds_of(time_limit))


def _choice(name: str, stated: object, known: Mapping[str, Choice]) -> Choice:
    if not isinstance(stated, str) or stated not in known:
        raise InputError(f"{name}: expected one of {', '.join(known)}, got {describe(stated)}")
    return known[stated]


def _identical(
    prior: Prior,
    bidders: int | None,
    budget: Number | None,
    supply: Number | None,
    continuous: bool,
    competitive: bool,
) -> tuple[Market, Offline | None]:
    """The market of identical bidders; and their offline optimum, if that chose the supplies."""
    if bidders is None:
        raise InputError("bidders: say how many there are")
    largest = None if supply is None else fields.positive(supply, "supply")
    if largest is not None and largest.denominator != 1 and not continuous:
        raise InputError(f"supply: {show(largest)} is not whole; it needs `continuous=True`")
    supplies = {largest or Fraction(1)}
    # With too many values for the paper's algorithm, a few whole supplies can be judged one by one.
    is_short = largest is not None and largest <= MAX_JUDGED and not continuous
    if competitive and budget is not None and len(prior.values) > MAX_VALUES and is_short:
        supplies = set(map(Fraction, range(1, int(max(supplies)) + 1)))
    elif competitive and budget is not None:
        # Between these supplies the offline revenue is a straight line, so the rule can be one too.
        paper = offline_optimum(prior=prior, bidders=bidders, budget=budget)
        critical = paper.critical_supplies
        supplies = set(critical) if continuous else whole_neighbours(critical)
        if largest is not None:
            supplies = {x for x in supplies if x < largest} | {largest}
        return paper.market.at(sorted(supplies)), paper
    market = Market(
        bidders=bidders,
        types=prior.values,
        weights=prior.weights,
        budget=budget,
        supplies=sorted(supplies),
    )
    return market.noting(prior.notes), None


def _skips_supplies(market: Market) -> bool:
    """Whether a budget could make the ratio worse at a whole supply that is not listed."""
    wholes = sum(supply.denominator == 1 for supply in market.supplies)
    is_limited = any(group.budget or group.budgets for group in market.groups)
    return is_limited and wholes < math.floor(market.supplies[-1])


def whole_neighbours(supplies: Iterable[Fraction]) -> set[Fraction]:
    """The positive whole numbers next to each supply."""
    return {Fraction(step(x)) for x in supplies for step in (math.floor, math.ceil)} - {Fraction(0)}


def offline_optimum(
    weights: Iterable[Number] | None = None,
    *,
    bidders: int,
    budget: Number,
    types: Iterable[Number] | None = None,
    prior: Prior | None = None,
) -> Offline:
    """The optimum of LP (RevOpt) at every supply. The arguments are those of `design`.

    >>> offline_optimum([1, 1], bidders=2, budget=100).revenue(10)
    Fraction(15, 1)
    """
    setting = Identical(
        _prior(weights, types, prior),
        fields.whole(bidders, "bidders", least=1),
        fields.positive(budget, "budget"),
    )
    if reason := why_too_large(setting):
        raise LimitError(reason)
    return Offline(setting)


def _prior(
    weights: Iterable[Number] | None, types: Iterable[Number] | None, prior: Prior | None
) -> Prior:
    if prior is None and weights is not None:
        return Prior.of(weights, types)
    if not isinstance(prior, Prior) or weights is not None or types is not None:
        raise InputError("give either weights (and types), a prior from load_prior, or a market")
    return prior
