"""The outcomes of an auction that is stored, and so is read and not called.

`outcomes_of_rows` takes a user's ex-post table, whose rows may come in any order, repeat, or be
missing. `outcomes_of_ours` takes a Mechanism or a Table, and matches its types to the market's.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import getitem, mul, sub
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auctions.tables import TableMechanism
from flowcheck.auctions.terms import Tariff
from flowcheck.auditing.outcomes import (
    Codebook,
    Codes,
    Numbering,
    Outcomes,
    noise_of_text,
    noise_of_width,
)
from flowcheck.model.arrays import Indices, Mask, in_order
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

if TYPE_CHECKING:
    from flowcheck.files.ex_post import ExPostTable
    from flowcheck.files.tables.sheet import Cells

_NO_ROW = -1

# `[supply][bidder]` for a profile, both in the auction's own numbering.
_Lookup: TypeAlias = Callable[[Profile], Sequence[Sequence[Fraction]] | None]

_NO_DEFAULT = "a sale of this mechanism must name its charge"
_ALL_PAY = (
    "the mechanism is judged as all-pay: each type pays her expected payment in every profile, as "
    'under `charge="expected"`'
)
_AS_TABLED = 'the mechanism is judged by the payments of its table, as under `charge="expected"`'


# A user's table.


def outcomes_of_rows(
    table: ExPostTable, profiles: Numbering, tolerance: Fraction | None
) -> Outcomes:
    """The table's rows, put in order. Each profile that can occur needs one for each supply."""
    market = profiles.market
    bidders = table.units.codes.shape[1]
    if bidders != market.bidders:
        raise InputError(
            f"the table is for {counted(bidders, 'bidder')}, and the market has {market.bidders}"
        )
    types = _types(table, profiles)
    levels = _levels(table, market)
    numbers = np.empty(len(types), np.intp)
    orders = np.empty_like(types)
    for row, own in enumerate(track(types, "sorting the table", "rows")):
        numbers[row], orders[row] = profiles.number(own.tolist())
    # `[supply][profile]`: the first row that states it.
    stating = np.full((len(market.supplies), len(profiles)), _NO_ROW)
    used = np.flatnonzero(levels != _NO_ROW)
    cells, firsts = np.unique(levels[used] * len(profiles) + numbers[used], return_index=True)
    stating.flat[cells] = used[firsts]

    book = Codebook()
    stated = [table.units] if table.payments is None else [table.units, table.payments]
    parts = [in_order(_coded(amounts, book)[amounts.codes], orders) for amounts in stated]
    is_missing = stating == _NO_ROW
    nothing = np.intc(book.code(Fraction(0)))
    filled = [np.where(is_missing[..., None], nothing, part[stating]) for part in parts]
    payments = None if table.payments is None else filled[1]

    notes = [*table.notes, *_about_missing(is_missing, profiles)]
    unused = len(levels) - len(used)
    if unused:
        notes.append(f"left out {counted(unused, 'row')} whose supply is not one of the market's")
    outcomes = Outcomes(profiles, book, filled[0], payments, tuple(notes), tolerance)

    # A row that repeats a profile and supply must agree with the first.
    first = stating[levels[used], numbers[used]]
    for part, codes in enumerate(parts):
        for i in np.flatnonzero((codes[used] != codes[first]).any(axis=1)):
            gap = max(map(book.distance, codes[used[i]], codes[first[i]]))
            if gap > outcomes.tolerances[levels[used[i]]][part]:
                cause = "give one profile and supply different outcomes"
                cause += ", so the auction is not `symmetric`" if profiles.symmetric else ""
                raise InputError(f"rows {table.rows[first[i]]} and {table.rows[used[i]]} {cause}")
    return outcomes


def _coded(amounts: Cells[Fraction], book: Codebook) -> Codes:
    """The code of each distinct cell. The book learns which of them are floats."""
    codes = list(map(book.code, amounts.values))
    least_noise = max(map(noise_of_width, amounts.narrow_floats), default=0.0)
    for code, text in zip(codes, amounts.texts, strict=True):
        noise = max(noise_of_text(text), least_noise, book.noises.get(code, 0.0))
        if noise:
            book.noises[code] = noise
    return np.array(codes, np.intc)


