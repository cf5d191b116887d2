"""A search in floats for the most loaded chain."""

import numpy as np

from flowcheck.engines.arrays import Floats, Indices
from flowcheck.methods.sketch import Sketch

_NOISE = 1e-11  # a load this close to 1 is on the boundary, for all that floats can tell
_GROWTH = 1.01  # on a slightly larger rule a tight chain is violated, and so draws the search


class Scout:
    """Polishes hints into chains.

    Attributes:
        chain, load: the most loaded chain seen so far, and its load.
    """

    def __init__(self, sketch: Sketch, bidders: int) -> None:
        self._sketch, self._bidders = sketch, bidders
        self._rule = np.vstack([np.zeros_like(sketch.prior), sketch.rule])
        self.chain = np.full(len(sketch.prior), len(sketch.sizes))
        self.load = self._load(self.chain)

    @property
    def violated(self) -> bool:
        """Whether the chain looks violated."""
        return self.load > 1 + _NOISE

    @property
    def room(self) -> float:
        """The most room that the rule can have, as a part of itself; 0 on the boundary."""
        return 1 - self.load if self.load < 1 - _NOISE else 0

    def follow(self, hint: Floats) -> None:
        """Polish some level sets of a `[supply][type]` hint that falls with supply."""
        heights = np.sort(hint, axis=None)[[hint.size * tenths // 10 for tenths in (0, 2, 4, 6)]]
        for height in heights:
            chain = self._polish((hint >= height).sum(axis=0))
            if (load := self._load(chain)) > self.load:
                self.chain, self.load = chain, load

    def _gone(self, chain: Indices) -> Floats:
        """For each batch, the mass of the types that have left before it."""
        leaving = np.bincount(chain, self._sketch.prior, len(self._rule))
        return leaving.cumsum()[:-1].clip(0, 1)

    def _load(self, chain: Indices) -> float:
        promised = self._bidders * self._sketch.prior @ self._rule[chain, np.arange(len(chain))]
        available = self._sketch.sizes @ (1 - self._gone(chain) ** self._bidders)
        return float(promised / available) if available > _NOISE else 0

    def _polish(self, chain: Indices) -> Indices:
        """Let each type choose its best level at the marginal prices that the chain implies."""
        rule = self._rule.T * min(_GROWTH, 1 + self.room)
        for _ in range(10):
            prices = self._sketch.sizes * self._gone(chain) ** (self._bidders - 1)
            best = (rule - np.append(0, prices.cumsum())).argmax(axis=1)
            if (best == chain).all():
                break
            chain = best
        return chain
