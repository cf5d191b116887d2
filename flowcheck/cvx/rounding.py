"""From a solver's rule and payments, which hold only nearly, to exact ones with a proof."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flowcheck.decision.checking import check, require_feasible
from flowcheck.decision.noise import simple_fractions
from flowcheck.model.arrays import Floats
from flowcheck.model.certificate import Certificate
from flowcheck.model.group import GroupRule
from flowcheck.model.instance import Instance
from flowcheck.model.ladders import Ladders, budgets_of
from flowcheck.model.ratios import Ratios

_DIGITS = 12  # decimals, counted from the first digit of a supply's largest entry
_SHRINKS = (1e-10, 1e-8, 1e-7, 1e-6)  # from a vertex's error to an interior point's


@dataclass(frozen=True)
class Bills:
    """A group's payments `[supply, type]` from the solver, and whether to make them truthful."""

    amounts: Floats
    truthful: bool


@dataclass(frozen=True)
class Rounded:
    """A feasible rule, its proof, and how far its units are from the solver's."""

    instance: Instance
    certificate: Certificate
    distance: float


def rounded(setting: Instance, values: Floats, bills: Sequence[Bills | None] = ()) -> Rounded:
    """The first feasible rule among ever more cautious roundings of `values[supply, kind]`.

    Payments are made exact before the check, because that may raise the rule by a hair. Dividing
    both by the load, the last resort, keeps them truthful and within budget.
    """
    rising = np.maximum.accumulate(values.clip(0, setting.market.ceilings.floats()))
    bills = bills or [None] * len(setting.groups)
    for rule in _candidates(rising):
        groups = map(_charged, setting.with_rule(rule.running_max()).groups, bills)
        if result := check(setting.with_groups(groups)):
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
    return Rounded(instance, result.certificate, distance)


def _charged(group: GroupRule, bills: Bills | None) -> GroupRule:
    """The group with exact payments near the solver's, which keep to its budgets."""
    if bills is None:
        return group
    paid = next(_candidates(bills.amounts.clip(0))).rationals()
    if (budgets := budgets_of(group)) is not None:
        paid = np.minimum(paid, budgets)
    if not bills.truthful:
        return replace(group, paid=Ratios.of_rationals(paid))
    units, paid = Ladders(group).made_truthful(group.rule.rationals(), paid)
    return replace(group, rule=Ratios.of_rationals(units), paid=Ratios.of_rationals(paid))


def _candidates(values: Floats) -> Iterator[Ratios]:
    """Simple fractions, if the floats stand for some; then decimals, further and further below."""
    simple = simple_fractions(Ratios.of_rows(map(Fraction, row) for row in values.tolist()))
    if simple is not None:
        yield simple
    for shrink in _SHRINKS:
        yield Ratios.of_rows(_decimals_below(row * (1 - shrink)) for row in values)


def _decimals_below(row: Floats) -> list[Fraction]:
    unit = Fraction(10) ** (math.ceil(math.log10(row.max() or 1)) - _DIGITS)
    return [Fraction(x) // unit * unit for x in row.tolist()]
