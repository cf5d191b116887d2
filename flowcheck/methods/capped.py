"""Identical bidders with a cap, by one sort (Che, Kim and Mierendorff).

What a set of types can get is concave in its mass. So if any set is promised too much, a prefix in
order of falling allocation is; and if none is, the rule is its own certificate.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowcheck.checker import Crowd
from flowcheck.methods.base import Finding, Method
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.caps import available_to

MAX_WINNERS = 1_000_000  # the exact bound is a sum with a term for each number of winners
_CLOSE = 1e-7  # floats cannot tell whether a prefix this near its bound is within it
_BITS = (200, 4_000)  # to which the bounds of such prefixes are then computed, in turn


def own_shares(instance: Instance) -> Ratios:
    """The rule as parts of its one supply."""
    return instance.rule / instance.supplies[0]


def sorting(method: Method) -> Method:
    """The method, with the sort in its place for capped rules."""

    def admit(instance: Instance) -> None:
        if not instance.capped or instance.joint is not None:
            method.admit(instance)
        elif len(instance.groups) > 1:
            raise UndecidedError(
                f"{method.name} honours a cap only for identical bidders; for groups, use maxflow"
            )
        elif MAX_WINNERS < _winners(instance) < instance.bidders:
            raise LimitError(f"the supply is past the limit of {MAX_WINNERS:,} times the cap")

    def solve(instance: Instance) -> Iterator[Finding]:
        return _sort(instance) if instance.capped else method.solve(instance)

    return replace(method, admit=admit, solve=solve)


def refusing(method: Method) -> Method:
    """The method, which says that it cannot decide capped rules."""

    def admit(instance: Instance) -> None:
        if instance.capped:
            raise UndecidedError(
                f"{method.name} sells each unit on its own, so it cannot honour a cap; use auto"
            )
        method.admit(instance)

    return replace(method, admit=admit)


def _winners(instance: Instance) -> Fraction:
    """How many bidders can have their caps at once."""
    (group,), (supply,) = instance.groups, instance.supplies
    return min(supply / group.most(supply), Fraction(group.bidders))


def _sort(instance: Instance) -> Iterator[Finding]:
    """The prefix that floats find violated; then the rule itself; then prefixes that are close."""
    (group,), (supply,) = instance.groups, instance.supplies
    cap, size = group.most(supply), {"types": len(group.types)}
    rule, weights = instance.rule[0].rationals(), instance.kinds.weights
    order = np.argsort(-rule, kind="stable")
    order = order[weights[order] > 0]

    def prefix(end: int) -> Finding:
        levels = np.zeros(len(rule), dtype=np.intp)
        levels[order[: end + 1]] = 1
        return Finding(levels=levels, size=size, guess=True)

    rank, shares = Polytope.of(instance).floats, own_shares(instance)[0].floats()
    loads = (shares * rank.presence)[order].cumsum() / rank.prefixes(order)
    if loads.max() > 1 + _CLOSE:
        yield prefix(int(loads.argmax()))
    yield Finding(shares=own_shares(instance), size=size, guess=True)

    inside = weights[order].cumsum().tolist()
    promised = Ratios.of_rationals((rule * weights)[order].cumsum() * group.bidders / group.total)
    close = np.flatnonzero(loads > 1 - _CLOSE).tolist()
    for bits in _BITS:
        # The bounds are rounded down, so a prefix within its bound here is truly within it.
        excess = {}
        for end in close:
            crowd = Crowd(group.bidders, inside[end], group.total - inside[end], cap)
            excess[end] = promised.at(end) - available_to([crowd], supply, bits)
        close = sorted((end for end in close if excess[end] > 0), key=lambda end: -excess[end])
        yield from map(prefix, close[:1])
    yield from map(prefix, close[1:])
