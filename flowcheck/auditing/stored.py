"""The outcomes of an auction that flowcheck has made: a mechanism, or its table."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from operator import getitem
from typing import TypeAlias

import numpy as np

from flowcheck.auditing.outcomes import Codebook, Codes, Outcomes
from flowcheck.auditing.profiles import Profiles
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.tabular import TableMechanism
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import counted, describe, show
from flowcheck.model.table import Profile, Table
from flowcheck.report.layout import listing
from flowcheck.runtime.progress import track

# `[supply][bidder]` for a profile, both in the auction's own numbering.
_Lookup: TypeAlias = Callable[[Profile], Sequence[Sequence[Fraction]] | None]

_ALL_PAY = (
    "this mechanism states payments only in expectation, so each type is taken to pay hers in "
    'every profile, as under `charge="expected"`'
)


def outcomes_of(auction: Mechanism | Table, market: Market) -> Outcomes:
    """What the auction gives in each of the market's profiles."""
    if isinstance(auction, Table):
        paid = None if auction.sorted_payments is None else auction.payments
        return _recorded(auction.instance, market, auction.units, paid)
    if isinstance(auction, TableMechanism) and auction.table().sorted_payments is not None:
        return outcomes_of(auction.table(), market)
    rule, membership = auction.instance, auction.instance.membership
    labels = [rule.groups[g].types for g in membership]

    def units(profile: Profile) -> list[list[Fraction]]:
        return auction.expected(list(map(getitem, labels, profile)))

    if auction.terms.payments is None:
        return _recorded(rule, market, units, None)
    by_group = [part.matrix() for part in auction.terms.payments]

    def payments(profile: Profile) -> list[list[Fraction]]:
        bids = list(zip(membership, profile, strict=True))
        return [[by_group[g][k][t] for g, t in bids] for k in range(len(rule.supplies))]

    return _recorded(rule, market, units, payments, _ALL_PAY)


def _recorded(
    rule: Instance, market: Market, units: _Lookup, payments: _Lookup | None, *notes: str
) -> Outcomes:
    if rule.bidders != market.bidders:
        raise InputError(
            f"the auction is for {counted(rule.bidders, 'bidder')}, and the market has "
            f"{show(market.bidders)}"
        )
    # These auctions are symmetric by construction, within their own groups.
    is_symmetric = _group_ends(rule) <= _group_ends(market)
    profiles, book = Profiles(market, is_symmetric), Codebook()
    types, levels = list(_own_types(rule, market)), _own_levels(rule, market)

    def coded(lookup: _Lookup, stage: str) -> Codes:
        codes = array("i")
        for profile in track(profiles, stage, "profiles"):
            rows = lookup(tuple(map(getitem, types, profile)))
            assert rows is not None
            codes.extend(book.code(amount) for k in levels for amount in rows[k])
        return np.frombuffer(codes, np.intc).reshape(len(profiles), len(levels), -1).swapaxes(0, 1)

    won = coded(units, "running the auction")
    return Outcomes(
        profiles, book, won, None if payments is None else coded(payments, "billing"), notes
    )


def _group_ends(setting: Instance | Market) -> set[int]:
    return set(np.cumsum([group.bidders for group in setting.groups]).tolist())


def _own_types(rule: Instance, market: Market) -> Iterator[list[int]]:
    """For each bidder, the auction's index of each of her types in the market."""
    indices = [{label: t for t, label in enumerate(group.types)} for group in rule.groups]
    for i, (g, h) in enumerate(zip(rule.membership, market.membership, strict=True)):
        labels = market.groups[h].labels
        if unknown := [label for label in labels if label not in indices[g]]:
            raise InputError(
                f"the auction has no type {describe(unknown[0])} for bidder {i + 1}; "
                f"its types are {listing(rule.groups[g].types)}"
            )
        yield [indices[g][label] for label in labels]


def _own_levels(rule: Instance, market: Market) -> list[int]:
    """The auction's index of each of the market's supplies."""
    levels = {supply: k for k, supply in enumerate(rule.supplies)}
    if unknown := [supply for supply in market.supplies if supply not in levels]:
        raise InputError(
            f"the auction does not state supply {show(unknown[0])}; "
            f"its supplies are {listing(rule.supplies)}"
        )
    return [levels[supply] for supply in market.supplies]
