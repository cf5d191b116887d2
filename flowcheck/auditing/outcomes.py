"""What an auction does in every profile, held exactly and in little memory.

Every kind of auction is written out as `Outcomes`, and the properties are judged on those alone.

- A `Numbering` gives each profile its place in the arrays, and shows them as one bidder sees them.
- Auctions return few distinct numbers, so a `Codebook` stores each once and outcomes hold its code.
- For the arithmetic, a `Scale` makes them whole numbers over one denominator.
- A float's *noise* is how far it may be off, as a part of itself. That sets the `Tolerance`.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, reduce
from itertools import accumulate, chain, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import Indices, Wholes, wholes
from flowcheck.model.display import listing
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction, parse_ratio, power_of_ten, show
from flowcheck.model.profiles import Profile, copies_in, group_masses, multisets
from flowcheck.model.ratios import Ratios

ScaledAmounts: TypeAlias = NDArray[Any]  # on a `Scale`: machine integers, Python's, or rationals
Codes: TypeAlias = NDArray[np.intc]
Coded: TypeAlias = tuple[list[int], list[int]]  # the codes of each bidder's units, and payment

_MACHINE_BITS = 62
_SHARED_BITS = 512  # past a common denominator this long, each number keeps its own
MAX_OUTCOMES = 50_000_000  # profiles x supplies x bidders; each takes 8 bytes
CHUNK = 2**17  # numbers that are worked on at once

# A double that a spreadsheet cut to 15 digits is off by up to 5e-15, and a fault has four terms.
_DOUBLE_NOISE = 1e-13
_ROUNDINGS = 8  # in the last place, that a narrower float may have gathered
_FLOAT_DIGITS = 14  # a decimal with so many was cut off, and not chosen
_COARSE = 0.01  # a float that may be off by this much can be whole by accident
_DECIMAL = re.compile(r"([\d.,]+)([eE][+-]?\d+)?")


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
        """The one scale for the outcomes and for all that they are compared with."""
        factors = map(_largest_factor, self.market.groups)
        limits = (limit.as_integer_ratio() for limit in _limits(self.market))
        # The gain from a lie has four terms, and a batch's sales have two for each bidder.
        return Scale([*self.book.ratios, *limits], 4 * max(self.market.bidders, *factors))

    @cached_property
    def amounts(self) -> ScaledAmounts:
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
            return Tolerance(_allowance(unit_noise, units), Fraction(0))
        payment_noise, most_paid = self._extent(self.payments[k])
        top_value = max(max(group.values) for group in self.market.groups)
        money = max(units * top_value, most_paid)
        money_noise = max(unit_noise, payment_noise)
        return Tolerance(_allowance(unit_noise, units), _allowance(money_noise, money))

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

    def at(
        self, k: int, profiles: Indices, bidders: Indices | int
    ) -> tuple[ScaledAmounts, ScaledAmounts]:
        """These bidders' units and payments at one supply. Unstated payments come as zeros."""
        units = self.amounts[self.units[k, profiles, bidders]]
        if self.payments is None:
            return units, np.zeros_like(units)
        return units, self.amounts[self.payments[k, profiles, bidders]]


def room(market: Market, pages: Fraction) -> list[Fraction]:
    """What the best slot of so many pages holds, the best two, and so on. A unit is one slot."""
    return [pages * clicks for clicks in accumulate(market.slots or (Fraction(1),))]


def _limits(market: Market) -> Iterator[Fraction]:
    """The stocks, caps and budgets that outcomes are compared with."""
    for supply in market.supplies:
        yield from room(market, supply)
    for group in market.groups:
        yield from filter(None, (group.cap, *group.limits))


def _largest_factor(group: Group) -> int:
    """The most that an amount is multiplied by in a utility, once the values are made whole."""
    values, unit = Ratios.of(group.values).shared()
    return max(int(values.max()), unit)


# The profiles.


