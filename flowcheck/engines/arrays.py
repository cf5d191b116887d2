"""Numpy arrays of exact numbers: dtype object, so that nothing overflows or rounds."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Exact: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def exact_array(values: Iterable[Any]) -> Exact:
    """A flat array of the values themselves."""
    return np.fromiter(values, dtype=object)


def zeros(shape: int | tuple[int, ...]) -> Exact:
    """An array of Python zeros."""
    return np.zeros(shape, dtype=object)


def increments(totals: Exact, axis: int = 0) -> Exact:
    """The inverse of `cumsum`."""
    steps = totals.copy()
    np.moveaxis(steps, axis, 0)[1:] -= np.moveaxis(totals, axis, 0)[:-1]
    return steps


def sums_by(bins: Indices, values: Exact, length: int) -> Exact:
    """For each bin, the sum of the values that fall in it, along the first axis."""
    sums = zeros((length, *values.shape[1:]))
    used = np.flatnonzero(values) if values.ndim == 1 else slice(None)
    np.add.at(sums, bins[used], values[used])
    return sums
