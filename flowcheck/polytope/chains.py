"""The two sides of a chain's inequality (Theorems 3.1 and A.1).

A chain is given as `levels[kind]`: 0 for a type that leaves at once, and k for one that leaves at
the k-th supply. With perishable units no batch helps another, so a type of level k counts by its
gain in that batch alone.

`promised` is the left side and `available` the right. Where batches stand alone, the right side is
a sum of ranks, which `rank_by_weights` gives for any goods and any number of bidders. An exact rank
is as long as a profile's probability, so past a given length it is rounded down.
"""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.checker import Crowd, unsold
from flowcheck.model import limits
from flowcheck.model.arrays import Indices, Mask, sums_by, total, wholes
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.border import power_above
from flowcheck.polytope.goods import Slots

LEAST_BITS = 300  # to which a rounded rank is good, however many terms it has
_WORK = 300_000_000  # terms times bits; about two seconds
_GUARD_DIGITS = 2


def by_batch(instance: Instance) -> bool:
    """Whether a chain is a set for each batch, which is bounded by its rank."""
    return instance.perishable or (instance.market.capped and instance.market.separable)


def promised(instance: Instance, levels: Indices) -> Fraction:
    """The units that bidders take away if each leaves at the supply that her level names."""
    members = np.flatnonzero(levels)
    each = instance.judged[levels[members] - 1, members]
    return (each * instance.kinds.presence[members]).sum()


def available(instance: Instance, levels: Indices, bits: int = limits.NUMBER_BITS) -> Fraction:
    """The expected supply at which the last bidder leaves; or, batch by batch, the rank of its set.

    It is exact if `power_bits` is at most `bits`, and otherwise a little less.
    """
    if by_batch(instance):
        used = np.unique(levels[levels > 0] - 1).tolist()
        ranks = (
            instance.market.batches[k] * _rank_in_batch(instance, k, levels == k + 1, bits)
            for k in used
        )
        return sum(ranks, Fraction(0))
    return (chances_of_staying(instance, levels, bits) * Ratios.of(instance.market.batches)).sum()


def chances_of_staying(instance: Instance, levels: Indices, bits: int) -> Ratios:
    """`[supply]`: the chance that some bidder is still there when that batch arrives.

    They are exact if `power_bits` is at most `bits`, and otherwise good to about that many bits.
    """
    kinds = instance.kinds
    supplies = len(instance.supplies)
    joint = instance.joint
    if joint is not None:
        last = levels[kinds.starts + np.array(joint.profiles)].max(axis=1)  # [profile]
        left = sums_by(last, wholes(joint.counts), supplies + 1).cumsum()
        return Ratios(left[-1] - left[:-1], int(left[-1]))
    exactly = power_bits(instance) <= bits
    gone = [mpq(1)] * supplies  # [supply]: the chance that everyone has left before it
    for span, bidders, group_weight in zip(kinds.spans, kinds.bidders, kinds.totals, strict=True):
        left = sums_by(levels[span], kinds.weights[span], supplies + 1).cumsum()
        for k, weight in enumerate(left[:-1].tolist()):
            if exactly:
                gone[k] *= mpq(weight, group_weight) ** bidders
            else:
                gone[k] *= mpq(power_above(weight, group_weight, bidders, bits), 1 << bits)
    return Ratios.of(fraction(1 - chance) for chance in gone)


def power_bits(instance: Instance) -> int:
    """About how many bits a profile's probability has in its denominator."""
    if instance.joint is not None:
        return sum(instance.joint.counts).bit_length()
    return instance.kinds.profile_bits


def _rank_in_batch(instance: Instance, k: int, members: Mask, bits: int) -> Fraction:
    """What these kinds can expect of one unit of batch `k`, under any prior.

    >>> rule = Instance(bidders=3, weights=[1, 1], supplies=[2], cap=1, allocation=[[0, 0]])
    >>> _rank_in_batch(rule, 0, np.array([False, True]), bits=64)  # 11/8 of the 2 units
    Fraction(11, 16)
    """
    kinds = instance.kinds
    goods = Polytope.of(instance.market, instance.market.batches[k]).goods
    joint = instance.joint
    if joint is None:
        inside = [total(kinds.weights[span][members[span]]) for span in kinds.spans]
        return rank_by_weights(Polytope(kinds, goods), inside, bits)
    claims, unit = Ratios.of(goods.claims).shared()
    is_member = members[kinds.starts + np.array(joint.profiles)]  # [profile][bidder]
    claimed = (is_member * claims).sum(axis=1)
    weights: Counter[int] = Counter()  # of each sum of claims
    for amount, count in zip(claimed.tolist(), joint.counts, strict=True):
        weights[amount] += count
    taken = (goods.taken(Fraction(amount, unit)) * count for amount, count in weights.items())
    return sum(taken, Fraction(0)) / sum(joint.counts)


def rank_by_weights(polytope: Polytope, inside: Sequence[int], bits: int) -> Fraction:
    """The rank of a set that holds the weight `inside[group]` of each independent group.

    It is exact if that takes at most so many bits, and otherwise rounded down.
    """
    kinds = polytope.kinds
    goods = polytope.goods
    groups = zip(kinds.bidders, inside, kinds.totals, goods.claims, strict=True)
    crowds = [Crowd(n, weight, whole - weight, cap) for n, weight, whole, cap in groups if weight]
    slots = goods.qualities if isinstance(goods, Slots) else None
    if slots is None and sum(x.bidders * x.cap for x in crowds) <= goods.stock:  # all are served
        means = (x.bidders * x.cap * Fraction(x.inside, x.inside + x.outside) for x in crowds)
        return sum(means, Fraction(0))

    uncertain = [x for x in crowds if x.outside]
    needed = sum(x.bidders * math.log2(x.inside + x.outside) for x in uncertain)
    precision = needed
    if needed > bits:
        terms = 1 + sum(min(x.bidders, goods.stock // x.cap) for x in uncertain)
        precision = min(bits, max(LEAST_BITS, _WORK // terms))
    precision += _factor_bits(crowds, [goods.stock, *(slots or ())])
    digits = math.ceil(precision * math.log10(2)) + _GUARD_DIGITS
    up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
    down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)

    left, everyone = unsold(crowds, goods.stock, up, down, slots)
    if needed <= bits:
        return goods.total - Fraction(left) / Fraction(everyone)
    # A mean too small for these digits could have an exponent of millions.
    least = up.divide(*goods.total.as_integer_ratio()).scaleb(-digits, up)
    return goods.total - Fraction(max(up.divide(left, everyone), least))


def _factor_bits(crowds: Sequence[Crowd], amounts: Sequence[Fraction]) -> int:
    """The bits that a term of a rank holds beside its powers: units, bidders and weights."""
    units, unit = Ratios.of([*amounts, *(x.cap for x in crowds)]).shared()
    factors = [*units, unit]
    for crowd in crowds:
        factors += [crowd.bidders * crowd.cap.denominator, crowd.inside]
    return sum(int(x).bit_length() for x in factors)
