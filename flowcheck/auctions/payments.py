"""A rule's payments, where its types are values, and its incentives (Theorem 2.3)."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from operator import attrgetter
from typing import TypeAlias

from flowcheck.checking.checking import check, require_instance
from flowcheck.model import fields
from flowcheck.model.arrays import rationals
from flowcheck.model.certificate import Verdict
from flowcheck.model.display import Block, Columns, Presentable, Recorded, Tabular, of_group, shown
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.group import group_labels
from flowcheck.model.grouping import for_each
from flowcheck.model.incentives import MenuItem, Misreport, paid_by, to_anyone, to_neighbours
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, approximate, describe, fraction, power_of_ten, show
from flowcheck.model.ratios import Matrix, Ratios, Row

Budget: TypeAlias = Number | Sequence[Number | None] | Mapping[str, Number] | None

NOISE = Fraction(1, 10**5)  # of the largest payment; a smaller fault looks like a solver's
_TYPES_SHOWN = 8


def payments(instance: Instance, budget: Budget = None, *, tolerance: Number = 0) -> Payments:
    """The payments, and whether they are truthful, individually rational and within budget.

    Payments that the rule states are judged as stated. Otherwise they are Myerson's. The result
    also says whether any auction has the rule.

    Args:
        instance: a rule whose types are values.
        budget: one for all bidders, a list with one for each group, or a mapping from groups'
            names. Where none is given, the rule's own budgets count.
        tolerance: gains, losses and overruns of at most this do not count.

    >>> payments(Instance(bidders=2, weights=[1, 1], allocation=[["1/4", "3/4"]])).revenue
    (Fraction(3, 2),)
    """
    require_instance(instance)
    reason = why_no_payments(instance)
    if reason:
        raise InputError(reason)
    tolerance = fields.non_negative(tolerance, "tolerance")
    budgets = _budgets(instance, budget)
    parts = list(map(paid_by, instance.groups))
    paid = Ratios.join(parts)

    near, far = _best_lies(instance, parts)
    lie = next((x for x in (near, far) if x is not None and x.gain > tolerance), None)
    loss = (paid - instance.worth).max()
    overruns = [
        (x - most).max() for x, most in zip(parts, budgets, strict=True) if most is not None
    ]
    fault = max(loss, far.gain if far else loss, *overruns)
    noisy = tolerance < fault <= NOISE * paid.max()
    distinct = {x for most in budgets for x in ([None] if most is None else most.row())}
    common = distinct.pop() if len(distinct) == 1 else None
    return Payments(
        instance,
        amounts=tuple(part.matrix() for part in parts),
        revenue=instance.kinds.in_all(paid),
        lie=lie,
        individually_rational=loss <= tolerance,
        budget=common,
        overrun=max(overruns, default=None) if common is None else None,
        tolerance=tolerance,
        suggested_tolerance=power_of_ten(fault) if noisy else None,
    )


def why_no_payments(instance: Instance) -> str | None:
    """Why the rule has no payments, or None if it has."""
    if instance.joint is not None:
        return "under 'joint' a lie changes the odds too, so an interim rule does not fix payments"
    for group in instance.groups:
        if group.budgets is not None and group.paid is None:
            return "with private budgets the rule does not fix its payments; state them"
        if group.first_text is not None:
            return f"payments need types that are values, and {describe(group.first_text)} is text"
    return None


def group_budgets(instance: Instance, given: Budget) -> list[Fraction | None]:
    """For each group: the budget that is given, or else the one that the rule states, or None."""
    groups = instance.groups
    names = group_labels(groups)
    limited = [name for name, x in zip(names, groups, strict=True) if x.budget or x.budgets]
    listed = for_each(names, given, "`budget`", optional=limited)
    pairs = zip(groups, listed, strict=True)
    return [group.budget if x is None else fields.positive(x, "budget") for group, x in pairs]


def _budgets(instance: Instance, given: Budget) -> list[Ratios | None]:
    """For each group: its one budget, its types' own, or None."""
    found: list[Ratios | None] = []
    for group, most in zip(instance.groups, group_budgets(instance, given), strict=True):
        own = group.budgets if most is None else [most]
        found.append(None if own is None else Ratios.of(own))
    return found


