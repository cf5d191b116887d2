"""Bidders have names, bills are in cents, and a statement's figures lead to its bill."""

import json
import math
import re
from fractions import Fraction

import pandas as pd
import pytest

import flowcheck as fc
from tests.support import GALLERY

BIDS = {"birch": 9.5, "acme": 12.8, "cedar": 0.001}
GROUPS = {"acme": "video", "birch": "banner", "cedar": "banner", "dale": "video"}


@pytest.fixture(scope="module")
def auction():
    market = fc.Market.from_log(
        GALLERY / "logs" / "bids.csv",
        by="slot",
        quantiles=4,
        bidders={"video": 2, "banner": 2},
        budget=40,
        supplies=[2, "9/2", 12],
    )
    return fc.extract(fc.design(market=market, payments="per-unit"))


def amounts(line):
    return [Fraction(x) for x in re.findall(r"\d+(?:\.\d+)?", line)]


@pytest.mark.parametrize("seed", range(4))
def test_named_bids_sell_as_those_in_their_seats(auction, seed, tmp_path):
    named = auction.start(BIDS, seed, "per-unit", groups=GROUPS)
    seated = auction.start([12.8, None, 9.5, 0.001], seed, "per-unit")
    for _ in range(12):
        fc.save(named, tmp_path / "sale.json")
        named = fc.load_sale(tmp_path / "sale.json")
        assert [([2, 0, 3][x.bidder], x.price) for x in named.sell()] == list(
            map(tuple, seated.sell())
        )
    assert named.names == tuple(BIDS)
    assert named.owed == tuple(seated.owed[seat] for seat in (2, 0, 3))
    assert seated.names == ("1", "2", "3", "4")


@pytest.mark.parametrize("digits", [0, 2])
@pytest.mark.parametrize("seed", range(4))
def test_prices_add_up_to_the_bill_rounded_down(auction, seed, digits, tmp_path):
    exact = auction.start(BIDS, seed, "per-unit", groups=GROUPS)
    sale, sums, seen = (
        auction.start(BIDS, seed, "per-unit", groups=GROUPS, digits=digits),
        [0] * 3,
        [],
    )
    for supply in range(1, 14):
        if supply % 5 == 0:
            fc.save(sale, tmp_path / "sale.json")
            sale = fc.load_sale(tmp_path / "sale.json")
        exact.sell()
        for handover in sale.sell():
            assert (handover.price * 10**digits).denominator == 1
            sums[handover.bidder] += handover.price
            seen.append((supply, handover))
        floors = [Fraction(math.floor(x * 10**digits), 10**digits) for x in exact.owed]
        assert list(sale.owed) == sums == floors
    for since in range(14):
        assert list(sale.handovers(since)) == [x for x in seen if x[0] > since]


def test_a_statement_can_be_checked_by_hand(auction):
    sale = auction.start(BIDS, 1, "per-unit", groups=GROUPS, digits=2)
    sale.advance(12)
    heading, bid, _, _, *rows, total, rounding, closing = sale.statement("acme").splitlines()
    assert heading == "Statement for acme (video), at a supply of 12 units."
    assert amounts(bid) == [Fraction("12.8"), sale.types[1]]
    items = [amounts(row)[-3:] for row in rows]
    assert all(abs(units * price - amount) < 1e-3 for units, price, amount in items)
    assert amounts(total) == pytest.approx([sale.held[1], sum(x[2] for x in items)], abs=1e-3)
    assert amounts(rounding) == [amounts(total)[1], sale.owed[1]]
    assert amounts(closing) == [sale.held[1], sale.owed[1]]
    assert sale.statement("cedar").endswith("You hold 0 units, and owe 0.00.")
    assert "birch" not in sale.statement("acme")


def test_a_statement_of_expected_payments():
    rule = fc.Instance(bidders=1, types=[10], weights=[1], supplies=[2, 5], allocation=[[2], [3]])
    sale = fc.extract(rule).start([11], charge="expected", digits=2)
    sale.advance(4)
    assert sale.statement(1).splitlines()[-4:-1] == [
        "For your bid it moves evenly from 20 at a supply of 2 to 30 at 5:",
        "20 + (30 - 20) x 2 / 3 = 26.66666...",
        "26.66666... is rounded down to 26.66.",
    ]
    assert sale.to_dict()["owed"] == ["26.66"]


