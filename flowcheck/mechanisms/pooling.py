"""One unit's shares as a lottery over hierarchies, for identical bidders.

Rank the types by falling share and draw one uniform number. Each gap between neighbours has a
threshold, and it divides two tiers when the number is below that. Unlike Caratheodory's method,
this takes each threshold from the shares themselves, so digits do not pile up from step to step.
docs/mathematics.md has the proof.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from flowcheck.engines.arrays import Indices
from flowcheck.model.instance import Group


def pool(group: Group, exactly: bool) -> tuple[list[Any], Indices]:
    """The hierarchies' weights, and each type's tier in each.

    The group's one row of allocation is its shares, which fall strictly. Unless `exactly`, the
    weights are long floats, whose cost does not grow with the number of bidders.
    """
    precision = 128 + 3 * group.total.bit_length() + group.bidders.bit_length()
    with gmpy2.context(precision=precision):
        number = mpq if exactly else mpfr
        thresholds = _thresholds(group, number)
        steps = sorted({number(1), number(0), *thresholds}, reverse=True)
        weights = [high - low for high, low in pairwise(steps)]
    position = {step: i for i, step in enumerate(steps)}
    divides = np.array([position[x] for x in thresholds]) <= np.arange(len(weights))[:, None]
    return weights, divides[:, ::-1].cumsum(axis=1)[:, ::-1]


def _thresholds(group: Group, number: Any) -> Sequence[Any]:
    """For each type, the chance that a tier ends with it."""
    mass = [0, *accumulate(group.counts)]
    gains = (n * mpq(share) for n, share in zip(group.counts, group.allocation[0], strict=True))
    sold = [x * mpq(group.bidders, group.total) for x in (0, *accumulate(gains))]
    absent = [number(mpq(group.total - x, group.total)) ** group.bidders for x in mass]
    served = sum(map(bool, group.allocation[0]))

    def strain(start: int, j: int, end: int | None) -> Any:
        """What the shares ask of a division at j, as a part of what it can give."""
        asked, given = sold[j] - sold[start], absent[start] - absent[j]
        if end is not None:  # without the division, the types up to `end` are one tier
            part = mpq(mass[j] - mass[start], mass[end] - mass[start])
            asked -= part * (sold[end] - sold[start])
            given -= part * (absent[start] - absent[end])
        return asked / given

    thresholds = [number(0)] * len(mass)
    spans: list[tuple[int, int | None, Any]] = [(0, None, number(1))]
    while spans:
        start, end, ceiling = spans.pop()
        if inside := range(start + 1, served + 1 if end is None else end):
            strains = [strain(start, j, end) for j in inside]
            most = max(strains)
            cuts = [j for j, x in zip(inside, strains, strict=True) if x == most]
            most = min(most, ceiling)  # only rounding can put it higher
            for j in cuts:
                thresholds[j] = most
            spans += [(a, b, most) for a, b in zip([start, *cuts], [*cuts, end], strict=True)]
    return thresholds[1:]