def _best_lies(instance: Instance, parts: Sequence[Ratios]) -> tuple[Lie | None, Lie | None]:
    """The most profitable lie to a neighbouring value, and that to any type."""
    near: list[Lie] = []
    far: list[Lie] = []
    for g, (group, paid) in enumerate(zip(instance.groups, parts, strict=True)):
        values = rationals(group.values).tolist()
        budgets = rationals(group.budgets or [0] * len(values)).tolist()
        for supply, units, prices in zip(instance.supplies, group.rule, paid, strict=True):
            terms = units.rationals().tolist(), prices.rationals().tolist()
            offers = sorted(map(MenuItem, values, budgets, *terms))
            local = _best(to_neighbours(offers), g, supply) if group.budgets is None else []
            if local or group.budgets is not None:
                near += local
                far += _best(to_anyone(offers), g, supply)
    gain = attrgetter("gain")
    return max(near, key=gain, default=None), max(far, key=gain, default=None)


def _best(gains: Iterator[Misreport], g: int, supply: Fraction) -> list[Lie]:
    """The largest of the gains as a lie, if there is any."""
    best = max(gains, key=lambda gain: gain.amount, default=None)
    if best is None:
        return []
    return [Lie(g, supply, *map(fraction, (best.own.value, best.named.value, best.amount)))]


# The result.


