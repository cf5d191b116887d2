"""Solve the program of a large design in floats, by the interior point."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from flowcheck.engines.interior import InteriorPoint
from flowcheck.engines.rows import Rows
from flowcheck.engines.stages import ABSENT
from flowcheck.model.arrays import Floats, Indices, Mask, increments
from flowcheck.optimal.formulation import Formulation
from flowcheck.optimal.multipliers import dual_of
from flowcheck.optimal.offers import Offer, decimals
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.recovery import Estimate, recovered
from flowcheck.optimal.slater import modest_auction
from flowcheck.optimal.solvers.program import ProgramSolver
from flowcheck.optimal.solvers.stages import Staging
from flowcheck.runtime.progress import track

_MOST_ITERATIONS = 500  # of the interior point in all; each choice of stages takes 20 to 80
# These four are parts of the value.
_NEAR = 2e-7  # a point with a wider gap, or that oversells by more, is not worth rounding
_SLACKS = (5e-8, 2e-9, 1e-10, 1e-12)  # a near point is rounded as its slack falls below each
_OVERSOLD = 1e-9  # a set that is oversold by less gets no cut; shrinking the rule mends it
_SPENT = 1e-15  # with so little slack, floats can do no better
_STRICTNESS = 1e-7  # the part of a strictly incentive compatible auction, as a last resort


class Interior(ProgramSolver):
    """The linear program in floats."""

    name = "interior-point"

    def accepts(self, problem: Problem) -> bool:
        return super().accepts(problem) and not problem.exact

    def solve(self, problem: Problem, myerson: bool) -> Iterator[Offer]:
        """Multipliers and auctions, ever nearer to the optimum. More stages mean a fresh start."""
        staging, slacks = Staging(problem), list(_SLACKS)
        search = _Search(Formulation(problem, staging.stages, myerson))
        for _ in track(islice(count(), _MOST_ITERATIONS), "design", "iterations"):
            oversold, point = search.cut(), search.point
            if staging.refine(search.multipliers().get("compete"), point.complementarity):
                search = _Search(Formulation(problem, staging.stages, myerson))
                continue
            near = max(point.gap / point.value, oversold) < _NEAR
            if near and slacks and point.complementarity < slacks[0] * point.value:
                yield from search.offers()
                slacks = [x for x in slacks if x * point.value < point.complementarity]
            if point.complementarity < _SPENT * point.value:
                break
            try:
                point.advance()
            except FloatingPointError:
                break
        yield from search.offers()


class _Search:
    """An interior point of the program, with Border's inequalities as its cuts."""

    def __init__(self, lp: Formulation) -> None:
        self._lp, self._rank = lp, lp.problem.polytope.floats
        self._batches: Floats = lp.batches.astype(float)
        self._start: Floats = modest_auction(lp).astype(float)
        objective = lp.objective.astype(float)
        self._unit = 1.0 if lp.problem.objective.competitive else 10 * (objective @ self._start)
        self.point = InteriorPoint(lp.layout, objective / self._unit, lp.rows.floats(), self._start)
        highest_wins = np.argsort(-lp.types.values.astype(float))
        self._add(np.tile(highest_wins, (len(lp.stages), 1)), np.ones(lp.won.shape, dtype=bool))

    def cut(self) -> float:
        """Add the inequalities that the point breaks, and give the most that it oversells by."""
        shares = increments(self.point.point[self._lp.won]) / self._batches[:, None]
        test = self._rank.separate(shares.clip(0))
        if (broken := test.load > 1 + _OVERSOLD).any():
            self._add(test.order, broken)
        return float(test.load.max() - 1)

    def _add(self, order: Indices, ends: Mask) -> None:
        """Add a cut for each prefix of `order[stage]` that ends at a chosen rank."""
        rooms = self._batches[:, None] * self._rank.prefixes(order)
        cuts = []
        for ranks, room, chosen in zip(np.argsort(order, axis=1), rooms, ends, strict=True):
            members = ranks <= np.flatnonzero(chosen)[:, None]
            cuts.append(Rows.from_dense(members * self._rank.presence, room[chosen]))
        self.point.add_cuts(cuts)

    def multipliers(self) -> dict[str, Floats]:
        return self._lp.rows.multipliers(self.point.multipliers * self._unit)

    def offers(self) -> Iterator[Offer]:
        lp, point = self._lp, self.point.point
        if not np.isfinite(self.point.gap):
            return
        blocks = {name: decimals(x) for name, x in self.multipliers().items()}
        yield dual_of(lp, blocks)
        for x in point, point + _STRICTNESS * (self._start - point):
            paid = x[lp.paid] * (lp.paid != ABSENT)
            estimate = Estimate(lp.stages, x[lp.won], x[lp.rule], paid, lp.myerson)
            yield from recovered(lp.problem, estimate)
        if lp.problem.objective.counts_payments:
            yield dual_of(lp, blocks, plainly=True)
