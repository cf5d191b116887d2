"""A header and the rows below it, which are read in batches, as often as needed."""

import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowcheck.files import summaries
from flowcheck.files.cells import is_number, listed, name_of
from flowcheck.files.tables.batches import (
    FORMULA,
    HEAD_ROWS,
    Array,
    Batch,
    Page,
    cells_of,
    encoded,
    from_numpy,
)
from flowcheck.files.tables.headers import Header, Start
from flowcheck.model.arrays import Indices, Mask
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import counted, describe

T = TypeVar("T")

INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|index|(index )?level \d|#")  # the headings of an index
_ROW_NAMES = "; if the first cells are row names, as from R, give them a heading"


@dataclass(frozen=True)
class Column:
    """One column of a batch, in which row i holds `distinct[codes[i]]`."""

    distinct: Array
    codes: Indices
    numbers: Indices
    title: str

    def read(self, read: Callable[[str], T], only: Mask | None = None) -> list[T]:
        """What `read` makes of each distinct cell, or of some. An error names the first row."""
        places = np.arange(len(self.distinct)) if only is None else np.flatnonzero(only)
        cells = cells_of(self.distinct.take(from_numpy(places)))
        found: list[T] = []
        try:
            found.extend(map(read, map(calculated, cells)))
        except InputError as error:
            number = self.numbers[np.argmax(self.codes == places[len(found)])]
            raise type(error)(f"row {number}, column {self.title}: {error}") from None
        return found

    def each(self, read: Callable[[str], object], kind: type = object) -> NDArray[Any]:
        """`[row]`: what `read` makes of its cell."""
        return np.array(self.read(read), kind)[self.codes]


def calculated(cell: str) -> str:
    """The cell, unless it is a formula whose result is not in the workbook."""
    if cell.startswith(FORMULA) and re.fullmatch(r"[a-z]+\d+", cell[1:]):
        raise InputError(
            f"the formula in {cell[1:].upper()} was never calculated; open the workbook in a "
            "spreadsheet and save it, or write values in place of formulas"
        )
    return cell


