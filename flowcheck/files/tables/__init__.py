"""The one path from any source to rows in Arrow. Rules, logs and bids only interpret the rows.

Each format has a module that offers pages: ways to see the source as rows. `open_table` takes the
page in which `headers` finds the header that the caller describes. A file's contents say which
format it has, and not its name. This package imports Arrow, so its callers import it late.
"""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from flowcheck.files import packing
from flowcheck.files.cells import listed
from flowcheck.files.source import Reading, Source, format_of, in_utf8, is_frame, opening
from flowcheck.files.tables import delimited, frames, headers, records, workbooks
from flowcheck.files.tables.batches import Page
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.table import SourceTable
from flowcheck.model import limits
from flowcheck.model.errors import InputError

_START = 2**17  # bytes that show the format and the delimiter


@contextmanager
def open_table(source: Any, header: Header, reading: Reading) -> Iterator[SourceTable]:
    """The table in a file, a data frame, or a list, array or Series of bids."""
    with ExitStack() as stack:
        notes: list[str] = []
        if is_frame(source):
            pages = [frames.frame_page(source, header)]
        elif isinstance(source, Source):
            pages = _pages(io.BytesIO(source.contents), header, reading, notes, stack)
        elif isinstance(source, str | os.PathLike):
            pages = _pages(_contents(source, stack), header, reading, notes, stack)
        else:
            pages = [frames.sequence_page(source, header)]
        table = _table(pages, header)
        table.notes[:0] = notes
        yield table


def _contents(path: Any, stack: ExitStack) -> IO[bytes]:
    """What is at a path, unpacked, as a file that can be read again."""
    file = stack.enter_context(opening(path))
    if path == "-" or not file.seekable():
        file = packing.copied(packing.chunks(file), limits.LOG_BYTES, stack)
    most = max(limits.FILE_BYTES, limits.PACKING * file.seek(0, os.SEEK_END))
    return packing.unpacked(file, min(most, limits.LOG_BYTES), stack)


def _pages(
    file: IO[bytes], header: Header, reading: Reading, notes: list[str], stack: ExitStack
) -> list[Page]:
    match format_of(packing.first_bytes(file)):
        case "parquet":
            return [frames.parquet_page(file, header)]
        case "stata":
            return [frames.stata_page(file, header)]
        case "xlsx":
            return workbooks.pages(file, reading.sheet)
    file = in_utf8(file, reading.encoding, notes, stack)
    first = packing.first_bytes(file, _START)
    start = first.decode("utf-8-sig", errors="ignore")
    if len(first) < _START and not start.strip().strip("\x1a"):
        raise InputError("the file is empty")
    begin = len(codecs.BOM_UTF8) if first.startswith(codecs.BOM_UTF8) else 0
    longest = limits.ROW_CHARACTERS if header.is_for_a_log else limits.FILE_BYTES
    text = delimited.Text(file, begin, longest)
    if records.is_json(start):
        return [records.json_page(text, start, header)]
    return list(delimited.pages(text, start, header, reading.decimal))


def _table(pages: list[Page], header: Header) -> SourceTable:
    """A header by name comes before a bare list, which may be a setting on a sheet of its own."""
    has_sheets = pages[0].title is not None
    likeliest = pages if has_sheets else pages[:1]  # only a name can vouch for another delimiter
    by_name = likeliest if header.places else pages
    for find, among in (headers.named_start, by_name), (headers.placed_start, likeliest):
        found = [(page, find(page, header)) for page in among]
        starts = [(page, start) for page, start in found if start]
        if has_sheets and len(pages) > 1:
            starts = [(page, x) for page, x in starts if page.head[-1].number >= x.first]
        if has_sheets and len(starts) > 1:
            titles = [page.title for page, _ in starts]
            raise InputError(f"choose one of the sheets {listed(titles)} with `sheet`")
        if starts:  # under the wrong delimiter, a title such as "Bids" heads one column
            return SourceTable(*max(starts, key=lambda pair: len(pair[1].headings) > 1), header)
    raise headers.no_header(max(likeliest, key=lambda page: len(page.head)), header)
