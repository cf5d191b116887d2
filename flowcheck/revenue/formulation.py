"""LP (onlineOPT), posed so that every row is short. The same code poses it in floats or exactly.

The variables are the ratio; `rule[k, t]`, the allocation over its supply; and `lag[k, i]`: by how
much the sales to the i-th likely value and those above it trail "highest bid wins", as an average
over the units up to supply k. Border's inequality for a run of neighbouring values has only the
lags at its two ends, so those of all short runs are there from the start. They usually suffice.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flowcheck.engines.arrays import Exact, Indices, increments
from flowcheck.revenue.market import Market


class Rows(NamedTuple):
    """Rows with equally many entries: `[row][entry]`, and a bound for each row."""

    columns: Indices
    coefficients: Exact
    bounds: Exact


def _rows(bounds: Any, *terms: tuple[Any, Any]) -> Rows:
    """Rows from pairs of columns and coefficients, all broadcast against each other."""
    bounds, *flat = (
        x.ravel() for x in np.broadcast_arrays(bounds, *(x for term in terms for x in term))
    )
    return Rows(np.column_stack(flat[::2]), np.column_stack(flat[1::2]), bounds)


class Formulation:
    """The rows of the LP. The first three blocks are the ones whose prices bound the ratio."""

    def __init__(self, market: Market, supplies: Exact, optimum: Exact, dtype: type) -> None:
        self._market, self._dtype = market, dtype
        self._likely = np.flatnonzero(market.chances)
        count, types = len(supplies), len(market.values)
        cells = np.arange(count * (types + len(self._likely))).reshape(count, -1)
        self.rule, self._lag, self.ratio = cells[:, :types], cells[:, types:], cells.size
        self.objective = (np.arange(cells.size + 1) == self.ratio).astype(int)

        each = np.eye(types, dtype=int).astype(object)
        self.earning = self._cast(np.outer(supplies / optimum, market.revenue(each)))
        self.paying = self._cast(np.outer(supplies / market.budget, market.top_payment(each)))
        # The part of each supply that its own batch is, and the part that came before.
        self._new = self._cast(increments(supplies) / supplies)[:, None]
        self._old = 1 - self._new
        self._chances = self._cast(market.chances[self._likely])
        self._tails = np.append(market.tails[self._likely], 0)
        self._present = market.present(self._tails)
        self._highest_wins = self._cast(-np.diff(self._present))

    def _cast(self, values: Exact) -> Exact:
        return values.astype(self._dtype)

    def rows(self, longest_run: int) -> Iterator[Rows]:
        """Every row but Border's for sets that are neither upper sets nor short runs."""
        rule, ones = self.rule, np.ones((len(self.rule), 1), dtype=int)
        yield Rows(
            np.hstack([rule, ones * self.ratio]), np.hstack([-self.earning, ones]), 0 * ones[:, 0]
        )
        yield Rows(rule, self.paying, ones[:, 0])
        yield _rows(0, (rule[:, :-1], 1), (rule[:, 1:], -1))  # truthful
        yield _rows(0, (rule[:-1], self._old[1:]), (rule[1:], -1))  # nothing is taken back
        yield _rows(1, (rule[:, -1], 1))

        # Each value is handed no more than it has won. The row is per bidder, as far as that
        # keeps its coefficients moderate.
        held, lag, bidders = rule[:, self._likely], self._lag, self._market.bidders * self._chances
        scale = np.minimum(1 / bidders, 100)
        own, won = bidders * scale, self._highest_wins * scale
        yield _rows(
            won[:-1], (held[:, :-1], own[:-1]), (lag[:, :-1], scale[:-1]), (lag[:, 1:], -scale[:-1])
        )
        yield _rows(won[-1], (held[:, -1], own[-1]), (lag[:, -1], scale[-1]))

        count = len(self._likely)
        yield from self._border(slice(None), np.arange(count)[:, None])
        starts, ends = np.triu_indices(count, 1)
        yield from self._border(
            slice(None), np.column_stack([starts, ends])[ends - starts <= longest_run]
        )

    def _border(self, batches: slice, edges: Indices) -> Iterator[Rows]:
        """Border's inequality for sets given by the edges at which they begin and end in turn."""
        signs = (-1) ** np.arange(edges.shape[1])
        room = self._cast(
            self._market.present(self._tails[edges] @ signs) - self._present[edges] @ signs
        )
        ks = np.arange(len(self.rule))[batches]
        for k in filter(len, (ks[ks == 0], ks[ks > 0])):
            terms = []
            for edge, sign in zip(edges.T, signs.tolist(), strict=True):
                terms.append((self._lag[k[:, None], edge], -sign))
                terms += [(self._lag[k[:, None] - 1, edge], sign * self._old[k])] * bool(k[0])
            yield _rows(room * self._new[k], *terms)

    def cuts(self, point: Exact, amount: Any) -> Iterator[Rows]:
        """Border's inequalities that the point violates by more than the amount."""
        lag = point[self._lag]
        trailing = (lag - self._old * np.roll(lag, 1, axis=0)) / self._new
        for k, sold in enumerate(self._highest_wins + np.diff(trailing, axis=1, append=0)):
            order = np.argsort(-sold / self._chances, kind="stable")
            excess = sold[order].cumsum() - self._market.present(self._chances[order].cumsum())
            for end in np.flatnonzero(excess * self._new[k] > amount):
                edges = np.flatnonzero(np.diff(np.argsort(order) <= end, prepend=False))
                yield from self._border(slice(k, k + 1), edges[None])
