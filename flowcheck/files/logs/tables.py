"""A log as a table that is read in batches, as often as needed, and never held whole."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter
from typing import NamedTuple, Self, TypeAlias

from flowcheck.files.cells import is_total
from flowcheck.files.sheets import name_of, too_many_cells, trimmed
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import counted, describe

Block: TypeAlias = list[list[str]]  # consecutive rows, with empty ones in their places

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "\\n"} | {
    *("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil", "missing")
}
_END = re.compile(r"end of (report|file|data)", re.IGNORECASE)
_REMARK = re.compile(
    r"(end|eof|sources?|notes?|generated|exported|copyright)\b"
    r"|[©*]|# |```|\(?\d+ (rows?|records?)\b",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\W*([A-Z]{1,3}\W*)?\d")
_FOOTER_ROWS = 20  # the most in a footer
_HELD_ROWS = 1000  # the most that wait to be known as data or as a footer


class Batch(NamedTuple):
    """Some rows of some columns. Cells are as written, with any spaces around them."""

    numbers: Sequence[int]  # each row's, as a spreadsheet would show it
    columns: dict[int, list[str]]

    def only(self, kept: Sequence[bool]) -> Self:
        """The rows that are marked."""
        columns = {j: list(compress(cells, kept)) for j, cells in self.columns.items()}
        return type(self)(list(compress(self.numbers, kept)), columns)


@dataclass
class Table:
    """The headings of a log, and a way to read its rows.

    Attributes:
        headings: one for each column; all are empty if there is no header.
        batches: given the columns that are needed, with the bids' first, one pass over the rows.
        usual: the decimal mark that goes with the format.
        is_text: whether no cell is a Numeral.
        notes: what was assumed or passed over, as far as it has been read.
        totals: the number of the last row, once it has been read, if that is a row of totals.
    """

    headings: list[str]
    batches: Callable[[Sequence[int]], Iterator[Batch]]
    usual: str = "."
    is_text: bool = False
    notes: dict[str, None] = field(default_factory=dict)
    totals: int | None = None

    def title(self, column: int) -> str:
        """A column's name, for a message."""
        return describe(self.headings[column]) if self.headings[column] else f"{column + 1}"

    def column(self, name: object) -> int:
        """The column with this heading, or else at this position from 1."""
        wanted = name_of(str(name))
        found = [j for j, x in enumerate(self.headings) if name_of(x) == wanted]
        if len(found) > 1:  # "Bid" and "bid" are told apart if the user does so
            found = [j for j in found if self.headings[j] == name] or found
        if len(found) > 1:
            places = " and ".join(f"{j + 1}" for j in found[:2])
            raise InputError(f"the columns {places} are both {describe(name)}; give its position")
        if found:
            return found[0]
        if (place := position(name)) is not None and place < len(self.headings):
            return place
        listed = ", ".join(map(self.title, range(len(self.headings))[:20]))
        raise InputError(f"there is no column {describe(name)}; the columns are {listed}")


def position(name: object) -> int | None:
    """The column, from 0, that a name such as "3" may stand for."""
    return int(text) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", text := str(name).strip()) else None


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value. A mistyped number does not."""
    return trimmed(cell).strip("$€£¥ ").casefold() in _MISSING


def sums_up(row: Iterable[str]) -> bool:
    """Whether a row holds totals or averages."""
    cells = map(trimmed, row)
    return any(is_total(x) or x.casefold().rstrip(":") in ("average", "subtotal") for x in cells)


def from_rows(
    headings: list[str], first: int, blocks: Callable[[], Iterator[Block]], usual: str
) -> Table:
    """The table in text or a sheet, whose rows may be ragged and may end in a footer.

    Args:
        headings: as in a Table.
        first: the number of the first row below the header.
        blocks: one pass over all the rows, from row 1.
        usual: as in a Table.
    """

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        # A block waits for the next, since only the end of the file shows which rows are last.
        start, held = 1, list[list[str]]()
        for block in blocks():
            if start < first:
                above = min(first - start, len(block))
                start, block = start + above, block[above:]
            if _has_data(block, columns[0]) or len(held) > _HELD_ROWS:
                yield _batch(held, start, len(headings), columns)
                start, held = start + len(held), []
            held += block
        if footer := _cut_footer(held, columns[0], len(headings)):
            quoted = describe(" ".join(filter(None, footer[0])))
            table.notes[f"left out a footer of {counted(len(footer), 'row')}: {quoted}"] = None
        if held and sums_up(held[-1]):
            table.totals = start + len(held) - 1
        yield _batch(held, start, len(headings), columns)

    table = Table(headings, batches, usual)
    return table


def _has_data(block: Block, bids: int) -> bool:
    """Whether a block is surely more than a footer and empty rows."""
    return len(block) > _FOOTER_ROWS and len(block[0]) > bids and bool(block[0][bids])


def _cut_footer(rows: Block, bids: int, width: int) -> Block:
    """Remove the remarks and the empty rows at the end, and give the remarks."""
    footer: Block = []
    while rows and len(footer) < _FOOTER_ROWS:
        cells = [trimmed(x).rstrip("\x1a") for x in rows[-1]]
        if any(cells):
            if not _is_footer(cells, bids, width):
                rows[-1] = cells
                break
            footer.insert(0, cells)
        rows.pop()
    return footer


def _is_footer(cells: list[str], bids: int, width: int) -> bool:
    filled = list(filter(None, cells))
    if any(map(_END.match, filled)):  # such a row may count the lines, under any heading
        return True
    if len(filled) == 1 and _REMARK.match(filled[0]):
        return True
    if bids < len(cells) and _AMOUNT.match(cells[bids]):
        return False
    if sums_up(filled):
        return True
    alone = len(filled) == 1 < width and " " in filled[0]
    return alone or bool(_REMARK.match(filled[0])) or len(cells) <= bids


def _batch(rows: Block, start: int, width: int, columns: Sequence[int]) -> Batch:
    numbers: Sequence[int] = range(start, start + len(rows))
    if set(map(len, rows)) == {width}:
        batch = Batch(numbers, {j: list(map(itemgetter(j), rows)) for j in columns})
        if all(batch.columns[columns[0]]):
            return batch
    numbers, rows = _evened(numbers, rows, width)
    return Batch(numbers, {j: list(map(itemgetter(j), rows)) for j in columns})


def _evened(numbers: Sequence[int], rows: Block, width: int) -> tuple[list[int], Block]:
    """The rows that are not empty, each at least as wide as the header, and their numbers."""
    kept = list(map(any, rows))
    numbers, rows = list(compress(numbers, kept)), list(compress(rows, kept))
    for i, row in enumerate(rows):
        if len(row) < width:
            rows[i] = row + [""] * (width - len(row))
        elif len(row) > width and any(map(trimmed, row[width:])):
            raise too_many_cells(numbers[i], width)
    return numbers, rows
