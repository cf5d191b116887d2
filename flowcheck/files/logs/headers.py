"""Find the header among a log's first rows, or find that it has none."""

import re
from collections.abc import Sequence
from itertools import dropwhile
from statistics import mode
from typing import NamedTuple

from flowcheck.files.logs.tables import is_missing, position
from flowcheck.files.money import split_currency, without_unit
from flowcheck.files.sheets import Line, name_of
from flowcheck.model.numbers import describe

VALUES = ("value", "values", "type", "types", "bid", "bids", "price", "prices")
_FIRST_ROWS = 3  # below a header; one of them is likely to have its bid
_NUMBER = re.compile(r"[-+(]?[.,]?\d[\d.,/ '%)]*([eE][-+]?\d+)?")


class Start(NamedTuple):
    """A table's headings, which are empty if it has none, and the number of its first row."""

    headings: list[str]
    first: int


def sought(column: object) -> str:
    """What the header must have, for a message."""
    if column is None:
        return "a column of values; name it with --column, or give its position there"
    return f"a column {describe(column)}"


def named_start(lines: Sequence[Line], column: object) -> Start | None:
    """The start of a table whose header names the bids' column, or has a usual name for it."""
    names = VALUES if column is None else (name_of(str(column)),)

    def named(line: Line) -> list[int]:
        found = enumerate(map(name_of, line.cells))
        return [j for j, name in found if name in names or without_unit(name) in names]

    def cells_below(header: Line, end: int) -> list[str]:
        rows = (line.cells for line in lines[lines.index(header) + 1 : end])
        return [row[j] for row in rows for j in named(header) if j < len(row)]

    def heads_numbers(line: Line) -> bool:
        return any(map(_is_number, cells_below(line, lines.index(line) + 1 + _FIRST_ROWS)))

    if not (candidates := list(filter(named, lines))):
        return None
    header, *others = [x for x in candidates if not x.cells[0].startswith("# ")] or candidates
    if any(map(_is_number, header.cells)) and not heads_numbers(header):  # it is data
        header = next(filter(heads_numbers, candidates[: candidates.index(header)]), header)
    for line in others:
        # A title such as "Bids", or a setting such as "Type, sealed", may stand above the header.
        if any(map(_is_number, cells_below(header, lines.index(line)))):
            break
        is_wider = _filled(header) <= 2 and _filled(line) > _filled(header)
        is_next = _filled(header) == 1 and lines.index(line) == lines.index(header) + 1
        if is_next or ((is_wider or heads_numbers(line)) and not any(map(_is_number, line.cells))):
            header = line
    if (j := position(column)) is not None and not _heads_by_numbers(header, j, lines):
        return None
    return Start(header.cells, header.number + 1)


def _heads_by_numbers(line: Line, place: int, lines: Sequence[Line]) -> bool:
    """Whether a row with the column's number is a header, and not data with the bids in `place`."""
    if line is not next(x for x in lines if _filled(x) >= min(_filled(line), 2)):
        return False
    filled = list(filter(None, line.cells))
    numbering = [f"{j}" for j in range(len(filled) + 1)]
    if filled == numbering[:-1] or (len(filled) > 2 and filled == numbering[1:]):
        return True  # pandas numbers columns from 0, and people from 1
    below = lines[lines.index(line) + 1 :]
    is_split = not re.search(r"[,;|\t]", "".join(filled))  # by the right delimiter
    if is_split and not any(_is_number(x) for row in below for x in row.cells[place : place + 1]):
        return True
    return any(
        not _is_number(cell) and not is_missing(cell) and _holds_numbers(below, j)
        for j, cell in enumerate(line.cells)
    )


def placed_start(lines: Sequence[Line], column: object) -> Start | None:
    """The start of a table whose bids are known by their position, or are its only column."""
    if column is None:
        is_list = bool(lines) and all(len(line.cells) == 1 for line in lines)
        return Start([""], 1) if is_list and _is_number(lines[0].cells[0]) else None
    if (j := position(column)) is None:
        return None
    # A title is narrower than most rows.
    usual = mode(len(line.cells) for line in reversed(lines)) if lines else 0
    below_title = dropwhile(lambda line: len(line.cells) < usual and _is_title(line), lines)
    reaching = [line for line in below_title if len(line.cells) > j]
    at = next((i for i, line in enumerate(reaching) if _is_number(line.cells[j])), None)
    if at is None:
        return None
    # Above the first bid there may be rows that miss theirs, a header, and a title.
    width = max(len(line.cells) for line in reaching[at:][:10])
    above = [x for x in reaching[:at] if _filled(x) > 1 or width == 1 or _misses_bid(x, j, lines)]
    for line in reversed(above):
        if not is_missing(line.cells[j]):
            has_digits = any(map(_is_number, line.cells)) or line.cells[j][0].isdigit()
            if not has_digits:  # otherwise it is a mistyped bid, and will be reported as one
                return Start(line.cells, line.number + 1)
    return Start([""] * width, [*above, reaching[at]][0].number)


def _misses_bid(line: Line, j: int, lines: Sequence[Line]) -> bool:
    """Whether a row is a short label and an empty cell, like the row below it but for the bid."""
    below = lines[lines.index(line) + 1]
    return not line.cells[j] and _filled(below) == 2 and " " not in "".join(line.cells)


def _is_title(line: Line) -> bool:
    return not _is_number(line.cells[0]) and _filled(line) <= 2


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(split_currency(cell)[0]))


def _holds_numbers(lines: Sequence[Line], column: int) -> bool:
    cells = [x.cells[column] for x in lines if len(x.cells) > column]
    return any(map(_is_number, cells)) and all(_is_number(x) or is_missing(x) for x in cells)


def _filled(line: Line) -> int:
    return sum(map(bool, line.cells))
