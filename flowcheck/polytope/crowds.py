"""The rank of one set, for any goods and any number of bidders.

Its exact value is as long as a profile's probability. Past a given length it is rounded down.
"""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction

import numpy as np

from flowcheck.checker import Crowd, unsold
from flowcheck.model.arrays import Mask, total
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.goods import Slots

LEAST_BITS = 300  # to which a bound is good, however many terms it has
_WORK = 300_000_000  # terms times bits; about two seconds


def rank_of(instance: Instance, k: int, members: Mask, bits: int) -> Fraction:
    """What these kinds can expect of one unit of batch `k`, under independent or joint priors.

    >>> rule = Instance(bidders=3, weights=[1, 1], supplies=[2], cap=1, allocation=[[0, 0]])
    >>> rank_of(rule, 0, np.array([False, True]), bits=64)  # 11/12 of 2 units for 3/2 bidders
    Fraction(11, 16)
    """
    kinds, goods = instance.kinds, Polytope.of(instance.market, instance.market.batches[k]).goods
    if (joint := instance.joint) is None:
        inside = [total(kinds.weights[span][members[span]]) for span in kinds.spans]
        return rank_by_weights(Polytope(kinds, goods), inside, bits)
    claims, unit = Ratios.of(goods.claims).shared()
    weights: Counter[int] = Counter()
    claimed = (members[kinds.starts + np.array(joint.profiles)] * claims).sum(axis=1)
    for amount, count in zip(claimed.tolist(), joint.counts, strict=True):
        weights[amount] += count
    taken = (goods.taken(Fraction(amount, unit)) * count for amount, count in weights.items())
    return sum(taken, Fraction(0)) / sum(joint.counts)


def rank_by_weights(polytope: Polytope, inside: Sequence[int], bits: int) -> Fraction:
    """As `rank_of`, for independent groups that each have this weight in the set."""
    kinds, goods = polytope.kinds, polytope.goods
    groups = zip(kinds.bidders, inside, kinds.totals, goods.claims, strict=True)
    crowds = [Crowd(n, weight, whole - weight, cap) for n, weight, whole, cap in groups if weight]
    supply, slots = goods.stock, goods.qualities if isinstance(goods, Slots) else None
    if slots is None and sum(crowd.bidders * crowd.cap for crowd in crowds) <= supply:
        means = (x.bidders * x.cap * Fraction(x.inside, x.inside + x.outside) for x in crowds)
        return sum(means, Fraction(0))
    needed = sum(x.bidders * math.log2(x.inside + x.outside) for x in crowds if x.outside)
    # Beside the powers, a term holds a number of units, a number of bidders and a weight.
    units, unit = Ratios.of([supply, *(slots or ()), *(crowd.cap for crowd in crowds)]).shared()
    factors = [*units, unit, *(x.bidders * x.cap.denominator for x in crowds)]
    spare = sum(int(x).bit_length() for x in [*factors, *(crowd.inside for crowd in crowds)])
    terms = 1 + sum(min(x.bidders, supply // x.cap) for x in crowds if x.outside)
    precision = needed if needed <= bits else min(bits, max(LEAST_BITS, _WORK // terms))
    digits = math.ceil((precision + spare) * math.log10(2)) + 2
    up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
    down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)
    left, everyone = unsold(crowds, supply, up, down, slots)
    if needed <= bits:
        return goods.total - Fraction(left) / Fraction(everyone)
    # A mean too small for these digits could have an exponent of millions.
    least = up.divide(*goods.total.as_integer_ratio()).scaleb(-digits, up)
    return goods.total - Fraction(max(up.divide(left, everyone), least))
