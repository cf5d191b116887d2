"""The mechanism file: a rule, and the shares, the orders or the table that deliver it.

`MechanismDocument` states the format. `from_json` and `to_json` carry it to and from a
`StoredMechanism`, of which the caller makes an auction once the checker has accepted it.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

from flowcheck.files import certificates, documents, instances
from flowcheck.files.certificates import FractionRows, OrderDocument
from flowcheck.files.documents import Document, Listed, Whole
from flowcheck.files.source import naming
from flowcheck.model import fields
from flowcheck.model.certificate import Orders
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table

FORMAT = "flowcheck-mechanism/1"


class ProfileDocument(Document):
    """What a table gives in one profile. Either every profile has payments or none has."""

    profile: Listed[Whole]  # [bidder], the index of her type
    units: FractionRows  # [supply][bidder]
    payments: FractionRows | None = None  # [supply][bidder]


class MechanismDocument(Document, kw_only=True):
    """A mechanism file. It has exactly one of `shares`, `orders` and `table`."""

    format: str
    tolerance: Fraction | None = None
    instance: Any  # the JSON value of an instance file
    charge: str | None = None
    shares: Listed[Ratios] | None = None  # [group][supply][type]
    orders: Listed[Listed[OrderDocument]] | None = None  # [supply][order]
    table: Listed[ProfileDocument] | None = None


@dataclass(frozen=True)
class Lotteries:
    """Each batch's lottery over priority orders."""

    orders: Orders


Content: TypeAlias = tuple[Ratios, ...] | Table | Lotteries  # the first is each group's shares


@dataclass(frozen=True)
class StoredMechanism:
    """What a file holds. It has the right shape; whether it is an auction is not yet known.

    It may name the `charge` that it was designed for.
    """

    instance: Instance
    tolerance: Fraction
    content: Content
    charge: str | None = None


def to_json(stored: StoredMechanism) -> dict[str, object]:
    """The JSON value of a mechanism file."""
    document = MechanismDocument(
        format=FORMAT,
        tolerance=Fraction(stored.tolerance),
        instance=instances.to_json(stored.instance),
        charge=stored.charge,
    )
    if isinstance(stored.content, Lotteries):
        document.orders = certificates.order_documents(stored.content.orders)
    elif isinstance(stored.content, Table):
        document.table = _profile_documents(stored.content)
    else:
        document.shares = stored.content
    return documents.encode(document)


def _profile_documents(table: Table) -> tuple[ProfileDocument, ...]:
    """A file's `table`, with one item for each profile up to the order of equal bidders."""
    payments = table.sorted_payments
    return tuple(
        ProfileDocument(profile, units, None if payments is None else payments[profile])
        for profile, units in table.sorted_rows.items()
    )


def from_json(value: object) -> StoredMechanism:
    """The contents of a mechanism file's JSON value."""
    if isinstance(value, dict):
        _refuse_other_formats(value)
    document = documents.decode(value, MechanismDocument)
    with naming("instance"):
        instance = instances.from_json(document.instance)
    tolerance = fields.non_negative(document.tolerance or 0, "tolerance")
    return StoredMechanism(instance, tolerance, _content(document, instance), document.charge)


def _refuse_other_formats(value: dict[str, object]) -> None:
    """Refuse a file of another kind or of a later version, and say which it is."""
    if instances.lacks_rule(value):
        raise InputError("this is a market; `flowcheck design` can write its mechanism")
    if value.keys() & {"allocation", "groups"}:
        raise InputError("this is an instance; `flowcheck extract -o` makes a mechanism from it")
    fields.version(value.get("format"), FORMAT)


def _content(document: MechanismDocument, instance: Instance) -> Content:
    """The shares, the orders or the table, whichever the file has."""
    match document.shares, document.orders, document.table:
        case tuple(shares), None, None:
            return shares
        case None, tuple(orders), None:
            return Lotteries(certificates.orders_of(orders))
        case None, None, tuple(items):
            return _table(items, instance)
    raise InputError("expected exactly one of the keys shares, orders and table")


def _table(items: tuple[ProfileDocument, ...], instance: Instance) -> Table:
    """The table of these profiles. Only one with payments may list profiles that cannot occur."""
    has_payments = items[0].payments is not None
    priors = [instance.groups[g].counts for g in instance.market.membership]  # [bidder][type]
    shape = (len(instance.supplies), instance.bidders)
    units: dict[Profile, Matrix] = {}
    payments: dict[Profile, Matrix] = {}
    for index, item in enumerate(items):
        place = f"table[{index}]"
        fields.items(item.profile, f"{place}.profile", len(priors), "bidder")
        for prior, own_type in zip(priors, item.profile, strict=True):
            if own_type >= len(prior) or not (prior[own_type] or has_payments):
                raise InputError(f"{place}.profile: an index is of no type that can occur")
        if item.profile in units:
            raise InputError(f"{place}.profile: this profile is listed twice")
        if (item.payments is not None) != has_payments:
            raise InputError(f"{place}: either every profile has 'payments' or none has")
        units[item.profile] = _shaped(item.units, f"{place}.units", *shape)
        if item.payments is not None:
            payments[item.profile] = _shaped(item.payments, f"{place}.payments", *shape)
    return Table.of(instance, units, payments if has_payments else None)


def _shaped(amounts: Matrix, place: str, supplies: int, bidders: int) -> Matrix:
    """The amounts, if they are `[supply][bidder]`."""
    fields.items(amounts, place, supplies, "supply")
    for index, row in enumerate(amounts):
        fields.items(row, f"{place}[{index}]", bidders, "bidder")
    return amounts
