"""Every method goes through the same tests, against enumeration of all chains."""

import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from benchmarks import cross_validation, reference
from flowcheck.checking import methods
from flowcheck.checking.methods import maxflow
from flowcheck.checking.methods.base import Method, Proposal
from tests.support import HAIR, KINDS, RULE, gallery, methods_for, tight_rules


@pytest.mark.parametrize("kind", KINDS)
def test_on_the_boundary_and_a_hair_past_it(kind):
    for instance in tight_rules(kind, 40):
        past = instance.scaled(1 + HAIR)
        for method in methods_for(instance):
            assert fc.check(instance, method).verdict == "feasible"
            result = fc.check(past, method)
            assert result.verdict == "infeasible"
            if result.certificate.levels is not None:
                promised, available = reference.sides(past, result.certificate.levels)
                assert promised > available


@pytest.mark.parametrize("kind", KINDS)
def test_the_load_is_the_largest_ratio(kind):
    rng = random.Random(1)
    for _ in range(15):
        instance = reference.random_rule(rng, kind)
        load = reference.load(instance)
        for method in methods_for(instance):
            result = fc.check(instance, method, load=True)
            assert result.load == load
            promised, available = reference.sides(instance, result.binding)
            assert promised == load * available
        assert reference.load(result.repaired()) == min(load, 1)


def test_a_slice_of_the_cross_validation():
    outcomes = [outcome for seed in range(60) for _, outcome, _ in cross_validation.trial(seed)]
    assert set(outcomes) == {"right"}


@pytest.mark.parametrize("method", ["succinct", "oracle"])
def test_a_million_bidders(method):
    n = 10**6

    def verdict(allocation, weights=(1, 1)):
        return fc.check(
            fc.Instance(bidders=n, weights=weights, allocation=allocation), method
        ).verdict

    # A lottery that is partly deferred sells everything, so it is exactly on the boundary.
    deferred = [[0, Fraction(1, n)], [Fraction(2, n), Fraction(2, n)]]
    assert verdict(deferred) == "feasible"
    assert verdict([deferred[0], [Fraction(2, n) + HAIR, Fraction(2, n)]]) == "infeasible"
    # The high type cannot have every unit: with chance 2 ** -1000000 nobody has it.
    assert verdict([[0, 0], [0, Fraction(4, n)]]) == "infeasible"
    assert verdict([[0, 0], [0, Fraction(4, n) - HAIR]]) == "feasible"
    # A rare type is there with chance 1 - (1 - 1 / n) ** n = 0.63212074276835...
    assert verdict([[0, "0.63212074276835"]], [n - 1, 1]) == "feasible"
    assert verdict([[0, "0.63212074276836"]], [n - 1, 1]) == "infeasible"


@pytest.mark.parametrize("scale", [10**20, 10**60])
def test_weights_and_batches_of_very_different_sizes(scale):
    rng, tiny = random.Random(scale), Fraction(1, scale)
    for _ in range(60):
        types = rng.randint(2, 3)
        gains = [[rng.choice([0, 1, 2, tiny]) for _ in range(types)] for _ in range(2)]
        instance = fc.Instance(
            bidders=rng.randint(2, 3),
            weights=[rng.choice([1, 2, scale]) for _ in range(types)],
            supplies=rng.choice([[1, 2], [1, scale], [1, 1 + tiny], [scale, scale + 1]]),
            allocation=[gains[0], [x + y + tiny for x, y in zip(*gains, strict=True)]],
        )
        load = reference.load(instance)
        for method in methods.METHODS:
            assert fc.check(instance, method, load=True).load == load


def test_a_load_with_too_many_digits_is_bounded():
    n = 10**6
    instance = fc.Instance(bidders=n, weights=[n - 1, 1], allocation=[[0, 1]])
    result = fc.check(instance, load=True)
    assert result.load is None
    assert float(result.load_bound) == pytest.approx(1 / 0.632120742768355, rel=1e-11)
    assert fc.check(result.repaired())


@pytest.mark.parametrize("side", ["on", "outside"])
def test_five_groups_of_ten(side):
    instance = fc.generate(
        "planted", side, groups=5, bidders=10, types=10, supplies=10, margin=HAIR
    )
    result = fc.check(instance)
    assert (result.method, bool(result)) == ("succinct", side == "on")


