"""The best auction for one supply, where each group has one budget. It needs no large program.

Put a Lagrange multiplier on each group's budget. Then Myerson's ironed auction maximises the
Lagrangian (ironing.py). Cutting planes find the best multipliers, of which there are only as many
as groups, and the best auction is a mixture of the ironed auctions at those multipliers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flowcheck.engines.highs import Highs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, increments
from flowcheck.optimal.ironing import steps_of, tier_starts
from flowcheck.optimal.offers import Offer, decimals, ironed_dual
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.recovery import Estimate, recovered
from flowcheck.optimal.solvers.base import Solver
from flowcheck.runtime.progress import track

_GAP = 1e-9  # relative; the cutting planes stop here
_STEADYING = 0.5  # of the way back to the best multipliers so far; plain cutting planes leap about
_MOST_CUTS = 5_000


class Lagrangian(Solver):
    """Ironing, inside a search for the budgets' multipliers."""

    name = "ironing"

    def accepts(self, problem: Problem) -> bool:
        return problem.interim and problem.single and problem.types.public and not problem.exact

    def offers(self, problem: Problem) -> Iterator[Offer]:
        if (found := BudgetSearch(problem).solve()) is not None:
            estimate, multipliers = found
            yield ironed_dual(problem, decimals(multipliers).tolist())
            yield from recovered(problem, estimate)


@dataclass(frozen=True)
class _Ironed:
    """An ironed auction for the whole supply, with each group's top payment over its budget."""

    rule: Floats
    value: float
    spent: Floats


class BudgetSearch:
    """The search in floats. Prices are `[group]`, for the whole of a budget; zero without one."""

    def __init__(self, problem: Problem) -> None:
        self._problem, types, objective = problem, problem.types, problem.objective
        self._types, self._supply = types, float(problem.supplies[0])
        self._rank = problem.polytope.floats
        self._steps = [steps.floats() for steps in steps_of(types, objective)]
        self._budgets = np.array([float(x.budget or np.inf) for x in types.ladders])

    def solve(self) -> tuple[Estimate, Floats] | None:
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
            row = -np.append(latest.spent, 1) / size
            master.add(Rows.from_dense(row[None], np.array([-latest.value / unit / size])))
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

    def _mixed(self, tried: list[Floats], mix: Floats) -> Estimate:
        rule, spent = np.zeros(len(self._types.kinds)), np.zeros(len(self._budgets))
        for i in np.flatnonzero(mix > 0).tolist():
            part = self._ironed(tried[i])
            rule, spent = rule + mix[i] * part.rule, spent + mix[i] * part.spent
        rule = rule[None] / max(1, spent.max())
        return Estimate(np.array([0]), rule, rule, myerson=self._problem.favours_myerson)

    def _ironed(self, prices: Floats) -> _Ironed:
        ladders, unit_prices = self._types.ladders, (prices / self._budgets).tolist()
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
        shares = np.zeros(len(self._types.kinds))
        if not tiers:
            return shares
        served, sizes = np.concatenate(tiers), np.array(list(map(len, tiers)))
        order = np.append(served, np.setdiff1d(np.arange(len(shares)), served, assume_unique=True))
        presence, starts = self._rank.presence[served], sizes.cumsum() - sizes
        sold = presence * self._rank.priority_shares(order)[: len(served)]
        pooled = np.add.reduceat(sold, starts) / np.add.reduceat(presence, starts)
        shares[served] = pooled.repeat(sizes)
        return shares
