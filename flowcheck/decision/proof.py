"""The one road to a verdict: lower the rule, run a method, and put its evidence to the checker."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from fractions import Fraction

from flowcheck import checker
from flowcheck.methods.base import Finding, Method
from flowcheck.model.certificate import EVIDENCE, Certificate, Entry, Verdict
from flowcheck.model.errors import InputError, InternalError, UndecidedError
from flowcheck.model.instance import Instance


@dataclass(frozen=True)
class Proof:
    """A certificate that the checker has accepted, and the finding behind it."""

    certificate: Certificate
    finding: Finding


def objection(instance: Instance, certificate: Certificate) -> str | None:
    """Why the checker rejects the certificate, or None. One that does not fit is an InputError."""
    joint = instance.joint
    problem = checker.Problem(
        instance.supplies,
        [checker.Group(g.bidders, g.counts, g.allocation) for g in instance.groups],
        None if joint is None else list(zip(joint.profiles, joint.counts, strict=True)),
    )
    data = {kind: value for kind in EVIDENCE if (value := getattr(certificate, kind)) is not None}
    if certificate.entry is not None:
        data["entry"] = asdict(certificate.entry)
    try:
        checker.verify(
            problem, {"verdict": certificate.verdict, "tolerance": certificate.tolerance, **data}
        )
    except checker.RejectedError as error:
        return str(error)
    except checker.MalformedError as error:
        raise InputError(str(error)) from None
    return None


def lowered(instance: Instance, tolerance: Fraction) -> Instance:
    """The lowest rule that never falls and is nowhere more than the tolerance below this one."""
    rules = (checker.lowest(group.allocation, tolerance) for group in instance.groups)
    return instance.with_rules(tuple(map(tuple, rule)) for rule in rules)


def bad_entries(instance: Instance, low: Instance, tolerance: Fraction) -> Iterator[Entry]:
    """The entries that are negative, below an earlier one or above their supply."""
    for g, (group, floor) in enumerate(zip(instance.groups, low.groups, strict=True)):
        for k, supply in enumerate(instance.supplies):
            top, bottom = supply.as_integer_ratio()
            for t, (a, x) in enumerate(zip(group.allocation[k], floor.allocation[k], strict=True)):
                p, q = x.as_integer_ratio()
                if p * bottom > top * q or (x is not a and x > a + tolerance):
                    yield Entry(g, k + 1, t)


def falls(instance: Instance, low: Instance, tolerance: Fraction) -> bool:
    """Whether some entry is negative or below an earlier one, by more than the tolerance."""
    cells = ((x.group, x.level - 1, x.type) for x in bad_entries(instance, low, tolerance))
    return any(
        low.groups[g].allocation[k][t] > instance.groups[g].allocation[k][t] + tolerance
        for g, k, t in cells
    )


def prove(instance: Instance, low: Instance, tolerance: Fraction, method: Method) -> Proof:
    """The first of the method's findings about `low` that the checker accepts."""
    method.admit(low)
    if (entry := next(bad_entries(instance, low, tolerance), None)) is not None:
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
        return Certificate(Verdict.INFEASIBLE, tolerance, levels=finding.levels)
    feasible = Certificate(Verdict.FEASIBLE, tolerance, shares=finding.shares)
    if low.joint is None or finding.table is None:
        return feasible
    return replace(feasible, table=tuple(map(finding.table().units, low.joint.profiles)))
