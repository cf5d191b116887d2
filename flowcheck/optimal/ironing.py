"""The best auction for one supply, where each group has one budget. It needs no large program.

A truthful rule is a sum of *steps*: more units for every kind from some value up. Put a price on
each group's budget, which the step's charge uses up. Then a step has a plain gain, and Myerson's
ironed auction makes the most of those gains. Cutting planes find the right prices, of which there
are only as many as groups, and the best auction is a mix of the ironed auctions at those prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.engines.lp import Highs
from flowcheck.methods.sketch import FloatBorder
from flowcheck.model.arrays import Entry, Floats, Indices, Rationals, increments, rationals
from flowcheck.optimal.rounding import Draft
from flowcheck.optimal.setting import Ladder, Setting
from flowcheck.runtime.progress import track

Amount = TypeVar("Amount", float, mpq)

_GAP = 1e-9  # relative; the cutting planes stop here
_STEADYING = 0.5  # of the way back to the best prices so far; plain cutting planes leap about
_MOST_CUTS = 5_000


@dataclass(frozen=True)
class Steps(Generic[Entry]):
    """A ladder's steps, by the value at which each begins. They are floats, or exact.

    Attributes:
        values, lower: the most and the least that a unit of the step can be charged.
        tails: the bidders who take it, in expectation.
        of_unit, of_charge: what a unit of it adds to the objective, and what charging 1 does.
    """

    values: NDArray[Entry]
    lower: NDArray[Entry]
    tails: NDArray[Entry]
    of_unit: NDArray[Entry]
    of_charge: NDArray[Entry]

    def charges(self, price: Amount) -> NDArray[Entry]:
        """The best charge for each step, if each 1 of it costs this price of the budget."""
        return np.where(np.greater(self.of_charge, np.asarray(price)), self.values, self.lower)

    def gains(self, price: Amount) -> NDArray[Entry]:
        """What a unit of each step adds, net of that."""
        net = np.multiply(np.subtract(self.of_charge, np.asarray(price)), self.charges(price))
        gains: NDArray[Entry] = np.add(self.of_unit, net)
        return gains

    def floats(self) -> "Steps[np.float64]":
        return Steps(*(x.astype(float) for x in vars(self).values()))


def steps_of(setting: Setting, ladder: Ladder, objective: str) -> Steps[np.object_]:
    """The exact steps of a ladder."""
    values, presence = setting.values[ladder.kinds], setting.presence[ladder.kinds]
    tails, lower = setting.tails[ladder.kinds], np.append(0, values[:-1])
    if objective == "welfare":
        return Steps(values, lower, tails, (presence * values)[::-1].cumsum()[::-1], 0 * tails)
    return Steps(values, lower, tails, 0 * tails, tails)


def tier_starts(tails: Sequence[Amount], gains: Sequence[Amount]) -> list[int]:
    """The steps that Myerson's auction takes, from the highest: the lowest value of each tier.

    They are the corners of the upper hull of gain against tail, from zero for as long as it rises.

    >>> tier_starts([4.0, 3.0, 2.0, 1.0], [4.0, 6.0, 4.5, 4.0])  # step 2 is under the hull
    [3, 1]
    """
    served = [j for j in reversed(range(len(tails))) if tails[j] > 0 and gains[j] > 0]
    if not served:
        return []
    lowest, nothing = max(served, key=gains.__getitem__), 0 * gains[0]
    corners = [(-1, nothing, nothing)]
    for j in served[: served.index(lowest) + 1]:
        while len(corners) > 1:
            (_, x0, y0), (_, x1, y1) = corners[-2:]
            if (y1 - y0) * (tails[j] - x1) > (gains[j] - y1) * (x1 - x0):
                break
            corners.pop()
        corners.append((j, tails[j], gains[j]))
    return [j for j, _, _ in corners[1:]]


def row_prices(setting: Setting, objective: str, prices: Sequence[mpq]) -> dict[str, Rationals]:
    """The prices of the program's rows, given a price for each group's budget.

    `lie_down` less `lie_up` is what a charge gains. Both together lift a step's gain to the hull.
    """
    down, up = [], []
    for ladder, price in zip(setting.ladders, prices, strict=True):
        steps = steps_of(setting, ladder, objective)
        gains = steps.gains(price)
        lift = (_hull(steps.tails, gains) - gains)[1:] / np.diff(steps.values)
        net = steps.of_charge[1:] - price
        down.append(lift + np.maximum(net, 0))
        up.append(lift + np.maximum(-net, 0))
    budget = [x for x, ladder in zip(prices, setting.ladders, strict=True) if ladder.budget]
    return {
        "lie_down": np.concatenate(down),
        "lie_up": np.concatenate(up),
        "budget": rationals(budget),
    }


def _hull(tails: Rationals, gains: Rationals) -> Rationals:
    """The height of the rising upper hull at every step."""
    tails, gains = rationals([*tails, 0]), rationals([*gains, 0])  # a step that nobody takes
    starts = [len(tails) - 1, *tier_starts(tails.tolist(), gains.tolist())]
    heights = np.full(len(tails), gains[starts[-1]], dtype=object)
    for above, start in pairwise(starts):
        slope = (gains[start] - gains[above]) / (tails[start] - tails[above])
        heights[start:above] = gains[above] + slope * (tails[start:above] - tails[above])
    return heights[:-1]


@dataclass(frozen=True)
class _Ironed:
    """An ironed auction for the whole supply, with each group's top payment over its budget."""

    rule: Floats
    value: float
    spent: Floats


