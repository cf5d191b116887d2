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

from flowcheck.auditing.floats import Tolerance, allowance, noise_of
from flowcheck.auditing.menus import Amounts, Tastes
from flowcheck.auditing.profiles import Numbering
from flowcheck.model.arrays import Indices
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction, parse_ratio

Codes: TypeAlias = NDArray[np.intc]
Coded: TypeAlias = tuple[list[int], list[int]]  # the codes of each bidder's units, and payment

_MACHINE_BITS = 62
_SHARED_BITS = 512  # past a common denominator this long, each number keeps its own


class Codebook:
    """Gives each distinct number a code.

    Attributes:
        ratios: by code, a numerator and a positive denominator.
        noises: the noise of each code that stands for a float.
    """

    def __init__(self) -> None:
        self.ratios: list[tuple[int, int]] = []
        self.noises: dict[int, float] = {}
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
        if kind is Fraction:
            self.ratios.append(key)
        else:
            self._read(number)
        return self._codes.setdefault(key, len(self._codes))

    def _read(self, number: object) -> None:
        is_truth = isinstance(number, bool | np.bool_)
        ratio = parse_ratio(int(bool(number)) if is_truth else number)
        noise = noise_of(number)
        if noise:
            self.noises[len(self.ratios)] = noise
        self.ratios.append(ratio)

    def distance(self, first: int, second: int) -> Fraction:
        """How far apart the numbers with these codes are."""
        return abs(Fraction(*self.ratios[first]) - Fraction(*self.ratios[second]))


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
        stated_tolerance: the user's, if she gave one.
        may_be_exact: its floats are long decimals in a file, which an exact table can have too. So
            they keep their tolerance only if some fault needs it.
        charge: how a mechanism's payments were billed.
    """

    profiles: Numbering
    book: Codebook
    units: Codes
    payments: Codes | None
    notes: tuple[str, ...] = ()
    stated_tolerance: Fraction | None = None
    may_be_exact: bool = False
    charge: str | None = None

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

    @cached_property
    def tolerances(self) -> list[Tolerance]:
        """`[supply]`: the user's tolerance, or else the error that the floats may have."""
        supplies = range(len(self.market.supplies))
        if self.stated_tolerance is None and self.book.noises:
            return list(map(self._float_error, supplies))
        stated = self.stated_tolerance or Fraction(0)
        return [Tolerance(stated, stated) for _ in supplies]

    def _float_error(self, k: int) -> Tolerance:
        """The noise of all the units that a profile hands out, and of their worth or their price.

        A utility is units times a value, less a payment, so money has the noise of both.
        """
        unit_noise, most_held = self._extent(self.units[k])
        stock = room(self.market, self.market.supplies[k])[-1]
        units = min(most_held * self.market.bidders, stock)
        if self.payments is None:
            return Tolerance(allowance(unit_noise, units), Fraction(0))
        payment_noise, most_paid = self._extent(self.payments[k])
        top_value = max(max(group.values) for group in self.market.groups)
        money = max(units * top_value, most_paid)
        money_noise = max(unit_noise, payment_noise)
        return Tolerance(allowance(unit_noise, units), allowance(money_noise, money))

    def _extent(self, codes: Codes) -> tuple[float, Fraction]:
        """The largest noise and the largest size among the numbers `[profile][bidder]`."""
        is_used = np.zeros(len(self.amounts), bool)
        for chunk in self.profiles.chunks():
            is_used[codes[chunk]] = True
        used = np.flatnonzero(is_used)
        noise = max(self.book.noises.get(code, 0.0) for code in used.tolist())
        return noise, self.scale.number(abs(self.amounts[used]).max())

    def agrees(
        self, k: int, number: int, other: Coded, order: list[int] | slice = slice(None)
    ) -> bool:
        """Whether a profile has this outcome too, within the tolerance, for bidders in an order."""
        assert self.payments is not None
        stated = [codes[k, number, order].tolist() for codes in (self.units, self.payments)]
        return all(
            self.book.distance(first, second) <= tolerance
            for own, others, tolerance in zip(stated, other, self.tolerances[k], strict=True)
            for first, second in zip(own, others, strict=True)
            if first != second
        )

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
