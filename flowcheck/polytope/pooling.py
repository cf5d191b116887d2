"""One unit's shares as a lottery over hierarchies, for identical bidders.

Rank the types by falling share and draw one uniform number. Each gap between neighbours has a
threshold, and it divides two tiers when the number is below that. Unlike Caratheodory's method,
this takes each threshold from the shares themselves, so digits do not pile up from step to step.
It needs only that rank is concave in mass. docs/algorithms.md has the proof.

Two bidders with two equally likely types and the shares 5/8 and 3/8 are sold 1/8 more to the first
type than in one tier, and dividing them would sell it 1/4 more. So that gap's threshold is 1/2.
"""

from collections.abc import Iterable
from itertools import pairwise

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from flowcheck.model.arrays import Indices, Wholes, wholes
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.crowds import rank_by_weights
from flowcheck.polytope.goods import Goods

_GUARD_BITS = 128  # of long floats, beyond those that differences of nearly equal powers lose


def pool(polytope: Polytope, shares: Ratios, exactly: bool) -> tuple[list[mpq], Indices]:
    """The hierarchies' weights, and `[hierarchy][type]`, its tier. The shares are distinct.

    Unless `exactly`, the weights are long floats, whose cost does not grow with the bidders.
    """
    kinds = polytope.kinds
    (bidders,), (total,) = kinds.bidders, kinds.totals
    tops, bottom = shares.shared()
    order = np.argsort(-tops)
    # For each prefix of that order: its weight, its sales, and what it leaves unsold at best.
    mass = np.append(0, kinds.weights[order].cumsum())
    sold = np.append(0, (tops * kinds.weights)[order].cumsum()) * bidders
    bits = _GUARD_BITS + 3 * total.bit_length() + bidders.bit_length()
    with gmpy2.context(precision=bits):
        if exactly:
            rank = polytope.exact(kinds.profile_bits)
            sold, unsold = sold * rank.whole, -rank.ranks(order)  # only differences count
        elif polytope.plain:
            unsold = _objects(mpfr(mpq(total - x, total)) ** bidders for x in mass.tolist())
        else:
            unsold = _objects(-mpfr(mpq(rank_by_weights(polytope, [x], bits))) for x in mass)
        return _lottery(order, _thresholds(mass, sold, unsold * (bottom * total), tops))


def pool_profile(goods: Goods, counts: Indices, amounts: Ratios) -> tuple[list[mpq], Indices]:
    """As `pool`, within one profile: `counts[i]` bidders of one claim each get `amounts[i]`."""
    tops, bottom = amounts.shared()
    order = np.argsort(-tops)
    mass = np.append(0, wholes(counts[order]).cumsum())
    taken, unit = Ratios.of(goods.taken(x * goods.claims[0]) for x in mass.tolist()).shared()
    sold = np.append(0, (tops * wholes(counts))[order].cumsum()) * unit
    return _lottery(order, _thresholds(mass, sold, -taken * bottom, tops))


def _objects(values: Iterable[mpfr]) -> Wholes:
    return np.fromiter(values, dtype=object)


def _lottery(order: Indices, thresholds: list[mpq]) -> tuple[list[mpq], Indices]:
    """A hierarchy for each stretch of the uniform number between two thresholds."""
    steps = sorted({mpq(1), mpq(0), *thresholds}, reverse=True)
    weights = [high - low for high, low in pairwise(steps)]
    position = {step: i for i, step in enumerate(steps)}
    divides = np.array([position[x] for x in thresholds]) <= np.arange(len(weights))[:, None]
    return weights, divides[:, ::-1].cumsum(axis=1)[:, ::-1][:, np.argsort(order)]


def _thresholds(mass: Wholes, sold: Wholes, unsold: Wholes, shares: Wholes) -> list[mpq]:
    """For each type, the chance that a tier ends with it. `sold` and `unsold` share a scale."""
    thresholds, served = [mpq(0)] * len(mass), int((shares > 0).sum())
    # A span of types that is one tier unless it is divided. The last is open: it is not served.
    spans: list[tuple[int, int | None, mpq]] = [(0, None, mpq(1))]
    while spans:
        start, end, ceiling = spans.pop()
        gaps = np.arange(start + 1, served + 1 if end is None else end)
        if not len(gaps):
            continue
        # What the shares ask of a division at each gap, and what it can give.
        asked, given = sold[gaps] - sold[start], unsold[start] - unsold[gaps]
        if end is not None:  # both beyond what one tier would sell to the types before the gap
            part, whole = mass[gaps] - mass[start], mass[end] - mass[start]
            asked = asked * whole - part * (sold[end] - sold[start])
            given = given * whole - part * (unsold[start] - unsold[end])
        # Where long floats see no room at all, to divide or not makes no difference that they see.
        most, strained = _largest_ratio(asked, np.where(given > 0, given, asked))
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
