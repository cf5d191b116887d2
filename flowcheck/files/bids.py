"""A sale's bids as users write them: a list on the command line, JSON, or a table.

`load_bids` finds which of these a file holds. `BidTable` seats a table's rows among an auction's
bidders, and `listed_bids` reads a bare list. Bills follow from the bids, so a doubt is an error.
"""

from __future__ import annotations

import csv
import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import filterfalse
from typing import TYPE_CHECKING, NamedTuple
from unicodedata import normalize

from flowcheck.files import jsontext, money, summaries
from flowcheck.files.cells import (
    STATED_DELIMITER,
    Notation,
    is_missing,
    is_number,
    key_of,
    listed,
    name_of,
    unguarded,
)
from flowcheck.files.source import PathLike, Reading, Source, naming
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.group import Group, group_labels
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe
from flowcheck.runtime.memory import check_room_for_arrow

if TYPE_CHECKING:
    import pandas as pd
if TYPE_CHECKING:
    from flowcheck.files.tables.sheet import Sheet

_AMOUNTS = ("bid", "bids")
_TYPES = ("type", "value")
_PRICES = ("price",)  # the last resort
_HEADINGS = (*_AMOUNTS, *_TYPES, *_PRICES)
_NAMES = ("bidder", "bidder name")
_PAIR = re.compile(r"\['?([^']+)'?, '?([^']+)'?\]")  # a value and a budget, as a list in JSON
_UNIT = re.compile(r"[(\[].+[)\]]|units?", re.IGNORECASE)
_BUDGETS = ("budget", "budgets")


class Listed(NamedTuple):
    """Bids as they were read.

    Attributes:
        names: each one's bidder, or None for an empty seat; None if they have no names.
        is_seated: whether a column of groups has put each in her own seat.
        budgets: each one's, or None, where a table states budgets that are no part of the bids.
    """

    bids: Sequence[object]
    names: tuple[str | None, ...] | None = None
    is_seated: bool = False
    budgets: tuple[Fraction | None, ...] = ()


