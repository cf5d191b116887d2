"""Maximise `objective @ x` over `x >= 0` and `rows @ x <= bounds`, exactly.

The float solver's basis is solved in rationals. If that point is infeasible by a little, the
program is centred on it and magnified until the solver can see the fault: iterative refinement, as
in Gleixner, Steffy and Wolter. If it is feasible but a little short of the optimum, the reduced
costs are magnified likewise. What floats cannot mend is left to exact pivots.

`ExactProgram` runs those steps. `_Refinement` holds the float solver and its magnified program,
`_Vertex` solves one basis in rationals, and `_SparseLU` is the elimination that it needs.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.float_lp import Glop, Highs, PrimalHighs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, rationals, sums_by
from flowcheck.model.errors import UndecidedError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

_NO_BOUND = 10**12  # a magnified bound beyond this is no bound
_VISIBLE = mpq(1, 10**7)  # a smaller violation may be the float solver's own tolerance
_GROSS = mpq(1, 1000)  # a solver that misses a violation this large is lost, not short of digits
_LARGEST_COST = 10**6  # a magnified cost is cut off here, or its rounding would hide the gains
_COST_ROUNDS = 8  # the most times that the costs are magnified
_LONG_SOLVE = 4_000  # variables; Ctrl-C does not reach into a solver, so these run in a child
_PIVOT_WORK = 20_000_000  # exact pivots times coefficients, before giving up

_SparseVector: TypeAlias = dict[int, mpq]  # a missing entry is zero
Backend: TypeAlias = Highs | Glop
SPARES = Glop, PrimalHighs  # where numbers of very different sizes defeat HiGHS, these seldom fail
ExactSeparator: TypeAlias = Callable[[Rationals, mpq], Rows]
"""Gives some rows that a point violates by more than an amount. No rows at 0 mean feasible."""


@dataclass(frozen=True)
class ExactSolution:
    """An optimal point, all the rows with the cuts, and the multipliers that prove it optimal."""

    values: Rationals
    rows: Rows
    duals: Rationals


def _nothing_held_back(point: Rationals, amount: mpq) -> Rows:
    """The separator of a program that lists all its rows."""
    return Rows.join([])


class ExactProgram:
    """A feasible, bounded linear program.

    If floats fail, the `spares` try in the backend's place. Then it takes at most so many exact
    `pivots`.

    >>> program = ExactProgram([1], Highs)
    >>> program.add(Rows.single(np.array([0]), 3, 1))  # 3 x <= 1
    >>> program.solve().values.tolist()
    [mpq(1,3)]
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

    def solve(self, separate: ExactSeparator = _nothing_held_back) -> ExactSolution:
        """The exact optimum under the rows so far, and those that `separate` holds back."""
        job = partial(self._solve, separate)
        return interruptible(job) if len(self.objective) > _LONG_SOLVE else job()

    def _solve(self, separate: ExactSeparator) -> ExactSolution:
        """The optimum by each float solver in turn, or else by pivots from their last basis."""
        rows = self.rows
        basis = np.zeros(len(self.objective), dtype=bool)  # no variable, and so every slack
        for backend in self._backends:
            refinement = _Refinement(backend, self.objective, rows)
            for vertex, is_optimal in refinement.refine(separate):
                if is_optimal:
                    return ExactSolution(vertex.values, refinement.rows, vertex.duals)
                basis = vertex.basis
            rows = refinement.rows
        return self._pivot(rows, basis, separate)

    def _pivot(self, rows: Rows, basis: Mask, separate: ExactSeparator) -> ExactSolution:
        """The optimum by the criss-cross method, which ends from any basis, feasible or not."""
        most = _PIVOT_WORK // len(rows.columns)
        if self._pivots is not None:
            most = min(most, self._pivots)
        for _ in track(range(most), "exact", "pivots"):
            new_slacks = np.ones(len(self.objective) + len(rows) - len(basis), dtype=bool)
            basis = np.append(basis, new_slacks)
            vertex = _Vertex(self.objective, rows, basis)
            pair = vertex.exchange()
            if pair is not None:
                basis[list(pair)] ^= True
                continue
            cuts = separate(vertex.values, mpq(0))
            if not cuts:
                return ExactSolution(vertex.values, rows, vertex.duals)
            rows = Rows.join([rows, cuts])
        raise UndecidedError("floats could not solve the LP, and it is too large for exact pivots")


