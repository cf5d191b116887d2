"""A search in floats for shares, for instances too large to begin with flows.

Shares must lie in two sets: each batch's in Border's polytope, and each type's running totals at or
above the rule. Projecting on either is an isotonic regression, and Douglas-Rachford sweeps between
the two. Away from the boundary that settles the case; on it, it gives the flows a close start.
"""

import numpy as np

from flowcheck.engines.arrays import Floats
from flowcheck.methods.sketch import Sketch, falling_regression
from flowcheck.methods.succinct.scouting import Scout

_RELAXATION = 1.8  # measured: about 40% fewer sweeps than the plain step of 1
_MARGIN = 0.005  # how far beyond the rule to aim, at most, so that rounding does no harm


class Sweeps:
    """The state of the search.

    Attributes:
        shares: the latest shares that pass Border's test.
        lack: what the types last lacked. Its level sets converge to the most loaded chain.
    """

    def __init__(self, sketch: Sketch, bidders: int, scout: Scout) -> None:
        self._sketch, self._bidders, self._gains = sketch, bidders, sketch.gains
        self._scout = scout
        self.shares: Floats = np.zeros_like(sketch.rule)
        self._point = self.lack = self._lacking(self.shares)

    @property
    def margin(self) -> float:
        """The part by which the sweeps aim beyond the rule: at most half of the room it has."""
        return min(_MARGIN, self._scout.room / 2)

    def sweep(self) -> None:
        """One step of Douglas-Rachford."""
        self.lack = self._lacking(self._point)
        covering = self._point + self.lack
        sellable = self._sellable(covering + self.lack)
        self._point = self._point + _RELAXATION * (sellable - covering)
        self.shares = sellable.clip(0, None)

    def covering_shares(self) -> Floats | None:
        """Shares that look sure to pass the exact test, if the latest come close enough.

        The sweeps are slowest on the smallest shares, which a small lottery makes up for.
        """
        part = self.margin / 2
        shares = (1 - part) * self.shares + 0.99 * part / self._bidders
        won = (shares * self._sketch.sizes[:, None]).cumsum(axis=0)
        return (
            shares * (1 - part / 1000)
            if (won * (1 - part / 500) >= self._sketch.rule).all()
            else None
        )

    def _lacking(self, shares: Floats) -> Floats:
        """The least addition with which the shares cover the rule and its margin."""
        lack = self._gains * (1 + self.margin) - shares
        return falling_regression(lack, self._sketch.sizes).clip(0, None)

    def _sellable(self, shares: Floats) -> Floats:
        """The nearest shares that pass Border's test."""
        from scipy.optimize import isotonic_regression

        order = shares.argsort(axis=1)
        ranked, prior = np.take_along_axis(shares, order, 1), self._sketch.prior[order]
        excess = ranked - _priority_shares(prior, self._bidders)
        for row, weights in zip(excess, prior, strict=True):
            row[:] = isotonic_regression(row, weights=weights).x
        nearest = np.empty_like(shares)
        np.put_along_axis(nearest, order, ranked - excess.clip(0, None), 1)
        return nearest


def _priority_shares(prior: Floats, bidders: int) -> Floats:
    """Each type's chance of winning when, in each row, later types beat earlier ones."""
    absent = prior.cumsum(axis=1).clip(0, 1) ** bidders
    shares: Floats = np.diff(absent, axis=1, prepend=0) / (bidders * prior)
    return shares.clip(0, 1)
