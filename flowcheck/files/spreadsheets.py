"""Find the table in delimited text, an xlsx workbook or a DataFrame."""

import csv
import io
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcheck.files.cells import Numeral
from flowcheck.files.sheets import Line, Sheet, Wanted, find_header, lines_of, name_of
from flowcheck.files.source import Source, check_expansion, check_values
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe, spell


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


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "iloc") and hasattr(value, "columns")


def is_workbook(source: Source) -> bool:
    """Whether the file is xlsx. The older xls is refused by name."""
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an xls or password-protected workbook; save it as plain xlsx")
    return source.data.startswith(b"PK\x03\x04")


def open_sheet(source: Source, wanted: Wanted, reading: Reading, notes: list[str]) -> Sheet:
    """The table in a file of either kind."""
    if is_workbook(source):
        return from_workbook(source, wanted, reading)
    return from_text(source.text(reading.encoding, notes), wanted, reading)


def from_frame(frame: Any, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in a DataFrame. Rows are counted from 1, below the header."""
    check_values(frame.size)
    if named := [x for x in frame.index.names if x is not None and x not in frame.columns]:
        frame = frame.reset_index(named)
    columns = [
        ["" if gap else _text(x) for x, gap in zip(column.to_numpy(), column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    rows = [[_text(name) for name in frame.columns], *zip(*columns, strict=True)]
    return _first_table([(lines_of(enumerate(rows)), ".")], wanted, reading)


def from_text(text: str, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in delimited text. The delimiter is the one under which there is a header."""
    if match := re.match(r'"?sep=([\t ,:;|])"?(?=[\r\n])', text, re.IGNORECASE):
        delimiters, text = match[1], text[match.end() :]
    else:
        delimiters = "".join(sorted(",;\t|", key=text[:100_000].count, reverse=True))
    check_values(max(map(text.count, delimiters)) + max(map(text.count, "\r\n")))
    with _long_fields():
        splits = ((lines_of(_split(text, x)), "," if x == ";" else ".") for x in delimiters)
        return _first_table(splits, wanted, reading)


def from_workbook(source: Source, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in the named sheet, or in the only sheet that has one."""
    pages = _pages(source)
    if reading.sheet is not None:
        chosen = [title for title in pages if name_of(title) == name_of(reading.sheet)]
    else:
        chosen = [title for title, rows in pages.items() if find_header(iter(rows), wanted)]
    if len(chosen) > 1 or (reading.sheet is not None and not chosen):
        listed = ", ".join(map(describe, chosen or pages))
        raise InputError(f"choose one of the sheets {listed} with --sheet")
    return _first_table(((iter(pages[title]), ".") for title in chosen or pages), wanted, reading)


def _first_table(
    candidates: Iterable[tuple[Iterator[Line], str]], wanted: Wanted, reading: Reading
) -> Sheet:
    """The first table among ways to read the rows, each with its usual decimal mark."""
    passed: list[Line] = []
    for lines, usual in candidates:
        if (table := find_header(lines, wanted, passed)) is not None:
            return Sheet(table, reading.decimal, usual)
    message = f"found no header with {wanted.words}"
    if widest := max(passed, key=lambda line: sum(map(bool, line.cells)), default=None):
        message += f"; row {widest.number} has {', '.join(map(describe, widest.cells[:12]))}"
    raise NoHeaderError(message)


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    quoted = '"' in text
    try:
        for number, row in enumerate(reader, 1):
            # A stray quote swallows the rows below it into one cell.
            inner = (line for cell in row for line in cell.splitlines()[1:]) if quoted else ()
            if any(line.count(delimiter) >= len(row) - 1 > 0 for line in inner):
                raise InputError(
                    f"row {number}: a quote is not closed, so later rows are inside it"
                )
            yield number, row
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not valid CSV: {error}") from None


@contextmanager
def _long_fields() -> Iterator[None]:
    # The file's own size is limited already, and under a wrong delimiter a line is one field.
    before = csv.field_size_limit(max(csv.field_size_limit(), limits.FILE_BYTES))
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

    count = 0

    def rows(page: Any) -> Iterator[tuple[int, Iterable[str]]]:
        nonlocal count
        page.reset_dimensions()  # a stated size is often wrong
        for number, row in enumerate(page.iter_rows(values_only=True), 1):
            check_values(count := count + len(row) + 1)
            if row.count(None) < len(row):
                yield number, map(_text, row)

    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise LimitError(f"unpacked, it is past the limit of {limits.FILE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            pages = {page.title: list(lines_of(rows(page))) for page in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"not a valid xlsx workbook: {error!r:.100}") from None
    check_expansion(" ".join(" ".join(line.cells) for lines in pages.values() for line in lines))
    return pages
