"""A replay gives what its auctions bring, worked out by hand or promised by the design."""

import pytest

import flowcheck as fc

# The higher bid wins the one unit. A winner of type 20 pays 50/3, and one of type 10 pays 10.
HIGHEST = {"bidders": 2, "types": [10, 20], "weights": [1, 1], "allocation": [["1/4", "3/4"]]}
LOG = "lot,bid\nA,25\nB,12\nA,14\nC,3\nC,-1\nD,30\nD,-\nB,4\n"


def auction(**changes):
    return fc.extract(fc.Instance(**HIGHEST | changes))


def test_a_log_s_own_auctions(write):
    found = fc.replay(
        auction(), write("log.csv", LOG), seed=0, auction="lot", budget=12, charge="expected"
    )
    assert (found.runs, found.bids, found.promised_revenue, found.promised_units) == (4, 7, 15, 1)
    assert found.delivered.revenue == (15 + 2.5 + 0 + 12.5) / 4
    assert found.delivered.budgets_passed == 2
    assert "1 place stayed empty" in found.notes[-2]
    assert "not truthful" in found.notes[-1]
    # In hindsight a price of 12 is the best, for it sells in A, B and D.
    assert [(x.name, x.reserve, x.revenue) for x in found.yardsticks] == [
        ("second-price", 12, 9),
        ("posted-price", 12, 9),
    ]
    first = fc.replay(auction(), write("log.csv", LOG), 1, auction="lot", charge="per-unit")
    assert (first.delivered.revenue, first.delivered.units) == (50 / 3, 1)


@pytest.mark.parametrize("charge", ["expected", "per-unit"])
def test_the_bids_of_the_design_bring_its_promise(write, charge):
    log = write("log.csv", "bid,count\n1.5,5\n2,5\n4.25,6\n5,4\n9,10\n")
    prior = fc.load_prior(log, quantiles=3)
    design = fc.design(prior=prior, bidders=3, budget=12, supply=4, payments="per-unit")
    found = fc.replay(fc.extract(design.instance), log, 600, seed=1, charge=charge, quantiles=3)
    assert found.promised_revenue == design.revenue[-1]
    assert (
        abs(found.delivered.revenue - found.promised_revenue) < 1.5 * found.delivered.revenue_error
    )
    assert (found.delivered.budgets_passed > 0) == (charge == "per-unit")


def test_too_many_bids_are_thinned_at_random(write):
    log = write(
        "log.csv", "lot,bid\n" + "".join(f"{i},{x}\n" for i in range(300) for x in (10, 20) * 2)
    )
    found = fc.replay(auction(), log, seed=0, auction="lot")
    assert found.delivered.revenue == pytest.approx(15, abs=0.8)
    assert any("left out 600 bids at random" in note for note in found.notes)


def test_each_row_of_a_wide_table_is_an_auction(write):
    found = fc.replay(auction(), write("log.csv", "a,b\n25,14\n12,\n"), seed=0, column="a,b")
    assert (found.runs, found.bids, found.delivered.revenue) == (
        2,
        3,
        pytest.approx((50 / 3 + 10) / 2),
    )


def test_groups_and_private_budgets(cli, write, tmp_path):
    shop = {"types": [3, 3], "budgets": [1, 9], "weights": [1, 1], "allocation": [["1/3", 1]]}
    brand = {"name": "Brand", "types": [2], "weights": [1], "allocation": [[0]]}
    rule = fc.Instance(groups=[brand, shop | {"name": "shop", "payments": [[1, 3]]}])
    fc.save(fc.extract(rule), tmp_path / "auction.json")
    log = write("log.csv", "lot,who,bid,budget\n1,shop,4,2\n1,brand,5,\n2,shop,4,50\n")
    ran = cli("simulate", "auction.json", log, "--by", "who", "--auction", "lot", "--json")
    assert ran.objects[0]["delivered"]["revenue"] == (1 + 3) / 2
    assert "second price" in cli("simulate", "auction.json", log, "--by", 2, "--runs", 5).out
    assert "--by names" in cli("simulate", "auction.json", log).err
    assert "'1' is no group" in cli("simulate", "auction.json", log, "--by", "lot").err
    assert "no log of bids for --auction" in cli("simulate", "auction.json", "--auction", 1).err


def test_the_yardsticks_honour_a_cap():
    rule = fc.Instance(**HIGHEST, supplies=[2], cap=1)
    both = fc.replay(fc.extract(rule, table=True), [20], runs=3)
    assert [(x.reserve, x.revenue) for x in both.yardsticks] == [(20, 40)] * 2


@pytest.mark.parametrize(
    ("changes", "log", "options", "message"),
    [
        ({"types": ["a", "b"]}, LOG, {}, "needs payments"),
        ({}, LOG, {"colum": "bid"}, "did you mean 'column'"),
        ({}, LOG, {"supply": 0}, "not one whole unit"),
        ({}, "lot,bid\n,1\n", {"auction": "lot"}, "some rows have no 'lot'"),
        ({}, "lot,bid,weight\n1,1,0.5\n", {"auction": "lot"}, "counts that are whole"),
        ({"types": [1, "1e400"]}, "bid\n1e400\n", {}, "floats"),
    ],
)
def test_refusals(write, changes, log, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.replay(auction(**changes), write("log.csv", log), **options)


@pytest.mark.parametrize(
    ("goods", "unit", "sold"), [({}, "unit", "units"), ({"slots": [1, 0.5]}, "page", "quality")]
)
def test_reports_name_what_is_sold(goods, unit, sold):
    log = list(range(1, 61))
    prior = fc.load_prior(log, quantiles=3, holdout=0.5)
    design = fc.design(prior=prior, bidders=3, supply=2, objective="revenue", **goods)
    assert f"held-out auctions of 2 {unit}s" in design.summary()
    assert f"At supply 2, in expectation, beside selling {unit} by {unit}" in design.summary()
    found = fc.replay(fc.extract(design), log, runs=3)
    for words in (f"3 auctions of 2 {unit}s", f"{sold} sold", f"sell {unit} by {unit}"):
        assert words in found.summary()
    assert not [key for key in found.to_dict() if key.startswith("_")]


def test_a_bid_past_floats_costs_only_the_yardsticks(write):
    found = fc.replay(auction(), write("log.csv", "bid\n1e400\n"), runs=2)
    assert found.delivered.revenue > 0
    assert not found.yardsticks
    assert any("the yardsticks are left out" in note for note in found.notes)


def test_the_only_second_price_is_the_yardstick(cli):
    market = "--weights", "1,1", "--types", "10,20", "--bidders", 2, "--budget", 10, "--supply", 2
    [printed] = cli("design", *market, "--json").objects
    assert "second_price" not in printed
    assert printed["yardsticks"][0]["revenue"] == 20
    assert not {"second_price", "reserve"} & set(fc.replay(auction(), [10, 20], runs=2).to_dict())
