"""What the cells of a log say: numbers, the names of auctions and groups, or that there is none."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

from gmpy2 import mpq

from flowcheck.files.cells import Notation, is_missing, is_number, key_of, name_of, trimmed
from flowcheck.files.tables import Table
from flowcheck.model import limits
from flowcheck.model.errors import LimitError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import describe, is_numeral, parse

REMEMBERED = 2**17  # distinct cells or rows whose reading is kept

_WHOLE = re.compile(r"[0-9]{1,30}")
_PLAIN = re.compile(r"[0-9]{1,30}(\.([0-9]{1,2}|[0-9]{4,30}))?")  # 1.234 may be in thousands
# Plain numbers of at most 15 digits. Each has a float of its own, whose `repr` gives it back.
_SHORT_WHOLE = r"[0-9]{1,15}+"
_SHORT = r"[0-9]{1,9}+(?:\.(?:[0-9]{4,6}+|[0-9]{1,2}+))?+"
_LONG_BITS = 3000  # a number of about 1,000 digits counts towards the limit on exponents


class Cells:
    """Reads the cells of one table. Those that come again cost a look-up.

    Attributes:
        numbers: how the columns of numbers are written.
        no_bids: the numbers that the user gave as marks of no bid, such as -999.
    """

    def __init__(
        self,
        table: Table,
        bids: Sequence[int],
        sizes: Sequence[int],
        decimal: str | None,
        missing: Sequence[str],
    ) -> None:
        self.table, self._bids, self._sizes, self._decimal = table, bids, sizes, decimal
        self.numbers, self._digits = self.notation(), 0
        self.no_bids = {mpq(parse(word)) for word in missing if is_numeral(word)}
        self._words = {name_of(word) for word in missing if not is_numeral(word)}
        self._is_plain = (_WHOLE if decimal == "," else _PLAIN).fullmatch
        short = _SHORT_WHOLE if decimal == "," else _SHORT
        self._is_short = re.compile(short).fullmatch
        self._are_short = re.compile(rf"(?:{short}\n)*+").fullmatch
        self._number = lru_cache(REMEMBERED)(self._parsed)
        self._is_gap = lru_cache(REMEMBERED)(self._marks_gap)
        self._spellings: dict[int, dict[str, str]] = defaultdict(dict)

    def distinct(self, *columns: int) -> Iterator[str]:
        """These columns' cells, from a pass that is made only if they are asked for."""
        seen: set[str] = set()
        for batch in self.table.batches(self._bids, columns):
            fresh = set().union(*(batch.columns[j] for j in columns)) - seen
            if len(seen) < REMEMBERED:
                seen.update(fresh)
            yield from fresh

    def notation(self, *others: int) -> Notation:
        """How the columns of numbers, with these others, write them."""
        notation = Notation(self._decimal, self.table.usual_mark)
        notation.evidence = self.distinct(*self._bids, *self._sizes, *others)
        return notation

    def is_missing(self, cell: str) -> bool:
        """Whether a cell says that there is no value, in a usual word or one of the user's."""
        return is_missing(cell) or (bool(self._words) and name_of(cell) in self._words)

    def number(self, cell: str) -> mpq | None:
        """A cell's number; None if it is missing."""
        return mpq(cell) if self._is_plain(cell) else self._number(cell)

    def floats(self, cells: list[str]) -> list[float]:
        """The float of each cell that is a short, plain bid, and NaN for any other."""
        if self.no_bids:
            return [math.nan] * len(cells)
        if self._are_short(text := "\n".join([*cells, ""])) and text.count("\n") == len(cells):
            return list(map(float, cells))
        return [float(cell) if self._is_short(cell) else math.nan for cell in cells]

    def key(self, cell: str, column: int) -> str:
        """What is equal for all spellings of the name in a cell; "" if it has none."""
        key = key_of(cell)
        return "" if key and is_missing(key) and self._is_gap(key, column) else key

    def name(self, cell: str, column: int) -> str:
        """A cell's key as its column first spells it, so that 7.0 and a later 7 are both "7.0"."""
        key = self.key(cell, column)
        return key and self._spellings[column].setdefault(key, str(trimmed(cell)))

    def keys(self, cells: list[str], column: int) -> list[str]:
        """The key of each cell."""
        if all(map(str.isdigit, cells)):
            return cells
        return list(map({x: self.key(x, column) for x in set(cells)}.__getitem__, cells))

    def _marks_gap(self, word: str, column: int) -> bool:
        """Among numbers, NA is a gap. Among names, it may be North America."""
        head = [x.cells[column] for x in self.table.head if column < len(x.cells)]
        others = [cell for cell in head if not is_missing(cell)]
        if name_of(word) in self._words or (others and all(map(is_number, others))):
            return True
        self.table.note(
            f"{WARNING}{describe(word)} in the column {self.table.title(column)} counts as a "
            f'name; if it marks a gap, give `missing="{word}"`'
        )
        return False

    def _parsed(self, cell: str) -> mpq | None:
        if self.is_missing(cell):
            return None
        number = self.numbers.number(trimmed(cell))
        if (bits := number.numerator.bit_length() + number.denominator.bit_length()) > _LONG_BITS:
            self._digits += bits * 3 // 10
        if self._digits > limits.EXPANDED_DIGITS:
            raise LimitError(f"long numbers pass the limit of {limits.EXPANDED_DIGITS:,} digits")
        return mpq(number)
