"""Profiles against plain enumeration, and tables against their definitions."""

import math
import random
from collections import Counter
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.model import profiles


def random_market(seed):
    """One to three groups, some with more bidders than types, and some with unlikely types."""
    rng = random.Random(seed)
    groups = [
        {
            "bidders": rng.randint(1, 3),
            "weights": [rng.randint(0, 3) for _ in range(rng.randint(0, 2))] + [1],
        }
        for _ in range(rng.randint(1, 3))
    ]
    return fc.Market(groups=groups)


def chances_by_enumeration(market):
    """The chance of each sorted profile of kinds, summed over its orders."""
    bidders = [
        [(market.kinds.index(g, t), x) for t, x in enumerate(market.groups[g].probabilities)]
        for g in market.membership
    ]
    chances = Counter()
    for profile in product(*bidders):
        kinds, each = zip(*profile, strict=True)
        chances[tuple(sorted(kinds))] += math.prod(each)
    return +chances


@pytest.mark.parametrize("seed", range(20))
def test_every_listing_has_the_chances_of_the_prior(seed):
    market = random_market(seed)
    expected = chances_by_enumeration(market)

    types = profiles.sorted_profiles(market)
    kinds = map(tuple, profiles.kinds_in(market, types).tolist())
    assert dict(zip(kinds, profiles.masses_of(market, types).row(), strict=True)) == expected
    assert profiles.count_likely(market).profiles == len(expected)

    for ordered in (False, True):
        listed = profiles.Profiles(market, ordered=ordered)
        found = Counter()
        for own, copies, mass in zip(listed.kinds, listed.copies, listed.masses, strict=True):
            found[tuple(sorted(own.repeat(copies).tolist()))] += Fraction(mass, listed.total)
        assert +found == expected
    assert profiles.count_ordered(market) == len(listed.masses)


HALF = Fraction(1, 2)
HIGHEST_BID = {(0, 0): [[HALF, HALF]], (0, 1): [[0, 1]], (1, 1): [[HALF, HALF]]}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({}, None),
        ({(0, 1): [[HALF, 1]]}, "table[1] hands out more than the supply"),
        ({(0, 1): [[-HALF, 1]]}, "table[1] takes units back"),
        ({(1, 1): [[0, 1]]}, "table[2] is not sorted, or treats equal bidders unequally"),
        ({(1, 0): [[1, 0]]}, "table[3] is not sorted, or treats equal bidders unequally"),
        ({(0, 1): [[0, HALF]]}, "the table does not average to the rule"),
    ],
)
def test_a_tables_faults(changes, fault):
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[["1/4", "3/4"]])
    assert fc.Table.of(rule, HIGHEST_BID | changes).fault() == fault


def test_a_table_is_cut_down_to_a_smaller_rule():
    rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[["1/8", "3/4"]])
    table = fc.Table.of(rule, HIGHEST_BID).cut_down()
    assert table.fault() is None
    assert np.array_equal(table.units((0, 0)), [[Fraction(1, 4)] * 2])
