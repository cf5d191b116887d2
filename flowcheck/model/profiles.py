"""The profiles of a market: listed, weighed and counted.

A *profile* gives each bidder a type. The bidders of one group are alike, so it is mostly enough to
list the *sorted* profiles, in which types rise within each group, and to weigh each by all of its
orders. A *seat* is a kind in a profile, and its *copies* are the bidders who have that kind there.

| For | Use |
|---|---|
| A row for each profile, as in a table | `sorted_profiles`, with `copies_in` and `masses_of` |
| A node for each profile, as in a network | `Profiles` |
| A variable for each seat, numbered as the checkers number them | `Seats` |
| How many there would be | `count_sorted`, `count_likely` and `count_ordered` |
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, combinations, combinations_with_replacement, pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np

from flowcheck import checker
from flowcheck.model.arrays import Indices, Rationals, Wholes, rationals, sums_by, total, wholes
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Matrix, Ratios

Profile: TypeAlias = tuple[int, ...]  # `[bidder]`, the index of her type

_COUNTLESS = 1e300
_COUNTLESS_LOG = 700


# Listing and weighing.


def multisets(types: Iterable[int], bidders: int) -> Indices:
    """`[profile, bidder]`: each way to give these types to so many bidders, in rising order."""
    if not bidders:
        return np.zeros((1, 0), np.intp)
    return _stacked(combinations_with_replacement(types, bidders), bidders)


def sorted_profiles(market: Market, *, likely: bool = True) -> Indices:
    """`[profile, bidder]`: independent bidders' sorted profiles, in the order of a certificate.

    Unless `likely` is false, those of probability zero are left out.
    """
    parts = []
    for group in market.groups:
        types = [t for t, count in enumerate(group.counts) if count or not likely]
        parts.append(multisets(types, group.bidders))
    return _product(parts)


def kinds_in(market: Market, types: Indices) -> Indices:
    """`[profile, bidder]`: each bidder's kind, from the index of her type."""
    return types + market.kinds.starts[market.membership]


def copies_in(ranked: Indices) -> Indices:
    """`[profile, bidder]`: the last of equal bidders has all their copies, and the others none.

    >>> copies_in(np.array([[0, 0, 2], [1, 1, 1]]))
    array([[0, 2, 1],
           [0, 0, 3]])
    """
    is_last = np.diff(ranked, axis=1, append=-1) != 0
    seated = np.maximum.accumulate(is_last * np.arange(1, ranked.shape[1] + 1), axis=1)
    return np.diff(seated, axis=1, prepend=0)


def group_masses(group: Group, types: Indices, copies: Indices) -> Wholes:
    """`[profile]`: a group's weight on each of its `[profile, seat]` multisets, in all orders."""
    profile, seat = np.nonzero(copies)
    taken = copies[profile, seat]
    ways = np.frompyfunc(math.comb, 2, 1)(copies.cumsum(axis=1)[profile, seat], taken)
    chances = wholes(group.counts)[types[profile, seat]] ** wholes(taken)
    masses: Wholes = np.ones(len(types), dtype=object)
    np.multiply.at(masses, profile, ways * chances)
    return masses


def masses_of(market: Market, types: Indices) -> Ratios:
    """`[profile]`: the probability of each of some sorted `[profile, bidder]` profiles."""
    if market.joint is not None:
        listed = dict(zip(market.joint.profiles, market.joint.counts, strict=True))
        counts = (listed.get(profile, 0) for profile in map(tuple, types.tolist()))
        return Ratios(wholes(counts), sum(market.joint.counts))
    masses: Wholes = np.ones(len(types), dtype=object)
    ends = np.cumsum([group.bidders for group in market.groups])
    for group, own in zip(market.groups, np.split(types, ends[:-1], axis=1), strict=True):
        masses *= group_masses(group, own, copies_in(own))
    return Ratios(masses, math.prod(group.total**group.bidders for group in market.groups))


class Profiles:
    """Every profile: in the order of its bidders, or else sorted and of likely types alone.

    Under a joint prior they are those that it lists.

    Attributes:
        kinds, copies: `[profile, seat]`, who sits there and how many of them. A sorted profile has
            one seat for each of its kinds; a spare seat has no copies.
        masses: `[profile]`, its probability times `total`.
        presence: `[kind]`, how many bidders have it in expectation, times `total`.
    """

    def __init__(self, market: Market, *, ordered: bool) -> None:
        self.market = market
        if market.joint is not None:
            self.kinds = kinds_in(market, np.array(market.joint.profiles))
            self.copies = np.ones_like(self.kinds)
            self.masses = wholes(market.joint.counts)
        else:
            listing = _ordered_seats if ordered else _sorted_seats
            types, copies, masses = zip(*map(listing, market.groups), strict=True)
            self.kinds = _product(list(map(np.add, types, market.kinds.starts)))
            self.copies = _product(copies)
            self.masses = _product([own[:, None] for own in masses]).prod(axis=1)
        self.total = total(self.masses)
        self.presence = self.by_kind(self.masses[:, None] * wholes(self.copies))

    def by_kind(self, amounts: Wholes) -> Wholes:
        """`[kind]`: the sum of `[profile, seat]` amounts over its seats."""
        return sums_by(self.kinds.ravel(), amounts.ravel(), len(self.market.kinds))


def _ordered_seats(group: Group) -> tuple[Indices, Indices, Wholes]:
    types = _stacked(product(range(len(group.types)), repeat=group.bidders), group.bidders)
    return types, np.ones_like(types), wholes(group.counts)[types].prod(axis=1)


