"""How to state a linear program that runs in stages, once for both of its solvers.

A `Layout` says where the variables lie. `at_most` and `sums_at_most` write a whole array of rows as
a `RowBlock`. `NamedRows` lists such blocks for exact_lp.py or interior.py, and finds each block's
multipliers by its name afterwards.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Entry, Floats, Indices, Rationals

ABSENT = -1  # in place of a column: a variable that is fixed at zero

_Coefficients: TypeAlias = Rationals | mpq | int
_RowTerm: TypeAlias = tuple[
    _Coefficients, Indices
]  # coefficients, and the columns that they multiply


def earlier(columns: Indices) -> Indices:
    """The same columns `[stage, ...]` one stage earlier. Before the first, everything is zero."""
    return np.concatenate([np.full_like(columns[:1], ABSENT), columns[:-1]])


@dataclass(frozen=True)
class Layout:
    """Variables `[stage, place]`, whose columns are numbered stage by stage.

    Along a *run* of places, a row may name the *step* from one variable to the next in place of
    their difference. Floats hold the steps, and so keep their digits where the variables are almost
    equal. The first step of a run, and that of a place in no run, is the variable itself.

    Attributes:
        totals: the places of running totals, whose rise from stage to stage is bounded by cuts.
    """

    stages: int
    width: int
    runs: tuple[slice, ...]
    totals: slice

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.stages * self.width

    def steps(self, columns: Indices) -> Indices:
        """The columns of the steps up to these variables. They follow those of all variables."""
        return np.where(columns == ABSENT, ABSENT, columns + self.size)

    def without_steps(self, rows: Rows) -> Rows:
        """The same rows, with each step written as the difference that it stands for."""
        follows = np.zeros(self.width, dtype=bool)  # [place]: whether its step is a difference
        for run in self.runs:
            follows[run.start + 1 : run.stop] = True
        owners = rows.owners
        variables = rows.columns % self.size
        steps = (rows.columns >= self.size) & follows[variables % self.width]
        return Rows.from_entries(
            np.append(owners, owners[steps]),
            np.append(variables, variables[steps] - 1),
            np.append(rows.coefficients, -rows.coefficients[steps]),
            rows.bounds,
        )

    def to_steps(self, variables: Floats) -> Floats:
        """The steps `[stage, place]` of these variables."""
        steps = variables.copy()
        for run in self.runs:
            steps[:, run] = np.diff(variables[:, run], prepend=0)
        return steps

    def to_variables(self, steps: Floats) -> Floats:
        """The inverse of `to_steps`."""
        variables = steps.copy()
        for run in self.runs:
            variables[:, run] = steps[:, run].cumsum(axis=1)
        return variables

    def charge_steps(self, costs: Floats, first: int = 0) -> None:
        """Turn the variables' costs into the steps', in place: a step raises the rest of its run.

        The last axis has the places from `first` on.
        """
        for run in self.runs:
            if run.start >= first:
                backwards = costs[..., run.start - first : run.stop - first][..., ::-1]
                np.cumsum(backwards, axis=-1, out=backwards)


@dataclass(frozen=True)
class RowBlock:
    """An array of rows `coefficients @ x[columns] <= bounds`, with equally many entries in each.

    Attributes:
        coefficients, columns: `[..., entry]`.
        bounds: `[...]`.
    """

    coefficients: Rationals
    columns: Indices
    bounds: Rationals


def at_most(bounds: _Coefficients, *terms: _RowTerm) -> RowBlock:
    """The rows "sum of the terms <= bounds", with all the arrays broadcast against each other.

    >>> x = np.arange(3)
    >>> at_most(0, (1, x[:-1]), (-1, x[1:])).columns.tolist()  # x rises
    [[0, 1], [1, 2]]
    """
    shapes = [np.asarray(bounds).shape]
    for amounts, columns in terms:
        shapes += [np.asarray(amounts).shape, np.shape(columns)]
    shape = np.broadcast_shapes(*shapes)
    return RowBlock(
        np.stack([_spread(amounts, shape) for amounts, _ in terms], axis=-1),
        np.stack([np.broadcast_to(columns, shape) for _, columns in terms], axis=-1),
        _spread(bounds, shape),
    )


def sums_at_most(bounds: _Coefficients, *terms: _RowTerm) -> RowBlock:
    """As `at_most`, but each term is summed over the last axis of its columns."""
    all_columns = np.concatenate([columns for _, columns in terms], axis=-1)
    coefficients = [_spread(amounts, columns.shape) for amounts, columns in terms]
    all_bounds = _spread(bounds, all_columns.shape[:-1])
    return RowBlock(np.concatenate(coefficients, axis=-1), all_columns, all_bounds)


def _spread(amounts: _Coefficients, shape: tuple[int, ...]) -> Rationals:
    return np.broadcast_to(np.asarray(amounts, dtype=object), shape)


class NamedRows:
    """Named blocks as one list of rows. A row with no variable in it is left out."""

    def __init__(self, layout: Layout, blocks: dict[str, RowBlock]) -> None:
        self._layout = layout
        self._blocks = blocks
        # For each block, `[..., entry]`: whether the entry has a variable and a coefficient.
        self._used = {
            name: (block.columns != ABSENT) & block.coefficients.astype(bool)
            for name, block in blocks.items()
        }

    def exact(self) -> Rows:
        """The rows for `ExactProgram`, with each step written as a difference."""
        return self._layout.without_steps(self._rows())

    def floats(self) -> Rows:
        """The rows for `InteriorPoint`. A number beyond floats raises OverflowError."""
        return self._rows().floats()

    def _rows(self) -> Rows:
        """The rows of all blocks in turn, with steps as columns of their own."""
        parts = []
        for name, block in self._blocks.items():
            used = self._used[name]
            kept = used.any(axis=-1)
            lengths = used.sum(axis=-1)[kept]
            rows = Rows(lengths, block.columns[used], block.coefficients[used], block.bounds[kept])
            parts.append(rows)
        return Rows.join(parts)

    def multipliers(self, duals: NDArray[Entry]) -> dict[str, NDArray[Entry]]:
        """Each block's multipliers in the block's own shape, from a solver's for all rows."""
        found = {}
        start = 0
        for name, used in self._used.items():
            kept = used.any(axis=-1)
            end = start + int(kept.sum())
            found[name] = np.zeros(kept.shape, dtype=duals.dtype)
            found[name][kept] = duals[start:end]
            start = end
        return found
