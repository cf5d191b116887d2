"""Border's inequalities as cuts on the shares of a rule."""

import numpy as np

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices
from flowcheck.polytope import Polytope

_PULL = 0.8  # the weight of the inner point where cuts are sought
_STEPS = 5  # how many times in a round the inner point may move up


class BorderCuts:
    """Finds sets of kinds that are sold more of a batch than their rank.

    A solver can evade a cut by permuting the types, so the sets that its own point violates most
    are of little use. Better ones are violated by a point between it and a feasible *inner* point,
    which creeps towards the optimum (the in-out method of Ben-Ameur and Neto). Both are added.

    Args:
        columns: `[batch, kind]`, where each share is in a point.
        units: `[kind]`, the share that a 1 in the point stands for.
    """

    def __init__(self, polytope: Polytope, columns: Indices, units: Floats) -> None:
        self._rank = polytope.floats
        self._columns = columns
        self._units = units
        equal_part = float(polytope.goods.total / sum(polytope.kinds.bidders))
        modest = np.minimum(equal_part, polytope.ceilings.floats()) / 2
        self._inner = np.tile(modest, (len(columns), 1))

    def __call__(self, point: Floats, amount: float) -> Rows:
        """Cuts, each divided by its right side. There are none if the point is within `amount`."""
        cuts = []
        for batch, columns in enumerate(self._columns):
            shares = point[columns].clip(0, None) * self._units
            found = self._worst(batch, shares, amount)
            if found:
                cuts += found + self._worst_further_in(batch, shares, amount)
        return Rows.join(cuts)

    def _worst_further_in(self, batch: int, shares: Floats, amount: float) -> list[Rows]:
        """Cuts at a point towards the inner one, which moves up to it if it has none."""
        for _ in range(_STEPS):
            between = _PULL * self._inner[batch] + (1 - _PULL) * shares
            found = self._worst(batch, between, amount)
            if found:
                return found
            self._inner[batch] = between
        return []

    def _worst(self, batch: int, shares: Floats, amount: float) -> list[Rows]:
        """A row for each set at which the excess peaks."""
        test = self._rank.separate(shares)
        sold = self._rank.presence * self._units
        return [
            Rows(
                np.array([len(peak.kinds)]),
                self._columns[batch, peak.kinds],
                sold[peak.kinds] / test.rank_of(peak),
                np.ones(1),
            )
            for peak in test.peaks(amount * test.rank)
        ]
