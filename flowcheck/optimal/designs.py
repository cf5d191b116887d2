"""Design the best supply-monotone auction, from a market or from a prior."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial

from flowcheck.decision.checking import seconds_of
from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, describe, show
from flowcheck.model.prior import Prior
from flowcheck.optimal.admission import MAX_JUDGED
from flowcheck.optimal.identical import Identical
from flowcheck.optimal.offline import MAX_VALUES, Offline, offline_of, why_too_large
from flowcheck.optimal.proving import prove
from flowcheck.optimal.result import Design, Origin
from flowcheck.proof_checker import OBJECTIVES, PAYMENTS
from flowcheck.runtime.isolation import limited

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
        payments: "any", or "per-unit": never a refund, and never more for a unit than its value.
        time_limit: raise UndecidedError after so many seconds.

    >>> design([1, 1, 1], bidders=2, budget=100).exact_ratio
    Fraction(41, 42)
    >>> design(market=Market(bidders=2, weights=[1, 1], budget=1), objective="revenue").exact_value
    Fraction(4, 3)
    """
    for name, choice, known in (
        ("objective", objective, OBJECTIVES),
        ("payments", payments, PAYMENTS),
    ):
        if choice not in known:
            raise InputError(f"{name}: expected one of {', '.join(known)}, got {describe(choice)}")
    if (seconds := seconds_of(time_limit)) is not None:
        job = partial(design, weights, bidders=bidders, budget=budget, types=types, prior=prior)
        job = partial(job, supply=supply, continuous=continuous, market=market)
        return limited(partial(job, objective=objective, payments=payments), seconds)
    if market is None:
        if isinstance(prior, Prior) and objective == "ratio" and budget is not None:
            prior = prior.at_most(MAX_VALUES)
        prior = _prior(weights, types, prior)
        market, paper = _identical(prior, bidders, budget, supply, continuous, objective)
    elif not isinstance(market, Market):
        raise InputError(f"market: expected a Market, got {describe(market)}; use load_market")
    elif continuous or any(x is not None for x in (weights, bidders, budget, types, prior, supply)):
        raise InputError("a market states its own bidders, priors, budgets and supplies")
    else:
        paper = offline_of(market) if objective == "ratio" else None
        if objective == "ratio" and _skips_supplies(market):
            market = market.noting([_ONLY_THOSE])

    proof, offline_bounds = prove(market, objective, payments, paper)
    offline_revenue = offline_bounds if paper is None else map(paper.revenue, market.supplies)
    return Design.of(Origin(market, proof, tuple(offline_revenue)), paper)


def _identical(
    prior: Prior,
    bidders: int | None,
    budget: Number | None,
    supply: Number | None,
    continuous: bool,
    objective: str,
) -> tuple[Market, Offline | None]:
    """The market of identical bidders; and their offline optimum, if that chose the supplies."""
    if bidders is None:
        raise InputError("bidders: say how many there are")
    largest = None if supply is None else fields.positive(supply, "supply")
    if largest is not None and largest.denominator != 1 and not continuous:
        raise InputError(f"supply: {show(largest)} is not whole; it needs --continuous")
    supplies = {largest or Fraction(1)}
    # With too many values for the paper's algorithm, a few whole supplies can be judged one by one.
    is_short = largest is not None and largest <= MAX_JUDGED and not continuous
    if objective == "ratio" and budget is not None and len(prior.values) > MAX_VALUES and is_short:
        supplies = set(map(Fraction, range(1, int(max(supplies)) + 1)))
    elif objective == "ratio" and budget is not None:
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
