"""Get a mechanism from a rule, or from a certificate that the checker accepts.

Shares or orders make a lottery (lotteries.py), and a table makes an auction of its own (tables.py).
For dominant strategies the table is given truthful payments here. `ExtractionReport` says what the
auction delivers of the rule that was asked for.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, pairwise
from typing import Protocol, runtime_checkable

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.lotteries import LotteryMechanism, PriorityMechanism
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auctions.payments import Budget, group_budgets, payments, why_no_payments
from flowcheck.auctions.tables import TableMechanism, TableTerms
from flowcheck.checker import rounded_up
from flowcheck.checking import methods
from flowcheck.checking.checking import decide, require_feasible, require_instance
from flowcheck.checking.gate import bad_entry, objection
from flowcheck.checking.methods.base import own_shares
from flowcheck.model import fields
from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.certificate import BAYESIAN, DOMINANT, Certificate, Verdict, read_incentives
from flowcheck.model.display import Block, Presentable, listing, shown
from flowcheck.model.errors import InputError
from flowcheck.model.incentives import paid_for_steps
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, fraction, show
from flowcheck.model.question import Question, lowered
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table

# Up to these sizes, looking at every profile takes under a second. A lottery is decomposed first.
_CHEAP_TABLE = 20_000  # seats times supplies
_CHEAP_LOTTERY = 2_000  # likewise
_CHEAP_BIDDERS = 50
_CHEAP_KINDS = 40
_CHEAP_BITS = 1_000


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


@runtime_checkable
class Designed(Protocol):
    """A design, which has its auction already."""

    def _auction(self, as_table: bool) -> Mechanism: ...


def _by_method(question: Question, method: str, table: bool) -> Mechanism:
    if table and method == methods.AUTO and not (question.is_dominant or question.needs_program):
        method = "maxflow"
    result, finding = decide(question, method, table=True)
    require_feasible(result)
    assert result.certificate is not None
    if question.is_dominant:
        assert result.certificate.table is not None
        return _monotone_auction(question, result.certificate.table)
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
    reason = objection(instance, certificate, tolerance)
    if reason:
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
        return _monotone_auction(question, units)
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
    mechanism = TableMechanism(table, tolerance)
    rule = table.instance
    if bad_entry(rule, lowered(rule, Fraction(0)), Fraction(0)):
        raise InputError("the rule falls, or passes its supply or cap")
    fault = mechanism.fault()
    if fault:
        raise InputError(fault)
    return mechanism


# Dominant strategies.


def _monotone_auction(question: Question, evidence: Sequence[Matrix]) -> TableMechanism:
    """The auction of a table that the checker has accepted, with truthful payments.

    In it a higher value never gets fewer units, whatever the others bid. So each step up in units
    can be sold at a price between the two values, and the truth is always best (Myerson's lemma).
    With private budgets it has no payments, since a monotone table allows lies about those.
    """
    seats = question.seats
    held = seats.from_evidence(evidence)
    rule = question.instance.with_rule(seats.means(held))
    if rule.market.has_private_budgets:
        return TableMechanism(Table.of_seats(rule, seats, held), question.tolerance)
    paid = np.empty_like(held)
    for g, ladder in enumerate(question.ladders):
        own = np.array(list(map(seats.of, ladder)))  # [rung][rivals]
        paid[:, own] = paid_for_steps(held[:, own], _step_prices(question, g, ladder)[:, :, None])
    table = Table.of_seats(_paying(rule, seats.means(paid)), seats, held, paid)
    return TableMechanism(table, question.tolerance)


def _step_prices(question: Question, g: int, ladder: list[int]) -> Rationals:
    """`[supply][rung]`: what each value pays for a unit more than the next lower value gets.

    Myerson's price is the value itself. Payments that the rule states keep their own prices, as far
    as those are truthful, so that the table averages to them.
    """
    rule = question.instance
    group = rule.groups[g]
    types = np.array(ladder) - rule.kinds.starts[g]
    values = rationals(group.values)[types]
    prices: Rationals = np.tile(values, (len(rule.supplies), 1))
    if group.paid is None:
        return prices
    more = increments(group.rule.rationals()[:, types], axis=1)
    dearer = increments(group.paid.rationals()[:, types], axis=1)
    np.divide(dearer, more, out=prices, where=more > 0)
    lowest = rationals([min(values[0], 0), *values[:-1]])
    return np.clip(prices, lowest, values, out=prices)


def _paying(rule: Instance, means: Ratios) -> Instance:
    """The rule with these payments in place of any that it states, and a note if they differ."""
    pairs = list(zip(rule.paid, rule.kinds.split(means), strict=True))
    stated = [(old, new) for old, new in pairs if old is not None]
    moved = max((max((new - old).max(), (old - new).max()) for old, new in stated), default=0)
    if not moved:
        return rule
    note = f"to be truthful in every profile, the stated payments moved by up to {show(moved)}"
    paying = rule.with_payments(None if old is None else new for old, new in pairs)
    return paying.with_notes(*rule.notes, note)


# The report.


class ExtractionReport(Presentable):
    """The auction beside its rule, with its payments judged against a budget.

    Attributes:
        notes: what extracting did to the rule, and why it has no payments if it has none.
    """

    def __init__(self, auction: Mechanism, rule: Instance, incentives: str, budget: Budget) -> None:
        self._auction = auction
        self._rule = rule
        self._is_dominant = incentives == DOMINANT
        self._is_dsic = self._is_dominant and auction.table().paid is not None
        self.notes = [note for note in auction.instance.notes if note not in rule.notes]
        self._overrun = None
        if isinstance(auction.terms, TableTerms) and auction.terms.why_no_bills is None:
            self._overrun = auction.terms.largest_overrun(group_budgets(rule, budget))
        self._paid = None
        reason = why_no_payments(rule)
        if reason is None:
            self._paid = payments(auction.instance, budget, tolerance=auction.tolerance)
        elif not self._is_dsic:
            self.notes.append(reason)

    def _blocks(self) -> Iterator[Block]:
        auction = self._auction
        rule = self._rule
        yield from auction._blocks()
        if auction.instance.rule != rule.rule:
            near = "a rule within" if self._is_dominant else "the rule lowered by"
            each = ", in each batch's gain" if rule.perishable and len(rule.supplies) > 1 else ""
            tolerance = show(auction.tolerance)
            yield f"In expectation it delivers {near} the tolerance of {tolerance}{each}."
        words = _monotonicity(auction)
        if words:
            yield words
        if self._is_dsic:
            yield (
                "With its table's payments, the truth is best in every profile (DSIC), "
                "on average over its own draws."
            )
        paid = self._paid
        if paid is not None:
            yield from paid.verdicts()
            yield f"Expected revenue at supply {show(rule.supplies[-1])}: {show(paid.revenue[-1])}."
        if self._overrun is not None:
            yield (
                f"Not within budget in every profile: {self._overrun}. "
                'A design with `incentives="dominant"` is.'
            )


def _monotonicity(mechanism: Mechanism) -> str | None:
    """Whether the auction is monotone, in words; None if that would take long to find out."""
    rule = mechanism.instance
    question = Question(rule, incentives=DOMINANT)
    if not _is_cheap(mechanism, question):
        return None
    if any(group.first_text is not None for group in rule.groups):
        return None  # text has no order

    seats = question.seats
    labels = [rule.groups[g].types for g in rule.market.membership]
    bids = [[own[t] for own, t in zip(labels, types, strict=True)] for types in seats.types]
    held = np.empty((len(rule.supplies), len(seats)), dtype=object)
    for profile, taken in zip(bids, seats.taken, strict=True):
        held[:, taken] = [list(map(mpq, row)) for row in mechanism.expected(profile)]
    for lower, higher in chain.from_iterable(map(pairwise, question.ladders)):
        below = held[:, seats.of(lower)]
        above = held[:, seats.of(higher)]
        for k, r in np.argwhere(below > above)[:1]:
            g, s = rule.kinds.locate(lower)
            _, t = rule.kinds.locate(higher)
            names = rule.groups[g].types
            profile = bids[seats.profile[seats.of(lower)[r]]]
            return (
                f"It is not monotone in every profile: with bids ({listing(profile)}) at supply "
                f"{show(rule.supplies[k])}, type {shown(names[s])} expects "
                f"{show(fraction(below[k, r]))}, and would expect {show(fraction(above[k, r]))} by "
                f'bidding {shown(names[t])}. `incentives="dominant"` looks for an auction that is.'
            )
    return "It is monotone: in every profile, a higher value never expects fewer units."


def _is_cheap(mechanism: Mechanism, question: Question) -> bool:
    rule = question.instance
    if rule.bidders > _CHEAP_BIDDERS:
        return False
    size = question.seat_count * len(rule.supplies)
    if isinstance(mechanism, TableMechanism):
        return size <= _CHEAP_TABLE
    kinds = rule.kinds
    return (
        size <= _CHEAP_LOTTERY and len(kinds) <= _CHEAP_KINDS and kinds.profile_bits <= _CHEAP_BITS
    )
