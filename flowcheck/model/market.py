"""A market: who bids, and what is for sale. With an allocation it becomes an instance."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

from flowcheck import proof_checker
from flowcheck.model import fields, grouping, keys, limits, views
from flowcheck.model.charts import MOST_LINES
from flowcheck.model.display import Block, Columns, Tabular, Viewable, group_name, shown
from flowcheck.model.errors import LimitError
from flowcheck.model.group import Group, Joint
from flowcheck.model.grouping import AnyPriors, PerGroup, Priors
from flowcheck.model.keys import GROUP_KEYS
from flowcheck.model.kinds import Kinds
from flowcheck.model.notes import warns
from flowcheck.model.numbers import Number, approximate, counted, show
from flowcheck.model.prior import Rounding
from flowcheck.model.ratios import Ratios, Row
from flowcheck.model.sample import Sample

FORMAT = "flowcheck-market/1"
KEYS = (
    *GROUP_KEYS,
    *("description", "groups", "joint", "supplies", "supply_weights", "perishable", "slots"),
)
_NONE = "-"  # in a table


@dataclass(frozen=True, init=False, repr=False)
class Market(Viewable, Tabular):
    """What an auction is designed for. The arguments are the keys of a market file.

    Identical bidders are one group, whose keys may stand at the top. Under `joint`, each group
    is one bidder, and its prior is its marginal. With `slots`, `perishable` is true.

    In place of types and weights, `prior` takes one from `load_prior` or a scipy distribution, or a
    dict with one for each group. Then `bidders`, `budget` and `cap` may be lists or dicts too.

    >>> shops = {"types": [1, 3, 1, 3], "weights": [1, 1, 2, 1], "budgets": [2, 2, 9, 9]}
    >>> Market(groups=[{"bidders": 2, "weights": [3, 2, 1], "budget": 12}, shops], supplies=[1, 4])
    <Market: 3 bidders in 2 groups, 7 types, 2 supplies>
    """

    groups: tuple[Group, ...]
    supplies: Row
    supply_weights: Row
    perishable: bool
    slots: Row | None
    joint: Joint | None
    name: str | None
    description: str | None
    notes: tuple[str, ...] = field(compare=False)
    # If it is `from_log`: the priors as they were read, and a way to make it again for `prior=`.
    origin: tuple[Priors, Callable[..., "Market"]] | None = field(default=None, compare=False)

    @warns()
    def __init__(
        self,
        *,
        prior: AnyPriors | None = None,
        bidders: PerGroup = None,
        types: Iterable[Number] | None = None,
        probabilities: Iterable[Number] | None = None,
        weights: Iterable[Number] | None = None,
        budget: PerGroup = None,
        budgets: Iterable[Number] | None = None,
        groups: Sequence[Mapping[str, object] | Group] | None = None,
        supplies: Iterable[Number] | None = None,
        supply_weights: Iterable[Number] | None = None,
        name: str | None = None,
        description: str | None = None,
        format: str | None = None,
        cap: PerGroup = None,
        perishable: bool | None = None,
        slots: Iterable[Number] | None = None,
        joint: Sequence[Mapping[str, object]] | None = None,
    ) -> None:
        fields.version(format, FORMAT)
        keys.check_listed(groups, joint)
        top = {
            "prior": prior,
            "bidders": bidders,
            "types": types,
            "probabilities": probabilities,
            "weights": weights,
            "budget": budget,
            "budgets": budgets,
            "cap": cap,
        }
        notes: list[str] = []
        parts = [
            keys.group(stated, is_correlated=joint is not None, needs_values=True, notes=notes)
            for stated in keys.listed_groups(top, groups, GROUP_KEYS, notes)
        ]
        market = self.of(
            parts,
            [1] if supplies is None else supplies,
            supply_weights=supply_weights,
            perishable=perishable,
            slots=slots,
            joint=joint,
            name=name,
            description=description,
            notes=notes,
        )
        if market.entries > limits.ENTRIES:
            raise LimitError(
                f"supplies: {market.entries:,} supplies x types are past the limit of "
                f"{limits.ENTRIES:,}"
            )
        vars(self).update(vars(market))

    @classmethod
    def of(cls, groups: Sequence[Group], supplies: object, **given: Any) -> Self:
        """The market of groups that have been read. Its other keys are checked here."""
        bidders = sum(group.bidders for group in groups)
        if bidders > limits.BIDDERS:
            raise LimitError(f"bidders: {show(bidders)} is past the limit of {limits.BIDDERS:,}")
        notes = list(given.get("notes", ()))
        joint = None if given.get("joint") is None else keys.joint(given["joint"], groups, notes)
        stated = keys.supplies(supplies)
        slots = keys.slots(given.get("slots"), groups)
        market = object.__new__(cls)
        vars(market).update(
            groups=tuple(groups) if joint is None else keys.with_marginals(groups, joint),
            supplies=stated,
            supply_weights=keys.supply_weights(given.get("supply_weights"), len(stated)),
            perishable=keys.perishable(given.get("perishable"), slots),
            slots=slots,
            joint=joint,
            name=fields.text(given.get("name"), "name"),
            description=fields.text(given.get("description"), "description"),
            notes=tuple(notes),
        )
        return market

    @classmethod
    @warns()
    def from_log(cls, log: Any, **options: Any) -> "Market":
        """The market whose priors are in a log of bids, or anything else that `load_prior` reads.

        The options are those of `load_prior`, and the keys of a market. With `by` there is a group
        for each value in that column. Values too many for a design are rounded down, with a note.

        >>> Market.from_log([3, 5, 5, 8], bidders=2, budget=10, supplies=[4])
        <Market: 2 bidders, 3 types, 1 supply>
        """
        from flowcheck.files.logs.priors import (
            load_prior,
        )  # the readers of logs load only when needed

        _, *of_logs = inspect.signature(load_prior).parameters
        fields.record(options, "from_log", (), [*of_logs, *KEYS])
        reading = {key: options.pop(key) for key in of_logs if key in options}
        if grouping.are_priors(log) and reading.keys() <= {"bins", "quantiles"}:
            rounding = Rounding.of(reading.get("bins"), reading.get("quantiles"))
            priors = grouping.as_priors(log, rounding)
        else:
            priors = load_prior(log, **reading)
        supplies = keys.supplies([1] if options.get("supplies") is None else options["supplies"])
        is_online = len(supplies) > 1 and options.get("budget") is not None
        market = cls(prior=grouping.within_reach(priors, is_online), **options)
        return market.replace(origin=(priors, partial(cls, **options)))

    # Copies.

    def replace(self, **changes: object) -> Self:
        """A copy with other attributes, which are not checked. New supplies lose their weights."""
        copy = object.__new__(type(self))
        vars(copy).update({x.name: getattr(self, x.name) for x in dataclasses.fields(self)})
        vars(copy).update(changes)
        if "supplies" in changes:
            vars(copy).update(supply_weights=keys.supply_weights(None, len(copy.supplies)))
        if "groups" not in changes and "kinds" in vars(self):
            vars(copy).update(kinds=self.kinds)
        return copy

    def noting(self, notes: Iterable[str]) -> Self:
        """A copy whose notes begin with these."""
        return self.replace(notes=(*notes, *self.notes))

    def without_samples(self) -> Self:
        """A copy that knows only its priors, and not the bids from which they were made."""
        if not any(self.samples):
            return self
        return self.replace(groups=tuple(dataclasses.replace(x, sample=None) for x in self.groups))

    def for_a_rule(self, name: str | None = None) -> Self:
        """A copy with only what the file of an instance keeps, under the name of its rule."""
        bare = self.without_samples()
        return bare.replace(
            supplies=self.supplies, name=name, description=None, notes=(), origin=None
        )

    def at(self, k: int) -> Self:
        """The market in which supply k is known in advance."""
        return self.replace(supplies=(self.supplies[k],), trusted=self.trusted.at(k))

    # Who bids.

    @cached_property
    def kinds(self) -> Kinds:
        """The index of all groups' types."""
        return Kinds.of(self.groups)

    @property
    def bidders(self) -> int:
        """The number of bidders in all groups."""
        return sum(group.bidders for group in self.groups)

    @property
    def type_count(self) -> int:
        """The number of types in all groups."""
        return sum(len(group.types) for group in self.groups)

    @property
    def membership(self) -> list[int]:
        """`[bidder]`: her group. Bidders are numbered group by group."""
        return [g for g, group in enumerate(self.groups) for _ in range(group.bidders)]

    @property
    def samples(self) -> tuple[Sample | None, ...]:
        """`[group]`: its unrounded bids, if its prior is from a log."""
        return tuple(group.sample for group in self.groups)

    @property
    def has_budgets(self) -> bool:
        """Whether any bidder has a budget."""
        return any(group.budget or group.budgets for group in self.groups)

    @property
    def has_private_budgets(self) -> bool:
        """Whether some group's budgets are part of its types."""
        return any(group.budgets is not None for group in self.groups)

    # What is for sale.

    @property
    def entries(self) -> int:
        """The number of entries that a rule has, in all groups."""
        return len(self.supplies) * self.type_count

    @cached_property
    def batches(self) -> Row:
        """`[supply]`: how many units arrive between it and the one before."""
        return tuple(after - before for before, after in pairwise((Fraction(0), *self.supplies)))

    @property
    def qualities(self) -> Sequence[Fraction | int]:
        """`[slot]`: what it adds to a holding. A plain unit is one slot of quality 1."""
        return self.slots or (1,)

    @property
    def unit_name(self) -> str:
        """What the supply counts, in a sentence."""
        return "unit" if self.slots is None else "page"

    @cached_property
    def capped(self) -> bool:
        """Whether some cap is below the last supply, and so could bind."""
        return any(group.most(self.supplies[-1]) < self.supplies[-1] for group in self.groups)

    @property
    def caps_tie_batches(self) -> bool:
        """Whether a cap bounds a sum across batches, which no flow and no rank expresses."""
        return self.capped and len(self.supplies) > 1

    @property
    def has_several_winners(self) -> bool:
        """Whether caps or slots make bidders share what the highest would otherwise take alone."""
        return self.capped or self.slots is not None

    @property
    def plain(self) -> bool:
        """Whether each unit has one winner, whoever won the others: no caps, and no slots."""
        return not self.capped and self.slots in (None, (Fraction(1),))

    @property
    def separable(self) -> bool:
        """Whether each batch stands alone: neither waiting units nor caps tie it to another."""
        return len(self.supplies) == 1 or (self.perishable and not self.capped)

    @cached_property
    def ceilings(self) -> Ratios:
        """`[supply, kind]`, or one column for all: the most that one bidder can hold."""
        return self.most_of(self.supplies)

    def most_of(self, units: Row) -> Ratios:
        """`[amount, kind]`, or one column for all: the most of so many units that one can hold."""
        if not self.capped:
            return Ratios.of(units)[:, None] * self.qualities[0]
        by_group = Ratios.of_rows([group.most(n) for group in self.groups] for n in units)
        return by_group[:, self.kinds.group]

    # Other forms.

    @cached_property
    def trusted(self) -> proof_checker.Market:
        """The market as the proof checker holds it."""
        groups = [
            proof_checker.Buyers(x.bidders, x.counts, x.values, x.limits, x.cap)
            for x in self.groups
        ]
        total = sum(self.supply_weights)
        weights = [x / total for x in self.supply_weights]
        prior = self.joint
        joint = None if prior is None else list(zip(prior.profiles, prior.counts, strict=True))
        return proof_checker.Market(
            groups, self.supplies, weights, self.perishable, self.slots, joint
        )

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each group and type, with its value, probability and budget."""
        return (
            {
                "group": group_name(self, g),
                "bidders": group.bidders,
                "value": group.values[t],
                "probability": group.probabilities[t],
                "budget": limit,
            }
            for g, group in enumerate(self.groups)
            for t, limit in enumerate(group.limits)
        )

    def size(self, bidder: str = "bidder") -> str:
        """Its size in words, such as "3 bidders in 2 groups, 7 types, 2 supplies"."""
        if self.joint is not None:
            bidders = counted(self.bidders, f"correlated {bidder}")
        else:
            groups = f" in {len(self.groups)} groups" if len(self.groups) > 1 else ""
            bidders = counted(self.bidders, bidder) + groups
        supplies = counted(len(self.supplies), "supply", "supplies")
        return f"{bidders}, {counted(self.type_count, 'type')}, {supplies}"

    def _blocks(self) -> Iterator[Block]:
        names = [group_name(self, g) for g in range(len(self.groups))]
        groups = dict(zip(names, self.groups, strict=True))
        yield from views.heading(self.name or "A market", self.size(), self.description)
        rows = [{"group": name, **_outline(group)} for name, group in groups.items()]
        header = [key for key in rows[0] if any(row[key] != _NONE for row in rows)]
        yield Columns(header, [[row[key] for key in header] for row in rows])
        first, last = map(show, (self.supplies[0], self.supplies[-1]))
        yield f"The supply is {last}." if first == last else f"Supplies run from {first} to {last}."
        yield from views.goods(self.slots, self.perishable)
        yield from views.demand({name: (x.values, x.weights) for name, x in groups.items()})
        for name, group in list(groups.items())[:MOST_LINES]:
            title = "value" if group.budgets is None else "value:budget"
            yield views.chances(group.types, group.weights, f"{name}, {title}")
        yield from views.profiles(self.joint, [group.types for group in self.groups], names)

    def __repr__(self) -> str:
        return f"<Market: {self.size()}>"


def _outline(group: Group) -> dict[str, str]:
    """A group's row in a notebook."""
    budget = _NONE if group.budget is None else shown(group.budget)
    return {
        "bidders": f"{group.bidders:,}",
        "types": f"{len(group.types):,}",
        "values": f"{views.brief(min(group.values))} to {views.brief(max(group.values))}",
        "mean": approximate(views.mean(group.values, group.weights)),
        "budget": budget if group.budgets is None else "private",
        "cap": _NONE if group.cap is None else shown(group.cap),
    }
