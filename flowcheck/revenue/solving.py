"""Solve the program of a design: a small one exactly, and a large one in floats."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import count, islice

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.lp import Highs, Program, Row
from flowcheck.engines.lp.interior import Cuts, InteriorPoint
from flowcheck.engines.lp.stages import ABSENT
from flowcheck.methods.border import Border
from flowcheck.methods.sketch import FloatBorder
from flowcheck.model import limits
from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, increments, rationals
from flowcheck.model.ratios import Ratios
from flowcheck.proof_checker import Prices
from flowcheck.revenue.candidates import Candidate, Plan, Pricing, decimals, priced
from flowcheck.revenue.charging import largest_payments, least_rule
from flowcheck.revenue.formulation import Formulation, Goal
from flowcheck.revenue.rounding import Draft, loads, rounded
from flowcheck.revenue.setting import Setting, fraction
from flowcheck.revenue.staging import Staging
from flowcheck.runtime.progress import track

_PROVING = ("rising", "lie_down", "lie_up", "lie_poorer", "budget", "refund", "overcharge")
_MOST_MOVES = 500  # of the interior point in all; each choice of stages takes 20 to 80
# These four are parts of the value.
_NEAR = 2e-7  # a point with a wider gap, or that oversells by more, is not worth rounding
_SLACKS = (5e-8, 2e-9, 1e-10, 1e-12)  # a near point is rounded as its slack falls below each
_OVERSOLD = 1e-9  # a set that is oversold by less gets no cut; shrinking the rule mends it
_SPENT = 1e-15  # with so little slack, floats can do no better
_TIE_WEIGHT = 1e-5  # it loosens the bound by this much of what the other ratios exceed the least
_TIE_WORK = 2 * 10**7  # stages x kinds cubed; breaking ties may double the time, so only up to here
_TIE_GAP, _TIE_MOVES = 1e-9, 20  # it is clean at this gap, if so many more moves reach it
_STRICTNESS = 1e-7  # the part of a strictly truthful auction in the last resort


def exactly(setting: Setting, goal: Goal) -> Iterator[Candidate]:
    """The exact optimum's prices, and its auction."""
    lp = Formulation(setting, goal, goal.judged)
    border = Border(setting.kinds, limits.NUMBER_BITS)
    # The engine is guided by floats, which do best on variables near 1.
    units = np.array([_power_of_two(x) for x in lp.point(*modest_auction(lp))], dtype=object)

    def scaled(row: Row) -> Row:
        return Row(row.columns, row.coefficients * units[row.columns], row.bound)

    def cuts(point: Rationals, amount: mpq) -> list[Row]:
        found = []
        for k, rise in enumerate(increments((point * units)[lp.won])):
            sold = np.maximum(rise, 0) * setting.presence
            order = border.order(Ratios.of_rationals(sold).shared()[0])
            room = lp.batches[k] * border.prefixes(order)
            for end in np.flatnonzero(sold[order].cumsum() > room * (1 + amount)).tolist():
                kinds = np.sort(order[: end + 1][sold[order[: end + 1]] > 0])
                columns, presence = lp.won[k, kinds], setting.presence[kinds]
                if k:
                    columns = np.append(columns, lp.won[k - 1, kinds])
                    presence = np.append(presence, -presence)
                found.append(scaled(Row(columns, presence, room[end])))
        return found

    size = (lp.objective * units).max()
    program = Program((lp.objective * units / size).tolist(), Highs)
    program.add(list(map(scaled, lp.rows.exact())))
    solution = program.solve(cuts)
    yield _pricing(lp, lp.rows.prices(solution.duals * size))

    if lp.tie_break.any():
        best = np.flatnonzero(lp.objective)
        program = Program((lp.tie_break * units).tolist(), Highs)
        program.add([*solution.rows, Row(best, rationals([-1]), -solution.values[best[0]])])
        solution = program.solve(cuts)
    point = solution.values * units
    rule, paid = point[lp.rule], point[lp.paid] * (lp.paid != ABSENT)
    if goal.per_unit and setting.public and goal.objective != "welfare":
        rule = least_rule(setting, paid)
    largest = largest_payments(setting, rule, goal.per_unit)
    shares = increments(point[lp.won]) / lp.batches[:, None]
    yield Plan(lp.stages, shares, rule, paid if largest is None else largest)


def _power_of_two(size: mpq) -> mpq:
    return mpq(2) ** (size.numerator.bit_length() - size.denominator.bit_length())


def in_floats(setting: Setting, goal: Goal) -> Iterator[Candidate]:
    """Prices and auctions, ever nearer to the optimum. More stages mean a fresh start."""
    staging, slacks = Staging(goal, len(setting.kinds)), list(_SLACKS)
    search = _Search(Formulation(setting, goal, staging.stages))
    for _ in track(islice(count(), _MOST_MOVES), "design", "moves"):
        oversold, point = search.cut(), search.point
        if staging.refine(search.prices().get("compete"), point.slack):
            search = _Search(Formulation(setting, goal, staging.stages))
            continue
        near = max(point.gap / point.value, oversold) < _NEAR and search.is_clean()
        if near and slacks and point.slack < slacks[0] * point.value:
            yield from search.candidates()
            slacks = [x for x in slacks if x * point.value < point.slack]
        if point.slack < _SPENT * point.value:
            break
        try:
            search.advance()
        except FloatingPointError:
            break
    yield from search.candidates()


