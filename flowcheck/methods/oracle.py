"""LP (Supply-monotone) with Border's separation oracle (Theorems 3.2, A.2 and A.3), on HiGHS.

For each supply and kind there are the units won from that batch, the units kept for later, and the
shortfall, whose sum is minimised. All are expectations over the whole group, so every coefficient
is 1 or -1 and the differences of scale stay in the bounds, where the exact engine magnifies them.

Plain cutting planes leap between far corners. Here a guessed priority order gives the first cuts
and an anchor, and winning more than the anchor has a small price, so cuts move the point little.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, Indices, exact_array, increments
from flowcheck.engines.lp import Highs, Program, Row, Solution
from flowcheck.methods.base import Finding, Method
from flowcheck.methods.border import Border
from flowcheck.methods.merging import merged
from flowcheck.methods.sketch import Sketch
from flowcheck.model import limits
from flowcheck.model.certificate import Levels
from flowcheck.model.chains import available, power_bits, promised
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import exact

MAX_ENTRIES = 100_000
_STRAYING_PRICE = mpq(1, 64)
_CUTS_PER_BATCH = 3
_FIRST_CUTS = 12  # for each batch, evenly spread over the guessed order
_SIGNS = np.array([1, -1, -1, -1], dtype=object)


def _admit(instance: Instance) -> None:
    if instance.joint is not None:
        raise UndecidedError("oracle needs independent bidders; under 'joint', use maxflow")
    if (entries := instance.entries) > MAX_ENTRIES:
        advice = "; use succinct" if len(instance.groups) == 1 else ""
        raise LimitError(f"{entries:,} entries are past oracle's limit of {MAX_ENTRIES:,}{advice}")


@merged
def _solve(instance: Instance) -> Iterator[Finding]:
    bits = 1200
    while bits <= limits.NUMBER_BITS // 2:
        yield _CuttingPlanes(instance, bits).decide()
        bits *= 4


class _CuttingPlanes:
    """The LP, with probabilities rounded to so many bits. The last supply is the unit."""

    def __init__(self, instance: Instance, bits: int) -> None:
        self.instance, self.bits, self.border = instance, bits, Border(instance.groups, bits)
        last = mpq(instance.supplies[-1])
        self.sizes = exact_array(mpq(size) / last for size in instance.batches)
        rule = np.hstack([np.array(group.allocation, dtype=object) for group in instance.groups])
        self.due = increments(np.frompyfunc(mpq, 1, 1)(rule)) * self.border.presence / last
        variables = np.arange(4 * rule.size).reshape(4, *rule.shape)
        self.won, self.kept, self.short, self.strayed = variables

    def decide(self) -> Finding:
        solution = self._minimise([*self._promises(), *self._warm_start()], _STRAYING_PRICE)
        if solution.values[self.short].any():  # only without that price is a shortfall a proof
            solution = self._minimise(solution.rows, 0)
        size = {"variables": len(solution.values), "rows": len(solution.rows)}
        if solution.values[self.short].any():
            rounded = power_bits(self.instance) > self.bits
            return Finding(levels=self._chain(solution), size=size, guess=rounded)
        shares = solution.values[self.won] / self.border.presence / self.sizes[:, None]
        parts = np.split(shares, self.border.splits, axis=1)
        return Finding(tuple(tuple(tuple(map(exact, row)) for row in x) for x in parts), size=size)

    def _minimise(self, rows: list[Row], straying_price: Any) -> Solution:
        costs = np.repeat([mpq(0), mpq(0), mpq(1), mpq(straying_price)], self.due.size)
        program = Program(-costs, Highs)
        program.add(rows)
        return program.solve(self._separate)

    def _promises(self) -> Iterator[Row]:
        """What is due or kept comes from this batch, from earlier ones, or falls short."""
        for cell, amount in np.ndenumerate(self.due):
            k, kind = cell
            columns = [self.kept[cell], self.won[cell], self.short[cell]]
            columns += [self.kept[k - 1, kind]] if k else []
            yield Row(np.array(columns), _SIGNS[: len(columns)], -amount)

    def _warm_start(self) -> Iterator[Row]:
        for k, shares in enumerate(Sketch(self.instance).steady_shares()):
            order = self.border.order(shares)
            sellable = self.sizes[k] * self.border.prefixes(order)
            for kind, anchor in zip(order, increments(sellable), strict=True):
                yield Row(np.array([self.won[k, kind], self.strayed[k, kind]]), _SIGNS[:2], anchor)
            for end in range(len(order), 0, -(len(order) // _FIRST_CUTS + 1)):
                yield self._cut(k, order[:end], sellable[end - 1])

    def _cut(self, k: int, kinds: Indices, sellable: Any) -> Row:
        return Row(self.won[k, np.sort(kinds)], 1, sellable)

    def _separate(self, point: Exact, amount: Any) -> list[Row]:
        """For each batch, the prefixes of the virtual order at which it is most oversold."""
        if point[self.short].sum() > amount:  # more cuts cannot mend a shortfall
            return []
        cuts = []
        for k, size in enumerate(self.sizes):
            won = np.maximum(point[self.won[k]], 0)
            order = self.border.order(won / self.border.presence)
            sellable = size * self.border.prefixes(order)
            excess = won[order].cumsum() - sellable
            before, after = np.append(0, excess[:-1]), np.append(excess[1:], 0)
            peaks = np.flatnonzero((excess > amount) & (excess > before) & (excess >= after))
            for end in peaks[np.argsort(-excess[peaks])][:_CUTS_PER_BATCH]:
                cuts.append(self._cut(k, order[: end + 1], sellable[end]))
        return cuts

    def _chain(self, solution: Solution) -> Levels:
        """The promises' prices fall with supply. Their level sets are violated on average."""
        prices = solution.duals[: self.due.size].reshape(self.due.shape)

        def level_set(height: Any) -> Levels:
            parts = np.split((prices >= height).sum(axis=0), self.border.splits)
            return tuple(tuple(part.tolist()) for part in parts)

        return max(
            map(level_set, sorted(set(prices.flat) - {0})),
            key=lambda x: promised(self.instance, x) - available(self.instance, x, self.bits),
        )


METHOD = Method("oracle", _solve, _admit, explicit=False)
