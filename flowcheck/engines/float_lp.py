"""Linear programs in floats. This is the one module that calls HiGHS and GLOP.

`Highs` and `Glop` are simplex methods that keep their basis while rows and bounds change, and
`by_interior_point` solves a large program once.

A solver's status is only advice. HiGHS drops small coefficients, and so calls `1e-13 x >= 1`
infeasible, and GLOP calls programs optimal that are infeasible by 1e-6. exact_lp.py gives proofs.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.model.errors import UndecidedError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import progress_shown, track

TOLERANCE = 1e-9  # absolute, on rows and on reduced costs
_PRIMAL_SIMPLEX = 4  # the value of the option
_LONG_SOLVE = 50_000  # entries; Ctrl-C does not reach into a solver, so these run in a child
# On degenerate programs a simplex method can stall for ever. So it gets this many iterations, and
# more for each variable and each row.
_BASE_ITERATIONS = 1000
_HIGHS_ITERATIONS_EACH = 20
_GLOP_ITERATIONS_EACH = 100

_GLOP_OPTIONS = "use_preprocessing: false use_scaling: false use_dual_simplex: true"
_HIGHS_OPTIONS = {
    "output_flag": False,
    # The number of threads is left alone: it is shared with any other use of HiGHS in the process,
    # and a solve fails if it differs.
    "parallel": "off",
    "presolve": "off",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "infinite_bound": np.inf,  # by default 1e20 is no bound
    "infinite_cost": np.inf,
    "simplex_dual_edge_weight_strategy": 1,  # Devex needs no set-up when rows are added
}


class SolverStatus(Enum):
    """How a float solver says that it ended. An unbounded program may yet be infeasible."""

    OPTIMAL = auto()
    INACCURATE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


_HIGHS_STATUSES = {
    "kOptimal": SolverStatus.OPTIMAL,
    "kInfeasible": SolverStatus.INFEASIBLE,
    "kUnbounded": SolverStatus.UNBOUNDED,
    "kUnboundedOrInfeasible": SolverStatus.UNBOUNDED,
}


@dataclass(frozen=True)
class FloatSolution:
    """What a float solver takes for the optimum: the variables, and each row's multiplier."""

    values: Floats
    duals: Floats


class Highs:
    """Maximise `objective @ x` under rows that come and go, over `x >= 0` unless `x` is `free`.

    Each solve goes on from the last basis.

    Attributes:
        status: how the last solve ended.

    >>> lp = Highs(np.array([1.0, 2.0]))
    >>> lp.add(Rows.from_dense(np.array([[1.0, 1.0]]), np.array([3.0])))
    >>> lp.solve()
    FloatSolution(values=array([0., 3.]), duals=array([2.]))
    """

    def __init__(self, objective: Floats, free: bool = False) -> None:
        import highspy

        self._lp = highspy.Highs()
        self.status = SolverStatus.FAILED
        for name, value in _HIGHS_OPTIONS.items():
            self._lp.setOptionValue(name, value)
        width = len(objective)
        floors = np.full(width, -np.inf if free else 0)
        self._lp.addVars(width, floors, np.full(width, np.inf))
        self.set_objective(objective)

    def set_objective(self, objective: Floats) -> None:
        """Maximise this from now on."""
        self._lp.changeColsCost(len(objective), np.arange(len(objective)), -objective)

    def add(self, rows: Rows, equal: bool = False) -> None:
        """Append rows in floats, as inequalities or as equations."""
        floors = rows.bounds if equal else np.full(len(rows), -np.inf)
        status = self._lp.addRows(
            len(rows),
            floors,
            rows.bounds,
            len(rows.columns),
            rows.starts,
            rows.columns,
            rows.coefficients,
        )
        # HiGHS tells of an error only by this value, and goes on without the rows.
        if status.name == "kError":
            raise UndecidedError("a row of the linear program has numbers that HiGHS cannot take")

    def set_column_bounds(self, floors: Floats, ceilings: Floats) -> None:
        """Replace every variable's bounds."""
        self._lp.changeColsBounds(len(floors), np.arange(len(floors)), floors, ceilings)

    def delete(self, rows: Indices) -> None:
        """Remove the rows at these rising places."""
        self._lp.deleteRows(len(rows), rows)

    def set_bounds(self, floors: Floats, bounds: Floats) -> None:
        """Replace every variable's lower bound and every row's upper bound."""
        self.set_column_bounds(floors, np.full(len(floors), np.inf))
        rows = len(bounds)
        self._lp.changeRowsBounds(rows, np.arange(rows), np.full(rows, -np.inf), bounds)

    def solve(self) -> FloatSolution | None:
        """The optimum, or None if none was found."""
        size = self._lp.getNumCol() + self._lp.getNumRow()
        limit = _BASE_ITERATIONS + _HIGHS_ITERATIONS_EACH * size
        self._lp.setOptionValue("simplex_iteration_limit", limit)
        for _ in range(2):  # a basis that has gone bad is thrown away once
            self._lp.run()
            self.status = _HIGHS_STATUSES.get(self._lp.getModelStatus().name, SolverStatus.FAILED)
            if self._has_answer():
                return _from_highs(self._lp.getSolution())
            self._lp.clearSolver()
        return None

    def _has_answer(self) -> bool:
        """Whether the last solve left a solution that is worth returning."""
        return self.status is SolverStatus.OPTIMAL

    def reduced_costs(self) -> Floats:
        """`[variable]`: how the last optimum would change with the bound that holds it."""
        return -np.array(self._lp.getSolution().col_dual)

    def basis(self) -> Mask:
        """Which of the variables, and then of the rows' slacks, are basic."""
        from highspy import HighsBasisStatus

        basis = self._lp.getBasis()
        basic = HighsBasisStatus.kBasic
        return np.array([status == basic for status in basis.col_status + basis.row_status])


