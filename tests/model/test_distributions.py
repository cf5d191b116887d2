"""Priors from scipy.stats."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import flowcheck as fc
from benchmarks import distributions as sweep
from flowcheck.model.distributions import by_name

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


SWEPT = dict(sweep.distributions(continuous=[("vonmises", [4]), ("dweibull", [2])]))


@pytest.mark.parametrize("name", SWEPT)
def test_every_discrete_family_matches_its_own_chances(name):
    """The benchmark sweeps the continuous ones too."""
    assert max(sweep.error_of(SWEPT[name], **rounding) for rounding in sweep.ROUNDINGS) < 1e-8


TENTHS = stats.rv_discrete(values=([0.1, 0.2, 0.3, 0.4], [0.25] * 4))


@pytest.mark.parametrize(
    ("distribution", "rounding", "chances"),
    [
        ("hypergeom(21, 3, 12)", {"bins": 7}, {0: 0.0632, 1: 0.3248, 2: 0.4466, 3: 0.1654}),
        ("randint(1, 3)", {"quantiles": 2}, {1: 0.5, 2: 0.5}),
        ("randint(1, 7)", {"quantiles": 2}, {1: 0.5, 4: 0.5}),
        ("randint(0, 1e12)", {"bins": 2}, {0: 0.5, 5e11: 0.5}),
        ("bernoulli(0.01)", {}, {0: 0.99, 1: 0.01}),
        ("binom(4, 0.5, loc=0.1)", {"bins": 2}, {0.1: 11 / 16, 2.6: 5 / 16}),
        ("zipfian(1, 3)", {}, {1: 6 / 11, 2: 3 / 11, 3: 2 / 11}),
        (TENTHS, {"bins": 4}, {0.1: 0.25, 0.2: 0.25, 0.3: 0.25, 0.4: 0.25}),
        (TENTHS, {"bins": 2}, {0.1: 0.5, 0.3: 0.5}),
        ("Binomial(n=2, p=0.5)", {}, {0: 0.25, 1: 0.5, 2: 0.25}),
        ("Normal(5, 2)", {"quantiles": 2}, {0: 0.5, 5: 0.5}),
        (
            "Mixture([Uniform(a=0, b=1), Uniform(a=1, b=2)], [0.3, 0.7])",
            {"bins": 2},
            {0: 0.3, 1: 0.7},
        ),
    ],
)
def test_known_priors(distribution, rounding, chances):
    if isinstance(distribution, str):
        if distribution[0].isupper() and not hasattr(stats, "Binomial"):
            pytest.skip("this scipy has only the older interface")
        distribution = by_name(distribution)
    prior = fc.load_prior(distribution, **rounding)
    found = {
        float(x): w / sum(prior.weights) for x, w in zip(prior.values, prior.weights, strict=True)
    }
    assert found == pytest.approx(chances, abs=1e-4)


def test_a_chance_between_whole_numbers():
    assert fc.load_prior(stats.logser(0.6), bins=7).weights[0] == pytest.approx(0.6548, abs=1e-4)


def test_bins_span_the_possible_values_unless_one_would_hold_all():
    width = stats.norm(100, 5).ppf(0.99) / 10
    values = fc.load_prior(stats.norm(100, 5), bins=10).values
    assert list(map(float, values[-3:])) == pytest.approx([7 * width, 8 * width, 9 * width])
    assert fc.load_prior(stats.beta(2, 40), bins=4).values == (0, 0.25, 0.5, 0.75)


def test_bins_lie_where_the_mass_is():
    prior = fc.load_prior(stats.norm(1000, 1), bins=10)
    assert len(prior.values) == 10
    assert 999 < np.dot(prior.values, prior.weights) < 1000
    assert "below 992.966 have a chance of at most 1e-12" in prior.notes[0]
    assert fc.load_prior(stats.beta(2, 2000), bins=4).values[-1] < 0.01
    lossy = fc.load_prior(stats.norm(1000, 1), quantiles=4)
    assert lossy.notes[-1].startswith("warning: rounding loses 25% of the mean")


def test_quantiles_and_notes():
    prior = fc.load_prior(stats.uniform(), quantiles=4)
    assert prior.values == tuple(Fraction(i, 4) for i in range(4))
    assert "from 0.5 to 0.375" in prior.notes[0]
    assert "50% of the values are negative" in fc.load_prior(stats.norm(), bins=4).notes[0]
    assert "`quantiles=50` is assumed" in fc.load_prior(stats.expon()).notes[0]


@pytest.mark.parametrize(
    ("distribution", "options", "message"),
    [
        (stats.gamma, {}, "freeze it"),
        (stats.expon(scale=-1), {}, "check its parameters"),
        (stats.zipf(1.05), {}, "past the limit of its first 65,536 values"),
        (stats.zipfian(1.1, 10**9), {}, "past the limit"),
        (stats.norm([1, 2]), {}, "a number for each parameter"),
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
        ("expon(scale=print(1))", "has no 'print'"),
        ("stats.expon()", "a name with numbers"),
        ("describe(1)", "has no 'describe'"),
        ("gamma", "takes the numbers a, loc, scale"),
    ],
)
def test_bad_names(text, message):
    with pytest.raises(fc.InputError, match=message):
        by_name(text)
