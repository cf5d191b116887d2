"""Find the table in a source of any format. A file's contents say which it is, not its name."""

import io
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, TextIO, TypeVar

from flowcheck.files import source as sources
from flowcheck.files.cells import listed
from flowcheck.files.source import Source
from flowcheck.files.tables import delimited, frames, headers, records, streams, workbooks
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.pages import Page
from flowcheck.files.tables.sheet import Sheet
from flowcheck.files.tables.table import Table
from flowcheck.model import limits
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

T = TypeVar("T")

_START = 100_000  # characters that show the format and the delimiter


@dataclass(frozen=True)
class Reading:
    """What a file does not say of itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal: expected '.' or ',', got {describe(self.decimal)}")


def source_name(source: object) -> str:
    """What messages call a file, a DataFrame, or a list, array or Series of bids."""
    if isinstance(source, Source):
        return source.name
    if isinstance(source, str | os.PathLike):
        return sources.file_name(source)
    if not isinstance(source, Iterable) or isinstance(source, bytes | Mapping | io.IOBase):
        raise InputError(f"expected a file's path or a list of bids, got {describe(source)}")
    return "the data frame" if frames.is_frame(source) else "the bids"


def is_text(source: Source) -> bool:
    """Whether a file is in none of the binary formats."""
    start = source.contents[:512]
    is_columnar = frames.PARQUET.match(start) or frames.STATA.match(start)
    return not is_columnar and not workbooks.is_workbook(start)


def read_sheet(
    source: Any, header: Header, reading: Reading, notes: list[str], keep_empty: bool = False
) -> Sheet:
    """The whole table in a file or a DataFrame. `notes` gains what was assumed.

    Empty rows are passed over, but `keep_empty` keeps those of a frame, and empty records.
    """

    def held(table: Table) -> Sheet:
        sheet = Sheet(table, reading.decimal, keep_empty)
        notes.extend(note for note in table.notes if note not in notes)
        return sheet

    return with_table(
        source if frames.is_frame(source) else Source.read(source), header, reading, held
    )


def with_table(source: Any, header: Header, reading: Reading, use: Callable[[Table], T]) -> T:
    """What `use` makes of the table. If a file turns out not to be UTF-8, it is called again."""
    if not isinstance(source, str | os.PathLike | Source):
        page_of = frames.frame_page if frames.is_frame(source) else frames.sequence_page
        return use(_table([page_of(source, header)], header))
    with ExitStack() as stack:
        file = streams.Contents(stack.enter_context(streams.seekable(source)))
        start = file.stream().read(512)
        if frames.PARQUET.match(start):
            return use(_table([frames.parquet_page(file.seekable, header)], header))
        if frames.STATA.match(start):
            return use(_table([frames.stata_page(file.seekable, header)], header))
        if workbooks.is_workbook(start):
            return use(_table(workbooks.pages(file.whole(), reading.sheet), header))

        stack.enter_context(delimited.long_cells())
        longest = limits.FILE_BYTES if isinstance(source, Source) else limits.ROW_CHARACTERS
        table_in = partial(_text_table, header=header, decimal=reading.decimal, longest=longest)
        stated = sources.stated_encoding(start, reading.encoding)
        try:
            return use(table_in(partial(file.text, stated or "utf-8")))
        except UnicodeError as error:
            if stated:
                raise InputError(f"the file is not valid {stated}: {error}") from None
        table = table_in(partial(file.text, "cp1252", sources.KEEP_CODES))
        table.notes.insert(0, sources.CODE_PAGE_NOTE)
        return use(table)


def _text_table(
    text: Callable[[], TextIO], header: Header, decimal: str | None, longest: int
) -> Table:
    start = text().read(_START)
    if len(start) < _START and not start.strip().strip("\x1a"):
        raise InputError("the file is empty")
    if records.is_json(start):
        return _table([records.json_page(text, start, header)], header)
    return _table(delimited.pages(text, start, header, decimal, longest), header)


def _table(pages: list[Page], header: Header) -> Table:
    """A header by name comes before a bare list, which may be a setting on a sheet of its own."""
    found = []
    for find in (headers.named_start, headers.placed_start):
        starts = [(page, start) for page in pages if (start := find(page, header))]
        found += starts
        if len(pages) > 1 and pages[0].title is not None:
            starts = [(page, x) for page, x in starts if page.head[-1].number >= x.first]
            if len(starts) > 1:
                titles = [page.title or "" for page, _ in starts]
                raise InputError(f"choose one of the sheets {listed(titles)} with `sheet`")
        if starts:  # under the wrong delimiter, a title such as "Bids" heads one column
            return Table(*max(starts, key=lambda pair: len(pair[1].headings) > 1))
    if found:
        return Table(*found[0])
    raise headers.no_header(pages, header)
