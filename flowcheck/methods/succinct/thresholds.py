"""The thresholds of every batch's ladder, and their room. knots.py says what they are for.

The kinds of all groups enter in one order, and each gives a plane through the knots before and
after it. For its own group the plane's height is the chord's slope. For another group any height
between that group's slopes at the two knots would do. We take the one that best separates the
shares of the group's kinds that have entered from those that have not; then a tight knot leaves its
planes a room of exactly 0, which is what lets flows end exactly on the boundary. The last threshold
is 0.
"""

from collections.abc import Sequence

import numpy as np

from flowcheck.methods.succinct.grid import Grid
from flowcheck.model.arrays import Indices, Wholes, from_order, in_order, zeros
from flowcheck.model.kinds import Kinds


class Thresholds:
    """For `m` kinds, `m + 1` thresholds in each batch. Heights are units won per weight.

    Attributes:
        room: `[supply][threshold]`, how many more units may be won above it.
        volume: `[supply][threshold]`, the units that all kinds would win if they stood at it.
    """

    def __init__(self, grid: Grid, won: Wholes, batches: slice, cuts: Sequence[Indices]) -> None:
        """Around the units won of these batches.

        The knots pass through the unions and intersections of the cuts.
        """
        self.kinds, self._won = grid.kinds, won
        self._order = grid.border.order(won, centred=True)
        if cuts:
            self._order = _cuts_first(self.kinds, self._order, [x - batches.start for x in cuts])
        self._entering = self.kinds.group[self._order]
        # [supply][knot], from the empty set. `_idle` is what is left unsold if only that set is
        # served, but that it counts no bidder who is `_certain` to be in it.
        products, self._certain = grid.border.products(self._order)
        self._idle = grid.in_units(products, batches)
        sellable = grid.units[batches] - np.where(self._certain == 0, self._idle, 0)
        self._chords = _divided_up(np.diff(sellable, axis=1), self.kinds.weights[self._order])
        self._groups = [self._measure(g) for g in range(len(self.kinds.spans))]

        # The worst set at a threshold is that of the kinds above it. Its plane is exact at the knot
        # after the entering kind, so the room is that knot's slack, less what the change adds.
        self.room, self.volume = _ending(sellable[:, 1:], sellable[:, -1]), zeros(sellable.shape)
        for g, total in enumerate(self.kinds.totals):
            ranked, heights, above = self._groups[g]
            inside = _ending(ranked.entered[:, 1:], ranked.entered[:, -1])
            more_weight = in_order(ranked.weight, above) - in_order(ranked.weight, inside)
            self.room += heights * more_weight - in_order(ranked.won, above)
            self.volume += heights * total
        self.room = np.maximum(self.room, 0)  # a plane may cut off a little that is feasible

    def heights(self, g: int) -> Wholes:
        """`[supply][threshold]` for one group. Each row falls, and ends with 0."""
        return self._groups[g][1]

    def lowest_above(self, g: int) -> Indices:
        """`[supply][type]`: the last threshold that a type's share does not pass, or the first."""
        ranked, _, above = self._groups[g]
        places = np.broadcast_to(np.arange(ranked.types.shape[1]), ranked.types.shape)
        return from_order(np.maximum(_ranks(above, places) - 1, 0), ranked.types)

    def _measure(self, g: int) -> tuple["_Ranked", Wholes, Indices]:
        """A group's types in order, its heights, and how many of its types are above each."""
        span, own = self.kinds.spans[g], self._entering == g
        types = self._order[own].reshape(len(own), -1) - span.start
        ranked = _Ranked(types, self._won[:, span], self.kinds.weights[span], own)
        heights = self._chords
        if not own.all():
            heights = np.where(own, heights, self._separating(g, ranked))
        # Rounding aside, they fall already.
        heights = np.maximum.accumulate(_ending(heights, zeros(len(own)))[:, ::-1], axis=1)[:, ::-1]
        return ranked, heights, types.shape[1] - _ranks(ranked.rates[:, ::-1], heights)

    def _separating(self, g: int, ranked: "_Ranked") -> Wholes:
        """`[supply][place in the order]`: the group's height if another group's kind enters."""
        bidders = self.kinds.bidders[g]
        outside = self.kinds.totals[g] - in_order(ranked.weight, ranked.entered)
        # More of the group sells no more if some other bidder is in the set for certain.
        no_other = self._certain == np.where(outside == 0, 1, 0)
        slopes = np.where(no_other, self._idle * bidders // np.maximum(outside, 1), 0)
        highest, lowest = slopes[:, :-1], slopes[:, 1:]
        # Before any type has entered, or after all have, nothing limits the height on that side.
        rates = np.column_stack([slopes[:, 0], ranked.rates, zeros(len(slopes))])
        entered = ranked.entered[:, 1:]
        last_inside, first_outside = (
            np.minimum(np.maximum(in_order(rates, place), lowest), highest)
            for place in (entered, entered + 1)
        )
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
        self.types, self.entered = types, _sums(own.astype(np.intp))
        self.rates = _divided_up(in_order(won, types), weights[types])
        self.weight, self.won = _sums(weights[types]), _sums(in_order(won, types))


def _cuts_first(kinds: Kinds, order: Indices, cuts: Sequence[Indices]) -> Indices:
    """Each batch's order, with the kinds first that are in the most of these chains' sets.

    A kind also counts as in a set if a later one of its group is, so that no group is reordered.
    """
    batches, sets = np.arange(len(order))[:, None], np.zeros(order.shape, dtype=np.intp)
    for levels in cuts:
        for k, inside in enumerate((levels > batches).astype(np.intp)):
            sets[k] += kinds.from_here_on(inside, order[k]) > 0
    return in_order(order, np.argsort(-sets, axis=1, kind="stable"))


def _divided_up(tops: Wholes, bottoms: Wholes) -> Wholes:
    return -(-tops // bottoms)


def _sums(values: Wholes) -> Wholes:
    """Each row's running sums, from the empty one."""
    return np.column_stack([np.zeros(len(values), values.dtype), values.cumsum(axis=1)])


def _ending(rows: Wholes, last: Wholes) -> Wholes:
    return np.column_stack([rows, last])


def _ranks(rows: Wholes, values: Wholes) -> Indices:
    """For each value, how many items of its row, which rises, are at most that value."""
    return np.array([row.searchsorted(x, "right") for row, x in zip(rows, values, strict=True)])
