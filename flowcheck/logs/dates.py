"""Dates and times as logs write them. 03/04/2024 is read only if its column shows the order."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from typing import cast

from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe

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
