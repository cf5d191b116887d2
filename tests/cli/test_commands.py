import csv
import json
import sys
from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck.checking import comparison, methods
from flowcheck.checking.methods.base import Method
from tests.support import GALLERY, RULE, assert_implements, gallery

GOOD, BAD = GALLERY / "needs-deferral.json", GALLERY / "not-an-upper-set.json"


def test_check_and_verify(cli):
    for path, status, verdict in [(GOOD, 0, "feasible"), (BAD, 1, "infeasible")]:
        ran = cli("check", path, "--json", "--load", "--certificate", "proof.json")
        (data,) = ran.objects
        assert (ran.status, data["verdict"], data["method"], data["tolerance"]) == (
            status,
            verdict,
            "succinct",
            "0",
        )
        assert data["load"] == ("12/11" if status else "1")
        assert cli("verify", path, "proof.json")[:2] == (
            0,
            f"The certificate proves that the rule is {verdict} at tolerance 0.\n",
        )


def test_repair(cli):
    assert cli("check", BAD, "--repair", "mended.json").status == 1
    assert (
        fc.load("mended.json").allocation == gallery("not-an-upper-set").scaled("11/12").allocation
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_many_files_give_the_highest_status(cli, write, tmp_path, jobs):
    write("a.json", "{")
    write("b.json", RULE | {"probabilities": [0.33, 0.66]})
    write("~$lock.xlsx", "")
    (tmp_path / "proofs").mkdir()
    ran = cli(
        "check", ".", GOOD, "nowhere.json", "--json", "--jobs", jobs, "--certificate", "proofs"
    )
    assert [x.get("verdict") for x in ran.objects] == [None, "infeasible", "feasible", None]
    assert ran.status == 2
    assert all(
        words in ran.err
        for words in ("a.json: line 1", "rescaled", "4 files: 1 feasible, 1 infeasible, 2 with")
    )
    assert cli("verify", "b.json", "proofs/b.certificate.json").status == 0


@pytest.mark.parametrize(
    "arguments",
    [
        ["check"],
        ["check", GOOD, "--method", "guess"],
        ["check", GOOD, "--tolerance", "-1"],
        ["check", GOOD, "--time-limit", "0"],
        ["check", GOOD, "--time-limit", "nan"],
        ["check", GOOD, BAD, "--certificate", "one.json"],
        ["check", GOOD, "--certificate", "no/such/folder.json"],
        ["check", GALLERY / "million-bidders.json", "--method", "maxflow"],
        ["check", "."],
        ["check", "x" * 300],
        ["check", GOOD, "--certificate", "x" * 300],
        ["extract", GOOD, "-o", "x", "--table", "x"],
        ["extract", GALLERY / "sixty-bidders.json", "--table", "x.csv"],
        ["run", GOOD, "--bids", "1,1"],
        ["design", "--bidders", "2", "--budget", "1"],
        ["design", "--weights", "1,1", "--bidders", "2", "--budget", "-1"],
        [
            "design",
            GALLERY / "logs" / "bids.csv",
            "--column",
            "x",
            "--bidders",
            "2",
            "--budget",
            "1",
        ],
        ["generate", "--margin", "2"],
        ["convert", GOOD, "x.doc"],
        ["convert", GALLERY / "correlated.json", "x.csv"],
        ["draw", GOOD, "-o", "x.gif"],
        ["draw", GOOD, "-o", "x.png", "--kind", "revenue"],
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(cli, tmp_path, arguments):
    ran = cli(*arguments)
    assert (ran.status, ran.out) == (2, "")
    assert "rror" in ran.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        ["check", "--certificate"],
        ["check", "--repair"],
        ["extract", "-o"],
        ["extract", "--table"],
        ["convert", "-o"],
    ],
)
def test_an_input_is_never_overwritten(cli, write, tmp_path, command):
    path = write("rule.json", RULE)
    (tmp_path / "link.json").symlink_to(path)
    assert "overwrite an input" in cli(command[0], path, command[1], "link.json").err
    assert json.loads(path.read_text()) == RULE


def test_undecided_exits_3(cli):
    assert cli("check", GALLERY / "correlated.json", "--method", "oracle").status == 3
    assert cli("extract", GALLERY / "correlated.json", "--method", "oracle").status == 3


@pytest.mark.parametrize("command", ["check", "extract"])
def test_a_crash_exits_4(cli, monkeypatch, command):
    def crash(instance):
        raise KeyError

    monkeypatch.setitem(methods.METHODS, "lp", Method("lp", crash, lambda _: None, explicit=True))
    assert cli(command, GOOD, "--method", "lp").status == 4


def test_compare(cli):
    ran = cli("compare", BAD, GALLERY / "correlated.json", "--json")
    first, second = (x["methods"] for x in ran.objects)
    assert ran.status == 0
    assert [(x["method"], x["verdict"]) for x in first] == [
        (name, "infeasible") for name in methods.METHODS
    ]
    assert all(x["seconds"] > 0 and x["peak_bytes"] > 2**20 for x in first)
    assert first[0]["size"] == {"nodes": 33, "arcs": 67}
    assert [x["verdict"] for x in second] == ["feasible"] * 3 + ["skipped"] * 2
    assert "independent" in second[-1]["reason"]


def test_disagreement_exits_4(cli, monkeypatch):
    trials = (comparison.Trial("lp", "feasible"), comparison.Trial("oracle", "infeasible"))
    monkeypatch.setattr("flowcheck.compare", lambda *_, **__: comparison.Comparison(trials))
    assert cli("compare", GOOD).status == 4


@pytest.mark.parametrize("method", ["auto", "network", "maxflow"])
@pytest.mark.parametrize(
    "name", ["batches", "null-type", "one-bidder", "unequal-groups", "correlated"]
)
def test_the_table_gives_the_rule_back(cli, tmp_path, name, method):
    assert (
        cli("extract", GALLERY / f"{name}.json", "--table", "t.csv", "--method", method).status == 0
    )
    instance, table = gallery(name), {}
    n = instance.bidders
    for row in list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1:]:
        table.setdefault(tuple(int(x) - 1 for x in row[:n]), []).append(
            list(map(Fraction, row[n + 1 :]))
        )
    assert_implements(instance, table.__getitem__)


