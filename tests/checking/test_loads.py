"""What is known of a load while it is sought, against the load itself."""

import signal
import subprocess
import sys
from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck.checking.checking import answer
from flowcheck.model.question import Question
from flowcheck.runtime.isolation import draft, limited
from tests.support import GALLERY, gallery

# The command, where one step of a report never ends. A new interpreter with no threads of BLAS can
# fork, so its worker has the same step.
STALLED = """
import os, signal, sys
os.environ["OPENBLAS_NUM_THREADS"] = "1"
from flowcheck.cli import execute
from flowcheck.checking import result
setattr(result, sys.argv[1], lambda *arguments: signal.pause())
sys.exit(execute(sys.argv[2:]))
"""


@pytest.mark.parametrize("factor", ["1/3", "1", "1.000001", "3"])
@pytest.mark.parametrize("groups", [1, 2])
def test_the_bounds_close_in_on_the_load(factor, groups):
    rule, drafts = fc.generate("planted", "on", groups=groups).scaled(factor), []
    load = Fraction(factor)
    assert answer(Question(rule), "auto", True, drafts.append).load == load
    assert all(bool(x) == (load <= 1) and fc.verify(rule, x.certificate) for x in drafts)
    assert all(low <= load <= (high or load) for low, high in (x.load_range for x in drafts))
    low, high = drafts[-1].load_range
    assert high <= low * Fraction(1002, 1000)


def test_a_result_without_its_load_says_what_is_known():
    drafts = []
    answer(Question(fc.generate("planted", "on").scaled(2)), "auto", True, drafts.append)
    assert "time limit was reached before the load" in drafts[0].summary()
    assert "The load is at least 1." in drafts[0].summary()
    assert (drafts[0].to_dict()["load"], drafts[0].to_dict()["load_range"]) == (None, ["1", None])
    assert "The load is between 2 and " in drafts[-1].summary()


def test_a_job_that_runs_out_of_time_gives_its_last_draft():
    assert limited(lambda: (draft("first"), draft("last"), signal.pause()), 1) == "last"
    assert limited(lambda: (draft("first"), "value")[1], 60) == "value"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, a worker is no fork")
@pytest.mark.parametrize(
    ("name", "step", "options", "status", "verdict"),
    [
        ("needs-deferral", "find_load", ["--explain"], 0, "feasible (succinct, "),
        ("over-allocated", "working_tolerance", ["--load", "--json"], 1, '"verdict": "infeasible"'),
    ],
)
def test_a_slow_explanation_does_not_lose_the_verdict(
    tmp_path, name, step, options, status, verdict
):
    proof = tmp_path / "certificate.json"
    arguments = ["check", GALLERY / f"{name}.json", "--time-limit", "2", "--certificate", proof]
    command = [sys.executable, "-c", STALLED, step, *arguments, *options]
    ran = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert ran.returncode == status
    assert verdict in ran.stdout
    assert "time limit was reached before the explanation" in ran.stdout
    assert fc.verify(gallery(name), proof)


def test_a_report_says_that_its_figures_are_of_the_lowered_rule():
    rule = fc.Instance(bidders=2, weights=[1], allocation=[["3/5"]])
    summary = fc.check(rule, tolerance="1/5", load=True).summary()
    assert "The load is 4/5: the rule, lowered by the tolerance, could grow by 25%." in summary
    summary = fc.check(rule, tolerance="1/20").summary()  # 1.1 units are promised, not 1.2
    assert "The sums are those of the rule lowered by the tolerance." in summary
