"""The sale file: an auction, its bids and seed, and how far it has come.

`SaleDocument` states the format. Reading takes two steps, since the bids make sense only beside the
auction: `undamaged` checks the digest, the caller loads the mechanism, and `from_json` then checks
the rest against its rule.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flowcheck.files import documents, jsontext
from flowcheck.files.documents import Document, Whole
from flowcheck.files.jsontext import Scalar
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show

FORMAT = "flowcheck-sale/1"
_NO_SALE = "this is no sale; `start` begins one from a mechanism"


class SaleDocument(Document, kw_only=True):
    """A sale file, less the key `sha256`, which is the digest of all these.

    The seed and the counts of units are whole, but may be too long for a JSON number.
    """

    format: str
    supply: Scalar
    seed: Scalar
    charge: str
    digits: Whole | None = None
    names: tuple[str | None, ...] | None = None  # [bid]
    seats: tuple[Whole, ...] | None = None  # [bid]; left out if the bids fill them in turn
    bids: tuple[Scalar | None, ...]
    types: tuple[Whole | None, ...]  # [bid]
    units: tuple[tuple[Scalar, ...], ...]  # [bid][batch], up to her last unit
    mechanism: Any  # the JSON value of a mechanism file


@dataclass(frozen=True)
class StoredSale:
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


def to_json(stored: StoredSale) -> dict[str, object]:
    """The JSON value of a sale file."""
    units: list[list[Scalar]] = [[] for _ in stored.bids]
    for (bidder, batch), count in sorted(stored.counts.items()):
        skipped = batch - len(units[bidder])
        units[bidder] += [0] * skipped + [jsontext.scalar(count)]
    seated_in_turn = stored.seats == tuple(range(len(stored.seats)))
    document = SaleDocument(
        format=FORMAT,
        supply=jsontext.scalar(stored.supply),
        seed=jsontext.scalar(stored.seed),
        charge=stored.charge,
        digits=stored.digits,
        names=stored.names,
        seats=None if seated_in_turn else stored.seats,
        bids=tuple(jsontext.values(stored.bids)),
        types=stored.types,
        units=tuple(map(tuple, units)),
        mechanism=stored.mechanism,
    )
    value = documents.encode(document)
    return value | {"sha256": _digest(value)}


def undamaged(value: object) -> Mapping[str, Any]:
    """A sale file's JSON value without its digest, if it matches that digest."""
    if not isinstance(value, dict) or value.keys() & {"instance", "allocation", "groups"}:
        raise InputError(_NO_SALE)
    fields.version(value.get("format"), FORMAT)
    if "mechanism" not in value:
        raise InputError(_NO_SALE)
    contents = {key: item for key, item in value.items() if key != "sha256"}
    if value.get("sha256") != _digest(contents):
        raise InputError("the file is damaged or was edited: its sha256 does not match")
    return contents


def _digest(contents: dict[str, object]) -> str:
    """A digest that shows damage, not forgery. Spaces and the order of keys do not affect it."""
    text = json.dumps(contents, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def from_json(data: Mapping[str, Any], rule: Instance) -> StoredSale:
    """The contents of an `undamaged` file, whose mechanism delivers this rule."""
    document = documents.decode(data, SaleDocument)
    _check_lengths(document)
    seats = _seats(document, rule)
    _check_types(document, seats, rule)
    supply = fields.whole(document.supply, "supply")
    return StoredSale(
        mechanism=document.mechanism,
        bids=_bids(document),
        types=document.types,
        seed=fields.whole(document.seed, "seed"),
        charge=document.charge,
        supply=supply,
        counts=_counts(document, supply, rule),
        seats=seats,
        names=document.names,
        digits=document.digits,
    )


def _check_lengths(document: SaleDocument) -> None:
    """Refuse a list that does not have one item for each bid."""
    bids = len(document.bids)
    for key in ("names", "seats", "types", "units"):
        items = getattr(document, key)
        if items is not None and len(items) != bids:
            raise InputError(f"{key}: expected one item for each bid ({bids}), got {len(items)}")


def _seats(document: SaleDocument, rule: Instance) -> tuple[int, ...]:
    """Each bid's place among the rule's bidders."""
    seats = document.seats or tuple(range(len(document.bids)))
    if len(set(seats)) < len(seats) or max(seats, default=0) >= rule.bidders:
        raise InputError("bids: the auction does not have a seat for each")
    return seats


def _check_types(document: SaleDocument, seats: tuple[int, ...], rule: Instance) -> None:
    """Refuse a type that the bidder in that seat does not have."""
    for index, (seat, own_type) in enumerate(zip(seats, document.types, strict=True)):
        group = rule.groups[rule.market.membership[seat]]
        if own_type is not None and own_type >= len(group.types):
            raise InputError(f"types[{index}]: there is no type {show(own_type)}")


def _bids(document: SaleDocument) -> tuple[Label | None, ...]:
    """Each bid as it was made, or None where there was none."""
    return tuple(
        None if bid is None else fields.label(bid, f"bids[{index}]")
        for index, bid in enumerate(document.bids)
    )


def _counts(document: SaleDocument, supply: int, rule: Instance) -> dict[tuple[int, int], int]:
    """The units handed to each bidder in each batch, where there are any."""
    slots = len(rule.slots) if rule.slots else 1
    batches = len(rule.supplies) * slots
    counts = {}
    for bidder, row in enumerate(document.units):
        if row and (document.types[bidder] is None or len(row) > batches):
            raise InputError(f"units[{bidder}]: these units cannot have been sold")
        for batch, written in enumerate(row):
            count = fields.whole(written, f"units[{bidder}][{batch}]")
            if count:
                counts[bidder, batch] = count
    if sum(counts.values()) > supply * slots:
        raise InputError("units: more were sold than have arrived")
    return counts
