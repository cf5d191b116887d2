"""Seat the bids of a table among an auction's bidders."""

import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple
from unicodedata import normalize

from flowcheck.files import money
from flowcheck.files.cells import Notation, is_missing, is_number, key_of, listed, name_of
from flowcheck.files.tables import Line, Sheet, summaries
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.group import group_labels
from flowcheck.model.instance import Instance
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import counted, describe

_AMOUNTS, _TYPES = ("bid", "bids"), ("type", "value")
HEADINGS, PRICES = (*_AMOUNTS, *_TYPES), ("price",)  # the second are the last resort
_NAMES = ("bidder", "bidder name")
_PAIR = re.compile(r"\['?([^']+)'?, '?([^']+)'?\]")  # a value and a budget, as a list in JSON
_UNIT = re.compile(r"[(\[].+[)\]]|units?", re.IGNORECASE)
_BUDGETS = ("budget", "budgets")


class Listed(NamedTuple):
    """Bids as they were read.

    Attributes:
        names: each one's bidder, or None for an empty seat; None if they have no names.
        is_seated: whether a column of groups has put each in her own seat.
        budgets: each one's, or None, where a table states budgets that are no part of the bids.
    """

    bids: Sequence[object]
    names: tuple[str | None, ...] | None = None
    is_seated: bool = False
    budgets: tuple[Fraction | None, ...] = ()


class BidTable:
    """A table with a row for each bidder who bids. Bills follow from it, so a doubt is an error."""

    def __init__(self, table: Sheet, instance: Instance, real: bool, notes: list[str]) -> None:
        self._table, self._instance, self._real, self._notes = table, instance, real, notes
        self._bid, self._group = self._bid_column(), self._group_column()
        self._budget = self._budget_column()
        notes += table.expect_numbers([self._bid, self._budget])

    def bids(self) -> Listed:
        """Seat by seat, up to the last that is taken."""
        table, groups = self._table, self._instance.groups
        if self._real:
            self._check_rows()
        seated = table.rows if self._group is None else self._by_group(table.rows)
        seats = (g for g, group in enumerate(groups) for _ in range(group.bidders))
        members = [(line, next(seats, len(groups) - 1)) for line in seated]
        bids = [self._read(line, g) for line, g in members]
        budgets = tuple(self._stated_budget(line, g) for line, g in members)
        self._check_currencies()
        self._notes.extend(table.notation.guesses)
        self._refuse_doubts()
        return Listed(bids, self._names(seated), self._group is not None, budgets)

    def _refuse_doubts(self) -> None:
        """What a reader of tables warns of could here put a wrong bid on a bill."""
        for note in self._notes:
            if note.startswith(WARNING):
                raise InputError(
                    f"mend this table, which can be read in two ways: {note.removeprefix(WARNING)}"
                )

    def _names(self, seated: Sequence[Line | None]) -> tuple[str | None, ...] | None:
        """Those in the column 'bidder'. A row with neither a name nor a bid is an empty seat."""
        table = self._table
        column = table.find(*_NAMES)
        if column is None or not any(line.cells[column].strip() for line in table.rows):
            return None
        names: dict[int, str] = {}  # by row
        rows: dict[str, int] = {}  # by name, as it would be typed
        for line in table.rows:
            name = line.cells[column].strip()
            if is_missing(name) and is_missing(line.cells[self._bid]):
                continue
            place = table.place(line, column)
            if not name:
                raise InputError(f"{place}: this bid has no bidder; name her, or remove the row")
            first = rows.setdefault(as_typed(name), line.number)
            if first != line.number:
                raise InputError(
                    f"{place}: {describe(name)} bids in row {first} too; keep one row for each"
                )
            names[line.number] = name
        return tuple(None if line is None else names.get(line.number) for line in seated)

    def _column(self, *names: str) -> int | None:
        """The column with one of these headings, or else with one of them and a unit."""
        if (found := self._table.find(*names)) is not None:
            return found
        return self._table.find(*(x for x in self._table.names if money.without_unit(x) in names))

    def _bid_column(self) -> int:
        table = self._table
        if not self._real and table.find(*_AMOUNTS) is None and {*_TYPES} & {*table.names}:
            return table.find(*_TYPES) or 0
        found = (self._column(*names) for names in (_AMOUNTS, _TYPES, PRICES))
        return next(column for column in found if column is not None)

    def _budget_column(self) -> int | None:
        """Failing a column 'budget', one such as 'daily budget' also limits what may be billed."""
        column = self._column(*_BUDGETS)
        if column is not None or self._instance.has_private_budgets:
            return column
        headings = map(money.without_unit, self._table.names)
        return self._column(*(x for x in headings if x.endswith(_BUDGETS)))

    def _check_rows(self) -> None:
        """A row too many or too few would add a bidder, or move the others to other seats."""
        rows = self._table.rows
        if rows[-1].number - rows[0].number >= len(rows) and self._group is None:
            goes_by_place = self._table.find(*_NAMES) is None
            self._notes.append(passed_over("an empty row", self._instance, goes_by_place))
        self._check_units(*rows)
        sums = [line for line in rows if summaries.is_total(*line.cells)]
        sums += rows[len(rows) - summaries.closing_statistics(rows) :]
        amounts = [j for j in (self._bid, self._budget) if j is not None]
        if len(rows) > 2 and summaries.ends_unlabelled(rows, amounts) and self._is_sum(rows):
            sums.append(rows[-1])
        if sums:
            raise InputError(
                f"row {sums[0].number}: remove this row of totals, or rename its bidder"
            )

    def _check_units(self, first: Line, *below: Line) -> None:
        """A row of units under the header has no bid, and would pass for an absent bidder."""
        if not is_missing(bid := first.cells[self._bid]):
            return
        if money.currency_in(bid) == bid:
            raise InputError(
                f"row {first.number}: remove this row of units; for an absent bidder, write -"
            )
        for j, cell in enumerate(first.cells):
            others = [line.cells[j] for line in below if not is_missing(line.cells[j])]
            is_word = not is_missing(cell) and not is_number(cell)
            heads_numbers = is_word and others and all(map(is_number, others))
            if heads_numbers or _UNIT.fullmatch(cell) or money.currency_in(cell) == cell:
                raise InputError(
                    f"row {first.number} would take a seat but has no bid, and {describe(cell)} "
                    "may be a unit; remove the row, or for an absent bidder empty that cell"
                )

    def _check_currencies(self) -> None:
        table, amounts = self._table, [j for j in (self._bid, self._budget) if j is not None]
        stated = [money.currency_in(table.header.cells[j]) for j in amounts if self._real]
        money.check_one_currency([*stated, *table.notation.currencies])
        for j, name in enumerate(table.names if self._real and not any(stated) else ()):
            if j != self._bid and money.holds_currencies(name, table.names[self._bid]):
                cells = {line.cells[j] for line in table.rows if not is_missing(line.cells[j])}
                self._notes.extend(money.check_column(cells, name))

    def _is_sum(self, rows: Sequence[Line]) -> bool:
        cells = [line.cells[self._bid] for line in rows]
        with suppress(InputError):  # a mistyped bid is reported in its turn
            *above, last = (0 if is_missing(x) else self._table.number(x) for x in cells)
            return bool(last) and last == sum(above)
        return False

    def _group_column(self) -> int | None:
        """Where bids must be types, a column that names no group may be about something else."""
        if len(self._instance.groups) == 1 or (column := self._column("group", "groups")) is None:
            return None
        for line in self._table.rows:
            with suppress(InputError):
                group_named(self._instance, line.cells[column])
                return column
        if not self._real:
            self._notes.append("the column 'group' names no group of the auction, and was ignored")
        return column if self._real else None

    def _by_group(self, rows: Sequence[Line]) -> list[Line | None]:
        assert self._group is not None
        groups = self._instance.groups
        members: list[list[Line]] = [[] for _ in groups]
        for line in rows:
            g = self._table.cell(line, self._group, lambda x: group_named(self._instance, x))
            if len(members[g]) == groups[g].bidders:
                place, size = self._table.place(line, self._group), groups[g].bidders
                raise InputError(
                    f"{place}: this group has only {counted(size, 'bidder')}; "
                    "design an auction with more `bidders` in it"
                )
            members[g].append(line)
        seated: list[Line | None] = []
        first_seat = 0
        for group, lines in zip(groups, members, strict=True):
            if lines:
                seated += [*[None] * (first_seat - len(seated)), *lines]
            first_seat += group.bidders
        return seated

    def _read(self, line: Line | None, g: int) -> Label | None:
        if line is None:
            return None
        table, group = self._table, self._instance.groups[g]
        has_labels = group.first_text is not None
        if pair := _PAIR.fullmatch(line.cells[self._bid]):
            line.cells[self._bid] = ":".join(pair.groups())
        bid: Label | None
        if self._real:
            bid = table.cell(line, self._bid, lambda x: real_bid(table.notation, x, has_labels))
        else:
            bid = table.cell(line, self._bid, table.notation.label)
        if bid is None or self._budget is None or group.budgets is None:
            return bid
        if not line.cells[self._budget]:
            return bid
        return f"{spell_label(bid)}:{spell_label(table.cell(line, self._budget, table.amount))}"

    def _stated_budget(self, line: Line | None, g: int) -> Fraction | None:
        """The budget in her row, where the auction does not take it as a part of her bid."""
        if line is None or self._budget is None or self._instance.groups[g].budgets is not None:
            return None
        if is_missing(line.cells[self._budget]):
            return None
        return self._table.cell(line, self._budget, self._table.amount)


