"""Dates and times as logs write them. 03/04/2024 is read only if its column shows the order."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import cached_property

from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(rf"(?:[a-z]{{3,9}},? )??{form}(?:(?:T|,? +)(?P<clock>\d.*))?", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"{_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",
    )
]
_CLOCK = re.compile(r"(\d\d?)(:[\d:.]+)? ?([ap]m)? ?(?:(z|utc|gmt)|([-+][\d:]+))?", re.IGNORECASE)
_PIVOT = 69  # a year of two digits is from 1969 to 2068, as in POSIX


def parts_of(cell: str) -> dict[str, str] | None:
    """The named parts of a date, if the cell has the form of one."""
    return next((match.groupdict("") for form in _FORMS if (match := form.fullmatch(cell))), None)


class Calendar:
    """How one column writes dates. Its `cells` are read only if day and month are in doubt."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._cells = cells

    def moment(self, cell: str) -> datetime:
        """A date with its time, which is in UTC unless it says otherwise."""
        moment = None
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
        if moment is None and (parts := parts_of(cell)):
            if "first" in parts:
                order = ("day", "month") if self._is_day_first else ("month", "day")
                parts |= dict(zip(order, (parts["first"], parts["second"]), strict=True))
            year, month = int(parts["year"]), parts["month"].lower()
            year += 0 if year > 99 else 1900 if year >= _PIVOT else 2000
            with suppress(ValueError):
                number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
                day = datetime(year, number, int(parts["day"]))
                moment = datetime.combine(day, _time(parts["clock"] or "0"))
        if moment is None:
            raise InputError(f"expected a date such as 2024-01-31, got {describe(cell)}")
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    def clock(self, cell: str) -> time:
        """The time of day in a cell, which may have a date too."""
        parts = parts_of(cell)
        try:
            return _time(cell if parts is None else parts["clock"] or "0").replace(tzinfo=None)
        except ValueError:
            raise InputError(f"expected a time such as 09:30, got {describe(cell)}") from None

    @cached_property
    def _is_day_first(self) -> bool:
        dates = (x for x in map(parts_of, map(str.strip, self._cells)) if x and "first" in x)
        days = {
            (at, len(x["year"])) for x in dates for at in ("first", "second") if int(x[at]) > 12
        }
        if (places := {at for at, _ in days}) == {"second"} or days == {("first", 4)}:
            return places == {"first"}
        doubt = "no row tells the day from the month"
        if days:  # 24/03/01 may begin with its year
            doubt = "the rows do not show one order of day, month and year"
        raise InputError(f"{doubt}; write the dates as 2024-01-31")


def _time(text: str) -> time:
    if not (match := _CLOCK.fullmatch(text)):
        return time.fromisoformat(text)
    hour, rest, half, utc, offset = match.groups("")
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return time.fromisoformat(f"{hours:02}{rest}{'Z' if utc else offset}")
