"""Mechanisms and sales in files. Nothing in a file is trusted without a check."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from weakref import WeakKeyDictionary

from flowcheck.decision.proof import objection
from flowcheck.files import jsontext, mechanisms, sales
from flowcheck.files.atomic import file_identity, holds_sale, is_stream, write_text
from flowcheck.files.source import IN_PYTHON_FILE, PathLike, Source, exists, naming
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.extraction import checked, lottery_of
from flowcheck.mechanisms.lottery import LotteryMechanism
from flowcheck.mechanisms.priority import PriorityMechanism
from flowcheck.methods.base import own_shares
from flowcheck.model.certificate import Certificate, Verdict
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, show
from flowcheck.model.table import Table
from flowcheck.runtime import locks
from flowcheck.selling.bids import Bid, Roster
from flowcheck.selling.charges import charge_named
from flowcheck.selling.sale import Sale, Sellable

_KEPT_MECHANISMS = 4
_as_read = WeakKeyDictionary[Sellable, object]()  # the JSON value that a sale's mechanism came from


def load_mechanism(path: PathLike | Source) -> Mechanism:
    """The mechanism in a file, after checking that it delivers the rule that the file states."""
    if isinstance(path, str) and IN_PYTHON_FILE.fullmatch(path) and not exists(path):
        raise InputError(
            f"{describe(path)} is no file. A function can be audited, but not run or sold; "
            "`extract` and `design` write mechanisms"
        )
    source = Source.read(path)
    with naming(source.name):
        return _mechanism(mechanisms.from_json(jsontext.read(source)))


def save_mechanism(mechanism: Mechanism, path: PathLike) -> None:
    """Write the mechanism as JSON."""
    write_text(path, jsontext.dumps(mechanisms.to_json(_stored(mechanism))))


def load_sale(path: PathLike | Source) -> Sale:
    """The sale in a file. It goes on exactly as if it had never stopped."""
    source = Source.read(path)
    with naming(source.name):
        data = sales.undamaged(jsontext.read(source))
        with naming("mechanism"):
            mechanism = _of_a_sale(json.dumps(data["mechanism"]))
        stored = sales.from_json(data, mechanism.instance)
        roster = Roster(tuple(map(Bid, stored.bids, stored.types)), stored.seats, stored.names)
        sale = Sale(mechanism, roster, stored.seed, stored.charge, stored.digits)
        return sale.resumed(stored.supply, stored.counts)


@lru_cache(maxsize=_KEPT_MECHANISMS)
def _of_a_sale(text: str) -> Mechanism:
    """A service opens its sale for every unit, and the same text need be checked only once."""
    mechanism = _mechanism(mechanisms.from_json(value := jsontext.parse(text)))
    _as_read[mechanism] = value
    return mechanism


@contextmanager
def open_sale(path: PathLike, *, start: Sale | None = None) -> Iterator[Sale]:
    """The sale in a file, for this block alone. Other threads and processes wait their turn.

    It is saved on leaving, unless by an exception, and then nothing was sold. So act on a handover
    only after the block. If the process dies in between, `Sale.handovers` gives it again.
    After the block the sale can only be read: selling, or reading on in a stream, is an error.

    Args:
        path: the sale's file.
        start: begin the file with this sale. One that exists already is refused.
    """
    if start is not None:
        if not isinstance(start, Sale):
            raise InputError(f"start: expected a Sale, got {describe(start)}")
        start.resumed(0, {}).sell()  # an auction that cannot be run is refused before it is saved
    with locks.locked(path, create=start is not None) as file:
        if start is not None and file.stat().st_size:  # a start that was killed leaves it empty
            raise InputError(f"{path}: it exists already, and is never started afresh")
        _refuse_hard_links(file, path)
        sale = load_sale(path) if start is None else start
        found_at = sale.supply
        opened = file_identity(file)
        try:
            yield sale
        finally:
            sale.close()
        if start is not None or sale.supply != found_at:
            if file_identity(file) != opened:  # something was saved there during the block
                _refuse_to_lose(file, sale)
            _write_sale(sale, file)


def save_sale(sale: Sale, path: PathLike) -> None:
    """Write the sale as JSON, with its mechanism. It waits for whoever has the file open.

    A sale that is there already is replaced only by itself, at the same or a later supply.
    """
    needs_lock = locks.AVAILABLE and not locks.is_held(path) and not is_stream(path)
    with locks.locked(path, create=True) if needs_lock else nullcontext():
        _refuse_to_lose(path, sale)
        _write_sale(sale, path)


def _refuse_to_lose(path: PathLike, sale: Sale) -> None:
    """Refuse a file with any sale but this one, or with more of it than this object knows."""
    if not holds_sale(path):
        return
    remedy = "choose another name, or remove the file first"
    try:
        found = load_sale(path)
    except InputError as error:
        raise InputError(f"{error}; it holds a sale, which would be lost; {remedy}") from None
    if not _is_same_sale(found, sale):
        raise InputError(f"{path}: it holds another sale, which would be lost; {remedy}")
    if found.supply > sale.supply:
        raise InputError(
            f"{path}: the sale there has reached supply {show(found.supply)}, and this copy only "
            f"{show(sale.supply)}, so units would be sold again; go on with `open_sale`"
        )


def _is_same_sale(first: Sale, second: Sale) -> bool:
    """Whether they were started alike, so that they make the same handovers and bills."""

    def beginning(sale: Sale) -> object:
        return sales.to_json(replace(_stored_sale(sale, None), supply=0, counts={}))

    def auction(sale: Sale) -> object:
        # A sale has its own charge, so the one that its auction was designed for plays no part.
        return mechanisms.to_json(replace(_stored(sale.mechanism), charge=None))

    if beginning(first) != beginning(second):
        return False
    return first.mechanism is second.mechanism or auction(first) == auction(second)


def _stored_sale(sale: Sale, mechanism: object) -> sales.Stored:
    supply, counts = sale.state()
    return sales.Stored(
        mechanism=mechanism,
        bids=sale.bids,
        types=tuple(bid.type for bid in sale.roster.bids),
        seed=sale.seed,
        charge=sale.charge,
        supply=supply,
        counts=counts,
        seats=sale.roster.seats,
        names=sale.roster.names,
        digits=sale.digits,
    )


def _write_sale(sale: Sale, path: PathLike) -> None:
    mechanism = _as_read.get(sale.mechanism) or mechanisms.to_json(_stored(sale.mechanism))
    stored = _stored_sale(sale, mechanism)
    text = jsontext.dumps(sales.to_json(stored))
    if holds_sale(path):
        _refuse_hard_links(Path(path), path)
    before = file_identity(path)
    try:
        write_text(path, text, is_sale=True)
        sale.saved_at = stored.supply
    except BaseException:  # an interrupt may come just after the file was replaced
        if file_identity(path) != before:
            sale.saved_at = stored.supply
        raise


def _refuse_hard_links(file: Path, name: PathLike) -> None:
    """Saving replaces the file under one name, and the others would sell its units again."""
    if (links := file.stat().st_nlink) > 1:
        raise InputError(
            f"{name}: it has {links} hard links, and a unit could be sold once through each; "
            "remove the others, or make them symbolic links"
        )


def _mechanism(stored: mechanisms.Stored) -> Mechanism:
    mechanism = _checked_auction(stored)
    if stored.charge is not None:
        mechanism.terms.designed_charge = charge_named(stored.charge, mechanism.terms).name
    return mechanism


def _checked_auction(stored: mechanisms.Stored) -> Mechanism:
    if isinstance(stored.content, Table):
        return checked(stored.content, stored.tolerance)
    if isinstance(stored.content, mechanisms.Lotteries):
        what, claim = "orders", Certificate(Verdict.FEASIBLE, orders=stored.content.orders)
    else:
        what, claim = "shares", Certificate(Verdict.FEASIBLE, shares=stored.content)
    if reason := objection(stored.instance, claim):
        raise InputError(f"the {what} do not deliver the rule: {reason}")
    return lottery_of(stored.instance, stored.tolerance, claim)


def _stored(mechanism: Sellable) -> mechanisms.Stored:
    charge = mechanism.terms.designed_charge
    return mechanisms.Stored(mechanism.instance, mechanism.tolerance, _content(mechanism), charge)


def _content(mechanism: Sellable) -> mechanisms.Content:
    if isinstance(mechanism, LotteryMechanism):
        return mechanism.held_shares
    if not isinstance(mechanism, PriorityMechanism):
        return mechanism.table()
    if mechanism.orders is None:
        return tuple(mechanism.instance.kinds.split(own_shares(mechanism.instance)))
    return mechanisms.Lotteries(mechanism.orders)
