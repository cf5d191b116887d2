"""Encodings, standard input, and the limits on a file."""

import bz2
import gzip
import io
import json
import subprocess
import sys

import pytest

import flowcheck as fc
from flowcheck.model import limits
from tests.files.samples import CLEAN, EXPECTED
from tests.support import GALLERY, ROOT, RULE


def test_a_code_page_is_noted_and_can_be_given(write):
    path = write("rule.csv", CLEAN.replace("löw", "низ").encode("cp1251"))
    assert "Windows-1252" in fc.load(path, bidders=2).notes[0]
    assert fc.load(path, bidders=2, encoding="cp1251").types[0] == "низ"


@pytest.mark.parametrize(
    "content",
    [
        "[" * 100_000,
        '{"weights": [' + "1e99999," * 2000 + "1]}",
        '{"bidders": ' + "9" * 200_000 + ', "weights": [1], "allocation": [[1]]}',
        "type,weight,1\n1,1,1e999999999",
    ],
    ids=len,
)
def test_past_the_limits(write, content):
    with pytest.raises(fc.LimitError):
        fc.load(write("rule", content), bidders=1)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "VALUES", "ENTRIES"])
@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_each_size_limit_holds_for_each_format(tmp_path, monkeypatch, limit, suffix):
    fc.save(EXPECTED, path := tmp_path / f"rule.{suffix}")
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(fc.LimitError):
        fc.load(path)


def piped(data, *arguments):
    command = [sys.executable, "-m", "flowcheck", *map(str, arguments)]
    return subprocess.run(command, input=data, capture_output=True, cwd=ROOT, timeout=60)


@pytest.mark.parametrize(
    "options", [[], ["--time-limit", 60], [GALLERY / "batches.json", "-j", 2, "--time-limit", 60]]
)
def test_a_rule_on_standard_input(options):
    ran = piped(gzip.compress(json.dumps(RULE).encode()), "check", "-", *options, "--json")
    first = json.loads(ran.stdout.splitlines()[0])
    assert (first["file"], first["verdict"]) == ("-", "feasible")


def test_a_log_on_standard_input_may_be_read_twice(monkeypatch):
    data = "bid;shop\n1.250;a\n0,5;café\n".encode("cp1252")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(bz2.compress(data))))
    assert fc.load_prior("-").values == (0.5, 1250)
    with pytest.raises(fc.InputError, match="standard input: the file is empty"):
        fc.load_prior("-")


def test_the_file_behind_standard_input_is_not_overwritten(write):
    path = write("rule.json", RULE)
    with path.open() as file:
        command = [sys.executable, "-m", "flowcheck", "convert", "-", path]
        ran = subprocess.run(command, stdin=file, capture_output=True, cwd=ROOT, timeout=60)
    assert b"would overwrite an input" in ran.stderr