class _Refinement:
    """The program as the float solver sees it: its variables are `(x - centre) * zoom`.

    Each row is also divided by its largest coefficient, its *size*, so that none overflows.
    """

    def __init__(self, backend: type[Backend], objective: Rationals, rows: Rows) -> None:
        self.rows = rows[:0]
        self._sizes = rationals([])  # [row]
        self._zoom = mpq(1)
        self._centre = np.zeros(len(objective), dtype=object)
        self._objective = objective
        self._solver = backend(objective.astype(float))
        self._add(rows)

    def refine(self, separate: ExactSeparator) -> Iterator[tuple["_Vertex", bool]]:
        """Each vertex, and whether it is the optimum. Its errors are magnified while that helps."""
        cost_rounds = 0
        while True:
            vertex = self._best_vertex(separate)
            if vertex is None:
                return
            cuts = separate(vertex.values, mpq(0))
            self._add(cuts)
            levels = np.append(vertex.levels, -cuts.excess(vertex.values))
            violation = -mpq(levels.min(initial=0))
            yield vertex, not violation and vertex.is_dual_feasible()
            if 0 < violation * self._zoom <= _GROSS:
                self._focus(levels, zoom=1 / violation)
            elif not violation and cost_rounds < _COST_ROUNDS:
                self._magnify_costs(vertex.reduced_costs)
                cost_rounds += 1
            else:
                return

    def _add(self, rows: Rows) -> None:
        """Show the solver more rows."""
        if not rows:
            return
        sizes = rows.sizes()
        scaled = rows.divided(sizes)
        slacks = -scaled.excess(self._centre) if self._centre.any() else scaled.bounds
        self._solver.add(replace(scaled, bounds=self._magnified(slacks)).floats())
        self.rows = Rows.join([self.rows, rows])
        self._sizes = np.append(self._sizes, sizes)

    def _focus(self, levels: Rationals, zoom: mpq) -> None:
        """Centre on the point at which the variables, and then the slacks, have these levels."""
        self._centre, slacks = np.split(levels, [len(self._centre)])
        self._zoom = zoom
        floors = -self._magnified(self._centre)
        self._solver.set_bounds(floors, self._magnified(slacks / self._sizes))

    def _magnify_costs(self, reduced_costs: Rationals) -> None:
        """Maximise a feasible vertex's reduced costs, scaled so that the largest is 1.

        They are the objective, but for a constant. The optimum may be far, so the zoom is undone.
        """
        width = len(self._centre)
        scaled = reduced_costs * np.append(np.ones(width, dtype=object), self._sizes)
        costs = np.maximum(scaled / scaled.max(), -_LARGEST_COST).astype(float)
        # The solver has no slack variables, so each slack's cost goes to its row's variables.
        rows = self.rows.divided(self._sizes).floats()
        by_entry = rows.coefficients * costs[width:].repeat(rows.lengths)
        of_slacks = np.bincount(rows.columns, by_entry, minlength=width)
        self._solver.set_objective(costs[:width] - of_slacks)
        self._focus(np.append(0 * self._centre, self.rows.bounds), zoom=mpq(1))

    def _best_vertex(self, separate: ExactSeparator) -> "_Vertex | None":
        """The float solver's vertex, once no cut is violated visibly. None if floats fail."""
        added: set[tuple[bytes, mpq]] = set()
        for _ in track(count(), "cuts", "rounds"):
            found = self._solver.solve()
            if found is None:
                return None
            cuts = separate(self._unmagnified(found.values), _VISIBLE / self._zoom)
            # A row that comes back can look violated only because the solver is lost.
            keys = _keys(cuts)
            if added.issuperset(keys):
                break
            self._add(cuts[np.array([key not in added for key in keys])])
            added.update(keys)
        try:
            return _Vertex(self._objective, self.rows, self._solver.basis())
        except _SingularError:
            return None

    def _unmagnified(self, values: Floats) -> Rationals:
        """The point that the float solver's values stand for."""
        point = self._centre.copy()
        moved = np.flatnonzero(values)
        point[moved] += rationals(values[moved].tolist()) / self._zoom
        return point

    def _magnified(self, bounds: Rationals) -> Floats:
        """The bounds as the float solver gets them."""
        scaled = (bounds * self._zoom).tolist()
        lowest = mpq(-_NO_BOUND)
        return np.array([float(max(x, lowest)) if x < _NO_BOUND else np.inf for x in scaled])


