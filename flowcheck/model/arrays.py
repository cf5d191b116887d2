"""The kinds of array that flowcheck computes with, each under its own name.

| Name | Holds | Used for |
|---|---|---|
| `Ratios` (in ratios.py) | whole numbers with their denominators | rules, priors and shares |
| `Wholes` | Python integers, in a scale that their owner states | flows |
| `Rationals` | GMP's rationals | pivoting, where each entry has its own denominator |
| `Floats` | doubles | searches, which decide nothing |

Each border is crossed by one method of `Ratios`: `over` or `shared`, `rationals` and `floats`.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import SupportsIndex, TypeAlias, TypeVar

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# The dtype is object, so that nothing overflows. It is declared as integers so that the type
# checker follows the arithmetic, and objects to a true division or a float.
Wholes: TypeAlias = NDArray[np.signedinteger]
Rationals: TypeAlias = NDArray[np.object_]

Entry = TypeVar("Entry", bound=np.generic)
Shape: TypeAlias = int | tuple[int, ...]


def wholes(values: Iterable[SupportsIndex]) -> Wholes:
    """A flat array of integers of any size."""
    if isinstance(values, np.ndarray):
        return values.astype(object, copy=False)
    return np.fromiter(values, dtype=object)


def rationals(values: Iterable[mpq | Fraction | int | float]) -> Rationals:
    """A flat array of rationals. A float stands for its binary value."""
    return np.fromiter(map(mpq, values), dtype=object)


def zeros(shape: Shape) -> Wholes:
    """Whole numbers that are all zero."""
    return np.zeros(shape, dtype=object)


def total(values: Wholes) -> int:
    """The sum of all entries."""
    return int(values.sum())


def increments(totals: NDArray[Entry], axis: int = 0) -> NDArray[Entry]:
    """The inverse of `cumsum`."""
    steps = totals.copy()
    later = np.moveaxis(steps, axis, 0)[1:]
    np.subtract(later, np.moveaxis(totals, axis, 0)[:-1], out=later)
    return steps


def sums_by(bins: Indices, values: NDArray[Entry], length: int) -> NDArray[Entry]:
    """For each bin, the sum of the values that fall in it, along the first axis."""
    sums = np.zeros((length, *values.shape[1:]), dtype=values.dtype)
    used = np.flatnonzero(values) if values.ndim == 1 else slice(None)
    np.add.at(sums, bins[used], values[used])
    return sums


def in_order(values: NDArray[Entry], order: Indices) -> NDArray[Entry]:
    """Each row of the values, in that row's own order."""
    return np.take_along_axis(values, order, axis=-1)


def from_order(ranked: NDArray[Entry], order: Indices) -> NDArray[Entry]:
    """The inverse of `in_order`."""
    values = np.empty_like(ranked)
    np.put_along_axis(values, order, ranked, axis=-1)
    return values


# A decorator for every function through which work in floats is entered. The chances of many
# bidders underflow to zero as a matter of course, which is an error under `seterr(all="raise")`.
# These are numpy's own defaults. They last for the call alone, and only in its thread.
with_default_float_errors = np.errstate(divide="warn", over="warn", under="ignore", invalid="warn")
