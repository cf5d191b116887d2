"""Split delimited text into rows, a block at a time. No stray quote may swallow a row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import TYPE_CHECKING, TextIO

from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError

if TYPE_CHECKING:
    from _csv import Reader

_BLOCK = 2**14  # characters: few enough rows that they are freed before the collector looks at them
_NUMBER = re.compile(r"\s*[-+$€£¥]?\.?\d[\d.,/%eE+-]*\s*")


def delimiters_of(start: str) -> tuple[str, int]:
    """The delimiters to try, likeliest first, and the length of Excel's `sep=` if it names one."""
    if match := re.match(r'"?sep=([\t ,:;|])"?(?=[\r\n])', start, re.IGNORECASE):
        return match[1], match.end()
    return "".join(sorted(",;\t|", key=start.count, reverse=True)), 0


def usual_mark(delimiter: str) -> str:
    """The decimal mark that goes with a delimiter."""
    return "," if delimiter == ";" else "."


def numbered_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Every row of the text, numbered from 1."""
    stream = io.StringIO(text, newline="")
    return enumerate(chain.from_iterable(blocks(stream, delimiter, limits.FILE_BYTES)), 1)


def blocks(stream: TextIO, delimiter: str, longest: int) -> Iterator[list[list[str]]]:
    """The rows, some hundreds at a time. The rows above a faulty one come before its error.

    Args:
        stream: text whose line ends are as written.
        delimiter: what stands between cells.
        longest: the most characters in a row.
    """
    done = 0  # rows

    def next_line(room: int) -> str:
        if len(line := stream.readline(room + 1)) > room:
            raise LimitError(
                f"a row below row {done} is past the limit of {longest:,} characters, "
                "or a quote there is not closed"
            )
        return line

    def further(lines: list[str]) -> Iterator[str]:
        """Lines for a quoted cell that outruns its block, then "". They join `lines`."""
        room = longest + _BLOCK
        while lines[-1]:
            lines.append(next_line(room))
            room -= len(lines[-1])
            yield lines[-1]

    while block := stream.read(_BLOCK):
        block += next_line(longest)
        if "\0" in block:
            raise InputError("this is not a text file")
        if '"' not in block and "\r" not in block:  # each line is a row, and is quicker cut so
            lines = block.removesuffix("\n").split("\n")
            yield list(_reader(lines, delimiter))
            done += len(lines)
            continue
        lines = io.StringIO(block, newline="").readlines()
        count, reader = len(lines), _reader(chain(lines[:], further(lines)), delimiter)
        try:
            rows = list(islice(reader, count))
        except csv.Error as error:
            raise InputError(f"below row {done}: not valid CSV: {error}") from None
        if len(lines) > len(rows) and (fault := _first_open_quote(lines, delimiter)) is not None:
            yield rows[:fault]
            raise InputError(
                f"row {done + fault + 1}: a quote is not closed, so later rows are inside it"
            )
        if not lines[-1] and not rows[-1]:  # the mark of the end is no row
            rows.pop()
        done += len(rows)
        yield rows


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    # A strict reader would refuse a space after a closing quote.
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _first_open_quote(lines: list[str], delimiter: str) -> int | None:
    """The first row, from 0, in which a quote is not closed."""
    reader, start = _reader(lines, delimiter), 0
    for i, row in enumerate(reader):
        end = reader.line_num
        if end > start + 1 and _has_open_quote(lines[start:end], row, delimiter):
            return i
        start = end
    return None


def _has_open_quote(lines: list[str], row: list[str], delimiter: str) -> bool:
    """Whether a row of several lines comes from a stray quote, not from a cell with a line break.

    The quote may stay open to the end, or be closed in mid-cell by another row's quote. If it is
    closed where a cell may end, as by a ditto mark, then the lines look like rows themselves.
    """
    mark = re.escape(delimiter)
    quoted, plain = r'"(?:[^"]|"")*+" *+', rf'[^"{mark}\r\n][^{mark}\r\n]*+'
    one_line = rf'"(?:[^"\r\n]|"")*+"[^{mark}\r\n]++'
    cell = rf" *+(?:{one_line}|{quoted}|{plain})?"
    if not lines[-1] or not re.fullmatch(
        rf"(?>{cell})(?:{mark}(?>{cell}))*+[\r\n]*", "".join(lines)
    ):
        return True
    if any(x.startswith("'") and ("\n" in x or "\r" in x) for x in row):  # see `cells.guarded`
        return False
    numeric = [j for j, x in enumerate(row) if _NUMBER.fullmatch(x)]

    def looks_like_a_row(line: str) -> bool:
        cells = line.split(delimiter)
        wide = len(cells) >= max(len(row) - 1, numeric[-1] + 1, 2)  # its remark may be left out
        return wide and all(_NUMBER.fullmatch(cells[j].strip('"\r\n')) for j in numeric)

    return bool(numeric) and sum(map(looks_like_a_row, lines)) > 1


@contextmanager
def long_cells() -> Iterator[None]:
    """Lift the csv module's limit on a cell: `blocks` has its own, and numbers may be long."""
    before = csv.field_size_limit(max(csv.field_size_limit(), limits.FILE_BYTES))
    try:
        yield
    finally:
        csv.field_size_limit(before)
