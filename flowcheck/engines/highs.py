"""HiGHS's simplex method and its interior point, in floats.

Its status is advice: it drops small coefficients, and so calls `1e-13 x >= 1` infeasible.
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

_OPTIONS = {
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


class Status(Enum):
    """A float solver's word. Where it sees no bound, the program may yet be infeasible."""

    OPTIMAL = auto()
    INACCURATE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
}


@dataclass(frozen=True)
class Estimate:
    """What a float solver takes for the optimum: the variables, and each row's multiplier."""

    values: Floats
    duals: Floats


class Highs:
    """Maximise `objective @ x` under rows that come and go, over `x >= 0` unless `x` is `free`.

    Each solve goes on from the last basis.

    Attributes:
        status: that of the last solve.

    >>> lp = Highs(np.array([1.0, 2.0]))
    >>> lp.add(Rows.from_dense(np.array([[1.0, 1.0]]), np.array([3.0])))
    >>> lp.solve()
    Estimate(values=array([0., 3.]), duals=array([2.]))
    """

    def __init__(self, objective: Floats, free: bool = False) -> None:
        import highspy

        self._lp, self.status = highspy.Highs(), Status.FAILED
        for name, value in _OPTIONS.items():
            self._lp.setOptionValue(name, value)
        width = len(objective)
        self._lp.addVars(width, np.full(width, -np.inf if free else 0), np.full(width, np.inf))
        self.aim(objective)

    def aim(self, objective: Floats) -> None:
        """Maximise this from now on."""
        self._lp.changeColsCost(len(objective), np.arange(len(objective)), -objective)

    def add(self, rows: Rows, equal: bool = False) -> None:
        """Append rows in floats, as inequalities or as equations."""
        floors = rows.bounds if equal else np.full(len(rows), -np.inf)
        entries = len(rows.columns), rows.starts, rows.columns, rows.coefficients
        # HiGHS tells of an error only by this value, and goes on without the rows.
        if self._lp.addRows(len(rows), floors, rows.bounds, *entries).name == "kError":
            raise UndecidedError("a row of the linear program has numbers that HiGHS cannot take")

    def confine(self, floors: Floats, ceilings: Floats) -> None:
        """Replace every variable's bounds."""
        self._lp.changeColsBounds(len(floors), np.arange(len(floors)), floors, ceilings)

    def delete(self, rows: Indices) -> None:
        """Remove the rows at these rising places."""
        self._lp.deleteRows(len(rows), rows)

    def move(self, floors: Floats, bounds: Floats) -> None:
        """Replace every variable's lower bound and every row's upper bound."""
        self.confine(floors, np.full(len(floors), np.inf))
        rows = len(bounds)
        self._lp.changeRowsBounds(rows, np.arange(rows), np.full(rows, -np.inf), bounds)

    def solve(self) -> Estimate | None:
        """The optimum, or None if none was found."""
        # On degenerate programs HiGHS can stall for ever.
        size = self._lp.getNumCol() + self._lp.getNumRow()
        self._lp.setOptionValue("simplex_iteration_limit", 1000 + 20 * size)
        for _ in range(2):  # a basis that has gone bad is thrown away once
            self._lp.run()
            self.status = _STATUSES.get(self._lp.getModelStatus().name, Status.FAILED)
            if self._has_answer():
                solution = self._lp.getSolution()
                return Estimate(np.array(solution.col_value), -np.array(solution.row_dual))
            self._lp.clearSolver()
        return None

    def _has_answer(self) -> bool:
        return self.status is Status.OPTIMAL

    def gains(self) -> Floats:
        """`[variable]`: how the last optimum would change with the bound that holds it."""
        return -np.array(self._lp.getSolution().col_dual)

    def basis(self) -> Mask:
        """Which of the variables, and then of the rows' slacks, are basic."""
        from highspy import HighsBasisStatus

        basis, basic = self._lp.getBasis(), HighsBasisStatus.kBasic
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


def by_interior_point(objective: Floats, rows: Rows, gap: float | None = None) -> Estimate:
    """Maximise once over `x >= 0`, by the method that suits large sparse programs.

    With a relative `gap` it stops that near the optimum, inside the feasible set. Without one it
    crosses over to a vertex.
    """
    job = partial(_by_interior_point, objective, rows, gap)
    return interruptible(job) if len(rows.columns) > _LONG_SOLVE else job()


def _by_interior_point(objective: Floats, rows: Rows, gap: float | None) -> Estimate:
    program = Highs(objective)
    program.add(rows)
    options: dict[str, str | float] = {"solver": "ipm", "presolve": "on"}
    if gap is not None:
        options |= {"ipm_optimality_tolerance": gap, "run_crossover": "off"}
    for name, value in options.items():
        program._lp.setOptionValue(name, value)
    if progress_shown():
        done = iter(track(count(), "interior point", "iterations"))
        latest = 0

        def catch_up(event: Any) -> None:
            nonlocal latest
            while latest < event.data_out.ipm_iteration_count:
                latest = next(done)

        program._lp.cbIpmInterrupt.subscribe(catch_up)
    program._lp.run()
    solution = program._lp.getSolution()
    estimate = Estimate(np.array(solution.col_value), -np.array(solution.row_dual))
    is_finite = np.isfinite(estimate.values).all() and np.isfinite(estimate.duals).all()
    if not (solution.value_valid and solution.dual_valid and is_finite):
        raise UndecidedError("HiGHS's interior point found no optimum")
    return estimate
