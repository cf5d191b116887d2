"""A design's headline says which supplies and which auctions it is about."""

from fractions import Fraction

import pytest

import flowcheck as fc
from tests.support import GALLERY

TWO_VALUES = {"bidders": 2, "types": [10, 20], "weights": [1, 1]}
CHANCES = {(1, 1): "3/10", (1, 5): "1/5", (5, 1): "1/5", (5, 5): "3/10"}
CORRELATED = {
    "groups": [{"types": [1, 5]}] * 2,
    "joint": [{"profile": bids, "probability": chance} for bids, chance in CHANCES.items()],
}


def headline(keys, **options):
    return fc.design(fc.Market(**keys), **options).summary().splitlines()[0]


@pytest.mark.parametrize(
    ("keys", "options", "rivals"),
    [
        (TWO_VALUES, {}, "no auction has"),
        (TWO_VALUES, {"incentives": "dominant"}, "no dominant-strategy auction has"),
        (CORRELATED, {}, "3.5; no auction that never pays a bidder has more than 3.5."),
        (TWO_VALUES | {"budget": 1}, {}, "no auction that never pays a bidder has"),
        (CORRELATED, {"incentives": "dominant"}, "is individually rational in every profile, has"),
        (TWO_VALUES | {"budget": 1}, {"incentives": "dominant"}, "within budget in every profile"),
    ],
)
def test_the_bound_names_its_auctions(keys, options, rivals):
    assert rivals in headline(keys, objective="revenue", **options)


def test_with_one_supply_the_headline_is_the_revenue(cli, write):
    market = write("market.json", TWO_VALUES | {"budget": 10, "supplies": [10]})
    claim = "Expected revenue 20; no auction that never pays a bidder has more than 20."
    assert cli("design", market, "--certificate", "proof.json").out.startswith(claim)
    assert claim in cli("verify", market, "proof.json").out


def test_a_ratio_at_one_supply_claims_what_the_revenue_would():
    keys = TWO_VALUES | {"budget": 10}
    promise = {"incentives": "dominant", "payments": "ex-post"}
    assert fc.design(fc.Market(**keys), **promise).exact_ratio < 1
    assert headline(keys, **promise) == headline(keys, objective="revenue", **promise)


@pytest.mark.parametrize(
    ("supplies", "words"),
    [
        ([1, 2, 10], "over the supplies 1, 2 and 10;"),
        (range(1, 9), "over the whole supplies from 1 to 8;"),
        (range(2, 17, 2), "over the market's 8 supplies, which run from 2 to 16;"),
    ],
)
def test_a_ratio_names_its_supplies(supplies, words):
    assert words in headline(TWO_VALUES | {"budget": 100, "supplies": supplies})


@pytest.mark.parametrize(("supply", "reach"), [(None, "whole supply."), (80, "supply up to 80.")])
def test_a_ratio_that_holds_at_every_supply_says_so(supply, reach):
    best = fc.design([1, 1, 1], bidders=2, budget=100, supply=supply)
    assert best.summary().endswith(reach)
    stated = [Fraction(0), *best.market.supplies]
    revenues = [Fraction(0), *best.revenue]
    for k in range(1, len(stated)):
        slope = (revenues[k] - revenues[k - 1]) / (stated[k] - stated[k - 1])
        for s in range(int(stated[k - 1]) + 1, int(stated[k]) + 1):
            earned = revenues[k] - slope * (stated[k] - s)
            assert earned >= best.exact_ratio * best.offline.revenue(s)


def test_a_ratio_over_a_few_supplies_claims_no_more():
    assert (
        "ratio holds" not in fc.design([1, 1, 1], bidders=2, budget=100, supply=[1, 90]).summary()
    )


def test_an_average_over_supplies_says_so(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    market = fc.load_market(GALLERY / "markets" / "brands-and-shops.json")
    title = fc.draw_design(fc.design(market, objective="revenue")).get_title()
    assert "At supply 4 this design earns 13.1" in title
    assert "8.849333, averaged over the supplies by their weights" in title
    last = headline(TWO_VALUES | {"supplies": [1, 2]}, objective="revenue")
    assert last.startswith("Expected revenue 30 at supply 2;")
