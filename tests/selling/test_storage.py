"""A sale's file is private, is never lost, and is shared without selling a unit twice."""

import bz2
import copy
import gzip
import json
import lzma
import os
import signal
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pytest

import flowcheck as fc
from flowcheck.files import atomic
from tests.support import FIXTURES

UNITS = 10**6
RULE = fc.Instance(
    bidders=2, weights=[1, 1], supplies=[UNITS], allocation=[[UNITS // 4, 3 * UNITS // 4]]
)
STALE = ".flowcheck-0123456789ab.tmp"


def started():
    return fc.extract(RULE).start({"acme": 2, "birch": 2}, 1, "per-unit", digits=2)


@pytest.fixture
def path(tmp_path):
    umask = os.umask(0o022)
    fc.save(started(), tmp_path / "sale.json")
    yield tmp_path / "sale.json"
    os.umask(umask)


def sell(path):
    with fc.open_sale(path) as sale:
        return [(sale.supply, handover) for handover in sale.sell()]


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def lock_of(path):
    return path.with_name(f"{path.name}.lock")


def is_locked(path):
    with lock_of(path).open() as lock:
        return not filelock.lock_descriptor(lock.fileno(), blocking=False)


def command(*arguments, **pipes):
    return subprocess.run([sys.executable, "-m", "flowcheck", *map(str, arguments)], **pipes)


def test_threads_share_a_file(path):
    with ThreadPoolExecutor(4) as pool:
        seen = [x for handovers in pool.map(sell, [path] * 40) for x in handovers]
    assert sorted(seen) == list(started().stream(40))


def test_threads_share_a_sale():
    sale, interval = fc.extract(RULE).start([2, 2], 1), sys.getswitchinterval()

    def work(_):
        won = [x.bidder for _ in range(3000) for x in sale.sell()]
        return won + [x.bidder for _ in range(10) for _, x in sale.stream(7) if sale.held]

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            won = [bidder for own in pool.map(work, range(4)) for bidder in own]
    finally:
        sys.setswitchinterval(interval)
    *_, alone = sale.mechanism.run([2, 2], 1, 4 * 3070)
    assert (sale.supply, sale.held, (won.count(0), won.count(1))) == (4 * 3070, alone, alone)


def test_a_mechanism_is_checked_again_only_if_it_has_changed(path):
    assert fc.load_sale(path).mechanism is fc.load_sale(path).mechanism
    path.unlink()
    fc.save(fc.extract(RULE.scaled("1/2")).start([2]), path)
    assert fc.load_sale(path).mechanism.instance == RULE.scaled("1/2")


def test_an_exception_sells_nothing(path):
    def fail():
        with fc.open_sale(path) as sale:
            sale.sell()
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    assert (fc.load_sale(path).supply, is_locked(path)) == (0, False)


def test_the_lock_outlasts_a_save_and_a_change_of_folder(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    with fc.open_sale(path.name) as sale:
        sale.sell()
        fc.save(sale, path)
        assert is_locked(path)
        with pytest.raises(fc.InputError, match="has it open already"):
            sell(path)
        monkeypatch.chdir("/")
        sale.sell()
    assert (fc.load_sale(path).supply, is_locked(path)) == (2, False)


def test_save_waits_for_whoever_has_the_file_open(path):
    with fc.open_sale(path) as sale:
        (saver := threading.Thread(target=fc.save, args=(sale, path))).start()
        saver.join(0.05)
        assert saver.is_alive()
    saver.join()


def test_a_sale_is_private_from_its_first_byte_and_keeps_its_mode(path, monkeypatch):
    assert mode(path) == 0o600
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()
    drafts = []
    monkeypatch.setattr("filelock.lock_descriptor", lambda x: drafts.append(os.fstat(x)))
    sell(path)
    assert (drafts[-1].st_size, stat.S_IMODE(drafts[-1].st_mode)) == (0, 0o600)
    assert (mode(path), path.stat().st_uid, path.stat().st_gid) == (0o640, *before[4:6])
    fc.save(RULE, other := path.with_name("rule.json"))
    assert mode(other) == 0o644
    fc.save(started(), other)
    assert mode(other) == 0o600


def test_the_lock_has_the_permissions_of_its_sale(path):
    assert mode(lock_of(path)) == 0o600
    path.chmod(0o660)
    if os.geteuid() == 0:
        os.chown(path, -1, 5678)
    sell(path)
    assert (mode(lock_of(path)), lock_of(path).stat().st_gid) == (0o660, path.stat().st_gid)
    path.unlink()
    fc.save(started(), path)
    assert mode(lock_of(path)) == 0o600


def test_a_lock_that_cannot_be_taken_is_named(path):
    lock_of(path).unlink()
    lock_of(path).mkdir()
    with pytest.raises(fc.InputError, match=r"its lock .*sale.json.lock cannot be taken"):
        sell(path)


def test_a_symbolic_link_shares_the_lock(path):
    link = path.with_name("link.json")
    link.symlink_to(path)
    with fc.open_sale(link):
        assert is_locked(path)


def test_of_rival_starts_one_wins(tmp_path):
    def start(seed):
        sale = fc.extract(RULE).start([2, 2], seed)
        try:
            with fc.open_sale(tmp_path / "new.json", start=sale):
                return [seed]
        except fc.InputError:
            return []

    with ThreadPoolExecutor(4) as pool:
        winners = [seed for won in pool.map(start, range(8)) for seed in won]
    assert winners == [fc.load_sale(tmp_path / "new.json").seed]


def in_utf16(data):
    return data.decode().encode("utf-16")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, in_utf16])
def test_any_sale_that_can_be_loaded_is_protected(path, pack):
    sell(path)
    packed = pack(path.read_bytes())
    path.write_bytes(packed)
    for other in (RULE, started(), fc.extract(RULE).start([2, 2], 2)):
        with pytest.raises(fc.InputError, match=r"would be lost|would be sold again"):
            fc.save(other, path)
    assert path.read_bytes() == packed
    path.chmod(0o640)
    sell(path)
    assert (fc.load_sale(path).supply, mode(path)) == (2, 0o640)


@pytest.mark.parametrize("packed", [gzip.compress(b"{}"), gzip.compress(b"{}")[:12]])
def test_other_packed_files_are_replaced(path, packed):
    path.write_bytes(packed)
    fc.save(RULE, path)
    assert fc.load(path) == RULE


def test_only_stale_drafts_go(path):
    stale, live = path.with_name(STALE), path.with_name(STALE.replace("0", "f"))
    stale.touch()
    with live.open("w") as draft:
        filelock.lock_descriptor(draft.fileno())
        sell(path)
    assert (stale.exists(), live.exists()) == (False, True)


def test_fresh_seeds_have_53_bits():
    assert max(fc.extract(RULE).start([]).seed for _ in range(40)).bit_length() == 53


def test_no_other_output_replaces_a_sale(path, cli):
    fc.save(RULE, "rule.json")
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    before = path.read_bytes()
    Path("link.csv").symlink_to(path)
    for arguments in (
        ["extract", "rule.json", "-o", path],
        ["check", "rule.json", "--certificate", path],
        ["convert", "rule.json", "link.csv"],
        ["generate", "-o", path],
    ):
        ran = cli(*arguments)
        assert (ran.status, "holds a sale" in ran.err) == (2, True)
    with pytest.raises(fc.InputError, match="holds a sale"):
        fc.save(RULE, path)
    assert path.read_bytes() == before


def test_an_earlier_copy_does_not_replace_a_sale(path):
    stale = started()
    with fc.open_sale(path) as sale:
        sale.advance(10)
    for supply in (0, 9):
        stale.advance(supply)
        with pytest.raises(fc.InputError, match=f"reached supply 10, and this copy only {supply}"):
            fc.save(stale, path)
    for supply in (10, 11):
        stale.sell()
        fc.save(stale, path)
        assert fc.load_sale(path).supply == supply


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"charge": "expected"},
        {"digits": 3},
        {"bids": {"acme": 2, "cedar": 2}},
        {"bids": {"acme": 2, "birch": 2.5}},
        {"rule": RULE.scaled("1/2")},
    ],
    ids=str,
)
def test_another_sale_does_not_replace_one(path, change):
    same = {"rule": RULE, "bids": {"acme": 2, "birch": 2}, "seed": 1, "digits": 2}
    settings = same | change
    other = fc.extract(settings.pop("rule")).start(**settings)
    other.advance(5)
    before = path.read_bytes()
    with pytest.raises(fc.InputError, match=r"holds another sale.*remove the file first"):
        fc.save(other, path)
    assert path.read_bytes() == before


