"""Programs that run in stages: where their variables lie, and how their systems are solved."""

from dataclasses import dataclass

import numpy as np

from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices

ABSENT = -1  # in place of a column: a variable that is fixed at zero

# Rounding can make a nearly singular matrix indefinite, or its solutions wild. So its diagonal is
# raised by a part of itself, the nudge, which is as small as will do.
_LEAST_NUDGE, _MOST_KEPT_NUDGE, _MOST_NUDGE = 1e-15, 1e-13, 1e-6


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
        return self.stages * self.width

    def steps(self, columns: Indices) -> Indices:
        """The columns of the steps up to these variables. They follow those of all variables."""
        return np.where(columns == ABSENT, ABSENT, columns + self.size)

    def without_steps(self, rows: Rows) -> Rows:
        """The same rows, with each step written as the difference that it stands for."""
        follows = np.zeros(self.width, dtype=bool)
        for run in self.runs:
            follows[run.start + 1 : run.stop] = True
        owners, variables = rows.owners, rows.columns % self.size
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


class StagedFactors:
    """Cholesky's factors of a block tridiagonal matrix. The work is linear in the stages.

    Only the places from `first_link` on may be tied to those of the next stage.

    >>> factors = StagedFactors(stages=2, width=1, first_link=0)
    >>> factors.eliminate(0, np.array([[2.0]]), None)
    >>> factors.eliminate(1, np.array([[3.0]]), np.array([[1.0]]))
    >>> factors.solve(np.array([[4.0], [7.0]])).round(9).tolist()  # 2x + y = 4, x + 3y = 7
    [[1.0], [2.0]]
    """

    def __init__(self, stages: int, width: int, first_link: int) -> None:
        self._nudge = _LEAST_NUDGE
        self._links, links = slice(first_link, width), width - first_link
        # U, where U'U is a stage's block less what came before it; and U' \ the next stage's ties.
        self._uppers = np.empty((stages, width, width)).swapaxes(1, 2)  # in LAPACK's order
        self._ties = np.empty((stages - 1, links, links)).swapaxes(1, 2)

    def steady(self) -> None:
        """From now on, trade some accuracy for tamer solutions."""
        self._nudge = min(10 * self._nudge, _MOST_KEPT_NUDGE)

    def eliminate(self, k: int, within: Floats, between: Floats | None) -> None:
        """Take in stage k, after those before it. A variable in no row is given a 1.

        Args:
            within: its block on the diagonal, which is overwritten.
            between: its links' rows, in the columns of the links of the stage before.
        """
        from scipy.linalg import blas

        links, sizes = self._links, within.diagonal().copy()
        np.fill_diagonal(within, np.where(sizes == 0, 1, sizes))
        if between is not None:
            tie = blas.dtrsm(1, self._uppers[k - 1, links, links], between.T, trans_a=1)
            within[links, links] -= tie.T @ tie
            self._ties[k - 1] = tie
        self._uppers[k] = _cholesky(within, sizes, self._nudge)

    def solve(self, right: Floats) -> Floats:
        """The solution `[stage, place]` for a right side of that shape."""
        from scipy.linalg import blas

        x, links = right.copy(), self._links
        for k, upper in enumerate(self._uppers):
            if k:
                x[k, links] -= x[k - 1, links] @ self._ties[k - 1]
            x[k] = blas.dtrsv(upper, x[k], trans=1)
        for k in reversed(range(len(x))):
            if k + 1 < len(x):
                x[k, links] -= self._ties[k] @ x[k + 1, links]
            x[k] = blas.dtrsv(self._uppers[k], x[k])
        return x


def _cholesky(block: Floats, sizes: Floats, nudge: float) -> Floats:
    """The upper factor. The diagonal's rounding errors are in proportion to the `sizes`."""
    from scipy.linalg import lapack

    diagonal = block.diagonal().copy()
    while nudge <= _MOST_NUDGE:
        np.fill_diagonal(block, diagonal + nudge * sizes)
        upper: Floats
        upper, failed = lapack.dpotrf(block.T, clean=False)
        if not failed:
            return upper
        nudge *= 30
    raise FloatingPointError("the matrix is not positive definite")
