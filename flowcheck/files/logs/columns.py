"""What a log's columns say: amounts, or the names of auctions and groups.

Arrow reads the plain cells. Python reads each of the others once.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa
from gmpy2 import mpq
from pyarrow import compute

from flowcheck.files.cells import (
    NUMERAL,
    Notation,
    Numeral,
    is_missing,
    is_number,
    key_of,
    name_of,
    trimmed,
)
from flowcheck.files.tables.batches import Array, Batch, cells_of, from_numpy, to_numpy
from flowcheck.files.tables.table import SourceTable
from flowcheck.model import limits
from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe, is_numeral
from flowcheck.model.sample import Amounts, alike, shortest

REMEMBERED = 2**17  # distinct cells whose reading is kept
MISSING = math.nan  # stands for a cell with no amount
HEADING = math.inf  # stands for the header again, as in logs that were joined

_WHOLE = r"^\x00?[0-9]{1,20}$"
_DECIMAL = r"^\x00?[0-9]{1,20}(\.([0-9]{1,2}|[0-9]{4,20}))?$"  # 1.234 may be in thousands
_SAFE_DIGITS = 15  # a decimal of so many is the shortest that its double has
_LONG_BITS = 3000  # a number of about 1,000 digits counts towards the limit on exponents
_ITS_OWN_KEY = r"^[\w-]*[0-9][\w-]*$"


class NumberReader:
    """Reads some columns that write their numbers alike.

    Attributes:
        notation: how they write them.
    """

    def __init__(
        self,
        table: SourceTable,
        columns: Sequence[int],
        decimal: str | None,
        missing: Sequence[str],
    ) -> None:
        self._table = table
        self._plain = _WHOLE if decimal == "," else _DECIMAL
        self._missing = {name_of(word) for word in missing if not is_numeral(word)}
        self._headings = {table.names[j] for j in columns}
        self._digits = 0
        self._remembered = lru_cache(REMEMBERED)(self._parsed)
        self.notation = Notation(decimal, table.usual_mark)
        self.notation.evidence = self._evidence(columns)

    def read(self, batch: Batch, j: int) -> Amounts:
        """`[row]`: each amount in a column, or MISSING or HEADING."""
        column = self._table.column(batch, j)
        amounts, is_read = self._doubles(column.distinct)
        others = column.read(self._other, ~is_read)
        kind = float if set(map(type, others)) <= {float} else object
        amounts, read = alike([np.where(is_read, amounts, 0), np.array(others, kind)])
        amounts[~is_read] = read
        return amounts[column.codes]

    def _doubles(self, cells: Array) -> tuple[Floats, Mask]:
        """Each cell as a double, and whether that is surely what it says."""
        if cells.type == "double" or pa.types.is_integer(cells.type):
            doubles = to_numpy(cells).astype(float) + 0.0  # which makes -0.0 plain
            return doubles, (abs(doubles) < 2**53) & to_numpy(cells.is_valid())
        is_read = to_numpy(compute.match_substring_regex(cells, self._plain))
        plain = compute.ascii_ltrim(cells.take(from_numpy(np.flatnonzero(is_read))), NUMERAL)
        doubles = np.zeros(len(cells))
        doubles[is_read] = to_numpy(plain.cast("double"))
        is_short = to_numpy(compute.binary_length(plain)) <= _SAFE_DIGITS
        if not is_short.all():
            spelled = plain.cast("double").cast(plain.type)
            is_read[is_read] = is_short | to_numpy(compute.equal(spelled, plain))
        return doubles, is_read

    def _other(self, cell: str) -> float | mpq:
        return self._parsed(cell) if isinstance(cell, Numeral) else self._remembered(cell)

    def _parsed(self, cell: str) -> float | mpq:
        if is_missing(cell) or (self._missing and name_of(cell) in self._missing):
            return MISSING
        try:
            number = self.notation.number(trimmed(cell))
        except InputError as error:
            if name_of(cell) in self._headings:
                return HEADING
            raise type(error)(f"{error}{_advice(trimmed(cell))}") from None
        bits = number.numerator.bit_length() + number.denominator.bit_length()
        self._digits += bits * 3 // 10 if bits > _LONG_BITS else 0
        if self._digits > limits.EXPANDED_DIGITS:
            raise LimitError(f"long numbers pass the limit of {limits.EXPANDED_DIGITS:,} digits")
        return shortest(number)

    def _evidence(self, columns: Sequence[int]) -> Iterator[str]:
        """The cells that may show the decimal mark, from a pass that is made only in doubt."""
        seen: set[str] = set()
        for batch in self._table.batches(columns):
            texts = (self._table.column(batch, j).distinct for j in columns)
            for cells in (x for x in texts if x.type in ("string", "large_string")):
                has_point = compute.match_substring_regex(
                    cells, r"^[0-9]+\.([0-9]{1,2}|[0-9]{4,})$"
                )
                is_odd = compute.match_substring_regex(cells, r"^[^\x00]*[.,]")
                odd = cells.filter(compute.and_not(is_odd, has_point))
                fresh = {*cells_of(cells.filter(has_point)[:1]), *cells_of(odd)} - seen
                seen.update(fresh if len(seen) < REMEMBERED else ())
                yield from fresh


def _advice(cell: str) -> str:
    """What may help where a cell is no number."""
    if cell.startswith(("[", "{")):
        return "; `column` takes a path into lists and records, such as bids.amount"
    is_word = len(cell) < 40 and not any(map(str.isdigit, cell))
    return f'; if it marks a gap, give `missing="{cell}"`' if is_word else ""


def are_amounts(amounts: Amounts) -> Mask:
    """Which are neither MISSING nor HEADING."""
    found: Mask = amounts < HEADING
    return found


class NameReader:
    """Reads a column that names auctions, groups or bidders. All spellings of a name are one.

    Attributes:
        spellings: each name as the column first spells it, by its number; 0 stands for a gap.
    """

    def __init__(self, table: SourceTable, column: int, missing: Sequence[str]) -> None:
        self._table = table
        self._column = column
        self._missing = set(map(name_of, missing))
        self._numbers = {"": 0}
        self.spellings = [""]
        others = [row[column] for row in table.head if not is_missing(row[column])]
        self._holds_numbers = bool(others) and all(map(is_number, others))

    def key(self, cell: str) -> str:
        """What is equal for all spellings of the name in a cell; "" for a gap."""
        key = key_of(cell)
        if key and is_missing(key) and (self._holds_numbers or name_of(key) in self._missing):
            return ""
        return key

    def _sure_key(self, cell: str) -> str:
        """Among numbers, NA is a gap. Among names, it may be North America."""
        key = self.key(cell)
        if key and is_missing(key) and not self._missing:
            raise InputError(
                f'{describe(key)} may be a name or a gap; `missing="{key}"` makes it a gap, and '
                '`missing="null"` a name'
            )
        return key

    def numbers(self, batch: Batch) -> Indices:
        """`[row]`: the number of its name."""
        return self._table.column(batch, self._column).each(self._number, np.intp)

    def _number(self, cell: str) -> int:
        number = self._numbers.setdefault(self._sure_key(cell), len(self._numbers))
        if number == len(self.spellings):
            end = self._table.page.after_whole_floats if isinstance(cell, Numeral) else ".0"
            self.spellings.append(re.sub(r"\.0$", end, str(trimmed(cell))))
        return number

    def keys(self, batch: Batch) -> tuple[Array, Indices]:
        """Keys, and each row's index among them. They stay in Arrow, so there may be millions."""
        column = self._table.column(batch, self._column)
        keys = column.distinct.cast("string")
        is_odd = ~to_numpy(compute.match_substring_regex(keys, _ITS_OWN_KEY))
        if is_odd.any():
            others = pa.array(column.read(self._sure_key, is_odd), pa.string())
            keys = compute.replace_with_mask(keys, pa.array(is_odd), others)
        return keys, column.codes
