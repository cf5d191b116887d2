"""Find the header among a page's first rows, or find that it has none.

The problem. A *page* is one sheet of a workbook, or a text cut at one delimiter. Its `head` is its
first rows that are not empty. A format such as Parquet keeps its `headings` apart, and then they
count as row 0. The caller seeks some columns of numbers, and describes them in a `Header`. The
answer is a `Start`: the table's headings, and the row at which its data begin.

The difficulty is that other rows may have the sought name too. Here it is "bid":

    1   Bid                         a title: it is narrower, and no number lies between it and row 2
    2   time    side    bid         the header
    3   9:00    ask     1.5
    4   9:01    bid     1.2         data: there is a number between the header and it

Text and sheets do not mark their header, so the rules are heuristics. They share one idea: a header
has words, with numbers under them. The caller tries three things in turn, each on all its pages:

    named_start     A row names the sought columns.
    placed_start    The columns are known by position, or the page is a bare list of numbers.
    no_header       Neither worked, and this is the error.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import dropwhile
from statistics import mode
from typing import NamedTuple

from flowcheck.files.cells import is_missing, is_number, listed, name_of
from flowcheck.files.tables.pages import Line, Page, filled
from flowcheck.model.errors import InputError

_FIRST_ROWS = 3  # below a header; one of them is likely to have its number


class NoHeaderError(InputError):
    """No row has the columns that were looked for."""


@dataclass(frozen=True)
class Header:
    """How to know a table's header.

    Attributes:
        words: what it must have, for a message.
        columns: given a row's cells, without letter case or stray spaces, the indices of those
            that name the sought columns. It is empty if the row cannot be the header.
        places: where those columns are, from 0, if the user gave numbers. A "2" may be the second
            column, or the one that is headed 2.
        paths: the user's names for them, which may lead into nested records and their lists.
        is_optional: whether a bare list of numbers will do.
    """

    words: str
    columns: Callable[[list[str]], list[int]]
    places: Sequence[int] = ()
    paths: Sequence[str] = ()
    is_optional: bool = False

    def among(self, cells: Sequence[str]) -> list[int]:
        """The sought columns that these cells name."""
        return self.columns(list(map(name_of, cells)))

    def leads_into(self, key: str) -> bool:
        """Whether a path reaches this key of a record; if that ends in a point, goes beyond it.

        Readers of nested records ask this to know which lists to open into rows. The path
        "seat.bid.price" leads into "seat", "seat.bid" and "seat.bid.", but not into "user".
        """
        steps = name_of(f"{key}*" if key.endswith(".") else key).split(".")
        return any(
            len(pattern := path.split(".")) >= len(steps)
            and all(x == "*" or matches(x, y) for x, y in zip(steps, pattern, strict=False))
            for path in self.paths
        )


class Start(NamedTuple):
    """A table's headings, which are empty if it has none, and the number of its first row."""

    headings: list[str]
    first: int


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern in which * stands for any text, and ? for one character."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def named_start(page: Page, header: Header) -> Start | None:
    """The start of a table whose header names the sought columns.

    The candidates are the rows that have the names. Take the first that is no comment, pass on to
    later ones for as long as it looks like their title, and give up if the result looks like data.
    """
    lines = page.head
    # Each candidate's index in `lines`, with the columns that it names.
    sought = {i: found for i, line in enumerate(lines) if (found := header.among(line.cells))}

    def under(i: int, end: int) -> list[str]:
        """The cells below candidate i in the columns that it names, down to just before `end`."""
        rows = (line.cells for line in lines[i + 1 : end])
        return [row[j] for row in rows for j in sought[i] if j < len(row)]

    def heads_numbers(i: int) -> bool:
        return any(map(is_number, under(i, i + 1 + _FIRST_ROWS)))

    def heads_any(i: int) -> bool:
        return any(map(is_number, under(i, len(lines))))

    def is_title(i: int, later: int) -> bool:
        """Whether row i is such as "Bids" or "Type, sealed", and the later row is the header."""
        upper, lower = filled(lines[i]), filled(lines[later])  # their cells that are not empty
        follows = later == i + 1 and (upper == 1 or all(map(_is_word, under(i, later + 1))))
        if follows and (upper == 1 or upper < lower):
            return True  # it stands right on top of the later row, and is one cell or narrower
        # A weaker sign will do only if the later row has no number, and so is hardly data.
        is_pair = follows and upper == lower == 2
        is_wider = upper <= 2 and upper < lower
        return (is_pair or is_wider or heads_numbers(later)) and not _has_number(lines[later])

    if page.headings is not None:  # but a frame may have been read from above its header
        sought = {i: x for i, x in sought.items() if not header.places and (not i or heads_any(i))}
    if not sought:
        return None

    # Begin at the first candidate. A comment counts only for want of a better one.
    at, *others = [i for i in sought if not lines[i].cells[0].startswith("# ")] or sought
    if _has_number(lines[at]) and not heads_numbers(at):  # it is data, below a commented header
        at = next((i for i in sought if i < at and heads_numbers(i)), at)

    # Pass over titles, until there are numbers under the candidate: then the data have begun.
    for later in others:
        if any(map(is_number, under(at, later))):
            break
        at = later if is_title(at, later) else at

    # Refuse a row of data that only happens to have the name.
    has_header_above = any(filled(x) >= max(filled(lines[at]), 2) for x in lines[:at])
    if has_header_above and _has_number(lines[at]) and not heads_any(at):
        return None  # the name is a word in the data, as where a side is "bid" or "ask"
    if header.places and not _heads_by_numbers(lines, at, header.places[0]):
        return None
    return Start(lines[at].cells, lines[at].number + 1)


