"""The rows of an exact linear program."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Rationals


class Row(NamedTuple):
    """`coefficients @ x[columns] <= bound`. No column is repeated; one coefficient serves all."""

    columns: Indices
    coefficients: Rationals | mpq | int
    bound: mpq | int

    def entries(self) -> Rationals:
        """One coefficient for each column."""
        return np.full(len(self.columns), self.coefficients, dtype=object)

    def excess(self, point: Rationals) -> mpq:
        """By how much the point violates the row."""
        return mpq((point[self.columns] * self.coefficients).sum()) - self.bound
