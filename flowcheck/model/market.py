"""A market: bidders with their values and budgets, and the supplies. It has no rule yet."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from flowcheck import proof_checker
from flowcheck.model import data, fields, grouping, keys, limits, views
from flowcheck.model.blocks import Block, Columns, as_html, group_name, shown
from flowcheck.model.charts import MOST_LINES
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.group import private_label
from flowcheck.model.grouping import AnyPriors, PerGroup, Priors
from flowcheck.model.keys import Joint
from flowcheck.model.notes import warns
from flowcheck.model.numbers import Number, approximate, show
from flowcheck.model.prior import Rounding
from flowcheck.model.ratios import Ratios, Row
from flowcheck.model.sample import Sample
from flowcheck.model.setting import BaseGroup, Setting

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "flowcheck-market/1"
_NONE = "-"  # in a table
GROUP_KEYS = ("name", "bidders", "types", "probabilities", "weights", "budget", "budgets", "cap")
KEYS = (
    *GROUP_KEYS,
    *("description", "groups", "joint", "supplies", "supply_weights", "perishable", "slots"),
)


@dataclass(frozen=True)
class Buyers(BaseGroup):
    """A market's group: bidders who share a prior. `types` are their values for one unit.

    They have one `budget`, or private `budgets` with one for each type, or no limit.
    None of them may hold more units than `cap`.
    """

    bidders: int
    types: Row
    weights: Row
    budget: Fraction | None = None
    budgets: Row | None = None
    name: str | None = None
    cap: Fraction | None = None

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The prior as the smallest whole weights."""
        return keys.smallest_counts(Ratios.of(self.weights))

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        """What profiles and tables call each type: its value, or else "value:budget"."""
        if self.budgets is None:
            return tuple(fields.label(value, "types") for value in self.types)
        return tuple(map(private_label, self.types, self.budgets))

    def stated(self) -> dict[str, object]:
        """The group as the keys of a market file."""
        stated = {key: getattr(self, key) for key in GROUP_KEYS if key != "probabilities"}
        return {key: value for key, value in stated.items() if value is not None}


