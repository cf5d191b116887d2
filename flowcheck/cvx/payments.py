"""Which of a rule's payments the problem uses, and what the user must be told of them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.cvx.incentives import Incentives
from flowcheck.cvx.rounding import Bills, Rounded
from flowcheck.cvx.variables import RuleVariable
from flowcheck.model.errors import InputError
from flowcheck.model.ladders import budgets_of, values_of

if TYPE_CHECKING:
    from cvxpy import Problem

# Both are parts of the most that a bidder's units are worth.
_NOISE = 1e-6  # a smaller gain from a lie is the solver's tolerance, and not the model's intent
_FAR = 1e-4  # making sound payments exact moves them by far less


class Payments:
    """The payments of one rule in one problem.

    Attributes:
        constraints: the budgets, which hold whether or not the problem states them.
    """

    def __init__(self, rule: RuleVariable, problem: "Problem") -> None:
        self._rule, self._groups = rule, rule.setting.groups
        used, stated = {x.id for x in problem.variables()}, {x.id for x in problem.constraints}
        self._paying = [g for g, paid in enumerate(rule.group_payments) if paid.id in used]
        self._promised = bool(rule.promises) and all(x.id in stated for x in rule.promises)
        self.constraints = [
            rule.group_payments[g] <= budgets.astype(float)[None]
            for g in self._paying
            if not self._promised and (budgets := budgets_of(self._groups[g])) is not None
        ]

    def bills(self) -> list[Bills | None]:
        """`[group]`: the solver's payments, where the exact rule is to carry them."""
        found: list[Bills | None] = [None] * len(self._groups)
        for g in self._paying if self._rule.setting.joint is None else ():
            fault = self._fault(g)
            truthful = self._promised or (fault < np.inf and fault <= _NOISE * self._worth(g))
            found[g] = Bills(np.asarray(self._rule.group_payments[g].value), truthful)
        return found

    def caveats(self, exact: Rounded) -> Iterator[str]:
        """Where the exact rule's payments fall short of what a user may expect."""
        if self._paying and self._rule.setting.joint is not None:
            yield "under `joint` an interim rule cannot state payments, so rule.instance has none"
        for g, bills in enumerate(self.bills()):
            owner = f"groups[{g}]: " if len(self._groups) > 1 else ""
            paid = exact.instance.groups[g].paid
            if bills is None or paid is None:
                if budgets_of(self._groups[g]) is not None:
                    yield (
                        f"{owner}the budget held nothing back, since the problem does not use the "
                        "rule's payments; add rule.truthful() to its constraints"
                    )
            elif not bills.truthful:
                if (fault := self._fault(g)) < np.inf:
                    yield (
                        f"{owner}the payments are not truthful: a lie, or staying away, gains "
                        f"{fault:.2g}; add rule.truthful() to the constraints if they should be"
                    )
            elif (moved := abs(paid.floats() - bills.amounts).max()) > _FAR * self._worth(g):
                yield (
                    f"{owner}the solver's payments are {moved:.2g} from exactly truthful ones, so "
                    "the value may be out of reach"
                )

    def _fault(self, g: int) -> float:
        """What the solver's payments let a type gain. Infinite if the types are not values."""
        units, paid = self._rule.allocations[g].value, self._rule.group_payments[g].value
        try:
            return Incentives(self._groups[g]).worst_fault(np.asarray(units), np.asarray(paid))
        except InputError:
            return np.inf

    def _worth(self, g: int) -> float:
        """The highest value, times the more of the group's most units and an equal part."""
        setting, units = self._rule.setting, np.asarray(self._rule.allocations[g].value)
        most = max(float(units.max()), float(setting.market.ceilings[-1].max() / setting.bidders))
        return most * (float(max(values_of(self._groups[g]))) or 1)
