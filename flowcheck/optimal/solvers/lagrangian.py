"""The best auction for one supply, where each group has one budget. It needs no large program.

Put a Lagrange multiplier `y[g]` on the whole of each group's budget. An auction x has a value, and
its highest type spends the part `spent[g]` of that budget, so the optimum is

    the least over y >= 0 of   sum(y) + the most over x of (value - y @ spent).

Myerson's ironed auction is the best x for any y (ironing.py). Kelley's cutting planes find y: a
small *master* program takes the maximum over only the auctions found so far, and its answer is the
next y to iron at. The master's own multipliers then mix those auctions into the best one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flowcheck.engines.exact_lp import ExactProgram
from flowcheck.engines.float_lp import Highs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, increments, rationals
from flowcheck.model.certificate import Order
from flowcheck.model.errors import LimitError
from flowcheck.model.numbers import fraction
from flowcheck.optimal.formulation import ironed_dual
from flowcheck.optimal.ironing import tier_starts
from flowcheck.optimal.offers import FloatAuction, Offer, decimals, recovered
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import Solver
from flowcheck.runtime.progress import track

MAX_ORDER_BITS = 100_000  # of a profile's probability, where priority orders are the evidence
_GAP = 1e-9  # relative; the cutting planes stop here
_STEADYING = 0.5  # of the way back to the best multipliers so far; plain cutting planes leap about
_MOST_CUTS = 5_000
_ROOM = 1 + 1e-12  # keeps the sum of a lottery's rounded weights below 1


class Lagrangian(Solver):
    """Ironing, inside a search for the budgets' multipliers."""

    name = "ironing"

    def accepts(self, problem: Problem) -> bool:
        can_iron = problem.objective.linear and problem.types.public
        return problem.interim and problem.single and can_iron and not problem.exact

    def admit(self, problem: Problem) -> None:
        if not problem.polytope.sortable and problem.types.kinds.profile_bits > MAX_ORDER_BITS:
            raise LimitError(
                f"bidders: for unequal groups with caps or slots, a profile's chance is past the "
                f"limit of {MAX_ORDER_BITS:,} bits; use fewer bidders or rounder weights"
            )

    def offers(self, problem: Problem) -> Iterator[Offer]:
        ironing = _Ironing(problem)
        multipliers, mixture = _search(ironing)
        of_budgets = multipliers / ironing.budgets
        yield ironed_dual(problem, decimals(of_budgets).tolist(), short=True)
        yield from recovered(problem, ironing.mixed(mixture))
        # A multiplier that is a hair too low can cost much, and one a hair too high only a hair.
        yield ironed_dual(problem, decimals(of_budgets * (1 + _GAP)).tolist(), short=False)


@dataclass(frozen=True)
class _Cut:
    """The ironed auction at some multipliers, by its value and `[group]` what it spends."""

    multipliers: Floats
    value: float
    spent: Floats

    def net(self, multipliers: Floats) -> float:
        """Its value, less what it spends at these multipliers."""
        return float(self.value - multipliers @ self.spent)

    @property
    def bound(self) -> float:
        """No auction within the budgets has more."""
        return self.net(self.multipliers) + float(self.multipliers.sum())


