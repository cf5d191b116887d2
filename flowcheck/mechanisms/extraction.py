"""Get a mechanism from a rule or from a file. Neither is trusted without a check."""

from fractions import Fraction

from flowcheck import methods
from flowcheck.decision.checking import decide, require_feasible, require_instance
from flowcheck.decision.proof import bad_entry, lowered, objection
from flowcheck.files import jsontext, mechanisms
from flowcheck.files.atomic import write_text
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.lottery import LotteryMechanism
from flowcheck.mechanisms.tabular import TableMechanism, cut_down
from flowcheck.model import fields
from flowcheck.model.certificate import Certificate, Verdict
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.model.table import Table


def extract(
    instance: Instance,
    method: str = methods.AUTO,
    tolerance: Number | None = None,
    *,
    certificate: Certificate | None = None,
    table: bool = False,
) -> Mechanism:
    """An auction that delivers the rule: a LotteryMechanism, or under `joint` a TableMechanism.

    Args:
        instance, method, tolerance: as for `check`; the tolerance is 0 by default.
        certificate: use this one and skip the search. The auction has the certificate's own
            tolerance, which must not be larger than a `tolerance` that is given.
        table: read the ex-post table off an explicit method's flow; "auto" then means "maxflow".

    Raises:
        InfeasibleError: if there is no such auction. It holds the explanation.
        UndecidedError: if the method cannot settle the case.

    >>> rule = Instance(bidders=2, weights=[1, 1], allocation=[[0.25, 0.75], [0.5, 1.5]])
    >>> list(extract(rule).run([2, 1], seed=0))
    [(1, 0), (2, 0)]
    """
    require_instance(instance)
    stated = None if tolerance is None else fields.non_negative(tolerance, "tolerance")
    if certificate is not None:
        mechanism = _from_certificate(instance, certificate, stated)
    else:
        tolerance = stated or Fraction(0)
        method = "maxflow" if table and method == methods.AUTO else method
        result, low, finding = decide(instance, method, tolerance)
        require_feasible(result)
        if finding.table is not None and (table or finding.shares is None):
            return TableMechanism(finding.table(), tolerance)
        assert finding.shares is not None
        mechanism = LotteryMechanism(low, tolerance, tuple(low.kinds.split(finding.shares)))
    return TableMechanism(mechanism.table(), mechanism.tolerance) if table else mechanism


def _from_certificate(
    instance: Instance, certificate: Certificate, most: Fraction | None
) -> Mechanism:
    if not isinstance(certificate, Certificate) or certificate.verdict != Verdict.FEASIBLE:
        raise InputError("certificate: expected a Certificate whose verdict is feasible")
    if reason := objection(instance, certificate):
        raise InputError(f"certificate: {reason}")
    tolerance = fields.non_negative(certificate.tolerance, "certificate: tolerance")
    if most is not None and tolerance > most:
        raise InputError(
            f"certificate: its tolerance of {show(tolerance)} is larger than the {show(most)} "
            "that was given"
        )
    if tolerance:
        note = f"lowered by the certificate's tolerance of {show(tolerance)}"
        instance = instance.replace(notes=(*instance.notes, note))
    low = lowered(instance, tolerance)
    if certificate.held_shares is not None:
        return LotteryMechanism(low, tolerance, certificate.held_shares)
    assert low.joint is not None
    assert certificate.table is not None
    units = (fields.matrix(rows, "certificate: table") for rows in certificate.table)
    return _checked(
        cut_down(Table(low, dict(zip(low.joint.profiles, units, strict=True)))), tolerance
    )


def _checked(table: Table, tolerance: Fraction) -> TableMechanism:
    mechanism, rule = TableMechanism(table, tolerance), table.instance
    if bad_entry(rule, lowered(rule, Fraction(0)), Fraction(0)):
        raise InputError("the rule falls, or passes its supply")
    if fault := mechanism.fault():
        raise InputError(fault)
    return mechanism


def load_mechanism(path: PathLike | Source) -> Mechanism:
    """The mechanism in a file, after checking that it delivers the rule that the file states."""
    source = Source.read(path)
    with naming(source.name):
        stored = mechanisms.from_json(jsontext.read(source))
        if isinstance(stored.content, Table):
            return _checked(stored.content, stored.tolerance)
        if reason := objection(
            stored.instance, Certificate(Verdict.FEASIBLE, shares=stored.content)
        ):
            raise InputError(f"the shares do not deliver the rule: {reason}")
        return LotteryMechanism(stored.instance, stored.tolerance, stored.content)


def save_mechanism(mechanism: Mechanism, path: PathLike) -> None:
    """Write the mechanism as JSON."""
    content = (
        mechanism.held_shares if isinstance(mechanism, LotteryMechanism) else mechanism.table()
    )
    stored = mechanisms.Stored(mechanism.instance, mechanism.tolerance, content)
    write_text(path, jsontext.dumps(mechanisms.to_json(stored)))
