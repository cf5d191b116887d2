"""Exact numbers: read from what users write, and spelled back without losing a digit.

Python refuses to convert integers of more than 4,300 digits to or from text, and a library must
not lift that limit for the whole process, so long ones go through GMP.
"""

import math
import numbers
import re
from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from itertools import repeat
from operator import itemgetter
from typing import TypeAlias, cast

from gmpy2 import mpq, mpz

from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError

Number: TypeAlias = int | float | str | Decimal | Fraction

_SHORT = 600  # digits that int and str convert under any setting of the interpreter
_POWERS_OF_TEN = [10**places for places in range(_SHORT + 1)]
_DECIMAL = re.compile(r"([+-]?)(?=\.?\d)(\d*+)(?:\.(\d*+))?(?:[eE]([+-]?\d++))?", re.ASCII)
_PLAIN_LIST = re.compile(r"(?:\d{1,300}+\.?+\d{0,300}+,)*+", re.ASCII)  # each within _SHORT
_FRACTION_LIST = re.compile(r"(?:\d{1,600}+(?:/[1-9]\d{0,599}+)?+,)*+", re.ASCII)
_FRACTION = re.compile(r"([+-]?)(\d++)\s*+/\s*+(\d++)", re.ASCII)


def fraction(value: mpq | int) -> Fraction:
    """One of GMP's rationals, as users get numbers."""
    return Fraction(int(value.numerator), int(value.denominator))


def exact(value: object, place: str = "number") -> Fraction:
    """The exact value of a number; a float means its shortest printed form.

    >>> exact(0.1), exact("5/6"), exact("1e-3")
    (Fraction(1, 10), Fraction(5, 6), Fraction(1, 1000))
    """
    try:
        return parse(value)
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def parse(value: object) -> Fraction:
    """As `exact`, for callers that name the place themselves."""
    return Fraction(*parse_ratio(value))


def parse_ratio(value: object) -> tuple[int, int]:
    """A numerator and a positive denominator, which may have a common factor."""
    if isinstance(value, str):
        return _from_text(value)
    if type(value) is int:
        return value, 1
    if isinstance(value, float):
        return _from_text(str(value))
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number, got {describe(value)}")
    if not isinstance(value, numbers.Rational):
        return _from_text(str(value))
    # A numpy integer kept inside a Fraction would overflow silently.
    return int(value.numerator), int(value.denominator)


def parse_plain(values: Sequence[object]) -> tuple[list[int], list[int]] | None:
    """As `parse_ratio` for a whole list of integers, of texts such as "0.25", or such as "1/3".

    Large files are like that, and this takes no Python code for an item.

    >>> parse_plain(["0.25", "3", "1."]), parse_plain(["0.25", "1/3"])
    (([25, 3, 1], [100, 1, 1]), None)
    >>> parse_plain(["2/6", "3"]), parse_plain(["1/0"]), parse_plain(["1/2,3"])
    (([2, 3], [6, 1]), None, None)
    """
    forms = set(map(type, values))
    if forms == {int}:
        return list(cast(Sequence[int], values)), [1] * len(values)
    if forms != {str}:
        return None
    texts = cast(Sequence[str], values)
    joined = ",".join(texts) + ","
    if joined.count(",") != len(texts):  # an item has its own comma
        return None
    if "/" in joined and _FRACTION_LIST.fullmatch(joined):
        tops, _, bottoms = zip(*map(str.partition, texts, repeat("/")), strict=True)
        values_of = {text: int(text or "1") for text in set(bottoms)}  # few, and then shared
        return list(map(int, tops)), list(map(values_of.__getitem__, bottoms))
    if not _PLAIN_LIST.fullmatch(joined):
        return None
    *digits, _ = joined.replace(".", "").split(",")
    places = map(len, map(itemgetter(2), map(str.partition, texts, repeat("."))))
    return list(map(int, digits)), list(map(_POWERS_OF_TEN.__getitem__, places))


def is_numeral(text: str) -> bool:
    """Whether the text has the form of an integer, a decimal or a fraction. "5%" may be a label."""
    text = text.strip()
    return bool(_DECIMAL.fullmatch(text) or _FRACTION.fullmatch(text))


def decimal_places(value: object) -> int:
    """How many places a valid number is written to; 0 for integers and fractions."""
    match = None if isinstance(value, numbers.Rational) else _decimal(str(value))
    if not match:
        return 0
    return max(0, len(match[3] or "") - _integer(match[4] or "0"))


def _decimal(text: str) -> re.Match[str] | None:
    text = text.strip()
    return _DECIMAL.fullmatch(f"{text[:-1].rstrip()}e-2" if text.endswith("%") else text)


