"""Maximise `objective @ x` over `x >= 0` and `rows @ x <= bounds`, exactly.

The float solver's basis is solved in rationals. If that point is infeasible by a little, the
program is centred on it and magnified until the solver can see the fault: iterative refinement, as
in Gleixner, Steffy and Wolter. If it is feasible but a little short of the optimum, the reduced
costs are magnified likewise. What floats cannot mend is left to exact pivots.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.glop import Glop
from flowcheck.engines.highs import Highs, PrimalHighs
from flowcheck.engines.lp.elimination import SingularError
from flowcheck.engines.lp.vertex import Vertex
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Mask, Rationals, rationals
from flowcheck.model.errors import UndecidedError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

_FAR = 10**12  # a magnified bound beyond this is no bound
_VISIBLE = mpq(1, 10**7)  # a smaller violation may be the float solver's own tolerance
_PLAIN = mpq(1, 1000)  # a solver that misses a violation this large is lost, not short of digits
_DEAR = 10**6  # a magnified cost is cut off here, or its rounding would hide the gains
_COST_ROUNDS = 8  # the most times that the costs are magnified
_LONG_SOLVE = 4_000  # variables; Ctrl-C does not reach into a solver, so these run in a child
_PIVOT_WORK = 20_000_000  # exact pivots times coefficients, before giving up

Backend: TypeAlias = Highs | Glop
SPARES = Glop, PrimalHighs  # where numbers of very different sizes defeat HiGHS, these seldom fail
Separation: TypeAlias = Callable[[Rationals, mpq], Rows]
"""Given a point and an amount, some rows that it violates by more. None at 0: it is feasible."""


@dataclass(frozen=True)
class Solution:
    """An optimal point, all the rows with the cuts, and the multipliers that prove it optimal."""

    values: Rationals
    rows: Rows
    duals: Rationals


def _nothing_held_back(point: Rationals, amount: mpq) -> Rows:
    return Rows.join([])


class Program:
    """A feasible, bounded linear program.

    If floats fail, the `spares` try in the backend's place. Then it takes at most so many exact
    `pivots`.
    """

    def __init__(
        self,
        objective: Iterable[mpq | Fraction | int],
        backend: type[Backend],
        pivots: int | None = None,
        spares: Sequence[type[Backend]] = (),
    ) -> None:
        self.objective = rationals(objective)
        self.rows = Rows.join([])
        self._backends = [backend, *spares]
        self._pivots = pivots

    def add(self, rows: Rows) -> None:
        """Add exact rows."""
        self.rows = Rows.join([self.rows, rows])

    def solve(self, separate: Separation = _nothing_held_back) -> Solution:
        """The exact optimum under the rows so far, and those that `separate` holds back."""
        job = partial(self._solve, separate)
        return interruptible(job) if len(self.objective) > _LONG_SOLVE else job()

    def _solve(self, separate: Separation) -> Solution:
        """Each float solver in turn. Then pivot, from the last basis that floats gave."""
        rows = self.rows
        basis = np.zeros(len(self.objective), dtype=bool)  # no variable, and so every slack
        for backend in self._backends:
            lens = _Lens(backend, self.objective, rows)
            for vertex, is_optimal in lens.refine(separate):
                if is_optimal:
                    return Solution(vertex.values, lens.rows, vertex.duals)
                basis = vertex.basis
            rows = lens.rows
        return self._pivot(rows, basis, separate)

    def _pivot(self, rows: Rows, basis: Mask, separate: Separation) -> Solution:
        """The criss-cross method, which ends from any basis, feasible or not."""
        most = _PIVOT_WORK // len(rows.columns)
        for _ in track(range(most)[: self._pivots], "exact", "pivots"):
            new_slacks = np.ones(len(self.objective) + len(rows) - len(basis), dtype=bool)
            vertex = Vertex(self.objective, rows, basis := np.append(basis, new_slacks))
            if (pair := vertex.exchange()) is not None:
                basis[list(pair)] ^= True
            elif cuts := separate(vertex.values, mpq(0)):
                rows = Rows.join([rows, cuts])
            else:
                return Solution(vertex.values, rows, vertex.duals)
        raise UndecidedError("floats could not solve the LP, and it is too large for exact pivots")


class _Lens:
    """The program as the float solver sees it: its variables are `(x - centre) * zoom`.

    Each row is also divided by its largest coefficient, its *size*, so that none overflows.
    """

    def __init__(self, backend: type[Backend], objective: Rationals, rows: Rows) -> None:
        self.rows, self._sizes = rows[:0], rationals([])
        self.zoom, self._centre = mpq(1), np.zeros(len(objective), dtype=object)
        self._objective, self._solver = objective, backend(objective.astype(float))
        self.add(rows)

    def add(self, rows: Rows) -> None:
        """Show the solver more rows."""
        if not rows:
            return
        sizes = rows.sizes()
        scaled = rows.divided(sizes)
        room = -scaled.excess(self._centre) if self._centre.any() else scaled.bounds
        self._solver.add(replace(scaled, bounds=self._magnified(room)).floats())
        self.rows, self._sizes = Rows.join([self.rows, rows]), np.append(self._sizes, sizes)

    def refine(self, separate: Separation) -> Iterator[tuple[Vertex, bool]]:
        """Each vertex, and whether it is the optimum. Its faults are magnified while that helps."""
        cost_rounds = 0
        while (vertex := self.best_vertex(separate)) is not None:
            cuts = separate(vertex.values, mpq(0))
            self.add(cuts)
            levels = np.append(vertex.levels, -cuts.excess(vertex.values))
            fault = -mpq(levels.min(initial=0))
            yield vertex, not fault and vertex.entering() is None
            if 0 < fault * self.zoom <= _PLAIN:
                self.focus(levels, zoom=1 / fault)
            elif not fault and cost_rounds < _COST_ROUNDS:
                self.magnify_gains(vertex.gains)
                cost_rounds += 1
            else:
                return

    def focus(self, levels: Rationals, zoom: mpq) -> None:
        """Centre on the point at which the variables, and then the slacks, have these levels."""
        self._centre, slacks = np.split(levels, [len(self._centre)])
        self.zoom = zoom
        self._solver.move(-self._magnified(self._centre), self._magnified(slacks / self._sizes))

    def magnify_gains(self, gains: Rationals) -> None:
        """Aim at a feasible vertex's reduced costs, scaled so that the largest gain is 1.

        They are the objective, but for a constant. The optimum may be far, so the zoom is undone.
        """
        width = len(self._centre)
        gains = gains * np.append(np.ones(width, dtype=object), self._sizes)
        costs = np.maximum(gains / gains.max(), -_DEAR).astype(float)
        rows = self.rows.divided(self._sizes).floats()
        of_slacks = rows.coefficients * costs[width:].repeat(rows.lengths)
        self._solver.aim(costs[:width] - np.bincount(rows.columns, of_slacks, minlength=width))
        self.focus(np.append(0 * self._centre, self.rows.bounds), zoom=mpq(1))

    def best_vertex(self, separate: Separation) -> Vertex | None:
        """Solve in floats and add cuts, until none is violated visibly. None if floats fail."""
        added: set[tuple[bytes, mpq]] = set()
        for _ in track(count(), "cuts", "rounds"):
            if (estimate := self._solver.solve()) is None:
                return None
            point, moved = self._centre.copy(), np.flatnonzero(estimate.values)
            point[moved] += rationals(estimate.values[moved].tolist()) / self.zoom
            # A row that comes back can look violated only because the solver is lost.
            found = separate(point, _VISIBLE / self.zoom)
            columns = np.split(found.columns, found.starts[1:])
            names = [(x.tobytes(), bound) for x, bound in zip(columns, found.bounds, strict=False)]
            if added.issuperset(names):
                break
            self.add(found[np.array([name not in added for name in names])])
            added.update(names)
        try:
            return Vertex(self._objective, self.rows, self._solver.basis())
        except SingularError:
            return None

    def _magnified(self, amounts: Rationals) -> Floats:
        scaled = (amounts * self.zoom).tolist()
        return np.array([float(max(x, mpq(-_FAR))) if x < _FAR else np.inf for x in scaled])
