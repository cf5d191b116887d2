"""The one road to a verdict: lower the rule, run a method, and put its evidence to the checker."""

from dataclasses import asdict, dataclass
from fractions import Fraction

import numpy as np

from flowcheck import checker
from flowcheck.methods.base import Finding, Method
from flowcheck.model.certificate import Certificate, Entry, Verdict
from flowcheck.model.errors import InputError, InternalError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import as_evidence
from flowcheck.runtime.progress import stage


@dataclass(frozen=True)
class Proof:
    """A certificate that the checker has accepted, and the finding behind it."""

    certificate: Certificate
    finding: Finding


def objection(
    instance: Instance, certificate: Certificate, max_tolerance: Fraction | None = None
) -> str | None:
    """Why the checker rejects the certificate, or None. One that does not fit is an InputError."""
    with stage(f"verifying {instance.entries:,} entries", instance.entries):
        try:
            checker.verify(_problem(instance), _claim(certificate), max_tolerance)
        except checker.RejectedError as error:
            return str(error)
        except checker.MalformedError as error:
            raise InputError(str(error)) from None
    return None


def _problem(instance: Instance) -> checker.Problem:
    joint = instance.joint
    return checker.Problem(
        instance.supplies,
        [checker.Group(g.bidders, g.counts, _rows(g.rule), g.cap) for g in instance.groups],
        None if joint is None else list(zip(joint.profiles, joint.counts, strict=True)),
        instance.perishable,
        instance.slots,
    )


def _claim(certificate: Certificate) -> dict[str, object]:
    shares, entry, orders = certificate.held_shares, certificate.entry, certificate.orders
    claim = {
        "verdict": certificate.verdict,
        "tolerance": certificate.tolerance,
        "shares": None if shares is None else list(map(_as_checked, shares)),
        "orders": orders and [list(map(vars, lottery)) for lottery in orders],
        "table": certificate.table,
        "levels": certificate.levels,
        "entry": None if entry is None else asdict(entry),
    }
    return {key: value for key, value in claim.items() if value is not None}


def _as_checked(shares: Matrix | Ratios) -> Matrix | list[checker.Row]:
    return _rows(shares) if isinstance(shares, Ratios) else shares


def _rows(matrix: Ratios) -> list[checker.Row]:
    return [checker.Row(*row.pairs()) for row in matrix]


def lowered(instance: Instance, tolerance: Fraction) -> Instance:
    """The lowest rule that never falls and is nowhere more than the tolerance below this one.

    With perishable units the tolerance applies to each gain.
    """
    rule = instance.rule
    if not tolerance and not (rule[0] < 0).any() and not (rule[:-1] > rule[1:]).any():
        return instance
    if instance.perishable:
        gains = (group.rule.increments() - tolerance for group in instance.groups)
        return instance.with_rules(gain.where(gain > 0, 0).running_sum() for gain in gains)
    floors = (group.rule - tolerance for group in instance.groups)
    return instance.with_rules(floor.where(floor > 0, 0).running_max() for floor in floors)


def falls(instance: Instance, low: Instance, tolerance: Fraction) -> bool:
    """Whether some entry is negative or below an earlier one, by more than the tolerance allows."""
    return low is not instance and bool((low.judged > instance.judged + tolerance).any())


def bad_entry(instance: Instance, low: Instance, tolerance: Fraction) -> Entry | None:
    """The first entry that is negative, below an earlier one or above its supply or cap."""
    bad = low.rule > instance.ceilings
    if low.perishable:
        bad |= low.judged > instance.judged_ceilings
    if low is not instance:
        bad |= low.judged > instance.judged + tolerance
    if not bad.any():
        return None
    g = int(instance.kinds.group[bad.any(axis=0).argmax()])
    k, t = np.argwhere(bad[:, instance.kinds.spans[g]])[0].tolist()
    return Entry(g, k + 1, t)


def prove(instance: Instance, low: Instance, tolerance: Fraction, method: Method) -> Proof:
    """The first of the method's findings about `low` that the checker accepts."""
    method.admit(low)
    if (entry := bad_entry(instance, low, tolerance)) is not None:
        candidates = iter([(Certificate(Verdict.INFEASIBLE, tolerance, entry=entry), Finding())])
    else:
        candidates = ((_certificate(low, tolerance, x), x) for x in method.solve(low))
    for certificate, finding in candidates:
        if (reason := objection(instance, certificate)) is None:
            return Proof(certificate, finding)
        if not finding.guess:
            raise InternalError(f"the checker rejected the certificate of {method.name}: {reason}")
    raise UndecidedError(f"the rule is closer to the boundary than {method.name} has digits for")


def _certificate(low: Instance, tolerance: Fraction, finding: Finding) -> Certificate:
    if finding.levels is not None:
        return Certificate(Verdict.INFEASIBLE, tolerance, levels=low.kinds.nested(finding.levels))
    if finding.shares is not None:
        return Certificate(Verdict.FEASIBLE, tolerance, tuple(low.kinds.split(finding.shares)))
    if finding.orders is not None:
        return Certificate(Verdict.FEASIBLE, tolerance, orders=finding.orders)
    assert finding.table is not None
    return Certificate(Verdict.FEASIBLE, tolerance, table=as_evidence(finding.table()))
