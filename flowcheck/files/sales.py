"""The sale file: an auction, its bids and seed, and how far it has come."""

import hashlib
import json
from dataclasses import dataclass

from flowcheck.files import jsontext, mechanisms
from flowcheck.files.source import naming
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance

FORMAT = "flowcheck-sale/1"
_KEYS = ("format", "supply", "seed", "charge", "bids", "types", "units", "mechanism", "sha256")


@dataclass(frozen=True)
class Stored:
    """What a file holds.

    Attributes:
        bids, types: as in a Bid.
        counts: the units handed to each bidder in each batch, where there are any.
    """

    mechanism: mechanisms.Stored
    bids: tuple[Label | None, ...]
    types: tuple[int | None, ...]
    seed: int
    charge: str
    supply: int
    counts: dict[tuple[int, int], int]


def to_json(stored: Stored) -> dict[str, object]:
    """The file's JSON value."""
    units: list[list[int]] = [[] for _ in stored.bids]
    for (bidder, batch), count in sorted(stored.counts.items()):
        units[bidder] += [0] * (batch - len(units[bidder])) + [count]
    supply, seed = jsontext.values([stored.supply, stored.seed])
    data: dict[str, object] = {
        "format": FORMAT,
        "supply": supply,
        "seed": seed,
        "charge": stored.charge,
        "bids": labels(stored.bids),
        "types": list(stored.types),
        "units": list(map(jsontext.values, units)),
        "mechanism": mechanisms.to_json(stored.mechanism),
    }
    return data | {"sha256": _digest(data)}


def labels(bids: tuple[Label | None, ...]) -> list[int | str | None]:
    """Bids or types for JSON, with null for none."""
    return [None if bid is None else jsontext.values([bid])[0] for bid in bids]


def from_json(value: object) -> Stored:
    """The contents of a file's JSON value."""
    if isinstance(value, dict):
        if value.keys() & {"instance", "allocation", "groups"}:
            raise InputError(
                "this is no sale; `flowcheck sell --start` begins one from a mechanism"
            )
        fields.version(value.get("format"), FORMAT)
    data = fields.record(value, "", _KEYS)
    if data["sha256"] != _digest({key: x for key, x in data.items() if key != "sha256"}):
        raise InputError("the file is damaged or was edited: its sha256 does not match")
    with naming("mechanism"):
        mechanism = mechanisms.from_json(data["mechanism"])
    bids = tuple(x if x is None else fields.label(x, "bids") for x in _list(data["bids"], "bids"))
    types = _types(data["types"], bids, mechanism.instance)
    supply, counts = fields.whole(data["supply"], "supply"), {}
    for bidder, row in enumerate(_list(data["units"], "units", len(bids))):
        for batch, count in enumerate(_list(row, place := f"units[{bidder}]")):
            if types[bidder] is None or batch >= len(mechanism.instance.supplies):
                raise InputError(f"{place}: these units cannot have been sold")
            if units := fields.whole(count, place):
                counts[bidder, batch] = units
    if sum(counts.values()) > supply:
        raise InputError("units: more were sold than have arrived")
    seed, charge = fields.whole(data["seed"], "seed"), fields.text(data["charge"], "charge") or ""
    return Stored(mechanism, bids, types, seed, charge, supply, counts)


def _digest(data: dict[str, object]) -> str:
    """It shows damage, not forgery. Spaces and the order of keys do not affect it."""
    text = json.dumps(data, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _list(value: object, place: str, length: int | None = None) -> list[object]:
    """As `fields.items`, but it may be empty."""
    return [] if value == [] and not length else list(fields.items(value, place, length, "bid"))


def _types(
    value: object, bids: tuple[Label | None, ...], instance: Instance
) -> tuple[int | None, ...]:
    if len(bids) > instance.bidders:
        raise InputError("bids: there are more than the auction has bidders")
    types = tuple(
        x if x is None else fields.whole(x, "types") for x in _list(value, "types", len(bids))
    )
    for g, t in zip(instance.membership, types, strict=False):
        if t is not None and t >= len(instance.groups[g].types):
            raise InputError(f"types: there is no type {t}")
    return types
