"""Rules as float solvers leave them: the suggested tolerance, and a repair that stays truthful."""

from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import flowcheck as fc
from tests.support import gallery

SOLVERS = Path(__file__).parent / "solvers"
MARKETS = {
    "budget": {"bidders": 3, "types": [1, 2, 3, 5], "weights": [4, 3, 2, 1], "budget": 3},
    "long fractions": {"bidders": 7, "types": [1, 4, 5], "weights": [17, 11, 3], "budget": 4},
    "private budgets": {
        "bidders": 2,
        "types": [1, 3, 1, 3],
        "weights": [1, 1, 2, 1],
        "budgets": [2, 2, 9, 9],
    },
}


def keeps_promises(rule):
    """Every lie, loss and overrun, written out."""
    [group] = rule.groups
    budgets = group.budgets or [group.budget] * len(group.types)
    for units, paid in zip(group.allocation, fc.payments(rule).amounts[0], strict=True):
        for own, named in product(range(len(units)), repeat=2):
            surplus = group.values[own] * units[own] - paid[own]
            lying = group.values[own] * units[named] - paid[named]
            if surplus < 0 or not 0 <= paid[own] <= budgets[own]:
                return False
            if budgets[named] <= budgets[own] and lying > surplus:
                return False
    return True


@pytest.mark.parametrize("flags", [[], ["--tolerance", "1e-9"], ["--incentives", "dominant"]])
def test_floats_become_the_fractions_that_they_stand_for(cli, flags):
    cli("check", SOLVERS / "simple-fractions.json", "--repair", "mended.json", *flags)
    mended = fc.load("mended.json")
    assert mended.allocation == (
        (0, Fraction(31, 100), Fraction(193, 300), Fraction(271, 300)),
        (Fraction(3, 25), Fraction(39, 25), Fraction(39, 25), Fraction(39, 25)),
    )
    assert keeps_promises(mended)
    assert fc.check(mended, "lp")


@pytest.mark.parametrize("name", MARKETS)
def test_a_rule_that_is_truthful_but_for_noise_stays_truthful(name):
    best = fc.design(fc.Market(**MARKETS[name], supplies=[1, 3]), objective="revenue")
    exact = {"allocation": best.instance.allocation, "payments": best.payments}
    rng = np.random.default_rng(0)
    statings = [["allocation", "payments"]] + [["allocation"]] * (name != "private budgets")
    for size, keys, tolerance in product([1e-15, 1e-9, 1e-6], statings, [0, 1e-5]):
        noisy = {key: np.array(exact[key], float) for key in keys}
        noisy = {key: x + rng.normal(0, size, x.shape) for key, x in noisy.items()}
        rule = fc.Instance(**MARKETS[name], supplies=[1, 3], **noisy)
        mended = fc.check(rule, tolerance=tolerance).repaired()
        assert fc.check(mended, "maxflow")
        assert keeps_promises(mended)
        moves = np.array(mended.allocation, float) - noisy["allocation"]
        assert abs(moves).max() < 100 * (size + tolerance)


def test_a_rule_that_is_rounded_to_three_places_stays_truthful():
    rule = fc.Instance(
        **MARKETS["budget"],
        allocation=[["0", "0.310", "0.643", "0.904"]],
        payments=[["0", "0.620", "1.620", "2.920"]],
    )
    mended = fc.check(rule).repaired()
    assert not keeps_promises(rule)
    assert keeps_promises(mended)
    assert "no payment by more than" in mended.notes[0]


def test_a_rule_that_is_far_from_truthful_is_only_scaled():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[[1, "1/2"]], payments=[[5, 0]])
    assert fc.check(rule).repaired() == rule.scaled("2/3")


def test_a_subsidy_and_an_overrun_that_are_no_noise_stay():
    rule = fc.Instance(
        bidders=2, weights=[1, 1], allocation=[[0, 1]], payments=[[-1, 1]], budget="1/2"
    )
    assert fc.check(rule).repaired() == rule.scaled("3/4")


def test_a_repair_keeps_its_budget_in_a_table(cli, write):
    rule = {"bidders": 2, "weights": [1, 1], "allocation": [[0, 1]], "budget": 9}
    cli("check", write("rule.json", rule), "--repair", "mended.csv")
    assert fc.load("mended.csv").groups[0].budget == 9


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
