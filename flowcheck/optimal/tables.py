"""A proof's auction over profiles, as the interim rule and the table that the rest works with."""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul

from flowcheck import profile_checker, proof_checker
from flowcheck.checker import scaled
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.ratios import Matrix
from flowcheck.model.table import Profile, Table, sorted_profiles
from flowcheck.profile_checker import Auction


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


def table_of(market: Market, auction: Auction, instance: Instance) -> Table:
    """The auction on every sorted profile, with its payments."""
    types = [market.kinds.locate(kind)[1] for kind in range(len(market.kinds))]
    seats = {}
    for profile in profile_checker.seating(market.trusted).profiles:
        each = [(kind, rivals) for kind, rivals, copies in profile for _ in range(copies)]
        seats[tuple(types[kind] for kind, _ in each)] = each
    found: list[dict[Profile, Matrix]] = []
    for table in auction:
        amounts = [[_fractions(*row) for row in rows] for rows in table]
        found.append(
            {
                profile: tuple(
                    tuple(rows[kind][rivals] for kind, rivals in each) for rows in amounts
                )
                for profile, each in seats.items()
            }
        )
    return Table(instance, *found)


def _fractions(tops: Sequence[int], bottoms: Sequence[int]) -> list[Fraction]:
    """Most entries repeat, and a Fraction is slow to make."""
    pairs = list(zip(tops, bottoms, strict=True))
    return list(map({pair: Fraction(*pair) for pair in set(pairs)}.__getitem__, pairs))


def with_expected_payments(table: Table, paid: proof_checker.Table) -> Table:
    """The table of an interim design, in which a type pays the same in every profile (all-pay)."""
    membership, rows, payments = table.instance.membership, {}, {}
    for profile in sorted_profiles(table.instance, likely=False):
        bids = list(zip(membership, profile, strict=True))
        rows[profile] = table.units(profile)
        payments[profile] = tuple(
            tuple(paid[g][k][t] for g, t in bids) for k in range(len(table.instance.supplies))
        )
    return Table(table.instance, rows, payments)
