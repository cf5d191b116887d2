"""A list of bids, from the command line or from a file."""

from typing import Any

from flowcheck.files import delimited, jsontext, sheets, spreadsheets
from flowcheck.files.cells import unguarded
from flowcheck.files.money import check_one_currency
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.model.errors import InputError

_HEADINGS = ("bid", "bids", "type", "value")
_HEADER = sheets.Wanted(lambda names: bool({*names} & {*_HEADINGS}), "a column 'bid'")


def split_list(text: str) -> list[str]:
    """The items of a list with commas, semicolons or tabs, on one line or many. Quotes protect."""
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    rows = [row for _, row in delimited.numbered_rows(text, delimiter) if any(map(str.strip, row))]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError("expected one line of items, one item a line, or a column headed 'bid'")
    return [unguarded(cell.strip()) for row in rows for cell in row]


def load_bids(path: PathLike | Source) -> Any:
    """The bids in a JSON list, a bare list, or a table's column headed bid."""
    source, reading = Source.read(path), spreadsheets.Reading()
    with naming(source.name):
        if spreadsheets.is_workbook(source):
            table = spreadsheets.from_workbook(source, _HEADER, reading)
        elif (text := source.text(None, [])).lstrip().startswith("["):
            return jsontext.parse(text)
        else:
            try:
                table = spreadsheets.from_text(text, _HEADER, reading)
            except spreadsheets.NoHeaderError:
                return split_list(text)
        column = table.find(*_HEADINGS) or 0
        table.expect_numbers([column])
        bids = [table.cell(line, column, table.notation.label) for line in table.rows]
        check_one_currency(table.notation.currencies)
        return bids
