"""The yardsticks against their definitions, played one unit at a time and on every profile."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import flowcheck as fc
from flowcheck.evaluation.reserves import Demand, benchmarks, mean_and_error
from flowcheck.evaluation.yardsticks import YARDSTICKS, Bidder


def unit_by_unit(name, bidders, reserve, supply, slots=(1,)):
    units, paid = [Fraction(0)] * len(bidders), [Fraction(0)] * len(bidders)
    for _ in range(supply):
        bids = {
            i: Fraction(value if budget is None else min(value, (budget - paid[i]) / slots[0]))
            for i, (value, budget, cap) in enumerate(bidders)
            if cap is None or units[i] + 1 <= cap
        }
        for quality in slots:
            able = [i for i, bid in bids.items() if bid >= reserve]
            if name == "second-price":
                able = sorted((i for i in able if bids[i]), key=lambda i: -bids[i])
            if able:
                del bids[able[0]]
                price = max([reserve, *bids.values()]) if name == "second-price" else reserve
                units[able[0]] += quality
                paid[able[0]] += quality * price
    return units, paid


def expected(name, market, reserve):
    seats = [
        [
            (Bidder(value, budget, group.cap), weight / sum(group.weights))
            for value, budget, weight in zip(group.values, group.limits, group.weights, strict=True)
        ]
        for group in market.groups
        for _ in range(group.bidders)
    ]
    supply, slots = int(market.supplies[-1]), market.slots or (1,)
    return sum(
        math.prod(chance for _, chance in seated)
        * sum(unit_by_unit(name, [bidder for bidder, _ in seated], reserve, supply, slots)[1])
        for seated in itertools.product(*seats)
    )


@pytest.mark.parametrize("name", YARDSTICKS)
def test_streaks_sell_what_single_units_do(name):
    rng = random.Random(0)
    for _ in range(700):
        slots = rng.choice([(1,), (1,), (1, Fraction(1, 2)), (2, 1, Fraction(1, 3))])
        bidders = [
            Bidder(
                rng.choice([0, 1, 2, 3, 3, Fraction(7, 2), 9]),
                rng.choice([None, 0, 3, 6, Fraction(31, 3), 40]),
                rng.choice([None, None, 1, Fraction(5, 2)]) if len(slots) == 1 else None,
            )
            for _ in range(rng.randint(0, 5))
        ]
        case = bidders, rng.choice([0, Fraction(1, 2), 1, 3]), rng.randint(0, 25), slots
        assert YARDSTICKS[name].outcome(*case) == unit_by_unit(name, *case), case


@pytest.mark.parametrize("name", YARDSTICKS)
def test_a_part_of_a_unit_is_that_chance_of_one(name):
    bidders = [Bidder(5, 8), Bidder(3, 7)]
    for whole in range(6):
        ends = [np.array(YARDSTICKS[name].outcome(bidders, 2, whole + k)) for k in (0, 1)]
        between = YARDSTICKS[name].outcome(bidders, 2, whole + Fraction(1, 4))
        assert (np.array(between) == (3 * ends[0] + ends[1]) / 4).all()


def test_a_trillion_units_take_a_few_streaks():
    units, paid = YARDSTICKS["second-price"].outcome([Bidder(3, 10**11), Bidder(2)], 1, 10**12)
    assert (units, paid) == ([5 * 10**10, 95 * 10**10], [10**11, 95 * 10**10])


SHOP = {"types": [1, 3, 3], "weights": [2, 1, 1], "budgets": [9, 2, 9]}
MARKETS = {
    "no budget": {"bidders": 3, "weights": [3, 2, 1], "supplies": [4]},
    "unequal": {"groups": [{"bidders": 2, "weights": [1, 1]}, {"types": [3], "weights": [1]}]},
    "budget": {
        "bidders": 3,
        "types": [2, 5, 7],
        "weights": [1, 2, 1],
        "budget": 9,
        "supplies": [5],
    },
    "private": {"groups": [SHOP, {"bidders": 2, "weights": [1, 1], "budget": 3}], "supplies": [4]},
    "cap": {"bidders": 3, "weights": [1, 1, 1], "cap": 1, "supplies": [2]},
    "slots": {"bidders": 3, "weights": [1, 1, 1], "slots": [1, 0.5], "budget": 4, "supplies": [3]},
}


@pytest.mark.parametrize("stated", MARKETS.values(), ids=MARKETS)
def test_a_small_market_is_settled_exactly(stated):
    market = fc.Market(**stated)
    for found in benchmarks(market, market.supplies[-1]):
        assert found.error == 0
        assert found.revenue == pytest.approx(expected(found.name, market, found.reserve))
        others = (expected(found.name, market, Fraction(x, 2)) for x in range(15))
        assert found.revenue >= max(others) - 1e-9


def test_a_joint_prior_is_played_on_its_own_profiles():
    joint = [{"profile": [1, 1], "probability": 0.5}, {"profile": [4, 4], "probability": 0.5}]
    market = fc.Market(groups=[{"types": [1, 4]}] * 2, joint=joint)
    assert [x.revenue for x in benchmarks(market, Fraction(1))] == [2.5, 2]


@pytest.mark.parametrize(("bidders", "supply"), [(5, 5), (6, 2)])
def test_a_sample_covers_the_exact_revenue(bidders, supply):
    market = fc.Market(bidders=bidders, **SHOP, supplies=[supply])
    for found in benchmarks(market, Fraction(supply), steps=3_000):
        assert abs(found.revenue - expected(found.name, market, found.reserve)) < 2 * found.error


def test_of_a_large_group_the_highest_offers_are_drawn():
    market = fc.Market(bidders=10**9, types=[1, 2], weights=[10**9, 1], cap=1, supplies=[2])
    profiles = Demand(market, Fraction(2)).draw(2000, np.random.default_rng(0))
    highs = np.bincount([sum(x.value == 2 for x in profile) for profile in profiles]) / 2000
    assert highs[:3] == pytest.approx(np.array([1, 1, 1 / 2]) / math.e, abs=0.03)  # Poisson


def test_too_many_bidders_who_matter_are_refused():
    market = fc.Market(bidders=10**6, weights=[1, 1], cap=1, supplies=[10**5])
    with pytest.raises(fc.LimitError, match="past the limit"):
        benchmarks(market, market.supplies[-1])


@pytest.mark.parametrize("count", range(2, 15))
def test_the_error_is_half_of_student_s_interval(count):
    amounts = np.arange(count) ** 2.0
    mean, error = mean_and_error(amounts)
    expected = stats.ttest_1samp(amounts, 0).confidence_interval(0.95)
    assert (mean - error, mean + error) == pytest.approx(expected, rel=1e-9)
