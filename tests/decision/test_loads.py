"""What is known of a load while it is sought, against the load itself."""

import signal
from fractions import Fraction

import pytest

import flowcheck as fc
from flowcheck.decision.checking import answer
from flowcheck.model.question import Question
from flowcheck.runtime.isolation import draft, limited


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
