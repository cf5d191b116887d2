"""Fill the slots of each page by a lottery over hierarchies.

One number draws a page's hierarchy, and its bidders take the slots in turn. A second number rotates
the bidders of each tier, so that each is equally likely to stand in each of its places. So no slot
goes to two bidders, and no bidder gets two slots.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.arrivals import NOBODY, BidderLine, Choice, Delivery
from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.decomposition import pool_profile


class Seating:
    """How the pages of one batch are filled, in one profile."""

    def __init__(self, chances: Floats, tiers: Callable[[int], Indices], kept: Floats) -> None:
        """Hierarchy `h` has `chances[h]`, and `tiers(h)` has each bidder's tier in it.

        Of the slots that a bidder wins she is handed the part `kept[bidder]`. The rest stay empty.
        """
        self._bounds = chances.cumsum()
        self._tiers = tiers
        self._kept = kept
        self._tie_for = cache(self._find_tie)

    def _find_tie(self, hierarchy: int, slot: int) -> tuple[Indices, int]:
        """The bidders of the tier that reaches this slot, and how many slots it has already."""
        if hierarchy < len(self._bounds):
            tiers = self._tiers(hierarchy)
            tier = -np.partition(-tiers, slot)[slot] if slot < len(tiers) else 0
            if tier:  # the bidders of tier 0 are never served
                return np.flatnonzero(tiers == tier), slot - int((tiers > tier).sum())
        return np.zeros(0, dtype=np.intp), 0

    def winners(self, slot: int, pick: Floats, tie: Floats) -> Indices:
        """`[page]`: who gets the slot, from two uniform numbers for each page."""
        drawn = self._bounds.searchsorted(pick, "right")
        found = np.full(len(pick), NOBODY)
        for hierarchy in np.unique(drawn).tolist():
            tied, taken = self._tie_for(hierarchy, slot)
            if len(tied):
                pages = np.flatnonzero(drawn == hierarchy)
                turn, luck = np.divmod(tie[pages] * len(tied), 1)  # these are independent
                bidders = tied[(turn.astype(np.intp) + taken) % len(tied)]
                found[pages] = np.where(luck < self._kept[bidders], bidders, NOBODY)
        return found


def lines(instance: Instance, seating: Callable[[int], Seating]) -> list[BidderLine]:
    """A line for each slot, given each batch's seating."""
    seating = cache(seating)
    deliveries = as_they_arrive(instance)

    def winners(slot: int, delivery: Delivery) -> Choice:
        return partial(seating(delivery.batch).winners, slot)

    return [
        BidderLine(deliveries, partial(winners, j), j) for j in range(len(instance.slots or ()))
    ]


def lines_of_table(instance: Instance, totals: Matrix) -> list[BidderLine]:
    """As `lines`, for a profile in which the bidders expect these `[supply][bidder]` totals."""
    shares = Ratios.of_rows(totals).increments() / Ratios.of(instance.market.batches)[:, None]

    def seating(k: int) -> Seating:
        each = shares[k].rationals()
        distinct, places, counts = np.unique(each, return_inverse=True, return_counts=True)
        goods = Polytope.of(instance.market).goods
        weights, tiers = pool_profile(goods, counts, Ratios.of_rationals(distinct))
        chances = np.array(weights, dtype=float)
        return Seating(chances, lambda h: tiers[h, places], kept=np.ones(len(each)))

    return lines(instance, seating)


def as_they_arrive(instance: Instance) -> list[Delivery]:
    """For each batch, the delivery that hands over each page at once."""
    spans = pairwise([mpq(0), *map(mpq, instance.supplies)])
    return [Delivery(span, span, k, k) for k, span in enumerate(spans)]


def winnable(instance: Instance, totals: Sequence[Fraction]) -> list[Delivery]:
    """The deliveries in which a bidder with these expected totals can get a slot."""
    gains = (after - before for before, after in pairwise((Fraction(0), *totals)))
    return [x for x, gain in zip(as_they_arrive(instance), gains, strict=True) if gain]
