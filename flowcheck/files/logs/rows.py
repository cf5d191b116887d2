"""Logs that come as rows, from text or a sheet. These may be ragged, and may end in a footer."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import TypeAlias

from flowcheck.files.logs.summaries import closing_statistics, gives_statistic, sums_up
from flowcheck.files.logs.tables import Batch, Table
from flowcheck.files.sheets import too_many_cells, trimmed
from flowcheck.model.numbers import counted, describe
from flowcheck.model.prior import WARNING

Block: TypeAlias = list[list[str]]  # consecutive rows, with empty ones in their places

_END = re.compile(r"end of (report|file|data)", re.IGNORECASE)
_REMARK = re.compile(
    r"(end|eof|sources?|notes?|generated|exported|copyright)\b"
    r"|[©*]|# |```|\(?\d+ (rows?|records?)\b",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"\W*([A-Z]{1,3}\W*)?\d")
_FOOTER_ROWS = 20  # the most in a footer
_HELD_ROWS = 1000  # the most that wait to be known as data or as a footer
_WATCHED_ROWS = 5000  # searched for subtotals, which a report has early if at all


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
                watch(held, start, columns[0])
                yield _batch(held, start, len(headings), columns)
                start, held = start + len(held), []
            held += block
        if footer := _cut_footer(held, columns[0], len(headings)):
            quoted = describe(" ".join(filter(None, footer[0])))
            table.notes[f"left out a footer of {counted(len(footer), 'row')}: {quoted}"] = None
        if held and sums_up(held[-1]):
            table.totals = start + len(held) - 1
        elif doubt := _doubt_of_last(held, columns[0], len(headings)):
            table.notes[f"{WARNING}the last row, {start + len(held) - 1}, {doubt}"] = None
        watch(held[:-1] if table.totals else held, start, columns[0], _FOOTER_ROWS)
        yield _batch(held, start, len(headings), columns)

    def watch(rows: Block, start: int, bids: int, last: int = 0) -> None:
        """Warn of the first row that may be misread, among the early ones and so many last."""
        early = min(max(_WATCHED_ROWS - start, 0), len(rows))
        for i in chain(range(early), range(max(early, len(rows) - last), len(rows))):
            if not doubts and (doubt := _doubt(rows[i], bids, headings)):
                doubts.append(doubt)
                table.notes[f"{WARNING}row {start + i} {doubt}"] = None

    doubts: list[str] = []
    table = Table(headings, batches, usual)
    if not any(headings):
        table.notes[f"there is no header, so the bids begin in row {first}"] = None
    return table


def _doubt(row: list[str], bids: int, headings: list[str]) -> str | None:
    if len(row) <= bids or not _AMOUNT.match(row[bids]):
        return None
    if sums_up(row) or gives_statistic(row):
        return "may hold totals, and counts as a bid unless --where leaves it out"
    pair = row[bids : bids + 2]
    is_unheaded = bool(headings[bids]) and headings[bids + 1 : bids + 2] == [""]
    if is_unheaded and len(pair) == 2 and all(map(str.isdigit, pair)):
        return "has digits after its bid, under no heading; a comma may have cut off decimals"
    return None


def _doubt_of_last(rows: Block, bids: int, width: int) -> str | None:
    if len(rows) < 3 or len(last := rows[-1]) <= bids or not last[bids] or width == 1:
        return None
    above = rows[-_FOOTER_ROWS:-1]
    if sum(map(bool, last)) == 1 and all(sum(map(bool, row)) != 1 for row in above):
        return "has nothing but a number, which counts as a bid; remove it if it is a total"
    if len(last) == bids + 1 < width and all(len(row) in (0, width) for row in above):
        return "ends early, and counts as a bid; remove it if the file was cut short"
    return None


def _has_data(block: Block, bids: int) -> bool:
    """Whether a block is surely more than a footer and empty rows."""
    return len(block) > _FOOTER_ROWS and len(block[0]) > bids and bool(block[0][bids])


def _cut_footer(rows: Block, bids: int, width: int) -> Block:
    """Remove the remarks, statistics and empty rows at the end, and give all but the empty."""
    footer: Block = []
    while rows and len(footer) < _FOOTER_ROWS:
        cells = [trimmed(x).rstrip("\x1a") for x in rows[-1]]
        if any(cells):
            if not _is_footer(cells, bids, width):
                rows[-1] = cells
                break
            footer.insert(0, cells)
        rows.pop()
    for _ in range(closing_statistics(rows[-_HELD_ROWS:])):
        if any(cells := rows.pop()):
            footer.insert(0, cells)
    while rows and not any(rows[-1]):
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
