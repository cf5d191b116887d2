"""Solve the program of a large design in floats, by the interior point.

The ratio is usually held down by a few neighbouring supplies, and elsewhere a straight line between
far stages earns enough. So `_Staging` begins with a few stages, and adds more only where the
multipliers show that a straight line costs something. `_Search` solves for one choice of stages.
"""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from flowcheck.engines.interior import InteriorPoint
from flowcheck.engines.rows import Rows
from flowcheck.engines.stages import ABSENT
from flowcheck.model.arrays import Floats, Indices, Mask, increments
from flowcheck.optimal.formulation import Formulation, dual_of, slater_point
from flowcheck.optimal.offers import FloatAuction, Offer, decimals, recovered
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import FIRST_STAGES, ProgramSolver
from flowcheck.runtime.progress import track

_MOST_ITERATIONS = 500  # of the interior point in all; each choice of stages takes 20 to 80
# These four are parts of the value.
_NEAR = 2e-7  # a point with a wider gap, or that oversells by more, is not worth rounding
_SLACKS = (5e-8, 2e-9, 1e-10, 1e-12)  # a near point is rounded as its slack falls below each
_OVERSOLD = 1e-9  # a set that is oversold by less gets no cut; shrinking the rule mends it
_SPENT = 1e-15  # with so little slack, floats can do no better
_STRICTNESS = 1e-7  # the part of a strictly incentive compatible auction, as a last resort

# The choice of stages.
_CHEAP = 10**7  # stages x kinds cubed; so small a program may as well have every supply
_LOSS = 6e-7  # of the ratio; what straight lines may cost, out of the one in a million
_STRAIGHT = 1e-6  # a chord that sags less, as a part of the offline revenue, is at first left alone
_SURE = 3  # a loss counts once it is this many times the solver's gap
_COSTLY = 0.01  # chords that lose this part of what the worst one loses are refined too
_MARGIN = 2  # and so are this many more on either side
_LOSS_LEFT = 0.25  # of the loss; refining goes on until no chord sags more


class Interior(ProgramSolver):
    """The linear program in floats."""

    name = "interior-point"

    def accepts(self, problem: Problem) -> bool:
        return super().accepts(problem) and not problem.exact

    def solve(self, problem: Problem, myerson: bool) -> Iterator[Offer]:
        """Multipliers and auctions, ever nearer to the optimum. More stages mean a fresh start."""
        staging = _Staging(problem)
        slacks = list(_SLACKS)
        search = _Search(Formulation(problem, staging.stages, myerson))
        for _ in track(islice(count(), _MOST_ITERATIONS), "design", "iterations"):
            oversold = search.cut()
            point = search.point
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
        self._lp = lp
        self._rank = lp.problem.polytope.floats
        self._batches: Floats = lp.batches.astype(float)
        self._start: Floats = slater_point(lp).astype(float)
        objective = lp.objective.astype(float)
        self._unit = 1.0 if lp.problem.objective.competitive else 10 * (objective @ self._start)
        self.point = InteriorPoint(lp.layout, objective / self._unit, lp.rows.floats(), self._start)
        highest_wins = np.argsort(-lp.types.values.astype(float))
        self._add(np.tile(highest_wins, (len(lp.stages), 1)), np.ones(lp.won.shape, dtype=bool))

    def cut(self) -> float:
        """Add the inequalities that the point breaks, and give the most that it oversells by."""
        shares = increments(self.point.point[self._lp.won]) / self._batches[:, None]
        test = self._rank.separate(shares.clip(0))
        broken = test.load > 1 + _OVERSOLD
        if broken.any():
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
        lp = self._lp
        point = self.point.point
        if not np.isfinite(self.point.gap):
            return
        blocks = {name: decimals(x) for name, x in self.multipliers().items()}
        yield dual_of(lp, blocks)
        for x in point, point + _STRICTNESS * (self._start - point):
            paid = x[lp.paid] * (lp.paid != ABSENT)
            estimate = FloatAuction(lp.stages, x[lp.won], x[lp.rule], paid, lp.myerson)
            yield from recovered(lp.problem, estimate)
        if lp.problem.objective.counts_payments:
            yield dual_of(lp, blocks, plainly=True)


class _Staging:
    """The stages, as rising indices of the problem's supplies."""

    def __init__(self, problem: Problem) -> None:
        self.stages: Indices = problem.judged
        if problem.objective.competitive:
            self._supplies: Floats = problem.supplies.astype(float)
            self._offline: Floats = problem.figures.astype(float)
            self.stages = self.stages[-1:]
            anywhere = np.ones(len(problem.supplies), dtype=bool)
            most = max(FIRST_STAGES, _CHEAP // len(problem.types.kinds) ** 3)
            self._add(anywhere, _STRAIGHT, most)

    def refine(self, multipliers: Floats | None, gap: float) -> bool:
        """Add stages if these multipliers of `compete`, good to this gap, call for them."""
        if multipliers is None:
            return False
        sags = self._sags()
        losses = multipliers * self._offline * sags
        if losses.sum() < max(_LOSS, _SURE * gap):
            return False
        chord = self.stages.searchsorted(np.arange(len(sags)))
        of_chord = np.bincount(chord, losses)
        costly = np.flatnonzero(of_chord >= _COSTLY * of_chord.max())
        before = len(self.stages)
        # Starting afresh is dear, so every bend from the first such chord to the last is taken.
        nearby = (costly[0] - _MARGIN <= chord) & (chord <= costly[-1] + _MARGIN)
        self._add(nearby, min(_STRAIGHT, losses.sum() * _LOSS_LEFT), most=len(sags))
        return len(self.stages) > before

    def _add(self, allowed: Mask, least_sag: float, most: int) -> None:
        """Make stages of the allowed supplies under which the chords sag most."""
        while len(self.stages) < most:
            sags = self._sags() * allowed
            if not sags.max() > least_sag:
                break
            self.stages = np.union1d(self.stages, [sags.argmax()])

    def _sags(self) -> Floats:
        """`[supply]`: the part of the offline revenue that the chord between stages falls short."""
        supplies = np.append(0, self._supplies[self.stages])
        revenues = np.append(0, self._offline[self.stages])
        sags: Floats = 1 - np.interp(self._supplies, supplies, revenues) / self._offline
        return sags.clip(0)
