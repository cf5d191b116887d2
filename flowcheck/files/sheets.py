"""Find the table in a CSV, TSV or xlsx file or a DataFrame, and name the place of any fault."""

import csv
import io
import numbers
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import chain, islice
from typing import Any, NamedTuple, TypeVar

from flowcheck.files.cells import Notation, Numeral, is_total, unguarded
from flowcheck.files.source import Source, check_expansion, check_values
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe, parse, spell

T = TypeVar("T")
_HEADER_WITHIN = 100  # rows that are not empty
_INDEX = re.compile(r"|unnamed: ?\d+(\.\d+)?|index|level 0|#")


class NoHeaderError(InputError):
    """No row has the columns that were looked for."""


@dataclass(frozen=True)
class Reading:
    """What a file does not say of itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: expected '.' or ',', got {describe(self.decimal)}")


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
    return " ".join(unguarded(_trimmed(heading)).casefold().replace("_", " ").split())


def _trimmed(cell: str) -> str:
    if cell.isascii():
        return cell if type(cell) is Numeral else cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")


class Sheet:
    """A header and the rows below it, all of one width."""

    def __init__(self, lines: Iterator[Line], decimal: str | None, usual: str) -> None:
        self.header = next(lines)
        self.names = [name_of(cell) for cell in self.header.cells]
        self.rows: list[Line] = []
        width = len(self.names)
        for line in lines:
            if any(line.cells[width:]):
                raise InputError(
                    f"row {line.number} has more cells than the header's {width}; if numbers have "
                    "decimal commas, quote them or separate the cells with semicolons"
                )
            check_values(width * (len(self.rows) + 1))
            self.rows.append(Line(line.number, (line.cells + [""] * width)[:width]))
        if not self.rows:
            raise InputError(f"there are no rows below the header in row {self.header.number}")
        if is_total(next(filter(None, self.rows[-1].cells))):  # it would pass for a type or a bid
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


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "iloc") and hasattr(value, "columns")


def is_workbook(source: Source) -> bool:
    """Whether the file is xlsx. The older xls is refused by name."""
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an xls or password-protected workbook; save it as plain xlsx")
    return source.data.startswith(b"PK\x03\x04")


def from_frame(frame: Any, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in a DataFrame. Rows are counted from 1, below the header."""
    check_values(frame.size)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [
        ["" if gap else _text(x) for x, gap in zip(column.to_numpy(), column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    rows = [[_text(name) for name in frame.columns], *zip(*columns, strict=True)]
    return _below_header([(_lines(enumerate(rows)), ".")], wanted, reading.decimal)


def from_text(text: str, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in delimited text. The delimiter is the one under which there is a header."""
    if match := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        delimiters, text = match[1], text[match.end() :]
    else:
        delimiters = "".join(sorted("\t;,|", key=text[:100_000].count, reverse=True))
    check_values(max(map(text.count, delimiters)) + max(map(text.count, "\r\n")))
    with _long_fields():
        splits = [(_lines(_split(text, x)), "," if x == ";" else ".") for x in delimiters]
        return _below_header(splits, wanted, reading.decimal)


def from_workbook(source: Source, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in the named sheet, or in the only sheet that has one."""
    pages = _pages(source)
    if reading.sheet is not None:
        chosen = [title for title in pages if name_of(title) == name_of(reading.sheet)]
    else:
        chosen = [title for title, rows in pages.items() if _header(iter(rows), wanted)]
    if len(chosen) > 1 or (reading.sheet is not None and not chosen):
        listed = ", ".join(map(describe, chosen or pages))
        raise InputError(f"choose one of the sheets {listed} with --sheet")
    rows = pages[chosen[0]] if chosen else next(iter(pages.values()), [])
    return _below_header([(iter(rows), ".")], wanted, reading.decimal)


def _below_header(
    candidates: Iterable[tuple[Iterator[Line], str]], wanted: Wanted, decimal: str | None
) -> Sheet:
    """The first table among ways to read the rows, each with its usual decimal mark."""
    seen: list[Line] = []
    faults = []
    for lines, usual in candidates:
        try:
            header = _header(lines, wanted, seen)
        except InputError as error:
            faults.append(error)
            continue
        if header:
            top = [header, *islice(lines, 1)]
            # A title such as "Bids" looks like a header, but the row below it does too.
            top = top[len(top) == 2 and _header(iter(top[1:]), wanted) is not None :]
            return Sheet(chain(top, lines), decimal, usual)
    widest = max(seen, key=lambda line: sum(map(bool, line.cells)), default=None)
    if faults and (widest is None or len(widest.cells) == 1):
        raise faults[0]
    has = (
        f"; row {widest.number} has {', '.join(map(describe, widest.cells[:12]))}" if widest else ""
    )
    raise NoHeaderError(f"found no header with {wanted.words}{has}")


def _header(lines: Iterator[Line], wanted: Wanted, seen: list[Line] | None = None) -> Line | None:
    for line in islice(lines, _HEADER_WITHIN):
        if wanted.test([name_of(cell) for cell in line.cells]):
            return line
        if seen is not None:
            seen.append(line)
    return None


def _lines(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Line]:
    for number, row in rows:
        if any(cells := list(map(_trimmed, row))):
            yield Line(number, cells)


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    number = 0
    try:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        for number, row in enumerate(reader, 1):
            yield number, row
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"row {number + 1}: not valid CSV: {error}") from None


@contextmanager
def _long_fields() -> Iterator[None]:
    before = csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.DIGITS))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        return "" if value is None else str(value)
    return Numeral(spell(value) if isinstance(value, int | Fraction) else value)


def _pages(source: Source) -> dict[str, list[Line]]:
    import openpyxl

    pages, count = {}, 0
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise LimitError(f"unpacked, it is past the limit of {limits.FILE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # a stated size is often wrong
                rows = []
                for number, row in enumerate(page.iter_rows(values_only=True), 1):
                    check_values(count := count + len(row) + 1)
                    rows.append(
                        (
                            number,
                            [_text(value) for value in row]
                            if any(x is not None for x in row)
                            else [],
                        )
                    )
                pages[page.title] = list(_lines(rows))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"not a valid xlsx workbook: {error!r:.100}") from None
    check_expansion(" ".join(" ".join(line.cells) for rows in pages.values() for line in rows))
    return pages


def open_sheet(source: Source, wanted: Wanted, reading: Reading, notes: list[str]) -> Sheet:
    """The table in a file of any of these formats."""
    if is_workbook(source):
        return from_workbook(source, wanted, reading)
    return from_text(source.text(reading.encoding, notes), wanted, reading)
