"""Lists and tables of bids."""

import pytest

import flowcheck as fc
from flowcheck.files import bids as files
from flowcheck.files.source import Reading

PUBLIC = {"weights": [1, 1], "allocation": [[0, 0]]}
PRIVATE = PUBLIC | {"budgets": [1, 2], "payments": [[0, 0]]}
GROUPS = [PUBLIC | {"name": "brands", "bidders": 2}, PRIVATE | {"name": "shops", "bidders": 2}]


def load_bids(path, reading=None, real=False, groups=(PUBLIC | {"bidders": 5},), notes=None):
    notes = [] if notes is None else notes
    return files.load_bids(path, fc.Instance(groups=groups), notes, reading or Reading(), real).bids


@pytest.mark.parametrize(
    ("content", "decimal"),
    [
        ("83.5,,1200,\n", None),
        ("sep=;\n$83.50;-;1,200 USD", None),
        ("83,5\nNA\n1.200\n", ","),
        ("83,5;;1.200\r\n", ","),
        ("name;type;Bid (€)\na;x;83,5\nb;y;\nc;z;1.200\n", None),
        ('[{"name": "a", "bid": 83.5}, {"bid": null}, 1200]', None),
        ('{"bid": 83.5}\n{"bid": null}\n{"bid": "$1,200.00"}\n', None),
        ("bidder,price\na,83.5\nb,\nc,1200\n", None),
    ],
)
def test_real_bids(write, content, decimal):
    bids = load_bids(write("bids", content), Reading(decimal=decimal), real=True)
    assert [bid and float(bid) for bid in bids] == [83.5, None, 1200]


@pytest.mark.parametrize(
    "content", ["bid,budget\n3,9.5\n2,\n", "3:9.5,2", '[{"value": 3, "budget": 9.5}, 2]']
)
def test_private_budgets(write, content):
    assert load_bids(write("bids", content), real=True, groups=GROUPS[1:]) == ["3:9.5", 2]


def test_a_row_of_units_takes_no_seat_in_silence(write):
    for units in "$", "€", "USD", "($)":
        with pytest.raises(fc.InputError, match="row 2"):
            load_bids(write("bids", f"who,bid\n,{units}\na,2\nb,1\n"), real=True)
    for units in ",,kg", "(name),-,", ",,$":
        with pytest.raises(fc.InputError, match="row 2 would take a seat but has no bid"):
            load_bids(write("bids", f"who,bid,n\n{units}\na,2,5\nb,1,6\n"), real=True)
    load_bids(write("bids", "who,bid,n\nc,,4\na,2,5\n"), real=True, notes=(notes := []))
    assert not notes


def test_types_are_never_missing(write):
    assert load_bids(write("bids", "bid,budget\nNA,1\n-,2\n")) == ["NA", "-"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("$1,€2", "different currencies"),
        ("bid\n$1\n€2\n", "different currencies"),
        ("bidder,bid,currency\na,300,USD\nb,7000,JPY\n", "different currencies"),
        ("bidder,bid\na,83\nb,70\n,153\n", "row 4: remove this row of totals"),
        ("bidder,bid\na,83\nb,7O\n", "row 3, column 'bid'"),
        ("bidder,bid\na,1\nb,2\nAverage,1.5\n", "row 4: remove this row of totals"),
        ("bidder,bid\na,1\nb,2\nTotal,3\nCount,2\n", "row 4: remove this row of totals"),
        ("bidder,bid (USD)\na,€1\n", "different currencies"),
        ("bidder,bid\nacme,20\nacme,20\nbirch,20\n", "row 3.*'acme' bids in row 2 too"),
        ("bidder,bid\nacme,20\n,30\nbirch,20\n", "row 3.*this bid has no bidder"),
        ("bidder,bid,currency\na,1,bucks\nb,2,quid\n", "different currencies"),
        ("bid\tn\n1\t20\t5\n2\t10\t6\n", "may be row names"),
        ("5,nan", "bid 2: NaN is no bid"),
        ("bid\n5\nNaN\n", "row 3.*NaN is no bid"),
        ("1,250;2", "bid 1: .*`decimal"),
    ],
)
def test_faults(write, content, message):
    with pytest.raises(fc.InputError, match=message):
        load_bids(write("bids", content), real=True)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("group,bid,budget\nShops,5,9\nbrands,7,\n", [7, None, "5:9"]),
        ('[{"group": "shops", "bid": [5, 9]}]', [None, None, "5:9"]),
        ("bid,budget\n-,\n7,3\n5,9\n", [None, 7, "5:9"]),
        ("bidder,bid,currency\n-,-,NaN\nB,2,USD\n", [None, 2]),
        ('[null, {"bid": 2, "name": "B"}]', [None, 2]),
        ("Groups,bid\nshops,5:9\n", [None, None, "5:9"]),
    ],
)
def test_bids_take_the_seats_of_their_groups(write, content, expected):
    notes = []
    assert load_bids(write("bids", content), real=True, groups=GROUPS, notes=notes) == expected
    assert not notes


@pytest.mark.parametrize("content", ["bid\n9\n\n2\n", "9\n\n2\n"])
def test_a_gap_is_an_error_where_it_could_change_a_bid_s_group(write, content):
    notes = []
    assert load_bids(write("bids", content), real=True, notes=notes) == [9, 2]
    assert ["among the bids was passed over" in note for note in notes] == [True]
    with pytest.raises(fc.InputError, match="leaves the groups of those below it in doubt"):
        load_bids(write("bids", content), real=True, groups=GROUPS)


@pytest.mark.parametrize(
    ("rows", "message"),
    [("malls,1", "row 2.*'malls' is no group"), ("shops,1\n" * 3, "row 4.*only 2 bidders")],
)
def test_bids_without_a_seat(write, rows, message):
    with pytest.raises(fc.InputError, match=message):
        load_bids(write("bids", f"group,bid\n{rows}"), real=True, groups=GROUPS)


@pytest.mark.parametrize(
    "content",
    [
        "type,bid (usd)\n2,1\n1,2",
        "bid,bid (usd)\n2,5\n1,7",
        "value,type (kind)\n2,a\n1,b",
        "Bids,March\nid,bid\na,2\nb,1",
        "Bids (March)\nbid\n2\n1",
        "Price,per unit\nDate,2024-01-01\nbidder,bid\nA,2\nB,1",
        '{"auction": "x"}\nbid\n2\n1',
        "group,bid\ncontrol,2\ntreated,1",
    ],
)
def test_a_heading_without_a_unit_comes_first(write, content):
    assert load_bids(write("bids", content), groups=GROUPS) == [2, 1]
