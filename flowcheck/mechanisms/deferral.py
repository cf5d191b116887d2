"""When units that are won are handed over: first won, first handed over, as the rule falls due."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.numbers import fraction

_BLOCK = 4096
_NEVER = 2.0**62

Handover: TypeAlias = tuple[int, int]  # a whole supply, and a bidder or NOBODY
NOBODY = -1


@dataclass(frozen=True)
class Delivery:
    """What is won as supply runs through `won` is handed over evenly as it runs through `due`.

    Each span lies within one batch; `batch` and `due_batch` count them from 0.
    """

    won: tuple[Fraction, Fraction]
    due: tuple[Fraction, Fraction]
    batch: int
    due_batch: int


class Match(NamedTuple):
    """A Delivery in the package's own numbers."""

    won: tuple[mpq, mpq]
    due: tuple[mpq, mpq]
    batch: int
    due_batch: int

    def public(self) -> Delivery:
        """As users get it."""
        (start, end), (first, last) = map(fraction, self.won), map(fraction, self.due)
        return Delivery((start, end), (first, last), self.batch, self.due_batch)


def schedule(
    supplies: Sequence[mpq], shares: Sequence[mpq], rule: Sequence[mpq]
) -> tuple[Match, ...]:
    """Match the running total of the shares with the rule. What is left over is never delivered."""
    spans = list(pairwise([mpq(0), *supplies]))
    found = []
    batch, arrival = 0, mpq(0)  # the supply up to which the wins are spoken for
    for k, (before, after) in enumerate(pairwise([mpq(0), *rule])):
        moment, end = spans[k]
        owed = after - before
        pace = owed / (end - moment)
        while owed:
            share, last_arrival = shares[batch], spans[batch][1]
            if not share or arrival == last_arrival:
                batch, arrival = batch + 1, last_arrival
                continue
            if (amount := share * (last_arrival - arrival)) < owed:
                won, due, owed = last_arrival, moment + amount / pace, owed - amount
            else:
                won, due, owed = arrival + owed / share, end, mpq(0)
            found.append(Match((arrival, won), (moment, due), batch, k))
            arrival, moment = won, due
    return tuple(found)


class Draws:
    """Three random numbers for each unit, which depend on the seed and the unit's number alone.

    They can be drawn again when a deferred unit falls due, so a run stores no list of units.
    """

    def __init__(self, seed: int, units: int) -> None:
        self._seed, self._size = seed, min(_BLOCK, units)
        self._block = lru_cache(maxsize=16)(self._draw)
        self._units = units

    def _draw(self, block: int) -> Floats:
        return np.random.default_rng([self._seed, block]).random((3, self._size))

    def handovers(
        self,
        deliveries: Iterable[Match],
        winners: Callable[[Match], Callable[[Floats, Floats], Indices] | None],
    ) -> Iterator[Handover]:
        """The handovers, in order of supply.

        A unit arrives at a random moment of its own span of supply, which gives its delivery.
        `winners` turns its other two numbers into a bidder, or is None if nobody can win. Before
        any work there is a handover to NOBODY, so that the caller need not ask until it is time.
        """
        for delivery in deliveries:
            (start, end), (first, last) = (map(_float, x) for x in (delivery.won, delivery.due))
            pace = (last - first) / (end - start) if end > start else 0
            unit, final = math.floor(start), min(math.ceil(end), self._units)
            earliest, latest = math.floor(first) + 1, math.ceil(last)
            while unit < final:
                yield max(earliest, math.floor(first + (unit - start) * pace), unit + 1), NOBODY
                if (choose := winners(delivery)) is None:
                    break
                block, offset = divmod(unit, self._size)
                early, pick, tie = self._block(block)[:, offset : offset + final - unit]
                numbers = np.arange(unit + 1, unit + 1 + len(early))
                moments, bidders = numbers - early, choose(pick, tie)
                won = (start < moments) & (moments <= end) & (bidders != NOBODY)
                due = np.ceil(first + (moments[won] - start) * pace).clip(earliest, latest)
                due = np.maximum(due.astype(np.int64), numbers[won])
                yield from zip(due.tolist(), bidders[won].tolist(), strict=True)
                unit += len(early)


def _float(value: mpq) -> float:
    return (
        float(value)
        if value.numerator.bit_length() - value.denominator.bit_length() < 61
        else _NEVER
    )
