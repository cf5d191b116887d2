"""flowcheck design for markets, and what the other commands make of its files."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import flowcheck as fc
from tests.support import GALLERY

MARKET, LOG = GALLERY / "markets" / "brands-and-shops.json", GALLERY / "logs" / "bids.csv"
FILES = ["-o", "rule.json", "--certificate", "proof.json", "--save-market", "market.json"]
PRIOR = ["--weights", "1,1,1", "--bidders", 2]
BY_SLOT = [LOG, "--by", "slot", "--quantiles", 3]


@pytest.mark.parametrize(
    "arguments",
    [
        [MARKET],
        [MARKET, "--objective", "welfare", "--payments", "per-unit"],
        [*PRIOR, "--budget", 100],
        [*PRIOR, "--budget", 100, "--continuous", "--payments", "per-unit"],
        [*PRIOR, "--objective", "revenue", "--supply", 3],
        [
            "--distribution",
            "lognorm(1)",
            "--quantiles",
            150,
            "--bidders",
            4,
            "--objective",
            "welfare",
        ],
        [*BY_SLOT, "--bidders", "2,3", "--budget", "video=20,banner=5", "--supply", 5],
        [*BY_SLOT, "--bidders", 2, "--budget", 9, "--supply", "0.5,4", "--time-limit", 60],
    ],
)
def test_every_form_ends_in_a_proof_and_a_rule_that_runs(arguments, cli):
    [design] = cli("design", *arguments, *FILES, "--json").objects
    assert design["value"] <= design["bound"] <= design["value"] * (1 + 1e-6)
    [verified] = cli("verify", "market.json", "proof.json", "--json").objects
    assert (verified["valid"], verified["value"]) == (True, design["exact_value"])

    assert cli("check", "rule.json").status == 0
    [paid] = cli("payments", "rule.json", "--json").objects
    assert paid["payments"] == [group["payments"] for group in design["groups"]]
    assert (paid["truthful"], paid["individually_rational"]) == (True, True)
    assert paid["within_budget"] is not False
    assert cli("extract", "rule.json", "-o", "auction.json").status == 0
    assert fc.payments(fc.load_mechanism("auction.json").instance).revenue == tuple(
        map(Fraction, design["revenue"])
    )


def test_verify_refuses_other_claims_and_other_markets(cli, write):
    cli("design", MARKET, "--objective", "revenue", *FILES)
    proof, market = (json.loads(Path(x).read_text()) for x in ("proof.json", "market.json"))
    assert cli("verify", MARKET, write("more.json", proof | {"value": "8.85"})).status == 1
    assert cli("verify", MARKET, write("none.json", proof | {"prices": 5})).status == 2
    market["groups"][0]["budget"] = 11
    ran = cli("verify", write("poorer.json", market), "proof.json")
    assert (ran.status, "more than her budget" in ran.out) == (1, True)
    assert "this is an instance" in cli("verify", "rule.json", "proof.json").err


def test_verify_loads_no_solver(cli):
    cli("design", MARKET, *FILES)
    script = (
        "import sys; from flowcheck.cli import execute;"
        "assert execute(['verify', 'market.json', 'proof.json']) == 0;"
        "assert not {'highspy', 'ortools', 'scipy'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_stated_payments_are_judged_with_a_budget_for_each_group(cli, write):
    cli("design", *BY_SLOT, "--budget", "20,5", "--supply", 6, "--objective", "welfare", *FILES)
    assert not cli("payments", "rule.json", "--budget", "20,1", "--json").objects[0][
        "within_budget"
    ]
    rule = json.loads(Path("rule.json").read_text())
    rule["groups"][0]["payments"][0][-1] = 0
    assert not cli("payments", write("cheap.json", rule), "--json").objects[0]["truthful"]


def test_groups_get_their_own_numbers(cli):
    numbers = "--bidders", "banner=3,video=1", "--budget", "video=7,banner=none"
    ran = cli("design", *BY_SLOT, *numbers, "--json")
    found = [(x["name"], x["bidders"], x.get("budget")) for x in ran.objects[0]["groups"]]
    assert found == [("video", 1, "7"), ("banner", 3, None)]
    assert "'video': --bidders does not say" in cli("design", *BY_SLOT).err


@pytest.mark.parametrize("flag", ["--bidders", "--budget", "--cap"])
def test_no_group_may_be_left_out(cli, flag):
    ran = cli("design", *BY_SLOT, flag, "video=2")
    assert ran.status == 2
    assert f"{flag}: the group 'banner' is left out" in ran.err


def test_a_table_loses_nothing_in_silence(cli):
    cli("design", *PRIOR, "--budget", 9, "-o", "a.csv")
    assert fc.load("a.csv").groups[0].budget == 9
    ran = cli("design", MARKET, "-o", "b.csv")
    assert (ran.status, "no place for" in ran.err, Path("b.csv").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one of"),
        ([LOG], "give --bidders"),
        (["--weights", "1,1"], "give --bidders"),
        ([MARKET, "--bidders", 2], "states its own bidders"),
        ([MARKET, "--budget", 2], "states its own"),
        ([MARKET, "--offline", "x.json"], "identical bidders"),
        ([MARKET, "--certificate", MARKET], "overwrite an input"),
        ([*PRIOR, "--by", "slot"], "no log of bids"),
        ([*BY_SLOT, "--budget", "vidoe=3"], "did you mean 'video'"),
        ([*BY_SLOT, "--bidders", "1,2,3"], "one item for each group"),
        ([*BY_SLOT, "--supply", 10**6], "list those that matter"),
        (["--distribution", "expon", "--bidders", 2, "--column", "x"], "no log of bids"),
    ],
)
def test_bad_usage(arguments, message, cli):
    ran = cli("design", *arguments)
    assert (ran.status, message in ran.err) == (2, True), ran


def test_a_long_design_obeys_the_time_limit(cli):
    weights = ",".join(str(1 + i * i % 17) for i in range(200))
    ran = cli("design", "--weights", weights, "--bidders", 3, "--budget", 1e7, "--time-limit", 0.3)
    assert ran.status == 3


def test_supplies_can_be_weighed(cli):
    market = {"bidders": 3, "weights": [3, 3, 2, 2], "budget": 2, "cap": 1, "supplies": [1, 2]}
    flags = ["--weights=3,3,2,2", "--bidders=3", "--budget=2", "--cap=1", "--supply=1,2"]
    revenue = [*flags, "--objective", "revenue", "--json"]
    unweighed = cli("design", *revenue)
    assert not unweighed.err
    assert "0" not in json.loads(unweighed.out)["revenue"]
    weighed = cli("design", *revenue, "--supply-weights", "1,3")
    best = fc.design(fc.Market(**market, supply_weights=[1, 3]), objective="revenue")
    assert json.loads(weighed.out)["exact_value"] == str(best.exact_value)
    assert "weight" not in weighed.err
    for bad in [*flags, "--supply-weights", "1,3"], [*revenue, "--supply-weights", "1"]:
        assert cli("design", *bad).status == 2
