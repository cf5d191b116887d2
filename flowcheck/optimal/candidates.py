"""What the solvers hand to the proof: auctions, and prices that may show one to be the best."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Rationals
from flowcheck.model.numbers import fraction
from flowcheck.optimal.formulation import Formulation, Goal
from flowcheck.optimal.setting import Setting
from flowcheck.proof_checker import Auction, Prices

# The blocks whose prices make the bound. The checker settles the others by itself.
_PROVING = ("rising", "lie_down", "lie_up", "lie_poorer", "budget", "refund", "overcharge")


@dataclass(frozen=True)
class Plan:
    """An exact auction at some of the supplies, its stages. Arrays are `[stage, kind]`."""

    stages: Indices
    shares: Rationals
    rule: Rationals
    paid: Rationals

    def auction(self, setting: Setting, goal: Goal) -> Auction:
        """The auction at every supply: straight between the stages, and level after the last."""
        stage, _ = goal.positions(self.stages)
        rule, paid = (goal.interpolated(rows, self.stages) for rows in (self.rule, self.paid))
        return Auction(*map(setting.tables, (rule, paid, self.shares[stage])))


@dataclass(frozen=True)
class Pricing:
    """`[supply]`: the conditions' prices, and for the ratio the weight of each revenue."""

    prices: list[Prices]
    weights: list[Fraction]


Candidate: TypeAlias = Plan | Pricing


def priced(setting: Setting, blocks: Mapping[str, Rationals]) -> Prices:
    """One supply's prices for the proof, from those of the program's blocks of rows."""
    lower, higher = setting.neighbours
    everyone, kinds = np.arange(len(setting.kinds)), setting.kinds
    groups, types = kinds.group.tolist(), (everyone - kinds.starts[kinds.group]).tolist()

    def listed(name: str, rows: Indices) -> list[tuple[int, Fraction]]:
        if name not in blocks:
            return []
        pairs = zip(rows.tolist(), blocks[name], strict=True)
        return [(row, fraction(price)) for row, price in pairs if price > 0]

    def of_kinds(name: str, whose: Indices) -> list[tuple[int, int, Fraction]]:
        return [(groups[t], types[t], price) for t, price in listed(name, whose)]

    lies = {"lie_down": (higher, lower), "lie_up": (lower, higher), "lie_poorer": setting.descents}
    return Prices(
        lie=[
            (groups[liars[i]], types[liars[i]], types[named[i]], price)
            for name, (liars, named) in lies.items()
            for i, price in listed(name, np.arange(len(liars)))
        ],
        budget=of_kinds("budget", setting.highest),
        refund=of_kinds("refund", everyone),
        overcharge=of_kinds("overcharge", everyone),
    )


def decimals(values: Floats) -> Rationals:
    """The shortest decimals that the floats stand for."""
    spelled = map(repr, values.ravel().tolist())
    return np.fromiter(map(mpq, spelled), dtype=object).reshape(values.shape)


def pricing_of(lp: Formulation, blocks: dict[str, Rationals]) -> Pricing:
    """The prices at every supply, from those of the blocks at the stages."""
    supplies = len(lp.goal.supplies)
    found, weights = [Prices()] * supplies, [Fraction(0)] * supplies
    for stage, k in enumerate(lp.stages.tolist()):
        own = {name: blocks[name][stage] for name in _PROVING if name in blocks}
        weight = blocks["earned"][stage] if lp.goal.objective == "ratio" else lp.goal.figures[k]
        if lp.goal.myerson:
            own |= _lie_prices(lp.setting, weight, own)
        found[k], weights[k] = priced(lp.setting, own), fraction(weight)
        # A row between two stages is the sum of those between the supplies on the way.
        for passed in range(lp.stages[stage - 1] + 1 if stage else 0, k):
            found[passed] = Prices(refund=found[k].refund, overcharge=found[k].overcharge)
    return Pricing(found, weights)


def _lie_prices(setting: Setting, weight: mpq, own: dict[str, Rationals]) -> dict[str, Rationals]:
    """Prices that hold for any payments, from those for Myerson's at one stage.

    `lie_down` less `lie_up` must be what charging 1 for the step gains, and the two rows add up to
    `rising` times the gap in value. Where that asks for a negative price, both are raised: a
    discount might help there, and the bound is looser.
    """
    lower, higher = setting.neighbours
    gains = weight * setting.tails
    for ladder, price in zip(setting.limited, own["budget"], strict=True):
        gains[ladder.kinds] -= price
    up = np.maximum(
        own["rising"] / (setting.values[higher] - setting.values[lower]), -gains[higher]
    )
    return {"lie_up": up, "lie_down": up + gains[higher]}
