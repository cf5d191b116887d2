"""Count a log's bids in one pass.

Rows are first counted as text, which takes no Python code for a row. Only then is each distinct
row read as numbers. If that fails, a second pass finds the row to name.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import chain, cycle, repeat
from typing import Any, TypeAlias, TypeVar

from gmpy2 import mpq

from flowcheck.files import money
from flowcheck.files.cells import is_missing, name_of, trimmed
from flowcheck.files.source import naming
from flowcheck.files.tables import Batch, Reading, Table, source_name, with_table
from flowcheck.logs.counting import CellCounter, contenders
from flowcheck.logs.entries import REMEMBERED, Cells
from flowcheck.logs.filters import Filter
from flowcheck.logs.selection import Columns, Selection, several
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import counted, describe
from flowcheck.model.sample import Amount
from flowcheck.runtime.progress import track

T = TypeVar("T")
Key: TypeAlias = tuple[str, ...]

_SLACK = mpq(1, 1000)  # by which a spreadsheet's rounded total may differ
_FEW_ROWS = 4  # among fewer, the last bid can well be the sum of the others by chance
_PENDING = 2**20  # distinct cells that may wait to be read: about 100 MiB


@dataclass(frozen=True)
class Log:
    """The bids that a selection keeps.

    Attributes:
        bids: for the names in the columns `by`, in order of appearance, each bid and its weight.
        notes: what was read, guessed and left out.
        are_values: whether the table states values with their weights, rather than bids.
        rows_apart: whether each key of `bids` begins with the number of its row.
    """

    bids: dict[Key, dict[Amount, Amount]]
    notes: tuple[str, ...]
    are_values: bool
    rows_apart: bool


@dataclass(eq=False, slots=True)  # known by identity, since an exact number is slow to hash
class _Entry:
    """A bid for a unit, how often it counts, and its key in `Log.bids`."""

    bid: mpq
    weight: Amount
    group: Key


def _exact(offer: _Entry | float) -> _Entry:
    """An entry, or the one that a float from `Cells.floats` stands for."""
    return _Entry(mpq(repr(offer)), 1, ()) if isinstance(offer, float) else offer


def _beats(offer: _Entry | float, top: _Entry | float) -> bool:
    if isinstance(offer, float) and isinstance(top, float):
        return offer > top
    return bool(_exact(offer).bid > _exact(top).bid)


class _CellError(Exception):
    """A fault in a cell whose row is not yet known. Without a column, the cell is the bid."""

    def __init__(self, error: InputError, column: int | None) -> None:
        self.error, self.column = error, column


def read_log(source: Any, selection: Selection, reading: Reading) -> Log:
    """The bids in a file, a DataFrame, or a list, array or Series."""
    with naming(source_name(source)):
        return with_table(
            source, selection.header(), reading, lambda x: _Tally(x, selection, reading).log()
        )


class _Tally:
    def __init__(self, table: Table, selection: Selection, reading: Reading) -> None:
        self.table, self.selection = table, selection
        self.columns = columns = Columns(table, selection)
        self.sizes = [j for j in (columns.counts, columns.per) if j is not None]
        self.others = list(dict.fromkeys([*self.sizes, *columns.by, *columns.currencies]))
        self.rows_apart = selection.rows_apart and len(columns.bids) > 1
        columns.notes += table.check_alignment([*columns.bids, *self.sizes])
        missing = several(selection.missing, comma=False)
        self.cells = Cells(table, columns.bids, self.sizes, reading.decimal, missing)
        self.filters = {j: Filter(x, self.cells, j) for j, x in columns.conditions.items()}
        self.bids: dict[Key, dict[Amount, Amount]] = defaultdict(dict)
        self.currencies = {j: set[str]() for j in columns.currencies}
        self.totals: int | None = None  # the number of a last row that is left out as totals
        self.adds_up = False  # whether that row sums the bids
        self.last = 0, ""  # the number of the last row that is kept, and its bid
        self.count = self.tops = self.nameless = 0  # bids: read; highest; competing with none
        self.left_out: Counter[str] = Counter()  # by the reason

    def log(self) -> Log:
        batches = track(self._data(), "reading", "blocks")
        try:
            (self._keep_highest if self.columns.top_per else self._count)(batches)
        except _CellError:
            raise self._first_fault() from None
        self._check()
        self._check_rivals()
        name = money.without_unit(name_of(self.table.headings[self.columns.bids[0]]))
        are_values = self.columns.counts is not None and name.startswith(("value", "type"))
        return Log(dict(self.bids), tuple(self._notes()), are_values, self.rows_apart)

    def _kept(self) -> Iterator[Batch]:
        """One pass over the rows that meet the conditions."""
        bids = self.columns.bids
        needed = [*self.others, *self.columns.top_per, *self.filters, self.columns.bidder or 0]
        for batch in self.table.batches(bids, needed):
            for j, condition in self.filters.items():
                kept: list[bool] = []
                try:
                    kept.extend(map(condition.keeps, batch.columns[j]))
                except InputError as error:
                    place = self.table.place(batch.numbers[len(kept)], j)
                    raise type(error)(f"{place}: {error}") from None
                batch = batch.only(kept)
            if batch.numbers:
                yield batch

    def _data(self) -> Iterator[Batch]:
        """Those rows, but for totals. A last record that sums nothing is a bidder called Total."""
        for batch in self._kept():
            number = batch.numbers[-1]
            if batch.is_totals:
                self.adds_up = self._adds_up(batch)
                if self.adds_up or not self.table.has_records:
                    self.totals = number
                    return
                doubt = "is not the sum of those above, so it counts as a bid"
                self.table.note(f"{WARNING}row {number} may hold totals, but {doubt}")
            self.last = number, batch.columns[self.columns.bids[0]][-1]
            yield batch

    def _arguments(self, batch: Batch) -> list[list[str]]:
        """The columns of arguments for `_entry`. Each pooled bid gets a copy of its row."""
        first, *more = bids = [batch.columns[j] for j in self.columns.bids]
        others = [batch.columns[j] for j in self.others]
        if self.rows_apart:
            others.append(list(map(str, batch.numbers)))
        pooled = list(chain.from_iterable(zip(*bids, strict=True))) if more else first
        return [pooled, *map(self._for_each_bid, others)]

    def _for_each_bid(self, column: list[T]) -> list[T]:
        times = len(self.columns.bids)
        return column if times == 1 else [x for x in column for _ in range(times)]

    def _entry(self, cell: str, *others: str) -> _Entry | str:
        """What a bid's cell and the others of its row say, or the reason to leave them out."""
        columns, table = self.columns, self.table
        try:
            bid = self.cells.number(cell)
        except InputError as error:
            if any(name_of(cell) == name_of(table.headings[j]) for j in columns.bids):
                return "repeating the header"  # as in joined logs
            raise _CellError(error, None) from None
        if bid is None or (self.cells.no_bids and bid in self.cells.no_bids):
            return "with no bid"
        if not others:
            return _Entry(bid, 1, ())
        row = dict(zip(self.others, others, strict=False))
        if columns.per is not None:
            if not (units := self._size(row[columns.per], columns.per)):
                return f"with no {table.title(columns.per)} to divide by"
            bid /= units
        weight = 1 if columns.counts is None else self._size(row[columns.counts], columns.counts)
        if weight is None:
            raise _CellError(InputError("the count is missing"), columns.counts)
        for j, seen in self.currencies.items():
            if not is_missing(row[j]):
                seen.add(trimmed(row[j]))
        names = (self.cells.name(row[j], j) for j in columns.by)
        return _Entry(bid, weight, (*others[len(row) :], *names))

    def _size(self, cell: str, column: int) -> mpq | None:
        try:
            if (size := self.cells.number(cell)) is not None and size < 0:
                raise InputError(f"must not be negative, got {describe(cell)}")
        except InputError as error:
            raise _CellError(error, column) from None
        return size

    def _count(self, batches: Iterable[Batch]) -> None:
        pending = CellCounter()  # lone cells, or tuples of them

        def settle() -> None:
            pending.flush()
            for row, times in pending.items():
                self._add(self._entry(*row) if type(row) is tuple else self._entry(row), times)
            pending.clear()
            self._check_size(sum(map(len, self.bids.values())))

        for batch in batches:
            bids, *others = self._arguments(batch)
            if self.table.is_text and not others:
                pending.add_text(bids)
            else:
                pending.update(zip(bids, *others, strict=True) if others else bids)
            if len(pending) * (1 + len(others)) ** 2 > _PENDING:
                settle()
        settle()

    def _keep_highest(self, batches: Iterable[Batch]) -> None:
        tops: dict[str, _Entry | float] = {}
        read, count = cache(self._entry), 0
        for batch in batches:
            count += len(batch.numbers) * len(self.columns.bids)
            for key, offer in self._offers(batch, read):
                top = tops.setdefault(key, offer)
                if top is not offer and _beats(offer, top):
                    tops[key] = offer
            if read.cache_info().currsize > REMEMBERED:  # quicker than to track the latest used
                read.cache_clear()
            self._check_size(len(tops))
        self.nameless, self.tops, kept = self.count, len(tops), Counter(tops.values())
        tops.clear()
        for top, times in kept.items():
            self._add(_exact(top), times)
        self.count = count - self.left_out.total()

    def _offers(
        self, batch: Batch, read: Callable[..., _Entry | str]
    ) -> Iterator[tuple[str, _Entry | float]]:
        """The bids that may be the highest for their keys. Rows that compete with none are counted.

        Where nothing else in its row matters, a short bid stays a float and is not yet read.
        """
        keys, *more = (self.cells.keys(batch.columns[j], j) for j in self.columns.top_per)
        if more:
            keys = ["\0".join(x) if all(x) else "" for x in zip(keys, *more, strict=True)]
        keys, (bids, *others) = self._for_each_bid(keys), self._arguments(batch)
        offers: Iterable[tuple[str, _Entry | str | float]]
        if others:
            offers = zip(keys, map(read, bids, *others), strict=True)
        else:
            floats = self.cells.floats(bids)
            offers = (
                (keys[i], read(bids[i]) if math.isnan(floats[i]) or not keys[i] else floats[i])
                for i in contenders(keys, floats)
            )
        for key, offer in offers:
            if isinstance(offer, float):
                yield key, offer
            elif isinstance(offer, str) or not key:
                self._add(offer, 1)
            elif offer.weight:
                yield key, offer

    def _add(self, entry: _Entry | str, times: int) -> None:
        if isinstance(entry, str):
            self.left_out[entry] += times
        else:
            weights = self.bids[entry.group]
            weights[entry.bid] = weights.get(entry.bid, 0) + entry.weight * times
            self.count += times

    def _check_size(self, kept: int) -> None:
        if kept > limits.VALUES:
            raise LimitError(f"the distinct bids are past the limit of {limits.VALUES:,}")

    def _first_fault(self) -> InputError:
        """The error for the first cell that cannot be read. It takes a pass of its own."""
        read = lru_cache(REMEMBERED)(self._entry)
        for batch in self._data():
            numbers, bids = self._for_each_bid(list(batch.numbers)), cycle(self.columns.bids)
            for number, j, *row in zip(numbers, bids, *self._arguments(batch), strict=False):
                try:
                    read(*row)
                except _CellError as fault:
                    place = self.table.place(number, j if fault.column is None else fault.column)
                    advice = self._advice(trimmed(row[0])) if fault.column is None else ""
                    return type(fault.error)(f"{place}: {fault.error}{advice}")
        return InputError("the file changed while it was read")

    def _advice(self, cell: str) -> str:
        """What may help where a bid is no number."""
        advice, headings = "", self.table.headings
        if cell.startswith(("[", "{")):
            advice = "; `column` takes a path into lists and records, such as bids.amount"
        elif len(cell) < 40 and not any(map(str.isdigit, cell)):
            advice = f'; if it marks a row with no bid, give `missing="{cell}"`'
        if self.selection.column is None and len(headings) > 1:
            known = self.columns.titles(range(len(headings)))
            advice += f"; this column was a guess, and `column` chooses among {known}"
        return advice

    def _check(self) -> None:
        table, columns = self.table, self.columns
        for condition in self.filters.values():
            condition.check()
        if not self.count:
            reasons = "".join(f"; {reason}" for reason in self._left_out())
            meeting = " that meet `where`" if self.filters else ""
            raise InputError(f"there are no rows of bids{meeting}{reasons}")
        if self.totals is not None and not self.adds_up:
            raise InputError(
                f"row {self.totals}: remove this row of totals, or leave it out with `where` and !="
            )
        stated = [money.currency_in(table.headings[j]) for j in columns.bids]
        money.check_one_currency([*stated, *self.cells.numbers.currencies])
        for j, cells in self.currencies.items():
            advice = f'keep one with `where="{table.headings[j]}=..."`'
            columns.notes += money.check_column(cells, table.headings[j], advice)

    def _check_rivals(self) -> None:
        """Refuse one bidder's repeated bids in an auction, and keep the auctions with no bid."""
        columns = self.columns
        if not self.selection.has_auctions and not self.rows_apart:
            return
        bidder = [] if columns.bidder is None else [columns.bidder]
        seen = set()
        for batch in self._data():
            numbers = self._for_each_bid(list(batch.numbers))
            bidders = self._for_each_bid(batch.columns[bidder[0]]) if bidder else repeat("")
            for number, name, *row in zip(numbers, bidders, *self._arguments(batch), strict=False):
                entry = self._entry(*row)
                cells = dict(zip(self.others, row[1:], strict=False))
                names = [self.cells.name(cells[j], j) for j in columns.by]
                if entry == "with no bid" and all(names):
                    self.bids[(*row[1 + len(cells) :], *names)] |= {}
                if isinstance(entry, str) or not bidder or not self.cells.key(name, bidder[0]):
                    continue
                seat = entry.group[0], self.cells.key(name, bidder[0])
                if seat in seen:
                    both = ",".join(self.table.headings[j] for j in (columns.by[0], *bidder))
                    raise InputError(
                        f"row {number}: {describe(name)} bids again in the same auction, and would "
                        f'be her own rival; `top_per="{both}"` keeps her highest bid, and '
                        '`top_per="none"` keeps all'
                    )
                seen.add(seat)

    def _adds_up(self, totals: Batch) -> bool:
        """Whether a row of totals sums the bids, of which there must be several."""
        number, count = self.cells.number, 0
        sums = dict.fromkeys(self.columns.bids, mpq(0))
        with suppress(InputError):  # a mistyped bid is reported in its turn
            for batch in (x for x in self._kept() if not x.is_totals):
                for j in sums:
                    cells = (x for x in batch.columns[j] if x != self.table.headings[j])
                    bids = [x for x in map(number, cells) if x is not None]
                    sums[j], count = sums[j] + sum(bids), count + len(bids)
            pairs = ((number(totals.columns[j][0]), actual) for j, actual in sums.items())
            return count > 1 and all(x is None or abs(x - y) <= abs(y) * _SLACK for x, y in pairs)
        return False

    def _ends_in_its_sum(self) -> bool:
        """Whether the last row may hold a total under a label that is not known."""
        if self.sizes or self.columns.top_per or self.columns.bids[1:] or self.count < _FEW_ROWS:
            return False
        last = self._entry(self.last[1])
        if isinstance(last, str) or any(max(bids) > last.bid for bids in self.bids.values()):
            return False
        amounts = (bid * weight for bids in self.bids.values() for bid, weight in bids.items())
        return bool(last.bid) and 2 * last.bid == sum(amounts)

    def _left_out(self) -> Iterator[str]:
        noun = "cell" if self.columns.bids[1:] else "row"
        return (f"{counted(count, noun)} {reason}" for reason, count in self.left_out.items())

    def _notes(self) -> Iterator[str]:
        table, columns = self.table, self.columns
        yield from (*table.notes, *columns.notes, *self.cells.numbers.guesses)
        if self._ends_in_its_sum():
            doubt = "is the sum of those above, and counts as a bid; remove it if it is a total"
            yield f"{WARNING}the last bid, in row {self.last[0]}, {doubt}"
        noun, where = ("bid", "in the columns") if columns.bids[1:] else ("row", "of the column")
        read = f"{counted(self.count, noun)} {where} {columns.titles(columns.bids)}"
        if columns.per is not None:
            read += f" divided by {table.title(columns.per)}"
        if columns.counts is None:
            yield f"{read}, one each"
        else:
            undo = '; `counts="none"` counts each row once' * (self.selection.counts is None)
            yield f"{read}, counted by {table.title(columns.counts)}{undo}"
        yield from (f"left out {reason}" for reason in self._left_out())
        if self.totals is not None:
            yield "left out 1 row of totals"
        for condition in self.filters.values():
            yield from condition.notes()
        if columns.top_per:
            each = columns.titles(columns.top_per)
            yield f"kept {counted(self.tops, 'bid')}: the highest for each {each}"
        if self.nameless:
            yield f"also kept {counted(self.nameless, noun)} with an empty cell in those columns"
