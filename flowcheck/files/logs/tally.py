"""Count a log's bids in one pass.

Rows are first counted as text, which takes no Python code for a row. Only then is each distinct
row read as numbers. If that fails, a second pass finds the row to name.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

from gmpy2 import mpq

from flowcheck.files import money
from flowcheck.files.logs.counting import RowCounter
from flowcheck.files.logs.entries import CellError, Entry, EntryReader, Key, notation_of
from flowcheck.files.logs.filters import Filter
from flowcheck.files.logs.opening import with_table
from flowcheck.files.logs.selection import Columns, Selection
from flowcheck.files.logs.tables import Batch, Table
from flowcheck.files.sheets import all_trimmed, name_of
from flowcheck.files.spreadsheets import Reading
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import counted, describe
from flowcheck.model.prior import WARNING
from flowcheck.runtime.progress import track

Amount: TypeAlias = mpq | int  # Fractions sort and hash ten times slower

_SLACK = mpq(1, 1000)  # by which a spreadsheet's rounded total may differ
_FEW_ROWS = 4  # among fewer, the last bid can well be the sum of the others by chance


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
        self.reader = reader = EntryReader(table, columns, reading.decimal)
        self.filters = {
            j: Filter(
                given, table.headings[j], notation_of(table, [*reader.numeric, j], reading.decimal)
            )
            for j, given in columns.conditions.items()
        }
        self.bids: dict[Key, dict[Amount, Amount]] = defaultdict(dict)
        self.tops: dict[str, Entry] = {}  # by the cells in the columns `top_per`
        self.total: str | None = None  # the bids' cell in a last row that is marked as a total
        self.last = 0, ""  # the number of the last row that is kept, and its bid
        self.rows = self.nameless = 0
        self.left_out: Counter[str] = Counter()  # rows, by the reason

    def log(self) -> Log:
        batches = track(self._kept(), "reading", "blocks")
        try:
            if self.columns.top_per:
                self._keep_highest(batches)
            else:
                self._count(batches)
        except CellError:
            raise self._first_fault() from None
        self._check()
        name = money.without_unit(name_of(self.table.headings[self.columns.bids]))
        are_values = self.columns.counts is not None and name.startswith(("value", "type"))
        return Log(dict(self.bids), tuple(self._notes()), are_values)

    def _kept(self) -> Iterator[Batch]:
        """One pass over the rows that meet the conditions."""
        needed = [*self.reader.needed, *self.columns.top_per, *self.filters]
        for batch in self.table.batches(list(dict.fromkeys(needed))):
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
            if batch.numbers:
                self.last = batch.numbers[-1], batch.columns[self.columns.bids][-1]
            yield batch

    def _count(self, batches: Iterable[Batch]) -> None:
        pending = RowCounter(len(self.reader.needed))
        for batch in batches:
            pending.update([batch.columns[j] for j in self.reader.needed], self.table.is_text)
            if pending.is_full():
                self._settle(pending)
        self._settle(pending)

    def _settle(self, pending: RowCounter) -> None:
        """Read the pending rows as numbers."""
        is_simple = len(self.reader.needed) == len(self.reader.numeric) == 1 and not self.columns.by
        for row, times in pending.drain():
            if is_simple and self.reader.is_plain(row[0]):
                self._add(mpq(row[0]), times, ())
            elif isinstance(entry := self.reader.entry(*row), Entry):
                self._add(entry.bid, entry.weight * times, entry.group)
            else:
                self.left_out[entry] += times
                continue
            self.rows += times
        self._check_size(sum(map(len, self.bids.values())))

    def _keep_highest(self, batches: Iterable[Batch]) -> None:
        tops = self.tops
        for batch in batches:
            for key, entry in self._named(batch):
                if entry.bid > tops.setdefault(key, entry).bid:
                    tops[key] = entry
            self._check_size(len(tops))
        for (bid, weight, group), times in Counter(tops.values()).items():
            self._add(bid, weight * times, group)

    def _named(self, batch: Batch) -> Iterable[tuple[str, Entry]]:
        """The rows that compete, with their cells in the columns `top_per`. It counts the rest."""
        entries = list(map(self.reader.entry, *(batch.columns[j] for j in self.reader.needed)))
        names = [all_trimmed(batch.columns[j]) for j in self.columns.top_per]
        keys = names[0] if len(names) == 1 else map("\0".join, zip(*names, strict=True))
        if self.columns.counts is None and all(map(all, names)) and str not in map(type, entries):
            self.rows += len(entries)  # the usual case, which needs no look at any row
            return zip(keys, cast(list[Entry], entries), strict=True)
        named = []
        for key, entry, *cells in zip(keys, entries, *names, strict=True):
            if isinstance(entry, str):
                self.left_out[entry] += 1
                continue
            self.rows += 1
            if not all(cells):
                self.nameless += 1
                self._add(*entry)
            elif entry.weight:
                named.append((key, entry))
        return named

    def _add(self, bid: Amount, weight: Amount, group: Key) -> None:
        weights = self.bids[group]
        weights[bid] = weights.get(bid, 0) + weight

    def _check_size(self, kept: int) -> None:
        if kept > limits.VALUES:
            raise LimitError(f"the distinct bids are past the limit of {limits.VALUES:,}")

    def _first_fault(self) -> InputError:
        """The error for the first row that cannot be read. It takes a pass of its own."""
        for batch in self._kept():
            for i, number in enumerate(batch.numbers):
                try:
                    self.reader.entry(*(batch.columns[j][i] for j in self.reader.needed))
                except CellError as fault:
                    return self._placed(fault.error, number, fault.column)
        return InputError("the file changed while it was read")

    def _placed(self, error: InputError, number: int, column: int) -> InputError:
        return type(error)(f"row {number}, column {self.table.title(column)}: {error}")

    def _check(self) -> None:
        table, columns = self.table, self.columns
        for j, condition in self.filters.items():
            if condition.matched_nothing() and condition.examples:
                values = [describe(x.value) for x in condition.unmet.values() if x.relation == "="]
                hint = "; --where takes a single =" if values[0].startswith("'=") else ""
                raise InputError(
                    f"no row has {' or '.join(values)} in the column {table.title(j)}; "
                    f"it has {', '.join(map(describe, condition.examples))}{hint}"
                )
        if not self.rows:
            reasons = "".join(f"; {counted(n, 'row')} {why}" for why, n in self.left_out.items())
            meeting = " that meet --where" if self.filters else ""
            raise InputError(f"there are no rows of bids{meeting}{reasons}")
        if self.total is not None:
            self._check_total(self.total)
        stated = money.currency_in(table.headings[columns.bids])
        money.check_one_currency(
            dict.fromkeys(filter(None, [stated, *self.reader.notation.currencies]))
        )
        for j, cells in self.reader.currencies.items():
            heading = table.headings[j]
            advice = f"keep one with --where {heading}=..."
            columns.notes += money.check_column(cells, heading, advice)

    def _check_total(self, cell: str) -> None:
        """Leave out a row of totals if it adds up. If not, it may be a bidder called Total."""
        column = self.columns.bids
        cells = (cell for batch in self._kept() for cell in batch.columns[column])
        with suppress(CellError):
            stated = self.reader.number(cell, column)
            actual = sum(self.reader.number(cell, column) or 0 for cell in cells)
            if stated is None or (
                self.rows > 1 and abs(stated - actual) <= abs(mpq(actual)) * _SLACK
            ):
                self.left_out["of totals"] += 1
                return
        raise InputError(
            f"row {self.table.totals}: remove this row of totals, "
            "or leave it out with --where and !="
        )

    def _ends_in_its_sum(self) -> bool:
        """Whether the last row may hold a total under a label that is not known."""
        if len(self.reader.numeric) > 1 or self.columns.top_per or self.rows < _FEW_ROWS:
            return False
        last = self.reader.number(self.last[1], self.columns.bids)
        if not last or any(max(bids) > last for bids in self.bids.values()):
            return False
        amounts = (bid * weight for bids in self.bids.values() for bid, weight in bids.items())
        return 2 * last == sum(amounts)

    def _notes(self) -> Iterator[str]:
        table, columns = self.table, self.columns
        yield from table.notes
        yield from columns.notes
        yield from self.reader.notation.guesses
        if self._ends_in_its_sum():
            doubt = "is the sum of those above, and counts as a bid; remove it if it is a total"
            yield f"{WARNING}the last bid, in row {self.last[0]}, {doubt}"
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
