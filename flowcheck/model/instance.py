"""An instance: a market, and an interim rule for it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from flowcheck.model import fields, keys, limits, views
from flowcheck.model.display import Block, Tabular, Viewable, group_name
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.group import Group, GroupRule, Joint
from flowcheck.model.grouping import AnyPriors
from flowcheck.model.keys import GROUP_KEYS, RULE_KEYS, GroupKeys
from flowcheck.model.kinds import Kinds
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, counted, exact
from flowcheck.model.ratios import Matrix, Ratios, Row


@dataclass(frozen=True, init=False, repr=False)
class Instance(Viewable, Tabular):
    """An interim rule with its market. The arguments are the keys of an instance file.

    Lists may be numpy arrays, and numbers may be ints, floats, Fractions, Decimals or strings.
    Identical bidders are one group. Under `joint`, each group's prior is its marginal. With
    `slots` the rule counts quality, supplies count pages, and `perishable` is true.
    `prior` stands for types and weights, as in a Market.

    >>> Instance(bidders=2, probabilities=[0.5, 0.5], allocation=[[0.25, 0.75], [0.5, 1.5]])
    <Instance: 2 bidders, 2 types, 2 supplies>
    """

    market: Market
    rules: tuple[Ratios, ...]  # `[group][supply, type]`
    paid: tuple[Ratios | None, ...]  # the same for the payments, of the groups that state them

    def __init__(
        self,
        *,
        bidders: int | None = None,
        allocation: Iterable[object] | None = None,
        probabilities: Iterable[object] | None = None,
        weights: Iterable[object] | None = None,
        types: Iterable[object] | None = None,
        supplies: Iterable[object] | None = None,
        groups: Sequence[Mapping[str, object] | Group] | None = None,
        joint: Sequence[Mapping[str, object]] | None = None,
        name: str | None = None,
        description: str | None = None,
        payments: Iterable[object] | None = None,
        budget: Number | None = None,
        budgets: Iterable[object] | None = None,
        cap: Number | None = None,
        perishable: bool | None = None,
        slots: Iterable[Number] | None = None,
        prior: AnyPriors | None = None,
    ) -> None:
        keys.check_listed(groups, joint)
        if allocation is None and groups is None:
            raise InputError("the key 'allocation' is missing")
        top = {
            "prior": prior,
            "bidders": bidders,
            "allocation": allocation,
            "probabilities": probabilities,
            "weights": weights,
            "types": types,
            "payments": payments,
            "budget": budget,
            "budgets": budgets,
            "cap": cap,
        }
        notes: list[str] = []
        listed = keys.listed_groups(top, groups, (*RULE_KEYS, *GROUP_KEYS), notes)
        parts = [_group_rule(stated, joint is not None, notes) for stated in listed]
        market = Market.of(
            [group for group, _, _ in parts],
            range(1, len(parts[0][1]) + 1) if supplies is None else supplies,
            perishable=perishable,
            slots=slots,
            joint=joint,
            name=name,
            description=description,
            notes=notes,
        )
        _, rules, paid = zip(*parts, strict=True)
        for stated, rule in zip(listed, rules, strict=True):
            fields.items(range(len(rule)), f"{stated.at}allocation", len(market.supplies), "supply")
        vars(self).update(market=market.without_samples(), rules=rules, paid=paid)

    @classmethod
    def of(
        cls, market: Market, rules: Iterable[Ratios], paid: Iterable[Ratios | None] | None = None
    ) -> Self:
        """A market with each group's rule and payments. Their shapes are not checked."""
        instance = object.__new__(cls)
        paid = [None] * len(market.groups) if paid is None else paid
        vars(instance).update(market=market, rules=tuple(rules), paid=tuple(paid))
        return instance

    # Copies.

    def with_market(self, **changes: object) -> Self:
        """The same rule, for a copy of the market with other attributes. They are not checked."""
        return self.of(self.market.replace(**changes), self.rules, self.paid)

    def with_notes(self, *notes: str) -> Self:
        """A copy with these notes in place of its own."""
        return self.with_market(notes=notes)

    def with_groups(self, groups: Iterable[GroupRule]) -> Self:
        """A copy with the rules and the payments of these groups, which are otherwise its own."""
        listed = list(groups)
        return self.of(self.market, (x.rule for x in listed), (x.paid for x in listed))

    def with_rules(self, rules: Iterable[Matrix | Ratios]) -> Self:
        """A copy with another allocation of the same shape for each group. Stated payments stay."""
        return self.of(self.market, (fields.ratio_matrix(x, "rules") for x in rules), self.paid)

    def with_rule(self, rule: Ratios) -> Self:
        """A copy with another `rule`."""
        return self.with_rules(self.kinds.split(rule))

    def with_payments(self, paid: Iterable[Ratios | None]) -> Self:
        """A copy in which each group states these payments `[supply, type]`, or none."""
        return self.of(self.market, self.rules, paid)

    def scaled(self, factor: Number) -> Self:
        """A copy with every entry of the rule, and any payments, multiplied by the factor."""
        times = exact(factor, "factor")
        paid = (None if amounts is None else amounts * times for amounts in self.paid)
        return self.of(self.market, (rule * times for rule in self.rules), paid)

    # The market's parts that a rule is read with.

    @cached_property
    def groups(self) -> tuple[GroupRule, ...]:
        """The market's groups, each with its rule."""
        parts = zip(self.market.groups, self.rules, self.paid, strict=True)
        return tuple(GroupRule.of(group, rule, paid) for group, rule, paid in parts)

    @property
    def supplies(self) -> Row:
        return self.market.supplies

    @property
    def bidders(self) -> int:
        return self.market.bidders

    @property
    def kinds(self) -> Kinds:
        return self.market.kinds

    @property
    def joint(self) -> Joint | None:
        return self.market.joint

    @property
    def perishable(self) -> bool:
        return self.market.perishable

    @property
    def slots(self) -> Row | None:
        return self.market.slots

    @property
    def name(self) -> str | None:
        return self.market.name

    @property
    def description(self) -> str | None:
        return self.market.description

    @property
    def notes(self) -> tuple[str, ...]:
        return self.market.notes

    # The rule.

    @cached_property
    def rule(self) -> Ratios:
        """`[supply][kind]`: the allocations of all groups side by side."""
        return Ratios.join(self.rules)

    @cached_property
    def gains(self) -> Ratios:
        """`[supply][kind]`: what the rule adds in each batch."""
        return self.rule.increments()

    @property
    def worth(self) -> Ratios:
        """`[supply][kind]`: what the rule's units are worth, where types are values."""
        return self.rule * Ratios.of(value for group in self.groups for value in group.values)

    @property
    def judged(self) -> Ratios:
        """What an auction must give, and a tolerance applies to: the rule, or perishable gains."""
        return self.gains if self.perishable else self.rule

    @property
    def judged_ceilings(self) -> Ratios:
        """As the market's `ceilings`, for what is `judged`."""
        market = self.market
        return market.most_of(market.batches) if self.perishable else market.ceilings

    @property
    def types(self) -> tuple[Label, ...]:
        """The labels, where there is one group."""
        return self._only_group().types

    @property
    def probabilities(self) -> Row:
        """The prior, where there is one group."""
        return self._only_group().probabilities

    @property
    def allocation(self) -> Matrix:
        """The rule, where there is one group."""
        return self._only_group().allocation

    def _only_group(self) -> GroupRule:
        if len(self.groups) > 1:
            raise AttributeError("this instance has several groups; look in .groups")
        return self.groups[0]

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each type and supply, with her `allocation`, and her `payment` if stated."""
        rows = []
        for g, group in enumerate(self.groups):
            owner = {"group": group_name(self, g)} if len(self.groups) > 1 else {}
            paid = group.payments
            for t, label in enumerate(group.types):
                kind = {**owner, "type": label, "probability": group.probabilities[t]}
                for k, supply in enumerate(self.supplies):
                    row = {**kind, "supply": supply, "allocation": group.allocation[k][t]}
                    rows.append(row if paid is None else row | {"payment": paid[k][t]})
        return rows

    def size(self) -> str:
        """Its size in words, with what is for sale."""
        size = self.market.size("capped bidder" if self.market.capped else "bidder")
        if self.slots is not None:
            return f"{size} of pages with {counted(len(self.slots), 'slot')}"
        return f"{size} of perishable units" if self.perishable else size

    def __repr__(self) -> str:
        return f"<Instance: {self.size()}>"

    def _blocks(self) -> Iterator[Block]:
        names = [group_name(self, g) for g in range(len(self.groups))]
        yield from (
            [
                *views.heading(self.name or "A rule", self.size(), self.description),
                *views.rules(self.groups, names, self.supplies),
                *views.goods(self.slots, self.perishable),
                *views.profiles(self.joint, [group.types for group in self.groups], names),
            ]
        )


def _group_rule(
    stated: GroupKeys, is_correlated: bool, notes: list[str]
) -> tuple[Group, Ratios, Ratios | None]:
    """The group that some keys state, with its rule and any payments."""
    given = stated.given
    at = stated.at
    if "allocation" not in given:
        raise InputError(f"{at.rstrip('.')}: the key 'allocation' is missing")
    if is_correlated and "payments" in given:
        raise InputError(f"{at}payments: with 'joint', an interim rule cannot state payments")
    group = keys.group(stated, is_correlated, needs_values=False, notes=notes)
    types = len(group.types)
    rows = given["allocation"]
    if not isinstance(rows, Ratios):
        rows = fields.items(rows, f"{at}allocation")
    if len(rows) * types > limits.ENTRIES:
        raise LimitError(
            f"{at}allocation: {len(rows) * types:,} entries are past the limit of "
            f"{limits.ENTRIES:,}"
        )
    rule = fields.ratio_matrix(rows, f"{at}allocation", types, "type")
    if "payments" not in given:
        return group, rule, None
    paid = fields.ratio_matrix(given["payments"], f"{at}payments", types, "type")
    fields.items(range(len(paid)), f"{at}payments", len(rule), "supply")
    return group, rule, paid
