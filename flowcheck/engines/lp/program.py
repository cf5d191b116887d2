"""Maximise `objective @ x` over `x >= 0` and `rows @ x <= bounds`, exactly.

The float solver's basis is solved in rationals. If that point is infeasible by a little, the
program is centred on it and magnified until the solver can see the fault: iterative refinement, as
in Gleixner, Steffy and Wolter. What floats cannot mend is left to exact pivots.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import count, repeat
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.lp.backends import Backend
from flowcheck.engines.lp.elimination import SingularError
from flowcheck.engines.lp.rows import Row
from flowcheck.engines.lp.vertex import Vertex
from flowcheck.model.arrays import Floats, Mask, Rationals, rationals
from flowcheck.model.errors import UndecidedError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

_FAR = 10**12  # a magnified bound beyond this is no bound
_VISIBLE = mpq(1, 10**7)  # a smaller violation may be the float solver's own tolerance
_PLAIN = mpq(1, 1000)  # a solver that misses a violation this large is lost, not short of digits
_LONG_SOLVE = 4_000  # variables; Ctrl-C does not reach into a solver, so these run in a child
_PIVOT_WORK = 20_000_000  # exact pivots times coefficients, before giving up

Separation: TypeAlias = Callable[[Rationals, mpq], Sequence[Row]]
"""Given a point and an amount, some rows that it violates by more. None at 0: it is feasible."""


@dataclass(frozen=True)
class Solution:
    """An optimal point, all the rows with the cuts, and their prices, which prove it optimal."""

    values: Rationals
    rows: list[Row]
    duals: Rationals


def _nothing_held_back(point: Rationals, amount: mpq) -> Sequence[Row]:
    return ()


class Program:
    """A feasible, bounded linear program. If floats fail, it takes at most so many exact pivots."""

    def __init__(
        self,
        objective: Iterable[mpq | Fraction | int],
        backend: type[Backend],
        pivots: int | None = None,
    ) -> None:
        self.objective, self._backend, self._pivots = rationals(objective), backend, pivots
        self.rows: list[Row] = []

    def add(self, rows: Sequence[Row]) -> None:
        """Add rows."""
        self.rows += rows

    def solve(self, separate: Separation = _nothing_held_back) -> Solution:
        """The exact optimum under the rows so far, and those that `separate` holds back."""
        job = partial(self._solve, separate)
        return interruptible(job) if len(self.objective) > _LONG_SOLVE else job()

    def _solve(self, separate: Separation) -> Solution:
        """Magnify for as long as that helps. Then pivot, from the last basis that floats gave."""
        lens = _Lens(self._backend, self.objective, self.rows)
        basis = np.zeros(len(self.objective), dtype=bool)  # no variable, and so every slack
        while (vertex := lens.best_vertex(separate)) is not None:
            basis = vertex.basis
            lens.add(cuts := separate(vertex.values, mpq(0)))
            faults = [mpq(0), -mpq(vertex.levels.min()), *(x.excess(vertex.values) for x in cuts)]
            if not max(faults) and vertex.entering() is None:
                return Solution(vertex.values, lens.rows, vertex.duals)
            if not 0 < max(faults) * lens.zoom <= _PLAIN:
                break
            lens.focus(vertex, cuts, zoom=1 / max(faults))
        return self._pivot(lens.rows, basis, separate)

    def _pivot(self, rows: list[Row], basis: Mask, separate: Separation) -> Solution:
        """The criss-cross method, which ends from any basis, feasible or not."""
        most = _PIVOT_WORK // sum(len(row.columns) for row in rows)
        for _ in track(range(most)[: self._pivots], "exact", "pivots"):
            new_slacks = np.ones(len(self.objective) + len(rows) - len(basis), dtype=bool)
            vertex = Vertex(self.objective, rows, basis := np.append(basis, new_slacks))
            if (pair := vertex.exchange()) is not None:
                basis[list(pair)] ^= True
            elif cuts := separate(vertex.values, mpq(0)):
                rows = [*rows, *cuts]
            else:
                return Solution(vertex.values, rows, vertex.duals)
        raise UndecidedError("floats could not solve the LP, and it is too large for exact pivots")


class _Lens:
    """The program as the float solver sees it: its variables are `(x - centre) * zoom`.

    Each row is also divided by its largest coefficient, its *size*, so that none overflows.
    """

    def __init__(self, backend: type[Backend], objective: Rationals, rows: Sequence[Row]) -> None:
        self.rows: list[Row] = []
        self.zoom, self._centre = mpq(1), np.zeros(len(objective), dtype=object)
        self._objective, self._solver = objective, backend(objective.astype(float))
        self._sizes: list[mpq] = []
        self.add(rows)

    def add(self, rows: Sequence[Row]) -> None:
        """Show the solver more rows."""
        if not rows:
            return
        sizes = [row.size() for row in rows]
        scaled = [(row.columns, row.floats(size)) for row, size in zip(rows, sizes, strict=True)]
        moved = self._centre.any()
        room = [-row.excess(self._centre) if moved else row.bound for row in rows]
        self._solver.add_rows(scaled, self._magnified(room, sizes))
        self.rows += rows
        self._sizes += sizes

    def focus(self, vertex: Vertex, cuts: Sequence[Row], zoom: mpq) -> None:
        """Centre on a vertex, since which these cuts were added."""
        self._centre, self.zoom = vertex.values, zoom
        slacks = [*vertex.levels[len(self._centre) :], *(-x.excess(self._centre) for x in cuts)]
        floors = -self._magnified(self._centre.tolist(), repeat(mpq(1)))
        self._solver.move(floors, self._magnified(slacks, self._sizes))

    def best_vertex(self, separate: Separation) -> Vertex | None:
        """Solve in floats and add cuts, until none is violated visibly. None if floats fail."""
        added: set[tuple[bytes, mpq | int]] = set()
        for _ in track(count(), "cuts", "rounds"):
            if (estimate := self._solver.solve()) is None:
                return None
            point, moved = self._centre.copy(), np.flatnonzero(estimate.values)
            point[moved] += rationals(estimate.values[moved].tolist()) / self.zoom
            # A row that comes back can look violated only because the solver is lost.
            found = separate(point, _VISIBLE / self.zoom)
            cuts = [row for row in found if (row.columns.tobytes(), row.bound) not in added]
            if not cuts:
                break
            added.update((row.columns.tobytes(), row.bound) for row in cuts)
            self.add(cuts)
        try:
            return Vertex(self._objective, self.rows, self._solver.basis())
        except SingularError:
            return None

    def _magnified(self, amounts: Iterable[mpq | int], sizes: Iterable[mpq]) -> Floats:
        scaled = (x * self.zoom / size for x, size in zip(amounts, sizes, strict=False))
        return np.array([float(max(x, mpq(-_FAR))) if x < _FAR else np.inf for x in scaled])
