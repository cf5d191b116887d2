"""The random part of a run: who wins each arriving unit, and at which supply she is handed it.

Units are drawn in parcels, each when the first of its units could fall due. So a run holds a few
parcels and no list of units, and can begin after any supply without drawing what came before.
"""

import heapq
import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from gmpy2 import mpq

from flowcheck.mechanisms.deferral import Match
from flowcheck.model.arrays import Floats, Indices, Mask

NOBODY = -1  # the winner of a unit that goes to none of a line's bidders

_BLOCK = 4096  # units that are drawn at once. Saved sales depend on it.
_NEVER = 2**62  # a supply that no run reaches
_STRIDE = 2**13  # supplies whose handovers are held at once

Moment = TypeVar("Moment", float, Floats)
Choice: TypeAlias = Callable[[Floats, Floats], Indices]  # each unit's winner, from two numbers


class Dues(NamedTuple):
    """`[handover]`, in their order: its whole supply, its bidder, its batch and its slot.

    The batch is the one that it is due in. A plain unit is slot 0.
    """

    supplies: Indices
    bidders: Indices
    batches: Indices
    slots: Indices

    def part(self, which: slice | Mask) -> "Dues":
        """Some of the handovers."""
        return Dues(*(values[which] for values in self))

    def split(self, supply: int) -> tuple["Dues", "Dues"]:
        """The handovers up to a supply, and those after it."""
        count = self.supplies.searchsorted(min(supply, _NEVER), "right")
        return self.part(slice(count)), self.part(slice(count, None))


_Drawn: TypeAlias = Indices  # [4][handover]: its supply, bidder, batch and line
_NOTHING: _Drawn = np.zeros((4, 0), np.int64)
NO_DUES = Dues(*_NOTHING)


class Line(NamedTuple):
    """Deliveries to some bidders, and for each the choice among them; None if none can win."""

    deliveries: Iterable[Match]
    winners: Callable[[Match], Choice | None]
    slot: int = 0  # of each page, where the units are pages


class _Parcel(NamedTuple):
    """Units of one delivery that are not drawn yet. None falls due before the supply `soonest`."""

    soonest: int
    draw: Callable[[], _Drawn]


class _Timing(NamedTuple):
    """A delivery in floats: what arrives from `start` to `end` falls due from `first` to `last`."""

    delivery: Match
    start: float
    end: float
    first: float
    last: float

    def due(self, moment: Moment) -> Moment:
        pace = (self.last - self.first) / (self.end - self.start) if self.end > self.start else 0
        return self.first + (moment - self.start) * pace


class Queue:
    """The handovers that are still to come in one run, up to the rule's last whole unit.

    Three random numbers for each unit depend on the seed and the unit's number alone. The first
    is the moment at which it arrives within its own span of supply, which gives its delivery. The
    other two choose its winner. Within one supply, handovers come line by line.

    Attributes:
        supply: how far they have been taken.
    """

    def __init__(self, lines: Sequence[Line], seed: int, units: int, after: int = 0) -> None:
        self._units, self._size, self.supply = units, min(_BLOCK, units), after
        self._after, self._slots = after, np.array([line.slot for line in lines], dtype=np.intp)
        self._numbers = lru_cache(maxsize=16)(partial(_random_numbers, seed, self._size))
        streams = [self._parcels(i, line) for i, line in enumerate(lines)] if after < units else []
        self._undrawn = iter(heapq.merge(*streams, key=attrgetter("soonest")))
        self._parcel = next(self._undrawn, None)
        self._drawn = _NOTHING

    def take(self, supply: int) -> Dues:
        """What has fallen due since the last call, up to this supply."""
        # What is due within a fractional last unit is never handed over.
        self.supply, last, parts = supply, min(supply, self._units, _NEVER), [self._drawn]
        while self._parcel is not None and self._parcel.soonest <= last:
            parts.append(self._parcel.draw())
            self._parcel = next(self._undrawn, None)
        drawn = np.concatenate(parts, axis=1)
        is_ripe = drawn[0] <= last
        (supplies, bidders, batches, lines), self._drawn = drawn[:, is_ripe], drawn[:, ~is_ripe]
        order = np.lexsort((lines, supplies))
        return Dues(supplies[order], bidders[order], batches[order], self._slots[lines[order]])

    def stop_before(self, supply: int) -> int:
        """How far to `take` on the way to a supply, so that few handovers are held at once."""
        soonest = int(self._drawn[0].min(initial=_NEVER))
        if self._parcel is not None:
            soonest = min(soonest, self._parcel.soonest)
        return supply if soonest > min(self._units, _NEVER - 1) else min(supply, soonest + _STRIDE)

    def through(self, supply: int) -> Iterator[Dues]:
        """As `take`, a stride at a time."""
        while self.supply < supply:
            yield self.take(self.stop_before(supply))

    def _parcels(self, index: int, line: Line) -> Iterator[_Parcel]:
        for delivery in line.deliveries:
            timing = _Timing(delivery, *map(_float, (*delivery.won, *delivery.due)))
            earliest, latest = math.floor(timing.first) + 1, math.ceil(timing.last)
            unit, final = math.floor(timing.start), min(math.ceil(timing.end), self._units)
            if latest <= self._after:
                continue
            if earliest <= self._after:
                # Pass over the units that are due by then, even if they arrive at their very end.
                ends = range(unit + 1, min(final, self._after) + 1)
                unit += bisect_right(
                    ends, cast(float, self._after), key=lambda end: timing.due(float(end))
                )
            while unit < final:
                stop = min(final, (unit // self._size + 1) * self._size)
                soonest = max(earliest, math.floor(timing.due(unit)), unit + 1)
                yield _Parcel(soonest, partial(self._draw, index, line, timing, unit, stop))
                if line.winners(delivery) is None:
                    break
                unit = stop

    def _draw(self, index: int, line: Line, timing: _Timing, unit: int, stop: int) -> _Drawn:
        """The handovers from the units after `unit`, up to `stop`, which lie in one block."""
        if (choose := line.winners(timing.delivery)) is None:
            return _NOTHING
        block, offset = divmod(unit, self._size)
        early, pick, tie = self._numbers(block)[:, offset : offset + stop - unit]
        if not len(won := ((bidders := choose(pick, tie)) != NOBODY).nonzero()[0]):
            return _NOTHING
        numbers = won + (unit + 1)
        moments = numbers - early[won]
        earliest, latest = math.floor(timing.first) + 1, math.ceil(timing.last)
        due = np.ceil(timing.due(moments)).clip(earliest, latest).astype(np.int64)
        drawn = np.empty((4, len(won)), np.int64)
        drawn[0], drawn[1] = np.maximum(due, numbers), bidders[won]
        drawn[2], drawn[3] = timing.delivery.due_batch, index
        is_inside = (timing.start < moments) & (moments <= timing.end)
        return drawn[:, is_inside & (drawn[0] > min(self._after, _NEVER))]


def _random_numbers(seed: int, size: int, block: int) -> Floats:
    """`[3][unit of the block]`, uniform from 0 to 1.

    numpy promises that PCG64 keeps its bits for a seed, but not what a Generator makes of them.
    """
    bits = np.random.PCG64([seed, block]).random_raw((3, size))
    return (bits >> np.uint64(11)) * 2.0**-53


def _float(value: mpq) -> float:
    return float(value) if value < _NEVER // 2 else float(_NEVER)
