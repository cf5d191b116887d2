"""The one road to a verdict: lower the rule, run a method, and put its evidence to the checker."""

from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from flowcheck import checker
from flowcheck.checking.methods.base import Finding, Method
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.certificate import Certificate, Entry, Verdict
from flowcheck.model.errors import InputError, InternalError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.question import Question, checker_rows, problem_of
from flowcheck.runtime.progress import stage


@dataclass(frozen=True)
class Proof:
    """A certificate that the checker has accepted, and the finding behind it."""

    certificate: Certificate
    finding: Finding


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
def prove(question: Question, method: Method) -> Proof:
    """The first of the method's findings about the lowered rule that the checker accepts."""
    instance, low = question.instance, question.low
    method.admit(low)
    if (entry := bad_entry(instance, low, question.tolerance)) is not None:
        candidates = iter([(_answer(question, Verdict.INFEASIBLE, entry=entry), Finding())])
    else:
        candidates = ((certificate_of(question, x), x) for x in method.solve(low))
    for certificate, finding in candidates:
        if (reason := objection(instance, certificate, question.tolerance)) is None:
            return Proof(certificate, finding)
        if not finding.guess:
            raise InternalError(f"the checker rejected the certificate of {method.name}: {reason}")
    raise UndecidedError(f"the rule is closer to the boundary than {method.name} has digits for")


def certificate_of(question: Question, finding: Finding) -> Certificate:
    """What a finding claims. It has not been checked yet."""
    kinds = question.instance.kinds
    if finding.levels is not None:
        return _answer(question, Verdict.INFEASIBLE, levels=kinds.nested(finding.levels))
    if finding.multipliers is not None:
        return _answer(question, Verdict.INFEASIBLE, multipliers=finding.multipliers)
    if finding.shares is not None:
        return _answer(question, Verdict.FEASIBLE, held_shares=tuple(kinds.split(finding.shares)))
    if finding.orders is not None:
        return _answer(question, Verdict.FEASIBLE, orders=finding.orders)
    assert finding.table is not None
    table = finding.table().as_evidence(every_profile=question.is_dominant)
    return _answer(question, Verdict.FEASIBLE, table=table)


def _answer(question: Question, verdict: Verdict, **evidence: Any) -> Certificate:
    return Certificate(verdict, question.tolerance, incentives=question.incentives, **evidence)
