"""One group's truthful payments: how far some are from it, and exact ones near them.

The types that have one budget form a *ladder*, by rising value `v`. With units `x` and payments
`p`, no type on it gains by a lie or expects a loss exactly when each step up is paid for at a rate
between the values at its two ends (Myerson):

    v[t - 1] * (x[t] - x[t - 1])  <=  p[t] - p[t - 1]  <=  v[t] * (x[t] - x[t - 1])

and the lowest type pays at most what her units are worth. With private budgets a type can also
name any that has less. Arrays are `[supply, type]`.
"""

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Rationals, from_order, increments, rationals
from flowcheck.model.group import Group, GroupRule
from flowcheck.model.ratios import Ratios

_TICKS = 10**15  # a factor that mends an overrun is rounded down to a whole number of these parts


def values_of(group: Group) -> Rationals:
    """`[type]`: what a unit is worth to it."""
    return rationals(group.values)


def budgets_of(group: Group) -> Rationals | None:
    """`[type]`: the most that it can pay; or None if there is no limit."""
    if group.budgets is not None:
        return rationals(group.budgets)
    return None if group.budget is None else rationals([group.budget] * len(group.types))


def myerson(group: GroupRule) -> Ratios:
    """`[supply][type]`: the largest truthful payments. Each step up in units costs its value."""
    values = rationals(group.values)
    order = np.argsort(values, kind="stable")
    steps = increments(group.rule.rationals()[:, order], axis=1) * values[order]
    return Ratios.of_rationals(from_order(steps.cumsum(axis=1), order[None]))


class Ladders:
    """A group's types as ladders, from the one with the least budget."""

    def __init__(self, group: Group) -> None:
        self._values = values_of(group)
        self._budgets = budgets_of(group)
        by_value = np.argsort(self._values, kind="stable")
        self._ladders = [by_value]
        if group.budgets is not None:
            budgets = rationals(group.budgets)[by_value]
            self._ladders = [by_value[budgets == budget] for budget in sorted(set(budgets))]

    def largest_fall(self, units: Rationals) -> mpq:
        """The most by which a type gets fewer units than a lower value with the same budget."""
        ladders = (units[:, types] for types in self._ladders)
        return mpq(max((np.maximum.accumulate(x, axis=1) - x).max() for x in ladders))

    def largest_gain(self, units: Rationals, paid: Rationals) -> mpq:
        """The most that a type gains by staying away, or by naming a neighbour or a poorer type."""
        surplus = self._values * units - paid
        gains = [mpq(0), -surplus.min()]
        poorer = np.empty(0, dtype=np.intp)
        for types in self._ladders:
            for own, named in ((types[:-1], types[1:]), (types[1:], types[:-1])):
                lying = self._values[own] * units[:, named] - paid[:, named]
                gains.append((lying - surplus[:, own]).max(initial=0))
            for rich in types if len(poorer) else ():
                lying = self._values[rich] * units[:, poorer] - paid[:, poorer]
                gains.append((lying - surplus[:, [rich]]).max())
            poorer = np.append(poorer, types)
        return mpq(max(gains))

    def made_truthful(
        self, units: Rationals, paid: Rationals, within_budget: bool = True
    ) -> tuple[Rationals, Rationals]:
        """Units and payments that meet the conditions exactly, near some that nearly do.

        Units that never fall as supply grows stay so. They may rise by as much as they were off.
        """
        units = units.copy()
        paid = paid.copy()
        poorer = np.empty(0, dtype=np.intp)
        for types in self._ladders:
            values = self._values[types]
            rising = np.maximum.accumulate(units[:, types], axis=1)
            bills = _fair_bills(values, rising, paid[:, types])
            budget = None if self._budgets is None else self._budgets[types[0]]
            if within_budget and budget is not None and bills.max() > budget:
                rising, bills = _flattened(values, rising, bills, budget)
            units[:, types] = rising
            paid[:, types] = bills
            units[:, types] += self._gift(types, poorer, units, paid)[:, None]
            poorer = np.append(poorer, types)
        return units, paid

    def _gift(
        self, types: Indices, poorer: Indices, units: Rationals, paid: Rationals
    ) -> Rationals:
        """`[supply]`: free units for a whole ladder, so that nobody on it envies a poorer type."""
        gift = np.zeros(len(units), dtype=object)
        for own in types[self._values[types] > 0] if len(poorer) else ():
            saving = (paid[:, [own]] - paid[:, poorer]) / self._values[own]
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