def _keys(cuts: Rows) -> list[tuple[bytes, mpq]]:
    """`[row]`: its columns and its bound, by which a cut is known again."""
    columns = np.split(cuts.columns, cuts.starts[1:])
    return [(own.tobytes(), bound) for own, bound in zip(columns, cuts.bounds, strict=False)]


class _Vertex:
    """A basis solved exactly. An *index* runs over the variables and then the rows' slacks.

    Attributes:
        basis, levels: `[index]`, whether it is basic, and its value.
        reduced_costs: `[index]`, how the objective changes as it rises.
        values, duals: the point `[variable]`, and the multipliers `[row]`.
    """

    def __init__(self, objective: Rationals, rows: Rows, basis: Mask) -> None:
        self.basis = basis
        self._width = len(objective)
        self._height = len(basis) - self._width
        # The matrix, as three arrays `[entry]`.
        self._row = rows.owners
        self._column = rows.columns
        self._value = rows.coefficients
        self._factors = _SparseLU(self._basis_matrix())
        self.levels = self._levels(rationals(rows.bounds.tolist()))
        self.reduced_costs = self._reduced_costs(objective)
        self.values = self.levels[: self._width]
        self.duals = -self.reduced_costs[self._width :]

    def is_dual_feasible(self) -> bool:
        """Whether no index would raise the objective by rising."""
        return not (self.reduced_costs > 0).any()

    def exchange(self) -> tuple[int, int] | None:
        """The pair of indices that the least-index rule swaps, or None at the optimum."""
        index = _first((self.levels < 0) | (self.reduced_costs > 0))
        if index is None:
            return None
        partner = self._entering_for(index) if self.basis[index] else self._leaving_for(index)
        if partner is None:
            raise UndecidedError("the linear program is infeasible or unbounded")
        return index, partner

    def _entering_for(self, index: int) -> int | None:
        """The first non-basic index whose rise raises this basic one."""
        if index < self._width:
            goal = np.zeros(self._width, dtype=object)
            goal[index] = 1
        else:  # a slack rises as its row's left side falls
            own = self._row == index - self._width
            goal = -sums_by(self._column[own], self._value[own], self._width)
        return _first(~self.basis & (self._reduced_costs(goal) > 0))

    def _leaving_for(self, index: int) -> int | None:
        """The first basic index that falls as this non-basic one rises."""
        own = self._column == index
        column = sums_by(self._row[own], self._value[own], self._height)
        if index >= self._width:
            column[index - self._width] = 1
        return _first(self.basis & (self._levels(column) > 0))

    def _basis_matrix(self) -> dict[int, _SparseVector]:
        """The square matrix of the tight rows and the basic variables, by rows."""
        tight = ~self.basis[self._width :]
        if tight.sum() != self.basis[: self._width].sum():
            raise _SingularError
        square: dict[int, _SparseVector] = {i: {} for i in np.flatnonzero(tight).tolist()}
        inside = tight[self._row] & self.basis[self._column] & self._value.astype(bool)
        rows = self._row[inside].tolist()
        columns = self._column[inside].tolist()
        for i, j, value in zip(rows, columns, self._value[inside], strict=True):
            square[i][j] = mpq(value)
        return square

    def _levels(self, bounds: Rationals) -> Rationals:
        """`[index]`: its value in this basis, if the rows had these bounds."""
        x = _dense(self._factors.solve(dict(enumerate(bounds))), self._width)
        used = self._product(x, self._column, self._row, len(bounds))
        return np.concatenate([x, bounds - used])

    def _reduced_costs(self, objective: Rationals) -> Rationals:
        """`[index]`: its reduced cost in this basis, for this objective."""
        y = _dense(self._factors.solve_transposed(dict(enumerate(objective))), self._height)
        priced = self._product(y, self._row, self._column, self._width)
        return np.concatenate([objective - priced, -y])

    def _product(self, vector: Rationals, along: Indices, into: Indices, length: int) -> Rationals:
        """The matrix or its transpose, times a vector that is mostly zero."""
        live = np.flatnonzero(vector.astype(bool)[along])
        return sums_by(into[live], self._value[live] * vector[along[live]], length)


