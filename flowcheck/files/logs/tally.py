"""Count a log's bids in one pass.

Rows are first counted as text, which takes no Python code for a row. Only then is each distinct
row read as numbers. If that fails, a second pass finds the row to name.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

from gmpy2 import mpq

from flowcheck.files import money
from flowcheck.files.cells import Notation
from flowcheck.files.logs.counting import RowCounter
from flowcheck.files.logs.filters import Filter
from flowcheck.files.logs.opening import with_table
from flowcheck.files.logs.selection import Columns, Selection
from flowcheck.files.logs.tables import Batch, Table, is_missing
from flowcheck.files.sheets import name_of, trimmed
from flowcheck.files.spreadsheets import Reading
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import counted, describe, parse
from flowcheck.runtime.progress import track

Amount: TypeAlias = Any  # a gmpy2 rational or an int: Fractions sort and hash ten times slower
Key: TypeAlias = tuple[str, ...]

_WHOLE = re.compile(r"[0-9]{1,30}")
_PLAIN = re.compile(r"[0-9]{1,30}(\.([0-9]{1,2}|[0-9]{4,30}))?")  # 1.234 may be in thousands
_SLACK = mpq(1, 1000)  # by which a spreadsheet's rounded total may differ
_REMEMBERED = 2**17  # cells whose numbers are kept


@dataclass(frozen=True)
class Log:
    """The bids that a selection keeps.

    Attributes:
        bids: for the cells in the columns `by`, in order of appearance, each bid and its weight.
        notes: what was read, guessed and left out.
        are_values: whether the table states values with their weights, rather than bids.
    """

    bids: dict[Key, dict[Amount, Amount]]
    notes: tuple[str, ...]
    are_values: bool


def read_log(source: Any, selection: Selection, reading: Reading) -> Log:
    """The bids in a file, a DataFrame, or a list, array or Series."""
    return with_table(
        source, selection.column, reading, lambda table: _Tally(table, selection, reading).log()
    )


class _Tally:
    def __init__(self, table: Table, selection: Selection, reading: Reading) -> None:
        self.table, self.guessed_counts = table, selection.counts is None
        self.columns = columns = Columns(table, selection)
        numeric = [j for j in (columns.bids, columns.counts, columns.per) if j is not None]
        texts = [j for j in (*columns.by, *columns.top_per, columns.currency) if j is not None]
        self.read = list(dict.fromkeys(numeric + texts))  # the cells that make a row distinct
        self.notation = self._notation(numeric, reading)
        self.filters = {
            j: Filter(given, table.headings[j], self._notation([j, *numeric], reading))
            for j, given in columns.conditions.items()
        }
        self.is_plain = (_WHOLE if reading.decimal == "," else _PLAIN).fullmatch
        self.number = lru_cache(_REMEMBERED)(self._number)
        self.bids: dict[Key, dict[Amount, Amount]] = defaultdict(dict)
        self.tops: dict[str, tuple[Amount, Amount, Key]] = {}  # a bid, its weight and its group
        self.currencies: set[str] = set()  # in the column of currencies
        self.total: str | None = None  # the bids' cell in a last row that is marked as a total
        self.rows = self.nameless = self.digits = 0
        self.left_out: Counter[str] = Counter()  # rows, by the reason

    def log(self) -> Log:
        pending = RowCounter(len(self.read))
        for batch in track(self._kept(), "reading", "blocks"):
            pending.update([batch.columns[j] for j in self.read], self.table.is_text)
            if pending.is_full():
                self._settle(pending)
        self._settle(pending)
        for bid, weight, group in self.tops.values():
            self._add(group, bid, weight)
        self._check()
        name = money.without_unit(name_of(self.table.headings[self.columns.bids]))
        are_values = self.columns.counts is not None and name.startswith(("value", "type"))
        return Log(dict(self.bids), tuple(self._notes()), are_values)

    def _notation(self, numeric: list[int], reading: Reading) -> Notation:
        def evidence() -> Iterator[str]:
            """A pass of its own, made only if a number such as 1.234 is in doubt."""
            seen: set[str] = set()
            for batch in self.table.batches([self.columns.bids, *numeric]):
                fresh = set().union(*batch.columns.values()) - seen
                if len(seen) < _REMEMBERED:
                    seen.update(fresh)
                yield from fresh

        notation = Notation(reading.decimal, self.table.usual)
        notation.evidence = evidence()
        return notation

    def _kept(self) -> Iterator[Batch]:
        """One pass over the rows that meet the conditions."""
        for batch in self.table.batches(list(dict.fromkeys([*self.read, *self.filters]))):
            for j, condition in self.filters.items():
                kept: list[bool] = []
                try:
                    kept.extend(map(condition.keeps, batch.columns[j]))
                except InputError as error:
                    raise self._placed(error, batch.numbers[len(kept)], j) from None
                batch = batch.only(kept)
            if batch.numbers and batch.numbers[-1] == self.table.totals:
                self.total = batch.columns[self.columns.bids][-1]
                batch = batch.only([number != self.table.totals for number in batch.numbers])
            yield batch

    def _settle(self, pending: RowCounter) -> None:
        """Read the pending rows as numbers."""
        is_simple = len(self.read) == 1 and not self.columns.by + self.columns.top_per
        for row, times in pending.drain():
            try:
                if is_simple and (bid := self._plain(row[0])) is not None:
                    self.rows += times
                    self._add((), bid, times)
                else:
                    self._take(dict(zip(self.read, row, strict=True)), times)
            except _CellError:
                raise self._first_fault() from None
        if len(self.tops) + sum(map(len, self.bids.values())) > limits.VALUES:
            raise LimitError(f"the distinct bids are past the limit of {limits.VALUES:,}")

    def _take(self, row: dict[int, str], times: int) -> None:
        columns, weight = self.columns, 1
        if (bid := self._cell(row[columns.bids], columns.bids)) is None:
            return self._leave_out(row[columns.bids], times)
        if columns.per is not None:
            if not (units := self._size(row, columns.per)):
                self.left_out[f"with no {self.table.title(columns.per)} to divide by"] += times
                return None
            bid /= units
        if columns.counts is not None and (weight := self._size(row, columns.counts)) is None:
            raise _CellError(InputError("the count is missing"), columns.counts)
        if columns.currency is not None and not is_missing(row[columns.currency]):
            self.currencies.add(trimmed(row[columns.currency]).upper())
        self.rows += times
        group = tuple(trimmed(row[j]) for j in columns.by)
        names = [trimmed(row[j]) for j in columns.top_per]
        if names and all(names):
            key = "\0".join(names)
            if weight and (key not in self.tops or bid > self.tops[key][0]):
                self.tops[key] = bid, weight, group
            return None
        self.nameless += times if names else 0
        return self._add(group, bid, weight * times)

    def _add(self, group: Key, bid: Amount, weight: Amount) -> None:
        weights = self.bids[group]
        weights[bid] = weights.get(bid, 0) + weight

    def _leave_out(self, bid: str, times: int) -> None:
        self.left_out["with no bid" if is_missing(bid) else "repeating the header"] += times

    def _size(self, row: dict[int, str], column: int) -> Amount:
        if (size := self._cell(row[column], column)) is not None and size < 0:
            error = InputError(f"must not be negative, got {describe(row[column])}")
            raise _CellError(error, column)
        return size

    def _cell(self, cell: str, column: int) -> Amount:
        """A cell's number; None if it is missing, or is the heading again, as in joined logs."""
        try:
            return self.number(cell)
        except InputError as error:
            if name_of(cell) == name_of(self.table.headings[column]):
                return None
            raise _CellError(error, column) from None

    def _plain(self, cell: str) -> Amount:
        """The number in a cell such as 12 or 12.50, which no notation affects; otherwise None."""
        return mpq(cell) if self.is_plain(cell) else None

    def _number(self, cell: str) -> Amount:
        if (number := self._plain(cell)) is not None or is_missing(cell):
            return number
        number = parse(self.notation.numeral(trimmed(cell)))
        bits = number.numerator.bit_length() + number.denominator.bit_length()
        self.digits += bits // 3 if bits > 3000 else 0
        if self.digits > limits.EXPANDED_DIGITS:
            raise LimitError(
                f"the long numbers pass the limit of {limits.EXPANDED_DIGITS:,} digits"
            )
        return mpq(number)

    def _first_fault(self) -> InputError:
        """The error for the first row that cannot be read. It takes a pass of its own."""
        for batch in self._kept():
            for i, number in enumerate(batch.numbers):
                try:
                    self._take({j: batch.columns[j][i] for j in self.read}, 0)
                except _CellError as fault:
                    return self._placed(fault.error, number, fault.column)
        return InputError("the file changed while it was read")

    def _placed(self, error: InputError, number: int, column: int) -> InputError:
        return type(error)(f"row {number}, column {self.table.title(column)}: {error}")

    def _check(self) -> None:
        table, columns = self.table, self.columns
        for j, condition in self.filters.items():
            if condition.matched_nothing() and condition.examples:
                values = [describe(x.value) for x in condition.unmet.values() if x.relation == "="]
                raise InputError(
                    f"no row has {' or '.join(values)} in the column {table.title(j)}; "
                    f"it has {', '.join(map(describe, condition.examples))}"
                )
        if not self.rows:
            reasons = "".join(f"; {counted(n, 'row')} {why}" for why, n in self.left_out.items())
            meeting = " that meet --where" if self.filters else ""
            raise InputError(f"there are no rows of bids{meeting}{reasons}")
        if self.total is not None:
            self._check_total(self.total)
        stated = money.currency_in(table.headings[columns.bids])
        money.check_one_currency(dict.fromkeys(filter(None, [stated, *self.notation.currencies])))
        if columns.currency is not None:
            advice = f"keep one with --where {table.headings[columns.currency]}=..."
            money.check_one_currency(sorted(self.currencies), advice)

    def _check_total(self, cell: str) -> None:
        """Leave out a row of totals if it adds up. If not, it may be a bidder called Total."""
        column = self.columns.bids
        cells = (cell for batch in self._kept() for cell in batch.columns[column])
        with suppress(_CellError):
            stated = self._cell(cell, column)
            actual = sum(self._cell(cell, column) or 0 for cell in cells)
            if stated is None or (self.rows > 1 and abs(stated - actual) <= abs(actual) * _SLACK):
                self.left_out["of totals"] += 1
                return
        raise InputError(
            f"row {self.table.totals}: remove this row of totals, "
            "or leave it out with --where and !="
        )

    def _notes(self) -> Iterator[str]:
        table, columns = self.table, self.columns
        yield from table.notes
        yield from columns.notes
        read = f"{counted(self.rows, 'row')} of the column {table.title(columns.bids)}"
        if columns.per is not None:
            read += f" divided by {table.title(columns.per)}"
        if columns.counts is None:
            yield f"{read}, one each"
        else:
            undo = "; --counts none counts each row once" if self.guessed_counts else ""
            yield f"{read}, counted by {table.title(columns.counts)}{undo}"
        for reason, count in self.left_out.items():
            yield f"left out {counted(count, 'row')} {reason}"
        for j, condition in self.filters.items():
            for unmet in condition.unmet.values():
                yield f"no row has {describe(unmet.value)} in the column {table.title(j)}"
        if columns.top_per:
            each = _listed(table, columns.top_per)
            yield f"kept {counted(len(self.tops), 'bid')}: the highest for each {each}"
        if self.nameless:
            yield f"also kept {counted(self.nameless, 'row')} with an empty cell in those columns"


def _listed(table: Table, columns: Sequence[int]) -> str:
    return " and ".join(map(table.title, columns))


class _CellError(Exception):
    """A fault in a cell whose row is not yet known."""

    def __init__(self, error: InputError, column: int) -> None:
        self.error, self.column = error, column
