"""Whole units for a table, by the cumulative rounding of Gölz, Peters and Procaccia.

See "In This Apportionment Lottery, the House Always Wins". One profile's rows are a flow: units go
from the stock to the bidders at each supply, and then along each bidder's path of supplies. Pushing
flow round a cycle of fractional arcs, either way at fair odds, makes one more arc whole and keeps
every expectation. In the end each arc is the floor or the ceiling of what it was. So holdings never
fall, and no whole supply, batch or cap is passed, in any draw.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from flowcheck.model.ratios import Matrix

Die = Callable[[int], int]  # a whole number from 0 up to but not including this one, uniformly
_Node = tuple[int, int]  # a supply, and a bidder or _STOCK
_STOCK = -1
_OUTSIDE = (-1, _STOCK)  # the source and the sink, which make the flow a circulation


def round_cumulatively(rows: Matrix, perishable: bool, die: Die) -> list[list[int]]:
    """`[supply][bidder]`: whole holdings, whose expectations are these rows that never fall.

    >>> from fractions import Fraction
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
            neighbours[tail][head] = neighbours[head][tail] = None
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
    walk, places = [start], {start: 0}
    while True:
        onward = [x for x in neighbours[walk[-1]] if len(walk) < 2 or x != walk[-2]]
        if seen := [places[x] for x in onward if x in places]:
            return [*walk[max(seen) :], walk[max(seen)]]
        places[onward[0]] = len(walk)
        walk.append(onward[0])
