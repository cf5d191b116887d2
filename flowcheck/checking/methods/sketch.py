"""An instance in floats, and isotonic regressions. They guide searches and decide nothing."""

from collections.abc import Iterator

import numpy as np

from flowcheck.model.arrays import Floats
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import FloatBorder
from flowcheck.polytope.rank import TINY

# Beyond so many rows and so much work, a regression is worth the import of scipy.
_MANY_ROWS = 50
_MUCH_WORK = 2_000_000
_BLOCK_ENTRIES = 16_000
_BLOCK_ROWS = 128


class Sketch:
    """An instance in floats, with the last supply as the unit.

    Attributes:
        sizes: `[supply]`, the batch sizes.
        rule, gains: `[supply][kind]`, the rule, and what it adds for each unit of the batch.
    """

    def __init__(self, instance: Instance) -> None:
        last = instance.supplies[-1]
        self.border = FloatBorder(instance.kinds)
        self.sizes: Floats = np.maximum((Ratios.of(instance.market.batches) / last).floats(), TINY)
        self.rule = (instance.rule / last).floats()
        self.gains: Floats = np.diff(self.rule, axis=0, prepend=0) / self.sizes[:, None]

    def steady_shares(self) -> Floats:
        """The most even shares that cover the rule."""
        return falling_regression(self.gains, self.sizes).clip(0, 1)


def falling_regression(values: Floats, weights: Floats) -> Floats:
    """The nearest array that falls down each column: the slopes of its sums' concave majorant."""
    slopes = np.empty_like(values)
    if len(values) > _MANY_ROWS and len(values) * values.size > _MUCH_WORK:
        for columns in blocks(values.T):
            rows = values[:, columns].T
            slopes[:, columns] = falling_rows(rows, np.broadcast_to(weights, rows.shape)).T
        return slopes
    # Quadratic in the rows, but all columns at once.
    totals = (values * weights[:, None]).cumsum(axis=0)
    reached = np.zeros(values.shape[1])
    for k, weight in enumerate(weights):
        slopes[k] = ((totals[k:] - reached) / weights[k:].cumsum()[:, None]).max(axis=0)
        reached += weight * slopes[k]
    return slopes


def falling_rows(values: Floats, weights: Floats) -> Floats:
    """The nearest array that falls along each row, each under its own weights."""
    from scipy.optimize import isotonic_regression

    # Each row is set wholly below the one before, so that one regression fits them all apart.
    lifts = 2 * np.ptp(values) * np.arange(len(values))[:, None]
    fit = isotonic_regression((lifts - values).ravel(), weights=weights.ravel()).x
    fits: Floats = lifts - fit.reshape(values.shape)
    return fits


def blocks(rows: Floats) -> Iterator[slice]:
    """Runs of rows that fit in the processor's cache, and are few enough to lose no precision."""
    step = max(1, min(_BLOCK_ENTRIES // rows.shape[1], _BLOCK_ROWS))
    return (slice(start, start + step) for start in range(0, len(rows), step))