def test_a_damaged_sale_is_not_replaced(path):
    path.write_text(path.read_text().replace('"seed": 1', '"seed": 2'))
    with pytest.raises(fc.InputError, match=r"damaged.*would be lost"):
        fc.save(started(), path)


def test_a_block_does_not_undo_what_was_saved_during_it(path):
    def fall_behind():
        with fc.open_sale(path) as sale:
            ahead = copy.copy(sale)
            for units in (2, 3):  # the second file may get the inode of the one that was opened
                ahead.advance(units)
                fc.save(ahead, path)
            sale.sell()

    with pytest.raises(fc.InputError, match="reached supply 5"):
        fall_behind()
    assert fc.load_sale(path).supply == 5


def test_a_sale_that_starts_during_a_long_write_is_kept(tmp_path):
    def write_slowly():
        with atomic.writing(tmp_path / "out.json") as file:
            file.write(b"{}")
            fc.save(started(), tmp_path / "out.json")

    with pytest.raises(fc.InputError, match="holds a sale"):
        write_slowly()
    assert fc.load_sale(tmp_path / "out.json").seed == 1


def test_a_sale_that_cannot_be_read_is_kept(path, monkeypatch):
    def deny(*_):
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", deny)  # root could read it in any mode
        with pytest.raises(fc.InputError, match="may hold a sale"):
            fc.save(RULE, path)
    assert fc.load_sale(path).seed == 1


