"""The ladder against the example in its docstring, and against Border's test on every set."""

import random
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import reference
from flowcheck.checking.methods.succinct.grid import Grid
from flowcheck.checking.methods.succinct.knots import Outline, Thresholds, _network, improve
from flowcheck.engines.flow import route
from flowcheck.model.ratios import Ratios


def example(allocation):
    """The grid, the units won, and how many of the grid's steps make one unit."""
    grid = Grid(fc.Instance(bidders=2, weights=[1, 1], allocation=[allocation]), base=16, bits=0)
    return grid, np.array([[10, 2]], dtype=object), 16


def test_the_example_s_thresholds():
    grid, won, unit = example([0, 0])
    thresholds = Thresholds(grid, won, slice(0, None), cuts=())
    assert (2 * thresholds.heights(0) / unit).tolist() == [[3 / 2, 1 / 2, 0]]
    assert (thresholds.room / unit).tolist() == [[0, 1 / 8, 1 / 4]]


@pytest.mark.parametrize(
    ("wanted", "gained"), [([1, "1/8"], 1 / 8), (["5/8", 1], 1 / 4), ([1, 1], 1 / 4)]
)
def test_the_example_s_gains(wanted, gained):
    grid, won, unit = example(wanted)
    assert (improve(grid, won, Outline(stride=1)).won - won).sum() / unit == gained


def one_unit_each(grid, won):
    """For each batch, the load of its shares as a rule for one unit, by enumeration."""
    for row in grid.shares(won):
        rule = grid.instance.with_market(supplies=(Fraction(1),)).with_rule(row[None])
        yield reference.load(rule)


@pytest.mark.parametrize("stride", [1, 3])
def test_with_one_group_no_flow_oversells(stride):
    for seed in range(10):
        grid = Grid.first(fc.generate(side="outside", bidders=3, types=5, supplies=3, seed=seed))
        won = grid.by_priority(np.tile(np.arange(5), (3, 1))) // 2
        for _ in range(3):
            before, won = grid.unmet(won), improve(grid, won, Outline(stride)).won
            assert grid.unmet(won) <= before
            assert max(one_unit_each(grid, won)) <= 1


def test_a_sample_has_fewer_arcs_and_oversells_nothing(monkeypatch):
    monkeypatch.setattr("flowcheck.checking.methods.succinct.knots._SAMPLE", 1)
    for seed in range(5):
        rule = fc.generate(side="on", types=6, supplies=12, seed=seed)
        grid, (shares,) = Grid.first(rule), fc.check(rule).certificate.shares
        won = grid.by_shares(Ratios.of_rows(shares) * Fraction(9_999, 10_000))
        whole, sample = (improve(grid, won, Outline(3, sampled=x)) for x in (False, True))
        assert sample.arcs < whole.arcs
        assert grid.unmet(whole.won) <= grid.unmet(sample.won) < grid.unmet(won)
        assert max(one_unit_each(grid, sample.won)) <= 1


def test_trimming_leaves_no_set_oversold():
    rng = random.Random(0)
    for seed in range(20):
        grid = Grid.first(fc.generate(groups=3, bidders=rng.randint(1, 2), types=2, seed=seed))
        shares = Ratios.of_rows(
            [Fraction(rng.randint(0, 9), 9) for _ in range(6)] for _ in range(3)
        )
        assert max(one_unit_each(grid, grid.trimmed(grid.by_shares(shares)))) <= 1


@pytest.mark.parametrize("groups", [1, 3])
def test_batches_taken_a_few_at_a_time_make_the_same_network(groups, monkeypatch):
    rule = fc.generate("planted", "on", types=6, supplies=7, groups=groups)
    grid = Grid.first(rule)
    won = grid.by_priority(np.tile(np.arange(6 * groups), (7, 1)))
    cuts = (improve(grid, won, Outline(stride=1)).levels,)

    def networks():
        for outline in (Outline(1), Outline(3), Outline(3, cuts)):
            network = _network(grid, won, outline)[0]
            flow = route(network, maximal=True)
            yield len(network.demands), sorted(network.capacities), flow.met.sum()

    whole = list(networks())
    monkeypatch.setattr("flowcheck.checking.methods.succinct.knots._AT_ONCE", 12 * groups**2)
    assert list(networks()) == whole
    in_parts = fc.check(rule, "succinct")
    assert in_parts.verdict == "feasible"
    assert in_parts.size["flows"]
