"""An interior-point method in floats, for large and degenerate programs that run in stages.

    maximise  objective @ x   with   rows @ x + slacks = bounds,   slacks >= 0

A row may touch two neighbouring stages, so each move solves a block tridiagonal system, in dense
blocks. The moves are Mehrotra's predictor and corrector, with Gondzio's further correctors.

*Cuts* may be added between moves. So a program with too many rows to list is solved once, and not
once for each round of cuts.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from flowcheck.engines.lp.stages import Layout, StagedFactors
from flowcheck.model.arrays import Floats, Indices, increments

_FIRST_GAP = 100  # for an objective near 1; the early moves are short if the prices start small
_TO_BOUNDARY = 0.9  # the part of the longest move that is made; more leaves no room for new cuts
_CENTRING = (0.1, 0.5)  # the least and the most of itself that the gap aims at in one move
_CUT_SLACK = 0.1  # a new cut's least slack, as a part of its bound times the root of the gap
_CORRECTORS = 2
_LONG_ENOUGH = 0.6  # a move of this length is not worth another corrector
_SOLVES = 6  # the most for one move; each mends the rounding of those before it
_MENDED = 0.01  # of the slack: an error in the prices that is not worth another solve
_STUCK = 0.01  # so short a move, near the optimum, is a sign of a wild solution
_NEAR = 1e-5
_VISIBLE = 1e-14  # a smaller slack, beside its row's terms, may be all rounding
_WIDENING = 1e-9  # of such a row's terms; with no room inside, its price would grow without end


class SparseRows(NamedTuple):
    """Rows `coefficients @ x[columns] <= bounds`, laid end to end.

    A row names either variables, or steps of one stage.
    """

    lengths: Indices
    columns: Indices
    coefficients: Floats
    bounds: Floats


class Cuts(NamedTuple):
    """One stage's rows `matrix @ (its totals - the totals of the stage before) <= bounds`."""

    matrix: Floats
    bounds: Floats


class _Move(NamedTuple):
    steps: Floats
    slacks: Floats
    prices: Floats


