"""The rows of an exact linear program."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Floats, Indices, Rationals


class Row(NamedTuple):
    """`coefficients @ x[columns] <= bound`. No column is repeated; one coefficient serves all."""

    columns: Indices
    coefficients: Rationals | mpq | int
    bound: mpq | int

    def entries(self) -> Rationals:
        """One coefficient for each column."""
        return np.full(len(self.columns), self.coefficients, dtype=object)

    def size(self) -> mpq:
        """The largest magnitude of a coefficient, or 1 if all are zero."""
        given = self.coefficients
        listed: list[mpq | int] = given.tolist() if isinstance(given, np.ndarray) else [given]
        return mpq(max(max(listed), -min(listed)) or 1)

    def floats(self, size: mpq) -> Floats:
        """Each column's coefficient over the size."""
        scaled = self.coefficients if size == 1 else self.coefficients / size
        return np.full(len(self.columns), scaled, dtype=float)

    def excess(self, point: Rationals) -> mpq:
        """By how much the point violates the row."""
        return mpq((point[self.columns] * self.coefficients).sum()) - self.bound
