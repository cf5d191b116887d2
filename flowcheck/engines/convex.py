"""Convex programs in floats, by row generation. Callers come in by convex_scaling.py.

Solve with few rows, add those that the solution violates, and solve again. Rows come from two
places. *Cuts* are too many to list, and separators find them. The program's own inequalities are
*listed*, but may still be far too many: 441 types have 194,040 incentive constraints, of which
about a thousand matter. Rows that stay slack are dropped again.

Some listed rows are in force from the start. Two rows that are nearly each other's negative enclose
a thin *slab*, so both nearly hold with equality at every feasible point. Such rows shape the
optimum, and wider ones mostly follow from them. Incentive constraints are the usual case: "s does
not envy t" and "t does not envy s" enclose a slab that is as wide as the two types are apart. So
the _thinnest_slabs slabs are those of neighbouring types, in any dimension.

`RowGeneration` is the loop. The program with only the rows in force is a *relaxation*, which HiGHS
solves if it is linear, and Clarabel otherwise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from flowcheck.engines.float_lp import Highs, SolverStatus
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.runtime.progress import track

# The name of one of Clarabel's cones, and its arguments.
Cone: TypeAlias = tuple[str, tuple[object, ...]]
# Gives rows that a point violates by more than an amount. Their right sides are near 1.
Separator: TypeAlias = Callable[[Floats, float], Rows]

FAR = 1e9  # beside so large a bound, an interior point loses sight of numbers near 1
_MANY_ROWS = 10  # for each column; with fewer, holding rows back costs more rounds than it saves
_THIN_ROWS = 1.5  # for each column; on a plane of types, about the eight neighbours of each
_PATIENCE = 3  # rounds for which a row may be slack
_TILTS = (1e-5, 1e-7)  # of the objective's scale; both are well above the solver's tolerance
_SAME_VALUE = 1e-10  # a smaller relative change in the objective is noise
_CUT = -1  # in place of an index among the program's inequalities
_CLEARLY_SLACK = 10  # times the least violation that counts
_SWING_POWER = 3  # a violation is divided by this power of its row's swing
_STEP_FRACTION = 0.99  # of the way to the cones' boundary, for Clarabel
_CAUTIOUS_STEP_FRACTION = 0.8
_TAG_RANGE = 2**40  # sums of such tags are exact in floats, and seldom equal by chance

_CLARABEL_STATUSES = {
    "Solved": SolverStatus.OPTIMAL,
    "AlmostSolved": SolverStatus.INACCURATE,
    "PrimalInfeasible": SolverStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": SolverStatus.INFEASIBLE,
    "DualInfeasible": SolverStatus.UNBOUNDED,
    "AlmostDualInfeasible": SolverStatus.UNBOUNDED,
}


@dataclass(frozen=True)
class ConvexProgram:
    """Minimise `cost @ x + x @ quadratic @ x / 2 + constant`.

    Attributes:
        equalities: rows that hold with `==`.
        inequalities: rows that hold with `<=`.
        conic: rows whose right sides less their left sides lie in the `cones`, one after another.
    """

    cost: Floats
    quadratic: sparse.csc_array
    equalities: Rows
    inequalities: Rows
    conic: Rows
    cones: Sequence[Cone]
    constant: float = 0.0

    @property
    def linear(self) -> bool:
        """Whether it is a linear program."""
        return not self.cones and not self.quadratic.nnz

    @property
    def weights(self) -> Floats:
        """`[column]`: its largest coefficient in the objective."""
        weights: Floats = np.maximum(abs(self.cost), self.quadratic.diagonal())
        return weights

    def value(self, point: Floats) -> float:
        """The objective at a point, less the constant."""
        return float((self.cost + self.quadratic @ point / 2) @ point)


@dataclass(frozen=True)
class ConvexSolution:
    """A status and, where there is an optimum, the point and a multiplier for each row."""

    status: SolverStatus
    point: Floats
    equality_duals: Floats
    inequality_duals: Floats
    conic_duals: Floats

    @classmethod
    def empty(cls, status: SolverStatus) -> Self:
        """A solution without an optimum."""
        return cls(status, np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    @property
    def found(self) -> bool:
        """Whether there is a point."""
        return self.status in (SolverStatus.OPTIMAL, SolverStatus.INACCURATE)


class RowGeneration:
    """The loop that solves a program, with its objective divided by a `scale`.

    Attributes:
        _listed: the program's inequalities, each divided by its largest coefficient, in `_sizes`.
        _permanent: `[listed row]`, whether it is always in force, as bounds and thin slabs are.
        _swing: `[listed row]`, the sum over all rounds of how far it was from holding exactly.
        _origin: `[row in force]`, its index among the listed rows, or `_CUT`.
        _idle: `[row in force]`, for how many rounds it has been slack.
        _best: the objective's value when rows were last dropped.
    """

    def __init__(
        self, program: ConvexProgram, scale: float, separators: Sequence[Separator]
    ) -> None:
        self._program = program
        self._separators = separators
        relaxation = _LinearRelaxation if program.linear else _ConicRelaxation
        self._relaxation = relaxation(program, scale)
        self._sizes = program.inequalities.sizes()
        self._listed = program.inequalities.divided(self._sizes)
        self._matrix = self._listed.matrix(len(program.cost))
        self._permanent = self._choose_permanent()
        self._swing = np.zeros(len(self._listed))
        self._origin: Indices = np.empty(0, dtype=np.intp)
        self._idle: Indices = np.empty(0, dtype=np.intp)
        self._best = -np.inf

    def optimum(self, bounded: Indices) -> ConvexSolution:
        """The optimum under all rows and cuts. `bounded` are the columns that cuts mention.

        The simplex method can wander for ever among tied corners, each just outside a new cut.
        So its cost is tilted a little at first. The point that this gives is kept if it is optimal
        for the true cost too. An interior point lies amid the ties, and needs no such help.
        """
        self._add_permanent()
        if isinstance(self._relaxation, _LinearRelaxation):
            direction = np.zeros(len(self._program.cost))
            direction[bounded] = 1 + np.random.default_rng(0).random(len(bounded))
            for size in _TILTS:
                self._relaxation.tilt(size * direction)
                tilted = self._run()
                self._relaxation.tilt(0 * direction)
                if not tilted.found:
                    return tilted
                plain = self._relaxation.solve()
                value = self._program.value(tilted.point)
                if plain.found and not _is_below(self._program.value(plain.point), value):
                    return self._with_all_duals(replace(plain, point=tilted.point))
        return self._with_all_duals(self._run())

    def _run(self) -> ConvexSolution:
        """The relaxation's solution, once there is no row left to add."""
        self._best = -np.inf
        for _ in track(count(), "solve", "rounds"):
            solution = self._relaxation.solve()
            if solution.status is SolverStatus.INFEASIBLE:
                break
            added = self._add_violated(solution.point) if solution.found else self._add_shortest()
            if not added:
                break
        return solution

    def _choose_permanent(self) -> Mask:
        """`[listed row]`: all if they are few, and otherwise bounds and the thinnest slabs."""
        columns = len(self._program.cost)
        lengths = self._listed.lengths
        few = len(self._listed) <= _MANY_ROWS * columns
        permanent: Mask = ((lengths == 1) | few) & (self._listed.bounds < FAR)
        if not few:
            longer = np.flatnonzero(lengths > 1)
            most = int(_THIN_ROWS * columns)
            thin = _thinnest_slabs(self._program.inequalities[longer], columns, most)
            permanent[longer[thin]] = True
        return permanent

    def _add_permanent(self) -> None:
        """Put the permanent rows in force. The first on each side of one column is its bound."""
        single = np.flatnonzero(self._permanent & (self._listed.lengths == 1))
        rows = self._listed[single]
        column_and_side = 2 * rows.columns + (rows.coefficients > 0)
        _, first = np.unique(column_and_side, return_index=True)
        self._relaxation.add_bounds(rows[first])
        self._origin = single[first]
        self._idle = np.zeros_like(first)
        self._add_listed(np.setdiff1d(np.flatnonzero(self._permanent), self._origin))

    def _add_violated(self, point: Floats) -> bool:
        """Add rows that the point violates, and say whether there were any."""
        excess = self._relaxation.rows.excess(point)
        # A row that is in force already must never count as violated.
        amount = max(self._relaxation.accuracy, 2 * excess.max(initial=0))
        violated = self._most_violated(point, amount)
        cuts = Rows.join(find(point, amount) for find in self._separators)
        if not len(violated) and not len(cuts):
            return False
        self._idle = np.where(excess < -_CLEARLY_SLACK * amount, self._idle + 1, 0)
        self._drop_idle(self._program.value(point))
        self._add_listed(violated)
        self._add(cuts, np.full(len(cuts), _CUT))
        return True

    def _most_violated(self, point: Floats, amount: float) -> Indices:
        """For each column, the most telling of the violated rows that hold it down.

        The largest violations are poor guides. Between far-apart types they are large, yet follow
        from those between neighbours. Such rows swing widely from round to round, and the rows
        that shape the optimum stay close to holding, so violations are weighed against the swing.
        """
        excess = self._matrix @ point - self._listed.bounds
        self._swing += np.abs(excess)
        violated = np.flatnonzero(excess > amount)
        scores = excess[violated] / self._swing[violated] ** _SWING_POWER
        ranked = violated[np.argsort(-scores)]
        chosen = _first_in_each_column(self._matrix[ranked] > 0)
        best = np.arange(len(ranked))[:1]  # even if it holds no column down
        return ranked[np.union1d(chosen, best)]

    def _add_shortest(self) -> bool:
        """Double the listed rows in force, in the hope of a bound. False if none is left."""
        absent = np.setdiff1d(np.arange(len(self._listed)), self._origin)
        lengths = self._listed.lengths[absent]
        order = np.argsort(np.where(lengths, lengths, np.inf), kind="stable")  # empty ones last
        wanted = max(len(self._origin), len(self._program.cost))
        self._add_listed(absent[order[:wanted]])
        return len(absent) > 0

    def _drop_idle(self, value: float) -> None:
        """Drop rows that stay slack, but only if the value has risen, so that nothing cycles."""
        if not _is_below(self._best, value):
            return
        self._best = value
        kept = self._idle < _PATIENCE
        listed = self._origin != _CUT
        kept[listed] |= self._permanent[self._origin[listed]]
        self._relaxation.keep(kept)
        self._origin = self._origin[kept]
        self._idle = self._idle[kept]

    def _add_listed(self, chosen: Indices) -> None:
        self._add(self._listed[chosen], chosen)

    def _add(self, rows: Rows, origin: Indices) -> None:
        """Put rows in force. `origin` has their indices among the listed rows, or `_CUT`."""
        self._relaxation.add(rows)
        self._origin = np.concatenate([self._origin, origin])
        self._idle = np.concatenate([self._idle, np.zeros_like(origin)])

    def _with_all_duals(self, solution: ConvexSolution) -> ConvexSolution:
        """The solution with a multiplier for each listed row: 0 if it is not in force."""
        if not solution.found:
            return solution
        duals = np.zeros(len(self._listed))
        listed = self._origin != _CUT
        duals[self._origin[listed]] = solution.inequality_duals[listed]
        return replace(solution, inequality_duals=duals / self._sizes)


