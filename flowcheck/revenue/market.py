"""The setting of a design: values, their prior, the bidders and their budget."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, exact_array, increments
from flowcheck.model.instance import Instance
from flowcheck.model.prior import Prior


@dataclass(frozen=True)
class Market:
    """Arrays are exact and run over the values, from the lowest."""

    prior: Prior
    bidders: int
    budget: Fraction

    @cached_property
    def values(self) -> Exact:
        return exact_array(map(mpq, self.prior.values))

    @cached_property
    def chances(self) -> Exact:
        weights = exact_array(map(mpq, self.prior.weights))
        return weights / weights.sum()  # type: ignore[no-any-return]

    @cached_property
    def tails(self) -> Exact:
        """The chance of each value or a higher one."""
        return self.chances[::-1].cumsum()[::-1]

    def present(self, chance: Any) -> Any:
        """The chance that some bidder's value is in a set of this chance."""
        return 1 - (1 - chance) ** self.bidders

    def top_payment(self, rule: Exact) -> Any:
        """What the highest value pays under each row; it is the most that anyone does."""
        return increments(rule, axis=-1) @ self.values

    def revenue(self, rule: Exact) -> Any:
        """The expected revenue of each row: each step up in allocation is sold at its value."""
        return increments(rule, axis=-1) @ (self.bidders * self.values * self.tails)

    def assumption_failure(self) -> str | None:
        """How the prior departs from the paper's assumptions, or None."""
        hazards = [f / tail for f, tail in zip(self.chances, self.tails, strict=True) if tail]
        failures = {
            "the hazard rate is not monotone": any(a > b for a, b in pairwise(hazards)),
            "some values have probability zero": not self.chances.all(),
            "the values are not evenly spaced": len(set(np.diff(self.values))) > 1,
        }
        return "; ".join(words for words, holds in failures.items() if holds) or None

    def instance(self, supplies: Exact, rule: Exact, name: str) -> Instance:
        """A rule for this market, as an ordinary instance."""
        return Instance(
            name=name,
            bidders=self.bidders,
            types=self.prior.values,
            weights=self.prior.weights,
            supplies=supplies,
            allocation=rule,
        )
