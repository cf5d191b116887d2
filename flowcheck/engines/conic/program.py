"""A convex program as matrices, and what a float solver says of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from flowcheck.model.arrays import Floats, Indices, Mask

# The name of one of Clarabel's cones, and its arguments.
Cone: TypeAlias = tuple[str, tuple[object, ...]]


@dataclass(frozen=True)
class Rows:
    """Sparse rows, `[row, column]`, each with its right side."""

    matrix: sparse.csr_array
    bounds: Floats

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of each part in turn."""
        matrix = sparse.vstack([part.matrix for part in parts], format="csr")
        return cls(matrix, np.concatenate([part.bounds for part in parts]))

    def __len__(self) -> int:
        return len(self.bounds)

    def __getitem__(self, chosen: slice | Indices | Mask) -> Self:
        return type(self)(self.matrix[chosen], self.bounds[chosen])

    def sizes(self) -> Floats:
        """Each row's largest coefficient, or 1 if it has none."""
        sizes: Floats = abs(self.matrix).max(axis=1).toarray().ravel() if len(self) else np.ones(0)
        return np.where(sizes == 0, 1, sizes)

    def divided(self, sizes: Floats) -> Self:
        """Each row over its own number."""
        return type(self)(sparse.diags_array(1 / sizes) @ self.matrix, self.bounds / sizes)

    def excess(self, point: Floats) -> Floats:
        """How far each left side is above its right side."""
        left: Floats = self.matrix @ point
        return left - self.bounds


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + x @ quadratic @ x / 2`.

    Attributes:
        equalities: rows that hold with `==`.
        inequalities: rows that hold with `<=`.
        conic: rows whose right sides less their left sides lie in the `cones`, one after another.
    """

    cost: Floats
    quadratic: sparse.csc_array
    equalities: Rows
    inequalities: Rows
    conic: Rows
    cones: Sequence[Cone]

    @property
    def linear(self) -> bool:
        """Whether it is a linear program."""
        return not self.cones and not self.quadratic.nnz

    @property
    def scale(self) -> float:
        """The objective's largest coefficient. Solvers see it divided by this."""
        return float(np.abs(np.concatenate([self.cost, self.quadratic.data])).max()) or 1.0

    def value(self, point: Floats) -> float:
        """The objective at a point."""
        return float((self.cost + self.quadratic @ point / 2) @ point)


class Status(Enum):
    """A solver's word. Where it sees no bound, the program may yet be infeasible."""

    OPTIMAL = auto()
    INACCURATE = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Answer:
    """A status and, where there is an optimum, the point and a price for each row."""

    status: Status
    point: Floats
    equality_prices: Floats
    inequality_prices: Floats
    conic_prices: Floats

    @classmethod
    def empty(cls, status: Status) -> Self:
        """An answer without an optimum."""
        return cls(status, np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    @property
    def found(self) -> bool:
        """Whether there is a point."""
        return self.status in (Status.OPTIMAL, Status.INACCURATE)
