"""The exact and the float form of Border's test, against every set."""

import math
import random
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from flowcheck.methods.border import Border
from flowcheck.methods.sketch import FloatBorder
from flowcheck.model.kinds import Kinds


def chance_of_a_bidder(kinds, members):
    inside = [0] * len(kinds.spans)
    for kind in members:
        inside[kinds.group[kind]] += kinds.weights[kind]
    parts = zip(inside, kinds.totals, kinds.bidders, strict=True)
    return 1 - math.prod((1 - Fraction(weight, total)) ** n for weight, total, n in parts)


@pytest.mark.parametrize("seed", range(40))
def test_a_prefix_is_oversold_exactly_when_some_set_is(seed):
    rng = random.Random(seed)
    counts = [
        [rng.randint(1, 9) for _ in range(rng.randint(1, 3))] for _ in range(rng.randint(1, 3))
    ]
    kinds = Kinds([rng.randint(1, 3) for _ in counts], counts)
    sold = np.array([rng.randint(1, 20) for _ in range(len(kinds))], dtype=object)
    sets = [x for size in range(len(kinds)) for x in combinations(range(len(kinds)), size + 1)]
    load = max(sold[list(x)].sum() / chance_of_a_bidder(kinds, x) for x in sets)

    border = Border(kinds, kinds.profile_bits)
    order = border.order(sold)
    chances = [chance_of_a_bidder(kinds, order[: end + 1]) for end in range(len(order))]
    assert border.prefixes(order).tolist() == chances
    assert max(sold[order].cumsum() / chances) == load

    floats = FloatBorder(kinds)
    shares = sold.astype(float) / float(load) / floats.presence
    assert floats.oversold(shares)[1].max() == pytest.approx(0, abs=1e-12)
    won = floats.priority_shares(order) * floats.presence[order]
    assert won.cumsum() == pytest.approx(np.array(chances, dtype=float))
