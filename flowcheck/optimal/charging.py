"""Payments for a rule, and a rule for payments. Arrays are `[stage, kind]`."""

import numpy as np
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Rationals, increments
from flowcheck.optimal.setting import Setting

_SWEEPS = 40  # per-unit payments tie the stages together, and may need several


def largest_payments(setting: Setting, rule: Rationals, per_unit: bool) -> Rationals | None:
    """The largest payments that are truthful, rational and within budget; None if none are found.

    Every condition bounds one payment by another, so these are shortest paths (Bellman and Ford).
    Where no budget is in the way they are Myerson's. The rule must rise along every ladder.
    """
    worth = setting.values * rule
    paid: Rationals = worth.copy()
    for ladder, budget in zip(setting.limited, setting.budgets, strict=True):
        paid[:, ladder.kinds] = np.minimum(paid[:, ladder.kinds], budget)
    for _ in range(_SWEEPS):
        _remove_envy(setting, rule, paid)
        if (paid < 0).any():
            return None
        if not per_unit:
            return paid
        no_refund = np.minimum.accumulate(paid[::-1])[::-1]
        no_overcharge = worth + np.minimum.accumulate(no_refund - worth)
        if (no_overcharge == paid).all():
            return paid
        paid = no_overcharge
    return None


def _remove_envy(setting: Setting, rule: Rationals, paid: Rationals) -> None:
    """Lower the payments until no kind envies another. Poorer ladders are settled first."""
    liars, named = setting.descents
    for ladder in setting.ladders:
        own = np.isin(liars, ladder.kinds)
        liar, other = liars[own], named[own]
        indifferent = paid[:, other] + setting.values[liar] * (rule[:, liar] - rule[:, other])
        np.minimum.at(paid.T, liar, indifferent.T)

        # A step up in units costs at most the value that takes it, and at least the value below.
        values, more = setting.values[ladder.kinds], increments(rule[:, ladder.kinds], axis=1)
        most = (more * values).cumsum(axis=1)
        least = (more * np.append(0, values[:-1])).cumsum(axis=1)
        bills = most + np.minimum.accumulate(paid[:, ladder.kinds] - most, axis=1)
        from_above = np.minimum.accumulate((bills - least)[:, ::-1], axis=1)[:, ::-1]
        paid[:, ladder.kinds] = least + from_above


def least_rule(setting: Setting, paid: NDArray[Entry]) -> NDArray[Entry]:
    """The rule whose Myerson payments these are: the least that can be sold for them."""
    rule = np.zeros_like(paid)
    for ladder in setting.ladders:
        kinds = ladder.kinds[setting.values[ladder.kinds] > 0]
        more = np.divide(
            increments(paid[:, kinds], axis=1), setting.values[kinds].astype(paid.dtype)
        )
        rule[:, kinds] = more.cumsum(axis=1)
    return rule
