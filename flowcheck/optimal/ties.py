"""Ties among the best auctions, and the second problem that breaks them.

An objective leaves some supplies open: those that have no weight, and those that do not decide the
ratio. There one of the best auctions may sell nothing. So once the optimum is known, we

    maximise  the sum of score[k] / size[k]     with  score[k] >= floor[k]  at every supply k,

where the floors keep the objective at its optimum, and `size[k]` is about what supply k is worth.
The answer is *undominated*: an auction that did as well at every supply and better at one would
meet the floors too, and have a larger sum. This is a problem for revenue or welfare like any other,
with one more row for each supply, so the same solvers take it.
"""

from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Rationals, rationals
from flowcheck.model.numbers import approximate, fraction
from flowcheck.optimal.offers import InterimOffer, OptimalPair
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import MAX_TIE_WORK

TIE_GAP = mpq(1, 10**5)  # floats need not close the second problem's gap further than this

_NEGLIGIBLE = mpq(1, 100)  # a weight is too small to count if the gap hides this part of the score
_LITTLE = mpq(1, 50)  # of a supply's offline revenue
_SLACK = mpq(1, 1000)  # of the gap: floats need some room between the floors and the optimum
_WEIGHT_DIGITS = 4
# The work of the second problem is its supplies x (kinds cubed + the cost of any supply).
_STAGE_WORK = 10**5
_RATIO_WORK = MAX_TIE_WORK // 6  # a ratio near 1 leaves little to gain
_THINNING = 4  # work that cannot settle all the supplies is cut by this factor


def leaves_supplies_open(problem: Problem, best: OptimalPair) -> bool:
    """Whether another of the best auctions might do clearly better at some supply."""
    if len(problem.supplies) == 1 or not problem.objective.can_gain(problem.types):
        return False
    if problem.objective.competitive:
        return best.value < 1 - TIE_GAP
    parts = problem.figures * best.primal.scores(problem)
    return bool(parts.min() * _NEGLIGIBLE <= best.bound - best.value)


def is_not_worth_trying(problem: Problem, best: OptimalPair) -> bool:
    """Whether the supplies are too many to settle, and the ratio leaves little to gain at any."""
    if not problem.objective.competitive or best.value < 1 - _LITTLE:
        return False
    return len(_affordable_supplies(problem, best)) < len(problem.supplies)


def tie_break(problem: Problem, best: OptimalPair) -> Problem:
    """The second problem. If the supplies are too many, only some of them count in it."""
    scores = best.primal.scores(problem)
    counted = _affordable_supplies(problem, best)
    if not problem.objective.competitive:
        sizes = _equal_split(problem)
        floors = scores * (problem.figures > 0)
    else:
        sizes = problem.figures
        # An auction is straight between the supplies that count. It keeps the ratio there if it
        # stays above the first answer, which is straight there too.
        floors = best.value * sizes if len(counted) == len(scores) else scores
    weights = np.zeros_like(sizes)
    weights[counted] = [mpq(approximate(fraction(1 / x), _WEIGHT_DIGITS)) for x in sizes[counted]]
    return replace(problem, objective=problem.objective.score, figures=weights, floors=floors)


def with_gap(problem: Problem, gap: mpq) -> Problem:
    """The second problem for floats, whose floors are a hair lower."""
    assert problem.floors is not None
    return replace(problem, gap=gap, floors=problem.floors * (1 - gap * _SLACK))


def _equal_split(problem: Problem) -> Rationals:
    """`[supply]`: the score if all bidders got equal shares, and paid all that they could."""
    types = problem.types
    rule = np.outer(problem.supplies * problem.equal_share, rationals([1] * len(types.kinds)))
    paid = types.affordable(rule)
    scores: Rationals = problem.objective.of_kinds(types, rule, paid) @ types.presence
    return scores


def _affordable_supplies(problem: Problem, best: OptimalPair) -> Indices:
    """All the supplies; or else those that the objective needs, and some from first to last."""
    count = len(problem.supplies)
    work = _RATIO_WORK if problem.objective.competitive else MAX_TIE_WORK
    most = work // (len(problem.types.kinds) ** 3 + _STAGE_WORK)
    if count <= most or not isinstance(best.primal, InterimOffer):
        return np.arange(count)
    needed = best.primal.stages if problem.objective.competitive else problem.judged
    spread = np.linspace(0, count - 1, max(most // _THINNING - len(needed), 2)).round()
    return np.union1d(needed, spread.astype(np.intp))
