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

Many auctions may be the best. So the solvers are then asked a second problem (ties.py), for the one
that does most at the other supplies. It takes the first auction's place if it meets the first bound
and passes the checker too. If none does, the first answer stands.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from operator import itemgetter
from typing import TypeVar

import numpy as np
from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.checker import RejectedError
from flowcheck.model.arrays import rationals
from flowcheck.model.errors import InputError, InternalError, LimitError, UndecidedError
from flowcheck.model.numbers import approximate, exact, fraction
from flowcheck.optimal import solvers, ties
from flowcheck.optimal.offers import DualOffer, Offer, OptimalPair, PrimalOffer
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.base import Solver, needs_program
from flowcheck.optimal.solvers.shortcuts import Scaled
from flowcheck.proof_checker import Proof
from flowcheck.runtime.isolation import can_fork, interruptible
from flowcheck.runtime.progress import track

# The supplies that count in f times the kinds (all groups' types); and a profile's chance, in bits.
SMALL = 100, 2_000
SMALL_TIES = 400, 2_000  # the same with all supplies: an exact answer is never given up for floats

_NO_GAP = mpq(1, 10**100)  # the checker rounds the chances of many bidders, by far less
_CLAIM_DIGITS = 12
_CLAIM_ROOM = mpq(99, 100)  # of the gap; the rest is for rounding the claims outwards
_ROOMY_GAP = mpq(1, 10**8)  # in a smaller one the rest is too little, so claims are not rounded
_THREADED_KINDS = 24  # with fewer, the blocks of the program are too small for BLAS to split

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Proved:
    """A proof that has passed, its solver, and for the ratio each offline revenue from above.

    Attributes:
        undominated: whether it is known that no auction does as well at every supply, and clearly
            better at one.
    """

    proof: Proof
    solver: str
    offline_revenue: tuple[Fraction, ...]
    undominated: bool = True


@dataclass(frozen=True)
class _Answer:
    """One of the best auctions, and its problem with the gap and the figures that the gate set."""

    problem: Problem
    optimum: OptimalPair
    proved: Proved

    @property
    def with_ties_open(self) -> Proved:
        """The answer as it stands, where a better one is not ruled out."""
        return replace(self.proved, undominated=False)

    def with_auction(self, primal: PrimalOffer) -> Proved | None:
        """The same proof for another auction, if that meets the bound and passes the checker."""
        problem = self.problem
        if primal is self.optimum.primal:
            return self.proved
        value = primal.value(problem)
        if value * (1 + _allowed_gap(problem)) < self.optimum.bound:
            return None
        claimed, bound = _claims(problem, value, self.optimum.bound)
        auction = primal.evidence(problem)
        proof = self.proved.proof._replace(auction=auction, value=claimed, bound=bound)
        try:
            _check(problem, proof)
        except RejectedError:
            return None
        return replace(self.proved, proof=proof)


def prove(problem: Problem, meanwhile: Callable[[Proved], None] | None = None) -> Proved:
    """The best auction with its proof. Of several, it is one that no other dominates.

    Before ties are broken, `meanwhile` is given the answer that stands if they never are.

    Raises:
        LimitError: at once, if the problem is too large for every solver.
        UndecidedError: with what each solver did, if none brings the bound near enough.
    """
    failures: list[str] = []
    gate = _Gate(problem, failures)
    first = None
    if problem.is_within(*SMALL) and not problem.exact:
        with suppress(UndecidedError, LimitError):
            first = _Gate(replace(problem, gap=mpq(0)), failures).prove()
    first = first or _without_threads(gate.problem, gate.prove)
    if not ties.leaves_supplies_open(first.problem, first.optimum):
        return first.proved
    if ties.is_not_worth_trying(first.problem, first.optimum):
        return first.with_ties_open
    if meanwhile is not None:
        meanwhile(first.with_ties_open)
    assert gate.problem.gap is not None
    return _break_ties(first, gate.problem.gap)


def _break_ties(first: _Answer, gap: mpq) -> Proved:
    """The answer to the second problem. An exact answer stays so, unless its supplies are many."""
    second = ties.tie_break(first.problem, first.optimum)
    if first.problem.exact:
        proved = _improved(first, second)
        if proved.undominated or not gap or second.is_within(*SMALL_TIES):
            return proved
        first = replace(first, problem=replace(first.problem, gap=gap))
    second = ties.with_gap(second, gap)
    return _without_threads(second, partial(_improved, first, second))


