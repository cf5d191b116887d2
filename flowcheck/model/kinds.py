"""One index of every group's types. A *kind* is one type of one group."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Indices, Wholes, from_order, in_order, wholes
from flowcheck.model.errors import InternalError
from flowcheck.model.ratios import Ratios, Row

Sliceable = TypeVar("Sliceable", Ratios, Indices, Wholes)


class Crowd(Protocol):
    """Bidders who share a prior, given as whole weights."""

    @property
    def bidders(self) -> int: ...

    @property
    def counts(self) -> Sequence[int]: ...


class Kinds:
    """The types of all groups side by side. Identical bidders are the case of one group.

    Attributes:
        bidders, totals: `[group]`, how many there are, and the sum of their types' weights.
        spans: `[group]`, the slice of its kinds.
        starts: `[group]`, its first kind.
        group, weights: `[kind]`, its group, and its probability times that group's total.

    >>> kinds = Kinds(bidders=[2, 1], counts=[[1, 3], [1, 1, 2]])
    >>> kinds.index(group=1, type=0), kinds.locate(2), kinds.presence.spelled()
    (2, (1, 0), ['1/2', '3/2', '1/4', '1/4', '1/2'])
    """

    def __init__(self, bidders: Sequence[int], counts: Sequence[Sequence[int]]) -> None:
        sizes = list(map(len, counts))
        edges = np.cumsum([0, *sizes]).tolist()
        self.bidders = tuple(bidders)
        self.totals = tuple(map(sum, counts))
        self.spans = tuple(map(slice, edges, edges[1:]))
        self.starts: Indices = np.array(edges[:-1])
        self.group: Indices = np.repeat(np.arange(len(sizes)), sizes)
        self.weights = wholes(chain.from_iterable(counts))

    @classmethod
    def of(cls, groups: Sequence[Crowd]) -> Self:
        """The index of these groups' types."""
        return cls([group.bidders for group in groups], [group.counts for group in groups])

    def __len__(self) -> int:
        return len(self.group)

    def index(self, group: int, type: int) -> int:
        """The kind of a group's type."""
        return int(self.starts[group]) + type

    def locate(self, kind: int) -> tuple[int, int]:
        """A kind's group, and its index among that group's types."""
        group = int(self.group[kind])
        return group, int(kind - self.starts[group])

    def of_profile(self, profile: Sequence[int]) -> Indices:
        """Each bidder's kind, from the index of her type. Bidders are numbered group by group."""
        return self.starts.repeat(self.bidders) + np.array(profile, dtype=np.intp)

    def split(self, values: Sliceable) -> list[Sliceable]:
        """Each group's part of an array whose last axis runs over the kinds."""
        return [values[..., span] for span in self.spans]

    def nested(self, levels: Indices) -> tuple[tuple[int, ...], ...]:
        """`[group][type]`, as users and certificates have a chain, from `[kind]`."""
        return tuple(tuple(part.tolist()) for part in self.split(levels))

    def flat(self, levels: Sequence[Sequence[int]]) -> Indices:
        """The inverse of `nested`."""
        return np.fromiter(chain.from_iterable(levels), dtype=np.intp, count=len(self))

    def spread(self, values: Sequence[int]) -> Wholes:
        """`[kind]`, from a whole number for each group."""
        return wholes(values)[self.group]

    def from_here_on(self, weights: NDArray[Entry], order: Indices) -> NDArray[Entry]:
        """For each place in each order of all kinds, its own group's weight there and later."""
        if order.shape[-1] != len(self):
            raise InternalError("an order leaves some kinds out")
        if len(self.spans) == 1:
            return weights[order[..., ::-1]].cumsum(axis=-1)[..., ::-1]
        # A narrow integer is sorted by radix, in linear time.
        narrow = self.group.astype(np.min_scalar_type(len(self.spans)))
        by_group = np.argsort(narrow[order], axis=-1, kind="stable")
        sums = weights[in_order(order, by_group)]
        for span in self.spans:
            sums[..., span] = sums[..., span][..., ::-1].cumsum(axis=-1)[..., ::-1]
        return from_order(sums, by_group)

    @cached_property
    def prior(self) -> Ratios:
        """`[kind]`: its probability within its group."""
        if len(self.totals) == 1:
            return Ratios(self.weights, self.totals[0])
        return Ratios(self.weights, self.spread(self.totals))

    @cached_property
    def presence(self) -> Ratios:
        """`[kind]`: how many bidders have it, in expectation."""
        return self.prior * Ratios(self.spread(self.bidders))

    def in_all(self, amounts: Ratios) -> Row:
        """`[supply]`: the expected sum over all bidders, of `[supply][kind]` amounts for one."""
        return tuple(row.sum() for row in amounts * self.presence)

    @property
    def profile_bits(self) -> int:
        """About how many bits the probability of an independent profile has in its denominator."""
        pairs = zip(self.bidders, self.totals, strict=True)
        return math.ceil(sum(bidders * math.log2(total) for bidders, total in pairs))