def _types(table: ExPostTable, profiles: Numbering) -> Indices:
    """`[row][bidder]`: the index of her type."""
    labels = table.types.values
    columns = []
    for i, (group, codes) in enumerate(zip(profiles.groups, table.types.codes.T, strict=True)):
        indices = {label: t for t, label in enumerate(group.types)}
        columns.append(np.array([indices.get(label, -1) for label in labels])[codes])
        for row in np.flatnonzero(columns[-1] < 0)[:1]:
            raise InputError(
                f"row {table.rows[row]}: {describe(labels[codes[row]])} is no type of bidder "
                f"{i + 1}; the market gives her {listing(group.types)}"
            )
    return np.column_stack(columns)


def _levels(table: ExPostTable, market: Market) -> Indices:
    """`[row]`: the index of its supply among the market's."""
    if table.supplies is None:
        if len(market.supplies) > 1:
            raise InputError("the market has several supplies, so the table needs a column supply")
        return np.zeros(len(table.rows), np.intp)
    stated = table.supplies.values
    absent = sorted(set(market.supplies) - set(stated))
    if absent:
        raise InputError(
            f"the table does not state supply {show(absent[0])}; "
            f"its supplies are {listing(sorted(set(stated)))}"
        )
    indices = {supply: k for k, supply in enumerate(market.supplies)}
    levels: Indices = np.array([indices.get(supply, _NO_ROW) for supply in stated])
    return levels[table.supplies.codes[:, 0]]


def _about_missing(is_missing: Mask, profiles: Numbering) -> Iterator[str]:
    """Only a profile that a joint prior cannot give may be left out, and then at every supply."""
    may_be_missing = np.zeros(len(profiles), bool)
    joint = profiles.market.joint
    if joint is not None:
        may_be_missing[:] = is_missing.all(axis=0)
        listed = zip(joint.profiles, joint.counts, strict=True)
        may_be_missing[[profiles.number(types)[0] for types, count in listed if count]] = False
    for k, number in np.argwhere(is_missing & ~may_be_missing)[:1].tolist():
        place = profiles.place(profiles.types(number), profiles.market.supplies[k])
        has_peers = len(profiles.peers) > len(profiles.market.groups)
        advice = "; if it gives each profile in one order only, say `symmetric=True`"
        raise InputError(f"the table has no row for {place}{advice if has_peers else ''}")
    count = int(may_be_missing.sum())
    if count:
        yield f"in the {counted(count, 'profile')} without a row, nobody gets or pays anything"


# An auction that flowcheck has made.


def outcomes_of_ours(auction: Mechanism | Table, market: Market) -> Outcomes:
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
    is_symmetric = _group_ends(rule.market) <= _group_ends(market)
    profiles = Numbering(market, is_symmetric)
    types = list(_own_types(rule, market))
    levels = _places_of_supplies(market, rule.supplies)

    lookups = [units] if payments is None else [units, payments]
    book = Codebook()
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


def _group_ends(market: Market) -> set[int]:
    return set(accumulate(group.bidders for group in market.groups))


def _own_types(rule: Instance, market: Market) -> Iterator[list[int]]:
    """For each bidder, the auction's index of each of her types in the market."""
    indices = [{label: t for t, label in enumerate(group.types)} for group in rule.groups]
    for i, (g, h) in enumerate(zip(rule.market.membership, market.membership, strict=True)):
        labels = market.groups[h].types
        unknown = [label for label in labels if label not in indices[g]]
        if unknown:
            raise InputError(
                f"the auction has no type {describe(unknown[0])} for bidder {i + 1}; "
                f"its types are {listing(rule.groups[g].types)}"
            )
        yield [indices[g][label] for label in labels]


def _places_of_supplies(market: Market, stated: Row) -> list[int]:
    """The index of each of the market's supplies, among those that an auction states."""
    levels = {supply: k for k, supply in enumerate(stated)}
    unknown = [supply for supply in market.supplies if supply not in levels]
    if unknown:
        raise InputError(
            f"the auction does not state supply {show(unknown[0])}; "
            f"its supplies are {listing(stated)}"
        )
    return [levels[supply] for supply in market.supplies]
