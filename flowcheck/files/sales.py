"""The sale file: an auction, its bids and seed, and how far it has come."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flowcheck.files import jsontext
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance

FORMAT = "flowcheck-sale/1"
_KEYS = ("format", "supply", "seed", "charge", "bids", "types", "units", "mechanism", "sha256")
_OPTIONAL_KEYS = ("names", "seats", "digits")


@dataclass(frozen=True)
class Stored:
    """What a file holds.

    Attributes:
        mechanism: the JSON value of a mechanism file.
        bids, types: as in a Bid.
        counts: the units handed to each bidder in each batch, where there are any. With slots,
            each batch has a place for each slot.
        seats, names: as in a Roster.
        digits: the decimal places that bills are rounded down to, or None.
    """

    mechanism: object
    bids: tuple[Label | None, ...]
    types: tuple[int | None, ...]
    seed: int
    charge: str
    supply: int
    counts: dict[tuple[int, int], int]
    seats: tuple[int, ...]
    names: tuple[str | None, ...] | None
    digits: int | None


def to_json(stored: Stored) -> dict[str, object]:
    """The file's JSON value."""
    units: list[list[int]] = [[] for _ in stored.bids]
    for (bidder, batch), count in sorted(stored.counts.items()):
        units[bidder] += [0] * (batch - len(units[bidder])) + [count]
    data: dict[str, object] = {
        "format": FORMAT,
        "supply": jsontext.scalar(stored.supply),
        "seed": jsontext.scalar(stored.seed),
        "charge": stored.charge,
        "digits": stored.digits,
        "names": stored.names,
        "seats": None if stored.seats == tuple(range(len(stored.seats))) else stored.seats,
        "bids": jsontext.values(stored.bids),
        "types": list(stored.types),
        "units": list(map(jsontext.values, units)),
        "mechanism": stored.mechanism,
    }
    data = jsontext.present(data)
    return data | {"sha256": _digest(data)}


def undamaged(value: object) -> Mapping[str, Any]:
    """A file's JSON value, if it has a sale's keys and matches its digest."""
    if isinstance(value, dict):
        if value.keys() & {"instance", "allocation", "groups"}:
            raise InputError("this is no sale; `start` begins one from a mechanism")
        fields.version(value.get("format"), FORMAT)
    data = fields.record(value, "", _KEYS, _OPTIONAL_KEYS)
    if data["sha256"] != _digest({key: x for key, x in data.items() if key != "sha256"}):
        raise InputError("the file is damaged or was edited: its sha256 does not match")
    return data


def from_json(data: Mapping[str, Any], rule: Instance) -> Stored:
    """The contents of an `undamaged` file, whose mechanism delivers this rule."""
    bids = tuple(x if x is None else fields.label(x, "bids") for x in _list(data["bids"], "bids"))
    seats = _seats(data.get("seats"), len(bids), rule)
    types = _types(data["types"], seats, rule)
    supply, counts = fields.whole(data["supply"], "supply"), {}
    slots = len(rule.slots or [1])
    for bidder, row in enumerate(_list(data["units"], "units", len(bids))):
        for batch, count in enumerate(_list(row, place := f"units[{bidder}]")):
            if types[bidder] is None or batch >= len(rule.supplies) * slots:
                raise InputError(f"{place}: these units cannot have been sold")
            if units := fields.whole(count, place):
                counts[bidder, batch] = units
    if sum(counts.values()) > supply * slots:
        raise InputError("units: more were sold than have arrived")
    seed, charge = fields.whole(data["seed"], "seed"), fields.text(data["charge"], "charge") or ""
    digits = None if data.get("digits") is None else fields.whole(data["digits"], "digits")
    names = _names(data.get("names"), len(bids))
    return Stored(
        data["mechanism"], bids, types, seed, charge, supply, counts, seats, names, digits
    )


def _digest(data: dict[str, object]) -> str:
    """It shows damage, not forgery. Spaces and the order of keys do not affect it."""
    text = json.dumps(data, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _list(value: object, place: str, length: int | None = None) -> list[object]:
    """As `fields.items`, but it may be empty."""
    return [] if value == [] and not length else list(fields.items(value, place, length, "bid"))


def _names(value: object, bids: int) -> tuple[str | None, ...] | None:
    if value is None:
        return None
    return tuple(fields.text(name, "names") for name in _list(value, "names", bids))


def _seats(value: object, bids: int, instance: Instance) -> tuple[int, ...]:
    listed = range(bids) if value is None else _list(value, "seats", bids)
    seats = tuple(fields.whole(seat, "seats") for seat in listed)
    if len(set(seats)) < bids or max(seats, default=0) >= instance.bidders:
        raise InputError("bids: the auction does not have a seat for each")
    return seats


def _types(value: object, seats: tuple[int, ...], instance: Instance) -> tuple[int | None, ...]:
    listed = _list(value, "types", len(seats))
    types = tuple(x if x is None else fields.whole(x, "types") for x in listed)
    for seat, t in zip(seats, types, strict=True):
        if t is not None and t >= len(instance.groups[instance.market.membership[seat]].types):
            raise InputError(f"types: there is no type {t}")
    return types
