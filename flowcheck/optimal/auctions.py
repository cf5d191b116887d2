"""A proof's auction in the forms that the rest works with: a rule, a table or priority orders."""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul

from flowcheck import profile_checker, proof_checker
from flowcheck.checker import scaled
from flowcheck.files.instances import joint_json
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.tabular import TableMechanism
from flowcheck.model.certificate import Certificate, Order, Verdict
from flowcheck.model.instance import Instance
from flowcheck.model.ladders import myerson
from flowcheck.model.market import Market
from flowcheck.model.numbers import show
from flowcheck.model.ratios import Matrix
from flowcheck.model.table import Profile, Table, check_table_size, sorted_profiles
from flowcheck.profile_checker import Auction
from flowcheck.proof_checker import Proof
from flowcheck.selling.charges import CHARGES


def rule_of(market: Market, proof: Proof, is_the_papers: bool) -> Instance:
    """The auction as an instance that carries its payments.

    In the paper's setting Myerson's are left unstated, so that they follow any change to the rule.
    Under a joint prior only the table can state payments.
    """
    parts = zip(market.groups, *interim(market, proof.auction), strict=True)
    groups = [x.stated() | {"allocation": rule, "payments": paid} for x, rule, paid in parts]
    joint = None
    if market.joint is not None:
        joint = joint_json(market.joint, [group.labels for group in market.groups])
        groups = [group | {"weights": None, "payments": None} for group in groups]
    name = f"the best online auction for {proof.objective}"
    if is_the_papers:
        name = f"the best online auction for a budget of {show(market.groups[0].budget or 0)}"
    rule = Instance(
        name=name,
        groups=groups,
        supplies=market.supplies,
        perishable=market.perishable,
        slots=market.slots,
        joint=joint,
    )
    if is_the_papers and (group := rule.groups[0]).paid == myerson(group):
        return rule.with_payments([None])
    return rule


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
    types = [market.kinds.locate(kind)[1] for kind in range(len(market.kinds))]
    seats = {}
    for profile in profile_checker.seating(market.trusted).profiles:
        each = [(kind, rivals) for kind, rivals, copies in profile for _ in range(copies)]
        seats[tuple(types[kind] for kind, _ in each)] = each
    found: list[dict[Profile, Matrix]] = []
    for table in proof.auction:
        amounts = [[_fractions(*row) for row in rows] for rows in table]
        found.append(
            {
                profile: tuple(
                    tuple(rows[kind][rivals] for kind, rivals in each) for rows in amounts
                )
                for profile, each in seats.items()
            }
        )
    return with_designed_charge(
        TableMechanism(Table(instance, *found), Fraction(0)), proof.payments
    )


def with_designed_charge(auction: Mechanism, payments: str | None) -> Mechanism:
    """The auction, with the charge that a design's `payments` stand for as that of its sales.

    "any" stands for none. Nor does "per-unit" for correlated bidders without dominant strategies,
    unless their prices, which need fit only in expectation, happen to fit in each profile.
    """
    if payments in CHARGES and CHARGES[payments].objection(auction.terms) is None:
        auction.terms.designed_charge = payments
    return auction


def _fractions(tops: Sequence[int], bottoms: Sequence[int]) -> list[Fraction]:
    """Most entries repeat, and a Fraction is slow to make."""
    pairs = list(zip(tops, bottoms, strict=True))
    return list(map({pair: Fraction(*pair) for pair in set(pairs)}.__getitem__, pairs))


def all_pay_table(lottery: Mechanism, paid: proof_checker.Table) -> Mechanism:
    """The table of an interim design, in which a type pays the same in every profile."""
    check_table_size(lottery.instance)
    table = lottery.table()
    membership, rows, payments = table.instance.membership, {}, {}
    for profile in sorted_profiles(table.instance, likely=False):
        bids = list(zip(membership, profile, strict=True))
        rows[profile] = table.units(profile)
        payments[profile] = tuple(
            tuple(paid[g][k][t] for g, t in bids) for k in range(len(table.instance.supplies))
        )
    auction = TableMechanism(Table(table.instance, rows, payments), Fraction(0))
    return with_designed_charge(auction, lottery.terms.designed_charge)
