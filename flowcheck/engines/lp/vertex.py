"""One basis of a linear program, solved in rationals."""

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.lp.elimination import Factors, SingularError, Vector
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Indices, Mask, Rationals, rationals, sums_by
from flowcheck.model.errors import UndecidedError


class Vertex:
    """A basis solved exactly. Indices run over the variables and then the rows' slacks.

    Attributes:
        levels: the value of each variable and slack.
        gains: how the objective changes as each of them rises.
    """

    def __init__(self, objective: Rationals, rows: Rows, basis: Mask) -> None:
        self.basis, self._width = basis, len(objective)
        self._row, self._column, self._value = rows.owners, rows.columns, rows.coefficients
        tight = ~basis[self._width :]
        square: dict[int, Vector] = {i: {} for i in np.flatnonzero(tight).tolist()}
        inside = tight[self._row] & basis[self._column] & self._value.astype(bool)
        entries = self._row[inside].tolist(), self._column[inside].tolist(), self._value[inside]
        for i, j, value in zip(*entries, strict=True):
            square[i][j] = mpq(value)
        if len(square) != basis[: self._width].sum():
            raise SingularError
        self._factors = Factors(square)
        self.levels = self._levels(rationals(rows.bounds.tolist()))
        self.gains = self._gains(objective)
        self.values, self.duals = self.levels[: self._width], -self.gains[self._width :]

    def _levels(self, bounds: Rationals) -> Rationals:
        x = _dense(self._factors.solve(dict(enumerate(bounds))), self._width)
        used = self._product(x, self._column, self._row, len(bounds))
        return np.concatenate([x, bounds - used])

    def _gains(self, objective: Rationals) -> Rationals:
        height = len(self.basis) - self._width
        y = _dense(self._factors.solve_transposed(dict(enumerate(objective))), height)
        priced = self._product(y, self._row, self._column, self._width)
        return np.concatenate([objective - priced, -y])

    def _product(self, vector: Rationals, along: Indices, into: Indices, length: int) -> Rationals:
        """The matrix or its transpose, times a vector that is mostly zero."""
        live = np.flatnonzero(vector.astype(bool)[along])
        return sums_by(into[live], self._value[live] * vector[along[live]], length)

    def entering(self) -> int | None:
        """The first index whose rise would raise the objective."""
        return _first(self.gains > 0)

    def exchange(self) -> tuple[int, int] | None:
        """The least-index rule's pair to swap, or None at the optimum."""
        if (index := _first((self.levels < 0) | (self.gains > 0))) is None:
            return None
        height, slack = len(self.basis) - self._width, index - self._width
        if self.basis[index]:  # it is negative: find what raises it
            own = self._row == slack
            goal = -sums_by(self._column[own], self._value[own], self._width)
            goal[index : index + 1] += 1
            partner = _first(~self.basis & (self._gains(goal) > 0))
        else:  # it should rise: find what falls
            own = self._column == index
            column = sums_by(self._row[own], self._value[own], height)
            if slack >= 0:
                column[slack] = 1
            partner = _first(self.basis & (self._levels(column) > 0))
        if partner is None:
            raise UndecidedError("the linear program is infeasible or unbounded")
        return index, partner


def _dense(vector: Vector, length: int) -> Rationals:
    dense = np.zeros(length, dtype=object)
    dense[list(vector)] = rationals(vector.values())
    return dense


def _first(mask: Mask) -> int | None:
    return int(mask.argmax()) if mask.any() else None
