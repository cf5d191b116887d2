"""A search in floats for the most loaded chain."""

import numpy as np

from flowcheck.methods.sketch import Sketch
from flowcheck.model.arrays import Floats, Indices
from flowcheck.polytope.rank import TINY

NOISE = 1e-11  # a load this close to 1 is on the boundary, for all that floats can tell
_GROWTH = 1.01  # on a slightly larger rule a tight chain is violated, and so draws the search
_QUANTILES = (0, 0.2, 0.4, 0.6)  # of a hint, at which its level sets are tried
_POLISHES = 10


class Scout:
    """Polishes hints into chains, `levels[kind]`.

    Attributes:
        chain, load: the most loaded chain seen so far, and its load.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch, self._kinds = sketch, sketch.border.kinds
        self._rule = np.vstack([np.zeros(len(self._kinds)), sketch.rule])  # [level][kind]
        self._bidders = np.array(self._kinds.bidders, dtype=float)
        self.chain = np.full(len(self._kinds), len(sketch.sizes))
        self.load = self._load(self.chain)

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
            if (load := self._load(chain)) > self.load:
                self.chain, self.load = chain, load

    def _log_gone(self, chain: Indices) -> Floats:
        """`[group][supply]`: the logarithm of the chance that a bidder has left before it."""
        shape = len(self._bidders), len(self._rule)
        cells = np.ravel_multi_index((self._kinds.group, chain), shape)
        leaving = np.bincount(cells, self._sketch.border.prior, shape[0] * shape[1]).reshape(shape)
        logs: Floats = np.log(leaving.cumsum(axis=1)[:, :-1].clip(TINY, 1))
        return logs

    def _load(self, chain: Indices) -> float:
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
