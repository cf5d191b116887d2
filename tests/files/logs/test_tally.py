"""Untidy logs give the bids that a person would read in them, or an error that names the place."""

import random
from collections import Counter
from fractions import Fraction

import pandas as pd
import pytest

import flowcheck as fc
from flowcheck.files.logs import tally
from flowcheck.files.tables import delimited
from flowcheck.model import limits

NO_HEADER = "501,0.5,10,7\n501,1.5,20,3\n502,2.5,30,7\n"


def bids(prior):
    return dict(zip(prior.values, prior.weights, strict=True))


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (NO_HEADER, {"column": "3"}, "no header"),
        ("a,3,10\nb,4,20\nc,3,30\n", {"column": 3}, "no header"),
        ("a,1,\nb,4,10\nc,3,20\nd,3,30\n", {"column": 3}, "left out 1 row"),
        ("1,5;10,0\n2,5;20,0\n1,5;30,0\n", {"column": 2}, "no header"),
        ("lot,cost\n1,10\n2,20\n3,30\n", {"column": 2}, "column 'cost'"),
        ("lot,2,2024\n1,10,5\n2,20,5\n3,30,5\n", {"column": 2}, "column '2'"),
        ("0,1,2\n9,10,5\n9,20,5\n9,30,5\n", {"column": 1}, "column '1'"),
        ("Report, 2024\na,10,x\nb,20,x\nc,30,x\n", {"column": 2}, "3 rows"),
        ("[2024] report\n# by lot, bid\nlot,bid\n1,10\n2,20\n3,30\n", {}, "3 rows"),
        ("10\n20\n30\n", {}, "3 rows"),
        ("a,\nb,10\nc,20\nd,30\n", {"column": 2}, "left out 1 row"),
        ("name,2023,2024\na,1,10\nb,2,20\nc,3,30\n", {"column": "2024"}, "column '2024'"),
        ("name,1,2\na,10,1\nb,20,2\nc,30,3\n", {"column": "1"}, "column '1'"),
        ("3,5;a;10\n2,5;b;20\n1,5;c;30\n", {"column": "3"}, "no header"),
        ("1,2,3\n5,10,5\n5,20,5\n5,30,5\n", {"column": "2"}, "column '2'"),
        ("Bids,March\nid,bid\n1,10\n2,20\n3,30\n", {}, "column 'bid'"),
        ("Report,Bids\nid,bid\n1,10\n2,20\n3,30\n", {}, "column 'bid'"),
        ("Bids (March)\nexported today\nbid\n10\n20\n30\n", {}, "column 'bid'"),
        ("# id,price,side\n1,10,ask\n2,20,bid\n3,30,ask\n", {}, "column 'price'"),
        ('{"meta": 1}\nid,bid\n1,10\n2,20\n3,30\n', {}, "3 rows"),
        ("who,bid,grade\na,10,good\nb,20,poor\nc,30,average\n", {}, "3 rows"),
        ("who,bid\nAnn,10\nMax,20\nMax,30\n", {}, "3 rows"),
        ("who,bid\nAnn,10\nBo,20\nSuma,30\n", {}, "3 rows"),
        ("tier,who,bid\nstd,a,10\nmax,b,20\nmin,c,30\n", {}, "3 rows"),
        (
            "bid,bid_ccy,price,price_ccy\n1,USD,10,USD\n2,EUR,20,USD\n3,JPY,30,USD\n",
            {"column": "price"},
            "3 rows",
        ),
        ("who,bid\nAnn,10\nBo,20\nMax,30\n", {}, "3 rows"),
        ("a,bid\nx,10\nx,20\nx,30\nTotal (3 bids),60\nCount,3\n", {}, "1 row of totals"),
        ("a,bid\nx,10\nx,20\nx,30\nRows:,3\nMin,10\nMax,30\nMean,20\n", {}, "footer of 4 rows"),
        ("sku,bid\nPEN1,10\nCAD1,5\nPEN1,20\nPEN1,30\n", {"where": "sku=PEN1"}, "3 rows"),
        ("a,bid\n=x,10\nx,5\n=x,20\n=x,30\n", {"where": "a==x"}, "3 rows"),
        ("a<9,bid\ny,10\nn,5\ny,20\ny,30\n", {"where": "a<9=y"}, "3 rows"),
        ("a,bid\n½,10\n1,5\n0.5,20\n1/2,30\n", {"where": {"a": "0.5"}}, "3 rows"),
        ("bid,currency\n10,EUR\n20,Euro\n30,€\n", {}, "3 rows"),
        ("bid,fee currency\n10,EUR\n20,USD\n30,USD\n", {}, "3 rows"),
        ("first try bid\n$10\n$20\n$30\n", {"column": "first try bid"}, "3 rows"),
        ("lot,count,paid\nA,9,10\nB,1,20\nC,1,30\n", {"column": "paid", "counts": "none"}, "each"),
        ("count,bid\n1,10\n1,20\n1,30\n", {}, '`counts="none"`'),
        ("auction,bid\n1,10\n1,\n1,30\n2,20\n", {}, "left out 1 row with no bid"),
        ("Price report\n\nhour,price\n4,-\n3,30\n2,20\n1,10\n", {}, "left out 1 row"),
        ("a,bid\n1,NA\n1,null\n1,#N/A\n1,10\n1, \n1,20\n,\n1,30\n", {}, "left out 4 rows"),
        ("C,export\nI,unit,price\nD,a,10\nD,b,20\nD,c,30\nC,END\n", {}, "footer of 1 row"),
        ('I,unit,price\nD,a,10\nD,b,20\nD,c,30\nC,"END OF REPORT",5\n', {}, "footer"),
        ("bid,a\n10,x\n20,x\n30,x\n\nSource: a, b, c\n(3 rows)\n", {}, "footer of 2 rows"),
        ("a,bid\nx,10\na,bid\nx,20\nx,30\n", {}, "1 row repeating the header"),
        ("Type,sealed\n\nlot,who,bid\n1,a,10\n1,b,20\n1,c,30\n", {}, "column 'bid'"),
        ("time,type,price\n1,bid,10\n2,ask,20\n3,bid,30\n", {}, "'type' was passed over"),
        ("type,Bid ($)\n1,10\n2,20\n3,30\n", {}, "column 'Bid ($)'"),
        ("who,Price [EUR/MWh]\na,10\nb,20 €\nc,EUR 30\n", {"column": "price"}, "3 rows"),
        ("bid_usd,currency\n10,EUR\n20,GBP\n30,USD\n", {}, "3 rows"),
        ("bid\n10.00 USD\nUS $20\n$30\n", {}, "3 rows"),
        ("bid\n10,00\n20,0\n30\n", {"decimal": ","}, "3 rows"),
        ("10,00\n20,0\n30\n", {"decimal": ","}, "3 rows"),
        ("volume,bid\n10,100\n0.5,10\n0,5\n3,90\n", {"per": "volume"}, "no 'volume' to divide"),
        ("a,b,bid\n1,x,5\n1,y,20\n1,x,10\n2,x,30\n", {"top_per": "a,b"}, "kept 3 bids"),
        ("a,bid\n1,5\n1,10\n,20\n,30\n", {"top_per": ["a"]}, "also kept 2 rows"),
        ("a,bid\nx,10\nx,20\nx,30\nTotal,60\n", {}, "1 row of totals"),
        ("value,count\n10,1\n20,1\n30,1\nTotal,3\n", {}, "footer"),
        ("a,bid\nx,10\nx,20\nx,30\nTotal,7\n", {"where": "a!=total"}, "3 rows"),
        ("a,bid\nx,10\ny,20\nz,5\nx,30\n", {"where": {"a": ["x", "Y", "w"]}}, "no row has 'w'"),
        ("bid\n5\n10\n-\n20\n30\n100\n", {"where": ["bid>=10", "bid < 100"]}, "3 rows"),
        (
            "at,bid\n2024-01-01,5\n2024-01-02,10\n2024-01-30T09:00Z,20\n2024-01-31 23:59,30\n",
            {"where": ["at>2024-01-01 12:00", "at<=2024-01-31"]},
            "3 rows",
        ),
    ],
    ids=lambda x: ascii(x)[:30],
)
def test_ten_twenty_thirty(write, content, options, note):
    prior = fc.load_prior(write("log.csv", content), **options)
    assert bids(prior) == {10: 1, 20: 1, 30: 1}
    assert note in "\n".join(prior.notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (NO_HEADER, {}, "found no header.*`column`"),
        ("a,1O\nb,20\n", {"column": 2}, "row 1, column 2: expected a number"),
        ("bid\n$100\n€100\n¥15000\n£80\n", {}, r"different currencies \(\$, €, ¥, £\)"),
        ("bid\n1 USD\n$2\n3 CAD\n", {}, "different currencies"),
        ("Bid ($)\n1\n€2\n", {}, "different currencies"),
        ("bid,currency\n1,usd\n2,EUR\n", {}, r"\(EUR, USD\); keep one with `where=\"currency="),
        ("bid,bid_currency\n1,USD\n2,EUR\n", {}, "different currencies"),
        ("bid\n1,50\n2,75\n", {}, "row 2 has more cells.*`decimal="),
        ("bid,price\n1,2\n", {}, "'bid' and 'price' may both be.*`column`"),
        ("bid,bid\n1,2\n", {"column": "bid"}, "columns 1 and 2 are both 'bid'"),
        ("bid,count,weight\n1,2,3\n", {}, "`counts`"),
        *(
            (f"a,bid\nx,1\n\nx,{typo}\n", {}, "row 4, column 'bid': expected a number")
            for typo in ("3O", "O3", "oops", "1.2.3.4", "10 XYZ", "#DIV/0!", "inf", "5-")
        ),
        ("bid,a\n1,x\n3O\n", {}, "row 3, column 'bid'"),
        ("bid\n1\noops\n", {}, "row 3, column 'bid'"),
        ("a,bid\nx,1\nx,2\nTotal,1\nSource: us\n", {}, "row 4 may be a total"),
        ("bid,count\n1,\n", {}, "row 2, column 'count': the count is missing"),
        ("bid,count\n1,-1\n", {}, "row 2, column 'count': must not be negative"),
        ("bid,count\n1,0\n", {}, "all zero"),
        ("bid\n-\n", {}, "no rows of bids; 1 row with no bid"),
        ("bid\n", {}, "no rows"),
        ("bid\n1\n", {"where": "bid>1"}, "no rows of bids that meet `where`"),
        ("bid\n1\n", {"where": "bid"}, "COLUMN=VALUE"),
        ("bid\n1\n", {"where": "bid>x"}, "expected a number, or a date"),
        ("a,bid\n1,1\nx,2\n", {"where": "a>0"}, "row 3, column 'a': expected a number"),
        ("bid\n1\n", {"per": "bid"}, "holds the bids themselves"),
        ("bid\n1\n", {"bins": 2, "quantiles": 2}, "either"),
        # What cannot be told is asked.
        ("a,bid\nx,10\nTotal,20\ny,30\n", {}, "row 3 may be a total.*`totals="),
        ("a,bid\nx,10\ny,20\n,30\n", {}, "row 4 may be a total.*`totals="),
        ("a,bid,b\nx,10,1\ny,20,1\nz,30", {}, "row 4 ends early"),
        ("a,bid,\nx,10,50\ny,20,\nz,30,\n", {}, "row 2 has digits after"),
        ("grade,bid\naverage,10\npoor,20\naverage,30\n", {}, "row 2 may be a total.*`totals="),
        ("lot,who,bid\nA,a,10\nA,Subtotal,20\nB,c,30\n", {}, "row 3 may be a total.*`totals="),
        ("bid,who\n10,a\n30,b\n20,Average\n", {}, "row 4 may be a total.*`totals="),
        ("bid,cur\n10,1\n20,0\n30,0\n", {}, "different currencies"),
        ("lot,bid\n1,10,50\n2,20,75\n", {}, "row 2 has more cells"),
        ("who\tbid\nAnn\t10\t3\nBo\t20\t4\n", {}, "row 2 has more cells.*row names"),
        ("2 415\n12 18\n3 660\n", {}, "may be one number or two"),
        ('"lot","bid","n"\n"4",10,3,\n"9",20,4,\n', {}, "row names.*if not, end the header"),
        ("side,cost\nask,4\nbid,5\nask,6\n", {}, "row 1 has 'side', 'cost'"),
        ('[{"side": "bid", "cost": null}, {"side": "ask"}]', {}, "the columns are 'side', 'cost'"),
        ("lot bid units\n1 10 3\n2 4\n3 30 5\n", {}, "row 3 has fewer cells"),
        ("lot bid\n1 200\n2 400\n", {}, "may be one number or two"),
        ("a,b\n1,2\n3,x\n", {"column": "a,b"}, "row 3, column 'b'"),
        ("a,b\n1,2\n", {"column": "a,c"}, "no header with a column 'a,c'; row 1 has 'a', 'b'"),
        ("a ($),b (€)\n1,2\n", {"column": "a,b"}, "different currencies"),
        ('{"s": [{"p": 1}, {"p": 2}]}\n{"s": [{"p": "x"}]}', {"column": "s.p"}, "row 2, column"),
    ],
    ids=lambda x: ascii(x)[:30],
)
def test_faults_are_named(write, content, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.load_prior(write("log.csv", content), **options)


def test_exponents_have_a_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_DIGITS", 10_000)
    with pytest.raises(fc.LimitError):
        fc.load_prior(write("log.csv", "".join(f"{x}e2000\n" for x in range(9))))


def test_signs(write):
    prior = fc.load_prior(write("log.csv", "bid\n-$5\n$-5\n(5.00)\n($5)\n\u22125\n+5\n"))
    assert bids(prior) == {0: 5, 5: 1}


def test_the_decimal_mark_may_show_at_the_very_end(write):
    log = write("log.csv", "a;bid\n" + "x;1.250\n" * 5000 + "x;0,5\n")
    assert bids(fc.load_prior(log, where="bid>2")) == {1250: 5000}


@pytest.mark.parametrize("seed", range(8))
def test_against_pandas_in_small_pieces(write, monkeypatch, seed):
    monkeypatch.setattr(delimited, "_BLOCK", 400)
    monkeypatch.setattr(tally, "_PENDING", 50)
    draw = random.Random(seed)
    frame = pd.DataFrame(
        {
            "lot": draw.randint(1, 90),
            "units": draw.randint(1, 4),
            "bid": draw.randint(0, 10**10 if draw.random() < 0.01 else 500) / 100,
        }
        for _ in range(700)
    )
    log = write("log.csv", frame.to_csv(index=False))
    frame["bid"] = [Fraction(str(x)) for x in frame.bid]
    assert bids(fc.load_prior(log)) == Counter(frame.bid)
    assert bids(fc.load_prior(log, counts="units")) == dict(frame.groupby("bid").units.sum())
    kept = frame[(frame.lot > 9) & (frame.units != 2)]
    found = fc.load_prior(log, where=["lot>9", "units!=2"], per="units", top_per="lot")
    assert bids(found) == Counter((kept.bid / kept.units).groupby(kept.lot).max())
    lines = log.read_text().splitlines()
    lines[row := draw.randint(1, 700)] += "x"
    with pytest.raises(fc.InputError, match=f"row {row + 1}, column 'bid'"):
        fc.load_prior(write("log.csv", "\n".join(lines)))


@pytest.mark.parametrize(
    "heading", ["currencyCode", "bid.currency", "currency_id", "Currency (ISO)", "Curr", "ccy"]
)
def test_a_column_of_currencies_by_any_name(write, heading):
    with pytest.raises(fc.InputError, match=r"different currencies \(JPY, USD\)"):
        fc.load_prior(write("log.csv", f"bid,currency symbol,{heading}\n10,$,USD\n3000,$,JPY\n"))


def test_money_as_a_nested_record(write, tmp_path):
    prices = [{"value": 10, "currency": "USD"}, {"value": 3000, "currency": "JPY"}]
    frame = pd.DataFrame({"price": prices, "day": pd.to_datetime(["2024-01-02", "2024-01-03"])})
    frame.to_parquet(parquet := tmp_path / "log.parquet")
    lines = frame.to_json(orient="records", lines=True, date_format="iso")
    for path in parquet, write("log.jsonl", lines):
        with pytest.raises(fc.InputError, match="different currencies"):
            fc.load_prior(path, column="price.value")
        assert fc.load_prior(path, column="price.value", where="day=2024-01-02").values == (10,)


def test_floats_never_decide_which_bid_is_highest(write):
    rows = [f"1,{2**60 + x}" for x in (0, 2, 1)] + ["2,5", "2,$7", "2,", "2,999", ",3", ",1", "1,4"]
    log = write("log.csv", "\n".join(["lot,bid", *rows]))
    assert fc.load_prior(log, top_per="lot").values == (1, 3, 999, 2**60 + 2)
    assert fc.load_prior(log, top_per="lot", missing=999).values == (1, 3, 7, 2**60 + 2)


def test_the_highest_bid_keeps_its_digits(write):
    bids = ["0.00001", "0.10", "999999999.999999", "999999999.9999991"]
    rows = [f"{lot},{bid}" for lot in range(4) for bid in bids[: lot + 1]]
    log = write("log.csv", "\n".join(["lot,bid", *rows]))
    assert fc.load_prior(log, top_per="lot").values == tuple(map(Fraction, bids))


def test_totals_at_the_end_of_a_long_log(write):
    log = "a,bid\n" + "x,2\n" * 9000
    assert bids(fc.load_prior(write("log.csv", log + "Total,18000\nCount,9000\n"))) == {2: 9000}
    assert bids(fc.load_prior(write("log.csv", log + "Total,18000\nx,2\n"))) == {2: 9001}
    with pytest.raises(fc.InputError, match="row 9002 may be a total"):
        fc.load_prior(write("log.csv", log + "Yhteensä,18000\n"))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ('id,bid\n1,1.250\n2,"12,50"\n', "read '1.250' as 1250, as other cells have"),
        ("bid\n10 300\n20 150\n", "read '10 300' as 10300, as a space may part thousands"),
    ],
)
def test_a_doubtful_number_gets_a_note(write, content, note):
    assert any(x.startswith(note) for x in fc.load_prior(write("log.csv", content)).notes)


