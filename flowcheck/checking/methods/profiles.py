"""What the explicit methods' networks carry over the profiles, and what a flow amounts to.

Amounts of units are whole numbers: the expected units, times the profiles' total mass, times
`unit`.
"""

import math
from collections.abc import Mapping
from copy import copy
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

from flowcheck.checking.methods.base import Proposal, own_shares
from flowcheck.model import fields
from flowcheck.model.arrays import (
    Mask,
    Wholes,
    from_order,
    in_order,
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

_SPARE = -1  # in place of a kind, for a seat that nobody takes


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
        levels, rule = starved * np.arange(1, len(starved) + 1)[:, None], self.instance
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
        return Proposal(shares=shares, table=lambda: self._table(given), size=size)

    def _shares(self, given: Wholes) -> Ratios:
        """Trace each unit to a batch, the latest that it can have come from."""
        waiting, rows = zeros(self.kinds.shape), []
        for size, due in zip(self.sizes[::-1], given[::-1], strict=True):
            waiting += due
            filled = np.minimum(waiting.cumsum(axis=1), (size * self.masses)[:, None])
            taken = increments(filled, axis=1)
            waiting -= taken
            rows.append(self.by_kind(taken))
        certain = np.multiply.outer(self.sizes, self.presence)  # what a share of 1 wins
        # A type of probability zero is served first, with share 1.
        return Ratios(np.array(rows[::-1]), np.maximum(certain, 1)).where(certain > 0, 1)

    def _table(self, given: Wholes) -> Table:
        """Average the flow over bidders of one kind, and over the orders of each profile."""
        if len(given) * len(self.masses) * self.instance.bidders > MAX_CELLS:
            raise LimitError(f"the table is past the limit of {MAX_CELLS:,} cells")
        likely, index = np.flatnonzero(self.masses), self.instance.kinds
        kinds, copies = self.kinds[likely], self.copies[likely]
        bidders = np.sort(kinds.ravel().repeat(copies.ravel()).reshape(len(likely), -1), axis=1)
        bidders, alike = np.unique(bidders, axis=0, return_inverse=True)
        # A *place* is a kind in a sorted profile. Each gathers the flow of several seats.
        places, place_of = np.unique(
            np.arange(len(bidders))[:, None] * len(index) + bidders, return_inverse=True
        )
        profile, seat = np.nonzero(copies)
        into = places.searchsorted(alike[profile] * len(index) + kinds[profile, seat])
        held = sums_by(into, given.cumsum(axis=0)[:, likely[profile], seat].T, len(places))
        heads = sums_by(into, self.masses[likely[profile]] * copies[profile, seat], len(places))
        units = np.frompyfunc(cache(Fraction), 2, 1)(
            held, np.where(held, heads[:, None] * self.unit, 1)
        )
        types = bidders - index.starts[index.group[bidders]]
        return Table(self.instance, types, units[place_of].swapaxes(1, 2))


class Supports(ProfileAmounts):
    """Sorted profiles merged by their *support*, the set of kinds that have a bidder in them.

    Where one bidder may take every unit, it does not matter how many of a kind there are: profiles
    with one support can sell to the same kinds, and so are one node of a network. Ten bidders with
    ten types have 92,378 sorted profiles, but only 1,023 supports. A seat's `copies` only say
    whether it is taken.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, ordered=False)
        self._sorted = copy(self)
        present = np.where(self.copies > 0, self.kinds, _SPARE)
        order = np.argsort(present, axis=1)
        supports, self._support = np.unique(in_order(present, order), axis=0, return_inverse=True)
        self._seat = from_order(np.broadcast_to(np.arange(order.shape[1]), order.shape), order)
        self.kinds = supports.clip(0)
        self.copies = (supports != _SPARE).astype(np.intp)
        self.masses = sums_by(self._support, self.masses, len(supports))
        # A table divides each profile's flow by its mass, so both can be those of its support.
        self._sorted.masses = self.masses[self._support]

    def _table(self, given: Wholes) -> Table:
        """Each sorted profile gives its kinds what its support does."""
        return ProfileAmounts._table(self._sorted, given[:, self._support[:, None], self._seat])


def needs_profiles(instance: Instance) -> bool:
    """Whether shares prove nothing, so that a flow's evidence is its table.

    So it is under a joint prior, for groups with caps or slots, and for caps at several supplies.
    """
    if instance.market.plain:
        return instance.joint is not None
    return instance.joint is not None or len(instance.groups) > 1 or not instance.market.separable


def refuse_if_over(method: str, size: float, limit: int, what: str, instance: Instance) -> None:
    """Refuse a problem past an explicit method's limit, and name the method to use."""
    if size <= limit:
        return
    if not needs_profiles(instance):
        advice = "use succinct"
    elif method != "maxflow":
        advice = "use maxflow"
    elif instance.joint is not None:
        advice = "list fewer profiles"
    else:
        advice = "use oracle, or state fewer types or bidders"
    amount = f"{size:,.0f}" if size < 1e12 else f"{size:.0e}" if size < math.inf else "over 1e300"
    raise LimitError(f"{method} would need {amount} {what}, past its limit of {limit:,}; {advice}")
