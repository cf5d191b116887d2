"""Logs give the prior that they state, or an error that names the place."""

import pandas as pd
import pytest

import flowcheck as fc
from tests.support import GALLERY


def test_priors_from_logs_and_tables(write):
    log = write("log.csv", "Bids\nItem;Bid\nx;1,00 €\nX ;2,5\ny;oops\nx;10\nx;10\n")
    prior = fc.load_prior(log, where={"item": "x"})
    assert (prior.values, prior.weights) == ((1, 2.5, 10), (1, 1, 2))
    assert any("bids stand in for values" in note for note in prior.notes)
    binned = fc.load_prior(log, column="BID", where={"item": "x"}, bins=3)
    assert (binned.values, binned.weights) == ((1, 4, 7), (2, 0, 2))
    table = fc.load_prior(pd.DataFrame({"value": [3, 0, 3], "count": [1, 4, 2]}))
    assert (table.values, table.weights) == ((0, 3), (4, 3))
    for options, message in [
        ({}, "row 5, column 'Bid': expected a number"),
        ({"column": "price"}, "no header with a column 'price'; row 2 has 'Item', 'Bid'"),
        ({"where": {"item": "z"}}, "no row has 'z'"),
        ({"counts": "n"}, "no column 'n'"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.load_prior(log, **options)
    with pytest.raises(fc.InputError, match="row 3 may be a total"):
        fc.load_prior(write("sum.csv", "name,bid\nAnn,2\nTotal,2\n"))
    assert sum(fc.load_prior(GALLERY / "logs" / "bids.csv", bins=5).weights) == 400


def test_negative_bids_never_pay(write):
    prior = fc.load_prior(write("log.csv", "unit,price\na,-5\nb,10\nc,20\nd,30\n"))
    assert "25% of the bids are negative" in prior.notes[-1]
    assert fc.design(prior=prior, bidders=2, budget=1000, supply=1).revenue == (16.25,)


def test_a_prior_for_each_group(write):
    log = write("log.csv", "kind,bid\nshop,1\nbrand,8\n shop,3\nshop,-\nbrand,9\nshop,3\n")
    shop, brand = fc.load_prior(log, by="kind", quantiles=1).values()
    assert (shop.values, shop.weights, brand.values, brand.weights) == ((1,), (3,), (8,), (2,))
    assert "left out 1 row with no bid" in shop.notes
    assert [x[:21] for x in brand.notes] == ["'brand': rounded down"]
    with pytest.raises(fc.InputError, match="some rows have no 'kind'"):
        fc.load_prior(log := write("log.csv", "kind,bid\na,1\n,2\n"), by="kind")
    assert list(fc.load_prior(log, by="kind", where="kind!=")) == ["a"]


@pytest.mark.parametrize(
    "times", [("09:15", "11:59", "1:30 PM"), ("2024-03-02 09:15", "2024-03-01", "2024-02-01 13:30")]
)
def test_a_filter_on_the_time_of_day(times, write):
    rows = "".join(f"{time},{bid}\n" for bid, time in enumerate(times, 1))
    assert fc.load_prior(write("log.csv", "at,bid\n" + rows), where="at<12:00").values == (1, 2)
    with pytest.raises(fc.InputError, match="expected a time such as 09:30, got 'noon'"):
        fc.load_prior(write("bad.csv", f"at,bid\n{rows}noon,4\n"), where="at<12:00")
