"""Split delimited text into rows, a block at a time. No stray quote may swallow a row."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import TYPE_CHECKING, TextIO

from flowcheck.files.cells import is_amount
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.pages import HEAD_ROWS, Block, Page
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

if TYPE_CHECKING:
    from _csv import Reader

STATED = re.compile(r'"?sep=([\t ,:;|])"?(?=[\r\n])', re.IGNORECASE)  # as Excel names a delimiter
_BLOCK = 2**14  # characters: few enough rows that they are freed before the collector looks at them
_NUMBER = re.compile(r"\s*[-+$€£¥]?\.?\d[\d.,/%eE+-]*\s*")
_NO_DELIMITER = re.compile(r"(?<=^#) +|(?<! ) ++(?=[\r\n]*$)")  # before a heading, or at the end
_SPARE_SPACES = re.compile(r".*\S\r?\n(?:(?:\S++ )++\r?\n)++(?:.*|\s*)\Z")
_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
# Words or quotes with spaces between. A comma must be within a number, in aligned columns.
_WORD, _DECIMAL = r'(?:"[^"]*+"|[^ ,;|\t"]++)', r"-?\d++(?:,\d++)?"
_SPACED = re.compile(rf"{_WORD}(?: ++{_WORD})++|{_DECIMAL}(?:  ++{_DECIMAL})++")


def pages(
    text: Callable[[], TextIO], start: str, header: Header, decimal: str | None, longest: int
) -> list[Page]:
    """The text, which begins with `start`, cut at each delimiter that it may have."""
    stated = STATED.match(start)

    def page(delimiter: str, is_likely: bool) -> Page:
        def cut(needed: object) -> Iterator[Block]:
            (stream := text()).read(stated.end() if stated else 0)
            return blocks(stream, delimiter, longest)

        like_r = re.search(rf'\n"[^"\n]++"([{delimiter}]("[^"\n]*+"|NA))*+[{delimiter}]-?\d', start)
        return Page(cut, delimiter=delimiter, is_likely=is_likely, quotes_like_r=bool(like_r))

    if stated:
        return [page(stated[1], is_likely=True)]
    marks = sorted(",;\t|", key=start.count, reverse=True)
    if decimal == ",":  # in a single column, the commas are the decimal marks
        marks.append(marks.pop(marks.index(",")))
    found = {mark: page(mark, is_likely=False) for mark in marks}
    # Where no header shows the delimiter, commas come last: they may be decimal marks.
    likely = next((x for x in marks if x != "," and _splits(found[x])), ",")
    if likely == "," and _is_spaced(start, header, decimal):
        spaced = page(" ", is_likely=True)  # a lone heading goes to the first page
        spaced.has_spare_spaces = bool(_SPARE_SPACES.match(start))
        return [spaced, *found.values()] if spaced.quotes_like_r else [*found.values(), spaced]
    if likely == decimal and not any("," in x for line in found[","].head for x in line.cells):
        likely = ";"
    found[likely].is_likely = True
    return list(found.values())


def _splits(page: Page) -> bool:
    """Whether most rows have several cells."""
    return 2 * sum(len(line.cells) > 1 for line in page.head) > len(page.head)


def _is_spaced(start: str, header: Header, decimal: str | None) -> bool:
    """Whether spaces part columns, and not words, thousands, or amounts from their currencies."""
    lines = list(filter(None, map(str.strip, start[:_BLOCK].splitlines()[:HEAD_ROWS])))
    rows = [line for line in lines if re.search(r"\d", line) and not line.startswith("#")]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(map(bool, map(test, rows))) > len(rows)

    if not mostly(_SPACED.fullmatch):
        return False
    if not mostly(is_amount) or any(header.places):
        return True
    above = lines[: lines.index(rows[0])][-1:]
    if header.among(above) or any(" " not in line for line in above):  # the heading of one column
        return False
    if header.paths and any(header.among(line.split()) for line in above):
        return True
    can_ask = (header.is_optional or header.paths) and not decimal
    if not can_ask or not mostly(_THOUSANDS.fullmatch) or not all(" " in x for x in rows):
        return False
    if header.places and not above:
        return True
    raise InputError(
        f"{describe(rows[0])} may be one number or two; give `column` if spaces part the "
        'columns, or `decimal="."` if they part thousands'
    )


def blocks(stream: TextIO, delimiter: str, longest: int) -> Iterator[Block]:
    """The rows, some hundreds at a time. The rows above a faulty one come before its error.

    Args:
        stream: text whose line ends are as written.
        delimiter: what stands between cells. A run of spaces is one delimiter.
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

    while text := stream.read(_BLOCK):
        text = (text + next_line(longest)).rstrip("\x1a")  # the end of a file under DOS
        if "\0" in text:
            raise InputError("this is not a text file")
        if (block := _even_block(text, delimiter, done + 1)) is not None:
            done += len(block.numbers)
            yield block
            continue
        lines = io.StringIO(text, newline="").readlines() or [""]
        count, reader = len(lines), _reader(chain(lines[:], further(lines)), delimiter)
        try:
            rows = list(islice(reader, count))
        except csv.Error as error:
            raise InputError(f"below row {done}: not valid CSV: {error}") from None
        fault = _first_open_quote(lines, delimiter) if len(lines) > len(rows) else None
        rows = rows[:fault]
        yield Block.of_rows(range(done + 1, done + 1 + len(rows)), rows)
        done += len(rows)
        if fault is not None:
            raise InputError(f"row {done + 1}: a quote is not closed, so later rows are inside it")


def _even_block(text: str, delimiter: str, first: int) -> Block | None:
    """The block, if it has no quotes and its rows have one width. This makes no list for a row."""
    if '"' in text or delimiter == " " or not text.endswith("\n"):
        return None
    if "\r" in text and "\r" in (text := text.replace("\r\n", "\n")):
        return None
    count, width = text.count("\n"), text.count(delimiter, 0, text.index("\n")) + 1
    cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
    step = width + 1  # each line's end is now a cell
    is_even = len(cells) == count * step + 1 and cells[width::step].count("\n") == count
    if not is_even or f"\n{delimiter * (width - 1)}\n" in f"\n{text}":  # an empty row
        return None
    numbers = range(first, first + count)
    return Block.of_columns(numbers, width, lambda j, part: cells[j:-1:step][part])


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (_NO_DELIMITER.sub("", line) for line in lines)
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
    if any(x.startswith("'") and ("\n" in x or "\r" in x) for x in row):  # see `grids.guarded`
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
