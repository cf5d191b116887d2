"""Who takes part in a sale: each bid, the type that it plays as, its bidder's name and her seat.

Bids come from a list, a dict or a file. However they came, `_seated` gives each a seat among the
auction's bidders and reads it against the `Menu` of that seat's group. The result is a `Roster`.

A bid below every value, or an absent bidder, plays as the lowest type, and her units stay unsold.
The others then face a profile that the rule knows, and so get what it promises them.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, compress
from typing import Any, TypeAlias

import msgspec

from flowcheck.auctions.terms import Menu
from flowcheck.files.bids import Listed, bid_place, checked_names, group_named, load_bids
from flowcheck.files.source import PathLike, Reading, naming
from flowcheck.model import fields
from flowcheck.model.display import group_name, listing
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.group import group_labels, private_label, value_in
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, exact, show
from flowcheck.model.profiles import Profile

Bids: TypeAlias = Mapping[Any, object] | Iterable[object] | PathLike
Names: TypeAlias = tuple[str | None, ...]


class Bid(msgspec.Struct, frozen=True, gc=False):
    """A bid as it was made, and the type that it plays as.

    Attributes:
        label: its value, the text "value:budget", or a type's label; None for an absent bidder.
        type: an index among her group's types; None if she can win nothing.
    """

    label: Label | None
    type: int | None


@dataclass(frozen=True)
class Roster:
    """The bids of a sale, in the order in which they were given.

    Attributes:
        seats: each one's place among the auction's bidders, which are counted group by group.
        names: each one's bidder, or None for a seat that a file leaves empty; None if no bid has
            a name.
        are_amounts: whether they are real bids, rather than types that were named.
        notes: what was guessed or assumed in reading them.
        budgets: each one's, or None, where a table states budgets that the auction takes no
            account of. They are checked when a sale starts, and are not stored.
    """

    bids: tuple[Bid, ...]
    seats: tuple[int, ...]
    names: Names | None = None
    are_amounts: bool = True
    notes: tuple[str, ...] = ()
    budgets: tuple[Fraction | None, ...] = ()

    def profile(self, instance: Instance, menus: Sequence[Menu]) -> Profile:
        """The type that each of the auction's bidders plays as, absent ones too."""
        types = []
        for group, menu in zip(instance.groups, menus, strict=True):
            types += [menu.lowest] * group.bidders
        for seat, bid in zip(self.seats, self.bids, strict=True):
            if bid.type is not None:
                types[seat] = bid.type
        return tuple(types)

    def rounding_notes(self, instance: Instance) -> Iterator[str]:
        """Notes on how far the bids were rounded down, and on how many can win nothing."""
        cuts = []
        too_low = 0
        absent = instance.bidders
        membership = instance.market.membership
        for seat, bid in zip(self.seats, self.bids, strict=True):
            if bid.label is None:
                continue
            absent -= 1
            if bid.type is None:
                too_low += 1
                continue
            played = instance.groups[membership[seat]].types[bid.type]
            if played != bid.label:
                cuts.append(value_in(bid.label) - value_in(played))
        if cuts:
            size = f"by at most {show(max(cuts))}" if max(cuts) else "in their budgets alone"
            yield f"rounded {counted(len(cuts), 'bid')} down to the auction's types, {size}"
        if too_low:
            yield f"{counted(too_low, 'bid')} below every type can win nothing"
        if absent:
            yield f"{counted(absent, 'bidder')} absent; what they would win stays unsold"


def read_roster(
    instance: Instance,
    menus: Sequence[Menu],
    bids: Any,
    groups: object,
    are_amounts: bool,
    reading: Mapping[str, Any],
) -> Roster:
    """The roster for these arguments of `Mechanism.start`."""
    notes: list[str] = []
    options = Reading(**fields.record(reading, "start", (), ("encoding", "decimal", "sheet")))
    if isinstance(bids, str | os.PathLike):
        listed = load_bids(bids, instance, notes, options, are_amounts)
        notes = [f"{bids}: {note}" for note in notes]
    elif hasattr(bids, "columns"):
        listed = load_bids(bids, instance, notes, options, are_amounts)
    else:
        listed = _listed(bids)
    if hasattr(groups, "items") and not listed.is_seated:
        listed = _without_empty_seats(listed)
    return _seated(instance, menus, listed, groups, are_amounts, notes)


def roster_of_types(instance: Instance, menus: Sequence[Menu], bids: Iterable[object]) -> Roster:
    """The roster for a plain list that names a type for every bidder, as `Mechanism.run` takes."""
    given = list(bids) if isinstance(bids, Iterator) else bids
    listed = Listed(fields.items(given, "bids", instance.bidders, "bidder"))
    return _seated(instance, menus, listed, groups=None, are_amounts=False)


def _seated(
    instance: Instance,
    menus: Sequence[Menu],
    listed: Listed,
    groups: object,
    are_amounts: bool,
    notes: Sequence[str] = (),
) -> Roster:
    """The roster in which each of these bids has a seat and a type."""
    count = len(listed.bids)
    _check_groups(instance, listed, groups)
    _check_count(instance, count, are_amounts)
    seats = range(count) if groups is None else _seats(instance, groups, listed.names, count)
    read = _read_amount if are_amounts else _read_type
    membership = instance.market.membership
    bids = []
    for i, (seat, given) in enumerate(zip(seats, listed.bids, strict=True)):
        bids.append(read(menus[membership[seat]], given, bid_place(listed.names, i)))
    return Roster(
        tuple(bids), tuple(seats), listed.names, are_amounts, tuple(notes), listed.budgets
    )