class _Search:
    """An interior point of the program, with Border's inequalities as its cuts."""

    def __init__(self, lp: Formulation) -> None:
        self._lp, self._border = lp, FloatBorder(lp.setting.kinds)
        self._batches: Floats = lp.batches.astype(float)
        self._start: Floats = lp.point(*modest_auction(lp)).astype(float)
        objective = lp.objective.astype(float)
        self._unit = 1.0 if lp.goal.objective == "ratio" else 10 * (objective @ self._start)
        self._objective, self._tie_break = objective / self._unit, lp.tie_break.astype(float)
        self._late_moves = 0
        self._breaks_ties = (
            self._tie_break.any() and len(lp.stages) * len(lp.setting.kinds) ** 3 <= _TIE_WORK
        )
        self.point = InteriorPoint(lp.layout, self._objective, lp.rows.floats(), self._start)
        highest_wins = np.argsort(-lp.setting.values.astype(float))
        self._add(np.tile(highest_wins, (len(lp.stages), 1)), np.ones(lp.won.shape, dtype=bool))

    def advance(self) -> None:
        """Move on. The tie-break fades with the gap, to a weight that the bound can bear."""
        if self._breaks_ties:
            weight = np.clip(self.point.slack**0.5 / 3, _TIE_WEIGHT, 1)
            self.point.aim(self._objective + weight * self._tie_break)
        self.point.advance()
        if self.point.slack < _SLACKS[0]:
            self._late_moves += 1

    def is_clean(self) -> bool:
        """Whether the ties are broken, or have been waited for long enough."""
        return not self._breaks_ties or self.point.gap < _TIE_GAP or self._late_moves >= _TIE_MOVES

    def cut(self) -> float:
        """Add the inequalities that the point breaks, and give the most that it oversells by."""
        shares = increments(self.point.point[self._lp.won]) / self._batches[:, None]
        order, load = loads(self._border, shares.clip(0))
        self._add(order, load > 1 + _OVERSOLD)
        return float(load.max() - 1)

    def _add(self, order: Indices, ends: Mask) -> None:
        """Add a cut for each prefix of `order[stage]` that ends at a chosen rank."""
        rooms = self._batches[:, None] * self._border.prefixes(order)
        cuts = []
        for ranks, room, chosen in zip(np.argsort(order, axis=1), rooms, ends, strict=True):
            members = ranks <= np.flatnonzero(chosen)[:, None]
            cuts.append(Cuts(members * self._border.presence, room[chosen]))
        self.point.add_cuts(cuts)

    def prices(self) -> dict[str, Floats]:
        return self._lp.rows.prices(self.point.prices * self._unit)

    def candidates(self) -> Iterator[Candidate]:
        lp, point = self._lp, self.point.point
        yield _pricing(
            lp,
            {
                name: decimals(x)
                for name, x in self.prices().items()
                if name in (*_PROVING, "earned")
            },
        )
        for x in point, point + _STRICTNESS * (self._start - point):
            paid = x[lp.paid] * (lp.paid != ABSENT)
            yield from rounded(lp.setting, lp.goal, Draft(lp.stages, x[lp.won], x[lp.rule], paid))


def _pricing(lp: Formulation, blocks: dict[str, Rationals]) -> Pricing:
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


def modest_auction(lp: Formulation) -> tuple[Rationals, Rationals, Rationals]:
    """`won`, `rule` and `paid` that meet every row, and strictly unless a budget is zero.

    Each bidder wins almost an equal part. Each step up in value brings her more of it, at a charge
    halfway between the two values, and so does each step up in budget, for nothing.
    """
    setting = lp.setting
    equal_part = lp.goal.supplies[lp.stages, None] / setting.market.bidders
    won = equal_part.repeat(len(setting.kinds), axis=1) * mpq(9, 10)
    rule, paid = np.zeros_like(won), np.zeros_like(won)
    for g, span in enumerate(setting.kinds.spans):
        ladders = [ladder for ladder in setting.ladders if ladder.group == g]
        values = np.unique(setting.values[span])
        poorest = next((ladder.budget for ladder in ladders if ladder.budget), None)
        cost = 2 / equal_part + (0 * values if poorest is None else values / poorest)
        more = 1 / (len(values) * cost)  # all steps take under half the part, and the budget
        units = more.cumsum(axis=1)
        bills = (more * (values + np.append(0, values[:-1])) / 2).cumsum(axis=1)
        for rank, ladder in enumerate(ladders):
            rungs = values.searchsorted(setting.values[ladder.kinds])
            rule[:, ladder.kinds] = units[:, rungs] + units[:, -1:] * mpq(rank, 2 * len(ladders))
            if ladder.budget == 0:  # with nothing to pay, all values must get the same
                rule[:, ladder.kinds] = units[:, :1] / 4
            else:
                paid[:, ladder.kinds] = bills[:, rungs]
    return won, rule, paid
