"""What a design is asked, as one frozen `Problem` that every solver reads.

Its parts come first: the bidders as arrays (`TypeSpace`), what is maximised (`Objective`), and what
may be charged (`AllowedPayments`). A *kind* is one group's type, and a *ladder* is the kinds of a
group that have one budget, by rising value.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import mul

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.stages import RowBlock, at_most, earlier
from flowcheck.model.arrays import Indices, Mask, Rationals, increments, rationals
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.incentives import Ladder, Ladders
from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.optimal.ironing import Steps
from flowcheck.optimal.offline import OfflineOptimum
from flowcheck.polytope import Polytope
from flowcheck.proof_checker import Table

MAX_GROUPS = 100
MAX_JUDGED = 2_000  # supplies; each takes a solve of its own, or a stage
MAX_ENTRIES = 500_000  # supplies x kinds
FEWER = "fewer values (`quantiles` or `bins`) or fewer supplies"

_SWEEPS = 40  # payments that tie the stages together may need several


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
        return self.from_here_up(self.presence)

    def from_here_up(self, amounts: Rationals) -> Rationals:
        """`[kind]`: the sum of the amounts over it and the kinds above it on its ladder."""
        sums = amounts.copy()
        for ladder in self.ladders:
            falling = ladder.kinds[::-1]
            sums[falling] = amounts[falling].cumsum()
        return sums

    def affordable(self, rule: Rationals) -> Rationals:
        """`[stage, kind]`: the worth of these units to each kind, or her budget if that is less."""
        paid: Rationals = self.values * rule
        for ladder, budget in zip(self.limited, self.budgets, strict=True):
            paid[:, ladder.kinds] = np.minimum(paid[:, ladder.kinds], budget)
        return paid

    def tables(self, rows: Rationals) -> Table:
        """`[group][supply][type]` for the proof, from `[supply, kind]`."""
        return [[list(map(fraction, row)) for row in rows[:, span]] for span in self.kinds.spans]


# Objectives. The proof checker scores each again, by its name.


class Objective(ABC):
    """A score for each supply, and a way to make one number of them.

    Attributes:
        linear: whether the coefficients say all. If not, formulation.py needs columns of its own
            for it, and only the solvers of that program accept it.
        counts_payments: whether the score is what the bidders pay, and nothing else.
        competitive: whether each supply's score is measured against its offline optimum.
    """

    name: str
    linear = True
    counts_payments = False
    competitive = False

    @property
    def score(self) -> "Objective":
        """The objective that is scored at each supply."""
        return self

    @abstractmethod
    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        """`[kind]`: what one bidder adds to the score for each unit, and for each 1 she pays."""

    def of_kinds(self, types: TypeSpace, rule: Rationals, paid: Rationals) -> Rationals:
        """`[..., kind]`: what one bidder with these units and payments adds to the score."""
        of_unit, of_payment = self.coefficients(types)
        gained: Rationals = of_unit * rule + of_payment * paid
        return gained

    def can_gain(self, types: TypeSpace) -> bool:
        """Whether any auction scores more than nothing."""
        of_unit, of_payment = self.coefficients(types)
        return bool((types.presence * (of_unit + of_payment * types.paying)).any())

    def steps(self, types: TypeSpace) -> list[Steps[np.object_]]:
        """`[ladder]`: what each step up in units adds to the score, as ironing needs it."""
        of_unit, of_payment = types.presence * self.coefficients(types)
        of_unit = types.from_here_up(of_unit)
        of_payment = types.from_here_up(of_payment)
        found = []
        for ladder in types.ladders:
            own = ladder.kinds
            values = types.values[own]
            lower = np.append(0, values[:-1])
            found.append(Steps(values, lower, types.tails[own], of_unit[own], of_payment[own]))
        return found

    def combined(self, scores: Rationals, figures: Rationals) -> mpq:
        """The objective, from the scores and the problem's figures at each supply."""
        return mpq(scores @ figures)


class Revenue(Objective):
    """The bidders' expected payments, averaged by the supplies' weights."""

    name = "revenue"
    counts_payments = True

    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        return 0 * types.values, 0 * types.values + 1


class Welfare(Objective):
    """The expected value of the units to their holders, averaged by the supplies' weights."""

    name = "welfare"

    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        return types.values, 0 * types.values


class Ratio(Revenue):
    """The competitive ratio: the least, over the supplies, of revenue over offline revenue."""

    name = "ratio"
    competitive = True

    @property
    def score(self) -> Objective:
        return Revenue()

    def combined(self, scores: Rationals, figures: Rationals) -> mpq:
        return mpq((scores / figures).min())