class SourceTable:
    """The table on a page.

    Attributes:
        headings, names: one for each column, as written and plainly; empty if there is no header.
        first: the number of the row below the header.
        usual_mark: the decimal mark that goes with the format.
        head: the cells of the first rows.
        notes: what was assumed or passed over, as far as it has been read.
    """

    def __init__(self, page: Page, start: Start, header: Header) -> None:
        self.page = page
        self._header = header
        self.notes = page.notes
        self.headings, self.first = start
        self.usual_mark = "," if page.delimiter == ";" and len(self.headings) > 1 else "."
        rows = [line.cells for line in page.head if line.number >= self.first]
        if page.delimiter == " ":
            self.note("the columns are parted by spaces")
        if not any(self.headings):
            self.note(f"there is no header, so the bids begin in row {self.first}")
        self.has_row_names = self._has_row_names(rows)
        if self.has_row_names:
            self.headings = ["", *self.headings]
            self.note("the header lacks a heading, so the first cells are row names")
        self.names = list(map(name_of, self.headings))
        self.head = [row + [""] * (len(self.headings) - len(row)) for row in rows]

    def title(self, column: int) -> str:
        """A column's name, for a message."""
        return describe(self.headings[column]) if self.headings[column] else f"{column + 1}"

    def option(self, column: int) -> str:
        """How an option names a column."""
        return self.headings[column] or f"{column + 1}"

    def titles(self, columns: Sequence[int]) -> str:
        """Some columns' names, for a message."""
        if len(columns) > 2:
            return listed([self.headings[j] or j + 1 for j in columns])
        return " and ".join(map(self.title, columns))

    def note(self, note: str) -> None:
        """Add a note, unless an earlier pass did."""
        if note not in self.notes:
            self.notes.append(note)

    def column(self, batch: Batch, j: int) -> Column:
        """A column of some rows, by its distinct cells."""
        return Column(*encoded(batch.columns[j]), batch.numbers, self.title(j))

    def batches(self, needed: Collection[int] | None = None) -> Iterator[Batch]:
        """One pass over the rows, without any footer. Columns that are not needed may be empty."""
        held: deque[Batch] = deque()  # only the end of the file shows which rows are its last
        is_first = True
        for batch in self.page.batches(len(self.headings), needed):
            held.extend(filter(len, [batch.only(batch.numbers >= self.first)]))
            while sum(map(len, islice(held, 1, None))) >= HEAD_ROWS:
                yield self._checked(replace(held.popleft(), is_edge=is_first))
                is_first = False
        lines = [line for batch in held for line in batch.only(slice(-HEAD_ROWS, None)).lines()]
        filled = [line for line in lines if line.filled]
        rows = [line.cells for line in filled]
        size = summaries.lone_remarks(rows)
        if self._header.is_for_a_log:
            size = summaries.footer_size(rows, self._sought())
        if size:
            quoted = describe(" ".join(filter(None, filled[-size].cells)))
            self.note(f"left out a footer of {counted(size, 'row')}: {quoted}")
            held = deque(batch.only(batch.numbers < filled[-size].number) for batch in held)
        last = filled[-size - 1].number if size < len(filled) else None
        widths = [
            x for batch in held if batch.widths is not None for x in batch.widths[-HEAD_ROWS:]
        ]
        if (
            widths[2:]
            and widths[-1] < min(widths[:-1])
            and widths[-1] - 1 in (needed or self._sought())
        ):
            raise InputError(f"row {last} ends early; remove it if the file was cut short")
        for batch in filter(len, held):
            yield self._checked(replace(batch, is_edge=True, last=last))

    def _sought(self) -> list[int]:
        """The columns of numbers."""
        places = [j for j in self._header.places if j < len(self.headings)]
        return self._header.among(self.headings) or places or [0]

    def _checked(self, batch: Batch) -> Batch:
        """Refuse a row that is too wide, or between spaces too narrow: its cells have moved."""
        if batch.widths is None:
            return batch
        width = len(self.headings)
        advice = _ROW_NAMES
        if self.page.delimiter == " ":
            advice = "; quote a cell that has spaces"
            for number in batch.numbers[batch.widths < width][:1]:
                raise InputError(f"row {number} has fewer cells than the header; write NA in gaps")
        elif self.page.delimiter == "," and width == 1:
            advice = f'; if the commas are decimal marks, give `decimal=","`{advice}'
        elif self.page.delimiter == ",":
            advice = f"; if numbers have commas, quote them or part cells with semicolons{advice}"
        for number in batch.numbers[batch.widths > width][:1]:
            raise InputError(f"row {number} has more cells than the header's {width}{advice}")
        return batch

    def _has_row_names(self, rows: list[list[str]]) -> bool:
        """Whether each row has a cell more than the header, and that is its first.

        Row names count the rows, or are in quotes as R writes them. If the last cells are empty,
        the rows may instead end in a spare delimiter, and it takes both signs.
        """
        if not self.headings[0] or {len(row) for row in rows} != {len(self.headings) + 1}:
            return False
        firsts = [row[0] for row in rows]
        if len(set(firsts) - {""}) < len(rows):
            return False
        is_quoted = self.page.has_quoted_names
        is_counted = any(firsts == list(map(str, range(x, x + len(rows)))) for x in (0, 1))
        if any(row[-1] for row in rows):
            may_be_decimals = self.page.delimiter == "," and any(row[-1].isdigit() for row in rows)
            return is_quoted or (is_counted and len(rows) > 1 and not may_be_decimals)
        if is_quoted and is_counted:
            return True
        shifted = ([cell for row in rows for cell in row[j + 1 : j + 2]] for j in self._sought())
        if any(any(map(is_number, cells)) for cells in shifted):
            raise InputError(
                f"row {self.first} and those below end in a spare delimiter{_ROW_NAMES}; "
                "if not, end the header with a delimiter too"
            )
        return False
