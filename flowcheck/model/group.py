"""A group: bidders who share a prior and a rule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Self, TypeVar, cast

from flowcheck.model import fields, keys, limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import parse
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.setting import BaseGroup

Shown = TypeVar("Shown")

GROUP_KEYS = (
    "probabilities",
    "weights",
    "types",
    "bidders",
    "name",
    "cap",
    "payments",
    "budget",
    "budgets",
)


class _Exact(Generic[Shown]):
    """A field that takes Ratios or Fractions, holds Ratios, and makes Fractions when it is read."""

    def __init__(self, held_as: str, *, optional: bool = False) -> None:
        self._held_as, self._optional = held_as, optional

    def __set_name__(self, cls: type, name: str) -> None:
        self._name = name

    def __get__(self, group: "Group | None", cls: type) -> Shown:
        if group is None:  # the dataclass asks for a default
            if not self._optional:
                raise AttributeError(self._name)
            return cast(Shown, None)
        own = vars(group)
        if self._name not in own and (held := own[self._held_as]) is not None:
            own[self._name] = held.row() if len(held.shape) == 1 else held.matrix()
        return cast(Shown, own.get(self._name))

    def __set__(self, group: "Group", given: Shown | Ratios) -> None:
        read = fields.ratios if self._name == "weights" else fields.ratio_matrix
        vars(group)[self._held_as] = None if given is None else read(given, self._name)


@dataclass(frozen=True, eq=False)
class Group(BaseGroup):
    """Bidders who share a prior and a rule.

    Attributes:
        types: distinct labels. With private budgets each is the text "value:budget".
        weights: `[type]`, the prior as it was given.
        allocation: `[supply][type]`, the units that one bidder expects in all, not an increment.
        payments: `[supply][type]`, what she pays in all, where the rule states it.
        prior, rule, paid: those three as Ratios, which is how they are held.
        budget, budgets: the most that any of them can pay, or else each type's private budget.
            Like an instance's notes, `budget` is no part of the rule, and is not compared.
        cap: the most units that one of them may hold.
    """

    bidders: int
    types: tuple[Label, ...]
    weights: _Exact[Row] = _Exact("prior")
    allocation: _Exact[Matrix] = _Exact("rule")
    name: str | None = None
    payments: _Exact[Matrix | None] = _Exact("paid", optional=True)
    budget: Fraction | None = None
    budgets: Row | None = None
    cap: Fraction | None = None

    if TYPE_CHECKING:
        prior: Ratios = field(init=False)
        rule: Ratios = field(init=False)
        paid: Ratios | None = field(init=False)

    def holding(self, **changes: Ratios | None) -> Self:
        """A copy with other `weights`, `allocation` or `payments`. It makes no Fractions."""
        held = {"weights": self.prior, "allocation": self.rule, "payments": self.paid}
        return replace(self, **(held | changes))  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        return self._compared() == other._compared() if isinstance(other, Group) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._compared())

    def _compared(self) -> tuple[object, ...]:
        return self.bidders, self.types, self.prior, self.rule, self.name, self.paid, self.cap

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
        return tuple(map(value_in, self.types))

    @property
    def first_text(self) -> str | None:
        """The first type that is text and so has no value; None if all have `values`."""
        if self.budgets is not None:
            return None
        return next((label for label in self.types if isinstance(label, str)), None)

    def scaled(self, factor: Fraction) -> Self:
        """A copy with the rule and its payments multiplied, which keeps a truthful rule so."""
        payments = None if self.paid is None else self.paid * factor
        return self.holding(allocation=self.rule * factor, payments=payments)


def private_label(value: Fraction, budget: Fraction) -> str:
    """The label of a type that has a private budget."""
    return f"{spell_label(value)}:{spell_label(budget)}"


def value_in(label: Label | None) -> Fraction:
    """The value in a type or a bid, which may also have a private budget."""
    return parse(label.partition(":")[0] if isinstance(label, str) else label)


def group_labels(groups: Sequence[Group]) -> list[str]:
    """What tables and options call each group: its name, or else its number from 1."""
    return [group.name or str(g + 1) for g, group in enumerate(groups)]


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
        keys.check_one_bidder(data, bidders, at)
        if data.get("payments") is not None:
            raise InputError(f"{at}payments: with 'joint', an interim rule cannot state payments")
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
    cap = keys.cap(data, at)
    return Group(bidders, types, prior, rule, name, _payments(data, at, rule), budget, budgets, cap)


def _keys_of(group: Group) -> dict[str, object]:
    return {
        "bidders": group.bidders,
        "types": group.types if group.budgets is None else group.values,
        "weights": group.prior,
        "allocation": group.rule,
        "payments": group.paid,
        **{key: getattr(group, key) for key in ("name", "cap", "budget", "budgets")},
    }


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
