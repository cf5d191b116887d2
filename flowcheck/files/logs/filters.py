"""Conditions on a log's rows, such as `item=watch`, `bid>=10` or `day<2024-03-01`.

A `Calendar` reads one column's dates; 03/04/2024 is read only if the column shows the order.
"""

import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from flowcheck.files.cells import (
    Numeral,
    cell_of,
    is_missing,
    listed,
    looks_numeric,
    name_of,
    trimmed,
)
from flowcheck.files.logs.columns import REMEMBERED, NameReader, NumberReader
from flowcheck.files.tables.batches import Batch
from flowcheck.files.tables.table import SourceTable
from flowcheck.model.arrays import Mask
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe
from flowcheck.model.sample import alike, shortest

# dateutil takes almost any text for a date, and fills in what is missing. These say what one is.
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(st|nd|rd|th)?"
_CLOCK = r"(?P<clock>\d\d?(:[\d:.]+|(?= ?[ap]m)) ?([ap]m)? ?(z|utc|gmt|[-+][\d:]+)?)"
_DAYS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",
    rf"({_DAY}\.?[-/ ]?{_MONTH}|{_MONTH}[-/ ]{_DAY}),?[-/ ]?(\d{{4}}|\d\d)",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
)
DATE = re.compile(rf"([a-z]{{3,9}},? )??({'|'.join(_DAYS)})((T|,? +){_CLOCK})?", re.IGNORECASE)
TIME = re.compile(_CLOCK, re.IGNORECASE)