class BidTable:
    """A table with a row for each bidder who bids. Bills follow from it, so a doubt is an error."""

    def __init__(self, sheet: Sheet, instance: Instance, real: bool) -> None:
        self._sheet = sheet
        self._instance = instance
        self._real = real
        self._rows = list(map(sheet.row, range(len(sheet))))
        self._bid = self._bid_column()
        self._group = self._group_column()
        self._budget = self._budget_column()
        sheet.expect_numbers([self._bid, self._budget])

    def bids(self) -> Listed:
        """Seat by seat, up to the last that is taken."""
        if self._real:
            self._check_gaps()
            self._check_units()
            self._check_totals()
        groups = self._instance.groups
        seated = range(len(self._rows)) if self._group is None else self._by_group(self._group)
        seats = (group for group in groups for _ in range(group.bidders))
        read = [self._read(row, next(seats, groups[-1])) for row in seated]
        bids, budgets = zip(*read, strict=True)
        self._check_currencies()
        names = self._names()
        named = None if names is None else tuple(map(names.get, seated))
        return Listed(list(bids), named, self._group is not None, budgets)

    def _read(self, row: int | None, group: Group) -> tuple[Label | None, Fraction | None]:
        """A bid; and the budget beside it, if the auction does not make that a part of it."""
        if row is None:
            return None, None
        sheet = self._sheet
        cell = self._rows[row][self._bid]
        pair = _PAIR.fullmatch(cell)
        cell = ":".join(pair.groups()) if pair else cell
        with naming(sheet.place(row, self._bid)):
            has_labels = group.first_text is not None
            notation = sheet.notation
            bid = real_bid(notation, cell, has_labels) if self._real else notation.label(cell)
        if self._budget is None:
            return bid, None
        cell = self._rows[row][self._budget]
        with naming(sheet.place(row, self._budget)):
            if group.budgets is None:
                return bid, None if is_missing(cell) else sheet.amount(cell)
            if bid is None or not cell:
                return bid, None
            return f"{spell_label(bid)}:{spell_label(sheet.amount(cell))}", None

    def _names(self) -> dict[int | None, str] | None:
        """By row, those in the column 'bidder'. A row with no name and no bid is an empty seat."""
        sheet = self._sheet
        column = sheet.find(*_NAMES)
        if column is None or not any(sheet.column(column)):
            return None
        names: dict[int | None, str] = {}
        rows: dict[str, int] = {}  # by name, as it would be typed
        for row, name in enumerate(sheet.column(column)):
            if is_missing(name) and is_missing(self._rows[row][self._bid]):
                continue
            place = sheet.place(row, column)
            if not name:
                raise InputError(f"{place}: this bid has no bidder; name her, or remove the row")
            first = rows.setdefault(as_typed(name), row)
            if first != row:
                raise InputError(
                    f"{place}: {describe(name)} bids in row {sheet.numbers[first]} too; "
                    "keep one row for each"
                )
            names[row] = str(name)
        return names

    def _by_group(self, column: int) -> list[int | None]:
        """`[seat]`: its row, if it has one."""
        groups = self._instance.groups
        members: list[list[int]] = [[] for _ in groups]
        for row, g in enumerate(self._sheet.each(column, partial(group_named, self._instance))):
            if len(members[g]) == groups[g].bidders:
                size = counted(groups[g].bidders, "bidder")
                raise InputError(
                    f"{self._sheet.place(row, column)}: this group has only {size}; "
                    "design an auction with more `bidders` in it"
                )
            members[g].append(row)
        seated: list[int | None] = []
        first_seat = 0
        for group, rows in zip(groups, members, strict=True):
            if rows:
                seated += [*[None] * (first_seat - len(seated)), *rows]
            first_seat += group.bidders
        return seated

    def _column(self, *names: str) -> int | None:
        """The column with one of these headings, or else with one of them and a unit."""
        found = self._sheet.find(*names)
        if found is not None:
            return found
        return self._sheet.find(*(x for x in self._sheet.names if money.without_unit(x) in names))

    def _bid_column(self) -> int:
        sheet = self._sheet
        if not self._real and sheet.find(*_AMOUNTS) is None and {*_TYPES} & {*sheet.names}:
            return sheet.find(*_TYPES) or 0
        found = (self._column(*names) for names in (_AMOUNTS, _TYPES, _PRICES))
        return next(column for column in found if column is not None)

    def _budget_column(self) -> int | None:
        """Failing a column 'budget', one such as 'daily budget' also limits what may be billed."""
        column = self._column(*_BUDGETS)
        if column is not None or self._instance.market.has_private_budgets:
            return column
        headings = map(money.without_unit, self._sheet.names)
        return self._column(*(x for x in headings if x.endswith(_BUDGETS)))

    def _group_column(self) -> int | None:
        """Where bids must be types, a column that names no group may be about something else."""
        column = self._column("group", "groups") if len(self._instance.groups) > 1 else None
        if column is None or self._real:
            return column
        for cell in self._sheet.column(column):
            with suppress(InputError):
                group_named(self._instance, cell)
                return column
        self._sheet.table.note("the column 'group' names no group of the auction, and was ignored")
        return None

    def _check_gaps(self) -> None:
        """An empty row may be an absent bidder, and then those below it would have other seats."""
        sheet = self._sheet
        if sheet.numbers[-1] - sheet.numbers[0] >= len(sheet) and self._group is None:
            goes_by_place = sheet.find(*_NAMES) is None
            sheet.table.note(passed_over("an empty row", self._instance, goes_by_place))

    def _check_units(self) -> None:
        """A row of units under the header has no bid, and would pass for an absent bidder."""
        first, *below = self._rows
        if not is_missing(first[self._bid]):
            return
        for j, cell in enumerate(first):
            others = [cells[j] for cells in below if not is_missing(cells[j])]
            is_word = not is_missing(cell) and not is_number(cell)
            heads_numbers = is_word and others and all(map(is_number, others))
            if heads_numbers or _UNIT.fullmatch(cell) or money.currency_in(cell) == cell:
                raise InputError(
                    f"row {self._sheet.numbers[0]} would take a seat but has no bid, and "
                    f"{describe(cell)} may be a unit; remove the row, or for an absent bidder "
                    "empty that cell"
                )

    def _check_totals(self) -> None:
        """A row of totals would be a bidder, and outbid all the others."""
        rows = self._rows
        totals = [row for row, cells in enumerate(rows) if summaries.is_total(*cells)]
        totals += range(len(rows) - summaries.closing_statistics(rows), len(rows))
        others = [j for j in range(len(rows[0])) if j not in (self._bid, self._budget)]
        first, last = ([rows[row][j] for j in others] for row in (0, -1))
        is_bare = all(map(is_missing, last)) and not all(map(is_missing, first))
        if len(rows) > 2 and (is_bare or summaries.may_be_summary(last)) and self._ends_in_a_sum():
            totals.append(-1)
        if totals:
            number = self._sheet.numbers[totals[0]]
            raise InputError(f"row {number}: remove this row of totals, or rename its bidder")

    def _ends_in_a_sum(self) -> bool:
        cells = self._sheet.column(self._bid)
        with suppress(InputError):  # a mistyped bid is reported in its turn
            *above, last = (0 if is_missing(x) else self._sheet.number(x) for x in cells)
            return bool(last) and last == sum(above)
        return False

    def _check_currencies(self) -> None:
        sheet = self._sheet
        amounts = [j for j in (self._bid, self._budget) if j is not None and self._real]
        stated = [money.currency_in(sheet.table.headings[j]) for j in amounts]
        money.check_one_currency([*stated, *sheet.notation.currencies])
        for j, name in enumerate(sheet.names if self._real and not any(stated) else ()):
            if j != self._bid and money.holds_currencies(name, sheet.names[self._bid]):
                money.check_one_currency(sorted(set(filterfalse(is_missing, sheet.column(j)))))