def real_bid(notation: Notation, cell: str, has_labels: bool = True) -> Label | None:
    """An amount, a pair "value:budget", a label that is no number, or None for no bid."""
    if cell.strip().casefold() == "nan":  # a sum gone wrong, more likely than a bidder away
        raise InputError("NaN is no bid; for an absent bidder, leave it empty or write -")
    if is_missing(cell):
        return None
    value, colon, budget = cell.partition(":")
    try:
        if colon:
            return f"{notation.numeral(value.strip())}:{notation.numeral(budget.strip())}"
        return notation.number(cell)
    except InputError:
        if not has_labels:
            raise
        return notation.label(cell)  # which raises again if the cell looks like a number


def group_named(instance: Instance, label: str) -> int:
    """The group that a cell names. One that has no name goes by its number from 1."""
    names = group_labels(instance.groups)
    found = [g for g, name in enumerate(names) if name == label] or [
        g for g, name in enumerate(names) if name_of(key_of(name)) == name_of(key_of(label))
    ]
    if not found:
        raise InputError(f"{describe(label)} is no group; the groups are {listed(names)}")
    return found[0]


def as_typed(name: str) -> str:
    """A name without what nobody would see or type, such as a no-break space."""
    return normalize("NFKC", name).strip()


def passed_over(gap: str, instance: Instance, goes_by_place: bool) -> str:
    """A note on a gap among the bids. It is an error if their places say which group each is in."""
    if goes_by_place and len(instance.groups) > 1:
        raise InputError(
            f"{gap} among the bids leaves the groups of those below it in doubt; "
            "remove it, or for an absent bidder write -"
        )
    return f"{gap} among the bids was passed over; for an absent bidder, write -"
