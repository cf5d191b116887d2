"""Market and proof files. Damaged ones give an error of ours, and both readers agree."""

import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowcheck as fc
from flowcheck import checker, proof_checker
from tests.files.test_fuzzing import altered, damaged, seeded
from tests.support import FIXTURES, GALLERY

STORED = FIXTURES / "market-1"
GROUP = {"types": [1, 2], "weights": [1, 1]}
JOINT = [{"profile": [1, "3:2"], "probability": 0.25}, {"profile": [2, "3:5"], "probability": 0.75}]
FOR_SALE = {
    "cap": {"groups": [GROUP | {"cap": 1}]},
    "slots": {"groups": [GROUP], "slots": [1, 0.5]},
    "perishable": {"groups": [GROUP], "perishable": True},
    "joint": {"groups": [{"types": [1, 2]}, {"types": [3, 3], "budgets": [2, 5]}], "joint": JOINT},
}


def test_a_market_is_saved_as_it_was_stored(tmp_path):
    market = fc.load_market(STORED / "market.json")
    fc.save(market, path := tmp_path / "market.json")
    assert json.loads(path.read_text()) == json.loads((STORED / "market.json").read_text())
    assert market == fc.Market(**json.loads(path.read_text()))
    assert market.groups[1].budgets == (2, 2, 9, 9)


@pytest.mark.parametrize("key", FOR_SALE)
def test_a_key_is_written_only_where_it_says_something(key, tmp_path):
    market = fc.Market(**FOR_SALE[key], supplies=[1, 2])
    fc.save(market, path := tmp_path / "market.json")
    assert [other for other in FOR_SALE if f'"{other}"' in path.read_text()] == [key]
    assert fc.load_market(path) == market
    assert market.perishable == (key in ("slots", "perishable"))


def test_a_group_of_a_joint_market_has_its_marginal():
    assert [group.counts for group in fc.Market(**FOR_SALE["joint"]).groups] == [(1, 3), (1, 3)]


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ([], "expected an object"),
        (GROUP, "'bidders' is missing"),
        ({"groups": []}, "groups: the list is empty"),
        ({"groups": [GROUP], "budget": 1}, "budget: with 'groups'"),
        ({"groups": [GROUP | {"budjet": 1}]}, "did you mean 'budget'"),
        ({"groups": [GROUP, GROUP | {"budget": 0}]}, r"groups\[1\].budget: must be positive"),
        ({"groups": [GROUP | {"budgets": [1]}]}, r"budgets: expected one item for each type"),
        ({"groups": [GROUP | {"budgets": [1, -1]}]}, r"budgets\[1\]: must not be negative"),
        ({"groups": [GROUP | {"budget": 1, "budgets": [1, 2]}]}, "either one 'budget'"),
        ({"groups": [GROUP | {"types": ["low", 2]}]}, r"types\[0\]: expected a number"),
        ({"groups": [GROUP | {"types": [-1, 2]}]}, r"types\[0\]: a value must not be negative"),
        ({"groups": [GROUP | {"types": [2, 2]}]}, r"types\[1\]: a value must not be repeated"),
        ({"groups": [GROUP | {"types": [2, 2], "budgets": [1, 1]}]}, "with the same budget"),
        ({"groups": [GROUP | {"cap": 0}]}, r"groups\[0\].cap: must be positive"),
        ({"groups": [GROUP | {"cap": 9}], "slots": [1]}, "cannot come with a cap"),
        ({"groups": [GROUP], "slots": [1, 2]}, r"slots\[1\]: qualities must not rise"),
        ({"groups": [GROUP], "slots": [1, 0]}, r"slots\[1\]: must be positive"),
        ({"groups": [GROUP], "slots": [1], "perishable": False}, "cannot wait"),
        ({"groups": [GROUP], "perishable": "no"}, "expected true or false"),
        ({"groups": [GROUP], "joint": JOINT}, "no prior of its own"),
        ({"groups": [{"types": [1, 2]}, {"types": [3]}], "joint": JOINT}, "is no type of"),
        ({"groups": [GROUP], "supplies": [2, 1]}, r"supplies\[1\]"),
        ({"groups": [GROUP], "supply_weights": [1, 1]}, "one item for each supply"),
        ({"groups": [GROUP], "supply_weights": [0]}, "supply_weights: all are zero"),
        ({"groups": [GROUP], "format": "flowcheck-market/2"}, "upgrade"),
        ({"bidders": 1, **GROUP, "allocation": [[0, 0]]}, "this is an instance"),
    ],
)
def test_a_malformed_market_names_the_place(market, message, write):
    with pytest.raises(fc.InputError, match=f"market.json: .*{message}"):
        fc.load_market(write("market.json", market))


