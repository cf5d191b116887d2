"""Auctions and sales in files. Nothing in a file is trusted without a check.

The formats are in files/. Here a stored auction passes the checker, and a stored sale is guarded:
whoever changes it holds its lock, and nothing replaces it but a later state of itself.

Every save replaces the sale's file, so the lock is on another, `NAME.lock`, which stays. The
system frees the lock when its process is killed.
"""

import json
import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from flowcheck.auctions.extraction import checked, lottery_of
from flowcheck.auctions.lotteries import LotteryMechanism, PriorityMechanism
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.checking.gate import objection
from flowcheck.checking.methods.base import own_shares
from flowcheck.files import jsontext, mechanisms, sales
from flowcheck.files.atomic import (
    OWNER_ONLY,
    copy_permissions,
    file_identity,
    holds_sale,
    is_stream,
    opened,
    write_text,
)
from flowcheck.files.source import IN_PYTHON_FILE, PathLike, Source, exists, naming
from flowcheck.model.certificate import Certificate, Verdict
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, show
from flowcheck.model.table import Table
from flowcheck.selling.bids import Bid, Roster
from flowcheck.selling.charges import charge_named
from flowcheck.selling.sale import Sale, Sellable

_KEPT_MECHANISMS = 4
_POLL_SECONDS = 0.002  # between tries for a lock, which one sale of a unit holds for about as long


# Auctions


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


def _mechanism(stored: mechanisms.StoredMechanism) -> Mechanism:
    mechanism = _checked_auction(stored)
    if stored.charge is not None:
        mechanism.terms.designed_charge = charge_named(stored.charge, mechanism.terms).name
    return mechanism


def _checked_auction(stored: mechanisms.StoredMechanism) -> Mechanism:
    if isinstance(stored.content, Table):
        return checked(stored.content, stored.tolerance)
    if isinstance(stored.content, mechanisms.Lotteries):
        what = "orders"
        claim = Certificate(Verdict.FEASIBLE, orders=stored.content.orders)
    else:
        what = "shares"
        claim = Certificate(Verdict.FEASIBLE, held_shares=stored.content)
    reason = objection(stored.instance, claim)
    if reason:
        raise InputError(f"the {what} do not deliver the rule: {reason}")
    return lottery_of(stored.instance, stored.tolerance, claim)


def _stored(mechanism: Sellable) -> mechanisms.StoredMechanism:
    charge = mechanism.terms.designed_charge
    return mechanisms.StoredMechanism(
        mechanism.instance, mechanism.tolerance, _content(mechanism), charge
    )


def _content(mechanism: Sellable) -> mechanisms.Content:
    if isinstance(mechanism, LotteryMechanism):
        return mechanism.held_shares
    if not isinstance(mechanism, PriorityMechanism):
        return mechanism.table()
    if mechanism.orders is None:
        return tuple(mechanism.instance.kinds.split(own_shares(mechanism.instance)))
    return mechanisms.Lotteries(mechanism.orders)


# Sales


def load_sale(path: PathLike | Source) -> Sale:
    """The sale in a file. It goes on exactly as if it had never stopped."""
    source = Source.read(path)
    with naming(source.name):
        data = sales.undamaged(jsontext.read(source))
        with naming("mechanism"):
            mechanism = _mechanism_in(json.dumps(data["mechanism"]))
        stored = sales.from_json(data, mechanism.instance)
        roster = Roster(tuple(map(Bid, stored.bids, stored.types)), stored.seats, stored.names)
        sale = Sale(mechanism, roster, stored.seed, stored.charge, stored.digits)
        sale = sale.resumed(stored.supply, stored.counts)
        sale.mechanism_as_read = data["mechanism"]
        return sale


