"""A list of bids, from the command line or from a file."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress

from flowcheck.files import jsontext, money
from flowcheck.files.bid_tables import HEADINGS, PRICES, BidTable, passed_over, real_bid
from flowcheck.files.cells import Notation, unguarded
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.files.tables import (
    Header,
    NoHeaderError,
    Reading,
    Sheet,
    delimited,
    is_text,
    read_sheet,
)
from flowcheck.files.tables.records import is_json
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance

_AS_WRITTEN = Reading()
_GAP = re.compile(r"\S[ \t\r]*+\n[ \t\r]*+\n\s*+\S")  # an empty line between two that are not


def split_list(text: str) -> list[str]:
    """The items of a list with commas, semicolons or tabs, on one line or many. Quotes protect."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    blocks = delimited.blocks(io.StringIO(text, newline=""), delimiter, len(text))
    rows = [row for block in blocks for row in block.rows(slice(None)) if any(map(str.strip, row))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError("expected one line of items, one item a line, or a column headed 'bid'")
    return [unguarded(cell.strip()) for row in rows for cell in row]


def listed_bids(text: str, reading: Reading = _AS_WRITTEN, real: bool = False) -> list[object]:
    """The bids in a bare list. `real` ones may be missing, or be written as money."""
    if stated := delimited.STATED.match(text):
        text = text[stated.end() :]
    if reading.decimal == "," and "\t" not in text:  # its commas part no items
        text = text.replace("\n", ";").replace("\r", "").lstrip(";") + ";"
    items = split_list(text)
    while items and not items[-1]:
        items.pop()
    if not real:
        return list(items)
    notation = Notation(reading.decimal, ".")
    notation.evidence = items
    bids: list[object] = []
    for i, item in enumerate(items, 1):
        with naming(f"bid {i}"):
            bids.append(real_bid(notation, item))
    money.check_one_currency(notation.currencies)
    return bids


def load_bids(
    path: PathLike | Source,
    instance: Instance,
    notes: list[str],
    reading: Reading = _AS_WRITTEN,
    real: bool = False,
) -> Sequence[object]:
    """The bids in a bare list, a JSON list or records, or a table's column headed bid.

    Args:
        path, reading: the file.
        instance: the auction's rule. A column headed group seats the bids among its groups, and one
            headed budget is part of the bids where its budgets are private.
        notes: gains what was guessed or passed over.
        real: whether they are amounts, rather than types' labels.
    """
    source = Source.read(path)
    with naming(source.name):
        text = source.text(reading.encoding, notes) if is_text(source) else None
        if text is not None and text.lstrip().startswith("["):
            items: list[object] = jsontext.parse(text)
            if not any(isinstance(item, dict) for item in items):
                return items
        try:
            return BidTable(_sheet(source, reading, notes), instance, real, notes).bids()
        except NoHeaderError:
            if text is None or is_json(text):
                raise
        if real and _GAP.search(text):
            notes.append(passed_over("an empty line"))
        return listed_bids(text, reading, real)


def _sheet(source: Source, reading: Reading, notes: list[str]) -> Sheet:
    def headed(headings: Sequence[str]) -> Sheet:
        def columns(names: list[str]) -> list[int]:
            return [j for j, name in enumerate(names) if money.without_unit(name) in headings]

        return read_sheet(source, Header("a column 'bid'", columns), reading, notes, True)

    with suppress(NoHeaderError):
        return headed(HEADINGS)
    return headed(PRICES)
