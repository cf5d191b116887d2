"""Logs as they come from R, from auction houses and from ad exchanges."""

import bz2
import io
import json
import lzma
import re
import tracemalloc
import uuid
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flowcheck as fc
from flowcheck.files.bids import load_bids
from flowcheck.files.ex_post import read_ex_post
from flowcheck.files.source import Reading

UNTIDY = Path(__file__).parent / "untidy"
ROW_NAMES = "spare delimiter.*row names.*if not, end the header"


def listed(prior):
    return [
        x for x, times in zip(prior.values, prior.weights, strict=True) for _ in range(int(times))
    ]


@pytest.mark.parametrize(
    ("name", "options", "count", "mean"),
    [
        ("r-row-names.txt", {}, 6, 120),
        ("r-row-names-blank-last.txt", {}, 6, 120),
        ("spaces-aligned.dat", {"column": 2}, 6, 47),
        ("spaces-integers.dat", {"column": 2}, 6, 470),
        ("spaces-integers.dat", {"decimal": "."}, 6, 3470),
        ("column-per-bidder.csv", {"column": "Firm A,Firm B,Firm C"}, 13, 14),
        ("column-per-bidder.csv", {"column": "2,3,4"}, 13, 14),
        ("column-per-bidder.csv", {"column": ["firm a", 3, "Firm C"]}, 13, 14),
        ("column-per-bidder.csv", {"column": "*", "top_per": "sale"}, 5, "17.8"),
        ("column-per-round.csv", {"column": "sealed.*.player.bid"}, 10, 46),
        ("nested-seatbid.jsonl", {"column": "seatbid.bid.price"}, 8, "1.5"),
        ("nested-seatbid.jsonl", {"column": "seatbid.bid.price", "top_per": "id"}, 4, "2.05"),
        ("nested-seatbid.jsonl", {"column": "*.bid.price", "where": "seatbid.seat=s0"}, 4, "1.4"),
        ("nested-lots.json", {"column": "bids.amount"}, 8, "10.5"),
        ("nested-lots.json", {"column": "lots.bids.amount"}, 8, "10.5"),
        ("hex-wei.jsonl", {}, 6, 4 * 10**16),
        ("star-missing.txt", {}, 4, 150),
        ("unsold-words.csv", {"missing": ["Unsold", "tba"]}, 4, "3.75"),
    ],
)
def test_count_and_mean(name, options, count, mean):
    bids = listed(fc.load_prior(UNTIDY / name, **options))
    assert (len(bids), sum(bids) / len(bids)) == (count, Fraction(mean))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("spaces-integers.dat", "'2 415' may be one number or two; give --column .* --decimal ."),
        ("unsold-words.csv", "row 3, column 'price'.*give --missing Unsold"),
        ("semicolons-with-prose.csv", "--column.*row 1 has 'Lote', 'Endereço', 'Preço', 'Descr"),
        ("blank-first-heading.csv", "row 1 has '', 'term', 'max cpc', 'budget'"),
        ("bid-is-a-name.csv", "was a guess, and --column chooses among 'licence', 'bid', 'amount'"),
        ("type-is-a-label.csv", "was a guess, and --column"),
        ("nested-seatbid.jsonl", "--column.*'seatbid.bid.price'"),
        ("nested-lots.json", "--column takes a path"),
    ],
)
def test_an_error_leads_to_the_fix(cli, name, message):
    ran = cli("design", UNTIDY / name, "--bidders", 2, "--objective", "revenue")
    assert ran.status == 2
    assert re.search(message, ran.err)