def _is_below(first: float, second: float) -> bool:
    """Whether the first value of the objective is less than the second by more than noise."""
    return second - first > _SAME_VALUE * abs(second)


def _first_in_each_column(marks: sparse.csr_array) -> Indices:
    """The row of the first mark in each column that has one."""
    columns = marks.tocsc().sorted_indices()
    is_marked = np.diff(columns.indptr) > 0
    starts = columns.indptr[:-1][is_marked]
    rows: Indices = columns.indices[starts]
    return rows


class _LinearRelaxation:
    """A linear program with only some of its inequalities, in HiGHS. It starts with none.

    The solver sees the objective divided by the `scale`.

    Attributes:
        rows: the inequalities in force.
        accuracy: a row that is violated by less is not worth adding.
    """

    accuracy = 1e-8

    def __init__(self, program: ConvexProgram, scale: float) -> None:
        self._scale = scale
        self._equalities = len(program.equalities)
        self._cost = program.cost / scale
        self._lp = Highs(-self._cost, free=True)
        self._lp.add(program.equalities, equal=True)
        self.rows = program.inequalities[:0]
        self._bounds = self.rows  # the first rows, which HiGHS has as bounds on columns

    def tilt(self, extra: Floats) -> None:
        """Minimise the program's cost plus this, times the scale."""
        self._lp.set_objective(-self._cost - extra)

    def add(self, rows: Rows) -> None:
        self._lp.add(rows)
        self.rows = Rows.join([self.rows, rows])

    def add_bounds(self, rows: Rows) -> None:
        """Take the first rows, which stay in force. Each bounds one column, none on the same side.

        As bounds they stay out of the basis, which makes every pivot cheaper.
        """
        is_upper = rows.coefficients > 0
        ends = rows.bounds / rows.coefficients
        floors = np.full(len(self._cost), -np.inf)
        floors[rows.columns[~is_upper]] = ends[~is_upper]
        ceilings = np.full(len(self._cost), np.inf)
        ceilings[rows.columns[is_upper]] = ends[is_upper]
        self._lp.set_column_bounds(floors, ceilings)
        self.rows = rows
        self._bounds = rows

    def keep(self, kept: Mask) -> None:
        """Drop all rows in force but these."""
        dropped = np.flatnonzero(~kept[len(self._bounds) :])
        self._lp.delete(self._equalities + dropped)
        self.rows = self.rows[kept]

    def solve(self) -> ConvexSolution:
        """The optimum, with a multiplier for each row in force."""
        found = self._lp.solve()
        if found is None:
            return ConvexSolution.empty(self._lp.status)
        of_equalities, of_rows = np.split(self._scale * found.duals, [self._equalities])
        reduced_costs = self._scale * self._lp.reduced_costs()[self._bounds.columns]
        of_bounds = (reduced_costs / self._bounds.coefficients).clip(0)
        of_inequalities = np.append(of_bounds, of_rows)
        return ConvexSolution(
            SolverStatus.OPTIMAL, found.values, of_equalities, of_inequalities, np.empty(0)
        )


