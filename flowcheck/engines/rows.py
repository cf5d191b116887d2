"""Sparse linear inequalities, in rationals or in floats. Every solver here takes its rows so."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import Indices, Mask, rationals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Numbers = NDArray[Any]  # `Rationals` or `Floats`, the same for all the arrays of one `Rows`


@dataclass(frozen=True)
class Rows:
    """The rows `coefficients @ x[columns] <= bounds`, laid end to end. None repeats a column.

    Attributes:
        lengths: `[row]`, how many entries each has.
        columns, coefficients: `[entry]`.
        bounds: `[row]`.

    >>> rows = Rows.from_dense(np.array([[1.0, 2.0], [0.0, 4.0]]), np.array([3.0, 1.0]))
    >>> rows.excess(np.ones(2)).tolist()
    [0.0, 3.0]
    """

    lengths: Indices
    columns: Indices
    coefficients: Numbers
    bounds: Numbers

    @classmethod
    def single(cls, columns: Indices, coefficients: Numbers | mpq | int, bound: mpq | int) -> Self:
        """One exact row. One coefficient may serve all its columns."""
        entries = np.full(len(columns), coefficients, dtype=object)
        return cls(np.array([len(columns)]), columns, entries, np.array([mpq(bound)]))

    @classmethod
    def from_dense(cls, matrix: Numbers, bounds: Numbers) -> Self:
        """The rows of an array `[row, column]`."""
        row, column = np.nonzero(matrix)
        return cls(np.bincount(row, minlength=len(bounds)), column, matrix[row, column], bounds)

    @classmethod
    def from_matrix(cls, matrix: "csr_array", bounds: Numbers) -> Self:
        """The rows of one of scipy's sparse matrices."""
        return cls(np.diff(matrix.indptr), matrix.indices, matrix.data, bounds)

    @classmethod
    def from_entries(cls, row: Indices, column: Indices, value: Numbers, bounds: Numbers) -> Self:
        """The rows with these entries, in any order. Entries in one place are added up."""
        order = np.lexsort((column, row))
        row = row[order]
        column = column[order]
        is_new_place = np.diff(row, prepend=-1) | np.diff(column, prepend=-1)
        first = np.flatnonzero(is_new_place)
        lengths = np.bincount(row[first], minlength=len(bounds))
        return cls(lengths, column[first], np.add.reduceat(value[order], first), bounds)

    @classmethod
    def from_parts(cls, parts: Iterable[tuple[Indices, Indices, Numbers]], bounds: Numbers) -> Self:
        """As `from_entries`, for parts whose three arrays are broadcast. Zeros are left out."""
        blocks = [np.broadcast_arrays(*part) for part in parts]
        row, column, value = (np.concatenate(x, axis=None) for x in zip(*blocks, strict=True))
        used = value != 0
        return cls.from_entries(row[used], column[used], value[used], bounds)

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        """The rows of each part in turn."""
        arrays = [(x.lengths, x.columns, x.coefficients, x.bounds) for x in parts]
        if not arrays:
            return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))
        return cls(*map(np.concatenate, zip(*arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, chosen: slice | Indices | Mask) -> Self:
        lengths = self.lengths[chosen]
        shifts = self.starts[chosen] - (lengths.cumsum() - lengths)
        entries = np.arange(lengths.sum()) + shifts.repeat(lengths)
        bounds = self.bounds[chosen]
        return type(self)(lengths, self.columns[entries], self.coefficients[entries], bounds)

    @property
    def starts(self) -> Indices:
        """`[row]`: where its entries begin."""
        starts: Indices = self.lengths.cumsum() - self.lengths
        return starts

    @property
    def owners(self) -> Indices:
        """`[entry]`: its row."""
        owners: Indices = np.arange(len(self)).repeat(self.lengths)
        return owners

    def excess(self, point: Numbers) -> Numbers:
        """`[row]`: how far its left side is above its bound."""
        left_sides = self._reduce_rows(np.add, self.coefficients * point[self.columns])
        excess: Numbers = left_sides - self.bounds
        return excess

    def sizes(self) -> Numbers:
        """`[row]`: the largest magnitude of a coefficient, or 1 if all are zero."""
        sizes = self._reduce_rows(np.maximum, abs(self.coefficients))
        sizes[sizes == 0] = 1
        return rationals(sizes.tolist()) if sizes.dtype == object else sizes

    def divided(self, sizes: Numbers) -> Self:
        """Each row over its own positive number."""
        if (sizes == 1).all():
            return self
        coefficients = self.coefficients / sizes.repeat(self.lengths)
        return replace(self, coefficients=coefficients, bounds=self.bounds / sizes)

    def in_units(self, units: Numbers) -> Self:
        """The same rows for the variables `x / units`."""
        return replace(self, coefficients=self.coefficients * units[self.columns])

    def floats(self) -> Self:
        """The same rows in floats. A number beyond their range raises OverflowError."""
        return replace(
            self, coefficients=self.coefficients.astype(float), bounds=self.bounds.astype(float)
        )

    def matrix(self, width: int) -> "csr_array":
        """The left sides of rows in floats, as one of scipy's matrices with so many columns."""
        from scipy.sparse import csr_array

        arrays = self.coefficients, self.columns, np.append(0, self.lengths.cumsum())
        return csr_array(arrays, shape=(len(self), width), copy=True)  # scipy sorts in place

    def _reduce_rows(self, combine: np.ufunc, entries: Numbers) -> Numbers:
        """`[row]`: its entries combined into one number, or 0 if it has none."""
        combined = np.zeros(len(self), dtype=entries.dtype)
        filled = self.lengths > 0
        combined[filled] = combine.reduceat(entries, self.starts[filled])
        return combined
