"""The two sides of a chain's inequality (Theorems 3.1 and A.1).

A chain is given as `levels[kind]`: 0 for a type that leaves at once, and k for one that leaves at
the k-th supply. With perishable units no batch helps another, so a type of level k counts by its
gain in that batch alone.
"""

from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.model import limits
from flowcheck.model.arrays import Indices, sums_by, wholes
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import crowds
from flowcheck.polytope.border import power_above


def by_batch(instance: Instance) -> bool:
    """Whether a chain is a set for each batch, which is bounded by its rank."""
    return instance.perishable or (instance.market.capped and instance.market.separable)


def promised(instance: Instance, levels: Indices) -> Fraction:
    """The units that bidders take away if each leaves at the supply that her level names."""
    members = np.flatnonzero(levels)
    return (instance.judged[levels[members] - 1, members] * instance.kinds.presence[members]).sum()


def available(instance: Instance, levels: Indices, bits: int = limits.NUMBER_BITS) -> Fraction:
    """The expected supply at which the last bidder leaves; or, batch by batch, the rank of its set.

    It is exact if `power_bits` is at most `bits`, and otherwise a little less.
    """
    if by_batch(instance):
        used = np.unique(levels[levels > 0] - 1).tolist()
        ranks = (
            instance.market.batches[k] * crowds.rank_of(instance, k, levels == k + 1, bits)
            for k in used
        )
        return sum(ranks, Fraction(0))
    return (chances_of_staying(instance, levels, bits) * Ratios.of(instance.market.batches)).sum()


def chances_of_staying(instance: Instance, levels: Indices, bits: int) -> Ratios:
    """`[supply]`: the chance that some bidder is still there when that batch arrives.

    They are exact if `power_bits` is at most `bits`, and otherwise good to about that many bits.
    """
    kinds, supplies = instance.kinds, len(instance.supplies)
    if (joint := instance.joint) is not None:
        last = levels[kinds.starts + np.array(joint.profiles)].max(axis=1)
        left = sums_by(last, wholes(joint.counts), supplies + 1).cumsum()
        return Ratios(left[-1] - left[:-1], int(left[-1]))
    exactly, gone = power_bits(instance) <= bits, [mpq(1)] * supplies
    for span, bidders, total in zip(kinds.spans, kinds.bidders, kinds.totals, strict=True):
        left = sums_by(levels[span], kinds.weights[span], supplies + 1).cumsum()
        for k, weight in enumerate(left[:-1].tolist()):
            if exactly:
                gone[k] *= mpq(weight, total) ** bidders
            else:
                gone[k] *= mpq(power_above(weight, total, bidders, bits), 1 << bits)
    return Ratios.of(fraction(1 - chance) for chance in gone)


def power_bits(instance: Instance) -> int:
    """About how many bits a profile's probability has in its denominator."""
    if instance.joint is not None:
        return sum(instance.joint.counts).bit_length()
    return instance.kinds.profile_bits
