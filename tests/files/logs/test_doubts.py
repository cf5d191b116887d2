"""Totals, counts, currencies and workbooks give the right bids, or a helpful error."""

import json
import re
import zipfile
from fractions import Fraction

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import flowcheck as fc
from flowcheck.files.tables import delimited
from flowcheck.model import limits
from tests.support import GALLERY

SUBTOTALS = "item,bid\nwatch,10\nwatch,20\nwatch Total,30\nxbox,10\nxbox,20\nxbox Total,30\n"
BARE_SUM = "bidder,bid\na,10\nb,20\nc,10\nd,20\n,60\n"
POOLED = "item,work,North,South\n1,Paving,10,20\n2,Drains,20,10\n,Total amount bid,30,30\n"
PARCELS = "lot,weight,price\na,1,10\nb,1,20\nc,250,10\nd,1,20\n"
RESPONSES = [
    {"id": "a", "seatbid": [{"bid": [{"price": 2}]}]},
    {"id": "b", "cur": "JPY", "seatbid": [{"bid": [{"price": 300}]}]},
]


def count_and_mean(source, **options):
    prior = fc.load_prior(source, **options)
    total = sum(prior.weights)
    return total, sum(x * y for x, y in zip(prior.values, prior.weights, strict=True)) / total


def as_lines(records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (SUBTOTALS, {}),
        (SUBTOTALS + "Grand Total,60\n", {}),
        (SUBTOTALS.replace("watch", "2024").replace("xbox", "2025"), {}),
        (SUBTOTALS.replace("xbox Total,30", "xbox Total,31"), {"totals": "drop"}),
        (SUBTOTALS.replace("Total,30", "Average,15"), {"totals": "drop"}),
        (POOLED, {"column": "North,South"}),
        (BARE_SUM, {"totals": "drop"}),
        ("bid\n10\n20\n10\n20\n60\n", {"totals": "drop"}),
        ("item,bid\nTotal Recall,10\nb,20\nColgate Total,10\nd,20\n", {}),
        ("kind,bid\ntotal,10\ntotal,20\ntotal,10\ntotal,20\n", {}),
        ("item,bid,count\na,10,2\nb,20,2\nTotal,30,4\n", {}),
        (PARCELS, {"counts": "none"}),
        ("price,weight\n10,2\n20,2\n", {}),
        ("slot,price,frequency\na,10,2\nb,5,9\na,20,2\n", {"where": "slot=a"}),
        ("type,weight\n10,2\n20,2\n", {}),
        ("stall,type,bid amount\nA,1,10\nB,1,20\nC,2,10\nD,2,20\n", {}),
        ('who,Total Price\na,$10\nb,"$20.00*"\nc,10†\nd,20\n*Corrected total,\n', {"column": 2}),
    ],
    ids=lambda x: ascii(x)[-30:],
)
def test_four_bids_of_fifteen(write, content, options):
    assert count_and_mean(write("log", content), **options) == (4, 15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BARE_SUM, "row 6 may be a total.*--totals drop.*--totals keep"),
        ("bid\n10\n20\n10\n20\n60\n", "row 6 may be a total"),
        (SUBTOTALS.replace("watch Total,30", "watch Total,31"), "may be a total"),
        (SUBTOTALS.replace("Total,30", "Average,15"), "row 7 may be a total"),
        ("item,bid\na,10\nColgate Total,10\nb,20\n", "row 3 may be a total"),
        ("item,bid\nTotal,30\na,10\nb,20\n", "row 2 may be a total"),
        ("auction,bid,slot\n1,100,v\n1,200,v\n2,100,v\n2,2", "row 5 ends early"),
        ("bidder,bid,\na,12,50\nb,9,75\n", "row 2 has digits after its bid"),
        ("bid,currency\n10,Pound\n2000,Rupee\n", "row 3.*different currencies.*--where"),
        (PARCELS, "'weight' may or may not count the bids; give --counts weight or --counts none"),
        ("auction,type,amount\n1,1,150\n1,2,200\n", "'type' may hold codes.*--column"),
    ],
    ids=lambda x: ascii(x)[-30:],
)
def test_what_is_in_doubt_is_asked(cli, write, content, message):
    ran = cli("design", write("log", content), "--bidders", 2, "--objective", "revenue")
    assert ran.status == 2
    assert re.search(message, ran.err), ran.err


