"""The checker of proofs over profiles: each condition broken in turn, and its bounds."""

import copy
import json
import random
import shutil
import subprocess
import sys
from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks.design_validation import over_all_profiles
from benchmarks.profile_validation import random_case
from flowcheck import checker, profile_checker, proof_checker
from flowcheck.checker import Row
from flowcheck.files.markets import to_json
from flowcheck.proof_checker import Promises
from tests.support import FIXTURES
from tests.test_proof_checker import OLDEST

STORED = FIXTURES / "profiles-1"

# Two bidders with the values 1 and 3, and two supplies. A row is one type's, against a low and a
# high rival. Only the high type is served, at a price of 2 each. The proof claims nothing.
MARKET = {"bidders": 2, "types": [1, 3], "weights": [1, 1], "budget": 4, "supplies": [1, 2]}
AUCTION = {
    "units": [[[0, 0], [1, "1/2"]], [[0, 0], [2, 1]]],
    "payments": [[[0, 0], [2, 1]], [[0, 0], [4, 2]]],
}
ANY, PER_UNIT, EX_POST = (("dominant", x) for x in ("any", "per-unit", "ex-post"))
BAYESIAN, BAYESIAN_EX_POST = ("bayesian", "any"), ("bayesian", "ex-post")


def proof_of(promises, changes=(), multipliers=()):
    auction = copy.deepcopy(AUCTION)
    for (key, k, kind), row in dict(changes).items():
        auction[key][k][kind] = row
    stated = dict(zip(("incentives", "payments"), promises, strict=True))
    prices = [stated | {"multipliers": {}}, stated | {"multipliers": dict(multipliers)}]
    claims = {"objective": "revenue", "supplies": [1, 2], "value": 0, "bound": 100}
    return claims | stated | {"auction": auction, "prices": prices}


def objection(market, proof):
    """Why a claim is not proved. The gap between the claims is checked last, and tested apart."""
    try:
        read = proof_checker.read_market(market)
        proof_checker.check_proof(read, profile_checker.read_proof(read, proof))
    except (checker.RejectedError, checker.MalformedError) as error:
        return None if "--max-gap" in str(error) else str(error)
    return None


def assert_objection(found, words):
    assert found is None if words is None else words in (found or ""), found


LUMPY = {("payments", 1, 1): [6, 0]}  # the same on average


@pytest.mark.parametrize(
    ("promises", "market", "changes", "words"),
    [
        *((x, {}, {}, None) for x in (ANY, PER_UNIT, EX_POST, BAYESIAN, BAYESIAN_EX_POST)),
        (ANY, {}, {("units", 0, 0): ["-0.01", 0]}, "negative"),
        (ANY, {}, {("payments", 0, 0): ["-0.01", 0]}, "negative"),
        (ANY, {}, {("units", 0, 1): [1]}, "expected 2 items"),
        (ANY, {}, {("units", 1, 1): [2, "0.49"]}, "level 2, the auction takes units back"),
        (ANY, {}, {("units", 1, 1): [2, "1.01"]}, "profile 2 hands out more"),
        (ANY, {}, {("units", 1, 0): [0, "0.01"]}, "profile 1 hands out more"),
        (ANY, {}, {("units", 0, 1): ["0.9", "1/2"]}, None),
        (ANY, {"perishable": True}, {("units", 0, 1): ["0.9", "1/2"]}, "level 2, profile 1"),
        (ANY, {"slots": [1, 1]}, {("units", 1, 1): [2, "3/2"]}, None),
        (ANY, {"slots": [1, 1]}, {("units", 1, 1): ["2.01", 1]}, "profile 1 hands out more"),
        (ANY, {"slots": [1, "0.9"]}, {("units", 1, 1): [2, "3/2"]}, "profile 2 hands out more"),
        (ANY, {"cap": "1.99"}, {}, "'cap 0 1'"),
        (ANY, {}, {("payments", 0, 0): ["0.01", 0]}, "'rational 0 0'"),
        (ANY, {"budget": "3.99"}, {}, "'budget 0 1'"),
        (ANY, {}, {("payments", 0, 1): ["0.99", 1]}, "'lie 0 0 1'"),
        (ANY, {}, {("units", 0, 0): ["0.34", 0], ("units", 1, 0): ["0.34", 0]}, "'lie 0 1 0'"),
        (ANY, {}, {("payments", 0, 1): [3, "3/2"], ("payments", 1, 1): [2, 2]}, None),
        (PER_UNIT, {}, {("payments", 0, 1): [3, 1], ("payments", 1, 1): [2, 2]}, "'refund 0 1'"),
        (PER_UNIT, {}, {("payments", 1, 1): [4, "2.51"]}, "'overcharge 0 1'"),
        # Half a unit is one unit half the time, and she can then pay only her budget.
        (ANY, {"budget": 2}, {("payments", 1, 1): [2, 2], ("payments", 0, 1): [2, "1.01"]}, None),
        (EX_POST, {"budget": 2}, {("payments", 1, 1): [2, 2]}, None),
        (
            EX_POST,
            {"budget": 2},
            {("payments", 1, 1): [2, 2], ("payments", 0, 1): [2, "1.01"]},
            "'chord 0 1'",
        ),
        (EX_POST, {}, {("units", 1, 1): ["3/2", 1], ("payments", 1, 1): ["7/2", 2]}, None),
        (EX_POST, {}, {("units", 1, 1): ["3/2", 1], ("payments", 1, 1): ["3.51", 2]}, "'chord"),
        (EX_POST, {"cap": "3/2"}, {}, "must be whole"),
        (EX_POST, {"slots": [1, 1]}, {}, "budgets that cannot bind"),
        (BAYESIAN, {}, LUMPY, None),
        (ANY, {}, LUMPY, "'budget 0 1'"),
        (BAYESIAN_EX_POST, {}, LUMPY, "'budget 0 1'"),
        (BAYESIAN, {"budget": "2.99"}, {}, "'budget 0 1'"),
        (BAYESIAN, {}, {("payments", 0, 1): [0, "4.51"]}, "'rational 0 1'"),
        (BAYESIAN, {}, {("payments", 0, 1): [0, 3]}, None),
        (BAYESIAN_EX_POST, {}, {("payments", 0, 1): [0, 3]}, "'rational 0 1'"),
        (BAYESIAN, {}, {("payments", 0, 1): [0, "1.49"]}, "'lie 0 0 1'"),
    ],
)
def test_each_condition_on_the_auction(promises, market, changes, words):
    assert_objection(objection(MARKET | market, proof_of(promises, changes)), words)