# One bid


def _read_amount(menu: Menu, given: object, place: str) -> Bid:
    """A real bid: a number, None, or with private budgets a value and a budget."""
    if given is None:
        return Bid(None, None)
    if not menu.has_values:
        return _read_type(menu, given, place)
    if menu.has_private_budgets:
        value, budget = value_and_budget(given, place)
        return Bid(private_label(value, budget), menu.reached(value, budget))
    if isinstance(given, str) and ":" in given:
        raise InputError(f"{place}: her group's budgets are not private, so give a value alone")
    value = exact(given, place)
    return Bid(fields.label(value, place), menu.reached(value, Fraction(0)))


def _read_type(menu: Menu, given: object, place: str) -> Bid:
    """A bid that must be one of the types."""
    try:
        label = fields.label(given, place)
        if label not in menu.indices:
            types = listing(list(menu.indices))
            raise InputError(f"{place}: {describe(label)} is no type; the types are {types}")
    except InputError as error:
        hint = "; a sale with `round=True` takes any real bids" if menu.has_values else ""
        raise type(error)(f"{error}{hint}") from None
    return Bid(label, menu.indices[label])


def value_and_budget(given: object, place: str) -> tuple[Fraction, Fraction]:
    """The two parts of a bid such as "83:200", (83, 200) or {"value": 83, "budget": 200}."""
    parts = given.split(":") if isinstance(given, str) else given
    if isinstance(parts, Mapping):
        record = fields.record(parts, place, ["value", "budget"])
        parts = [record["value"], record["budget"]]
    pair = list(parts) if isinstance(parts, Iterable) else []
    if len(pair) != 2:
        raise InputError(
            f"{place}: budgets are private, so a bid is a value and a budget such as 83:200; "
            f"got {describe(given)}"
        )
    return exact(pair[0], place), fields.non_negative(pair[1], f"{place}, its budget")


# All the bids, and their seats


def _check_groups(instance: Instance, listed: Listed, groups: object) -> None:
    """Refuse groups that are given twice, or that named bidders need and lack."""
    if listed.is_seated and groups is not None:
        raise InputError("`groups`: the bids have a column 'group' already")
    if listed.names and not listed.is_seated and groups is None and len(instance.groups) > 1:
        raise InputError(
            "bids: the auction has several groups, so say which each named bidder is in, by "
            f"`groups` or a column 'group'; they are {listing(group_labels(instance.groups))}"
        )


def _check_count(instance: Instance, count: int, are_amounts: bool) -> None:
    """Refuse more bids than bidders; and where bids are types, fewer too."""
    if not are_amounts and count < instance.bidders:
        raise InputError(
            f"bids: expected one item for each bidder ({instance.bidders}), got {count}; "
            "`round=True` lets bidders be absent"
        )
    if count > instance.bidders:
        is_one_group = len(instance.groups) == 1
        more = f"`bidders={count}`" if is_one_group else "more `bidders` in its groups"
        raise InputError(
            f"bids: there are {count:,}, and the auction is for "
            f"{counted(instance.bidders, 'bidder')}; design one with {more}"
        )


def _listed(bids: Any) -> Listed:
    """The bids, and their names if they are in a dict, or in a Series that text indexes."""
    if isinstance(bids, Listed):
        return bids
    is_labelled = hasattr(bids, "items") and all(isinstance(x, str) for x, _ in bids.items())
    if isinstance(bids, Mapping) or is_labelled:
        pairs = list(bids.items())
        return Listed([bid for _, bid in pairs], checked_names(name for name, _ in pairs))
    listed = list(bids) if isinstance(bids, Iterator) else bids
    is_empty = isinstance(listed, list | tuple) and not listed
    return Listed(() if is_empty else fields.items(listed, "bids"))


def _without_empty_seats(listed: Listed) -> Listed:
    """Where groups go by name, a row that has no name keeps nobody's place."""
    if listed.names is None or None not in listed.names:
        return listed
    is_named = [name is not None for name in listed.names]
    return listed._replace(
        bids=list(compress(listed.bids, is_named)),
        names=tuple(compress(listed.names, is_named)),
        budgets=tuple(compress(listed.budgets, is_named)),
    )


def _seats(instance: Instance, groups: Any, names: Names | None, count: int) -> list[int]:
    """Each bid takes the first free seat of her group."""
    sizes = [group.bidders for group in instance.groups]
    first_seats = list(accumulate(sizes, initial=0))
    taken = Counter[int]()
    seats = []
    labels = _group_labels(groups, names, count)
    with naming("`groups`"):
        members = [group_named(instance, str(label)) for label in labels]
    for g in members:
        if taken[g] == sizes[g]:
            raise InputError(
                f"bids: there are {members.count(g):,} for {group_name(instance, g)}, which has "
                f"{counted(sizes[g], 'bidder')}; design an auction with more `bidders` in it"
            )
        seats.append(first_seats[g] + taken[g])
        taken[g] += 1
    return seats


def _group_labels(groups: Any, names: Names | None, count: int) -> Sequence[object]:
    """The group of each bid. A dict may also know bidders who have not bid."""
    if not hasattr(groups, "items"):
        return fields.items(groups, "`groups`", count, "bid") if count else ()
    if names is None:
        raise InputError("`groups` goes by the bidders' names, and these bids have none")
    by_name = {str(name): label for name, label in groups.items()}
    missing = [name or "" for name in names if name not in by_name]
    if missing:
        raise InputError(f"`groups`: there is none for {listing(missing)}")
    return [by_name[name or ""] for name in names]
