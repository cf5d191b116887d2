"""Count a log's bids in one pass, which keeps only what is distinct."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from pyarrow import compute

from flowcheck.files import money
from flowcheck.files.cells import is_missing, trimmed
from flowcheck.files.logs.columns import HEADING, MISSING, NameReader, NumberReader, are_amounts
from flowcheck.files.logs.filters import Filter
from flowcheck.files.logs.selection import LogColumns, Selection, several
from flowcheck.files.logs.totals import Totals
from flowcheck.files.source import Reading, naming, source_name
from flowcheck.files.tables import open_table
from flowcheck.files.tables.batches import Array, Batch, encoded, from_numpy, picked, to_numpy
from flowcheck.files.tables.table import SourceTable
from flowcheck.model import limits
from flowcheck.model.arrays import Indices, Mask, sums_by
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import counted, describe, is_numeral, parse
from flowcheck.model.sample import Amounts, Tally, alike, exactly, shortest
from flowcheck.runtime.progress import track

_PENDING = 2**17  # bids that may wait to be merged with those that are kept
_MOST_COUNT = 2**31  # smaller whole counts are summed as machine integers


class Key(NamedTuple):
    """What keeps bids apart. Each part is a cell of the log, or empty if it was not asked for."""

    auction: str
    group: str
    budget: str


@dataclass(frozen=True)
class Log:
    """The bids that a selection keeps.

    Attributes:
        bids: by their keys, in order of appearance.
        auctions: all that the log names, also those in which nobody bid.
        notes: what was read and left out.
        are_values: whether the table states values with their weights, rather than bids.
    """

    bids: dict[Key, Tally]
    auctions: list[str]
    notes: tuple[str, ...]
    are_values: bool


class _Bids(NamedTuple):
    """`[bid]`: the number of its key, its amount, its weight, and what it competes in, if any."""

    keys: Indices
    amounts: Amounts
    weights: Amounts
    contests: Array | None = None

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(
            np.concatenate([part.keys for part in parts]),
            np.concatenate(alike([part.amounts for part in parts])),
            np.concatenate([part.weights for part in parts]),
            None if parts[0].contests is None else pa.concat_arrays(x.contests for x in parts),
        )

    def only(self, rows: Indices) -> Self:
        contests = None if self.contests is None else self.contests.take(from_numpy(rows))
        return type(self)(self.keys[rows], self.amounts[rows], self.weights[rows], contests)

    def reduced(self) -> Self:
        """The first of the highest bids in each contest; or else equal bids as one."""
        if self.contests is not None:
            distinct, codes = encoded(self.contests)
            highest = np.full(len(distinct), -np.inf, self.amounts.dtype)
            np.maximum.at(highest, codes, self.amounts)
            winners = np.flatnonzero(self.amounts == highest[codes])
            first_winners = self.only(winners[_firsts(codes[winners], len(distinct))])
            return first_winners._replace(contests=distinct)
        if not self.keys.any() and (self.weights == 1).all() and self.amounts.dtype == float:
            amounts, weights = np.unique(self.amounts, return_counts=True)
            return type(self)(self.keys[: len(amounts)].copy(), amounts, weights)
        codes, count = _coded(self.amounts)
        if self.keys.any():
            codes, count = _coded(self.keys * count + codes)
        firsts = self.only(_firsts(codes, count))
        return firsts._replace(weights=sums_by(codes, self.weights, count))


def _coded(values: Amounts) -> tuple[Indices, int]:
    """A number for each distinct value, in order of appearance; and how many there are."""
    if values.dtype == object:
        numbers: dict[object, int] = {}
        return np.array([numbers.setdefault(x, len(numbers)) for x in values], int), len(numbers)
    distinct, codes = encoded(from_numpy(values))
    return codes.astype(np.intp), len(distinct)


def _firsts(codes: Indices, count: int) -> Indices:
    """Where each code first is."""
    firsts = np.full(count, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return firsts


def _combined(columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    """A number for each distinct row of these columns, and the first row that has it."""
    codes = np.zeros(len(columns[0]), np.intp)
    count = min(len(codes), 1)
    for numbers in filter(np.any, columns):
        codes, count = _coded(numbers.astype(np.intp) * count + codes)
    return codes, _firsts(codes, count) if count > 1 else codes[:1]


@np.errstate(invalid="ignore")  # among exact amounts, numpy would warn of comparing MISSING
def read_log(source: Any, selection: Selection, reading: Reading) -> Log:
    """The bids in a file, a data frame, or a list, array or Series."""
    with naming(source_name(source)), open_table(source, selection.header(), reading) as table:
        return _LogReader(table, selection, reading.decimal).log()


class _LogReader:
    def __init__(self, table: SourceTable, selection: Selection, decimal: str | None) -> None:
        self.table = table
        self.selection = selection
        columns = LogColumns(table, selection)
        self.columns = columns
        missing = several(selection.missing, comma=False)
        self.no_bids = np.array([shortest(parse(word)) for word in missing if is_numeral(word)])
        numeric = [*columns.bids, *columns.counts, *columns.per]
        self.numbers = NumberReader(table, numeric, decimal, missing)
        self.names = {j: NameReader(table, j, missing) for j in columns.naming}
        self.filters = {
            j: Filter(
                given, table, j, NumberReader(table, [j, *numeric], decimal, missing), missing
            )
            for j, given in columns.conditions.items()
        }
        self.totals = Totals(table, [*columns.bids, *columns.counts], selection.totals)
        self.currencies: dict[int, dict[str, None]] = {j: {} for j in columns.currencies}
        self.keys: dict[tuple[int, ...], int] = {}  # by the numbers of their names
        self.rows: list[int] = []  # where each is an auction
        self.seats: list[Indices] = []  # for each bid: its auction, its bidder and its row
        self.left_out: Counter[str] = Counter()  # by the reason
        self.count = 0
        self.alone = 0  # bids that compete with none

    def log(self) -> Log:
        """The whole pass."""
        columns = self.columns
        needed = None if self.selection.totals == "drop" else columns.needed
        pending: list[_Bids] = []
        for batch in track(self.table.batches(needed), "reading", "blocks"):
            self._check_decimals(batch)
            pending.append(self._bids(*self._rows_with_bids(self._filtered(batch))).reduced())
            if sum(len(part.keys) for part in pending[1:]) > _PENDING + len(pending[0].keys):
                pending = [_Bids.joined(pending).reduced()]
            if len(pending[0].keys) > limits.VALUES:
                raise LimitError(f"the distinct bids are past the limit of {limits.VALUES:,}")
        self._check()
        bids = _Bids.joined(pending).reduced() if pending[1:] else pending[0]
        notes = tuple(self._notes(highest=len(bids.keys) - self.alone))
        if columns.top_per:
            bids = bids._replace(contests=None).reduced()
        auctions = [name for j in columns.auction for name in self.names[j].spellings[1:]]
        auctions = auctions or list(map(str, dict.fromkeys(self.rows)))
        name = money.without_unit(self.table.names[columns.bids[0]])
        are_values = bool(columns.counts) and name.startswith(("value", "type"))
        return Log(self._tallies(bids), auctions, notes, are_values)

    def _tallies(self, bids: _Bids) -> dict[Key, Tally]:
        """The bids of each key, in rising order."""
        codes, count = _coded(bids.keys)
        known = list(self.keys)
        keys = [self._spelled(known[key]) for key in bids.keys[_firsts(codes, count)].tolist()]
        bids = bids.only(np.lexsort((bids.amounts, codes)))
        spans = pairwise([0, *np.bincount(codes).cumsum().tolist()])
        tallies = [Tally(bids.amounts[start:end], bids.weights[start:end]) for start, end in spans]
        return dict(zip(keys, tallies, strict=True))

    def _check_decimals(self, batch: Batch) -> None:
        """Refuse a bid whose decimals a comma may have cut off."""
        headings = self.table.headings
        j = max(self.columns.bids)
        if self.table.page.delimiter == "," and headings[j] and headings[j + 1 : j + 2] == [""]:
            whole, part = (to_numpy(compute.ascii_is_decimal(x)) for x in batch.columns[j : j + 2])
            for number in batch.numbers[whole & part][:1]:
                raise InputError(
                    f"row {number} has digits after its bid, under no heading; if a comma has cut "
                    "off decimals, quote the bids, and otherwise give that column a heading"
                )

    def _filtered(self, batch: Batch) -> Batch:
        """The rows that meet the conditions. One on the bid takes out the bid, not its auction."""
        for j in sorted(self.filters, key=self.columns.bids.__contains__):
            is_kept = self.filters[j].keeps(batch)
            if self.columns.bids == [j]:
                self._auctions(batch.only(~is_kept))
            batch = batch.only(is_kept)
        return batch

    def _auctions(self, batch: Batch) -> Indices:
        """`[row]`: the number of its auction, which is known from then on."""
        if self.columns.rows_apart:
            self.rows += batch.numbers.tolist()
            return batch.numbers
        return self._named(batch, self.columns.auction)

    def _named(self, batch: Batch, column: Sequence[int]) -> Indices:
        """`[row]`: the number of its name in a column, if there is one, and else 0."""
        return self.names[column[0]].numbers(batch) if column else np.zeros(len(batch), np.intp)

    def _rows_with_bids(self, batch: Batch) -> tuple[Batch, Amounts, Indices]:
        """Those rows, with their `[row, column]` bids and then any count, and their auctions."""
        columns = self.columns
        try:
            read = [self.numbers.read(batch, j) for j in (*columns.bids, *columns.counts)]
        except InputError as error:
            raise type(error)(f"{error}{columns.advice}") from None
        *read, no_bids = alike([*read, self.no_bids])
        amounts = np.column_stack(read)
        bids = amounts[:, : len(columns.bids)]
        for number in no_bids:
            bids[bids == number] = MISSING
        is_heading = (bids == HEADING).any(axis=1)
        self.left_out["repeating the header"] += int(np.count_nonzero(is_heading))
        data = picked(~is_heading & ~self.totals.among(batch, amounts))
        batch = batch.only(data)
        are_bids = are_amounts(bids[data])
        self.left_out["with no bid"] += int(np.count_nonzero(~are_bids))
        bidding = picked(np.asarray(are_bids.any(axis=1)))
        return batch.only(bidding), amounts[data][bidding], self._auctions(batch)[bidding]

    def _bids(self, batch: Batch, amounts: Amounts, auctions: Indices) -> _Bids:
        """Each bid of these rows, with what the other cells of its row say."""
        columns = self.columns
        bids = amounts[:, : len(columns.bids)].ravel()
        stated = picked(are_amounts(bids))
        bids = bids[stated]
        rows = np.arange(len(batch)).repeat(len(columns.bids))[stated]
        weights = self._weights(batch, amounts[:, -1])
        for j in columns.per:
            units = self.numbers.read(batch, j)
            self._refuse(batch, j, units < 0, "must not be negative")
            has_units = (are_amounts(units) & (units != 0))[rows]
            reason = f"with no {self.table.title(j)} to divide by"
            self.left_out[reason] += int(np.count_nonzero(~has_units))
            rows = rows[has_units]
            bids = exactly(bids[has_units]) / exactly(units[rows])
        for j in self.currencies:
            self.table.column(batch, j).read(partial(self._check_currency, j))
        for j in columns.bidder:
            self.seats.append(np.stack([auctions, self._named(batch, [j]), batch.numbers])[:, rows])
        self.count += len(rows)
        found = _Bids(self._keys(batch, auctions)[rows], bids, weights[rows])
        if not columns.top_per:
            return found
        found = found._replace(contests=self._contests(batch, rows))
        return found if found.weights.all() else found.only(np.flatnonzero(found.weights))

    def _weights(self, batch: Batch, counts: Amounts) -> Amounts:
        """`[row]`: how often it counts. `counts` is their column, if the log has one."""
        if not self.columns.counts:
            return np.ones(len(batch), np.int64)
        (column,) = self.columns.counts
        self._refuse(batch, column, counts < 0, "must not be negative")
        self._refuse(batch, column, ~are_amounts(counts), "the count is missing")
        is_whole = counts.dtype == float and not (counts % 1).any()
        if is_whole and counts.max(initial=0) < _MOST_COUNT:
            return counts.astype(np.int64)
        return exactly(counts)

    def _check_currency(self, column: int, cell: str) -> None:
        seen = self.currencies[column]
        if not is_missing(cell):
            seen[trimmed(cell).upper()] = None
            advice = f'keep one with `where="{self.table.headings[column]}=..."`'
            money.check_one_currency(sorted(seen), advice)

    def _refuse(self, batch: Batch, column: int, is_faulty: Mask, cause: str) -> None:
        for number in batch.numbers[is_faulty][:1]:
            raise InputError(f"row {number}, column {self.table.title(column)}: {cause}")

    def _keys(self, batch: Batch, auctions: Indices) -> Indices:
        """`[row]`: the number of its auction, group and budget together."""
        columns = self.columns
        names = [auctions, self._named(batch, columns.by), self._named(batch, columns.budget)]
        for column, numbers in zip((columns.auction, columns.by), names, strict=False):
            for j in column:
                advice = f'leave them out with `where="{self.table.option(j)}!="`'
                cause = f"some rows have no {self.table.title(j)}; {advice}"
                self._refuse(batch, j, numbers == 0, cause)
        codes, firsts = _combined(names)
        keys = zip(*(numbers[firsts].tolist() for numbers in names), strict=True)
        return np.array([self.keys.setdefault(key, len(self.keys)) for key in keys], np.intp)[codes]

    def _spelled(self, key: tuple[int, ...]) -> Key:
        columns = self.columns.auction, self.columns.by, self.columns.budget
        names = [
            self.names[j[0]].spellings[x] if j else "" for j, x in zip(columns, key, strict=True)
        ]
        return Key(str(key[0]) if self.columns.rows_apart else names[0], *names[1:])

    def _contests(self, batch: Batch, rows: Indices) -> Array:
        """For each bid, its row's keys in `top_per`. One with a gap there gets a key of its own."""
        columns = [self.names[j].keys(batch) for j in self.columns.top_per]
        columns = [(keys, codes[rows]) for keys, codes in columns]
        gaps = [(to_numpy(compute.binary_length(keys)) == 0)[codes] for keys, codes in columns]
        has_gap = np.any(gaps, axis=0)
        keys, codes = columns[0]
        if columns[1:] or has_gap.any():
            own = np.where(has_gap, self.alone + has_gap.cumsum(), 0)
            self.alone += int(has_gap.sum())
            codes, firsts = _combined([own, *(codes for _, codes in columns)])
            parts = [keys.take(from_numpy(codes[firsts])) for keys, codes in columns]
            keys = compute.binary_join_element_wise(*parts, "\0")
            unique = compute.binary_join_element_wise(
                "", from_numpy(own[firsts]).cast("string"), "\1"
            )
            keys = compute.if_else(has_gap[firsts], unique, keys)
        return pa.DictionaryArray.from_arrays(from_numpy(codes), keys)

    def _check(self) -> None:
        table = self.table
        for condition in self.filters.values():
            condition.check()
        if not self.count:
            reasons = "".join(f"; {reason}" for reason in self._left_out())
            meeting = " that meet `where`" if self.filters else ""
            raise InputError(f"there are no rows of bids{meeting}{reasons}")
        self.totals.check()
        stated = [money.currency_in(table.headings[j]) for j in self.columns.bids]
        money.check_one_currency([*stated, *self.numbers.notation.currencies])
        for j in self.columns.bidder:
            self._check_rivals(j)

    def _check_rivals(self, column: int) -> None:
        """Refuse a second bid of one bidder in one auction."""
        auctions, bidders, rows = np.hstack(self.seats)
        codes, firsts = _combined([auctions, bidders])
        is_again = (firsts[codes] < np.arange(len(codes))) & (bidders > 0)
        for i in np.flatnonzero(is_again)[:1]:
            bidder = describe(self.names[column].spellings[bidders[i]])
            both = ",".join(map(self.table.option, (*self.columns.auction, column)))
            raise InputError(
                f"row {rows[i]}: {bidder} bids again in the same auction, and would be her own "
                f'rival; `top_per="{both}"` keeps her highest bid, and `top_per="none"` keeps all'
            )

    def _left_out(self) -> Iterator[str]:
        noun = "cell" if self.columns.bids[1:] else "row"
        return (f"{counted(count, noun)} {reason}" for reason, count in (+self.left_out).items())

    def _notes(self, highest: int) -> Iterator[str]:
        columns = self.columns
        yield from (*self.table.notes, *columns.notes, *self.numbers.notation.guesses)
        noun, where = ("bid", "in the columns") if columns.bids[1:] else ("row", "of the column")
        read = f"{counted(self.count, noun)} {where} {self.table.titles(columns.bids)}"
        read += f" divided by {self.table.titles(columns.per)}" if columns.per else ""
        undo = '; `counts="none"` counts each row once' if self.selection.counts is None else ""
        counts = f"counted by {self.table.titles(columns.counts)}{undo}"
        yield f"{read}, {counts if columns.counts else 'one each'}"
        yield from (f"left out {reason}" for reason in self._left_out())
        if self.totals.count:
            yield f"left out {counted(self.totals.count, 'row')} of totals"
        for condition in self.filters.values():
            yield from condition.notes()
        if columns.top_per:
            each = self.table.titles(columns.top_per)
            yield f"kept {counted(highest, 'bid')}: the highest for each {each}"
        if self.alone:
            yield f"also kept {counted(self.alone, noun)} with an empty cell in those columns"
