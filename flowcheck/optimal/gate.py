"""The gate of design: solvers make offers, and only a proof that the checker accepts gets out.

An auction x states each type's units and payment at each supply. The problem is to maximise f(x),
the expected revenue or welfare or the competitive ratio, over the auctions that are feasible, take
no unit back, and are incentive compatible, individually rational and within budget (formulation.py
has it in full). For any such x, and any Lagrange multipliers y >= 0, weak duality gives

    value = f(x)  <=  the optimum  <=  the maximum of the Lagrangian at y = bound.

So no solver need be trusted. A solver *accepts* a problem if it honours all that is asked, and
*admits* it if it is also small enough. Those that do take turns, the cheapest first, to offer
auctions (primal offers) and multipliers (dual offers). The gate keeps the auctions and the least
bound. Two *meet* when `bound <= value * (1 + gap)`, whichever solvers they came from. The first
pair that meets and passes the proof checker is the answer.

The competitive ratio is the least, over the supplies k, of `revenue[k] / offline[k]`, where
`offline[k]` is the best revenue if supply k is known in advance. Those offline problems are solved
first, by the same solvers, and each gives `low[k] <= offline[k] <= high[k]`. Then

    value = min of revenue[k] / high[k],     bound = (the bound on w @ revenue) / (w @ low),

for weights w that come with the multipliers, since an auction of ratio r earns `r * (w @ low)`.

A problem with no gap is *exact*. A small one is first posed so, and its answer is then the optimum
as a fraction. Otherwise the value is rounded down and the bound up, to make the claims short.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import itemgetter

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.checker import RejectedError
from flowcheck.model.arrays import rationals
from flowcheck.model.errors import InputError, InternalError, LimitError, UndecidedError
from flowcheck.model.numbers import approximate, exact, fraction
from flowcheck.optimal import solvers
from flowcheck.optimal.offers import DualOffer, Optimum, PrimalOffer
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import Solver
from flowcheck.optimal.solvers.program import needs_program
from flowcheck.proof_checker import Proof
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track
from flowcheck.runtime.workers import can_fork

# The supplies that count in f times the kinds (all groups' types); and a profile's chance, in bits.
SMALL = 100, 2_000

_NO_GAP = mpq(1, 10**100)  # the checker rounds the chances of many bidders, by far less
_CLAIM_DIGITS = 12
_CLAIM_ROOM = mpq(99, 100)  # of the gap; the rest is for rounding the claims outwards
_ROOMY_GAP = mpq(1, 10**8)  # in a smaller one the rest is too little, so claims are not rounded
_THREADED_KINDS = 24  # with fewer, the blocks of the program are too small for BLAS to split


@dataclass(frozen=True)
class Proved:
    """A proof that has passed, its solver, and for the ratio each offline revenue from above."""

    proof: Proof
    solver: str
    offline_revenue: tuple[Fraction, ...]


def prove(problem: Problem) -> Proved:
    """The best auction with its proof.

    Raises:
        LimitError: at once, if the problem is too large for every solver.
        UndecidedError: with what each solver did, if none brings the bound near enough.
    """
    failures: list[str] = []
    gate = _Gate(problem, failures)
    if problem.is_within(*SMALL) and not problem.exact:
        try:
            return _Gate(replace(problem, gap=mpq(0)), failures).prove()
        except (UndecidedError, LimitError):
            pass
    # The threads of numpy's BLAS and of scipy's fight over the cores. A worker has none.
    threaded = len(problem.types.kinds) >= _THREADED_KINDS and not can_fork()
    return interruptible(gate.prove) if threaded and needs_program(problem) else gate.prove()


class _Offers:
    """The auctions and multipliers offered so far, each after the value or bound that it proves."""

    def __init__(self, gap: mpq) -> None:
        self._gap = gap
        self.values: list[tuple[mpq, PrimalOffer]] = []
        self.bounds: list[tuple[mpq, DualOffer]] = []

    def take_met(self, solver: str) -> list[Optimum]:
        """Remove the auctions that meet the least bound, so that none is checked twice."""
        if not self.bounds:
            return []
        bound, dual = min(self.bounds, key=itemgetter(0))
        enough = bound / (1 + self._gap)
        met = [
            Optimum(x, dual, value, bound, solver) for value, x in self.values if value >= enough
        ]
        self.values = [(value, x) for value, x in self.values if value < enough]
        return met

    def shortfall(self) -> str:
        """How near they have come, in words."""
        if not self.values or not self.bounds:
            return f"it found no {'multipliers' if self.values else 'auction'}"
        best = max(x for x, _ in self.values), min(x for x, _ in self.bounds)
        value, bound = (approximate(fraction(x), _CLAIM_DIGITS) for x in best)
        return f"it left the value at {value} and the bound at {bound}"


class _Gate:
    """One problem, the solvers that admit it, and a record of why each has failed."""

    def __init__(self, problem: Problem, failures: list[str], place: str = "") -> None:
        self._problem, self._failures, self._place = problem, failures, place
        self._offline_optima: dict[int, Optimum] = {}
        # One solver builds on the offline optima, so it is given the means to ask for them.
        self._solvers = _admitting(problem, solvers.in_turn(self._offline))
        if problem.gap is None:
            self._problem = replace(problem, gap=self._solvers[0].default_gap(problem))

    @np.errstate(all="ignore")
    def prove(self) -> Proved:
        """The first pair of offers that meets, and that the proof checker accepts."""
        offline: list[Optimum] = []
        if self._problem.objective.competitive:
            supplies = track(range(len(self._problem.supplies)), "offline", "supplies")
            offline = list(map(self._offline, supplies))
            # The ratio's `figures` are its denominators: high[k].
            self._problem = replace(self._problem, figures=rationals(x.bound for x in offline))
        max_gap = max(fraction(self._problem.gap or 0), proof_checker.MAX_GAP)
        for optimum in self._meetings():
            proof = self._proof(optimum, offline)
            try:
                proof_checker.check_proof(self._problem.market.trusted, proof, max_gap)
            except RejectedError as error:
                if self._problem.exact:
                    raise InternalError(f"the checker refused a design: {error}") from None
                self._fail(optimum.solver, f"the checker refused its auction, as {error}")
            else:
                return Proved(proof, optimum.solver, tuple(fraction(x.bound) for x in offline))
        raise self._undecided()

    def _offline(self, k: int) -> Optimum:
        """The best auction if supply k is known in advance. The final proof has it checked."""
        if k not in self._offline_optima:
            place = f" at the supply {approximate(self._problem.market.supplies[k])} alone"
            gate = _Gate(self._problem.at(k), [], place)
            if (optimum := next(gate._meetings(), None)) is None:
                raise gate._undecided()
            self._offline_optima[k] = optimum
        return self._offline_optima[k]

    def _meetings(self) -> Iterator[Optimum]:
        """Each auction, as soon as it is within the gap of the least bound so far."""
        problem = self._problem
        offers = _Offers(problem.gap * _CLAIM_ROOM if problem.gap else _NO_GAP)
        for solver in self._solvers:
            try:
                for offer in solver.offers(problem):
                    if isinstance(offer, PrimalOffer):
                        value = problem.objective.combined(offer.scores(problem), problem.figures)
                        offers.values.append((value, offer))
                    else:
                        offers.bounds.append((self._bound(offer), offer))
                    yield from offers.take_met(solver.name)
            except UndecidedError as error:
                self._fail(solver.name, str(error))
            except ArithmeticError:
                self._fail(solver.name, "the numbers are beyond the range of floats")
            else:
                self._fail(solver.name, offers.shortfall())

    def _bound(self, offer: DualOffer) -> mpq:
        """What these multipliers prove. For the ratio, `attained` is w @ low."""
        problem = self._problem
        if not problem.objective.competitive:
            return offer.bound(problem, problem.market.trusted.supply_weights)
        attained = sum(mpq(x) * self._offline(k).value for k, x in enumerate(offer.weights))
        return min(offer.bound(problem, offer.weights) / attained, mpq(1)) if attained else mpq(1)

    def _proof(self, optimum: Optimum, offline: list[Optimum]) -> Proof:
        """A pair that meets, as the checker takes it. Only a weighted supply needs its low[k]."""
        problem, evidence = self._problem, []
        for k, alone in enumerate(offline):
            weight = optimum.dual.weights[k]
            auction = alone.primal.evidence(problem.at(k)) if weight else None
            evidence.append(proof_checker.Offline(alone.dual.multipliers[0], weight, auction))
        value, bound = fraction(optimum.value), fraction(optimum.bound)
        is_optimum = optimum.bound <= optimum.value * (1 + _NO_GAP)
        if not is_optimum and problem.gap and problem.gap >= _ROOMY_GAP:
            value, bound = _shortened(value, -1), _shortened(bound, +1)
        return Proof(
            problem.objective.name,
            problem.payments.name,
            problem.market.supplies,
            value,
            min(bound, Fraction(1)) if offline else bound,
            optimum.primal.evidence(problem),
            optimum.dual.multipliers,
            evidence,
            problem.incentives,
        )

    def _fail(self, solver: str, reason: str) -> None:
        exactly = " with no gap" if self._problem.exact else ""
        self._failures.append(f"{solver}{exactly} ({reason})")

    def _undecided(self) -> UndecidedError:
        gap = approximate(fraction(self._problem.gap or mpq(0)))
        return UndecidedError(
            f"no auction{self._place} could be proved within a gap of {gap}. "
            f"Tried: {'; '.join(self._failures)}. Allow a larger `gap`, or use fewer values or "
            "supplies, or values, weights and budgets of less different sizes"
        )


def _admitting(problem: Problem, candidates: list[Solver]) -> list[Solver]:
    """The solvers that accept the problem and can take its size. Otherwise, the first refusal."""
    admitting, refusals = [], []
    for solver in candidates:
        if solver.accepts(problem):
            try:
                solver.admit(problem)
                admitting.append(solver)
            except LimitError as refusal:
                refusals.append(refusal)
    if admitting:
        return admitting
    if problem.exact and not refusals:
        raise LimitError("`gap`: this market cannot be solved exactly; allow a gap above 0")
    raise refusals[0] if refusals else InputError("no solver can honour all that is asked")


def _shortened(proved: Fraction, direction: int) -> Fraction:
    """A short number that lies a little further in this direction; but 1 is left alone."""
    further = proved * (1 + Fraction(direction, 10 ** (_CLAIM_DIGITS - 1)))
    return proved if proved == 1 else exact(approximate(further, _CLAIM_DIGITS))