def test_an_infeasible_rule_gives_no_mechanism(cli, tmp_path):
    ran = cli("extract", BAD, "-o", "auction.json")
    assert ran.status == 1
    assert "1/4 too many" in ran.out
    assert not list(tmp_path.iterdir())


def test_extract_run_and_simulate(cli, write):
    assert "does not hold" in cli("extract", GOOD, "-o", "auction.json", "--budget", 2).out
    (data,) = cli("run", "auction.json", "--bids", "1,2", "--seed", 3, "--json").objects
    assert data == {
        "seed": 3,
        "supply": 2,
        "bids": [1, 2],
        "handovers": [[2, 2], [2, 2]],
        "held": [0, 2],
        "owed": ["1/2", "5/2"],
    }
    for content in ("1\n2\n", "[1, 2]", "1; 2", "name,Bid\nAnn,1\nBo,2.0\n"):
        for flag in ("--bids", "--bids-file"):
            ran = cli("run", "auction.json", flag, write("bids", content), "--seed", 3, "--json")
            assert ran.objects == [data]
    assert cli("run", "auction.json", "--bids", "1,2", "--supply", 1).out.splitlines()[
        -1
    ].split() == ["2", "2", "0", "0"]
    assert "no type" in cli("run", "auction.json", "--bids", "1,7").err
    estimates = cli("simulate", "auction.json", "--runs", 400, "--seed", 0, "--json").objects[0][
        "estimates"
    ]
    assert estimates[-1]["interval"][0] < 1.5 < estimates[-1]["interval"][1]


def test_payments_name_the_lie(cli, write):
    path = write("rule.json", RULE | {"allocation": [["3/4", "1/4"]]})
    assert "value 1 gains 1/2 by bidding 2" in cli("payments", path).out
    assert cli("payments", path, "--json").objects[0]["lie"]["gain"] == "1/2"


def test_design(cli):
    ran = cli(
        "design",
        "--weights",
        "1,1,1",
        "--bidders",
        2,
        "--budget",
        100,
        "-o",
        "on.json",
        "--offline",
        "off.json",
        "--json",
    )
    (data,) = ran.objects
    assert data["ratio"] == data["ratio_bound"] == 41 / 42
    assert data["critical_supplies"][-1] == "200"
    assert (
        len(data["revenue"])
        == len(data["offline_revenue"])
        == len(data["payments"])
        == len(fc.load("on.json").supplies)
    )
    assert [cli("check", name).status for name in ("on.json", "off.json")] == [0, 1]


def test_generate_convert_and_draw(cli, tmp_path):
    (tmp_path / "a.json").write_text(
        cli("generate", "drift", "--side", "outside", "--types", 2).out
    )
    for step in (["a.json", "b.xlsx"], ["b.xlsx", "c.csv", "--long"], ["c.csv", "d.json"]):
        assert cli("convert", *step).status == 0
    assert fc.load("d.json").groups == fc.load("a.json").groups
    assert cli("check", "b.xlsx").status == 1
    for kind, name, start in [
        ("rule", "p.png", b"\x89PNG"),
        ("network", "p.svg", b"<?xml"),
        ("revenue", "p.pdf", b"%PDF"),
    ]:
        assert cli("draw", GOOD, "-o", name, "--kind", kind, "--budget", 2).status == 0
        assert (tmp_path / name).read_bytes().startswith(start)


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "'.[plot]'" in cli("draw", GOOD, "-o", "x.png").err
