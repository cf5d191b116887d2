"""Every format of a log gives the same bids."""

import gzip
import io
import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import flowcheck as fc
from flowcheck.files import packing
from flowcheck.model import limits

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


def test_json_keeps_its_digits(write):
    assert fc.load_prior(write("log", '[12345, 1.5e+3,null, "7" ]\n')).values == (7, 1500, 12345)
    nested = '{"a": {"bid": 0.10000000000000000001, "x": "\\u00e9"}}\n{"b": true}\n'
    prior = fc.load_prior(write("log", nested), column="a.bid")
    assert prior.values == (Fraction(10**19 + 1, 10**20),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[{"bid": 1},\n{"bid": 2}', "line 2: not valid JSON"),
        ('{"bid": 1}\n{"bid": 2}\n{"bid": ', "line 3: not valid JSON"),
        ('[{"bid": 1}] 3]', "not valid JSON"),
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
    count = 15_000
    money = [{"value": i % 3, "currency": "USD"} for i in range(count)]
    frame = pd.DataFrame({"note": ["x"] * count, "lot": np.arange(count) // 3, "price": money})
    frame.loc[count] = ["Total", -1, {"value": count, "currency": "USD"}]
    frame.to_parquet(path := tmp_path / "log", row_group_size=1000)
    prior = fc.load_prior(path, column="price.value", top_per="lot")
    assert (prior.values, prior.weights) == ((2,), (count // 3,))
    assert "left out 1 row of totals" in prior.notes


def test_json_lines_are_read_in_pieces(write, monkeypatch):
    monkeypatch.setattr(limits, "ROW_CHARACTERS", 50)
    lines = "".join(f'{{"bid": {i % 3}}}\n' for i in range(300))
    assert fc.load_prior(write("log", lines)).weights == (100, 100, 100)
    with pytest.raises(fc.InputError, match="line 301: not valid JSON"):
        fc.load_prior(write("log", lines + "{bid}"))


@pytest.mark.parametrize("label", ["низ", "€", "½", "a\u200bb", "É\u2019"])
def test_valid_utf8_is_never_taken_for_a_code_page(write, label):
    rule = fc.load(write("rule", f"type,weight,1\n{label}x,1,0.5\n£ café,2,0\n"), bidders=2)
    assert (rule.types, rule.notes) == ((f"{label}x", "£ café"), ())


def test_a_character_may_straddle_two_chunks(write, monkeypatch):
    monkeypatch.setattr(packing, "CHUNK", 8)
    assert list(fc.load_prior(write("log", "k,bid\nxéé日本,1\n"), by="k")) == ["xéé日本"]


class Frame:
    """What Polars and others offer: Arrow's stream, with views of strings."""

    columns = ("slot", "bid")

    def __arrow_c_stream__(self, requested_schema=None):
        slots = pa.array(FRAME.slot.tolist(), pa.string_view())
        return pa.table({"slot": slots, "bid": FRAME.bid}).__arrow_c_stream__()


@pytest.mark.parametrize(
    "frame", [Frame(), pa.table(FRAME), pa.record_batch(FRAME)], ids=lambda x: type(x).__name__
)
def test_any_frame_is_as_one_of_pandas(frame):
    assert fc.load_prior(frame, where="slot=a") == fc.load_prior(FRAME, where="slot=a")


def test_a_column_of_arrow_is_a_list_of_bids():
    assert fc.load_prior(pa.table(FRAME)["bid"]) == fc.load_prior(FRAME.bid)
    assert fc.load_prior(pa.array([2, None, 1])).values == (1, 2)


def test_text_and_categories_as_polars_hands_them_over():
    text = pa.array(["10", "20", "10"], pa.string_view())
    slots = pa.DictionaryArray.from_arrays(
        pa.array([0, 1, 0], pa.uint32()), pa.array(["a", "b"], pa.string_view())
    )
    priors = fc.load_prior(pa.table({"bid": text, "slot": slots}), by="slot")
    assert {name: prior.values for name, prior in priors.items()} == {"a": (10,), "b": (20,)}
    assert fc.load_prior(text).weights == (2, 1)
