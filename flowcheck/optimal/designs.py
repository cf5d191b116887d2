"""The entry to design: from the user's arguments to a market, a problem, and the proved result.

A market may be stated whole, or described by a prior. Then its supplies are chosen here: for the
competitive ratio, those at which the offline revenue bends.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, cast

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
    as_priors,
    is_list,
    within_reach,
)
from flowcheck.model.market import Market
from flowcheck.model.notes import warns
from flowcheck.model.numbers import Number, describe, show
from flowcheck.model.prior import Prior
from flowcheck.optimal.gate import Proved, prove
from flowcheck.optimal.offline import MAX_VALUES, OfflineOptimum, offline_of, whole_neighbours
from flowcheck.optimal.problem import ANY, MAX_JUDGED, OBJECTIVES, PAYMENTS, Problem
from flowcheck.optimal.result import Design
from flowcheck.optimal.solvers.profiles import fitted
from flowcheck.proof_checker import INCENTIVES, Proof
from flowcheck.runtime.isolation import draft, in_worker, limited

_MOST_SUPPLIES = 1_000  # whole ones, at each of which groups are judged
_ONLY_THOSE = "the ratio is judged only at the market's supplies; at others it may be lower"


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
        market = weights
        weights = None
    elif are_priors(weights) and prior is None:
        prior = cast(AnyPriors, weights)
        weights = None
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
    extra = [f"`{name}`" for name, given in others.items() if given is not None]
    if market is not None and extra:
        raise InputError(
            "a market states its own bidders, priors, budgets, supplies and goods; "
            f"leave out {' and '.join(extra)}, or change the market"
        )

    def pose(posed: Market, offline: OfflineOptimum | None) -> Problem:
        return Problem.of(posed, goal, paying, incentives, allowed, offline)

    def pose_for(priors: Priors) -> Problem:
        may_round = prior is not None and goal.competitive and budget is not None
        if may_round and isinstance(priors, Prior):
            priors = priors.at_most(MAX_VALUES)
        options = {"perishable": perishable, **keys}
        return pose(*_described(priors, supply, continuous, goal.competitive, **options))

    def solve() -> Design:
        if market is None:
            priors = _priors_of(weights, types, prior)
            problem = pose_for(priors) if prior is None else fitted(pose_for, priors)
        else:
            problem = pose(*_judged(market, goal.competitive))
            if market.origin is not None and not problem.interim:
                read, remake = market.origin
                problem = fitted(lambda x: pose(*_judged(remake(prior=x), goal.competitive)), read)
        proved = prove(problem, meanwhile=partial(_draft, problem))
        return Design.of(problem.market, proved, problem.offline, _bayesian(problem))

    return limited(solve, seconds_of(time_limit))


def offline_optimum(
    weights: Iterable[Number] | AnyPrior | None = None,
    *,
    bidders: int,
    budget: Number,
    types: Iterable[Number] | None = None,
    prior: AnyPrior | None = None,
) -> OfflineOptimum:
    """The optimum of LP (RevOpt) at every supply. The arguments are those of `design`.

    >>> offline_optimum([1, 1], bidders=2, budget=100).revenue(10)
    Fraction(15, 1)
    """
    known = as_prior(_priors_of(weights, types, prior))
    return OfflineOptimum(
        Market(prior=known, bidders=bidders, budget=fields.positive(budget, "budget"))
    )


def _draft(problem: Problem, proved: Proved) -> None:
    """Keep a proved design, in case the time limit passes while its ties are broken."""
    if in_worker():
        draft(Design.of(problem.market, proved, problem.offline))


def _bayesian(problem: Problem) -> Proof | None:
    """The best auction with the weakest promises, to show what stronger ones cost."""
    if problem.in_expectation:
        return None
    try:
        return prove(replace(problem, incentives="bayesian", payments=ANY, gap=None)).proof
    except (LimitError, UndecidedError):
        return None


# The market, and the supplies at which it is judged.


def _priors_of(weights: Any, types: Iterable[Number] | None, prior: object) -> Priors:
    """The prior, or one for each group."""
    if prior is None and weights is not None:
        is_prior = types is None and are_priors(weights)
        return as_priors(weights) if is_prior else Prior.of(weights, types)
    if prior is None or weights is not None or types is not None:
        raise InputError("give either weights (and types), a prior from load_prior, or a market")
    return as_priors(prior)


def _judged(market: Market, competitive: bool) -> tuple[Market, OfflineOptimum | None]:
    """A stated market; and for the ratio, its offline optimum if it is the paper's setting."""
    if not competitive:
        return market, None
    wholes = sum(supply.denominator == 1 for supply in market.supplies)
    bends = market.capped or market.has_budgets
    skips = bends and wholes < math.floor(market.supplies[-1])
    noted = market.noting([_ONLY_THOSE]) if skips else market
    return noted, offline_of(market)


def _described(
    prior: Priors, supply: object, continuous: bool, competitive: bool, **keys: Any
) -> tuple[Market, OfflineOptimum | None]:
    """As `_judged`, for a market that has yet to get its supplies. `keys` are the market's own."""
    if not isinstance(prior, Prior) or is_list(supply) or (competitive and keys["cap"] is not None):
        if continuous:
            raise InputError("groups and caps are judged at stated supplies; list them in `supply`")
        supplies = _stated_supplies(1 if supply is None else supply, competitive)
        is_online = competitive and len(supplies) > 1
        prior = within_reach(prior, is_online and keys["budget"] is not None)
        return _judged(Market(prior=prior, supplies=supplies, **keys), competitive)

    if keys["bidders"] is None:
        raise InputError("bidders: say how many there are")
    largest = None if supply is None else fields.positive(supply, "supply")
    if largest is not None and largest.denominator != 1 and not continuous:
        raise InputError(f"supply: {show(largest)} is not whole; it needs `continuous=True`")
    market = Market(prior=prior, supplies=[largest or 1], **keys)
    if not competitive or market.groups[0].budget is None:
        return market, None
    # With too many values for the paper's algorithm, a few whole supplies can be judged one by one.
    if len(prior.values) > MAX_VALUES and largest and largest <= MAX_JUDGED and not continuous:
        return Market(prior=prior, supplies=range(1, int(largest) + 1), **keys), None
    # Between critical supplies the offline revenue is a straight line, so the rule can be one too.
    offline = OfflineOptimum(market)
    critical = offline.critical_supplies
    bends = set(critical) if continuous else whole_neighbours(critical)
    if largest is not None:
        bends = {x for x in bends if x < largest} | {largest}
    return Market(prior=prior, supplies=sorted(bends), **keys), offline


def _stated_supplies(given: object, competitive: bool) -> list[Fraction]:
    """The supplies listed, or else the one given. The ratio takes all whole ones up to it."""
    if is_list(given):
        return [fields.positive(x, "`supply`") for x in fields.items(given, "`supply`")]
    if not competitive:
        return [fields.positive(given, "`supply`")]
    last = fields.whole(given, "`supply`", least=1)
    if last > _MOST_SUPPLIES:
        raise LimitError(
            f"`supply`: every whole supply up to {show(last)} is past the limit of "
            f"{_MOST_SUPPLIES:,}; list those that matter, such as 10,100,1000"
        )
    return list(map(Fraction, range(1, last + 1)))
