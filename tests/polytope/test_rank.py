"""Ranks, priority rules and separation, against every profile and every set."""

import math
import random
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest

from flowcheck import Market
from flowcheck.model.arrays import rationals
from flowcheck.polytope import Polytope


def random_market(seed):
    rng, goods = random.Random(seed), ("units", "caps", "slots")[seed % 3]
    groups = [
        {
            "bidders": rng.randint(1, 2),
            "weights": [rng.randint(1, 9) for _ in range(rng.randint(1, 3))],
            "cap": rng.choice([1, "3/2", 2, None]) if goods == "caps" else None,
        }
        for _ in range(rng.randint(1, 3))
    ]
    slots = sorted(rng.choices([2, 1, 0.5, 0.25], k=rng.randint(1, 4)), reverse=True)
    return Market(groups=groups, supplies=[3], slots=slots if goods == "slots" else None), rng


def enumerated_rank(market, members):
    kinds, rank = market.kinds, 0
    inside = [sum(kinds.prior.at(x) for x in members if kinds.group[x] == g) for g in range(3)]
    for present in product([False, True], repeat=market.bidders):
        pairs = list(zip(market.membership, present, strict=True))
        if market.slots:
            taken = sum(market.slots[: sum(present)])
        else:
            taken = min(1, sum(market.groups[g].most(Fraction(3)) / 3 for g, x in pairs if x))
        rank += taken * math.prod(inside[g] if x else 1 - inside[g] for g, x in pairs)
    return rank


@pytest.mark.parametrize("seed", range(45))
def test_a_prefix_is_the_most_oversold_of_all_sets(seed):
    market, rng = random_market(seed)
    polytope, size = Polytope.of(market), len(market.kinds)
    exact, presence = polytope.exact(), market.kinds.presence.row()
    # Near the boundary, where many sets compete.
    vertices = [exact.shares_by_tiers(np.array(rng.sample(range(1, 20), size))) for _ in range(3)]
    shares = sum(vertices) / 3 * rationals(Fraction(rng.randint(90, 115), 100) for _ in presence)
    sets = [x for count in range(size + 1) for x in combinations(range(size), count)]
    worst = max(sum(shares[t] * presence[t] for t in x) - enumerated_rank(market, x) for x in sets)

    test = exact.separate(shares)
    assert test.rank.tolist() == [enumerated_rank(market, test.order[: i + 1]) for i in range(size)]
    assert max(0, *test.excess) == worst
    assert bool(test.violated()) == bool(test.peaks()) == (worst > 0)
    floats = polytope.floats.separate(shares.astype(float)[None])
    assert floats.excess.max(initial=0) == pytest.approx(float(worst), abs=1e-12)
    won = polytope.floats.priority_shares(test.order) * polytope.floats.presence[test.order]
    assert won.cumsum() == pytest.approx(test.rank.astype(float))


def test_a_pooled_tier_shares_equally_and_tier_zero_gets_nothing():
    exact = Polytope.of(Market(bidders=2, weights=[1, 1, 2], slots=[1, 0.5])).exact()
    assert exact.shares_by_tiers(np.array([1, 1, 0])).tolist() == [Fraction(7, 8)] * 2 + [0]


@pytest.mark.parametrize("groups", [1, 2])
def test_very_rare_types_keep_their_priority_shares_in_floats(groups):
    group = {"bidders": 3, "weights": [1, 10**15, 1, 10**15]}
    polytope = Polytope.of(Market(groups=[group] * groups, slots=[1, 0.5]))
    order = np.arange(4 * groups)
    exact = polytope.exact().shares_by_tiers(4 * groups - order).astype(float)
    assert polytope.floats.priority_shares(order) == pytest.approx(exact, abs=1e-6)