@dataclass(frozen=True, repr=False)
class Payments(Presentable, Tabular, Recorded):
    """What each type pays in all by each supply, whatever she wins. It may fall as supply grows.

    The payments of a rule that is not `feasible` are those of no auction. Gains, losses and
    overruns of at most the tolerance do not count.

    Attributes:
        amounts: `[group][supply][type]`: the rule's own, or else the largest truthful ones.
        revenue: the seller's expected revenue at each supply.
        lie: the most profitable lie, to a neighbouring value if one counts; or None (BIC).
        individually_rational: whether no type expects a loss at any supply (BIR).
        budget: the budget, if all bidders have the same.
        overrun: where budgets differ, how far the payment that is nearest to its own passes it.
        suggested_tolerance: one at which all is well, if what is wrong looks like rounding.
    """

    instance: Instance
    amounts: tuple[Matrix, ...]
    revenue: Row
    lie: Lie | None
    individually_rational: bool
    budget: Fraction | None
    overrun: Fraction | None = None
    tolerance: Fraction = Fraction(0)
    suggested_tolerance: Fraction | None = None

    @property
    def truthful(self) -> bool:
        """Whether bidding one's value is best at every supply."""
        return self.lie is None

    @cached_property
    def feasible(self) -> bool | None:
        """Whether some auction has exactly this rule, as `check` proves; None if it cannot tell."""
        try:
            verdict = check(self.instance).verdict
        except LimitError:
            return None
        return None if verdict == Verdict.UNDECIDED else verdict == Verdict.FEASIBLE

    @property
    def largest(self) -> Fraction:
        """The largest expected payment of any type at any supply."""
        return max(max(row) for part in self.amounts for row in part)

    @property
    def within_budget(self) -> bool | None:
        """Whether no expected payment passes the budget; None if no budget was stated."""
        overrun = self._overrun
        return None if overrun is None else overrun <= self.tolerance

    @property
    def _overrun(self) -> Fraction | None:
        return self.overrun if self.budget is None else self.largest - self.budget

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck payments --json` prints, but for the file."""
        return {
            "feasible": self.feasible,
            "truthful": self.truthful,
            "lie": self.lie,
            "individually_rational": self.individually_rational,
            "within_budget": self.within_budget,
            "supplies": self.instance.supplies,
            "revenue": self.revenue,
            "payments": self.amounts,
            "tolerance": self.tolerance,
            "suggested_tolerance": self.suggested_tolerance,
        }

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """The rule's table, with these payments."""
        return self.instance.with_payments(map(Ratios.of_rows, self.amounts))._rows()

    def verdicts(self) -> Iterator[str]:
        """Truthfulness, individual rationality and the budget, in words."""
        within = f", within {show(self.tolerance)}" if self.tolerance else ""
        lie = self.lie
        if lie is None:
            yield f"Truthful (BIC) in expectation, at every supply{within}."
        else:
            owner = of_group(self.instance, lie.group)
            private = self.instance.groups[lie.group].budgets is not None
            yield (
                f"Not truthful: at supply {show(lie.supply)}, value {show(lie.value)}{owner} "
                f"gains {show(lie.gain)} by bidding {show(lie.bid)}"
                f"{' with at most her own budget' if private else ''}, in expectation."
            )
        if self.individually_rational:
            yield f"Individually rational in expectation, at every supply{within}."
        else:
            yield "Not individually rational: a type expects a loss."
        if self._overrun is not None:
            yield self._budget_in_words(self._overrun, within)
        if self.suggested_tolerance is not None:
            tolerance = approximate(self.suggested_tolerance)
            yield f"This looks like rounding. Try `tolerance={tolerance}`."

    def _budget_in_words(self, overrun: Fraction, within: str) -> str:
        if self.budget is not None:
            verdict = f"holds in expectation{within}" if self.within_budget else "does not hold"
            largest = show(self.largest)
            if overrun > 0 and largest.startswith("~"):
                largest += f", which is {show(overrun)} more"
            payment = f"the largest expected payment is {largest}"
            return f"The budget of {show(self.budget)} {verdict}: {payment}."
        if self.within_budget:
            return f"Every budget holds in expectation{within}."
        return f"A budget does not hold: an expected payment passes it by {show(overrun)}."

    def _blocks(self) -> Iterator[Block]:
        if self.feasible is None:
            yield "It is undecided whether any auction has this rule; checking it says why."
        elif not self.feasible:
            yield (
                "Infeasible: no auction has this rule, so none collects these payments or earns "
                "this revenue. Checking it says why."
            )
        yield from self.verdicts()
        supplies = list(map(show, self.instance.supplies))
        for g, (group, part) in enumerate(zip(self.instance.groups, self.amounts, strict=True)):
            yield f"Expected payments{of_group(self.instance, g)}:"
            types = list(range(len(group.types)))
            del types[_TYPES_SHOWN // 2 : -_TYPES_SHOWN // 2]
            header = ["supply", *(f"value {shown(group.types[t])}" for t in types)]
            cells = [[show(row[t]) for t in types] for row in part]
            yield Columns(header, [[s, *row] for s, row in zip(supplies, cells, strict=True)])
        yield "Expected revenue:"
        revenues = zip(supplies, map(show, self.revenue), strict=True)
        yield Columns(["supply", "revenue"], list(revenues))

    def __repr__(self) -> str:
        incentives = "truthful" if self.truthful else "not truthful"
        if self.feasible:
            return f"<Payments: {incentives}>"
        doubt = "may be infeasible" if self.feasible is None else "is infeasible"
        return f"<Payments: {incentives}; the rule {doubt}>"


@dataclass(frozen=True)
class Lie:
    """At this supply, a bidder of this group and value gains so much by bidding `bid`."""

    group: int
    supply: Fraction
    value: Fraction
    bid: Fraction
    gain: Fraction


# Amounts between the stated supplies.


def at_supply(supplies: Row, rows: Matrix, supply: Fraction | int) -> Row:
    """The row at any supply: on the straight line between stated ones, and level past the last."""
    k = bisect_left(supplies, supply)
    if k == len(supplies):
        return rows[-1]
    start = supplies[k - 1] if k else 0
    before = rows[k - 1] if k else (Fraction(0),) * len(rows[0])
    part = (supply - start) / (supplies[k] - start)
    return tuple(x + part * (y - x) for x, y in zip(before, rows[k], strict=True))


def total_at(supplies: Row, totals: Row, supply: Fraction | int) -> Fraction:
    """As `at_supply`, where each stated supply has one amount."""
    k = bisect_left(supplies, supply)
    around = slice(max(k - 1, 0), k + 1)
    return at_supply(supplies[around], tuple((x,) for x in totals[around]), supply)[0]
