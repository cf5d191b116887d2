"""What solvers offer to the gate: auctions, and Lagrange multipliers that bound all auctions.

Offers are exact, so a solver in floats hands its `FloatAuction` to `recovered`. The incentive
constraints leave no slack to round into, so only the rule is rounded, and the payments are derived.
Shrinking it a little makes room in Border's inequalities and in the budgets.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.model.arrays import Floats, Indices, Rationals, increments, rationals
from flowcheck.model.certificate import Order
from flowcheck.model.numbers import fraction, power_of_ten
from flowcheck.optimal.problem import Problem, TypeSpace
from flowcheck.proof_checker import Auction, Multipliers

_NOISES = (1e-5, 1e-7, 1e-9)  # relative differences to take for the solver's noise, in turn
_SHRINK = 1e-8  # of the rule; well above the errors of floats, and well below the gap allowed
_SHARE_SHRINK = 1e-9
_DIGITS = 14  # kept of the smallest amounts that matter


class PrimalOffer(ABC):
    """An exact auction."""

    @abstractmethod
    def scores(self, problem: Problem) -> Rationals:
        """`[supply]`: its score by the problem's objective."""

    def value(self, problem: Problem) -> mpq:
        """What it attains of the problem's objective."""
        return problem.objective.combined(self.scores(problem), problem.figures)

    @abstractmethod
    def evidence(self, problem: Problem) -> proof_checker.Primal:
        """The auction as a proof states it."""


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


@dataclass(frozen=True)
class DualOffer:
    """`[supply]`: the multipliers, and each score's weight if it is not the problem's own.

    That is so for the ratio, and where a floor's multiplier adds to a weight.
    """

    multipliers: Sequence[proof_checker.Dual]
    weights: Sequence[Fraction] = ()

    def bound(self, problem: Problem, weights: Sequence[Fraction]) -> mpq:
        """No auction has a larger sum of its scores times these weights."""
        market = problem.market.trusted
        score = problem.objective.score.name
        interim = [_in_gmp(x) for x in self.multipliers if isinstance(x, Multipliers)]
        if interim:  # the checker's arithmetic is several times as fast with GMP's numbers in it
            return mpq(Multipliers.bound(market, score, rationals(weights).tolist(), interim))
        return mpq(self.multipliers[0].bound(market, score, weights, self.multipliers))


def _in_gmp(multipliers: Multipliers) -> Multipliers:
    return Multipliers._make([(*x[:-1], mpq(x[-1])) for x in items] for items in multipliers)


Offer: TypeAlias = PrimalOffer | DualOffer


@dataclass(frozen=True)
class OptimalPair:
    """An auction and multipliers that meet, what each proves, and the solver that saw to it."""

    primal: PrimalOffer
    dual: DualOffer
    value: mpq
    bound: mpq
    solver: str


# From floats to exact numbers.


def decimals(values: Floats) -> Rationals:
    """The shortest decimals that the floats stand for."""
    spelled = map(repr, values.ravel().tolist())
    return np.fromiter(map(mpq, spelled), dtype=object).reshape(values.shape)


@dataclass(frozen=True)
class FloatAuction:
    """An auction in floats, which may oversell by a hair. Arrays are `[stage, kind]`."""

    stages: Indices
    won: Floats
    rule: Floats
    paid: Floats | None = None  # needed only for per-unit payments
    myerson: bool = False  # whether the rule was chosen for Myerson's payments
    orders: tuple[Order, ...] = ()  # a lottery that is known to cover the rule


def recovered(problem: Problem, estimate: FloatAuction) -> Iterator[InterimOffer]:
    """Exact auctions near the estimate. The first have the cleanest pools, and may lose most."""
    types = problem.types
    perishable = problem.market.perishable
    batches = increments(problem.supplies[estimate.stages])[:, None]
    fair_share = problem.equal_share
    pairs = zip(types.budgets, types.values[types.highest], strict=True)
    affordable = [budget / value for budget, value in pairs if budget and value]
    smallest = min([batches[0, 0] * fair_share, *affordable])
    # Later stages shrink less, so that a payment which was level is sure not to fall. But that
    # would raise the gains, and each perishable batch must cover its own.
    shrunk = 1 - _SHRINK * np.linspace(1 if perishable else 2, 1, len(batches))[:, None]
    for rule in _cleaned(problem, estimate):
        shares = increments(rule if perishable else estimate.won).clip(0) / batches.astype(float)
        load = 1
        if not estimate.orders:
            load = max(1, problem.polytope.floats.separate(shares).load.max())
        overrun = max(load, _myerson_overrun(types, rule) if estimate.myerson else 1)
        exact_rule = _rounded_down(rule * shrunk / overrun, smallest)
        paid = problem.payments.largest(types, exact_rule)
        if paid is None:
            continue
        if perishable:
            exact_shares = increments(exact_rule) / batches
        else:  # rounded up, so that they still cover the rule
            exact_shares = -_rounded_down(-shares * (1 - _SHARE_SHRINK) / load, fair_share)
        yield InterimOffer(estimate.stages, exact_shares, exact_rule, paid, estimate.orders)


def _cleaned(problem: Problem, estimate: FloatAuction) -> Iterator[Floats]:
    """The rule with ever less taken for noise, and at last as it is."""
    types = problem.types
    for noise in _NOISES:
        if problem.payments.ties_supplies and problem.favours_myerson and estimate.paid is not None:
            yield _rising(types, types.least_rule(_snapped(types, estimate.paid, noise)))
        else:
            yield _snapped(types, estimate.rule, noise)
    yield _rising(types, estimate.rule)


def _snapped(types: TypeSpace, amounts: Floats, noise: float) -> Floats:
    """The amounts lowered, so that those near zero are zero and a group's close ones are equal."""
    negligible = amounts < noise * amounts.max(axis=1, keepdims=True)
    snapped = _rising(types, np.where(negligible, 0, amounts))
    for span in types.kinds.spans:
        levels = np.unique(snapped[:, span])
        levels = levels[np.diff(levels, prepend=-np.inf) > noise * levels]
        snapped[:, span] = levels[levels.searchsorted(snapped[:, span], "right") - 1]
    return snapped


def _rising(types: TypeSpace, amounts: Floats) -> Floats:
    """The least amounts above these that rise from zero, by stage and along every ladder."""
    return types.rising(np.maximum.accumulate(amounts.clip(0)))


def _myerson_overrun(types: TypeSpace, rule: Floats) -> float:
    """The largest of Myerson's payments over its budget."""
    overruns = [0.0]
    for ladder in types.limited:
        charges = (types.values[ladder.kinds] / ladder.budget).astype(float)
        overruns.append((increments(rule[:, ladder.kinds], axis=1) @ charges).max())
    return max(overruns)


def _rounded_down(amounts: Floats, smallest: mpq) -> Rationals:
    """Decimals, to enough places for the smallest amount that matters. Their order is kept."""
    scale = mpq(10**_DIGITS / power_of_ten(fraction(smallest)))
    ticks = np.floor(amounts * float(scale)).ravel().tolist()
    return np.fromiter((int(x) / scale for x in ticks), dtype=object).reshape(amounts.shape)
