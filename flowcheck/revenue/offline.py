"""The optimum of LP (RevOpt) at every supply, exactly, with its gradients and critical supplies.

Per unit of supply, a truthful feasible rule is a mix of hierarchies, each with a top payment and a
revenue. Supply s allows a top payment of B / s per unit, so the optimum follows the upper hull of
those points, and each corner is a critical supply. The corner that is best when the budget has a
price is Myerson's ironed auction for revenue net of that price, so no LP is needed.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, zeros
from flowcheck.model import fields
from flowcheck.model.fields import Row
from flowcheck.model.numbers import Number, approximate, exact, show
from flowcheck.report.layout import Block, Columns, Presentable
from flowcheck.revenue.market import Market


@dataclass(frozen=True)
class Gradient:
    """How the offline optimum grows from one critical supply to the next: LP (OPTGrad).

    Attributes:
        supply: the critical supply at which it begins.
        allocation, revenue: the change for each further unit.
        kind: under the paper's assumptions, "I" if two tiers move towards one (Lemma 4.5), "II" if
            a lower value begins to be served (Lemma 4.6), and "I+II" if both tie. Otherwise, and
            once revenue has stopped growing, None.
    """

    supply: Fraction
    allocation: Row
    revenue: Fraction
    kind: str | None


@dataclass(frozen=True)
class _Corner:
    starts: frozenset[int]  # the lowest value of each tier
    shares: Exact
    payment: Any
    revenue: Any


class Offline(Presentable):
    """The best auction when the supply is known in advance.

    Attributes:
        critical_supplies: where revenue bends; the first is where the budget begins to bind, and
            from the last on revenue is level.
    """

    def __init__(self, market: Market) -> None:
        self.market = market
        self._corners = list(_hull(market))
        self._supplies = [mpq(market.budget) / corner.payment for corner in self._corners]
        self.critical_supplies: Row = tuple(map(exact, self._supplies))

    def allocation(self, supply: Number) -> Row:
        """Each value's expected units in the optimum at this supply."""
        return tuple(map(exact, self.rule(mpq(fields.non_negative(supply, "supply")))))

    def revenue(self, supply: Number) -> Fraction:
        """The optimal expected revenue at this supply."""
        return exact(self.market.revenue(self.rule(mpq(fields.non_negative(supply, "supply")))))

    def rule(self, supply: Any) -> Exact:
        """As `allocation`, in the package's own numbers."""
        i = bisect_left(self._supplies, supply)
        if i == 0:
            return self._corners[0].shares * supply  # type: ignore[no-any-return]
        start = self._supplies[i - 1]
        return self._corners[i - 1].shares * start + self._slope(i - 1) * (supply - start)  # type: ignore[no-any-return]

    @property
    def gradients(self) -> tuple[Gradient, ...]:
        """The gradient from each critical supply on. Before the first, it is Myerson's auction."""
        named = self.market.assumption_failure() is None
        kinds = [_kind(a, b) if named else None for a, b in pairwise(self._corners)]
        slopes = map(self._slope, range(len(self._corners)))
        return tuple(
            Gradient(supply, tuple(map(exact, slope)), exact(self.market.revenue(slope)), kind)
            for supply, slope, kind in zip(
                self.critical_supplies, slopes, [*kinds, None], strict=True
            )
        )

    def _blocks(self) -> Iterator[Block]:
        yield "The offline revenue bends at these critical supplies:"
        rows = [
            [show(x.supply), approximate(x.revenue), f"Type {x.kind}" if x.kind else ""]
            for x in self.gradients
        ]
        named = any(x.kind for x in self.gradients)
        yield Columns(["supply", "revenue per further unit", "gradient" if named else ""], rows)

    def __repr__(self) -> str:
        return f"<Offline: {len(self.critical_supplies)} critical supplies>"

    def _slope(self, i: int) -> Exact:
        if i + 1 == len(self._corners):
            return zeros(len(self.market.values))
        (start, end), (before, after) = self._supplies[i : i + 2], self._corners[i : i + 2]
        return (after.shares * end - before.shares * start) / (end - start)  # type: ignore[no-any-return]


def _kind(before: _Corner, after: _Corner) -> str:
    pools, lowers = before.starts - after.starts, after.starts - before.starts
    return "+".join(["I"] * bool(pools) + ["II"] * bool(lowers))


def _hull(market: Market) -> Iterator[_Corner]:
    """The corners by falling payment, found by pricing the budget at the slope between two."""
    nothing = _Corner(frozenset(), zeros(len(market.values)), mpq(0), mpq(0))
    current, pending = _best(market, mpq(0)), [nothing]
    while pending:
        target = pending[-1]
        price = (current.revenue - target.revenue) / (current.payment - target.payment)
        found = _best(market, price)
        if found.revenue - price * found.payment > current.revenue - price * current.payment:
            pending.append(found)
        else:
            yield current
            current = pending.pop()


def _best(market: Market, price: Any) -> _Corner:
    """The hierarchy with the most revenue net of its priced top payment; the cheapest of them."""
    # Serving a value and all above it earns this; ironing is its upper hull over the tail's chance.
    points = [(-1, mpq(0), mpq(0), mpq(0))]
    for t in np.flatnonzero(market.chances)[::-1].tolist():
        tail, value = market.tails[t], market.values[t]
        point = (t, tail, value * (market.bidders * tail - price), -value)
        while len(points) > 1 and _slope(points[-2], points[-1]) <= _slope(points[-1], point):
            points.pop()
        points.append(point)
    starts: list[int] = []
    shares = zeros(len(market.values))
    for higher, point in pairwise(points):
        if _slope(higher, point) <= (0, 0):
            break
        sold = market.present(point[1]) - market.present(higher[1])
        shares[point[0] : starts[-1] if starts else None] = sold / (
            market.bidders * (point[1] - higher[1])
        )
        starts.append(point[0])
    return _Corner(frozenset(starts), shares, market.top_payment(shares), market.revenue(shares))


def _slope(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, Any]:
    """A virtual value, and its change if the price rose a little, which breaks ties."""
    width = right[1] - left[1]
    return (right[2] - left[2]) / width, (right[3] - left[3]) / width
