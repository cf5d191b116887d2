"""The one pipeline of design: find an auction and prices that meet, and put them to the checker.

The cheap sources of candidates are asked first. One supply needs only ironing, or the paper's
offline algorithm. Where no budget binds, that auction scaled down is the best at every supply. All
else takes the linear program, first with Myerson's payments and then, if need be, with any.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.checker import RejectedError
from flowcheck.model.arrays import rationals
from flowcheck.model.errors import InputError, InternalError, LimitError, UndecidedError
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, exact
from flowcheck.proof_checker import Prices, Proof
from flowcheck.revenue import solving
from flowcheck.revenue.candidates import Candidate, Plan, Pricing, decimals, priced
from flowcheck.revenue.charging import largest_payments
from flowcheck.revenue.formulation import Goal
from flowcheck.revenue.ironing import BudgetSearch, row_prices
from flowcheck.revenue.offline import Offline
from flowcheck.revenue.rounding import Draft, rounded
from flowcheck.revenue.setting import Setting, fraction
from flowcheck.revenue.staging import FIRST_STAGES
from flowcheck.runtime.progress import track

GAP = mpq(1, 10**6)  # the most by which the bound exceeds the value, as a part of the value
_OFFLINE_GAP = GAP / 4  # the same for one supply, which leaves room for a ratio of two of them
_EXACT_GAP = mpq(1, 10**100)  # the checker rounds the chances of many bidders, by far less
_CLAIM_DIGITS = 12

# Exact arithmetic comes first up to these sizes, and is the last resort up to the second ones.
EXACT_ENTRIES = (100, 1_000)  # judged supplies x kinds
_EXACT_BITS = (2_000, 20_000)  # of a profile's probability

MAX_ENTRIES = 500_000  # supplies x kinds
MAX_WORK = 10**10  # stages x kinds cubed, which is what one move of the interior point costs
MAX_ROWS = 2_000_000  # stages x the lies that private budgets allow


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
    _admit(setting, objective, judged)
    entries, bits = judged * len(market.kinds), market.kinds.profile_bits
    first, at_all = (
        entries <= x and bits <= y for x, y in zip(EXACT_ENTRIES, _EXACT_BITS, strict=True)
    )
    for exactly in [True, False] if first else [False, True] if at_all else [False]:
        try:
            with np.errstate(all="ignore"):
                return _Pipeline(setting, exactly, paper).prove(objective, payments)
        except (UndecidedError, ArithmeticError):  # floats overflow, for one
            continue
    raise UndecidedError(
        "no auction could be proved within one part in a million of the best; use fewer values or "
        "supplies, or values, weights and budgets of less different sizes"
    )


def _admit(setting: Setting, objective: str, judged: int) -> None:
    """Refuse a market that has nothing to gain, or is too large."""
    market, kinds = setting.market, len(setting.kinds)
    gaining = setting.values > 0 if objective == "welfare" else setting.paying
    if not setting.presence[gaining].any():
        what = "welfare" if objective == "welfare" else "revenue"
        raise InputError(
            f"every value that can occur is zero or has no budget, so there is no {what} to be had"
        )
    fewer = "use fewer values (--quantiles or --bins) or fewer supplies"
    if len(market.supplies) * kinds > MAX_ENTRIES:
        raise LimitError(
            f"{kinds:,} types at {len(market.supplies):,} supplies are past the limit of "
            f"{MAX_ENTRIES:,} for supplies x types; {fewer}"
        )
    if setting.public and (judged == 1 or not setting.limited):
        return
    stages = min(judged, 2 * FIRST_STAGES) if objective == "ratio" else judged
    if stages * kinds**3 > MAX_WORK:
        raise LimitError(
            f"{kinds:,} types with budgets are past the limit of "
            f"{int((MAX_WORK / stages) ** (1 / 3)):,} for {judged:,} judged supplies; {fewer}"
        )
    if (rows := judged * len(setting.descents[0])) > MAX_ROWS:
        raise LimitError(
            f"budgets: they allow {rows:,} lies at all supplies, past the limit of {MAX_ROWS:,}; "
            f"use fewer different budgets, or {fewer.removeprefix('use ')}"
        )


class _Pipeline:
    def __init__(self, setting: Setting, exactly: bool, paper: Offline | None) -> None:
        self._setting, self._exactly, self._paper = setting, exactly, paper
        self._market = setting.market.trusted
        self._supplies = rationals(self._market.supplies)
        self._offline: list[_Solved] = []  # for the ratio: the best at each supply alone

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

        proof = Proof(
            objective,
            payments,
            self._market.supplies,
            self._claim(solved.value, -1),
            min(self._claim(solved.bound, +1), Fraction(1))
            if self._offline
            else self._claim(solved.bound, +1),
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
        if self._paper is not None:
            rule = self._paper.rule(supply)[None, np.argsort(setting.ladders[0].kinds)]
            yield self._ironed_prices(goal, [self._paper.budget_price(supply)])
            if not self._exactly:
                yield from rounded(
                    setting, goal, Draft(only, rule.astype(float), rule.astype(float))
                )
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
        setting, solve = self._setting, solving.exactly if self._exactly else solving.in_floats
        if len(goal.judged) * len(setting.kinds) ** 3 > MAX_WORK and goal.objective != "ratio":
            return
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
