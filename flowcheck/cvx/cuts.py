"""Border's inequalities as cuts on the shares of a rule."""

from fractions import Fraction

import numpy as np
from scipy import sparse

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.instance import Instance
from flowcheck.polytope import Polytope
from flowcheck.polytope.border import FloatBorder

_PULL = 0.8  # the weight of the inner point where cuts are sought
_STEPS = 5  # how many times in a round the inner point may move up
_UNIT_STEP = 16.0  # units are powers of this, so they round nothing and leave few bidders alone


def share_units(setting: Instance) -> Floats:
    """`[kind]`: a bound on its share. Among a million bidders that can be far below 1.

    Solvers' tolerances are absolute, so they are given the shares in these units.
    """
    winners = float(min(setting.supplies[0] / setting.ceilings[0].max(), Fraction(setting.bidders)))
    most = np.minimum(1, winners / FloatBorder(setting.kinds).presence)
    units: Floats = _UNIT_STEP ** np.ceil(np.log(most) / np.log(_UNIT_STEP))
    return units


class BorderCuts:
    """Finds sets of kinds that are sold more of a batch than their chance of having a bidder.

    A solver can evade a cut by permuting the types, so the sets that its own point violates most
    are of little use. Better ones are violated by a point between it and a feasible *inner* point,
    which creeps towards the optimum (the in-out method of Ben-Ameur and Neto). Both are added.
    """

    def __init__(self, setting: Instance, columns: Indices) -> None:
        """`columns[batch, kind]` says where each share is in a point, in its `share_units`."""
        self._border = Polytope.of(setting).floats
        self._ceiling = float(Polytope.of(setting).ceilings.max())
        self._units = share_units(setting)
        self._columns, self._likely = columns, setting.kinds.weights > 0
        self._inner = np.full(columns.shape, 1 / (2 * setting.bidders))

    def __call__(self, point: Floats, amount: float) -> Rows:
        """Cuts, each divided by its right side. There are none if the point is within `amount`."""
        cuts = []
        for batch, columns in enumerate(self._columns):
            shares = point[columns].clip(0, None) * self._units
            if found := self._peaks(shares, amount):
                found += self._peaks_further_in(batch, shares, amount)
                cuts += [(columns[kinds], row * self._units[kinds]) for kinds, row in found]
        starts = np.cumsum([0, *(len(columns) for columns, _ in cuts)])
        matrix = sparse.csr_array((len(cuts), len(point)))
        if cuts:
            columns, coefficients = map(np.concatenate, zip(*cuts, strict=True))
            matrix = sparse.csr_array((coefficients, columns, starts), shape=matrix.shape)
        return Rows.from_matrix(matrix, np.ones(len(cuts)))

    def _peaks_further_in(
        self, batch: int, shares: Floats, amount: float
    ) -> list[tuple[Indices, Floats]]:
        for _ in range(_STEPS):
            between = _PULL * self._inner[batch] + (1 - _PULL) * shares
            if found := self._peaks(between, amount):
                return found
            self._inner[batch] = between
        return []

    def _peaks(self, shares: Floats, amount: float) -> list[tuple[Indices, Floats]]:
        """The prefixes of the virtual order at which the excess peaks, with their coefficients."""
        order = self._border.order(shares)
        likely = self._likely[order]
        order, chances = order[likely], self._border.prefixes(order)[likely] / self._ceiling
        presence = self._border.presence[order]
        excess = (presence * shares[order]).cumsum() - chances
        excess[excess <= amount * chances] = 0
        before, after = np.append(0, excess[:-1]), np.append(excess[1:], 0)
        ends = np.flatnonzero((excess > before) & (excess >= after))
        return [(order[: end + 1], presence[: end + 1] / chances[end]) for end in ends]
