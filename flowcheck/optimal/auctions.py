"""A proof's auction in the forms that the rest works with: a rule, a table or priority orders."""

from dataclasses import replace
from fractions import Fraction
from itertools import chain
from operator import mul

import numpy as np
from gmpy2 import mpq

from flowcheck import profile_checker, proof_checker
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auctions.tables import TableMechanism
from flowcheck.checker import scaled
from flowcheck.model.certificate import Certificate, Order, Verdict
from flowcheck.model.incentives import myerson
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import show
from flowcheck.model.profiles import Seats, sorted_profiles
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import Table, check_table_size
from flowcheck.profile_checker import Auction
from flowcheck.proof_checker import Proof
from flowcheck.selling.charges import CHARGES


def rule_of(market: Market, proof: Proof, is_the_papers: bool) -> Instance:
    """The auction as an instance that carries its payments.

    In the paper's setting Myerson's are left unstated, so that they follow any change to the rule.
    Under a joint prior only the table can state payments.
    """
    name = f"the best online auction for {proof.objective}"
    if is_the_papers:
        name = f"the best online auction for a budget of {show(market.groups[0].budget or 0)}"
    units, paid = interim(market, proof.auction)
    rule = Instance.of(market.for_a_rule(name), map(Ratios.of_rows, units))
    if market.joint is not None:
        return rule
    payments = list(map(Ratios.of_rows, paid))
    if is_the_papers and payments == [myerson(rule.groups[0])]:
        return rule
    return rule.with_payments(payments)


def interim(market: Market, auction: proof_checker.Primal) -> list[proof_checker.Table]:
    """`[group][supply][type]`: the expected units given her type, and the expected payments."""
    if isinstance(auction, proof_checker.Auction):
        return [auction.allocation, auction.payments]
    assert isinstance(auction, Auction)
    odds, found = profile_checker.seating(market.trusted).odds, []
    for table in auction:
        means = []
        for rows in table:
            tops, one = scaled(rows)
            pairs = zip(odds, tops, strict=True)
            means.append([Fraction(sum(map(mul, w, x)), one * sum(w)) for w, x in pairs])
        found.append([[row[span] for row in means] for span in market.kinds.spans])
    return found  # type: ignore[return-value]


def orders_of(proof: Proof) -> Certificate | None:
    """The proof's priority orders, if it has them. They spare `extract` a search."""
    if not isinstance(auction := proof.auction, proof_checker.Auction) or not auction.orders:
        return None
    orders = tuple(
        tuple(Order(weight, tuple(map(tuple, tiers))) for weight, tiers in lottery)
        for lottery in auction.orders
    )
    return Certificate(Verdict.FEASIBLE, Fraction(0), orders=orders)


def is_by_profile(proof: Proof) -> bool:
    """Whether it states every profile. Its rule alone would then lose the promises made in each."""
    return isinstance(proof.auction, Auction)


def table_mechanism(market: Market, proof: Proof, instance: Instance) -> Mechanism:
    """The auction of such a proof, on every sorted profile and with its payments."""
    assert isinstance(proof.auction, Auction)
    seats = Seats(market, profile_checker.seating(market.trusted))
    held, paid = (
        np.array([list(chain.from_iterable(map(mpq, *row) for row in rows)) for rows in amounts])
        for amounts in proof.auction
    )
    table = Table.of_seats(instance, seats, held, paid)
    return with_designed_charge(TableMechanism(table, Fraction(0)), proof.payments)


def with_designed_charge(auction: Mechanism, payments: str | None) -> Mechanism:
    """The auction, with the charge that a design's `payments` stand for as that of its sales.

    "any" stands for none. Nor does "per-unit" for correlated bidders without dominant strategies,
    unless their prices, which need fit only in expectation, happen to fit in each profile.
    """
    if payments in CHARGES and CHARGES[payments].objection(auction.terms) is None:
        auction.terms.designed_charge = payments
    return auction


def all_pay_table(lottery: Mechanism, paid: proof_checker.Table) -> Mechanism:
    """The table of an interim design, in which a type pays the same in every profile."""
    check_table_size(lottery.instance)
    likely = lottery.table()
    profiles = map(tuple, sorted_profiles(likely.instance.market, likely=False).tolist())
    table = Table.of(likely.instance, {profile: likely.units(profile) for profile in profiles})
    payments = np.hstack([np.array(own, dtype=object) for own in paid])
    auction = TableMechanism(replace(table, paid=table.for_each(payments)), Fraction(0))
    return with_designed_charge(auction, lottery.terms.designed_charge)
