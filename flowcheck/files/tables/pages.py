"""What every format is turned into: numbered rows of cells, which come in blocks."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, compress, islice
from operator import itemgetter
from typing import NamedTuple, Self

from flowcheck.files.cells import trimmed
from flowcheck.model.errors import InputError

HEAD_ROWS = 100  # that are not empty; the header is among them
EDGE_ROWS = 5000  # at either end of a page, which may be read in all their columns


class Line(NamedTuple):
    """One row of trimmed cells, and its number as a spreadsheet would show it."""

    number: int
    cells: list[str]


class Block(NamedTuple):
    """Consecutive rows, a slice of which can be had by row or by column. Cells are as written."""

    numbers: Sequence[int]
    width: int  # of the widest row
    rows: Callable[[slice], Sequence[Sequence[str]]]
    column: Callable[[int, slice], list[str]]

    @classmethod
    def of_rows(cls, numbers: Sequence[int], rows: list[list[str]]) -> Self:
        """The rows that are not empty. They may be ragged."""
        if not all(kept := list(map(any, rows))):
            numbers, rows = list(compress(numbers, kept)), list(compress(rows, kept))
        widths = set(map(len, rows)) or {0}

        def column(j: int, part: slice) -> list[str]:
            if j < min(widths):
                return list(map(itemgetter(j), rows[part]))
            return [row[j] if j < len(row) else "" for row in rows[part]]

        return cls(numbers, max(widths), rows.__getitem__, column)

    @classmethod
    def of_columns(
        cls, numbers: Sequence[int], width: int, column: Callable[[int, slice], list[str]]
    ) -> Self:
        """Rows of one width, of which only the columns that are asked for become cells."""

        def rows(part: slice) -> list[tuple[str, ...]]:
            return list(zip(*(column(j, part) for j in range(width)), strict=True))

        return cls(numbers, width, rows, column)

    def lines(self, part: slice = slice(None)) -> Iterator[Line]:
        """Some rows, trimmed."""
        for number, row in zip(self.numbers[part], self.rows(part), strict=True):
            yield Line(number, list(map(trimmed, row)))


@dataclass
class Page:
    """One way to see a source as rows: a sheet of a workbook, or text cut at one delimiter.

    Attributes:
        blocks: one pass over the rows. Given the columns that are needed, it may leave the others
            empty, except in the first and last EDGE_ROWS rows.
        headings: the columns' names, where the format keeps them apart from the rows.
        title: a sheet's.
        delimiter: what the text was cut at.
        is_likely: false where only a header could show that this is the way to cut the text.
        quotes_like_r: whether rows begin with a cell in quotes, and have numbers without.
        has_spare_spaces: whether each row but the first ends in a space that would part cells.
        has_records: whether the format is for programs, which add no row of totals unasked.
        fault: what ended `head` early. If the page is chosen, it comes again in its turn.
        notes: what was assumed or passed over, as far as it has been read.
    """

    blocks: Callable[[Collection[int] | None], Iterator[Block]]
    headings: list[str] | None = None
    title: str | None = None
    delimiter: str | None = None
    is_likely: bool = True
    quotes_like_r: bool = False
    has_spare_spaces: bool = False
    has_records: bool = False
    fault: InputError | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def head(self) -> list[Line]:
        """The first rows that are not empty. The headings count as row 0."""
        head = [] if self.headings is None else [Line(0, self.headings)]
        blocks = islice(self.blocks(None), HEAD_ROWS)
        lines = chain.from_iterable(block.lines(slice(HEAD_ROWS)) for block in blocks)
        try:
            head.extend(islice(filter(filled, islice(lines, EDGE_ROWS)), HEAD_ROWS))
        except InputError as fault:
            self.fault = fault
        return head


def filled(line: Line) -> int:
    """How many of a row's cells are not empty."""
    return sum(map(bool, line.cells))
