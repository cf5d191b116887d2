"""Truthful payments of one group: as constraints for a solver, and exactly for what it finds.

The types that have one budget form a *ladder*, by rising value `v`. With units `x` and payments
`p`, no type on it gains by a lie or expects a loss exactly when each step up is paid for at a rate
between the values at its two ends (Myerson):

    v[t - 1] * (x[t] - x[t - 1])  <=  p[t] - p[t - 1]  <=  v[t] * (x[t] - x[t - 1])

and the lowest type pays between nothing and what her units are worth. With private budgets a type
can also name any that has less. Arrays are `[supply, type]`.
"""

from typing import TYPE_CHECKING

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Rationals, increments, rationals
from flowcheck.model.errors import InputError
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.numbers import describe
from flowcheck.model.optional import require
from flowcheck.optimal.type_space import TypeSpace

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression

_TICKS = 10**15  # a factor that mends an overrun is rounded down to a whole number of these parts


def values_of(group: Group) -> Rationals:
    """`[type]`: what a unit is worth to it."""
    if (text := group.first_text) is not None:
        raise InputError(f"types: they must be values, and {describe(text)} is text")
    return rationals(group.values)


def budgets_of(group: Group) -> Rationals | None:
    """`[type]`: the most that it can pay; or None if there is no limit."""
    if group.budgets is not None:
        return rationals(group.budgets)
    return None if group.budget is None else rationals([group.budget] * len(group.types))


class Incentives:
    """The conditions on one group's payments."""

    def __init__(self, group: Group) -> None:
        self._values, self._budgets = values_of(group), budgets_of(group)
        money = {"budget": group.budget, "budgets": group.budgets}
        alone = {"bidders": 1, "types": group.values, "weights": [1] * len(group.types), **money}
        self._types = TypeSpace(Market(groups=[alone]))

    def constraints(self, units: "Expression", paid: "Expression") -> list["Constraint"]:
        """Individual rationality; then any incentive constraints, monotonicity, and budgets."""
        times, values = require("cvxpy", extra="cvxpy").multiply, self._values.astype(float)
        found = [paid <= times(values[None], units)]
        liar, named = self._lies()
        if len(liar):
            more, dearer = units[:, named] - units[:, liar], paid[:, named] - paid[:, liar]
            found += [times(values[None, liar], more) <= dearer]
        lower, higher = self._types.neighbours
        if len(lower):  # this follows, but for close values not within a solver's tolerance
            found += [units[:, lower] <= units[:, higher]]
        if self._budgets is not None:
            found += [paid <= self._budgets.astype(float)[None]]
        return found

    def worst_fault(self, units: Floats, paid: Floats) -> float:
        """The most that a type expects to lose, or gains by a lie that the constraints name."""
        values, (liar, named) = self._values.astype(float), self._lies()
        gains = values[liar] * (units[:, named] - units[:, liar]) - paid[:, named] + paid[:, liar]
        return float(max((paid - values * units).max(), gains.max(initial=0)))

    def made_exact(self, units: Rationals, paid: Rationals) -> tuple[Rationals, Rationals]:
        """Units and payments that meet the constraints exactly, near some that nearly do.

        Units that never fall as supply grows stay so. They may rise by as much as they were off.
        """
        units, paid = units.copy(), paid.copy()
        poorer = np.empty(0, dtype=np.intp)
        for ladder in self._types.ladders:  # from the poorest
            budget, types = ladder.budget, ladder.kinds
            values = self._values[types]
            rising = np.maximum.accumulate(units[:, types], axis=1)
            bills = _fair_bills(values, rising, paid[:, types])
            if budget is not None and bills.max() > budget:
                rising, bills = _flattened(values, rising, bills, budget)
            units[:, types], paid[:, types] = rising, bills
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

    def _lies(self) -> tuple[Indices, Indices]:
        """`[lie]` twice: a type, and a neighbour or a poorer type that she might name."""
        (lower, higher), (richer, poorer) = self._types.neighbours, self._types.descents
        return np.concatenate([lower, higher, richer]), np.concatenate([higher, lower, poorer])


def _fair_bills(values: Rationals, units: Rationals, paid: Rationals) -> Rationals:
    """A ladder's payments, with each step's charge brought between its two bounds."""
    more = increments(units, axis=1)
    least, most = more * np.append(0, values[:-1]), more * values
    bills: Rationals = np.minimum(np.maximum(increments(paid, axis=1), least), most).cumsum(axis=1)
    return bills


def _flattened(
    values: Rationals, units: Rationals, bills: Rationals, budget: mpq
) -> tuple[Rationals, Rationals]:
    """A ladder with its payments, and the steps that must be paid for, shrunk to fit the budget."""
    factor = mpq(budget * _TICKS // bills.max(), _TICKS)
    free = units[:, [int(values[0] == 0)]]  # even the first positive value could have these free
    return np.minimum(units, free + factor * (units - free)), factor * bills
