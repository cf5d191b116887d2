"""Rules whose verdict is known by construction, in the shapes that strain each stage."""

import random
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import reference, shapes
from flowcheck.checking.methods import oracle, succinct
from tests.support import HAIR, tight_rules


@pytest.fixture
def no_fallback(monkeypatch):
    """Without cutting planes behind them, flows that stall give `undecided`."""
    monkeypatch.setattr(oracle, "cutting_planes", lambda instance: iter(()))


def assert_on_the_boundary(instance):
    assert fc.check(instance, "succinct").verdict == "feasible"
    assert fc.check(instance.scaled(1 + HAIR / 10**5), "succinct").verdict == "infeasible"


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("rule", ["planted", "drift"])
@pytest.mark.parametrize(
    ("side", "margin"),
    [("inside", "1/100"), ("inside", "1e-6"), ("on", HAIR), ("outside", "1e-6"), ("outside", HAIR)],
)
def test_where_it_sweeps(groups, rule, side, margin):
    shape = {"groups": groups, "bidders": 6 // groups, "types": 69 // groups, "supplies": 60}
    result = fc.check(fc.generate(rule, side, margin=margin, **shape), "succinct")
    assert result.verdict == ("infeasible" if side == "outside" else "feasible")


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("side", ["on", "outside"])
def test_shares_that_span_hundreds_of_orders_of_magnitude(side):
    instance = fc.generate("planted", side, bidders=200, types=20, supplies=20, margin="1e-400")
    assert fc.check(instance, "succinct").verdict == ("feasible" if side == "on" else "infeasible")


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("supplies", [1, 4])
def test_fifty_groups_of_one(supplies):
    assert_on_the_boundary(fc.generate(groups=50, bidders=1, types=2, supplies=supplies))


SHAPES = {
    "one against a thousand": ([1, 1000], [1, 2, 3], [4]),
    "groups with one type": ([1, 2, 1], [1, 2, 5], [1, 1, 5]),
    "ties": ([1, 1], [1], [2, 12]),
    "masses of 0 and 1e-12": ([1, 1, 2], [0, 1, 1, 10**12], [2, 3, 6]),
    "identical, with masses of 1e-12": ([3], [1, 10**6, 10**12], [8]),
}


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_shapes(shape):
    rng = random.Random(shape)
    for _ in range(3 if "thousand" in shape else 12):
        assert_on_the_boundary(shapes.priority_rule(rng, *SHAPES[shape], rng.choice([1, 3, 12])))


def test_cutting_planes_settle_what_the_flows_leave(monkeypatch):
    monkeypatch.setattr(succinct, "by_flows", lambda *_, **__: iter(()))
    for instance in tight_rules("unequal", 15):
        assert_on_the_boundary(instance)


@pytest.mark.usefixtures("no_fallback")
@pytest.mark.parametrize("groups", [1, 2])
def test_the_load_when_every_denominator_is_different(groups):
    rng = random.Random(groups)
    rule = fc.generate(side="inside", groups=groups, bidders=2, types=4 // groups, supplies=5)

    def blurred(rows):
        entries = [[x + Fraction(1, rng.randrange(10**60, 10**61)) for x in row] for row in rows]
        return np.sort(entries, axis=0).tolist()

    instance = rule.with_rules(blurred(group.allocation) for group in rule.groups)
    assert fc.check(instance, load=True).load == reference.load(instance)
