"""The two sides of a chain's inequality (Theorems 3.1 and A.1)."""

import math
from collections import defaultdict
from fractions import Fraction

from gmpy2 import mpq

from flowcheck.model import limits
from flowcheck.model.certificate import Levels
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import exact


def promised(instance: Instance, levels: Levels) -> Fraction:
    """The units that bidders take away if each leaves at the supply that her level names."""
    units = mpq(0)
    for group, chain in zip(instance.groups, levels, strict=True):
        tops: dict[int, int] = defaultdict(int)  # by denominator, as entries share few of them
        for t, level in enumerate(chain):
            if level:
                top, bottom = group.allocation[level - 1][t].as_integer_ratio()
                tops[bottom] += group.counts[t] * top
        taken = sum(mpq(top, bottom) for bottom, top in tops.items())
        units += taken * mpq(group.bidders, group.total)
    return exact(units)


def available(instance: Instance, levels: Levels, bits: int = limits.NUMBER_BITS) -> Fraction:
    """The expected supply at which the last bidder leaves.

    It is exact if `power_bits` is at most `bits`, and otherwise good to about that many bits.
    """
    if (joint := instance.joint) is not None:
        supply = (Fraction(0), *instance.supplies)
        mass = [0] * len(supply)
        for profile, count in zip(joint.profiles, joint.counts, strict=True):
            mass[max(chain[t] for chain, t in zip(levels, profile, strict=True))] += count
        return sum(map(Fraction.__mul__, supply, mass), Fraction(0)) / sum(mass)
    exactly = power_bits(instance) <= bits
    gone = [mpq(1)] * len(instance.supplies)
    for group, chain in zip(instance.groups, levels, strict=True):
        leaving = [0] * (len(gone) + 1)
        for count, level in zip(group.counts, chain, strict=True):
            leaving[level] += count
        left = 0
        for k in range(len(gone)):
            left += leaving[k]
            if exactly:
                gone[k] *= mpq(left, group.total) ** group.bidders
            else:
                gone[k] *= mpq(power_above(left, group.total, group.bidders, bits), 1 << bits)
    units = sum(
        mpq(size) * (1 - chance) for size, chance in zip(instance.batches, gone, strict=True)
    )
    return exact(units)


def power_bits(instance: Instance) -> int:
    """About how many bits a profile's probability has in its denominator."""
    if instance.joint is not None:
        return sum(instance.joint.counts).bit_length()
    return math.ceil(sum(group.bidders * math.log2(group.total) for group in instance.groups))


def power_above(top: int, bottom: int, exponent: int, bits: int) -> int:
    """An integer at most 2 above `(top / bottom) ** exponent * 2 ** bits`, for `top <= bottom`.

    >>> power_above(1, 2, 3, bits=10), power_above(1, 2, 10**6, bits=10)
    (128, 1)
    """
    guard = exponent.bit_length() + 2
    width = bits + guard
    base, power = -((-top << width) // bottom), 1 << width
    for digit in f"{exponent:b}":
        power = -(-power * power >> width)
        if digit == "1":
            power = -(-power * base >> width)
    return -(-power >> guard)
