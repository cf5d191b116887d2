"""Which bids of a log the user means, and the columns that this needs."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from flowcheck.files.cells import name_of
from flowcheck.files.logs.filters import Condition, Where, conditions
from flowcheck.files.money import currency_in, holds_currencies, without_unit
from flowcheck.files.tables.headers import Header, matches
from flowcheck.files.tables.table import INDEX, SourceTable
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

Several: TypeAlias = str | int | Iterable[str | int]  # a text may list them with commas

_VALUES = ("value", "values", "bid", "bids", "price", "prices")
_AMOUNTS = ("bid amount", "bid price", "bid value")
_TYPES = ("type", "types")  # in a log, such a column is most often a kind of row
_COUNTS = ("count", "counts", "probability", "probabilities")
_WEIGHTS = ("weight", "weights", "frequency")  # a parcel has a weight, and a licence a frequency
_BIDDERS = ("bidder", "bidder id", "bidderid", "bidder name")
_NONE = "none"


@dataclass(frozen=True)
class Selection:
    """The user's options, as `load_prior` describes them.

    Attributes:
        budget: the column of private budgets.
        rows_apart: whether, where columns are pooled and no `auction` is named, each row is one.
    """

    column: Several | None = None
    counts: str | int | None = None
    where: Where | None = None
    per: str | int | None = None
    top_per: Several | None = None
    missing: Several | None = None
    totals: str | None = None
    auction: str | int | None = None
    by: str | int | None = None
    budget: str | None = None
    rows_apart: bool = False

    def header(self) -> Header:
        """How to know the log's header."""
        if self.column is None:
            words = "a column of values; name it with `column`, or give its position there"
            return Header(words, _usual_bids, is_for_a_log=True)
        parts = several(self.column)
        whole = ",".join(parts)
        places = [j for j in map(_position, parts) if j is not None]
        named = [x for x in parts if _position(x) is None] or parts

        def columns(names: list[str]) -> list[int]:
            found = list(map(partial(_fitting, names), named))
            return _fitting(names, whole) or [j for js in found for j in js if all(found)]

        paths = [name_of(x) for x in {whole, *parts}]
        places = places if len(places) == len(parts) else []
        return Header(f"a column {describe(whole)}", columns, places, paths, is_for_a_log=True)


