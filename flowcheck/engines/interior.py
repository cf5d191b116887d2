"""A primal-dual interior-point method in floats, for large, degenerate programs that run in stages.

The program and its dual are

    maximise  c @ x   with  A @ x + s = b,  s >= 0         (x is free, and s are the slacks)
    minimise  b @ y   with  A' @ y = c,     y >= 0         (y are the Lagrange multipliers)

Both are at their optimum when also `s * y = 0`. The method keeps s and y positive, and brings all
the products `s * y` down together. Their sum is the *complementarity*. Newton's direction, which
meets both sets of equations and changes the products by `r`, solves

    (1)  A @ dx + ds = b - A @ x - s
    (2)  A' @ dy = c - A' @ y
    (3)  y * ds + s * dy = r

Putting (1) and (3) into (2) leaves the *normal equations*, in dx alone, whose matrix is
`A' @ diag(y / s) @ A`. An iteration factorises it once, and solves with it for several `r`:
Mehrotra's predictor and corrector, and then Gondzio's centrality correctors.

In an auction's design a *stage* is a supply, and its *places* hold each type's payment, allocation
and units won so far. Three things make this faster there than a general solver (docs/benchmarks.md
has the figures):

- The variables are an array `[stage, place]`, and a row touches at most two neighbouring stages. So
  the normal matrix is block tridiagonal, and the work is linear in the stages.
- *Cuts*, rows that are too many to list, may be added between iterations. So the program is solved
  once, and not once for each round of cuts. A cut bounds how much some running totals, the places
  `layout.totals`, rise from one stage to the next, as Border's inequalities do for the units won.
- Along a *run* of places whose variables may be almost equal, x holds the *steps* from each to the
  next, which keep their digits. So the allocations (0.5, 0.5, 0.7) of rising values are held as
  (0.5, 0, 0.2). Elsewhere a step is the variable itself. Callers see variables. This is a change of
  basis, `variables = L @ x`: `layout.to_variables` multiplies by L, and `charge_steps` by L'.

`InteriorPoint` is the iteration, `_StagedMatrix` is A, and `_BlockCholesky` solves the normal
equations.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from flowcheck.engines.rows import Rows
from flowcheck.engines.stages import Layout
from flowcheck.model.arrays import Floats, Indices, increments

_FIRST_COMPLEMENTARITY = 100  # for an optimum near 1; small multipliers make the first steps short
_VISIBLE = 1e-14  # a smaller slack, beside its row's terms, may be all rounding
_WIDENING = 1e-9  # of such a row's terms; with no room inside, its multiplier would grow for ever
_CUT_SLACK = 0.1  # a new cut's least slack, over its bound times the root of the complementarity
_CENTRING = (0.1, 0.5)  # the least and the most of their mean that the products aim at
_CORRECTORS = 2
_LONG_ENOUGH = 0.6  # a direction that can be followed so far is not worth another corrector
_CENTRAL = 10  # a product within this factor of the target needs no correction
_TO_BOUNDARY = 0.9  # the part of the longest step that is taken; more leaves no room for new cuts
_SOLVES = 6  # the most for one direction; each mends the rounding of those before it
_MENDED = 0.01  # of the complementarity: an error in (2) that is not worth another solve
_STUCK = 0.01  # so short a step is due to rounding, if the complementarity is under `_NEAR`
_NEAR = 1e-5
_STRETCH = 1.3  # a corrector tries for this times the length so far, plus `_EXTRA_LENGTH`
_EXTRA_LENGTH = 0.2

# Rounding can make a nearly singular matrix indefinite, or its solutions wild. So it is
# regularised: its diagonal is raised by a part of itself, the shift, which is as small as will do.
_LEAST_SHIFT = 1e-15
_MOST_KEPT_SHIFT = 1e-13  # from one iteration to the next
_MOST_SHIFT = 1e-6
_KEPT_SHIFT_GROWTH = 10  # after a step that was stuck
_SHIFT_GROWTH = 30  # after a factorisation that failed


class _Direction(NamedTuple):
    """Changes of x, s and y, and how much of them, up to 1, leaves s and y non-negative."""

    dx: Floats
    ds: Floats
    dy: Floats
    primal_length: float
    dual_length: float


class InteriorPoint:
    """A point and multipliers that approach the optimum with each `advance`.

    The caller runs the loop: it adds the cuts that `point` violates, and advances, until `gap` is
    small enough. Inside, x is `[stage, place]`; s and y run over the rows, and then over the cuts.

    Args:
        objective: `[column]`, scaled so that the optimum is near 1.
        rows: `A @ x <= b`, in floats. A row's columns are either all variables, or all steps of one
            stage; the step up to variable j has the column `layout.size + j`.
        start: `[column]`. If it is strictly inside the rows, so is every later point.
    """

    def __init__(self, layout: Layout, objective: Floats, rows: Rows, start: Floats) -> None:
        self._layout = layout
        self._a = _StagedMatrix(layout, rows)
        self._row_count = len(rows)
        self._x = layout.to_steps(start.reshape(layout.stages, layout.width))
        self._c = objective.reshape(self._x.shape).copy()
        layout.charge_steps(self._c)
        slacks = rows.bounds - self._a.times(self._x)
        terms = self._a.magnitudes(self._x)
        thin = slacks <= _VISIBLE * terms
        self._b: Floats = rows.bounds + thin * _WIDENING * terms
        self._s: Floats = np.where(thin, terms, slacks)
        self._y: Floats = _FIRST_COMPLEMENTARITY / len(rows) / self._s

    @property
    def point(self) -> Floats:
        """The variables, by their columns."""
        return self._layout.to_variables(self._x).ravel()

    @property
    def value(self) -> float:
        """The objective at the point."""
        return float(np.vdot(self._c, self._x))

    @property
    def multipliers(self) -> Floats:
        """`[row]`: the multipliers of the rows that are not cuts."""
        return self._y[: self._row_count]

    @property
    def complementarity(self) -> float:
        """`s @ y`, which is the duality gap once the dual's equations hold."""
        return float(self._s @ self._y)

    @property
    def gap(self) -> float:
        """About how far the value is below the multipliers' bound, with the error in the dual."""
        error = self._c - self._a.transposed_times(self._y)
        sizes = self._x.copy()
        totals = self._layout.totals  # these are weighed by their rises, which is what rows bound
        error[:, totals] = error[::-1, totals].cumsum(axis=0)[::-1]
        sizes[:, totals] = increments(sizes[:, totals])
        return self.complementarity + float(np.vdot(abs(error), abs(sizes)))

    def add_cuts(self, found: list[Rows]) -> None:
        """Add cuts to each stage, but for those on the same totals as an earlier one.

        A cut's columns count the totals from 0, and stand for their rise since the stage before.
        It starts as if the point were as far inside it as it is outside, with the mean product.
        A set of types has just one of Border's inequalities, so cuts on the same totals are equal.
        """
        least = _CUT_SLACK * min(self.complementarity, 1) ** 0.5
        product = self.complementarity / len(self._s)
        b = self._a.split(self._b)
        s = self._a.split(self._s)
        y = self._a.split(self._y)
        rises = increments(self._x[:, self._layout.totals])  # [stage, total]
        for stage, cuts in enumerate(found):
            if not cuts:
                continue
            new = self._a.add_cuts(stage, cuts)
            slacks = np.maximum(abs(new.excess(rises[stage])), least * new.bounds)
            part = stage + 1  # the rows come first
            b[part] = np.append(b[part], new.bounds)
            s[part] = np.append(s[part], slacks)
            y[part] = np.append(y[part], product / slacks)
        self._b = np.concatenate(b)
        self._s = np.concatenate(s)
        self._y = np.concatenate(y)

    def advance(self) -> None:
        """One iteration. If rounding has taken over, raise FloatingPointError."""
        self._a.factorise(self._y / self._s)
        target, change = self._predict()
        direction = self._correct(target, change)
        self._follow(direction)

    def _predict(self) -> tuple[float, Floats]:
        """Mehrotra's target for every product, and the `r` that reaches it.

        A trial direction aims at products of zero. The further it gets, the lower the target. It
        also shows the second-order term `ds * dy`, which (3) leaves out and `r` makes up for.
        """
        products = self._s * self._y
        trial = self._newton(-products)
        primal = trial.primal_length
        dual = trial.dual_length
        fall = self._products_along(trial, primal, dual).sum() / products.sum()
        target = np.clip(fall**2, *_CENTRING) * products.mean()
        return target, target - products - primal * dual * trial.ds * trial.dy

    def _correct(self, target: float, change: Floats) -> _Direction:
        """The direction for this `r`, lengthened by Gondzio's correctors for as long as they help.

        Each looks a little beyond where the direction must stop, and pulls in the products that
        would be far from the target there.
        """
        best = self._newton(change)
        for _ in range(_CORRECTORS):
            primal = best.primal_length
            dual = best.dual_length
            if min(primal, dual) > _LONG_ENOUGH:
                break
            ahead = self._products_along(best, _beyond(primal), _beyond(dual))
            low = target / _CENTRAL
            high = target * _CENTRAL
            change = change + np.maximum(ahead.clip(low, high) - ahead, -high)
            corrected = self._newton(change)
            if corrected.primal_length + corrected.dual_length <= primal + dual:
                break
            best = corrected
        return best

    def _follow(self, direction: _Direction) -> None:
        """Go most of the way to where a slack, or a multiplier, would reach zero."""
        dx, ds, dy, primal, dual = direction
        if max(primal, dual) < _STUCK and self.complementarity < _NEAR:
            self._a.factors.regularise_more()
        if not all(np.isfinite(part).all() for part in (dx, ds, dy)):
            raise FloatingPointError("the direction is beyond the range of floats")
        self._x = self._x + _TO_BOUNDARY * primal * dx
        self._s = self._s + _TO_BOUNDARY * primal * ds
        self._y = self._y + _TO_BOUNDARY * dual * dy

    def _newton(self, change: Floats) -> _Direction:
        """Solve (1) to (3) with `r = change`.

        It starts from dx = 0, with the ds and dy that meet (1) and (3). Each solve of the normal
        equations keeps those two, and removes what is left of the error in (2).
        """
        dx = np.zeros_like(self._x)
        ds = self._b - self._a.times(self._x) - self._s
        dy = (change - self._y * ds) / self._s
        for solve in range(_SOLVES):
            error = self._c - self._a.transposed_times(self._y + dy)
            if solve and np.vdot(abs(error), abs(self._x)) < _MENDED * self.complementarity:
                break
            more = self._a.factors.solve(error)
            used = self._a.times(more)
            dx = dx + more
            ds = ds - used
            dy = dy + used * self._y / self._s
        return _Direction(dx, ds, dy, _longest_step(self._s, ds), _longest_step(self._y, dy))

    def _products_along(self, direction: _Direction, primal: float, dual: float) -> Floats:
        """The products `s * y` after steps of these lengths."""
        return (self._s + primal * direction.ds) * (self._y + dual * direction.dy)


