"""The knot network: one maximum flow moves units between types and batches, and oversells no set.

**The formulation** is LP (Supply-monotone) and Theorem 3.2 of Deng and Panigrahi, "Multi-unit
Supply-monotone Auctions with Bayesian Valuations". It asks whether an auction that never takes a
unit back can give each type the expected units that an interim rule promises.

A *batch* `k` is the `d[k]` units that arrive between two supplies. A *group* is independent bidders
with one prior, and a *kind* `t` is one type of one group. The rule promises the bidders of a kind
`due[k][t]` in all by supply `k`. Find what they win of each batch, such that

    won[0][t] + ... + won[k][t]  >=  due[k][t]                  for each supply and kind,
    the sum of won[k][t] over S  <=  d[k] g(the mass of S)      for each batch and set of kinds.

The second rows are Border's inequalities. A set's *mass* `x` is its probability, and with `n`
bidders its rank `g(x) = 1 - (1 - x)^n` is the chance that it has one of them.

**One step.** `improve` is given a `won` that keeps the second rows. What a kind lacks in the first
is its *demand*, and what it has won early is its *stock*. The step builds a network in which every
flow keeps the second rows, and meets as much demand as it can. The kinds and supplies that its
minimum cut leaves *starved* form a *chain*: a set for each supply, which may be promised more than
can exist. `by_flows` repeats the step until no demand is left, or a chain is violated.

**The idea.** There are too many sets to list, but `g` is concave. Take a batch of one unit, and
sort the types by *height*, their wins per mass. Put a *knot* on the graph of `g` at the mass of
each prefix, and join the knots by chords. The chords lie under `g`, so it is enough that no set
passes any chord. For the chord `I + h x` the worst set is plain: all types higher than `h`. So each
slope `h` is a *threshold*, and the wins above that height must sum to at most `I`. What is left of
`I` is the threshold's *room*. Chords lose nothing at the knots, and each step chooses new ones.

**As a network**, a batch is a ladder with a *rung* between each two thresholds, on a *floor* of
unsold units. Units move down freely, and up across a threshold as far as it has room. A type rises
by taking from the rungs above where it stands, and sinks by giving to those below.

**An example.** Two bidders have the types A and B, each of mass 1/2, so `g(x) = 1 - (1 - x)^2`. The
knots are (0, 0), (1/2, 3/4) and (1, 1). The lines are the two chords, `3x/2` and `1/2 + x/2`, and
the level line 1. So far the unit goes to an A with chance 5/8 and to a B with 1/8, which puts them
at the heights 5/4 and 1/4. To rise by a height takes that times the mass.

    threshold 3/2   I = 0     room 0                   nobody is above it
        rung        A stands here, and can take (3/2 - 5/4) * 1/2 = 1/8; B could take 1/2
    threshold 1/2   I = 1/2   room 1/2 - 3/8 = 1/8     A has (5/4 - 1/2) * 1/2 = 3/8 above it
        rung        B stands here, and can take (1/2 - 1/4) * 1/2 = 1/8
    threshold 0     I = 1     room 1 - 3/4 = 1/4       all that is won is above it
        floor

So A can gain 1/8 and reach 3/4. B can gain 1/8 on its own rung and 1/8 on the one above. Only 1/4
can leave the floor, so together they gain no more than that. These are Border's limits.

**Across batches**, each kind has a *cell* at each supply. Its cells form a path, which carries
units forward freely, carries its stock back, and has its demands.

**With several groups** the chords are planes, and a threshold has a height for each group
(`Thresholds`). The planes are exact at the knots but only close elsewhere, so the caller trims
what a flow has oversold. docs/algorithms.md has the proofs.

**In the code**, units are whole numbers in the scale of a `Grid` (grid.py), and masses are whole
*weights*. The source is every ladder's floor, and the sinks are the cells with demand. `_Rungs`
lists the rungs, and its `moves` are the arcs between them and the cells. A kind could have an arc
to every rung; with a *stride* `s` it has them only at the distances 0, 1, s, s^2 and so on. That,
and leaving out thin rungs or some cells' arcs, only takes capacity away, so the flow is still safe.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowcheck.checking.methods.succinct.grid import Grid
from flowcheck.engines.flow import SOURCE, Arcs, Network, augment, route
from flowcheck.model.arrays import (
    Indices,
    Mask,
    Wholes,
    from_order,
    in_order,
    increments,
    sums_by,
    total,
    zeros,
)
from flowcheck.model.kinds import Kinds
from flowcheck.polytope.rank import prefix_sums

_UP = -1  # rungs are numbered from the top
_DOWN = 1
_SAMPLE = 32  # cells of each rung, and of each node of a path, that keep their arcs in a sample
_BUILDING = 2  # a cell takes as long to build, for each group, as so many arcs take to solve
_AT_ONCE = 100_000  # cells times groups
_THIN_BITS = 40  # a rung that holds under one part in 2**40 of the demand is not worth its arcs


@dataclass(frozen=True)
class Improvement:
    """What one flow did, and the network's size.

    Attributes:
        won: `[batch][kind]`, after the flow.
        levels: `[kind]`, the chain that stopped it: each kind is starved at so many first supplies.
    """

    won: Wholes
    levels: Indices
    nodes: int
    arcs: int


class Outline(NamedTuple):
    """How much of the network a flow gets.

    Attributes:
        stride: with 1, the flow is a maximum flow of the whole network. A larger stride keeps few
            of the arcs and may stop early, which is much faster and usually enough.
        cuts: the `levels` of earlier flows. Knots are put at their sets, so that no plane is too
            low there.
        sampled: whether only a sample of the cells may move where many could do the same job.
    """

    stride: float
    cuts: tuple[Indices, ...] = ()
    sampled: bool = False

    @property
    def rough(self) -> bool:
        """Whether arcs may be left out."""
        return self.stride > 1


class _Moves(NamedTuple):
    """`[arc]`: a cell, numbered batch by batch, may take or give so much at a rung."""

    cells: Indices
    rungs: Indices
    amounts: Wholes


class _KnotNetwork(NamedTuple):
    """A network, and what its nodes and first arcs stand for.

    Attributes:
        cell_nodes: `[supply][kind]`, each cell's node.
        taking, giving: `[arc]`, the cells of the first arcs, which take, and of the next ones.
    """

    network: Network
    cell_nodes: Indices
    taking: Indices
    giving: Indices


def improve(grid: Grid, won: Wholes, outline: Outline) -> Improvement:
    """Meet as much of the unmet demand as one flow can. `won` is `[batch][kind]`."""
    network, cell_nodes, taking, giving = _network(grid, won, outline)
    # `augment` is one solve in 60 bits, and `route` repeats it until no bit is left. With little
    # demand left, the next network will be small: building it beats solving a large one again.
    building = _BUILDING * won.size * len(grid.kinds.spans)
    large = outline.rough and len(network.tails) > building
    flow = augment(network) if large else route(network, maximal=not outline.rough)

    taken, given, _ = np.split(flow.amounts, np.cumsum([len(taking), len(giving)]))
    change = sums_by(taking, taken, won.size) - sums_by(giving, given, won.size)
    moved = np.flatnonzero(change)
    after = won.copy()
    after.flat[moved] += change[moved]
    levels = flow.starved[cell_nodes].sum(axis=0)  # a kind's starved cells are its first ones
    return Improvement(after, levels, len(flow.met), len(flow.amounts))


def _network(grid: Grid, won: Wholes, outline: Outline) -> _KnotNetwork:
    """The kinds' paths, each batch's ladder, and the arcs between the two."""
    kinds = won.shape[1]
    paths = _Paths(grid, won, outline.rough)
    endless = total(paths.demands)  # no arc can carry more
    thin = endless >> _THIN_BITS if outline.rough else 0
    nodes = len(paths.demands)
    takes: list[Arcs] = []
    gives: list[Arcs] = []
    climbs: list[Arcs] = []
    taking: list[Indices] = []
    giving: list[Indices] = []
    # Thresholds are many times the size of the rule, so only a few batches have theirs at a time.
    at_once = max(1, _AT_ONCE // (kinds * len(grid.kinds.spans)))
    for first in range(0, len(won), at_once):
        batches = slice(first, first + at_once)
        rungs = _Rungs(Thresholds(grid, won[batches], batches, outline.cuts), endless, thin)
        rung_nodes = np.where(rungs.is_floor, SOURCE, nodes + np.arange(len(rungs.room)))
        nodes += len(rung_nodes)
        cell_nodes = paths.nodes[batches].ravel()

        stand_ins = paths.cells[cell_nodes] if outline.sampled else np.ones_like(cell_nodes)
        take, give = rungs.moves(won[batches], outline.stride, stand_ins)
        takes.append(Arcs(rung_nodes[take.rungs], cell_nodes[take.cells], take.amounts))
        gives.append(Arcs(cell_nodes[give.cells], rung_nodes[give.rungs], give.amounts))
        taking.append(take.cells + first * kinds)
        giving.append(give.cells + first * kinds)

        lower = np.flatnonzero(~rungs.is_top)
        climbs.append(Arcs(rung_nodes[lower], rung_nodes[lower - 1], rungs.room[lower]))  # up
        climbs.append(Arcs(rung_nodes[lower - 1], rung_nodes[lower], endless))  # down
    demands = np.append(paths.demands, zeros(nodes - len(paths.demands)))
    network = Network.join([*takes, *gives, *climbs, *paths.arcs], demands)
    return _KnotNetwork(network, paths.nodes, np.concatenate(taking), np.concatenate(giving))


class _Paths:
    """Each kind's cells as a path of nodes, which are numbered from 1.

    For a `rough` flow, two cells in a row are one node if the stock between them is more than all
    the demand, since units then pass freely both ways. Near the end that is so for almost all.

    Attributes:
        nodes: `[supply][kind]`, each cell's node.
        cells, demands: `[node]`, from the source on: how many cells it has, and what they lack.
    """

    def __init__(self, grid: Grid, won: Wholes, rough: bool) -> None:
        unmet, stock = grid.shortage(won)  # `unmet` is the greatest shortfall up to each supply
        demands = increments(unmet)  # so a cell asks only for what no earlier cell has
        endless = total(demands)
        apart = stock[:-1] <= endless if rough else np.ones(stock[:-1].shape, dtype=bool)
        begins = np.vstack([np.ones(won.shape[1], dtype=bool), apart])  # a new node
        self.nodes: Indices = begins.T.cumsum().reshape(begins.T.shape).T
        self.cells = np.bincount(self.nodes.ravel())
        self.demands = sums_by(self.nodes.ravel(), demands.ravel(), len(self.cells))
        earlier = self.nodes[:-1][apart]
        later = self.nodes[1:][apart]
        self.arcs = [
            Arcs(earlier, later, endless),  # won now, handed over later
            Arcs(later, earlier, stock[:-1][apart]),  # no longer held for later
            Arcs(SOURCE, self.nodes[-1], stock[-1].copy()),  # won, but never due
        ]


class _Rungs:
    """The rungs of some batches in one list: each ladder from its top rung down to its floor.

    There are fewer rungs than thresholds. Say that a ladder has the thresholds 0 to 4, that 1 has
    room for the whole flow, and that hardly anything fits between 2 and 3. Then 0, 2, 3 and 4 are
    `binding`. The rungs lie between 0 and 2, between 3 and 4, and below 4, which is the floor. From
    the second to the first, units cross both 3 and 2, so they have the smaller of those rooms.

    Attributes:
        room: `[rung]`, how many units may move up from it: the least room on the way to the next.
        is_top, is_floor: `[rung]`.
    """

    def __init__(self, thresholds: "Thresholds", flow: int, thin: int) -> None:
        self._thresholds = thresholds
        self._flow = flow
        shape = thresholds.room.shape  # [supply][threshold]; below, they are numbered in one list
        is_end: Mask = np.zeros(shape, dtype=bool)
        is_end[:, [0, -1]] = True

        # A threshold with room for the whole flow holds nothing back, so its two rungs are one.
        binding = np.flatnonzero(is_end | (thresholds.room < flow))
        next_binding = np.append(binding[1:], binding[-1])
        # A thin rung is left out, so its two thresholds are one, with the smaller room.
        volume = thresholds.volume.ravel()  # what all kinds would win at that height
        thick = volume[binding] - volume[next_binding] > thin
        kept = np.flatnonzero(is_end.ravel()[binding] | thick)
        self._above = binding[kept]  # [rung]: its two thresholds
        self._below = next_binding[kept]
        after_last_rung = np.append(0, kept[:-1] + 1)
        self.room = np.minimum.reduceat(thresholds.room.ravel()[binding], after_last_rung)

        # [supply][threshold]: the rung of a kind that stands just under that threshold.
        self._rung = self._above.searchsorted(np.arange(is_end.size), "right").reshape(shape) - 1
        self.is_top = self._above % shape[1] == 0
        self.is_floor = self._above % shape[1] == shape[1] - 1

    def moves(self, won: Wholes, stride: float, stand_ins: Indices) -> tuple[_Moves, _Moves]:
        """The arcs by which kinds take, and those by which they give.

        `stand_ins[cell]` counts the cells of its node. Where those are many, and its rung has many
        too, it gets arcs only by a seeded chance.
        """
        kinds = self._thresholds.kinds
        rng = np.random.default_rng(0)
        cells = np.arange(won.size).reshape(won.shape)
        takes = []
        gives = []
        for g, span in enumerate(kinds.spans):  # a span is one group's kinds
            heights = self._thresholds.heights(g).ravel()
            # `[cell]`: the rung just under the lowest threshold that is above it.
            stands = in_order(self._rung, self._thresholds.lowest_above(g)).ravel()
            own = cells[:, span].ravel()
            crowd = np.minimum(stand_ins[own], np.bincount(stands)[stands])
            chosen = rng.random(len(own)) * crowd < _SAMPLE
            own = own[chosen]
            stands = stands[chosen]
            takes += self._reach(own, stands, won, heights[self._above], _UP, stride)
            gives += self._reach(own, stands, won, heights[self._below], _DOWN, stride)
        return _joined(takes), _joined(gives)

    def _reach(
        self, cells: Indices, stands: Indices, won: Wholes, edges: Wholes, way: int, stride: float
    ) -> list[_Moves]:
        """Walk from the rungs where the cells stand to their ladder' ends, one way.

        `edges[rung]` is its far edge on that walk, as a height. An arc holds what lies
        between the last edge and its own, so far rungs can share one arc, to the farthest of them.
        A nearer rung serves a cell as well as a farther one, so the walk ends at an arc that can
        carry the whole flow.
        """
        batches, kinds = np.divmod(cells, won.shape[1])
        weights = self._thresholds.kinds.weights[kinds]
        reached = won.ravel()[cells]  # what each would win if it used all its arcs so far
        top = self._rung[batches, 0]
        bottom = self._rung[batches, -1] - 1  # above the floor
        stands = np.minimum(stands, bottom)  # at height 0 it is at the foot of the last rung
        rungs_left = stands - top if way == _UP else bottom - stands
        moves = []
        distance = 0
        walking = np.arange(len(cells))
        while len(walking):
            rungs = stands[walking] + way * np.minimum(distance, rungs_left[walking])
            here = reached[walking]
            edge = weights[walking] * edges[rungs]
            # A share may lie past an edge already, within a threshold that was made of two.
            amounts = np.maximum(edge - here if way == _UP else here - edge, 0)
            is_open = amounts > 0
            capacities = np.minimum(amounts, self._flow)
            moves.append(_Moves(cells[walking[is_open]], rungs[is_open], capacities[is_open]))

            goes_on = (rungs_left[walking] > distance) & (amounts < self._flow)
            walking = walking[goes_on]
            if way == _UP:
                reached[walking] = here[goes_on] + amounts[goes_on]
            else:
                reached[walking] = here[goes_on] - amounts[goes_on]
            distance = max(distance + 1, int(stride * distance))
        return moves


def _joined(parts: list[_Moves]) -> _Moves:
    cells, rungs, amounts = map(np.concatenate, zip(*parts, strict=True))
    return _Moves(cells, rungs, amounts)


class Thresholds:
    """For `m` kinds, `m + 1` thresholds in each batch. Heights are units won per weight.

    The kinds of all groups enter in one order, and each gives a plane through the knots before and
    after it. For its own group the plane's height is the chord's slope. For another group any
    height between that group's slopes at the two knots would do. We take the one that best
    separates the shares of the group's kinds that have entered from those that have not; then a
    tight knot leaves its planes a room of exactly 0, which is what lets flows end exactly on the
    boundary. The last threshold is 0.

    Attributes:
        room: `[supply][threshold]`, how many more units may be won above it.
        volume: `[supply][threshold]`, the units that all kinds would win if they stood at it.
    """

    def __init__(self, grid: Grid, won: Wholes, batches: slice, cuts: Sequence[Indices]) -> None:
        """The thresholds around the units won of these batches.

        The knots pass through the unions and intersections of the cuts.
        """
        self.kinds = grid.kinds
        self._won = won
        self._order = grid.border.order(won, centred=True)
        if cuts:
            self._order = _cuts_first(self.kinds, self._order, [x - batches.start for x in cuts])
        self._entering = self.kinds.group[self._order]  # [supply][place]: the group
        # [supply][knot], from the empty set. `_idle` is what is left unsold if only that set is
        # served, but that it counts no bidder who is `_certain` to be in it.
        products, self._certain = grid.border.products(self._order)
        self._idle = grid.in_units(products, batches)
        sellable = grid.units[batches] - np.where(self._certain == 0, self._idle, 0)
        self._chords = _divided_up(np.diff(sellable, axis=1), self.kinds.weights[self._order])
        self._groups = [self._measure(g) for g in range(len(self.kinds.spans))]
        self.room = self._find_room(sellable)
        self.volume = zeros(sellable.shape)
        for group, weight in zip(self._groups, self.kinds.totals, strict=True):
            self.volume += group.heights * weight

    def heights(self, g: int) -> Wholes:
        """`[supply][threshold]` for one group. Each row falls, and ends with 0."""
        return self._groups[g].heights

    def lowest_above(self, g: int) -> Indices:
        """`[supply][type]`: the last threshold that a type's share does not pass, or the first."""
        ranked, _, above = self._groups[g]
        places = np.broadcast_to(np.arange(ranked.types.shape[1]), ranked.types.shape)
        not_passed = _count_at_most(above, places)
        return from_order(np.maximum(not_passed - 1, 0), ranked.types)

    def _find_room(self, sellable: Wholes) -> Wholes:
        """`[supply][threshold]`: its room, from the rank `sellable[supply][knot]`.

        The worst set at a threshold is that of the kinds above it. Its plane is exact at the knot
        after the entering kind, so the room is that knot's slack, less what the change adds.
        """
        room = _with_column(sellable[:, 1:], sellable[:, -1])
        for ranked, heights, above in self._groups:
            inside = _with_column(ranked.entered[:, 1:], ranked.entered[:, -1])
            more_weight = in_order(ranked.weight, above) - in_order(ranked.weight, inside)
            room += heights * more_weight - in_order(ranked.won, above)
        return np.maximum(room, 0)  # a plane may cut off a little that is feasible

    def _measure(self, g: int) -> "_GroupHeights":
        """The thresholds as one group sees them."""
        span = self.kinds.spans[g]
        own = self._entering == g
        types = self._order[own].reshape(len(own), -1) - span.start
        ranked = _Ranked(types, self._won[:, span], self.kinds.weights[span], own)
        heights = self._chords
        if not own.all():
            heights = np.where(own, heights, self._separating(g, ranked))
        heights = _with_column(heights, zeros(len(own)))
        # Make them fall. Rounding aside, they do already.
        heights = np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
        not_above = _count_at_most(ranked.rates[:, ::-1], heights)
        return _GroupHeights(ranked, heights, types.shape[1] - not_above)

    def _separating(self, g: int, ranked: "_Ranked") -> Wholes:
        """`[supply][place in the order]`: the group's height if another group's kind enters."""
        bidders = self.kinds.bidders[g]
        outside = self.kinds.totals[g] - in_order(ranked.weight, ranked.entered)
        # More of the group sells no more if some other bidder is in the set for certain.
        no_other = self._certain == np.where(outside == 0, 1, 0)
        slopes = np.where(no_other, self._idle * bidders // np.maximum(outside, 1), 0)
        highest = slopes[:, :-1]
        lowest = slopes[:, 1:]
        # Before any type has entered, or after all have, nothing limits the height on that side.
        rates = np.column_stack([slopes[:, 0], ranked.rates, zeros(len(slopes))])
        entered = ranked.entered[:, 1:]
        last_inside = np.minimum(np.maximum(in_order(rates, entered), lowest), highest)
        first_outside = np.minimum(np.maximum(in_order(rates, entered + 1), lowest), highest)
        middle: Wholes = (last_inside + first_outside) // 2
        return middle


class _Ranked:
    """One group's types in the order in which they enter, which is by falling share.

    Attributes:
        types, rates: `[supply][place]`, who is there, and its units won per weight, rounded up.
        weight, won: `[supply][count]`, the sums over so many of the first, from none.
        entered: `[supply][knot]`, how many of them are in that prefix of all kinds.
    """

    def __init__(self, types: Indices, won: Wholes, weights: Wholes, own: Indices) -> None:
        self.types = types
        self.entered = prefix_sums(own.astype(np.intp))
        self.rates = _divided_up(in_order(won, types), weights[types])
        self.weight = prefix_sums(weights[types])
        self.won = prefix_sums(in_order(won, types))


class _GroupHeights(NamedTuple):
    """A group's types; and `[supply][threshold]`, its height and how many of them are above it."""

    ranked: _Ranked
    heights: Wholes
    above: Indices


def _cuts_first(kinds: Kinds, order: Indices, cuts: Sequence[Indices]) -> Indices:
    """Each batch's order, with the kinds first that are in the most of these chains' sets.

    A kind also counts as in a set if a later one of its group is, so that no group is reordered.
    """
    batches = np.arange(len(order))[:, None]
    sets = np.zeros(order.shape, dtype=np.intp)  # [batch][place]: how many it is in
    for levels in cuts:
        for k, inside in enumerate((levels > batches).astype(np.intp)):
            sets[k] += kinds.from_here_on(inside, order[k]) > 0
    return in_order(order, np.argsort(-sets, axis=1, kind="stable"))


def _divided_up(tops: Wholes, bottoms: Wholes) -> Wholes:
    return -(-tops // bottoms)


def _with_column(rows: Wholes, last: Wholes) -> Wholes:
    return np.column_stack([rows, last])


def _count_at_most(rows: Wholes, values: Wholes) -> Indices:
    """For each value, how many items of its row, which rises, are at most that value."""
    return np.array([row.searchsorted(x, "right") for row, x in zip(rows, values, strict=True)])
