"""Quotes: a closed one may hold anything, and a stray one swallows no row."""

import csv
import io
import random

import pytest

import flowcheck as fc
from flowcheck.files.bids import split_list
from flowcheck.files.source import Reading, Source
from flowcheck.files.tables import delimited, open_table
from flowcheck.files.tables.headers import Header

RULE = "bidders,type,weight,1,remark\n2,low,1,0.25,{}\n2,mid,1,0.9{}\n2,high,1,0.99\n"


@pytest.mark.parametrize(
    "remarks",
    [('"big one', ""), ('"big', ',"bigger'), ('"', ',"'), ('"big', ',5"'), ('"big', ',"x"')],
)
@pytest.mark.parametrize("block", [7, 1000])
def test_a_stray_quote_is_an_error(write, monkeypatch, remarks, block):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    path = write("rule.csv", RULE.format(*remarks))
    for read in (fc.load, fc.load_prior):
        with pytest.raises(fc.InputError, match="row 2: a quote is not closed"):
            read(path, **{"column": "weight"} if read is fc.load_prior else {})


@pytest.mark.parametrize("remark", ["", '"first\nthen a, b, c, d, e"', '"a" ', 'a 5" one', '"a"b'])
def test_a_closed_remark_is_read(write, remark):
    assert fc.check(fc.load(write("rule.csv", RULE.format(remark, "")))).verdict == "infeasible"


def test_a_list_has_no_open_quote():
    assert split_list('"a,b",c') == ["a,b", "c"]
    with pytest.raises(fc.InputError, match="quote is not closed"):
        split_list('a,"b,c')


@pytest.mark.parametrize("seed", range(30))
def test_blocks_end_anywhere(monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(delimited, "_BLOCK", draw.randint(1, 40))
    rows = [
        ["".join(draw.choices('ab,"\n\r', k=draw.randint(0, 5))) for _ in range(3)]
        for _ in range(30)
    ]
    text = io.StringIO()
    csv.writer(text).writerows([["bid", "b", "c"], *rows])
    header = Header("a bid", lambda names: [0] * (names[0] == "bid"))
    with open_table(Source("", text.getvalue().encode()), header, Reading()) as table:
        found = [
            (number, list(row))
            for batch in table.batches()
            for number, *row in zip(
                batch.numbers, *(x.to_pylist() for x in batch.columns), strict=True
            )
        ]
    assert found == [x for x in enumerate(rows, 2) if "".join(x[1]).strip()]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("block", [9, 40, 1000])
def test_ragged_rows_keep_their_order_and_numbers(write, monkeypatch, end, block):
    monkeypatch.setattr(delimited, "_BLOCK", block)
    rows = ["Title", "k,bid,note", 'a,1, "x, y"', "b,2", "", "c,3,,,", '\ufeffd,4,"5"""', "e,5"]
    priors = fc.load_prior(write("log", end.join(rows)), by="k")
    assert {name: prior.values for name, prior in priors.items()} == {
        name: (bid,) for bid, name in enumerate("abcde", 1)
    }
    with pytest.raises(fc.InputError, match="row 9, column 'bid'"):
        fc.load_prior(write("log", end.join([*rows, "f,6x", "g,7,z"])))


def test_a_log_s_rows_have_a_limit(write):
    for content in ("bid\n1\n" + "9" * 2**23, 'bid,x\n1,"' + "2,y\n" * 2**21):
        with pytest.raises(fc.LimitError, match="characters"):
            fc.load_prior(write("log.csv", content))