class Numbering:
    """All profiles, likely or not. Under symmetry, only those that are sorted within each group.

    Attributes:
        peers: the bidders in order. A profile's number has one digit for each of these.
    """

    def __init__(self, market: Market, symmetric: bool) -> None:
        check_size(market, symmetric)
        self.market = market
        self.symmetric = symmetric
        self.peers: list[Peers] = []
        first = 0
        for group in market.groups:
            size = group.bidders if symmetric else 1
            for _ in range(group.bidders // size):
                self.peers.append(Peers(group, range(first, first + size)))
                first += size
        self.groups = [peers.group for peers in self.peers for _ in peers.bidders]
        self._radices = [len(peers.multisets) for peers in self.peers]

    def __len__(self) -> int:
        return math.prod(self._radices)

    def __iter__(self) -> Iterator[Profile]:
        digits = product(*(peers.multisets for peers in self.peers))
        return map(tuple, map(chain.from_iterable, digits))

    def types(self, number: int) -> Profile:
        """Each bidder's type in the profile of this number."""
        found: Profile = ()
        for peers in reversed(self.peers):
            number, digit = divmod(number, len(peers.multisets))
            found = peers.multisets[digit] + found
        return found

    def number(self, profile: Profile) -> tuple[int, list[int]]:
        """The number of a profile once it is sorted, and its bidders in that sorted order."""
        number = 0
        order = []
        for peers in self.peers:
            bidders = sorted(peers.bidders, key=profile.__getitem__)
            digit = peers.numbers[tuple(profile[i] for i in bidders)]
            number = number * len(peers.multisets) + digit
            order += bidders
        return number, order

    def labels(self, profile: Profile) -> tuple[Label, ...]:
        """A profile in the user's words."""
        return tuple(group.types[t] for group, t in zip(self.groups, profile, strict=True))

    def place(self, profile: Profile, supply: Fraction | int) -> str:
        """A profile and a supply, for a message."""
        return f"profile ({listing(self.labels(profile), most=40)}) at supply {show(supply)}"

    def chunks(self) -> Iterator[slice]:
        """The profiles' numbers, a few at a time."""
        step = max(CHUNK // len(self.groups), 1)
        return (slice(start, start + step) for start in range(0, len(self), step))

    def stride(self, p: int) -> int:
        """What one step in the digit of `peers[p]` adds to a profile's number."""
        return math.prod(self._radices[p + 1 :])

    def views(self, p: int) -> Iterator[Views]:
        """All that one of `peers[p]` can face, a few views at a time."""
        peers = self.peers[p]
        types = range(len(peers.group.types))
        fellows = _multisets(peers.group, len(peers.bidders) - 1)
        # `[fellows][her type]`: the digit that they make together, and her place among them.
        digits = np.array([[peers.numbers[tuple(sorted((*x, t)))] for t in types] for x in fellows])
        places = np.array([[bisect_left(x, t) for t in types] for x in fellows])
        weights = _weights(self.peers[:p]), peers.weights(fellows), _weights(self.peers[p + 1 :])
        shape = tuple(map(len, weights))
        count = math.prod(shape)
        step = max(CHUNK // len(types), 1)
        for start in range(0, count, step):
            before, own, after = np.unravel_index(np.arange(start, min(start + step, count)), shape)
            leading = before[:, None] * len(peers.multisets) + digits[own]
            yield Views(
                profiles=leading * self.stride(p) + after[:, None],
                bidders=peers.bidders[0] + places[own],
                weights=weights[0][before] * weights[1][own] * weights[2][after],
            )


@dataclass(frozen=True)
class Peers:
    """Bidders of one group whose order does not matter: all of it under symmetry, or else one."""

    group: Group
    bidders: range

    @cached_property
    def multisets(self) -> list[Profile]:
        """Each way to give them types, sorted."""
        return _multisets(self.group, len(self.bidders))

    @cached_property
    def numbers(self) -> dict[Profile, int]:
        """Each multiset's place in `multisets`."""
        return {types: number for number, types in enumerate(self.multisets)}

    def weights(self, listed: Sequence[Profile]) -> Wholes:
        """The prior's weight on each multiset, in all its orders."""
        types = np.array(listed, np.intp)
        return group_masses(self.group, types, copies_in(types))


@dataclass(frozen=True)
class Views:
    """Some profiles of a bidder's rivals, each completed by every type of her own.

    Attributes:
        profiles, bidders: `[view][type]`, the profile's number and her place in it.
        weights: `[view]`, the rivals' weight if they are independent.
    """

    profiles: Indices
    bidders: Indices
    weights: Wholes


def _multisets(group: Group, bidders: int) -> list[Profile]:
    return list(map(tuple, multisets(range(len(group.types)), bidders).tolist()))


def _weights(listed: Sequence[Peers]) -> Wholes:
    """The weight of each number that these peers' digits can make."""
    each = (peers.weights(peers.multisets) for peers in listed)
    return reduce(lambda left, right: np.outer(left, right).ravel(), each, wholes([1]))


def check_size(market: Market, symmetric: bool) -> None:
    """Refuse a market with too many profiles, without listing any."""
    sizes = [(group.bidders, len(group.types)) for group in market.groups]
    # Both counts are logarithms to base 10, since they can be too long to write.
    ordered = sum(n * math.log10(m) for n, m in sizes)
    unordered = sum(math.lgamma(n + m) - math.lgamma(n + 1) - math.lgamma(m) for n, m in sizes)
    unordered /= math.log(10)
    most = MAX_OUTCOMES // (len(market.supplies) * market.bidders)
    digits = unordered if symmetric else ordered
    if digits <= math.log10(most + 0.5):
        return
    count = f"{round(10**digits):,}" if digits < 9 else f"about 1e{digits:.0f}"
    advice = "use fewer bidders, types or supplies"
    if unordered <= math.log10(most + 0.5):
        advice = (
            "if the auction treats the bidders of a group alike, give `symmetric=True`, "
            f"which leaves {round(10**unordered):,}"
        )
    raise LimitError(
        f"{count} profiles are past the limit of {most:,} for an audit of so many bidders and "
        f"supplies; {advice}"
    )


# The numbers.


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
        noise = _noise_of(number)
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
        self.one = 1
        self._is_shared = True
        for bottom in {bottom for _, bottom in ratios}:
            self.one = math.lcm(self.one, bottom)
            if self.one.bit_length() > _SHARED_BITS:
                self.one = 1
                self._is_shared = False
                break
        largest = max(abs(top) // bottom + 1 for top, bottom in ratios) * self.one * headroom
        fits = self._is_shared and largest.bit_length() <= _MACHINE_BITS
        self.dtype = np.dtype(np.int64 if fits else object)

    def of_ratios(self, ratios: Iterable[tuple[int, int]]) -> ScaledAmounts:
        """The entries for these numerators and denominators, which the scale was made for."""
        if self._is_shared:
            return np.fromiter((top * self.one // bottom for top, bottom in ratios), self.dtype)
        return np.fromiter((mpq(*ratio) for ratio in ratios), self.dtype)

    def of(self, numbers: Iterable[Fraction]) -> ScaledAmounts:
        """The entries for these numbers, which the scale was made for."""
        return self.of_ratios(number.as_integer_ratio() for number in numbers)

    def number(self, entry: Any) -> Fraction:
        """The number that an entry stands for."""
        return fraction(entry) / self.one


# The rounding of floats.


class Tolerance(NamedTuple):
    """The largest faults that do not count at one supply. The two depend on their own scales."""

    units: Fraction
    money: Fraction


def _noise_of(number: object) -> float:
    """The noise of a number that a function returned. A small whole float is taken to be exact.

    >>> _noise_of(0.1), _noise_of(2.0), _noise_of(Fraction(1, 3)), _noise_of(Decimal(1) / 3)
    (1e-13, 0.0, 0.0, 1e-13)
    """
    if isinstance(number, Decimal | str):
        return noise_of_text(str(number))
    if not isinstance(number, float | np.floating):
        return 0.0
    noise = _DOUBLE_NOISE if isinstance(number, float) else noise_of_width(number.itemsize)
    is_exact = number.is_integer() and abs(float(number)) * noise < _COARSE
    return 0.0 if is_exact else noise


def noise_of_width(size: int) -> float:
    """The noise of a float of so many bytes."""
    return max(_ROUNDINGS * float(np.finfo(f"f{size}").eps), _DOUBLE_NOISE)


def noise_of_text(text: str) -> float:
    """The noise of a written number. Only a long decimal is taken for a float.

    >>> [noise_of_text(x) for x in ("0.333333333333333", "0.333", "1/3", "333333333333333")]
    [1e-13, 0.0, 0.0, 0.0]
    """
    found = _DECIMAL.search(text)
    if found is None or "/" in text or found[0].isdigit():
        return 0.0
    digits = re.sub(r"\D", "", found[1]).strip("0")
    return _DOUBLE_NOISE if len(digits) >= _FLOAT_DIGITS else 0.0


def _allowance(noise: float, size: Fraction) -> Fraction:
    """The error of amounts up to this size, rounded up to one digit.

    >>> _allowance(1e-13, Fraction(250))
    Fraction(3, 100000000000)
    """
    error = Fraction(str(noise)) * size
    if not error:
        return error
    place = power_of_ten(error) / 10
    return math.ceil(error / place) * place