def changed(data, path):
    if data.draw(st.booleans()):
        return json.dumps(altered(data.draw, json.loads(path.read_text()))).encode()
    return data.draw(damaged([path.read_bytes()]))


def as_lists(market):
    groups = [
        (x.bidders, [w / sum(x.weights) for w in x.weights], *map(list, x[2:4]), x.cap)
        for x in market.groups
    ]
    return groups, list(market.supplies), list(market.supply_weights)


@seeded
@given(data=st.data())
def test_a_damaged_market_is_refused_or_read_alike_by_the_checker(data, write):
    path, readings = write("market.json", changed(data, STORED / "market.json")), []
    with contextlib.suppress(fc.InputError):
        readings.append(as_lists(fc.load_market(path).trusted))
    with contextlib.suppress(checker.MalformedError):
        readings.append(as_lists(proof_checker.read_market(checker.read_json(path))))
    assert all(reading == readings[0] for reading in readings)


@seeded
@given(data=st.data(), objective=st.sampled_from(["ratio", "welfare"]))
def test_a_damaged_proof_never_crashes_or_proves_more(data, objective, write):
    market, stored = STORED / "market.json", STORED / f"{objective}.proof.json"
    path = write("proof.json", changed(data, stored))
    status = proof_checker.main([market, path])
    assert status in (0, 1, 2)
    with contextlib.suppress(fc.InputError):
        assert fc.verify(fc.load_market(market), path) == (status == 0) or status == 2
    if status == 0:
        claims, best = (
            checker.read_json(path),
            checker.number(checker.read_json(stored)["value"], ""),
        )
        assert checker.number(claims["value"], "") <= best <= checker.number(claims["bound"], "")


def test_null_bidders_are_not_taken_for_one():
    with pytest.raises(fc.InputError, match=r"groups\[0\]\.bidders: expected a number, got null"):
        fc.Market(groups=[{"bidders": None, "weights": [1, 1]}])


def test_a_market_from_a_log_has_a_group_for_each_name():
    log = GALLERY / "logs" / "bids.csv"
    priors = fc.load_prior(log, by="slot", quantiles=4)
    keys = {"bidders": {"video": 2, "banner": 3}, "supplies": [12]}
    keys["budget"] = {"video": 40, "banner": None}
    market = fc.Market.from_log(log, by="slot", quantiles=4, **keys)
    assert [(x.name, x.bidders, x.budget, x.types) for x in market.groups] == [
        ("video", 2, 40, priors["video"].values),
        ("banner", 3, None, priors["banner"].values),
    ]
    assert {*priors["banner"].notes} < {*market.notes}
    assert market == fc.Market(prior=priors, **keys) == fc.Market(groups=priors, **keys)
    assert market == fc.Market.from_log(priors, **keys)
    listed = [{"name": "video", "prior": priors["video"], "bidders": 2, "budget": 40}]
    assert fc.Market(groups=listed).groups == market.groups[:1]
    with pytest.raises(fc.InputError, match="did you mean 'supplies'"):
        fc.Market.from_log(log, bidders=2, supply=3)
    with pytest.raises(fc.InputError, match="its own types and weights"):
        fc.Market(prior=priors["video"], bidders=2, weights=[1])


def test_too_many_values_for_a_design_are_rounded_with_a_note():
    market = fc.Market.from_log(range(1, 301), bidders=2, budget=500, supplies=[1, 2])
    assert len(market.groups[0].types) == 50
    assert any("300 values are too many" in note for note in market.notes)


def test_a_market_in_the_wrong_place_is_known_as_one(write):
    market = write("market.json", '{"bidders": 2, "weights": [1, 1], "supplies": [1]}')
    with pytest.raises(fc.InputError, match="this is a market"):
        fc.load_mechanism(market)
