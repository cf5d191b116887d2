"""Delimited text. We find the delimiter, and Arrow splits the rows, a block at a time."""

import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import mode
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from flowcheck.files.cells import STATED_DELIMITER, is_number, reads_as_number
from flowcheck.files.tables.batches import (
    HEAD_CELLS,
    HEAD_ROWS,
    Batch,
    Page,
    TextRow,
    in_one_piece,
    to_numpy,
)
from flowcheck.files.tables.headers import Header
from flowcheck.model.arrays import Indices, Mask
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

_BLOCK = 2**22  # bytes
_HEAD_BLOCK = 2**13
_HEAD_LINES = 16  # that a block of the head holds at least
_QUOTED = r'"(?:[^"]++|"")*+"'
_WORD = rf'(?:{_QUOTED}|[^ ,;|\t"]++)'
_DECIMAL = r"-?\d++(?:,\d++)?"  # a comma may be a decimal mark only in aligned columns
_SPACED = re.compile(rf"{_WORD}(?: ++{_WORD})++|{_DECIMAL}(?:  ++{_DECIMAL})++")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_seeking = threading.Lock()  # one pass may begin during another


@dataclass(frozen=True)
class Text:
    """UTF-8 from some byte of a file on, in which a row may have `longest` bytes."""

    file: IO[bytes]
    begin: int
    longest: int

    def block(self, offset: int, size: int) -> tuple[bytes, bool]:
        """The whole lines within so many bytes from an offset, and whether no more follow."""
        with _seeking:
            self.file.seek(self.begin + offset)
            data = self.file.read(size)
        if len(data) < size:
            return data.rstrip(b"\x1a"), True  # the end of a file under DOS
        return data[: data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1], False


def pages(text: Text, start: str, header: Header, decimal: str | None) -> Iterator[Page]:
    """The text cut at each delimiter that it may have, the likeliest first.

    That is a semicolon, a tab or a bar that most rows have; else spaces that part most rows; else a
    comma, unless it is the decimal mark.
    """
    stated = STATED_DELIMITER.match(start)
    if stated:
        yield _page(Text(text.file, text.begin + stated.end(), text.longest), start, stated[1])
        return
    lines = list(filter(None, map(str.strip, start.splitlines())))[:HEAD_ROWS]
    unquoted = [re.sub(_QUOTED, '""', line) for line in lines]
    marks = sorted(";\t|", key=start.count, reverse=True)
    likely = [mark for mark in marks if _mostly([mark in line for line in unquoted])]
    if not likely and _is_spaced(lines, header, decimal):
        likely = [" "]
    if not likely and decimal == "," and '"' not in start:
        likely = [";"]
    for mark in dict.fromkeys([*likely, ",", *(mark for mark in marks if mark in start)]):
        yield _page(text, start, mark)


def _is_spaced(lines: list[str], header: Header, decimal: str | None) -> bool:
    """Whether spaces part columns, and not thousands, or amounts from their currencies."""
    rows = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]
    if not _mostly(list(map(_SPACED.fullmatch, rows))):
        return False
    if not _mostly(["  " not in row and reads_as_number(row) for row in rows]) or any(
        header.places
    ):
        return True
    above = lines[: lines.index(rows[0])][-1:]
    if header.among(above) or any(" " not in line for line in above):  # one column's heading
        return False
    if header.paths and any(header.among(line.split()) for line in above):
        return True
    may_be_two = _mostly(list(map(_THOUSANDS.fullmatch, rows))) and all(" " in row for row in rows)
    if decimal or not header.is_for_a_log or not may_be_two:
        return False
    if header.places and not above:
        return True
    raise InputError(
        f"{describe(rows[0])} may be one number or two; give `column` if spaces part the "
        'columns, or `decimal="."` if they part thousands'
    )


def _mostly(truths: list[Any]) -> bool:
    return 2 * sum(map(bool, truths)) > len(truths)


def _page(text: Text, start: str, delimiter: str) -> Page:
    def batches(width: int, needed: object) -> Iterator[Batch]:
        usual = mode(len(line.cells) for line in page.head)
        joined = (_joined(parts, width) for parts in _blocks(text, delimiter, usual, _BLOCK))
        with ThreadPoolExecutor(1) as thread:  # Arrow splits a block while the last is counted
            batch = next(joined, None)
            while batch is not None:
                coming = thread.submit(next, joined, None)
                yield batch
                batch = coming.result()

    page = Page(batches, [], delimiter=delimiter)
    like_r = rf'\n"[^"\n]++"([{delimiter}]("[^"\n]*+"|NA))*+[{delimiter}]-?\d'
    page.has_quoted_names = bool(re.search(like_r, start))
    longest_line = max(map(len, start.splitlines()))
    try:
        for parts in _blocks(text, delimiter, 1, max(_HEAD_BLOCK, _HEAD_LINES * longest_line)):
            page.head += sorted(line for part in parts for line in part.lines() if line.filled)
            if len(page.head) >= HEAD_ROWS or sum(len(x.cells) for x in page.head) > HEAD_CELLS:
                break
    except InputError as fault:
        page.fault = fault
    del page.head[HEAD_ROWS:]
    if delimiter == " " and re.match(r".*\S\r?\n(?:(?:\S++ )++\r?\n)++(?:.*|\s*)\Z", start):
        page.head[1:] = [TextRow(number, [*cells, ""]) for number, cells in page.head[1:]]
    return page