def _sorted_seats(group: Group) -> tuple[Indices, Indices, Wholes]:
    """A group's likely multisets, with a seat for each bidder or, if those are fewer, each type."""
    likely = np.flatnonzero(wholes(group.counts))
    if group.bidders <= len(likely):
        types = multisets(likely.tolist(), group.bidders)
        copies = copies_in(types)
    else:  # by stars and bars
        places = group.bidders + len(likely) - 1
        inner = combinations(range(places) if len(likely) > 1 else (), len(likely) - 1)
        bars = _stacked(((-1, *own, places) for own in inner), len(likely) + 1)
        copies = np.diff(bars, axis=1) - 1
        types = np.broadcast_to(likely, copies.shape)
    return types, copies, group_masses(group, types, copies)


def _stacked(rows: Iterable[tuple[int, ...]], width: int) -> Indices:
    return np.fromiter(chain.from_iterable(rows), dtype=np.intp).reshape(-1, width)


def _product(parts: Sequence[Indices]) -> Indices:
    """A row for each way to take one row of every part, side by side. The last changes fastest."""
    place = np.arange(math.prod(map(len, parts)))
    stride = len(place)
    columns = []
    for part in parts:
        stride //= len(part)
        columns.append(part[place // stride % len(part)])
    return np.hstack(columns)


class Seats:
    """The seats of a checker's profiles: kind by kind, and within a kind by her rivals' profile.

    Evidence is laid out in this order, so the list itself is the checker's.

    Attributes:
        kind, profile, copies: `[seat]`, who sits there, in which profile, and how many of them.
        listed: `[profile]`, its seats.
    """

    def __init__(self, market: Market, seating: checker.Seating) -> None:
        self._market = market
        self._weights = seating.odds
        sizes = list(map(len, seating.odds))
        self._edges = np.cumsum([0, *sizes]).tolist()
        self.listed = [
            [self._edges[kind] + rivals for kind, rivals, _ in seats] for seats in seating.profiles
        ]
        self._in_turn = np.fromiter(chain.from_iterable(self.listed), np.intp)
        self.kind: Indices = np.arange(len(sizes)).repeat(sizes)
        self.profile = np.empty_like(self.kind)
        self.profile[self._in_turn] = np.arange(len(self.listed)).repeat(
            list(map(len, self.listed))
        )
        self.copies = np.empty_like(self.kind)
        self.copies[self._in_turn] = [n for seats in seating.profiles for _, _, n in seats]

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def odds(self) -> Rationals:
        """`[seat]`: the chance of those rivals, given her kind."""
        totals = rationals(map(sum, self._weights))
        odds: Rationals = rationals(chain.from_iterable(self._weights)) / totals[self.kind]
        return odds

    @property
    def taken(self) -> Indices:
        """`[profile, bidder]`: her seat."""
        return self._in_turn.repeat(self.copies[self._in_turn]).reshape(len(self.listed), -1)

    @property
    def types(self) -> Indices:
        """`[profile, bidder]`: the index of her type."""
        return self.kind[self.taken] - self._market.kinds.starts[self._market.membership]

    def of(self, kind: int) -> Indices:
        """The seats of one kind."""
        return np.arange(self._edges[kind], self._edges[kind + 1])

    def means(self, amounts: Rationals) -> Ratios:
        """`[supply, kind]`: what each kind expects of `[supply, seat]` amounts."""
        return Ratios.of_rationals(np.add.reduceat(amounts * self.odds, self._edges[:-1], axis=1))

    def by_kind(self, amounts: Rationals) -> tuple[Matrix, ...]:
        """`[supply][kind][rivals]`, as a certificate has `[supply, seat]` multipliers."""
        rows = (tuple(map(fraction, row)) for row in amounts.tolist())
        return tuple(tuple(row[start:end] for start, end in pairwise(self._edges)) for row in rows)

    def from_evidence(self, table: Sequence[Matrix]) -> Rationals:
        """`[supply, seat]`, from a certificate's table that has all these profiles."""
        amounts = np.empty((len(self._market.supplies), len(self)), dtype=object)
        for k, row in enumerate(amounts):
            row[self._in_turn] = rationals(chain.from_iterable(rows[k] for rows in table))
        return amounts


# Counting, without listing. Past 1e300 a count is infinite.


class Count(NamedTuple):
    """How many profiles there are, and how many seats in them all."""

    profiles: float
    seats: float


def count_sorted(sizes: Sequence[tuple[int, int]]) -> Count:
    """The sorted profiles of groups with so many bidders and types.

    >>> count_sorted([(2, 3)])  # 11, 12, 13, 22, 23 and 33
    Count(profiles=6.0, seats=9.0)
    """
    doublings = sum(min(bidders, types - 1) for bidders, types in sizes)
    if doublings > math.log2(_COUNTLESS):
        return Count(math.inf, math.inf)
    profiles = math.prod(math.comb(bidders + types - 1, bidders) for bidders, types in sizes)
    pairs = zip(checker.count_rivals(sizes), sizes, strict=True)
    seats = sum(rivals * types for rivals, (_, types) in pairs)
    return Count._make(float(x) if x < _COUNTLESS else math.inf for x in (profiles, seats))


def count_likely(market: Market) -> Count:
    """The profiles that `Profiles` lists if they are not ordered."""
    if market.joint is not None:
        return Count(len(market.joint.profiles), len(market.joint.profiles) * market.bidders)
    return count_sorted([(group.bidders, sum(map(bool, group.counts))) for group in market.groups])


def count_ordered(market: Market) -> float:
    """The profiles that `Profiles` lists if they are ordered."""
    if market.joint is not None:
        return len(market.joint.profiles)
    log = sum(group.bidders * math.log(len(group.types)) for group in market.groups)
    return round(math.exp(log)) if log < _COUNTLESS_LOG else math.inf
