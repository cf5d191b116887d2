"""A list of bids, from the command line or from a file."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from flowcheck.files import delimited, jsontext, money, sheets, spreadsheets
from flowcheck.files.bid_tables import HEADINGS, PRICES, BidTable, passed_over, real_bid
from flowcheck.files.cells import Notation, Numeral, unguarded
from flowcheck.files.logs.records import is_json
from flowcheck.files.sheets import Line, Sheet
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.files.spreadsheets import Reading
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe, is_numeral

_AS_WRITTEN = Reading()
_GAP = re.compile(r"\S[ \t\r]*+\n[ \t\r]*+\n\s*+\S")  # an empty line between two that are not


def split_list(text: str) -> list[str]:
    """The items of a list with commas, semicolons or tabs, on one line or many. Quotes protect."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    rows = [row for _, row in delimited.numbered_rows(text, delimiter) if any(map(str.strip, row))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError("expected one line of items, one item a line, or a column headed 'bid'")
    return [unguarded(cell.strip()) for row in rows for cell in row]


def listed_bids(text: str, reading: Reading = _AS_WRITTEN, real: bool = False) -> list[object]:
    """The bids in a bare list. `real` ones may be missing, or be written as money."""
    _, start = delimited.delimiters_of(text)
    text = text[start:]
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
        if spreadsheets.is_workbook(source):
            table = _find_table(partial(spreadsheets.from_workbook, source, reading=reading))
        elif is_json(text := source.text(reading.encoding, notes)) or text.lstrip()[0] == "[":
            items = _json_items(text)
            if not any(isinstance(item, dict) for item in items):
                return items
            table = Sheet(_lines(items), reading.decimal, ".")
        else:
            try:
                table = _find_table(partial(spreadsheets.from_text, text, reading=reading))
            except spreadsheets.NoHeaderError:
                if real and _GAP.search(text):
                    notes.append(passed_over("an empty line"))
                return listed_bids(text, reading, real)
        return BidTable(table, instance, real, notes).bids()


def _find_table(find: Callable[[sheets.Wanted], Sheet]) -> Sheet:
    def header(headings: Sequence[str]) -> sheets.Wanted:
        return sheets.Wanted(
            lambda names: any(money.without_unit(x) in headings for x in names), "a column 'bid'"
        )

    try:
        return find(header(HEADINGS))
    except spreadsheets.NoHeaderError:
        return find(header(PRICES))


def _json_items(text: str) -> list[object]:
    """The items of a list, or one record from each line."""
    if text.lstrip().startswith("{"):
        text = "[" + re.sub(r"(?<=\})(?=[ \t\r]*+\n\s*+\{)", ",", text) + "]"
    items: list[object] = jsontext.parse(text)
    return items


def _lines(items: Sequence[object]) -> Iterator[Line]:
    """JSON records as a table, whose rows count them from 1. Any other item is a bid alone."""

    def cell(value: object) -> str:
        if isinstance(value, list):  # a value and a budget
            return ":".join(map(cell, value))
        return Numeral(value) if is_numeral(text := spreadsheets.cell_of(value)) else text

    records = [item if isinstance(item, dict) else {} for item in items]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not (bid := next((key for key in (*HEADINGS, *PRICES) if key in keys), None)):
        raise InputError(f"no record has the key 'bid'; they have {', '.join(map(describe, keys))}")
    yield Line(0, keys)
    for number, item in enumerate(items, 1):
        record = item if isinstance(item, dict) else {bid: item}
        yield Line(number, [cell(record.get(key)) for key in keys])
