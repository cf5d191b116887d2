"""What every source is turned into: numbered rows, in Arrow's record batches.

A column holds text, or whatever type its source gave it. Where a source mixes text and numbers in
one column, as workbooks and JSON do, it holds text, and a mark says which cells were not.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pyarrow as pa

from flowcheck.files.cells import NUMERAL, Numeral, cell_of, trimmed
from flowcheck.model.arrays import Indices, Mask
from flowcheck.model.errors import InputError

Array: TypeAlias = Any  # one of Arrow's
HEAD_ROWS = 100  # that are not empty; the header is among them
HEAD_CELLS = 100_000  # of a very wide table, fewer rows will do
FORMULA = "\x01"  # marks the address of a formula that was never calculated


class TextRow(NamedTuple):
    """One row of trimmed cells, and its number as a spreadsheet would show it."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """How many of its cells are not empty."""
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Batch:
    """Some rows.

    Attributes:
        numbers: `[row]`, as a spreadsheet would show them.
        columns: an array for each of the table's.
        widths: `[row]`: in text, how many cells each has, which may not be as many.
        is_edge: whether they are among the table's first or last rows.
        last: the number of the table's last row, if it is among them.
    """

    numbers: Indices
    columns: Sequence[Array]
    widths: Indices | None = None
    is_edge: bool = False
    last: int | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def only(self, rows: Any) -> Self:
        """The rows that a mask, a slice or some indices pick. A slice copies nothing."""
        if isinstance(rows, slice):
            columns = [column[rows] for column in self.columns]
        elif rows.dtype == bool:
            return self.only(picked(rows))
        else:
            columns = [column.take(from_numpy(rows)) for column in self.columns]
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, numbers=self.numbers[rows], columns=columns, widths=widths)

    def lines(self) -> list[TextRow]:
        """The rows, as wide as the table."""
        columns = []
        for distinct, codes in map(encoded, self.columns):
            cells = list(map(trimmed, cells_of(distinct)))
            columns.append(map(cells.__getitem__, codes.tolist()))
        rows = map(list, zip(*columns, strict=True))
        return list(map(TextRow, self.numbers.tolist(), rows))


@dataclass
class Page:
    """One way to see a source as rows: a sheet of a workbook, or text cut at one delimiter.

    Attributes:
        batches: one pass over the rows, given the table's width and the columns that are needed.
            It may leave the others empty, except in its first and last rows.
        head: the first rows that are not empty. Any `headings` count as row 0.
        headings: the columns' names, where the format keeps them apart from the rows.
        title, merged: a sheet's; and by column, the last of its ranges that spans several rows.
        delimiter, has_quoted_names: a text's; and whether its rows begin as R writes them.
        after_whole_floats: how its source spells the end of 7.0, which may name a group.
        fault: what ended `head` early. If the page is chosen, it comes again in its turn.
        notes: what was assumed or passed over, as far as it has been read.
    """

    batches: Callable[[int, Collection[int] | None], Iterator[Batch]]
    head: list[TextRow]
    headings: list[str] | None = None
    title: str | None = None
    merged: dict[int, Any] = field(default_factory=dict)
    delimiter: str | None = None
    has_quoted_names: bool = False
    after_whole_floats: str = ".0"
    fault: InputError | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, batches: Callable[[Any], Iterator[Batch]], headings: list[str] | None) -> Self:
        """The page of a source whose rows have one width. `batches` takes the needed columns."""
        head = [] if headings is None else [TextRow(0, headings)]
        for batch in islice(batches(None), 1):
            rows = min(HEAD_ROWS, 3 + HEAD_CELLS // (1 + len(batch.columns)))
            head += [line for line in batch.only(slice(rows)).lines() if line.filled]
        return cls(lambda width, needed: batches(needed), head, headings)


def picked(mask: Mask) -> Indices | slice:
    """The rows of a mask. Most often those are all, and then a slice spares their copies."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def encoded(column: Array) -> tuple[Array, Indices]:
    """A column's distinct cells as text, integers or doubles; and each row's index among them."""
    if pa.types.is_dictionary(column.type):
        used, codes = encoded(column.indices)
        return _plain(column.dictionary.take(used)), codes
    try:
        coded = column.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:  # lists, and types of pandas' own
        coded = _plain(column).dictionary_encode(null_encoding="encode")
    return _plain(coded.dictionary), to_numpy(coded.indices)


def _plain(array: Array) -> Array:
    if pa.types.is_floating(array.type):  # a float32 means its own shortest digits
        return array if array.type == "double" else array.cast("string").cast("double")
    if array.type in ("string", "large_string") or pa.types.is_integer(array.type):
        return array
    try:
        if array.type != "bool":
            return from_series(array.to_pandas())
    except (ValueError, OverflowError):  # a date past the year 9999
        pass
    return array.cast("string")


def cells_of(distinct: Array) -> list[str]:
    """The cells that `encoded` gives, in Python."""
    values = distinct.to_pylist()
    if distinct.type not in ("string", "large_string"):
        return ["" if value != value else cell_of(value) for value in values]
    return [_numeral(text) if text and text[0] == NUMERAL else text or "" for text in values]


def _numeral(marked: str) -> Numeral:
    digits, _, currency = marked[1:].partition(" ")
    cell = Numeral(digits)
    if currency:
        cell.currency = currency
    return cell


def from_values(values: Sequence[object]) -> Array:
    """Any of Python's values as a column."""
    if set(map(type, values)) - {str, type(None)}:
        cells = map(cell_of, values)
        values = [NUMERAL + cell if isinstance(cell, Numeral) else cell for cell in cells]
    try:
        return pa.array(values, pa.string())
    except UnicodeError:
        raise InputError("some text is not valid Unicode") from None


def from_series(series: Any) -> Array:
    """A Series of pandas as a column of text."""
    return from_values(series.astype(object).where(series.notna(), None).tolist())


def in_one_piece(chunked: Any) -> Array:
    """As `combine_chunks`, which copies even a single one."""
    return chunked.chunk(0) if chunked.num_chunks == 1 else chunked.combine_chunks()


def from_numpy(numbers: Any) -> Array:
    """As `pa.array`. That and `Array.to_numpy` import pandas, which takes longer than most logs."""
    buffer = pa.py_buffer(np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("=")))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, buffer])


def to_numpy(array: Array) -> Any:
    """An array of numbers or truths. A null gives 0 or False."""
    if array.type == "bool":
        return to_numpy(array.cast("uint8")).astype(bool)
    return np.from_dlpack(array.fill_null(0) if array.null_count else array)
