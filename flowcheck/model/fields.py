"""Checks on the fields of users' data. Each takes the field's place, and names it on failure."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from flowcheck.model.errors import InputError
from flowcheck.model.numbers import (
    decimal_places,
    describe,
    exact,
    is_numeral,
    numerators,
    parse,
    show,
    show_near_one,
    spell_decimal,
)

Label: TypeAlias = int | Fraction | str
Row: TypeAlias = tuple[Fraction, ...]
Matrix: TypeAlias = tuple[Row, ...]


def record(
    value: object, place: str, required: Collection[str], optional: Collection[str] = ()
) -> Mapping[str, Any]:
    """An object with all the required keys and no unknown one."""
    prefix = f"{place}: " if place else ""
    if not isinstance(value, Mapping):
        raise InputError(f"{prefix}expected an object, got {describe(value)}")
    known = [*required, *optional]
    for key in value:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower()[:40], known, n=1)
            hint = f"did you mean '{close[0]}'?" if close else f"known keys: {', '.join(known)}"
            raise InputError(f"{prefix}unknown key {describe(key)}; {hint}")
    for key in required:
        if value.get(key) is None:
            raise InputError(f"{prefix}the key '{key}' is missing")
    return value


def items(value: object, place: str, length: int | None = None, each: str = "") -> Sequence[Any]:
    """A list that is not empty, with one item for `each` thing if a length is given."""
    if hasattr(value, "__array__") and not np.ma.is_masked(value):
        value = list(array) if (array := np.asarray(value)).ndim else array.item()
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        raise InputError(f"{place}: expected a list, got {describe(value)}")
    if length is not None and len(value) != length:
        raise InputError(f"{place}: expected one item for each {each} ({length}), got {len(value)}")
    if not value:
        raise InputError(f"{place}: the list is empty")
    return value


def row(value: object, place: str, length: int | None = None, each: str = "") -> Row:
    """A list of exact numbers."""
    found: list[Fraction] = []
    for item in items(value, place, length, each):
        try:
            found.append(parse(item))
        except InputError as error:
            raise type(error)(f"{place}[{len(found)}]: {error}") from None
    return tuple(found)


def matrix(value: object, place: str, width: int | None = None, each: str = "") -> Matrix:
    """A list of lists of exact numbers."""
    lines = enumerate(items(value, place))
    return tuple(row(line, f"{place}[{k}]", width, each) for k, line in lines)


def whole(value: object, place: str, least: int = 0) -> int:
    """A whole number of at least `least`."""
    number = exact(value, place)
    if number.denominator != 1 or number < least:
        raise InputError(f"{place}: expected a whole number of {least} or more, got {show(number)}")
    return number.numerator


def non_negative(value: object, place: str) -> Fraction:
    """A number that is zero or more."""
    if (number := exact(value, place)) < 0:
        raise InputError(f"{place}: must not be negative, got {show(number)}")
    return number


def positive(value: object, place: str) -> Fraction:
    """A number above zero."""
    if (number := exact(value, place)) <= 0:
        raise InputError(f"{place}: must be positive, got {show(number)}")
    return number


def text(value: object, place: str) -> str | None:
    """Optional text."""
    if value is not None and not isinstance(value, str):
        raise InputError(f"{place}: expected text, got {describe(value)}")
    return None if value is None else str(value)


def label(value: object, place: str) -> Label:
    """A type's label: a number wherever it reads as one, and text otherwise."""
    if type(value) is int:
        return value
    if isinstance(value, str) and not is_numeral(value):
        if not value.strip():
            raise InputError(f"{place}: a label must not be empty")
        return value.strip()
    number = exact(value, place)
    return number.numerator if number.denominator == 1 else number


def spell_label(value: Label) -> str:
    """A label as text that reads back as the same label."""
    return value if isinstance(value, str) else spell_decimal(value)


def labels(value: object, place: str, length: int) -> tuple[Label, ...]:
    """Distinct labels, 1..m by default."""
    if value is None:
        return tuple(range(1, length + 1))
    seen: dict[Label, None] = {}
    for t, item in enumerate(items(value, place, length, "type")):
        if (name := label(item, f"{place}[{t}]")) in seen:
            raise InputError(f"{place}[{t}]: the label {describe(name)} is repeated")
        seen[name] = None
    return tuple(seen)


def weights(value: object, place: str) -> Row:
    """Non-negative numbers, not all zero."""
    found = row(value, place)
    for t, weight in enumerate(found):
        if weight.numerator < 0:
            raise InputError(f"{place}[{t}]: must not be negative, got {show(weight)}")
    if not any(found):
        raise InputError(f"{place}: all are zero")
    return found


def probabilities(value: object, place: str, notes: list[str], advice: str = "") -> Row:
    """Weights that sum to 1, or decimals that miss it only by rounding, which adds a note."""
    found = weights(value, place)
    tops, bottom = numerators(found, place)
    if (total := Fraction(sum(tops), bottom)) == 1:
        return found
    places = [count for count in map(decimal_places, items(value, place)) if count]
    rounding = sum(Fraction(places.count(count), 2 * 10**count) for count in set(places))
    if not places or abs(total - 1) > max(Fraction(1, 10**9), min(rounding, Fraction(1, 100))):
        raise InputError(f"{place}: they sum to {show_near_one(total)}, not 1{advice}")
    notes.append(f"{place} sum to {show_near_one(total)} and were rescaled to sum to 1")
    return found


def version(value: object, current: str) -> None:
    """Refuse a `format` other than the current one, such as "flowcheck-instance/1"."""
    if value is None or value == current:
        return
    kind, _, number = current.partition("/")
    found = value.removeprefix(f"{kind}/") if isinstance(value, str) else ""
    if found.isdecimal() and len(found) < 10 and int(found) > int(number):
        raise InputError(f"format: {value} is later than {current}; upgrade flowcheck to read it")
    raise InputError(f"format: expected '{current}', got {describe(value)}")
