"""Three ways to solve the program. Each gives a point z, and a multiplier for every row."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowcheck.engines.highs import Highs, by_interior_point
from flowcheck.engines.lp import Program
from flowcheck.engines.rows import Numbers, Rows
from flowcheck.model.arrays import Floats, Indices
from flowcheck.optimal.solvers.profiles.program import ProfileProgram
from flowcheck.profile_checker import PAID, UNITS

_PIVOTS = 100  # where HiGHS has missed the optimum by no more than a hair, so many reach it


class Solved(NamedTuple):
    """`[column]` and `[row]` of the program."""

    point: Numbers
    multipliers: Numbers


def solve_whole(program: ProfileProgram) -> Solved:
    """The program as it stands, in its own arithmetic."""
    return _solve(program.objective, program.rows, program.scales, tolerance=None)


def solve_in_steps(program: ProfileProgram, tolerance: float | None) -> Solved:
    """The program for dominant strategies and one budget a group, with Myerson's payments.

    The unknowns are then the steps by which a bidder's units rise with her value, and each step
    costs its value. That meets the rows on lies and rationality, and only the top type's budget can
    bind, so a tenth of the rows is left. The chords of ex-post payments are left out too: where
    one binds, a discount is usually all that it takes. The multipliers hold for any payments.
    """
    from scipy.sparse import csr_array

    kept = np.ones(len(program.rows), bool)
    highest = program.problem.types.highest.tolist()
    for name, constraint in program.constraints.items():
        is_lower_budget = name.startswith("budget") and constraint.kind not in highest
        kept[program.blocks[name]] = not (
            is_lower_budget or name.startswith(("lie", "rational", "chord"))
        )
    width = len(program.objective)
    steps = np.delete(np.arange(width), program.columns[PAID].ravel())  # these reuse x's columns
    column, step, factor = map(np.concatenate, zip(*_effects_of_steps(program), strict=True))
    effects = csr_array((factor, (column, step)), shape=(width, width))[:, steps]
    rows = program.rows[kept]
    matrix = rows.matrix(width)
    in_steps = Rows.from_matrix(matrix @ effects, rows.bounds)
    found = _solve(program.objective @ effects, in_steps, program.scales[steps], tolerance)

    multipliers = np.zeros(len(kept))
    multipliers[kept] = found.multipliers
    _add_incentives(program, program.objective - found.multipliers @ matrix, multipliers)
    # An interior point leaves every step a little above 0.
    is_taken = found.point > program.scales[steps] * (tolerance or 0) / 10
    return Solved(effects @ (found.point * is_taken), multipliers)


def _solve(objective: Numbers, rows: Rows, scales: Numbers, tolerance: float | None) -> Solved:
    """The solvers see every unknown, every row and the objective at a size of about 1."""
    rows, objective = rows.in_units(scales), objective * scales
    sizes, worth = rows.sizes(), objective.max() or 1
    if objective.dtype == object:
        exact = Program(objective / worth, Highs, _PIVOTS)
        exact.add(rows.divided(sizes))
        solution = exact.solve()
        return Solved(solution.values * scales, solution.duals * worth / sizes)
    estimate = by_interior_point(objective / worth, rows.divided(sizes), tolerance)
    return Solved(estimate.values.clip(0) * scales, estimate.duals.clip(0) * worth / sizes)


def _effects_of_steps(program: ProfileProgram) -> Iterator[tuple[Indices, Indices, Floats]]:
    """A step adds to the units and the payment of its own kind and of each higher one."""
    columns, spans, types = program.columns, program.spans, program.problem.types
    for ladder in types.ladders:
        seats = np.stack([columns[..., spans[kind]] for kind in ladder.kinds], axis=1)
        higher, own = np.tril_indices(len(ladder.kinds))
        values = types.values[ladder.kinds].astype(float)[own].repeat(seats[UNITS, 0].size)
        yield seats[UNITS, higher].ravel(), seats[UNITS, own].ravel(), np.ones(len(values))
        yield seats[PAID, higher].ravel(), seats[UNITS, own].ravel(), values
    ratio = np.arange(columns.size, len(program.objective))
    yield ratio, ratio, np.ones(len(ratio))


def _add_incentives(program: ProfileProgram, gains: Floats, multipliers: Floats) -> None:
    """Fill in the multipliers on lies that cancel what each unknown `gains` after the other rows.

    The lie down less the lie up must be what it gains to charge 1 more for a step, and the two
    together what the step itself loses. Where that asks for a negative one, both are raised: a
    discount might help there, and the bound is looser.
    """
    types, tables = program.problem.types, program.tables(gains)
    for ladder in types.ladders:
        values = types.values[ladder.kinds].astype(float)
        names = (ladder.kinds - types.kinds.starts[ladder.group]).tolist()
        from_here_up = np.zeros_like(tables[..., program.spans[ladder.kinds[0]]])
        for rung in range(len(values) - 1, 0, -1):
            from_here_up += tables[..., program.spans[ladder.kinds[rung]]]
            of_unit, of_charge = from_here_up
            loss = -(of_unit + values[rung] * of_charge)
            up = np.maximum(loss / (values[rung] - values[rung - 1]), -of_charge).clip(0)
            low, high = names[rung - 1], names[rung]
            multipliers[program.blocks[f"lie {ladder.group} {low} {high}"]] = up
            multipliers[program.blocks[f"lie {ladder.group} {high} {low}"]] = up + of_charge