def test_an_error_says_if_there_are_more_headings(write):
    with pytest.raises(fc.InputError, match="'c19' and 10 more"):
        fc.load_prior(write("log", ",".join(f"c{j}" for j in range(30)) + "\n" + "1," * 29 + "1\n"))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"lot" "price"\n"1" 7 10\n"2" 8 NA\n"4" 9 20\n', {}),
        ("lot\tprice\n1\t7\t10\n2\t8\t20\n", {}),
        ('"car";"price"\n"Fiat 128";7;10\n"Valiant";8;20\n', {}),
        ("  lot   price  \n    1      10  \n    2      20  \n", {}),
        ("# two sales\n1   10,0\n2   20,0\n", {"column": 2}),
        ('"x"\n"1" 10\n"2" 20\n', {"column": "x"}),
        ("   lot  bid\n0    7   10\n1    7   20\n", {}),
        ("10 USD\n20 USD\n", {}),
        ("10 USD\n20 USD\n", {"column": 1}),
        ("a,bid\nx,10\nx,?\nx,.\nx,20\n", {}),
        ("a,bid\nx,10\nx,-999.00\nx,No bid\nx,20\n", {"missing": [-999, "no bid"]}),
        ('"a,b",a,b\n10,1,2\n20,3,4\n', {"column": "a,b"}),
        ("bid*,bid 2\n10,1\n20,3\n", {"column": "bid*"}),
        ("lot,2023,2024\na,10,\nb,,20\nTotal,10,20\n", {"column": "2023,2024"}),
        ("a,,20\nb,10,\n", {"column": "2,3"}),
        ("[1, 10]\n[2, 20]\n", {"column": 2}),
        ('["lot", "bid"]\n[1, 10]\n[2, 20]\n', {}),
        ('[{"bid": 10}]\n[]\n[{"bid": 20}]\n', {}),
        ('{"id": 1, "bids": [10, 20]}\n{"id": 2, "bids": []}\n', {"column": "bids"}),
        ('{"seatbid": [{"bid": [{"price": 10}, {"price": 20}]}]}', {"column": "seatbid.bid.price"}),
        ('{"id": 1}\n' * 1500 + '{"s": [{"p": 10}, {"p": 20}]}\n', {"column": "s.p"}),
        ('{"p": 10, "s": [{"p": null}, {"p": 20}]}\n{"s": null}\n', {"column": "p,s.p"}),
        ("lot,bid\n1,5\n1,10\nNA,20\n", {"top_per": "lot"}),
        ("lot,bid\nNA,10\nNA,20\n", {"top_per": "lot", "missing": "NA"}),
    ],
    ids=lambda x: ascii(x)[:30],
)
def test_ten_and_twenty(write, content, options):
    assert listed(fc.load_prior(write("log", content), **options)) == [10, 20]


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d",
        "%d %b %Y",
        "%d.%m.%Y",
        "%m/%d/%y",
        "%B %d, %Y",
        "%a %d-%b-%y",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates_are_compared(write, form):
    days = pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-13", "2024-04-01"]).strftime(form)
    log = write("log", pd.DataFrame({"date": days, "bid": [1, 2, 3, 4]}).to_csv())
    assert listed(fc.load_prior(log, where="date>=2024-03-02")) == [2, 3, 4]
    assert listed(fc.load_prior(log, where="date<13 Mar 2024")) == [1, 2]
    assert listed(fc.load_prior(log, where="date!=2024-03-02")) == [1, 3, 4]


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (("01/03/2024", "02/03/2024"), "no row tells the day from the month"),
        (("13/03/2024", "03/13/2024"), "do not show one order"),
        (("24/03/01", "24/03/02"), "do not show one order"),
    ],
)
def test_dates_in_doubt(write, days, message):
    log = write("log", "date,bid\n{},1\n{},2\n".format(*days))
    with pytest.raises(fc.InputError, match=f"row 2, column 'date': .*{message}"):
        fc.load_prior(log, where="date>=2024-03-02")
    assert listed(fc.load_prior(log, where=f"date={days[1]}")) == [2]


def test_notes_name_near_misses_and_names_like_gaps(write):
    log = write("log", "slot,bid\nvideo,1\nvideo.,2\nvidoe,3\nbanner,4\nNA,5\nvideo2,6\n")
    notes = fc.load_prior(log, where="slot=video").notes
    assert any("left out the rows with 'video.', 'vidoe' in the column" in x for x in notes)
    with pytest.raises(fc.InputError, match="row 6, column 'slot': 'NA' may be a name or a gap"):
        fc.load_prior(log, by="slot")
    assert fc.load_prior(log, by="slot", missing="null")["NA"].values == (5,)


@pytest.mark.parametrize("delimiter", ["\t", " ", ",", ";"])
@pytest.mark.parametrize(
    "names", [("1", "2"), ('"Fiat"', '"Valiant"'), ("4", "9"), ("Fiat", "Kia")]
)
def test_row_names_that_may_be_a_column_are_asked_about(write, names, delimiter):
    text = "lot bid remark\n{} 7 10 \n{} 8 20 \n".format(*names).replace(" ", delimiter)
    with pytest.raises(fc.InputError, match=ROW_NAMES):
        fc.load_prior(write("log", text))


