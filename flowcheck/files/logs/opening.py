"""Find the table in a log of any format. The contents say which it is, not the name."""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any, TextIO, TypeVar

from flowcheck.files import delimited, packing, spreadsheets
from flowcheck.files import source as sources
from flowcheck.files.logs import columnar, headers, records, streams
from flowcheck.files.logs.rows import Block, from_rows
from flowcheck.files.logs.tables import Table, position
from flowcheck.files.sheets import HEADER_WITHIN, Line, lines_of
from flowcheck.files.source import Source
from flowcheck.files.spreadsheets import Reading
from flowcheck.model import limits
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

T = TypeVar("T")

_SAMPLE = 100_000  # characters that show the format and the delimiter
_WORKBOOKS = (packing.ZIP, b"\xd0\xcf\x11\xe0")


def with_table(source: Any, column: object, reading: Reading, use: Callable[[Table], T]) -> T:
    """What `use` makes of the table in a file, a DataFrame, or a list, array or Series of bids.

    The header is known by the bids' `column`. If a file turns out not to be UTF-8, `use` is
    called again.
    """
    if spreadsheets.is_frame(source):
        with sources.naming("the data frame"):
            return use(_from_frame(source, column))
    if not isinstance(source, str | os.PathLike | Source):
        if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping | io.IOBase):
            raise InputError(f"expected a file's path or a list of bids, got {describe(source)}")
        with sources.naming("the bids"):
            return use(columnar.from_sequence(source))
    name = source.name if isinstance(source, Source) else sources.file_name(source)
    with sources.naming(name), ExitStack() as stack:
        log = streams.LogFile(stack.enter_context(streams.seekable(source)))
        head = log.stream().read(512)
        if columnar.PARQUET.match(head):
            return use(columnar.from_parquet(log.seekable))
        if columnar.STATA.match(head):
            return use(columnar.from_stata(log.seekable))
        if head.startswith(_WORKBOOKS):
            return use(_from_workbook(Source(name, log.whole()), column, reading))
        stack.enter_context(delimited.long_cells())
        stated = sources.stated_encoding(head, reading.encoding)
        try:
            return use(_from_text(partial(log.text, stated or "utf-8"), column, reading))
        except UnicodeError as error:
            if stated:
                raise InputError(f"the file is not valid {stated}: {error}") from None
        table = _from_text(partial(log.text, "cp1252", sources.KEEP_CODES), column, reading)
        table.notes[sources.CODE_PAGE_NOTE] = None
        return use(table)


def _from_frame(frame: Any, column: object) -> Table:
    """A frame that was read from below a title has its header among its rows."""
    table = columnar.from_frame(frame)
    if position(column) is not None or headers.named_start([Line(0, table.headings)], column):
        return table

    def lines(part: Any) -> list[Line]:
        columns = (spreadsheets.cells_of(cells) for _, cells in part.items())
        return list(lines_of(enumerate(zip(*columns, strict=True), 1)))

    if (start := headers.named_start(lines(frame.iloc[:HEADER_WITHIN]), column)) is None:
        return table
    return _from_lines(start, lines(frame))


def _from_workbook(source: Source, column: object, reading: Reading) -> Table:
    def start_of(lines: list[Line]) -> headers.Start | None:
        head = lines[:HEADER_WITHIN]
        return headers.named_start(head, column) or headers.placed_start(head, column)

    def fit(lines: list[Line]) -> int:
        """A column by name comes before a bare list, which may be a setting on its own sheet."""
        if (start := start_of(lines)) is None or start.first > lines[-1].number:
            return 0
        return 2 if headers.named_start(lines[:HEADER_WITHIN], column) else 1

    spreadsheets.is_workbook(source)  # it refuses xls by name
    pages = spreadsheets.choose_pages(source, fit, reading)
    for lines in pages:
        if start := start_of(lines):
            return _from_lines(start, lines)
    heads = (line for lines in pages for line in lines[:HEADER_WITHIN])
    raise spreadsheets.no_header(headers.sought(column), heads)


def _from_lines(start: headers.Start, lines: list[Line]) -> Table:
    def blocks() -> Iterator[Block]:
        rows = {line.number: line.cells for line in lines}
        yield [rows.get(number, []) for number in range(1, lines[-1].number + 1)]

    return from_rows(*start, blocks, ".")


def _from_text(text: Callable[[], TextIO], column: object, reading: Reading) -> Table:
    sample = text().read(_SAMPLE)
    if len(sample) < _SAMPLE and not sample.strip().strip("\x1a"):
        raise InputError("the file is empty")
    if records.is_json(sample):
        return records.from_json(text)
    delimiters, skipped = delimited.delimiters_of(sample)

    def blocks(delimiter: str) -> Iterator[Block]:
        (stream := text()).read(skipped)
        return delimited.blocks(stream, delimiter, limits.ROW_CHARACTERS)

    heads: dict[str, list[Line]] = {}
    faults: list[InputError] = []
    for delimiter in delimiters:
        rows = islice(enumerate(chain.from_iterable(blocks(delimiter)), 1), _SAMPLE)
        try:
            heads.setdefault(delimiter, []).extend(islice(lines_of(rows), HEADER_WITHIN))
        except InputError as fault:  # under the right delimiter, it comes again in its turn
            faults.append(fault)

    starts = {x: headers.named_start(lines, column) for x, lines in heads.items()}
    if not any(starts.values()):
        likeliest = _without_header(heads, reading)
        starts = {likeliest: headers.placed_start(heads[likeliest], column)}
    for delimiter, start in starts.items():
        if start is not None:
            if len(start.headings) == 1 and reading.decimal == ",":
                delimiter = ";"  # in a single column, the commas are the decimal marks
            usual = delimited.usual_mark(delimiter) if len(start.headings) > 1 else "."
            table = from_rows(*start, partial(blocks, delimiter), usual)
            table.is_text = True
            return table
    if faults:
        raise faults[0]
    raise spreadsheets.no_header(headers.sought(column), chain.from_iterable(heads.values()))


def _without_header(heads: dict[str, list[Line]], reading: Reading) -> str:
    """The delimiter, where no header shows it. Commas come last: they may be decimal marks."""
    for delimiter, lines in heads.items():
        if delimiter != "," and 2 * sum(len(x.cells) > 1 for x in lines) > len(lines):
            return delimiter
    if len(heads) == 1:
        return next(iter(heads))
    is_quoted = any("," in cell for line in heads[","] for cell in line.cells)
    return ";" if reading.decimal == "," and not is_quoted else ","