def test_bids_from_pandas_and_files(auction, write):
    expected = auction.start(BIDS, 1, groups=GROUPS)
    assert auction.start(pd.Series(BIDS), 1, groups=pd.Series(GROUPS)).roster == expected.roster
    rows = [{"bidder": name, "group": GROUPS[name], "bid": bid} for name, bid in BIDS.items()]
    table = pd.DataFrame(rows)
    for source in (table, write("bids.csv", table.to_csv(index=False)), write("bids.json", rows)):
        sale = auction.start(source, 1)
        assert (sale.names, sale.profile) == (("acme", None, "birch", "cedar"), expected.profile)
    named = write("named.json", '{"Caf\u00e9\u00a0Ltd": 12.80, "Birch": null}')
    by_name = auction.start(named, groups=["video", "video"])
    assert (by_name.names[1], by_name.bids) == ("Birch", (Fraction("12.8"), None))
    assert "You bid 12.8." in by_name.statement("Cafe\u0301 Ltd")


@pytest.mark.parametrize(
    ("bids", "options", "message"),
    [
        ([1] * 5, {}, "there are 5, and the auction is for 4 bidders; design one with more"),
        (BIDS, {"groups": ["video"] * 3}, "3 for video, which has 2 bidders; design an auction"),
        (BIDS, {"groups": {"acme": "video"}}, "there is none for birch, cedar"),
        (BIDS, {"groups": ["video", "vidoe", "banner"]}, "'vidoe' is no group"),
        ([1], {"groups": GROUPS}, "these bids have none"),
        ({"acme": "x"}, {"groups": GROUPS}, "the bid of 'acme': expected a number"),
        ({" ": 1}, {}, "must not be empty"),
        ({1: 1, "1": 2}, {}, "is repeated"),
        (BIDS, {}, "say which each named bidder is in, by `groups` .* they are video, banner"),
        ({"a b": 1, "a\u00a0b": 2}, {}, "is repeated"),
        ([1], {"digits": -1}, "whole number of 0 or more"),
        (BIDS, {"digit": 2}, "unknown key 'digit'"),
    ],
)
def test_mistakes_are_named(auction, bids, options, message):
    with pytest.raises(fc.InputError, match=message):
        auction.start(bids, **options)


def test_the_commands_use_names_and_cents(auction, cli):
    fc.save(auction, "auction.json")
    bids = ("--bids", "birch=$9.50, acme=12.8", "--groups", "acme=video,birch=banner")
    options = (*bids, "--digits", 2, "--seed", 1, "--charge", "per-unit")
    *handovers, state = cli(
        "sell", "s.json", "--start", "auction.json", *options, "--units", 12
    ).objects
    assert state["names"] == ["birch", "acme"]
    for name, owed in zip(state["names"], state["owed"], strict=True):
        assert re.fullmatch(r"\d+\.\d\d", owed)
        assert sum(Fraction(x["price"]) for x in handovers if x["name"] == name) == Fraction(owed)
    assert cli("sell", "s.json", "--since", 6).objects[:-1] == [
        x for x in handovers if x["supply"] > 6
    ]
    sale = fc.load_sale("s.json")
    assert cli("sell", "s.json", "--statement", "acme").out == sale.statement("acme") + "\n"
    assert cli("sell", "s.json", "--statement", "acne").err == "error: no bidder is called 'acne'\n"
    assert cli("run", "auction.json", "--round", *options, "-q", "--json").objects == [
        sale.to_dict()
    ]
    assert "a unit to acme for " in cli("run", "auction.json", "--round", *options).out
    assert "'9' has no name" in cli("run", "auction.json", "--bids", "a=1,9").err
    assert json.loads(json.dumps(sale.to_dict())) == sale.to_dict()
    assert sale.to_frame().set_index("bidder").owed["acme"] == float(sale.owed[1])