@pytest.mark.parametrize("method", ["to_csv", "to_json", "to_parquet", "to_stata", "to_excel", ""])
def test_a_total_is_judged_alike_in_every_format(tmp_path, method):
    def source(total):
        frame = pd.DataFrame({"who": [*"abcd", "Total"], "bid": [10, 20, 10, 20, total]})
        if not method:
            return frame
        getattr(frame, method)(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    assert count_and_mean(source(60)) == (4, 15)
    with pytest.raises(fc.InputError, match="may be a total"):
        fc.load_prior(source(61))


def test_subtotals_throughout_a_long_log(write, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 2000)

    def log(size):
        lots = (
            f"{i},10\n{i},20\n" * size + f"{i} Total,{30 * size}\n" for i in range(3000 // size)
        )
        return write("log", "lot,bid\n" + "".join(lots))

    assert count_and_mean(log(10)) == (6000, 15)
    with pytest.raises(fc.InputError, match="may be a total"):  # none is among the first rows
        fc.load_prior(log(1000))
    assert count_and_mean(log(1000), totals="drop") == (6000, 15)


@pytest.mark.parametrize(
    ("records", "path"),
    [
        (RESPONSES, "seatbid.bid.price"),
        ([{"response": x} for x in RESPONSES], "response.seatbid.bid.price"),
        ([{"id": "none"}] * 1500 + RESPONSES, "seatbid.bid.price"),
        (RESPONSES[:1] * 1500 + RESPONSES, "seatbid.bid.price"),
    ],
)
def test_openrtb_responses_in_two_currencies(write, records, path):
    log = write("log", as_lines(records))
    with pytest.raises(fc.InputError, match=r"different currencies \(JPY, USD\)"):
        fc.load_prior(log, column=path)
    currency = path.replace("seatbid.bid.price", "cur")
    assert fc.load_prior(log, column=path, where=f"{currency}=USD").values == (2,)


def test_a_currency_that_is_first_seen_late(write):
    records = [{"price": 2}] * 1500 + [{"price": 300, "currency": "JPY"}]
    with pytest.raises(fc.InputError, match=r"row 1501.*'currency'"):
        fc.load_prior(write("log", as_lines(records)))


def workbook(path, rows, merged=(), formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    for address, number_format in dict(formats).items():
        book.active[address].number_format = number_format
    book.save(path)
    return path


def with_results(path, result, is_stale):
    """The workbook as XlsxWriter or a spreadsheet would leave its formulas."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            xml = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>%s</v>" % result, xml)
            archive.writestr(name, xml if is_stale else xml.replace(b'fullCalcOnLoad="1"', b""))
    return path


def test_a_formula_that_was_never_calculated(tmp_path):
    rows = [["bidders", "type", "weight", 1], [2, "low", 1, 0.5], [2, "high", 1, "=9/10"]]
    path = tmp_path / "rule.xlsx"
    for stale in b"", b"0":
        with pytest.raises(fc.InputError, match="the formula in D3 was never calculated"):
            fc.load(with_results(workbook(path, rows), stale, is_stale=True))
    assert fc.load(with_results(workbook(path, rows), b"0", is_stale=False)).allocation[0][1] == 0
    with pytest.raises(fc.InputError, match="row 3, column 'bid': the formula in A3"):
        fc.load_prior(workbook(path, [["bid"], [10], ["=A2*2"], [30]]))
    rows = [["who", "bid", "fee"], ["a", 10, "=B2/9"], ["b", 20], ["Total", "=SUM(B2:B3)"]]
    assert count_and_mean(workbook(path, rows)) == (2, 15)


def test_merged_cells_stand_in_each_of_their_rows(tmp_path):
    rows = [["slot", "bid"], ["video", 10], [None, 20], [None, 30], ["banner", 1], [None, 2]]
    path = workbook(tmp_path / "log.xlsx", rows, merged=["A2:A4", "A5:A6"])
    assert count_and_mean(path, where="slot=video") == (3, 20)
    with pytest.raises(fc.InputError, match="merged cells B5:B6 may be one bid or several"):
        fc.load_prior(workbook(path, [*rows[:-1], ["x"]], merged=["B5:B6"]))


@pytest.mark.parametrize("yen", ["[$¥-411]#,##0", '"¥"#,##0', '#,##0 "JPY"', "[$JPY] 0"])
def test_currencies_in_a_workbook_s_formats(tmp_path, yen):
    rows = [["bid"], [2.5], [300]]
    formats = {"A2": "[$$-409]#,##0.00", "A3": yen}
    with pytest.raises(fc.InputError, match="different currencies"):
        fc.load_prior(workbook(tmp_path / "log.xlsx", rows, formats=formats))
    formats = {"A2": "[$-409]0.00", "A3": yen}
    assert fc.load_prior(workbook(tmp_path / "log.xlsx", rows, formats=formats)).values == (
        2.5,
        300,
    )


def test_an_index_that_parquet_only_describes(tmp_path):
    frame = pd.DataFrame({"count": [500, 40, 3]}, pd.RangeIndex(10, 40, 10, name="value"))
    frame.to_parquet(tmp_path / "log", row_group_size=1)
    assert count_and_mean(tmp_path / "log") == (543, Fraction(5890, 543))
    pd.DataFrame({"bid": [1, 2]}, pd.RangeIndex(7, 9, name="bidder")).to_parquet(tmp_path / "bids")
    auction = fc.extract(fc.load(GALLERY / "highest-bid-wins.json"))
    assert auction.start(tmp_path / "bids").names == ("7", "8")


def test_narrow_floats_in_lists_keep_their_digits(tmp_path):
    kind = pa.list_(pa.struct([("price", pa.float32())]))
    table = pa.table({"bids": pa.array([[{"price": 0.7}, {"price": 2.3}]], kind)})
    pq.write_table(table, tmp_path / "log")
    for source in table, tmp_path / "log":
        assert fc.load_prior(source, column="bids.price").values == (
            Fraction("0.7"),
            Fraction("2.3"),
        )


def test_the_sizes_of_groups_count_their_bids():
    frame = pd.DataFrame({"bid": [10, 10, 20], "lot": [1, 2, 2], "amount": [10, 10, 20]})
    for counts in frame.groupby("bid").size(), frame.groupby("bid").lot.count():
        assert fc.load_prior(counts) == fc.load_prior(frame.bid.value_counts())
    assert fc.load_prior(frame.groupby("lot").bid.max()).values == (10, 20)
    for doubtful in frame.groupby("amount").size(), frame.groupby(["lot", "bid"]).size():
        with pytest.raises(fc.InputError, match="may count its index"):
            fc.load_prior(doubtful)


def test_a_rule_past_the_limit_is_refused_before_its_numbers_are_read(write, monkeypatch):
    monkeypatch.setattr(limits, "ENTRIES", 5)
    with pytest.raises(fc.LimitError, match="past the limit of 5 entries"):
        fc.load(write("rule", "type,weight,1,2\n1,1,x,x\n2,1,x,x\n3,1,x,x\n"), bidders=2)
    groups = "group,type,weight,1,2\na,1,1,0,0\na,2,1,0,0\nb,1,1,0,0\n"
    assert len(fc.load(write("rule", groups)).groups) == 2


def test_a_condition_on_the_bid_keeps_its_auction(write):
    log = write("log", "lot,slot,bid\n1,a,2\n1,a,1\n2,a,1\n3,b,2\n")
    auction = fc.extract(fc.load(GALLERY / "highest-bid-wins.json"))
    with pytest.warns(UserWarning, match="turnout varies from 0 to 1"):
        found = fc.replay(auction, log, auction="lot", where=["bid>1", "slot=a"])
    assert (found.runs, found.bids) == (2, 1)
