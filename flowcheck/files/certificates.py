"""The certificate file: a verdict, and one kind of evidence for it.

`CertificateDocument` states the format. `from_json` and `to_json` carry it to and from the model's
`Certificate`, whose docstring says what each kind of evidence means. Whether the evidence fits an
instance is for the checker to say.
"""

from fractions import Fraction
from typing import Any, Literal, TypeAlias, TypeVar

from flowcheck.files import documents, jsontext
from flowcheck.files.documents import Document, Listed, LongRow, Whole
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.model import fields
from flowcheck.model.certificate import (
    BAYESIAN,
    EVIDENCE,
    Certificate,
    Entry,
    Multipliers,
    Order,
    Orders,
    Verdict,
)
from flowcheck.model.errors import InputError
from flowcheck.model.ratios import Ratios

T = TypeVar("T")

FORMAT = "flowcheck-certificate/1"

FractionRows: TypeAlias = Listed[Listed[Fraction]]  # their lengths may differ


class EntryDocument(Document):
    """One cell of a rule."""

    group: Whole
    level: Whole
    type: Whole


class OrderDocument(Document):
    """A priority order and its chance."""

    weight: Fraction
    tiers: Listed[Listed[Whole]]  # [group][type]


class MultipliersDocument(Document):
    """Weights on the rule's entries, and the Lagrange multipliers that bound their sum."""

    weights: Listed[LongRow]  # [supply][kind]
    monotone: Listed[Listed[LongRow]] | None = None  # [supply][kind][rivals]
    caps: Listed[Listed[LongRow]] | None = None  # [supply][kind][rivals]


class CertificateDocument(Document, kw_only=True):
    """A certificate file. It has exactly one of the keys from `multipliers` on."""

    format: str | None = None
    verdict: Literal["feasible", "infeasible"]
    tolerance: Fraction | None = None
    incentives: Literal["bayesian", "dominant"] | None = None
    multipliers: MultipliersDocument | None = None
    shares: Listed[Ratios] | None = None  # [group][supply][type]
    orders: Listed[Listed[OrderDocument]] | None = None  # [supply][order]
    table: Listed[FractionRows] | None = None  # [profile][supply][bidder or seat]
    levels: Listed[Listed[Whole]] | None = None  # [group][type]
    entry: EntryDocument | None = None


def load_certificate(path: PathLike | Source) -> Certificate:
    """The certificate in a file. Reading it does not verify it."""
    source = Source.read(path)
    with naming(source.name):
        return from_json(jsontext.read(source))


def from_json(value: object) -> Certificate:
    """The certificate that a JSON value states."""
    if isinstance(value, dict):
        value = jsontext.present(value)  # as for the checker, even an unknown key may be null
        fields.version(value.get("format"), FORMAT)
    document = documents.decode(value, CertificateDocument)
    if sum(getattr(document, kind) is not None for kind in EVIDENCE) != 1:
        raise InputError(f"expected exactly one of the keys {', '.join(EVIDENCE)}")
    return Certificate(
        verdict=Verdict(document.verdict),
        tolerance=fields.non_negative(document.tolerance or 0, "tolerance"),
        incentives=document.incentives or BAYESIAN,
        multipliers=_recast(document.multipliers, Multipliers),
        held_shares=document.shares,
        orders=None if document.orders is None else orders_of(document.orders),
        table=document.table,
        levels=document.levels,
        entry=_recast(document.entry, Entry),
    )


def to_json(certificate: Certificate) -> dict[str, object]:
    """The certificate as a JSON value."""
    verdict: Any = str(certificate.verdict)
    document = CertificateDocument(
        format=FORMAT,
        verdict=verdict,
        tolerance=Fraction(certificate.tolerance),
        incentives=None if certificate.incentives == BAYESIAN else "dominant",
        multipliers=_recast(certificate.multipliers, MultipliersDocument),
        shares=certificate.held_shares,
        orders=None if certificate.orders is None else order_documents(certificate.orders),
        table=certificate.table,
        levels=certificate.levels,
        entry=_recast(certificate.entry, EntryDocument),
    )
    return documents.encode(document)


def orders_of(lotteries: Listed[Listed[OrderDocument]]) -> Orders:
    """Each batch's lottery over priority orders, from a file's `orders`."""
    orders = []
    for lottery in lotteries:
        orders.append(tuple(Order(order.weight, order.tiers) for order in lottery))
    return tuple(orders)


def order_documents(orders: Orders) -> Listed[Listed[OrderDocument]]:
    """A file's `orders`, from each batch's lottery over priority orders."""
    lotteries = []
    for lottery in orders:
        lotteries.append(tuple(OrderDocument(order.weight, order.tiers) for order in lottery))
    return tuple(lotteries)


def _recast(record: object | None, kind: type[T]) -> T | None:
    """A record of this kind with the same fields: a document for a dataclass, or the reverse."""
    if record is None:
        return None
    return kind(**{name: getattr(record, name) for name in kind.__annotations__})