def real_bid(notation: Notation, cell: str, has_labels: bool = True) -> Label | None:
    """An amount, a pair "value:budget", a label that is no number, or None for no bid."""
    if cell.strip().casefold() == "nan":  # a sum gone wrong, more likely than a bidder away
        raise InputError("NaN is no bid; for an absent bidder, leave it empty or write -")
    if is_missing(cell):
        return None
    value, colon, budget = cell.partition(":")
    try:
        if colon:
            return f"{notation.numeral(value.strip())}:{notation.numeral(budget.strip())}"
        return notation.number(cell)
    except InputError:
        if not has_labels:
            raise
        return notation.label(cell)  # which raises again if the cell looks like a number


def group_named(instance: Instance, label: str) -> int:
    """The group that a cell names. One that has no name goes by its number from 1."""
    names = group_labels(instance.groups)
    found = [g for g, name in enumerate(names) if name == label] or [
        g for g, name in enumerate(names) if name_of(key_of(name)) == name_of(key_of(label))
    ]
    if not found:
        raise InputError(f"{describe(label)} is no group; the groups are {listed(names)}")
    return found[0]


def as_typed(name: str) -> str:
    """A name without what nobody would see or type, such as a no-break space."""
    return normalize("NFKC", name).strip()


def passed_over(gap: str, instance: Instance, goes_by_place: bool) -> str:
    """A note on a gap among the bids. It is an error if their places say which group each is in."""
    if goes_by_place and len(instance.groups) > 1:
        raise InputError(
            f"{gap} among the bids leaves the groups of those below it in doubt; "
            "remove it, or for an absent bidder write -"
        )
    return f"{gap} among the bids was passed over; for an absent bidder, write -"


_AS_WRITTEN = Reading()
_GAP = re.compile(r"\S[ \t\r]*+\n[ \t\r]*+\n\s*+\S")  # an empty line between two that are not


def split_list(text: str) -> list[str]:
    """The items of a list with commas, semicolons or tabs, on one line or many. Quotes protect."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    lines = io.StringIO(re.sub(f'" +(?=[{delimiter}\r\n]|$)', '"', text), newline="")
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"a quote is not closed where an item ends: {error}") from None
    rows = [row for row in rows if any(map(str.strip, row))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError("expected one line of items, one item a line, or a column headed 'bid'")
    return [unguarded(cell.strip()) for row in rows for cell in row]


def listed_bids(
    text: str, instance: Instance, reading: Reading = _AS_WRITTEN, real: bool = False
) -> Listed:
    """The bids in a bare list, such as "12,9.5" or "acme=12,birch=9.5".

    `real` ones may be missing, or be written as money.
    """
    stated = STATED_DELIMITER.match(text)
    if stated:
        text = text[stated.end() :]
    if reading.decimal == "," and "\t" not in text:  # its commas part no items
        text = text.replace("\n", ";").replace("\r", "").lstrip(";") + ";"
    items = split_list(text)
    while items and not items[-1]:
        items.pop()
    items, names = _without_names(items, instance)
    if not real:
        return Listed(items, names)
    notation = Notation(reading.decimal, ".")
    notation.evidence = items
    bids: list[object] = []
    for i, item in enumerate(items):
        with naming(bid_place(names, i)):
            bids.append(real_bid(notation, item))
    money.check_one_currency(notation.currencies)
    return Listed(bids, names)


def bid_place(names: Sequence[str | None] | None, i: int) -> str:
    """What a message calls the bid with this index."""
    return f"the bid of {describe(names[i])}" if names and names[i] else f"bid {i + 1}"


def checked_names(keys: Iterable[object]) -> tuple[str, ...]:
    """Bidders' names as text. None may be empty or repeated."""
    names = tuple("" if key is None else str(key) for key in keys)
    if not all(map(str.strip, names)):
        raise InputError("bids: a bidder's name must not be empty")
    for name, times in Counter(map(as_typed, names)).most_common(1):
        if times > 1:
            raise InputError(f"bids: the name {describe(name)} is repeated")
    return names


