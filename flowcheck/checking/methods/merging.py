"""Make an instance smaller without changing its verdict, and map proposals back.

Types of probability zero are left out. Types with equal rules, groups that are alike, and supplies
along which the rule is a straight line are merged: averaging an auction over them gives an auction.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import TypeAlias

import numpy as np

from flowcheck.checking.methods.base import Proposal
from flowcheck.model.arrays import Indices
from flowcheck.model.group import Group
from flowcheck.model.instance import Instance
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios

Solve: TypeAlias = Callable[[Instance], Iterator[Proposal]]
LEFT_OUT = -1


def merged(solve: Solve) -> Solve:
    """Give a method the merged instance, and its caller proposals about the original."""

    @wraps(solve)
    def solve_merged(instance: Instance) -> Iterator[Proposal]:
        merger = _Merger(instance)
        return map(merger.invert, solve(merger.instance))

    return solve_merged


class _Merger:
    """The merged `instance`, and the way back from a proposal about it."""

    def __init__(self, instance: Instance) -> None:
        merger = merge_kinds(instance.kinds, instance.rule)
        kinds = merger.kinds
        rule = instance.rule[:, merger.sources]
        self._places = merger.places
        self._kept = _corners(rule, Ratios.of(instance.market.batches))
        groups = tuple(
            Group(bidders, tuple(range(len(weights))), Ratios(weights))
            for bidders, weights in zip(kinds.bidders, kinds.split(kinds.weights), strict=True)
        )
        supplies = tuple(instance.supplies[k] for k in self._kept)
        market = instance.market.replace(groups=groups, supplies=supplies)
        self.instance = Instance.of(market, kinds.split(rule[self._kept]))

    def invert(self, proposal: Proposal) -> Proposal:
        likely = self._places != LEFT_OUT
        if proposal.levels is not None:
            levels = np.append(0, self._kept + 1)[proposal.levels[self._places]]
            return replace(proposal, levels=levels * likely)
        assert proposal.shares is not None
        batches = np.repeat(np.arange(len(self._kept)), np.diff(self._kept, prepend=-1))
        # A type of probability zero is served first, with share 1.
        return replace(proposal, shares=proposal.shares[batches][:, self._places].where(likely, 1))


def _corners(rule: Ratios, sizes: Ratios) -> Indices:
    """The supplies at which some kind's rule bends, and the last."""
    slopes = rule.increments() / sizes[:, None]
    return np.flatnonzero(np.append(slopes[:-1].differs(slopes[1:]).any(axis=1), True))


@dataclass(frozen=True)
class MergedKinds:
    """The kinds that are left when those with equal columns, and then alike groups, are one.

    Attributes:
        sources: `[merged kind]`, one of the original kinds that it stands for.
        places: `[original kind]`, its merged kind, or LEFT_OUT if it has probability zero.
    """

    kinds: Kinds
    sources: Indices
    places: Indices


def merge_kinds(kinds: Kinds, columns: Ratios) -> MergedKinds:
    """The kinds merged by the columns of a `[row][kind]` array."""
    names: dict[tuple[int, ...], int] = {}
    column = [names.setdefault(x, len(names)) for x in map(tuple, columns.names().T.tolist())]
    weights = kinds.weights.tolist()
    bidders: list[int] = []
    counts: list[Sequence[int]] = []
    sources: list[int] = []
    places: list[int] = []
    # For each prior over columns: its merged group, and the merged kind of each column.
    known: dict[frozenset[tuple[int, int]], tuple[int, dict[int, int]]] = {}
    for span, size in zip(kinds.spans, kinds.bidders, strict=True):
        likely = [kind for kind in range(span.start, span.stop) if weights[kind]]
        prior = _prior_over_columns([(column[kind], weights[kind]) for kind in likely])
        signature = frozenset(prior.items())
        if signature not in known:
            known[signature] = len(bidders), {x: len(sources) + t for t, x in enumerate(prior)}
            source = {column[kind]: kind for kind in likely}
            sources += map(source.__getitem__, prior)
            bidders.append(0)
            counts.append(list(prior.values()))
        g, place = known[signature]
        bidders[g] += size
        pairs = zip(column[span], weights[span], strict=True)
        places += (place[x] if weight else LEFT_OUT for x, weight in pairs)
    return MergedKinds(Kinds(bidders, counts), np.array(sources), np.array(places))


def _prior_over_columns(types: Sequence[tuple[int, int]]) -> dict[int, int]:
    """The smallest whole weight of each column, from each type's column and weight."""
    prior: dict[int, int] = {}
    for column, weight in types:
        prior[column] = prior.get(column, 0) + weight
    common = math.gcd(*prior.values())
    return {column: weight // common for column, weight in prior.items()}
