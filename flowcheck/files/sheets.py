"""A table of cells below a header, which names the place of any fault."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple, TypeVar

from flowcheck.files.cells import Notation, Numeral, is_total, unguarded
from flowcheck.files.source import check_values
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, parse

T = TypeVar("T")
HEADER_WITHIN = 100  # rows that are not empty
_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|index|level 0|#")


class Line(NamedTuple):
    """One row of trimmed cells, and its number as a spreadsheet would show it."""

    number: int
    cells: list[str]


class Wanted(NamedTuple):
    """How to know the header: a test of a row's names, and the words for what it needs."""

    test: Callable[[list[str]], bool]
    words: str


def name_of(heading: str) -> str:
    """A heading without its letter case or stray spaces."""
    return " ".join(unguarded(trimmed(heading)).casefold().replace("_", " ").split())


def trimmed(cell: str) -> str:
    """A cell without the spaces around it, with its accents in one form."""
    if cell.isascii():
        return cell if type(cell) is Numeral else cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")


def all_trimmed(cells: list[str]) -> list[str]:
    """Each cell trimmed. Most columns need none of that, which one look shows."""
    text = "".join(cells)
    if text.isascii():
        return cells if text.isalnum() else list(map(str.strip, cells))
    return list(map(trimmed, cells))


class Sheet:
    """A header and the rows below it, all of one width."""

    def __init__(self, lines: Iterator[Line], decimal: str | None, usual: str) -> None:
        self.header = next(lines)
        self.names = [name_of(cell) for cell in self.header.cells]
        self.rows: list[Line] = []
        width = len(self.names)
        for line in lines:
            if any(line.cells[width:]):
                raise too_many_cells(line.number, width)
            check_values(width * (len(self.rows) + 1))
            self.rows.append(Line(line.number, (line.cells + [""] * width)[:width]))
        if not self.rows:
            raise InputError(f"there are no rows below the header in row {self.header.number}")
        if any(map(is_total, self.rows[-1].cells)):  # it would pass for a type or a bid
            raise InputError(f"row {self.rows[-1].number}: remove this row of totals")
        self.notation = Notation(decimal, usual)

    def expect_numbers(self, columns: Iterable[int | None]) -> None:
        """Say which columns hold numbers. They settle which mark is the decimal one."""
        lines = [self.header, *self.rows]
        self.notation.evidence = (line.cells[j] for j in columns if j is not None for line in lines)

    def find(self, *names: str) -> int | None:
        """The column that has one of these names, if any."""
        found = [j for j, name in enumerate(self.names) if name in names]
        if len(found) > 1:
            first, second = (describe(self.header.cells[j]) for j in found[:2])
            raise InputError(f"the columns {first} and {second} mean the same; keep one")
        return found[0] if found else None

    def others(self, used: Iterable[int | None]) -> list[int]:
        """The remaining columns, but for empty ones and a data frame's index at the left."""
        taken = {j for j in used if j is not None}
        return [
            j
            for j, name in enumerate(self.names)
            if j not in taken
            and not (j < min(taken) and _INDEX.fullmatch(name))
            and (name or any(line.cells[j] for line in self.rows))
        ]

    def place(self, line: Line, column: int) -> str:
        """A cell's place, for a message."""
        heading = self.header.cells[column]
        return f"row {line.number}, column {describe(heading) if heading else column + 1}"

    def cell(self, line: Line, column: int, read: Callable[[str], T]) -> T:
        """What `read` makes of a cell."""
        try:
            return read(line.cells[column])
        except InputError as error:
            raise type(error)(f"{self.place(line, column)}: {error}") from None

    def number(self, cell: str) -> Fraction:
        """A cell's exact value."""
        return parse(self.notation.numeral(cell))

    def amount(self, cell: str) -> Fraction:
        """A cell's exact value, which must not be negative."""
        if (value := self.number(cell)).numerator < 0:
            raise InputError(f"must not be negative, got {describe(cell)}")
        return value


def too_many_cells(number: int, width: int) -> InputError:
    """The error for a row that is wider than the header."""
    advice = "quote them or separate the cells with semicolons"
    if width == 1:
        advice = "quote them, or if those are decimal marks, give --decimal ,"
    return InputError(
        f"row {number} has more cells than the header's {width}; if numbers have commas, {advice}"
    )


def find_header(
    lines: Iterator[Line], wanted: Wanted, passed: list[Line] | None = None
) -> Iterator[Line] | None:
    """The lines from the header on, or None. Those above it are added to `passed`."""

    def is_header(line: Line) -> bool:
        return wanted.test([name_of(cell) for cell in line.cells])

    for line in islice(lines, HEADER_WITHIN):
        if is_header(line):
            below = list(islice(lines, 1))
            # A title such as "Bids" looks like a header, but then the row below it does too.
            is_title = any(is_header(x) and _heads_better(x, line) for x in below)
            return chain([] if is_title else [line], below, lines)
        if passed is not None:
            passed.append(line)
    return None


def _heads_better(below: Line, above: Line) -> bool:
    """Of two rows that look like a header, whether the lower is one, and not data."""
    lower, upper = (sum(map(bool, line.cells)) for line in (below, above))
    has_digits = any(re.search(r"\d", cell) for cell in below.cells)
    return upper == 1 or lower > upper or (lower == upper == 2 and not has_digits)


def lines_of(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Line]:
    """The numbered rows that are not empty, trimmed."""
    for number, row in rows:
        if any(cells := list(map(trimmed, row))):
            yield Line(number, cells)
