"""Real bids, dealt to the bidders of an auction that was designed for a fixed turnout."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from flowcheck.model.arrays import Floats
from flowcheck.model.numbers import counted
from flowcheck.model.sample import take, whole_counts

RealBid: TypeAlias = Fraction | tuple[Fraction, Fraction]  # with private budgets, a pair
Seated: TypeAlias = list[RealBid | None]  # [bidder], group by group; None where she is absent


class Pool(NamedTuple):
    """The bids of one group in one auction, or in a whole log."""

    bids: Sequence[RealBid]
    weights: Sequence[Fraction]


Pools: TypeAlias = Mapping[int, Pool]  # by group


class Seating:
    """Three ways to fill the seats.

    Attributes:
        notes: on bids that were left out and seats that stayed empty, once they are all dealt.
    """

    def __init__(self, seats: Sequence[int], rng: np.random.Generator) -> None:
        self._seats, self._rng = seats, rng
        self.notes: list[str] = []

    def drawn(self, pools: Pools) -> Iterator[Seated]:
        """Without end, each bidder draws from all her group's bids. One with none is absent."""
        bounds = {g: _shares(pool).cumsum() for g, pool in pools.items() if any(pool.weights)}
        if missing := len(self._seats) - len(bounds):
            self.notes.append(f"the log has no bid for {counted(missing, 'group')}")
        while True:
            bids: Seated = []
            for g, seats in enumerate(self._seats):
                if g in bounds:
                    places = bounds[g].searchsorted(
                        self._rng.random(seats) * bounds[g][-1], "right"
                    )
                    bids += [pools[g].bids[i] for i in places.tolist()]
                else:
                    bids += [None] * seats
            yield bids

    def dealt(self, pools: Pools, most: int) -> list[Seated]:
        """Full auctions that share no bid, so that they are independent; at most so many."""
        counts = [whole_counts(pools[g].weights, "holdout") for g in range(len(self._seats))]
        runs = min(most, *(sum(x) // seats for x, seats in zip(counts, self._seats, strict=True)))
        auctions: list[Seated] = [[] for _ in range(runs)]
        for g, seats in enumerate(self._seats):
            taken = take(counts[g], runs * seats, self._rng)
            places = self._rng.permutation(np.repeat(np.arange(len(taken)), taken))
            for bids, own in zip(auctions, places.reshape(runs, seats).tolist(), strict=True):
                bids += [pools[g].bids[i] for i in own]
        return auctions

    def as_held(self, auctions: Iterable[Pools]) -> Iterator[Seated]:
        """A log's own auctions. To keep the highest of too many bids would flatter them."""
        left_out = absent = 0
        for pools in auctions:
            bids: Seated = []
            for g, seats in enumerate(self._seats):
                pool = pools.get(g, Pool([], []))
                ends = np.cumsum([0, *whole_counts(pool.weights, "auction")])
                kept = min(total := int(ends[-1]), seats)
                places = ends.searchsorted(self._rng.choice(total, kept, replace=False), "right")
                bids += [pool.bids[i - 1] for i in places.tolist()] + [None] * (seats - kept)
                left_out, absent = left_out + total - kept, absent + seats - kept
            yield bids
        if left_out:
            self.notes.append(
                f"left out {counted(left_out, 'bid')} at random, where there were more than bidders"
            )
        if absent:
            self.notes.append(
                f"{counted(absent, 'place')} stayed empty, where there were fewer bids"
            )


def _shares(pool: Pool) -> Floats:
    largest = max(pool.weights)
    return np.array([float(weight / largest) for weight in pool.weights])
