"""Incentives: which payments are truthful, what a misreport gains, and how to mend a rule.

The types of a group that have one budget form a *ladder*, by rising value `v`. With units `x` and
payments `p`, no type on it gains by a misreport or expects a loss exactly when each step up is paid
for at a rate between the values at its two ends (Myerson):

    v[t - 1] * (x[t] - x[t - 1])  <=  p[t] - p[t - 1]  <=  v[t] * (x[t] - x[t - 1])

and the lowest type pays at most what her units are worth. With private budgets a type can also
name any that has less, as when a budget must be shown.

`Ladders` works on arrays `[supply, kind]`. The functions at the end find the best misreport on any
one menu, which may be far from truthful. The checkers and the audit use none of this.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Indices, Rationals, from_order, increments, rationals
from flowcheck.model.group import Group, GroupRule
from flowcheck.model.ratios import Ratios

_TICKS = 10**15  # a factor that mends an overrun is rounded down to a whole number of these parts


def budgets_of(group: Group) -> Rationals | None:
    """`[type]`: the most that it can pay; or None if there is no limit."""
    if group.budgets is not None:
        return rationals(group.budgets)
    return None if group.budget is None else rationals([group.budget] * len(group.types))


def myerson(group: GroupRule) -> Ratios:
    """`[supply, type]`: the largest truthful payments. Each step up in units costs its value."""
    values = rationals(group.values)
    order = np.argsort(values, kind="stable")
    paid = paid_for_steps(group.rule.rationals()[:, order], values[order])
    return Ratios.of_rationals(from_order(paid, order[None]))


def paid_by(group: GroupRule) -> Ratios:
    """`[supply, type]`: the payments that the rule states, or else Myerson's."""
    return myerson(group) if group.paid is None else group.paid


def paid_for_steps(units: NDArray[Entry], prices: NDArray[Entry]) -> NDArray[Entry]:
    """`[supply, rung, ...]`: the payments on a ladder, if each step up in units has its price."""
    paid: NDArray[Entry] = np.multiply(increments(units, axis=1), prices).cumsum(axis=1)
    return paid


@dataclass(frozen=True)
class Ladder:
    """The kinds of one group that have one budget, by rising value."""

    group: int
    budget: mpq | None
    kinds: Indices


