"""One batch's lottery over hierarchical mechanisms (Definitions 3.1 and A.1)."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.arrays import Exact, Indices, exact_array, zeros
from flowcheck.mechanisms.peeling import peel
from flowcheck.mechanisms.pooling import pool
from flowcheck.model import limits
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label, Row
from flowcheck.model.instance import Group

_CHEAP_BITS = 600


@dataclass(frozen=True)
class Hierarchy:
    """With this chance, a unit goes to a random bidder of the first tier that has one.

    A tier lists types as pairs of a group's index and a label. Types in no tier never win.
    """

    weight: Fraction
    tiers: tuple[tuple[tuple[int, Label], ...], ...]


class Lottery:
    """The shares of one batch, decomposed.

    Attributes:
        weights: each hierarchy's chance; rationals if `exactly` was asked for.
        ranks: `[hierarchy][kind]`, its tier. The highest that is present wins, unless it is 0.
    """

    def __init__(self, groups: Sequence[Group], shares: Sequence[Row], exactly: bool) -> None:
        self._groups = groups
        parts, places = _merge(groups, shares)
        bits = sum(part.bidders * math.log2(part.total) for part in parts)
        if (exactly or len(parts) > 1) and bits > limits.NUMBER_BITS:
            raise LimitError(
                f"an exact lottery for so many bidders has numbers past the limit of "
                f"{limits.NUMBER_BITS:,} bits"
            )
        if len(parts) == 1:
            weights, ranks = pool(parts[0], exactly or bits <= _CHEAP_BITS)
        else:
            weights, ranks = peel(parts)
        self.weights = exact_array(weights) if exactly else np.array(weights, dtype=float)
        # Types of probability zero go first; nobody else's average notices.
        self.ranks = np.column_stack([ranks, ranks.max(axis=1) + 1])[:, places]

    def chances(self, kinds: Indices, counts: Indices) -> Exact:
        """One bidder's chance of winning for each kind present, given their numbers."""
        ranks = self.ranks[:, kinds]
        winning = (ranks == ranks.max(axis=1, keepdims=True)) & (ranks > 0)
        each = self.weights / np.maximum(winning @ counts, 1).astype(self.weights.dtype)
        return each @ winning.astype(self.weights.dtype)  # type: ignore[no-any-return]

    def shares(self) -> Exact:
        """Each kind's chance of winning, averaged over the others' types."""
        groups = self._groups
        kinds = [(g, count) for g, group in enumerate(groups) for count in group.counts]
        absent = cache(lambda g, outside: mpq(outside, groups[g].total) ** groups[g].bidders)
        shares = zeros(len(kinds))
        for weight, ranks in zip(self.weights, self.ranks, strict=True):
            outside, before = [group.total for group in groups], mpq(1)
            for tier in tiers_of(ranks):
                expected_bidders = mpq(0)
                for g, count in (kinds[kind] for kind in tier):
                    outside[g] -= count
                    expected_bidders += mpq(count * groups[g].bidders, groups[g].total)
                after = math.prod(absent(g, x) for g, x in enumerate(outside))
                # The groups in a tier are alike, so its bidders share its wins equally.
                shares[tier] += weight * (
                    (before - after) / expected_bidders if expected_bidders else 1
                )
                before = after
        return shares


def tiers_of(ranks: Indices) -> list[Indices]:
    """The kinds of each tier, from the highest."""
    return [np.flatnonzero(ranks == rank) for rank in np.unique(ranks[ranks > 0])[::-1]]


def _merge(groups: Sequence[Group], shares: Sequence[Row]) -> tuple[list[Group], list[int]]:
    """Groups with one type for each share, merged where alike; and each kind's place, or -1."""
    bidders: Counter[tuple[tuple[Fraction, Fraction], ...]] = Counter()
    priors = []
    for group, row in zip(groups, shares, strict=True):
        mass: Counter[Fraction] = Counter()
        for share, count in zip(row, group.counts, strict=True):
            mass[share] += count
        priors.append(
            tuple((x, Fraction(mass[x], group.total)) for x in sorted(+mass, reverse=True))
        )
        bidders[priors[-1]] += group.bidders
    parts, starts, start = [], {}, 0
    for prior, count in bidders.items():
        distinct, weights = zip(*prior, strict=True)
        parts.append(Group(count, distinct, weights, (distinct,)))
        starts[prior] = {share: start + t for t, share in enumerate(distinct)}
        start += len(prior)
    places = []
    for group, row, prior in zip(groups, shares, priors, strict=True):
        index = starts[prior]
        places += [index[share] if n else -1 for share, n in zip(row, group.counts, strict=True)]
    return parts, places
