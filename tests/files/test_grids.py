"""Tables that flowcheck writes read back the same, or are refused."""

from fractions import Fraction

import openpyxl
import pytest

import flowcheck as fc
from tests.support import RULE

LABELS = [
    "=1+1",
    "-x",
    "@a",
    "'q",
    "1,5",
    "50%",
    "2-Jan",
    'a,"b";\tc',
    "Total",
    Fraction(-1, 3),
    1234,
    Fraction("1.234"),
]
AWKWARD = fc.Instance(
    groups=[
        {
            "name": "=g",
            "types": LABELS,
            "weights": range(12),
            "allocation": [[Fraction(t, 7) for t in range(12)], [Fraction(1, 3**9500)] * 12],
        },
        {
            "name": "b",
            "bidders": 3,
            "weights": ["0.1234567890123456789", 10**20],
            "allocation": [["1.234", "1e-400"], [-1, "0.1"]],
        },
    ],
    supplies=["1/3", "1.234"],
)


@pytest.mark.parametrize(
    ("suffix", "long"),
    [("json", False), *((x, y) for x in ("csv", "tsv", "xlsx") for y in (False, True))],
)
def test_every_form_keeps_every_digit_and_label(tmp_path, suffix, long):
    fc.save(AWKWARD, path := tmp_path / f"rule.{suffix}", long=long)
    assert fc.load(path) == AWKWARD


def test_labels_never_become_formulas(tmp_path):
    instance = fc.Instance(**RULE, types=["=1+1", "@a"])
    for thing in (instance, fc.extract(instance).table()):
        fc.save(thing, tmp_path / "out.csv")
        assert "'=1+1" in (tmp_path / "out.csv").read_text()
        fc.save(thing, tmp_path / "out.xlsx")
        cells = [x for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for x in row]
        assert {x.data_type for x in cells if x.value == "=1+1"} == {"s"}


@pytest.mark.parametrize("suffix", ["json", "csv", "tsv", "xlsx"])
@pytest.mark.parametrize(
    "label",
    ["a\nb,c,d,e", "a\n2,b,1,0,0\n2,c", "a\rb", "_x000D_", "10 USD", "(1.50)"]
    + [f"a{x}b" for x in "\ufffe\uffff\ud800\0\x01\x85\u2028"],
    ids=ascii,
)
def test_a_label_reads_back_or_is_refused(tmp_path, suffix, label):
    rule, path = fc.Instance(**RULE, types=[label, "z"]), tmp_path / f"rule.{suffix}"
    unfit = {"json": "", "xlsx": "\ufffe\uffff\ud800\0\x01\r"}.get(suffix, "\ud800\0")
    if set(label) & set(unfit):
        with pytest.raises(fc.InputError, match="cannot hold the label"):
            fc.save(rule, path)
        assert not path.exists()
    else:
        fc.save(rule, path)
        assert fc.load(path) == rule