@pytest.mark.parametrize("seed", range(3))
def test_names_cents_and_statements_with_slots(seed, tmp_path):
    market = fc.Market(bidders=3, weights=[1, 1, 1], slots=[1, "1/3"], supplies=[7])
    auction = fc.extract(fc.design(market, objective="revenue", payments="per-unit"))
    sale = auction.start({"acme": 3.5, "birch": 2}, seed, "per-unit", digits=2)
    handovers = [x for _, x in sale.stream(4)]
    fc.save(sale, tmp_path / "sale.json")
    with fc.open_sale(tmp_path / "sale.json") as sale:
        handovers += [x for _, x in sale.stream(3)]
    assert [x for _, x in sale.handovers(2)] == handovers[-len(list(sale.handovers(2))) :]
    for i, name in enumerate(sale.names):
        own = [x for x in handovers if x.bidder == i]
        assert sum(x.price for x in own) == sale.owed[i] <= sale.held[i] * sale.bids[i]
        assert sum(market.slots[x.slot] for x in own) == sale.held[i]
        closing = sale.statement(name).splitlines()[-1]
        assert "slots of quality" in closing
        assert amounts(closing) == [pytest.approx(sale.held[i], abs=1e-4), sale.owed[i]]
    assert sum(sale.owed) > 0


def test_names_cents_and_statements_ex_post(tmp_path):
    market = fc.Market(bidders=2, weights=[1, 1, 1], budget=4, supplies=[1, 3])
    auction = fc.extract(fc.design(market, objective="revenue", payments="ex-post"))
    fc.save(auction.start({"acme": 3.5, "birch": 2}, 1, digits=2), tmp_path / "sale.json")
    exact = auction.start([3, 2], 1)
    for _ in range(3):
        with fc.open_sale(tmp_path / "sale.json") as sale:
            assert sale.sell() == exact.sell()
        assert sale.owed == tuple(Fraction(math.floor(100 * x), 100) for x in exact.owed)
        for name, held, owed, value in zip(sale.names, sale.held, sale.owed, [3, 2], strict=True):
            assert owed <= min(4, held * value)
            for a, b, product in re.findall(r"(\S+) x (\S+) = (\S+)", sale.statement(name)):
                (a,), (b,), (product,) = map(amounts, (a, b, product))
                assert a * b == pytest.approx(product, abs=1e-3)
            assert amounts(sale.statement(name).splitlines()[-1]) == [held, owed]
    assert (sale.charge, sum(sale.owed) > 0) == ("ex-post", True)


def test_a_price_list_has_no_prices_that_depend_on_the_rivals():
    best = fc.design([1, 1], bidders=2, objective="revenue", incentives="dominant")
    assert list(fc.extract(best).to_frame()) == ["bid", "supply", "units", "payment"]


def test_a_summary_says_why_a_loser_owes():
    mechanism = fc.extract(fc.load(GALLERY / "two-slots.json"))
    sale = mechanism.start([1, 3, 2], seed=1, charge="expected")
    assert "whatever she wins" not in sale.summary()
    sale.advance(1)
    assert (sale.held[0], sale.owed[0]) == (0, Fraction(1, 6))
    assert sale.summary().splitlines()[-2:] == [
        "A bidder owes her expected payment, whatever she wins.",
        'With `charge="per-unit"` only winners pay.',
    ]


def test_what_arrives_with_slots_is_called_a_page():
    mechanism = fc.extract(fc.load(GALLERY / "two-slots.json"))
    assert "how many pages have arrived" in mechanism.start([1, 3, 2], charge="expected").statement(
        1
    )
    with pytest.raises(fc.InputError, match="not one whole page to simulate"):
        fc.simulate(mechanism, supply=0)
    with pytest.raises(fc.InputError, match="not one whole page to sell"):
        fc.replay(mechanism, [1, 2, 3], supply=0)


@pytest.mark.parametrize("payment", [-1, 0])
def test_a_negative_payment_in_a_joint_table_gets_a_warning(tmp_path, payment):
    joint = [{"profile": [value, value], "probability": "1/2"} for value in (1, 2)]
    market = fc.Market(groups=[{"types": [1, 2]}] * 2, joint=joint)
    fc.save(fc.extract(fc.design(market, objective="revenue")), path := tmp_path / "auction.json")
    stored = json.loads(path.read_text())
    stored["table"][0]["payments"] = [[payment, 0]]
    path.write_text(json.dumps(stored))
    notes = fc.load_mechanism(path).start([1, 1], charge="expected").notes
    assert any("payments are negative" in note for note in notes) == (payment < 0)
