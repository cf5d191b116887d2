"""What the solvers hand to the proof: auctions, and prices that may show one to be the best."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Rationals
from flowcheck.proof_checker import Auction, Prices
from flowcheck.revenue.formulation import Goal
from flowcheck.revenue.setting import Setting, fraction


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
