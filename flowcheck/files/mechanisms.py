"""The mechanism file: a rule, and the shares, the orders or the table that deliver it."""

from dataclasses import dataclass
from fractions import Fraction

from flowcheck.files import certificates, instances, jsontext
from flowcheck.files.source import naming
from flowcheck.model import fields
from flowcheck.model.certificate import Orders
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import spell
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Profile, Table

FORMAT = "flowcheck-mechanism/1"
_CONTENTS = ("shares", "orders", "table")


@dataclass(frozen=True)
class Lotteries:
    """Each batch's lottery over priority orders."""

    orders: Orders


@dataclass(frozen=True)
class Stored:
    """What a file holds. It has the right shape; whether it is an auction is not yet known."""

    instance: Instance
    tolerance: Fraction
    content: tuple[Ratios, ...] | Table | Lotteries


def to_json(stored: Stored) -> dict[str, object]:
    """The file's JSON value."""
    data = {
        "format": FORMAT,
        "tolerance": spell(stored.tolerance),
        "instance": instances.to_json(stored.instance),
    }
    if isinstance(stored.content, Lotteries):
        return data | {"orders": certificates.orders_to_json(stored.content.orders)}
    if not isinstance(stored.content, Table):
        return data | {"shares": jsontext.matrices(stored.content)}
    rows = stored.content.sorted_rows
    pairs = zip(rows, jsontext.matrices(rows.values()), strict=True)
    return data | {
        "table": [{"profile": list(profile), "units": units} for profile, units in pairs]
    }


def from_json(value: object) -> Stored:
    """The contents of a file's JSON value."""
    if isinstance(value, dict):
        if value.keys() & {"allocation", "groups"}:
            raise InputError(
                "this is an instance; `flowcheck extract -o` makes a mechanism from it"
            )
        fields.version(value.get("format"), FORMAT)
    data = fields.record(value, "", ["format", "instance"], ["tolerance", *_CONTENTS])
    with naming("instance"):
        instance = instances.from_json(data["instance"])
    tolerance = fields.non_negative(data.get("tolerance", 0), "tolerance")
    if sum(key in data for key in _CONTENTS) != 1:
        raise InputError("expected exactly one of the keys shares, orders and table")
    if "orders" in data:
        return Stored(instance, tolerance, Lotteries(certificates.orders_from_json(data["orders"])))
    if "table" in data:
        return Stored(instance, tolerance, _table(data["table"], instance))
    parts = enumerate(fields.items(data["shares"], "shares"))
    shares = tuple(fields.ratio_matrix(part, f"shares[{g}]") for g, part in parts)
    return Stored(instance, tolerance, shares)


def _table(value: object, instance: Instance) -> Table:
    rows: dict[Profile, Matrix] = {}
    for p, item in enumerate(fields.items(value, "table")):
        data = fields.record(item, place := f"table[{p}]", ["profile", "units"])
        indices = fields.items(data["profile"], f"{place}.profile", instance.bidders, "bidder")
        profile = tuple(fields.whole(t, f"{place}.profile") for t in indices)
        for g, t in zip(instance.membership, profile, strict=True):
            if t >= len(counts := instance.groups[g].counts) or not counts[t]:
                raise InputError(f"{place}.profile: an index is of no type that can occur")
        if profile in rows:
            raise InputError(f"{place}.profile: this profile is listed twice")
        units = fields.items(data["units"], f"{place}.units", len(instance.supplies), "supply")
        rows[profile] = fields.matrix(units, f"{place}.units", instance.bidders, "bidder")
    return Table(instance, rows)
