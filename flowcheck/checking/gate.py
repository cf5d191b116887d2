"""The one road to a verdict: lower the rule, run a method, and put its evidence to the checker."""

import os
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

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


@dataclass(frozen=True)
class Accepted:
    """A certificate that the checker has accepted, and the proposal behind it."""

    certificate: Certificate
    proposal: Proposal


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
    shares, entry, orders = certificate.held_shares, certificate.entry, certificate.orders
    claim = {
        "verdict": certificate.verdict,
        "tolerance": certificate.tolerance,
        "shares": None if shares is None else list(map(checker_rows, shares)),
        "orders": orders and [list(map(vars, lottery)) for lottery in orders],
        "incentives": certificate.incentives,
        "multipliers": certificate.multipliers and certificate.multipliers.stated(),
        "table": certificate.table,
        "levels": certificate.levels,
        "entry": None if entry is None else asdict(entry),
    }
    return {key: value for key, value in claim.items() if value is not None}


def falls(instance: Instance, low: Instance, tolerance: Fraction) -> bool:
    """Whether some entry is negative or below an earlier one, by more than the tolerance allows."""
    return low is not instance and bool((low.judged > instance.judged + tolerance).any())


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


@with_default_float_errors
def prove(question: Question, method: Method) -> Accepted:
    """The first of the method's proposals about the lowered rule that the checker accepts."""
    instance, low = question.instance, question.low
    method.admit(low)
    if (entry := bad_entry(instance, low, question.tolerance)) is not None:
        candidates = iter([(_answer(question, Verdict.INFEASIBLE, entry=entry), Proposal())])
    else:
        candidates = ((certificate_of(question, x), x) for x in method.solve(low))
    for certificate, proposal in candidates:
        if (reason := objection(instance, certificate, question.tolerance)) is None:
            return Accepted(certificate, proposal)
        if not proposal.guess:
            raise InternalError(f"the checker rejected the certificate of {method.name}: {reason}")
    raise UndecidedError(f"the rule is closer to the boundary than {method.name} has digits for")


def certificate_of(question: Question, proposal: Proposal) -> Certificate:
    """What a proposal claims. It has not been checked yet."""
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
        proof = (
            stated
            if isinstance(stated, Proof)
            else profile_checker.read_proof(market.trusted, stated)
        )
        proof_checker.check_proof(market.trusted, proof, max_gap)
    except checker.MalformedError as error:
        raise InputError(str(error)) from None
    except checker.RejectedError as error:
        return proof, str(error)
    return proof, None
