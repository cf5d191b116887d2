"""The benchmarks run, and their baseline is right where floats can be."""

import csv
import os
import subprocess
import sys

import pytest

import flowcheck as fc
from benchmarks import (
    auctions,
    auditing,
    awkward_markets,
    baseline,
    checking,
    design_goods,
    design_validation,
    designing,
    distributions,
    interior_points,
    long_logs,
    many_bidders,
    modelling,
    profile_validation,
    profiles,
    scaling,
    selling,
    tables,
    unequal,
    worst_ratio,
)
from tests.support import ROOT


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_baseline_is_right_away_from_the_boundary(groups, seed):
    sides = [fc.generate(side=side, groups=groups, seed=seed) for side in ("inside", "outside")]
    assert list(map(baseline.decide, sides)) == ["feasible", "infeasible"]


@pytest.mark.parametrize(
    "benchmark",
    [
        *(auctions, auditing, checking, design_validation, designing, long_logs),
        awkward_markets,
        *(distributions, many_bidders, profile_validation, selling, tables, unequal, worst_ratio),
    ],
)
def test_quick_modes_print_tables(benchmark, capsys):
    benchmark.main(["--quick"])
    assert capsys.readouterr().out.count("\n|") >= 4


def test_scaling_writes_its_files(tmp_path):
    # Beside the threads of a test run, each trial would have to start an interpreter.
    command = [sys.executable, "-m", "benchmarks.scaling", "--quick", "--time-limit", "60"]
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([*command, "--out", tmp_path], cwd=ROOT, env=alone, check=True)
    rows = list(csv.DictReader((tmp_path / "scaling.csv").read_text().splitlines()))
    assert {row["method"] for row in rows if row["outcome"] == "right"} == set(scaling.CONTENDERS)
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_designs_for_other_goods_are_timed(capsys):
    design_goods.main(["--quick"])
    assert "3 slots" in capsys.readouterr().out


def test_the_plain_lp_over_profiles_agrees_with_the_design():
    market = profiles.market_of(4)
    best = fc.design(market=market, objective="revenue", incentives="dominant", payments="ex-post")
    assert profiles.baseline(market) == pytest.approx(best.value)


def test_the_interior_points_agree(capsys):
    interior_points.main(["--quick"])
    assert "12 values each" in capsys.readouterr().out


def test_solve_and_the_plain_loop_agree(capsys):
    modelling.main(["--quick"])
    revenues = [line.split("|")[4].strip() for line in capsys.readouterr().out.splitlines()[2:5]]
    assert revenues[0] == revenues[1] != revenues[2] == "0.660940"
