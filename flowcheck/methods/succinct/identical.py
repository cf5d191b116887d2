"""Identical bidders with a cap or slots, by one sort of each batch (Che, Kim and Mierendorff).

A set's rank is concave in its mass. So if any set is promised too much, a prefix in order of
falling gain is; and if none is, the rule is its own certificate.
"""

from collections.abc import Iterator

import numpy as np

from flowcheck.methods.base import Finding, own_shares, set_at
from flowcheck.model.arrays import Indices
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import rank_by_weights

MAX_WINNERS = 1_000_000  # an exact rank is a sum with a term for each number of winners
_CLOSE = 1e-7  # floats cannot tell whether a prefix this near its rank is within it
_BITS = (200, 4_000)  # to which the ranks of such prefixes are then computed, in turn


def admit(instance: Instance) -> None:
    """Refuse a rule with a cap or slots that one sort does not decide."""
    if len(instance.groups) > 1:
        goods = "a cap" if instance.capped else "slots"
        raise UndecidedError(
            f"succinct honours {goods} only for identical bidders; for groups, use oracle"
        )
    (cap,) = Polytope.of(instance).goods.claims
    if MAX_WINNERS < 1 / cap < instance.bidders:
        raise LimitError(f"the supply is past the limit of {MAX_WINNERS:,} times the cap")


def by_sorting(instance: Instance) -> Iterator[Finding]:
    """The prefix that floats find violated; then the rule itself; then prefixes that are close."""
    polytope, shares = Polytope.of(instance), own_shares(instance)
    size = {"types": len(instance.kinds)}
    test = polytope.floats.separate(shares.floats())
    k, end = np.unravel_index(test.load.argmax(), test.load.shape)
    if test.load[k, end] > 1 + _CLOSE:
        members = test.order[k, : end + 1][test.likely[k, : end + 1]]
        yield Finding(levels=set_at(instance, int(k), members), size=size, guess=True)
    yield Finding(shares=shares, size=size, guess=True)
    for batch in np.flatnonzero(test.load.max(axis=1) > 1 - _CLOSE).tolist():
        for members in _close_prefixes(polytope, shares[batch]):
            yield Finding(levels=set_at(instance, batch, members), size=size, guess=True)


def _close_prefixes(polytope: Polytope, shares: Ratios) -> Iterator[Indices]:
    """The prefixes that may be oversold by less than floats can tell, the likeliest first."""
    kinds = polytope.kinds
    order = np.argsort(-shares.rationals(), kind="stable")
    order = order[kinds.weights[order] > 0]
    sold = Ratios.of_rationals((shares * kinds.presence).rationals()[order].cumsum())
    inside = kinds.weights[order].cumsum().tolist()
    close = np.flatnonzero(sold.floats() > (1 - _CLOSE) * polytope.floats.prefixes(order)).tolist()
    for bits in _BITS:
        # Ranks are rounded down, so a prefix that is within its rank here is truly within it.
        excess = {x: sold.at(x) - rank_by_weights(polytope, [inside[x]], bits) for x in close}
        close = sorted((end for end in close if excess[end] > 0), key=lambda end: -excess[end])
        yield from (order[: end + 1] for end in close[:1])
    yield from (order[: end + 1] for end in close[1:])
