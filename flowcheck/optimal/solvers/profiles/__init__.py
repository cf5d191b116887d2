"""The solver that lists every profile, for whatever interim rules cannot state.

That is dominant strategies, ex-post payments, joint priors, and caps at several supplies. It is
also the last resort for unequal bidders with caps or slots.
program.py has the linear program, solving.py solves it, and recovery.py and room.py make the
answer exact.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from gmpy2 import mpq

from flowcheck import profile_checker
from flowcheck.checker import Row
from flowcheck.model.arrays import Rationals, rationals
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.optimal.offers import DualOffer, Offer, PrimalOffer
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import Solver
from flowcheck.optimal.solvers.profiles import recovery, size
from flowcheck.optimal.solvers.profiles.pieces import solve_in_pieces
from flowcheck.optimal.solvers.profiles.program import ProfileProgram
from flowcheck.optimal.solvers.profiles.room import with_room
from flowcheck.optimal.solvers.profiles.size import Size
from flowcheck.optimal.solvers.profiles.solving import solve_whole
from flowcheck.optimal.solvers.profiles.steps import solve_in_steps
from flowcheck.proof_checker import Promises

_COARSE_GAP = mpq(1, 1000)


@dataclass(frozen=True)
class TableOffer(PrimalOffer):
    """An auction that is written out for every profile."""

    auction: profile_checker.Auction

    def scores(self, problem: Problem) -> Rationals:
        return rationals(self.auction.scores(problem.market.trusted, problem.objective.score.name))

    def evidence(self, problem: Problem) -> profile_checker.Auction:
        return self.auction


class Profiles(Solver):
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
        if not (own := Size.of(problem)).fits:
            in_expectation = problem.incentives == "bayesian" and problem.payments.interim
            can_iron = in_expectation and problem.market.joint is None and problem.types.public
            raise own.refusal(can_iron and own.supplies > 1)
        if problem.interim and problem.floors is not None and own.entries > size.FINE:
            raise LimitError("ties are not worth so many profiles, where the optimum needed none")
        if problem.exact and own.entries > size.EXACT:
            raise LimitError(
                f"`gap`: a gap of 0 is for at most {size.EXACT:,} seats x supplies, and this "
                f"design has {own.entries:,.0f}; allow a gap above 0"
            )

    def default_gap(self, problem: Problem) -> mpq:
        is_fine = Size.of(problem).entries <= size.FINE
        return super().default_gap(problem) if is_fine else _COARSE_GAP

    def offers(self, problem: Problem) -> Iterator[Offer]:
        if not problem.objective.can_gain(problem.types):
            yield from _no_sale(problem)
        if not problem.exact:
            yield from _from_floats(ProfileProgram(problem, exact=False))
        if Size.of(problem).entries <= size.LAST_RESORT:
            point, multipliers = solve_whole(program := ProfileProgram(problem, exact=True))
            yield recovery.dual_of(program, multipliers)
            yield TableOffer(recovery.auction_of(program, recovery.tidied(program, point)))


def _no_sale(problem: Problem) -> Iterator[Offer]:
    """Where there is nothing to gain, floats could never close a relative gap."""
    promises, supplies = Promises(problem.payments.name, problem.incentives), len(problem.supplies)
    yield DualOffer([profile_checker.Multipliers(promises, {})] * supplies)
    seats = profile_checker.seating(problem.market.trusted)
    nothing = [[Row.over([0] * len(odds), 1) for odds in seats.odds]] * supplies
    yield TableOffer(profile_checker.Auction(nothing, nothing))


def _from_floats(program: ProfileProgram) -> Iterator[Offer]:
    """The offers of each form of the program, the smallest first. One may fail alone."""
    problem = program.problem
    forms = [_whole]
    if Size.of(problem).in_steps:
        forms.insert(0, _in_steps)
    if problem.incentives == "bayesian" and problem.payments.name == "ex-post":
        forms.insert(0, _in_pieces)
    for form in forms:
        with suppress(UndecidedError):
            yield from form(program)


def _in_steps(program: ProfileProgram) -> Iterator[Offer]:
    gap = program.problem.gap
    assert gap is not None
    tolerance = float(_COARSE_GAP) / 10 if gap >= _COARSE_GAP else None
    point, multipliers = solve_in_steps(program, tolerance)
    yield recovery.dual_of(program, multipliers)
    if auction := recovery.with_largest_payments(program, point):
        yield TableOffer(auction)


def _in_pieces(program: ProfileProgram) -> Iterator[Offer]:
    point, multipliers = solve_in_pieces(program)
    yield recovery.dual_of(program, multipliers)
    yield TableOffer(with_room(program, point))


def _whole(program: ProfileProgram) -> Iterator[Offer]:
    point, multipliers = solve_whole(program)
    yield recovery.dual_of(program, multipliers)
    is_dominant = program.problem.incentives == "dominant"
    if is_dominant and (auction := recovery.with_largest_payments(program, point)):
        yield TableOffer(auction)
    yield TableOffer(with_room(program, point))
