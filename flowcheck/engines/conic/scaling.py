"""Solvers' tolerances are absolute, so payments in millions or in millionths need new units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Program
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices

_STEP = 256.0  # units are powers of this, so they round nothing and leave ordinary sizes alone
FAR = 1e9  # beside so large a bound, an interior point loses sight of numbers near 1
_VISIBLE = 1e-3  # of the scale; a smaller term keeps under five digits
_REACH = 8  # how many rows away from a known column a unit is still inferred


def column_units(program: Program, known: Indices) -> Floats:
    """The likely size of each variable, given that the `known` ones are about 1.

    A variable takes the size at which it matters in the rows that it shares with those already
    sized. In `1e6 * share - payment >= 0`, the payment is about 1e6.
    """
    linear = Rows.join([program.equalities, program.inequalities])
    rows, columns, entries = linear.owners, linear.columns, abs(linear.coefficients)
    width = len(program.cost)
    units = np.zeros(width)
    forced = _forced_sizes(program)
    units[forced > FAR] = forced[forced > FAR]
    units[known] = 1
    for _ in range(_REACH):
        row_sizes = np.zeros(len(linear))
        np.maximum.at(row_sizes, rows, entries * units[columns])
        telling = (row_sizes[rows] > 0) & (units[columns] == 0)
        if not telling.any():
            break
        logs = np.log(row_sizes[rows[telling]] / entries[telling])
        votes = np.bincount(columns[telling], minlength=width)
        sums = np.bincount(columns[telling], logs, minlength=width)
        units[votes > 0] = np.exp(sums[votes > 0] / votes[votes > 0])
    units[units == 0] = 1
    steps: Floats = np.round(np.log(units) / np.log(_STEP))
    return _STEP**steps


def _forced_sizes(program: Program) -> Floats:
    """`[column]`: the least magnitude that the rows on it alone leave it."""
    fixed = replace(program.equalities, bounds=-abs(program.equalities.bounds))
    rows = Rows.join([fixed, program.inequalities])
    alone, sizes = rows[rows.lengths == 1], np.zeros(len(program.cost))
    np.maximum.at(sizes, alone.columns, -alone.bounds / abs(alone.coefficients))
    return sizes


def finer_scale(program: Program, scale: float, point: Floats) -> float | None:
    """A smaller scale for the objective, if this one may have hidden terms that matter.

    A solver sees the objective over its scale, so beside a penalty of 1e10 all else is noise. That
    shows in a value far below the scale, since a penalty is mostly not paid. Where it is paid, the
    value is right but the point need not be, and the sign is a wide gap among the coefficients.
    Only the simplex method has the digits to mend that.
    """
    weights = program.weights
    hidden = weights < _VISIBLE * scale
    if not (faint := float(weights[hidden].max(initial=0))):
        return None
    if (value := abs(program.value(point) + program.constant)) < _VISIBLE * scale:
        return max(value, faint)
    return faint if program.linear and faint < _VISIBLE * weights[~hidden].min() else None


def penalty_units(program: Program, scale: float) -> Floats:
    """`[column]`: units, at most 1, in which no coefficient of the objective passes the scale."""
    excess = np.maximum(abs(program.cost) / scale, np.sqrt(program.quadratic.diagonal() / scale))
    units: Floats = 1 / np.maximum(excess, 1)
    return units


def in_units(program: Program, units: Floats) -> Program:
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
