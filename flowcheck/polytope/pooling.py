"""One unit's shares as a lottery over hierarchies, for identical bidders.

Rank the types by falling share and draw one uniform number. Each gap between neighbours has a
threshold, and it divides two tiers when the number is below that. Unlike Caratheodory's method,
this takes each threshold from the shares themselves, so digits do not pile up from step to step.
docs/algorithms.md has the proof.

Two bidders with two equally likely types and the shares 5/8 and 3/8 are sold 1/8 more to the first
type than in one tier, and dividing them would sell it 1/4 more. So that gap's threshold is 1/2.
"""

from itertools import pairwise

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from flowcheck.model.arrays import Indices, Wholes
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import Border

_GUARD_BITS = 128  # of long floats, beyond those that differences of nearly equal powers lose


def pool(kinds: Kinds, shares: Ratios, exactly: bool) -> tuple[list[mpq], Indices]:
    """The hierarchies' weights, and `[hierarchy][type]`, its tier. The shares are distinct.

    Unless `exactly`, the weights are long floats, whose cost does not grow with the bidders.
    """
    (bidders,), (total,) = kinds.bidders, kinds.totals
    tops, bottom = shares.shared()
    order = np.argsort(-tops)
    # For each prefix of that order: its weight, its sales, and the chance that it has no bidder.
    mass = np.append(0, kinds.weights[order].cumsum())
    sold = np.append(0, (tops * kinds.weights)[order].cumsum()) * bidders
    with gmpy2.context(precision=_GUARD_BITS + 3 * total.bit_length() + bidders.bit_length()):
        if exactly:
            border = Border(kinds, kinds.profile_bits)
            sold, absent = sold * border.whole, border.absent(order) * (bottom * total)
        else:
            chances = (mpfr(mpq(total - x, total)) ** bidders for x in mass.tolist())
            absent = np.fromiter(chances, dtype=object) * (bottom * total)
        thresholds = _thresholds(mass, sold, absent, served=int((tops > 0).sum()))
        steps = sorted({mpq(1), mpq(0), *thresholds}, reverse=True)
        weights = [high - low for high, low in pairwise(steps)]
    position = {step: i for i, step in enumerate(steps)}
    divides = np.array([position[x] for x in thresholds]) <= np.arange(len(weights))[:, None]
    return weights, divides[:, ::-1].cumsum(axis=1)[:, ::-1][:, np.argsort(order)]


def _thresholds(mass: Wholes, sold: Wholes, absent: Wholes, served: int) -> list[mpq]:
    """For each type, the chance that a tier ends with it. `sold` and `absent` share a scale."""
    thresholds = [mpq(0)] * len(mass)
    # A span of types that is one tier unless it is divided. The last is open: it is not served.
    spans: list[tuple[int, int | None, mpq]] = [(0, None, mpq(1))]
    while spans:
        start, end, ceiling = spans.pop()
        gaps = np.arange(start + 1, served + 1 if end is None else end)
        if not len(gaps):
            continue
        # What the shares ask of a division at each gap, and what it can give.
        asked, given = sold[gaps] - sold[start], absent[start] - absent[gaps]
        if end is not None:  # both beyond what one tier would sell to the types before the gap
            part, whole = mass[gaps] - mass[start], mass[end] - mass[start]
            asked = asked * whole - part * (sold[end] - sold[start])
            given = given * whole - part * (absent[start] - absent[end])
        most, strained = _largest_ratio(asked, given)
        most, cuts = min(most, ceiling), gaps[strained].tolist()  # only rounding can put it higher
        for gap in cuts:
            thresholds[gap] = most
        spans += [(a, b, most) for a, b in zip([start, *cuts], [*cuts, end], strict=True)]
    return thresholds[1:]


def _largest_ratio(tops: Wholes, bottoms: Wholes) -> tuple[mpq, list[int]]:
    """The largest ratio, and where it is. Rounding keeps their order, so few need be exact."""
    rounded = tops / bottoms
    near = np.flatnonzero(rounded == rounded.max()).tolist()
    ratios = [mpq(tops[i]) / bottoms[i] for i in near]
    most = max(ratios)
    return most, [i for i, ratio in zip(near, ratios, strict=True) if ratio == most]
