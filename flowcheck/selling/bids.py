"""Who takes part in a sale: each bid, its bidder's name, and her seat in the auction."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, compress
from typing import Any, TypeAlias

from flowcheck.files.bid_tables import Listed, group_named
from flowcheck.files.bids import bid_place, checked_names, load_bids
from flowcheck.files.source import PathLike, Reading, naming
from flowcheck.mechanisms.menus import Bid, Menu
from flowcheck.model import fields
from flowcheck.model.blocks import group_name
from flowcheck.model.errors import InputError
from flowcheck.model.group import group_labels, value_in
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, show
from flowcheck.model.table import Profile
from flowcheck.report.layout import listing

Bids: TypeAlias = Mapping[Any, object] | Iterable[object] | PathLike
Names: TypeAlias = tuple[str | None, ...]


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
        types = [menus[g].lowest for g in instance.membership]
        for _, seat, t in self.players():
            types[seat] = t
        return tuple(types)

    def players(self) -> Iterator[tuple[int, int, int]]:
        """The bids that can win: each one's index, seat and type."""
        for i, (seat, bid) in enumerate(zip(self.seats, self.bids, strict=True)):
            if bid.type is not None:
                yield i, seat, bid.type

    def rounding_notes(self, instance: Instance) -> Iterator[str]:
        """How far the bids were rounded down, and how many can win nothing."""
        cuts = [
            value_in(self.bids[i].label) - value_in(label)
            for i, seat, t in self.players()
            if (label := instance.groups[instance.membership[seat]].types[t]) != self.bids[i].label
        ]
        if cuts:
            size = f"by at most {show(max(cuts))}" if max(cuts) else "in their budgets alone"
            yield f"rounded {counted(len(cuts), 'bid')} down to the auction's types, {size}"
        if low := sum(bid.type is None and bid.label is not None for bid in self.bids):
            yield f"{counted(low, 'bid')} below every type can win nothing"
        if absent := instance.bidders - sum(bid.label is not None for bid in self.bids):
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
    items, names, is_seated, budgets = listed
    if is_seated and groups is not None:
        raise InputError("`groups`: the bids have a column 'group' already")
    if names and not is_seated and groups is None and len(instance.groups) > 1:
        raise InputError(
            "bids: the auction has several groups, so say which each named bidder is in, by "
            f"`groups` or a column 'group'; they are {listing(group_labels(instance.groups))}"
        )
    if not are_amounts and len(items) < instance.bidders:
        raise InputError(
            f"bids: expected one item for each bidder ({instance.bidders}), got {len(items)}; "
            "`round=True` lets bidders be absent"
        )
    if len(items) > instance.bidders:
        raise InputError(
            f"bids: there are {len(items):,}, and the auction is for "
            f"{counted(instance.bidders, 'bidder')}; design one with "
            + (f"`bidders={len(items)}`" if len(menus) == 1 else "more `bidders` in its groups")
        )
    seats = range(len(items)) if groups is None else _seats(instance, groups, names, len(items))
    read = []
    for i, (seat, item) in enumerate(zip(seats, items, strict=True)):
        menu, place = menus[instance.membership[seat]], bid_place(names, i)
        read.append(menu.read(item, place) if are_amounts else _type(menu, item, place))
    return Roster(tuple(read), tuple(seats), names, are_amounts, tuple(notes), budgets)


def _type(menu: Menu, given: object, place: str) -> Bid:
    try:
        return menu.named(given, place)
    except InputError as error:
        hint = "; `round=True` takes any real bids" if menu.has_values else ""
        raise type(error)(f"{error}{hint}") from None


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
    first_seats, taken, seats = list(accumulate(sizes, initial=0)), Counter[int](), []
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
    if missing := [name or "" for name in names if name not in by_name]:
        raise InputError(f"`groups`: there is none for {listing(missing)}")
    return [by_name[name or ""] for name in names]
