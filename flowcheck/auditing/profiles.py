"""Every profile of a market, numbered; and the same profiles as one bidder sees them."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import chain, product

import numpy as np

from flowcheck.model.arrays import Indices, Wholes, wholes
from flowcheck.model.display import listing
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.numbers import show
from flowcheck.model.profiles import Profile, copies_in, group_masses, multisets

MAX_OUTCOMES = 50_000_000  # profiles x supplies x bidders; each takes 8 bytes
CHUNK = 2**17  # numbers that are worked on at once


@dataclass(frozen=True)
class Peers:
    """Bidders of one group whose order does not matter: all of it under symmetry, or else one."""

    group: Group
    bidders: range

    @cached_property
    def multisets(self) -> list[Profile]:
        """Each way to give them types, sorted."""
        return _multisets(self.group, len(self.bidders))

    @cached_property
    def numbers(self) -> dict[Profile, int]:
        """Each multiset's place in `multisets`."""
        return {types: number for number, types in enumerate(self.multisets)}

    def weights(self, listed: Sequence[Profile]) -> Wholes:
        """The prior's weight on each multiset, in all its orders."""
        types = np.array(listed, np.intp)
        return group_masses(self.group, types, copies_in(types))


@dataclass(frozen=True)
class Views:
    """Some profiles of a bidder's rivals, each completed by every type of her own.

    Attributes:
        profiles, bidders: `[view][type]`, the profile's number and her place in it.
        weights: `[view]`, the rivals' weight if they are independent.
    """

    profiles: Indices
    bidders: Indices
    weights: Wholes


class Numbering:
    """All profiles, likely or not. Under symmetry, only those that are sorted within each group.

    Attributes:
        peers: the bidders in order. A profile's number has one digit for each of these.
    """

    def __init__(self, market: Market, symmetric: bool) -> None:
        check_size(market, symmetric)
        self.market, self.symmetric = market, symmetric
        self.peers: list[Peers] = []
        first = 0
        for group in market.groups:
            size = group.bidders if symmetric else 1
            for _ in range(group.bidders // size):
                self.peers.append(Peers(group, range(first, first + size)))
                first += size
        self.groups = [peers.group for peers in self.peers for _ in peers.bidders]
        self._radices = [len(peers.multisets) for peers in self.peers]

    def __len__(self) -> int:
        return math.prod(self._radices)

    def __iter__(self) -> Iterator[Profile]:
        digits = product(*(peers.multisets for peers in self.peers))
        return map(tuple, map(chain.from_iterable, digits))

    def types(self, number: int) -> Profile:
        """Each bidder's type in the profile of this number."""
        found: Profile = ()
        for peers in reversed(self.peers):
            number, digit = divmod(number, len(peers.multisets))
            found = peers.multisets[digit] + found
        return found

    def number(self, profile: Profile) -> tuple[int, list[int]]:
        """The number of a profile once it is sorted, and its bidders in that sorted order."""
        number, order = 0, []
        for peers in self.peers:
            bidders = sorted(peers.bidders, key=profile.__getitem__)
            digit = peers.numbers[tuple(profile[i] for i in bidders)]
            number = number * len(peers.multisets) + digit
            order += bidders
        return number, order

    def labels(self, profile: Profile) -> tuple[Label, ...]:
        """A profile in the user's words."""
        return tuple(group.types[t] for group, t in zip(self.groups, profile, strict=True))

    def place(self, profile: Profile, supply: Fraction | int) -> str:
        """A profile and a supply, for a message."""
        return f"profile ({listing(self.labels(profile), most=40)}) at supply {show(supply)}"

    def chunks(self) -> Iterator[slice]:
        """The profiles' numbers, a few at a time."""
        step = max(CHUNK // len(self.groups), 1)
        return (slice(start, start + step) for start in range(0, len(self), step))

    def stride(self, p: int) -> int:
        """What one step in the digit of `peers[p]` adds to a profile's number."""
        return math.prod(self._radices[p + 1 :])

    def views(self, p: int) -> Iterator[Views]:
        """All that one of `peers[p]` can face, a few views at a time."""
        peers = self.peers[p]
        types = range(len(peers.group.types))
        fellows = _multisets(peers.group, len(peers.bidders) - 1)
        digits = np.array([[peers.numbers[tuple(sorted((*x, t)))] for t in types] for x in fellows])
        places = np.array([[bisect_left(x, t) for t in types] for x in fellows])
        weights = _weights(self.peers[:p]), peers.weights(fellows), _weights(self.peers[p + 1 :])
        shape = tuple(map(len, weights))
        count, step = math.prod(shape), max(CHUNK // len(types), 1)
        for start in range(0, count, step):
            before, own, after = np.unravel_index(np.arange(start, min(start + step, count)), shape)
            leading = before[:, None] * len(peers.multisets) + digits[own]
            yield Views(
                profiles=leading * self.stride(p) + after[:, None],
                bidders=peers.bidders[0] + places[own],
                weights=weights[0][before] * weights[1][own] * weights[2][after],
            )


def _multisets(group: Group, bidders: int) -> list[Profile]:
    return list(map(tuple, multisets(range(len(group.types)), bidders).tolist()))


def _weights(listed: Sequence[Peers]) -> Wholes:
    """The weight of each number that these peers' digits can make."""
    each = (peers.weights(peers.multisets) for peers in listed)
    return reduce(lambda left, right: np.outer(left, right).ravel(), each, wholes([1]))


def check_size(market: Market, symmetric: bool) -> None:
    """Refuse a market with too many profiles, without listing any."""
    sizes = [(group.bidders, len(group.types)) for group in market.groups]
    ordered = sum(n * math.log10(m) for n, m in sizes)
    unordered = sum(math.lgamma(n + m) - math.lgamma(n + 1) - math.lgamma(m) for n, m in sizes)
    unordered /= math.log(10)
    most = MAX_OUTCOMES // (len(market.supplies) * market.bidders)
    if (digits := unordered if symmetric else ordered) <= math.log10(most + 0.5):
        return
    count = f"{round(10**digits):,}" if digits < 9 else f"about 1e{digits:.0f}"
    advice = "use fewer bidders, types or supplies"
    if unordered <= math.log10(most + 0.5):
        advice = (
            "if the auction treats the bidders of a group alike, give `symmetric=True`, "
            f"which leaves {round(10**unordered):,}"
        )
    raise LimitError(
        f"{count} profiles are past the limit of {most:,} for an audit of so many bidders and "
        f"supplies; {advice}"
    )