def test_ex_post_payments_need_whole_supplies():
    proof = proof_of(EX_POST) | {"supplies": [1, "5/2"]}
    assert "must be whole" in objection(MARKET | {"supplies": [1, "5/2"]}, proof)


@pytest.mark.parametrize(
    ("promises", "multipliers", "words"),
    [
        (ANY, {"lie 0 1 0": [1, "1/2"]}, None),
        (ANY, {"lie 0 1 0": [1, "-1/2"]}, "negative"),
        (ANY, {"lie 0 1 0": [1]}, "expected 2 items"),
        (BAYESIAN, {"lie 0 1 0": [1, 1]}, "expected 1 items"),
        (BAYESIAN, {"budget 0 1": [1, 1]}, "expected 1 items"),
        *((ANY, {f"{x} 0 1": [1, 1]}, "no constraint") for x in ("chord", "refund", "cap")),
        (ANY, {"lie 0 1 2": [1, 1]}, "no constraint"),
    ],
)
def test_each_condition_on_the_multipliers(promises, multipliers, words):
    assert_objection(objection(MARKET, proof_of(promises, (), multipliers)), words)


def test_multipliers_for_stronger_promises_bound_nothing_weaker():
    proof = proof_of(BAYESIAN) | {"prices": proof_of(EX_POST)["prices"]}
    assert "other promises" in objection(MARKET, proof)


def test_the_claims_are_held_to_the_last_digit():
    # With no multipliers the bound is the best welfare: 2 units at 3, unless both values are 1.
    proof = proof_of(ANY)
    assert objection(MARKET, proof | {"value": 3, "bound": 5}) is None
    assert "does not attain" in objection(MARKET, proof | {"value": "3.000001"})
    assert "do not prove" in objection(MARKET, proof | {"bound": "4.999999"})


def one_bidder_alone(joint, budget=None):
    """Bidder 0 has three values, and her rival is there only to be correlated with."""
    groups = [{"types": [1, 2, 3]} | ({"budget": budget} if budget else {}), {"types": [0, 9]}]
    listed = [{"profile": x, "probability": f"1/{len(joint)}"} for x in joint]
    return {"groups": groups, "joint": listed}


def joint_proof(units, paid, multipliers=()):
    nothing, promises = [[0, 0, 0]] * 2, {"incentives": "bayesian", "payments": "any"}
    auction = {"units": [units + nothing], "payments": [paid + nothing]}
    prices = [promises | {"multipliers": dict(multipliers)}]
    claims = {"objective": "revenue", "supplies": [1], "value": 0, "bound": 1000}
    return claims | promises | {"auction": auction, "prices": prices}


def test_under_a_joint_prior_every_lie_counts_and_budgets_hold_in_each_profile():
    joint = [[1, 0], [2, 9], [3, 0]]
    market = one_bidder_alone(joint)
    # Each neighbour's lie meets a fine or gets nothing, but 3 is better off naming 1.
    units = [[1, 0], [0, 1], [1, 0]]
    assert objection(market, joint_proof(units, [[1, 9], [9, 2], [1, 9]])) is None
    assert "'lie 0 2 0'" in objection(market, joint_proof(units, [[1, 9], [9, 2], [3, 9]]))
    fined = joint_proof(units, [[1, 9], [9, 2], [1, 9]])
    assert "'budget 0 0'" in objection(one_bidder_alone(joint, budget=8), fined)


