"""Solve a convex program at the scales that its numbers call for, and say if that fell short.

Solvers' tolerances are absolute, so payments in millions or in millionths need new units.
`minimise` guesses a *unit* for each variable and a *scale* for the objective, and has convex.py
solve the program in those. While the solution suggests that the scale hid terms that matter, it
solves again at a finer one. In `minimise 1e10 * slack - revenue` the first scale is 1e10, at which
a revenue near 1 is noise. The value found is far below that scale, so the next scale is about 1.

The constants decide only when to solve again, and when to call an answer inaccurate. No verdict
rests on them, since the rule that comes of a solution is made exact and checked.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from flowcheck.engines.convex import FAR, ConvexProgram, ConvexSolution, RowGeneration, Separator
from flowcheck.engines.float_lp import SolverStatus
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices

_STEP = 256.0  # first units are powers of this, which round nothing and leave ordinary sizes alone
_VISIBLE = 1e-3  # of the scale; a smaller term keeps under five digits
_REACH = 8  # how many rows away from a known column a unit is still inferred
_FAINT = 1e-4  # a smaller row of a cone keeps under four digits within the solver's tolerance
# Terms so many times the objective's scale, which cancel, leave it under four digits: the simplex
# method has about 16, and the interior point about 8.
_LINEAR_CANCELLING = 1e12
_CURVED_CANCELLING = 1e4


def minimise(
    program: ConvexProgram, separators: Sequence[Separator], bounded: Indices
) -> ConvexSolution:
    """The optimum under all the program's rows and all the separators' cuts.

    `bounded` are the columns that cuts mention. The program must keep them between 0 and 1.
    """
    if np.isinf(program.equalities.bounds).any() or -np.inf in program.inequalities.bounds:
        return ConvexSolution.empty(SolverStatus.INFEASIBLE)
    solve = partial(_solve_scaled, program, separators, bounded)
    units = _column_units(program, bounded)
    sized = _in_units(program, units)
    first_scale = float(sized.weights.max()) or 1.0
    scale = first_scale
    solution = solve(units, scale)
    if not solution.found:
        return solution
    while True:  # it ends, since each scale is below a thousandth of the last
        finer = _finer_scale(sized, scale, solution.point / units)
        if finer is None:
            break
        # The simplex method bears large costs up to a point. Past it, they need smaller units.
        better = ConvexSolution.empty(SolverStatus.FAILED)
        if program.linear:
            better = solve(units, finer)
        if better.status is SolverStatus.UNBOUNDED:
            return better
        if not better.found:
            better = solve(units * _penalty_units(sized, finer), finer)
        if not better.found:
            return replace(solution, status=SolverStatus.INACCURATE)
        solution = better
        scale = finer
    cancelling = scale < first_scale and _cancels(program, solution.point, scale)
    has_faint_cone = (sized.conic.sizes() < _FAINT).any()  # a cone's rows scale only together
    if cancelling or has_faint_cone:
        return replace(solution, status=SolverStatus.INACCURATE)
    return solution


def _solve_scaled(
    program: ConvexProgram,
    separators: Sequence[Separator],
    bounded: Indices,
    units: Floats,
    scale: float,
) -> ConvexSolution:
    """The optimum, as found with the variables in these units and the objective over this scale."""
    program = _in_units(program, units)
    sizes = program.equalities.sizes()
    program = replace(program, equalities=program.equalities.divided(sizes))
    solution = RowGeneration(program, scale, separators).optimum(bounded)
    if solution.found:
        duals = solution.equality_duals / sizes
        return replace(solution, point=solution.point * units, equality_duals=duals)
    feasibility = replace(program, cost=0 * program.cost, quadratic=0 * program.quadratic)
    if solution.status is SolverStatus.UNBOUNDED:
        # Only a program with a feasible point is unbounded, and the cuts have not been asked yet.
        anywhere = RowGeneration(feasibility, 1, separators).optimum(bounded)
        return solution if anywhere.found else anywhere
    if solution.status is SolverStatus.FAILED and not program.linear:
        # The linear rows alone may be infeasible, which the simplex method sees at any size.
        linear = replace(feasibility, quadratic=sparse.csc_array(program.quadratic.shape), cones=())
        if RowGeneration(linear, 1, separators).optimum(bounded).status is SolverStatus.INFEASIBLE:
            return ConvexSolution.empty(SolverStatus.INFEASIBLE)
    return solution


def _cancels(program: ConvexProgram, point: Floats, scale: float) -> bool:
    """Whether the value is a small difference of huge terms."""
    most = _LINEAR_CANCELLING if program.linear else _CURVED_CANCELLING
    value = abs(program.value(point) + program.constant)
    return float(abs(program.cost) @ abs(point)) > most * max(scale, value)


def _column_units(program: ConvexProgram, known: Indices) -> Floats:
    """The likely size of each variable, given that the `known` ones are about 1.

    A variable takes the size at which it matters in the rows that it shares with those already
    sized. In `1e6 * share - payment >= 0`, the payment is about 1e6.
    """
    linear = Rows.join([program.equalities, program.inequalities])
    rows = linear.owners  # [entry], as are the next two
    columns = linear.columns
    entries = abs(linear.coefficients)
    width = len(program.cost)
    units = np.zeros(width)  # 0 until it is known
    forced = _forced_sizes(program)
    units[forced > FAR] = forced[forced > FAR]
    units[known] = 1
    for _ in range(_REACH):
        row_sizes = np.zeros(len(linear))
        np.maximum.at(row_sizes, rows, entries * units[columns])
        telling = (row_sizes[rows] > 0) & (units[columns] == 0)
        if not telling.any():
            break
        # Each such entry suggests a unit, and a column takes their geometric mean.
        logs = np.log(row_sizes[rows[telling]] / entries[telling])
        votes = np.bincount(columns[telling], minlength=width)
        sums = np.bincount(columns[telling], logs, minlength=width)
        units[votes > 0] = np.exp(sums[votes > 0] / votes[votes > 0])
    units[units == 0] = 1
    steps: Floats = np.round(np.log(units) / np.log(_STEP))
    return _STEP**steps


def _forced_sizes(program: ConvexProgram) -> Floats:
    """`[column]`: the least magnitude that the rows on it alone leave it.

    A row `a * x <= b` with b below 0 forces `|x| >= -b / |a|`, and an equality does for any b.
    """
    fixed = replace(program.equalities, bounds=-abs(program.equalities.bounds))
    rows = Rows.join([fixed, program.inequalities])
    alone = rows[rows.lengths == 1]
    sizes = np.zeros(len(program.cost))
    np.maximum.at(sizes, alone.columns, -alone.bounds / abs(alone.coefficients))
    return sizes


def _finer_scale(program: ConvexProgram, scale: float, point: Floats) -> float | None:
    """A smaller scale for the objective, if this one may have hidden terms that matter.

    A solver sees the objective over its scale, so beside a penalty of 1e10 all else is noise. That
    shows in a value far below the scale, since a penalty is mostly not paid. Where it is paid, the
    value is right but the point need not be, and the sign is a wide gap among the coefficients.
    Only the simplex method has the digits to mend that.
    """
    weights = program.weights
    hidden = weights < _VISIBLE * scale
    largest_hidden = float(weights[hidden].max(initial=0))
    if not largest_hidden:
        return None
    value = abs(program.value(point) + program.constant)
    if value < _VISIBLE * scale:
        return max(value, largest_hidden)
    if program.linear and largest_hidden < _VISIBLE * weights[~hidden].min():
        return largest_hidden
    return None


def _penalty_units(program: ConvexProgram, scale: float) -> Floats:
    """`[column]`: units, at most 1, in which no coefficient of the objective passes the scale."""
    excess = np.maximum(abs(program.cost) / scale, np.sqrt(program.quadratic.diagonal() / scale))
    units: Floats = 1 / np.maximum(excess, 1)
    return units


def _in_units(program: ConvexProgram, units: Floats) -> ConvexProgram:
    """The same program in the variables `x / units`."""
    stretch = sparse.diags_array(units)
    return replace(
        program,
        cost=program.cost * units,
        quadratic=stretch @ program.quadratic @ stretch,
        equalities=program.equalities.in_units(units),
        inequalities=program.inequalities.in_units(units),
        conic=program.conic.in_units(units),
    )
