"""Rules as float solvers leave them: the suggested tolerance, and the repair."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import flowcheck as fc
from tests.support import gallery

SOLVERS = Path(__file__).parent / "solvers"


def noisy(seed, size, groups):
    rule = fc.generate("drift", groups=groups, bidders=2, types=5, supplies=5, seed=seed)
    rng = np.random.default_rng(seed)
    return fc.Instance(
        groups=[
            {
                "bidders": group.bidders,
                "weights": group.weights,
                "allocation": np.array(group.allocation, float) + rng.normal(0, size, (5, 5)),
            }
            for group in rule.groups
        ]
    )


def largest_move(first, second):
    pairs = zip(first.groups, second.groups, strict=True)
    return max(np.abs(np.array(a.allocation) - np.array(b.allocation)).max() for a, b in pairs)


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize("size", [1e-15, 1e-11, 1e-8])
def test_a_suggested_tolerance_works_at_the_first_try(size, groups):
    for seed in range(6):
        rule = noisy(seed, size, groups)
        tolerance = fc.check(rule).suggested_tolerance
        assert tolerance <= max(1000 * size, Fraction(1, 10**12))
        assert fc.check(rule, tolerance=tolerance)


def test_a_small_fall_does_not_hide_a_larger_excess(cli):
    (data,) = cli("check", SOLVERS / "from-scs.json", "--json").objects
    assert data["suggested_tolerance"] == "1/1000000"
    assert cli("check", SOLVERS / "from-scs.json", "--tolerance", "1e-6").status == 0


def test_a_small_fall_beside_a_real_violation_gets_no_suggestion():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[1e-12, 0.9], [0, 1.9]])
    assert fc.check(rule).suggested_tolerance is None


def test_the_command_repairs_a_rule_that_falls_and_says_how_far(cli):
    ran = cli("check", SOLVERS / "from-scs.json", "--repair", "mended.json", "--json")
    moved = largest_move(fc.load(SOLVERS / "from-scs.json"), mended := fc.load("mended.json"))
    assert (ran.status, Fraction(ran.objects[0]["repair_distance"])) == (1, moved)
    assert moved < 1e-6
    assert "moved no entry by more than ~1.50565e-7" in ran.err
    assert fc.payments(mended).truthful
    assert fc.check(mended, "lp")


@pytest.mark.parametrize(
    ("allocation", "mended"),
    [
        ([[-1, "1/2"]], [[0, "1/2"]]),
        ([["1/4", "1/2"], ["1/8", 1]], [["1/4", "1/2"], ["1/4", 1]]),
        ([[-1, 1], [0, "1/2"]], [[0, "3/4"], [0, "3/4"]]),
    ],
)
def test_a_repair_raises_what_falls_and_then_scales(allocation, mended):
    rule, expected = (
        fc.Instance(bidders=2, weights=[1, 1], allocation=x) for x in (allocation, mended)
    )
    assert fc.check(rule, load=True).repaired() == expected


def test_a_feasible_rule_needs_no_repair():
    mended = fc.check(rule := gallery("needs-deferral")).repaired()
    assert (mended, mended.notes) == (rule, ("the rule needed no repair",))


def test_payments_within_a_tolerance(cli):
    path = SOLVERS / "from-highs.json"
    assert "Not truthful" in (out := cli("payments", path).out)
    assert "Try --tolerance 1e-15" in out
    for tolerance in ("1e-15", "1e-9"):
        assert cli("payments", path, "--tolerance", tolerance, "--json").objects[0]["truthful"]
    assert "Truthful (BIC)" in cli("extract", path, "--tolerance", "1e-9").out
    assert "value ~0.0833333" in out
