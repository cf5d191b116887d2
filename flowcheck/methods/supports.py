"""Profiles merged by their *support*, the set of kinds that have a bidder in them.

Where one bidder may take every unit, it does not matter how many of a kind there are: profiles with
one support can sell to the same kinds, and so are one node of a network. Ten bidders with ten types
have 92,378 multisets, but only 1,023 supports.
"""

from copy import copy

import numpy as np

from flowcheck.methods.profiles import Profiles
from flowcheck.model.arrays import Wholes, from_order, in_order, sums_by
from flowcheck.model.instance import Instance
from flowcheck.model.table import Table

_SPARE = -1  # in place of a kind, for a seat that nobody takes


class Supports(Profiles):
    """As `Profiles`, with one row for each support. A seat's `copies` only say if it is taken."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, ordered=False)
        self._multisets = copy(self)
        present = np.where(self.copies > 0, self.kinds, _SPARE)
        order = np.argsort(present, axis=1)
        supports, self._support = np.unique(in_order(present, order), axis=0, return_inverse=True)
        self._seat = from_order(np.broadcast_to(np.arange(order.shape[1]), order.shape), order)
        self.kinds, self.copies = supports.clip(0), (supports != _SPARE).astype(np.intp)
        self.masses = sums_by(self._support, self.masses, len(supports))
        # A table divides each multiset's flow by its mass, so both can be those of its support.
        self._multisets.masses = self.masses[self._support]

    def _table(self, given: Wholes) -> Table:
        """Each multiset gives its kinds what its support does."""
        return Profiles._table(self._multisets, given[:, self._support[:, None], self._seat])
