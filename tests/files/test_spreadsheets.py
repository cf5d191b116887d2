"""Rules in workbooks and data frames."""

import datetime
import io
import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.model import limits
from tests.files.samples import EXPECTED, LONG


def test_data_frames():
    wide = pd.DataFrame(
        {
            "Type": ["löw", "high"],
            "probability": [0.25, 0.75],
            1: np.float32([0.125, 0.5]),
            2: [Fraction(1, 2), "5/4"],
        }
    )
    long = wide.melt(["Type", "probability"], var_name="supply", value_name="allocation")
    for frame in (wide, wide.set_index("Type"), long, wide.reset_index()):
        assert fc.load(frame, bidders=2) == EXPECTED
    with pytest.raises(fc.InputError, match="row 2, column '1': the cell is empty"):
        fc.load(wide.replace({0.5: None}).fillna({2: 1}), bidders=2)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "rule.xlsx"
    book.active.append(["Notes"])
    page = book.create_sheet("Rule")
    for row in [
        ["A title"],
        [],
        [None, "type", "probability", 1, 2],
        [0, "löw", 0.25, 0.125, "0,5"],
        [1, "high", "3/4", 0.5, 1.25],
    ]:
        page.append(row)
    book.save(path)
    assert fc.load(path, bidders=2) == EXPECTED
    book.copy_worksheet(page)["D4"] = datetime.date(2026, 1, 2)
    book.save(path)
    with pytest.raises(fc.InputError, match="`sheet`"):
        fc.load(path, bidders=2)
    with pytest.raises(fc.InputError, match=r"row 4, column '1': .* is a date"):
        fc.load(path, bidders=2, sheet="rule copy")


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "rule.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10**6)
    monkeypatch.setattr(limits, "FILE_BYTES", 10**5)
    with pytest.raises(fc.LimitError, match="unpacked"):
        fc.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda frame, path: frame.to_parquet(path),
        lambda frame, path: frame.to_stata(path, version=118),
        lambda frame, path: frame.to_json(path, orient="records"),
        lambda frame, path: frame.to_json(path, orient="records", lines=True),
        lambda frame, path: path.write_text(frame.to_string() + "\n", encoding="utf-8"),
        lambda frame, path: path.write_text(frame.to_csv() + "Source: us\n", encoding="utf-8"),
    ],
)
def test_a_rule_in_any_format(tmp_path, write):
    write(pd.read_csv(io.StringIO(LONG)), path := tmp_path / "rule")
    assert fc.load(path, bidders=2) == EXPECTED