def _dense(vector: _SparseVector, length: int) -> Rationals:
    dense = np.zeros(length, dtype=object)
    dense[list(vector)] = rationals(vector.values())
    return dense


def _first(mask: Mask) -> int | None:
    """The first place that is marked, if any is."""
    return int(mask.argmax()) if mask.any() else None


class _SingularError(ArithmeticError):
    """The matrix has no inverse."""


class _Elimination(NamedTuple):
    """One step of Gaussian elimination.

    Attributes:
        row, column, pivot: where the pivot is, and its value.
        rest: by column, the other entries of its row.
        multiples: by row, how many times the pivot's row was subtracted from it.
    """

    row: int
    column: int
    pivot: mpq
    rest: _SparseVector
    multiples: _SparseVector


class _SparseLU:
    """Gaussian elimination that always takes the shortest row, so that little fills in."""

    def __init__(self, matrix: Mapping[int, _SparseVector]) -> None:
        self._rows = {i: dict(row) for i, row in matrix.items()}  # those that are left
        self._users: dict[int, set[int]] = defaultdict(set)  # by column, the rows that have it
        for i, row in self._rows.items():
            for j in row:
                self._users[j].add(i)
        if len(self._users) != len(self._rows):
            raise _SingularError
        self._steps: list[_Elimination] = []
        shortest = sorted((len(row), i) for i, row in self._rows.items())
        while self._rows:
            length, i = heapq.heappop(shortest)
            if i not in self._rows or len(self._rows[i]) != length:
                continue  # the row has changed since it was queued
            step = self._eliminate(i)
            self._steps.append(step)
            for other in step.multiples:
                heapq.heappush(shortest, (len(self._rows[other]), other))

    def _eliminate(self, i: int) -> _Elimination:
        """Pivot on row i, in the column that the fewest other rows have."""
        users = self._users
        row = self._rows.pop(i)
        if not row:
            raise _SingularError
        for j in row:
            users[j].remove(i)
        column = min(row, key=lambda j: len(users[j]))
        pivot = row.pop(column)
        multiples = {}
        for other in users.pop(column):
            target = self._rows[other]
            multiple = target.pop(column) / pivot
            multiples[other] = multiple
            for j, value in row.items():
                entry = target.get(j, 0) - multiple * value
                if entry:
                    target[j] = entry
                    users[j].add(other)
                else:
                    del target[j]
                    users[j].remove(other)
        return _Elimination(i, column, pivot, row, multiples)

    def solve(self, right: _SparseVector) -> _SparseVector:
        """The x, by column, with `matrix @ x == right`."""
        right = defaultdict(mpq, right)
        for step in self._steps:
            if right[step.row]:
                for other, multiple in step.multiples.items():
                    right[other] -= multiple * right[step.row]
        x: _SparseVector = {}
        for step in reversed(self._steps):
            known = sum(value * x[j] for j, value in step.rest.items())
            x[step.column] = (right[step.row] - known) / step.pivot
        return x

    def solve_transposed(self, right: _SparseVector) -> _SparseVector:
        """The y, by row, with `y @ matrix == right`."""
        right = defaultdict(mpq, right)
        y: _SparseVector = {}
        for step in self._steps:
            y[step.row] = right[step.column] / step.pivot
            if y[step.row]:
                for j, value in step.rest.items():
                    right[j] -= y[step.row] * value
        for step in reversed(self._steps):
            y[step.row] -= sum(multiple * y[other] for other, multiple in step.multiples.items())
        return y
