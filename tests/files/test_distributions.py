"""Priors from scipy.stats."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import flowcheck as fc
from flowcheck.files.distributions import by_name

DISTRIBUTIONS = [
    stats.uniform(2, 3),
    stats.expon(scale=3),
    stats.norm(1, 2),
    stats.lognorm(2, scale=80),
    stats.pareto(0.5),
    stats.poisson(3),
    stats.randint(1, 7),
    stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3])),
]


@pytest.mark.parametrize("rounding", ["quantiles", "bins"])
@pytest.mark.parametrize("count", [1, 7, 200])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_each_value_has_the_chance_of_those_from_it_to_the_next(distribution, count, rounding):
    prior = fc.load_prior(distribution, **{rounding: count})
    values, weights = np.array(prior.values, dtype=float), np.array(prior.weights, dtype=float)
    tails = weights[::-1].cumsum()[::-1] / weights.sum()
    true = distribution.sf(np.nextafter(values, -np.inf))
    assert len(values) <= count
    assert values[0] >= 0
    assert values[0] == 0 or true[0] == pytest.approx(1)
    assert tails[1:] == pytest.approx(true[1:], abs=1e-8)
    assert (tails[1:] <= true[1:] + 1e-14).all()


def test_quantiles_and_notes():
    prior = fc.load_prior(stats.uniform(), quantiles=4)
    assert prior.values == tuple(Fraction(i, 4) for i in range(4))
    assert "from 0.5 to 0.375" in prior.notes[0]
    assert "50% of the values are negative" in fc.load_prior(stats.norm(), bins=4).notes[0]
    assert "--quantiles 50 is assumed" in fc.load_prior(stats.expon()).notes[0]


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (stats.gamma, {}, "freeze it"),
        (stats.expon(scale=-1), {}, "check its parameters"),
        (stats.expon(), {"column": "bid"}, "no columns"),
    ],
)
def test_bad_distributions(distribution, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.load_prior(distribution, quantiles=3, **options)


def test_by_name():
    assert by_name(" lognorm(0.5, scale=80) ").median() == pytest.approx(80)
    assert by_name("uniform").support() == (0, 1)
    assert by_name("binom(4, 0.5)").mean() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expon(", "a name with numbers"),
        ("expon(scale=print(1))", "a name with numbers"),
        ("stats.expon()", "a name with numbers"),
        ("describe(1)", "has no 'describe'"),
        ("gamma", "takes the numbers a, loc, scale"),
    ],
)
def test_bad_names(text, message):
    with pytest.raises(fc.InputError, match=message):
        by_name(text)
