"""A caller's `numpy.seterr` changes no answer. With many bidders, chances underflow."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc

CROWD = {"bidders": 3000, "types": 8, "supplies": 4, "groups": 2}
IN_A_FORK = f"""
import numpy as np, flowcheck as fc
np.seterr(all="raise")
print(fc.check(fc.generate(side="inside", **{CROWD}), time_limit=60).verdict)
"""


@pytest.fixture(autouse=True)
def raising():
    with np.errstate(all="raise"):
        yield
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.parametrize(("side", "verdict"), [("inside", "feasible"), ("outside", "infeasible")])
def test_a_large_check(side, verdict):
    result = fc.check(fc.generate(side=side, **CROWD))
    assert result.verdict == verdict
    assert fc.check(result.repaired())


def test_in_a_thread():
    rule = fc.generate(side="inside", **CROWD)
    with ThreadPoolExecutor(1, initializer=np.seterr, initargs=["raise"]) as pool:
        [outcome] = fc.check_many([rule], executor=pool)
    assert outcome.result.verdict == "feasible"


def test_in_a_worker():
    ran = subprocess.run([sys.executable, "-c", IN_A_FORK], capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("feasible\n", "")


def test_a_design_with_its_yardsticks_and_its_runs():
    best = fc.design([5, 4, 3, 2, 1], bidders=3000, objective="revenue")
    assert [x.revenue for x in best.yardsticks] == pytest.approx([5, 5])
    auction = fc.extract(best)
    assert sum(list(auction.run([5] * 3000, seed=0))[-1]) == 1
    assert fc.simulate(auction, runs=5, seed=0).runs == 5


def test_a_prior_of_very_different_sizes():
    bids = [Fraction(10) ** power for power in range(-200, 200)]
    assert len(fc.load_prior(bids, quantiles=10).values) == 10