@pytest.mark.parametrize("is_new", [False, True])
def test_after_its_block_a_sale_can_only_be_read(path, is_new):
    if is_new:
        path.unlink()
    with fc.open_sale(path, start=started() if is_new else None) as sale:
        sale.sell()  # which also prepares the next unit
        unread = sale.stream(3)
    for sell_more in (sale.sell, unread.__next__, lambda: sale.advance(1), lambda: sale.stream(1)):
        with pytest.raises(fc.InputError, match="block has ended"):
            sell_more()
    assert sale.to_dict() == fc.load_sale(path).to_dict()
    assert list(sale.handovers()) == list(started().stream(1))
    assert "at a supply of 1 unit" in sale.statement("acme")


def test_hard_links_are_refused_and_symbolic_ones_followed(path, cli):
    Path("soft.json").symlink_to(path)
    assert cli("sell", "soft.json").status == 0
    Path("hard.json").hardlink_to(path)
    assert all("2 hard links" in cli("sell", name).err for name in (path, "hard.json"))
    with pytest.raises(fc.InputError, match="2 hard links"):
        fc.save(fc.load_sale(path), path)
    assert (fc.load_sale(path).supply, Path("soft.json").is_symlink()) == (1, True)


def test_reading_needs_no_right_to_write(path, cli, monkeypatch):
    sell(path)
    lock_of(path).unlink()
    monkeypatch.delattr(os, "O_RDWR")  # root could open it so in any mode
    assert len(cli("sell", path, "--since", 0).objects) == 2
    assert cli("sell", path, "--statement", "acme").status == 0
    assert not lock_of(path).exists()


@pytest.mark.parametrize("stop", [KeyboardInterrupt, SystemExit(128 + signal.SIGTERM)])
@pytest.mark.parametrize("is_saved", [False, True])
def test_an_interrupt_says_whether_anything_was_sold(
    path, cli, capsys, monkeypatch, stop, is_saved
):
    def replace(draft, target):
        if is_saved:
            draft.rename(target)
        raise stop

    monkeypatch.setattr(Path, "replace", replace)
    try:
        said = cli("sell", path, "--units", 3).err
    except SystemExit:
        said = capsys.readouterr().err
    assert ("3 units sold; the sale is saved at supply 3, and --since 0" in said) == is_saved
    assert fc.load_sale(path).supply == 3 * is_saved
    assert sorted(path.parent.iterdir()) == [path, lock_of(path)]


def test_output_that_is_closed(path):
    reading, writing = os.pipe()
    os.close(reading)
    pipes = {"stderr": subprocess.PIPE, "text": True}
    broken = command("sell", path, stdout=writing, **pipes)
    os.close(writing)
    closed = command("sell", path, preexec_fn=lambda: os.close(1), **pipes)
    for since, (ran, status) in enumerate([(broken, 141), (closed, 0)]):
        said = f"saved at supply {since + 1}, and --since {since} prints again\n"
        assert (ran.returncode, ran.stderr.endswith(said)) == (status, True), ran


def test_standard_output_is_appended_to(write):
    with write("log.txt", "earlier\n").open("a") as log:
        fc.save(RULE, f"/dev/fd/{log.fileno()}")
        command("generate", "-o", "/dev/stdout", stdout=log, check=True)
    text = Path(log.name).read_text()
    assert (text[:9], text.count("flowcheck-instance/1")) == ("earlier\n{", 2)


@pytest.mark.parametrize("folder", ["sale-1-kinds", "sale-1-named"])
def test_stored_sales_go_on_as_they_did(folder, tmp_path):
    """These files must never be edited. Those of the first folder were written by 5897f38."""
    for name, expected in json.loads((FIXTURES / folder / "outcomes.json").read_text()).items():
        sale = fc.load_sale(stored := FIXTURES / folder / f"{name}.json")
        fc.save(sale, tmp_path / name)
        assert (tmp_path / name).read_bytes() == stored.read_bytes()
        sold = [[[x.bidder, x.price and str(x.price)] for x in sale.sell()] for _ in range(10)]
        fc.save(copy.deepcopy(sale), tmp_path / name)  # which has not kept the mechanism's text
        owed = sale.owed and list(map(str, sale.owed))
        assert {"next": sold, "held": list(sale.held), "owed": owed} == expected
