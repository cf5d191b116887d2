"""Float solvers for: maximise `objective @ x`, with `x >= floors` and `rows @ x <= bounds`.

Both keep their basis when rows are added or bounds move, and go on from it by the dual simplex.
Their status is advice: GLOP calls programs optimal that are infeasible by 1e-6, and HiGHS drops
small coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from flowcheck.model.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Estimate:
    """What a float solver takes for the optimum."""

    values: Floats
    duals: Floats


class Backend(Protocol):
    """A float solver."""

    def __init__(self, objective: Floats) -> None: ...

    def add_rows(self, rows: Sequence[tuple[Indices, Floats]], bounds: Floats) -> None:
        """Append rows, each as its columns and their coefficients."""

    def move(self, floors: Floats, bounds: Floats) -> None:
        """Replace every variable's lower bound and every row's upper bound."""

    def solve(self) -> Estimate | None:
        """The optimum, or None if the solver found none."""

    def basis(self) -> Mask:
        """Which of the variables, and then of the rows' slacks, are basic."""


def new_highs() -> Any:
    """An empty HiGHS, set up to go on from its last basis as rows are added."""
    import highspy

    lp = highspy.Highs()
    options = {
        "output_flag": False,
        # The number of threads is left alone: it is shared with any other use of HiGHS in the
        # process, and a solve fails if it differs.
        "parallel": "off",
        "presolve": "off",
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
        "simplex_dual_edge_weight_strategy": 1,  # Devex needs no set-up when rows are added
    }
    for name, value in options.items():
        lp.setOptionValue(name, value)
    return lp


class Highs:
    """HiGHS, which loads rows in bulk and is the faster on cutting planes."""

    def __init__(self, objective: Floats) -> None:
        import highspy

        self._status, self._basic = highspy.HighsModelStatus, highspy.HighsBasisStatus.kBasic
        self._lp = lp = new_highs()
        count = len(objective)
        lp.addVars(count, np.zeros(count), np.full(count, np.inf))
        lp.changeColsCost(count, np.arange(count), -objective)

    def add_rows(self, rows: Sequence[tuple[Indices, Floats]], bounds: Floats) -> None:
        columns, values = (np.concatenate(part) for part in zip(*rows, strict=True))
        starts = np.cumsum([0, *(len(row[0]) for row in rows[:-1])])
        floors = np.full(len(rows), -np.inf)
        self._lp.addRows(len(rows), floors, bounds, len(values), starts, columns, values)

    def move(self, floors: Floats, bounds: Floats) -> None:
        columns, rows = len(floors), len(bounds)
        self._lp.changeColsBounds(columns, np.arange(columns), floors, np.full(columns, np.inf))
        self._lp.changeRowsBounds(rows, np.arange(rows), np.full(rows, -np.inf), bounds)

    def solve(self) -> Estimate | None:
        # On degenerate programs HiGHS can stall for ever.
        size = self._lp.getNumCol() + self._lp.getNumRow()
        self._lp.setOptionValue("simplex_iteration_limit", 1000 + 20 * size)
        for _ in range(2):  # a basis that has gone bad is thrown away once
            self._lp.run()
            if self._lp.getModelStatus() == self._status.kOptimal:
                solution = self._lp.getSolution()
                return Estimate(np.array(solution.col_value), -np.array(solution.row_dual))
            self._lp.clearSolver()
        return None

    def basis(self) -> Mask:
        basis = self._lp.getBasis()
        return np.array([status == self._basic for status in basis.col_status + basis.row_status])


class Glop:
    """OR-Tools' GLOP, through the one interface to it that re-solves from the last basis."""

    def __init__(self, objective: Floats) -> None:
        from ortools.linear_solver import pywraplp

        self._lp = lp = pywraplp.Solver.CreateSolver("GLOP")
        lp.SetSolverSpecificParametersAsString(
            "use_preprocessing: false use_scaling: false use_dual_simplex: true"
        )
        self._variables = [lp.NumVar(0, np.inf, "") for _ in objective]
        self._rows: list[Any] = []
        goal = lp.Objective()
        goal.SetMaximization()
        for column in np.flatnonzero(objective):
            goal.SetCoefficient(self._variables[column], objective[column])

    def add_rows(self, rows: Sequence[tuple[Indices, Floats]], bounds: Floats) -> None:
        for (columns, values), bound in zip(rows, bounds, strict=True):
            self._rows.append(row := self._lp.Constraint(-np.inf, bound))
            for column, value in zip(columns.tolist(), values.tolist(), strict=True):
                row.SetCoefficient(self._variables[column], value)

    def move(self, floors: Floats, bounds: Floats) -> None:
        for variable, floor in zip(self._variables, floors, strict=True):
            variable.SetLb(floor)
        for row, bound in zip(self._rows, bounds, strict=True):
            row.SetUb(bound)

    def solve(self) -> Estimate | None:
        if self._lp.Solve() != self._lp.OPTIMAL:
            return None
        values = [variable.solution_value() for variable in self._variables]
        return Estimate(np.array(values), np.array([row.dual_value() for row in self._rows]))

    def basis(self) -> Mask:
        return np.array([x.basis_status() == self._lp.BASIC for x in self._variables + self._rows])
