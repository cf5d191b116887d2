"""The paper's setting: identical bidders with one budget."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.prior import Prior


@dataclass(frozen=True)
class Identical:
    """Arrays are exact and run over the values, from the lowest."""

    prior: Prior
    bidders: int
    budget: Fraction

    @cached_property
    def values(self) -> Rationals:
        return rationals(self.prior.values)

    @cached_property
    def chances(self) -> Rationals:
        total = sum(self.prior.weights)
        return rationals(weight / total for weight in self.prior.weights)

    @cached_property
    def tails(self) -> Rationals:
        """The chance of each value or a higher one."""
        return self.chances[::-1].cumsum()[::-1]

    def rank(self, chance: mpq) -> mpq:
        """The chance that some bidder's value is in a set of this chance."""
        return 1 - (1 - chance) ** self.bidders

    def top_payment(self, rule: Rationals) -> mpq:
        """What the highest value pays under Myerson's payments; it is the most that anyone does."""
        return mpq(increments(rule).dot(self.values))

    def revenue(self, rule: Rationals) -> mpq:
        """The expected revenue: each step up in allocation is sold at its value."""
        return self.bidders * mpq(increments(rule).dot(self.values * self.tails))

    def at(self, supplies: Iterable[Fraction]) -> Market:
        """These bidders as a market."""
        values, weights = self.prior.values, self.prior.weights
        return Market(
            bidders=self.bidders,
            types=values,
            weights=weights,
            budget=self.budget,
            supplies=supplies,
        ).noting(self.prior.notes)

    def instance(self, supplies: Iterable[object], rule: Iterable[object], name: str) -> Instance:
        """A rule for these bidders, as an ordinary instance."""
        return Instance(
            name=name,
            bidders=self.bidders,
            types=self.prior.values,
            weights=self.prior.weights,
            supplies=supplies,
            allocation=rule,
        )

    def assumption_failure(self) -> str | None:
        """How the prior departs from the paper's assumptions, or None."""
        hazards = [f / tail for f, tail in zip(self.chances, self.tails, strict=True) if tail]
        failures = {
            "the hazard rate is not monotone": any(a > b for a, b in pairwise(hazards)),
            "some values have probability zero": not self.chances.all(),
            "the values are not evenly spaced": len(set(np.diff(self.values))) > 1,
        }
        return "; ".join(words for words, holds in failures.items() if holds) or None
