"""How far an auction's numbers may be off because they are floats.

A number's *noise* is that error as a part of the number. It is 0 for an exact one.
"""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowcheck.model.numbers import power_of_ten

# A double that a spreadsheet cut to 15 digits is off by up to 5e-15, and a fault has four terms.
DOUBLE_NOISE = 1e-13
_ROUNDINGS = 8  # in the last place, that a narrower float may have gathered
_FLOAT_DIGITS = 14  # a decimal with so many was cut off, and not chosen
_COARSE = 0.01  # a float that may be off by this much can be whole by accident
_DECIMAL = re.compile(r"([\d.,]+)([eE][+-]?\d+)?")


class Tolerance(NamedTuple):
    """The largest faults that do not count at one supply. The two depend on their own scales."""

    units: Fraction
    money: Fraction


def noise_of(number: object) -> float:
    """The noise of a number that a function returned. A small whole float is taken to be exact.

    >>> noise_of(0.1), noise_of(2.0), noise_of(Fraction(1, 3)), noise_of(Decimal(1) / 3)
    (1e-13, 0.0, 0.0, 1e-13)
    """
    if isinstance(number, Decimal | str):
        return noise_of_text(str(number))
    if not isinstance(number, float | np.floating):
        return 0.0
    noise = DOUBLE_NOISE if isinstance(number, float) else noise_of_width(number.itemsize)
    is_exact = number.is_integer() and abs(float(number)) * noise < _COARSE
    return 0.0 if is_exact else noise


def noise_of_width(size: int) -> float:
    """The noise of a float of so many bytes."""
    return max(_ROUNDINGS * float(np.finfo(f"f{size}").eps), DOUBLE_NOISE)


def noise_of_text(text: str) -> float:
    """The noise of a written number. Only a long decimal is taken for a float.

    >>> [noise_of_text(x) for x in ("0.333333333333333", "0.333", "1/3", "333333333333333")]
    [1e-13, 0.0, 0.0, 0.0]
    """
    found = _DECIMAL.search(text)
    if found is None or "/" in text or found[0].isdigit():
        return 0.0
    digits = re.sub(r"\D", "", found[1]).strip("0")
    return DOUBLE_NOISE if len(digits) >= _FLOAT_DIGITS else 0.0


def allowance(noise: float, size: Fraction) -> Fraction:
    """The error of amounts up to this size, rounded up to one digit.

    >>> allowance(1e-13, Fraction(250))
    Fraction(3, 100000000000)
    """
    error = Fraction(str(noise)) * size
    if not error:
        return error
    place = power_of_ten(error) / 10
    return math.ceil(error / place) * place