def _without_names(
    items: list[str], instance: Instance
) -> tuple[list[str], tuple[str, ...] | None]:
    """The bids and the names of items such as "acme=12". A type's own label may have that form."""
    types = {label for group in instance.groups for label in group.types}
    if not any("=" in item and item not in types for item in items):
        return items, None
    bare = [item for item in items if "=" not in item]
    if bare:
        raise InputError(
            f"bids: {describe(bare[0])} has no name; write each as NAME=BID, with a comma only "
            "between them"
        )
    names, _, bids = zip(*(item.rpartition("=") for item in items), strict=True)
    return list(map(str.strip, bids)), checked_names(map(str.strip, names))


def load_bids(
    given: PathLike | Source | pd.DataFrame,
    instance: Instance,
    notes: list[str],
    reading: Reading = _AS_WRITTEN,
    real: bool = False,
) -> Listed:
    """The bids in a bare list, a JSON list or records, or a table's column headed bid.

    Args:
        given, reading: the file, or a DataFrame.
        instance: the auction's rule. A column headed group seats the bids among its groups, and one
            headed budget is part of the bids where its budgets are private. One headed bidder
            names them.
        notes: gains what was guessed or passed over.
        real: whether they are amounts, rather than types' labels.
    """
    if not isinstance(given, str | os.PathLike | Source):
        with naming("bids"):
            return _from_table(given, instance, notes, reading, real)
    source = Source.read(given)
    with naming(source.name):
        text = source.text(reading.encoding, notes) if source.is_text else None
        if text is not None and text.lstrip().startswith("["):
            items: list[object] = jsontext.parse(text)
            if not any(isinstance(item, dict) for item in items):
                return Listed(items)
        check_room_for_arrow()
        from flowcheck.files.tables.headers import NoHeaderError  # only a table needs Arrow
        from flowcheck.files.tables.records import is_json

        try:
            return _from_table(source, instance, notes, reading, real)
        except NoHeaderError:
            named = None if text is None else _by_name(text)
            if named is not None:
                return named
            if text is None or is_json(text):
                raise
        listed = listed_bids(text, instance, reading, real)
        if real and _GAP.search(text):
            notes.append(passed_over("an empty line", instance, listed.names is None))
        return listed


def _by_name(text: str) -> Listed | None:
    """The bids of a JSON object such as {"acme": 12.8}. These keys keep their case."""
    try:
        pairs = json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=tuple)
    except (ValueError, RecursionError):
        return None
    if not isinstance(pairs, tuple) or not all(isinstance(x, str | None) for _, x in pairs):
        return None
    return Listed([bid for _, bid in pairs], checked_names(name for name, _ in pairs))


def _from_table(
    source: object, instance: Instance, notes: list[str], reading: Reading, real: bool
) -> Listed:
    check_room_for_arrow()
    from flowcheck.files.tables import open_table
    from flowcheck.files.tables.headers import Header
    from flowcheck.files.tables.sheet import Sheet

    def columns(names: list[str]) -> list[int]:
        return [j for j, name in enumerate(names) if money.without_unit(name) in _HEADINGS]

    with open_table(source, Header("a column 'bid'", columns), reading) as table:
        if table.has_row_names and not table.page.has_quoted_names:  # bills follow from this table
            raise InputError("the first cells may be row names; give every column a heading")
        sheet = Sheet(table, reading.decimal, keep_empty=table.first == 1)
    listed = BidTable(sheet, instance, real).bids()
    notes += [note for note in (*table.notes, *sheet.notation.guesses) if note not in notes]
    return listed
