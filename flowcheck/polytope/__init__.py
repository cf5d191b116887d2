"""The one place that knows what can be sold: rank, priority rule and violated sets.

| Module | Holds |
|---|---|
| `goods` | plain units, caps and slots, as a few small classes |
| `rank` | the interface of a rank function, exact and in floats, and separation |
| `border` | the rank of one plain unit |
| `winners` | the rank of any goods, and the search for its most oversold set |
| `chains` | the two sides of the inequality that an infeasible rule violates |
| `decomposition` | shares as a lottery over priority orders |

`Polytope` chooses the rank function. A *kind* is one type of one group of bidders.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

from flowcheck.model import limits
from flowcheck.model.kinds import Kinds
from flowcheck.model.market import Market
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import Border, FloatBorder
from flowcheck.polytope.goods import CappedUnits, Goods, Slots
from flowcheck.polytope.rank import ExactRank, FloatRank
from flowcheck.polytope.winners import ExactWinners, FloatWinners


@dataclass(frozen=True)
class Polytope:
    """The shares of one batch that independent bidders can be sold.

    >>> import numpy as np
    >>> from flowcheck import Market
    >>> market = Market(bidders=2, weights=[1, 1], slots=[1, 0.5])
    >>> test = Polytope.of(market).floats.separate(np.array([0.5, 0.9]))
    >>> [(x.kinds.tolist(), float(test.rank_of(x))) for x in test.violated()]
    [([1], 0.875)]
    """

    kinds: Kinds
    goods: Goods

    @classmethod
    def of(cls, market: Market, supply: Fraction | None = None) -> Self:
        """The polytope of any one batch of this market.

        Caps tie batches together, so with them it is that of one whole supply: by default the last.
        """
        if market.slots is not None:
            return cls(market.kinds, Slots(market.slots, len(market.groups)))
        units = supply or market.supplies[-1]
        caps = tuple(group.most(units) / units for group in market.groups)
        return cls(market.kinds, CappedUnits(caps))

    @cached_property
    def plain(self) -> bool:
        """Whether the goods are one unit that any bidder may take whole, as in Border's theorem."""
        return {self.goods.total, *self.goods.ceilings} == {1}

    @property
    def sortable(self) -> bool:
        """Whether one sort tests all sets. Otherwise it takes a search."""
        return self.plain or len(self.kinds.spans) == 1

    @cached_property
    def ceilings(self) -> Ratios:
        """`[kind]`: the largest share that it can have."""
        return Ratios.of(self.goods.ceilings)[self.kinds.group]

    @cached_property
    def floats(self) -> FloatRank:
        """The rank function in floats."""
        return FloatBorder(self.kinds) if self.plain else FloatWinners(self.kinds, self.goods)

    def exact(self, bits: int = limits.NUMBER_BITS) -> ExactRank:
        """The exact rank function. For plain units, a group's chances may be rounded to `bits`."""
        return Border(self.kinds, bits) if self.plain else ExactWinners(self.kinds, self.goods)
