"""The bidders whom a yardstick meets in a market: every profile, or a sample of them.

Where the market was made from a log, they bid as the log's bidders did, and not rounded down.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.evaluation.yardsticks import Bidder
from flowcheck.model.arrays import Floats, Indices, rationals
from flowcheck.model.errors import LimitError
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.prior import parts_of
from flowcheck.model.sample import Amounts, Sample, exactly_one

Profile: TypeAlias = Sequence[Bidder]

_RANGE = 10**100  # of amounts, so that floats hold their squares


@dataclass(frozen=True)
class Crowd:
    """A group's bidders, `[type]` in the order of their first offers. One budget may serve all."""

    bidders: int
    values: Amounts
    budgets: Sequence[mpq | None]
    cap: mpq | None
    offers: Floats
    chances: Floats

    @classmethod
    def of(cls, group: Group, sample: Sample | None, best_slot: Fraction) -> "Crowd":
        """The group as its market states it, or with the bids of its sample."""
        values = rationals(group.values) if sample is None else sample.pooled.amounts
        weights = rationals(group.weights) if sample is None else sample.pooled.weights
        budgets = [_exact(limit) for limit in group.budgets or [group.budget]]
        top = exactly_one(values.max())
        if not 1 / _RANGE < top < _RANGE and top > 0:
            raise LimitError("the values are outside the range of 1e-100 to 1e100")
        means = [math.inf if x is None or x > _RANGE else float(x / best_slot) for x in budgets]
        offers = np.minimum(np.maximum(values, 0).astype(float), means)
        chances = _chances(weights)
        order = offers.argsort(kind="stable")
        order = order[chances[order] > 0]
        return cls(
            group.bidders,
            np.maximum(values[order], 0),  # a negative bid counts as 0
            [budgets[t] for t in order.tolist()] if group.budgets else budgets,
            _exact(group.cap),
            offers[order],
            chances[order],
        )

    def bidder(self, t: int) -> Bidder:
        """One of a type."""
        budget = self.budgets[t if len(self.budgets) > 1 else 0]
        return Bidder(exactly_one(self.values[t]), budget, self.cap)

    def draw(self, runs: int, depth: int, rng: np.random.Generator) -> Indices:
        """`[run, bidder]`: types. Of a large group, only the `depth` with the highest offers.

        The draws are stratified (a Latin hypercube), which makes their mean far steadier.
        """
        width = min(self.bidders, depth)
        strata = rng.permuted(np.tile(np.arange(runs), (width, 1)), axis=1).T
        quantiles = (strata + rng.random((runs, width))) / runs
        below = np.concatenate([[0], self.chances.cumsum()])
        if width < self.bidders:
            # The highest of m uniform numbers is a uniform one to the power 1 / m, and so on down.
            highest = (quantiles ** (1 / (self.bidders - np.arange(width)))).cumprod(axis=1)
            offers = self.offers[_holding(below, rng.permuted(highest, axis=1))]
            # Types that make the same offer are not ranked, so draw again among them.
            low, high = (below[self.offers.searchsorted(offers, x)] for x in ("left", "right"))
            quantiles = (low + (high - low) * rng.random(offers.shape)) / below[-1]
        return _holding(below, quantiles)


class Demand:
    """A market's bidders, for a sale of one supply."""

    def __init__(self, market: Market, supply: Fraction) -> None:
        if supply > _RANGE:
            raise LimitError("the supply is past 1e100")
        self._market, self._supply = market, supply
        self._slots = tuple(map(Fraction, market.qualities))
        pairs = zip(market.groups, market.samples, strict=True)
        self.crowds = [Crowd.of(group, sample, self._slots[0]) for group, sample in pairs]
        # Each slot that is sold has one winner, and the next offer sets the last price.
        self._depth = math.ceil(supply) * len(self._slots) + 1

    @property
    def width(self) -> int:
        """How many bidders a drawn profile has."""
        return sum(min(crowd.bidders, self._depth) for crowd in self.crowds)

    @property
    def is_unconstrained(self) -> bool:
        """Whether every unit meets the same independent offers, as no budget or cap can bind."""
        units = math.ceil(self._supply)
        return (self._market.joint is None and self._market.slots is None) and all(
            (crowd.cap is None or crowd.cap >= units)
            and (
                crowd.budgets[0] is None
                or min(x or 0 for x in crowd.budgets) >= units * exactly_one(crowd.values.max())
            )
            for crowd in self.crowds
        )

    @cached_property
    def log_size(self) -> float:
        """The natural logarithm of the number of profiles."""
        if (joint := self._market.joint) is not None:
            return math.log(len(joint.profiles))
        return sum(crowd.bidders * math.log(len(crowd.values)) for crowd in self.crowds)

    def every(self) -> Iterator[tuple[Profile, float]]:
        """Each profile with its chance."""
        if (joint := self._market.joint) is not None:
            yield from zip(
                map(self._listed, joint.profiles), _chances(rationals(joint.counts)), strict=True
            )
            return
        seats = [
            [(crowd.bidder(t), chance) for t, chance in enumerate(crowd.chances.tolist())]
            for crowd in self.crowds
            for _ in range(min(crowd.bidders, self._depth if len(crowd.values) == 1 else _RANGE))
        ]
        for seated in product(*seats):
            bidders, chances = zip(*seated, strict=True)
            yield bidders, math.prod(chances)

    def draw(self, runs: int, rng: np.random.Generator) -> list[Profile]:
        """So many profiles, whose mean is an unbiased estimate."""
        if (joint := self._market.joint) is not None:
            below = np.concatenate([[0], _chances(rationals(joint.counts)).cumsum()])
            drawn = _holding(below, (rng.permutation(runs) + rng.random(runs)) / runs)
            return [self._listed(joint.profiles[i]) for i in drawn.tolist()]
        columns = []
        for crowd in self.crowds:
            types = crowd.draw(runs, self._depth, rng)
            made = {t: crowd.bidder(t) for t in np.unique(types).tolist()}
            columns += [list(map(made.__getitem__, column)) for column in types.T.tolist()]
        return list(zip(*columns, strict=True))

    def _listed(self, types: Sequence[int]) -> Profile:
        return [
            Bidder(mpq(group.values[t]), _exact(group.limits[t]), _exact(group.cap))
            for group, t in zip(self._market.groups, types, strict=True)
        ]


def _exact(amount: Fraction | None) -> mpq | None:
    return None if amount is None else mpq(amount)


def _chances(weights: Amounts) -> Floats:
    parts = parts_of(weights, exactly_one(weights.max()))
    return parts / float(parts.sum())


def _holding(below: Floats, quantiles: Floats) -> Indices:
    """The type that holds each quantile, given the chance below each type and then that of all."""
    types: Indices = below[1:-1].searchsorted(quantiles * below[-1], "right")
    return types
