"""A run of a table by cumulative rounding, at any number of units.

Holdings are rounded only at a few supplies, the *marks*. The units between two marks are handed
over evenly, in an order that is uniform at each place, so every expectation is a straight line
between them and a run can begin at any supply without drawing what came before.

The marks are the stated supplies, and those around where a bidder's units come to be worth her
budget. The lesser of her budget and her units' worth is linear in her holding on each stretch
between those. So its mean is `terms.collectable` at every whole supply, as ex-post bills need.
"""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.arrivals import NO_DUES, Delivery, Dues, Queue
from flowcheck.auctions.payments import at_supply
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix, Row
from flowcheck.model.table import Table

_STRIDE = 2**13  # handovers that are held at once
_GOLDEN = Fraction(610, 987)  # steps of this part of a circle spread out most evenly
_MACHINE = 2**31  # below this, products of two numbers fit in machine integers

Die: TypeAlias = Callable[[int], int]  # a uniform whole number, from 0 to just below this one
_Node: TypeAlias = tuple[int, int]  # a supply, and a bidder or _STOCK
_STOCK = -1
_OUTSIDE = (-1, _STOCK)  # the source and the sink, which make the flow a circulation


class SpreadQueue(Queue):
    """The handovers that are still to come in one such run."""

    def __init__(self, stretches: Sequence[_Stretch], after: int) -> None:
        self._stretches = stretches
        self.supply = after

    @classmethod
    def drawn(cls, table: Table, profile: Profile, die: Die, after: int = 0) -> Self:
        """A run of this profile."""
        instance = table.instance
        rows = table.units(profile)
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
            units = edges[-1]
            if units:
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
        passed = min(max(supply - self.start, 0), length)
        return (self.edges[-1] * passed + self.lead) // length

    def due(self, turn: int) -> int:
        """The supply by which the unit with this turn, from 0, has gone."""
        return self.start - (self.lead - (turn + 1) * (self.end - self.start)) // self.edges[-1]

    def between(self, after: int, supply: int) -> Dues:
        """The handovers after one supply, and up to another."""
        units = self.edges[-1]
        gone = self.gone(after)
        kind = np.int64 if max(units, self.end) < _MACHINE else object
        turns = np.arange(self.gone(supply) - gone).astype(kind) + gone
        step = math.ceil(units * _GOLDEN)
        while math.gcd(step, units) != 1:
            step += 1
        places = (turns * step + self.first) % units
        bidders = np.array(self.edges, dtype=kind).searchsorted(places, "right")
        supplies = np.array(self.due(turns), dtype=np.int64)
        return Dues(supplies, bidders, np.full(len(turns), self.batch), np.zeros_like(bidders))


def die_of(seed: int) -> Die:
    """The die of a run. It uses the generator's bits, since numpy keeps only those the same."""
    bits = np.random.PCG64(seed)
    return lambda sides: int(bits.random_raw()) * sides >> 64


def has_whole_supplies(instance: Instance) -> bool:
    """Whether holdings can be rounded at each stated supply."""
    return all(supply.denominator == 1 for supply in instance.supplies)


def winnable(instance: Instance, totals: Row) -> list[Delivery]:
    """The deliveries of a bidder with these expected totals: she holds their floor or ceiling."""
    spans = pairwise([mpq(0), *map(mpq, instance.supplies)])
    amounts = pairwise([mpq(0), *map(mpq, totals)])
    batches = enumerate(zip(amounts, spans, strict=True))
    return [Delivery(won, due, k, k) for k, (won, due) in batches if won[0] < won[1]]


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
                supply = _passing(instance.supplies, totals, amount)
                if supply is not None:
                    yield from (math.floor(supply), math.ceil(supply))


def _passing(supplies: Row, totals: Row, amount: int) -> Fraction | None:
    """The last supply at which rising totals are at most this amount; None if they always are."""
    k = bisect_right(totals, amount)
    if k == len(totals):
        return None
    start = supplies[k - 1] if k else Fraction(0)
    before = totals[k - 1] if k else Fraction(0)
    return start + (supplies[k] - start) * (amount - before) / (totals[k] - before)


