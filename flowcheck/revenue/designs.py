"""Design the best supply-monotone auction, and report it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import exact_array
from flowcheck.mechanisms.incentives import Payments, payments
from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Matrix, Row
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, approximate, counted, exact, numerators, show
from flowcheck.model.prior import Prior
from flowcheck.report.layout import Block, Columns, Presentable
from flowcheck.revenue.market import Market
from flowcheck.revenue.offline import Offline
from flowcheck.revenue.online import best_online

MAX_VALUES = 200
MAX_WORK = 300_000_000  # supplies x values cubed, which is what factorising the LP costs
MAX_PRIOR_BITS = 20_000


@dataclass(frozen=True, repr=False)
class Design(Presentable):
    """The best online auction, beside the offline optimum.

    Attributes:
        instance: the rule: feasible at tolerance 0, truthful and within budget, all exactly.
        exact_ratio: the least share of the offline revenue that it earns at any supply.
        exact_bound: no supply-monotone auction has a higher ratio. It is within 1e-6 of ours.
        offline: the offline optimum at any supply, with its gradients.
    """

    instance: Instance
    exact_ratio: Fraction
    exact_bound: Fraction
    offline: Offline

    @property
    def ratio(self) -> float:
        """The competitive ratio."""
        return float(self.exact_ratio)

    @property
    def ratio_bound(self) -> float:
        """The proven upper bound on any auction's ratio."""
        return float(self.exact_bound)

    @property
    def critical_supplies(self) -> Row:
        """Where the offline revenue bends."""
        return self.offline.critical_supplies

    @property
    def revenue(self) -> Row:
        """The expected revenue at each stated supply."""
        return self._payments.revenue

    @property
    def offline_revenue(self) -> Row:
        """The offline optimum's revenue at each stated supply."""
        return tuple(map(self.offline.revenue, self.instance.supplies))

    @property
    def payments(self) -> Matrix:
        """`[supply][type]`: the Myerson payments."""
        return self._payments.amounts[0]

    @cached_property
    def offline_instance(self) -> Instance:
        """The offline optimum at the same supplies. Unless the ratio is 1, it is infeasible."""
        supplies = exact_array(map(mpq, self.instance.supplies))
        rule = np.array([self.offline.rule(supply) for supply in supplies])
        return self.offline.market.instance(supplies, rule, "the offline optimum")

    @property
    def notes(self) -> tuple[str, ...]:
        """How the prior was made, and whether the paper's assumptions fail."""
        market = self.offline.market
        failure = market.assumption_failure()
        note = f"the paper's assumptions fail ({failure}); this is the optimum all the same"
        return (*market.prior.notes, *[note] * bool(failure))

    @cached_property
    def _payments(self) -> Payments:
        return payments(self.instance)

    def _blocks(self) -> Iterator[Block]:
        market = self.offline.market
        yield (
            f"Competitive ratio {self.ratio:.7f}; no auction has more than "
            f"{math.ceil(self.exact_bound * 10**7) / 10**7:.7f}."
        )
        yield (
            f"For {counted(market.bidders, 'bidder')} with a budget of {show(market.budget)} each "
            "it is feasible, truthful and within budget."
        )
        columns = zip(
            self.instance.supplies, self.revenue, self.offline_revenue, self.payments, strict=True
        )
        yield Columns(
            ["supply", "revenue", "offline", "ratio", "top payment"],
            [
                [show(s), *map(approximate, (x, best, x / best, paid[-1]))]
                for s, x, best, paid in columns
            ],
        )
        yield from self.offline._blocks()

    def __repr__(self) -> str:
        return f"<Design: ratio {self.ratio:.6f} for {self.instance!r}>"


def design(
    weights: Iterable[Any] | None = None,
    *,
    bidders: int,
    budget: Number,
    types: Iterable[Any] | None = None,
    prior: Prior | None = None,
    supply: Number | None = None,
    continuous: bool = False,
) -> Design:
    """The supply-monotone auction with the best competitive ratio (Theorem 4.1).

    Args:
        weights: the prior, as probabilities or counts.
        bidders: how many identical bidders there are.
        budget: the most that any of them can pay.
        types: the value per unit that goes with each weight; 1..m by default.
        prior: in place of weights and types, a prior from `load_prior`.
        supply: the largest supply; by default there is none.
        continuous: compete at every real supply, and not only at whole ones.

    >>> design([1, 1, 1], bidders=2, budget=100).exact_ratio
    Fraction(41, 42)
    """
    offline = offline_optimum(weights, bidders=bidders, budget=budget, types=types, prior=prior)
    market = offline.market
    largest = None if supply is None else fields.positive(supply, "supply")
    if largest is not None and largest.denominator != 1 and not continuous:
        raise InputError(f"supply: {show(largest)} is not whole; it needs --continuous")

    # Between these supplies the offline revenue is a straight line, so the rule can be one too.
    critical = offline.critical_supplies
    bends = set(critical) if continuous else whole_neighbours(critical)
    if largest is not None and largest < max(bends):
        bends = {x for x in bends if x < largest} | {largest}
    if len(bends) * len(market.values) ** 3 > MAX_WORK:
        raise LimitError(
            f"{len(market.values)} values at {len(bends)} supplies are past the limit of "
            f"{MAX_WORK:,} for supplies x values cubed; use fewer values (--bins)"
        )
    supplies = exact_array(map(mpq, sorted(bends)))
    online = best_online(market, supplies, exact_array(mpq(offline.revenue(x)) for x in supplies))
    rule = online.rule
    if largest is not None and largest > max(bends):  # offline revenue has stopped growing
        supplies, rule = np.append(supplies, mpq(largest)), np.vstack([rule, rule[-1]])
    instance = market.instance(
        supplies, rule, f"the best online auction for a budget of {show(market.budget)}"
    )
    return Design(instance, exact(online.ratio), exact(online.bound), offline)


def whole_neighbours(supplies: Iterable[Fraction]) -> set[Fraction]:
    """The positive whole numbers next to each supply."""
    return {Fraction(step(x)) for x in supplies for step in (math.floor, math.ceil)} - {Fraction(0)}


def offline_optimum(
    weights: Iterable[Any] | None = None,
    *,
    bidders: int,
    budget: Number,
    types: Iterable[Any] | None = None,
    prior: Prior | None = None,
) -> Offline:
    """The optimum of LP (RevOpt) at every supply. The arguments are those of `design`.

    >>> offline_optimum([1, 1], bidders=2, budget=100).revenue(10)
    Fraction(15, 1)
    """
    if prior is None and weights is not None:
        prior = Prior.of(weights, types)
    elif not isinstance(prior, Prior) or weights is not None or types is not None:
        raise InputError("give either weights (and types), or a prior from load_prior")
    market = Market(
        prior, fields.whole(bidders, "bidders", least=1), fields.positive(budget, "budget")
    )
    if len(prior.values) > MAX_VALUES:
        raise LimitError(
            f"{len(prior.values):,} values are past the limit of {MAX_VALUES}; use --bins"
        )
    if not (market.values * market.chances).any():
        raise InputError("every value that can occur is zero, so there is no revenue to be had")
    _, denominator = numerators(list(map(exact, market.chances)), "weights")
    if market.bidders * denominator.bit_length() > MAX_PRIOR_BITS:
        raise LimitError(
            f"bidders: exact critical supplies for {market.bidders:,} with this prior are past "
            f"the limit of {MAX_PRIOR_BITS:,} bits; use fewer bidders or rounder weights"
        )
    return Offline(market)
