"""Amounts of money that people can pay and check: rounded down, and written as decimals."""

import math
from fractions import Fraction

from flowcheck.model import fields
from flowcheck.model.errors import LimitError
from flowcheck.model.numbers import power_of_ten, show, spell

_MOST_DIGITS = 30
_SIGNIFICANT = 6  # digits that a figure shows at least


def digits_of(given: object) -> int | None:
    """The number of decimal places that a user asks for; None for exact bills."""
    if given is None:
        return None
    if (digits := fields.whole(given, "`digits`")) > _MOST_DIGITS:
        raise LimitError(f"`digits`: {show(digits)} is past the limit of {_MOST_DIGITS}")
    return digits


def rounded_down(amount: Fraction, digits: int | None) -> Fraction:
    """The amount to so many decimal places, in the bidder's favour."""
    if digits is None:
        return amount
    return Fraction(amount.numerator * 10**digits // amount.denominator, 10**digits)


def spell_money(amount: Fraction, digits: int | None) -> str:
    """The amount with exactly so many decimal places; with None, as a fraction.

    >>> spell_money(Fraction(51, 2), 2), spell_money(Fraction(-1, 20), 2)
    ('25.50', '-0.05')
    """
    if digits is None:
        return spell(amount)
    whole, part = divmod(math.floor(abs(amount) * 10**digits), 10**digits)
    decimals = f".{spell(part).zfill(digits)}" if digits else ""
    return f"{'-' if amount < 0 else ''}{spell(whole)}{decimals}"


def figure(number: Fraction | int, places: int = 0) -> str:
    """A decimal of at least so many places to check a sum with. It is cut off, never rounded up.

    >>> figure(Fraction(50, 3), 4), figure(Fraction(5, 4), 4), figure(Fraction(1, 3000))
    ('16.6666...', '1.25', '0.000333333...')
    """
    if amount := Fraction(number):
        last_digit = power_of_ten(abs(amount)) / 10**_SIGNIFICANT
        places = max(places, len(spell(last_digit.denominator)) - 1)
    text = spell_money(amount, places)
    if rounded_down(amount, places) != amount:
        return f"{text}..."
    return text.rstrip("0").removesuffix(".") if places else text