def test_a_lie_that_can_be_fined_without_limit_has_no_multiplier():
    joint, nothing = [[1, 0], [2, 9], [3, 0]], [[0, 0]] * 3
    proof = joint_proof(nothing, nothing, {"lie 0 1 0": [1]})
    assert "no bound" in objection(one_bidder_alone(joint), proof)
    assert objection(one_bidder_alone(joint, budget=8), proof) is None


@pytest.mark.parametrize("seed", range(20))
def test_any_multipliers_bound_the_lp_over_ordered_profiles(seed):
    _, market, options = random_case(seed)
    objective = "welfare" if options["objective"] == "welfare" else "revenue"
    best = over_all_profiles(market, **options | {"objective": objective})
    trusted, rng = proof_checker.read_market(to_json(market)), random.Random(seed)
    promises = Promises(options["payments"], options["incentives"])
    odds = profile_checker.seating(trusted).odds

    def multipliers():
        known = profile_checker.constraints(trusted, promises)
        lengths = {name: 1 if x.averaged else len(odds[x.kind]) for name, x in known.items()}
        chosen = rng.sample(sorted(lengths), min(3, len(lengths)))
        sizes = {x: Row.over([rng.randrange(4) for _ in range(lengths[x])], 200) for x in chosen}
        return profile_checker.Multipliers(promises, sizes)

    bounds = []
    for _ in range(5):
        duals = [multipliers() for _ in market.supplies]
        try:
            weights = trusted.supply_weights
            bounds.append(proof_checker.dual_bound(trusted, objective, weights, duals, promises))
        except checker.RejectedError:
            assert market.joint is not None
    assert min(bounds) >= best - 1e-9


@pytest.mark.parametrize(
    ("name", "value"), [("budgets", Fraction(11, 12)), ("correlated", Fraction(5, 3))]
)
def test_stored_proofs_hold(name, value):
    market, proof = (json.loads((STORED / f"{name}{x}.json").read_text()) for x in ("", ".proof"))
    assert Fraction(proof["value"]) == Fraction(proof["bound"]) == value
    assert objection(market, proof) is None
    assert fc.verify(fc.load_market(STORED / f"{name}.json"), STORED / f"{name}.proof.json")


NEVER_PAYS = "that never pays a bidder"
IN_EVERY_PROFILE = "and is individually rational and within budget in every profile"


@pytest.mark.parametrize(
    ("promises", "claim"),
    [
        (BAYESIAN, f"No auction {NEVER_PAYS} exceeds 11/6."),
        (ANY, f"No dominant-strategy auction {NEVER_PAYS}, {IN_EVERY_PROFILE}, exceeds 47/27."),
        (BAYESIAN_EX_POST, f"No auction with ex-post payments {NEVER_PAYS} exceeds 13/9."),
        (EX_POST, f"No dominant-strategy auction with ex-post payments {NEVER_PAYS} exceeds 13/9."),
    ],
)
def test_a_bound_is_stated_with_the_auctions_that_it_is_for(promises, claim, cli, capsys):
    market = fc.Market(bidders=2, types=[1, 2, 3], weights=[1, 1, 1], budget="3/2")
    incentives, payments = promises
    best = fc.design(market=market, objective="revenue", payments=payments, incentives=incentives)
    fc.save(market, "market.json")
    fc.save(best.proof, "proof.json")
    assert proof_checker.main(["market.json", "proof.json"], profile_checker.read_proof) == 0
    assert capsys.readouterr().out.splitlines()[-1] == claim
    [stated] = cli("verify", "market.json", "proof.json", "--json").objects
    assert (stated["valid"], stated["incentives"], stated["payments"]) == (True, *promises)


@pytest.mark.parametrize("python", [x for x in (sys.executable, OLDEST) if x])
def test_the_three_files_run_alone(python, tmp_path):
    for module in checker, proof_checker, profile_checker:
        shutil.copy(module.__file__, tmp_path)
    proof = json.loads((STORED / "correlated.proof.json").read_text())
    (tmp_path / "wrong.json").write_text(json.dumps(proof | {"bound": "1.66"}))

    def run(market, proof, script="profile_checker.py"):
        return subprocess.run(
            [python, "-IS", tmp_path / script, market, proof], capture_output=True
        )

    correlated, old = STORED / "correlated.json", FIXTURES / "market-1"
    assert run(correlated, STORED / "correlated.proof.json").returncode == 0
    assert run(correlated, tmp_path / "wrong.json").returncode == 1
    assert run(old / "market.json", old / "ratio.proof.json").returncode == 0
    older = run(correlated, STORED / "correlated.proof.json", "proof_checker.py")
    assert (older.returncode, b"profile_checker.py" in older.stderr) == (2, True)
