"""Read and write certificates."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from flowcheck.files import jsontext
from flowcheck.files.jsontext import each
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
    read_incentives,
)
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, exact, spell
from flowcheck.model.ratios import Matrix, Ratios

FORMAT = "flowcheck-certificate/1"


def load_certificate(path: PathLike | Source) -> Certificate:
    """The certificate in a file. Reading it does not verify it."""
    source = Source.read(path)
    with naming(source.name):
        return from_json(jsontext.read(source))


def from_json(value: object) -> Certificate:
    """The certificate that a JSON value states."""
    if isinstance(value, dict):
        value = jsontext.present(value)
        fields.version(value.get("format"), FORMAT)
    data = fields.record(value, "", ["verdict"], ["format", "tolerance", "incentives", *EVIDENCE])
    if data["verdict"] not in (Verdict.FEASIBLE, Verdict.INFEASIBLE):
        raise InputError(
            f"verdict: expected feasible or infeasible, got {describe(data['verdict'])}"
        )
    if len(kinds := [kind for kind in EVIDENCE if kind in data]) != 1:
        raise InputError(f"expected exactly one of the keys {', '.join(EVIDENCE)}")
    tolerance = fields.non_negative(data.get("tolerance", 0), "tolerance")
    incentives, (kind,) = read_incentives(data.get("incentives", BAYESIAN)), kinds
    evidence = {kind: _READERS[kind](data[kind], kind)}
    return Certificate(Verdict(data["verdict"]), tolerance, incentives=incentives, **evidence)


def orders_from_json(value: object, place: str = "orders") -> Orders:
    """Each batch's lottery over priority orders."""
    return each(value, place, partial(each, read=_order))


def orders_to_json(orders: Orders) -> list[list[dict[str, object]]]:
    """The inverse of `orders_from_json`."""
    return [
        [{"weight": spell(x.weight), "tiers": list(map(list, x.tiers))} for x in lottery]
        for lottery in orders
    ]


def _order(value: object, place: str) -> Order:
    data = fields.record(value, place, ["weight", "tiers"])
    tiers = _levels(data["tiers"], f"{place}.tiers")
    return Order(exact(data["weight"], f"{place}.weight"), tiers)


def _multipliers(value: object, place: str) -> Multipliers:
    data = jsontext.present(fields.record(value, place, ["weights"], ["monotone", "caps"]))
    by_seat = {key: each(x, key, fields.matrix) for key, x in data.items() if key != "weights"}
    return Multipliers(fields.matrix(data["weights"], "weights"), **by_seat)


def _entry(value: object, place: str) -> Entry:
    cell = fields.record(value, place, ["group", "level", "type"])
    return Entry(**{key: fields.whole(x, f"{place}.{key}") for key, x in cell.items()})


def _levels(value: object, place: str) -> tuple[tuple[int, ...], ...]:
    """A whole number for each group and type."""
    return each(value, place, partial(each, read=fields.whole))


def _shares(value: object, place: str) -> Ratios | Matrix:
    """One group's shares. Rows of unequal lengths fit no instance, which the checker will say."""
    widths = set(map(len, each(value, place, fields.items)))
    return fields.ratio_matrix(value, place) if len(widths) == 1 else fields.matrix(value, place)


_READERS: dict[str, Callable[[object, str], Any]] = {
    "shares": partial(each, read=_shares),
    "table": partial(each, read=fields.matrix),
    "orders": orders_from_json,
    "levels": _levels,
    "entry": _entry,
    "multipliers": _multipliers,
}


def to_json(certificate: Certificate) -> dict[str, object]:
    """The certificate as a JSON value."""
    data: dict[str, object] = {
        "format": FORMAT,
        "verdict": str(certificate.verdict),
        "tolerance": spell(certificate.tolerance),
    }
    if certificate.incentives != BAYESIAN:
        data["incentives"] = certificate.incentives
    if (given := certificate.multipliers) is not None:
        by_seat = {"monotone": given.monotone, "caps": given.caps}
        data["multipliers"] = {
            "weights": jsontext.matrices([given.weights])[0],
            **{key: jsontext.matrices(rows) for key, rows in by_seat.items() if rows is not None},
        }
    if certificate.held_shares is not None:
        data["shares"] = jsontext.matrices(certificate.held_shares)
    if certificate.orders is not None:
        data["orders"] = orders_to_json(certificate.orders)
    if certificate.table is not None:
        data["table"] = jsontext.matrices(certificate.table)
    if certificate.levels is not None:
        data["levels"] = [list(chain) for chain in certificate.levels]
    if certificate.entry is not None:
        data["entry"] = asdict(certificate.entry)
    return data
