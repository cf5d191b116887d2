"""What solvers offer to the gate: auctions, and Lagrange multipliers that bound all auctions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.model.arrays import Floats, Indices, Rationals, rationals
from flowcheck.model.certificate import Order
from flowcheck.model.numbers import fraction
from flowcheck.optimal.formulation import Formulation
from flowcheck.optimal.ironing import ironed_gains, steps_of
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.type_space import TypeSpace
from flowcheck.proof_checker import Auction, Multipliers

# The blocks whose multipliers make the bound. The checker settles the others by itself.
_PROVING = ("rising", "lie_down", "lie_up", "lie_poorer", "budget", "refund", "overcharge")


class PrimalOffer(ABC):
    """An exact auction."""

    @abstractmethod
    def scores(self, problem: Problem) -> Rationals:
        """`[supply]`: its score by the problem's objective."""

    @abstractmethod
    def evidence(self, problem: Problem) -> proof_checker.Primal:
        """The auction as a proof states it."""


@dataclass(frozen=True)
class DualOffer:
    """`[supply]`: the multipliers, and for the ratio the weight that they give each revenue."""

    multipliers: Sequence[proof_checker.Dual]
    weights: Sequence[Fraction] = ()

    def bound(self, problem: Problem, weights: Sequence[Fraction]) -> mpq:
        """No auction has a larger sum of its scores times these weights."""
        market, score = problem.market.trusted, problem.objective.score.name
        return mpq(self.multipliers[0].bound(market, score, weights, self.multipliers))


Offer: TypeAlias = PrimalOffer | DualOffer


@dataclass(frozen=True)
class Optimum:
    """An auction and multipliers that meet, what each proves, and the solver that saw to it."""

    primal: PrimalOffer
    dual: DualOffer
    value: mpq
    bound: mpq
    solver: str


@dataclass(frozen=True)
class InterimOffer(PrimalOffer):
    """An interim rule with payments, straight between its stages and level after the last.

    Arrays are `[stage, kind]`. The shares show that it is feasible, unless there are orders.
    """

    stages: Indices
    shares: Rationals
    rule: Rationals
    paid: Rationals
    orders: tuple[Order, ...] = ()  # the lottery that sells every batch

    def scores(self, problem: Problem) -> Rationals:
        gained = problem.objective.of_kinds(problem.types, self.rule, self.paid)
        return problem.interpolated(gained @ problem.types.presence, self.stages)

    def evidence(self, problem: Problem) -> Auction:
        stage, _ = problem.positions(self.stages)
        rule, paid = (problem.interpolated(rows, self.stages) for rows in (self.rule, self.paid))
        tables = problem.types.tables
        if self.orders:
            lottery = [(order.weight, order.tiers) for order in self.orders]
            return Auction(tables(rule), tables(paid), orders=[lottery] * len(stage))
        return Auction(tables(rule), tables(paid), tables(self.shares[stage]))


def multipliers_of(types: TypeSpace, blocks: Mapping[str, Rationals]) -> Multipliers:
    """One supply's multipliers for the proof, from those of the program's blocks of rows."""
    lower, higher = types.neighbours
    everyone, kinds = np.arange(len(types.kinds)), types.kinds
    groups, own = kinds.group.tolist(), (everyone - kinds.starts[kinds.group]).tolist()

    def listed(name: str, rows: Indices) -> list[tuple[int, Fraction]]:
        if name not in blocks:
            return []
        pairs = zip(rows.tolist(), blocks[name], strict=True)
        return [(row, fraction(size)) for row, size in pairs if size > 0]

    def of_kinds(name: str, whose: Indices) -> list[tuple[int, int, Fraction]]:
        return [(groups[t], own[t], size) for t, size in listed(name, whose)]

    lies = {"lie_down": (higher, lower), "lie_up": (lower, higher), "lie_poorer": types.descents}
    return Multipliers(
        lie=[
            (groups[liars[i]], own[liars[i]], own[named[i]], size)
            for name, (liars, named) in lies.items()
            for i, size in listed(name, np.arange(len(liars)))
        ],
        budget=of_kinds("budget", types.highest),
        refund=of_kinds("refund", everyone),
        overcharge=of_kinds("overcharge", everyone),
    )


def decimals(values: Floats) -> Rationals:
    """The shortest decimals that the floats stand for."""
    spelled = map(repr, values.ravel().tolist())
    return np.fromiter(map(mpq, spelled), dtype=object).reshape(values.shape)


def ironed_dual(problem: Problem, of_budgets: Sequence[mpq]) -> DualOffer:
    """All the multipliers for one supply, given that of each group's budget.

    `lie_down` less `lie_up` is what a charge gains. Both together lift a step's gain to the hull.
    """
    types, down, up = problem.types, [], []
    for steps, multiplier in zip(steps_of(types, problem.objective), of_budgets, strict=True):
        gains = steps.gains(multiplier)
        lift = (ironed_gains(steps.tails, gains) - gains)[1:] / np.diff(steps.values)
        net = steps.of_charge[1:] - multiplier
        down.append(lift + np.maximum(net, 0))
        up.append(lift + np.maximum(-net, 0))
    budget = [x for x, ladder in zip(of_budgets, types.ladders, strict=True) if ladder.budget]
    blocks = {"lie_down": np.concatenate(down), "lie_up": np.concatenate(up)}
    blocks["budget"] = rationals(budget)
    if not problem.exact:  # each has a denominator of its own, and their sums would be long
        blocks = {name: decimals(x.astype(float)) for name, x in blocks.items()}
    return DualOffer([multipliers_of(types, blocks)])


def dual_of(lp: Formulation, blocks: dict[str, Rationals]) -> DualOffer:
    """The multipliers at every supply, from those of the blocks at the stages."""
    supplies = len(lp.problem.supplies)
    found, weights = [Multipliers()] * supplies, [Fraction(0)] * supplies
    for stage, k in enumerate(lp.stages.tolist()):
        own = {name: blocks[name][stage] for name in _PROVING if name in blocks}
        weight = blocks["earned"][stage] if "earned" in blocks else lp.problem.figures[k]
        if lp.myerson:
            own |= _incentive_multipliers(lp.types, weight, own)
        found[k], weights[k] = multipliers_of(lp.types, own), fraction(weight)
        # A row between two stages is the sum of those between the supplies on the way.
        for passed in range(lp.stages[stage - 1] + 1 if stage else 0, k):
            found[passed] = Multipliers(refund=found[k].refund, overcharge=found[k].overcharge)
    return DualOffer(found, weights)


def _incentive_multipliers(
    types: TypeSpace, weight: mpq, own: dict[str, Rationals]
) -> dict[str, Rationals]:
    """Those that hold for any payments, from those for Myerson's at one stage.

    `lie_down` less `lie_up` must be what charging 1 for the step gains, and the two rows add up to
    `rising` times the gap in value. Where that asks for a negative one, both are raised: a
    discount might help there, and the bound is looser.
    """
    lower, higher = types.neighbours
    gains = weight * types.tails
    for ladder, size in zip(types.limited, own["budget"], strict=True):
        gains[ladder.kinds] -= size
    up = np.maximum(own["rising"] / (types.values[higher] - types.values[lower]), -gains[higher])
    return {"lie_up": up, "lie_down": up + gains[higher]}
