"""The solver that lists every profile, for whatever interim rules cannot state.

That is dominant strategies, ex-post payments, joint priors, and caps at several supplies. It is
also the last resort for unequal bidders with caps or slots.

profile_program.py states the linear program and solves it, and profile_rounding.py makes the answer
exact. This file chooses among the program's forms, and says which sizes are too large.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from gmpy2 import mpq

from flowcheck import profile_checker
from flowcheck.checker import Row
from flowcheck.model.arrays import Rationals, rationals
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.grouping import Priors, at_most
from flowcheck.model.numbers import counted
from flowcheck.model.profiles import count_sorted
from flowcheck.optimal.offers import DualOffer, Offer, PrimalOffer
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers import profile_rounding as rounding
from flowcheck.optimal.solvers.base import Solver
from flowcheck.optimal.solvers.profile_program import (
    ProfileProgram,
    ProfileSolution,
    solve_in_pieces,
    solve_in_steps,
    solve_whole,
)
from flowcheck.proof_checker import Promises

_COARSE_GAP = mpq(1, 1000)
_COARSE_TOLERANCE = float(_COARSE_GAP) / 10  # of the floats; the rest is left for rounding

# The first five count seats x supplies.
EXACT = 400  # up to here the optimum itself is sought first
FINE = 20_000  # up to here the default gap is 1e-6
LAST_RESORT = FINE  # up to here the optimum itself is sought once floats have failed
WHOLE = 70_000  # the limit
IN_STEPS = 200_000  # the limit where Myerson's payments will do
_STEP_ENTRIES = 5_000_000  # those x values, since each seat is the sum of the steps below it
_CROWDS = 500_000  # rows for the sets of bidders that could share the best slots
_BITS = 2 * 10**9  # of the probabilities of all seats


class ProfileSolver(Solver):
    """One linear program over the seats of all profiles."""

    name = "profiles"

    def accepts(self, problem: Problem) -> bool:
        return problem.objective.linear and not (problem.interim and problem.polytope.sortable)

    def admit(self, problem: Problem) -> None:
        reason = profile_checker.why_not_ex_post(problem.market.trusted)
        if reason and problem.payments.name == "ex-post":
            raise InputError(
                f'`payments`: {reason}; `payments="per-unit"` keeps every bill within the worth '
                "of the units won, and budgets on average"
            )
        size = ProfileSize.of(problem)
        if not size.fits:
            is_independent = problem.market.joint is None
            can_iron = problem.in_expectation and is_independent and problem.types.public
            raise size.refusal(can_iron and size.supplies > 1)
        if problem.interim and problem.floors is not None and size.entries > FINE:
            raise LimitError("ties are not worth so many profiles, where the optimum needed none")
        if problem.exact and size.entries > EXACT:
            raise LimitError(
                f"`gap`: a gap of 0 is for at most {EXACT:,} seats x supplies, and this "
                f"design has {size.entries:,.0f}; allow a gap above 0"
            )

    def default_gap(self, problem: Problem) -> mpq:
        is_fine = ProfileSize.of(problem).entries <= FINE
        return super().default_gap(problem) if is_fine else _COARSE_GAP

    def offers(self, problem: Problem) -> Iterator[Offer]:
        if not problem.objective.can_gain(problem.types):
            yield from _no_sale(problem)
        if not problem.exact:
            yield from _from_floats(ProfileProgram(problem, exact=False))
        if ProfileSize.of(problem).entries <= LAST_RESORT:
            program = ProfileProgram(problem, exact=True)
            point, multipliers = solve_whole(program)
            yield rounding.dual_of(program, multipliers)
            yield TableOffer(rounding.auction_of(program, rounding.tidied(program, point)))


@dataclass(frozen=True)
class TableOffer(PrimalOffer):
    """An auction that is written out for every profile."""

    auction: profile_checker.Auction

    def scores(self, problem: Problem) -> Rationals:
        return rationals(self.auction.scores(problem.market.trusted, problem.objective.score.name))

    def evidence(self, problem: Problem) -> profile_checker.Auction:
        return self.auction


def _no_sale(problem: Problem) -> Iterator[Offer]:
    """The auction that sells nothing. With nothing to gain, floats could never close the gap."""
    promises = Promises(problem.payments.name, problem.incentives)
    supplies = len(problem.supplies)
    yield DualOffer([profile_checker.Multipliers(promises, {})] * supplies)
    seats = profile_checker.seating(problem.market.trusted)
    nothing = [[Row.over([0] * len(odds), 1) for odds in seats.odds]] * supplies
    yield TableOffer(profile_checker.Auction(nothing, nothing))


def _from_floats(program: ProfileProgram) -> Iterator[Offer]:
    """The offers of each form of the program, the smallest first. One may fail alone."""
    problem = program.problem
    assert problem.gap is not None
    tolerance = _COARSE_TOLERANCE if problem.gap >= _COARSE_GAP else None
    in_steps = partial(solve_in_steps, tolerance=tolerance)
    forms: list[Callable[[ProfileProgram], ProfileSolution]] = [solve_whole]
    if ProfileSize.of(problem).in_steps:
        forms.insert(0, in_steps)
    if problem.incentives == "bayesian" and problem.payments.name == "ex-post":
        forms.insert(0, solve_in_pieces)
    for solve in forms:
        with suppress(UndecidedError):
            point, multipliers = solve(program)
            yield rounding.dual_of(program, multipliers)
            if problem.incentives == "dominant":
                auction = rounding.with_largest_payments(program, point)
                if auction is not None:
                    yield TableOffer(auction)
            if solve is not in_steps:  # whose point may break the rows that it left out
                yield TableOffer(rounding.with_slack(program, point))


# How large the program is, and how many values or supplies would fit.


@dataclass(frozen=True)
class ProfileSize:
    """The counts on which the work of the program over profiles depends.

    Attributes:
        groups: each one's bidders and types.
        bits: those of a profile's probability.
        myerson: whether the program can be solved for the steps of Myerson's payments.
    """

    groups: Sequence[tuple[int, int]]
    supplies: int
    slots: int
    bits: int
    myerson: bool

    @classmethod
    def of(cls, problem: Problem) -> "ProfileSize":
        """The size of a problem's program."""
        market = problem.market
        groups = [(group.bidders, len(group.types)) for group in market.groups]
        unlimited = not problem.types.limited
        myerson = problem.incentives == "dominant" and (problem.favours_myerson or unlimited)
        slots = len(market.qualities)
        bits = market.kinds.profile_bits
        return cls(groups, len(market.supplies), slots, bits, myerson)

    @property
    def entries(self) -> float:
        """Seats x supplies; it may be infinite."""
        return self.supplies * count_sorted(self.groups).seats

    @property
    def in_steps(self) -> bool:
        """Whether that smaller program applies, and is not too dense."""
        return self.myerson and self.entries * self._types <= _STEP_ENTRIES

    @property
    def fits(self) -> bool:
        """Whether the solver takes it."""
        if self.entries > (IN_STEPS if self.in_steps else WHOLE):
            return False
        seated = sum(min(n, m) for n, m in self.groups)
        crowds = sum(math.comb(seated, size) for size in range(min(self.slots, seated)))
        return self.entries * crowds <= _CROWDS * seated and self.entries * self.bits <= _BITS

    def is_within(self, entries: float) -> bool:
        """Whether it fits, with at most so many seats x supplies."""
        return self.entries <= entries and self.fits

    @property
    def _types(self) -> int:
        return max(types for _, types in self.groups)

    def most_values(self, entries: float = math.inf) -> int:
        """The most values for each group that fit, within so many entries; 0 if none do."""

        def is_past(most: int) -> bool:
            groups = [(n, min(m, most)) for n, m in self.groups]
            return not replace(self, groups=groups).is_within(entries)

        return bisect_right(range(1, self._types + 1), False, key=is_past)

    def refusal(self, can_iron: bool) -> LimitError:
        """The error for a size that does not fit. It says what would; ironing lists no profiles."""
        counts = range(1, self.supplies)
        supplies = bisect_right(counts, False, key=lambda k: not replace(self, supplies=k).fits)
        advice = []
        values = self.most_values()
        if values > 1:
            advice.append(f"at most {values:,} values for each group (`quantiles={values}`)")
        if supplies > (1 if can_iron else 0):
            advice.append(f"at most {counted(supplies, 'supply', 'supplies')}")
        if can_iron:
            advice.append("one supply, which needs no profiles")
        amount = f"{self.entries:,.0f}" if self.entries < 10**15 else "over 1e15"
        return LimitError(
            f"this design must list every profile, and with {amount} seats x supplies it is past "
            f"the limit; use {', or '.join(advice) or 'fewer bidders, values and supplies'}"
        )


def fitted(pose: Callable[[Priors], Problem], priors: Priors) -> Problem:
    """The problem for these priors. If it has too many profiles, those not yet rounded are.

    It takes the most quantiles that keep the fine gap: more would gain less than the coarse gap
    gives away, at ten times the work. The supplies may depend on the priors, so each is posed anew.
    """
    problem = pose(priors)
    size = ProfileSize.of(problem)
    if problem.interim or size.fits:
        return problem
    for entries in (FINE, math.inf):

        def is_past(most: int, entries: float = entries) -> bool:
            return not ProfileSize.of(pose(at_most(priors, most))).is_within(entries)

        choices = range(2, replace(size, supplies=1).most_values(entries) + 1)
        fitting = bisect_right(choices, False, key=is_past)
        if fitting:
            return pose(at_most(priors, choices[fitting - 1]))
    return problem
