"""The rows of a linear program in blocks with names, so that multipliers are found by name."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.engines.lp.stages import ABSENT, Layout
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Entry, Indices, Rationals

Amounts: TypeAlias = Rationals | mpq | int
Term: TypeAlias = tuple[Amounts, Indices]  # coefficients, and the columns that they multiply


@dataclass(frozen=True)
class Block:
    """An array of rows `coefficients @ x[columns] <= bounds`, with equally many entries in each.

    Attributes:
        coefficients, columns: `[..., entry]`.
        bounds: `[...]`.
    """

    coefficients: Rationals
    columns: Indices
    bounds: Rationals


def at_most(bounds: Amounts, *terms: Term) -> Block:
    """The rows "sum of the terms <= bounds", with all the arrays broadcast against each other.

    >>> x = np.arange(3)
    >>> at_most(0, (1, x[:-1]), (-1, x[1:])).columns.tolist()  # x rises
    [[0, 1], [1, 2]]
    """
    parts = [bounds, *(part for term in terms for part in term)]
    shape = np.broadcast_shapes(*(np.asarray(part).shape for part in parts))
    return Block(
        np.stack([_spread(amounts, shape) for amounts, _ in terms], axis=-1),
        np.stack([np.broadcast_to(columns, shape) for _, columns in terms], axis=-1),
        _spread(bounds, shape),
    )


def sums_at_most(bounds: Amounts, *terms: Term) -> Block:
    """As `at_most`, but each term is summed over the last axis of its columns."""
    columns = np.concatenate([columns for _, columns in terms], axis=-1)
    coefficients = [_spread(amounts, columns.shape) for amounts, columns in terms]
    return Block(
        np.concatenate(coefficients, axis=-1), columns, _spread(bounds, columns.shape[:-1])
    )


def _spread(amounts: Amounts, shape: tuple[int, ...]) -> Rationals:
    return np.broadcast_to(np.asarray(amounts, dtype=object), shape)


class Blocks:
    """Named blocks as one list of rows. A row with no variable in it is left out."""

    def __init__(self, layout: Layout, blocks: dict[str, Block]) -> None:
        self._layout, self._blocks = layout, blocks
        self._used = {
            name: (block.columns != ABSENT) & block.coefficients.astype(bool)
            for name, block in blocks.items()
        }

    def exact(self) -> Rows:
        """The rows for `Program`, with each step written as a difference."""
        return self._layout.without_steps(self._rows())

    def floats(self) -> Rows:
        """The rows for `InteriorPoint`. A number beyond floats raises OverflowError."""
        return self._rows().floats()

    def _rows(self) -> Rows:
        parts = []
        for name, block in self._blocks.items():
            used = self._used[name]
            kept = used.any(axis=-1)
            entries = block.columns[used], block.coefficients[used]
            parts.append(Rows(used.sum(axis=-1)[kept], *entries, block.bounds[kept]))
        return Rows.join(parts)

    def multipliers(self, duals: NDArray[Entry]) -> dict[str, NDArray[Entry]]:
        """Each block's multipliers in the block's own shape, from a solver's for all rows."""
        found, start = {}, 0
        for name, used in self._used.items():
            kept = used.any(axis=-1)
            end = start + int(kept.sum())
            found[name] = np.zeros(kept.shape, dtype=duals.dtype)
            found[name][kept] = duals[start:end]
            start = end
        return found
