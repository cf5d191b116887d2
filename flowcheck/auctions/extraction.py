"""Get a mechanism from a rule, or from a certificate that the checker accepts."""

from fractions import Fraction
from typing import Protocol, runtime_checkable

from flowcheck.auctions.base import Mechanism
from flowcheck.auctions.lottery import LotteryMechanism
from flowcheck.auctions.monotone import monotone_table
from flowcheck.auctions.priority import PriorityMechanism
from flowcheck.auctions.tabular import TableMechanism
from flowcheck.checker import rounded_up
from flowcheck.checking import methods
from flowcheck.checking.checking import decide, require_feasible, require_instance
from flowcheck.checking.gate import bad_entry, objection
from flowcheck.checking.methods.base import own_shares
from flowcheck.model import fields
from flowcheck.model.certificate import BAYESIAN, DOMINANT, Certificate, Verdict, read_incentives
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.model.question import Question, lowered
from flowcheck.model.table import Table


@runtime_checkable
class Designed(Protocol):
    """A design, which has its auction already."""

    def _auction(self, as_table: bool) -> Mechanism: ...


def extract(
    instance: Instance | Designed,
    method: str = methods.AUTO,
    tolerance: Number | None = None,
    *,
    certificate: Certificate | None = None,
    table: bool = False,
    incentives: str = BAYESIAN,
) -> Mechanism:
    """An auction that delivers the rule: a LotteryMechanism, or under `joint` a TableMechanism.

    With caps or slots it is a lottery over priority orders, or a table where the method gives one.
    Given a Design, it is the auction that was designed, with the promises of its proof.

    Args:
        instance, method, tolerance: as for `check`; the tolerance is 0 by default.
        certificate: use this one and skip the search. The auction has the certificate's own
            tolerance, which must not be larger than `tolerance`.
        table: read the ex-post table off an explicit method's flow; "auto" then means "maxflow".
        incentives: with "dominant", give a table in which a higher value never gets fewer units,
            with payments that make the truth best in every profile. So does a certificate that
            answers that question.

    Raises:
        InfeasibleError: if there is no such auction. It holds the explanation.
        UndecidedError: if the method cannot settle the case.

    >>> rule = Instance(bidders=2, weights=[1, 1], allocation=[[0.25, 0.75], [0.5, 1.5]])
    >>> list(extract(rule).run([2, 1], seed=0))
    [(1, 0), (2, 0)]
    """
    if isinstance(instance, Designed):
        if (method, tolerance, certificate, incentives) != (methods.AUTO, None, None, BAYESIAN):
            raise InputError("a design has its auction already, so it takes only `table`")
        return instance._auction(table)
    require_instance(instance)
    stated = fields.non_negative(0 if tolerance is None else tolerance, "tolerance")
    question = Question(instance, stated, read_incentives(incentives))
    if certificate is None:
        mechanism = _by_method(question, method, table)
    else:
        mechanism = _from_certificate(instance, certificate, stated, question.is_dominant)
    return TableMechanism(mechanism.table(), mechanism.tolerance) if table else mechanism


def _by_method(question: Question, method: str, table: bool) -> Mechanism:
    if table and method == methods.AUTO and not (question.is_dominant or question.needs_program):
        method = "maxflow"
    result, finding = decide(question, method, table=True)
    require_feasible(result)
    assert result.certificate is not None
    if question.is_dominant:
        assert result.certificate.table is not None
        return TableMechanism(
            monotone_table(question, result.certificate.table), question.tolerance
        )
    if finding.table is not None and (table or finding.shares is None):
        return TableMechanism(finding.table(), question.tolerance)
    return lottery_of(question.low, question.tolerance, result.certificate)


def _from_certificate(
    instance: Instance, certificate: Certificate, most: Fraction, must_be_dominant: bool
) -> Mechanism:
    if not isinstance(certificate, Certificate) or certificate.verdict != Verdict.FEASIBLE:
        raise InputError("certificate: expected a Certificate whose verdict is feasible")
    if must_be_dominant and certificate.incentives != DOMINANT:
        raise InputError('certificate: it was not made with `incentives="dominant"`')
    tolerance = fields.non_negative(certificate.tolerance, "certificate: tolerance")
    if reason := objection(instance, certificate, tolerance):
        raise InputError(f"certificate: {reason}")
    if tolerance > most:
        raise InputError(
            f"certificate: its tolerance of {show(tolerance)} is larger than the {show(most)} "
            "that is allowed, so its auction may not deliver this rule; to accept that, give "
            f"`tolerance={rounded_up(tolerance)}`"
        )
    if tolerance:
        change = "moved" if certificate.incentives == DOMINANT else "lowered"
        note = f"{change} by the certificate's tolerance of {show(tolerance)}"
        instance = instance.with_notes(*instance.notes, note)
    question = Question(instance, tolerance, certificate.incentives)
    if certificate.table is None and question.is_dominant:  # a table exists, but it says not which
        return _by_method(question, methods.AUTO, table=True)
    if certificate.table is None:
        return lottery_of(question.low, tolerance, certificate)
    units = [fields.matrix(rows, "certificate: table") for rows in certificate.table]
    if question.is_dominant:
        return TableMechanism(monotone_table(question, units), tolerance)
    return checked(Table.of_evidence(question.low, units).cut_down(), tolerance)


def lottery_of(rule: Instance, tolerance: Fraction, accepted: Certificate) -> Mechanism:
    """The auction of shares or orders that the checker has accepted for this rule."""
    if rule.market.has_several_winners:
        return PriorityMechanism(rule, tolerance, accepted.orders)
    if accepted.held_shares is None or rule.perishable:  # then each batch covers its own gains
        return LotteryMechanism(rule, tolerance, tuple(rule.kinds.split(own_shares(rule))))
    return LotteryMechanism(rule, tolerance, accepted.held_shares)


def checked(table: Table, tolerance: Fraction) -> TableMechanism:
    """The auction of a table that is not trusted."""
    mechanism, rule = TableMechanism(table, tolerance), table.instance
    if bad_entry(rule, lowered(rule, Fraction(0)), Fraction(0)):
        raise InputError("the rule falls, or passes its supply or cap")
    if fault := mechanism.fault():
        raise InputError(fault)
    return mechanism