class InteriorPoint:
    """A point and prices that approach the optimum with each `advance`.

    Args:
        objective: `[column]`, scaled so that the optimum is near 1.
        start: `[column]`. If it is strictly inside the rows, so is every later point.
    """

    def __init__(self, layout: Layout, objective: Floats, rows: SparseRows, start: Floats) -> None:
        from scipy.sparse import csr_array

        self._layout = layout
        start = start.reshape(layout.stages, layout.width)
        self._steps = layout.to_steps(start)
        self.aim(objective)
        self._rows = csr_array(
            (rows.coefficients, rows.columns, np.append(0, rows.lengths.cumsum())),
            shape=(len(rows.bounds), 2 * layout.size),
        )
        self._columns = self._rows.T.tocsr()
        self._cuts = [Cuts(np.empty((0, x[layout.totals].size)), np.empty(0)) for x in start]

        self._first_link = _first_link(layout, rows)
        self._factors = StagedFactors(layout.stages, layout.width, self._first_link)

        # Slacks and prices run over the rows, and then over each stage's cuts.
        slacks = rows.bounds - self._used(self._steps)
        terms = abs(self._rows) @ abs(np.append(start, self._steps))
        terms = np.where(terms > 0, terms, abs(self._rows) @ abs(np.append(start, start)))
        thin = slacks <= _VISIBLE * terms
        self._bounds: Floats = rows.bounds + thin * _WIDENING * terms
        self._slacks: Floats = np.where(thin, terms, slacks)
        self._prices: Floats = _FIRST_GAP / len(slacks) / self._slacks

    def aim(self, objective: Floats) -> None:
        """Go on towards this objective. A change that is small beside the gap costs no moves."""
        self._objective = objective.reshape(self._steps.shape).copy()
        self._layout.charge_steps(self._objective)

    @property
    def point(self) -> Floats:
        """The variables, by their columns."""
        return self._layout.to_variables(self._steps).ravel()

    @property
    def value(self) -> float:
        """The objective at the point."""
        return float(np.vdot(self._objective, self._steps))

    @property
    def prices(self) -> Floats:
        """The prices of the rows that are not cuts."""
        return self._prices[: len(self._bounds)]

    @property
    def slack(self) -> float:
        """What the slacks are worth at their prices. The gap is at least this."""
        return float(self._slacks @ self._prices)

    @property
    def gap(self) -> float:
        """About how far the value is from the bound that the prices give."""
        unpriced = self._objective - self._priced(self._prices)
        totals, moved = self._layout.totals, self._steps.copy()
        unpriced[:, totals] = unpriced[::-1, totals].cumsum(axis=0)[::-1]  # by each stage's rise
        moved[:, totals] = increments(moved[:, totals])
        return self.slack + float(np.vdot(abs(unpriced), abs(moved)))

    def add_cuts(self, found: list[Cuts]) -> None:
        """Add these cuts to each stage, but for those on the same totals as an earlier one."""
        gap = self.slack
        slacks, prices = self._split(self._slacks), self._split(self._prices)
        rises = increments(self._steps[:, self._layout.totals])
        for k, (old, new) in enumerate(zip(self._cuts, found, strict=True)):
            if not len(new.bounds):
                continue
            fresh = ~np.isin(_names(new), _names(old))
            matrix, bounds = new.matrix[fresh], new.bounds[fresh]
            self._cuts[k] = Cuts(np.vstack([old.matrix, matrix]), np.append(old.bounds, bounds))
            # A cut starts as if the point were as far inside it as it is outside, and centred.
            slack = np.maximum(
                abs(bounds - matrix @ rises[k]), _CUT_SLACK * min(gap, 1) ** 0.5 * bounds
            )
            slacks[k + 1] = np.append(slacks[k + 1], slack)
            prices[k + 1] = np.append(prices[k + 1], gap / len(self._slacks) / slack)
        self._slacks, self._prices = np.concatenate(slacks), np.concatenate(prices)

    def advance(self) -> None:
        """Move towards the optimum. If rounding has taken over, raise FloatingPointError."""
        factors = self._factorise()
        products = self._slacks * self._prices

        # Aim at the optimum, to see how far the products can fall, and how the path bends.
        aim = self._newton(factors, -products)
        primal, dual = self._lengths(aim)
        fall = self._products(aim, primal, dual).sum() / products.sum()
        target = np.clip(fall**2, *_CENTRING) * products.mean()
        change = target - products - primal * dual * aim.slacks * aim.prices
        move = self._newton(factors, change)
        primal, dual = self._lengths(move)

        # Lengthen the move, by pulling in the products that a longer one would leave far off.
        for _ in range(_CORRECTORS):
            if min(primal, dual) > _LONG_ENOUGH:
                break
            ahead = self._products(move, _further(primal), _further(dual))
            pull = np.maximum(ahead.clip(target / 10, 10 * target) - ahead, -10 * target)
            longer = self._newton(factors, change + pull)
            if sum(self._lengths(longer)) <= primal + dual:
                break
            move, change = longer, change + pull
            primal, dual = self._lengths(move)

        if max(primal, dual) < _STUCK and products.sum() < _NEAR:
            factors.steady()
        if not all(np.isfinite(part).all() for part in move):
            raise FloatingPointError("the move is beyond the range of floats")
        self._steps = self._steps + _TO_BOUNDARY * primal * move.steps
        self._slacks = self._slacks + _TO_BOUNDARY * primal * move.slacks
        self._prices = self._prices + _TO_BOUNDARY * dual * move.prices

    def _factorise(self) -> StagedFactors:
        """The factors of rows' @ diag(prices / slacks) @ rows, as a matrix over the steps."""
        from scipy.sparse import diags_array

        layout, totals, width = self._layout, self._layout.totals, self._layout.width
        of_rows, *of_cuts = self._split(self._prices / self._slacks)
        product = self._columns @ (diags_array(of_rows) @ self._rows)
        row_place = (np.arange(product.shape[0]) % width).repeat(np.diff(product.indptr))
        column_stage, column_place = np.divmod(product.indices, width)
        first, factors = self._first_link, self._factors
        tied_totals = slice(totals.start - first, totals.stop - first)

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

        def square(k: int) -> Floats | int:
            if k == layout.stages:
                return 0
            scaled = self._cuts[k].matrix * np.sqrt(of_cuts[k])[:, None]
            return scaled.T @ scaled

        own = square(0)
        for k in range(layout.stages):
            within = block(k, k, 0)
            rows, columns, values = entries(layout.stages + k, layout.stages + k)
            within[rows, columns] += values
            within[totals, totals] += own + (following := square(k + 1))
            between = block(k, k - 1, first) if k else None
            if between is not None:
                between[tied_totals, tied_totals] -= own
            factors.eliminate(k, within, between)
            own = following
        return factors

    def _newton(self, factors: StagedFactors, change: Floats) -> _Move:
        """The move that meets the rows and the objective, and so changes slacks * prices."""
        bounds = np.concatenate([self._bounds, *(cuts.bounds for cuts in self._cuts)])
        steps = np.zeros_like(self._steps)
        slacks = bounds - self._used(self._steps) - self._slacks
        prices = (change - self._prices * slacks) / self._slacks
        for solve in range(_SOLVES):
            unpriced = self._objective - self._priced(self._prices + prices)
            if solve and np.vdot(abs(unpriced), abs(self._steps)) < _MENDED * self.slack:
                break
            more = factors.solve(unpriced)
            used = self._used(more)
            steps, slacks = steps + more, slacks - used
            prices = prices + used * self._prices / self._slacks
        return _Move(steps, slacks, prices)

    def _lengths(self, move: _Move) -> tuple[float, float]:
        """The longest parts of the move that leave no slack, and no price, negative."""
        primal = (-move.slacks / self._slacks).max(initial=1)
        dual = (-move.prices / self._prices).max(initial=1)
        return 1 / primal, 1 / dual

    def _products(self, move: _Move, primal: float, dual: float) -> Floats:
        return (self._slacks + primal * move.slacks) * (self._prices + dual * move.prices)

    def _used(self, steps: Floats) -> Floats:
        """The left side of every row and cut."""
        rises = increments(steps[:, self._layout.totals])
        of_rows = self._rows @ np.append(self._layout.to_variables(steps), steps)
        of_cuts = [cuts.matrix @ rise for cuts, rise in zip(self._cuts, rises, strict=True)]
        return np.concatenate([of_rows, *of_cuts])

    def _priced(self, prices: Floats) -> Floats:
        """What each step costs at these prices: the transpose of `_used`."""
        of_rows, *of_cuts = self._split(prices)
        costs: Floats
        costs, of_steps = (self._columns @ of_rows).reshape(2, *self._steps.shape)
        self._layout.charge_steps(costs)
        costs += of_steps
        of_rises = np.array([x @ cuts.matrix for x, cuts in zip(of_cuts, self._cuts, strict=True)])
        costs[:, self._layout.totals] += of_rises
        costs[:-1, self._layout.totals] -= of_rises[1:]
        return costs

    def _split(self, values: Floats) -> list[Floats]:
        """The part for the rows, and then the part for each stage's cuts."""
        sizes = [len(self._bounds), *(len(cuts.bounds) for cuts in self._cuts)]
        return [values[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]


def _further(length: float) -> float:
    """The length that a corrector tries for."""
    return min(1.3 * length + 0.2, 1)


def _first_link(layout: Layout, rows: SparseRows) -> int:
    """The first place whose step may be tied to another stage."""
    stages, starts = rows.columns // layout.width, rows.lengths.cumsum() - rows.lengths
    tying = np.minimum.reduceat(stages, starts) != np.maximum.reduceat(stages, starts)
    tied = rows.columns[tying.repeat(rows.lengths)] % layout.width
    first = int(tied.min(initial=layout.totals.start))
    return min([first, *(run.start for run in layout.runs if run.stop > first)])


def _names(cuts: Cuts) -> Floats:
    """Numbers that are equal for cuts on the same totals, and all but surely differ otherwise."""
    scatter = np.sin(1 + np.arange(cuts.matrix.shape[1]) ** 2)
    names: Floats = ((cuts.matrix != 0) * scatter).sum(axis=1)
    return names
