"""The most oversold set, for unequal groups that no one sort can rank.

Rank is concave in each group's mass, so a most oversold set holds each group's types down to some
share. It is a point `ends[group]` of a grid: how many of them. The excess is supermodular there,
since a type adds less to the rank when other groups have more in the set. So the best end for one
group rises with the others' ends (Topkis), and taking best ends in turn, from the lowest corner of
a box and from its highest, closes in on the box's least maximum from both sides. What is left of
the box is halved, unless it cannot beat the best point so far. With many groups the boxes can be
exponentially many, so the search has a limit.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

from numpy.typing import NDArray

from flowcheck.model.errors import LimitError

MAX_LINES = 20_000  # of the grid, in one search; ten groups take about a tenth of that

Ends: TypeAlias = tuple[int, ...]
Line: TypeAlias = Callable[[int, Ends], NDArray[Any]]


def most_oversold(sizes: Sequence[int], excess_along: Line) -> Ends:
    """A point of largest excess. Group `g` has `sizes[g]` types.

    `excess_along(g, ends)` has the excess at each end of group `g`, with the others as in `ends`.
    At the limit, a point of positive excess will do. If none was found, it raises LimitError.
    """
    known = cache(excess_along)

    def line(g: int, ends: Ends) -> NDArray[Any]:
        return known(g, _moved(ends, g, 0))

    def excess(ends: Ends) -> Any:
        return line(0, ends)[ends[0]]

    best = (0,) * len(sizes)
    boxes = [(best, tuple(sizes))]
    while boxes:
        if known.cache_info().misses > MAX_LINES:
            if excess(best) > 0:
                break
            raise LimitError(
                f"with caps or slots, {len(sizes)} groups are too many to search for an oversold "
                "set; state fewer groups, by putting like bidders in one"
            )
        low, high = boxes.pop()
        low = _settled(line, low, high)
        high = _settled(line, high, low)
        best = max(best, low, high, key=excess)
        # No group gains more by moving up from the low corner than it would at the high one.
        gains = (line(g, high)[low[g] : high[g] + 1] for g in range(len(sizes)))
        if excess(low) + sum(x.max() - x[0] for x in gains) > excess(best):
            g = max(range(len(sizes)), key=lambda g: high[g] - low[g])
            middle = (low[g] + high[g]) // 2
            boxes += [(low, _moved(high, g, middle)), (_moved(low, g, middle + 1), high)]
    return best


def _settled(line: Line, corner: Ends, opposite: Ends) -> Ends:
    """Move a corner of a box inwards, to each group's least best end in turn, until it stays."""
    before = None
    while corner != before:
        before = corner
        for g, far in enumerate(opposite):
            first, last = sorted((corner[g], far))
            if first < last:
                corner = _moved(corner, g, first + int(line(g, corner)[first : last + 1].argmax()))
    return corner


def _moved(ends: Ends, g: int, end: int) -> Ends:
    return (*ends[:g], end, *ends[g + 1 :])
