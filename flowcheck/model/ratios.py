"""An array of exact numbers, held as whole numbers over denominators that they share."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from types import EllipsisType
from typing import Self, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, Wholes, wholes
from flowcheck.model.numbers import spell_ratio

Row: TypeAlias = tuple[Fraction, ...]
Matrix: TypeAlias = tuple[Row, ...]
Operand: TypeAlias = "Ratios | Fraction | int"
_Axis: TypeAlias = int | slice | Indices | Mask | EllipsisType | None

# Machine integers are used below this many bits, which leaves room for one sum or difference.
_MACHINE_BITS = 62
# A shared denominator may be twice as long as the entries' own are on average, and this much more.
_SPARE_BITS = 128


class Ratios:
    """Exact numbers in an array of any shape. It never changes.

    The denominators are broadcast against the numerators: usually there is one for all, but entries
    with many different long denominators keep their own, since a common one would be as long as all
    of them together. Nothing is reduced to lowest terms until it is shown.

    >>> rule = Ratios.of([Fraction(1, 4), Fraction(3, 4), Fraction(1, 2), 2]).reshape(2, 2)
    >>> rule.shared()
    (array([[1, 3],
           [2, 8]], dtype=object), 4)
    >>> (rule.increments() / 5).spelled()
    ['1/20', '3/20', '1/20', '1/4']
    """

    __slots__ = ("_bottoms", "_tops")
    __array_ufunc__ = None  # or numpy would take an operation over, entry by entry

    def __init__(self, tops: Wholes, bottoms: Wholes | int = 1) -> None:
        """`tops / bottoms`, where the bottoms are positive."""
        below = wholes([bottoms]) if isinstance(bottoms, int) else bottoms
        self._tops = _packed(tops)
        self._bottoms = _packed(below.reshape((1,) * (self._tops.ndim - below.ndim) + below.shape))

    # Ways in.

    @classmethod
    def of(cls, values: Iterable[Fraction | int]) -> Self:
        """A flat array."""
        listed = list(values)
        return cls.of_pairs([x.numerator for x in listed], [x.denominator for x in listed])

    @classmethod
    def of_pairs(cls, tops: Sequence[int], bottoms: Sequence[int]) -> Self:
        """A flat array, from each entry's numerator and denominator."""
        return cls(wholes(tops), wholes(bottoms))._sharing()

    @classmethod
    def of_rows(cls, rows: Iterable[Iterable[Fraction | int]]) -> Self:
        """A matrix, from rows of equal length."""
        listed = list(rows)
        return cls.of(x for row in listed for x in row).reshape(len(listed), -1)

    @classmethod
    def of_rationals(cls, values: Rationals) -> Self:
        """An array of the same shape."""
        tops = []
        bottoms = []
        for value in values.ravel().tolist():
            tops.append(int(value.numerator))
            bottoms.append(int(value.denominator))
        return cls.of_pairs(tops, bottoms).reshape(*values.shape)

    @classmethod
    def join(cls, parts: Sequence[Self], axis: int = -1) -> Self:
        """The parts side by side, or along another axis."""
        if len(parts) == 1:
            return parts[0]
        if all(part._bottoms.size == 1 for part in parts):  # one denominator for each part
            bottoms = np.concatenate([part._bottoms for part in parts], axis)
            bottoms = bottoms.repeat([part.shape[axis] for part in parts], axis)
        else:
            bottoms = np.concatenate([part._each_bottom() for part in parts], axis)
        return cls(np.concatenate([part._tops for part in parts], axis), bottoms)._sharing()

    # Ways out.

    def at(self, *index: int) -> Fraction:
        """One entry."""
        return Fraction(int(self._tops[index]), int(self._each_bottom()[index]))

    def row(self) -> Row:
        """All entries as Fractions, in one flat tuple."""
        return tuple(map(Fraction, *self.pairs()))

    def matrix(self) -> Matrix:
        """The rows of a matrix as Fractions."""
        flat = self.row()
        width = self.shape[1]
        return tuple(flat[start : start + width] for start in range(0, len(flat), width))

    def pairs(self) -> tuple[list[int], list[int]]:
        """Every entry's numerator, and every entry's denominator."""
        if self._bottoms.size == 1:
            return self._tops.ravel().tolist(), [int(self._bottoms.item())] * self.size
        return self._tops.ravel().tolist(), self._each_bottom().ravel().tolist()

    def spelled(self) -> list[str]:
        """Every entry as an integer or a fraction in lowest terms."""
        reduced = self.lowest_terms()
        if object in (reduced._tops.dtype, reduced._bottoms.dtype):
            return list(map(spell_ratio, *reduced.pairs()))
        return [f"{p}/{q}" if q > 1 else str(p) for p, q in zip(*reduced.pairs(), strict=True)]

    def floats(self) -> Floats:
        """The nearest floats. An entry beyond their range raises OverflowError."""
        return np.asarray(self._tops / self._bottoms, dtype=float)

    def rationals(self) -> Rationals:
        """GMP's rationals."""
        return np.fromiter(map(mpq, *self.pairs()), dtype=object).reshape(self.shape)

    def over(self, bottom: int) -> Wholes:
        """The numerators over this denominator, rounded up."""
        return wholes(-(wholes(self._tops) * -bottom // wholes(self._bottoms)))

    def denominator(self, most_bits: float = math.inf) -> int | None:
        """The least common denominator, or None as soon as it passes so many bits."""
        if self._bottoms.size != 1:
            return _common(self.lowest_terms()._bottoms, most_bits)
        bottom = int(self._bottoms.item())
        least = bottom // math.gcd(bottom, *self._tops.ravel().tolist())
        return least if least.bit_length() <= most_bits else None

    def shared(self) -> tuple[Wholes, int]:
        """The numerators over the least common denominator, and that. It may be very long."""
        bottom = self.denominator() or 1
        return self.over(bottom), bottom

    def lowest_terms(self) -> Self:
        """The same numbers, each over its own least denominator."""
        common = np.gcd(self._tops, self._bottoms)
        return self._with(self._tops // common, self._bottoms // common)

    def names(self) -> Wholes:
        """Whole numbers that are equal exactly where the entries are."""
        if self._bottoms.size == 1:
            return self._tops
        seen: dict[tuple[int, int], int] = {}
        pairs = zip(*self.lowest_terms().pairs(), strict=True)
        return np.array([seen.setdefault(pair, len(seen)) for pair in pairs]).reshape(self.shape)

    # Shape.

    @property
    def shape(self) -> tuple[int, ...]:
        return self._tops.shape

    @property
    def size(self) -> int:
        return self._tops.size

    def reshape(self, *shape: int) -> Self:
        """The same entries in another shape."""
        if self._bottoms.size == 1:
            return self._with(self._tops.reshape(shape), self._bottoms.reshape((1,) * len(shape)))
        return self._with(self._tops.reshape(shape), self._each_bottom().reshape(shape))

    def __len__(self) -> int:
        return len(self._tops)

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: _Axis | tuple[_Axis, ...]) -> Self:
        """Part of the array, as numpy would choose it. For one entry, use `at`."""
        tops = self._tops[index]
        if self._bottoms.size == 1:
            return self._with(tops, self._bottoms.reshape((1,) * tops.ndim))
        return self._with(tops, self._each_bottom()[index])

    # Arithmetic, broadcast as in numpy.

    def __add__(self, other: Operand) -> "Ratios":
        mine, theirs, bottoms = self._aligned(other)
        return Ratios(mine + theirs, bottoms)

    def __sub__(self, other: Operand) -> "Ratios":
        mine, theirs, bottoms = self._aligned(other)
        return Ratios(mine - theirs, bottoms)

    def __mul__(self, other: Operand) -> "Ratios":
        factor = _as_ratios(other)
        return Ratios(_times(self._tops, factor._tops), _times(self._bottoms, factor._bottoms))

    def __truediv__(self, positive: Operand) -> "Ratios":
        divisor = _as_ratios(positive)
        return Ratios(_times(self._tops, divisor._bottoms), _times(self._bottoms, divisor._tops))

    def __gt__(self, other: Operand) -> Mask:
        mine, theirs, _ = self._aligned(other)
        return mine > theirs

    def __lt__(self, other: Operand) -> Mask:
        mine, theirs, _ = self._aligned(other)
        return mine < theirs

    def differs(self, other: Operand) -> Mask:
        """Where the entries are not equal."""
        mine, theirs, _ = self._aligned(other)
        return np.not_equal(mine, theirs)

    def where(self, keep: Mask, other: Operand) -> "Ratios":
        """These entries where `keep` holds, and the other's elsewhere."""
        rest = _as_ratios(other)
        if self._bottoms.size == rest._bottoms.size == 1:
            mine, theirs, bottoms = self._aligned(rest)
            return Ratios(np.where(keep, mine, theirs), bottoms)
        return Ratios(
            np.where(keep, self._tops, rest._tops),
            np.where(keep, self._each_bottom(), rest._bottoms),
        )

    def increments(self) -> "Ratios":
        """What each row adds to the one before; the first adds to zero."""
        first = (np.arange(len(self)) == 0).reshape((-1,) + (1,) * (self._tops.ndim - 1))
        return self - self[np.arange(len(self)) - 1].where(~first, 0)

    def running_sum(self) -> "Ratios":
        """The inverse of `increments`."""
        if len(self._bottoms) == 1:
            return Ratios(wholes(self._tops).cumsum(axis=0), self._bottoms)
        return Ratios.of_rationals(self.rationals().cumsum(axis=0))

    def running_max(self) -> "Ratios":
        """For each row, the largest entries in it or above it."""
        if len(self._bottoms) == 1:
            return Ratios(np.maximum.accumulate(self._tops), self._bottoms)
        result: Ratios = self
        reach = 1
        while reach < len(self):  # each step doubles how far up the rows have looked
            earlier = result[np.maximum(np.arange(len(self)) - reach, 0)]
            result = earlier.where(earlier > result, result)
            reach = 2 * reach
        return result

    def sum(self) -> Fraction:
        """The sum of all entries."""
        if self._bottoms.size == 1:
            return Fraction(int(wholes(self._tops).sum()), int(self._bottoms.item()))
        terms = self.rationals().ravel()
        while len(terms) > 1:  # in pairs, so that only the last few sums are long
            terms = np.add.reduceat(terms, np.arange(0, len(terms), 2))
        return Ratios.of_rationals(terms).at(0) if len(terms) else Fraction(0)

    def argmax(self) -> tuple[int, ...]:
        """The index of the first of the largest entries."""
        values = self._tops if self._bottoms.size == 1 else self.rationals()
        return tuple(map(int, np.unravel_index(values.argmax(), self.shape)))

    def max(self) -> Fraction:
        """The largest entry."""
        return self.at(*self.argmax())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ratios):
            return NotImplemented
        return self.shape == other.shape and not self.differs(other).any()

    def __hash__(self) -> int:
        return hash((self.shape, *map(tuple, self.lowest_terms().pairs())))

    def __repr__(self) -> str:
        return f"<Ratios of shape {self.shape}>"

    def _with(self, tops: Wholes, bottoms: Wholes) -> Self:
        """As the constructor, for arrays that are packed already."""
        made = object.__new__(type(self))
        made._tops = tops
        made._bottoms = bottoms
        return made

    def _each_bottom(self) -> Wholes:
        return np.broadcast_to(self._bottoms, self.shape)

    def _sharing(self) -> Self:
        """The same numbers over one denominator, unless that would be much longer than theirs."""
        common = _common(self._bottoms, _MACHINE_BITS)
        if common is not None:
            return type(self)(_times(self._tops, common // self._bottoms), common)
        lengths = map(int.bit_length, self._bottoms.ravel().tolist())
        usual = sum(lengths) / self._bottoms.size
        common = _common(self._bottoms, 2 * usual + _SPARE_BITS)
        if common is None:
            return self
        factors = _packed(common // wholes(self._bottoms))
        return type(self)(_times(self._tops, factors), common)

    def _aligned(self, other: Operand) -> tuple[Wholes, Wholes, Wholes]:
        """The numerators of both over the same denominators, and those."""
        second = _as_ratios(other)
        mine = second._bottoms
        theirs = self._bottoms
        if mine.size == theirs.size == 1:
            common = np.gcd(mine, theirs)
            mine = _packed(mine // common)
            theirs = _packed(theirs // common)
        return _times(self._tops, mine), _times(second._tops, theirs), _times(self._bottoms, mine)


def _as_ratios(value: Operand) -> Ratios:
    if isinstance(value, Ratios):
        return value
    return Ratios(wholes([value.numerator]), value.denominator)


def _bits(values: Wholes) -> int:
    return max(int(values.max(initial=0)), -int(values.min(initial=0))).bit_length()


def _packed(values: Wholes) -> Wholes:
    """Machine integers if all the values fit, and Python's otherwise."""
    if values.dtype.kind not in "iO":
        raise TypeError(f"an array of {values.dtype} does not hold whole numbers")
    try:
        machine = values.astype(np.int64, copy=False)
    except OverflowError:
        return values
    return machine if _bits(machine) <= _MACHINE_BITS else wholes(values)


def _times(left: Wholes, right: Wholes) -> Wholes:
    """A product that never overflows."""
    if right.size == 1 and right.item() == 1:
        return left
    if object in (left.dtype, right.dtype) or _bits(left) + _bits(right) > _MACHINE_BITS:
        return wholes(left) * wholes(right)
    return left * right


def _common(bottoms: Wholes, most_bits: float) -> int | None:
    common = 1
    for bottom in set(bottoms.ravel().tolist()):
        common = math.lcm(common, bottom)
        if common.bit_length() > most_bits:
            return None
    return common
