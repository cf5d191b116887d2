"""OR-Tools' GLOP, in floats: a simplex method that shares no code with HiGHS.

Its status is advice: it calls programs optimal that are infeasible by 1e-6.
"""

from typing import Any

import numpy as np

from flowcheck.engines.highs import Estimate
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Mask

_OPTIONS = "use_preprocessing: false use_scaling: false use_dual_simplex: true"


class Glop:
    """What exact programs use of `Highs`, by the one interface to GLOP that keeps its basis."""

    def __init__(self, objective: Floats) -> None:
        from ortools.linear_solver import pywraplp

        self._lp = lp = pywraplp.Solver.CreateSolver("GLOP")
        self._variables = [lp.NumVar(0, np.inf, "") for _ in objective]
        self._rows: list[Any] = []
        self.aim(objective)

    def aim(self, objective: Floats) -> None:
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

    def move(self, floors: Floats, bounds: Floats) -> None:
        for variable, floor in zip(self._variables, floors, strict=True):
            variable.SetLb(floor)
        for row, bound in zip(self._rows, bounds, strict=True):
            row.SetUb(bound)

    def solve(self) -> Estimate | None:
        most = 1000 + 100 * (len(self._variables) + len(self._rows))  # so that it cannot stall
        self._lp.SetSolverSpecificParametersAsString(f"{_OPTIONS} max_number_of_iterations: {most}")
        if self._lp.Solve() != self._lp.OPTIMAL:
            return None
        values = [variable.solution_value() for variable in self._variables]
        return Estimate(np.array(values), np.array([row.dual_value() for row in self._rows]))

    def basis(self) -> Mask:
        return np.array([x.basis_status() == self._lp.BASIC for x in self._variables + self._rows])
