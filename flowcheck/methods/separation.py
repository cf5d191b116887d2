"""Batches that stand alone, by the separation oracle itself.

With perishable units, or with caps at one supply, the shares are the rule's own gains, and the LP
of `oracle` has nothing left to choose. Either separation finds an oversold set, or the shares can
be sold. A checker that cannot sort the types is shown how: by a lottery over priority orders.
"""

from collections.abc import Iterator

from flowcheck.methods.base import Finding, own_shares, set_at
from flowcheck.model import limits
from flowcheck.model.certificate import Order
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.peeling import peel
from flowcheck.polytope.rank import ExactRank

MAX_KINDS = 300  # to peel; each takes a few searches of all groups


def admit(instance: Instance) -> None:
    """Refuse a rule with caps or slots whose ranks, or whose orders' weights, would be too long."""
    kinds, sortable = instance.kinds, Polytope.of(instance).sortable
    if not sortable and len(kinds) > MAX_KINDS:
        raise LimitError(
            f"groups with caps or slots have {len(kinds):,} types in all, past the limit of "
            f"{MAX_KINDS}; state fewer types"
        )
    # Each order that is peeled off can lengthen the weights by a rank's digits.
    if (bits := kinds.profile_bits * (1 if sortable else len(kinds))) > limits.NUMBER_BITS:
        advice = "use succinct" if sortable else "state fewer bidders or types, or shorter weights"
        raise LimitError(
            f"caps or slots would need numbers of {bits:,} bits, past the limit of "
            f"{limits.NUMBER_BITS:,}; {advice}"
        )


def decide(instance: Instance, bits: int) -> Iterator[Finding]:
    """The worst set, or the rule's own shares. The ranks of plain units have so many bits."""
    polytope, shares, kinds = Polytope.of(instance), own_shares(instance), instance.kinds
    rank, size = polytope.exact(bits), {"types": len(kinds)}
    rounded = polytope.plain and kinds.profile_bits > bits
    test = rank.separate(shares.rationals())
    if violations := test.peaks(most=1):
        worst = max(violations, key=lambda x: test.excess[x.batch, x.place])
        yield Finding(levels=set_at(instance, worst.batch, worst.kinds), size=size, guess=rounded)
    if polytope.sortable:
        yield Finding(shares=shares, size=size, guess=rounded)
    else:
        orders = tuple(_orders(rank, row) for row in shares)
        yield Finding(orders=orders, size=size | {"orders": sum(map(len, orders))})


def _orders(rank: ExactRank, shares: Ratios) -> tuple[Order, ...]:
    pairs = zip(*peel(rank, shares), strict=True)
    return tuple(Order(fraction(weight), rank.kinds.nested(tiers)) for weight, tiers in pairs)
