"""Two searches in floats: for shares that cover a rule, and for a chain that refutes it.

Shares must lie in two sets: each batch's in Border's polytope, and each kind's running totals at or
above the rule. Projecting on either is an isotonic regression, and `Sweeps` goes between the two by
Douglas-Rachford. Away from the boundary that settles the case; on it, it gives the flows a close
start. `ChainSearch` turns what the kinds still lack into the most loaded chain that it can find,
and that load tells the sweeps how far beyond the rule to aim. Neither decides anything.
"""

import numpy as np

from flowcheck.checking.methods.sketch import Sketch, blocks, falling_regression, falling_rows
from flowcheck.model.arrays import Floats, Indices, from_order, in_order
from flowcheck.polytope.rank import TINY

NOISE = 1e-11  # a load this close to 1 is on the boundary, for all that floats can tell
_GROWTH = 1.01  # on a slightly larger rule a tight chain is violated, and so draws the search
_QUANTILES = (0, 0.2, 0.4, 0.6)  # of a hint, at which its level sets are tried
_POLISHES = 10  # rounds of best responses, at most

# Steps, where the plain one is 1. Long ones need about 40% fewer sweeps to come near, but then
# circle around the answer, and shorter ones close in on it.
_LONG_STEP = 1.8
_SHORT_STEP = 1.3
_MARGIN = 0.005  # how far beyond the rule to aim, at most, so that rounding does no harm
_ORDER_STEPS = 2  # times that a sweep renews the priority order, with several groups
_TIE_BREAK = 1e-7  # multipliers that differ by less than this part of a share count as equal
# Parts of the margin by which final shares stay clear of Border's limits, and of the rule. Both are
# far above the rounding of floats, and far below what the sweeps have to spare.
_CLEARANCE = 0.001


