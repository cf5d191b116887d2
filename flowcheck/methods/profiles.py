"""The profiles that the explicit methods enumerate, and what a flow over them amounts to.

Amounts of units are whole numbers: the expected units, times the profiles' total mass, times
`unit`.
"""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache, cached_property
from itertools import chain, combinations, combinations_with_replacement, product

import numpy as np

from flowcheck.methods.base import Finding, own_shares
from flowcheck.methods.seats import Count, count_multisets
from flowcheck.model import fields
from flowcheck.model.arrays import Indices, Mask, Wholes, increments, sums_by, total, wholes, zeros
from flowcheck.model.errors import LimitError
from flowcheck.model.group import Group
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import MAX_CELLS, Table
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import available, promised


class Profiles:
    """Every profile, in order of bidders or else as multisets of each group's likely types.

    Attributes:
        kinds, copies: `[profile][seat]`, who sits there and how many of them. A multiset has one
            seat for each of its kinds; a spare seat has no copies.
        masses: each profile's probability, times `total`.
        sizes: each batch's size, times `unit`.
        lots: `[supply][lot]`, the size of each of the goods' lots in that batch, times `unit`.
            Only a page of slots has more than one.
        gains: `[supply][kind]`, the rule's increments, times `unit`.
        presence: the expected number of bidders of each kind, times `total`.
    """

    def __init__(self, instance: Instance, *, ordered: bool) -> None:
        self.instance = instance
        if instance.joint is not None:
            self.kinds = np.array(instance.joint.profiles) + instance.kinds.starts
            self.copies, self.masses = np.ones_like(self.kinds), wholes(instance.joint.counts)
        else:
            self._enumerate(ordered)
        self.total = total(self.masses)
        batches = Ratios.of(instance.market.batches)
        lots = Polytope.of(instance.market).goods.lots
        sizes = batches[:, None] * Ratios.of(lot.size for lot in lots)[None]
        caps = batches[:, None, None] * Ratios.of_rows(lot.caps for lot in lots)[None]
        amounts = [
            x.reshape(-1) for x in (batches, sizes, caps, instance.market.ceilings, instance.rule)
        ]
        self.unit = fields.denominator(Ratios.join(amounts), "allocation")
        self.lots, self._caps = sizes.over(self.unit), caps.over(self.unit)
        self.sizes, self.gains = batches.over(self.unit), increments(instance.rule.over(self.unit))
        self.presence = self._by_kind(self.masses[:, None] * wholes(self.copies))

    def _enumerate(self, ordered: bool) -> None:
        parts = [(_tuples if ordered else _multisets)(group) for group in self.instance.groups]
        kinds, copies, self.masses = [], [], wholes([1])
        for _, _, masses in parts:
            self.masses = np.multiply.outer(self.masses, masses).ravel()
        place, stride = np.arange(len(self.masses)), len(self.masses)
        for (types, counts, masses), offset in zip(parts, self.instance.kinds.starts, strict=True):
            stride //= len(masses)
            kinds.append(types[place // stride % len(masses)] + offset)
            copies.append(counts[place // stride % len(masses)])
        self.kinds, self.copies = np.hstack(kinds), np.hstack(copies)

    def _by_kind(self, amounts: Wholes) -> Wholes:
        return sums_by(self.kinds.ravel(), amounts.ravel(), len(self.instance.kinds))

    @cached_property
    def caps(self) -> Wholes:
        """`[supply][lot][profile][seat]`: the most of that lot that the seat's bidders may get."""
        each: Wholes = self._caps[:, :, self.instance.kinds.group[self.kinds]]
        return self.masses[:, None] * wholes(self.copies) * each

    def violation(self, starved: Mask, size: Mapping[str, int]) -> Finding:
        """The chain of a minimum cut, from the `[supply][kind]` cells on the sink's side."""
        levels, rule = starved * np.arange(1, len(starved) + 1)[:, None], self.instance
        if rule.perishable:  # the cut has a set for each batch, and one of them is oversold
            worst = max(levels, key=lambda x: promised(rule, x) - available(rule, x))
            return Finding(levels=worst, size=size)
        return Finding(levels=levels.max(axis=0), size=size)

    def delivery(self, given: Wholes, size: Mapping[str, int]) -> Finding:
        """The shares and the table of a full flow: `[supply][profile][seat]` increments."""
        if needs_profiles(self.instance):
            shares = None
        elif self.instance.market.plain and not self.instance.perishable:
            shares = self._shares(given)
        else:
            shares = own_shares(self.instance)
        return Finding(shares=shares, table=lambda: self._table(given), size=size)

    def _shares(self, given: Wholes) -> Ratios:
        """Trace each unit to a batch, the latest that it can have come from."""
        waiting, rows = zeros(self.kinds.shape), []
        for size, due in zip(self.sizes[::-1], given[::-1], strict=True):
            waiting += due
            filled = np.minimum(waiting.cumsum(axis=1), (size * self.masses)[:, None])
            taken = increments(filled, axis=1)
            waiting -= taken
            rows.append(self._by_kind(taken))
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
        rows = units[place_of].swapaxes(1, 2).tolist()  # [profile][supply][bidder]
        types = (bidders - index.starts[index.group[bidders]]).tolist()
        pairs = zip(types, rows, strict=True)
        return Table(self.instance, {tuple(x): tuple(map(tuple, own)) for x, own in pairs})


def needs_profiles(instance: Instance) -> bool:
    """Whether shares prove nothing, so that a flow's evidence is its table.

    So it is under a joint prior, for groups with caps or slots, and for caps at several supplies.
    """
    if instance.market.plain:
        return instance.joint is not None
    return instance.joint is not None or len(instance.groups) > 1 or not instance.market.separable


def count_profiles(instance: Instance, *, ordered: bool) -> float:
    """How many profiles `Profiles` would list, without listing them. It may be infinite."""
    if not ordered or instance.joint is not None:
        return count_unordered(instance).profiles
    log = sum(group.bidders * math.log(len(group.types)) for group in instance.groups)
    return round(math.exp(log)) if log < 700 else math.inf


def count_unordered(instance: Instance) -> Count:
    """The profiles that can occur, and their seats."""
    if instance.joint is not None:
        return Count(len(instance.joint.profiles), len(instance.joint.profiles) * instance.bidders)
    return count_multisets([(x.bidders, sum(map(bool, x.counts))) for x in instance.groups])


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


def _stack(rows: Iterable[tuple[int, ...]], width: int) -> Indices:
    return np.fromiter(chain.from_iterable(rows), dtype=np.intp).reshape(-1, width)


def _tuples(group: Group) -> tuple[Indices, Indices, Wholes]:
    types = _stack(product(range(len(group.types)), repeat=group.bidders), group.bidders)
    return types, np.ones_like(types), wholes(group.counts)[types].prod(axis=1)


def _multisets(group: Group) -> tuple[Indices, Indices, Wholes]:
    likely = np.flatnonzero(wholes(group.counts))
    n, m = group.bidders, len(likely)
    if n <= m:  # a seat for each bidder; equal bidders share the last of their seats
        types = _stack(combinations_with_replacement(range(m), n), n)
        last = np.diff(types, axis=1, append=m) > 0
        seated = np.maximum.accumulate(last * np.arange(1, n + 1), axis=1)
        copies = np.diff(seated, axis=1, prepend=0)
    else:  # a seat for each type, by stars and bars
        stars = range(n + m - 1) if m > 1 else ()
        bars = _stack(((-1, *inner, n + m - 1) for inner in combinations(stars, m - 1)), m + 1)
        copies = np.diff(bars, axis=1) - 1
        types = np.broadcast_to(np.arange(m), copies.shape)
    ways = np.frompyfunc(math.comb, 2, 1)(copies.cumsum(axis=1), copies)
    chances = wholes(group.counts)[likely[types]] ** wholes(copies)
    return likely[types], copies, (ways * chances).prod(axis=1)
