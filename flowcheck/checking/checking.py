"""Check a rule, and verify a certificate.

`check` makes a `Question` of its arguments. `decide` picks the method, takes it to the gate and
gives the `Result`, to which `add_load` may add the load. `verify` goes straight to the gate.
"""

import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

from flowcheck.checking import methods
from flowcheck.checking.gate import examine, objection, prove
from flowcheck.checking.methods.base import Method, Proposal
from flowcheck.checking.result import InfeasibleError, Result, with_load
from flowcheck.files import certificates
from flowcheck.files.source import PathLike
from flowcheck.model import fields
from flowcheck.model.certificate import BAYESIAN, Certificate, Verdict, read_incentives
from flowcheck.model.errors import InputError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, describe
from flowcheck.model.question import Question
from flowcheck.proof_checker import MAX_GAP, Proof
from flowcheck.runtime.isolation import TimeLimitError, draft, limited


def check(
    instance: Instance,
    method: str = methods.AUTO,
    tolerance: Number = 0,
    *,
    load: bool = False,
    time_limit: float | None = None,
    incentives: str = BAYESIAN,
) -> Result:
    """Decide whether some auction delivers the rule and never takes a unit back (Theorem 3.1).

    Args:
        instance: the rule.
        method: "auto", "network", "maxflow", "lp", "oracle" or "succinct". An instance that is too
            large for an explicit method raises LimitError.
        tolerance: accept the rule if a feasible one differs from it by at most this in each entry.
        load: find the load too, and the chain that attains it.
        time_limit: seconds after which the verdict is undecided. If only the load is then
            missing, the result has the verdict and a `load_range`.
        incentives: with "dominant", only auctions count in which, in every profile, a higher value
            never gets fewer units.

    >>> check(Instance(bidders=2, weights=[1, 1], allocation=[[0, "4/5"]]), load=True).load
    Fraction(16, 15)
    """
    require_instance(instance)
    tolerance = fields.non_negative(tolerance, "tolerance")
    question = Question(instance, tolerance, read_incentives(incentives))
    seconds = seconds_of(time_limit)
    if seconds is None:
        return answer(question, method, load)
    try:
        job = partial(_answer_in_worker, question, method, load)
        return replace(limited(job, seconds), instance=instance)
    except TimeLimitError as error:
        return _undecided(question, methods.answering(method, question), seconds, error)


def answer(
    question: Question, method: str, load: bool, meanwhile: Callable[[Result], None] | None = None
) -> Result:
    """The result of `check`. While the load is sought, `meanwhile` gets results that will do."""
    result, _ = decide(question, method)
    return add_load(result, meanwhile) if load else result


def _answer_in_worker(question: Question, method: str, load: bool) -> Result:
    """The result without its rule: the parent has that, and to send it can outlast the check."""
    empty = Instance.of(question.instance.market.replace(groups=()), ())
    result = answer(question, method, load, lambda early: draft(replace(early, instance=empty)))
    return replace(result, instance=empty)


def decide(question: Question, method: str, table: bool = False) -> tuple[Result, Proposal]:
    """The result, and the proposal behind it. Under dominant strategies, that may be a `table`."""
    started = time.perf_counter()
    chosen = methods.answering(method, question, table)
    try:
        certificate, proposal = prove(question, chosen)
    except UndecidedError as error:
        return _undecided(question, chosen, time.perf_counter() - started, error), Proposal()
    result = Result(
        question.instance,
        certificate.verdict,
        chosen.name,
        question.tolerance,
        time.perf_counter() - started,
        certificate,
        size=proposal.size,
        incentives=question.incentives,
    )
    return result, proposal


def _undecided(question: Question, method: Method, seconds: float, error: Exception) -> Result:
    result = Result(question.instance, Verdict.UNDECIDED, method.name, question.tolerance, seconds)
    return replace(result, reason=str(error), incentives=question.incentives)


def add_load(result: Result, meanwhile: Callable[[Result], None] | None) -> Result:
    """The result with its load, if it has a verdict. Its seconds go on counting."""
    if result.certificate is None:
        return result
    started = time.perf_counter() - result.seconds

    def timed(result: Result) -> Result:
        return replace(result, seconds=time.perf_counter() - started)

    return timed(with_load(result, (lambda x: meanwhile(timed(x))) if meanwhile else None))


def verify(
    instance: Instance | Market,
    certificate: Certificate | Proof | Mapping[str, object] | PathLike | None,
    *,
    max_tolerance: Number | None = None,
    max_gap: Number | None = None,
) -> bool:
    """Whether the certificate proves its verdict on this instance. No solver takes part.

    The certificate may also be its JSON value or its file. A malformed one raises InputError.
    For a market, it is whether a design's proof proves both its value and its bound.

    Args:
        instance: the rule, or the market.
        certificate: the rule's certificate, or the design's proof.
        max_tolerance: accept a feasible certificate whose own tolerance is at most this, which is
            0 by default. An infeasible one holds at any tolerance, and a proof has none.
        max_gap: accept a proof whose bound is above its value by at most this part of the value,
            which is 1e-3 by default.

    >>> rule = Instance(bidders=2, weights=[1], allocation=[["0.501"]])
    >>> near = check(rule, tolerance="0.001").certificate
    >>> verify(rule, near), verify(rule, near, max_tolerance="0.001")
    (False, True)
    """
    most = tolerance_allowed(max_tolerance)
    if isinstance(instance, Market):
        gap = gap_allowed(max_gap)
        return certificate is not None and examine(instance, certificate, gap)[1] is None
    require_instance(instance)
    refuse_gap(max_gap)
    if certificate is None:
        return False
    if isinstance(certificate, str | os.PathLike):
        certificate = certificates.load_certificate(certificate)
    elif not isinstance(certificate, Certificate):
        certificate = certificates.from_json(certificate)
    try:
        return objection(instance, certificate, most) is None
    except InputError:  # it was made for an instance of another shape
        return False


# Checks of arguments.


def tolerance_allowed(max_tolerance: Number | None) -> Fraction:
    """A user's limit on the tolerance of a feasible certificate, checked."""
    return fields.non_negative(0 if max_tolerance is None else max_tolerance, "`max_tolerance`")


def gap_allowed(max_gap: Number | None) -> Fraction:
    """A user's limit on the gap of a proof, checked."""
    return fields.non_negative(MAX_GAP if max_gap is None else max_gap, "`max_gap`")


def refuse_gap(max_gap: Number | None) -> None:
    """Refuse a limit on the gap where a rule's certificate is verified."""
    if max_gap is not None:
        raise InputError(
            "`max_gap` is for the proof of a design; for a rule's certificate, give `max_tolerance`"
        )


def require_feasible(result: Result) -> None:
    """Raise the error that fits any other verdict."""
    if result.verdict == Verdict.INFEASIBLE:
        raise InfeasibleError(result)
    if result.verdict == Verdict.UNDECIDED:
        raise UndecidedError(result.reason)


def require_instance(value: object) -> None:
    """Refuse anything but an Instance, with the way to get one."""
    if not isinstance(value, Instance):
        has_one = isinstance(getattr(value, "instance", None), Instance)
        way = "its .instance is one" if has_one else "flowcheck.load makes one"
        raise InputError(f"expected an Instance, got {describe(value)}; {way}")


def seconds_of(time_limit: object) -> float | None:
    """A user's time limit, checked."""
    if time_limit is None or time_limit == math.inf:
        return None
    return float(min(fields.positive(time_limit, "time limit"), Fraction(10**9)))