def _heads_by_numbers(lines: Sequence[Line], at: int, place: int) -> bool:
    """Whether a row with the column's number is a header, and not data with a bid in `place`.

    The user asked for the column "2", say, and row `at` has a cell "2". It is a header if only
    single cells come before it, and one of these holds: its cells count the columns; the second
    column has no numbers, so no position can be meant; or it has a word above a column of numbers.
    """
    cells, below = list(filter(None, lines[at].cells)), lines[at + 1 :]
    if any(filled(line) >= min(len(cells), 2) for line in lines[:at]):
        return False
    numbering = [f"{j}" for j in range(len(cells) + 1)]
    if cells == numbering[:-1] or (len(cells) > 2 and cells == numbering[1:]):
        return True  # pandas numbers columns from 0, and people from 1

    def column(j: int) -> list[str]:
        return [line.cells[j] for line in below if len(line.cells) > j]

    is_split = not re.search(r"[,;|\t]", "".join(cells))  # by the right delimiter
    return (is_split and not any(map(is_number, column(place)))) or any(
        _is_word(cell) and any(map(is_number, column(j))) and not any(map(_is_word, column(j)))
        for j, cell in enumerate(lines[at].cells)
    )


def placed_start(page: Page, header: Header) -> Start | None:
    """The start of a table whose numbers are known by their positions, or are its only column.

    Find the first row with a number, a *bid*, in such a position. The header is the nearest row
    above it that has a word there and no number anywhere. Without one, the headings are empty.
    """
    lines, places = page.head, header.places
    if page.headings is not None:
        is_list = header.is_optional and page.headings == [""]
        return Start(page.headings, 1) if places or is_list else None
    if not page.is_likely or not lines:  # only a named header could vouch for this delimiter
        return None
    if not places:
        is_list = header.is_optional and all(len(line.cells) == 1 for line in lines)
        return Start([""], 1) if is_list and is_number(lines[0].cells[0]) else None

    def cell(line: Line) -> str:
        """The row's cell in the sought position; among several, one with a number if any has."""
        return max((line.cells[j] for j in places if j < len(line.cells)), key=is_number)

    def misses_bid(line: Line) -> bool:
        """Whether it is a short label and an empty cell, like the row below but for the bid."""
        below = lines[lines.index(line) + 1]
        return not cell(line) and filled(below) == 2 and " " not in "".join(line.cells)

    reaching = [line for line in _below_title(lines) if len(line.cells) > min(places)]
    at = next((i for i, line in enumerate(reaching) if is_number(cell(line))), None)
    if at is None:
        return None
    # Above the first bid there may be rows that miss theirs, a header, and a title.
    width = max(len(line.cells) for line in reaching[at:][:10])
    above = [x for x in reaching[:at] if filled(x) > 1 or width == 1 or misses_bid(x)]
    if page.delimiter == " ":  # a title falls into words
        above = [x for x in above if len(x.cells) in (width - 1, width)]
    for line in reversed(above):
        # A cell with digits is a mistyped bid, and will be reported as one.
        if not is_missing(cell(line)) and not _has_number(line) and not cell(line)[0].isdigit():
            return Start(line.cells, line.number + 1)
    return Start([""] * width, [*above, reaching[at]][0].number)


def no_header(pages: Sequence[Page], header: Header) -> InputError:
    """The error for a source without the header. It shows the row that is likeliest to be one."""
    if fault := next((page.fault for page in pages if page.fault), None):
        return fault  # the reading broke off, perhaps before the header
    page = max(pages, key=lambda page: (page.is_likely, len(page.head)))
    message = f"found no header with {header.words}"
    if page.headings is not None:
        return NoHeaderError(f"{message}; the columns are {listed(page.headings)}")
    for line in _below_title(page.head)[:1]:
        message += f"; row {line.number} has {listed(line.cells)}"
    return NoHeaderError(message)


def _below_title(lines: Sequence[Line]) -> list[Line]:
    """A title is narrower than most rows, or is a lone cell above them."""
    width = mode(len(line.cells) for line in reversed(lines)) if lines else 0

    def is_title(line: Line) -> bool:
        is_short = len(line.cells) < width and filled(line) <= 2
        is_lone = filled(line) == 1 < width and " " in line.cells[0]
        return (is_short or is_lone) and not is_number(line.cells[0])

    return list(dropwhile(is_title, lines))


def _has_number(line: Line) -> bool:
    return any(map(is_number, line.cells))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)
