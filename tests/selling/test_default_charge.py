"""Nobody gets a bill that no one chose, or one that passes what its charge promises."""

import json
import random
from fractions import Fraction
from itertools import product

import pytest

import flowcheck as fc
from tests.support import FIXTURES

HIGHEST = {"bidders": 2, "types": [10, 20], "weights": [1, 1], "allocation": [[0.25, 0.75]]}
DESIGN = ("design", "--weights", "1,1", "--types", "10,20", "--bidders", 2)
START = ("sell", "sale.json", "--start", "auction.json")
CHARGES = [None, "expected", "per-unit", "ex-post"]


def highest(**changes):
    """Type 20 expects to pay 12.5, which is 50/3 for the unit if she wins it."""
    return fc.extract(fc.Instance(**HIGHEST | changes))


@pytest.mark.parametrize("by_way_of_the_rule", [False, True])
def test_a_loser_owes_nothing(cli, by_way_of_the_rule):
    cli(*DESIGN, "--payments", "per-unit", "--mechanism", "auction.json", "-o", "rule.json")
    if by_way_of_the_rule:
        cli("extract", "rule.json", "-o", "auction.json")
    ran = cli(*START, "--bids", "20,20", "--units", 1)
    state = ran.objects[-1]
    assert sorted(zip(state["held"], state["owed"], strict=True)) == [(0, "0"), (1, "20")]
    assert "the charge is per-unit" in ran.err


@pytest.mark.parametrize(
    ("goods", "options"),
    [
        ({}, {"payments": "per-unit"}),
        ({}, {"payments": "per-unit", "incentives": "dominant"}),
        ({}, {"payments": "ex-post"}),
        ({"slots": [1, "1/2"]}, {"payments": "per-unit"}),
    ],
    ids=str,
)
def test_the_designed_charge_is_kept(tmp_path, goods, options):
    market = fc.Market(bidders=2, weights=[1, 1, 1], budget=3, supplies=[3], **goods)
    design = fc.design(market, objective="revenue", **options)
    for table in (False, True):
        auction = fc.extract(design, table=table)
        fc.save(auction, tmp_path / "auction.json")
        loaded = fc.load_mechanism(tmp_path / "auction.json")
        assert auction.start([3]).charge == loaded.start([3]).charge == options["payments"]
        assert loaded.to_dict()["charge"] == options["payments"]


def test_only_a_designed_charge_is_written(tmp_path):
    for auction in (highest(), fc.extract(fc.design([1, 1], bidders=2, objective="revenue"))):
        fc.save(auction, tmp_path / "auction.json")
        assert "charge" not in json.loads((tmp_path / "auction.json").read_text())


def test_the_safe_charges_in_their_order():
    assert fc.extract(fc.Instance(**HIGHEST), incentives="dominant").start([]).charge == "ex-post"
    assert highest().start([]).charge == "per-unit"
    assert highest(budget="50/3").start([]).charge == "per-unit"
    assert highest(budget="16.66").terms.default_charge is None


def test_a_sale_asks_and_a_trial_says_that_it_is_all_pay(cli, write, tmp_path):
    fc.save(highest(budget=15), "auction.json")
    asked = cli(*START, "--bids", "20,20")
    assert (asked.status, (tmp_path / "sale.json").exists()) == (2, False)
    for meaning in ("--charge expected, a bidder owes", "--charge per-unit, only winners pay"):
        assert meaning in asked.err
    ran = cli("run", "auction.json", "--bids", "20,20", "--json")
    replayed = cli("simulate", "auction.json", write("log.csv", "bid\n20\n20\n"), "--json")
    assert ran.objects[0]["owed"] == ["25/2", "25/2"]
    assert replayed.objects[0]["charge"] == "expected"
    assert ("all-pay" in ran.err, "all-pay" in replayed.err) == (True, True)
    assert cli(*START, "--bids", "20,20", "--charge", "per-unit").status == 0


@pytest.mark.parametrize("seed", range(8))
def test_no_bill_of_a_charge_that_nobody_chose_passes_a_bid_or_a_budget(seed):
    draw = random.Random(seed)
    goods = [{}, {"cap": 2}, {"slots": [1, "1/2"]}, {"perishable": True}][seed % 4]
    weights = [draw.randint(1, 4) for _ in range(3)]
    market = fc.Market(bidders=2, types=[2, 3, 5], weights=weights, supplies=[3], **goods)
    rule = fc.design(market, objective="welfare", payments="per-unit").instance
    (group,) = rule.groups
    stated = {"types": group.types, "allocation": group.allocation, "payments": group.payments}

    def auction(budget):
        own = fc.Instance(
            bidders=2, weights=weights, supplies=[3], budget=budget, **stated, **goods
        )
        return fc.extract(own, table=seed >= 4)

    unlimited = auction(None)
    largest = 0
    for bids, luck in product(product(group.types, repeat=2), range(6)):
        sale = unlimited.start(bids, luck)
        sale.advance(3)
        for bid, held, owed in zip(bids, sale.held, sale.owed, strict=True):
            assert 0 <= owed <= bid * held
        largest = max(largest, *sale.owed)
    assert auction(largest).terms.default_charge == "per-unit"
    assert auction(largest - Fraction(1, 100)).terms.default_charge is None


