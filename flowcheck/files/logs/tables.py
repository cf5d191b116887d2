"""A log as a table that is read in batches, as often as needed, and never held whole."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, Self

from flowcheck.files.sheets import name_of, trimmed
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "\\n"} | {
    *("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nil", "missing")
}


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

    def titles(self) -> str:
        """The first columns' names, for a message."""
        return ", ".join(map(self.title, range(len(self.headings))[:20]))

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
        raise InputError(f"there is no column {describe(name)}; the columns are {self.titles()}")


def position(name: object) -> int | None:
    """The column, from 0, that a name such as "3" may stand for."""
    return int(text) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", text := str(name).strip()) else None


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value. A mistyped number does not."""
    return trimmed(cell).strip("$€£¥ ").casefold() in _MISSING
