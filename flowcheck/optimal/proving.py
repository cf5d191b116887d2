"""The one pipeline of design: find an auction and prices that meet, and put them to the checker.

The cheap sources of candidates are asked first. One supply needs only ironing, or the paper's
offline algorithm. Where no budget binds, that auction scaled down is the best at every supply. All
else takes the linear program, first with Myerson's payments and then, if need be, with any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.checker import RejectedError
from flowcheck.model.arrays import rationals
from flowcheck.model.errors import InternalError, UndecidedError
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, exact, fraction
from flowcheck.optimal.admission import MAX_WORK, admit, may_need_program
from flowcheck.optimal.candidates import Candidate, Plan, Pricing, decimals, priced
from flowcheck.optimal.charging import largest_payments
from flowcheck.optimal.estimating import solve_in_floats
from flowcheck.optimal.exact import solve_exactly
from flowcheck.optimal.formulation import Goal
from flowcheck.optimal.ironing import BudgetSearch, row_prices
from flowcheck.optimal.offline import Offline
from flowcheck.optimal.rounding import Draft, rounded
from flowcheck.optimal.setting import Setting
from flowcheck.proof_checker import Prices, Proof
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track
from flowcheck.runtime.workers import can_fork

GAP = mpq(1, 10**6)  # the most by which the bound exceeds the value, as a part of the value
_OFFLINE_GAP = GAP / 4  # the same for one supply, which leaves room for a ratio of two of them
_EXACT_GAP = mpq(1, 10**100)  # the checker rounds the chances of many bidders, by far less
_CLAIM_DIGITS = 12
_THREADED_KINDS = 24  # with fewer, the blocks of the program are too small for BLAS to split

# Exact arithmetic comes first up to these sizes, and is the last resort up to the second ones.
EXACT_ENTRIES = (100, 1_000)  # judged supplies x kinds
_EXACT_BITS = (2_000, 20_000)  # of a profile's probability
_FEW_PIVOTS = 30  # where HiGHS has missed the optimum by no more than a hair, so many reach it


class _Attempt(NamedTuple):
    exactly: bool
    pivots: int | None = None  # the most for one exact program, if fewer than the engine's limit


@dataclass(frozen=True)
class _Solved:
    """An auction, prices, and what each proves."""

    plan: Plan
    pricing: Pricing
    value: mpq
    bound: mpq


def prove(
    market: Market, objective: str, payments: str, paper: Offline | None
) -> tuple[Proof, list[Fraction]]:
    """The best auction with its proof; and for the ratio, the offline revenues from above.

    Args:
        paper: for identical bidders with a budget, their offline optimum, if it is at hand.
    """
    setting = Setting(market)
    judged = len(market.supplies) if objective == "ratio" else sum(map(bool, market.supply_weights))
    admit(setting, objective, judged)
    for exactly, pivots in _attempts(judged * len(market.kinds), market.kinds.profile_bits):
        attempt = partial(_Pipeline(setting, exactly, pivots, paper).prove, objective, payments)
        # The threads of numpy's BLAS and of scipy's fight over the cores. A worker has none.
        threaded = not exactly and len(market.kinds) >= _THREADED_KINDS and not can_fork()
        try:
            return (
                interruptible(attempt)
                if threaded and may_need_program(setting, judged)
                else attempt()
            )
        except (UndecidedError, ArithmeticError):  # floats overflow, for one
            continue
    raise UndecidedError(
        "no auction could be proved within one part in a million of the best; use fewer values or "
        "supplies, or values, weights and budgets of less different sizes"
    )


def _attempts(entries: int, bits: int) -> list[_Attempt]:
    """The attempts in turn. Pivots in long numbers can take minutes, so floats come before many."""
    if entries <= EXACT_ENTRIES[0] and bits <= _EXACT_BITS[0]:
        return [_Attempt(True, _FEW_PIVOTS), _Attempt(False), _Attempt(True)]
    if entries <= EXACT_ENTRIES[1] and bits <= _EXACT_BITS[1]:
        return [_Attempt(False), _Attempt(True)]
    return [_Attempt(False)]


class _Pipeline:
    """One attempt, in exact arithmetic or in floats."""

    def __init__(
        self, setting: Setting, exactly: bool, pivots: int | None, paper: Offline | None
    ) -> None:
        self._solve = partial(solve_exactly, pivots=pivots) if exactly else solve_in_floats
        self._setting, self._exactly, self._paper = setting, exactly, paper
        self._market = setting.market.trusted
        self._supplies = rationals(self._market.supplies)
        self._offline: list[_Solved] = []  # for the ratio: the best at each supply alone

    @np.errstate(all="ignore")
    def prove(self, objective: str, payments: str) -> tuple[Proof, list[Fraction]]:
        if objective == "ratio":
            supplies = track(range(len(self._supplies)), "offline", "supplies")
            self._offline = [self._alone(k, "revenue") for k in supplies]
            figures = rationals(alone.bound for alone in self._offline)
        else:
            figures = rationals(self._market.supply_weights)
        goal = Goal(objective, self._supplies, figures, per_unit=payments == "per-unit")
        if len(goal.supplies) == 1 and objective != "ratio":
            solved = self._alone(0, objective)
        else:
            solved = self._meet(self._market, goal, self._online(goal), GAP)

        value, bound = self._claim(solved.value, -1), self._claim(solved.bound, +1)
        proof = Proof(
            objective,
            payments,
            self._market.supplies,
            value,
            min(bound, Fraction(1)) if objective == "ratio" else bound,
            solved.plan.auction(self._setting, goal),
            solved.pricing.prices,
            [self._evidence(k, solved.pricing.weights[k]) for k in range(len(self._offline))],
        )
        try:
            proof_checker.check_proof(self._market, proof)
        except RejectedError as error:
            fault = InternalError if self._exactly else UndecidedError
            raise fault(f"the checker refused a design: {error}") from None
        return proof, [fraction(alone.bound) for alone in self._offline]

    def _claim(self, proved: mpq, direction: int) -> Fraction:
        """The number itself if it is the optimum; or else a short one a little further out."""
        if self._exactly or proved == 1:
            return fraction(proved)
        further = proved * (1 + mpq(direction, 10 ** (_CLAIM_DIGITS - 1)))
        return exact(approximate(fraction(further), _CLAIM_DIGITS))

    def _evidence(self, k: int, weight: Fraction) -> proof_checker.Offline:
        alone = self._offline[k]
        auction = alone.plan.auction(self._setting, self._at(k, "revenue")) if weight else None
        return proof_checker.Offline(alone.pricing.prices[0], weight, auction)

    def _meet(
        self, market: proof_checker.Market, goal: Goal, candidates: Iterator[Candidate], gap: mpq
    ) -> _Solved:
        """The first auction that comes within the gap of a bound."""
        plans: list[tuple[Plan, mpq]] = []
        bounds: list[tuple[Pricing, mpq]] = []
        slack = _EXACT_GAP if self._exactly else gap * mpq(99, 100)  # claims are rounded outwards
        for candidate in candidates:
            if isinstance(candidate, Plan):
                plans.append((candidate, self._value(goal, candidate)))
            else:
                bounds.append((candidate, self._bound(market, goal, candidate)))
            pricing, bound = min(bounds, key=lambda pair: pair[1])
            for plan, value in plans:
                if bound <= value * (1 + slack):
                    return _Solved(plan, pricing, value, bound)
        raise UndecidedError("the auctions and the prices do not meet")

    def _value(self, goal: Goal, plan: Plan) -> mpq:
        gained = plan.rule * self._setting.values if goal.objective == "welfare" else plan.paid
        scores = goal.interpolated(gained @ self._setting.presence, plan.stages)
        return mpq(
            (scores / goal.figures).min() if goal.objective == "ratio" else scores @ goal.figures
        )

    def _bound(self, market: proof_checker.Market, goal: Goal, pricing: Pricing) -> mpq:
        if goal.objective != "ratio":
            weights = market.supply_weights
            return mpq(proof_checker.price_bound(market, goal.objective, weights, pricing.prices))
        attained = rationals(pricing.weights) @ rationals(alone.value for alone in self._offline)
        if not attained:
            return mpq(1)
        most = proof_checker.price_bound(market, "revenue", pricing.weights, pricing.prices)
        return min(mpq(most) / attained, mpq(1))

    # The sources of candidates. Each begins with prices.

    def _at(self, k: int, objective: str) -> Goal:
        myerson = self._setting.public and objective != "welfare"
        return Goal(objective, self._supplies[k : k + 1], rationals([1]), myerson=myerson)

    def _alone(self, k: int, objective: str) -> _Solved:
        """The best auction if supply k is known in advance."""
        goal = self._at(k, objective)
        return self._meet(self._market.at(k), goal, self._one_supply(goal), _OFFLINE_GAP)

    def _one_supply(self, goal: Goal) -> Iterator[Candidate]:
        setting, [supply], only = self._setting, goal.supplies, np.array([0])
        if not setting.can_gain(goal.objective):
            yield Pricing([Prices()], [Fraction(0)])
            yield Plan(only, *np.zeros((3, 1, len(setting.kinds)), dtype=object))
        elif self._paper is not None:
            rule = self._paper.rule(supply)[None, np.argsort(setting.ladders[0].kinds)]
            yield self._ironed_prices(goal, [self._paper.budget_price(supply)])
            if not self._exactly:
                estimate = rule.astype(float)
                yield from rounded(setting, goal, Draft(only, won=estimate, rule=estimate))
            elif (paid := largest_payments(setting, rule, per_unit=False)) is not None:
                yield Plan(only, rule / supply, rule, paid)
        elif setting.public and not self._exactly:
            found = BudgetSearch(setting, goal.objective, supply).solve()
            if found is not None:
                draft, prices = found
                yield self._ironed_prices(goal, decimals(prices).tolist())
                yield from rounded(setting, goal, draft)
        yield from self._programs(goal)

    def _ironed_prices(self, goal: Goal, prices: list[mpq]) -> Pricing:
        blocks = row_prices(self._setting, goal.objective, prices)
        if not self._exactly:  # each has a denominator of its own, and their sums would be long
            blocks = {name: decimals(x.astype(float)) for name, x in blocks.items()}
        return Pricing([priced(self._setting, blocks)], [Fraction(0)])

    def _online(self, goal: Goal) -> Iterator[Candidate]:
        """First the best auction for the last supply that counts, scaled down to the others."""
        last, none = int(goal.judged[-1]), [Fraction(0)] * len(goal.supplies)
        if goal.objective == "ratio":
            alone = self._offline[last]
            yield Pricing([Prices()] * len(none), none)  # no ratio is above 1
        else:
            alone = self._alone(last, goal.objective)
            [prices] = alone.pricing.prices
            yield Pricing([_times(prices, weight) for weight in self._market.supply_weights], none)
        yield replace(alone.plan, stages=np.array([last]))
        yield from self._programs(goal)

    def _programs(self, goal: Goal) -> Iterator[Candidate]:
        setting, solve = self._setting, self._solve
        if len(goal.judged) * len(setting.kinds) ** 3 > MAX_WORK and goal.objective != "ratio":
            return  # the market was admitted for ironing, which has failed
        if setting.public and goal.objective != "welfare" and not goal.per_unit:
            yield from solve(setting, replace(goal, myerson=True))
        yield from solve(setting, replace(goal, myerson=False))
        if goal.per_unit:  # refunds seldom help, and floats find the prices with them more easily
            freer = self._programs(replace(goal, per_unit=False))
            yield from (candidate for candidate in freer if isinstance(candidate, Pricing))


def _times(prices: Prices, weight: Fraction) -> Prices:
    if not weight:
        return Prices()
    return Prices(
        lie=[(g, t, named, weight * price) for g, t, named, price in prices.lie],
        budget=[(g, t, weight * price) for g, t, price in prices.budget],
    )
