"""With caps, slots or a table, the largest bill is the most that any draw comes to."""

from itertools import product

import pytest

import flowcheck as fc

CAPPED = {"bidders": 3, "weights": [1, 1], "supplies": [2], "cap": 1, "allocation": [[0.4, 0.8]]}
SLOTS = {"bidders": 3, "weights": [1, 1], "slots": [1, 0.5], "allocation": [[0.3, 0.6], [0.6, 1.2]]}
TIED = {"bidders": 3, "weights": [1, 1], "cap": 1, "allocation": [[0.2, 0.4], [0.4, 0.8]]}


@pytest.mark.parametrize(
    ("keys", "table"),
    [(CAPPED, False), (CAPPED, True), (SLOTS, False), (SLOTS, True), (TIED, True)],
    ids=["caps by priority", "caps by table", "slots by priority", "slots by table", "tied caps"],
)
def test_no_draw_passes_the_largest_bill(keys, table):
    auction = fc.extract(fc.Instance(**keys), table=table)
    for bids in product([1, 2], repeat=3):
        sales = [auction.start(bids, seed, "per-unit") for seed in range(12)]
        for sale in sales:
            sale.advance(auction.units)
        dearest = [max(bills) for bills in zip(*(sale.owed for sale in sales), strict=True)]
        largest = sales[0].largest_bills
        assert any(dearest)
        for bid, bill, most in zip(bids, dearest, largest, strict=True):
            assert bill <= most <= bid * keys.get("cap", auction.units)
            assert bill == most or "slots" in keys or not bill  # one unit has one price
