"""Design the best supply-monotone auction, from a market or from a prior."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import cast

from gmpy2 import mpq

from flowcheck.checking.checking import seconds_of
from flowcheck.model import fields
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.grouping import (
    AnyPrior,
    AnyPriors,
    PerGroup,
    Priors,
    are_priors,
    as_prior,
    is_list,
)
from flowcheck.model.market import Market
from flowcheck.model.notes import warns
from flowcheck.model.numbers import Number, describe
from flowcheck.model.prior import Prior
from flowcheck.optimal import markets
from flowcheck.optimal.gate import Proved, prove
from flowcheck.optimal.objectives import OBJECTIVES
from flowcheck.optimal.offline import MAX_VALUES, Offline
from flowcheck.optimal.payments import ANY, PAYMENTS
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.result import Design
from flowcheck.optimal.solvers.profiles.size import fitted
from flowcheck.proof_checker import INCENTIVES, Proof
from flowcheck.runtime.isolation import draft, in_worker, limited


@warns(lambda best: best._own_notes)
@with_default_float_errors
def design(
    weights: Iterable[Number] | AnyPriors | Market | None = None,
    *,
    bidders: PerGroup = None,
    budget: PerGroup = None,
    types: Iterable[Number] | None = None,
    prior: AnyPriors | None = None,
    supply: Number | Iterable[Number] | None = None,
    supply_weights: Iterable[Number] | None = None,
    continuous: bool = False,
    cap: PerGroup = None,
    slots: Iterable[Number] | None = None,
    perishable: bool | None = None,
    market: Market | None = None,
    objective: str = "ratio",
    payments: str = "any",
    incentives: str = "bayesian",
    gap: Number | None = None,
    time_limit: float | None = None,
) -> Design:
    """The best supply-monotone auction, with a proof that it is the best.

    Give a `market`, or else describe one by the arguments before it.

    Args:
        weights: the prior, as probabilities or counts. A `prior` or a `market` may stand here too.
        bidders: how many there are. For groups, this, `budget` and `cap` may be lists or dicts.
        budget: the most that any of them can pay; by default there is no limit.
        types: the value per unit that goes with each weight; 1..m by default.
        prior: in place of weights and types, one from `load_prior` or a scipy distribution; or a
            dict of them for groups.
        supply: the largest supply, or a list of all. By default there is no largest for the ratio
            of identical bidders with a budget (Theorem 4.1), and otherwise it is 1.
        supply_weights: for revenue or welfare, how likely each listed supply is to be the last. By
            default the largest is certain.
        continuous: compete at every real supply, and not only at whole ones.
        cap: the most units that a bidder may hold; 1 is unit demand.
        slots: for a position auction, the qualities of the slots on a page, the best first.
        perishable: whether a unit is lost unless it is handed over as it arrives.
        objective: "ratio", the competitive ratio; or expected "revenue" or "welfare".
        payments: "any"; "per-unit": never a refund, and never more for a unit than its value; or
            "ex-post": in every outcome, within the budget and the value of the units held.
        incentives: "bayesian", for promises in expectation; or "dominant", in every profile.
        gap: the most that the bound may exceed the value, as a part of it. It is 1e-6 by default,
            and 1e-3 for a design over profiles with more than 20,000 seats x supplies.
        time_limit: raise UndecidedError after so many seconds.

    >>> design([1, 1, 1], bidders=2, budget=100).exact_ratio
    Fraction(41, 42)
    >>> design(market=Market(bidders=2, weights=[1, 1], budget=1), objective="revenue").exact_value
    Fraction(4, 3)
    """
    if isinstance(weights, Market) and market is None:
        weights, market = None, weights
    elif are_priors(weights) and prior is None:
        weights, prior = None, cast(AnyPriors, weights)
    goal = OBJECTIVES[fields.choice(objective, "objective", OBJECTIVES)]
    paying = PAYMENTS[fields.choice(payments, "payments", PAYMENTS)]
    fields.choice(incentives, "incentives", INCENTIVES)
    allowed = None if gap is None else mpq(fields.non_negative(gap, "gap"))
    qualities = None if slots is None else fields.row(slots, "slots")
    keys = {"bidders": bidders, "budget": budget, "cap": cap, "slots": qualities}
    if supply_weights is not None:
        if market is None and (goal.competitive or not is_list(supply)):
            raise InputError("`supply_weights` is for revenue or welfare, with a list in `supply`")
        keys["supply_weights"] = fields.row(supply_weights, "supply_weights")
    if market is not None and not isinstance(market, Market):
        raise InputError(f"market: expected a Market, got {describe(market)}; use load_market")
    others = {"weights": weights, "types": types, "prior": prior, "supply": supply, **keys}
    others |= {"perishable": perishable, "continuous": continuous or None}
    if market is not None and (extra := [f"`{k}`" for k, x in others.items() if x is not None]):
        raise InputError(
            "a market states its own bidders, priors, budgets, supplies and goods; "
            f"leave out {' and '.join(extra)}, or change the market"
        )

    def pose(posed: Market, offline: Offline | None) -> Problem:
        return Problem.of(posed, goal, paying, incentives, allowed, offline)

    def describe_with(priors: Priors) -> Problem:
        if prior is not None and isinstance(priors, Prior) and goal.competitive:
            priors = priors if budget is None else priors.at_most(MAX_VALUES)
        options = {"perishable": perishable, **keys}
        return pose(*markets.described(priors, supply, continuous, goal.competitive, **options))

    def solve() -> Design:
        if market is not None:
            problem = pose(*markets.judged(market, goal.competitive))
            if market.origin is not None and not problem.interim:
                read, remake = market.origin
                problem = fitted(
                    lambda x: pose(*markets.judged(remake(prior=x), goal.competitive)), read
                )
        else:
            priors = markets.priors_of(weights, types, prior)
            problem = describe_with(priors) if prior is None else fitted(describe_with, priors)
        proved = prove(problem, meanwhile=partial(_draft, problem))
        return Design.of(problem.market, proved, problem.offline, _bayesian(problem))

    return limited(solve, seconds_of(time_limit))


def _draft(problem: Problem, proved: Proved) -> None:
    """Keep a proved design, in case the time limit passes while its ties are broken."""
    if in_worker():
        draft(Design.of(problem.market, proved, problem.offline))


def _bayesian(problem: Problem) -> Proof | None:
    """The best auction with the weakest promises, to show what stronger ones cost."""
    if problem.incentives == "bayesian" and problem.payments.interim:
        return None
    try:
        return prove(replace(problem, incentives="bayesian", payments=ANY, gap=None)).proof
    except (LimitError, UndecidedError):
        return None


def offline_optimum(
    weights: Iterable[Number] | AnyPrior | None = None,
    *,
    bidders: int,
    budget: Number,
    types: Iterable[Number] | None = None,
    prior: AnyPrior | None = None,
) -> Offline:
    """The optimum of LP (RevOpt) at every supply. The arguments are those of `design`.

    >>> offline_optimum([1, 1], bidders=2, budget=100).revenue(10)
    Fraction(15, 1)
    """
    known = as_prior(markets.priors_of(weights, types, prior))
    return Offline(Market(prior=known, bidders=bidders, budget=fields.positive(budget, "budget")))
