"""Every result is data: `to_dict` is what the command prints, and tables are DataFrames."""

import json
from fractions import Fraction
from xml.etree import ElementTree

import pytest
from scipy import stats

import flowcheck as fc
from tests.support import GALLERY

LOG, MARKET = GALLERY / "logs" / "bids.csv", GALLERY / "markets" / "three-bidders.json"
RULE, TOO_MUCH = GALLERY / "highest-bid-wins.json", GALLERY / "over-allocated.json"
TIMES = {"file", "seconds"}


def auction():
    return fc.extract(fc.load(RULE))


RESULTS = {
    ("check", TOO_MUCH, "--load"): lambda: fc.check(fc.load(TOO_MUCH), load=True),
    ("check", RULE): lambda: next(fc.check_many(RULE)),
    ("payments", RULE, "--budget", 1): lambda: fc.payments(fc.load(RULE), 1),
    ("extract", RULE): auction,
    ("simulate", "auction.json", "--runs", 9, "--seed", 1): lambda: fc.simulate(auction(), 9, 1),
    ("simulate", "auction.json", LOG, "--runs", 9, "--seed", 1): lambda: fc.replay(
        auction(), LOG, 9, 1
    ),
    ("design", "--weights", "1,1", "--bidders", 2, "--budget", 3): lambda: fc.design(
        [1, 1], bidders=2, budget=3
    ),
    ("audit", MARKET, "posted-price"): lambda: fc.audit(fc.load_market(MARKET), "posted-price"),
}


@pytest.mark.parametrize("arguments", RESULTS, ids=lambda x: x[0])
def test_to_dict_is_what_the_command_prints(arguments, cli):
    fc.save(auction(), "auction.json")
    [printed], result = cli(*arguments, "--json").objects, RESULTS[arguments]()
    own = result.to_dict()
    assert json.loads(json.dumps(own, allow_nan=False)) == own
    assert {key: own[key] for key in own.keys() - TIMES} == {
        key: printed[key] for key in printed.keys() - TIMES
    }
    assert arguments[0] == "check" or len(result.to_frame()) > 1


def test_frames_hold_the_results_numbers():
    best = fc.design([1, 1, 2], bidders=2, budget=4, supply=3)
    last = best.to_frame().query("supply == 3")
    assert 2 * (last.probability * last.payment).sum() == pytest.approx(float(best.revenue[-1]))
    assert best.market.to_frame().probability.tolist() == [0.25, 0.25, 0.5]
    assert fc.load_prior([1, 1, 1, 4]).to_frame().values.tolist() == [[1, 0.75], [4, 0.25]]


def test_a_price_list(cli):
    """Myerson's payments for 1/4 and 3/4 of each unit are 1/4 and 1/4 + 2 * 1/2."""
    high = auction().to_dict()["prices"][-1]
    assert high == {"bid": 2, "supply": "2", "units": "3/2", "payment": "5/2", "price": "5/3"}
    assert (
        "2    2       1.5             2.5               1.66667"
        in cli("extract", RULE, "--prices").out
    )


def test_priors_and_distributions_are_taken_wherever_they_are_tried():
    law = stats.randint(1, 4)
    prior, keys = fc.load_prior(law), {"bidders": 2, "budget": 100}
    market = fc.Market(prior=prior, **keys)
    assert market == fc.Market(prior=law, **keys) == fc.Market.from_log(law, **keys)
    assert fc.design(market, objective="revenue").exact_value == pytest.approx(2)
    for given in (prior, law):
        assert fc.design(given, **keys).ratio == pytest.approx(41 / 42)
        assert fc.offline_optimum(given, **keys).revenue(1) == pytest.approx(2)
        assert fc.RuleVariable(prior=given, bidders=2).allocation.shape == (1, 3)
        assert fc.Instance(prior=given, bidders=2, allocation=[[0, 0, 0]]).types == (1, 2, 3)
    pair, counts = {"a": stats.expon(), "b": prior}, {"a": 1, "b": 2}
    rounded = fc.Market.from_log(pair, quantiles=2, bidders=counts)
    assert [len(group.types) for group in rounded.groups] == [2, 2]
    assert rounded.notes[0].startswith("'a': ")
    assert fc.design(pair, bidders=counts, objective="revenue").market.bidders == 3
    assert fc.RuleVariable(prior=pair, bidders=counts).setting.bidders == 3
    assert fc.Market(groups=[law, prior], bidders=[1, 2]).bidders == 3
    with pytest.raises(fc.InputError, match="load_prior makes one from bids"):
        fc.Market(prior=[3, 5], bidders=2)


def test_notebook_views_are_well_formed_and_escape_names():
    name = "<b>&$"
    prior = fc.load_prior([1, 2, 2, 2, 2, 3, 4, 4, 4, 4, Fraction(10) ** 400])
    market = fc.Market(prior={name: prior, "one": fc.load_prior([0])}, bidders=1)
    assert name in ElementTree.fromstring(market._repr_html_()).itertext()
    assert "5 values from 1 to" in prior._repr_html_()
    # The virtual values of 1, 2 and 3 with weights 4, 1 and 4 are -1/4, -2 and 3.
    page = ElementTree.fromstring(
        fc.design([4, 1, 4], bidders=2, objective="revenue")._repr_html_()
    )
    rows = [[cell.text for cell in row] for row in page.findall("table")[-1].iter("tr")]
    assert rows[1:] == [["1", "-0.25", "-0.6"], ["2", "-2", "-0.6"], ["3", "3", "3"]]
    assert len(page.findall("svg/polyline")) == 2


def test_frames_of_comparisons_gradients_and_holdouts():
    trials = fc.compare(fc.load(RULE)).to_frame()
    assert (len(trials), set(trials["verdict"])) == (5, {"feasible"})
    offline = fc.offline_optimum([1, 1, 1], bidders=2, budget=100)
    assert list(offline.to_frame()["kind"][:3]) == ["I", "II", "I"]
    assert repr(offline) == "<Offline: 4 critical supplies>"
    market = fc.Market.from_log(LOG, quantiles=3, holdout=0.5, bidders=2)
    held = fc.design(market, objective="revenue").holdout
    assert list(held.to_frame()["name"]) == ["design", "second-price", "posted-price"]
    assert repr(held) == "<Holdout: 100 auctions>"


def test_a_prior_is_data():
    found = fc.load_prior([3, 5, 5]).to_dict()
    assert (found["types"], found["weights"]) == (["3", "5"], ["1", "2"])


def test_at_a_prompt_results_name_themselves_or_show_their_report():
    market = fc.Market(bidders=2, weights=[1, 1])
    free = fc.audit(market, lambda bids, supply: ([1, 1], [0, 0]))
    assert repr(free) == "<Audit: fails feasible>"
    assert str(case := free.counterexamples["feasible"]) in repr(case)
    assert repr(fc.design(market, objective="revenue").proof) == "<Proof: the best revenue>"
    sale = auction().start([1, 2], seed=0)
    for report in auction().price_list(), sale.statement(1), fc.check(fc.load(TOO_MUCH)).explain():
        assert repr(report) == str(report)
    slots = fc.extract(fc.load(GALLERY / "two-slots.json")).start([1, 3, 2], seed=1)
    assert repr(slots.sell()[0]) == "Handover(bidder=1, price=Fraction(11, 5), slot=0)"
