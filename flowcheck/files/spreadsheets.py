"""Find the table in delimited text, an xlsx workbook or a DataFrame."""

import io
import numbers
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from flowcheck.files import delimited, packing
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
    if source.contents.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an xls or password-protected workbook; save it as plain xlsx")
    return source.contents.startswith(packing.ZIP)


def from_frame(frame: Any, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in a DataFrame. Rows are counted from 1, below the header."""
    check_values(frame.size)
    frame = with_named_index(frame)
    columns = [cells_of(column) for _, column in frame.items()]
    rows = [list(map(cell_of, frame.columns)), *zip(*columns, strict=True)]
    return _first_table([(lines_of(enumerate(rows)), ".")], wanted, reading)


def with_named_index(frame: Any) -> Any:
    """The DataFrame, with each named level of its index as a column."""
    named = [x for x in frame.index.names if x is not None and x not in frame.columns]
    return frame.reset_index(named) if named else frame


def cells_of(series: Any) -> list[str]:
    """A pandas Series as cells. What pandas takes for missing is an empty cell."""
    # to_numpy would turn integers with gaps into floats, and tolist would widen a float32.
    values = series.to_numpy() if series.dtype.kind == "f" else series.tolist()
    return ["" if gap else cell_of(x) for x, gap in zip(values, series.isna(), strict=True)]


def from_text(text: str, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in delimited text. The delimiter is the one under which there is a header."""
    delimiters, start = delimited.delimiters_of(text[:100_000])
    text = text[start:]
    check_values(max(map(text.count, delimiters)) + max(map(text.count, "\r\n")))
    with delimited.long_cells():
        splits = (
            (lines_of(delimited.numbered_rows(text, x)), delimited.usual_mark(x))
            for x in delimiters
        )
        return _first_table(splits, wanted, reading)


def from_workbook(source: Source, wanted: Wanted, reading: Reading) -> Sheet:
    """The table in the named sheet, or in the only sheet that has one."""
    pages = choose_pages(source, lambda rows: bool(find_header(iter(rows), wanted)), reading)
    return _first_table(((iter(rows), ".") for rows in pages), wanted, reading)


def choose_pages(
    source: Source, fit: Callable[[list[Line]], int], reading: Reading
) -> list[list[Line]]:
    """The rows of the named sheet, or of the only one that fits best; if none fits, of all."""
    pages = _pages(source)
    if reading.sheet is not None:
        chosen = [title for title in pages if name_of(title) == name_of(reading.sheet)]
    else:
        fits = {title: fit(rows) for title, rows in pages.items()}
        best = max(fits.values(), default=0)
        chosen = [title for title, x in fits.items() if x and x == best]
    if len(chosen) > 1 or (reading.sheet is not None and not chosen):
        listed = ", ".join(map(describe, chosen or pages))
        raise InputError(f"choose one of the sheets {listed} with --sheet")
    return [pages[title] for title in chosen or pages]


def _first_table(
    candidates: Iterable[tuple[Iterator[Line], str]], wanted: Wanted, reading: Reading
) -> Sheet:
    """The first table among ways to read the rows, each with its usual decimal mark."""
    passed: list[Line] = []
    for lines, usual in candidates:
        if (table := find_header(lines, wanted, passed)) is not None:
            return Sheet(table, reading.decimal, usual)
    raise no_header(wanted.words, passed)


def no_header(words: str, passed: Iterable[Line]) -> NoHeaderError:
    """The error for a table without the header that was looked for. It quotes the likeliest row."""
    message = f"found no header with {words}"
    if widest := max(passed, key=lambda line: sum(map(bool, line.cells)), default=None):
        message += f"; row {widest.number} has {', '.join(map(describe, widest.cells[:12]))}"
    return NoHeaderError(message)


def cell_of(value: object) -> str:
    """A value from a workbook or from Python as a cell."""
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
                yield number, map(cell_of, row)

    try:
        with zipfile.ZipFile(io.BytesIO(source.contents)) as archive:
            for member in archive.infolist():
                packing.check_method(member)
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise LimitError(f"unpacked, it is past the limit of {limits.FILE_BYTES >> 20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(source.contents), read_only=True, data_only=True
            )
            pages = {page.title: list(lines_of(rows(page))) for page in book.worksheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"not a valid xlsx workbook: {error!r:.100}") from None
    check_expansion(" ".join(" ".join(line.cells) for lines in pages.values() for line in lines))
    return pages
