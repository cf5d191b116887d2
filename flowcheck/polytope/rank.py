"""The rank function, and the one separation routine.

The *rank* of a set of kinds is the most that its bidders can expect of one unit of a batch. A
kind's *share* is what one of its bidders expects of that unit. Shares can be sold exactly when no
set is *oversold*, that is, sold more than its rank. Rank is submodular, so a priority order gives
each kind its step in rank, and those are the vertices of the polytope (Edmonds).

Each rank function finds an order of the kinds in which a most oversold set is a prefix. So to
separate is to sum along that order. Arrays are `[kind]`, or `[batch][kind]` for many at once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Floats, Indices, Mask, Rationals, Wholes, in_order
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios

TINY = 1e-150  # keeps every product and quotient of two weights finite and positive

_FloatOrRational = TypeVar("_FloatOrRational", np.float64, np.object_)


class Violation(NamedTuple):
    """An oversold set of kinds, in rising order. It ends at `place` in its batch's order."""

    batch: int
    place: int
    kinds: Indices


@dataclass(frozen=True)
class Prefixes(Generic[_FloatOrRational]):
    """The sets that Border's test tries. Arrays are `[place]` or `[batch][place]`, as the shares.

    Attributes:
        order: the kind at each place.
        sold, rank: what the prefix that ends there is sold, and the most that it can be.
        likely: whether the kind at that place has a positive probability.
    """

    order: Indices
    sold: NDArray[_FloatOrRational]
    rank: NDArray[_FloatOrRational]
    likely: Mask

    @cached_property
    def excess(self) -> NDArray[_FloatOrRational]:
        """By how much each prefix is oversold."""
        excess: NDArray[_FloatOrRational] = self.sold - self.rank
        return excess

    @property
    def load(self) -> NDArray[_FloatOrRational]:
        """What each prefix is sold, as a part of its rank."""
        load: NDArray[_FloatOrRational] = self.sold / np.where(self.rank > 0, self.rank, 1)
        return load

    def violated(self, beyond: NDArray[_FloatOrRational] | float = 0) -> list[Violation]:
        """All prefixes whose excess is beyond this, such as `1e-9 * prefixes.rank`."""
        rises = np.diff(self.sold, axis=-1, prepend=0) > 0  # otherwise a shorter one is worse
        chosen = np.atleast_2d((self.excess > beyond) & rises & self.likely)
        return [self._violation(k, place) for k, place in np.argwhere(chosen).tolist()]

    def peaks(
        self, beyond: NDArray[_FloatOrRational] | float = 0, most: int | None = None
    ) -> list[Violation]:
        """As `violated`, but only where the excess peaks, and at `most` the worst few a batch."""
        found = []
        counted = np.where(self.excess > beyond, self.excess, 0)
        for k, excess in enumerate(np.atleast_2d(counted)):
            before = np.append(0, excess[:-1])
            after = np.append(excess[1:], 0)
            places = np.flatnonzero((excess > before) & (excess >= after))
            if most is not None:
                places = places[np.argsort(-excess[places])][:most]
            found += [self._violation(k, place) for place in places.tolist()]
        return found

    def rank_of(self, violation: Violation) -> _FloatOrRational:
        """The right side of its inequality."""
        rank: _FloatOrRational = np.atleast_2d(self.rank)[violation.batch, violation.place]
        return rank

    def _violation(self, k: int, place: int) -> Violation:
        prefix = np.atleast_2d(self.order)[k, : place + 1]
        likely = np.atleast_2d(self.likely)[k, : place + 1]
        return Violation(k, place, np.sort(prefix[likely]))


class ExactRank(ABC):
    """Ranks in whole numbers over `whole`. Where they are too long, they are rounded down."""

    kinds: Kinds
    whole: int

    @abstractmethod
    def ranks(self, order: Indices) -> Wholes:
        """For each prefix of the order, from the empty one: its rank, times `whole`."""

    @abstractmethod
    def order(self, sold: Wholes, scale: int) -> Indices:
        """An order that begins with a most oversold set, when each kind is sold `sold / scale`."""

    def prefixes(self, order: Indices) -> Rationals:
        """For each prefix of the order, from its first kind: its rank."""
        ranks = (mpq(x, self.whole) for x in self.ranks(order)[..., 1:].ravel().tolist())
        return np.fromiter(ranks, dtype=object).reshape(order.shape)

    def separate(self, shares: Rationals) -> Prefixes[np.object_]:
        """Border's test of shares that are not negative."""
        sold = shares * self.kinds.presence.rationals()
        each = [self.order(*Ratios.of_rationals(row).shared()) for row in np.atleast_2d(sold)]
        order = np.array(each).reshape(sold.shape)
        totals = in_order(sold, order).cumsum(axis=-1)
        return Prefixes(order, totals, self.prefixes(order), (self.kinds.weights > 0)[order])

    def shares_by_tiers(self, tiers: Indices) -> Rationals:
        """`[kind]`: its share under a priority rule. The highest tier goes first, and 0 never.

        The kinds of one tier are of one group, so its bidders are alike and share equally.
        """
        order = np.argsort(-tiers, kind="stable")
        # Where each tier that is served begins in that order, and where the last one ends.
        edges = np.append(0, np.flatnonzero(np.diff(tiers[order], append=0)) + 1)
        present = np.append(0, self.kinds.presence.rationals()[order].cumsum())
        gains = np.diff(self.ranks(order)[edges])  # [tier]: its step in rank
        bidders = np.diff(present[edges])  # [tier]: its expected bidders
        each = [
            mpq(x, self.whole) / n if n else mpq(0) for x, n in zip(gains, bidders, strict=True)
        ]
        shares = np.full(len(tiers), mpq(0), dtype=object)
        shares[order[: edges[-1]]] = np.repeat(np.array(each, dtype=object), np.diff(edges))
        return shares


class FloatRank(ABC):
    """Ranks in floats. They guide searches and decide nothing.

    Attributes:
        prior, presence: each kind's probability within its group, and its expected bidders.
    """

    def __init__(self, kinds: Kinds) -> None:
        self.kinds = kinds
        self.prior: Floats = np.maximum(kinds.prior.floats(), TINY)
        self._bidders = np.array(kinds.bidders, dtype=float)[kinds.group]
        self.presence: Floats = self._bidders * self.prior

    @abstractmethod
    def prefixes(self, order: Indices) -> Floats:
        """For each prefix of an order of all kinds, from its first kind: its rank."""

    @abstractmethod
    def priority_shares(self, order: Indices) -> Floats:
        """In that order: each kind's share if bidders are served by it."""

    @abstractmethod
    def order(self, shares: Floats) -> Indices:
        """An order that begins with a most oversold set."""

    def separate(self, shares: Floats) -> Prefixes[np.float64]:
        """Border's test of shares that are not negative."""
        order = self.order(shares)
        sold = in_order(shares * self.presence, order).cumsum(axis=-1)
        return Prefixes(order, sold, self.prefixes(order), (self.prior > TINY)[order])


def prefix_sums(values: NDArray[Entry]) -> NDArray[Entry]:
    """The running sums along the last axis, from the empty one."""
    none = np.zeros((*values.shape[:-1], 1), dtype=values.dtype)
    sums: NDArray[Entry] = np.concatenate([none, values.cumsum(axis=-1)], axis=-1)
    return sums
