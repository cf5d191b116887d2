"""Ex-post tables and stored mechanisms as auctions."""

from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck.files import grids
from tests.support import gallery, market_of

MARKET = fc.Market(bidders=2, types=[1, "2.5"], weights=[1, 1], budget=2)
HEADER = "type_1,type_2,supply,units_1,units_2,payment_1,payment_2"
SECOND_PRICE = [
    "1,1,1,1/2,1/2,0.5,0.5",
    "1,2.5,1,0,1,0,1",
    "2.5,1,1,1,0,1,0",
    "2.5,2.5,1,0.5,0.5,1.25,1.25",
]


def lines(*rows):
    return "\n".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        lines(HEADER, *SECOND_PRICE),
        lines("My auction", "", HEADER.upper(), *SECOND_PRICE[::-1], "", SECOND_PRICE[0]),
        lines(HEADER, *SECOND_PRICE).replace(",", ";").replace(".", ","),
        lines(f",{HEADER}", *(f"{i},{row}" for i, row in enumerate(SECOND_PRICE))),
    ],
)
def test_a_table_with_payments(text, write):
    found = fc.audit(MARKET, write("table.csv", text))
    assert all(found.holds.values())
    assert (found.revenue, found.notes) == ((Fraction(11, 8),), ())


def test_one_order_of_each_profile_suffices_under_symmetry(write):
    path = write("table.csv", lines(HEADER, SECOND_PRICE[0], *SECOND_PRICE[2:]))
    assert fc.audit(MARKET, path, symmetric=True).revenue == (Fraction(11, 8),)
    with pytest.raises(fc.InputError, match=r"no row for profile \(1, 2.5\) .*`symmetric=True`"):
        fc.audit(MARKET, path)
    path = write("table.csv", lines(HEADER, *SECOND_PRICE[:3], "2.5,2.5,1,1,0,2.5,0"))
    with pytest.raises(fc.InputError, match="bidders 1 and 2 tie but fare differently"):
        fc.audit(MARKET, path, symmetric=True)


def test_what_is_left_out_is_noted(write):
    rows = [f"{row},x" for row in [*SECOND_PRICE, "1,1,7,0,0,0,0"]]
    found = fc.audit(MARKET, write("table.csv", lines(f"{HEADER},remark", *rows)))
    assert found.notes == (
        "left out the columns 'remark'",
        "left out 1 row whose supply is not one of the market's",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(HEADER, *SECOND_PRICE, "1,1,1,1,0,0,0"), "rows 2 and 6 give one profile and supply"),
        (lines(HEADER, "1,3,1,0,0,0,0"), "row 2: 3 is no type of bidder 2; .* 1, 2.5"),
        (lines(HEADER, "1,1,2,0,0,0,0"), "does not state supply 1"),
        (lines(HEADER, *SECOND_PRICE, "1,1,1,0,half,0,0"), "row 6, column 'units_2': expected"),
        (lines(HEADER, *SECOND_PRICE[:3], "2.5,2.5,1,1,0,,0"), "row 5, column 'payment_1'"),
        (lines(HEADER.removesuffix(",payment_2"), "1,1,1,0,0,0"), "payment_2 is missing"),
        (lines("type_1,supply,units_1", "1,1,1"), "for 1 bidder, and the market has 2"),
        (lines("type_1,units_1,Units 1", "1,1,1"), "mean the same"),
        (lines("type,weight,1", "1,1,1"), "found no header with the columns type_1"),
        (HEADER, "no rows"),
        ('{"bidders": 2, "weights": [1], "allocation": [[0]]}', "this is an instance"),
    ],
)
def test_a_bad_table_names_the_place(text, message, write):
    with pytest.raises(fc.InputError, match=f"table.csv: .*{message}"):
        fc.audit(MARKET, write("table.csv", text))


@pytest.mark.parametrize("name", ["needs-deferral", "null-type", "correlated", "one-unit-each"])
def test_all_that_extract_writes_gives_its_rule_back(name, tmp_path):
    rule = gallery(name)
    mechanism = fc.extract(rule, table=True)
    files = {tmp_path / f"table{suffix}": mechanism.table() for suffix in grids.SUFFIXES}
    files[tmp_path / "mechanism.json"] = mechanism
    for path, thing in files.items():
        fc.save(thing, path)
    for auction in (*files, mechanism.table().to_frame()):
        found = fc.audit(market_of(rule), auction)
        assert found.holds["feasible"]
        assert found.holds["supply_monotone"] or len(rule.supplies) == 1
        assert found.instance.rule == rule.rule


def test_a_mechanism_must_fit_the_market():
    mechanism = fc.extract(gallery("highest-bid-wins"))
    for keys, message in [
        ({"bidders": 9}, "and the market has 9"),
        ({"types": [77]}, "no type 77 for bidder 1"),
        ({"supplies": [77]}, "does not state supply 77"),
    ]:
        market = fc.Market(**{"bidders": mechanism.instance.bidders, "weights": [1]} | keys)
        with pytest.raises(fc.InputError, match=message):
            fc.audit(market, mechanism)


def test_what_needs_payments_cannot_be_required_without_them(cli, write):
    fc.save(MARKET, "market.json")
    write("table.csv", lines(*(",".join(x.split(",")[:5]) for x in [HEADER, *SECOND_PRICE])))
    assert cli("audit", "market.json", "table.csv", "--require", "feasible").status == 0
    assert cli("audit", "market.json", "table.csv", "--require", "dominant").status == 2
    assert cli("audit", "market.json", "table.csv", "--json").objects[0]["revenue"] is None