@pytest.mark.parametrize("charge", CHARGES)
@pytest.mark.parametrize("changes", [{"payments": [[2.5, 500]]}, {"budget": 5}], ids=str)
def test_payments_past_a_bid_or_a_budget_are_not_sold(changes, charge):
    with pytest.raises(fc.InputError, match="this auction cannot"):
        highest(**changes).start([20, 20], charge=charge)


def test_a_run_shows_what_is_not_sold(cli):
    fc.save(highest(budget=5), "auction.json")
    ran = cli("run", "auction.json", "--bids", "20,10", "--json")
    assert ran.objects[0]["owed"] == ["25/2", "5/2"]
    assert "warning: no new sale may bill like this" in ran.err


def test_a_budget_that_holds_only_on_average_is_not_sold_all_pay():
    """Against the lower type, type 20 pays 15 in this table, and 12.5 on average."""
    auction = fc.extract(fc.Instance(**HIGHEST, budget=13), incentives="dominant")
    with pytest.raises(fc.InputError, match="pays 15, above her budget of 13"):
        auction.start([20, 20], charge="expected")
    assert auction.start([20, 20], charge="per-unit").charge == "per-unit"


def test_a_tolerance_excuses_rounding_and_no_more():
    noisy = fc.Instance(**HIGHEST, payments=[["2.500000000001", 12.5]])
    with pytest.raises(fc.InputError, match="looks like rounding"):
        fc.extract(noisy).start([], charge="expected")
    sale = fc.extract(noisy, tolerance="1e-11").start([10, 10], charge="expected")
    assert any("within the tolerance" in note for note in sale.notes)
    dear = fc.Instance(**HIGHEST, payments=[[1, 11]], budget="10.95")
    with pytest.raises(fc.InputError, match="passes her budget by 1/20"):
        fc.extract(dear, tolerance="0.1").start([], charge="expected")


def test_a_budget_that_extract_is_given_binds_the_sales(cli, write):
    cli("extract", write("rule.json", HIGHEST), "--budget", 15, "-o", "auction.json")
    assert "so name one" in cli(*START, "--bids", "20,20").err


@pytest.mark.parametrize("heading", ["budget", "Daily budget ($)"])
@pytest.mark.parametrize("own", [None, 300])
def test_a_table_s_budget_is_refused_if_a_bill_could_pass_it(write, heading, own):
    auction = highest(supplies=[12], allocation=[[3, 9]], budget=own)

    def table(budget):
        return write("bids.csv", f"bidder,bid,{heading}\nbirch,10,-\nacme,20,{budget}\n")

    with pytest.raises(fc.InputError, match=r"'acme' states a budget of 25, .* bill her 200"):
        auction.start(table(25))
    assert auction.start(table(200)).largest_bills[1] == 200


def test_an_empty_seat_leaves_the_others_their_names(write):
    bids = write("bids.csv", "bidder,bid,budget\n,-,-\nacme,20,25\nbirch,20,25\n")
    group = HIGHEST | {"allocation": [[0, 0.25]]}
    alike = fc.extract(fc.Instance(**group | {"bidders": 3}))
    assert alike.start(bids).names == (None, "acme", "birch")
    unlike = fc.extract(fc.Instance(groups=[group, group]))
    assert unlike.start(bids, groups={"acme": 2, "birch": 1}).roster.seats == (2, 0)


def test_a_stored_sale_goes_on_though_it_could_not_be_started(tmp_path):
    """These files must never be edited. The release wrote them, and their outcomes."""
    folder = FIXTURES / "sale-1-unsound"
    for name, expected in json.loads((folder / "outcomes.json").read_text()).items():
        path = tmp_path / name
        path.write_bytes((folder / f"{name}.json").read_bytes())
        with fc.open_sale(path) as sale:
            sold = [[x.bidder for x in sale.sell()] for _ in range(8)]
        assert {"next": sold, "owed": list(map(str, fc.load_sale(path).owed))} == expected
