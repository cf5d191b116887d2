"""The paper's setting: identical bidders with one budget."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Rationals, increments, rationals
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.prior import Prior
from flowcheck.model.ratios import Row
from flowcheck.polytope import Polytope

MAX_PRIOR_BITS = 20_000  # of a profile's probability


@dataclass(frozen=True)
class Identical:
    """Arrays are exact and run over the values, from the lowest."""

    prior: Prior
    bidders: int
    budget: Fraction
    slots: Row | None = None

    @classmethod
    def of(cls, market: Market) -> Self:
        """The bidders of a market that has one group, with a budget."""
        [group] = market.groups
        assert group.budget is not None
        return cls(Prior.of(group.weights, group.types), group.bidders, group.budget, market.slots)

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

    @cached_property
    def ranks(self) -> Rationals:
        """What bidders with each value or a higher one can expect of one unit, between them."""
        market = Market(prior=self.prior, bidders=self.bidders, slots=self.slots)
        falling = np.arange(len(self.values))[::-1]
        return Polytope.of(market).exact(MAX_PRIOR_BITS).prefixes(falling)[::-1]

    def top_payment(self, rule: Rationals) -> mpq:
        """What the highest value pays under Myerson's payments; it is the most that anyone does."""
        return mpq(increments(rule).dot(self.values))

    def revenue(self, rule: Rationals) -> mpq:
        """The expected revenue: each step up in allocation is sold at its value."""
        return self.bidders * mpq(increments(rule).dot(self.values * self.tails))

    def instance(self, supplies: Iterable[object], rule: Iterable[object], name: str) -> Instance:
        """A rule for these bidders, as an ordinary instance."""
        return Instance(
            name=name,
            bidders=self.bidders,
            types=self.prior.values,
            weights=self.prior.weights,
            supplies=supplies,
            allocation=rule,
            slots=self.slots,
        )

    def at(self, supplies: Iterable[Fraction]) -> Market:
        """These bidders as a market."""
        bidders, budget, slots = self.bidders, self.budget, self.slots
        return Market(
            prior=self.prior, bidders=bidders, budget=budget, slots=slots, supplies=supplies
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
