"""A market's bidders as arrays over its kinds, in the market's own order."""

from functools import cached_property

import numpy as np

from flowcheck.model.arrays import Indices, Mask, Rationals
from flowcheck.model.incentives import Ladder, Ladders
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.proof_checker import Table


class TypeSpace(Ladders):
    """A market's ladders, with what the prior and the budgets add for a design.

    Attributes:
        presence: `[kind]`, how many bidders have it in expectation.
    """

    def __init__(self, market: Market) -> None:
        super().__init__(market.groups)
        self.kinds = market.kinds
        self.bidders = market.bidders
        self.presence = self.kinds.presence.rationals()

    @property
    def public(self) -> bool:
        """Whether each group has one budget, which is not zero, or no limit."""
        funded = all(ladder.budget for ladder in self.limited)
        return funded and len(self.ladders) == len(self.kinds.spans)

    @cached_property
    def limited(self) -> list[Ladder]:
        """The ladders that have a budget."""
        return [ladder for ladder in self.ladders if ladder.budget is not None]

    @cached_property
    def budgets(self) -> Rationals:
        """The budget of each of those ladders."""
        return np.array([ladder.budget for ladder in self.limited], dtype=object)

    @cached_property
    def highest(self) -> Indices:
        """The highest kind of each of those ladders."""
        return np.array([ladder.kinds[-1] for ladder in self.limited], dtype=np.intp)

    @cached_property
    def paying(self) -> Mask:
        """`[kind]`: whether neither its value nor its budget is zero."""
        paying: Mask = self.values > 0
        for ladder in self.limited:
            paying[ladder.kinds] &= ladder.budget != 0
        return paying

    @cached_property
    def tails(self) -> Rationals:
        """`[kind]`: how many bidders are of it or higher on its ladder, in expectation."""
        tails = self.presence.copy()
        for ladder in self.ladders:
            tails[ladder.kinds[::-1]] = self.presence[ladder.kinds[::-1]].cumsum()
        return tails

    def tables(self, rows: Rationals) -> Table:
        """`[group][supply][type]` for the proof, from `[supply, kind]`."""
        return [[list(map(fraction, row)) for row in rows[:, span]] for span in self.kinds.spans]
