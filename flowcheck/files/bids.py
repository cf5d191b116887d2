"""A list of bids, from the command line or from a file."""

import csv
import io
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from flowcheck.files import jsontext, money
from flowcheck.files.bid_tables import (
    HEADINGS,
    PRICES,
    BidTable,
    Listed,
    as_typed,
    passed_over,
    real_bid,
)
from flowcheck.files.cells import STATED_DELIMITER, Notation, unguarded
from flowcheck.files.source import PathLike, Reading, Source, naming
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe
from flowcheck.runtime.memory import check_room_for_arrow

if TYPE_CHECKING:
    import pandas as pd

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
    given: "PathLike | Source | pd.DataFrame",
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
    check_room_for_arrow()
    from flowcheck.files.tables.headers import NoHeaderError  # only a file needs Arrow
    from flowcheck.files.tables.records import is_json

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
    from flowcheck.files.tables import open_table
    from flowcheck.files.tables.headers import Header
    from flowcheck.files.tables.sheet import Sheet

    def columns(names: list[str]) -> list[int]:
        return [j for j, name in enumerate(names) if money.without_unit(name) in HEADINGS + PRICES]

    with open_table(source, Header("a column 'bid'", columns), reading) as table:
        if table.has_row_names and not table.page.has_quoted_names:  # bills follow from this table
            raise InputError("the first cells may be row names; give every column a heading")
        sheet = Sheet(table, reading.decimal, keep_empty=table.first == 1)
    listed = BidTable(sheet, instance, real).bids()
    notes += [note for note in (*table.notes, *sheet.notation.guesses) if note not in notes]
    return listed
