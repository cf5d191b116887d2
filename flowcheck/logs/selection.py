"""Which bids of a log the user means, and the columns that this needs."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

from flowcheck.files.cells import listed, name_of
from flowcheck.files.money import currency_in, holds_currencies, without_unit
from flowcheck.files.tables import Header, Table
from flowcheck.files.tables.headers import matches
from flowcheck.logs.filters import Condition, Where, conditions
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

Several: TypeAlias = str | int | Iterable[str | int]  # a text may list them with commas

_TYPES = ("type", "types")  # beside bids or prices, such a column is most often a kind of row
_AMOUNTS = ("bid", "bids", "price", "prices")
_VALUES = ("value", "values", *_TYPES, *_AMOUNTS)
_COUNTS = ("count", "counts", "weight", "weights", "probability", "probabilities", "frequency")
_BIDDERS = ("bidder", "bidder id", "bidderid", "bidder name")
_NONE = "none"


@dataclass(frozen=True)
class Selection:
    """The user's options, as `load_prior` describes them.

    Attributes:
        by: the columns that keep bids apart.
        rows_apart: whether, where columns are pooled, each row's bids are kept apart as well.
        has_auctions: whether the first of `by` names the auctions.
    """

    column: Several | None = None
    counts: str | int | None = None
    where: Where | None = None
    per: str | int | None = None
    top_per: Several | None = None
    missing: Several | None = None
    by: Sequence[str | int] = ()
    rows_apart: bool = False
    has_auctions: bool = False

    def header(self) -> Header:
        """How to know the log's header."""
        if self.column is None:
            words = "a column of values; name it with `column`, or give its position there"
            return Header(words, _usual_bids, is_optional=True)
        parts = several(self.column)
        whole = ",".join(parts)
        places = [j for j in map(_position, parts) if j is not None]
        named = [x for x in parts if _position(x) is None] or parts

        def columns(names: list[str]) -> list[int]:
            found = list(map(partial(_fitting, names), named))
            return _fitting(names, whole) or [j for js in found for j in js if all(found)]

        paths = [name_of(x) for x in {whole, *parts}]
        places = places if len(places) == len(parts) else []
        return Header(f"a column {describe(whole)}", columns, places, paths)


class Columns:
    """The columns of a table, from 0, that a selection reads.

    Attributes:
        bids: one, or those that are pooled.
        counts, per: the other columns of numbers.
        currencies: the columns that say each bid's currency, less those that the user dealt with.
        by, top_per: the columns that tell groups of rows apart.
        bidder: the column that would show one bidder's repeated bids in an auction.
        conditions: those on each column that has any.
        notes: the guesses that were made, and how to undo each.
    """

    def __init__(self, table: Table, selection: Selection) -> None:
        self._table, self._names = table, list(map(name_of, table.headings))
        self.notes: list[str] = []
        self.per = None if selection.per is None else self._column(selection.per)
        self.by = list(map(self._column, selection.by))
        keeps_all = str(selection.top_per).lower() == _NONE
        self.top_per = [] if keeps_all else list(map(self._column, self._parts(selection.top_per)))
        may_repeat = selection.has_auctions and selection.top_per is None
        self.bidder = next(iter(self._named(_BIDDERS)), None) if may_repeat else None
        self.bids = self._guess() if selection.column is None else self._pooled(selection.column)
        self.counts = self._counts(selection.counts)
        self.conditions: dict[int, list[Condition]] = {}
        for condition in conditions(selection.where, self._names):
            self.conditions.setdefault(self._column(condition.column), []).append(condition)
        self.currencies = self._currencies()
        if self.per in self.bids:
            raise InputError(f"the column {table.title(self.per)} holds the bids themselves")

    def titles(self, columns: Sequence[int]) -> str:
        """Some columns' names, for a message."""
        if len(columns) > 2:
            return listed([self._table.headings[j] or j + 1 for j in columns])
        return " and ".join(map(self._table.title, columns))

    def _column(self, name: object) -> int:
        """The column with this heading, or else at this position from 1."""
        headings, found = self._table.headings, self._named([name_of(str(name))])
        found = [j for j in found if headings[j] == name] or found  # "Bid" and "bid" may differ
        if len(found) > 1:
            places = " and ".join(f"{j + 1}" for j in found[:2])
            raise InputError(f"the columns {places} are both {describe(name)}; give its position")
        if found:
            return found[0]
        if (place := _position(name)) is not None and place < len(headings):
            return place
        known = self.titles(range(len(headings)))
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
                found = [j for j in found if j not in (self.per, *self.by, *self.top_per)] or found
            elif len(found) > 1:
                raise self._several_bids(found)
            bids += found
        return list(dict.fromkeys(bids))

    def _guess(self) -> list[int]:
        if len(bids := _usual_bids(self._names) or [0]) > 1:
            raise self._several_bids(bids)
        for other in sorted({*self._named(_TYPES)} - {*bids}):
            title = self._table.title(other)
            self.notes.append(f"the column {title} was passed over; `column` chooses")
        return bids

    def _several_bids(self, columns: list[int]) -> InputError:
        both = self.titles(columns[:2])
        return InputError(f"the columns {both} may both be the values; choose with `column`")

    def _counts(self, given: str | int | None) -> int | None:
        if given is not None:
            return None if str(given).lower() == _NONE else self._column(given)
        taken = (*self.bids, self.per, *self.by, *self.top_per)
        if len(found := [j for j in self._named(_COUNTS) if j not in taken]) > 1:
            raise InputError(
                f"the columns {self.titles(found[:2])} may both be counts; "
                "give `counts` with one, or with none"
            )
        return found[0] if found else None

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
    found = [j for j, x in enumerate(names) if x in _VALUES]
    found = found or [j for j, x in enumerate(bare) if x in _VALUES]
    amounts = [j for j in found if bare[j] not in _TYPES]
    return amounts or [j for j, x in enumerate(bare) if x in _AMOUNTS] or found


def _fitting(names: list[str], given: str, wildcards: bool = True) -> list[int]:
    """The columns with this heading; or else with a unit after it; or else that fit it."""
    wanted = name_of(given)
    for forms in names, map(without_unit, names):
        if found := [j for j, name in enumerate(forms) if name == wanted]:
            return found
    return [j for j, name in enumerate(names) if wildcards and name and matches(name, wanted)]


def _position(name: object) -> int | None:
    """The column, from 0, that a name such as "3" may stand for."""
    return int(text) - 1 if re.fullmatch(r"[1-9][0-9]{0,5}", text := str(name).strip()) else None
