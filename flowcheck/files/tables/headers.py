"""Find the header among a page's first rows, or find that it has none.

Other rows may have the sought name too. Here it is "bid":

    1   Bid                         a title: no number lies between it and the next such row
    2   time    side    bid         the header: the first such row with a number under it
    3   9:00    ask     1.5
    4   9:01    bid     1.2         data
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import dropwhile, pairwise
from statistics import mode
from typing import NamedTuple

from flowcheck.files.cells import begins_as_number, is_missing, is_number, listed, name_of
from flowcheck.files.tables.batches import Page, TextRow
from flowcheck.model.errors import InputError


class NoHeaderError(InputError):
    """No row has the columns that were looked for."""


@dataclass(frozen=True)
class Header:
    """How to know a table's header.

    Attributes:
        words: what it must have, for a message.
        columns: given a row's cells, without letter case or stray spaces, the indices of those
            that name the sought columns of numbers. It is empty if the row cannot be the header.
        places: where those columns are, from 0, if the user gave numbers. A "2" may be the second
            column, or the one that is headed 2.
        paths: the user's names for them, which may lead into nested records and their lists.
        is_for_a_log: whether a bare list of numbers will do, if the user has named no column.
    """

    words: str
    columns: Callable[[list[str]], list[int]]
    places: Sequence[int] = ()
    paths: Sequence[str] = ()
    is_for_a_log: bool = False

    def among(self, cells: Sequence[str]) -> list[int]:
        """The sought columns that these cells name."""
        return self.columns(list(map(name_of, cells)))

    def leads_into(self, key: str) -> bool:
        """Whether a path reaches this key of a record; if that ends in a point, goes beyond it.

        The path "seat.bid.price" leads into "seat", "seat.bid" and "seat.bid.", but not "user".
        """
        steps = name_of(f"{key}*" if key.endswith(".") else key).split(".")
        patterns = (path.split(".") for path in self.paths)
        return any(
            len(pattern) >= len(steps)
            and all(x == "*" or matches(x, y) for x, y in zip(steps, pattern, strict=False))
            for pattern in patterns
        )


class Start(NamedTuple):
    """A table's headings, which are empty if it has none, and the number of its first row."""

    headings: list[str]
    first: int


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern in which * stands for any text, and ? for one character."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))


def named_start(page: Page, header: Header) -> Start | None:
    """The start of a table whose header names the sought columns."""
    lines = page.head
    named = [i for i, line in enumerate(lines) if header.among(line.cells)]
    if header.places:
        named = [i for i in named if page.headings is None and _heads_by_numbers(lines, i, header)]
    for i, following in pairwise([*named, len(lines)]):
        columns = header.among(lines[i].cells)
        between = (_cell(line, j) for line in lines[i + 1 : following] for j in columns)
        in_the_next = (_cell(line, j) for line in lines[following : following + 1] for j in columns)
        if any(map(begins_as_number, between)) or any(map(is_number, in_the_next)):
            return Start(lines[i].cells, lines[i].number + 1)
    # The bids may be labels. A row with a number is then data, as where a side is "bid" or "ask".
    wordy = [lines[i] for i in named if not i or not (page.headings or _has_number(lines[i]))]
    widest = max(wordy, key=lambda line: line.filled, default=None)
    return widest and Start(widest.cells, widest.number + 1)


def _heads_by_numbers(lines: Sequence[TextRow], at: int, header: Header) -> bool:
    """Whether a row with a cell such as "2", for which the user asked, is a header and not data.

    Only titles may come before it. It must count the columns, or have no numbers in the position
    2, or have a word above a column of numbers.
    """
    cells = list(filter(None, lines[at].cells))
    if any(line.filled >= min(len(cells), 2) for line in lines[:at]):
        return False
    numbering = list(map(str, range(len(cells) + 1)))
    if cells == numbering[:-1] or (len(cells) > 2 and cells == numbering[1:]):
        return True  # pandas numbers columns from 0, and people from 1

    def has_numbers(j: int) -> bool:
        below = [_cell(line, j) for line in lines[at + 1 :]]
        return any(map(is_number, below)) and not any(map(_is_word, below))

    words = [j for j, cell in enumerate(lines[at].cells) if _is_word(cell)]
    placed = (_cell(line, header.places[0]) for line in lines[at + 1 :])
    return not any(map(is_number, placed)) or any(map(has_numbers, words))


def placed_start(page: Page, header: Header) -> Start | None:
    """The start of a table whose numbers are known by their positions, or are its only column.

    The header is the last row of words above the first number. Without one, headings are empty.
    """
    may_be_bare = header.is_for_a_log and not header.paths
    if page.headings is not None:
        is_bare = may_be_bare and page.headings == [""]
        return Start(page.headings, 1) if header.places or is_bare else None
    if may_be_bare and page.head and all(len(line.cells) == 1 for line in page.head):
        return Start([""], 1) if is_number(page.head[0].cells[0]) else None
    lines = _below_title(page.head)
    bids = [[_cell(line, j) for j in header.places] for line in lines]
    first = next((i for i, cells in enumerate(bids) if any(map(is_number, cells))), None)
    if first is None:
        return None
    for i in reversed(range(first)):  # a cell that begins with a digit is a mistyped bid
        if not _has_number(lines[i]) and all(_is_word(x) and not x[0].isdigit() for x in bids[i]):
            return Start(lines[i].cells, lines[i].number + 1)
    return Start([""] * max(len(line.cells) for line in lines[first:][:10]), lines[0].number)


def no_header(page: Page, header: Header) -> InputError:
    """The error for a source without the header. It shows the row that is likeliest to be one."""
    message = f"found no header with {header.words}"
    if page.headings is not None:
        return NoHeaderError(f"{message}; the columns are {listed(page.headings)}")
    for line in _below_title(page.head)[:1]:
        message += f"; row {line.number} has {listed(line.cells)}"
    return page.fault or NoHeaderError(message)


def _below_title(lines: Sequence[TextRow]) -> list[TextRow]:
    """A title is narrower than most rows, or is a lone phrase above them, or is a comment."""
    width = mode(len(line.cells) for line in reversed(lines)) if lines else 0

    def is_title(line: TextRow) -> bool:
        is_short = len(line.cells) < width and line.filled <= 2
        is_phrase = line.filled == 1 < width and " " in line.cells[0]
        is_comment = line.cells[0].startswith("#") and len(line.cells) != width
        return (is_short or is_phrase or is_comment) and not is_number(line.cells[0])

    return list(dropwhile(is_title, lines))


def _cell(line: TextRow, column: int) -> str:
    return line.cells[column] if column < len(line.cells) else ""


def _has_number(line: TextRow) -> bool:
    return any(map(is_number, line.cells))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)
