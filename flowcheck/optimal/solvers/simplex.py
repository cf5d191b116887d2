"""Solve the program of a small design in exact arithmetic."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.exact_lp import SPARES, ExactProgram, ExactSolution
from flowcheck.engines.float_lp import Highs
from flowcheck.engines.rows import Rows
from flowcheck.engines.stages import ABSENT
from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.optimal.formulation import Formulation, dual_of, slater_point
from flowcheck.optimal.offers import InterimOffer, Offer
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import ProgramSolver

_MOST_ENTRIES = 1_000  # judged supplies x kinds
_MOST_BITS = 20_000  # of a profile's probability
_SPARE_BITS = 100  # where a gap is allowed, these are kept of a long chance, beyond its prior's
_FEW_PIVOTS = 30  # where HiGHS has missed the optimum by no more than a hair, so many reach it


class Simplex(ProgramSolver):
    """The linear program in exact arithmetic.

    Pivots in long numbers can take minutes, so it takes many only once floats have had their turn.
    """

    name = "simplex"

    def accepts(self, problem: Problem) -> bool:
        rounds_chances = problem.polytope.plain and not problem.exact
        bits = problem.types.kinds.profile_bits if rounds_chances else _MOST_BITS
        return super().accepts(problem) and problem.is_within(_MOST_ENTRIES, bits)

    def solve(self, problem: Problem, myerson: bool) -> Iterator[Offer]:
        """The optimum's multipliers, and then its auction."""
        lp = Formulation(problem, problem.judged, myerson)
        is_last_resort = not problem.exact and problem.floors is None
        program = _ScaledProgram(lp, None if is_last_resort else _FEW_PIVOTS)
        solution = program.maximise()
        yield dual_of(lp, lp.rows.multipliers(solution.duals))
        point = solution.values * program.units
        rule = point[lp.rule]
        paid = point[lp.paid] * (lp.paid != ABSENT)
        may_wait = not problem.market.perishable  # a smaller rule may have larger gains
        if problem.payments.ties_supplies and problem.favours_myerson and may_wait:
            rule = lp.types.least_rule(paid)
        largest = problem.payments.largest(lp.types, rule)
        shares = increments(point[lp.won]) / lp.batches[:, None]
        yield InterimOffer(lp.stages, shares, rule, paid if largest is None else largest)


class _ScaledProgram:
    """The program with each variable in `units` near its size, as the engine's floats need."""

    def __init__(self, lp: Formulation, pivots: int | None) -> None:
        self._pivots = pivots
        short = _SPARE_BITS + 2 * max(lp.types.kinds.totals).bit_length()
        self._lp = lp
        self._rank = lp.problem.polytope.exact(_MOST_BITS if lp.problem.exact else short)
        self.units = rationals(map(_power_of_two, slater_point(lp)))

    def maximise(self) -> ExactSolution:
        """The optimum under the program's rows and Border's inequalities."""
        objective = self._lp.objective * self.units
        size = objective.max()
        program = ExactProgram((objective / size).tolist(), Highs, self._pivots, SPARES)
        program.add(self._lp.rows.exact().in_units(self.units))
        solution = program.solve(self._cuts)
        return replace(solution, duals=solution.duals * size)

    def _cuts(self, point: Rationals, amount: mpq) -> Rows:
        """Border's inequalities for the sets that are oversold by more than this part."""
        lp = self._lp
        found = []
        rises = increments((point * self.units)[lp.won])
        test = self._rank.separate(np.maximum(rises, 0) / lp.batches[:, None])
        for oversold in test.violated(test.rank * amount):
            k, _, kinds = oversold
            columns = lp.won[k, kinds]
            coefficients = lp.types.presence[kinds]
            if k:
                columns = np.append(columns, lp.won[k - 1, kinds])
                coefficients = np.append(coefficients, -coefficients)
            found.append(Rows.single(columns, coefficients, lp.batches[k] * test.rank_of(oversold)))
        return Rows.join(found).in_units(self.units)


def _power_of_two(size: mpq) -> mpq:
    return mpq(2) ** (size.numerator.bit_length() - size.denominator.bit_length())
