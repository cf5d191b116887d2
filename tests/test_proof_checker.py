"""The proof checker: each of its conditions broken in turn, and its bounds against enumeration."""

import json
import math
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from itertools import product
from pathlib import Path

import pytest

import flowcheck as fc
from benchmarks.design_validation import over_all_profiles, random_case
from flowcheck import checker, proof_checker
from flowcheck.proof_checker import Buyers, Multipliers
from tests.support import FIXTURES

STORED = FIXTURES / "market-1"


def objection(market, proof):
    """Why a claim is not proved. The gap between the claims is checked last, and tested apart."""
    try:
        read = proof_checker.read_market(market)
        proof_checker.check_proof(read, proof_checker.read_proof(read, proof))
    except checker.RejectedError as error:
        return None if "--max-gap" in str(error) else str(error)
    return None


# One bidder, who has the value 1 or 2, at the supplies 1 and 2. The proof claims nothing.
MARKET = {"bidders": 1, "types": [1, 2], "weights": [1, 1], "budget": 3, "supplies": [1, 2]}
AUCTION = {
    "allocation": [["1/2", 1], [1, 2]],
    "payments": [["1/2", "3/2"], [1, 3]],
    "shares": [["1/2", 1], ["1/2", 1]],
}


def proof_of(auction=(), **changes):
    tables = {key: [rows] for key, rows in (AUCTION | dict(auction)).items()}
    claims = {"objective": "revenue", "payments": "per-unit", "value": 0, "bound": 100}
    return claims | {"supplies": [1, 2], "auction": tables, "prices": [{}, {}]} | changes


@pytest.mark.parametrize(
    ("market", "auction", "words"),
    [
        ({}, {}, None),
        (
            {},
            {"allocation": [["1/2", 1], ["0.49", 2]]},
            "level 2, group 0, type 0 gives units back",
        ),
        ({}, {"allocation": [["-0.01", 1], [1, 2]]}, "level 1, group 0, type 0 gives units back"),
        ({}, {"payments": [["-0.01", "1/2"], [1, 3]]}, "type 0 is paid"),
        ({}, {"payments": [["0.51", "3/2"], [1, 3]]}, "more than her units are worth"),
        ({"budget": "2.99"}, {}, "level 2, group 0, type 1 pays more than her budget"),
        ({}, {"payments": [["1/2", "3/2"], ["0.49", 2]]}, "type 0 is refunded"),
        ({}, {"payments": [["0.49", "1.49"], [1, 3]]}, "more than her new units are worth"),
        ({}, {"payments": [["1/2", "1.51"], [1, 3]]}, "level 1, group 0, type 1 gains as type 0"),
        ({}, {"payments": [["1/2", "0.99"], [1, "2.5"]]}, "type 0 gains as type 1"),
        ({}, {"shares": [["1/2", 1], ["0.49", 1]]}, "wins too little"),
        ({}, {"shares": [["1/2", "1.01"], ["1/2", 1]]}, "outside [0, 1]"),
        ({"bidders": 2}, {}, "Border"),
        ({"supplies": [1, 3]}, {}, "other supplies"),
    ],
)
def test_each_condition_on_the_auction(market, auction, words):
    found = objection(MARKET | market, proof_of(auction))
    assert found is None if words is None else words in found


def test_any_payments_may_refund_and_overcharge():
    for paid in [["1/2", "3/2"], ["0.49", 2]], [["0.49", "1.49"], [1, 3]]:
        assert objection(MARKET, proof_of({"payments": paid}, payments="any")) is None


def test_a_private_budget_can_be_hidden_but_not_invented():
    market = {"bidders": 1, "types": [2, 2], "weights": [1, 1], "supplies": [1, 2]}
    dear_for_the_first = {
        "allocation": [[1, 1]] * 2,
        "payments": [[1, 0]] * 2,
        "shares": [[1, 1]] * 2,
    }
    proof = proof_of(dear_for_the_first)
    assert objection(market | {"budgets": [1, 2]}, proof) is None
    assert "type 0 gains as type 1" in objection(market | {"budgets": [2, 1]}, proof)
    proof["prices"][0]["lie"] = [[0, 0, 1, 1]]
    assert "cannot name" in objection(market | {"budgets": [1, 2]}, proof)


def test_prices_need_conditions_to_stand_on():
    unlimited = {key: value for key, value in MARKET.items() if key != "budget"}
    assert "no budget" in objection(unlimited, proof_of(prices=[{"budget": [[0, 1, 1]]}, {}]))
    for key in "refund", "overcharge":
        proof = proof_of(prices=[{}, {key: [[0, 1, 1]]}], payments="any")
        assert "only under per-unit" in objection(MARKET, proof)
    with pytest.raises(checker.MalformedError, match="negative"):
        objection(MARKET, proof_of(prices=[{"budget": [[0, 1, -1]]}, {}]))


def test_the_claims_are_held_to_the_last_digit():
    # Selling at 1 to everybody is one of the best: 2 in all. The price 1/2 on one lie proves it.
    proof = proof_of(prices=[{}, {"lie": [[0, 1, 0, "1/2"]]}], value=2, bound=2)
    assert objection(MARKET, proof) is None
    hair = Fraction(1, 10**40)
    assert "does not attain" in objection(MARKET, proof | {"value": 2 + hair})
    assert "do not prove the bound" in objection(MARKET, proof | {"bound": 2 - hair})
    assert "do not prove the bound" in objection(MARKET, proof | {"prices": [{}, {}]})
    assert "does not attain" in objection(MARKET | {"supply_weights": [1, 1]}, proof)


