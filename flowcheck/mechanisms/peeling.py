"""One unit's shares as a lottery over priority orders, for unequal bidders.

This is Caratheodory's method, as in Cai, Daskalakis and Weinberg: take an order that respects the
sets known to be tight, and peel off as much of it as leaves the rest feasible. Each step makes
another set tight or exhausts a kind, so there is at most one more order than there are kinds.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq, mpz

from flowcheck.engines.arrays import Exact, Indices, exact_array, increments, zeros
from flowcheck.methods.border import Border
from flowcheck.model.instance import Group


def peel(groups: Sequence[Group]) -> tuple[list[Any], Indices]:
    """The orders' weights, and each kind's tier in each. A group's one row is its shares."""
    profiles = math.prod(mpz(group.total) ** group.bidders for group in groups)
    border = Border(groups, profiles.bit_length())
    shares = exact_array(mpq(x) for group in groups for x in group.allocation[0])

    def sellable(order: Indices) -> Exact:
        return exact_array((x * profiles).numerator for x in border.prefixes(order))

    # All integers: the rest of the lottery has weight mass / whole and must sell rest / whole.
    whole = mass = mpz(math.lcm(*(int(x.denominator) for x in shares)))
    rest = exact_array(x.numerator for x in shares * border.presence * (profiles * whole))
    blocks = np.zeros(len(rest), dtype=np.intp)
    weights, tiers = [], []
    while rest.any():
        order = border.order(rest / border.presence)
        order = order[np.argsort(blocks[order], kind="stable")]
        order = order[rest[order] > 0]
        corner = zeros(len(rest))
        corner[order] = increments(sellable(order))

        step = min(mpq(mass), *(mpq(x, y) for x, y in zip(rest, corner, strict=True) if y))
        tight = order[:0]
        while True:  # Dinkelbach's iteration, down to the step at which a set becomes tight
            left = rest * step.denominator - corner * step.numerator
            left_mass = mass * step.denominator - step.numerator
            ranked = border.order(left / border.presence)
            bounds = sellable(ranked)
            excess = left[ranked].cumsum() - left_mass * bounds
            if excess[end := int(excess.argmax())] <= 0:
                break
            tight = ranked[: end + 1]
            step = mpq(mass * bounds[end] - rest[tight].sum(), bounds[end] - corner[tight].sum())
        if step:
            weights.append(step / whole)
            tiers.append(np.zeros(len(rest), dtype=np.intp))
            tiers[-1][order] = np.arange(len(order), 0, -1)
        outside = ~np.isin(np.arange(len(rest)), tight)
        blocks = np.unique(2 * blocks + outside, return_inverse=True)[1]
        rest, mass, whole = left, left_mass, whole * step.denominator
    if mass:
        weights.append(mpq(mass, whole))
        tiers.append(np.zeros(len(rest), dtype=np.intp))
    return weights, np.array(tiers)
