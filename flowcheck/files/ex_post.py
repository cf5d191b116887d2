"""Read an ex-post table: a row for each profile and supply, with each bidder's units and payment.

Such a table is long and repeats few cells, so each distinct cell is read once and rows hold codes.
"""

import re
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowcheck.files.cells import Notation, listed, name_of
from flowcheck.files.source import check_expansion
from flowcheck.files.tables import Header, Reading, Table, with_table
from flowcheck.files.tables.sheet import INDEX
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.table import MAX_CELLS
from flowcheck.runtime.progress import track

T = TypeVar("T")

_HEADING = re.compile(r"(type|unit|payment)s? ?(\d{1,9})|supply", re.ASCII)


@dataclass(frozen=True)
class Cells(Generic[T]):
    """Some columns of a table, in which `[row][column]` holds `values[codes[row, column]]`.

    Attributes:
        texts: each value as it was written.
    """

    values: list[T]
    texts: list[str]
    codes: NDArray[np.intc]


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
    header = Header("the columns type_1, ..., supply, units_1, ...", _amount_columns)
    return with_table(source, header, reading, partial(_read, decimal=reading.decimal))


def _amount_columns(names: list[str]) -> list[int]:
    found = map(_HEADING.fullmatch, names)
    return [j for j, heading in enumerate(found) if heading and heading[1] == "unit"]


def _read(table: Table, decimal: str | None) -> ExPostTable:
    columns, notes = _columns(table.headings)
    notes += table.check_alignment([*columns["supply"], *columns["unit"], *columns["payment"]])
    rows, codes, distinct = array("q"), array("i"), dict[str, int]()
    used = [j for own in columns.values() for j in own]
    for number, cells in track(table.lines(), "reading the table", "rows"):
        if any(cells):
            rows.append(number)
            codes.extend([distinct.setdefault(cells[j], len(distinct)) for j in used])
        if len(codes) > 2 * MAX_CELLS:
            raise LimitError(f"the table is past the limit of {2 * MAX_CELLS:,} cells")
    if not rows:
        raise InputError("there are no rows below the header")
    texts, grid = list(distinct), np.frombuffer(codes, np.intc).reshape(len(rows), -1)
    check_expansion(" ".join(texts))
    notation = Notation(decimal, table.usual_mark)
    notation.evidence = texts

    def part(kind: str, read: Callable[[str], T]) -> Cells[T]:
        own, values = grid[:, [used.index(j) for j in columns[kind]]], []
        for code in (present := np.unique(own)).tolist():
            try:
                values.append(read(texts[code]))
            except InputError as error:
                row, j = np.argwhere(own == code)[0]
                raise type(error)(f"{table.place(rows[row], columns[kind][j])}: {error}") from None
        written = [texts[code] for code in present.tolist()]
        return Cells(values, written, present.searchsorted(own).astype(np.intc))

    return ExPostTable(
        rows,
        types=part("type", notation.label),
        supplies=part("supply", notation.number) if columns["supply"] else None,
        units=part("unit", notation.number),
        payments=part("payment", notation.number) if columns["payment"] else None,
        notes=(*table.notes, *notes, *notation.guesses),
    )


def _columns(headings: Sequence[str]) -> tuple[dict[str, list[int]], list[str]]:
    """The columns of each kind, bidder by bidder; and a note of any others."""
    found: dict[str, dict[int, int]] = {"type": {}, "supply": {}, "unit": {}, "payment": {}}
    others = []
    for j, name in enumerate(map(name_of, headings)):
        if not (heading := _HEADING.fullmatch(name)):
            others += [] if INDEX.fullmatch(name) else [headings[j]]
        elif (first := found[heading[1] or name].setdefault(int(heading[2] or 1), j)) != j:
            raise InputError(f"the columns {listed([headings[first], headings[j]])} mean the same")
    bidders = max(len(own) for own in found.values())
    for kind, name in (("type", "type"), ("unit", "units"), ("payment", "payment")):
        missing = next((i for i in range(1, bidders + 1) if i not in found[kind]), None)
        if missing and (found[kind] or kind != "payment"):
            raise InputError(f"the column {name}_{missing} is missing; bidders count from 1")
    columns = {kind: [j for _, j in sorted(own.items())] for kind, own in found.items()}
    return columns, [f"left out the columns {listed(others)}"] if others else []
