"""A cvxpy problem as matrices, compiled once, and the way back to its variables."""

import math
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from flowcheck.engines.convex import Cone, ConvexProgram, ConvexSolution
from flowcheck.engines.float_lp import SolverStatus
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Indices
from flowcheck.model.errors import InputError

_AGREED = 1e-7  # the relative difference within which two values of the objective are the same
_BULKY = 2_000  # rows in the mean constraint; from here on, cvxpy compiles faster with scipy

# cvxpy maps an answer back if it looks like Clarabel's.
_CLARABEL_STATUS = {
    SolverStatus.OPTIMAL: "Solved",
    SolverStatus.INACCURATE: "AlmostSolved",
    SolverStatus.INFEASIBLE: "PrimalInfeasible",
    SolverStatus.UNBOUNDED: "DualInfeasible",
}


class Compiled:
    """The user's problem with more constraints, in Clarabel's form, which holds any convex one."""

    def __init__(self, problem: cp.Problem, constraints: list[cp.Constraint]) -> None:
        self._problem = problem
        self._whole = cp.Problem(problem.objective, [*problem.constraints, *constraints])
        sizes = [x.size for x in self._whole.constraints]
        backend = cp.SCIPY_CANON_BACKEND if sum(sizes) > _BULKY * len(sizes) else None
        try:
            compiled = self._whole.get_problem_data(
                cp.CLARABEL, ignore_dpp=True, canon_backend=backend, solver_opts={}
            )
        except (cp.SolverError, ValueError) as error:
            raise InputError(f"cvxpy cannot compile the problem: {error}") from None
        data, self._chain, self._inverse = compiled
        # Some constraints, such as FiniteSet, get their booleans only as they are compiled.
        if data["param_prob"].is_mixed_integer():
            raise InputError(
                "the problem is not convex: a constraint such as FiniteSet needs integer variables"
            )
        self._first_columns: dict[int, int] = data["param_prob"].var_id_to_col
        self.program = _program(data, float(self._inverse[-1][cp.settings.OFFSET]))

    def columns(self, variable: cp.Variable) -> Indices:
        """Where each entry of a variable without attributes is in a point."""
        first = self._first_columns[variable.id]
        return np.arange(first, first + variable.size).reshape(variable.shape, order="F")

    def fill_in(self, answer: ConvexSolution) -> None:
        """Give the user's problem its status and value, and its variables and duals theirs."""
        duals = [answer.equality_duals, answer.inequality_duals, answer.conic_duals]
        solution = SimpleNamespace(
            status=_CLARABEL_STATUS[answer.status],
            x=answer.point,
            z=np.concatenate(duals) if answer.found else None,
            obj_val=self.program.value(answer.point) if answer.found else None,
            solve_time=None,
            iterations=None,
        )
        inverted = self._chain.invert(solution, self._inverse)
        with np.errstate(all="ignore"):
            self._whole.unpack(inverted)  # for the groups that the user's problem does not mention
            self._problem.unpack(inverted)
        # cvxpy works the value out afresh, at a point that may be a hair outside the domain of a
        # root, or on the wrong side of a huge penalty. Then the solver's own value is right.
        if answer.found and not math.isclose(
            self._problem.value, inverted.opt_val, rel_tol=_AGREED
        ):
            self._problem._value = inverted.opt_val


def _program(data: dict[str, Any], constant: float) -> ConvexProgram:
    """The engine's program, from cvxpy's data: equalities, then inequalities, then cones."""
    matrix = sparse.csr_array(data["A"])
    cost = data["c"]
    sizes = data["dims"]
    matrix.eliminate_zeros()
    if not np.isfinite(np.concatenate([matrix.data, cost])).all() or np.isnan(data["b"]).any():
        raise InputError("the problem has a coefficient that is infinite or not a number")
    cones: list[Cone] = [
        *(("SecondOrderConeT", (size,)) for size in sizes.soc),
        *(("PSDTriangleConeT", (size,)) for size in sizes.psd),
        *(("ExponentialConeT", ()) for _ in range(sizes.exp)),
        *(("PowerConeT", (power,)) for power in sizes.p3d),
        *(("GenPowerConeT", (powers, 1)) for powers in sizes.pnd),
    ]
    quadratic = sparse.csc_array(data.get("P", (len(cost), len(cost))))
    rows = Rows.from_matrix(matrix, data["b"])
    linear = sizes.zero + sizes.nonneg
    equalities = rows[: sizes.zero]
    inequalities = rows[sizes.zero : linear]
    return ConvexProgram(cost, quadratic, equalities, inequalities, rows[linear:], cones, constant)