class Ladders:
    """The types of some groups, side by side, and the misreports that are open to them.

    Attributes:
        values: `[kind]`, its value per unit.
        ladders: group by group, and by rising budget. A group with one budget has one.
    """

    def __init__(self, groups: Sequence[Group]) -> None:
        self.values = rationals(value for group in groups for value in group.values)
        self.ladders: list[Ladder] = []
        start = 0
        for g, group in enumerate(groups):
            by_value = np.argsort(self.values[start : start + len(group.types)], kind="stable")
            if group.budgets is None:
                budget = None if group.budget is None else mpq(group.budget)
                self.ladders.append(Ladder(g, budget, start + by_value))
            else:
                budgets = rationals(group.budgets)[by_value]
                for budget in sorted(set(budgets)):
                    self.ladders.append(Ladder(g, budget, start + by_value[budgets == budget]))
            start += len(group.types)

    # Which misreports matter.

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """`[pair]`: the lower and the higher of each two neighbours on a ladder."""
        lower = np.concatenate([ladder.kinds[:-1] for ladder in self.ladders])
        higher = np.concatenate([ladder.kinds[1:] for ladder in self.ladders])
        return lower, higher

    @cached_property
    def descents(self) -> tuple[Indices, Indices]:
        """`[misreport]`: a kind, and a kind with less budget that she might name.

        The kinds of a ladder pick their own offers from its menu, so an outsider's best pick there
        is that of the value next below hers or next above.
        """
        liars = [np.empty(0, dtype=np.intp)]
        named = [np.empty(0, dtype=np.intp)]
        for i, poorer in enumerate(self.ladders):
            richer = [x.kinds for x in self.ladders[i + 1 :] if x.group == poorer.group]
            if not richer:
                continue
            kinds = np.concatenate(richer)
            rungs = self.values[poorer.kinds]
            below = rungs.searchsorted(self.values[kinds], "right") - 1
            above = rungs.searchsorted(self.values[kinds], "left")
            has_below = below >= 0
            has_above = (above < len(rungs)) & (above != below)
            liars += [kinds[has_below], kinds[has_above]]
            named += [poorer.kinds[below[has_below]], poorer.kinds[above[has_above]]]
        return np.concatenate(liars), np.concatenate(named)

    @cached_property
    def misreports(self) -> tuple[Indices, Indices]:
        """`[misreport]`: a kind, and one that she might name. If none of these pays, none does."""
        lower, higher = self.neighbours
        richer, poorer = self.descents
        return np.concatenate([lower, higher, richer]), np.concatenate([higher, lower, poorer])

    # How far a rule is from truthful. The amounts may be floats or rationals.

    def rising(self, units: NDArray[Entry]) -> NDArray[Entry]:
        """The least units above these that never fall along a ladder."""
        rising = units.copy()
        for ladder in self.ladders:
            rising[:, ladder.kinds] = np.maximum.accumulate(units[:, ladder.kinds], axis=1)
        return rising

    def largest_gain(self, units: NDArray[Any], paid: NDArray[Any]) -> Any:
        """The most that a kind gains by staying away, or by one of the `misreports`."""
        values = self.values.astype(units.dtype)
        liar, named = self.misreports
        gains = values[liar] * (units[:, named] - units[:, liar]) - paid[:, named] + paid[:, liar]
        return max((paid - values * units).max(), gains.max(initial=0))

    # Truthful payments for a rule, and a rule for payments.

    def without_envy(self, units: Rationals, most: Rationals) -> Rationals:
        """The largest payments up to these at which no kind envies another.

        The units must rise along every ladder. Poorer ladders are settled first.
        """
        paid = most.copy()
        richer, poorer = self.descents
        for ladder in self.ladders:
            kinds = ladder.kinds
            is_own = np.isin(richer, kinds)
            liar = richer[is_own]
            named = poorer[is_own]
            indifferent = paid[:, named] + self.values[liar] * (units[:, liar] - units[:, named])
            np.minimum.at(paid.T, liar, indifferent.T)

            # A step up costs at most the value that takes it, and at least the value below.
            values = self.values[kinds]
            dearest = paid_for_steps(units[:, kinds], values)
            cheapest = paid_for_steps(units[:, kinds], np.append(0, values[:-1]))
            bills = dearest + np.minimum.accumulate(paid[:, kinds] - dearest, axis=1)
            from_above = np.minimum.accumulate((bills - cheapest)[:, ::-1], axis=1)[:, ::-1]
            paid[:, kinds] = cheapest + from_above
        return paid

    def least_rule(self, paid: NDArray[Entry]) -> NDArray[Entry]:
        """The rule whose Myerson payments these are: the least that can be sold for them."""
        units = np.zeros_like(paid)
        for ladder in self.ladders:
            kinds = ladder.kinds[self.values[ladder.kinds] > 0]
            steps = increments(paid[:, kinds], axis=1)
            units[:, kinds] = np.divide(steps, self.values[kinds].astype(paid.dtype)).cumsum(axis=1)
        return units

    def made_truthful(
        self, units: Rationals, paid: Rationals, within_budget: bool = True
    ) -> tuple[Rationals, Rationals]:
        """Exactly truthful units and payments for one group, near some that nearly are.

        Units that never fall as supply grows stay so. They may rise by as much as they were off.
        """
        units = self.rising(units)
        paid = paid.copy()
        poorer = np.empty(0, dtype=np.intp)
        for ladder in self.ladders:
            kinds = ladder.kinds
            values = self.values[kinds]
            bills = _fair_bills(values, units[:, kinds], paid[:, kinds])
            if within_budget and ladder.budget is not None and bills.max() > ladder.budget:
                units[:, kinds], bills = _flattened(values, units[:, kinds], bills, ladder.budget)
            paid[:, kinds] = bills
            units[:, kinds] += self._gift(kinds, poorer, units, paid)[:, None]
            poorer = np.append(poorer, kinds)
        return units, paid

    def _gift(
        self, types: Indices, poorer: Indices, units: Rationals, paid: Rationals
    ) -> Rationals:
        """`[supply]`: free units for a whole ladder, so that nobody on it envies a poorer type."""
        gift = np.zeros(len(units), dtype=object)
        for own in types[self.values[types] > 0] if len(poorer) else ():
            saving = (paid[:, [own]] - paid[:, poorer]) / self.values[own]
            gift = np.maximum(gift, (units[:, poorer] + saving).max(axis=1) - units[:, own])
        return np.maximum.accumulate(gift)


