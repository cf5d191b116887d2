"""A convex program as matrices, and what a float solver says of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from flowcheck.engines.highs import Status
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats

# The name of one of Clarabel's cones, and its arguments.
Cone: TypeAlias = tuple[str, tuple[object, ...]]


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + x @ quadratic @ x / 2 + constant`.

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
    constant: float = 0.0

    @property
    def linear(self) -> bool:
        """Whether it is a linear program."""
        return not self.cones and not self.quadratic.nnz

    @property
    def weights(self) -> Floats:
        """`[column]`: its largest coefficient in the objective."""
        weights: Floats = np.maximum(abs(self.cost), self.quadratic.diagonal())
        return weights

    def value(self, point: Floats) -> float:
        """The objective at a point, less the constant."""
        return float((self.cost + self.quadratic @ point / 2) @ point)


@dataclass(frozen=True)
class Answer:
    """A status and, where there is an optimum, the point and a multiplier for each row."""

    status: Status
    point: Floats
    equality_duals: Floats
    inequality_duals: Floats
    conic_duals: Floats

    @classmethod
    def empty(cls, status: Status) -> Self:
        """An answer without an optimum."""
        return cls(status, np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    @property
    def found(self) -> bool:
        """Whether there is a point."""
        return self.status in (Status.OPTIMAL, Status.INACCURATE)
