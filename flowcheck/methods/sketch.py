"""An instance, and Border's inequalities, in floats. They guide searches and decide nothing."""

from collections.abc import Iterator

import numpy as np

from flowcheck.model.arrays import Floats, Indices, from_order, in_order
from flowcheck.model.instance import Instance
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios

TINY = 1e-150  # keeps every product and quotient of two weights finite and positive
# Beyond so many rows and so much work, a regression is worth the import of scipy.
_MANY_ROWS, _MUCH_WORK = 50, 2_000_000
_BLOCK_ENTRIES, _BLOCK_ROWS = 16_000, 128


class FloatBorder:
    """As `Border`, in floats. Arrays are `[kind]`, or `[batch][kind]` for many batches at once.

    Attributes:
        prior, presence: each kind's probability within its group, and its expected bidders.

    >>> border = FloatBorder(Kinds(bidders=[2], counts=[[1, 1]]))
    >>> border.oversold(np.array([0.25, 1.0]))  # the second kind alone can have only 3/4
    (array([1, 0]), array([0.25, 0.25]))
    """

    def __init__(self, kinds: Kinds) -> None:
        self.kinds = kinds
        self.prior: Floats = np.maximum(kinds.prior.floats(), TINY)
        self._bidders = np.array(kinds.bidders, dtype=float)[kinds.group]
        self.presence: Floats = self._bidders * self.prior

    def order(self, shares: Floats) -> Indices:
        """The virtual order. If any set is oversold, a prefix of it is."""
        order = np.argsort(-shares, axis=-1)
        if len(self.kinds.spans) == 1:
            return order
        virtual = in_order(shares, order) * self.kinds.from_here_on(self.prior, order)
        return in_order(order, np.argsort(-virtual, axis=-1, kind="stable"))

    def prefixes(self, order: Indices) -> Floats:
        """For each prefix of the order, the chance that it has a bidder."""
        chances: Floats = -np.expm1(self._log_passes(order).cumsum(axis=-1))
        return chances

    def oversold(self, shares: Floats) -> tuple[Indices, Floats]:
        """The virtual order, and by how much of a unit each prefix of it is oversold."""
        order = self.order(shares)
        sold = in_order(shares * self.presence, order).cumsum(axis=-1)
        return order, sold - self.prefixes(order)

    def priority_shares(self, order: Indices) -> Floats:
        """In that order: each kind's share if the unit goes to the first kind that is present."""
        passes = self._log_passes(order)
        shares: Floats = -np.expm1(passes) / self.presence[order]
        shares[..., 1:] *= np.exp(passes[..., :-1].cumsum(axis=-1))
        return shares

    def no_greater(self, shares: Floats) -> Floats:
        """For each kind, the chance that a bidder of its group has no greater share."""
        order = np.argsort(-shares, axis=-1)
        return from_order(self.kinds.from_here_on(self.prior, order), order)

    def _log_passes(self, order: Indices) -> Floats:
        """The logarithm of the chance that a kind is absent, given that those before it are."""
        part = self.prior[order] / self.kinds.from_here_on(self.prior, order)
        with np.errstate(divide="ignore"):  # a group's last kind is certain to be present
            logs: Floats = self._bidders[order] * np.log1p(-part)
        return logs


class Sketch:
    """An instance in floats, with the last supply as the unit.

    Attributes:
        sizes: `[supply]`, the batch sizes.
        rule, gains: `[supply][kind]`, the rule, and what it adds for each unit of the batch.
    """

    def __init__(self, instance: Instance) -> None:
        last = instance.supplies[-1]
        self.border = FloatBorder(instance.kinds)
        self.sizes: Floats = np.maximum((Ratios.of(instance.batches) / last).floats(), TINY)
        self.rule = (instance.rule / last).floats()
        self.gains: Floats = np.diff(self.rule, axis=0, prepend=0) / self.sizes[:, None]

    def steady_shares(self) -> Floats:
        """The most even shares that cover the rule."""
        return falling_regression(self.gains, self.sizes).clip(0, 1)


def falling_regression(values: Floats, weights: Floats) -> Floats:
    """The nearest array that falls down each column: the slopes of its sums' concave majorant."""
    if len(values) > _MANY_ROWS and len(values) * values.size > _MUCH_WORK:
        slopes = np.empty_like(values)
        for columns in blocks(values.T):
            rows = values[:, columns].T
            slopes[:, columns] = falling_rows(rows, np.broadcast_to(weights, rows.shape)).T
        return slopes
    # Quadratic in the rows, but all columns at once.
    slopes, totals = np.empty_like(values), (values * weights[:, None]).cumsum(axis=0)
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
