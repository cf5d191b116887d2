"""What a check is asked: a rule, how closely it must be met, and which auctions count."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from flowcheck import checker
from flowcheck.model.certificate import BAYESIAN, DOMINANT, Multipliers
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Seats, count_likely, count_sorted
from flowcheck.model.ratios import Ratios


@dataclass(frozen=True)
class Question:
    """Is some rule within the tolerance of this one feasible?

    With the `incentives` "dominant", only auctions count in which, in every profile, a higher value
    with the same budget never gets fewer units.
    """

    instance: Instance
    tolerance: Fraction = Fraction(0)
    incentives: str = BAYESIAN

    @property
    def is_dominant(self) -> bool:
        return self.incentives == DOMINANT

    @property
    def needs_program(self) -> bool:
        """Whether chains and shares may leave it open, so that it takes an LP over the profiles."""
        rule = self.instance
        if self.is_dominant:
            return rule.joint is not None or len(rule.supplies) > 1
        return rule.market.caps_tie_batches

    @property
    def rises_with_value(self) -> bool:
        """Whether the rule itself, and not just its table, is held to rise with the value."""
        rule = self.instance
        by_totals = not rule.perishable or len(rule.supplies) == 1
        return self.is_dominant and rule.joint is None and by_totals

    @cached_property
    def trusted(self) -> checker.Problem:
        """The question as the checker holds it."""
        try:
            return checker.asked(problem_of(self.instance), self.incentives)
        except checker.MalformedError as error:
            raise InputError(str(error)) from None

    @cached_property
    def seats(self) -> Seats:
        """The seats of the profiles that its evidence has."""
        return Seats(self.instance.market, checker.seating(self.trusted))

    @property
    def seat_count(self) -> float:
        """How many `seats` there would be."""
        market = self.instance.market
        if market.joint is not None and not self.is_dominant:
            return count_likely(market).seats
        return count_sorted([(group.bidders, len(group.types)) for group in market.groups]).seats

    @cached_property
    def ladders(self) -> list[list[int]]:
        """Under dominant strategies, the kinds of each group and budget by rising value."""
        each = self.trusted.ladders if self.is_dominant else None
        starts = self.instance.kinds.starts.tolist()
        return [[starts[g] + t for t in x] for g, own in enumerate(each or ()) for x in own]

    @cached_property
    def low(self) -> Instance:
        """The *lowered* rule. Every feasible rule within the tolerance is at least this one."""
        low = lowered(self.instance, self.tolerance)
        ladders = list(map(np.array, self.ladders)) if self.rises_with_value else []
        if not any((low.rule[:, x[:-1]] > low.rule[:, x[1:]]).any() for x in ladders):
            return low
        rule = low.rule.rationals()
        for ladder in ladders:
            rule[:, ladder] = np.maximum.accumulate(rule[:, ladder], axis=1)
        return low.with_rule(Ratios.of_rationals(rule))

    @property
    def most(self) -> Ratios:
        """`[supply][kind]`: the most of what is judged that an auction may give.

        Without dominant strategies one can always give less, so the lowered rule alone counts.
        """
        return self.instance.judged + self.tolerance if self.is_dominant else self.low.judged

    def weigh(self, multipliers: Multipliers) -> tuple[Fraction, Fraction]:
        """The weighted sum of entries that is promised, and the checker's bound on it."""
        problem = self.trusted
        low = checker.lowered(self.trusted, self.tolerance)
        given = checker.read_multipliers(problem, multipliers.stated())
        return checker.weigh(problem, low, self.tolerance, given)


def lowered(instance: Instance, tolerance: Fraction) -> Instance:
    """The lowest rule that never falls and is nowhere more than the tolerance below this one.

    With perishable units the tolerance applies to each gain.
    """
    rule = instance.rule
    if not tolerance and not (rule[0] < 0).any() and not (rule[:-1] > rule[1:]).any():
        return instance
    if instance.perishable:
        gains = (group.rule.increments() - tolerance for group in instance.groups)
        return instance.with_rules(gain.where(gain > 0, 0).running_sum() for gain in gains)
    floors = (group.rule - tolerance for group in instance.groups)
    return instance.with_rules(floor.where(floor > 0, 0).running_max() for floor in floors)


def problem_of(instance: Instance) -> checker.Problem:
    """An instance as the checker holds it."""
    groups = instance.groups
    joint = instance.joint
    return checker.Problem(
        instance.supplies,
        [checker.Group(g.bidders, g.counts, checker_rows(g.rule), g.cap) for g in groups],
        None if joint is None else list(zip(joint.profiles, joint.counts, strict=True)),
        instance.perishable,
        instance.slots,
        [(g.types if g.budgets is None else g.values, g.budgets) for g in groups],
    )


def checker_rows(matrix: Ratios) -> list[checker.Row]:
    """A matrix as the checker holds it."""
    return [checker.Row(*row.pairs()) for row in matrix]