OBJECTIVES = {x.name: x for x in (Ratio(), Revenue(), Welfare())}


# The payments that are allowed. Arrays are `[stage, kind]`.


class AllowedPayments:
    """Any payments that are incentive compatible, individually rational and within budget.

    Attributes:
        interim: whether its conditions are on expected payments, and so need no profiles.
        ties_supplies: whether they tie the payments at one supply to those at the next.
    """

    name = "any"
    interim = True
    ties_supplies = False

    def rows(self, types: TypeSpace, rule: Indices, paid: Indices) -> dict[str, RowBlock]:
        """Its further conditions on these columns of the linear program."""
        return {}

    def lowered(self, worth: Rationals, paid: Rationals) -> Rationals:
        """The largest payments up to these that meet them, for units of this worth."""
        return paid

    def largest(self, types: TypeSpace, rule: Rationals) -> Rationals | None:
        """The largest such payments for a rule that rises along every ladder, if any are found.

        Every condition bounds one payment by another, so these are shortest paths (Bellman and
        Ford). Where no budget is in the way they are Myerson's.
        """
        worth = types.values * rule
        paid = types.affordable(rule)
        for _ in range(_SWEEPS):
            paid = types.without_envy(rule, paid)
            if (paid < 0).any():
                return None
            before = paid
            paid = self.lowered(worth, paid)
            if (paid == before).all():
                return paid
        return None


class PerUnitPayments(AllowedPayments):
    """Nothing is refunded, and no unit costs more than it is worth."""

    name = "per-unit"
    ties_supplies = True

    def rows(self, types: TypeSpace, rule: Indices, paid: Indices) -> dict[str, RowBlock]:
        worth = (-types.values, rule), (types.values, earlier(rule))
        return {
            "refund": at_most(0, (1, earlier(paid)), (-1, paid)),
            "overcharge": at_most(0, (1, paid), (-1, earlier(paid)), *worth),
        }

    def lowered(self, worth: Rationals, paid: Rationals) -> Rationals:
        no_refund = np.minimum.accumulate(paid[::-1])[::-1]
        no_overcharge: Rationals = worth + np.minimum.accumulate(no_refund - worth)
        return no_overcharge


class ExPostPayments(AllowedPayments):
    """In every outcome, a bill is within the budget and the value of the whole units held."""

    name = "ex-post"
    interim = False


ANY = AllowedPayments()
PAYMENTS = {x.name: x for x in (ANY, PerUnitPayments(), ExPostPayments())}


# The problem.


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
    payments: AllowedPayments
    incentives: str
    gap: mpq | None
    offline: OfflineOptimum | None
    floors: Rationals | None = None

    @classmethod
    def of(
        cls,
        market: Market,
        objective: Objective,
        payments: AllowedPayments,
        incentives: str,
        gap: mpq | None,
        offline: OfflineOptimum | None,
    ) -> "Problem":
        """The problem for a market. One that is too large for any solver is refused."""
        supplies = rationals(market.supplies)
        figures = supplies if objective.competitive else rationals(market.trusted.supply_weights)
        types = TypeSpace(market)
        problem = cls(
            market, types, supplies, figures, objective, payments, incentives, gap, offline
        )
        _check_problem(problem)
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
        goods = self.polytope.goods
        claimed = sum(map(mul, self.types.kinds.bidders, goods.claims), Fraction(0))
        return mpq(goods.taken(claimed)) / self.types.bidders

    @property
    def exact(self) -> bool:
        """Whether only the optimum itself will do."""
        return self.gap == 0

    @property
    def in_expectation(self) -> bool:
        """Whether its promises to bidders need hold only on average over their rivals."""
        return self.incentives == "bayesian" and self.payments.interim

    @property
    def interim(self) -> bool:
        """Whether interim rules can state it, so that no profiles need be listed."""
        market = self.market
        return self.in_expectation and market.joint is None and not market.caps_tie_batches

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


def _check_problem(problem: Problem) -> None:
    """Refuse a problem that is too large for every solver, or a ratio of zero to zero."""
    groups = len(problem.market.groups)
    kinds = len(problem.types.kinds)
    if groups > MAX_GROUPS:
        raise LimitError(
            f"groups: {groups:,} are past the limit of {MAX_GROUPS}; merge similar ones"
        )
    judged = len(problem.judged)
    if judged > MAX_JUDGED:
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
