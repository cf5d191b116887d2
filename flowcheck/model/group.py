"""Who bids: groups of bidders who share a prior, and the joint prior of correlated ones."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Self

from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe, parse
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.sample import Sample


@dataclass(frozen=True)
class Group:
    """Bidders who share a prior.

    Attributes:
        types: `[type]`, distinct labels. One that is a number is a value per unit. With private
            budgets each is the text "value:budget".
        prior: `[type]`, the weights or probabilities as they were given.
        cap: the most units that one of the bidders may hold.
        budget, budgets: the most that any of them can pay, or else each type's private budget.
        sample: if the prior is from a log, its unrounded bids. Files do not keep them.
    """

    bidders: int
    types: tuple[Label, ...]
    prior: Ratios
    name: str | None = None
    cap: Fraction | None = None
    budget: Fraction | None = None
    budgets: Row | None = None
    sample: Sample | None = field(default=None, compare=False, repr=False)

    @cached_property
    def weights(self) -> Row:
        """`[type]`: the prior as it was given, in Fractions."""
        return self.prior.row()

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """`[type]`: the prior as the smallest whole weights."""
        return _smallest_counts(self.prior)

    @cached_property
    def total(self) -> int:
        """The sum of `counts`, which is the prior's common denominator."""
        return sum(self.counts)

    @cached_property
    def probabilities(self) -> Row:
        """`[type]`: the prior, summing to exactly 1."""
        return tuple(Fraction(count, self.total) for count in self.counts)

    @cached_property
    def values(self) -> Row:
        """`[type]`: its value per unit. If a label is text, this raises InputError."""
        if self.first_text is not None:
            raise InputError(f"types: they must be values, and {describe(self.first_text)} is text")
        return tuple(map(value_in, self.types))

    @cached_property
    def first_text(self) -> str | None:
        """The first type that is text and so has no value; None if all have `values`."""
        if self.budgets is not None:
            return None
        return next((label for label in self.types if isinstance(label, str)), None)

    @cached_property
    def limits(self) -> tuple[Fraction | None, ...]:
        """`[type]`: the most that it can pay, or None where there is no limit."""
        return self.budgets or (self.budget,) * len(self.types)

    def most(self, supply: Fraction) -> Fraction:
        """The most that one bidder can hold at this supply."""
        return supply if self.cap is None else min(self.cap, supply)

    def stated(self) -> dict[str, object]:
        """The group as the keys of a market."""
        stated = {
            "name": self.name,
            "bidders": self.bidders,
            "types": self.types if self.first_text else self.values,
            "weights": self.weights,
            "budget": self.budget,
            "budgets": self.budgets,
            "cap": self.cap,
        }
        return {key: value for key, value in stated.items() if value is not None}


@dataclass(frozen=True)
class GroupRule(Group):
    """A group with its part of an interim rule.

    Attributes:
        rule: `[supply, type]`, the units that one bidder expects in all, and not an increment.
        paid: `[supply, type]`, what she expects to pay in all, if the rule states that.
    """

    _: KW_ONLY
    rule: Ratios
    paid: Ratios | None = None

    @classmethod
    def of(cls, group: Group, rule: Ratios, paid: Ratios | None) -> Self:
        """The group with a rule. What it has worked out of its prior is not worked out again."""
        made = object.__new__(cls)
        vars(made).update(vars(group), rule=rule, paid=paid)
        return made

    @cached_property
    def allocation(self) -> Matrix:
        """`[supply][type]`: `rule` in Fractions."""
        return self.rule.matrix()

    @cached_property
    def payments(self) -> Matrix | None:
        """`[supply][type]`: `paid` in Fractions."""
        return None if self.paid is None else self.paid.matrix()

    def stated(self) -> dict[str, object]:
        """The group as the keys of an instance."""
        return super().stated() | {"allocation": self.rule, "payments": self.paid}


@dataclass(frozen=True)
class Joint:
    """A correlated prior.

    Attributes:
        profiles: `[profile][bidder]`, the index of her type in each profile that is listed.
        weights: `[profile]`, as they were given.
    """

    profiles: tuple[tuple[int, ...], ...]
    weights: Row

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """`[profile]`: the prior as the smallest whole weights."""
        return _smallest_counts(Ratios.of(self.weights))

    def marginal(self, bidder: int, types: int) -> list[int]:
        """`[type]`: the part of `counts` that falls on each of one bidder's types."""
        found = [0] * types
        for profile, count in zip(self.profiles, self.counts, strict=True):
            found[profile[bidder]] += count
        return found


def _smallest_counts(weights: Ratios) -> tuple[int, ...]:
    """The smallest whole numbers in the same proportions."""
    tops, _ = (weights * fields.denominator(weights, "the prior")).lowest_terms().pairs()
    common = math.gcd(*tops)
    return tuple(tops if common == 1 else (top // common for top in tops))


def private_label(value: Fraction, budget: Fraction) -> str:
    """The label of a type that has a private budget."""
    return f"{spell_label(value)}:{spell_label(budget)}"


def value_in(label: Label | None) -> Fraction:
    """The value in a type or a bid, which may also have a private budget."""
    return parse(label.partition(":")[0] if isinstance(label, str) else label)


def group_labels(groups: Sequence[Group]) -> list[str]:
    """What tables and options call each group: its name, or else its number from 1."""
    return [group.name or str(g + 1) for g, group in enumerate(groups)]
