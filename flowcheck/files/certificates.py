"""Read and write certificates."""

from dataclasses import asdict
from functools import partial
from itertools import starmap

from flowcheck.files import jsontext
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
        # As in every file, a key whose value is null counts as absent.
        value = {key: item for key, item in value.items() if item is not None}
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
    claim = partial(Certificate, Verdict(data["verdict"]), tolerance, incentives=incentives)
    if kind == "multipliers":
        return claim(multipliers=_multipliers(data[kind]))
    if kind == "entry":
        cell = fields.record(data[kind], kind, ["group", "level", "type"])
        entry = Entry(**{key: fields.whole(x, f"entry.{key}") for key, x in cell.items()})
        return claim(entry=entry)
    if kind == "orders":
        return claim(orders=orders_from_json(data[kind]))
    parts = [(part, f"{kind}[{i}]") for i, part in enumerate(fields.items(data[kind], kind))]
    if kind == "shares":
        return claim(shares=tuple(starmap(_shares, parts)))
    if kind == "table":
        return claim(table=tuple(starmap(fields.matrix, parts)))
    return claim(levels=tuple(starmap(_levels, parts)))


def orders_from_json(value: object) -> Orders:
    """Each batch's lottery over priority orders."""
    return tuple(
        tuple(
            _order(x, f"orders[{k}][{i}]") for i, x in enumerate(fields.items(own, f"orders[{k}]"))
        )
        for k, own in enumerate(fields.items(value, "orders"))
    )


def orders_to_json(orders: Orders) -> list[list[dict[str, object]]]:
    """The inverse of `orders_from_json`."""
    return [
        [{"weight": spell(x.weight), "tiers": list(map(list, x.tiers))} for x in lottery]
        for lottery in orders
    ]


def _order(value: object, place: str) -> Order:
    data = fields.record(value, place, ["weight", "tiers"])
    groups = enumerate(fields.items(data["tiers"], f"{place}.tiers"))
    tiers = tuple(_levels(own, f"{place}.tiers[{g}]") for g, own in groups)
    return Order(exact(data["weight"], f"{place}.weight"), tiers)


def _multipliers(value: object) -> Multipliers:
    data = fields.record(value, "multipliers", ["weights"], ["monotone", "caps"])
    by_seat = {
        key: tuple(fields.matrix(x, f"{key}[{k}]") for k, x in enumerate(fields.items(rows, key)))
        for key, rows in data.items()
        if key != "weights" and rows is not None
    }
    return Multipliers(fields.matrix(data["weights"], "weights"), **by_seat)


def _levels(value: object, place: str) -> tuple[int, ...]:
    return tuple(fields.whole(x, f"{place}[{t}]") for t, x in enumerate(fields.items(value, place)))


def _shares(value: object, place: str) -> Ratios | Matrix:
    """One group's shares. Rows of unequal lengths fit no instance, which the checker will say."""
    rows = enumerate(fields.items(value, place))
    widths = {len(fields.items(row, f"{place}[{k}]")) for k, row in rows}
    return fields.ratio_matrix(value, place) if len(widths) == 1 else fields.matrix(value, place)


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
