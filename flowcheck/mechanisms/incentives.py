"""Myerson's payments for a rule whose types are values, and its incentives (Theorem 2.3)."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from flowcheck.decision.checking import require_instance
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Matrix, Row
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, describe, parse, show
from flowcheck.report.layout import Block, Columns, Presentable, group_name, shown


@dataclass(frozen=True)
class Lie:
    """At this supply, a bidder of this group and value gains so much by bidding `bid`."""

    group: int
    supply: Fraction
    value: Fraction
    bid: Fraction
    gain: Fraction


@dataclass(frozen=True, repr=False)
class Payments(Presentable):
    """What each type pays in all by each supply, whatever she wins. It may fall as supply grows.

    None of this says that the rule is feasible.

    Attributes:
        amounts: `[group][supply][type]`.
        revenue: the seller's expected revenue at each supply.
        lie: the most profitable lie to a neighbouring value, or None if no lie pays (BIC).
        individually_rational: whether no type expects a loss at any supply (BIR).
    """

    instance: Instance
    amounts: tuple[Matrix, ...]
    revenue: Row
    lie: Lie | None
    individually_rational: bool
    budget: Fraction | None

    @property
    def truthful(self) -> bool:
        """Whether bidding one's value is best at every supply."""
        return self.lie is None

    @property
    def largest(self) -> Fraction:
        """The largest payment of any type at any supply."""
        return max(max(row) for part in self.amounts for row in part)

    @property
    def within_budget(self) -> bool | None:
        """Whether no payment passes the budget; None if no budget was stated."""
        return None if self.budget is None else self.largest <= self.budget

    def owed(self, profile: Sequence[int], supply: Fraction | int) -> list[Fraction]:
        """What each bidder owes at a supply, for a type's index for each."""
        rows = [at_supply(self.instance.supplies, part, supply) for part in self.amounts]
        return [rows[g][t] for g, t in zip(self.instance.membership, profile, strict=True)]

    def verdicts(self) -> Iterator[str]:
        """Truthfulness, individual rationality and the budget, in words."""
        if (lie := self.lie) is None:
            yield "Truthful (BIC) at every supply."
        else:
            owner = f" of {group_name(self.instance, lie.group)}" * (len(self.amounts) > 1)
            yield (
                f"Not truthful: at supply {show(lie.supply)}, value {show(lie.value)}{owner} "
                f"gains {show(lie.gain)} by bidding {show(lie.bid)}."
            )
        yield (
            "Individually rational at every supply."
            if self.individually_rational
            else "Not individually rational: a type expects a loss."
        )
        if self.budget is not None:
            verdict = "holds" if self.within_budget else "does not hold"
            largest = show(self.largest)
            yield f"The budget of {show(self.budget)} {verdict}: the largest payment is {largest}."

    def _blocks(self) -> Iterator[Block]:
        yield from self.verdicts()
        supplies = list(map(show, self.instance.supplies))
        for g, (group, part) in enumerate(zip(self.instance.groups, self.amounts, strict=True)):
            yield (
                f"Payments of {group_name(self.instance, g)}:"
                if len(self.amounts) > 1
                else "Payments:"
            )
            types = (
                range(len(group.types)) if len(group.types) <= 8 else [0, 1, 2, 3, -4, -3, -2, -1]
            )
            header = ["supply", *(f"value {shown(group.types[t])}" for t in types)]
            yield Columns(
                header,
                [
                    [s, *(show(row[t]) for t in types)]
                    for s, row in zip(supplies, part, strict=True)
                ],
            )
        yield "Expected revenue:"
        yield Columns(
            ["supply", "revenue"], list(zip(supplies, map(show, self.revenue), strict=True))
        )

    def __repr__(self) -> str:
        return f"<Payments: {'truthful' if self.truthful else 'not truthful'}>"


def payments(instance: Instance, budget: Number | None = None) -> Payments:
    """The Myerson payments, and whether they make the rule truthful, rational and affordable.

    >>> payments(Instance(bidders=2, weights=[1, 1], allocation=[["1/4", "3/4"]])).revenue
    (Fraction(3, 2),)
    """
    require_instance(instance)
    if reason := why_no_payments(instance):
        raise InputError(reason)
    amounts, lies, rational = [], [], True
    revenue = [Fraction(0)] * len(instance.supplies)
    for g, group in enumerate(instance.groups):
        values, rows = list(map(parse, group.types)), []
        order = sorted(range(len(values)), key=values.__getitem__)
        for k, units in enumerate(group.allocation):
            surplus = [Fraction(0)] * len(values)
            for low, high in pairwise(order):  # each value is indifferent to the one below
                step = values[high] - values[low]
                surplus[high] = surplus[low] + step * units[low]
                if units[high] < units[low]:
                    gain = step * (units[low] - units[high])
                    lies.append(Lie(g, instance.supplies[k], values[low], values[high], gain))
            rational = rational and min(surplus) >= 0
            rows.append(tuple(v * a - u for v, a, u in zip(values, units, surplus, strict=True)))
            revenue[k] += group.bidders * sum(map(Fraction.__mul__, group.probabilities, rows[k]))
        amounts.append(tuple(rows))
    lie = max(lies, key=lambda lie: lie.gain, default=None)
    stated = None if budget is None else fields.positive(budget, "budget")
    return Payments(instance, tuple(amounts), tuple(revenue), lie, rational, stated)


def why_no_payments(instance: Instance) -> str | None:
    """Why the rule has no Myerson payments, or None if it has."""
    if instance.joint is not None:
        return "under 'joint' a lie changes the odds too, so an interim rule does not fix payments"
    for label in (label for group in instance.groups for label in group.types):
        if isinstance(label, str):
            return f"payments need types that are values, and {describe(label)} is text"
    return None


def at_supply(supplies: Row, rows: Matrix, supply: Fraction | int) -> Row:
    """The row at any supply: on the straight line between stated ones, and level past the last."""
    if (k := bisect_left(supplies, supply)) == len(supplies):
        return rows[-1]
    start, before = (supplies[k - 1], rows[k - 1]) if k else (0, (Fraction(0),) * len(rows[0]))
    part = (supply - start) / (supplies[k] - start)
    return tuple(x + part * (y - x) for x, y in zip(before, rows[k], strict=True))