@np.errstate(all="ignore")
def _improved(first: _Answer, second: Problem) -> Proved:
    """The first proof, with the best auction for the second problem that the solvers find."""
    is_whole = len(second.judged) == len(second.supplies)
    with suppress(LimitError, MemoryError):
        gate = _Gate(second, [])
        gate.take(first.optimum.primal)
        for optimum in gate.meetings():
            proved = first.with_auction(optimum.primal)
            if proved is not None:
                # If scaling is the best at the first supply and the last, it is so between them.
                return replace(proved, undominated=is_whole or optimum.solver == Scaled.name)
        for primal in gate.offers.best_first():
            proved = first.with_auction(primal)
            if proved is not None:
                return replace(proved, undominated=False)
    return first.with_ties_open


def _without_threads(problem: Problem, job: Callable[[], _Result]) -> _Result:
    """The job's result, from a worker if numpy's and scipy's BLAS threads would fight for cores."""
    threaded = len(problem.types.kinds) >= _THREADED_KINDS and not can_fork()
    return interruptible(job) if threaded and needs_program(problem) else job()


class _Offers:
    """The auctions and multipliers offered so far, each after the value or bound that it proves."""

    def __init__(self, gap: mpq) -> None:
        self._gap = gap
        self.values: list[tuple[mpq, PrimalOffer]] = []
        self.bounds: list[tuple[mpq, DualOffer]] = []

    def take_met(self, solver: str) -> list[OptimalPair]:
        """Remove the auctions that meet the least bound, so that none is checked twice."""
        if not self.bounds:
            return []
        bound, dual = min(self.bounds, key=itemgetter(0))
        enough = bound / (1 + self._gap)
        met = [
            OptimalPair(x, dual, value, bound, solver)
            for value, x in self.values
            if value >= enough
        ]
        self.values = [(value, x) for value, x in self.values if value < enough]
        return met

    def best_first(self) -> list[PrimalOffer]:
        """The auctions that have met no bound, by falling value."""
        return [x for _, x in sorted(self.values, key=itemgetter(0), reverse=True)]

    def shortfall(self) -> str:
        """How near they have come, in words."""
        if not self.values or not self.bounds:
            return f"it found no {'multipliers' if self.values else 'auction'}"
        value = approximate(fraction(max(x for x, _ in self.values)), _CLAIM_DIGITS)
        bound = approximate(fraction(min(x for x, _ in self.bounds)), _CLAIM_DIGITS)
        return f"it left the value at {value} and the bound at {bound}"


