"""Seat the bids of a table among an auction's bidders."""

from collections.abc import Sequence
from contextlib import suppress

from flowcheck.files import money
from flowcheck.files.cells import Notation
from flowcheck.files.logs.tables import is_missing
from flowcheck.files.sheets import Line, Sheet, name_of
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, parse
from flowcheck.model.prior import WARNING

_AMOUNTS, _TYPES = ("bid", "bids"), ("type", "value")
_PRICES = ("price",)  # the last resort
HEADINGS = (*_AMOUNTS, *_TYPES, *_PRICES)


class BidTable:
    """A table with a row for each bidder who bids."""

    def __init__(self, table: Sheet, instance: Instance, real: bool, notes: list[str]) -> None:
        self._table, self._instance, self._real, self._notes = table, instance, real, notes
        self._bid, self._budget = self._bid_column(), self._column("budget")
        self._group = self._column("group") if len(instance.groups) > 1 else None
        table.expect_numbers([self._bid, self._budget])

    def bids(self) -> list[Label | None]:
        """Seat by seat, up to the last that is taken."""
        table, groups = self._table, self._instance.groups
        rows = self._checked_rows() if self._real else table.rows
        seated = self._by_group(rows) if self._is_grouped(rows) else rows
        seats = (g for g, group in enumerate(groups) for _ in range(group.bidders))
        bids = [self._read(line, next(seats, len(groups) - 1)) for line in seated]
        money.check_one_currency(table.notation.currencies)
        self._notes.extend(table.notation.guesses)
        return bids

    def _column(self, *names: str) -> int | None:
        """The column with one of these headings, or else with one of them and a unit."""
        if (found := self._table.find(*names)) is not None:
            return found
        return self._table.find(*(x for x in self._table.names if money.without_unit(x) in names))

    def _bid_column(self) -> int:
        table = self._table
        if not self._real and table.find(*_AMOUNTS) is None and {*_TYPES} & {*table.names}:
            return table.find(*_TYPES) or 0
        found = (self._column(*names) for names in (_AMOUNTS, _TYPES, _PRICES))
        return next(column for column in found if column is not None)

    def _checked_rows(self) -> list[Line]:
        """The rows of real bids. A row too many or too few would move bidders to other seats."""
        table, rows = self._table, self._table.rows
        if (
            len(rows) > 1
            and self._is_odd(rows[0], rows[1:])
            and is_missing(rows[0].cells[self._bid])
        ):
            self._notes.append(passed_over(f"row {rows[0].number}, which names nobody,"))
            rows = rows[1:]  # it is the row of units
        if rows[-1].number - rows[0].number >= len(rows) and self._group is None:
            self._notes.append(passed_over("an empty row"))
        if len(rows) > 2 and self._is_odd(rows[-1], rows[:-1]) and self._is_sum(rows):
            raise InputError(
                f"row {rows[-1].number}: remove this row of totals, or name its bidder"
            )
        for j, name in enumerate(table.names):
            if j != self._bid and money.holds_currencies(name, table.names[self._bid]):
                self._notes.extend(money.check_column({line.cells[j] for line in rows}, name))
        return rows

    def _is_odd(self, line: Line, others: Sequence[Line]) -> bool:
        """Whether it alone says nothing of its bidder."""
        about = [j for j in range(len(line.cells)) if j not in (self._bid, self._budget)]
        names_her = [any(not is_missing(x.cells[j]) for j in about) for x in (line, *others)]
        return not names_her[0] and all(names_her[1:])

    def _is_sum(self, rows: Sequence[Line]) -> bool:
        cells = [line.cells[self._bid] for line in rows]
        with suppress(InputError):  # a mistyped bid is reported in its turn
            *above, last = (0 if is_missing(x) else self._table.number(x) for x in cells)
            return bool(last) and last == sum(above)
        return False

    def _is_grouped(self, rows: Sequence[Line]) -> bool:
        """Where bids must be types, a column that names no group may be about something else."""
        if self._group is None or self._real:
            return self._group is not None
        try:
            self._by_group(rows)
        except InputError as error:
            self._notes.append(f"the column 'group' was ignored ({error})")
            return False
        return True

    def _by_group(self, rows: Sequence[Line]) -> list[Line | None]:
        assert self._group is not None
        groups = self._instance.groups
        members: list[list[Line]] = [[] for _ in groups]
        for line in rows:
            g = self._table.cell(line, self._group, lambda x: group_named(self._instance, x))
            if len(members[g]) == groups[g].bidders:
                place, size = self._table.place(line, self._group), groups[g].bidders
                raise InputError(f"{place}: this group has only {counted(size, 'bidder')}")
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
        is_private = group.budgets is not None
        has_labels = not is_private and any(isinstance(x, str) for x in group.types)
        bid: Label | None
        if self._real:
            bid = table.cell(line, self._bid, lambda x: real_bid(table.notation, x, has_labels))
        else:
            bid = table.cell(line, self._bid, table.notation.label)
        if bid is None or self._budget is None or not line.cells[self._budget]:
            return bid
        if is_private:
            return f"{spell_label(bid)}:{spell_label(table.cell(line, self._budget, table.amount))}"
        note = f"{WARNING}the column 'budget' was ignored where the auction has no private budgets"
        if note not in self._notes:
            self._notes.append(note)
        return bid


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
        return parse(notation.numeral(cell))
    except InputError:
        if not has_labels:
            raise
        return notation.label(cell)  # which raises again if the cell looks like a number


def group_named(instance: Instance, label: str) -> int:
    """The group that a cell names. One that has no name goes by its number from 1."""
    names = [group.name or f"{g + 1}" for g, group in enumerate(instance.groups)]
    found = [g for g, name in enumerate(names) if name == label] or [
        g for g, name in enumerate(names) if name_of(name) == name_of(label)
    ]
    if not found:
        listed = ", ".join(map(describe, names[:10]))
        raise InputError(f"{describe(label)} is no group; the groups are {listed}")
    return found[0]


def passed_over(what: str) -> str:
    return f"{what} among the bids was passed over; for an absent bidder, write -"
