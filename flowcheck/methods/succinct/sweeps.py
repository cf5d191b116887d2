"""A search in floats for shares or a chain, for instances too large to begin with flows.

Shares must lie in two sets: each batch's in Border's polytope, and each type's running totals at or
above the rule. Projecting on either is an isotonic regression, and Douglas-Rachford sweeps between
the two. Away from the boundary that settles the case; on it, it gives the flows a close start.
"""

import numpy as np

from flowcheck.engines.arrays import Floats, Indices
from flowcheck.methods.sketch import Sketch

_RELAXATION = 1.8  # measured: about 40% fewer sweeps than the plain step of 1
_MARGIN = 0.005  # how far beyond the rule to aim, at most, so that rounding does no harm
_NOISE = 1e-11  # a load this close to 1 is on the boundary, for all that floats can tell


class Sweeps:
    """The state of the search.

    Attributes:
        shares: the latest shares that pass Border's test.
        chain, load: the most loaded chain seen so far, and its load.
    """

    def __init__(self, sketch: Sketch, bidders: int) -> None:
        self._sketch, self._bidders, self._gains = sketch, bidders, sketch.gains
        self._rule = np.vstack([np.zeros_like(sketch.prior), sketch.rule])
        self.chain = np.full(len(sketch.prior), len(sketch.sizes))
        self.load = self._load(self.chain)
        self.shares: Floats = np.zeros_like(sketch.rule)
        self._point = self._lack = self._lacking(self.shares)

    @property
    def violated(self) -> bool:
        """Whether the chain looks violated."""
        return self.load > 1 + _NOISE

    @property
    def margin(self) -> float:
        """The part by which the sweeps aim beyond the rule: at most half of the room it has."""
        return min(_MARGIN, (1 - self.load) / 2) if self.load < 1 - _NOISE else 0

    def sweep(self) -> None:
        """One step of Douglas-Rachford."""
        self._lack = self._lacking(self._point)
        covering = self._point + self._lack
        sellable = self._sellable(covering + self._lack)
        self._point = self._point + _RELAXATION * (sellable - covering)
        self.shares = sellable.clip(0, None)

    def covering_shares(self) -> Floats | None:
        """Shares that look sure to pass the exact test, if the latest come close enough.

        The sweeps are slowest on the smallest shares, which a small lottery makes up for.
        """
        part = self.margin / 2
        shares = (1 - part) * self.shares + 0.99 * part / self._bidders
        won = (shares * self._sketch.sizes[:, None]).cumsum(axis=0)
        return (
            shares * (1 - part / 1000) if (won * (1 - part / 500) >= self._rule[1:]).all() else None
        )

    def seek_chain(self) -> None:
        """Polish some level sets of what the types lack; they converge to the most loaded chain."""
        for height in np.quantile(self._lack, [0.1, 0.4, 0.7]):
            chain = self._polish((self._lack > height).sum(axis=0))
            if (load := self._load(chain)) > self.load:
                self.chain, self.load = chain, load

    def _lacking(self, shares: Floats) -> Floats:
        """The least addition with which the shares cover the rule and its margin."""
        from scipy.optimize import isotonic_regression

        lack = np.ascontiguousarray((self._gains * (1 + self.margin) - shares).T)
        for row in lack:
            row[:] = isotonic_regression(row, weights=self._sketch.sizes, increasing=False).x
        return np.ascontiguousarray(lack.T).clip(0, None)

    def _sellable(self, shares: Floats) -> Floats:
        """The nearest shares that pass Border's test."""
        from scipy.optimize import isotonic_regression

        order = shares.argsort(axis=1)
        ranked, prior = np.take_along_axis(shares, order, 1), self._sketch.prior[order]
        excess = ranked - _priority_shares(prior, self._bidders)
        for row, weights in zip(excess, prior, strict=True):
            row[:] = isotonic_regression(row, weights=weights).x
        nearest = np.empty_like(shares)
        np.put_along_axis(nearest, order, ranked - excess.clip(0, None), 1)
        return nearest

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
        rule = self._rule * (1 + 2 * self.margin)
        for _ in range(10):
            prices = self._sketch.sizes * self._gone(chain) ** (self._bidders - 1)
            best = (rule - np.append(0, prices.cumsum())[:, None]).argmax(axis=0)
            if (best == chain).all():
                break
            chain = best
        return chain


def _priority_shares(prior: Floats, bidders: int) -> Floats:
    """Each type's chance of winning when, in each row, later types beat earlier ones."""
    absent = prior.cumsum(axis=1).clip(0, 1) ** bidders
    shares: Floats = np.diff(absent, axis=1, prepend=0) / (bidders * prior)
    return shares.clip(0, 1)


def looks_sellable(shares: Floats, prior: Floats, bidders: int) -> bool:
    """Whether every batch passes Border's test, or fails it only by what may be rounding."""
    order = shares.argsort(axis=1)[:, ::-1]
    sold = bidders * (np.take_along_axis(shares, order, 1) * prior[order]).cumsum(axis=1)
    absent = (1 - prior[order].cumsum(axis=1)).clip(0, 1) ** bidders
    return bool((sold + absent <= 1 + 1e-6).all())