class BudgetSearch:
    """The search in floats. Prices are `[group]`, for the whole of a budget; zero without one."""

    def __init__(self, setting: Setting, objective: str, supply: mpq) -> None:
        self._setting, self._supply = setting, float(supply)
        self._border = FloatBorder(setting.kinds)
        self._steps = [steps_of(setting, x, objective).floats() for x in setting.ladders]
        self._budgets = np.array([float(x.budget or np.inf) for x in setting.ladders])

    def solve(self) -> tuple[Draft, Floats] | None:
        """The best auction, and the price of 1 of each group's budget. None if floats fail."""
        groups = len(self._budgets)
        tried = [best := np.zeros(groups)]
        first = self._ironed(best)
        bound, unit = first.value, first.value / max(1, first.spent.max())  # the optimum is between

        # The least of: the prices' sum, and the most that an auction gains net of them, the last
        # variable. Each ironed auction is a row, whose dual is its part in the mix.
        master, rows = Highs(-np.ones(groups + 1)), []
        latest, mix = first, None
        for _ in track(range(_MOST_CUTS), "budgets", "prices"):
            rows.append(size := max(1, latest.spent.max()))
            row = np.arange(groups + 1), -np.append(latest.spent, 1) / size
            master.add_rows([row], np.array([-latest.value / unit / size]))
            if (estimate := master.solve()) is None:
                break
            mix, target = estimate.duals / rows, unit * estimate.values.clip(0)
            for steadying in _STEADYING, 0:
                prices = steadying * best + (1 - steadying) * target[:-1]
                latest = self._ironed(prices)
                if (proved := latest.value + prices @ (1 - latest.spent)) < bound:
                    best, bound = prices, proved
                if latest.value - target[:-1] @ latest.spent > target[-1] + _GAP * bound:
                    break
            else:
                break
            if bound - target.sum() < _GAP * bound:
                break
            tried.append(prices)
        return None if mix is None else (self._mixed(tried, mix), best / self._budgets)

    def _mixed(self, tried: list[Floats], mix: Floats) -> Draft:
        rule, spent = np.zeros(len(self._setting.kinds)), np.zeros(len(self._budgets))
        for i in np.flatnonzero(mix > 0).tolist():
            part = self._ironed(tried[i])
            rule, spent = rule + mix[i] * part.rule, spent + mix[i] * part.spent
        rule = rule[None] / max(1, spent.max())
        return Draft(np.array([0]), rule, rule)

    def _ironed(self, prices: Floats) -> _Ironed:
        ladders, unit_prices = self._setting.ladders, (prices / self._budgets).tolist()
        tiers: list[tuple[float, Indices]] = []  # a virtual value, and the kinds that have it
        for ladder, steps, price in zip(ladders, self._steps, unit_prices, strict=True):
            gains = steps.gains(price)
            starts = tier_starts(steps.tails.tolist(), gains.tolist())
            slopes = increments(gains[starts]) / increments(steps.tails[starts])
            kinds = (ladder.kinds[start:end] for end, start in pairwise([None, *starts]))
            tiers += zip(np.minimum.accumulate(slopes).tolist(), kinds, strict=True)
        tiers.sort(key=lambda tier: -tier[0])
        rule = self._supply * self._hierarchy([kinds for _, kinds in tiers])

        value, paid = 0.0, []
        for ladder, steps, price in zip(ladders, self._steps, unit_prices, strict=True):
            more, charges = increments(rule[ladder.kinds]), steps.charges(price)
            value += float(more @ (steps.of_unit + steps.of_charge * charges))
            paid.append(more @ charges)
        return _Ironed(rule, value, np.array(paid) / self._budgets)

    def _hierarchy(self, tiers: list[Indices]) -> Floats:
        """`[kind]`: its chance of a unit that goes to a random bidder of the first tier present."""
        shares = np.zeros(len(self._setting.kinds))
        if not tiers:
            return shares
        served, sizes = np.concatenate(tiers), np.array(list(map(len, tiers)))
        order = np.append(served, np.setdiff1d(np.arange(len(shares)), served, assume_unique=True))
        presence, starts = self._border.presence[served], sizes.cumsum() - sizes
        sold = presence * self._border.priority_shares(order)[: len(served)]
        pooled = np.add.reduceat(sold, starts) / np.add.reduceat(presence, starts)
        shares[served] = pooled.repeat(sizes)
        return shares
