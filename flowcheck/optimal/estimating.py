"""Solve the program of a large design in floats, by the interior point."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from flowcheck.engines.lp.interior import Cuts, InteriorPoint
from flowcheck.engines.lp.stages import ABSENT
from flowcheck.methods.sketch import FloatBorder
from flowcheck.model.arrays import Floats, Indices, Mask, increments
from flowcheck.optimal.candidates import Candidate, decimals, pricing_of
from flowcheck.optimal.formulation import Formulation, Goal
from flowcheck.optimal.rounding import Draft, loads, rounded
from flowcheck.optimal.setting import Setting
from flowcheck.optimal.staging import Staging
from flowcheck.optimal.starting import modest_auction
from flowcheck.runtime.progress import track

_MOST_MOVES = 500  # of the interior point in all; each choice of stages takes 20 to 80
# These four are parts of the value.
_NEAR = 2e-7  # a point with a wider gap, or that oversells by more, is not worth rounding
_SLACKS = (5e-8, 2e-9, 1e-10, 1e-12)  # a near point is rounded as its slack falls below each
_OVERSOLD = 1e-9  # a set that is oversold by less gets no cut; shrinking the rule mends it
_SPENT = 1e-15  # with so little slack, floats can do no better
_TIE_WEIGHT, _TIE_COST = 1e-5, 2e-7  # the tie-break's last weight, and the most that it may cost
_TIE_WORK = 2 * 10**7  # stages x kinds cubed; breaking ties may double the time, so only up to here
_TIE_GAP, _TIE_MOVES = 1e-9, 20  # it is clean at this gap, if so many more moves reach it
_STRICTNESS = 1e-7  # the part of a strictly truthful auction in the last resort


def solve_in_floats(setting: Setting, goal: Goal) -> Iterator[Candidate]:
    """Prices and auctions, ever nearer to the optimum. More stages mean a fresh start."""
    staging, slacks = Staging(goal, len(setting.kinds)), list(_SLACKS)
    search = _Search(Formulation(setting, goal, staging.stages))
    for _ in track(islice(count(), _MOST_MOVES), "design", "moves"):
        oversold, point = search.cut(), search.point
        if staging.refine(search.prices().get("compete"), point.slack):
            search = _Search(Formulation(setting, goal, staging.stages))
            continue
        near = max(point.gap / point.value, oversold) < _NEAR and search.is_clean()
        if near and slacks and point.slack < slacks[0] * point.value:
            yield from search.candidates()
            slacks = [x for x in slacks if x * point.value < point.slack]
        if point.slack < _SPENT * point.value:
            break
        try:
            search.advance()
        except FloatingPointError:
            break
    yield from search.candidates()


class _Search:
    """An interior point of the program, with Border's inequalities as its cuts."""

    def __init__(self, lp: Formulation) -> None:
        self._lp, self._border = lp, FloatBorder(lp.setting.kinds)
        self._batches: Floats = lp.batches.astype(float)
        self._start: Floats = modest_auction(lp).astype(float)
        objective = lp.objective.astype(float)
        self._unit = 1.0 if lp.goal.objective == "ratio" else 10 * (objective @ self._start)
        self._objective, self._tie_break = objective / self._unit, lp.tie_break.astype(float)
        self._late_moves = 0
        self._breaks_ties = (
            self._tie_break.any() and len(lp.stages) * len(lp.setting.kinds) ** 3 <= _TIE_WORK
        )
        self.point = InteriorPoint(lp.layout, self._objective, lp.rows.floats(), self._start)
        highest_wins = np.argsort(-lp.setting.values.astype(float))
        self._add(np.tile(highest_wins, (len(lp.stages), 1)), np.ones(lp.won.shape, dtype=bool))

    def advance(self) -> None:
        """Move on. The tie-break fades with the gap, to a weight that the bound can bear."""
        if self._breaks_ties:
            # It loosens the bound by its weight times what the other ratios exceed the least.
            last = _TIE_COST / max(1 - self.point.value, _TIE_COST / _TIE_WEIGHT)
            weight = np.clip(self.point.slack**0.5 / 3, last, 1)
            self.point.aim(self._objective + weight * self._tie_break)
        self.point.advance()
        if self.point.slack < _SLACKS[0]:
            self._late_moves += 1

    def is_clean(self) -> bool:
        """Whether the ties are broken, or have been waited for long enough."""
        return not self._breaks_ties or self.point.gap < _TIE_GAP or self._late_moves >= _TIE_MOVES

    def cut(self) -> float:
        """Add the inequalities that the point breaks, and give the most that it oversells by."""
        shares = increments(self.point.point[self._lp.won]) / self._batches[:, None]
        order, load = loads(self._border, shares.clip(0))
        if (broken := load > 1 + _OVERSOLD).any():
            self._add(order, broken)
        return float(load.max() - 1)

    def _add(self, order: Indices, ends: Mask) -> None:
        """Add a cut for each prefix of `order[stage]` that ends at a chosen rank."""
        rooms = self._batches[:, None] * self._border.prefixes(order)
        cuts = []
        for ranks, room, chosen in zip(np.argsort(order, axis=1), rooms, ends, strict=True):
            members = ranks <= np.flatnonzero(chosen)[:, None]
            cuts.append(Cuts(members * self._border.presence, room[chosen]))
        self.point.add_cuts(cuts)

    def prices(self) -> dict[str, Floats]:
        return self._lp.rows.prices(self.point.prices * self._unit)

    def candidates(self) -> Iterator[Candidate]:
        lp, point = self._lp, self.point.point
        if not np.isfinite(self.point.gap):
            return
        yield pricing_of(lp, {name: decimals(x) for name, x in self.prices().items()})
        for x in point, point + _STRICTNESS * (self._start - point):
            paid = x[lp.paid] * (lp.paid != ABSENT)
            yield from rounded(lp.setting, lp.goal, Draft(lp.stages, x[lp.won], x[lp.rule], paid))