def stored(name):
    return checker.read_json(STORED / f"{name}.json")


def test_each_condition_on_the_ratio():
    market = stored("market")

    def broken(change):
        proof = stored("ratio.proof")
        change(next(offline for offline in proof["offline"] if "weight" in offline))
        return objection(market, proof)

    def overpay(offline):
        offline["auction"]["payments"][0][0][2] = 100

    def underpay(offline):
        offline["auction"]["payments"] = [[[0] * 3], [[0] * 4]]
        offline["auction"]["allocation"] = offline["auction"]["payments"]

    assert broken(lambda offline: None) is None
    assert "does not attain" in broken(lambda offline: offline.update(prices={}))
    assert "pays more" in broken(overpay)
    assert "do not prove the bound" in broken(underpay)
    assert "do not prove the bound" in broken(lambda offline: offline.update(weight=100))
    assert "only under per-unit" in broken(
        lambda offline: offline["prices"].update(refund=[[0, 0, 1]])
    )
    with pytest.raises(checker.MalformedError, match="goes with an auction"):
        broken(lambda offline: offline.pop("auction"))


@pytest.mark.parametrize("seed", [s for s in range(48) if random_case(s)[2] != "ratio"])
def test_any_prices_give_a_true_bound(seed):
    """The best prices are jolted, so that a wrong sign in any condition would go too low."""
    _, market, objective, payments = random_case(seed)
    if (best := over_all_profiles(market, objective, payments)) < 1e-9:
        return
    proof, rng = (
        fc.design(market=market, objective=objective, payments=payments).proof,
        random.Random(seed),
    )

    def jolted(prices):
        g = rng.randrange(len(market.groups))
        limits = market.groups[g].limits
        t, u = sorted(rng.choices(range(len(limits)), k=2), key=lambda t: -(limits[t] or 0))
        extra = {"lie": (g, t, u)}
        if limits[t] is not None:
            extra["budget"] = g, t
        if payments == "per-unit":
            extra |= {"refund": (g, t), "overcharge": (g, u)}
        key = rng.choice(list(extra))
        return prices._replace(**{key: [*getattr(prices, key), (*extra[key], Fraction(1, 20))]})

    trusted = market.trusted
    for _ in range(20):
        prices = [jolted(x) if rng.random() < 0.4 else x for x in proof.prices]
        bound = proof_checker.dual_bound(
            trusted, objective, trusted.supply_weights, prices, proof.promises
        )
        assert bound >= best * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_the_best_sale_against_every_profile(seed):
    rng = random.Random(seed)
    groups = [
        Buyers(rng.randint(1, 3), [rng.randint(1, 5) for _ in range(3)], (), ()) for _ in range(2)
    ]
    worth = [Fraction(rng.randint(0, 9), rng.randint(1, 4)) for _ in range(6)]
    bidders = [
        [
            (Fraction(weight, sum(group.weights)), worth[3 * g + t] / group.bidders)
            for t, weight in enumerate(group.weights)
        ]
        for g, group in enumerate(groups)
        for _ in range(group.bidders)
    ]
    expected = sum(
        math.prod(chance for chance, _ in profile) * max(x / chance for chance, x in profile)
        for profile in product(*bidders)
    )
    goods = proof_checker.problem_of(proof_checker.Market(groups, [Fraction(1)], [1]), [[], []])
    assert proof_checker.best_sale(goods, worth) == expected


def test_long_chances_are_rounded_in_the_safe_direction():
    group = Buyers(500, [997, 2, 1], [Fraction(1), Fraction(2), Fraction(3)], [None] * 3)
    market = proof_checker.Market([group], [Fraction(1)], [Fraction(1)])
    highest_value = 3 - Fraction(999, 1000) ** 500 - Fraction(997, 1000) ** 500
    bound = Multipliers.bound(market, "welfare", [Fraction(1)], [Multipliers()])
    assert 0 < bound - highest_value < Fraction(1, 10**100)


@pytest.mark.parametrize("objective", ["ratio", "welfare"])
def test_stored_proofs_hold(objective):
    assert fc.verify(fc.load_market(STORED / "market.json"), STORED / f"{objective}.proof.json")


def test_the_stored_rule_has_the_proof_s_payments():
    paid = fc.payments(fc.load(STORED / "rule.json"))
    proved = stored("ratio.proof")["auction"]["payments"]
    assert paid.amounts == tuple(tuple(tuple(map(Fraction, x)) for x in rows) for rows in proved)
    assert (paid.truthful, paid.individually_rational, paid.within_budget) == (True, True, True)


OLDEST = [*Path.home().glob(".pyenv/versions/3.9*/bin/python"), shutil.which("python3.9")][0]


@pytest.mark.parametrize("python", [x for x in (sys.executable, OLDEST) if x])
def test_the_two_files_run_alone(python, tmp_path):
    for module in checker, proof_checker:
        shutil.copy(module.__file__, tmp_path)
    (tmp_path / "wrong.json").write_text(json.dumps(stored("ratio.proof") | {"bound": "0.9"}))

    def status(proof):
        script = tmp_path / "proof_checker.py"
        return subprocess.run([python, "-IS", script, STORED / "market.json", proof]).returncode

    proofs = STORED / "ratio.proof.json", tmp_path / "wrong.json", STORED / "market.json"
    assert list(map(status, proofs)) == [0, 1, 2]