@dataclass(frozen=True, init=False, repr=False)
class Market(Setting):
    """What an auction is designed for. The arguments are the keys of a market file.

    Identical bidders are one group, whose keys may stand at the top. Under `joint`, each group
    is one bidder, and its prior is its marginal. With `slots`, `perishable` is true.

    In place of types and weights, `prior` takes one from `load_prior` or a scipy distribution, or a
    dict with one for each group. Then `bidders`, `budget` and `cap` may be lists or dicts too.

    >>> shops = {"types": [1, 3, 1, 3], "weights": [1, 1, 2, 1], "budgets": [2, 2, 9, 9]}
    >>> Market(groups=[{"bidders": 2, "weights": [3, 2, 1], "budget": 12}, shops], supplies=[1, 4])
    <Market: 3 bidders in 2 groups, 7 types, 2 supplies>
    """

    groups: tuple[Buyers, ...]
    supplies: Row
    supply_weights: Row
    perishable: bool
    slots: Row | None
    joint: Joint | None
    name: str | None
    description: str | None
    notes: tuple[str, ...] = field(compare=False)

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
        groups: Sequence[Mapping[str, object] | Buyers] | None = None,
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
        top: dict[str, object] = {
            "bidders": bidders,
            "types": types,
            "probabilities": probabilities,
            "weights": weights,
            "budget": budget,
            "budgets": budgets,
            "cap": cap,
        }
        keys.check_listed(groups, joint)
        notes: list[str] = []
        listed, top = grouping.with_priors(prior, groups, top, notes)
        stated = keys.supplies([1] if supplies is None else supplies)
        parts = keys.groups(top, listed, partial(_group, correlated=joint is not None, notes=notes))
        if (entries := len(stated) * sum(len(part.types) for part in parts)) > limits.ENTRIES:
            raise LimitError(
                f"supplies: {entries:,} supplies x types are past the limit of {limits.ENTRIES:,}"
            )
        profiles = None if joint is None else keys.joint(joint, [x.labels for x in parts], notes)
        qualities = keys.slots(slots, [part.cap for part in parts])
        vars(self).update(
            groups=parts if profiles is None else _with_marginals(parts, profiles),
            supplies=stated,
            supply_weights=_supply_weights(supply_weights, len(stated)),
            perishable=keys.perishable(perishable, qualities),
            slots=qualities,
            joint=profiles,
            name=fields.text(name, "name"),
            description=fields.text(description, "description"),
            notes=tuple(notes),
            _samples=grouping.samples_of(prior, groups),
        )

    @classmethod
    @warns()
    def from_log(cls, log: Any, **options: Any) -> "Market":
        """The market whose priors are in a log of bids, or anything else that `load_prior` reads.

        The options are those of `load_prior`, and the keys of a market. With `by` there is a group
        for each value in that column. Values too many for a design are rounded down, with a note.

        >>> Market.from_log([3, 5, 5, 8], bidders=2, budget=10, supplies=[4])
        <Market: 2 bidders, 3 types, 1 supply>
        """
        from flowcheck.logs.priors import load_prior  # the readers of logs load only when needed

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
        return market._with(_origin=(priors, partial(cls, **options)))

    @property
    def origin(self) -> tuple[Priors, Callable[..., "Market"]] | None:
        """If it is `from_log`: the priors as they were read, and a way to make it for `prior=`."""
        return vars(self).get("_origin")

    def noting(self, notes: Iterable[str]) -> "Market":
        """A copy whose notes begin with these."""
        return self._with(notes=(*notes, *self.notes))

    def sampled(self, samples: Iterable[Sample | None]) -> "Market":
        """A copy whose groups' priors were made from these bids."""
        return self._with(_samples=tuple(samples))

    def at(self, k: int) -> "Market":
        """The market in which supply k is known in advance."""
        known = self.trusted.at(k)
        return self._with(
            supplies=(self.supplies[k],), supply_weights=(Fraction(1),), trusted=known
        )

    def _with(self, **attributes: object) -> "Market":
        copy = object.__new__(Market)
        vars(copy).update(vars(self), **attributes)
        vars(copy).pop("capped", None)  # it is cached, and depends on the supplies
        return copy

    @property
    def samples(self) -> tuple[Sample | None, ...]:
        """For each group whose prior is from a log, the unrounded bids. Files do not keep them."""
        return vars(self).get("_samples") or (None,) * len(self.groups)

    @property
    def has_budgets(self) -> bool:
        """Whether any bidder has a budget."""
        return any(group.budget or group.budgets for group in self.groups)

    @cached_property
    def trusted(self) -> proof_checker.Market:
        """The market as the proof checker holds it."""
        groups = [
            proof_checker.Buyers(x.bidders, x.counts, x.types, x.limits, x.cap) for x in self.groups
        ]
        total = sum(self.supply_weights)
        weights = [x / total for x in self.supply_weights]
        prior = self.joint
        joint = None if prior is None else list(zip(prior.profiles, prior.counts, strict=True))
        return proof_checker.Market(
            groups, self.supplies, weights, self.perishable, self.slots, joint
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each group and type, with its value, probability and budget."""
        return data.frame(
            {"group": group_name(self, g), "bidders": group.bidders, "value": value}
            | {"probability": weight / total, "budget": budget}
            for g, group in enumerate(self.groups)
            for total in [sum(group.weights)]
            for value, weight, budget in zip(group.types, group.weights, group.limits, strict=True)
        )

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> Iterator[Block]:
        names = [group_name(self, g) for g in range(len(self.groups))]
        groups = dict(zip(names, self.groups, strict=True))
        yield from views.heading(self, self.name or "A market", self.description)
        rows = [{"group": name, **_outline(group)} for name, group in groups.items()]
        header = [key for key in rows[0] if any(row[key] != _NONE for row in rows)]
        yield Columns(header, [[row[key] for key in header] for row in rows])
        first, last = map(show, (self.supplies[0], self.supplies[-1]))
        yield f"The supply is {last}." if first == last else f"Supplies run from {first} to {last}."
        yield from views.goods(self.slots, self.perishable)
        yield from views.demand({name: (x.types, x.weights) for name, x in groups.items()})
        for name, group in list(groups.items())[:MOST_LINES]:
            title = "value" if group.budgets is None else "value:budget"
            yield views.chances(group.labels, group.weights, f"{name}, {title}")
        yield from views.profiles(self.joint, [group.labels for group in self.groups], names)
        yield from views.remarks(self.notes)

    def __repr__(self) -> str:
        return f"<Market: {self._size()}>"


def _outline(group: Buyers) -> dict[str, str]:
    """A group's row in a notebook."""
    budget = _NONE if group.budget is None else shown(group.budget)
    return {
        "bidders": f"{group.bidders:,}",
        "types": f"{len(group.types):,}",
        "values": f"{views.brief(min(group.types))} to {views.brief(max(group.types))}",
        "mean": approximate(views.mean(group.types, group.weights)),
        "budget": budget if group.budgets is None else "private",
        "cap": _NONE if group.cap is None else shown(group.cap),
    }


def _group(value: object, place: str, correlated: bool, notes: list[str]) -> Buyers:
    given = value.stated() if isinstance(value, Buyers) else value
    stated = fields.record(given, place, ["types"] if correlated else [], GROUP_KEYS)
    at = f"{place}." if place else ""
    bidders = fields.whole(stated.get("bidders", 1), f"{at}bidders", least=1)
    if correlated:
        keys.check_one_bidder(stated, bidders, at)
        weights = (Fraction(1),) * len(fields.items(stated["types"], f"{at}types"))
    else:
        weights = keys.prior(stated, at, notes).row()
    budget, budgets = keys.budgets(stated, at, len(weights))
    types = range(1, len(weights) + 1) if stated.get("types") is None else stated["types"]
    group = Buyers(
        bidders=bidders,
        types=fields.row(types, f"{at}types", len(weights), "weight"),
        weights=weights,
        budget=budget,
        budgets=budgets,
        name=fields.text(stated.get("name"), f"{at}name"),
        cap=keys.cap(stated, at),
    )
    keys.check_types(group.types, budgets, f"{at}types")
    return group


def _with_marginals(groups: Sequence[Buyers], joint: Joint) -> tuple[Buyers, ...]:
    return tuple(
        replace(group, weights=tuple(map(Fraction, joint.marginal(i, len(group.types)))))
        for i, group in enumerate(groups)
    )


def _supply_weights(value: object, count: int) -> Row:
    if value is None:
        return (Fraction(0),) * (count - 1) + (Fraction(1),)
    return fields.weights(fields.items(value, "supply_weights", count, "supply"), "supply_weights")
