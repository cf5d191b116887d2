"""Why a rule is infeasible, in words."""

from fractions import Fraction

import pytest

import flowcheck as fc
from tests.support import gallery


def test_an_infeasible_report_speaks_in_the_user_s_labels():
    instance = fc.Instance(
        bidders=2,
        weights=[1, 1],
        types=["low", "high"],
        supplies=[10, 20, 30],
        allocation=[[0, 0], [0, 15], [15, 15]],
    )
    lines = [line.split() for line in str(fc.check(instance)).splitlines()]
    assert lines[3:5] == [["20", "high"], ["30", "low"]]
    assert "promised 30 units, but only 55/2 can exist" in " ".join(lines[5])


@pytest.mark.parametrize(
    "instance",
    [
        gallery("solver-noise"),
        gallery("thirds-as-floats"),
        fc.Instance(bidders=2, weights=[1, 1, 1], allocation=[[0.1667, 0.5, 0.8334]]),
        fc.generate(bidders=3, types=6, supplies=6).scaled("1.0000000003"),
    ],
)
def test_rounding_gets_a_tolerance_that_works(instance):
    result = fc.check(instance)
    assert "looks like rounding" in result.summary()
    assert result.suggested_tolerance <= Fraction(1, 10**4)
    assert fc.check(instance, tolerance=result.suggested_tolerance)


@pytest.mark.parametrize(
    "name", ["over-allocated", "takes-units-back", "not-an-upper-set", "thirds-exact"]
)
def test_nothing_else_gets_one(name):
    assert fc.check(gallery(name)).suggested_tolerance is None


def test_the_load_brings_no_second_chain():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[0, "4/5"], [0, 2]])
    plain, loaded = (str(fc.check(rule, load=load)).splitlines()[1:] for load in (False, True))
    assert loaded[:-2] == plain
    assert loaded[-2].startswith("The load is 4/3")
    assert loaded[-1].startswith("The chain above is promised 16/15 times")
