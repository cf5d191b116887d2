"""Solve a sparse square system, and its transpose, in rationals."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import TypeAlias

from gmpy2 import mpq

Vector: TypeAlias = dict[int, mpq]  # a missing entry is zero


class SingularError(ArithmeticError):
    """The matrix has no inverse."""


class Factors:
    """Gaussian elimination that always takes the shortest row, so that little fills in."""

    def __init__(self, matrix: Mapping[int, Vector]) -> None:
        rows = {i: dict(row) for i, row in matrix.items()}
        users: dict[int, set[int]] = defaultdict(set)
        for i, row in rows.items():
            for j in row:
                users[j].add(i)
        if len(users) != len(rows):
            raise SingularError
        # Each step: the pivot's row, column and value, the rest of its row, and the multiples of
        # that row that were subtracted from others.
        self._steps: list[tuple[int, int, mpq, Vector, Vector]] = []
        shortest = sorted((len(row), i) for i, row in rows.items())
        while rows:
            length, i = heapq.heappop(shortest)
            if i not in rows or len(rows[i]) != length:
                continue
            if not (row := rows.pop(i)):
                raise SingularError
            for j in row:
                users[j].remove(i)
            column = min(row, key=lambda j: len(users[j]))
            pivot, multiples = row.pop(column), {}
            for other in users.pop(column):
                target = rows[other]
                multiples[other] = multiple = target.pop(column) / pivot
                for j, value in row.items():
                    if entry := target.get(j, 0) - multiple * value:
                        target[j] = entry
                        users[j].add(other)
                    else:
                        del target[j]
                        users[j].remove(other)
                heapq.heappush(shortest, (len(target), other))
            self._steps.append((i, column, pivot, row, multiples))

    def solve(self, right: Vector) -> Vector:
        """The x, by column, with `matrix @ x == right`."""
        right = defaultdict(mpq, right)
        x: Vector = {}
        for i, _, _, _, multiples in self._steps:
            if right[i]:
                for other, multiple in multiples.items():
                    right[other] -= multiple * right[i]
        for i, column, pivot, row, _ in reversed(self._steps):
            x[column] = (right[i] - sum(value * x[j] for j, value in row.items())) / pivot
        return x

    def solve_transposed(self, right: Vector) -> Vector:
        """The y, by row, with `y @ matrix == right`."""
        right, y = defaultdict(mpq, right), {}
        for i, column, pivot, row, _ in self._steps:
            y[i] = right[column] / pivot
            if y[i]:
                for j, value in row.items():
                    right[j] -= y[i] * value
        for i, _, _, _, multiples in reversed(self._steps):
            y[i] -= sum(multiple * y[other] for other, multiple in multiples.items())
        return y
