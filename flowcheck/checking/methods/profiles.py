"""What the explicit methods' networks carry over the profiles, and what a flow amounts to.

Amounts of units are whole numbers: the expected units, times the profiles' total mass, times
`unit`.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from flowcheck.checking.methods.base import Proposal, needs_profiles, own_shares
from flowcheck.model import fields
from flowcheck.model.arrays import (
    Mask,
    Wholes,
    increments,
    sums_by,
    wholes,
    zeros,
)
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Profiles
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import MAX_CELLS, Table
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import available, promised


class ProfileAmounts(Profiles):
    """The profiles of a rule's market, with what arrives in them and what is promised.

    Attributes:
        sizes: `[supply]`, its batch's size times `unit`.
        lots: `[supply, lot]`, the size of each of the goods' lots in that batch, times `unit`.
            Only a page of slots has more than one.
        gains: `[supply, kind]`, the rule's increments, times `unit`.
    """

    def __init__(self, instance: Instance, *, ordered: bool) -> None:
        market = instance.market
        super().__init__(market, ordered=ordered)
        self.instance = instance
        batches = Ratios.of(market.batches)
        lots = Polytope.of(market).goods.lots
        sizes = batches[:, None] * Ratios.of(lot.size for lot in lots)[None]
        caps = batches[:, None, None] * Ratios.of_rows(lot.caps for lot in lots)[None]
        amounts = [x.reshape(-1) for x in (batches, sizes, caps, market.ceilings, instance.rule)]
        self.unit = fields.denominator(Ratios.join(amounts), "allocation")
        self.sizes = batches.over(self.unit)
        self.lots = sizes.over(self.unit)
        self._caps = caps.over(self.unit)
        self.gains = increments(instance.rule.over(self.unit))

    @cached_property
    def caps(self) -> Wholes:
        """`[supply][lot][profile][seat]`: the most of that lot that the seat's bidders may get."""
        each: Wholes = self._caps[:, :, self.instance.kinds.group[self.kinds]]
        return self.masses[:, None] * wholes(self.copies) * each

    def violation(self, starved: Mask, size: Mapping[str, int]) -> Proposal:
        """The chain of a minimum cut, from the `[supply][kind]` cells on the sink's side."""
        levels = starved * np.arange(1, len(starved) + 1)[:, None]
        rule = self.instance
        if rule.perishable:  # the cut has a set for each batch, and one of them is oversold
            worst = max(levels, key=lambda x: promised(rule, x) - available(rule, x))
            return Proposal(levels=worst, size=size)
        return Proposal(levels=levels.max(axis=0), size=size)

    def delivery(self, given: Wholes, size: Mapping[str, int]) -> Proposal:
        """The shares and the table of a full flow: `[supply][profile][seat]` increments."""
        if needs_profiles(self.instance):
            shares = None
        elif self.instance.market.plain and not self.instance.perishable:
            shares = self._shares(given)
        else:
            shares = own_shares(self.instance)
        return Proposal(shares=shares, table=lambda: self.table(given), size=size)

    def _shares(self, given: Wholes) -> Ratios:
        """`[supply][kind]` shares, with each unit traced to the latest batch that can give it."""
        waiting = zeros(self.kinds.shape)
        rows = []
        for size, due in zip(self.sizes[::-1], given[::-1], strict=True):
            waiting += due
            filled = np.minimum(waiting.cumsum(axis=1), (size * self.masses)[:, None])
            taken = increments(filled, axis=1)
            waiting -= taken
            rows.append(self.by_kind(taken))
        certain = np.multiply.outer(self.sizes, self.presence)  # what a share of 1 wins
        # A type of probability zero is served first, with share 1.
        return Ratios(np.array(rows[::-1]), np.maximum(certain, 1)).where(certain > 0, 1)

    def table(self, given: Wholes) -> Table:
        """The table of a flow, averaged over bidders of one kind and the orders of a profile."""
        if len(given) * len(self.masses) * self.instance.bidders > MAX_CELLS:
            raise LimitError(f"the table is past the limit of {MAX_CELLS:,} cells")
        index = self.instance.kinds
        likely = np.flatnonzero(self.masses)
        kinds = self.kinds[likely]
        copies = self.copies[likely]
        seated = kinds.ravel().repeat(copies.ravel()).reshape(len(likely), -1)  # [profile][bidder]
        bidders, alike = np.unique(np.sort(seated, axis=1), axis=0, return_inverse=True)
        # A *place* is a kind in a sorted profile. Each gathers the flow of several seats.
        keys = np.arange(len(bidders))[:, None] * len(index) + bidders
        places, place_of = np.unique(keys, return_inverse=True)
        profile, seat = np.nonzero(copies)
        into = places.searchsorted(alike[profile] * len(index) + kinds[profile, seat])
        held = sums_by(into, given.cumsum(axis=0)[:, likely[profile], seat].T, len(places))
        heads = sums_by(into, self.masses[likely[profile]] * copies[profile, seat], len(places))
        divisors = np.where(held, heads[:, None] * self.unit, 1)
        units = np.frompyfunc(cache(Fraction), 2, 1)(held, divisors)  # [place][supply]
        types = bidders - index.starts[index.group[bidders]]
        return Table(self.instance, types, units[place_of].swapaxes(1, 2))