class LogColumns:
    """The columns of a table, from 0, that a selection reads.

    Each attribute is a list, which is empty where there is no such column.

    Attributes:
        bids: one, or those that are pooled.
        counts, per: the other columns of numbers.
        auction, by, budget, top_per: the columns that tell rows apart.
        bidder: the column that would show one bidder's repeated bids in an auction.
        currencies: the columns that say each bid's currency, less those that the user dealt with.
        conditions: by column, those on it.
        notes, advice: the guesses that were made; and what to add to an error about the bids.
    """

    def __init__(self, table: SourceTable, selection: Selection) -> None:
        self._table = table
        self._names = table.names
        self.notes: list[str] = []
        self.advice = ""
        self.per = self._optional(selection.per)
        self.auction = self._optional(selection.auction)
        self.by = self._optional(selection.by)
        self.budget = self._optional(selection.budget)
        keeps_all = str(selection.top_per).lower() == _NONE
        self.top_per = [] if keeps_all else list(map(self._column, self._parts(selection.top_per)))
        may_repeat = self.auction and selection.top_per is None
        self.bidder = self._named(_BIDDERS)[:1] if may_repeat else []
        self.naming = [*self.auction, *self.by, *self.budget, *self.top_per, *self.bidder]
        self.conditions: dict[int, list[Condition]] = {}
        for condition in conditions(selection.where, self._names):
            self.conditions.setdefault(self._column(condition.column), []).append(condition)
        self.bids = self._guess() if selection.column is None else self._pooled(selection.column)
        self.rows_apart = selection.rows_apart and not self.auction and len(self.bids) > 1
        self.currencies = self._currencies()
        self.counts = self._counts(selection.counts)
        self.needed = {*self.bids, *self.counts, *self.per, *self.naming}
        self.needed |= {*self.conditions, *self.currencies}
        self._check(selection)

    def _check(self, selection: Selection) -> None:
        """A vague heading gives the bids or the counts only if nothing else is in the table."""
        table = self._table
        if set(self.per) & set(self.bids):
            raise InputError(f"the column {self._table.titles(self.per)} holds the bids themselves")
        for span in filter(None, map(table.page.merged.get, self.bids)):
            if span.min_row >= table.first:
                raise InputError(f"the merged cells {span} may be one bid or several; part them")
        unused = (j for j in range(len(self._names)) if j not in self.needed)
        others = [j for j in unused if not INDEX.fullmatch(self._names[j])]
        if not others:
            return
        if selection.column is None and without_unit(self._names[self.bids[0]]) in _TYPES:
            raise InputError(f"the column {table.titles(self.bids)} may hold codes{self.advice}")
        if selection.counts is None and set(self.counts) & set(self._named(_WEIGHTS)):
            name = table.headings[self.counts[0]]
            raise InputError(
                f"beside {table.titles(others)}, the column {describe(name)} may or may not count "
                f'the bids; give `counts="{name}"` or `counts="none"`'
            )

    def _optional(self, name: str | int | None) -> list[int]:
        return [] if name is None else [self._column(name)]

    def _column(self, name: object) -> int:
        """The column with this heading, or else at this position from 1."""
        headings = self._table.headings
        found = self._named([name_of(str(name))])
        found = [j for j in found if headings[j] == name] or found  # "Bid" and "bid" may differ
        if len(found) > 1:
            places = " and ".join(f"{j + 1}" for j in found[:2])
            raise InputError(f"the columns {places} are both {describe(name)}; give its position")
        if found:
            return found[0]
        place = _position(name)
        if place is not None and place < len(headings):
            return place
        known = self._table.titles(range(len(headings)))
        raise InputError(f"there is no column {describe(name)}; the columns are {known}")

    def _parts(self, given: Several | None) -> list[str]:
        """A heading that is the whole text comes before a list."""
        is_heading = isinstance(given, str) and _fitting(self._names, given, wildcards=False)
        return [str(given)] if is_heading else several(given)

    def _pooled(self, given: Several) -> list[int]:
        bids = []
        for part in self._parts(given):
            found = _fitting(self._names, part)
            if not found or name_of(part) in self._names:
                found = [self._column(part)]
            elif found != _fitting(self._names, part, wildcards=False):
                found = [j for j in found if j not in (*self.per, *self.naming)] or found
            elif len(found) > 1:
                raise self._several_bids(found)
            bids += found
        return list(dict.fromkeys(bids))

    def _guess(self) -> list[int]:
        bids = _usual_bids(self._names) or [0]
        if len(bids) > 1:
            raise self._several_bids(bids)
        if len(self._names) > 1:
            known = self._table.titles(range(len(self._names)))
            self.advice = f"; the column of bids was a guess, and `column` chooses among {known}"
        for other in sorted({*self._named(_TYPES)} - {*bids}):
            title = self._table.title(other)
            self.notes.append(f"the column {title} was passed over; `column` chooses")
        return bids

    def _several_bids(self, columns: list[int]) -> InputError:
        both = self._table.titles(columns[:2])
        return InputError(f"the columns {both} may both be the values; choose with `column`")

    def _counts(self, given: str | int | None) -> list[int]:
        if given is not None:
            return [] if str(given).lower() == _NONE else [self._column(given)]
        taken = (*self.bids, *self.per, *self.naming)
        found = [j for j in self._named([*_COUNTS, *_WEIGHTS]) if j not in taken]
        if len(found) > 1:
            both = self._table.titles(found[:2])
            raise InputError(f"the columns {both} may both be counts; give `counts` one, or none")
        return found

    def _currencies(self) -> list[int]:
        if all(currency_in(self._table.headings[j]) for j in self.bids):  # "bid_usd" is converted
            return []
        chosen = [j for j, xs in self.conditions.items() if any(x.relation == "=" for x in xs)]
        amounts = " ".join(self._names[j] for j in self.bids)
        return [
            j
            for j, name in enumerate(self._names)
            if j not in (*self.bids, *self.by, *chosen) and holds_currencies(name, amounts)
        ]

    def _named(self, names: Sequence[str]) -> list[int]:
        return [j for j, name in enumerate(self._names) if name in names]


def several(given: Several | None, comma: bool = True) -> list[str]:
    """The items of a list, or of a text with commas."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(map(str, given))
    return [] if given is None else str(given).split(",") if comma else [str(given)]


def _usual_bids(names: list[str]) -> list[int]:
    """The columns that hold the bids if the user names none."""
    bare = list(map(without_unit, names))
    for forms, usual in (
        (names, _VALUES),
        (bare, _VALUES),
        (bare, _AMOUNTS),
        (names, _TYPES),
        (bare, _TYPES),
    ):
        found = [j for j, name in enumerate(forms) if name in usual]
        if found:
            return found
    return []


def _fitting(names: list[str], given: str, wildcards: bool = True) -> list[int]:
    """The columns with this heading; or else with a unit after it; or else that fit it."""
    wanted = name_of(given)
    for forms in names, map(without_unit, names):
        found = [j for j, name in enumerate(forms) if name == wanted]
        if found:
            return found
    return [j for j, name in enumerate(names) if wildcards and name and matches(name, wanted)]


def _position(name: object) -> int | None:
    """The column, from 0, that a name such as "3" may stand for."""
    text = str(name).strip()
    return int(text) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", text) else None
