"""Checks on the fields of users' data. Each takes the field's place, and names it on failure."""

import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import (
    decimal_places,
    describe,
    exact,
    is_numeral,
    parse_plain,
    parse_ratio,
    show,
    show_near_one,
    spell_decimal,
)
from flowcheck.model.ratios import Matrix, Ratios, Row

Label: TypeAlias = int | Fraction | str

_RUN = 1000  # numbers that are parsed at once; one odd item slows down only its own run

# How far from 1 decimal probabilities may sum: doubles always, floats of single precision by a few
# of their last bits, and short decimals as far as their rounding explains, within reason.
_DOUBLE_NOISE = Fraction(1, 10**9)
_SINGLE_NOISE = Fraction(1, 2**21)
_MOST_ROUNDING = Fraction(1, 100)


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
    if isinstance(value, Ratios):
        value = value.row() if len(value.shape) == 1 else list(value)
    if hasattr(value, "__array__") and not np.ma.is_masked(value):
        array = np.asarray(value)
        value = list(array) if array.ndim else array.item()
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        raise InputError(f"{place}: expected a list, got {describe(value)}")
    if length is not None and len(value) != length:
        raise InputError(f"{place}: expected one item for each {each} ({length}), got {len(value)}")
    if not value:
        raise InputError(f"{place}: the list is empty")
    return value


def ratios(value: object, place: str, length: int | None = None, each: str = "") -> Ratios:
    """A list of exact numbers."""
    if isinstance(value, Ratios) and value.shape == (length or value.size,):
        return value
    tops: list[int] = []
    bottoms: list[int] = []
    _parse_into(tops, bottoms, items(value, place, length, each), place)
    return Ratios.of_pairs(tops, bottoms)


def ratio_matrix(value: object, place: str, width: int | None = None, each: str = "") -> Ratios:
    """A list of equally long lists of exact numbers."""
    if isinstance(value, Ratios) and value.shape[1:] == (width or value.shape[-1],):
        return value
    tops: list[int] = []
    bottoms: list[int] = []
    lines = items(value, place)
    for k, line in enumerate(lines):
        listed = items(line, f"{place}[{k}]", width, each or "item of the first row")
        _parse_into(tops, bottoms, listed, f"{place}[{k}]")
        width = len(listed)
    return Ratios.of_pairs(tops, bottoms).reshape(len(lines), -1)


def _parse_into(tops: list[int], bottoms: list[int], values: Sequence[object], place: str) -> None:
    before = len(tops)
    rest = iter(values)
    try:
        for run in iter(lambda: list(islice(rest, _RUN)), []):
            plain = parse_plain(run)
            if plain is not None:
                tops += plain[0]
                bottoms += plain[1]
                continue
            for top, bottom in map(parse_ratio, run):
                tops.append(top)
                bottoms.append(bottom)
    except InputError as error:
        raise type(error)(f"{place}[{len(tops) - before}]: {error}") from None


def row(value: object, place: str, length: int | None = None, each: str = "") -> Row:
    """As `ratios`, in Fractions."""
    return ratios(value, place, length, each).row()


def matrix(value: object, place: str, width: int | None = None, each: str = "") -> Matrix:
    """A list of lists of Fractions. Without a width, their lengths may differ."""
    lines = enumerate(items(value, place))
    return tuple(row(line, f"{place}[{k}]", width, each) for k, line in lines)