def test_frames_that_are_no_plain_logs(tmp_path):
    counted = pd.Series([10, 10, 20], name="bid").value_counts()
    titled = pd.DataFrame([["id", "bid"], [1, 10], [2, 10], [3, 20]], columns=["Report", ""])
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        for name, rows in {"log": titled.to_numpy(), "a": [[0.2]], "b": [["Price", 3]]}.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    summed = pd.DataFrame({"who": [*"abc", "Total", "Mean"], "bid": [10, 10, 20, 40, 13.3]})
    for source in counted, titled, path, summed, pd.Series([10, 10, 20], name="count"):
        assert bids(fc.load_prior(source)) == {10: 2, 20: 1}
    with pytest.raises(fc.InputError, match="may count its index"):
        fc.load_prior(summed.value_counts())


@pytest.mark.parametrize("later", ["who,bid", "Setting,Value", "a,b,price"])
def test_a_later_header_takes_no_rows_away(write, later):
    with pytest.raises(fc.InputError, match=r"row 2.*'1O'|row 4 has more cells"):
        fc.load_prior(write("log.csv", f"who,bid\nAnn,1O\nBob,25\n{later}\nCy,31\n"))


def test_bids_may_count_themselves(write):
    assert bids(fc.load_prior(write("log.csv", "bid\n10\n25\n"), counts="bid")) == {10: 10, 25: 25}
