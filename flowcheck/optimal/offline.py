"""The optimum of LP (RevOpt) at every supply, exactly, with its gradients and critical supplies.

Per unit of supply, a feasible monotone rule is a mix of hierarchies, each with a top payment and a
revenue. Supply s allows a top payment of B / s per unit, so the optimum follows the upper hull of
those points, and each corner is a critical supply. The corner that is best for a Lagrange
multiplier on the budget is Myerson's ironed auction, so no LP is needed.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.model import fields
from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.display import Block, Columns, Presentable, Recorded, Tabular
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.group import Group
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, approximate, exact, show
from flowcheck.model.prior import Prior
from flowcheck.model.ratios import Ratios, Row
from flowcheck.optimal.ironing import tier_starts
from flowcheck.polytope import Polytope

MAX_VALUES = 200  # finding every corner takes time in their square
MAX_PRIOR_BITS = 20_000  # of a profile's probability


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
    """A hierarchy for one unit: its `[type]` shares, its top payment and its revenue."""

    starts: frozenset[int]  # the lowest value of each tier
    shares: Rationals
    payment: mpq
    revenue: mpq


class OfflineOptimum(Presentable, Tabular, Recorded):
    """The best auction when the supply is known in advance, for identical bidders with one budget.

    Attributes:
        market: the bidders, with their values in rising order. Arrays are `[type]`, and exact.
        critical_supplies: where revenue bends; the first is where the budget begins to bind, and
            from the last on revenue is level.
    """

    def __init__(self, market: Market) -> None:
        [group] = market.groups
        assert group.budget is not None
        _check_size(group)
        prior = Prior.of(group.weights, group.values)
        self.budget = group.budget
        self.market = Market(
            prior=prior, bidders=group.bidders, budget=self.budget, slots=market.slots
        )
        self._values = rationals(prior.values)
        self._chances = self.market.kinds.prior.rationals()
        if not (self._values * self._chances).any():
            raise InputError("every value that can occur is zero, so there is no revenue to be had")
        # The chance of each value or a higher one, and what such bidders can expect of one unit.
        self._tails = self._chances[::-1].cumsum()[::-1]
        falling = np.arange(len(self._values))[::-1]
        self._ranks = Polytope.of(self.market).exact(MAX_PRIOR_BITS).prefixes(falling)[::-1]
        self._corners = self._hull()
        self._supplies = [mpq(self.budget) / corner.payment for corner in self._corners]
        self.critical_supplies: Row = tuple(map(exact, self._supplies))

    def allocation(self, supply: Number) -> Row:
        """Each value's expected units in the optimum at this supply."""
        return tuple(map(exact, self.rule(mpq(fields.non_negative(supply, "supply")))))

    def revenue(self, supply: Number) -> Fraction:
        """The optimal expected revenue at this supply."""
        return exact(self._revenue(self.rule(mpq(fields.non_negative(supply, "supply")))))

    def rule(self, supply: mpq) -> Rationals:
        """`[type]`: the same units as `allocation` gives, in the package's own numbers."""
        i = bisect_left(self._supplies, supply)
        start = self._supplies[i - 1] if i else supply
        rule: Rationals = self._corners[max(i - 1, 0)].shares * start
        if i:
            rule += self._gradient(i - 1) * (supply - start)
        return rule

    def instance(self, supplies: Row) -> Instance:
        """The optimum at each of these supplies, as one rule. It may well be infeasible."""
        market = self.market.replace(supplies=supplies).for_a_rule("the offline optimum")
        rule = np.array([self.rule(mpq(supply)) for supply in supplies])
        return Instance.of(market, [Ratios.of_rationals(rule)])

    @property
    def assumption_failure(self) -> str | None:
        """How the prior departs from the paper's assumptions, or None."""
        pairs = zip(self._chances, self._tails, strict=True)
        hazards = [chance / tail for chance, tail in pairs if tail]
        failures = {
            "the hazard rate is not monotone": any(a > b for a, b in pairwise(hazards)),
            "some values have probability zero": not self._chances.all(),
            "the values are not evenly spaced": len(set(np.diff(self._values))) > 1,
        }
        return "; ".join(words for words, holds in failures.items() if holds) or None

    def budget_price(self, supply: mpq) -> mpq:
        """The budget's Lagrange multiplier: what 1 more of it would earn at this supply."""
        i = bisect_left(self._supplies, supply)
        if i == 0:
            return mpq(0)
        above = self._corners[i - 1]
        if i == len(self._corners):
            return above.revenue / above.payment
        return _slope(above, self._corners[i])

    @property
    def gradients(self) -> tuple[Gradient, ...]:
        """The gradient from each critical supply on. Before the first, it is Myerson's auction."""
        named = self.assumption_failure is None
        kinds = [_kind(a, b) if named else None for a, b in pairwise(self._corners)]
        slopes = map(self._gradient, range(len(self._corners)))
        return tuple(
            Gradient(supply, tuple(map(exact, slope)), exact(self._revenue(slope)), kind)
            for supply, slope, kind in zip(
                self.critical_supplies, slopes, [*kinds, None], strict=True
            )
        )

    def _record(self) -> Mapping[str, object]:
        """The keys that the offline optimum adds to the JSON of a design."""
        return {"critical_supplies": self.critical_supplies, "gradients": self.gradients}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each gradient."""
        return map(vars, self.gradients)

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

    def _gradient(self, i: int) -> Rationals:
        """`[type]`: the units gained for each unit of supply, from critical supply i on."""
        if i + 1 == len(self._corners):
            return rationals([0] * len(self._values))
        start, end = self._supplies[i : i + 2]
        before, after = self._corners[i : i + 2]
        slope: Rationals = (after.shares * end - before.shares * start) / (end - start)
        return slope

    def _revenue(self, rule: Rationals) -> mpq:
        """The expected revenue under Myerson's payments: each step up is sold at its value."""
        return self.market.bidders * mpq(increments(rule).dot(self._values * self._tails))

    def _hull(self) -> list[_Corner]:
        """The corners by falling payment. The slope between two, as a multiplier, finds more."""
        nothing = _Corner(frozenset(), 0 * self._values, mpq(0), mpq(0))
        found = [self._ironed(mpq(0))]
        pending = [nothing]
        while pending:
            slope = _slope(found[-1], pending[-1])
            best = self._ironed(slope)
            if best.revenue - slope * best.payment > found[-1].revenue - slope * found[-1].payment:
                pending.append(best)
            else:
                found.append(pending.pop())
        # A tie in ironing may have given a point inside an edge, or one that overcharges.
        slopes = pairwise([mpq(0), *map(_slope, found, found[1:])])
        return [x for x, (before, after) in zip(found, slopes, strict=False) if before < after]

    def _ironed(self, multiplier: mpq) -> _Corner:
        """A hierarchy with the most revenue less this multiple of its top payment."""
        bidders = self.market.bidders
        tails = [*self._tails, 0]
        ranks = [*self._ranks, 0]
        gains = self._values * (bidders * self._tails - multiplier)
        starts = tier_starts(self._tails.tolist(), gains.tolist())
        shares = 0 * self._values
        for above, start in pairwise([len(shares), *starts]):
            sold = ranks[start] - ranks[above]
            shares[start:above] = sold / (bidders * (tails[start] - tails[above]))
        rises = frozenset(x for x in starts if not x or shares[x] > shares[x - 1])
        top_payment = mpq(increments(shares).dot(self._values))
        return _Corner(rises, shares, top_payment, self._revenue(shares))