class _ConicRelaxation:
    """As `_LinearRelaxation`, for any convex program, in Clarabel. Each solve starts afresh."""

    accuracy = 1e-7

    def __init__(self, program: ConvexProgram, scale: float) -> None:
        self._program = program
        self._scale = scale
        self.rows = program.inequalities[:0]

    def add(self, rows: Rows) -> None:
        self.rows = Rows.join([self.rows, rows])

    add_bounds = add

    def keep(self, kept: Mask) -> None:
        self.rows = self.rows[kept]

    def solve(self) -> ConvexSolution:
        # It can stall just short of its accuracy on exponential cones. Shorter steps often help.
        answer = self._solve(_STEP_FRACTION)
        if answer.status in (SolverStatus.INACCURATE, SolverStatus.FAILED):
            again = self._solve(_CAUTIOUS_STEP_FRACTION)
            return answer if again.status is SolverStatus.FAILED else again
        return answer

    def _solve(self, step: float) -> ConvexSolution:
        """One call to Clarabel, whose steps go this part of the way to the boundary."""
        import clarabel

        program = self._program
        rows = Rows.join([program.equalities, self.rows, program.conic])
        sizes = [len(program.equalities), len(self.rows)]
        cones = [clarabel.ZeroConeT(sizes[0]), clarabel.NonnegativeConeT(sizes[1])]
        cones += [getattr(clarabel, name)(*arguments) for name, arguments in program.cones]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_step_fraction = step
        quadratic = sparse.triu(program.quadratic / self._scale, format="csc")
        cost = program.cost / self._scale
        matrix = rows.matrix(len(cost)).tocsc()
        solver = clarabel.DefaultSolver(quadratic, cost, matrix, rows.bounds, cones, settings)
        solution = solver.solve()
        status = _CLARABEL_STATUSES.get(str(solution.status), SolverStatus.FAILED)
        huge = (np.isfinite(rows.bounds) & (abs(rows.bounds) > FAR)).any()
        if huge and status in (SolverStatus.INFEASIBLE, SolverStatus.UNBOUNDED):
            status = SolverStatus.FAILED  # it takes what is far away for out of reach
        duals = np.split(self._scale * np.array(solution.z), np.cumsum(sizes))
        return ConvexSolution(status, np.array(solution.x), *duals)


