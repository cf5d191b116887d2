"""Rounding never raises a bid, and says what it gave up."""

import random
from bisect import bisect_right
from collections import Counter

import pytest

import flowcheck as fc
from flowcheck.model.prior import DEFAULT_QUANTILES


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("way", ["bins", "quantiles"])
def test_each_bid_goes_down_to_the_next_value(seed, way):
    draw = random.Random(seed)
    bids = [int(draw.paretovariate(0.8)) + draw.randint(0, 9) for _ in range(200)]
    prior = fc.load_prior(bids, **{way: (count := draw.randint(1, 12))})
    lowered = [prior.values[bisect_right(prior.values, bid) - 1] for bid in bids]
    assert prior.values[0] == min(bids)
    assert len(prior.values) == count
    assert Counter(dict(zip(prior.values, prior.weights, strict=True))) == Counter(lowered)
    loss = 100 * float(1 - sum(lowered) / sum(bids))
    assert any(f"gives up {loss:.3g}% of the mean bid" in note for note in prior.notes)


def test_quantiles_hold_equally_many():
    prior = fc.load_prior([x * x for x in range(100)], quantiles=4)
    assert (prior.values, prior.weights) == ((0, 25**2, 50**2, 75**2), (25,) * 4)


def test_a_common_bid_wastes_no_quantiles():
    prior = fc.load_prior([1] * 1000 + list(range(2, 32)), quantiles=4)
    assert (prior.values, prior.weights) == ((1, 2, 12, 22), (1000, 10, 10, 10))


def test_an_outlier_draws_a_warning_under_bins_only():
    bids = [*range(10, 100, 10), 10**6]
    warning = fc.load_prior(bids, bins=10).notes[-1]
    assert warning.startswith("warning: rounding loses 10% of the mean bid")
    assert "`quantiles`" in warning
    kept = fc.load_prior(bids, quantiles=10)
    assert list(kept.values) == bids
    assert kept.notes[-1].endswith("gives up none of the mean bid")


def test_values_beyond_floats():
    assert "25%" in fc.load_prior(["1e400", "1e400", "2e400"], quantiles=1).notes[-1]


def test_too_many_values_get_quantiles():
    prior = fc.load_prior(range(1000))
    assert prior.at_most(1000) is prior
    assert prior.at_most(999).weights == (1000 // DEFAULT_QUANTILES,) * DEFAULT_QUANTILES
