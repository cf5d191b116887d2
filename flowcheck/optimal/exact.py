"""Solve the program of a small design in exact arithmetic."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.lp import Highs, Program, Row, Solution
from flowcheck.engines.lp.stages import ABSENT
from flowcheck.methods.border import Border
from flowcheck.model import limits
from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.ratios import Ratios
from flowcheck.optimal.candidates import Candidate, Plan, pricing_of
from flowcheck.optimal.charging import largest_payments, least_rule
from flowcheck.optimal.formulation import Formulation, Goal
from flowcheck.optimal.setting import Setting
from flowcheck.optimal.starting import modest_auction


def solve_exactly(setting: Setting, goal: Goal, pivots: int | None) -> Iterator[Candidate]:
    """The optimum's prices, and then its auction. `pivots` is as for a `Program`."""
    lp = Formulation(setting, goal, goal.judged)
    program = _Scaled(lp, pivots)
    solution = program.maximise(lp.objective, program.rows)
    yield pricing_of(lp, lp.rows.prices(solution.duals))

    if lp.tie_break.any():
        ratio = np.flatnonzero(lp.objective)
        no_worse = Row(ratio, rationals([-1]), -solution.values[ratio[0]])
        solution = program.maximise(lp.tie_break, [*solution.rows, no_worse])
    point = solution.values * program.units
    rule, paid = point[lp.rule], point[lp.paid] * (lp.paid != ABSENT)
    if goal.per_unit and setting.public and goal.objective != "welfare":
        rule = least_rule(setting, paid)
    largest = largest_payments(setting, rule, goal.per_unit)
    shares = increments(point[lp.won]) / lp.batches[:, None]
    yield Plan(lp.stages, shares, rule, paid if largest is None else largest)


class _Scaled:
    """The program with each variable in `units` near its size, as the engine's floats need."""

    def __init__(self, lp: Formulation, pivots: int | None) -> None:
        self._pivots = pivots
        self._lp, self._border = lp, Border(lp.setting.kinds, limits.NUMBER_BITS)
        self.units = rationals(map(_power_of_two, modest_auction(lp)))
        self.rows = list(map(self._scaled, lp.rows.exact()))

    def maximise(self, objective: Rationals, rows: list[Row]) -> Solution:
        """The optimum under these scaled rows and Border's inequalities."""
        size = (objective * self.units).max()
        program = Program((objective * self.units / size).tolist(), Highs, self._pivots)
        program.add(rows)
        solution = program.solve(self._cuts)
        return replace(solution, duals=solution.duals * size)

    def _scaled(self, row: Row) -> Row:
        return Row(row.columns, row.coefficients * self.units[row.columns], row.bound)

    def _cuts(self, point: Rationals, amount: mpq) -> list[Row]:
        """Each batch's prefixes of the virtual order that are oversold by more than this part."""
        lp, presence, found = self._lp, self._lp.setting.presence, []
        for k, rise in enumerate(increments((point * self.units)[lp.won])):
            sold = np.maximum(rise, 0) * presence
            order = self._border.order(Ratios.of_rationals(sold).shared()[0])
            order = order[sold[order] > 0]
            room = lp.batches[k] * self._border.prefixes(order)
            for end in np.flatnonzero(sold[order].cumsum() > room * (1 + amount)).tolist():
                kinds = np.sort(order[: end + 1])
                columns, coefficients = lp.won[k, kinds], presence[kinds]
                if k:
                    columns = np.append(columns, lp.won[k - 1, kinds])
                    coefficients = np.append(coefficients, -coefficients)
                found.append(self._scaled(Row(columns, coefficients, room[end])))
        return found


def _power_of_two(size: mpq) -> mpq:
    return mpq(2) ** (size.numerator.bit_length() - size.denominator.bit_length())
