"""The knot network of identical bidders, as a residual network around the current shares.

Shares pass Border's test exactly when, at every threshold, the units sold above it stay within a
bound. Knots sit at the prefixes of the current order of shares, and the slopes of the chords
between them are the thresholds. Each batch is then a ladder with a rung between each two
thresholds: units move down it freely, and up across a threshold as far as its bound has room. A
type raises its share by taking from the rungs above it, and lowers it by giving to those below.

docs/mathematics.md proves that any flow here keeps the shares feasible, and that a cut with no
room is a chain with no room.
"""

from dataclasses import dataclass

import numpy as np

from flowcheck.engines.arrays import Exact, Indices, increments, sums_by, zeros
from flowcheck.engines.flow import SOURCE, Network, augment, route
from flowcheck.methods.succinct.grid import Grid

_UP, _DOWN = -1, 1
_THIN_BITS = 40


@dataclass(frozen=True)
class Round:
    """The units won after one flow, the chain that stopped it, and the network's size."""

    won: Exact
    levels: Indices
    nodes: int
    arcs: int


def improve(grid: Grid, won: Exact, stride: float) -> Round:
    """Move units between types and batches by one flow, to meet as much demand as it can.

    With a stride of 1 this is an exact flow on the whole knot network, which is sure to help if
    anything can. A larger stride keeps few of the arcs, and only the flow's leading bits.
    """
    while (excess := (chords := _Chords(grid, won)).excess()).any():
        won = np.maximum(won - excess[:, None], 0)
    unmet, stock = grid.shortage(won)
    # Asking for a hair more outweighs the solver's rounding, and saves a flow where there is room.
    demands = increments(unmet).ravel()
    demands[demands > 0] += unmet[-1].sum() >> 58
    endless = demands.sum()
    ladders = _Ladders(grid, chords, endless, thin=0 if stride == 1 else endless >> _THIN_BITS)
    takers, above, takes = ladders.reach(grid, won, _UP, stride)
    givers, below, gives = ladders.reach(grid, won, _DOWN, stride)

    cells = 1 + np.arange(won.size).reshape(won.shape)
    rungs = 1 + won.size + np.arange(len(ladders.room))
    rungs[ladders.floor] = SOURCE
    lower = np.setdiff1d(np.arange(len(rungs)), ladders.first, assume_unique=True)
    network = Network.join(
        [
            (rungs[above], cells.flat[takers], takes),
            (cells.flat[givers], rungs[below], gives),
            (rungs[lower], rungs[lower - 1], ladders.room[lower]),
            (rungs[lower - 1], rungs[lower], endless),
            (cells[:-1], cells[1:], endless),
            (cells[1:], cells[:-1], stock[:-1]),
            (SOURCE, cells[-1], stock[-1]),
        ],
        demands=np.concatenate([zeros(1), demands, zeros(len(rungs))]),
    )
    flow = route(network, maximal=True) if stride == 1 else augment(network)

    taken, given, _ = np.split(flow.amounts, np.cumsum([len(takers), len(givers)]))
    change = sums_by(takers, taken, won.size) - sums_by(givers, given, won.size)
    levels = flow.starved[cells].sum(axis=0)
    return Round(won + change.reshape(won.shape), levels, len(flow.met), len(flow.amounts))


