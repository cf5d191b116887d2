"""Solvers for a program with only some of its inequalities, which come and go between solves."""

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Answer, Program
from flowcheck.engines.conic.scaling import FAR
from flowcheck.engines.highs import Highs, Status
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Mask

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}


class Simplex:
    """HiGHS, for linear programs. It starts with the program's equalities alone.

    The solver sees the objective divided by the `scale`.

    Attributes:
        rows: the inequalities in force.
        accuracy: a row that is violated by less is not worth adding.
    """

    accuracy = 1e-8

    def __init__(self, program: Program, scale: float) -> None:
        self._scale, self._equalities = scale, len(program.equalities)
        self._cost = program.cost / self._scale
        self._lp = Highs(-self._cost, free=True)
        self._lp.add(program.equalities, equal=True)
        self.rows = self._limits = program.inequalities[:0]

    def tilt(self, extra: Floats) -> None:
        """Minimise the program's cost plus this, times the scale."""
        self._lp.aim(-self._cost - extra)

    def add(self, rows: Rows) -> None:
        self._lp.add(rows)
        self.rows = Rows.join([self.rows, rows])

    def confine(self, limits: Rows) -> None:
        """Take the first rows, which stay in force. Each bounds one column, none on the same side.

        As bounds they stay out of the basis, which makes every pivot cheaper.
        """
        floors, ceilings = np.outer([-np.inf, np.inf], np.ones(len(self._cost)))
        upper, ends = limits.coefficients > 0, limits.bounds / limits.coefficients
        floors[limits.columns[~upper]], ceilings[limits.columns[upper]] = ends[~upper], ends[upper]
        self._lp.confine(floors, ceilings)
        self.rows = self._limits = limits

    def keep(self, kept: Mask) -> None:
        self._lp.delete(self._equalities + np.flatnonzero(~kept[len(self._limits) :]))
        self.rows = self.rows[kept]

    def solve(self) -> Answer:
        if (found := self._lp.solve()) is None:
            return Answer.empty(self._lp.status)
        equal, unequal = np.split(self._scale * found.duals, [self._equalities])
        of_limits = self._scale * self._lp.gains()[self._limits.columns] / self._limits.coefficients
        unequal = np.append(of_limits.clip(0), unequal)
        return Answer(Status.OPTIMAL, found.values, equal, unequal, np.empty(0))


class Clarabel:
    """The same for every other convex program. Each solve starts afresh."""

    accuracy = 1e-7

    def __init__(self, program: Program, scale: float) -> None:
        self._program, self._scale = program, scale
        self.rows = program.inequalities[:0]

    def add(self, rows: Rows) -> None:
        self.rows = Rows.join([self.rows, rows])

    confine = add

    def keep(self, kept: Mask) -> None:
        self.rows = self.rows[kept]

    def solve(self) -> Answer:
        # It can stall just short of its accuracy on exponential cones. Shorter steps often help.
        answer = self._solve(step=0.99)
        if answer.status in (Status.INACCURATE, Status.FAILED):
            again = self._solve(step=0.8)
            return answer if again.status is Status.FAILED else again
        return answer

    def _solve(self, step: float) -> Answer:
        import clarabel

        program = self._program
        rows = Rows.join([program.equalities, self.rows, program.conic])
        sizes = [len(program.equalities), len(self.rows)]
        cones = [clarabel.ZeroConeT(sizes[0]), clarabel.NonnegativeConeT(sizes[1])]
        cones += [getattr(clarabel, name)(*arguments) for name, arguments in program.cones]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_step_fraction = False, step
        scale = self._scale
        upper = sparse.triu(program.quadratic / scale, format="csc")
        matrix = rows.matrix(len(program.cost)).tocsc()
        data = upper, program.cost / scale, matrix, rows.bounds, cones
        solution = clarabel.DefaultSolver(*data, settings).solve()
        status = _STATUSES.get(str(solution.status), Status.FAILED)
        huge = (np.isfinite(rows.bounds) & (abs(rows.bounds) > FAR)).any()
        if huge and status in (Status.INFEASIBLE, Status.UNBOUNDED):
            status = Status.FAILED  # it takes what is far away for out of reach
        duals = np.split(scale * np.array(solution.z), np.cumsum(sizes))
        return Answer(status, np.array(solution.x), *duals)
