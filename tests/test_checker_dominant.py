"""Evidence about dominant strategies and tied caps, with each condition broken in turn."""

import pytest

from tests.support import feasible, infeasible

DOMINANT = {"incentives": "dominant"}
PAIR = {"bidders": 2, "weights": [1, 1]}
THREE = {"bidders": 3, "weights": [1, 1], "allocation": [["1/12", "7/12"], ["2/3", "2/3"]]}
NONE = [0, 0, 0]
WEIGHTS, MONOTONE = [[0, 1], [1, -1]], [[NONE, NONE], [NONE, [0, "1/2", "1/4"]]]
# The profiles are (1, 1), (1, 2) and (2, 2).
HIGHEST_WINS = [[["1/2"]], [[0, 1]], [["1/2"]]]


def against(weights=WEIGHTS, monotone=MONOTONE, **keys):
    return infeasible(multipliers={"weights": weights, "monotone": monotone}, **DOMINANT) | keys


@pytest.mark.parametrize(
    ("rule", "certificate", "expected"),
    [
        (THREE, against(), 0),
        (THREE, against(tolerance="1/37"), 0),
        (THREE, against(tolerance="1/36"), 1),  # three weights of size 1 share the excess of 1/12
        (THREE | {"allocation": [["1/12", "1/2"], ["2/3", "2/3"]]}, against(), 1),
        (THREE, against(monotone=[[NONE, NONE], [NONE, NONE]]), 1),
        (THREE, against(monotone=[[NONE, NONE], [[-1, 0, 0], [0, "1/2", "1/4"]]]), 1),
        (THREE, against(weights=[[0, 0], [0, 0]], monotone=[[NONE, NONE], [NONE, NONE]]), 1),
        (THREE, against(incentives="bayesian"), 1),
        (THREE, against(verdict="feasible"), 1),
        (THREE, against(incentives="strong"), 2),
        (THREE, against(weights=[[0, 1]]), 2),
        (THREE, against(monotone=[[NONE, NONE], [NONE, [0, 1]]]), 2),
        (THREE, infeasible(multipliers={"weights": WEIGHTS}, **DOMINANT), 2),
        (THREE | {"types": ["low", "high"]}, against(), 2),
        (THREE | {"bidders": 10**9}, against(), 2),
        # Types of different budgets are not compared.
        (THREE | {"budgets": [1, 2]}, against(), 1),
        (THREE | {"budgets": [2, 2]}, against(), 0),
    ],
)
def test_multipliers(rule, certificate, expected, status):
    assert status(rule, certificate) == expected


@pytest.mark.parametrize(
    ("keys", "table", "expected"),
    [
        ({"allocation": [["1/4", "3/4"]]}, HIGHEST_WINS, 0),
        ({"allocation": [["1/4", "3/4"]], "types": [2, 1]}, HIGHEST_WINS, 1),
        ({"allocation": [["1/4", "1/2"]]}, HIGHEST_WINS, 1),  # it gives more than the rule
        ({"allocation": [["1/2", "3/4"]]}, HIGHEST_WINS, 1),
        ({"allocation": [["1/4", "1/2"]]}, [[[0]], [["1/2", "1/2"]], [["1/2"]]], 0),
        ({"allocation": [["1/4", "1/2"]]}, [[[0]], [["1/2", "1/4"]], [["3/4"]]], 1),  # oversold
        ({"allocation": [["1/4", "3/8"]]}, [[[0]], [["1/2", "1/2"]], [["1/4"]]], 1),  # not monotone
        ({"allocation": [["1/4", "3/4"]]}, HIGHEST_WINS[:2], 2),
        # A type of probability zero has its profiles too, and must get its rule from them.
        ({"allocation": [["1/2", 1]], "weights": [1, 0]}, HIGHEST_WINS, 0),
        ({"allocation": [["1/2", 1]], "weights": [1, 0]}, [[["1/2"]], [[0, "1/2"]], [[0]]], 1),
    ],
)
def test_tables(keys, table, expected, status):
    assert status(PAIR | keys, feasible(table=table, **DOMINANT)) == expected


def test_a_table_may_miss_the_rule_by_the_tolerance_either_way(status):
    rule = PAIR | {"allocation": [["0.3", "0.7"]]}
    assert status(rule, feasible(table=HIGHEST_WINS, tolerance="0.05", **DOMINANT)) == 0
    assert status(rule, feasible(table=HIGHEST_WINS, tolerance="0.049", **DOMINANT)) == 1


def test_unlisted_profiles_must_be_monotone_and_within_the_supply(status):
    joint = [{"profile": [v, v], "probability": "1/2"} for v in (1, 2)]
    rule = {"groups": [{"allocation": [["1/2", "1/2"]]}] * 2, "joint": joint}

    def table(unlisted):
        return feasible(
            table=[[["1/2", "1/2"]], [unlisted], [["1/2", "1/2"]], [["1/2", "1/2"]]], **DOMINANT
        )

    assert [status(rule, table(x)) for x in ([0, 1], [0, 0], ["1/2", 1])] == [0, 1, 1]


def test_shares_serve_at_one_supply_only(status):
    rising, shares = PAIR | {"allocation": [["1/4", "3/4"]]}, ["1/4", "3/4"]
    assert status(rising, feasible(shares=[[shares]], **DOMINANT)) == 0
    assert status(rising | {"types": [2, 1]}, feasible(shares=[[shares]], **DOMINANT)) == 1
    growing = PAIR | {"allocation": [["1/4", "3/4"], ["1/2", "3/2"]]}
    assert status(growing, feasible(shares=[[shares, shares]])) == 0
    assert status(growing, feasible(shares=[[shares, shares]], **DOMINANT)) == 1


def test_an_entry_below_a_lower_value_counts_only_for_independent_bidders(status):
    entry = infeasible(entry={"group": 0, "level": 1, "type": 1})
    falling = PAIR | {"allocation": [["1/2", "1/4"]]}
    assert [status(falling, entry | keys) for keys in ({}, DOMINANT)] == [1, 0]
    assert status(falling, entry | DOMINANT | {"tolerance": "1/8"}) == 1
    joint = [{"profile": [v, v], "probability": "1/2"} for v in (1, 2)]
    correlated = {
        "groups": [{"allocation": [["1/2", "1/4"]]}, {"allocation": [[0, 0]]}],
        "joint": joint,
    }
    assert status(correlated, entry | DOMINANT) == 1


@pytest.mark.parametrize(
    ("last", "caps", "expected"),
    [
        # Each bidder is worth 1 a unit, which the multipliers on her cap take off in both seats.
        ("1.01", [["1/2", "1/2"], [0, 0]], 0),
        (1, [["1/2", "1/2"], [0, 0]], 1),
        ("1.01", [[0, 0], [0, 0]], 1),
        ("1.01", [["1/2", "1/2"], [-1, 0]], 1),
    ],
)
def test_multipliers_on_caps(last, caps, expected, status):
    rule = PAIR | {"cap": 1, "supplies": [1, 3], "allocation": [[0, 0], [last, 0]]}
    multipliers = {"weights": [[0, 0], [1, 0]], "caps": [[[0, 0], [0, 0]], caps]}
    assert status(rule, infeasible(multipliers=multipliers)) == expected
