"""Solvers that read the answer off what is already known, with no search."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowcheck.model.certificate import Order
from flowcheck.model.numbers import fraction
from flowcheck.optimal.formulation import ironed_dual
from flowcheck.optimal.offers import (
    DualOffer,
    FloatAuction,
    InterimOffer,
    Offer,
    OptimalPair,
    recovered,
)
from flowcheck.optimal.problem import ANY, Problem
from flowcheck.optimal.solvers.base import Solver, admit_program, needs_program
from flowcheck.proof_checker import Multipliers

_FIRST = np.array([0])  # as the only stage


class NoSale(Solver):
    """Sell nothing, where nothing is to be gained."""

    name = "no-sale"

    def accepts(self, problem: Problem) -> bool:
        return problem.interim and not problem.objective.can_gain(problem.types)

    def offers(self, problem: Problem) -> Iterator[Offer]:
        yield DualOffer([Multipliers()] * len(problem.supplies))
        kinds = problem.types.kinds
        nothing = np.zeros((1, len(kinds)), dtype=object)
        nobody = Order(Fraction(1), kinds.nested(np.zeros(len(kinds), dtype=np.intp)))
        orders = () if problem.polytope.sortable else (nobody,)
        yield InterimOffer(_FIRST, nothing, nothing, nothing, orders)


class Hull(Solver):
    """One supply for identical bidders with one budget: a point of the offline optimum."""

    name = "critical-supplies"

    def accepts(self, problem: Problem) -> bool:
        return problem.interim and problem.single and problem.offline is not None

    def offers(self, problem: Problem) -> Iterator[Offer]:
        assert problem.offline is not None
        types = problem.types
        [supply] = problem.supplies
        rule = problem.offline.rule(supply)[None, np.argsort(types.ladders[0].kinds)]
        of_budgets = [problem.offline.budget_price(supply)]
        if not problem.exact:  # short numbers make a proof that is quick to check
            yield ironed_dual(problem, of_budgets, short=True)
            floats = rule.astype(float)
            yield from recovered(problem, FloatAuction(_FIRST, floats, floats, myerson=True))
        yield ironed_dual(problem, of_budgets, short=False)
        paid = ANY.largest(types, rule)
        if paid is not None:
            yield InterimOffer(_FIRST, rule / supply, rule, paid)


class Scaled(Solver):
    """The offline optimum at the last supply that counts, scaled down to the supplies before it.

    It is the best online auction if no budget binds, or if no other supply counts.
    """

    name = "scaled-offline"

    def __init__(self, offline: Callable[[int], OptimalPair]) -> None:
        self._offline = offline

    def accepts(self, problem: Problem) -> bool:
        worthwhile = problem.polytope.sortable or not _is_long_shot(problem)
        return problem.interim and not problem.single and worthwhile

    def admit(self, problem: Problem) -> None:
        if _is_long_shot(problem):
            admit_program(problem)

    def offers(self, problem: Problem) -> Iterator[Offer]:
        last = problem.judged[-1:]
        best = self._offline(int(last[0]))
        [dual] = best.dual.multipliers
        if problem.objective.competitive:  # no ratio is above 1
            count = len(problem.supplies)
            yield DualOffer([Multipliers()] * count, [Fraction(0)] * count)
        elif isinstance(dual, Multipliers):
            yield DualOffer([_times(dual, fraction(x)) for x in problem.figures])
        if isinstance(best.primal, InterimOffer):
            yield replace(best.primal, stages=last)


def _is_long_shot(problem: Problem) -> bool:
    """Whether scaling is likely to be work in vain, before a refusal that could come at once."""
    return needs_program(problem) and problem.floors is None


def _times(multipliers: Multipliers, weight: Fraction) -> Multipliers:
    if not weight:
        return Multipliers()
    return Multipliers(
        lie=[(g, t, named, weight * size) for g, t, named, size in multipliers.lie],
        budget=[(g, t, weight * size) for g, t, size in multipliers.budget],
    )