# Rounding the holdings at the marks.


def round_cumulatively(rows: Matrix, perishable: bool, die: Die) -> list[list[int]]:
    """`[supply][bidder]`: whole holdings, whose expectations are these rows that never fall.

    This is the cumulative rounding of Gölz, Peters and Procaccia ("In This Apportionment Lottery,
    the House Always Wins"). The rows are a flow: units go from the stock to the bidders at each
    supply, and then along each bidder's path of supplies. Pushing flow round a cycle of fractional
    arcs, either way at fair odds, makes one more arc whole and keeps every expectation. In the end
    each arc is the floor or the ceiling of what it was. So holdings never fall, and no whole
    supply, batch or cap is passed, in any draw.

    >>> half = Fraction(1, 2)
    >>> round_cumulatively(((half, half), (half, 3 * half)), False, die=lambda sides: 0)
    [[1, 0], [1, 1]]
    """
    one = math.lcm(*(x.denominator for row in rows for x in row))
    held = [[x.numerator * (one // x.denominator) for x in row] for row in rows]
    flow = dict(_arcs(held, perishable))
    _round_flow(flow, one, die)
    return [
        [flow[(k, i), _next(k, i, len(rows))] // one for i in range(len(row))]
        for k, row in enumerate(rows)
    ]


def _next(k: int, holder: int, supplies: int) -> _Node:
    return (k + 1, holder) if k + 1 < supplies else _OUTSIDE


def _arcs(held: list[list[int]], perishable: bool) -> Iterator[tuple[tuple[_Node, _Node], int]]:
    """Each arc with its flow. The stock's arcs carry what must be within a batch or a supply."""
    for k, (before, row) in enumerate(pairwise([[0] * len(held[0]), *held])):
        stock = k, _STOCK
        if perishable:
            yield (_OUTSIDE, stock), sum(row) - sum(before)
        else:  # what is sold by an earlier supply passes through the later ones
            yield (_next(k, _STOCK, len(held)), stock), sum(row)
        for i, (had, has) in enumerate(zip(before, row, strict=True)):
            yield (stock, (k, i)), has - had
            yield ((k, i), _next(k, i, len(held))), has


def _round_flow(flow: dict[tuple[_Node, _Node], int], one: int, die: Die) -> None:
    """Make every arc of a circulation a multiple of `one`.

    No node has just one fractional arc, so a walk along them goes on until it closes a cycle.
    """
    neighbours: dict[_Node, dict[_Node, None]] = defaultdict(dict)  # sets that keep their order
    for (tail, head), amount in flow.items():
        if amount % one:
            neighbours[tail][head] = None
            neighbours[head][tail] = None
    for start, loose in neighbours.items():
        while loose:
            steps = [
                ((a, b), 1) if (a, b) in flow else ((b, a), -1)
                for a, b in pairwise(_cycle(neighbours, start))
            ]
            forward = min(-sign * flow[arc] % one for arc, sign in steps)
            backward = min(sign * flow[arc] % one for arc, sign in steps)
            push = forward if die(forward + backward) < backward else -backward
            for (tail, head), sign in steps:
                flow[tail, head] += sign * push
                if not flow[tail, head] % one:
                    del neighbours[tail][head], neighbours[head][tail]


def _cycle(neighbours: dict[_Node, dict[_Node, None]], start: _Node) -> Sequence[_Node]:
    """A short cycle near the start, with its first node again at the end."""
    walk = [start]
    places = {start: 0}
    while True:
        onward = [x for x in neighbours[walk[-1]] if len(walk) < 2 or x != walk[-2]]
        seen = [places[x] for x in onward if x in places]
        if seen:
            return [*walk[max(seen) :], walk[max(seen)]]
        places[onward[0]] = len(walk)
        walk.append(onward[0])
