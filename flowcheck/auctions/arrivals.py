"""The random part of a run: who wins each arriving unit, and at which supply she is handed it.

This is online randomised rounding: it turns a fractional allocation into whole units, keeps every
bidder's expectation at every whole supply, and takes nothing back.

The problem. An auction states expected units as if supply were a fluid that runs from 0 upwards;
its *batches* are the spans between its stated supplies. For one profile of bids it gives *lines*.
A line is some bidders, such as those of one type, with a list of *deliveries*. A `Delivery` says:

    what they win while supply runs from `start` to `end`
    is handed over, evenly, while it runs from `first` to `last`.

Nothing is due before it arrives, and each of the two spans lies within one batch. Units are held
back because a type may be promised more of a late batch than it can win there, and must then win
them early. A run must do the same with whole units, so that at every whole supply each bidder
expects exactly what the fluid gives her. `schedule` finds the deliveries, and a `Queue` is the run.

In a position auction each unit is a *page* with several *slots*, and each slot has its own line.

The draw. Unit n = 1, 2, ... stands for the supply from n - 1 to n, and has three uniform numbers:

    early       It arrives at the moment n - early. In each line, at most one delivery has
                start < moment <= end, and only that one can take the unit.
    pick, tie   That delivery's `Choice` makes a winner of them, or nobody. Every line sees the same
                two numbers, and it is the auction's job that their choices never clash. A lottery
                gives each line its own range of `pick`. Where units are pages, `pick` selects one
                ranking of the bidders, and each slot's line takes its own place in it. `tie`
                chooses among equal bidders.

The winner is handed the unit at the whole supply ceil(due(moment)), where `due` is the straight
line that takes `start` to `first` and `end` to `last`. The moment is uniform, so the chance that
she has the unit by a whole supply s is the fluid that she wins in (n - 1, n] and is due by s.
Summed over n, that is her expected total. What is due after the last whole unit stays unsold.
Times are floats, so these chances are right to a rounding error.

For example, let a bidder surely win the supply from 0 to 1, due from 0 to 2. With early = 0.3,
unit 1 arrives at 0.7, is due at 1.4, and is handed over at supply 2. Half of all moments are due by
supply 1, so there she expects 1/2.

The bookkeeping. The three numbers depend on the seed and on n alone: they come in *blocks*, each
from a generator of its own. A delivery's units within one block are a *parcel*, which is drawn only
when the first of them could fall due. So a run holds a few parcels and no list of units, and can
begin after any supply without drawing what came before. Saved sales rely on all of this, so no
change here may alter a single draw.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.model.numbers import fraction

NOBODY = -1  # the winner of a unit that goes to none of a line's bidders

_BLOCK = 4096  # units whose numbers come from one generator, unless the run is shorter
_KEPT_BLOCKS = 16  # lines that hold units back by different amounts draw from different blocks
_NEVER = 2**62  # a supply that no run reaches; larger ones are cut to it, to fit an int64
_STRIDE = 2**13  # supplies whose handovers are held at once

Moment = TypeVar("Moment", float, Floats)
Choice: TypeAlias = Callable[[Floats, Floats], Indices]  # from `[unit]` pick and tie, its winner


# What is won, and when it falls due.


class Delivery(NamedTuple):
    """What is won as supply runs through `won` is handed over evenly as it runs through `due`.

    Each span lies within one batch; `batch` and `due_batch` count them from 0.
    """

    won: tuple[mpq, mpq]
    due: tuple[mpq, mpq]
    batch: int
    due_batch: int

    def in_fractions(self) -> Delivery:
        """The same delivery in the numbers that users get."""
        won: Any = tuple(map(fraction, self.won))
        due: Any = tuple(map(fraction, self.due))
        return self._replace(won=won, due=due)


def schedule(
    supplies: Sequence[mpq], shares: Sequence[mpq], rule: Sequence[mpq], perishable: bool
) -> tuple[Delivery, ...]:
    """The deliveries that match the shares' running total with the rule: first won, first due.

    What is left over is never delivered. Of perishable units, it is lost when its batch ends.
    """
    spans = list(pairwise([mpq(0), *supplies]))
    found = []
    batch = 0  # in which the next units are won
    arrival = mpq(0)  # the supply up to which the wins are spoken for
    for k, (before, after) in enumerate(pairwise([mpq(0), *rule])):
        moment, end = spans[k]  # what falls due from `moment` on is still to be matched
        if perishable:
            batch = k
            arrival = moment
        owed = after - before
        pace = owed / (end - moment)
        while owed:
            share = shares[batch]
            _, last_arrival = spans[batch]
            if not share or arrival == last_arrival:
                batch += 1
                arrival = last_arrival
                continue
            available = share * (last_arrival - arrival)
            if available < owed:
                won = last_arrival
                due = moment + available / pace
                owed -= available
            else:
                won = arrival + owed / share
                due = end
                owed = mpq(0)
            found.append(Delivery((arrival, won), (moment, due), batch, k))
            arrival = won
            moment = due
    return tuple(found)


class BidderLine(NamedTuple):
    """Some bidders' part in a run.

    Attributes:
        deliveries: in the order of their spans, `won` = (start, end) and `due` = (first, last).
        winners: a delivery's choice among the bidders; None if none of them can win from it.
    """

    deliveries: Iterable[Delivery]
    winners: Callable[[Delivery], Choice | None]
    slot: int = 0  # of each page, where the units are pages


# The run.


class Dues(NamedTuple):
    """`[handover]`, in their order: its whole supply, its bidder, its batch and its slot.

    The batch is the one that it is due in. A plain unit is slot 0.
    """

    supplies: Indices
    bidders: Indices
    batches: Indices
    slots: Indices

    def part(self, which: slice | Mask) -> Dues:
        """Some of the handovers."""
        return Dues(*(values[which] for values in self))

    def split(self, supply: int) -> tuple[Dues, Dues]:
        """The handovers up to a supply, and those after it."""
        count = self.supplies.searchsorted(min(supply, _NEVER), "right")
        return self.part(slice(count)), self.part(slice(count, None))


_Drawn: TypeAlias = Indices  # [4][handover], in no order, with these rows:
_SUPPLY, _BIDDER, _BATCH, _LINE = range(4)
_NOTHING: _Drawn = np.zeros((4, 0), np.int64)
NO_DUES = Dues(*_NOTHING)


class Queue:
    """The handovers that are still to come in one run. Within a supply they come line by line.

    Args:
        lines, seed: the run.
        units: the whole units that the auction covers.
        after: the supply at which to begin; what fell due by then is left out.

    Attributes:
        supply: how far the handovers have been taken.
    """

    def __init__(self, lines: Sequence[BidderLine], seed: int, units: int, after: int = 0) -> None:
        self.supply = after
        self._after = after
        self._units = units
        self._slots = np.array([line.slot for line in lines], dtype=np.intp)
        self._block_size = min(_BLOCK, units)
        self._numbers = lru_cache(_KEPT_BLOCKS)(partial(_random_numbers, seed, self._block_size))
        streams = [self._parcels(i, line) for i, line in enumerate(lines)] if after < units else []
        self._later_parcels = iter(heapq.merge(*streams, key=attrgetter("soonest")))
        self._next_parcel = next(self._later_parcels, None)
        self._waiting = _NOTHING  # drawn, but not due yet

    def take(self, supply: int) -> Dues:
        """What has fallen due since the last call, up to this supply."""
        self.supply = supply
        last = min(supply, self._units, _NEVER)
        parts = [self._waiting]
        while self._next_parcel is not None and self._next_parcel.soonest <= last:
            parts.append(self._next_parcel.draw())
            self._next_parcel = next(self._later_parcels, None)
        drawn = np.concatenate(parts, axis=1)
        is_due = drawn[_SUPPLY] <= last
        supplies, bidders, batches, lines = drawn.compress(is_due, axis=1)
        self._waiting = drawn.compress(~is_due, axis=1)
        order = np.lexsort((lines, supplies))
        return Dues(supplies[order], bidders[order], batches[order], self._slots[lines[order]])

    def stop_before(self, supply: int) -> int:
        """How far to `take` on the way to a supply, so that few handovers are held at once.

        That is one stride past the next handover, however long the wait for it.
        """
        soonest = int(self._waiting[_SUPPLY].min(initial=_NEVER))
        if self._next_parcel is not None:
            soonest = min(soonest, self._next_parcel.soonest)
        is_over = soonest > min(self._units, _NEVER - 1)
        return supply if is_over else min(supply, soonest + _STRIDE)

    def through(self, supply: int) -> Iterator[Dues]:
        """As `take`, a stride at a time."""
        while self.supply < supply:
            yield self.take(self.stop_before(supply))

    def _parcels(self, index: int, line: BidderLine) -> Iterator[_UnitParcel]:
        """The parcels of the line with this index, by rising `soonest`."""
        for delivery in line.deliveries:
            timing = _Timing(delivery, *map(_float, (*delivery.won, *delivery.due)))
            for numbers in self._by_block(self._still_to_come(timing)):
                first_arrival = numbers.start - 1
                soonest = max(timing.earliest, math.floor(timing.due(first_arrival)), numbers.start)
                yield _UnitParcel(soonest, partial(self._draw, index, line, timing, numbers))
                # Finding a choice is costly, so it is asked for only once a parcel has been drawn.
                if line.winners(delivery) is None:
                    break

    def _still_to_come(self, timing: _Timing) -> range:
        """The numbers of the units that the delivery can take, and hand over later than `after`."""
        low = math.floor(timing.start) + 1
        high = min(math.ceil(timing.end), self._units)
        if timing.latest <= self._after:
            return range(0)
        if timing.earliest <= self._after:
            # Unit n arrives by the moment n. Pass over those that are due by `after` even then.
            arrived = range(low, min(high, self._after) + 1)
            low += bisect_right(
                arrived, cast(float, self._after), key=lambda n: timing.due(float(n))
            )
        return range(low, high + 1)

    def _by_block(self, numbers: range) -> Iterator[range]:
        """The units, cut where a block ends."""
        start = numbers.start
        while start < numbers.stop:
            block = (start - 1) // self._block_size
            stop = min(numbers.stop, (block + 1) * self._block_size + 1)
            yield range(start, stop)
            start = stop

    def _draw(self, index: int, line: BidderLine, timing: _Timing, numbers: range) -> _Drawn:
        """The handovers from one parcel: the draw that the top of this file states."""
        choose = line.winners(timing.delivery)
        if choose is None:
            return _NOTHING
        block, offset = divmod(numbers.start - 1, self._block_size)
        early, pick, tie = self._numbers(block)[:, offset : offset + len(numbers)]
        bidders = choose(pick, tie)
        (won,) = (bidders != NOBODY).nonzero()
        if not len(won):
            return _NOTHING
        units = won + numbers.start
        moments = units - early[won]
        # Rounding must not move a handover out of its delivery's span, or before its unit arrives.
        due = np.minimum(np.maximum(np.ceil(timing.due(moments)), timing.earliest), timing.latest)
        drawn = np.empty((4, len(won)), np.int64)
        drawn[_SUPPLY] = np.maximum(due.astype(np.int64), units)
        drawn[_BIDDER] = bidders[won]
        drawn[_BATCH] = timing.delivery.due_batch
        drawn[_LINE] = index
        # The parcel's first and last units may arrive just outside the delivery.
        is_inside = (timing.start < moments) & (moments <= timing.end)
        is_to_come = drawn[_SUPPLY] > min(self._after, _NEVER)
        return drawn.compress(is_inside & is_to_come, axis=1)


class _UnitParcel(NamedTuple):
    """Units of one delivery that are not drawn yet. None falls due before the supply `soonest`."""

    soonest: int
    draw: Callable[[], _Drawn]


class _Timing(NamedTuple):
    """A delivery in floats: what arrives from `start` to `end` falls due from `first` to `last`."""

    delivery: Delivery
    start: float
    end: float
    first: float
    last: float

    @property
    def earliest(self) -> int:
        """The first whole supply at which it can hand over a unit."""
        return math.floor(self.first) + 1

    @property
    def latest(self) -> int:
        """The last such supply."""
        return math.ceil(self.last)

    def due(self, moment: Moment) -> Moment:
        """When the unit that arrives at this moment falls due."""
        pace = (self.last - self.first) / (self.end - self.start) if self.end > self.start else 0
        return self.first + (moment - self.start) * pace


def _random_numbers(seed: int, size: int, block: int) -> Floats:
    """`[3][unit of the block]`: early, pick and tie, each uniform from 0 to 1.

    numpy promises that PCG64 keeps its bits for a seed, but not what a Generator makes of them.
    """
    bits = np.random.PCG64([seed, block]).random_raw((3, size))
    return (bits >> np.uint64(11)) * 2.0**-53  # the 53 bits that a float holds


def _float(value: mpq) -> float:
    """A supply as a float, if a run could reach it."""
    return float(value) if value < _NEVER // 2 else float(_NEVER)
