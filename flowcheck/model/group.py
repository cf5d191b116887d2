"""A group: bidders who share a prior and a rule."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

from flowcheck.model import fields, keys, limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import parse
from flowcheck.model.ratios import Matrix, Ratios, Row

MONEY_KEYS = ("payments", "budget", "budgets")
GROUP_KEYS = ("probabilities", "weights", "types", "bidders", "name", "cap", *MONEY_KEYS)


@dataclass(frozen=True)
class Group:
    """Bidders who share a prior and a rule.

    Attributes:
        types: distinct labels. With private budgets each is the text "value:budget".
        prior: `[type]`, the weights as they were given.
        rule: `[supply][type]`, the units that one bidder expects in all, not an increment.
        payments: `[supply][type]`, what she pays in all, where the rule states it.
        budget, budgets: the most that any of them can pay, or else each type's private budget.
        cap: the most units that one of them may hold.
    """

    bidders: int
    types: tuple[Label, ...]
    prior: Ratios
    rule: Ratios
    name: str | None = None
    payments: Ratios | None = None
    budget: Fraction | None = None
    budgets: Row | None = None
    cap: Fraction | None = None

    @cached_property
    def allocation(self) -> Matrix:
        """The rule as Fractions."""
        return self.rule.matrix()

    @cached_property
    def weights(self) -> Row:
        """The prior as Fractions."""
        return self.prior.row()

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The prior as the smallest whole weights."""
        return keys.smallest_counts(self.prior)

    @cached_property
    def total(self) -> int:
        """The sum of `counts`: the prior's common denominator."""
        return sum(self.counts)

    @cached_property
    def probabilities(self) -> Row:
        """The prior, summing to exactly 1."""
        return tuple(Fraction(count, self.total) for count in self.counts)

    @cached_property
    def values(self) -> Row:
        """Each type's value per unit. Labels that are text have none, and raise InputError."""
        if self.budgets is None:
            return tuple(map(parse, self.types))
        return tuple(parse(str(label).partition(":")[0]) for label in self.types)

    def most(self, supply: Fraction) -> Fraction:
        """The most that one bidder can hold at this supply."""
        return supply if self.cap is None else min(self.cap, supply)

    def scaled(self, factor: Fraction) -> Self:
        """A copy with the rule and its payments multiplied, which keeps a truthful rule so."""
        payments = None if self.payments is None else self.payments * factor
        return replace(self, rule=self.rule * factor, payments=payments)


def private_label(value: Fraction, budget: Fraction) -> str:
    """The label of a type that has a private budget."""
    return f"{spell_label(value)}:{spell_label(budget)}"


def read_group(value: object, place: str, correlated: bool, notes: list[str]) -> Group:
    """The group that a user's keys state. `place` is empty for keys at the top of an instance."""
    given = _keys_of(value) if isinstance(value, Group) else value
    data = fields.record(given, place, ["allocation"], GROUP_KEYS)
    at = f"{place}." if place else ""
    bidders = fields.whole(data.get("bidders", 1), f"{at}bidders", least=1)
    rows = data["allocation"]
    if not isinstance(rows, Ratios):
        rows = fields.items(rows, f"{at}allocation")
    if correlated:
        _check_one_bidder(data, bidders, at)
        prior = Ratios.of([1] * len(fields.items(rows[0], f"{at}allocation[0]")))
    else:
        prior = keys.prior(data, at, notes)
    if (entries := len(rows) * len(prior)) > limits.ENTRIES:
        raise LimitError(
            f"{at}allocation: {entries:,} entries are past the limit of {limits.ENTRIES:,}"
        )
    budget, budgets = keys.budgets(data, at, len(prior))
    types = _labels(data.get("types"), f"{at}types", len(prior), budgets)
    rule = fields.ratio_matrix(rows, f"{at}allocation", len(prior), "type")
    name = fields.text(data.get("name"), f"{at}name")
    cap = None if data.get("cap") is None else fields.positive(data["cap"], f"{at}cap")
    return Group(bidders, types, prior, rule, name, _payments(data, at, rule), budget, budgets, cap)


def _keys_of(group: Group) -> dict[str, object]:
    return {
        "bidders": group.bidders,
        "types": group.types if group.budgets is None else group.values,
        "weights": group.prior,
        "allocation": group.rule,
        **{key: getattr(group, key) for key in ("name", "cap", *MONEY_KEYS)},
    }


def _check_one_bidder(data: Mapping[str, object], bidders: int, at: str) -> None:
    own = [key for key in ("probabilities", "weights") if data.get(key) is not None]
    if own or bidders != 1:
        raise InputError(
            f"{at}{own[0] if own else 'bidders'}: with 'joint', each group is one bidder "
            "and has no prior of its own"
        )
    for key in MONEY_KEYS:
        if data.get(key) is not None:
            raise InputError(f"{at}{key}: with 'joint', an interim rule cannot state payments")


def _labels(types: object, place: str, count: int, budgets: Row | None) -> tuple[Label, ...]:
    if budgets is not None:
        values = fields.row(range(1, count + 1) if types is None else types, place, count, "type")
        types = list(map(private_label, values, budgets))
    return fields.labels(types, place, count)


def _payments(data: Mapping[str, object], at: str, rule: Ratios) -> Ratios | None:
    if data.get("payments") is None:
        return None
    supplies, types = rule.shape
    stated = fields.ratio_matrix(data["payments"], f"{at}payments", types, "type")
    fields.items(range(len(stated)), f"{at}payments", supplies, "supply")
    return stated
