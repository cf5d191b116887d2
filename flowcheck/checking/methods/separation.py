"""Batches that stand alone, by the separation oracle itself.

With perishable units, or with caps at one supply, the shares are the rule's own gains, and the LP
of `oracle` has nothing left to choose. Either separation finds an oversold set, or the shares can
be sold. A checker that cannot sort the types is shown how: by a lottery over priority orders.
"""

from collections.abc import Iterator

from gmpy2 import mpq

from flowcheck.checking.methods.base import Finding, own_shares, set_at
from flowcheck.model import limits
from flowcheck.model.arrays import Indices
from flowcheck.model.certificate import Order
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.decomposition import cover, peel
from flowcheck.polytope.rank import ExactRank
from flowcheck.polytope.winners import ExactWinners

MAX_KINDS = 200  # to peel; each takes a few searches of all groups
FEW_GROUPS = 10  # with more, a search may reach its limit
_FEW_KINDS = 50  # with more of either, a guess comes first


def admit(instance: Instance) -> None:
    """Refuse a rule with caps or slots whose ranks would be too long."""
    if (bits := instance.kinds.profile_bits) > limits.NUMBER_BITS:
        sortable = Polytope.of(instance.market).sortable
        advice = "use succinct" if sortable else "state fewer bidders, or shorter weights"
        raise LimitError(
            f"caps or slots would need numbers of {bits:,} bits, past the limit of "
            f"{limits.NUMBER_BITS:,}; {advice}"
        )


def refusal_to_peel(instance: Instance) -> LimitError | None:
    """Why there are too many types to peel. Each order can lengthen weights by a rank's digits."""
    most = min(MAX_KINDS, limits.NUMBER_BITS // max(instance.kinds.profile_bits, 1))
    if (served := int((instance.rule[-1] > 0).sum())) <= most:
        return None
    return LimitError(
        f"groups with caps or slots have {served:,} types that get units, past the limit of {most} "
        "for a rule that is far from any one priority order; state fewer types or bidders"
    )


def decide(instance: Instance, bits: int) -> Iterator[Finding]:
    """The worst set, or the rule's own shares. The ranks of plain units have so many bits."""
    polytope, shares, kinds = Polytope.of(instance.market), own_shares(instance), instance.kinds
    rank, size = polytope.exact(bits), {"types": len(kinds)}
    rounded = polytope.plain and kinds.profile_bits > bits
    refusal = None if polytope.sortable else refusal_to_peel(instance)
    is_large = len(kinds) > _FEW_KINDS or len(kinds.spans) > FEW_GROUPS
    if refusal or (is_large and not polytope.sortable):
        assert isinstance(rank, ExactWinners)
        if len(guesses := tuple(_guesses(rank, shares))) == len(instance.supplies):
            yield Finding(orders=guesses, size=size, guess=True)
    test = rank.separate(shares.rationals())
    if violations := test.peaks(most=1):
        worst = max(violations, key=lambda x: test.excess[x.batch, x.place])
        yield Finding(levels=set_at(instance, worst.batch, worst.kinds), size=size, guess=rounded)
    if polytope.sortable:
        yield Finding(shares=shares, size=size, guess=rounded)
    elif refusal:
        raise refusal
    else:
        orders = tuple(_orders(rank, *peel(rank, row)) for row in shares)
        yield Finding(orders=orders, size=size | {"orders": sum(map(len, orders))})


def _guesses(rank: ExactWinners, shares: Ratios) -> Iterator[tuple[Order, ...]]:
    """Each batch's lottery, for as long as one is found quickly."""
    for row in shares.rationals():
        if (lottery := cover(rank, row)) is None:
            return
        yield _orders(rank, *lottery)


def _orders(rank: ExactRank, weights: list[mpq], tiers: Indices) -> tuple[Order, ...]:
    return tuple(map(Order, map(fraction, weights), map(rank.kinds.nested, tiers)))
