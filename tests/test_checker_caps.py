"""Break each condition on capped rules in turn."""

import random
from fractions import Fraction

import pytest

import flowcheck as fc
from benchmarks import reference
from flowcheck import checker
from tests.support import feasible, infeasible, tight_rules

SAME = {"bidders": 3, "weights": [1, 1], "supplies": [2], "cap": 1}
TIGHT = SAME | {"allocation": [["5/12", "11/12"]]}
OVER = SAME | {"allocation": [[0, 1]]}
NULL = SAME | {"weights": [1, 0], "allocation": [[0, "3/2"]]}
# Two bidders of one type with a cap, and a third with two types and none.
PAIR = {"bidders": 2, "weights": [1], "cap": "3/4", "allocation": [["1/2"]]}
GROUPS = {"supplies": [2], "groups": [PAIR, {"weights": [1, 1], "allocation": [["1/2", "3/2"]]}]}
TABLE = [[["3/4", "1/2"]], [["1/4", "3/2"]]]
JOINT = {
    "supplies": [2],
    "groups": [{"cap": 1, "allocation": [[1, "1/2"]]}, {"allocation": [[1, "3/2"]]}],
    "joint": [{"profile": [t, t], "probability": "1/2"} for t in (1, 2)],
}


def changed(instance, g, **keys):
    groups = [group | keys if i == g else group for i, group in enumerate(instance["groups"])]
    return instance | {"groups": groups}


def without_caps(instance):
    groups = {"groups": list(map(without_caps, instance["groups"]))} if "groups" in instance else {}
    return {key: value for key, value in instance.items() if key != "cap"} | groups


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (TIGHT, feasible(shares=[[["5/24", "11/24"]]])),
        (OVER, feasible(shares=[[[0, "11/24"]]], tolerance="1/12")),
        (OVER | {"bidders": 2}, feasible(shares=[[[0, "1/2"]]])),
        (OVER, feasible(table=[[[0]], [[0, 1]], [[0, 1]], [["2/3"]]], tolerance="1/12")),
        (GROUPS, feasible(table=TABLE)),
        (JOINT, feasible(table=[[[1, 1]], [["1/2", "3/2"]]])),
        (OVER, infeasible(levels=[[0, 1]])),
        (NULL, infeasible(entry={"group": 0, "level": 1, "type": 1})),
        (changed(GROUPS, 0, allocation=[["0.51"]]), infeasible(levels=[[1], [1, 1]])),
        (changed(GROUPS, 0, allocation=[["0.76"]]), infeasible(levels=[[1], [0, 0]])),
        (changed(JOINT, 0, cap="0.9"), infeasible(levels=[[1, 0], [0, 0]])),
    ],
)
def test_valid(status, instance, certificate):
    assert status(instance, certificate) == 0


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (OVER, feasible(shares=[[[0, "1/2"]]])),
        (TIGHT, feasible(shares=[[["1/12", "7/12"]]], tolerance="1/4")),
        (NULL, feasible(shares=[[[0, "3/4"]]])),
        (changed(GROUPS, 0, cap="1/2"), feasible(shares=[[["1/4"]], [["1/4", "3/4"]]])),
        (changed(JOINT, 0, cap="0.9"), feasible(table=[[[1, 1]], [["1/2", "3/2"]]])),
    ],
)
def test_evidence_that_is_valid_only_without_caps(status, instance, certificate):
    assert (status(instance, certificate), status(without_caps(instance), certificate)) == (1, 0)


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (TIGHT, feasible(shares=[[["0.2084", "11/24"]]])),  # the last prefix
        (TIGHT, feasible(shares=[[["0.2083", "11/24"]]])),  # too little
        (OVER, feasible(shares=[[[0, "0.4584"]]], tolerance="1/12")),  # the first prefix
        (GROUPS, feasible(table=[[["3/4", "1/2"]], [["0.26", "3/2"]]])),  # both of the pair count
        (GROUPS, feasible(table=[[["3/4", "1/2"]], [["0.24", "3/2"]]])),  # too little
        (GROUPS, feasible(table=TABLE[::-1])),
        (changed(GROUPS, 0, cap="0.74"), feasible(table=TABLE)),
        (changed(GROUPS, 0, allocation=[[0]]), feasible(table=[TABLE[0], [["-1/4", "3/2"]]])),
        (changed(GROUPS, 0, weights=[1, 0], allocation=[["1/2", 1]]), feasible(table=TABLE)),
        (without_caps(GROUPS), feasible(table=TABLE)),
        (TIGHT, infeasible(levels=[[0, 1]])),  # tight is not violated
        (TIGHT, infeasible(levels=[[1, 1]])),
        (TIGHT, infeasible(levels=[[0, 0]])),
        (OVER | {"bidders": 2}, infeasible(levels=[[0, 1]])),
        (OVER, infeasible(entry={"group": 0, "level": 1, "type": 1})),
        (without_caps(OVER), infeasible(levels=[[0, 1]])),
        (GROUPS, infeasible(levels=[[1], [1, 1]])),
        (JOINT, infeasible(levels=[[1, 0], [0, 0]])),
    ],
)
def test_rejected(status, instance, certificate):
    assert status(instance, certificate) == 1


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (TIGHT | {"cap": 0}, infeasible(levels=[[0, 1]])),
        (TIGHT | {"cap": "one"}, infeasible(levels=[[0, 1]])),
        (GROUPS | {"cap": 1}, feasible(table=TABLE)),
        (GROUPS, feasible(table=TABLE[:1])),
        (GROUPS, feasible(table=[[["3/4", "3/4", "1/2"]], TABLE[1]])),
        (TIGHT | {"bidders": 10**9}, feasible(table=[[[0]]])),
    ],
)
def test_malformed(status, instance, certificate):
    assert status(instance, certificate) == 2


@pytest.mark.parametrize("rule", [x for x in tight_rules("capped", 80) if x.joint is None])
def test_the_bound_is_that_of_enumeration(rule):
    rng = random.Random(0)
    for _ in range(5):
        levels = [[rng.randint(0, 1) for _ in group.types] for group in rule.groups]
        crowds, (_, bound) = [], reference.sides(rule, levels)
        for group, own in zip(rule.groups, levels, strict=True):
            inside = sum(count for count, level in zip(group.counts, own, strict=True) if level)
            cap = group.most(rule.supplies[0])
            crowds.append(checker.Crowd(group.bidders, inside, group.total - inside, cap))
        for gap in (Fraction(1, 10**60), Fraction(1, 10), Fraction(1, 3)):
            answers = [
                checker.within_caps(crowds, rule.supplies[0], bound + sign * gap)
                for sign in (-1, 0, 1)
            ]
            assert answers == [True, True, False]
    assert fc.verify(rule, fc.check(rule).certificate)
