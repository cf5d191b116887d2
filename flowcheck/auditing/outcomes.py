"""What an auction does in every profile, held exactly and in little memory.

Auctions return few distinct numbers, so each is stored once and outcomes hold its code. For the
arithmetic they become whole numbers over one denominator, in machine integers where those suffice.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.auditing.menus import Amounts, Tastes
from flowcheck.auditing.profiles import Profiles
from flowcheck.model.arrays import Indices
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction, parse_ratio

Codes: TypeAlias = NDArray[np.intc]

_MACHINE_BITS = 62
_SHARED_BITS = 512  # past a common denominator this long, each number keeps its own


class Codebook:
    """Gives each distinct number a code.

    Attributes:
        ratios: by code, a numerator and a positive denominator.
        has_floats: whether some number was a float that is not whole.
    """

    def __init__(self) -> None:
        self.ratios: list[tuple[int, int]] = []
        self.has_floats = False
        self._codes: dict[object, int] = {}

    def code(self, number: Any) -> int:
        """The code of a number. True and False count as 1 and 0."""
        kind = type(number)
        if kind is int:
            key = number
        elif kind is Fraction:  # whose own hash is slow
            key = number.as_integer_ratio()
        else:  # a float stands for its printed form, so it is not the Fraction that it equals
            key = kind, number
        try:
            return self._codes[key]
        except (KeyError, TypeError):  # it is new, or else not even a number
            pass
        self.ratios.append(key if kind is Fraction else self._read(number))
        return self._codes.setdefault(key, len(self._codes))

    def _read(self, number: object) -> tuple[int, int]:
        top, bottom = parse_ratio(int(number) if isinstance(number, bool | np.bool_) else number)
        self.has_floats |= isinstance(number, float | np.floating) and top % bottom != 0
        return top, bottom


class Scale:
    """Exact numbers in arrays: each entry is its number times `one`.

    >>> scale = Scale([(1, 2), (2, 3)], headroom=10)
    >>> scale.of([Fraction(1, 2), Fraction(2, 3)]), scale.number(5)
    (array([3, 4]), Fraction(5, 6))
    """

    def __init__(self, ratios: list[tuple[int, int]], headroom: int) -> None:
        """A scale for these numbers, which can be multiplied by `headroom` without overflow."""
        self.one, self._is_shared = 1, True
        for bottom in {bottom for _, bottom in ratios}:
            self.one = math.lcm(self.one, bottom)
            if self.one.bit_length() > _SHARED_BITS:
                self.one, self._is_shared = 1, False
                break
        largest = max(abs(top) // bottom + 1 for top, bottom in ratios) * self.one * headroom
        fits = self._is_shared and largest.bit_length() <= _MACHINE_BITS
        self.dtype = np.dtype(np.int64 if fits else object)

    def of_ratios(self, ratios: Iterable[tuple[int, int]]) -> Amounts:
        """Numerators and denominators, which the scale must have been made for."""
        if self._is_shared:
            return np.fromiter((top * self.one // bottom for top, bottom in ratios), self.dtype)
        return np.fromiter((mpq(*ratio) for ratio in ratios), self.dtype)

    def of(self, numbers: Iterable[Fraction]) -> Amounts:
        """As `of_ratios`."""
        return self.of_ratios(number.as_integer_ratio() for number in numbers)

    def number(self, entry: Any) -> Fraction:
        """The number that an entry stands for."""
        return fraction(entry) / self.one


@dataclass(frozen=True)
class Outcomes:
    """An auction, written out.

    Attributes:
        units, payments: `[supply][profile][bidder]`, as codes. Not every auction states payments.
        notes: what was assumed in reading it.
    """

    profiles: Profiles
    book: Codebook
    units: Codes
    payments: Codes | None
    notes: tuple[str, ...] = ()

    @property
    def market(self) -> Market:
        return self.profiles.market

    @cached_property
    def scale(self) -> Scale:
        """One for the outcomes and for all that they are compared with."""
        factors = (Tastes.of(group).largest_factor for group in self.market.groups)
        limits = (limit.as_integer_ratio() for limit in _limits(self.market))
        # The gain from a lie has four terms, and a batch's sales have two for each bidder.
        return Scale([*self.book.ratios, *limits], 4 * max(self.market.bidders, *factors))

    @cached_property
    def amounts(self) -> Amounts:
        """`[code]`: the number, on the scale."""
        return self.scale.of_ratios(self.book.ratios)

    def at(self, k: int, profiles: Indices, bidders: Indices | int) -> tuple[Amounts, Amounts]:
        """These bidders' units and payments at one supply. Unstated payments come as zeros."""
        units = self.amounts[self.units[k, profiles, bidders]]
        if self.payments is None:
            return units, np.zeros_like(units)
        return units, self.amounts[self.payments[k, profiles, bidders]]


def room(market: Market, pages: Fraction) -> list[Fraction]:
    """What the best slot of so many pages holds, the best two, and so on. A unit is one slot."""
    return [pages * clicks for clicks in accumulate(market.slots or (Fraction(1),))]


def _limits(market: Market) -> Iterator[Fraction]:
    for supply in market.supplies:
        yield from room(market, supply)
    for group in market.groups:
        yield from filter(None, (group.cap, *group.limits))