class PrimalHighs(Highs):
    """The primal simplex method, for a caller that checks the basis in exact arithmetic.

    It also gives an answer that misses the tolerances, since the basis may be right all the same.
    """

    def __init__(self, objective: Floats) -> None:
        super().__init__(objective)
        self._lp.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)

    def _has_answer(self) -> bool:
        is_near = self._lp.getModelStatus().name == "kUnknown" and self._lp.getBasis().valid
        return is_near or super()._has_answer()


def by_interior_point(objective: Floats, rows: Rows, gap: float | None = None) -> FloatSolution:
    """Maximise once over `x >= 0`, by the method that suits large sparse programs.

    With a relative `gap` it stops that near the optimum, inside the feasible set. Without one it
    crosses over to a vertex.
    """
    job = partial(_by_interior_point, objective, rows, gap)
    return interruptible(job) if len(rows.columns) > _LONG_SOLVE else job()


def _by_interior_point(objective: Floats, rows: Rows, gap: float | None) -> FloatSolution:
    program = Highs(objective)
    program.add(rows)
    options: dict[str, str | float] = {"solver": "ipm", "presolve": "on"}
    if gap is not None:
        options |= {"ipm_optimality_tolerance": gap, "run_crossover": "off"}
    for name, value in options.items():
        program._lp.setOptionValue(name, value)
    if progress_shown():
        _show_iterations(program._lp)
    program._lp.run()
    solution = program._lp.getSolution()
    found = _from_highs(solution)
    is_finite = np.isfinite(found.values).all() and np.isfinite(found.duals).all()
    if not (solution.value_valid and solution.dual_valid and is_finite):
        raise UndecidedError("HiGHS's interior point found no optimum")
    return found


def _show_iterations(highs: Any) -> None:
    """Have HiGHS's interior point drive a progress bar."""
    done = iter(track(count(), "interior point", "iterations"))
    latest = 0

    def catch_up(event: Any) -> None:
        nonlocal latest
        while latest < event.data_out.ipm_iteration_count:
            latest = next(done)

    highs.cbIpmInterrupt.subscribe(catch_up)


def _from_highs(solution: Any) -> FloatSolution:
    """HiGHS's solution, with the multipliers negated since it minimises."""
    return FloatSolution(np.array(solution.col_value), -np.array(solution.row_dual))


class Glop:
    """OR-Tools' GLOP, a simplex method that shares no code with HiGHS.

    It has those methods of `Highs` that exact programs use. `pywraplp` keeps the basis for it.
    """

    def __init__(self, objective: Floats) -> None:
        from ortools.linear_solver import pywraplp

        self._lp = pywraplp.Solver.CreateSolver("GLOP")
        self._variables = [self._lp.NumVar(0, np.inf, "") for _ in objective]
        self._rows: list[Any] = []
        self.set_objective(objective)

    def set_objective(self, objective: Floats) -> None:
        goal = self._lp.Objective()
        goal.Clear()
        goal.SetMaximization()
        for column in np.flatnonzero(objective):
            goal.SetCoefficient(self._variables[column], objective[column])

    def add(self, rows: Rows) -> None:
        added = [self._lp.Constraint(-np.inf, bound) for bound in rows.bounds]
        entries = rows.owners.tolist(), rows.columns.tolist(), rows.coefficients.tolist()
        for row, column, value in zip(*entries, strict=True):
            added[row].SetCoefficient(self._variables[column], value)
        self._rows += added

    def set_bounds(self, floors: Floats, bounds: Floats) -> None:
        for variable, floor in zip(self._variables, floors, strict=True):
            variable.SetLb(floor)
        for row, bound in zip(self._rows, bounds, strict=True):
            row.SetUb(bound)

    def solve(self) -> FloatSolution | None:
        limit = _BASE_ITERATIONS + _GLOP_ITERATIONS_EACH * (len(self._variables) + len(self._rows))
        options = f"{_GLOP_OPTIONS} max_number_of_iterations: {limit}"
        self._lp.SetSolverSpecificParametersAsString(options)
        if self._lp.Solve() != self._lp.OPTIMAL:
            return None
        values = [variable.solution_value() for variable in self._variables]
        duals = [row.dual_value() for row in self._rows]
        return FloatSolution(np.array(values), np.array(duals))

    def basis(self) -> Mask:
        return np.array([x.basis_status() == self._lp.BASIC for x in self._variables + self._rows])
