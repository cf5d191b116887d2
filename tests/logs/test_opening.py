"""Every format of a log gives the same bids."""

import gzip
import io
import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.files.tables import pages, records

FRAME = pd.DataFrame({"slot": ["a", "a", "b", "a", "a"], "bid": [10.1, 1.234, 5, None, 10.1]})
WRITERS = {
    "csv": lambda file: FRAME.to_csv(file),
    "german": lambda file: FRAME.to_csv(file, sep=";", decimal=",", encoding="utf-16"),
    "xlsx": lambda file: FRAME.to_excel(file, startrow=2),
    "parquet": lambda file: FRAME.to_parquet(file),
    "float32": lambda file: FRAME.astype({"bid": "float32", "slot": "category"}).to_parquet(file),
    "stata": lambda file: FRAME.astype({"slot": "category"}).to_stata(file),
    "stata 118": lambda file: FRAME.astype({"bid": "float32"}).to_stata(file, version=118),
    "lines": lambda file: FRAME.to_json(file, orient="records", lines=True),
    "lists": lambda file: file.write(json.dumps(FRAME.to_dict("list")).encode()),
    **{
        orient: lambda file, orient=orient: FRAME.to_json(file, orient=orient, indent=1)
        for orient in ("records", "columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", WRITERS)
def test_formats(write, kind, pack):
    WRITERS[kind](file := io.BytesIO())
    prior = fc.load_prior(write("log", pack(file.getvalue())), where="slot=a")
    assert (prior.values, prior.weights) == ((Fraction("1.234"), Fraction("10.1")), (1, 2))
    assert "left out 1 row with no bid" in prior.notes


@pytest.mark.parametrize(
    "bids",
    [
        [0.1, None, "2", Decimal(2)],
        (x for x in [0.1, float("nan"), 2, 2]),
        np.float32([0.1, np.nan, 2, 2]),
        np.ma.masked_equal([0.1, 7, 2, 2], 7),
        pd.Series([0.1, None, 2, 2], name="anything", index=pd.Index(list("abcd"), name="bid")),
        pd.Series([0.1, None, 2, 2], dtype="Float32"),
        [0.1, pd.NA, 2, 2],
        pd.DataFrame({"Price": [0.1, None, 2, 2]}),
    ],
    ids=lambda bids: type(bids).__name__,
)
def test_from_python(bids):
    prior = fc.load_prior(bids)
    assert (prior.values, prior.weights) == ((Fraction(1, 10), 2), (1, 2))
    assert "left out 1 row with no bid" in prior.notes


@pytest.mark.parametrize(
    "bids", [[], 3, None, {1: 2}, [[1, 2]], np.ones((2, 2)), [1, True], [1, float("inf")]], ids=str
)
def test_what_is_no_list_of_bids(bids):
    with pytest.raises(fc.InputError):
        fc.load_prior(bids)


@pytest.mark.parametrize("chunk", range(1, 12))
def test_json_is_cut_anywhere(write, monkeypatch, chunk):
    monkeypatch.setattr(records, "_CHUNK", chunk)
    assert fc.load_prior(write("log", '[12345, 1.5e+3,null, "7" ]\n')).values == (7, 1500, 12345)
    nested = '{"a": {"bid": 0.10000000000000000001, "x": "\\u00e9"}}\n{"b": true}\n'
    prior = fc.load_prior(write("log", nested), column="a.bid")
    assert prior.values == (Fraction(10**19 + 1, 10**20),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"bid": 1},\n{"bid": 2}', "line 2: not valid JSON"),
        ('{"bid": 1}\n{"bid": 2}\n{"bid": ', "line 3: not valid JSON"),
        ("[1, 2] [3]", "Extra data"),
        ('[{"bid": 1, "bid": 2}]', "'bid' is repeated"),
        ('[{"bid": 1}, {"bid": true}]', "row 2, column 'bid': expected a number"),
        ('[{"bid": 1}, {"bid": [2]}]', "row 2, column 'bid': expected a number"),
        ('[{"cost": 1}]', "`column`.*'cost'"),
        ('{"bid": [1, 2], "count": [1]}', "differ in length"),
        ("[" * 100_000, "nested"),
        ("[]", "no records"),
        (b"PAR1\x15 and no more", "not a valid Parquet"),
        (b"<stata_dta>", "not a valid Stata"),
        (b"bid\n1\n\0\0", "not a text file"),
    ],
    ids=lambda x: ascii(x[:20]),
)
def test_faults(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        fc.load_prior(write("log", content))


def test_a_code_page_may_show_late(write):
    prior = fc.load_prior(write("log", b"shop,bid\n" + b"a,1\n" * 50_000 + b"caf\xe9,2\n"))
    assert prior.weights == (50_000, 1)
    assert "Windows-1252" in prior.notes[0]


def test_only_the_ends_of_parquet_are_read_in_every_column(tmp_path):
    count = 3 * pages.EDGE_ROWS
    money = [{"value": i % 3, "currency": "USD"} for i in range(count)]
    frame = pd.DataFrame({"note": ["x"] * count, "lot": np.arange(count) // 3, "price": money})
    frame.loc[count] = ["Total", -1, {"value": count, "currency": "USD"}]
    frame.to_parquet(path := tmp_path / "log", row_group_size=1000)
    prior = fc.load_prior(path, column="price.value", top_per="lot")
    assert (prior.values, prior.weights) == ((2,), (count // 3,))
    assert "left out 1 row of totals" in prior.notes
