"""What `verify` accepts unless it is told more: tolerance 0, and a gap of 1e-3."""

import json
import re
from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck import checker, profile_checker, proof_checker
from tests.support import FIXTURES, feasible, infeasible

OVERSOLD = {"bidders": 2, "weights": [1], "allocation": [[1]]}
NOTHING_SOLD = feasible(tolerance="1", shares=[[["0"]]])
TWO_VALUES = {"bidders": 2, "types": [10, 20], "weights": [1, 1]}
# The best revenue is 15, and these multipliers prove it. The auction sells nothing.
EMPTY_PROOF = {
    "objective": "revenue",
    "payments": "any",
    "supplies": [1],
    "value": 0,
    "bound": 1000,
    "auction": {"allocation": [[[0, 0]]], "payments": [[[0, 0]]], "shares": [[[0, 0]]]},
    "prices": [{"lie": [[0, 1, 0, "1"]]}],
}
# A price of 20 earns 15.
POSTED = {"allocation": [[[0, "3/4"]]], "payments": [[[0, 15]]], "shares": [[[0, "3/4"]]]}


def suggested(flag, text):
    return re.search(rf"{flag} ([0-9.e+-]*[0-9])", text)[1]


@pytest.fixture
def proof_status(write, cli, capsys):
    """The exit status, on which `verify`, `fc.verify` and both lone checkers must agree."""

    def run(proof, max_gap=None):
        paths = [write("market.json", TWO_VALUES), write("proof.json", proof)]
        arguments = paths if max_gap is None else [*paths, f"--max-gap={max_gap}"]
        ran = cli("verify", *arguments)
        assert proof_checker.main(arguments) == ran.status
        assert proof_checker.main(arguments, profile_checker.read_proof) == ran.status
        assert ("--max-gap" in capsys.readouterr().out) == (ran.status == 1)
        assert ("--max-gap" in ran.out) == (ran.status == 1)
        if ran.status < 2:
            assert fc.verify(fc.Market(**TWO_VALUES), proof, max_gap=max_gap) == (ran.status == 0)
        return ran.status

    return run


def test_two_units_of_one_are_not_feasible(write, cli, capsys):
    paths = [str(write("rule.json", OVERSOLD)), str(write("certificate.json", NOTHING_SOLD))]
    ran = cli("verify", *paths)
    assert (ran.status, suggested("--max-tolerance", ran.out)) == (1, "1")
    assert checker.main(paths) == 1
    assert capsys.readouterr().out == ran.out
    assert not fc.verify(fc.Instance(**OVERSOLD), NOTHING_SOLD)
    with pytest.raises(checker.RejectedError, match="--max-tolerance 1"):
        checker.verify(checker.read_problem(OVERSOLD), NOTHING_SOLD)
    assert cli("verify", *paths, "--max-tolerance", "1").status == 0


def test_the_flag_is_not_suggested_where_it_would_not_help(write, cli):
    wrong = write("certificate.json", NOTHING_SOLD | {"tolerance": "1/2"})
    ran = cli("verify", write("rule.json", OVERSOLD), wrong)
    assert ran.status == 1
    assert "--max-tolerance" not in ran.out


@pytest.mark.parametrize("flags", [[], ["--max-tolerance=0"]])
def test_an_infeasible_certificate_holds_at_any_tolerance(write, cli, flags):
    certificate = infeasible(tolerance="1/4", levels=[[1]])
    paths = [str(write("rule.json", OVERSOLD)), str(write("certificate.json", certificate))]
    assert cli("verify", *paths, *flags).status == checker.main([*paths, *flags]) == 0
    assert fc.verify(fc.Instance(**OVERSOLD), certificate)


def test_extract_takes_a_certificate_s_tolerance_only_when_told(write):
    rule = fc.Instance(**OVERSOLD)
    certificate = fc.load_certificate(write("certificate.json", NOTHING_SOLD))
    with pytest.raises(fc.InputError, match="`tolerance=1`"):
        fc.extract(rule, certificate=certificate)
    assert fc.extract(rule, certificate=certificate, tolerance=1).interim().allocation == ((0,),)


def test_check_names_the_flag_that_its_certificate_needs(write, cli):
    rule = write("rule.json", OVERSOLD)
    ran = cli("check", rule, "--tolerance", "2/3", "--certificate", "near.json")
    limit = suggested("--max-tolerance", ran.err)
    assert cli("verify", rule, "near.json", "--max-tolerance", limit).status == 0
    assert cli("check", rule, "--tolerance", "1/3", "--certificate", "far.json").err == ""


