"""What every auction offers, however it is stored."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import takewhile

from flowcheck.mechanisms.deferral import NOBODY, Draws, Handover
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Matrix
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe
from flowcheck.model.table import Profile, Table
from flowcheck.report.layout import Presentable, listing


class Mechanism(Presentable, ABC):
    """A supply-monotone auction. Bids are types' labels, one for each bidder, group by group.

    Attributes:
        instance: the rule that it delivers exactly; under a tolerance, the lowered one.
        tolerance: how far that rule may be from the one that was asked for.
    """

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        self.instance, self.tolerance = instance, tolerance
        self._indices = [{x: t for t, x in enumerate(group.types)} for group in instance.groups]

    def expected(self, bids: Iterable[object]) -> list[list[Fraction]]:
        """`[supply][bidder]`: the expected total units at each stated supply, exactly."""
        return [list(row) for row in self._expected(self.profile(bids))]

    def run(
        self, bids: Iterable[object], seed: int | None = None, supply: int | None = None
    ) -> Iterator[tuple[int, ...]]:
        """After each arriving unit, each bidder's whole units so far.

        Args:
            bids: a label for each bidder.
            seed: the same seed gives the same run, however early it is stopped.
            supply: how many units arrive; by default, all the whole ones that the rule states.
                Past the last stated supply nothing more is sold.
        """
        profile = self.profile(bids)
        units = self.units if supply is None else fields.whole(supply, "supply")
        return _holdings(self.handovers(profile, seed_of(seed)), len(profile), units)

    @abstractmethod
    def interim(self) -> Instance:
        """The interim rule, computed from the auction itself. It equals `instance`."""

    @abstractmethod
    def table(self) -> Table:
        """The ex-post rule on every profile."""

    @property
    def units(self) -> int:
        """How many whole units the rule covers."""
        return math.floor(self.instance.supplies[-1])

    def profile(self, bids: Iterable[object]) -> Profile:
        """Each bid's index among its bidder's types."""
        bids = list(bids) if isinstance(bids, Iterator) else bids
        listed = fields.items(bids, "bids", self.instance.bidders, "bidder")
        found = []
        for i, (g, bid) in enumerate(zip(self.instance.membership, listed, strict=True)):
            if (label := fields.label(bid, f"bid {i + 1}")) not in self._indices[g]:
                types = listing(self.instance.groups[g].types)
                raise InputError(
                    f"bid {i + 1}: {describe(label)} is no type; the types are {types}"
                )
            found.append(self._indices[g][label])
        return tuple(found)

    def handovers(self, profile: Profile, seed: int) -> Iterator[Handover]:
        """A run as pairs of a supply and the bidder who gets a unit then, or -1 for nobody."""
        if not (last := self.units):
            return iter(())
        # What falls due within a fractional last unit would be handed over past the rule's end.
        return takewhile(lambda x: x[0] <= last, self._handovers(profile, Draws(seed, last)))

    @abstractmethod
    def _expected(self, profile: Profile) -> Matrix: ...

    @abstractmethod
    def _handovers(self, profile: Profile, draws: Draws) -> Iterator[Handover]: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.instance!r}>"


def seed_of(seed: int | None) -> int:
    """The user's seed, or a fresh one."""
    return secrets.randbits(32) if seed is None else fields.whole(seed, "seed")


def _holdings(handovers: Iterator[Handover], bidders: int, units: int) -> Iterator[tuple[int, ...]]:
    held, end = [0] * bidders, (units + 1, NOBODY)
    snapshot, (due, bidder) = tuple(held), next(handovers, end)
    for supply in range(1, units + 1):
        changed = False
        while due <= supply:
            if bidder != NOBODY:
                held[bidder] += 1
                changed = True
            due, bidder = next(handovers, end)
        snapshot = tuple(held) if changed else snapshot
        yield snapshot
