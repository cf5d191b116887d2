"""A run of a table by cumulative rounding, at any number of units.

Holdings are rounded only at a few supplies, the *marks*. The units between two marks are handed
over evenly, in an order that is uniform at each place, so every expectation is a straight line
between them and a run can begin at any supply without drawing what came before.

The marks are the stated supplies, and those around where a bidder's units come to be worth her
budget. The lesser of her budget and her units' worth is linear in her holding on each stretch
between those. So its mean is `billing.collectable` at every whole supply, as ex-post bills need.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.arrivals import NO_DUES, Dues, Queue
from flowcheck.auctions.cumulative import Die, round_cumulatively
from flowcheck.auctions.deferral import Delivery
from flowcheck.auctions.payments import at_supply
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix, Row
from flowcheck.model.table import Table

_STRIDE = 2**13  # handovers that are held at once
_GOLDEN = Fraction(610, 987)  # steps of this part of a circle spread out most evenly
_MACHINE = 2**31  # below this, products of two numbers fit in machine integers


def die_of(seed: int) -> Die:
    """As in arrivals.py, it is the generator's bits that numpy keeps the same."""
    bits = np.random.PCG64(seed)
    return lambda sides: int(bits.random_raw()) * sides >> 64


def has_whole_supplies(instance: Instance) -> bool:
    """Whether holdings can be rounded at each stated supply."""
    return all(supply.denominator == 1 for supply in instance.supplies)


class _Stretch(NamedTuple):
    """The handovers after the supply `start`, and up to `end`.

    The units stand in a circle, bidder by bidder. The first to go is at a random place, and each
    later one a fixed step on. By the j-th of d supplies, `(units * j + lead) // d` have gone.

    Attributes:
        edges: `[bidder]`, the place at which her units end.
        first, lead: uniform below the number of units, and below d.
    """

    start: int
    end: int
    batch: int
    edges: Sequence[int]
    first: int
    lead: int

    def gone(self, supply: int) -> int:
        length = self.end - self.start
        return (self.edges[-1] * min(max(supply - self.start, 0), length) + self.lead) // length

    def due(self, turn: int) -> int:
        """The supply by which the unit with this turn, from 0, has gone."""
        return self.start - (self.lead - (turn + 1) * (self.end - self.start)) // self.edges[-1]

    def between(self, after: int, supply: int) -> Dues:
        units, gone = self.edges[-1], self.gone(after)
        kind = np.int64 if max(units, self.end) < _MACHINE else object
        turns = np.arange(self.gone(supply) - gone).astype(kind) + gone
        step = math.ceil(units * _GOLDEN)
        while math.gcd(step, units) != 1:
            step += 1
        places = (turns * step + self.first) % units
        bidders = np.array(self.edges, dtype=kind).searchsorted(places, "right")
        supplies = np.array(self.due(turns), dtype=np.int64)
        return Dues(supplies, bidders, np.full(len(turns), self.batch), np.zeros_like(bidders))


class SpreadQueue(Queue):
    """The handovers that are still to come in one such run."""

    def __init__(self, stretches: Sequence[_Stretch], after: int) -> None:
        self._stretches, self.supply = stretches, after

    @classmethod
    def drawn(cls, table: Table, profile: Profile, die: Die, after: int = 0) -> Self:
        """A run of this profile."""
        instance, rows = table.instance, table.units(profile)
        if not has_whole_supplies(instance):
            raise InputError(
                "a run hands over whole units, so with caps it needs whole supplies; "
                "the table has each bidder's part"
            )
        marks = sorted(
            {*map(int, instance.supplies), *_budget_marks(instance, profile, rows)} - {0}
        )
        expected = tuple(at_supply(instance.supplies, rows, mark) for mark in marks)
        held = [[0] * len(profile), *round_cumulatively(expected, instance.perishable, die)]
        stretches = []
        for (start, end), (had, has) in zip(pairwise([0, *marks]), pairwise(held), strict=True):
            edges = np.subtract(has, had, dtype=object).cumsum().tolist()
            if units := edges[-1]:
                batch = bisect_left(instance.supplies, end)
                stretches.append(_Stretch(start, end, batch, edges, die(units), die(end - start)))
        return cls(stretches, after)

    def _ahead(self) -> Iterator[_Stretch]:
        first = bisect_right(self._stretches, self.supply, key=lambda stretch: stretch.end)
        return map(self._stretches.__getitem__, range(first, len(self._stretches)))

    def take(self, supply: int) -> Dues:
        parts = [NO_DUES]
        for stretch in self._ahead():
            if stretch.start >= supply:
                break
            parts.append(stretch.between(self.supply, supply))
        self.supply = supply
        return Dues(*map(np.concatenate, zip(*parts, strict=True)))

    def stop_before(self, supply: int) -> int:
        room = _STRIDE
        for stretch in self._ahead():
            gone = stretch.gone(self.supply)
            if stretch.edges[-1] - gone > room:
                return min(supply, stretch.due(gone + room))
            room -= stretch.edges[-1] - gone
        return supply


def _budget_marks(instance: Instance, profile: Profile, rows: Matrix) -> Iterator[int]:
    """The whole supplies next to where a bidder's units pass the last that her budget covers."""
    bids = zip(instance.market.membership, profile, zip(*rows, strict=True), strict=True)
    for g, t, totals in set(bids):
        group = instance.groups[g]
        budget = group.limits[t]
        if budget is None or (isinstance(group.types[t], str) and group.budgets is None):
            continue
        if group.values[t] > 0:
            covered = budget // group.values[t]
            for amount in (covered, covered + 1):
                if (supply := _passing(instance.supplies, totals, amount)) is not None:
                    yield from (math.floor(supply), math.ceil(supply))


def _passing(supplies: Row, totals: Row, amount: int) -> Fraction | None:
    """The last supply at which rising totals are at most this amount; None if they always are."""
    if (k := bisect_right(totals, amount)) == len(totals):
        return None
    start, before = (supplies[k - 1], totals[k - 1]) if k else (Fraction(0), Fraction(0))
    return start + (supplies[k] - start) * (amount - before) / (totals[k] - before)


def winnable(instance: Instance, totals: Row) -> list[Delivery]:
    """The deliveries of a bidder with these expected totals: she holds their floor or ceiling."""
    spans, amounts = (pairwise([mpq(0), *map(mpq, x)]) for x in (instance.supplies, totals))
    batches = enumerate(zip(amounts, spans, strict=True))
    return [Delivery(won, due, k, k) for k, (won, due) in batches if won[0] < won[1]]
