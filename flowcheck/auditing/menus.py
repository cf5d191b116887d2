"""Each type's best choice from a menu of units and payments, for many menus at once.

Trying every lie of every type takes time quadratic in the types. But with the offers sorted by
their units, a higher value never chooses an earlier one (single crossing). So the choice of the
middle value splits the offers between the lower values and the higher, and so on: m log m in all.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowcheck.model.arrays import Indices, in_order
from flowcheck.model.group import Group
from flowcheck.model.ratios import Ratios

Amounts: TypeAlias = NDArray[Any]  # exact numbers: machine integers, Python's, or rationals


@dataclass(frozen=True)
class Tastes:
    """A group's types. Utilities are whole on the amounts' scale once multiplied by `unit`.

    Attributes:
        values: `[type]`, times `unit`.
        means: `[type]`, the rank of its budget. A type can name only those of no greater means.
    """

    values: Amounts
    unit: int
    means: Indices

    @classmethod
    def of(cls, group: Group) -> "Tastes":
        """The tastes of a market's group."""
        budgets = np.array(group.budgets or [0] * len(group.types), dtype=object)
        return cls(*Ratios.of(group.values).shared(), np.unique(budgets, return_inverse=True)[1])

    @property
    def largest_factor(self) -> int:
        """The most that an amount is multiplied by in a utility."""
        return max(int(self.values.max()), self.unit)

    def utilities(self, units: Amounts, paid: Amounts) -> Amounts:
        """`[menu][type]`: what each type gets from her own entry."""
        utilities: Amounts = self.values.astype(units.dtype) * units - self.unit * paid
        return utilities

    def best_reports(self, units: Amounts, paid: Amounts) -> Indices:
        """`[menu][type]`: the report that serves each type best, given `[menu][report]` amounts."""
        values, best = self.values.astype(units.dtype), np.empty(units.shape, np.intp)
        for level in range(self.means.max() + 1):
            types = np.flatnonzero(self.means == level)
            types, offers = types[values[types].argsort()], np.flatnonzero(self.means <= level)
            order = offers[units[:, offers].argsort(axis=1, kind="stable")]
            sorted_units, costs = in_order(units, order), self.unit * in_order(paid, order)
            best[:, types] = in_order(order, _choices(values[types], sorted_units, costs))
        return best


def _choices(values: Amounts, units: Amounts, costs: Amounts) -> Indices:
    """`[menu][value]`: the first best offer, for rising values and offers of rising units.

    >>> _choices(np.array([1, 3, 9]), units=np.array([[0, 1, 2]]), costs=np.array([[0, 2, 7]]))
    array([[0, 1, 2]])
    """
    menus, offers = units.shape
    units, costs, count = units.ravel(), costs.ravel(), len(values)
    # Columns 1 to `count` are the values'. The outer two hold each menu's first and last offer.
    first: Indices = offers * np.arange(menus)[:, None]
    chosen: Indices = first.repeat(count + 2, axis=1)
    chosen[:, -1] += offers - 1
    for step in (2**power for power in reversed(range(count.bit_length()))):
        middles = np.arange(step, count + 1, 2 * step)
        low = chosen[:, middles - step].ravel()
        lengths = chosen[:, np.minimum(middles + step, count + 1)].ravel() - low + 1
        starts = lengths.cumsum() - lengths
        tried = np.arange(lengths.sum()) + (low - starts).repeat(lengths)
        utilities = (
            np.tile(values[middles - 1], menus).repeat(lengths) * units[tried] - costs[tried]
        )
        hits = np.flatnonzero(utilities == np.maximum.reduceat(utilities, starts).repeat(lengths))
        chosen[:, middles] = tried[hits[hits.searchsorted(starts)]].reshape(menus, -1)
    return (chosen - first)[:, 1:-1]