def _blocks(text: Text, delimiter: str, usual: int, size: int) -> Iterator[list[Batch]]:
    """The rows of each block, in a batch for each width. Most should have the `usual` one."""
    offset = 0
    first = 1
    while True:
        data, is_end = text.block(offset, size)
        parts = _split(data, delimiter, usual, first)
        sound = len(data)
        if b'"' in data and sum(map(len, parts)) <= _count_lines(data):  # a cell spans lines
            sound = _sound_bytes(data, delimiter)
            parts = parts if sound == len(data) else _split(data[:sound], delimiter, usual, first)
        if sound:
            yield parts
            offset += sound
            first += sum(map(len, parts)) - 1
        if is_end and sound == len(data):
            return
        if not sound and is_end:
            raise InputError(f"row {first}: a quote is not closed, so later rows are inside it")
        if not sound and size > text.longest:
            raise LimitError(
                f"row {first} is past the limit of {text.longest:,} characters, "
                "or a quote there is not closed"
            )
        size *= 1 if sound else 2


def _split(data: bytes, delimiter: str, usual: int, first: int) -> list[Batch]:
    """Rows, in a batch for each width. An open quote swallows the empty row that is added."""
    if delimiter == " ":  # a run of spaces is one delimiter, and none ends or begins a line
        spare = rf"(?<![^ \r\n])({_QUOTED})|(?<![^\r\n])(#?) +| +(?![^ \r\n])"
        data = re.sub(spare.encode(), rb"\1\2", data)
    elif b'"' in data and b' "' in data:  # Arrow sees no quotes in a cell that begins with a space
        data = re.sub(rf"(?<![^{delimiter}\r\n]) *+({_QUOTED})".encode(), rb"\1", data)
    others: dict[int, dict[int, str]] = defaultdict(dict)  # by width and by index

    def set_aside(row: Any) -> str:
        others[row.actual_columns][row.number - 1] = row.text
        return "skip"

    def columns(rows: bytes, width: int) -> list[Any]:
        names = list(map(str, range(width)))
        table = csv.read_csv(
            pa.py_buffer(rows),
            csv.ReadOptions(use_threads=False, block_size=len(rows) + 1, column_names=names),
            csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
        return list(map(in_one_piece, table.columns))

    even = columns(data + b"\r\n" * (1 if data.endswith((b"\n", b"\r")) else 2), usual)
    aside = [index for rows in others.values() for index in rows]
    parts = [Batch(first + np.delete(np.arange(len(even[0]) + len(aside)), aside), even)]
    for width, rows in others.items():
        uneven = columns("\n".join(["", *rows.values()]).encode(), width)
        parts.append(Batch(first + np.array(list(rows)), [column[1:] for column in uneven]))
    return parts


def _count_lines(data: bytes) -> int:
    lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return data.count(b"\n") + lone_returns + (not data.endswith((b"\n", b"\r")))


def _sound_bytes(data: bytes, delimiter: str) -> int:
    """How many bytes come before the first row with a stray quote, which Arrow would let pass.

    A cell that spans lines must close its quote where a cell ends. If a ditto mark does that, the
    lines within have numbers in the same columns as its first line has.
    """
    mark = f"[{delimiter}\\r\\n]"
    spanning = (
        rf'(?<!(?!{mark}).) *+(?:"(?:[^"\r\n]++|"")*+"|("(?:[^"]++|"")*+)(" *+(?={mark}|\Z))?)'
    )
    row = 0  # where the row with the latest such cell begins
    end = 0  # where that cell ends
    for cell in re.finditer(spanning.encode(), data):
        if cell[1] is None:
            continue
        line = 1 + max(data.rfind(b"\n", end, cell.start()), data.rfind(b"\r", end, cell.start()))
        row = line or row
        if cell[2] is None:
            return row
        rest = re.compile(rb"[^\r\n]*").match(data, cell.end())
        lines = data[line or end : rest.end() if rest else None].decode().splitlines()
        top, *within = ([is_number(x.strip('" ')) for x in y.split(delimiter)] for y in lines)
        wanted = max(len(top) - 1, 2)  # a last remark may be left out
        alike = (x for x in within if len(x) >= wanted and x[:wanted] == top[:wanted])
        if any(top) and next(alike, None) and not cell[1].startswith(b"\"'"):  # see `grids.guarded`
            return row
        end = cell.end()
    return len(data)


def _joined(parts: list[Batch], width: int) -> Batch:
    """The rows that are not empty, in order, cut or padded to a width."""
    fitted = []
    for part in parts:
        has_text = _has_text(part.columns, len(part))
        is_only_last = has_text[:-1].all() and not has_text[-1:].any()  # as `_split` adds one
        part = part.only(slice(-1) if is_only_last else has_text)
        gaps = [pa.nulls(len(part), pa.string())] * (width - len(part.columns))
        is_wide = _has_text(part.columns[width:], len(part))
        widths: Indices = np.where(is_wide, len(part.columns), min(len(part.columns), width))
        fitted.append(Batch(part.numbers, [*part.columns[:width], *gaps], widths))
    if len(fitted) == 1:
        return fitted[0]
    numbers = np.concatenate([part.numbers for part in fitted])
    columns = [pa.concat_arrays([part.columns[j] for part in fitted]) for j in range(width)]
    widths = np.concatenate([part.widths for part in fitted])
    return Batch(numbers, columns, widths).only(numbers.argsort())


def _has_text(columns: Any, rows: int) -> Mask:
    """`[row]`: whether any of these cells has more than spaces."""
    found = np.zeros(rows, bool)
    for column in columns:
        if found[:-1].all() and not column[-1].as_py().strip():
            continue
        is_space = to_numpy(compute.ascii_is_space(column))
        found |= (to_numpy(compute.binary_length(column)) > 0) & ~is_space
    return found
