"""Solve a convex program at the scales that its numbers call for, and say if that fell short."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Answer, Program
from flowcheck.engines.conic.rounds import Rounds, Separator
from flowcheck.engines.conic.scaling import column_units, finer_scale, in_units, penalty_units
from flowcheck.engines.highs import Status
from flowcheck.model.arrays import Floats, Indices

_FAINT = 1e-4  # a smaller row of a cone keeps under four digits within the solver's tolerance
# Terms so many times the objective's scale, which cancel, leave it under four digits.
_LINEAR_CANCELLING, _CURVED_CANCELLING = 1e12, 1e4


def minimise(program: Program, separators: Sequence[Separator], bounded: Indices) -> Answer:
    """The optimum under all the program's rows and all the separators' cuts.

    `bounded` are the columns that cuts mention. The program must keep them between 0 and 1.
    """
    if np.isinf(program.equalities.bounds).any() or -np.inf in program.inequalities.bounds:
        return Answer.empty(Status.INFEASIBLE)
    solve = partial(_one_pass, program, separators, bounded)
    units = column_units(program, bounded)
    sized = in_units(program, units)
    scale = largest = float(sized.weights.max()) or 1.0
    answer = solve(units, scale)
    while answer.found and (finer := finer_scale(sized, scale, answer.point / units)):
        # The simplex method bears large costs up to a point. Past it, they need smaller units.
        better = solve(units, finer) if program.linear else Answer.empty(Status.FAILED)
        if better.status is Status.UNBOUNDED:
            return better
        if not better.found:
            better = solve(units * penalty_units(sized, finer), finer)
        if not better.found:
            return replace(answer, status=Status.INACCURATE)
        answer, scale = better, finer
    if answer.found:
        cancelling = scale < largest and _cancels(program, answer.point, scale)
        if cancelling or (sized.conic.sizes() < _FAINT).any():  # a cone's rows scale only together
            return replace(answer, status=Status.INACCURATE)
    return answer


def _one_pass(
    program: Program, separators: Sequence[Separator], bounded: Indices, units: Floats, scale: float
) -> Answer:
    """The optimum, as found with the variables in these units and the objective over this scale."""
    program = in_units(program, units)
    sizes = program.equalities.sizes()
    program = replace(program, equalities=program.equalities.divided(sizes))
    answer = Rounds(program, scale, separators).optimum(bounded)
    if answer.found:
        duals = answer.equality_duals / sizes
        return replace(answer, point=answer.point * units, equality_duals=duals)
    aimless = replace(program, cost=0 * program.cost, quadratic=0 * program.quadratic)
    if answer.status is Status.UNBOUNDED:
        # Only a program with a feasible point is unbounded, and the cuts have not been asked yet.
        anywhere = Rounds(aimless, 1, separators).optimum(bounded)
        return answer if anywhere.found else anywhere
    if answer.status is Status.FAILED and not program.linear:
        # The linear rows alone may be infeasible, which the simplex method sees at any size.
        linear = replace(aimless, quadratic=sparse.csc_array(program.quadratic.shape), cones=())
        if Rounds(linear, 1, separators).optimum(bounded).status is Status.INFEASIBLE:
            return Answer.empty(Status.INFEASIBLE)
    return answer


def _cancels(program: Program, point: Floats, scale: float) -> bool:
    """Whether the value is a small difference of huge terms."""
    most = _LINEAR_CANCELLING if program.linear else _CURVED_CANCELLING
    value = abs(program.value(point) + program.constant)
    return float(abs(program.cost) @ abs(point)) > most * max(scale, value)
