"""Conditions on a log's rows, such as `item=watch` or `bid>=10`."""

import operator
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from flowcheck.files.cells import Notation, Numeral, looks_numeric
from flowcheck.files.logs.tables import is_missing
from flowcheck.files.sheets import name_of, trimmed
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, parse

Where: TypeAlias = Mapping[str, object] | Iterable[str] | str

_CONDITION = re.compile(r"(.+?)(<=|>=|!=|<|>|=)(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(r"\d\d:\d\d(:[\d.]+)?")
_MIDNIGHT = re.compile(r"(?<=\d)[ t]00:00:00(\.0*)?$")  # as a date is in a column of moments
_REMEMBERED = 2**17  # cells whose outcome is kept, so that most columns are judged once a value
_EXAMPLES = 10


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
            values = [given]
            is_one = isinstance(given, str | bytes) or getattr(given, "ndim", None) == 0
            if isinstance(given, Iterable) and not is_one:
                values = list(given)
            if not values:
                raise InputError(f"where: the list for {describe(column)} is empty")
            found += [Condition(column, "=", _text(value)) for value in values]
        return found
    for text in where if isinstance(where, Iterable) and not isinstance(where, str) else [where]:
        if not isinstance(text, str) or not (match := _CONDITION.fullmatch(text)):
            raise InputError(
                f"--where takes COLUMN=VALUE, or <, <=, >, >= or != for =; got {describe(text)}"
            )
        column, relation, value = text.partition("=")
        if not relation or name_of(column) not in names:
            column, relation, value = match.groups()
        found.append(Condition(column.strip(), relation, value.strip()))
    return found


def _text(value: object) -> str:
    return Numeral(value) if isinstance(value, float) else str(value)


class Filter:
    """All the conditions on one column. Several with "=" mean any of them.

    Attributes:
        keeps: whether a row with this cell is kept.
        unmet: the values after "=" or "!=" that no cell so far has had.
        examples: the first few cells.
    """

    def __init__(self, given: list[Condition], heading: str, notation: Notation) -> None:
        self._heading, self._notation = heading, notation
        self.unmet = {self._meaning(x.value): x for x in given if x.relation not in _ORDERS}
        self.examples: dict[str, None] = {}
        self._any_of = {self._meaning(x.value) for x in given if x.relation == "="}
        self._none_of = {self._meaning(x.value) for x in given if x.relation == "!="}
        self._orders = [self._order(x) for x in given if x.relation in _ORDERS]
        self.keeps = lru_cache(_REMEMBERED)(self._keeps)

    def matched_nothing(self) -> bool:
        """Whether no cell so far has had any of the values after "="."""
        return bool(self._any_of) and self._any_of <= self.unmet.keys()

    def _keeps(self, cell: str) -> bool:
        cell = trimmed(cell)
        if len(self.examples) < _EXAMPLES:
            self.examples[cell] = None
        if self._any_of or self._none_of:
            self.unmet.pop(meaning := self._meaning(cell), None)
            if meaning in self._none_of or (self._any_of and meaning not in self._any_of):
                return False
        if self._orders and (cell == self._heading or is_missing(cell)):
            return False
        return all(holds(cell) for holds in self._orders)

    def _meaning(self, cell: str) -> object:
        """What "=" compares: 1.0 is 1, and letter case does not matter."""
        with suppress(InputError):
            if (cell.isascii() and cell.isdigit()) or looks_numeric(cell):  # "PEN100" does not
                return self._number(cell)
        return _MIDNIGHT.sub("", name_of(cell))

    def _number(self, cell: str) -> Any:
        if len(cell) < 100 and cell.isdigit() and cell.isascii():
            return int(cell)
        return parse(self._notation.numeral(cell))

    def _order(self, condition: Condition) -> Callable[[str], bool]:
        column, relation, value = condition
        read: Callable[[str], Any] = self._number
        if _DATE.fullmatch(value):  # so that "<= 2024-01-31" takes in all of that day
            read = _day
        elif _DATE.match(value):
            read = _moment
        elif _TIME.fullmatch(value):
            read = _clock
        try:
            bound = read(Numeral(value) if re.fullmatch(r"[\d.]+", value) else value)
        except InputError:
            raise InputError(
                f"--where {column}{relation}: expected a number, or a date or time such as "
                f"2024-01-31 or 09:30, got {describe(value)}"
            ) from None
        return lambda cell: bool(_ORDERS[relation](read(cell), bound))


def _moment(cell: str) -> datetime:
    """A date with its time, which is in UTC unless it says otherwise."""
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(f"expected a date such as 2024-01-31, got {describe(cell)}") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _day(cell: str) -> object:
    return _moment(cell).date()


def _clock(cell: str) -> time:
    try:
        return (
            _moment(cell).time()
            if _DATE.match(cell)
            else time.fromisoformat(cell).replace(tzinfo=None)
        )
    except ValueError:
        raise InputError(f"expected a time such as 09:30, got {describe(cell)}") from None