def test_row_names_are_doubted_in_every_kind_of_table(write):
    rule = "type,weight,supply,allocation,remark\na,1,1,1,0.25,\nb,2,1,1,0.75,\n"
    instance = fc.Instance(bidders=2, weights=[1], allocation=[[0]])
    with pytest.raises(fc.InputError, match=ROW_NAMES):
        fc.load(write("rule", rule), bidders=2)
    with pytest.raises(fc.InputError, match=ROW_NAMES):
        load_bids(write("bids", "bid,remark\n4,10,\n9,20,\n"), instance, [], real=True)
    with pytest.raises(fc.InputError, match=ROW_NAMES):
        read_ex_post(
            write("table", "type_1,supply,units_1,remark\n4,1,1,0,\n9,2,1,1,\n"), Reading()
        )


@pytest.mark.parametrize("content", ["lot,bid\nFiat,7,10\nKia,8,20\n", "bid\nFiat,10\nKia,20\n"])
def test_row_names_before_full_rows_are_refused(write, content):
    with pytest.raises(fc.InputError, match=r"row 2 has more cells.*row names"):
        fc.load_prior(write("log", content))


@pytest.mark.parametrize("rows", ["4,7,a,\n9,8,b,\n", "4,7,1,\n4,8,2,\n"])
def test_a_spare_comma_that_cannot_follow_row_names_needs_no_warning(write, rows):
    prior = fc.load_prior(write("log", f"lot,bid,who\n{rows}"))
    assert listed(prior) == [7, 8]
    assert not any(note.startswith("warning") for note in prior.notes)


@pytest.mark.parametrize(
    "content",
    [
        "lot\tbid\twho\n1\t7\ta\t\n2\t8\tb\t\n",
        "lot,bid\n1,7,\n2,8,\n",
        "n\tbid\tx\t\n1\t7\t3\t\n2\t8\t4\t\n",
    ],
)
def test_a_spare_delimiter_with_one_reading(write, content):
    assert listed(fc.load_prior(write("log", content))) == [7, 8]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("k,bid\n7.0,1\n8,2\n7,3\n", ["7.0", "8"]),
        ('[{"k": 7.0, "bid": 1}, {"k": true, "bid": 2}, {"k": 7, "bid": 3}]', ["7.0", "true"]),
        ("k,bid\n2024-03-01T00:00:00,1\nTrue,2\n2024-03-01,3\n", ["2024-03-01T00:00:00", "True"]),
    ],
)
def test_a_group_keeps_its_first_spelling(write, content, names):
    priors = fc.load_prior(write("log", content), by="k")
    assert {x: listed(y) for x, y in priors.items()} == {names[0]: [1, 3], names[1]: [2]}


@pytest.mark.parametrize("method", ["to_json", "to_parquet", "to_stata"])
def test_a_last_record_may_be_of_a_bidder_called_total(write, method):
    def prior(last, **options):
        frame = pd.DataFrame({"who": ["Shell", "BP", "Total"], "lot": 1, "bid": [10, 20, last]})
        return fc.load_prior(write("log", written(frame, method)), **options)

    with pytest.raises(fc.InputError, match="row 3 may be a total"):
        prior(25)
    assert listed(prior(25, totals="keep")) == [10, 20, 25]
    assert listed(prior(25, totals="keep", top_per="lot")) == [25]
    assert listed(prior(25, totals="drop")) == [10, 20]
    assert listed(prior(30)) == [10, 20]


def written(frame, method, **options):
    getattr(frame, method)(file := io.BytesIO(), **options)
    return file.getvalue()


def test_a_gap_in_a_key_is_no_name(write):
    frame = pd.DataFrame({"bid": [1, 2, 3, 4], "auction": [7, np.nan, np.nan, np.nan]})
    for source in frame, write("log", written(frame, "to_stata")):
        assert listed(fc.load_prior(source, top_per="auction")) == [1, 2, 3, 4]
        with pytest.raises(fc.InputError, match="some rows have no 'auction'"):
            fc.load_prior(source, by="auction")


def test_a_late_gap_does_not_split_a_key(write):
    auctions = pd.array([1] * 131_073 + [None], "Int32")
    log = write("log", written(pd.DataFrame({"bid": 1, "auction": auctions}), "to_stata"))
    assert list(fc.load_prior(log, by="auction", where="auction!=")) == ["1"]
    assert listed(fc.load_prior(log, top_per="auction")) == [1, 1]