@pytest.mark.parametrize(
    ("claims", "max_gap", "status"),
    [
        ({}, None, 1),
        ({}, "1e9", 1),
        ({"value": -1}, "1e9", 1),
        ({"auction": POSTED, "value": 15, "bound": "15.015"}, None, 0),
        ({"auction": POSTED, "value": 15, "bound": "15.0150001"}, None, 1),
        ({"auction": POSTED, "value": 15, "bound": 15}, 0, 0),
        ({"auction": POSTED, "value": 10, "bound": 15}, "1/2", 0),
        ({"auction": POSTED, "value": 10, "bound": 15}, "0.499", 1),
        ({"auction": POSTED, "value": 15, "bound": 15}, "-1", 2),
        ({"auction": POSTED, "value": 15, "bound": 15}, "wide", 2),
    ],
)
def test_a_bound_must_be_near_the_value(proof_status, claims, max_gap, status):
    assert proof_status(EMPTY_PROOF | claims, max_gap) == status


def test_the_proof_checker_s_own_entry_limits_the_gap():
    market = proof_checker.read_market(TWO_VALUES)
    with pytest.raises(checker.RejectedError, match="--max-gap"):
        proof_checker.check_proof(market, proof_checker.read_proof(market, EMPTY_PROOF))


@pytest.mark.parametrize("promises", [{}, {"incentives": "dominant"}])
@pytest.mark.parametrize("objective", ["revenue", "welfare"])
def test_a_design_of_value_zero_verifies(objective, promises):
    best = fc.design([1], types=[0], bidders=2, objective=objective, **promises)
    assert best.exact_value == 0
    assert fc.verify(best.market, best.proof)


def test_design_names_the_flag_that_its_proof_needs(cli):
    market = ["--weights", ",".join("1" * 30), "--bidders", 2, "--budget", 40]
    asked = ["--supply", "1,2,3,4", "--gap", "0.5"]
    ran = cli("design", *market, *asked, "--certificate", "p.json", "--save-market", "m.json")
    assert cli("verify", "m.json", "p.json").status == 1
    limit = suggested("--max-gap", ran.err)
    assert Fraction(limit) <= Fraction(1, 2)
    assert cli("verify", "m.json", "p.json", "--max-gap", limit).status == 0


def test_every_stored_proof_is_within_the_default_gap():
    stored = [json.loads(path.read_text()) for path in FIXTURES.glob("*/*.proof.json")]
    gaps = [Fraction(proof["bound"]) / Fraction(proof["value"]) - 1 for proof in stored]
    assert max(gaps) <= proof_checker.MAX_GAP


def test_a_flag_that_is_for_the_other_kind_of_file(write, cli):
    paths = [str(write("rule.json", OVERSOLD)), str(write("certificate.json", NOTHING_SOLD))]
    ran = cli("verify", *paths, "--max-gap=1")
    assert ran.status == checker.main([*paths, "--max-gap=1"]) == 2
    assert "--max-tolerance" in ran.err
    with pytest.raises(fc.InputError, match="max_gap"):
        fc.verify(fc.Instance(**OVERSOLD), NOTHING_SOLD, max_gap=1)

    paths = [write("market.json", TWO_VALUES), write("proof.json", EMPTY_PROOF)]
    assert cli("verify", *paths, "--max-tolerance=1e9").status == 1
    assert "the file says 2, but 3" in cli("verify", *paths, "--bidders=3").err


@pytest.mark.parametrize(
    ("objective", "supplies", "scope"),
    [
        ("revenue", {"supplies": [1, 2]}, "at supply 2."),
        ("ratio", {"supplies": [2]}, "at supply 2 alone."),
        ("ratio", {"supplies": [1, 2, 5]}, "over the supplies 1, 2 and 5."),
        (
            "welfare",
            {"supplies": [1, 2, 5], "supply_weights": [1, 0, 1]},
            "on average over the supplies 1 and 5, by their weights.",
        ),
    ],
)
def test_the_lone_checker_names_the_supplies(tmp_path, capsys, objective, supplies, scope):
    best = fc.design(fc.Market(**TWO_VALUES, **supplies), objective=objective)
    paths = [tmp_path / "market.json", tmp_path / "proof.json"]
    fc.save(best.market, paths[0])
    fc.save(best.proof, paths[1])
    assert proof_checker.main(paths) == 0
    attained, bound = capsys.readouterr().out.splitlines()
    assert attained.endswith(scope)
    assert bound.startswith("No auction exceeds")