def denominator(values: Ratios, place: str) -> int:
    """The least common denominator, if numbers over it stay within the limits."""
    bits = min(limits.NUMBER_BITS, limits.ARRAY_BITS // max(values.size, 1))
    common = values.denominator(bits)
    if common is None:
        raise LimitError(
            f"{place}: the common denominator of these {values.size:,} numbers is past the "
            f"limit of {bits:,} bits; write them as decimals"
        )
    return common


def whole(value: object, place: str, least: int = 0) -> int:
    """A whole number of at least `least`."""
    number = exact(value, place)
    if number.denominator != 1 or number < least:
        raise InputError(f"{place}: expected a whole number of {least} or more, got {show(number)}")
    return number.numerator


def non_negative(value: object, place: str) -> Fraction:
    """A number that is zero or more."""
    number = exact(value, place)
    if number < 0:
        raise InputError(f"{place}: must not be negative, got {show(number)}")
    return number


def positive(value: object, place: str) -> Fraction:
    """A number above zero."""
    number = exact(value, place)
    if number <= 0:
        raise InputError(f"{place}: must be positive, got {show(number)}")
    return number


def text(value: object, place: str) -> str | None:
    """Optional text."""
    if value is not None and not isinstance(value, str):
        raise InputError(f"{place}: expected text, got {describe(value)}")
    return None if value is None else str(value)


def choice(value: object, place: str, known: Collection[str]) -> str:
    """One of these names."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{place}: expected one of {', '.join(known)}, got {describe(value)}")
    return value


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
        name = label(item, f"{place}[{t}]")
        if name in seen:
            raise InputError(f"{place}[{t}]: the label {describe(name)} is repeated")
        seen[name] = None
    return tuple(seen)


def check_values(values: Row, budgets: Row | None, place: str) -> None:
    """Refuse a value that is negative, or that two types have with the same budget."""
    seen: set[tuple[Fraction, Fraction | None]] = set()
    for t, value in enumerate(values):
        if value < 0:
            raise InputError(f"{place}[{t}]: a value must not be negative, got {show(value)}")
        pair = value, budgets[t] if budgets else None
        if pair in seen:
            same = " with the same budget" if budgets else ""
            raise InputError(f"{place}[{t}]: a value must not be repeated{same}, got {show(value)}")
        seen.add(pair)


def none_negative(values: Ratios, place: str) -> Ratios:
    """The numbers, if all are zero or more."""
    for index in np.argwhere(values < 0)[:1].tolist():
        non_negative(values.at(*index), place + "".join(f"[{i}]" for i in index))
    return values


def weight_ratios(value: object, place: str) -> Ratios:
    """Non-negative numbers, not all zero."""
    found = none_negative(ratios(value, place), place)
    if not (found > 0).any():
        raise InputError(f"{place}: all are zero")
    return found


def probability_ratios(value: object, place: str, notes: list[str], advice: str = "") -> Ratios:
    """Weights that sum to 1, or decimals that miss it only by rounding, which adds a note."""
    found = weight_ratios(value, place)
    denominator(found, place)
    total = found.sum()
    if total == 1:
        return found
    if not _is_rounding(abs(total - 1), found, list(map(decimal_places, items(value, place)))):
        raise InputError(f"{place}: they sum to {show_near_one(total)}, not 1{advice}")
    notes.append(f"{place} sum to {show_near_one(total)} and were rescaled to sum to 1")
    return found


def _is_rounding(miss: Fraction, values: Ratios, places: list[int]) -> bool:
    """Whether rounding explains why numbers that are written to these places miss their sum."""
    written = Counter(filter(None, places))
    rounding = sum(Fraction(count, 2 * 10**digits) for digits, count in written.items())
    if written and miss <= max(_DOUBLE_NOISE, min(rounding, _MOST_ROUNDING)):
        return True
    if not written or miss > _SINGLE_NOISE:
        return False
    doubles = values.floats()  # are they all singles, as far as their digits show?
    unwritten = np.maximum(10.0 ** -np.array(places), np.spacing(doubles))
    return bool((abs(doubles - doubles.astype(np.float32)) <= unwritten).all())


def weights(value: object, place: str) -> Row:
    """As `weight_ratios`, in Fractions."""
    return weight_ratios(value, place).row()


def probabilities(value: object, place: str, notes: list[str], advice: str = "") -> Row:
    """As `probability_ratios`, in Fractions."""
    return probability_ratios(value, place, notes, advice).row()


def version(value: object, current: str) -> None:
    """Refuse a `format` other than the current one, such as "flowcheck-instance/1"."""
    if value is None or value == current:
        return
    kind, _, number = current.partition("/")
    found = value.removeprefix(f"{kind}/") if isinstance(value, str) else ""
    if found.isdecimal() and len(found) < 10 and int(found) > int(number):
        raise InputError(f"format: {value} is later than {current}; upgrade flowcheck to read it")
    is_ours = str(value).startswith("flowcheck-")
    hint = "; is it the right file, in the right place?" if is_ours else ""
    raise InputError(f"format: expected '{current}', got {describe(value)}{hint}")
