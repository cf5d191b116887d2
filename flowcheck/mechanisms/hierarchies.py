"""One batch's lottery over hierarchical mechanisms (Definitions 3.1 and A.1)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.methods.merging import LEFT_OUT, merge_kinds
from flowcheck.model import limits
from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, from_order, rationals
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import Border
from flowcheck.polytope.peeling import peel
from flowcheck.polytope.pooling import pool

Tiers: TypeAlias = tuple[tuple[tuple[int, Label], ...], ...]

_CHEAP_BITS = 600  # in a profile's probability; up to here exact weights cost no more than floats


@dataclass(frozen=True)
class Hierarchy:
    """With this chance, a unit goes to a random bidder of the first tier that has one.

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

    def __init__(self, kinds: Kinds, shares: Ratios, exactly: bool) -> None:
        self._merged = merged = merge_kinds(kinds, shares[None])
        bits, several = merged.kinds.profile_bits, len(merged.kinds.spans) > 1
        if (exactly or several) and bits > limits.NUMBER_BITS:
            raise LimitError(
                f"an exact lottery for so many bidders has numbers past the limit of "
                f"{limits.NUMBER_BITS:,} bits"
            )
        distinct = shares[merged.sources]
        if several:
            self.weights, self._ranks = peel(Border(merged.kinds, bits), distinct)
        else:
            self.weights, self._ranks = pool(merged.kinds, distinct, exactly or bits <= _CHEAP_BITS)
        self.float_weights: Floats = np.array(self.weights, dtype=float)
        # Types of probability zero go first; nobody else's average notices.
        first = self._ranks.max(axis=1, keepdims=True) + 1
        self.ranks = np.where(merged.places == LEFT_OUT, first, self._ranks[:, merged.places])

    def chances(self, kinds: Indices, counts: Indices) -> Rationals:
        """One bidder's chance of winning for each kind present, given their numbers."""
        winning = self._winning(kinds)
        each = rationals(self.weights) / np.maximum(winning @ counts, 1).astype(object)
        return np.array([each[wins].sum() for wins in winning.T], dtype=object)

    def float_chances(self, kinds: Indices, counts: Indices) -> Floats:
        """As `chances`, for a run."""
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
        """`[kind]`: its chance of winning, averaged over the others' types."""
        kinds = self._merged.kinds
        border = Border(kinds, kinds.profile_bits)
        heads, one = kinds.presence.shared()
        shares = np.zeros(len(kinds), dtype=object)
        for order, tiers in self._tiers_by_order():
            absent, present = border.absent(order), np.append(0, heads[order].cumsum())
            steps = [mpq(0)] * (len(order) + 1)  # of the share, along the order
            for (start, end), chance in tiers.items():
                # The bidders in a tier are alike, and share its wins equally.
                each = chance * mpq(absent[start] - absent[end], present[end] - present[start])
                steps[start], steps[end] = steps[start] + each, steps[end] - each
            shares += from_order(rationals(accumulate(steps[:-1])), order)
        places = self._merged.places
        return np.where(places == LEFT_OUT, 1, (shares * mpq(one, border.whole))[places])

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


def tiers_of(ranks: Indices) -> list[Indices]:
    """The kinds of each tier, from the highest."""
    return [np.flatnonzero(ranks == rank) for rank in np.unique(ranks[ranks > 0])[::-1]]
