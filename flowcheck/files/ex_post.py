"""An ex-post table: a row for each profile and supply, with each bidder's units and payment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flowcheck.files.cells import listed
from flowcheck.files.source import Reading
from flowcheck.files.tables import open_table
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.sheet import Cells, Sheet
from flowcheck.files.tables.table import INDEX, SourceTable
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.table import MAX_CELLS

_HEADING = re.compile(r"(type|unit|payment)s? ?(\d{1,9})|supply", re.ASCII)


@dataclass(frozen=True)
class ExPostTable:
    """A table as it was written. Whether it is complete, or fits a market, is not yet known.

    Attributes:
        rows: each row's number, as a spreadsheet would show it.
        supplies, payments: None if the table has no such columns.
    """

    rows: Sequence[int]
    types: Cells[Label]
    supplies: Cells[Fraction] | None
    units: Cells[Fraction]
    payments: Cells[Fraction] | None
    notes: tuple[str, ...]


def read_ex_post(source: Any, reading: Reading) -> ExPostTable:
    """The table in a file of any format, or in a DataFrame."""
    header = Header("the columns type_1, ..., supply, units_1, ...", _unit_columns)
    with open_table(source, header, reading) as table:
        columns = _columns(table)
        sheet = Sheet(table, reading.decimal, most=2 * MAX_CELLS)
    sheet.expect_numbers(j for own in columns.values() for j in own)
    return ExPostTable(
        sheet.numbers,
        types=sheet.cells(columns["type"], sheet.notation.label),
        supplies=sheet.cells(columns["supply"], sheet.number) if columns["supply"] else None,
        units=sheet.cells(columns["unit"], sheet.number),
        payments=sheet.cells(columns["payment"], sheet.number) if columns["payment"] else None,
        notes=(*table.notes, *sheet.notation.guesses),
    )


def _unit_columns(names: list[str]) -> list[int]:
    found = map(_HEADING.fullmatch, names)
    return [j for j, heading in enumerate(found) if heading and heading[1] == "unit"]


def _columns(table: SourceTable) -> dict[str, list[int]]:
    """The columns of each kind, bidder by bidder. The table gains a note of any others."""
    found: dict[str, dict[int, int]] = {"type": {}, "supply": {}, "unit": {}, "payment": {}}
    others = []
    for j, name in enumerate(table.names):
        heading = _HEADING.fullmatch(name)
        if heading:
            first = found[heading[1] or name].setdefault(int(heading[2] or 1), j)
            if first != j:
                raise InputError(f"the columns {table.titles([first, j])} mean the same")
        elif not INDEX.fullmatch(name):
            others.append(table.headings[j])
    if others:
        table.note(f"left out the columns {listed(others)}")
    bidders = max(map(len, found.values()))
    for kind, name in (("type", "type"), ("unit", "units"), ("payment", "payment")):
        missing = set(range(1, bidders + 1)) - found[kind].keys()
        if missing and (found[kind] or kind != "payment"):
            raise InputError(f"the column {name}_{min(missing)} is missing; bidders count from 1")
    return {kind: [j for _, j in sorted(own.items())] for kind, own in found.items()}
