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


def test_virtual_values_are_myerson_s_with_their_ironing():
    market = fc.Market(bidders=2, types=[1, 2, 2.5, 3, 4], weights=[1, 6, 0, 1, 2])
    found = fc.design(market=market, objective="revenue").virtual_values
    assert [(x.value, x.virtual, x.ironed) for x in found] == [
        (1, -8, -8),
        (2, Fraction(3, 2), Fraction(10, 7)),
        (3, 1, Fraction(10, 7)),
        (4, 4, 4),
    ]


def test_a_budget_s_multiplier_enters_the_virtual_values():
    market = fc.Market(bidders=2, weights=[1, 1], budget=1)  # the multiplier is 2/3
    for objective in "revenue", "ratio":
        found = fc.design(market=market, objective=objective).virtual_values
        assert [x.ironed for x in found] == [Fraction(2, 3)] * 2
    assert fc.design([1, 1, 1], bidders=2, budget=100).virtual_values == ()
