"""A table that is held whole, as a rule, a list of bids or an auction's outcomes are.

Such a table may be long and repeat few cells, so rows hold codes, and each distinct cell is read
once. A row is known by its index here, and by its number in messages.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowcheck.files.cells import Notation, trimmed
from flowcheck.files.source import check_expansion
from flowcheck.files.summaries import is_total
from flowcheck.files.tables.table import INDEX, SourceTable
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe
from flowcheck.runtime.progress import track

T = TypeVar("T")


@dataclass(frozen=True)
class Cells(Generic[T]):
    """Some columns of a sheet, in which `[row][column]` holds `values[codes[row, column]]`.

    Attributes:
        texts: each value as it was written.
        narrow_floats: the bytes of any floats that have too few digits to show that they are such.
    """

    values: list[T]
    texts: list[str]
    codes: NDArray[np.intc]
    narrow_floats: set[int]

    def rows(self) -> list[list[T]]:
        """`[row][column]`: each value."""
        return [[self.values[code] for code in row] for row in self.codes.tolist()]


class Sheet:
    """A header and the rows below it.

    Args:
        keep_empty: keep the rows of a frame that have no cell.
        most: the limit on cells, if it is not that of any file.

    Attributes:
        numbers: `[row]`, as a spreadsheet would show them.
        notation: how the sheet writes numbers.
    """

    def __init__(
        self, table: SourceTable, decimal: str | None, keep_empty: bool = False, most: int = 0
    ) -> None:
        self.table = table
        self.names = table.names
        self.notation = Notation(decimal, table.usual_mark)
        self.number = self.notation.number
        self.numbers: list[int] = []
        self._texts = [""]
        self._codes_of: dict[object, int] = {"": 0}
        most = most or limits.VALUES
        parts = []
        for batch in track(table.batches(), "reading the table", "blocks"):
            if (1 + len(self.numbers) + len(batch)) * len(self.names) > most:
                raise LimitError(f"the table has more cells than the limit of {most:,}")
            columns = (table.column(batch, j) for j in range(len(self.names)))
            codes = np.column_stack([x.each(self._code, np.intc) for x in columns])
            is_kept = codes.any(axis=1) | keep_empty
            parts.append(codes[is_kept])
            self.numbers += batch.numbers[is_kept].tolist()
            self._types = [column.type for column in batch.columns]
        if not self.numbers:
            raise InputError(f"there are no rows below the header in row {table.first - 1}")
        self._codes = np.concatenate(parts)
        if is_total(*self.row(-1)):  # it would pass for a type or a bid
            raise InputError(f"row {self.numbers[-1]}: remove this row of totals")
        check_expansion(" ".join([*table.headings, *self._texts]))

    def __len__(self) -> int:
        return len(self.numbers)

    def _code(self, cell: str) -> int:
        """A number that a workbook holds is not the text with the same digits."""
        cell = trimmed(cell)
        key = cell if type(cell) is str else (cell, getattr(cell, "currency", ""))
        code = self._codes_of.setdefault(key, len(self._texts))
        if code == len(self._texts):
            self._texts.append(cell)
        return code

    def row(self, row: int) -> list[str]:
        """`[column]`: a row's cells."""
        return [self._texts[code] for code in self._codes[row].tolist()]

    def column(self, column: int) -> list[str]:
        """`[row]`: a column's cells."""
        return [self._texts[code] for code in self._codes[:, column].tolist()]

    def cells(self, columns: Sequence[int], read: Callable[[str], T]) -> Cells[T]:
        """What `read` makes of these columns. An error names the first cell that has it."""
        own = self._codes[:, columns]
        present = np.flatnonzero(np.bincount(own.ravel()))
        texts = [self._texts[code] for code in present.tolist()]
        values: list[T] = []
        try:
            values.extend(map(read, texts))
        except InputError as error:
            row, k = np.argwhere(own == present[len(values)])[0]
            raise type(error)(f"{self.place(row, columns[k])}: {error}") from None
        types = (self._types[j] for j in columns)
        narrow = {kind.byte_width for kind in types if kind in ("halffloat", "float")}
        return Cells(values, texts, present.searchsorted(own).astype(np.intc), narrow)

    def each(self, column: int, read: Callable[[str], T]) -> list[T]:
        """`[row]`: what `read` makes of one column."""
        cells = self.cells([column], read)
        return [cells.values[code] for code in cells.codes[:, 0].tolist()]

    def expect_numbers(self, columns: Iterable[int | None]) -> None:
        """Say which columns hold numbers. They settle the decimal mark."""
        stated = [j for j in columns if j is not None]
        cells = (cell for j in stated for cell in [self.table.headings[j], *self.column(j)])
        self.notation.evidence = cells

    def find(self, *names: str) -> int | None:
        """The column that has one of these names, if any."""
        found = [j for j, name in enumerate(self.names) if name in names]
        if len(found) > 1:
            first, second = map(self.table.title, found[:2])
            raise InputError(f"the columns {first} and {second} mean the same; keep one")
        return found[0] if found else None

    def others(self, used: Iterable[int | None]) -> list[int]:
        """The remaining columns, but for empty ones and a data frame's index at the left."""
        taken = {j for j in used if j is not None}
        index = {j for j in range(min(taken)) if INDEX.fullmatch(self.names[j])}
        filled = (j for j, name in enumerate(self.names) if name or self._codes[:, j].any())
        return [j for j in filled if j not in taken and j not in index]

    def place(self, row: int | None, column: int) -> str:
        """A cell's place, for a message. The row None is the header."""
        number = self.table.first - 1 if row is None else self.numbers[row]
        return f"row {number}, column {self.table.title(column)}"

    def amount(self, cell: str) -> Fraction:
        """A cell's exact value, which must not be negative."""
        value = self.number(cell)
        if value < 0:
            raise InputError(f"must not be negative, got {describe(cell)}")
        return value
