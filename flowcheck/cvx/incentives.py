"""Truthful payments of one group, as constraints for a solver.

`model/ladders.py` states the conditions, and makes them exact for what the solver finds. Arrays are
`[supply, type]`.
"""

from typing import TYPE_CHECKING

import numpy as np

from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.group import Group
from flowcheck.model.ladders import budgets_of, values_of
from flowcheck.model.market import Market
from flowcheck.model.optional import require
from flowcheck.optimal.type_space import TypeSpace

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression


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

    def _lies(self) -> tuple[Indices, Indices]:
        """`[lie]` twice: a type, and a neighbour or a poorer type that she might name."""
        (lower, higher), (richer, poorer) = self._types.neighbours, self._types.descents
        return np.concatenate([lower, higher, richer]), np.concatenate([higher, lower, poorer])
