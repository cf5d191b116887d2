"""One unit's shares as a lottery over priority orders, for unequal bidders.

This is Caratheodory's method, as in Cai, Daskalakis and Weinberg: take an order that respects the
sets known to be tight, and peel off as much of it as leaves the rest feasible. Each step makes
another set tight or exhausts a kind, so there is at most one more order than there are kinds.
"""

from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq, mpz

from flowcheck.model.arrays import Indices, Wholes, from_order, wholes
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.rank import ExactRank


@dataclass(frozen=True)
class _Rest:
    """What is left of the lottery. Its numbers grow long, so they share one denominator.

    Attributes:
        chance: the weight that is left, over `denominator`.
        sales: `[kind]`, what it must still sell, over `denominator` times the rank's `whole`.
    """

    chance: int
    sales: Wholes
    denominator: int

    def order(self, rank: ExactRank) -> Indices:
        """An order that begins with the set that is most oversold, for the chance that is left."""
        return rank.order(self.sales, self.chance * rank.whole)

    def less(self, step: mpq, sales: Wholes) -> "_Rest":
        """What is left after an order with these sales and the weight `step / denominator`."""
        top, bottom = step.as_integer_ratio()
        return _Rest(
            self.chance * bottom - top, self.sales * bottom - sales * top, self.denominator * bottom
        )


def peel(rank: ExactRank, shares: Ratios) -> tuple[list[mpq], Indices]:
    """The orders' weights, and `[order][kind]`, its tier. No set may be oversold."""
    kinds = rank.kinds
    sales, denominator = (shares * kinds.presence * rank.whole).shared()
    rest = _Rest(mpz(denominator), wholes(map(mpz, sales.tolist())), mpz(denominator))
    # [kind]: its block. Each set that is known to be tight is the blocks up to some one.
    blocks = np.zeros(len(kinds), dtype=np.intp)
    weights, tiers = [], []
    while rest.sales.any():
        order = rest.order(rank)
        exhausted = rest.sales[order] == 0
        order = order[np.lexsort((blocks[order], exhausted))]
        served = from_order(np.sort(~exhausted)[::-1], order)
        sales = from_order(np.diff(rank.ranks(order)), order) * served
        step, tight = _longest_step(rank, rest, sales)
        if step:
            weights.append(step / rest.denominator)
            tiers.append(from_order(np.arange(len(kinds), 0, -1), order) * served)
        outside = ~np.isin(np.arange(len(kinds)), tight)
        blocks = np.unique(2 * blocks + outside, return_inverse=True)[1]
        rest = rest.less(step, sales)
    if rest.chance:
        weights.append(mpq(rest.chance, rest.denominator))
        tiers.append(np.zeros(len(kinds), dtype=np.intp))
    return weights, np.array(tiers)


def _longest_step(rank: ExactRank, rest: _Rest, sales: Wholes) -> tuple[mpq, Indices]:
    """How much of an order can be peeled off, and the set that this makes tight, if any.

    Dinkelbach's iteration: shorten the step until the most oversold set is just tight, and look
    again.
    """
    used = np.flatnonzero(sales)
    step = min(mpq(rest.chance), *map(mpq, rest.sales[used].tolist(), sales[used].tolist()))
    tight = used[:0]
    while True:
        left = rest.less(step, sales)
        order = left.order(rank)
        bounds = rank.ranks(order)[1:]
        excess = left.sales[order].cumsum() - bounds * left.chance
        if excess[end := int(excess.argmax())] <= 0:
            return step, tight
        tight = order[: end + 1]
        room = rest.chance * bounds[end] - rest.sales[tight].sum()
        step = mpq(room, bounds[end] - sales[tight].sum())