def test_groups_that_are_alike_take_the_fast_path():
    one = {"bidders": 30, "weights": [1, 3], "allocation": [[0, 0], ["1/100", "1/30"]]}
    other = {
        "types": ["x", "y", "z", "never"],
        "weights": [2, 4, 2, 0],
        "allocation": [[0, 0, 0, 1], ["1/30", "1/30", "1/100", 1]],
    }
    instance = fc.Instance(groups=[one, other | {"bidders": 20}])
    for factor, verdict in [(1, "feasible"), ("1.46", "infeasible")]:
        result = fc.check(
            instance.scaled(factor).with_market(supplies=(Fraction(3, 2), Fraction(2)))
        )
        assert (result.method, result.verdict) == ("succinct", verdict)


def test_a_joint_prior_costs_what_it_lists():
    group = {"types": ["a", "b"], "allocation": [["1/40", "1/40"]]}
    joint = [{"profile": [label] * 40, "probability": "1/2"} for label in "ab"]
    instance = fc.Instance(groups=[group] * 40, joint=joint)
    for method in methods_for(instance):
        assert fc.check(instance, method)
        assert not fc.check(instance.scaled(1 + HAIR), method)


@pytest.mark.parametrize(
    ("name", "method", "advice"),
    [
        ("correlated", "oracle", "maxflow"),
        ("correlated", "succinct", "maxflow"),
    ],
)
def test_a_method_says_why_it_does_not_apply(name, method, advice):
    result = fc.check(gallery(name), method)
    assert (result.verdict, result.method, result.certificate) == ("undecided", method, None)
    assert f"use {advice}" in result.reason


@pytest.mark.parametrize("method", ["network", "maxflow", "lp"])
def test_an_explicit_method_refuses_what_is_too_large(method):
    with pytest.raises(fc.LimitError, match=r"past its limit.*use succinct"):
        fc.check(gallery("million-bidders"), method)
    with pytest.raises(fc.LimitError, match="use succinct"):
        fc.check(fc.generate(side="inside", groups=3, bidders=30, types=10), method)


@pytest.mark.parametrize("bidders", [1, 2, 7])
def test_the_size_that_maxflow_foresees_is_its_size(bidders):
    instance = fc.generate(groups=2, bidders=bidders, types=3, supplies=1)
    capped = instance.with_market(
        groups=[replace(x, cap=Fraction(9, 10)) for x in instance.market.groups]
    )
    capped = capped.scaled("1/2")
    assert fc.check(capped, "maxflow").size["arcs"] == round(maxflow.arcs(capped))


@pytest.mark.parametrize(("bidders", "supports"), [(1, 9), (2, 36), (7, 49)])
def test_maxflow_has_one_store_for_each_support_and_still_a_table(bidders, supports):
    instance = fc.generate(groups=2, bidders=bidders, types=3, supplies=2)
    assert fc.check(instance, "maxflow").size["nodes"] == 1 + 2 * 6 + 2 * supports
    assert fc.extract(instance, method="maxflow").interim().rule == instance.rule


@pytest.mark.parametrize("method", methods.METHODS)
def test_numbers_beyond_floats_and_beyond_4300_digits(method):
    huge, hair = Fraction(10) ** 400, Fraction(1, 10**5000)
    instance = gallery("needs-deferral").scaled(huge).with_market(supplies=(huge, 2 * huge))
    assert fc.check(instance, method)
    result = fc.check(instance.scaled(1 + hair), method)
    assert result.verdict == "infeasible"
    assert "too many" in result.summary()


def test_no_verdict_leaves_without_the_checker(monkeypatch):
    def solve(instance):
        yield Proposal(levels=np.array([1, 1]))

    monkeypatch.setitem(methods.METHODS, "lp", Method("lp", solve, lambda _: None, explicit=True))
    with pytest.raises(fc.InternalError, match="rejected"):
        fc.check(fc.Instance(**RULE), "lp")


@pytest.mark.parametrize("method", methods.METHODS)
def test_a_tolerance_is_exact(method):
    over = fc.Instance(bidders=2, weights=[1, 1], allocation=[["0.6", "0.6"]])
    falls = fc.Instance(bidders=2, weights=[1, 1], allocation=[["0.4", 0], ["0.2", "-0.1"]])
    for instance in (over, falls):
        assert fc.check(instance, method, "0.1")
        assert not fc.check(instance, method, Fraction(1, 10) - HAIR)
