"""The guess at a lottery, against the checker."""

import random
from fractions import Fraction

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.checking.methods import oracle
from flowcheck.polytope import Polytope
from flowcheck.polytope.decomposition import cover

TYPES = 25  # in each of three groups


def mixture(seed, scale):
    """A rule that mixes three orders, which differ in a few places."""
    rng = random.Random(seed)
    groups = [{"bidders": 3, "weights": rng.choices(range(1, 9), k=TYPES)} for _ in range(3)]
    goods = {"slots": [1, "1/2"]} if seed % 2 else {"supplies": [4]}
    groups = [group | ({} if seed % 2 else {"cap": 1}) for group in groups]
    rank = Polytope.of(market := fc.Market(groups=groups, **goods)).exact()
    turns, shares = rng.sample([0, 1, 2] * TYPES, 3 * TYPES), 0
    for _ in range(3):
        for i in rng.sample(range(len(turns) - 1), 3):
            turns[i : i + 2] = turns[i + 1], turns[i]
        shares = shares + rank.shares_by_tiers(1 + np.argsort(turns, kind="stable")) / 3
    rows = market.kinds.split(shares * scale * market.supplies[0])
    groups = [x | {"allocation": [row.tolist()]} for x, row in zip(groups, rows, strict=True)]
    return rank, shares * scale, fc.Instance(groups=groups, **goods)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_orders_are_found_among_more_types_than_can_be_peeled(seed, monkeypatch):
    monkeypatch.setattr(oracle, "MAX_KINDS", 10)
    _, _, rule = mixture(seed, 1 - Fraction(1, 10**8))
    assert 1 < len(fc.check(rule, "oracle").certificate.orders[0]) < 20


def test_shares_that_cannot_be_sold_get_no_lottery(monkeypatch):
    monkeypatch.setattr(oracle, "MAX_KINDS", 10)
    rank, shares, rule = mixture(1, Fraction(1))
    assert cover(rank, shares * (1 + Fraction(1, 10**8))) is None
    assert fc.check(rule.scaled(1 + Fraction(1, 10**8)), "oracle").verdict == "infeasible"
