"""Solve the program, which gives a point z, and a multiplier for every row.

steps.py and pieces.py change the unknowns, so that most rows hold by themselves and can be left
out. They work out the multipliers of those rows from what each unknown gains after the others.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flowcheck.engines.exact_lp import SPARES, ExactProgram
from flowcheck.engines.float_lp import Highs, by_interior_point
from flowcheck.engines.rows import Numbers, Rows
from flowcheck.model.arrays import Floats, Indices
from flowcheck.optimal.solvers.profiles.program import ProfileProgram

_PIVOTS = 100  # where HiGHS has missed the optimum by no more than a hair, so many reach it


class Solved(NamedTuple):
    """`[column]` and `[row]` of the program."""

    point: Numbers
    multipliers: Numbers


class Change(NamedTuple):
    """New unknowns: the multiple of each that an old one has, their scales, and their own rows."""

    effects: list[tuple[Indices, Indices, Floats]]  # old columns, new columns, multiples
    scales: Floats
    rows: Rows


def solve_whole(program: ProfileProgram) -> Solved:
    """The program as it stands, in its own arithmetic."""
    return _solve(program.objective, program.rows, program.scales, tolerance=None)


def solve_changed(
    program: ProfileProgram, change: Change, left_out: Iterable[str], tolerance: float | None
) -> tuple[Solved, Floats]:
    """The solution, and `[column]`, what each old unknown gains after the rows that were kept."""
    from scipy.sparse import csr_array

    kept = np.ones(len(program.rows), bool)
    for name in left_out:
        kept[program.blocks[name]] = False
    ratio = np.arange(program.columns.size, len(program.objective))  # it stays, if there is one
    ones = np.ones(len(ratio))
    itself, scales = (
        (ratio, np.full(len(ratio), len(change.scales)), ones),
        np.append(change.scales, ones),
    )
    old, new, factor = map(np.concatenate, zip(*change.effects, itself, strict=True))
    effects = csr_array((factor, (old, new)), shape=(len(program.objective), len(scales)))
    rows = program.rows[kept]
    matrix = rows.matrix(len(program.objective))
    changed = Rows.join([Rows.from_matrix(matrix @ effects, rows.bounds), change.rows])
    found = _solve(program.objective @ effects, changed, scales, tolerance)

    multipliers = np.zeros(len(kept))
    multipliers[kept] = found.multipliers[: len(rows)]
    # An interior point leaves every unknown a little above 0.
    is_used = found.point > scales * (tolerance or 0) / 10
    gains = program.objective - multipliers[kept] @ matrix
    return Solved(effects @ (found.point * is_used), multipliers), gains


def _solve(objective: Numbers, rows: Rows, scales: Numbers, tolerance: float | None) -> Solved:
    """The solvers see every unknown, every row and the objective at a size of about 1."""
    rows, objective = rows.in_units(scales), objective * scales
    sizes, worth = rows.sizes(), objective.max() or 1
    if objective.dtype == object:
        exact = ExactProgram(objective / worth, Highs, _PIVOTS, SPARES)
        exact.add(rows.divided(sizes))
        solution = exact.solve()
        return Solved(solution.values * scales, solution.duals * worth / sizes)
    estimate = by_interior_point(objective / worth, rows.divided(sizes), tolerance)
    return Solved(estimate.values.clip(0) * scales, estimate.duals.clip(0) * worth / sizes)
