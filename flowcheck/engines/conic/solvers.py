"""Solvers for a program with only some of its inequalities, which come and go between solves."""

from typing import Protocol

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Answer, Program, Rows, Status
from flowcheck.engines.lp.backends import new_highs
from flowcheck.model.arrays import Floats, Mask


class Solver(Protocol):
    """It starts with the program's equalities and cones, and no inequality.

    Attributes:
        rows: the inequalities in force.
        accuracy: a row that is violated by less is not worth adding.
    """

    rows: Rows
    accuracy: float

    def add(self, rows: Rows) -> None: ...

    def keep(self, kept: Mask) -> None: ...

    def solve(self) -> Answer: ...


class Simplex:
    """HiGHS, for linear programs. Each solve goes on from the last basis by the dual simplex."""

    accuracy = 1e-8

    def __init__(self, program: Program) -> None:
        self._lp = lp = new_highs()
        count = len(program.cost)
        self._scale = program.scale
        lp.addVars(count, np.full(count, -np.inf), np.full(count, np.inf))
        self._cost = program.cost / self._scale
        self.tilt(np.zeros(count))
        self._equalities = len(program.equalities)
        self._load(program.equalities, equal=True)
        self.rows = program.inequalities[:0]

    def tilt(self, extra: Floats) -> None:
        """Minimise the program's cost plus this, in units of its largest coefficient."""
        self._lp.changeColsCost(len(extra), np.arange(len(extra)), self._cost + extra)

    def add(self, rows: Rows) -> None:
        self._load(rows, equal=False)
        self.rows = Rows.join([self.rows, rows])

    def keep(self, kept: Mask) -> None:
        dropped = self._equalities + np.flatnonzero(~kept)
        self._lp.deleteRows(len(dropped), dropped)
        self.rows = self.rows[kept]

    def solve(self) -> Answer:
        # On degenerate programs HiGHS can stall for ever.
        size = self._lp.getNumCol() + self._lp.getNumRow()
        self._lp.setOptionValue("simplex_iteration_limit", 1000 + 20 * size)
        if (status := self._run()) is not Status.OPTIMAL:  # the basis may have gone bad
            self._lp.clearSolver()
            status = self._run()
        if status is not Status.OPTIMAL:
            return Answer.empty(status)
        solution = self._lp.getSolution()
        prices = np.split(-self._scale * np.array(solution.row_dual), [self._equalities])
        return Answer(status, np.array(solution.col_value), prices[0], prices[1], np.empty(0))

    def _run(self) -> Status:
        self._lp.run()
        statuses = {
            "kOptimal": Status.OPTIMAL,
            "kInfeasible": Status.INFEASIBLE,
            "kUnbounded": Status.UNBOUNDED,
            "kUnboundedOrInfeasible": Status.UNBOUNDED,
        }
        return statuses.get(self._lp.getModelStatus().name, Status.FAILED)

    def _load(self, rows: Rows, equal: bool) -> None:
        floors, matrix = rows.bounds if equal else np.full(len(rows), -np.inf), rows.matrix
        self._lp.addRows(
            len(rows), floors, rows.bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )


class InteriorPoint:
    """Clarabel, for every other convex program. Each solve starts afresh."""

    accuracy = 1e-7

    def __init__(self, program: Program) -> None:
        self._program = program
        self.rows = program.inequalities[:0]

    def add(self, rows: Rows) -> None:
        self.rows = Rows.join([self.rows, rows])

    def keep(self, kept: Mask) -> None:
        self.rows = self.rows[kept]

    def solve(self) -> Answer:
        import clarabel

        program = self._program
        rows = Rows.join([program.equalities, self.rows, program.conic])
        sizes = [len(program.equalities), len(self.rows)]
        cones = [clarabel.ZeroConeT(sizes[0]), clarabel.NonnegativeConeT(sizes[1])]
        cones += [getattr(clarabel, name)(*arguments) for name, arguments in program.cones]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        scale = program.scale
        upper = sparse.triu(program.quadratic / scale, format="csc")
        solution = clarabel.DefaultSolver(
            upper, program.cost / scale, rows.matrix.tocsc(), rows.bounds, cones, settings
        ).solve()
        statuses = {
            "Solved": Status.OPTIMAL,
            "AlmostSolved": Status.INACCURATE,
            "PrimalInfeasible": Status.INFEASIBLE,
            "AlmostPrimalInfeasible": Status.INFEASIBLE,
            "DualInfeasible": Status.UNBOUNDED,
            "AlmostDualInfeasible": Status.UNBOUNDED,
        }
        status = statuses.get(str(solution.status), Status.FAILED)
        prices = np.split(scale * np.array(solution.z), np.cumsum(sizes))
        return Answer(status, np.array(solution.x), *prices)
