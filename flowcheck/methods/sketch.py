"""An instance in floats. It guides searches and decides nothing."""

from fractions import Fraction

import numpy as np

from flowcheck.engines.arrays import Floats
from flowcheck.model.fields import Row
from flowcheck.model.instance import Instance

_TINY = 1e-150  # keeps every product and quotient of two weights finite and positive


class Sketch:
    """The kinds of all groups side by side, with the last supply as the unit.

    Attributes:
        prior: each kind's probability within its group.
        sizes: the batch sizes.
        rule: `[supply][kind]`.
    """

    def __init__(self, instance: Instance) -> None:
        groups, last = instance.groups, instance.supplies[-1]
        prior = [count / group.total for group in groups for count in group.counts]
        self.prior = np.maximum(prior, _TINY)
        self.sizes = np.maximum(_ratios(instance.batches, last), _TINY)
        self.rule = np.hstack([[_ratios(row, last) for row in g.allocation] for g in groups])

    @property
    def gains(self) -> Floats:
        """What the rule adds for each unit of each batch."""
        return np.diff(self.rule, axis=0, prepend=0) / self.sizes[:, None]

    def steady_shares(self) -> Floats:
        """The most even shares that cover the rule."""
        return falling_regression(self.gains, self.sizes).clip(0, 1)


def falling_regression(values: Floats, weights: Floats) -> Floats:
    """The nearest array that falls down each column: the slopes of its sums' concave majorant."""
    if len(values) > 50 and len(values) * values.size > 2_000_000:
        from scipy.optimize import isotonic_regression

        columns = np.ascontiguousarray(values.T)
        fits = [isotonic_regression(x, weights=weights, increasing=False).x for x in columns]
        return np.ascontiguousarray(np.array(fits).T)
    # Quadratic in the rows, but all columns at once, and without importing scipy.
    slopes, totals = np.empty_like(values), (values * weights[:, None]).cumsum(axis=0)
    reached = np.zeros(values.shape[1])
    for k, weight in enumerate(weights):
        slopes[k] = ((totals[k:] - reached) / weights[k:].cumsum()[:, None]).max(axis=0)
        reached += weight * slopes[k]
    return slopes


def _ratios(values: Row, unit: Fraction) -> list[float]:
    # Dividing ints gives the nearest float even where neither would fit in one.
    top, bottom = unit.as_integer_ratio()
    return [p * bottom / (q * top) for p, q in map(Fraction.as_integer_ratio, values)]
