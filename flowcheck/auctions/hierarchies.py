"""One batch's lottery over hierarchical mechanisms (Definitions 3.1 and A.1)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Self, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.checking.methods.merging import LEFT_OUT, MergedKinds, merge_kinds
from flowcheck.model import limits
from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, from_order, rationals, wholes
from flowcheck.model.certificate import Order
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.decomposition import peel, pool

Tiers: TypeAlias = tuple[tuple[tuple[int, Label], ...], ...]

_CHEAP_BITS = 600  # in a profile's probability; up to here exact weights cost no more than floats


@dataclass(frozen=True)
class Hierarchy:
    """With this chance, a unit goes to a random bidder of the first tier that has one.

    With caps or slots, the tiers take what they can in turn, each in a random order of its bidders.
    A tier lists types as pairs of a group's index and a label. Types in no tier never win.
    """

    weight: Fraction
    tiers: Tiers


class Lottery:
    """The shares of one batch, decomposed.

    Attributes:
        weights: each hierarchy's chance. Unless `exactly` was asked for, it may be a long float.
        ranks: `[hierarchy][kind]`, its tier. The highest that is present wins, unless it is 0.
    """

    def __init__(
        self, polytope: Polytope, merged: MergedKinds, weights: list[mpq], ranks: Indices
    ) -> None:
        """`ranks` run over the merged kinds. Groups are merged only if their bidders are alike."""
        self._polytope, self._merged, self.weights, self._ranks = polytope, merged, weights, ranks
        self.float_weights: Floats = np.array(weights, dtype=float)
        # Types of probability zero go first; nobody else's average notices.
        first = ranks.max(axis=1, keepdims=True) + 1
        self.ranks = np.where(merged.places == LEFT_OUT, first, ranks[:, merged.places])

    @classmethod
    def of_shares(cls, polytope: Polytope, shares: Ratios, exactly: bool) -> Self:
        """The decomposition of shares that one sort has shown to be feasible."""
        merged = merge_kinds(polytope.kinds, shares[None])
        bits, several = merged.kinds.profile_bits, len(merged.kinds.spans) > 1
        if (exactly or several) and bits > limits.NUMBER_BITS:
            raise LimitError(
                f"an exact lottery for so many bidders has numbers past the limit of "
                f"{limits.NUMBER_BITS:,} bits"
            )
        smaller, distinct = Polytope(merged.kinds, polytope.goods), shares[merged.sources]
        if several:
            return cls(polytope, merged, *peel(smaller.exact(bits), distinct))
        return cls(polytope, merged, *pool(smaller, distinct, exactly or bits <= _CHEAP_BITS))

    @classmethod
    def of_orders(cls, polytope: Polytope, orders: Sequence[Order]) -> Self:
        """A certificate's lottery. With the chance that it leaves over, nobody is served."""
        kinds, likely = polytope.kinds, polytope.kinds.weights > 0
        drawn = [(mpq(x.weight), kinds.flat(x.tiers) * likely) for x in orders if x.weight]
        if rest := 1 - sum((weight for weight, _ in drawn), mpq(0)):
            drawn.append((rest, np.zeros(len(kinds), dtype=np.intp)))
        every = np.arange(len(kinds))
        unmerged = MergedKinds(kinds, every, np.where(likely, every, LEFT_OUT))
        return cls(polytope, unmerged, [x for x, _ in drawn], np.array([x for _, x in drawn]))

    def chances(self, kinds: Indices, counts: Indices) -> Rationals:
        """What one bidder expects of a unit, for each kind present, given their numbers."""
        if not self._polytope.plain:
            each = (weight * self.taken(h, kinds, counts) for h, weight in enumerate(self.weights))
            return sum(each, rationals([0] * len(kinds)))
        winning = self._winning(kinds)
        shared = rationals(self.weights) / np.maximum(winning @ counts, 1).astype(object)
        return np.array([shared[wins].sum() for wins in winning.T], dtype=object)

    def taken(self, hierarchy: int, kinds: Indices, counts: Indices) -> Rationals:
        """As `chances`, under one hierarchy. A tier divides its take by its bidders' claims."""
        goods, groups = self._polytope.goods, self._polytope.kinds.group[kinds]
        found, claimed = rationals([0] * len(kinds)), Fraction(0)
        for tier in tiers_of(self.ranks[hierarchy, kinds]):
            claims = rationals(goods.claims[g] for g in groups[tier].tolist())
            more = fraction(claims.dot(wholes(counts[tier])))
            found[tier] = claims * mpq((goods.taken(claimed + more) - goods.taken(claimed)) / more)
            if (claimed := claimed + more) >= goods.stock:
                break
        return found

    def float_chances(self, kinds: Indices, counts: Indices) -> Floats:
        """As `chances`, for a run on plain units."""
        winning = self._winning(kinds)
        each: Floats = self.float_weights / np.maximum(winning @ counts, 1)
        # The additions have a fixed order, so that a stored sale does not depend on BLAS.
        chances: Floats = (each[:, None] * winning).cumsum(axis=0)[-1]
        return chances

    def _winning(self, kinds: Indices) -> Mask:
        """`[hierarchy][kind present]`: whether it is in the tier that wins."""
        ranks = self.ranks[:, kinds]
        winning: Mask = (ranks == ranks.max(axis=1, keepdims=True)) & (ranks > 0)
        return winning

    def shares(self) -> Rationals:
        """`[kind]`: what it expects of a unit, averaged over the others' types."""
        kinds = self._merged.kinds
        rank = Polytope(kinds, self._polytope.goods).exact(kinds.profile_bits)
        heads, one = kinds.presence.shared()
        shares = np.zeros(len(kinds), dtype=object)
        for order, tiers in self._tiers_by_order():
            ranks, present = rank.ranks(order), np.append(0, heads[order].cumsum())
            steps = [mpq(0)] * (len(order) + 1)  # of the share, along the order
            for (start, end), chance in tiers.items():
                # The bidders in a tier are alike, and share its wins equally.
                each = chance * mpq(ranks[end] - ranks[start], present[end] - present[start])
                steps[start], steps[end] = steps[start] + each, steps[end] - each
            shares += from_order(rationals(accumulate(steps[:-1])), order)
        places = self._merged.places
        first = self._polytope.ceilings.rationals()
        return np.where(places == LEFT_OUT, first, (shares * mpq(one, rank.whole))[places])

    def _tiers_by_order(self) -> Iterator[tuple[Indices, dict[tuple[int, int], mpq]]]:
        """Orders of the merged kinds, each with the chance that each span of it is a tier.

        Hierarchies that follow each other often differ only in how they cut up the same order.
        """
        finest = np.argsort(-self._ranks.sum(axis=0), kind="stable")
        if (np.diff(self._ranks[:, finest], axis=1) <= 0).all():
            yield finest, _spans(self._ranks[:, finest], self.weights)
            return
        for ranks, weight in zip(self._ranks, self.weights, strict=True):
            order = np.argsort(-ranks, kind="stable")
            yield order, _spans(ranks[None, order], [weight])


def _spans(ranks: Indices, weights: Sequence[mpq]) -> dict[tuple[int, int], mpq]:
    """The total weight of the hierarchies in which each span is a tier. Each row of ranks falls."""
    chances: dict[tuple[int, int], mpq] = defaultdict(mpq)
    before: set[tuple[int, int]] = set()
    ends = np.diff(ranks, axis=1, append=0) < 0
    # A span gets the weight of all later hierarchies when it appears, and loses it when it goes.
    for row, later in zip(ends, list(accumulate(reversed(weights)))[::-1], strict=True):
        tiers = set(pairwise([0, *(np.flatnonzero(row) + 1).tolist()]))
        for span in tiers - before:
            chances[span] += later
        for span in before - tiers:
            chances[span] -= later
        before = tiers
    return chances


def tiers_of(ranks: Indices) -> Iterator[Indices]:
    """The kinds of each tier, from the highest."""
    return (np.flatnonzero(ranks == rank) for rank in np.unique(ranks[ranks > 0])[::-1])