def _thinnest_slabs(rows: Rows, columns: int, most: int) -> Indices:
    """The rows of the _thinnest_slabs slabs, up to so many."""
    widths = _slab_widths(rows, columns)
    chosen = np.argsort(widths, kind="stable")[:most]
    return chosen[np.isfinite(widths[chosen])]


def _slab_widths(rows: Rows, columns: int) -> Floats:
    """`[row]`: the size of its sum with its opposite, or infinity if it has none."""
    opposite = _opposites(rows, columns)
    first = np.flatnonzero(opposite > np.arange(len(rows)))  # [pair]
    second = opposite[first]
    matrix = rows.matrix(columns)
    left_sides = matrix[first] + matrix[second]
    right_sides = rows.bounds[first] + rows.bounds[second]
    norms = np.sqrt(left_sides.multiply(left_sides).sum(axis=1) + right_sides**2)
    widths = np.full(len(rows), np.inf)
    widths[first] = norms
    widths[second] = norms
    return widths


def _opposites(rows: Rows, columns: int) -> Indices:
    """`[row]`: another row with the opposite signs on the same *steady* columns, or -1.

    A column is steady if it has the same magnitude in all the rows, as a payment or a utility does.
    Rows are matched by a random signed sum over those columns, which opposites have negated.
    """
    magnitudes = abs(rows.coefficients)
    least = np.full(columns, np.inf)
    np.minimum.at(least, rows.columns, magnitudes)
    most = np.zeros(columns)
    np.maximum.at(most, rows.columns, magnitudes)
    tags = np.random.default_rng(0).integers(_TAG_RANGE, size=columns) * (least == most)
    keys = np.bincount(rows.owners, np.sign(rows.coefficients) * tags[rows.columns], len(rows))

    # Where rows share a key, the first of one sign goes with the first of the other, and so on.
    rising = np.argsort(keys, kind="stable")
    falling = np.argsort(-keys, kind="stable")
    ours = keys[rising]
    theirs = -keys[falling]
    among_equals = np.arange(len(rows)) - ours.searchsorted(ours)
    places = (theirs.searchsorted(ours) + among_equals).clip(max=len(rows) - 1)
    is_matched = (theirs[places] == ours) & (ours != 0)
    opposite = np.empty(len(rows), dtype=np.intp)
    opposite[rising] = np.where(is_matched, falling[places], -1)
    return opposite
