"""What a set of types can get of one supply when bidders have caps (Che, Kim and Mierendorff).

It is the mean of the lesser of the supply and the caps of the set's bidders who are present.
"""

import math
from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction

import numpy as np

from flowcheck.checker import Crowd, unsold
from flowcheck.model.arrays import Mask, total, wholes
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios

LEAST_BITS = 300  # to which a bound is good, however many terms it has
_WORK = 300_000_000  # terms times bits; about two seconds


def available(instance: Instance, members: Mask, bits: int) -> Fraction:
    """What these kinds can get. It is rounded down where a profile's chance has more bits.

    >>> rule = Instance(bidders=3, weights=[1, 1], supplies=[2], cap=1, allocation=[[0, 0]])
    >>> available(rule, np.array([False, True]), bits=64)  # 11/12 for each of 3/2 bidders
    Fraction(11, 8)
    """
    kinds, (supply,) = instance.kinds, instance.supplies
    if (joint := instance.joint) is not None:
        caps = instance.ceilings[0].where(members, 0)[kinds.starts + np.array(joint.profiles)]
        unit = math.lcm(caps.denominator() or 1, supply.denominator)
        held = np.minimum(caps.over(unit).sum(axis=1), wholes([int(supply * unit)]))
        return Fraction(total(held * wholes(joint.counts)), unit * sum(joint.counts))
    crowds = []
    for group, span in zip(instance.groups, kinds.spans, strict=True):
        inside = total(kinds.weights[span][members[span]])
        crowds.append(Crowd(group.bidders, inside, group.total - inside, group.most(supply)))
    return available_to(crowds, supply, bits)


def available_to(crowds: Sequence[Crowd], supply: Fraction, bits: int) -> Fraction:
    """As `available`, for independent groups."""
    crowds = [crowd for crowd in crowds if crowd.inside]
    if sum(crowd.bidders * crowd.cap for crowd in crowds) <= supply:
        means = (x.bidders * x.cap * Fraction(x.inside, x.inside + x.outside) for x in crowds)
        return sum(means, Fraction(0))
    needed = sum(x.bidders * math.log2(x.inside + x.outside) for x in crowds if x.outside)
    # Beside the powers, a term holds a number of units, a number of bidders and a weight.
    units, _ = Ratios.of([supply, *(crowd.cap for crowd in crowds)]).shared()
    factors = [*units, supply.denominator, *(x.bidders * x.cap.denominator for x in crowds)]
    spare = sum(int(x).bit_length() for x in [*factors, *(crowd.inside for crowd in crowds)])
    terms = 1 + sum(min(x.bidders, supply // x.cap) for x in crowds if x.outside)
    precision = needed if needed <= bits else min(bits, max(LEAST_BITS, _WORK // terms))
    digits = math.ceil((precision + spare) * math.log10(2)) + 2
    up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
    left, everyone = unsold(crowds, supply, up, Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX))
    if needed <= bits:
        return supply - Fraction(left) / Fraction(everyone)
    # A mean too small for these digits could have an exponent of millions.
    least = up.divide(*supply.as_integer_ratio()).scaleb(-digits, up)
    return supply - Fraction(max(up.divide(left, everyone), least))
