"""Lists and tables of bids."""

import pytest

import flowcheck as fc
from flowcheck.files.bids import load_bids
from flowcheck.files.spreadsheets import Reading


@pytest.mark.parametrize(
    ("content", "decimal"),
    [
        ("83.5,,1200,\n", None),
        ("sep=;\n$83.50;-;1,200 USD", None),
        ("83,5\nNA\n1.200\n", ","),
        ("83,5;;1.200\r\n", ","),
        ("name;type;Bid (€)\na;x;83,5\nb;y;\nc;z;1.200\n", None),
        ('[{"name": "a", "bid": 83.5}, {"bid": null}, 1200]', None),
    ],
)
def test_real_bids(write, content, decimal):
    bids = load_bids(write("bids", content), Reading(decimal=decimal), real=True)
    assert [bid and float(bid) for bid in bids] == [83.5, None, 1200]


@pytest.mark.parametrize(
    "content", ["bid,budget\n3,9.5\n2,\n", "3:9.5,2", '[{"value": 3, "budget": 9.5}, 2]']
)
def test_private_budgets(write, content):
    assert load_bids(write("bids", content), real=True, budgets=True) == ["3:9.5", 2]


def test_types_are_never_missing(write):
    assert load_bids(write("bids", "bid,budget\nNA,1\n-,2\n")) == ["NA", "-"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("$1,€2", "different currencies"),
        ("bid\n$1\n€2\n", "different currencies"),
        ("5,nan", "bid 2: NaN is no bid"),
        ("bid\n5\nNaN\n", "row 3.*NaN is no bid"),
        ("1,250;2", "bid 1: .*--decimal"),
    ],
)
def test_faults(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        load_bids(write("bids", content), real=True)