class Calendar:
    """How one column writes dates. Its `cells` are read only if day and month are in doubt."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._cells = cells

    def moment(self, cell: str, needs_day: bool = True) -> datetime:
        """A date with its time, which is in UTC unless it says otherwise."""
        from dateutil.parser import parse

        with suppress(ValueError):  # this is a hundred times faster, for the usual form
            moment = datetime.fromisoformat(cell)
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        date = DATE.fullmatch(cell)
        is_day_first = bool(date and date["first"] and needs_day and self._is_day_first)
        if date or (TIME.fullmatch(cell) and not needs_day):
            with suppress(ValueError, OverflowError):
                return cast(datetime, parse(cell, dayfirst=is_day_first, tzinfos=_offset))
        expected = "a date such as 2024-01-31" if needs_day else "a time such as 09:30"
        raise InputError(f"expected {expected}, got {describe(cell)}")

    @cached_property
    def _is_day_first(self) -> bool:
        dates = (x for x in map(DATE.fullmatch, map(str.strip, self._cells)) if x and x["first"])
        days = {
            (at, len(x["year"])) for x in dates for at in ("first", "second") if int(x[at]) > 12
        }
        places = {at for at, _ in days}
        if places == {"second"} or days == {("first", 4)}:
            return places == {"first"}
        doubt = "no row tells the day from the month"
        if days:  # 24/03/01 may begin with its year
            doubt = "the rows do not show one order of day, month and year"
        raise InputError(f"{doubt}; write the dates as 2024-01-31")


def _offset(zone: str | None, seconds: int | None) -> int:
    return seconds or 0


Where: TypeAlias = Mapping[str, object] | Iterable[str] | str

_CONDITION = re.compile(r"(.+?)(<=|>=|!=|<|>|=)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EXAMPLES = 2000  # distinct cells, among which near misses are looked for
_NEAR = 0.8  # of two words' letters agree


class Condition(NamedTuple):
    """A column, a relation such as "<=", and a value."""

    column: str
    relation: str
    value: str


def conditions(where: Where | None, names: Collection[str]) -> list[Condition]:
    """The conditions in texts such as "bid>=10", or in a mapping to a value or a list of them.

    The columns' `names` may have a relation in them, as in "size<10=yes".
    """
    if where is None or (isinstance(where, str) and not where):
        return []
    found = []
    if isinstance(where, Mapping):
        for column, given in where.items():
            is_one = isinstance(given, str | bytes) or getattr(given, "ndim", None) == 0
            values = list(given) if isinstance(given, Iterable) and not is_one else [given]
            if not values:
                raise InputError(f"where: the list for {describe(column)} is empty")
            found += [Condition(column, "=", cell_of(value)) for value in values]
        return found
    for text in where if isinstance(where, Iterable) and not isinstance(where, str) else [where]:
        match = _CONDITION.fullmatch(text) if isinstance(text, str) else None
        if not match:
            raise InputError(
                f"`where` takes COLUMN=VALUE, or <, <=, >, >= or != for =; got {describe(text)}"
            )
        column, relation, value = text.partition("=")
        if not relation or name_of(column) not in names:
            column, relation, value = match.groups()
        found.append(Condition(column.strip(), relation, value.strip()))
    return found


class Filter:
    """All the conditions on one column. Several with "=" mean any of them."""

    def __init__(
        self,
        given: list[Condition],
        table: SourceTable,
        column: int,
        numbers: NumberReader,
        missing: list[str],
    ) -> None:
        self._table = table
        self._column = column
        self._title = table.title(column)
        self._numbers = numbers
        self._names = NameReader(table, column, missing)
        self._gaps = {table.names[column], *map(name_of, missing)}
        columns = (table.column(batch, column) for batch in table.batches([column]))
        self._calendar = Calendar(cell for cells in columns for cell in cells.read(str))
        stated = [x for x in given if x.relation not in _ORDERS]
        dates = (DATE.fullmatch(x.value) for x in stated)
        self._has_dates = any(x and not x["first"] for x in dates)  # 03/04/2024 is only text
        self._stated = {self._meaning(x.value): x for x in stated}
        self._unmet = dict(self._stated)
        self._any_of = {self._meaning(x.value) for x in given if x.relation == "="}
        self._none_of = {self._meaning(x.value) for x in given if x.relation == "!="}
        self._orders = [self._order(x) for x in given if x.relation in _ORDERS]
        self._others: dict[str, None] = {}  # the first cells that are none of the stated values
        self._remembered = lru_cache(REMEMBERED)(self._is_wanted)

    def keeps(self, batch: Batch) -> Mask:
        """`[row]`: whether it meets the conditions."""
        is_kept = self._each(batch, self._remembered) if self._stated else np.ones(len(batch), bool)
        for holds in self._orders:
            is_kept[is_kept] = holds(batch.only(is_kept))
        return is_kept

    def _each(self, batch: Batch, holds: Callable[[str], bool]) -> Mask:
        return self._table.column(batch, self._column).each(holds, bool)

    def check(self) -> None:
        """Refuse values after "=" if no cell has had any of them."""
        if self._any_of and self._any_of <= self._unmet.keys() and self._others:
            values = [describe(x.value) for x in self._unmet.values() if x.relation == "="]
            hint = "; `where` takes a single =" if values[0].startswith("'=") else ""
            raise InputError(
                f"no row has {' or '.join(values)} in the column {self._title}; "
                f"it has {listed(list(self._others)[:10])}{hint}"
            )

    def notes(self) -> Iterator[str]:
        """On the values that no cell had, and the cells that nearly had one."""
        for unmet in self._unmet.values():
            yield f"no row has {describe(unmet.value)} in the column {self._title}"
        for meaning, (_, relation, value) in self._stated.items():
            near = _near_misses(meaning, self._others) if isinstance(meaning, str) else []
            if near:
                fate = "left out" if relation == "=" else "kept"
                yield (
                    f"{fate} the rows with {listed(near)} in the column {self._title}, "
                    f"which is not quite {describe(value)}"
                )

    def _is_wanted(self, cell: str) -> bool:
        meaning = self._meaning(trimmed(cell))
        self._unmet.pop(meaning, None)
        if meaning not in self._stated and len(self._others) < _EXAMPLES:
            self._others[trimmed(cell)] = None
        return meaning not in self._none_of and (not self._any_of or meaning in self._any_of)

    def _meaning(self, cell: str) -> object:
        """What "=" compares: 1.0 is 1, and neither letter case nor a date's form matters."""
        if self._has_dates and DATE.fullmatch(cell):
            return self._calendar.moment(cell)
        with suppress(InputError):
            if looks_numeric(cell):  # "PEN100" does not
                return self._numbers.notation.number(cell)
        return name_of(self._names.key(cell))

    def _order(self, condition: Condition) -> Callable[[Batch], Mask]:
        """A condition such as "bid>=10". A gap does not meet it."""
        column, relation, value = condition
        date = DATE.fullmatch(value)

        def when(cell: str) -> Any:
            moment = self._calendar.moment(cell, needs_day=bool(date))
            if not date:
                return moment.time()
            return moment if date["clock"] else moment.date()  # "<= 2024-01-31" takes all that day

        def compare_moments(cell: str) -> bool:
            is_gap = is_missing(cell) or name_of(cell) in self._gaps
            return not is_gap and _ORDERS[relation](when(trimmed(cell)), bound)

        def compare_amounts(batch: Batch) -> Mask:
            amounts = self._numbers.read(batch, self._column)
            return np.asarray(_ORDERS[relation](*alike([amounts, np.array([shortest(bound)])])))

        try:
            if date or TIME.fullmatch(value):
                bound = when(value)
                return lambda batch: self._each(batch, compare_moments)
            is_plain = re.fullmatch(r"[\d.]+", value)
            bound = self._numbers.notation.number(Numeral(value) if is_plain else value)
        except InputError as error:
            expected = "expected a number, or a date or time such as 2024-01-31 or 09:30"
            cause = error if date else f"{expected}, got {describe(value)}"
            raise InputError(f"`where` {column}{relation}: {cause}") from None
        return compare_amounts


def _near_misses(name: str, cells: Iterable[str]) -> list[str]:
    """The cells that differ from the name by a slip. One with other digits is another name."""
    digits = re.compile(r"\d+").findall
    letters = re.compile(r"[^\W_]").findall
    alike = {name_of(cell): cell for cell in cells if digits(cell) == digits(name)}
    close = get_close_matches(name, alike, cutoff=_NEAR)
    return [cell for x, cell in alike.items() if x in close or letters(x) == letters(name) != []]
