"""A header and the rows below it, which are read in batches, as often as needed."""

from bisect import bisect_left
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from itertools import compress
from typing import NamedTuple, Self

from flowcheck.files.cells import is_number, trimmed
from flowcheck.files.tables import summaries
from flowcheck.files.tables.headers import Start
from flowcheck.files.tables.pages import EDGE_ROWS, HEAD_ROWS, Block, Line, Page, filled
from flowcheck.model.errors import InputError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import counted, describe

_ROW_NAMES = "; if the first cells are row names, as from R, give them a heading"
_SPARE = f"each row ends in a spare delimiter{_ROW_NAMES}"
_OR_SPARE = "; if not, end the header with a delimiter too"


class Batch(NamedTuple):
    """Some rows of some columns. Cells are as written, with any spaces around them."""

    numbers: Sequence[int]  # each row's, as a spreadsheet would show it
    columns: dict[int, list[str]]
    is_totals: bool = False  # then it is the last row alone

    def only(self, kept: Sequence[bool]) -> Self:
        """The rows that are marked."""
        columns = {j: list(compress(cells, kept)) for j, cells in self.columns.items()}
        return self._replace(numbers=list(compress(self.numbers, kept)), columns=columns)


class Table:
    """The table on a page.

    Attributes:
        headings: one for each column; all are empty if there is no header.
        first: the number of the row below the header.
        usual_mark: the decimal mark that goes with the format.
        is_text: whether no cell is a Numeral.
        has_records: as for a Page.
        head: the first rows.
        notes: what was assumed or passed over, as far as it has been read.
    """

    def __init__(self, page: Page, start: Start) -> None:
        self._page, self.notes, self._has_doubted = page, page.notes, False
        self.headings, self.first = start
        self.usual_mark = "," if page.delimiter == ";" and len(self.headings) > 1 else "."
        self.is_text = page.delimiter is not None
        self.has_records = page.has_records
        self._may_be_shifted = self._is_like_r = False  # by row names, over an empty last column
        self.head = [line for line in page.head if line.number >= self.first]
        if page.delimiter == " ":
            self.note("the columns are parted by spaces")
        if not any(self.headings):
            self.note(f"there is no header, so the bids begin in row {self.first}")
        elif self.headings[0] and self._has_row_names():
            self.headings = ["", *self.headings]
            doubt = "" if page.quotes_like_r else WARNING
            self.note(f"{doubt}the header lacks a heading; the first cells are taken for row names")

    def title(self, column: int) -> str:
        """A column's name, for a message."""
        return describe(self.headings[column]) if self.headings[column] else f"{column + 1}"

    def place(self, number: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"row {number}, column {self.title(column)}"

    def check_alignment(self, numbers: Sequence[int]) -> list[str]:
        """Doubt a table that may have row names, if these columns have numbers either way.

        One that is as R would write it is refused. For any other, this gives a warning.
        """
        rows = [line.cells for line in self.head]
        shifted = ([row[j + 1] for row in rows if j + 1 < len(row)] for j in numbers)
        if not self._may_be_shifted or not all(any(map(is_number, cells)) for cells in shifted):
            return []
        if self._is_like_r:
            raise InputError(_SPARE + _OR_SPARE)
        return [WARNING + _SPARE + _OR_SPARE]

    def lines(self) -> Iterator[Line]:
        """Every row, as wide as the header."""
        width = len(self.headings)
        for block, part in self._parts(None):
            self._check_widths(block, part)
            for number, cells in block.lines(part):
                yield Line(number, (cells + [""] * width)[:width])

    def batches(self, numbers: Sequence[int], others: Collection[int] = ()) -> Iterator[Batch]:
        """One pass over the columns of `numbers`, and some others. A footer is left out."""
        needed, width = {*numbers, *others}, len(self.headings)

        def batch(block: Block, part: slice) -> Batch:
            self._check_widths(block, part)
            early = min(part.stop, bisect_left(block.numbers, EDGE_ROWS))
            if part.start < early and not self._has_doubted:
                self._watch(list(block.lines(slice(part.start, early))), numbers)
            rows = block.numbers[part]
            cells = {j: block.column(j, part) for j in needed if j < block.width}
            return Batch(rows, {j: cells.get(j) or [""] * len(rows) for j in needed})

        # Rows wait until enough follow, since only the end of the file shows which are last.
        held: deque[tuple[Block, slice]] = deque()
        count = 0
        for block, part in self._parts(needed):
            held.append((block, part))
            count += _size(part)
            while count - _size(held[0][1]) >= HEAD_ROWS:
                count -= _size(held[0][1])
                yield batch(*held.popleft())

        last = [x for block, part in held for x in block.lines(_last(part))][-HEAD_ROWS:]
        data = last[: len(last) - self._footer(last, numbers)]
        totals = data.pop() if summaries.ends_in_totals(data) else None
        if totals is None and (doubt := summaries.doubt_of_last(data, numbers, width)):
            self.note(f"{WARNING}the last row, {data[-1].number}, {doubt}")
        count -= len(last) - len(data)
        for block, part in held:
            yield batch(block, slice(part.start, part.start + min(count, _size(part))))
            count -= min(count, _size(part))
        self._watch(data[-summaries.FOOTER_ROWS :], numbers)
        if totals is not None:
            cells = totals.cells + [""] * width
            yield Batch([totals.number], {j: [cells[j]] for j in needed}, is_totals=True)

    def _parts(self, needed: Collection[int] | None) -> Iterator[tuple[Block, slice]]:
        """Each block, with its rows that are below the header."""
        for block in self._page.blocks(needed):
            if (start := bisect_left(block.numbers, self.first)) < len(block.numbers):
                yield block, slice(start, len(block.numbers))

    def _footer(self, last: list[Line], numbers: Sequence[int]) -> int:
        """How many of the last rows are a footer, or are empty in it or below it."""
        lines = list(filter(filled, last))
        if not (size := summaries.footer_size(lines, numbers, len(self.headings))):
            return 0
        quoted = describe(" ".join(filter(None, lines[-size].cells)))
        self.note(f"left out a footer of {counted(size, 'row')}: {quoted}")
        return len(last) - last.index(lines[-size])

    def _check_widths(self, block: Block, part: slice) -> None:
        """Refuse a row that is too wide, or between spaces too narrow: its cells have moved."""
        width, delimiter = len(self.headings), self._page.delimiter
        if block.width <= width and delimiter != " ":
            return
        for number, row in zip(block.numbers[part], block.rows(part), strict=True):
            if any(map(trimmed, row[width:])):
                advice = _advice_on_width(delimiter, width, len(row))
                raise InputError(f"row {number} has more cells than the header's {width}{advice}")
            if delimiter == " " and len(row) < width:
                raise InputError(
                    f"row {number} has fewer cells than the header's {width}; write NA in its gaps"
                )

    def _has_row_names(self) -> bool:
        """Whether each row has a cell more than the header, and that is its first.

        It may instead be the last: a spare delimiter, decimals cut off by a comma, or a column.
        """
        page = self._page
        rows = [line.cells + [""] * page.has_spare_spaces for line in self.head]
        if not self.is_text or {len(row) for row in rows} != {len(self.headings) + 1}:
            return False
        firsts, is_spare = [row[0] for row in rows], not any(row[-1] for row in rows)
        are_distinct = len(set(firsts)) == len(rows) and all(firsts)
        is_quoted = page.quotes_like_r and are_distinct
        is_counted = any(firsts == [f"{x + i}" for i in range(len(rows))] for x in (0, 1))
        if not is_spare:
            is_cut = page.delimiter == "," and any(row[-1].isdigit() for row in rows)
            return is_quoted or (is_counted and len(rows) > 1 and not is_cut)
        if is_quoted and is_counted:
            return True
        if is_quoted and all(map(str.isdigit, firsts)):
            raise InputError(_SPARE + _OR_SPARE)
        # R's write.csv heads its row names, so between commas it takes more to suspect them.
        self._may_be_shifted, is_spaced = are_distinct, page.delimiter in ("\t", " ")
        self._is_like_r = are_distinct and (is_quoted or is_counted or is_spaced)
        if self._is_like_r and len(self.headings) > 2:
            self.note(WARNING + _SPARE)
        return False

    def _watch(self, lines: list[Line], numbers: Sequence[int]) -> None:
        """Warn of the first row that may be misread. A report has subtotals early, if at all."""
        after = max(numbers) + 1
        is_unheaded = bool(self.headings[after - 1]) and self.headings[after : after + 1] == [""]
        for number, cells in (x for x in lines if summaries.has_amount(x, numbers)):
            pair = cells[after - 1 : after + 1]
            if summaries.is_summary(cells):
                doubt = f"may hold totals, and {summaries.AS_A_BID}"
            elif is_unheaded and len(pair) == 2 and all(map(str.isdigit, pair)):
                doubt = "has digits after its bid, under no heading; a comma may have cut decimals"
            else:
                continue
            if not self._has_doubted:
                self._has_doubted = True
                self.note(f"{WARNING}row {number} {doubt}")

    def note(self, note: str) -> None:
        """Add a note, unless an earlier pass did."""
        if note not in self.notes:
            self.notes.append(note)


def _advice_on_width(delimiter: str | None, headings: int, cells: int) -> str:
    """What may help where a row has more cells than the header."""
    if delimiter == " ":
        return "; quote a cell that has spaces"
    if delimiter != ",":
        return _ROW_NAMES
    advice = "; if numbers have commas, quote them or part the cells with semicolons"
    if headings == 1:
        advice = '; if the commas are decimal marks, give `decimal=","`'
    return advice + _ROW_NAMES if cells == headings + 1 else advice


def _size(part: slice) -> int:
    return int(part.stop - part.start)


def _last(part: slice) -> slice:
    return slice(max(part.start, part.stop - HEAD_ROWS), part.stop)
