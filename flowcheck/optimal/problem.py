"""What a design is asked, as one frozen object that every solver reads."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import mul

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Rationals, increments, rationals
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.market import Market
from flowcheck.optimal.objectives import Objective
from flowcheck.optimal.offline import Offline
from flowcheck.optimal.payments import ANY, Payments
from flowcheck.optimal.type_space import TypeSpace
from flowcheck.polytope import Polytope

MAX_GROUPS = 100
MAX_JUDGED = 2_000  # supplies; each takes a solve of its own, or a stage
MAX_ENTRIES = 500_000  # supplies x kinds
FEWER = "fewer values (`quantiles` or `bins`) or fewer supplies"


@dataclass(frozen=True, eq=False)
class Problem:
    """Make the most of the objective, over the auctions with these payments and incentives.

    Attributes:
        types: the market's bidders, as arrays.
        figures: `[supply]`: the supplies' weights. For the ratio they are the offline revenues,
            which the gate finds before any solver is asked for offers.
        gap: the most that the bound may exceed the value, as a part of the value. At 0 the
            problem is `exact`. None leaves it to the solvers.
        offline: for identical bidders with one budget, the offline optimum, if it is at hand.
        floors: `[supply]`: the least score that is allowed, in a problem that breaks ties.
    """

    market: Market
    types: TypeSpace
    supplies: Rationals
    figures: Rationals
    objective: Objective
    payments: Payments
    incentives: str
    gap: mpq | None
    offline: Offline | None
    floors: Rationals | None = None

    @classmethod
    def of(
        cls,
        market: Market,
        objective: Objective,
        payments: Payments = ANY,
        incentives: str = "bayesian",
        gap: mpq | None = None,
        offline: Offline | None = None,
    ) -> "Problem":
        """The problem for a market. One that is too large for any solver is refused."""
        supplies = rationals(market.supplies)
        figures = supplies if objective.competitive else rationals(market.trusted.supply_weights)
        asked = objective, payments, incentives, gap, offline
        problem = cls(market, TypeSpace(market), supplies, figures, *asked)
        _check(problem)
        return problem

    def at(self, k: int) -> "Problem":
        """The offline problem: supply k is known, and any Bayesian auction will do.

        Its gap is smaller, to leave room for a ratio of two such optima.
        """
        return replace(
            self,
            market=self.market.at(k),
            supplies=self.supplies[k : k + 1],
            figures=rationals([1]),
            objective=self.objective.score,
            payments=ANY,
            incentives="bayesian",
            gap=self.gap and self.gap / 4,
            floors=None,
        )

    @cached_property
    def polytope(self) -> Polytope:
        """The shares of a batch that can be sold."""
        return Polytope.of(self.market)

    @property
    def equal_share(self) -> mpq:
        """A bidder's share if all the goods that can be taken are split equally."""
        goods, kinds = self.polytope.goods, self.types.kinds
        claimed = sum(map(mul, kinds.bidders, goods.claims), Fraction(0))
        return mpq(goods.taken(claimed)) / self.types.bidders

    @property
    def exact(self) -> bool:
        """Whether only the optimum itself will do."""
        return self.gap == 0

    @property
    def interim(self) -> bool:
        """Whether interim rules can state it, so that no profiles need be listed."""
        market = self.market
        in_expectation = self.incentives == "bayesian" and self.payments.interim
        return in_expectation and market.joint is None and not market.caps_tie_batches

    @property
    def single(self) -> bool:
        """Whether it has one supply and a plain score, so that no supply bears on another."""
        return len(self.supplies) == 1 and not self.objective.competitive

    @property
    def favours_myerson(self) -> bool:
        """Whether Myerson's payments are nearly always the best: revenue under public budgets."""
        return self.types.public and self.objective.counts_payments

    @property
    def judged(self) -> Indices:
        """The supplies that count."""
        return np.flatnonzero(self.figures)

    def is_within(self, entries: int, bits: int) -> bool:
        """Whether judged supplies x kinds, and the bits of a profile's chance, are so small."""
        kinds = self.types.kinds
        return len(self.judged) * len(kinds) <= entries and kinds.profile_bits <= bits

    def positions(self, stages: Indices) -> tuple[Indices, Rationals]:
        """`[supply]`: the next stage, and the part of the way to it that is gone; at most 1."""
        stage = stages.searchsorted(np.arange(len(self.supplies))).clip(max=len(stages) - 1)
        ends = self.supplies[stages]
        part = 1 - (ends[stage] - self.supplies) / increments(ends)[stage]
        return stage, np.minimum(part, 1)

    def interpolated(self, rows: Rationals, stages: Indices) -> Rationals:
        """`[supply, ...]`, on straight lines from zero through the rows `[stage, ...]`."""
        stage, part = self.positions(stages)
        found: Rationals = (rows[stage].T - (1 - part) * increments(rows)[stage].T).T
        return found


def _check(problem: Problem) -> None:
    groups, kinds = len(problem.market.groups), len(problem.types.kinds)
    if groups > MAX_GROUPS:
        raise LimitError(
            f"groups: {groups:,} are past the limit of {MAX_GROUPS}; merge similar ones"
        )
    if (judged := len(problem.judged)) > MAX_JUDGED:
        raise LimitError(
            f"supplies: {judged:,} that count are past the limit of {MAX_JUDGED:,}; use fewer"
        )
    if len(problem.supplies) * kinds > MAX_ENTRIES:
        raise LimitError(
            f"{kinds:,} types at {len(problem.supplies):,} supplies are past the limit of "
            f"{MAX_ENTRIES:,} for supplies x types; use {FEWER}"
        )
    if problem.objective.competitive and not problem.objective.can_gain(problem.types):
        raise InputError(
            "every value that can occur is zero or has no budget, so there is no revenue to be had"
        )
