"""Which of a great many inequalities are likely to bind, judged before anything is solved.

Two rows that are nearly each other's negative enclose a thin *slab*, so both nearly hold with
equality at every feasible point. Such rows shape the optimum, and wider ones mostly follow from
them. Incentive constraints are the usual case: "s does not envy t" and "t does not envy s" enclose
a slab that is as wide as the two types are apart. So this finds the neighbouring types, in any
dimension and without knowing what a type is.
"""

import numpy as np

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices


def thinnest(rows: Rows, columns: int, most: int) -> Indices:
    """The rows of the thinnest slabs, up to so many."""
    widths = _widths(rows, columns)
    chosen = np.argsort(widths, kind="stable")[:most]
    return chosen[np.isfinite(widths[chosen])]


def _widths(rows: Rows, columns: int) -> Floats:
    """`[row]`: the size of its sum with its opposite, or infinity if it has none."""
    opposite = _opposites(rows, columns)
    first = np.flatnonzero(opposite > np.arange(len(rows)))
    second, matrix = opposite[first], rows.matrix(columns)
    sums = matrix[first] + matrix[second]
    squares = sums.multiply(sums).sum(axis=1) + (rows.bounds[first] + rows.bounds[second]) ** 2
    widths = np.full(len(rows), np.inf)
    widths[first] = widths[second] = np.sqrt(squares)
    return widths


def _opposites(rows: Rows, columns: int) -> Indices:
    """`[row]`: another row with the opposite signs on the same *steady* columns, or -1.

    A column is steady if it has the same magnitude in all the rows, as a payment or a utility does.
    Rows are matched by a random signed sum over those columns, which opposites have negated.
    """
    magnitudes, least, most = abs(rows.coefficients), np.full(columns, np.inf), np.zeros(columns)
    np.minimum.at(least, rows.columns, magnitudes)
    np.maximum.at(most, rows.columns, magnitudes)
    tags = np.random.default_rng(0).integers(2**40, size=columns) * (least == most)
    keys = np.bincount(rows.owners, np.sign(rows.coefficients) * tags[rows.columns], len(rows))
    # Where rows share a key, the first of one sign goes with the first of the other, and so on.
    rising, falling = np.argsort(keys, kind="stable"), np.argsort(-keys, kind="stable")
    ours, theirs = keys[rising], -keys[falling]
    places = theirs.searchsorted(ours) + np.arange(len(rows)) - ours.searchsorted(ours)
    places = places.clip(max=len(rows) - 1)
    opposite = np.empty(len(rows), dtype=np.intp)
    opposite[rising] = np.where((theirs[places] == ours) & (ours != 0), falling[places], -1)
    return opposite
