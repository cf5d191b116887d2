"""What the cells of one row of a log say: a bid with its weight and group, or why there is none."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from flowcheck.files.cells import Notation
from flowcheck.files.logs.selection import Columns
from flowcheck.files.logs.tables import Table, is_missing
from flowcheck.files.sheets import name_of, trimmed
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe, parse

Key: TypeAlias = tuple[str, ...]

_WHOLE = re.compile(r"[0-9]{1,30}")
_PLAIN = re.compile(r"[0-9]{1,30}(\.([0-9]{1,2}|[0-9]{4,30}))?")  # 1.234 may be in thousands
_REMEMBERED = 2**17  # distinct cells or rows whose reading is kept
_LONG_BITS = 3000  # a number of about 1,000 digits counts towards the limit on exponents


class Entry(NamedTuple):
    """A row's bid for a unit, how often it counts, and its cells in the columns `by`."""

    bid: mpq
    weight: mpq | int
    group: Key


class CellError(Exception):
    """A fault in a cell whose row is not yet known."""

    def __init__(self, error: InputError, column: int) -> None:
        self.error, self.column = error, column


class EntryReader:
    """Reads rows of the columns `needed`. Those that come again cost a look-up.

    Attributes:
        entry: a row's Entry, or the reason to leave it out.
        is_plain: whether a cell is such as 12 or 12.50, which no notation affects.
        currencies: for each column of currencies, its cells so far.
    """

    def __init__(self, table: Table, columns: Columns, decimal: str | None) -> None:
        self._table, self._columns, self._digits = table, columns, 0
        self.numeric = [j for j in (columns.bids, columns.counts, columns.per) if j is not None]
        others = [*columns.by, *columns.currencies]
        self.needed = list(dict.fromkeys(self.numeric + others))
        self.notation = notation_of(table, self.numeric, decimal)
        self.currencies = {j: set[str]() for j in columns.currencies}
        self.is_plain = (_WHOLE if decimal == "," else _PLAIN).fullmatch
        self.entry = lru_cache(_REMEMBERED)(self._entry)
        self._remembered = lru_cache(_REMEMBERED)(self._number)

    def number(self, cell: str, column: int) -> mpq | None:
        """A cell's number; None if it is missing, or is the heading again, as in joined logs."""
        if self.is_plain(cell):
            return mpq(cell)
        try:
            return self._remembered(cell)
        except InputError as error:
            if name_of(cell) == name_of(self._table.headings[column]):
                return None
            raise CellError(error, column) from None

    def _entry(self, *cells: str) -> Entry | str:
        columns, row = self._columns, dict(zip(self.needed, cells, strict=True))
        if (bid := self.number(row[columns.bids], columns.bids)) is None:
            return "with no bid" if is_missing(row[columns.bids]) else "repeating the header"
        if columns.per is not None:
            if not (units := self._size(row[columns.per], columns.per)):
                return f"with no {self._table.title(columns.per)} to divide by"
            bid /= units
        weight: mpq | int = 1
        if columns.counts is not None:
            if (count := self._size(row[columns.counts], columns.counts)) is None:
                raise CellError(InputError("the count is missing"), columns.counts)
            weight = count
        for j, seen in self.currencies.items():
            if not is_missing(row[j]):
                seen.add(trimmed(row[j]))
        return Entry(bid, weight, tuple(trimmed(row[j]) for j in columns.by))

    def _size(self, cell: str, column: int) -> mpq | None:
        if (size := self.number(cell, column)) is not None and size < 0:
            raise CellError(InputError(f"must not be negative, got {describe(cell)}"), column)
        return size

    def _number(self, cell: str) -> mpq | None:
        if is_missing(cell):
            return None
        number = parse(self.notation.numeral(trimmed(cell)))
        if (bits := number.numerator.bit_length() + number.denominator.bit_length()) > _LONG_BITS:
            self._digits += bits * 3 // 10
        if self._digits > limits.EXPANDED_DIGITS:
            raise LimitError(f"long numbers pass the limit of {limits.EXPANDED_DIGITS:,} digits")
        return mpq(number)


def notation_of(table: Table, numeric: Sequence[int], decimal: str | None) -> Notation:
    """How these columns, with the bids' first, write their numbers."""

    def evidence() -> Iterator[str]:
        """A pass of its own, made only if a number such as 1.234 is in doubt."""
        seen: set[str] = set()
        for batch in table.batches(numeric):
            fresh = set().union(*batch.columns.values()) - seen
            if len(seen) < _REMEMBERED:
                seen.update(fresh)
            yield from fresh

    notation = Notation(decimal, table.usual)
    notation.evidence = evidence()
    return notation