class _Chords:
    """For each batch, the chords between the prefixes of its types, in order of falling share.

    Attributes:
        slopes: the thresholds, in units won per weight. Each row falls, and ends with 0.
        room: how many more units may be sold above each threshold.
        under: for each type, the last threshold that its share does not pass.
    """

    def __init__(self, grid: Grid, won: Exact) -> None:
        supplies, types = won.shape
        keys, fine = grid.keys(won)
        order = np.argsort(-keys, axis=1, kind="stable")
        weights = grid.weights[order]
        knots = np.column_stack([zeros(supplies), weights.cumsum(axis=1)])
        sold = np.column_stack([zeros(supplies), np.take_along_axis(won, order, 1).cumsum(axis=1)])
        heights = grid.sellable(knots)

        # Slopes are whole on an exact grid. On a rounded one, each line touches its chord at one
        # end and stays under it, so that nothing is lost at the empty set or at the full one.
        rises = np.diff(heights, axis=1)
        slopes = -(-rises // weights)
        slopes[:, 0] = rises[:, 0] // weights[:, 0]
        slopes = np.maximum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
        bounds = np.column_stack([heights[:, 1:] - slopes * knots[:, 1:], heights[:, -1]])
        bounds[:, 0] = 0
        self.slopes = np.column_stack([slopes, zeros(supplies)])

        rising = np.take_along_axis(keys, order[:, ::-1], 1)
        passing = types - _ranks(rising, self.slopes << fine)
        sold_above = np.take_along_axis(sold, passing, 1)
        self.room = bounds - sold_above + self.slopes * np.take_along_axis(knots, passing, 1)
        self.under = _ranks(passing[:, :-1], np.argsort(order, axis=1)) - 1

    def excess(self) -> Exact:
        """How far each batch is oversold: a rounding error, after floats or on a rounded grid."""
        least: Exact = self.room.min(axis=1)
        return np.maximum(-least, 0)


class _Ladders:
    """The rungs of all batches in one list. Each ladder stands on a floor: the unsold units.

    Attributes:
        top, bottom: the thresholds on either side of each rung.
        room: how many units may move up from each rung.
        first, floor: each batch's highest rung, and its floor.
        own: the rung on which each cell stands.
    """

    def __init__(self, grid: Grid, chords: _Chords, flow: int, thin: int) -> None:
        # A threshold with room for the whole flow holds nothing back: its two rungs are one.
        ends = np.zeros(chords.room.shape, dtype=bool)
        ends[:, [0, -1]] = True
        binding = ends | (chords.room < flow)
        top = chords.slopes[binding]
        bottom = np.roll(top, -1)
        # A rung too thin for the solver to see would waste arcs: its two thresholds are one.
        kept = np.flatnonzero(ends[binding] | ((top - bottom) * grid.total > thin))
        self.top, self.bottom = top[kept], bottom[kept]
        self.room = np.minimum.reduceat(chords.room[binding], np.append(0, kept[:-1] + 1))
        rungs = kept.searchsorted(binding.cumsum() - 1, "right").reshape(binding.shape) - 1
        self.first, self.floor = rungs[:, 0], rungs[:, -1]
        self.own = np.take_along_axis(rungs, chords.under, 1).ravel()

    def reach(
        self, grid: Grid, won: Exact, direction: int, stride: float
    ) -> tuple[Indices, Indices, Exact]:
        """Cells, rungs and capacities of the arcs by which types move up or down the ladders.

        Far rungs share one arc, to the farthest of them; each is `stride` times as far as the last.
        """
        highest, lowest = self.first, self.floor - 1
        edges, ends = (self.top, highest) if direction == _UP else (self.bottom, lowest)
        cells, reached = np.arange(won.size), won.ravel()
        arcs, distance = [], 0
        while len(cells):
            batches, types = np.divmod(cells, won.shape[1])
            rungs = (self.own[cells] + direction * distance).clip(highest[batches], lowest[batches])
            edge = grid.weights[types] * edges[rungs]
            if direction == _DOWN:  # a share may lie within a threshold that was made of two
                edge = np.minimum(edge, reached)
            arcs.append((cells, rungs, edge - reached if direction == _UP else reached - edge))
            further = rungs != ends[batches]
            cells, reached = cells[further], edge[further]
            distance = max(distance + 1, int(stride * distance))
        cells, rungs, capacities = map(np.concatenate, zip(*arcs, strict=True))
        return cells, rungs, capacities


def _ranks(rows: Exact, values: Exact) -> Indices:
    """For each value, how many items of its sorted row are at most that value."""
    return np.array([row.searchsorted(x, "right") for row, x in zip(rows, values, strict=True)])