def offline_of(market: Market) -> OfflineOptimum | None:
    """The market's offline optimum, if it is the paper's setting and not too large."""
    group, *others = market.groups
    if others or group.budget is None or market.capped or market.joint is not None:
        return None
    try:
        return OfflineOptimum(market)
    except LimitError:
        return None


def _check_size(group: Group) -> None:
    if len(group.types) > MAX_VALUES:
        raise LimitError(
            f"{len(group.types):,} values are past the limit of {MAX_VALUES}; "
            "use `quantiles` or `bins`"
        )
    if group.bidders * group.total.bit_length() > MAX_PRIOR_BITS:
        raise LimitError(
            f"bidders: exact critical supplies for {group.bidders:,} with this prior are past "
            f"the limit of {MAX_PRIOR_BITS:,} bits; use fewer bidders or rounder weights"
        )


def _kind(before: _Corner, after: _Corner) -> str:
    changes = {"I": before.starts - after.starts, "II": after.starts - before.starts}
    return "+".join(name for name, starts in changes.items() if starts)


def _slope(dearer: _Corner, cheaper: _Corner) -> mpq:
    return (dearer.revenue - cheaper.revenue) / (dearer.payment - cheaper.payment)


def whole_neighbours(supplies: Iterable[Fraction]) -> set[Fraction]:
    """The positive whole numbers next to each supply."""
    return {Fraction(step(x)) for x in supplies for step in (math.floor, math.ceil)} - {Fraction(0)}
