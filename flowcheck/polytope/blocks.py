"""A quick guess at a lottery over priority orders that covers one unit's shares.

An optimal auction mixes a few orders that differ only where ironed virtual values tie. So its kinds
fall into short *blocks* that are always served in the same turn, and each block is a small problem
of its own. Here the kinds are taken greedily, each as a block. One that cannot be covered after
those before it joins the block before, as in pooling adjacent violators. One uniform number then
draws the order within every block. The work is linear in the kinds, where peeling takes their cube.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.float_lp import TOLERANCE, Highs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, Rationals, Wholes, zeros
from flowcheck.polytope.winners import ExactWinners

_MOST_POOLS = 30  # in a block; shares that need more are left to peeling
_TICKS = 10**15  # of the uniform number


@dataclass(frozen=True)
class _Pool:
    """A group's kinds of one share: `[group]` their weight, and their sales times `whole`."""

    kinds: list[int]
    weight: Wholes
    sold: mpq


@dataclass(frozen=True)
class _Block:
    """Pools that follow the weight `before[group]`, and their orders with each one's last tick."""

    before: Wholes
    pools: list[_Pool]
    orders: list[Indices]
    ends: list[int]


def cover(rank: ExactWinners, shares: Rationals) -> tuple[list[mpq], Indices] | None:
    """The orders' weights, and `[order][kind]`, its tier. None if the blocks are too long."""
    blocks: list[_Block] = []
    for before, pool, is_covered in _greedily(rank, _pools(rank, shares)):
        pools = [pool]
        block = _Block(before, pools, [np.array([0])], [_TICKS]) if is_covered else None
        while block is None:
            if not blocks or len(pools := (last := blocks.pop()).pools + pools) > _MOST_POOLS:
                return None
            block = _covered(rank, last.before, pools)
        blocks.append(block)

    ticks = sorted({0, _TICKS}.union(*(block.ends for block in blocks)))
    tiers = np.zeros((len(ticks) - 1, len(shares)), dtype=np.intp)
    for own, tick in zip(tiers, ticks, strict=False):
        turns = (x.pools[i] for x in blocks for i in x.orders[bisect_right(x.ends, tick)].tolist())
        for tier, pool in enumerate(reversed(list(turns)), start=1):
            own[pool.kinds] = tier
    return [mpq(end - start, _TICKS) for start, end in pairwise(ticks)], tiers


def _pools(rank: ExactWinners, shares: Rationals) -> list[list[_Pool]]:
    """`[group]`: those that are sold anything, by rising share."""
    kinds, found = rank.kinds, []
    sold = shares * kinds.presence.rationals() * rank.whole
    for g, span in enumerate(kinds.spans):
        served = sorted(filter(sold.__getitem__, range(span.start, span.stop)), key=shares.item)
        same = (list(own) for _, own in groupby(served, key=shares.item))
        only = (np.arange(len(kinds.spans)) == g).astype(int).astype(object)
        found.append([_Pool(x, only * kinds.weights[x].sum(), sold[x].sum()) for x in same])
    return found


def _greedily(rank: ExactWinners, left: list[list[_Pool]]) -> Iterator[tuple[Wholes, _Pool, bool]]:
    """The pools in turn, each with the weight before it, and whether its step in rank covers it.

    The next is the one that needs the largest part of the step that it would have.
    """
    before, reached = zeros(len(left)), 0
    while queues := [queue for queue in left if queue]:
        ranks = rank.of_sets(np.array([before + queue[-1].weight for queue in queues]).T)
        room = (ranks - reached) / np.array([queue[-1].sold for queue in queues])
        pool = queues[best := int(room.argmin())].pop()
        yield before, pool, room[best] >= 1
        before, reached = before + pool.weight, ranks[best]


def _covered(rank: ExactWinners, before: Wholes, pools: Sequence[_Pool]) -> _Block | None:
    """The block of these pools, if some lottery covers them.

    That is the dual of: maximise the sum of `u[pool]`, where for every order, u times the parts of
    their sales that it gives the pools is at most 1. The worst order goes by u for each unit sold.
    """
    sold, weights = np.array([x.sold for x in pools]), np.array([x.weight for x in pools])

    def parts(order: Indices) -> Floats:
        ranks = rank.of_sets(np.vstack([before, weights[order]]).cumsum(axis=0).T)
        found: Floats = (np.diff(ranks)[np.argsort(order)] / sold).astype(float)
        return found

    orders: list[Indices] = []
    program, worth = Highs(np.ones(len(pools))), np.ones(len(pools))
    estimate, sizes = None, (sold / sold.max()).astype(float)
    while True:
        row = parts(order := np.argsort(-worth / sizes, kind="stable"))
        is_known = any((order == x).all() for x in orders)
        if estimate is not None and (is_known or row @ worth <= 1 + TOLERANCE):
            break
        orders.append(order)
        program.add(Rows.from_dense(row[None], np.ones(1)))
        if (estimate := program.solve()) is None:
            return None
        worth = estimate.values
    chances = estimate.duals.clip(0).cumsum()
    if chances[-1] > 1:
        return None
    ends = [round(x * _TICKS) for x in (chances / chances[-1]).tolist()]
    return _Block(before, list(pools), orders, ends)
