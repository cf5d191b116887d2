"""The outcomes of an auction that flowcheck has made: a mechanism, or its table."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import getitem, mul, sub
from typing import TypeAlias

import numpy as np

from flowcheck.auctions.base import Mechanism
from flowcheck.auctions.tabular import TableMechanism
from flowcheck.auctions.terms import Tariff
from flowcheck.auditing.outcomes import Codebook, Codes, Outcomes
from flowcheck.auditing.profiles import Numbering
from flowcheck.model.display import listing
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import counted, describe, show
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Row
from flowcheck.model.table import Table
from flowcheck.runtime.progress import track
from flowcheck.selling.charges import Expected, PerUnit

# `[supply][bidder]` for a profile, both in the auction's own numbering.
_Lookup: TypeAlias = Callable[[Profile], Sequence[Sequence[Fraction]] | None]

_NO_DEFAULT = "a sale of this mechanism must name its charge"
_ALL_PAY = (
    "the mechanism is judged as all-pay: each type pays her expected payment in every profile, as "
    'under `charge="expected"`'
)
_AS_TABLED = 'the mechanism is judged by the payments of its table, as under `charge="expected"`'


def outcomes_of(auction: Mechanism | Table, market: Market) -> Outcomes:
    """What the auction gives in each of the market's profiles. A mechanism bills as in a sale."""
    if isinstance(auction, Table):
        paid = None if auction.paid is None else auction.payments
        return _recorded(auction.instance, market, auction.units, paid)
    terms = auction.terms
    units = _units_of(auction)
    if terms.why_no_bills:
        return _recorded(auction.instance, market, units, None)
    charge = terms.default_charge or Expected.name
    notes: tuple[str, ...] = ()
    if not terms.default_charge:
        notes = (f"{_NO_DEFAULT}, so {_ALL_PAY if terms.is_interim else _AS_TABLED}",)
    elif charge == Expected.name and terms.is_interim:
        notes = (_ALL_PAY,)
    outcomes = _recorded(auction.instance, market, units, _mean_bills(auction, charge, units))
    return replace(outcomes, notes=notes, charge=charge)


def _units_of(auction: Mechanism) -> _Lookup:
    if isinstance(auction, TableMechanism):
        return auction.table().units
    labels = [auction.instance.groups[g].types for g in auction.instance.market.membership]

    @lru_cache(maxsize=1)  # the bills may need a profile's units again
    def units(profile: Profile) -> list[list[Fraction]]:
        return auction.expected(list(map(getitem, labels, profile)))

    return units


def _mean_bills(auction: Mechanism, charge: str, units: _Lookup) -> _Lookup:
    """What a sale bills in each profile, on average over its draws.

    Every charge has a tariff's payment as its mean, given the bids that the tariff depends on. So
    only prices per unit need work: where they are a type's own, or a tolerance has moved them.
    """
    terms = auction.terms
    is_per_unit = charge == PerUnit.name
    if not terms.is_interim and not (is_per_unit and auction.tolerance):
        return auction.table().payments

    def bills(profile: Profile) -> list[Row]:
        tariffs = [terms.tariff(profile, seat) for seat in range(len(profile))]
        if is_per_unit:
            held = zip(*units(profile) or (), strict=True)
            by_bidder = list(map(_at_list_prices, tariffs, held))
        else:
            by_bidder = [tariff.payments.row() for tariff in tariffs]
        return list(zip(*by_bidder, strict=True))

    return bills


def _at_list_prices(tariff: Tariff, units: Sequence[Fraction]) -> Row:
    """`[supply]`: the mean bill of one who expects these totals, and pays each batch's price."""
    gains = map(sub, units, (0, *units))
    return tuple(accumulate(map(mul, gains, tariff.prices)))


def _recorded(rule: Instance, market: Market, units: _Lookup, payments: _Lookup | None) -> Outcomes:
    if rule.bidders != market.bidders:
        raise InputError(
            f"the auction is for {counted(rule.bidders, 'bidder')}, and the market has "
            f"{show(market.bidders)}"
        )
    # These auctions are symmetric by construction, within their own groups.
    is_symmetric = _group_ends(rule) <= _group_ends(market)
    profiles, book = Numbering(market, is_symmetric), Codebook()
    types, levels = list(_own_types(rule, market)), _own_levels(rule, market)

    lookups = [units] if payments is None else [units, payments]
    codes = array("i")
    for profile in track(profiles, "running the auction", "profiles"):
        own = tuple(map(getitem, types, profile))
        for lookup in lookups:
            rows = lookup(own)
            assert rows is not None
            codes.extend(book.code(amount) for k in levels for amount in rows[k])
    shape = len(profiles), len(lookups), len(levels), market.bidders
    parts: Codes = np.frombuffer(codes, np.intc).reshape(shape).transpose(1, 2, 0, 3)
    return Outcomes(profiles, book, parts[0], None if payments is None else parts[1])


def _group_ends(setting: Instance | Market) -> set[int]:
    return set(np.cumsum([group.bidders for group in setting.groups]).tolist())


def _own_types(rule: Instance, market: Market) -> Iterator[list[int]]:
    """For each bidder, the auction's index of each of her types in the market."""
    indices = [{label: t for t, label in enumerate(group.types)} for group in rule.groups]
    for i, (g, h) in enumerate(zip(rule.market.membership, market.membership, strict=True)):
        labels = market.groups[h].types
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