def _from_text(text: str) -> tuple[int, int]:
    whole, _, part = text.partition(".")
    digits = whole + part
    if len(digits) <= _SHORT and digits.isdigit() and digits.isascii():
        return int(digits), _POWERS_OF_TEN[len(part)]
    match = _FRACTION.fullmatch(text.strip())
    if match:
        top = _integer(match[1] + match[2])
        bottom = _integer(match[3])
        if not bottom:
            raise InputError(f"{describe(text)} divides by zero")
        return top, bottom
    match = _decimal(text)
    if match:
        part = match[3] or ""
        top = _integer(match[1] + match[2] + part)
        shift = _integer(match[4] or "0") - len(part)
        if max(len(match[2] + part) + shift, 1 - shift) > limits.DIGITS:
            raise LimitError(
                f"in full, {describe(text)} is past the limit of {limits.DIGITS:,} digits"
            )
        return (top * 10**shift, 1) if shift >= 0 else (top, 10**-shift)
    raise InputError(f'expected a number such as 3, 0.25 or "5/6", got {describe(text)}')


def _integer(digits: str) -> int:
    if len(digits) <= _SHORT:
        return int(digits)
    count = len(digits.lstrip("+-"))
    if count > limits.DIGITS:
        raise LimitError(f"a number of {count:,} digits is past the limit of {limits.DIGITS:,}")
    return int(mpz(digits, 10))


def spell(value: Fraction | int) -> str:
    """An integer or a fraction in lowest terms, at any length.

    >>> spell(Fraction(10, 12)), spell(4)
    ('5/6', '4')
    """
    return spell_ratio(*value.as_integer_ratio())


def spell_ratio(top: int, bottom: int) -> str:
    """As `spell`, for a numerator and a denominator that have no common factor."""
    if top.bit_length() + bottom.bit_length() > 3 * _SHORT:
        return str(mpq(top, bottom))
    return str(top) if bottom == 1 else f"{top}/{bottom}"


def spell_decimal(value: Fraction | int) -> str:
    """As `spell`, but as a decimal if that ends within 40 places.

    >>> spell_decimal(Fraction(-1, 40)), spell_decimal(Fraction(1, 3))
    ('-0.025', '1/3')
    """
    scale, rest = divmod(10**40, value.denominator)
    if rest or value.denominator == 1:
        return spell(value)
    whole, part = divmod(abs(value.numerator) * scale, 10**40)
    return f"{'-' if value.numerator < 0 else ''}{spell(whole)}.{part:040d}".rstrip("0")


def approximate(value: Fraction | int, digits: int = 6) -> str:
    """A decimal of so many significant digits, even beyond the range of floats."""
    context = Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)
    rounded = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    rounded = rounded.normalize(context)
    return f"{rounded:f}" if -5 <= rounded.adjusted() < digits else f"{rounded:e}"


def show(value: Fraction | int) -> str:
    """A number for people: exact where that is short, and marked with ~ where it is not.

    >>> show(Fraction(5, 6)), show(Fraction(1, 10**9)), show(Fraction(2**70, 3**44))
    ('5/6', '1e-9', '~1.19885')
    """
    text = spell(value)
    if len(text) <= 4 or (value.denominator == 1 and len(text) <= 15):
        return text
    decimal = approximate(value, 9)
    if Fraction(Decimal(decimal)) == value:
        return decimal
    return text if len(text) <= 9 else f"~{approximate(value)}"


def show_near_one(value: Fraction) -> str:
    """As `show`, but a number that would look like 1 is given by its distance from it."""
    shown = show(value)
    return f"1 {'+' if value > 1 else '-'} {show(abs(value - 1))}" if shown == "~1" else shown


def counted(count: int | Fraction, noun: str, plural: str = "") -> str:
    """A number with its noun, such as "1 unit" or "3/2 units"."""
    return f"{show(count)} {noun if count == 1 else plural or noun + 's'}"


def describe(value: object) -> str:
    """A short, printable account of an unexpected value, for error messages."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 40 else value[:37] + "...")
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int | Fraction):
        return show(value)
    if isinstance(value, numbers.Real | Decimal):
        return str(value)[:40]
    names = {"dict": "an object", "list": "a list", "tuple": "a list", "ndarray": "an array"}
    return names.get(type(value).__name__, f"a value of type {type(value).__name__}")


def power_of_ten(least: Fraction) -> Fraction:
    """The smallest power of ten that is at least this positive number."""
    bits = least.numerator.bit_length() - least.denominator.bit_length()
    power = Fraction(10) ** (math.floor(bits * math.log10(2)) - 1)
    while power < least:
        power *= 10
    return power
