"""The supply-monotone auction with the best competitive ratio (Theorem 4.1).

A small LP is solved exactly. A large one is estimated in floats; the rule is then shrunk a little,
rounded and checked like any other, and the LP's prices give an upper bound in exact arithmetic.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.decision.checking import check
from flowcheck.engines.arrays import Exact, Floats, exact_array, increments, zeros
from flowcheck.engines.lp import Highs, Program, Row, interior_point
from flowcheck.model.errors import InternalError, UndecidedError
from flowcheck.revenue.formulation import Formulation, Rows
from flowcheck.revenue.market import Market
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

GAP = mpq(1, 10**6)
_EXACT_FIRST, _EXACT_AT_MOST = 100, 2_500  # entries of the rule
_LONG_SOLVE = 1_500  # entries; Ctrl-C does not reach into the solver, so these run in a child
_FIRST_ROWS = 60_000
_ROUNDS = 25
_SHRINK = 1e-7


@dataclass(frozen=True)
class Online:
    """A feasible, truthful, affordable rule, its ratio, and a bound on any auction's ratio."""

    rule: Exact
    ratio: Any
    bound: Any


def best_online(market: Market, supplies: Exact, optimum: Exact) -> Online:
    """The best rule at these supplies, given the offline revenue at each."""
    search = _Search(market, supplies, optimum)
    entries = search.exact.rule.size
    if entries > _EXACT_FIRST and (found := search.in_floats()) is not None:
        return found
    if entries > _EXACT_AT_MOST:
        raise UndecidedError(
            "floats could not prove a ratio within 1e-6 of the best, and the LP is too large to "
            "solve exactly; use fewer values"
        )
    return search.exactly()


class _Search:
    def __init__(self, market: Market, supplies: Exact, optimum: Exact) -> None:
        self.market, self.supplies, self.optimum = market, supplies, optimum
        self.exact = Formulation(market, supplies, optimum, object)

    def exactly(self) -> Online:
        lp = self.exact
        program = Program(lp.objective.tolist(), Highs)
        program.add(_exact_rows(lp.rows(longest_run=2)))
        solution = program.solve(lambda point, amount: _exact_rows(lp.cuts(point, amount)))
        rule = solution.values[lp.rule] * self.supplies[:, None]
        if (found := self._proved(rule, self._bound(solution.duals))) is None:
            raise InternalError("the exact optimum of LP (onlineOPT) did not pass its checks")
        return found

    def in_floats(self) -> Online | None:
        with np.errstate(all="ignore"):
            try:
                return self._cutting_planes(
                    Formulation(self.market, self.supplies, self.optimum, float)
                )
            except OverflowError:  # a value or a supply beyond the range of floats
                return None

    def _cutting_planes(self, lp: Formulation) -> Online | None:
        blocks = list(lp.rows(_FIRST_ROWS // lp.rule.size))
        for _ in track(range(_ROUNDS), "design", "rounds"):
            solve = partial(interior_point, lp.objective.astype(float), *_sparse(blocks))
            if (
                estimate := interruptible(solve) if lp.rule.size > _LONG_SOLVE else solve()
            ) is None:
                break
            bound = self._bound(exact_array(map(mpq, estimate.duals[: 2 * lp.rule.size].tolist())))
            if found := self._proved(self._rounded(estimate.values[lp.rule]), bound):
                return found
            if not (cuts := list(lp.cuts(estimate.values, _SHRINK / 100))):
                break
            blocks += cuts
        return None

    def _rounded(self, per_unit: Floats) -> Exact:
        """Decimals a little below the estimate that rise with value and supply, within budget."""
        supplies = self.supplies.astype(float)[:, None]
        lowered = (per_unit * (1 - _SHRINK) - _SHRINK / self.market.bidders / 10).clip(0, 1)
        rule = np.maximum.accumulate(np.maximum.accumulate(lowered * supplies, axis=0), axis=1)
        scale = mpq(10) ** (11 - int(np.log10(supplies[0, 0] / self.market.bidders)))
        rounded = np.frompyfunc(lambda x: mpq(x) * scale // 1 / scale, 1, 1)(rule)
        excess = max(self.market.top_payment(rounded)) / self.market.budget
        return rounded * (mpq(10**12 // excess, 10**12) if excess > 1 else 1)  # type: ignore[no-any-return]

    def _proved(self, rule: Exact, bound: Any) -> Online | None:
        market = self.market
        ratio = min(market.revenue(rule) / self.optimum)
        truthful = (increments(rule, axis=1) >= 0).all()
        if bound - ratio > GAP or not truthful or max(market.top_payment(rule)) > market.budget:
            return None
        feasible = check(market.instance(self.supplies, rule, "candidate"))
        return Online(rule, ratio, bound) if feasible else None

    def _bound(self, duals: Exact) -> Any:
        """An upper bound on every auction's ratio, from any prices that are not negative.

        Revenue, budget and truthfulness move into the objective at those prices. What is left is
        to maximise a linear function over feasible rules, as a priority order in each batch does.
        """
        market, lp, count = self.market, self.exact, len(self.supplies)
        prices = np.maximum(duals[: 2 * count + lp.rule.size - count], 0)
        earning, paying, truth = np.split(prices, [count, 2 * count])
        if not earning.any():
            return mpq(1)
        truth = np.hstack([zeros((count, 1)), truth.reshape(count, -1), zeros((count, 1))])
        value = earning[:, None] * lp.earning - paying[:, None] * lp.paying - np.diff(truth, axis=1)
        # A unit handed over at a supply counts at all later ones, and may wait for the best moment.
        handed = (value / self.supplies[:, None])[::-1].cumsum(axis=0)
        worth = np.maximum(np.maximum.accumulate(handed, axis=0), 0)[::-1]
        total, likely = paying.sum(), market.chances > 0
        for size, row in zip(increments(self.supplies), worth, strict=True):
            chances = market.chances[likely]
            per_sale = row[likely] / (market.bidders * chances)
            order = np.argsort(-per_sale, kind="stable")
            sales = increments(market.present(chances[order].cumsum()))
            total += size * (per_sale[order] @ sales + row[~likely].sum())
        return min(total / earning.sum(), mpq(1))


def _exact_rows(blocks: Iterable[Rows]) -> list[Row]:
    def each(block: Rows) -> Iterator[Row]:
        return map(Row, block.columns, block.coefficients.astype(object), block.bounds.tolist())

    return list(chain.from_iterable(map(each, blocks)))


def _sparse(blocks: list[Rows]) -> tuple[Any, Any, Floats, Floats]:
    lengths = np.concatenate([np.full(*block.columns.shape) for block in blocks])
    columns, coefficients, bounds = (
        np.concatenate(part, axis=None) for part in zip(*blocks, strict=True)
    )
    return (
        np.repeat(np.arange(len(bounds)), lengths),
        columns,
        coefficients.astype(float),
        bounds.astype(float),
    )