def _longest_step(values: Floats, changes: Floats) -> float:
    """The largest part of the changes, up to 1, that leaves the values non-negative."""
    length: float = 1 / (-changes / values).max(initial=1)
    return length


def _beyond(length: float) -> float:
    """The length that a corrector tries for."""
    return min(_STRETCH * length + _EXTRA_LENGTH, 1)


class _StagedMatrix:
    """The matrix A, which acts on steps `[stage, place]`: the sparse rows, then the dense cuts.

    The sparse rows have a column for each variable, and after those one for each step.

    Attributes:
        factors: the factors of the normal matrix, as `factorise` last found them.
    """

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self._layout = layout
        self._rows = rows.matrix(2 * layout.size)
        self._columns = self._rows.T.tocsr()
        totals = layout.totals.stop - layout.totals.start
        self._cuts: list[Floats] = [np.empty((0, totals))] * layout.stages  # each `[cut, total]`
        self._first_link = _first_link(layout, rows)
        self.factors = _BlockCholesky(layout.stages, layout.width, self._first_link)

    def add_cuts(self, stage: int, cuts: Rows) -> Rows:
        """Add those cuts that are on other totals than any before, and return them."""
        old = self._cuts[stage]
        dense = np.zeros((len(cuts), old.shape[1]))
        dense[cuts.owners, cuts.columns] = cuts.coefficients
        fresh = ~np.isin(_fingerprints(dense), _fingerprints(old))
        self._cuts[stage] = np.vstack([old, dense[fresh]])
        return cuts[fresh]

    def split(self, values: Floats) -> list[Floats]:
        """The part of a vector for the rows, and then the part for each stage's cuts."""
        sizes = [self._rows.shape[0], *map(len, self._cuts)]
        return [values[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]

    def times(self, x: Floats) -> Floats:
        """`A @ x`."""
        rises = increments(x[:, self._layout.totals])
        of_rows = self._rows @ np.append(self._layout.to_variables(x), x)
        of_cuts = [cuts @ rise for cuts, rise in zip(self._cuts, rises, strict=True)]
        return np.concatenate([of_rows, *of_cuts])

    def magnitudes(self, x: Floats) -> Floats:
        """`[row]`: the size of its terms at x. Where its steps are all 0, their variables count."""
        variables = abs(self._layout.to_variables(x))
        rows = abs(self._rows)
        terms: Floats = rows @ np.append(variables, abs(x))
        np.copyto(terms, rows @ np.append(variables, variables), where=terms == 0)
        return terms

    def transposed_times(self, y: Floats) -> Floats:
        """`A' @ y`."""
        layout = self._layout
        of_rows, *of_cuts = self.split(y)
        costs: Floats
        costs, of_steps = (self._columns @ of_rows).reshape(2, layout.stages, layout.width)
        layout.charge_steps(costs)
        costs += of_steps
        of_rises = np.array([part @ cuts for part, cuts in zip(of_cuts, self._cuts, strict=True)])
        costs[:, layout.totals] += of_rises
        costs[:-1, layout.totals] -= of_rises[1:]
        return costs

    def factorise(self, weights: Floats) -> None:
        """Factorise `A' @ diag(weights) @ A`, building one stage's dense blocks at a time.

        Let V and S be that product for the rows on variables and for those on steps, and C[k] that
        for stage k's cuts. A rise is the totals of stage k less those of k - 1, so the blocks are

            within stage k          L' V[k, k] L  +  S[k, k]  +  C[k]  +  C[k + 1]
            between k and k - 1     L' V[k, k - 1] L  -  C[k]
        """
        from scipy.sparse import diags_array

        layout = self._layout
        totals = layout.totals
        width = layout.width
        of_rows, *of_cuts = self.split(weights)
        product = self._columns @ (diags_array(of_rows) @ self._rows)
        # For each entry of the product, where it lies.
        row_place = (np.arange(product.shape[0]) % width).repeat(np.diff(product.indptr))
        column_stage, column_place = np.divmod(product.indices, width)
        first_link = self._first_link
        linked_totals = slice(totals.start - first_link, totals.stop - first_link)

        def entries(stage: int, other: int) -> tuple[Indices, Indices, Floats]:
            """The product between two stages, by places. Stages past the last are their steps."""
            span = slice(product.indptr[stage * width], product.indptr[(stage + 1) * width])
            inside = column_stage[span] == other
            return row_place[span][inside], column_place[span][inside], product.data[span][inside]

        def block(stage: int, other: int, first: int) -> Floats:
            """The same for the places from the first on, as a dense block between their steps."""
            rows, columns, values = entries(stage, other)
            dense = np.zeros((width - first, width - first))
            dense[rows - first, columns - first] = values
            layout.charge_steps(dense, first)
            layout.charge_steps(dense.T, first)
            return dense

        def of_rises(stage: int) -> Floats | int:
            """What a stage's cuts add between totals, both its own and the stage's before."""
            if stage == layout.stages:
                return 0
            scaled = self._cuts[stage] * np.sqrt(of_cuts[stage])[:, None]
            return scaled.T @ scaled

        own = of_rises(0)
        for k in range(layout.stages):
            within = block(k, k, 0)
            rows, columns, values = entries(layout.stages + k, layout.stages + k)
            within[rows, columns] += values
            following = of_rises(k + 1)
            within[totals, totals] += own + following
            between = None
            if k:
                between = block(k, k - 1, first_link)
                between[linked_totals, linked_totals] -= own
            self.factors.eliminate(k, within, between)
            own = following


def _first_link(layout: Layout, rows: Rows) -> int:
    """The first place whose step may be tied to another stage; blocks between them start here."""
    stages = rows.columns // layout.width  # [entry]
    starts = rows.starts
    tying = np.minimum.reduceat(stages, starts) != np.maximum.reduceat(stages, starts)
    tied = rows.columns[tying.repeat(rows.lengths)] % layout.width
    first = int(tied.min(initial=layout.totals.start))
    # A variable is the sum of its run's steps so far, so it ties all of those.
    run_starts = [run.start for run in layout.runs if run.stop > first]
    return min([first, *run_starts])


def _fingerprints(cuts: Floats) -> Floats:
    """Numbers that are equal for cuts on the same totals, and all but surely differ otherwise."""
    scatter = np.sin(1 + np.arange(cuts.shape[1]) ** 2)
    fingerprints: Floats = ((cuts != 0) * scatter).sum(axis=1)
    return fingerprints


class _BlockCholesky:
    """Cholesky's factors of a block tridiagonal matrix. The work is linear in the stages.

    Only the places from `first_link` on may be tied to those of the next stage.

    >>> factors = _BlockCholesky(stages=2, width=1, first_link=0)
    >>> factors.eliminate(0, np.array([[2.0]]), None)
    >>> factors.eliminate(1, np.array([[3.0]]), np.array([[1.0]]))
    >>> factors.solve(np.array([[4.0], [7.0]])).round(9).tolist()  # 2x + y = 4, x + 3y = 7
    [[1.0], [2.0]]
    """

    def __init__(self, stages: int, width: int, first_link: int) -> None:
        self._shift = _LEAST_SHIFT
        self._links = slice(first_link, width)
        links = width - first_link
        # U, where U'U is a stage's block less what came before it; and U' \ the next stage's ties.
        self._uppers = np.empty((stages, width, width)).swapaxes(1, 2)  # in LAPACK's order
        self._ties = np.empty((stages - 1, links, links)).swapaxes(1, 2)

    def regularise_more(self) -> None:
        """From now on, trade some accuracy for tamer solutions."""
        self._shift = min(_KEPT_SHIFT_GROWTH * self._shift, _MOST_KEPT_SHIFT)

    def eliminate(self, k: int, within: Floats, between: Floats | None) -> None:
        """Take in stage k, after those before it. A variable in no row is given a 1.

        Args:
            within: its block on the diagonal, which is overwritten.
            between: its links' rows, in the columns of the links of the stage before.
        """
        from scipy.linalg import blas

        links = self._links
        sizes = within.diagonal().copy()
        np.fill_diagonal(within, np.where(sizes == 0, 1, sizes))
        if between is not None:
            tie = blas.dtrsm(1, self._uppers[k - 1, links, links], between.T, trans_a=1)
            within[links, links] -= tie.T @ tie
            self._ties[k - 1] = tie
        self._uppers[k] = _cholesky(within, sizes, self._shift)

    def solve(self, right: Floats) -> Floats:
        """The solution `[stage, place]` for a right side of that shape."""
        from scipy.linalg import blas

        x = right.copy()
        links = self._links
        for k, upper in enumerate(self._uppers):  # forward substitution, with U'
            if k:
                x[k, links] -= x[k - 1, links] @ self._ties[k - 1]
            x[k] = blas.dtrsv(upper, x[k], trans=1)
        for k in reversed(range(len(x))):  # back substitution, with U
            if k + 1 < len(x):
                x[k, links] -= self._ties[k] @ x[k + 1, links]
            x[k] = blas.dtrsv(self._uppers[k], x[k])
        return x


def _cholesky(block: Floats, sizes: Floats, shift: float) -> Floats:
    """The upper factor. The diagonal's rounding errors are in proportion to the `sizes`."""
    from scipy.linalg import lapack

    diagonal = block.diagonal().copy()
    while shift <= _MOST_SHIFT:
        np.fill_diagonal(block, diagonal + shift * sizes)
        upper: Floats
        upper, failed = lapack.dpotrf(block.T, clean=False)
        if not failed:
            return upper
        shift *= _SHIFT_GROWTH
    raise FloatingPointError("the matrix is not positive definite")
