"""A list of bids, from the command line or from a file."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flowcheck.files import delimited, jsontext, sheets, spreadsheets
from flowcheck.files.cells import Notation, unguarded
from flowcheck.files.logs.tables import is_missing
from flowcheck.files.money import check_one_currency, without_unit
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.files.spreadsheets import Reading
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import parse

_HEADINGS = ("bid", "bids", "type", "value")
_BUDGET = "budget"
_HEADER = sheets.Wanted(
    lambda names: any(without_unit(name) in _HEADINGS for name in names), "a column 'bid'"
)
_AS_WRITTEN = Reading()


def split_list(text: str) -> list[str]:
    """The items of a list with commas, semicolons or tabs, on one line or many. Quotes protect."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    rows = [row for _, row in delimited.numbered_rows(text, delimiter) if any(map(str.strip, row))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError("expected one line of items, one item a line, or a column headed 'bid'")
    return [unguarded(cell.strip()) for row in rows for cell in row]


def listed_bids(text: str, reading: Reading = _AS_WRITTEN, real: bool = False) -> list[Any]:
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
    bids = []
    for i, item in enumerate(items, 1):
        with naming(f"bid {i}"):
            bids.append(_real(notation, item))
    check_one_currency(notation.currencies)
    return bids


def load_bids(
    path: PathLike | Source,
    reading: Reading = _AS_WRITTEN,
    real: bool = False,
    budgets: bool = False,
) -> Any:
    """The bids in a JSON list, a bare list, or a table's column headed bid.

    Args:
        path, reading: the file.
        real: whether they are amounts, rather than types' labels.
        budgets: whether a column headed budget is part of the bids. They are then "value:budget".
    """
    source = Source.read(path)
    with naming(source.name):
        if spreadsheets.is_workbook(source):
            table = spreadsheets.from_workbook(source, _HEADER, reading)
        elif (text := source.text(reading.encoding, [])).lstrip().startswith("["):
            return [_from_record(item, budgets) for item in jsontext.parse(text)]
        else:
            try:
                table = spreadsheets.from_text(text, _HEADER, reading)
            except spreadsheets.NoHeaderError:
                return listed_bids(text, reading, real)
        return _from_table(table, real, budgets)


def _from_table(table: sheets.Sheet, real: bool, budgets: bool) -> list[Label | None]:
    table.names = list(map(without_unit, table.names))
    column = table.find(*_HEADINGS[:2])
    column = table.find(*_HEADINGS) or 0 if column is None else column
    limit = table.find(_BUDGET) if budgets else None
    table.expect_numbers([column, limit])
    read: Callable[[str], Label | None] = table.notation.label
    if real:
        read = partial(_real, table.notation)
    bids = []
    for line in table.rows:
        bid = table.cell(line, column, read)
        if bid is not None and limit is not None and line.cells[limit]:
            bid = f"{spell_label(bid)}:{spell_label(table.cell(line, limit, table.amount))}"
        bids.append(bid)
    check_one_currency(table.notation.currencies)
    return bids


def _from_record(item: object, budgets: bool) -> object:
    """A JSON item as a bid: the item itself, unless it is a record with a key for one."""
    if not isinstance(item, dict) or not (keys := [x for x in _HEADINGS if x in item]):
        return item
    bid, limit = item[keys[0]], item.get(_BUDGET) if budgets else None
    return bid if bid is None or limit is None else f"{bid}:{limit}"


def _real(notation: Notation, cell: str) -> Label | None:
    """An amount, a pair "value:budget", a label that is no number, or None for no bid."""
    if cell.strip().casefold() == "nan":  # a sum gone wrong, more likely than a bidder away
        raise InputError("NaN is no bid; for an absent bidder, leave it empty or write -")
    if is_missing(cell):
        return None
    value, colon, budget = cell.partition(":")
    try:
        if colon:
            return f"{notation.numeral(value.strip())}:{notation.numeral(budget.strip())}"
        return parse(notation.numeral(cell))
    except InputError:
        return notation.label(cell)  # which raises again if the cell looks like a number