class ChainSearch:
    """A local search for the most loaded chain, `levels[kind]`, that starts from hints.

    Attributes:
        best, load: the most loaded chain seen so far, and its load.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch
        self._kinds = sketch.border.kinds
        self._rule = np.vstack([np.zeros(len(self._kinds)), sketch.rule])  # [level][kind]
        self._bidders = np.array(self._kinds.bidders, dtype=float)
        self.best = np.full(len(self._kinds), len(sketch.sizes))
        self.load = self._load(self.best)

    @property
    def violated(self) -> bool:
        """Whether the chain looks violated."""
        return self.load > 1 + NOISE

    @property
    def room(self) -> float:
        """The most room that the rule can have, as a part of itself; 0 on the boundary."""
        return 1 - self.load if self.load < 1 - NOISE else 0

    def follow(self, hint: Floats) -> None:
        """Polish some level sets of a `[supply][kind]` hint that falls with supply."""
        for height in np.unique(np.quantile(hint, _QUANTILES, method="lower")):
            chain = self._polish((hint >= height).sum(axis=0))
            load = self._load(chain)
            if load > self.load:
                self.best = chain
                self.load = load

    def _log_gone(self, chain: Indices) -> Floats:
        """`[group][supply]`: the logarithm of the chance that a bidder has left before it."""
        shape = len(self._bidders), len(self._rule)
        cells = np.ravel_multi_index((self._kinds.group, chain), shape)
        leaving = np.bincount(cells, self._sketch.border.prior, shape[0] * shape[1])
        gone = leaving.reshape(shape).cumsum(axis=1)[:, :-1]
        logs: Floats = np.log(gone.clip(TINY, 1))
        return logs

    def _load(self, chain: Indices) -> float:
        """What the chain is promised, as a part of what is available to it."""
        promised = self._sketch.border.presence @ self._rule[chain, np.arange(len(chain))]
        available = self._sketch.sizes @ -np.expm1(self._bidders @ self._log_gone(chain))
        return float(promised / available) if available > NOISE else 0

    def _polish(self, chain: Indices) -> Indices:
        """Let each kind choose its best level at the marginal prices that the chain implies.

        To stay for a batch costs its size, times the chance that every other bidder has left.
        """
        rule = self._rule.T * min(_GROWTH, 1 + self.room)
        for _ in range(_POLISHES):
            gone = self._log_gone(chain)
            prices = self._sketch.sizes * np.exp(self._bidders @ gone - gone)
            costs = np.column_stack([np.zeros(len(prices)), prices.cumsum(axis=1)])
            best = (rule - costs[self._kinds.group]).argmax(axis=1)
            if (best == chain).all():
                break
            chain = best
        return chain


class Sweeps:
    """The state of the search. All arrays are `[supply][kind]`.

    Attributes:
        shares: the latest shares. They pass Border's test; with several groups, nearly.
        lack: what the kinds last lacked. Its level sets converge to the most loaded chain.
    """

    def __init__(self, sketch: Sketch, chains: ChainSearch) -> None:
        self._sketch = sketch
        self._border = sketch.border
        self._chains = chains
        self._even = 1 / sum(self._border.kinds.bidders)  # the share of each in a lottery
        self.shares: Floats = np.zeros_like(sketch.rule)
        self._multipliers: Floats = np.zeros_like(sketch.rule)
        self.lack = self._lacking(self.shares, self.margin)
        self._point = self.lack.copy()

    @property
    def margin(self) -> float:
        """The part by which the sweeps aim beyond the rule: at most half of the room it has."""
        return min(_MARGIN, self._chains.room / 2)

    def sweep(self, *, closing: bool = False) -> None:
        """One step of Douglas-Rachford."""
        step = _SHORT_STEP if closing else _LONG_STEP
        self.lack = self._lacking(self._point, self.margin)
        covering = self._point + self.lack
        for batches in blocks(covering):
            sellable = self._sellable(covering[batches] + self.lack[batches], batches)
            self._point[batches] += step * (sellable - covering[batches])
            self.shares[batches] = sellable.clip(0, 1)

    def shortfall(self) -> float:
        """The demand that the latest shares leave unmet, as a part of the last supply."""
        won = (self._sketch.sizes[:, None] * self.shares).cumsum(axis=0)
        return float(self._border.presence @ (self._sketch.rule - won).max(axis=0).clip(0, None))

    def covering_shares(self) -> Floats | None:
        """Shares that look sure to pass the exact test, if the latest come close enough.

        They are scaled back by the margin, and each kind gets just what it then lacks.
        """
        clearance = _CLEARANCE * self.margin
        shares = self.shares / (1 + self.margin)
        shares = shares + self._lacking(shares, 0)
        shares = (1 + clearance) * shares + clearance * self._even
        for batches in blocks(shares):
            if self._border.separate((1 + clearance) * shares[batches]).excess.max() > 0:
                return None
        return shares

    def _lacking(self, shares: Floats, margin: float) -> Floats:
        """The least addition with which the shares cover the rule and a margin."""
        lack = self._sketch.gains * (1 + margin) - shares
        return falling_regression(lack, self._sketch.sizes).clip(0, None)

    def _sellable(self, point: Floats, batches: slice) -> Floats:
        """The nearest shares that pass Border's test: the point, less a multiplier for each kind.

        The Lagrange multipliers fall along some priority order. With one group it is the point's
        own. With several it depends on them, so the last ones give an order, and that new ones.
        """
        if len(self._border.kinds.spans) == 1:
            return point - self._multipliers_along(self._border.order(point), point)
        no_greater = self._border.no_greater(point)
        multipliers = self._multipliers[batches]  # a view, so the next sweep starts from them
        for _ in range(_ORDER_STEPS):
            tie_break = _TIE_BREAK * (point - multipliers) * no_greater
            order = np.argsort(-multipliers - tie_break, axis=1)
            multipliers[:] = self._multipliers_along(order, point)
        return point - multipliers

    def _multipliers_along(self, order: Indices, point: Floats) -> Floats:
        """The multipliers of the projection, if they fall along this order."""
        excess = in_order(point, order) - self._border.priority_shares(order)
        fitted = falling_rows(excess, self._border.presence[order])
        return from_order(fitted.clip(0, None), order)
