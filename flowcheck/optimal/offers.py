"""What solvers offer to the gate: auctions, and Lagrange multipliers that bound all auctions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.model.arrays import Floats, Indices, Rationals, rationals
from flowcheck.model.certificate import Order
from flowcheck.optimal.problem import Problem
from flowcheck.proof_checker import Auction, Multipliers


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
    """`[supply]`: the multipliers, and each score's weight if it is not the problem's own.

    That is so for the ratio, and where a floor's multiplier adds to a weight.
    """

    multipliers: Sequence[proof_checker.Dual]
    weights: Sequence[Fraction] = ()

    def bound(self, problem: Problem, weights: Sequence[Fraction]) -> mpq:
        """No auction has a larger sum of its scores times these weights."""
        market, score = problem.market.trusted, problem.objective.score.name
        interim = [_in_gmp(x) for x in self.multipliers if isinstance(x, Multipliers)]
        if interim:  # the checker's arithmetic is several times as fast with GMP's numbers in it
            return mpq(Multipliers.bound(market, score, rationals(weights).tolist(), interim))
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


def _in_gmp(multipliers: Multipliers) -> Multipliers:
    return Multipliers._make([(*x[:-1], mpq(x[-1])) for x in items] for items in multipliers)


def decimals(values: Floats) -> Rationals:
    """The shortest decimals that the floats stand for."""
    spelled = map(repr, values.ravel().tolist())
    return np.fromiter(map(mpq, spelled), dtype=object).reshape(values.shape)
