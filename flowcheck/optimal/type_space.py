"""A market's bidders as arrays over its kinds, in the market's own order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Mask, Rationals, rationals
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.proof_checker import Table


@dataclass(frozen=True)
class Ladder:
    """The kinds of one group that have one budget, by rising value.

    Among them, an auction is incentive compatible as soon as no kind envies a neighbour.
    """

    group: int
    budget: mpq | None
    kinds: Indices


class TypeSpace:
    """What every step of a design needs to know about the bidders.

    Attributes:
        values, presence: `[kind]`: its value, and how many bidders have it in expectation.
        ladders: group by group, and by rising budget. A group with one budget has one.
    """

    def __init__(self, market: Market) -> None:
        self.kinds, self.bidders = market.kinds, market.bidders
        self.values = rationals(value for group in market.groups for value in group.values)
        self.presence = self.kinds.presence.rationals()
        self.ladders: list[Ladder] = []
        for g, group in enumerate(market.groups):
            kinds = np.arange(len(group.types)) + self.kinds.starts[g]
            kinds = kinds[np.argsort(self.values[kinds], kind="stable")]
            if group.budgets is None:
                budget = None if group.budget is None else mpq(group.budget)
                self.ladders.append(Ladder(g, budget, kinds))
                continue
            budgets = rationals(group.budgets)[kinds - self.kinds.starts[g]]
            for budget in sorted(set(budgets)):
                self.ladders.append(Ladder(g, budget, kinds[budgets == budget]))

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

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """`[pair]`: the lower and the higher of each two neighbours on a ladder."""
        lower = np.concatenate([ladder.kinds[:-1] for ladder in self.ladders])
        higher = np.concatenate([ladder.kinds[1:] for ladder in self.ladders])
        return lower, higher

    @cached_property
    def descents(self) -> tuple[Indices, Indices]:
        """`[lie]`: a kind, and a kind with less budget that she might name.

        The kinds of a ladder pick their own offers from its menu, so an outsider's best pick there
        is that of the value next below hers or next above.
        """
        liars, named = [np.empty(0, dtype=np.intp)], [np.empty(0, dtype=np.intp)]
        for i, poorer in enumerate(self.ladders):
            richer = [x.kinds for x in self.ladders[i + 1 :] if x.group == poorer.group]
            if not richer:
                continue
            kinds, rungs = np.concatenate(richer), self.values[poorer.kinds]
            below = rungs.searchsorted(self.values[kinds], "right") - 1
            above = rungs.searchsorted(self.values[kinds], "left")
            for rung, wanted in (
                (below, below >= 0),
                (above, (above < len(rungs)) & (above != below)),
            ):
                liars.append(kinds[wanted])
                named.append(poorer.kinds[rung[wanted]])
        return np.concatenate(liars), np.concatenate(named)

    def tables(self, rows: Rationals) -> Table:
        """`[group][supply][type]` for the proof, from `[supply, kind]`."""
        return [[list(map(fraction, row)) for row in rows[:, span]] for span in self.kinds.spans]
