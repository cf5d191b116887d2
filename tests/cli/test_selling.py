"""run on real bids, and sell: under kills and rival calls, no unit is sold twice or lost."""

import json
import random
import subprocess
import sys
import time
from pathlib import Path

import pytest

import flowcheck as fc
from tests.support import ROOT

UNITS = 10**6
RULE = fc.Instance(
    bidders=2,
    types=[10, 20],
    weights=[1, 1],
    supplies=[UNITS],
    allocation=[[UNITS // 4, 3 * UNITS // 4]],
    budget=15 * UNITS,
)
START = ("--start", "auction.json", "--bids", "83.5,70", "--seed", 1, "--charge", "per-unit")
SELLER = """
import sys
from flowcheck.cli import execute
execute(["sell", sys.argv[1], "--quiet", "--units", "0"])
input()
for _ in range(int(sys.argv[2])):
    assert execute(["sell", sys.argv[1], "--units", "3"]) == 0
"""


@pytest.fixture
def mechanism(tmp_path):
    fc.save(found := fc.extract(RULE), tmp_path / "auction.json")
    return found


def reference(mechanism, units):
    handovers = mechanism.start([83.5, 70], 1, "per-unit").stream(units)
    prices = {"price": "50/3", "approximate_price": 16.6666666666667}
    return [{"supply": at, "bidder": x.bidder + 1, **prices} for at, x in handovers]


def handovers(text):
    """Those on whole lines."""
    return [x for x in map(json.loads, text.split("\n")[:-1]) if "bidder" in x]


def sellers(state, calls, count):
    """Processes that have loaded everything, and each call `sell` so many times from now on."""
    command = [sys.executable, "-c", SELLER, state, str(calls)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    started = [subprocess.Popen(command, **pipes) for _ in range(count)]
    for seller in started:
        seller.stdout.readline()
    for seller in started:
        print(file=seller.stdin, flush=True)
    return started


def test_run_on_real_bids(cli, mechanism):
    ran = cli(
        "run", "auction.json", "--round", "--bids", "$83.50", *START[4:], "--supply", 2, "--json"
    )
    assert ran.objects == [
        {
            "seed": 1,
            "supply": 2,
            "bids": ["83.5"],
            "handovers": [[1, 1, "50/3"], [2, 1, "50/3"]],
            "held": [2],
            "owed": ["100/3"],
            "largest_bills": ["50000000/3"],
            "budgets": ["15000000"],
            "types": [20],
        }
    ]
    assert "1 bidder absent" in ran.err
    assert "--round" in cli("run", "auction.json", "--bids", "83,70").err


def test_calls_continue_each_other(cli, mechanism):
    assert cli("sell", "sale.json", *START).objects[0]["types"] == [20, 20]
    printed = "".join(cli("sell", "sale.json", *x).out for x in ([], ["--units", 5], []))
    assert handovers(printed) == reference(mechanism, 7)
    again = cli("sell", "sale.json", "--since", 4)
    assert handovers(again.out) == reference(mechanism, 7)[4:]
    assert again.objects[-1] == json.loads(printed.splitlines()[-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sale.json", *START], "exists already"),
        (["auction.json", *START], "overwrite an input"),
        (["new.json", "--start", "auction.json", "--bids", "1,x"], "bid 2: expected a number"),
        (["new.json"], "cannot be opened"),
        (["sale.json", "--seed", 2], "fixed by --start"),
        (["sale.json", "--since", 2, "--units", 5], "only at supply 1"),
        (["damaged.json"], "damaged"),
        (["auction.json"], "no sale"),
        (["."], "cannot be opened"),
    ],
)
def test_a_refusal_changes_nothing(cli, tmp_path, write, mechanism, arguments, message):
    cli("sell", "sale.json", *START, "--units", 1)
    write("damaged.json", (tmp_path / "sale.json").read_text().replace('"seed": 1', '"seed": 2'))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    ran = cli("sell", *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_start_that_was_cut_off_can_be_made_again(cli, write, mechanism):
    assert cli("sell", write("sale.json", ""), *START).status == 0


def test_killed_at_random_moments(cli, tmp_path, mechanism):
    cli("sell", "sale.json", *START)
    draw, seen = random.Random(0), []
    for _ in range(8):
        (seller,) = sellers(tmp_path / "sale.json", 200, 1)
        time.sleep(draw.uniform(0.005, 0.08))
        seller.kill()
        with seller:
            seen += handovers(seller.stdout.read())
        seen += handovers(
            cli("sell", "sale.json", "--since", seen[-1]["supply"] if seen else 0).out
        )
    sale = fc.load_sale("sale.json")
    assert seen == reference(mechanism, sale.supply)
    assert sum(sale.held) == sale.supply > 0


def test_calls_at_once_take_turns(cli, tmp_path, mechanism):
    cli("sell", "sale.json", *START)
    seen = []
    for seller in sellers(tmp_path / "sale.json", 25, 3):
        with seller:
            seen += handovers(seller.stdout.read())
    assert sorted(seen, key=lambda x: x["supply"]) == reference(mechanism, 3 * 25 * 3)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_full_disk_says_how_to_print_again(cli, mechanism):
    cli("sell", "sale.json", *START)
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "flowcheck", "sell", "sale.json", "--units", "2"]
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, fc.load_sale("sale.json").supply) == (2, 2)
    assert "2 units sold; the sale is saved at supply 2, and --since 0 prints again" in ran.stderr


def test_a_function_is_not_taken_for_a_missing_file(cli):
    ran = cli("sell", "sale.json", "--start", "mine.py:capped", "--bids", "1,2")
    assert ran.status == 2
    assert "A function can be audited, but not run or sold" in ran.err
