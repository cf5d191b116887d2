"""The outcomes that a user's ex-post table states."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.auditing.floats import noise_of_text, noise_of_width
from flowcheck.auditing.outcomes import Codebook, Codes, Outcomes
from flowcheck.auditing.profiles import Numbering
from flowcheck.model.arrays import Indices, Mask, in_order
from flowcheck.model.display import listing
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import counted, describe, show
from flowcheck.runtime.progress import track

if TYPE_CHECKING:
    from flowcheck.files.ex_post import ExPostTable
    from flowcheck.files.tables.sheet import Cells

_NO_ROW = -1


def outcomes_of(table: ExPostTable, profiles: Numbering, tolerance: Fraction | None) -> Outcomes:
    """The table's rows, put in order. Each profile that can occur needs one for each supply."""
    market, book = profiles.market, Codebook()
    if (bidders := table.units.codes.shape[1]) != market.bidders:
        raise InputError(
            f"the table is for {counted(bidders, 'bidder')}, and the market has {market.bidders}"
        )
    types, levels = _types(table, profiles), _levels(table, market)
    numbers, orders = np.empty(len(types), np.intp), np.empty_like(types)
    for row, own in enumerate(track(types, "sorting the table", "rows")):
        numbers[row], orders[row] = profiles.number(own.tolist())
    # `[supply][profile]`: the first row that states it.
    stating = np.full((len(market.supplies), len(profiles)), _NO_ROW)
    used = np.flatnonzero(levels != _NO_ROW)
    cells, firsts = np.unique(levels[used] * len(profiles) + numbers[used], return_index=True)
    stating.flat[cells] = used[firsts]

    def by_row(amounts: Cells[Fraction]) -> Codes:
        return in_order(_coded(amounts, book)[amounts.codes], orders)

    parts = [by_row(table.units)]
    if table.payments is not None:
        parts.append(by_row(table.payments))
    is_missing = stating == _NO_ROW
    nothing = np.intc(book.code(Fraction(0)))
    units, *payments = (np.where(is_missing[..., None], nothing, part[stating]) for part in parts)

    notes = [*table.notes, *_about_missing(is_missing, profiles)]
    if unused := len(levels) - len(used):
        notes.append(f"left out {counted(unused, 'row')} whose supply is not one of the market's")
    outcomes = Outcomes(
        profiles, book, units, payments[0] if payments else None, tuple(notes), tolerance
    )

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
    labels, columns = table.types.values, []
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
    if absent := sorted(set(market.supplies) - set(stated)):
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
    if (joint := profiles.market.joint) is not None:
        may_be_missing[:] = is_missing.all(axis=0)
        listed = zip(joint.profiles, joint.counts, strict=True)
        may_be_missing[[profiles.number(types)[0] for types, count in listed if count]] = False
    for k, number in np.argwhere(is_missing & ~may_be_missing)[:1].tolist():
        place = profiles.place(profiles.types(number), profiles.market.supplies[k])
        has_peers = len(profiles.peers) > len(profiles.market.groups)
        advice = "; if it gives each profile in one order only, say `symmetric=True`"
        raise InputError(f"the table has no row for {place}{advice if has_peers else ''}")
    if count := int(may_be_missing.sum()):
        yield f"in the {counted(count, 'profile')} without a row, nobody gets or pays anything"
