"""What a seller is told."""

from fractions import Fraction

import pytest
from scipy import stats

import flowcheck as fc


def terms(distribution, **keys):
    prior = fc.load_prior(distribution, quantiles=200)
    [found] = fc.design(prior=prior, objective="revenue", **keys).terms
    return found


def test_myerson_s_reserve():
    found = terms(stats.uniform(), bidders=3)
    assert (found.reserve, found.pools, found.binds_from) == (Fraction(1, 2), (), None)


def test_a_budget_lowers_the_reserve_and_pools_the_top():
    found = terms(stats.uniform(), bidders=2, budget=0.25)
    low, high = found.pools[-1]
    assert found.reserve < low == found.binds_from < high == Fraction(199, 200)
    assert found.reserve < 0.5


def test_ironing_pools_values_and_a_weak_group_is_unserved():
    groups = [
        {"bidders": 2, "types": [9, 10, 11, 20], "weights": [20, 0, 1, 6]},
        {"name": "tourists", "types": [0], "weights": [1]},
    ]
    design = fc.design(market=fc.Market(groups=groups), objective="revenue")
    assert [(x.reserve, x.pools) for x in design.terms] == [(9, ((9, 11),)), (None, ())]
    assert all(words in str(design) for words in ("9 to 11", "tourists", "unserved"))
    with pytest.raises(AttributeError, match="several groups"):
        _ = design.payments