def test_stata_labels_may_repeat(write):
    labels = {"kind": {1: "shop", 2: "shop", 3: "brand"}, "bid": {10: "low"}}
    frame = pd.DataFrame({"kind": [1, 2, 3, 4], "bid": [10, 20, 30, 40]})
    priors = fc.load_prior(write("log", written(frame, "to_stata", value_labels=labels)), by="kind")
    assert {x: listed(y) for x, y in priors.items()} == {"shop": [10, 20], "brand": [30], "4": [40]}


@pytest.mark.parametrize(
    "keys",
    [
        [uuid.UUID(int=255), uuid.UUID(int=2**127)],
        [b"\xff\xfe", b"\xfe\xff"],
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.to_datetime(["2024-01-01 00:00", "2024-01-01 09:30"]),
        pd.date_range("2024-01-01", periods=2, tz="Europe/Paris"),
        pd.to_timedelta([1, 2], "h"),
        [[1, 2], [1, 3]],
        [True, False],
        [2**62, 2**62 + 1],
    ],
    ids=lambda keys: type(keys[0]).__name__,
)
def test_any_key_in_parquet_is_as_in_its_frame(write, keys):
    frame = pd.DataFrame({"key": [keys[0], keys[1], keys[0]], "bid": [1, 2, 3]})
    expected = {x: listed(y) for x, y in fc.load_prior(frame, by="key").items()}
    found = fc.load_prior(write("log", written(frame, "to_parquet")), by="key")
    assert list(expected.values()) == [[1, 3], [2]]
    spelled = {"True": "true", "False": "false"}  # as Arrow has them
    assert {x: listed(y) for x, y in found.items()} == {
        spelled.get(name, name): bids for name, bids in expected.items()
    }


def test_paths_go_through_the_lists_of_frames_and_parquet(write):
    records = list(map(json.loads, (UNTIDY / "nested-seatbid.jsonl").read_text().splitlines()))
    parquet = written(pd.DataFrame(records), "to_parquet")
    for source in (
        pd.DataFrame(records),
        pd.read_parquet(io.BytesIO(parquet)),
        write("log", parquet),
    ):
        prior = fc.load_prior(source, column="seatbid.bid.price", top_per="id")
        assert listed(prior) == [Fraction("1.2"), 1.5, 2.5, 3]


def test_a_date_that_python_cannot_hold(tmp_path):
    table = pa.table({"bid": [1, 2], "day": pa.array([4_000_000, 1], pa.date32())})
    pq.write_table(table, path := tmp_path / "log")
    assert listed(fc.load_prior(path)) == [1, 2]


def test_a_long_word_in_parquet_is_held_once(tmp_path):
    words = pa.DictionaryArray.from_arrays(np.zeros(2**17, np.int32), ["x" * 6000])
    table = pa.table({"lot": words, "bid": np.ones(2**17)})
    pq.write_table(table, path := tmp_path / "log", store_schema=False)
    pool = pa.proxy_memory_pool(before := pa.default_memory_pool())
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        assert listed(fc.load_prior(path, top_per="lot")) == [1]
        assert tracemalloc.get_traced_memory()[1] + pool.max_memory() < 2**26
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(before)
        POOLS.append(pool)


POOLS = []  # a pool must outlive what was allocated from it
PARTS = [b"bid\n1\n", b"2\n", b"3\n"]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_damage_in_a_later_stream_is_an_error(write, pack):
    first, second, third = map(pack, PARTS)
    assert listed(fc.load_prior(write("log", first + second + third))) == [1, 2, 3]
    for at in 0, 5, len(second) // 2, len(second) - 3:
        damaged = second[:at] + bytes([second[at] ^ 4]) + second[at + 1 :]
        with pytest.raises(fc.InputError, match="not a valid archive"):
            fc.load_prior(write("log", first + damaged + third))


def test_xz_streams_may_be_padded(write):
    padded = b"".join(lzma.compress(part) + b"\0" * 4 for part in PARTS)
    assert listed(fc.load_prior(write("log", padded))) == [1, 2, 3]


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file_that_is_cut_short_is_refused(write, version):
    data = written(
        pd.DataFrame({"bid": np.arange(1000.0)}), "to_stata", version=version, write_index=False
    )
    with pytest.raises(fc.InputError, match="not a valid Stata"):
        fc.load_prior(write("log", data[:-800]))


def test_each_row_of_a_wide_table_is_an_auction():
    log, options = UNTIDY / "column-per-bidder.csv", {"column": "Firm*"}
    design = fc.design(prior=fc.load_prior(log, **options), bidders=3, objective="revenue")
    replay = fc.replay(fc.extract(design.instance), log, seed=0, **options)
    assert (replay.runs, replay.bids) == (5, 13)
