"""Maximise `objective @ x` over `x >= 0` and `rows @ x <= bounds`, exactly.

The float solver's basis is solved in rationals. If that point is infeasible by a little, the
program is centred on it and magnified until the solver can see the fault: iterative refinement, as
in Gleixner, Steffy and Wolter. What floats cannot mend is left to exact pivots.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, repeat
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, Floats, Indices, Mask, exact_array, sums_by, zeros
from flowcheck.engines.lp.backends import Backend
from flowcheck.engines.lp.elimination import Factors, SingularError, Vector
from flowcheck.model.errors import UndecidedError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

_FAR = 10**12  # a magnified bound beyond this is no bound
_VISIBLE = mpq(1, 10**7)  # a smaller violation may be the float solver's own tolerance
_LONG_SOLVE = 4_000  # variables; Ctrl-C does not reach into a solver, so these run in a child
_PIVOT_WORK = 20_000_000  # exact pivots times coefficients, before giving up


class Row(NamedTuple):
    """`coefficients @ x[columns] <= bound`. No column is repeated; one coefficient serves all."""

    columns: Indices
    coefficients: Any
    bound: Any

    def excess(self, point: Exact) -> Any:
        """By how much the point violates the row."""
        return (point[self.columns] * self.coefficients).sum() - self.bound


Separation: TypeAlias = Callable[[Exact, Any], Sequence[Row]]
"""Given a point and an amount, some rows that it violates by more. None at 0: it is feasible."""


@dataclass(frozen=True)
class Solution:
    """An optimal point, all the rows with the cuts, and their prices, which prove it optimal."""

    values: Exact
    rows: list[Row]
    duals: Exact


class Program:
    """A feasible, bounded linear program. Rows may be added between and during solves."""

    def __init__(self, objective: Iterable[Any], backend: type[Backend]) -> None:
        self.objective = exact_array(map(mpq, objective))
        self.rows: list[Row] = []
        self._sizes: list[Any] = []
        self._floats = backend(self.objective.astype(float))
        self._centre, self._zoom = zeros(len(self.objective)), mpq(1)

    def add(self, rows: Sequence[Row]) -> None:
        """Add rows."""
        if not rows:
            return
        moved, scaled = self._centre.any(), []
        for row in rows:  # the solver sees each row over its largest coefficient, so none overflows
            size = np.max(np.abs(row.coefficients)) or 1
            coefficients = row.coefficients if size == 1 else row.coefficients / mpq(size)
            scaled.append((row.columns, np.full(len(row.columns), coefficients, dtype=float)))
            self._sizes.append(size)
        room = [-row.excess(self._centre) if moved else row.bound for row in rows]
        self._floats.add_rows(scaled, self._magnified(room, self._sizes[len(self.rows) :]))
        self.rows += rows

    def solve(self, separate: Separation = lambda point, amount: ()) -> Solution:
        """The exact optimum under the rows so far, and those that `separate` holds back."""
        job = partial(self._solve, separate)
        return interruptible(job) if len(self.objective) > _LONG_SOLVE else job()

    def _solve(self, separate: Separation) -> Solution:
        basis = np.arange(len(self.objective) + len(self.rows)) >= len(self.objective)
        while self._refine(separate):
            try:
                vertex = _Vertex(self, self._floats.basis())
            except SingularError:
                break
            basis, point = vertex.basis, vertex.values
            self.add(cuts := separate(point, 0))
            fault = max(0, -vertex.levels.min(), *(row.excess(point) for row in cuts))
            if not fault and vertex.entering() is None:
                return Solution(point, self.rows, vertex.duals)
            if not fault or fault * self._zoom > 1e-3:  # magnifying would not help
                break
            self._centre, self._zoom = point, 1 / fault
            room = [*vertex.levels[len(point) :], *(-row.excess(point) for row in cuts)]
            self._floats.move(
                -self._magnified(point, repeat(1)), self._magnified(room, self._sizes)
            )
        return self._pivot(basis, separate)

    def _magnified(self, amounts: Iterable[Any], sizes: Iterable[Any]) -> Floats:
        scaled = (x * self._zoom / size for x, size in zip(amounts, sizes, strict=False))
        return np.array([float(max(x, -_FAR)) if x < _FAR else np.inf for x in scaled])

    def _refine(self, separate: Separation) -> bool:
        """Solve in floats and add cuts, until none is violated visibly. False if floats fail."""
        added: set[tuple[bytes, Any]] = set()
        for _ in track(count(), "cuts", "rounds"):
            if (estimate := self._floats.solve()) is None:
                break
            point, moved = self._centre.copy(), np.flatnonzero(estimate.values)
            point[moved] += exact_array(map(mpq, estimate.values[moved].tolist())) / self._zoom
            # A row that comes back can look violated only because the solver is lost.
            found = separate(point, _VISIBLE / self._zoom)
            cuts = [row for row in found if (row.columns.tobytes(), row.bound) not in added]
            added.update((row.columns.tobytes(), row.bound) for row in cuts)
            if not cuts:
                return True
            self.add(cuts)
        return False

    def _pivot(self, basis: Mask, separate: Separation) -> Solution:
        """The criss-cross method, which ends from any basis, feasible or not."""
        most = _PIVOT_WORK // sum(len(row.columns) for row in self.rows)
        for _ in track(range(most), "exact", "pivots"):
            new_rows = len(self.objective) + len(self.rows) - len(basis)
            vertex = _Vertex(self, basis := np.append(basis, np.ones(new_rows, dtype=bool)))
            if (pair := vertex.exchange()) is not None:
                basis[list(pair)] ^= True
            elif cuts := separate(vertex.values, 0):
                self.add(cuts)
            else:
                return Solution(vertex.values, self.rows, vertex.duals)
        raise UndecidedError("floats could not solve the LP, and it is too large for exact pivots")


class _Vertex:
    """A basis solved exactly. Indices run over the variables and then the rows' slacks.

    Attributes:
        levels: the value of each variable and slack.
        gains: how the objective changes as each of them rises.
    """

    def __init__(self, program: Program, basis: Mask) -> None:
        self.basis, self._width, rows = basis, len(program.objective), program.rows
        lengths = [len(row.columns) for row in rows]
        self._row = np.repeat(np.arange(len(rows)), lengths)
        self._column = np.concatenate([row.columns for row in rows])
        self._value = np.concatenate(
            [np.full(len(row.columns), row.coefficients, dtype=object) for row in rows]
        )
        tight = ~basis[self._width :]
        square: dict[int, Vector] = {i: {} for i in np.flatnonzero(tight).tolist()}
        inside = tight[self._row] & basis[self._column] & self._value.astype(bool)
        entries = self._row[inside].tolist(), self._column[inside].tolist(), self._value[inside]
        for i, j, value in zip(*entries, strict=True):
            square[i][j] = mpq(value)
        if len(square) != basis[: self._width].sum():
            raise SingularError
        self._factors = Factors(square)
        self.levels = self._levels(exact_array(row.bound for row in rows))
        self.gains = self._gains(program.objective)
        self.values, self.duals = self.levels[: self._width], -self.gains[self._width :]

    def _levels(self, bounds: Exact) -> Exact:
        x = _dense(self._factors.solve(dict(enumerate(bounds))), self._width)
        used = self._product(x, self._column, self._row, len(bounds))
        return np.concatenate([x, bounds - used])

    def _gains(self, objective: Exact) -> Exact:
        height = len(self.basis) - self._width
        y = _dense(self._factors.solve_transposed(dict(enumerate(objective))), height)
        priced = self._product(y, self._row, self._column, self._width)
        return np.concatenate([objective - priced, -y])

    def _product(self, vector: Exact, along: Indices, into: Indices, length: int) -> Exact:
        """The matrix or its transpose, times a vector that is mostly zero."""
        live = np.flatnonzero(vector.astype(bool)[along])
        return sums_by(into[live], self._value[live] * vector[along[live]], length)

    def entering(self) -> int | None:
        """The first index whose rise would raise the objective."""
        return _first(self.gains > 0)

    def exchange(self) -> tuple[int, int] | None:
        """The least-index rule's pair to swap, or None at the optimum."""
        if (index := _first((self.levels < 0) | (self.gains > 0))) is None:
            return None
        height, slack = len(self.basis) - self._width, index - self._width
        if self.basis[index]:  # it is negative: find what raises it
            own = self._row == slack
            goal = -sums_by(self._column[own], self._value[own], self._width)
            goal[index : index + 1] += 1
            partner = _first(~self.basis & (self._gains(goal) > 0))
        else:  # it should rise: find what falls
            own = self._column == index
            column = sums_by(self._row[own], self._value[own], height)
            if slack >= 0:
                column[slack] = 1
            partner = _first(self.basis & (self._levels(column) > 0))
        if partner is None:
            raise UndecidedError("the linear program is infeasible or unbounded")
        return index, partner


def _dense(vector: Vector, length: int) -> Exact:
    dense = zeros(length)
    dense[list(vector)] = exact_array(vector.values())
    return dense


def _first(mask: Mask) -> int | None:
    return int(mask.argmax()) if mask.any() else None
