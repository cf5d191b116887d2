"""From a solver's rule and payments, which hold only nearly, to exact ones with a proof.

`RulePayments` finds which groups' payments the problem uses, and whether they are meant to be
truthful. `rounded` makes the rule and those payments exact, and has the rule checked. Then
`RulePayments.caveats` says where the exact payments fall short of what the user may expect.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.checking.checking import check, require_feasible
from flowcheck.checking.repair import simple_fractions
from flowcheck.cvx.variables import RoundedRule, RuleVariable, ladders_of
from flowcheck.model.arrays import Floats
from flowcheck.model.errors import InputError
from flowcheck.model.group import GroupRule
from flowcheck.model.incentives import Ladders, budgets_of
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios

if TYPE_CHECKING:
    from cvxpy import Constraint, Problem

_DIGITS = 12  # decimals, counted from the first digit of a supply's largest entry
_SHRINKS = (1e-10, 1e-8, 1e-7, 1e-6)  # from a vertex's error to an interior point's

# Both are parts of the most that a bidder's units are worth.
_NOISE = 1e-6  # a smaller gain from a lie is the solver's tolerance, and not the model's intent
_FAR = 1e-4  # making sound payments exact moves them by far less


@dataclass(frozen=True)
class Bills:
    """A group's payments `[supply, type]` from the solver, and whether to make them truthful."""

    amounts: Floats
    truthful: bool


class RulePayments:
    """The payments of one rule in one problem.

    Attributes:
        constraints: the budgets, which hold whether or not the problem states them.
    """

    def __init__(self, rule: RuleVariable, problem: "Problem") -> None:
        self._rule = rule
        self._groups = rule.setting.groups
        used = {variable.id for variable in problem.variables()}
        stated = {constraint.id for constraint in problem.constraints}
        self._paying = [g for g, paid in enumerate(rule.group_payments) if paid.id in used]
        self._states_truthful = bool(rule.promises) and all(x.id in stated for x in rule.promises)
        self.constraints: list[Constraint] = []
        for g in self._paying:
            budgets = budgets_of(self._groups[g])
            if budgets is not None and not self._states_truthful:  # `truthful` has the budgets
                self.constraints.append(rule.group_payments[g] <= budgets.astype(float)[None])

    def bills(self) -> list[Bills | None]:
        """`[group]`: the solver's payments, where the exact rule is to carry them."""
        found: list[Bills | None] = [None] * len(self._groups)
        if self._rule.setting.joint is not None:
            return found
        for g in self._paying:
            fault = self._fault(g)
            is_noise = fault < np.inf and fault <= _NOISE * self._worth(g)
            amounts = np.asarray(self._rule.group_payments[g].value)
            found[g] = Bills(amounts, truthful=self._states_truthful or is_noise)
        return found

    def caveats(self, exact: RoundedRule) -> Iterator[str]:
        """Warnings on where the exact rule's payments fall short of what a user may expect."""
        if self._paying and self._rule.setting.joint is not None:
            yield "under `joint` an interim rule cannot state payments, so rule.instance has none"
        for g, bills in enumerate(self.bills()):
            owner = f"groups[{g}]: " if len(self._groups) > 1 else ""
            caveat = self._caveat(g, bills, exact.instance.groups[g].paid)
            if caveat is not None:
                yield owner + caveat

    def _caveat(self, g: int, bills: Bills | None, paid: Ratios | None) -> str | None:
        """The warning for one group, if any, given the solver's payments and the exact ones."""
        if bills is None or paid is None:
            if budgets_of(self._groups[g]) is None:
                return None
            return (
                "the budget held nothing back, since the problem does not use the "
                "rule's payments; add rule.truthful() to its constraints"
            )
        if not bills.truthful:
            fault = self._fault(g)
            if fault < np.inf:
                return (
                    "the payments are not truthful: a lie, or staying away, gains "
                    f"{fault:.2g}; add rule.truthful() to the constraints if they should be"
                )
            return None
        moved = abs(paid.floats() - bills.amounts).max()
        if moved > _FAR * self._worth(g):
            return (
                f"the solver's payments are {moved:.2g} from exactly truthful ones, so "
                "the value may be out of reach"
            )
        return None

    def _fault(self, g: int) -> float:
        """What the solver's payments let a type gain. Infinite if the types are not values."""
        units = np.asarray(self._rule.allocations[g].value)
        paid = np.asarray(self._rule.group_payments[g].value)
        try:
            return float(ladders_of(self._groups[g]).largest_gain(units, paid))
        except InputError:
            return np.inf

    def _worth(self, g: int) -> float:
        """The scale of a group's payments: its highest value, times the units that it may hold."""
        setting = self._rule.setting
        most_held = float(np.asarray(self._rule.allocations[g].value).max())
        equal_part = float(setting.market.ceilings[-1].max() / setting.bidders)
        highest_value = float(max(self._groups[g].values)) or 1
        return max(most_held, equal_part) * highest_value


def rounded(setting: Instance, values: Floats, bills: Sequence[Bills | None] = ()) -> RoundedRule:
    """The first feasible rule among ever more cautious roundings of `values[supply, kind]`.

    Payments are made exact before the check, because that may raise the rule by a hair. Dividing
    both by the load, the last resort, keeps them truthful and within budget.
    """
    rising = np.maximum.accumulate(values.clip(0, setting.market.ceilings.floats()))
    bills = bills or [None] * len(setting.groups)
    for rule in _candidates(rising):
        groups = map(_charged, setting.with_rule(rule.running_max()).groups, bills)
        result = check(setting.with_groups(groups))
        if result:
            break
    else:
        result = check(check(result.instance, load=True).repaired())
        require_feasible(result)
    assert result.certificate is not None
    distance = float(np.abs(result.instance.rule.floats() - values).max())
    note = f"this rule is exactly feasible, and each entry is within {distance:.1e} of the solver's"
    moved = [
        float(np.abs(group.paid.floats() - own.amounts).max())
        for group, own in zip(result.instance.groups, bills, strict=True)
        if own is not None and group.paid is not None
    ]
    if moved:
        note += f"; each payment is within {max(moved):.1e}"
    instance = result.instance.with_notes(*setting.notes, note)
    return RoundedRule(instance, result.certificate, distance)


def _charged(group: GroupRule, bills: Bills | None) -> GroupRule:
    """The group with exact payments near the solver's, which keep to its budgets."""
    if bills is None:
        return group
    paid = next(_candidates(bills.amounts.clip(0))).rationals()
    budgets = budgets_of(group)
    if budgets is not None:
        paid = np.minimum(paid, budgets)
    if not bills.truthful:
        return replace(group, paid=Ratios.of_rationals(paid))
    units, paid = Ladders([group]).made_truthful(group.rule.rationals(), paid)
    return replace(group, rule=Ratios.of_rationals(units), paid=Ratios.of_rationals(paid))


def _candidates(values: Floats) -> Iterator[Ratios]:
    """Simple fractions, if the floats stand for some; then decimals, further and further below."""
    simple = simple_fractions(Ratios.of_rows(map(Fraction, row) for row in values.tolist()))
    if simple is not None:
        yield simple
    for shrink in _SHRINKS:
        yield Ratios.of_rows(_decimals_below(row * (1 - shrink)) for row in values)


def _decimals_below(row: Floats) -> list[Fraction]:
    """The entries, rounded down to `_DIGITS` digits of the largest."""
    unit = Fraction(10) ** (math.ceil(math.log10(row.max() or 1)) - _DIGITS)
    return [Fraction(x) // unit * unit for x in row.tolist()]
