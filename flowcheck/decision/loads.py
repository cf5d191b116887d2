"""The load of a rule, by Dinkelbach's iteration: scale by a chain's ratio, and check again."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

from flowcheck.decision.proof import prove
from flowcheck.methods.base import Method
from flowcheck.model import limits
from flowcheck.model.certificate import Levels
from flowcheck.model.chains import available, power_bits, promised
from flowcheck.model.instance import Instance
from flowcheck.runtime.progress import track

_EXACT_BITS = limits.NUMBER_BITS // 8


@dataclass(frozen=True)
class Load:
    """The least number by which a rule can be divided and be feasible, and the chain that binds.

    With very many bidders it has too many digits; `bound` is then above it by under one in 1e12.
    """

    bound: Fraction
    levels: Levels
    exact: bool


def find_load(low: Instance, method: Method) -> Load:
    """The load of a rule that never falls."""
    load = max(_start(low), key=lambda start: start.bound)
    for _ in track(count(), "load", "checks") if load.bound else ():
        scaled = low.scaled(1 / load.bound)
        levels = prove(scaled, scaled, Fraction(0), method).certificate.levels
        if levels is None:
            break
        load = _ratio(low, levels)
    return load


def _start(low: Instance) -> list[Load]:
    """The chain of everyone at the last supply, and that of the largest entry for its supply.

    No entry passes its supply once the rule is divided by the second's ratio.
    """
    share, g, k, t = max(
        (max(row) / supply, g, k, row.index(max(row)))
        for g, group in enumerate(low.groups)
        for k, (row, supply) in enumerate(zip(group.allocation, low.supplies, strict=True))
    )
    alone = [[0] * len(group.types) for group in low.groups]
    alone[g][t] = k + 1
    single = tuple(map(tuple, alone))
    everyone = tuple((len(low.supplies),) * len(group.types) for group in low.groups)
    # A type of probability zero is bound by its supply alone.
    return [
        _ratio(low, everyone),
        _ratio(low, single) if low.groups[g].counts[t] else Load(share, single, exact=True),
    ]


def _ratio(low: Instance, levels: Levels) -> Load:
    bits = _EXACT_BITS + max(group.total.bit_length() for group in low.groups)
    ratio = promised(low, levels) / available(low, levels, bits)
    whole_groups = all(
        len({level for level, count in zip(chain, group.counts, strict=True) if count}) == 1
        for chain, group in zip(levels, low.groups, strict=True)
    )
    if power_bits(low) <= bits or whole_groups or not ratio:
        return Load(ratio, levels, exact=True)
    scale = Fraction(2) ** (42 + ratio.denominator.bit_length() - ratio.numerator.bit_length())
    return Load(math.ceil(ratio * scale) / scale, levels, exact=False)
