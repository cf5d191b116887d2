"""Break each condition on slots, perishable units and priority orders in turn."""

import random
from fractions import Fraction
from itertools import product

import pytest

import flowcheck as fc
from benchmarks import reference
from flowcheck import checker
from tests.support import HAIR, RULE, feasible, infeasible, tight_rules

PAGE = {"bidders": 3, "weights": [1, 1], "slots": [1, 0.5], "allocation": [["1/4", "3/4"]]}
OVER = PAGE | {"allocation": [[0, "4/5"]]}
# The first unit's winner waits for the second, which perishable units do not allow.
WAITING = {"bidders": 2, "weights": [1, 1], "allocation": [[0, 0.5], [0, 1.5]]}
LOST = WAITING | {"perishable": True}
STEADY = [[[0, 0.75], [0, 0.75]]]
# One bidder with one type, and one whose second type goes before her.
GROUPS = [
    {"weights": [1], "allocation": [["3/4"]]},
    {"weights": [1, 1], "allocation": [["1/2", 1]]},
]
PAIR = {"slots": [1, 0.5], "groups": GROUPS}
TABLE = [[[1, "1/2"]], [["1/2", 1]]]
CAPPED = {"supplies": [3], "groups": [{"weights": [1], "cap": 2, "allocation": [[1.5]]}] * 2}
TOGETHER = {
    "groups": [{"allocation": [[0], [1]]}] * 2,
    "joint": [{"profile": [1, 1], "probability": 1}],
}


def orders(*lottery):
    return feasible(orders=[[{"weight": weight, "tiers": tiers} for weight, tiers in lottery]])


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (PAGE, feasible(shares=[[["1/4", "3/4"]]])),
        (PAGE, orders((1, [[1, 2]]))),
        (PAGE | {"allocation": [["1/2", "1/2"]]}, orders((1, [[7, 7]]))),
        (OVER, infeasible(levels=[[0, 1]])),
        (PAGE | {"allocation": [[0, 1.1]]}, infeasible(entry={"group": 0, "level": 1, "type": 1})),
        (PAIR, orders((1, [[2], [1, 3]]))),
        (PAIR, feasible(table=TABLE)),
        (CAPPED, orders(("1/2", [[1], [2]]), ("1/2", [[2], [1]]))),
        (WAITING, feasible(shares=STEADY)),
        (LOST, infeasible(levels=[[0, 2]])),
        (LOST, feasible(shares=STEADY, tolerance="1/4")),
        (TOGETHER, feasible(table=[[[0, 0], [1, 1]]])),
        (TOGETHER | {"perishable": True}, infeasible(levels=[[2], [2]])),
        (RULE, feasible(shares=[[["1/4", "3/4"]] * 2], tolerance=None, levels=None, format=None)),
    ],
)
def test_accepted(status, instance, certificate):
    assert status(instance, certificate) == 0


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        (OVER, feasible(shares=[[[0, "4/5"]]])),
        (PAGE, feasible(shares=[[["1/4", "7/10"]]])),
        (PAGE, infeasible(levels=[[0, 1]])),
        (PAGE, orders((1, [[2, 1]]))),
        (PAGE, orders((1, [[0, 2]]))),
        (PAGE, orders(("999/1000", [[1, 2]]))),
        (OVER, orders((1, [[1, 2]]), ("1/2", [[1, 2]]))),
        (OVER, orders((2, [[1, 2]]), (-1, [[0, 0]]))),
        (PAGE | {"weights": [1, 0], "allocation": [[0, 1.1]]}, orders((1, [[1, 2]]))),
        (
            PAGE | {"slots": [2], "allocation": [[0, 1.1]]},
            infeasible(entry={"group": 0, "level": 1, "type": 1}),
        ),
        (PAIR, orders((1, [[1], [1, 2]]))),  # a tier of two groups
        (PAIR, feasible(shares=[[["3/4"]], [["1/2", 1]]])),
        (PAIR, feasible(table=[[["5/4", "1/4"]], [["1/4", "5/4"]]])),
        (PAIR, feasible(table=[[[1, 1]], TABLE[1]])),
        (CAPPED, orders((1, [[1], [2]]))),
        (LOST, feasible(shares=STEADY)),
        (LOST, feasible(shares=STEADY, tolerance="1/5")),
        (LOST, infeasible(levels=[[0, 1]])),
        (LOST, infeasible(levels=[[0, 2]], tolerance="1/4")),
        (WAITING, infeasible(levels=[[0, 2]])),
        (TOGETHER | {"perishable": True}, feasible(table=[[[0, 0], [1, 1]]])),
        (TOGETHER | {"perishable": True}, feasible(table=[[[0.5, 0.5], [1, 1]]])),
        (WAITING | {"cap": 1.5}, feasible(shares=STEADY)),
        (WAITING | {"cap": 1.5}, feasible(orders=orders((1, [[1, 2]]))["orders"] * 2)),
    ],
)
def test_rejected(status, instance, certificate):
    assert status(instance, certificate) == 1


@pytest.mark.parametrize(
    ("instance", "certificate"),
    [
        *(
            (PAGE | keys, orders((1, [[1, 2]])))
            for keys in (
                {"slots": [0.5, 1]},
                {"slots": [1, 0]},
                {"slots": []},
                {"cap": 1},
                {"perishable": False},
                {"perishable": 1},
            )
        ),
        (PAGE, orders((1, [[1]]))),
        (PAGE, orders((1, [[1, -2]]))),
        (PAGE, orders(("all", [[1, 2]]))),
        (PAGE, feasible(orders=[[]])),
        (PAGE, feasible(orders=[[{"tiers": [[1, 2]]}]])),
        (PAGE, feasible(orders=orders((1, [[1, 2]]))["orders"] * 2)),
    ],
)
def test_malformed(status, instance, certificate):
    assert status(instance, certificate) == 2


@pytest.mark.parametrize("kind", ["perishable", "slots"])
def test_exactly_the_violated_sets_are_accepted(kind):
    for tight in tight_rules(kind, 8):
        for rule, k in product((tight, tight.scaled(1 + HAIR)), range(len(tight.supplies))):
            for sets in product(*(product((0, k + 1), repeat=len(x.types)) for x in rule.groups)):
                promised, available = reference.sides(rule, sets)
                certificate = fc.Certificate("infeasible", levels=sets)
                assert fc.verify(rule, certificate) == (promised > available)


@pytest.mark.parametrize("kind", ["perishable", "slots", "capped"])
def test_no_certificate_of_a_tight_rule_covers_a_hair_more(kind):
    for rule in tight_rules(kind, 12):
        for method in ("maxflow", "oracle") if rule.joint is None else ("maxflow",):
            assert not fc.verify(rule.scaled(1 + HAIR), fc.check(rule, method).certificate)


def test_a_rounded_rank_is_just_above_the_exact_one():
    rng = random.Random(0)
    groups = [checker.Group(40, [3, 8, 6], []), checker.Group(25, [5, 2], [])]
    problem = checker.Problem([Fraction(1)], groups, None, True, [Fraction(1), Fraction(1, 3)])
    for _ in range(10):
        inside = [rng.randint(0, 3), rng.randint(0, 7)]
        assert 0 <= checker.rank(problem, inside, 30) - checker.rank(problem, inside) < 1e-25