def _fair_bills(values: Rationals, units: Rationals, paid: Rationals) -> Rationals:
    """A ladder's payments, with each step's charge brought between its two bounds."""
    more = increments(units, axis=1)
    steps = np.minimum(increments(paid, axis=1), more * values)
    steps[:, 1:] = np.maximum(steps[:, 1:], more[:, 1:] * values[:-1])
    bills: Rationals = steps.cumsum(axis=1)
    return bills


def _flattened(
    values: Rationals, units: Rationals, bills: Rationals, budget: mpq
) -> tuple[Rationals, Rationals]:
    """A ladder with its payments, and the steps that must be paid for, shrunk to fit the budget."""
    factor = mpq(budget * _TICKS // bills.max(), _TICKS)
    free = units[:, [int(values[0] == 0)]]  # even the first positive value could have these free
    return np.minimum(units, free + factor * (units - free)), factor * bills


# The best misreport on one menu.


class MenuItem(NamedTuple):
    """What a type is worth and can pay, and what it gets by naming itself."""

    value: mpq
    budget: mpq  # the same for all, unless budgets are private
    units: mpq
    payment: mpq

    def worth(self, value: mpq) -> mpq:
        """What naming this type leaves a bidder of that value."""
        return value * self.units - self.payment


class Misreport(NamedTuple):
    """The type `own` gains this amount by naming the type `named`."""

    amount: mpq
    own: MenuItem
    named: MenuItem


def to_neighbours(offers: Sequence[MenuItem]) -> Iterator[Misreport]:
    """The misreports between neighbouring values that pay, among offers in order of value.

    If there are none and all budgets are equal, no misreport pays.
    """
    for low, high in pairwise(offers):
        for own, named in ((low, high), (high, low)):
            amount = named.worth(own.value) - own.worth(own.value)
            if amount > 0:
                yield Misreport(amount, own, named)


def to_anyone(offers: Sequence[MenuItem]) -> Iterator[Misreport]:
    """Each type's best misreport that pays, among offers in order of value.

    A type can name only those whose budget is at most its own, as when a budget must be shown.
    """
    for budget in sorted({offer.budget for offer in offers}):
        owners = (offer for offer in offers if offer.budget == budget)
        yield from best_misreports(owners, (offer for offer in offers if offer.budget <= budget))


def best_misreports(owners: Iterable[MenuItem], menu: Iterable[MenuItem]) -> Iterator[Misreport]:
    """For owners in order of value, the best offer on the menu wherever it beats their own."""
    hull = _ever_best(sorted(menu, key=lambda offer: (offer.units, -offer.payment)))
    place = 0
    for own in owners:
        value = own.value  # higher values choose later offers
        while place + 1 < len(hull) and hull[place + 1].worth(value) >= hull[place].worth(value):
            place += 1
        amount = hull[place].worth(value) - own.worth(value)
        if amount > 0:
            yield Misreport(amount, own, hull[place])


def _ever_best(offers: Sequence[MenuItem]) -> list[MenuItem]:
    """Of offers in order of units, those that some value likes best: the lower convex hull."""
    hull: list[MenuItem] = []
    for offer in offers:
        while hull and (hull[-1].units == offer.units or _is_beaten(hull[-2:], offer)):
            hull.pop()
        hull.append(offer)
    return hull


def _is_beaten(last_two: Sequence[MenuItem], larger: MenuItem) -> bool:
    """Whether the units that the last offer adds cost at least as much each as the next ones."""
    if len(last_two) < 2:
        return False
    smaller, middle = last_two
    first = (middle.payment - smaller.payment) * (larger.units - middle.units)
    return first >= (larger.payment - middle.payment) * (middle.units - smaller.units)
