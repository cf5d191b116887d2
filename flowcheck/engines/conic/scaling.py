"""Solvers' tolerances are absolute, so payments in millions or in millionths need new units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Program
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices

_STEP = 256.0  # units are powers of this, so they round nothing and leave ordinary sizes alone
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