@lru_cache(maxsize=_KEPT_MECHANISMS)
def _mechanism_in(text: str) -> Mechanism:
    """The auction in a sale's JSON. A service opens its sale for every unit, and checks it once."""
    return _mechanism(mechanisms.from_json(jsontext.parse(text)))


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
    file = Path(os.path.realpath(path))  # which no `chdir` in the block can change
    _require_writable(file, path, may_be_absent=start is not None)
    if start is not None:
        _refuse_to_restart(file, path)
    elif not _lock_of(file).exists():
        load_sale(path)  # so that no lock is left beside what is no sale
    with _locked(file, path):
        _refuse_hard_links(file, path)
        found = _contents(file)
        if start is not None:
            _refuse_to_restart(file, path)  # a rival may have started it meanwhile
        sale = load_sale(path) if start is None else start
        found_at = sale.supply
        try:
            yield sale
        finally:
            sale.close()
        if start is not None or sale.supply != found_at:
            if _contents(file) != found:  # something was saved there during the block
                _refuse_to_lose(file, sale)
            _write_sale(sale, file)


def _contents(file: Path) -> bytes | None:
    """The file's bytes, or None if there is no such file."""
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None


def _refuse_to_restart(file: Path, name: PathLike) -> None:
    if file.exists() and file.stat().st_size:
        raise InputError(f"{name}: it exists already, and is never started afresh")


def save_sale(sale: Sale, path: PathLike) -> None:
    """Write the sale as JSON, with its mechanism. It waits for whoever has the file open.

    A sale that is there already is replaced only by itself, at the same or a later supply.
    """
    file = Path(os.path.realpath(path))
    needs_lock = not _is_held(file) and not is_stream(path)
    if needs_lock:
        _require_writable(file, path, may_be_absent=True)
    with _locked(file, path) if needs_lock else nullcontext():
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


def _stored_sale(sale: Sale, mechanism: object) -> sales.StoredSale:
    supply, counts = sale.state()
    return sales.StoredSale(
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
    mechanism = sale.mechanism_as_read or mechanisms.to_json(_stored(sale.mechanism))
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
    links = file.stat().st_nlink if file.exists() else 0
    if links > 1:
        raise InputError(
            f"{name}: it has {links} hard links, and a unit could be sold once through each; "
            "remove the others, or make them symbolic links"
        )


# The lock


class _HeldLocks(threading.local):
    """The sales that this thread has locked, each with its process, since a fork holds none."""

    def __init__(self) -> None:
        self.files: set[tuple[int, Path]] = set()


_held = _HeldLocks()


def _is_held(file: Path) -> bool:
    return (os.getpid(), file) in _held.files


def _lock_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.lock")


@contextmanager
def _locked(file: Path, name: PathLike) -> Iterator[None]:
    """Wait for the lock of the sale at this real path, and hold it. Messages call it `name`."""
    from filelock import FileLock  # only a stored sale needs it

    if _is_held(file):
        raise InputError(f"{name}: this thread has it open already, and would wait for ever")
    lock = FileLock(
        _lock_of(file),
        mode=OWNER_ONLY,
        poll_interval=_POLL_SECONDS,
        fallback_to_soft=False,  # such a lock could outlive a process that is killed
        on_acquired=partial(_share_like_sale, file),
    )
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except OSError as error:
            raise InputError(
                f"{name}: its lock {lock.lock_file} cannot be taken: {error.strerror or error}"
            ) from None
        holder = (os.getpid(), file)
        stack.callback(_held.files.discard, holder)
        _held.files.add(holder)
        yield


def _share_like_sale(file: Path, lock: int) -> None:
    """Give the lock the sale's permissions: every seller needs it, and a stranger could hog it."""
    with suppress(OSError):  # only its owner may change them
        if holds_sale(file):
            copy_permissions(file, lock)
        elif sys.platform != "win32":
            os.fchmod(lock, OWNER_ONLY)  # as the new sale will be


def _require_writable(file: Path, name: PathLike, may_be_absent: bool) -> None:
    """Refuse all but an ordinary file that this user may write, which a renaming would not ask."""
    try:
        with opened(file, os.O_RDWR) as descriptor:
            is_ordinary = stat.S_ISREG(os.fstat(descriptor).st_mode)
    except OSError as error:
        if may_be_absent and isinstance(error, FileNotFoundError) and file.parent.is_dir():
            return
        raise InputError(f"{name}: cannot be opened: {error.strerror}") from None
    if not is_ordinary:
        raise InputError(f"{name}: expected an ordinary file")
