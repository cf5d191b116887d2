"""From an auction in floats to exact ones that are a hair smaller.

Truthfulness leaves no slack to round into, so only the rule is rounded, and the payments are
derived from it. Shrinking the rule a little makes room in Border's inequalities and in the budgets.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from flowcheck.methods.sketch import FloatBorder
from flowcheck.model.arrays import Floats, Indices, Rationals, in_order, increments
from flowcheck.model.numbers import fraction, power_of_ten
from flowcheck.optimal.candidates import Plan
from flowcheck.optimal.charging import largest_payments, least_rule
from flowcheck.optimal.formulation import Goal
from flowcheck.optimal.setting import Setting

_NOISES = (1e-5, 1e-7, 1e-9)  # relative differences to take for the solver's noise, in turn
_SHRINK = 1e-8  # of the rule; well above the errors of floats, and well below the gap allowed
_SHARE_SHRINK = 1e-9
_DIGITS = 14  # kept of the smallest amounts that matter


@dataclass(frozen=True)
class Draft:
    """An auction in floats, which may oversell by a hair. Arrays are `[stage, kind]`."""

    stages: Indices
    won: Floats
    rule: Floats
    paid: Floats | None = None  # needed only for per-unit payments


def rounded(setting: Setting, goal: Goal, draft: Draft) -> Iterator[Plan]:
    """Exact auctions near the draft. The first have the cleanest pools, and may lose the most."""
    batches = increments(goal.supplies[draft.stages]).astype(float)
    shares = (increments(draft.won) / batches[:, None]).clip(0)
    load = max(1, loads(FloatBorder(setting.kinds), shares)[1].max())
    fair_share = mpq(1, setting.market.bidders)
    exact_shares = -_rounded_down(-shares * (1 - _SHARE_SHRINK) / load, fair_share)

    # Later stages shrink less, so that a payment which was level is sure not to fall.
    shrunk = 1 - _SHRINK * np.linspace(2, 1, len(batches))[:, None]
    pairs = zip(setting.budgets, setting.values[setting.highest], strict=True)
    affordable = [budget / value for budget, value in pairs if budget and value]
    smallest = min([goal.supplies[draft.stages[0]] * fair_share, *affordable])
    for rule in _cleaned(setting, goal, draft):
        overrun = max(load, _myerson_overrun(setting, rule) if goal.myerson else 1)
        exact_rule = _rounded_down(rule * shrunk / overrun, smallest)
        if (paid := largest_payments(setting, exact_rule, goal.per_unit)) is not None:
            yield Plan(draft.stages, exact_shares, exact_rule, paid)


def loads(border: FloatBorder, shares: Floats) -> tuple[Indices, Floats]:
    """`[stage, rank]`: the virtual order, and each prefix's sales over what it can be sold."""
    order = border.order(shares)
    sold = in_order(shares * border.presence, order).cumsum(axis=-1)
    return order, sold / border.prefixes(order)


def _cleaned(setting: Setting, goal: Goal, draft: Draft) -> Iterator[Floats]:
    """The rule with ever less taken for noise, and at last as it is."""
    for noise in _NOISES:
        if goal.per_unit and setting.public and goal.objective != "welfare":
            assert draft.paid is not None
            yield _rising(setting, least_rule(setting, _snapped(setting, draft.paid, noise)))
        else:
            yield _snapped(setting, draft.rule, noise)
    yield _rising(setting, draft.rule)


def _snapped(setting: Setting, amounts: Floats, noise: float) -> Floats:
    """The amounts lowered, so that those near zero are zero and a group's close ones are equal."""
    negligible = amounts < noise * amounts.max(axis=1, keepdims=True)
    snapped = _rising(setting, np.where(negligible, 0, amounts))
    for span in setting.kinds.spans:
        levels = np.unique(snapped[:, span])
        levels = levels[np.diff(levels, prepend=-np.inf) > noise * levels]
        snapped[:, span] = levels[levels.searchsorted(snapped[:, span], "right") - 1]
    return snapped


def _rising(setting: Setting, amounts: Floats) -> Floats:
    """The least amounts above these that rise from zero, by stage and along every ladder."""
    rising = np.maximum.accumulate(amounts.clip(0))
    for ladder in setting.ladders:
        rising[:, ladder.kinds] = np.maximum.accumulate(rising[:, ladder.kinds], axis=1)
    return rising


def _myerson_overrun(setting: Setting, rule: Floats) -> float:
    """The largest of Myerson's payments over its budget."""
    overruns = [0.0]
    for ladder in setting.limited:
        charges = (setting.values[ladder.kinds] / ladder.budget).astype(float)
        overruns.append((increments(rule[:, ladder.kinds], axis=1) @ charges).max())
    return max(overruns)


def _rounded_down(amounts: Floats, smallest: mpq) -> Rationals:
    """Decimals, to enough places for the smallest amount that matters. Their order is kept."""
    scale = mpq(10**_DIGITS / power_of_ten(fraction(smallest)))
    ticks = np.floor(amounts * float(scale)).ravel().tolist()
    return np.fromiter((int(x) / scale for x in ticks), dtype=object).reshape(amounts.shape)
