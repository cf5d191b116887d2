"""The mechanism file: a rule, and the shares, the orders or the table that deliver it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flowcheck.files import certificates, instances, jsontext
from flowcheck.files.source import naming
from flowcheck.model import fields
from flowcheck.model.certificate import Orders
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import exact, spell
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table

FORMAT = "flowcheck-mechanism/1"
_CONTENTS = ("shares", "orders", "table")


@dataclass(frozen=True)
class Lotteries:
    """Each batch's lottery over priority orders."""

    orders: Orders


Content: TypeAlias = tuple[Ratios, ...] | Table | Lotteries  # the first is each group's shares


@dataclass(frozen=True)
class Stored:
    """What a file holds. It has the right shape; whether it is an auction is not yet known.

    It may name the `charge` that it was designed for.
    """

    instance: Instance
    tolerance: Fraction
    content: Content
    charge: str | None = None


def to_json(stored: Stored) -> dict[str, object]:
    """The file's JSON value."""
    data = {
        "format": FORMAT,
        "tolerance": spell(stored.tolerance),
        "instance": instances.to_json(stored.instance),
    }
    if stored.charge is not None:
        data["charge"] = stored.charge
    if isinstance(stored.content, Lotteries):
        return data | {"orders": certificates.orders_to_json(stored.content.orders)}
    if not isinstance(stored.content, Table):
        return data | {"shares": jsontext.matrices(stored.content)}
    return data | {"table": _table_json(stored.content)}


def _table_json(table: Table) -> list[dict[str, object]]:
    items: list[dict[str, object]] = [{"profile": list(profile)} for profile in table.sorted_rows]
    for key, amounts in {"units": table.sorted_rows, "payments": table.sorted_payments}.items():
        if amounts is not None:
            spelled = jsontext.matrices(amounts[profile] for profile in table.sorted_rows)
            for item, matrix in zip(items, spelled, strict=True):
                item[key] = matrix
    return items


def from_json(value: object) -> Stored:
    """The contents of a file's JSON value."""
    if isinstance(value, dict):
        if instances.lacks_rule(value):
            raise InputError("this is a market; `flowcheck design` can write its mechanism")
        if value.keys() & {"allocation", "groups"}:
            raise InputError(
                "this is an instance; `flowcheck extract -o` makes a mechanism from it"
            )
        fields.version(value.get("format"), FORMAT)
    data = fields.record(value, "", ["format", "instance"], ["tolerance", "charge", *_CONTENTS])
    with naming("instance"):
        instance = instances.from_json(data["instance"])
    tolerance = fields.non_negative(data.get("tolerance", 0), "tolerance")
    if sum(key in data for key in _CONTENTS) != 1:
        raise InputError("expected exactly one of the keys shares, orders and table")
    charge = fields.text(data.get("charge"), "charge")
    return Stored(instance, tolerance, _content(data, instance), charge)


def _content(data: Mapping[str, object], instance: Instance) -> Content:
    if "orders" in data:
        return Lotteries(certificates.orders_from_json(data["orders"]))
    if "table" in data:
        return _table(data["table"], instance)
    return jsontext.each(data["shares"], "shares", fields.ratio_matrix)


def _table(value: object, instance: Instance) -> Table:
    """Either every profile has payments or none has. With them, any profile may be listed."""
    items = fields.items(value, "table")
    is_priced = isinstance(items[0], Mapping) and "payments" in items[0]
    keys = ["units", "payments"] if is_priced else ["units"]
    priors = [instance.groups[g].counts for g in instance.market.membership]
    listed: dict[Profile, Mapping[str, object]] = {}
    for p, item in enumerate(items):
        data = fields.record(item, place := f"table[{p}]", ["profile", *keys])
        indices = fields.items(data["profile"], f"{place}.profile", len(priors), "bidder")
        profile = tuple(fields.whole(t, f"{place}.profile") for t in indices)
        for counts, t in zip(priors, profile, strict=True):
            if t >= len(counts) or not (counts[t] or is_priced):
                raise InputError(f"{place}.profile: an index is of no type that can occur")
        if profile in listed:
            raise InputError(f"{place}.profile: this profile is listed twice")
        listed[profile] = data
    return Table.of(instance, *(dict(_matrices(listed, key, instance)) for key in keys))


def _matrices(
    listed: Mapping[Profile, Mapping[str, object]], key: str, instance: Instance
) -> Iterator[tuple[Profile, Matrix]]:
    """Each profile's `[supply][bidder]` amounts. Most repeat, so each text is read once."""
    known: dict[str, Fraction] = {}

    def number(value: object, place: str, i: int) -> Fraction:
        if not isinstance(value, str):
            return exact(value, f"{place}[{i}]")
        if value not in known:
            known[value] = exact(value, f"{place}[{i}]")
        return known[value]

    supplies, bidders = len(instance.supplies), instance.bidders
    for p, (profile, data) in enumerate(listed.items()):
        rows = []
        for k, row in enumerate(fields.items(data[key], f"table[{p}].{key}", supplies, "supply")):
            entries = fields.items(row, place := f"table[{p}].{key}[{k}]", bidders, "bidder")
            rows.append(tuple(number(x, place, i) for i, x in enumerate(entries)))
        yield profile, tuple(rows)