class _Gate:
    """One problem, the solvers that admit it, and a record of why each has failed."""

    def __init__(self, problem: Problem, failures: list[str], place: str = "") -> None:
        self.problem = problem
        self._failures = failures
        self._place = place
        self._offline_optima: dict[int, OptimalPair] = {}
        # One solver builds on the offline optima, so it is given the means to ask for them.
        self._solvers = _admitting(problem, solvers.in_turn(self._offline))
        if problem.gap is None:
            self.problem = replace(problem, gap=self._solvers[0].default_gap(problem))
        allowed = _allowed_gap(self.problem)
        if problem.floors is not None and not problem.exact:
            allowed = max(allowed, ties.TIE_GAP)
        self.offers = _Offers(allowed)

    @np.errstate(all="ignore")
    def prove(self) -> _Answer:
        """The first pair of offers that meets, and that the proof checker accepts."""
        offline: list[OptimalPair] = []
        if self.problem.objective.competitive:
            supplies = track(range(len(self.problem.supplies)), "offline", "supplies")
            offline = list(map(self._offline, supplies))
            # The ratio's `figures` are its denominators: high[k].
            self.problem = replace(self.problem, figures=rationals(x.bound for x in offline))
        for optimum in self.meetings():
            proof = self._proof(optimum, offline)
            try:
                _check(self.problem, proof)
            except RejectedError as error:
                if self.problem.exact:
                    raise InternalError(f"the checker refused a design: {error}") from None
                self._fail(optimum.solver, f"the checker refused its auction, as {error}")
            else:
                proved = Proved(proof, optimum.solver, tuple(fraction(x.bound) for x in offline))
                return _Answer(self.problem, optimum, proved)
        raise self._undecided()

    def _offline(self, k: int) -> OptimalPair:
        """The best auction if supply k is known in advance. The final proof has it checked."""
        if k not in self._offline_optima:
            place = f" at the supply {approximate(self.problem.market.supplies[k])} alone"
            gate = _Gate(self.problem.at(k), [], place)
            optimum = next(gate.meetings(), None)
            if optimum is None:
                raise gate._undecided()
            self._offline_optima[k] = optimum
        return self._offline_optima[k]

    def meetings(self) -> Iterator[OptimalPair]:
        """Each auction, as soon as it is within the gap of the least bound so far."""
        for solver in self._solvers:
            try:
                for offer in solver.offers(self.problem):
                    self.take(offer)
                    yield from self.offers.take_met(solver.name)
            except UndecidedError as error:
                self._fail(solver.name, str(error))
            except ArithmeticError:
                self._fail(solver.name, "the numbers are beyond the range of floats")
            else:
                self._fail(solver.name, self.offers.shortfall())

    def take(self, offer: Offer) -> None:
        """Keep an offer, with the value or the bound that it proves."""
        if isinstance(offer, PrimalOffer):
            self.offers.values.append((offer.value(self.problem), offer))
        else:
            self.offers.bounds.append((self._bound(offer), offer))

    def _bound(self, offer: DualOffer) -> mpq:
        """What these multipliers prove. For the ratio, `attained` is w @ low."""
        problem = self.problem
        if problem.floors is not None:
            weights = offer.weights or list(map(fraction, problem.figures))
            of_floors = rationals(weights) - problem.figures
            return offer.bound(problem, weights) - mpq(of_floors @ problem.floors)
        if not problem.objective.competitive:
            return offer.bound(problem, problem.market.trusted.supply_weights)
        attained = sum(mpq(x) * self._offline(k).value for k, x in enumerate(offer.weights))
        return min(offer.bound(problem, offer.weights) / attained, mpq(1)) if attained else mpq(1)

    def _proof(self, optimum: OptimalPair, offline: list[OptimalPair]) -> Proof:
        """A pair that meets, as the checker takes it. Only a weighted supply needs its low[k]."""
        problem = self.problem
        evidence = []
        for k, alone in enumerate(offline):
            weight = optimum.dual.weights[k]
            auction = alone.primal.evidence(problem.at(k)) if weight else None
            evidence.append(proof_checker.Offline(alone.dual.multipliers[0], weight, auction))
        value, bound = _claims(problem, optimum.value, optimum.bound)
        return Proof(
            problem.objective.name,
            problem.payments.name,
            problem.market.supplies,
            value,
            bound,
            optimum.primal.evidence(problem),
            optimum.dual.multipliers,
            evidence,
            problem.incentives,
        )

    def _fail(self, solver: str, reason: str) -> None:
        exactly = " with no gap" if self.problem.exact else ""
        self._failures.append(f"{solver}{exactly} ({reason})")

    def _undecided(self) -> UndecidedError:
        gap = approximate(fraction(self.problem.gap or mpq(0)))
        return UndecidedError(
            f"no auction{self._place} could be proved within a gap of {gap}. "
            f"Tried: {'; '.join(self._failures)}. Allow a larger `gap`, or use fewer values or "
            "supplies, or values, weights and budgets of less different sizes"
        )


def _admitting(problem: Problem, candidates: list[Solver]) -> list[Solver]:
    """The solvers that accept the problem and can take its size. Otherwise, the first refusal."""
    admitting = []
    refusals = []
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


def _check(problem: Problem, proof: Proof) -> None:
    """Put a proof to the checker, which allows a wide gap only if the problem asks for one."""
    max_gap = max(fraction(problem.gap or 0), proof_checker.MAX_GAP)
    proof_checker.check_proof(problem.market.trusted, proof, max_gap)


def _allowed_gap(problem: Problem) -> mpq:
    """The most that a bound may exceed a value, before the two are rounded."""
    return problem.gap * _CLAIM_ROOM if problem.gap else _NO_GAP


def _claims(problem: Problem, value: mpq, bound: mpq) -> tuple[Fraction, Fraction]:
    """The value and the bound as a proof states them."""
    low = fraction(value)
    high = fraction(bound)
    is_optimum = bound <= value * (1 + _NO_GAP)
    if not is_optimum and problem.gap and problem.gap >= _ROOMY_GAP:
        low = _shortened(low, -1)
        high = _shortened(high, +1)
    if problem.objective.competitive:
        high = min(high, Fraction(1))
    return low, high


def _shortened(proved: Fraction, direction: int) -> Fraction:
    """A short number that lies a little further in this direction; but 1 is left alone."""
    further = proved * (1 + Fraction(direction, 10 ** (_CLAIM_DIGITS - 1)))
    return proved if proved == 1 else exact(approximate(further, _CLAIM_DIGITS))
