"""Every reader takes a compressed file, and none unpacks without end."""

import gzip
import tracemalloc
import zipfile

import pytest

import flowcheck as fc
from flowcheck.files.bids import load_bids
from flowcheck.model import limits
from tests.files.samples import CLEAN, EXPECTED, PACKERS, zipped
from tests.support import FIXTURES

each_packer = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


@each_packer
def test_every_reader(write, tmp_path, pack):
    assert fc.load(write("rule", pack(CLEAN.encode("utf-16"))), bidders=2) == EXPECTED
    assert fc.load_prior(write("log", pack(b"bid\n2\n1\n"))).values == (1, 2)
    assert load_bids(write("bids", pack(b"2,1")), EXPECTED, []).bids == ["2", "1"]
    for read, name in [(fc.load_certificate, "certificate"), (fc.load_mechanism, "mechanism")]:
        plain = FIXTURES / "version-1" / f"shares.{name}.json"
        assert read(write(name, pack(plain.read_bytes()))).shares == read(plain).shares
    fc.save(EXPECTED, book := tmp_path / "rule.xlsx")
    assert fc.load(write("book", pack(book.read_bytes()))) == EXPECTED


@each_packer
@pytest.mark.parametrize("read", [fc.load, fc.load_prior])
def test_a_file_that_is_cut_short_is_refused(write, pack, read):
    data = pack(b"bid\n" + b"".join(b"%d\n" % x for x in range(20_000)))
    with pytest.raises(fc.InputError, match="cut short"):
        read(write("log", data[:-9]))


@each_packer
@pytest.mark.parametrize("read", [fc.load, fc.load_prior])
def test_a_bomb_is_refused_before_it_is_held_or_parsed(write, monkeypatch, pack, read):
    monkeypatch.setattr(limits, "FILE_BYTES", 30 * 2**20)
    piece = b"bid,count\nnot,numbers\n" + b"1" * 2**20
    path = write("bomb", pack(piece * 40) if pack is zipped else pack(piece) * 40)
    tracemalloc.start()
    try:
        with pytest.raises(fc.LimitError, match="unpacked"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < limits.FILE_BYTES
    finally:
        tracemalloc.stop()


def test_a_log_may_be_longer_than_other_files(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    monkeypatch.setattr(limits, "VALUES", 1000)
    data = b"id,bid\n" + b"".join(b"%d,%d\n" % (x, x % 7) for x in range(7000))
    for content in (data, gzip.compress(data)):
        assert fc.load_prior(write("log", content)).weights == (1000,) * 7
    with pytest.raises(fc.LimitError, match="distinct bids"):
        fc.load_prior(write("log", data), column="id")


def test_a_folder_has_its_compressed_rules(write, tmp_path):
    write("rule.CSV.gz", gzip.compress(CLEAN.encode()))
    write("other.zip", zipped("no rule"))
    assert [x.result.instance for x in fc.check_many(tmp_path, bidders=2)] == [EXPECTED]


def test_an_archive_has_one_data_file(write):
    extras = ["README.txt", "__MACOSX/folder/._data.csv"]
    assert fc.load_prior(write("log", zipped("bid\n1\n", extras))).values == (1,)
    for content, message in [
        (zipped("bid\n1\n", ["b.csv"]), "one data file, but has 'folder/data.csv', 'b.csv'"),
        (zipped("", ["mimetype"]), "OpenDocument"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"1")))), "times over"),
        (zipped("bid\n1\n", ["bids.txt"]), "but has 'folder/data.csv', 'bids.txt'"),
        (b"Rar!\x1a\x07", "rar"),
        (gzip.compress(b"X\n\0\0\0\3"), "R's own format.*write.csv"),
        (zipped("bid\n1\n", method=zipfile.ZIP_BZIP2), "deflate"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.load_prior(write("log", content))