class _Ironing:
    """Ironed auctions in floats. A group with no budget has an infinite one."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._ladders = problem.types.ladders
        self._supply = float(problem.supplies[0])
        self._steps = [steps.floats() for steps in problem.objective.steps(problem.types)]
        self.budgets: Floats = np.array([float(x.budget or np.inf) for x in self._ladders])

    def cut(self, multipliers: Floats) -> _Cut:
        """The ironed auction at these `[group]` multipliers."""
        rule = self._supply * self._shares(self._tiers(multipliers))
        value = 0.0
        paid = []
        of_budgets = (multipliers / self.budgets).tolist()
        for ladder, steps, multiplier in zip(self._ladders, self._steps, of_budgets, strict=True):
            more = increments(rule[ladder.kinds])
            charges = steps.charges(multiplier)
            value += float(more @ (steps.of_unit + steps.of_charge * charges))
            paid.append(more @ charges)
        return _Cut(multipliers, value, np.array(paid) / self.budgets)

    def mixed(self, mixture: list[tuple[float, _Cut]]) -> FloatAuction:
        """The lottery over these auctions, shrunk into the budgets if it must be."""
        problem = self._problem
        weights = np.array([weight for weight, _ in mixture])
        spent = weights @ np.array([cut.spent for _, cut in mixture])
        weights /= max(1, spent.max(), weights.sum() * _ROOM)
        tiers = [self._tiers(cut.multipliers) for _, cut in mixture]
        orders = []
        if problem.polytope.sortable:
            shares = weights @ np.array(list(map(self._shares, tiers)))
        else:  # No test of shares is quick, so the orders are the evidence, and must be exact.
            chances = decimals(weights)
            rank = problem.polytope.exact()
            shares = weights @ np.array([rank.shares_by_tiers(x).astype(float) for x in tiers])
            nested = map(problem.types.kinds.nested, tiers)
            orders = list(map(Order, map(fraction, chances), nested))
        rule = self._supply * shares[None]
        return FloatAuction(np.array([0]), rule, rule, None, problem.favours_myerson, tuple(orders))

    def _tiers(self, multipliers: Floats) -> Indices:
        """`[kind]`: its place by ironed virtual value, from 1 up; or 0 if it is not served."""
        pools: list[tuple[float, Indices]] = []  # an ironed virtual value, and who has it
        of_budgets = (multipliers / self.budgets).tolist()
        for ladder, steps, multiplier in zip(self._ladders, self._steps, of_budgets, strict=True):
            gains = steps.gains(multiplier)
            starts = tier_starts(steps.tails.tolist(), gains.tolist())
            slopes = increments(gains[starts]) / increments(steps.tails[starts])
            kinds = (ladder.kinds[start:end] for end, start in pairwise([None, *starts]))
            pools += zip(np.minimum.accumulate(slopes).tolist(), kinds, strict=True)
        pools.sort(key=lambda pool: -pool[0])
        tiers = np.zeros(len(self._problem.types.kinds), dtype=np.intp)
        if pools:
            served = [kinds for _, kinds in pools]
            tiers[np.concatenate(served)] = np.arange(len(pools), 0, -1).repeat([*map(len, served)])
        return tiers

    def _shares(self, tiers: Indices) -> Floats:
        """`[kind]`: its share, when the bidders of a tier come in random order."""
        rank = self._problem.polytope.floats
        order = np.argsort(-tiers, kind="stable")
        sold = np.bincount(tiers[order], rank.presence[order] * rank.priority_shares(order))
        return np.where(tiers > 0, sold[tiers] / np.bincount(tiers, rank.presence)[tiers], 0)


class _Master:
    """The least of `sum(y) + z`, where z is at least each cut's `net(y)`. Its point is y, then z.

    Budgets of very different sizes can hide a cut in HiGHS's tolerance. Then the same cut is found
    again, and from there on the master is solved exactly.
    """

    def __init__(self, first: _Cut) -> None:
        self._unit = first.value / max(1, first.spent.max())  # the optimum is at least this
        self._costs = -np.ones(len(first.spent) + 1)
        self._highs: Highs | None = Highs(self._costs)
        self._cuts: dict[tuple[float, ...], _Cut] = {}
        self.add(first)

    def add(self, cut: _Cut) -> bool:
        """Take in a cut that the last point violates. False if that can be of no more use."""
        key = (cut.value, *cut.spent.tolist())
        if key in self._cuts:
            was_in_floats = self._highs is not None
            self._highs = None
            return was_in_floats
        self._cuts[key] = cut
        if self._highs is not None:
            self._highs.add(self._rows([cut]))
        return True

    def solve(self) -> tuple[Floats, list[tuple[float, _Cut]]]:
        """The best point, and the cuts that hold it there with their weights."""
        cuts = list(self._cuts.values())
        estimate = None if self._highs is None else self._highs.solve()
        if estimate is not None:
            point = estimate.values
            duals = estimate.duals
        else:
            rows = self._rows(cuts)
            self._highs = None
            program = ExactProgram([-1] * len(self._costs), Highs)
            exactly = (rationals(x.tolist()) for x in (rows.coefficients, rows.bounds))
            program.add(Rows(rows.lengths, rows.columns, *exactly))
            solution = program.solve()
            point = solution.values.astype(float)
            duals = solution.duals.astype(float)
        weighted = zip(duals.tolist(), cuts, strict=True)
        return self._unit * point.clip(0), [(x / _size(cut), cut) for x, cut in weighted if x > 0]

    def _rows(self, cuts: list[_Cut]) -> Rows:
        matrix = np.array([-np.append(cut.spent, 1) / _size(cut) for cut in cuts])
        return Rows.from_dense(matrix, np.array([-x.value / self._unit / _size(x) for x in cuts]))


def _size(cut: _Cut) -> float:
    """The largest coefficient of its row."""
    return max(1, float(cut.spent.max()))


def _search(ironing: _Ironing) -> tuple[Floats, list[tuple[float, _Cut]]]:
    """The best multipliers, and the best mixture of ironed auctions."""
    best = ironing.cut(np.zeros(len(ironing.budgets)))
    if best.spent.max() <= 1:
        return best.multipliers, [(1.0, best)]
    master = _Master(best)
    for _ in track(range(_MOST_CUTS), "budgets", "cuts"):
        point, mixture = master.solve()
        multipliers = point[:-1]
        most_net = point[-1]
        for steadying in _STEADYING, 0:
            cut = ironing.cut(steadying * best.multipliers + (1 - steadying) * multipliers)
            best = min(best, cut, key=lambda cut: cut.bound)
            is_violated = cut.net(multipliers) > most_net + _GAP * best.bound
            if is_violated:
                break
        if not is_violated or point.sum() > (1 - _GAP) * best.bound or not master.add(cut):
            break
    return best.multipliers, mixture
