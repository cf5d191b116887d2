"""Border's inequalities for one unit and independent groups, in rationals (Theorem A.3)."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, Indices, exact_array
from flowcheck.model.chains import power_above
from flowcheck.model.instance import Group


class Border:
    """The chance that a set of kinds has a bidder: exact, or rounded down to so many bits.

    Attributes:
        presence: the expected number of bidders of each kind.
        splits: where each group after the first begins among the kinds.
    """

    def __init__(self, groups: Sequence[Group], bits: int) -> None:
        self._groups, self._bits = groups, bits
        self._group = [g for g, group in enumerate(groups) for _ in group.counts]
        self._counts = [count for group in groups for count in group.counts]
        self._prior = exact_array(mpq(n, group.total) for group in groups for n in group.counts)
        self._absent = cache(self._all_outside)
        self.presence = self._prior * [groups[g].bidders for g in self._group]
        self.splits = np.cumsum([len(group.counts) for group in groups])[:-1]

    def _all_outside(self, g: int, outside: int) -> Any:
        group, bits = self._groups[g], self._bits
        if group.bidders * math.log2(group.total) <= bits:
            return mpq(outside, group.total) ** group.bidders
        return mpq(power_above(outside, group.total, group.bidders, bits), 1 << bits)

    def order(self, shares: Exact) -> Indices:
        """The kinds by falling virtual share. If any set is oversold, a prefix of these is."""
        if not len(self.splits):
            return np.argsort(-shares, kind="stable")
        virtual = []
        for own, prior in zip(
            np.split(shares, self.splits), np.split(self._prior, self.splits), strict=True
        ):
            rising = np.argsort(own, kind="stable")
            at_most = own[rising].searchsorted(own, "right") - 1
            virtual.append(own * prior[rising].cumsum()[at_most])
        return np.argsort(-np.concatenate(virtual), kind="stable")

    def prefixes(self, order: Indices) -> Exact:
        """The chance for each prefix of the order."""
        outside = [group.total for group in self._groups]
        absent, chances = mpq(1), []
        for kind in order.tolist():
            g = self._group[kind]
            before, outside[g] = outside[g], outside[g] - self._counts[kind]
            absent *= self._absent(g, outside[g]) / self._absent(g, before) if absent else 0
            chances.append(1 - absent)
        return exact_array(chances)
