"""What a solver is. It only offers evidence; the gate decides what that proves.

`ProgramSolver` has what the two solvers of formulation.py share: limits, and the order of forms.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from gmpy2 import mpq

from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.optimal.offers import DualOffer, Offer
from flowcheck.optimal.problem import ANY, FEWER, Problem

FIRST_STAGES = 28  # of a large program for the ratio
MAX_WORK = 10**10  # stages x kinds cubed, which is what one iteration of the interior point costs
MAX_TIE_WORK = 3 * 10**8  # the same, for breaking ties; it takes some seconds
MAX_ROWS = 2_000_000  # stages x the incentive constraints between private budgets


class Solver(ABC):
    """One route to the best auction."""

    name: str

    @abstractmethod
    def accepts(self, problem: Problem) -> bool:
        """Whether it honours all that the problem asks."""

    def admit(self, problem: Problem) -> None:  # noqa: B027 (most have no limit)
        """Raise LimitError, saying what to reduce, if a problem that it accepts is too large."""

    def default_gap(self, problem: Problem) -> mpq:
        """The gap that it closes in good time."""
        return mpq(1, 10**6)

    @abstractmethod
    def offers(self, problem: Problem) -> Iterator[Offer]:
        """Auctions and multipliers, until two meet. To give up, stop or raise UndecidedError."""


class ProgramSolver(Solver):
    """A solver of the program in formulation.py."""

    def accepts(self, problem: Problem) -> bool:
        return problem.interim and problem.polytope.sortable  # or its shares would prove nothing

    def admit(self, problem: Problem) -> None:
        admit_program(problem)

    def offers(self, problem: Problem) -> Iterator[Offer]:
        """First with Myerson's payments, which make a smaller program, and then with any."""
        relaxed = replace(problem, payments=ANY)
        if problem.payments.ties_supplies and len(problem.supplies) > 1:
            yield from self.solve(problem, myerson=False)
            # Refunds seldom help, and floats find the multipliers with them more easily.
            yield from (offer for offer in self.offers(relaxed) if isinstance(offer, DualOffer))
            return
        if problem.favours_myerson:
            with suppress(UndecidedError):  # Myerson's payments may not reach the floors
                yield from self.solve(relaxed, myerson=True)
        yield from self.solve(relaxed, myerson=False)

    @abstractmethod
    def solve(self, problem: Problem, myerson: bool) -> Iterator[Offer]:
        """The offers from one form of the program."""


def needs_program(problem: Problem) -> bool:
    """Whether ironing at one supply may fall short."""
    types = problem.types
    return not types.public or (len(problem.judged) > 1 and bool(types.limited))


def admit_program(problem: Problem) -> None:
    """Raise LimitError if the linear program is too large."""
    kinds = len(problem.types.kinds)
    judged = len(problem.judged)
    stages = min(judged, 2 * FIRST_STAGES) if problem.objective.competitive else judged
    most = MAX_WORK if problem.floors is None else MAX_TIE_WORK
    if stages * kinds**3 > most:
        raise LimitError(
            f"{kinds:,} types with budgets are past the limit of "
            f"{int((most / stages) ** (1 / 3)):,} for {judged:,} judged supplies; use {FEWER}"
        )
    rows = judged * len(problem.types.descents[0])
    if rows > MAX_ROWS:
        raise LimitError(
            f"budgets: they make {rows:,} incentive constraints at all supplies, past the limit of "
            f"{MAX_ROWS:,}; use fewer different budgets, or {FEWER}"
        )
