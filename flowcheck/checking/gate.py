"""The gate: all evidence passes a checker here, before it becomes a verdict.

`prove` runs a method on the lowered rule, makes a certificate of each proposal, and gives the first
to which the checker has no `objection`. `examine` puts a design's proof to the proof checker.
"""

import os
from collections.abc import Iterator
from dataclasses import asdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from flowcheck import checker, profile_checker, proof_checker
from flowcheck.checking.methods.base import Method, Proposal
from flowcheck.files import jsontext
from flowcheck.files.source import Source, naming
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.certificate import Certificate, Entry, Verdict
from flowcheck.model.errors import InputError, InternalError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.question import Question, checker_rows, problem_of
from flowcheck.proof_checker import Proof
from flowcheck.runtime.progress import stage


class Accepted(NamedTuple):
    """A certificate that the checker has accepted, and the proposal behind it."""

    certificate: Certificate
    proposal: Proposal


@with_default_float_errors
def prove(question: Question, method: Method) -> Accepted:
    """The first of the method's proposals about the lowered rule that the checker accepts."""
    method.admit(question.low)
    for certificate, proposal in _candidates(question, method):
        reason = objection(question.instance, certificate, question.tolerance)
        if reason is None:
            return Accepted(certificate, proposal)
        if not proposal.guess:
            raise InternalError(f"the checker rejected the certificate of {method.name}: {reason}")
    raise UndecidedError(f"the rule is closer to the boundary than {method.name} has digits for")


def _candidates(question: Question, method: Method) -> Iterator[tuple[Certificate, Proposal]]:
    """The certificates to try. A bad entry refutes the rule, so no method ever meets one."""
    entry = bad_entry(question.instance, question.low, question.tolerance)
    if entry is not None:
        yield _answer(question, Verdict.INFEASIBLE, entry=entry), Proposal()
        return
    for proposal in method.solve(question.low):
        yield certificate_of(question, proposal), proposal


def bad_entry(instance: Instance, low: Instance, tolerance: Fraction) -> Entry | None:
    """The first entry that is negative, below an earlier one or above its supply or cap."""
    bad = low.rule > instance.market.ceilings
    if low.perishable:
        bad |= low.judged > instance.judged_ceilings
    if low is not instance:
        bad |= low.judged > instance.judged + tolerance
    if not bad.any():
        return None
    g = int(instance.kinds.group[bad.any(axis=0).argmax()])
    k, t = np.argwhere(bad[:, instance.kinds.spans[g]])[0].tolist()
    return Entry(g, k + 1, t)


def falls(instance: Instance, low: Instance, tolerance: Fraction) -> bool:
    """Whether some entry is negative or below an earlier one, by more than the tolerance allows."""
    return low is not instance and bool((low.judged > instance.judged + tolerance).any())


def certificate_of(question: Question, proposal: Proposal) -> Certificate:
    """The certificate that a proposal amounts to. It has not been checked yet."""
    kinds = question.instance.kinds
    if proposal.levels is not None:
        return _answer(question, Verdict.INFEASIBLE, levels=kinds.nested(proposal.levels))
    if proposal.multipliers is not None:
        return _answer(question, Verdict.INFEASIBLE, multipliers=proposal.multipliers)
    if proposal.shares is not None:
        return _answer(question, Verdict.FEASIBLE, held_shares=tuple(kinds.split(proposal.shares)))
    if proposal.orders is not None:
        return _answer(question, Verdict.FEASIBLE, orders=proposal.orders)
    assert proposal.table is not None
    table = proposal.table().as_evidence(every_profile=question.is_dominant)
    return _answer(question, Verdict.FEASIBLE, table=table)


def _answer(question: Question, verdict: Verdict, **evidence: Any) -> Certificate:
    return Certificate(verdict, question.tolerance, incentives=question.incentives, **evidence)


def objection(
    instance: Instance, certificate: Certificate, max_tolerance: Fraction = Fraction(0)
) -> str | None:
    """Why the checker rejects the certificate, or None. One that does not fit is an InputError."""
    entries = instance.market.entries
    with stage(f"verifying {entries:,} entries", entries):
        try:
            checker.verify(problem_of(instance), _claim(certificate), max_tolerance)
        except checker.RejectedError as error:
            return str(error)
        except checker.MalformedError as error:
            raise InputError(str(error)) from None
    return None


def _claim(certificate: Certificate) -> dict[str, object]:
    """The certificate as the checker reads it."""
    shares = certificate.held_shares
    claim = {
        "verdict": certificate.verdict,
        "tolerance": certificate.tolerance,
        "shares": None if shares is None else list(map(checker_rows, shares)),
        "orders": certificate.orders and [list(map(vars, x)) for x in certificate.orders],
        "incentives": certificate.incentives,
        "multipliers": certificate.multipliers and certificate.multipliers.stated(),
        "table": certificate.table,
        "levels": certificate.levels,
        "entry": certificate.entry and asdict(certificate.entry),
    }
    return {key: value for key, value in claim.items() if value is not None}


# Designs.


def is_proof(source: Source) -> bool:
    """Whether a file is a design's proof. A certificate has no such word, and no free text."""
    with naming(source.name):
        text = source.text(None, [])
    return '"auction"' in text or "flowcheck-proof" in text


def examine(market: Market, stated: object, max_gap: Fraction) -> tuple[Proof | None, str | None]:
    """A proof, its JSON or its file as read; and the checker's objection, if there is one."""
    if isinstance(stated, str | os.PathLike | Source):
        source = Source.read(stated)
        with naming(source.name):
            return _examine(market, jsontext.read(source), max_gap)
    if isinstance(getattr(stated, "proof", None), Proof):
        raise InputError("expected a proof, got a design; give its `.proof`")
    if not isinstance(stated, Proof):
        return _examine(market, stated, max_gap)
    try:  # one that is in another market's shape is wrong, but is no bad input
        return _examine(market, stated, max_gap)
    except InputError as error:
        return None, str(error)


def _examine(market: Market, stated: object, max_gap: Fraction) -> tuple[Proof | None, str | None]:
    proof = None
    try:
        if isinstance(stated, Proof):
            proof = stated
        else:
            proof = profile_checker.read_proof(market.trusted, stated)
        proof_checker.check_proof(market.trusted, proof, max_gap)
    except checker.MalformedError as error:
        raise InputError(str(error)) from None
    except checker.RejectedError as error:
        return proof, str(error)
    return proof, None
