"""What every auction offers, however it is stored."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property

from flowcheck.mechanisms.arrivals import Line, Queue
from flowcheck.mechanisms.bidding import Bid, read_bids
from flowcheck.mechanisms.billing import EXPECTED, Terms
from flowcheck.mechanisms.deferral import Match
from flowcheck.mechanisms.sale import Sale
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe
from flowcheck.model.ratios import Matrix
from flowcheck.model.table import Profile, Table
from flowcheck.report.layout import Presentable, listing


class Mechanism(Presentable, ABC):
    """A supply-monotone auction. Bids are types' labels, one for each bidder, group by group.

    Attributes:
        instance: the rule that it delivers exactly; under a tolerance, the lowered one.
        tolerance: how far that rule may be from the one that was asked for.
        terms: what it offers each type, and at what price.
    """

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        self.instance, self.tolerance = instance, tolerance
        self.terms = Terms(instance, tolerance)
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
        return _holdings(self._pairs(profile, seed_of(seed), units), len(profile), units)

    def start(
        self, bids: Iterable[object], seed: int | None = None, charge: str = EXPECTED
    ) -> Sale:
        """A sale on real bids, which sells one unit a call and can be saved.

        Args:
            bids: any amounts, group by group; with private budgets, pairs of a value and a budget.
                Each plays as the highest type that it reaches. There may be fewer than bidders, and
                None stands for an absent one.
            seed: as for `run`.
            charge: "expected" bills each type's expected payment, whatever she wins. "per-unit"
                bills for the units handed over, and has the same expected revenue.
        """
        return Sale(self, read_bids(self.instance, self.terms.menus, bids), seed_of(seed), charge)

    @abstractmethod
    def interim(self) -> Instance:
        """The interim rule, computed from the auction itself. It equals `instance`."""

    @abstractmethod
    def table(self) -> Table:
        """The ex-post rule on every profile."""

    @cached_property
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

    def named(self, bids: Iterable[object]) -> list[Bid]:
        """Bids that must name a type for every bidder."""
        seats = zip(self.instance.membership, self.profile(bids), strict=True)
        return [Bid(self.instance.groups[g].types[t], t) for g, t in seats]

    def handovers(self, profile: Profile, seed: int) -> Iterator[tuple[int, int]]:
        """A run as pairs of a supply and the bidder who gets a unit then."""
        return self._pairs(profile, seed, self.units)

    def _pairs(self, profile: Profile, seed: int, supply: int) -> Iterator[tuple[int, int]]:
        for dues in self.queue(profile, seed).through(supply):
            yield from zip(dues.supplies.tolist(), dues.bidders.tolist(), strict=True)

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        """The handovers of a run, after a supply."""
        return Queue(self._lines(profile), seed, self.units, after)

    @abstractmethod
    def winnable(self, profile: Profile) -> list[Sequence[Match]]:
        """For each bidder, the deliveries in which she may be handed units."""

    @abstractmethod
    def _expected(self, profile: Profile) -> Matrix: ...

    @abstractmethod
    def _lines(self, profile: Profile) -> list[Line]: ...

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.instance!r}>"


def seed_of(seed: int | None) -> int:
    """The user's seed, or a fresh one."""
    return secrets.randbits(32) if seed is None else fields.whole(seed, "seed")


def _holdings(
    handovers: Iterator[tuple[int, int]], bidders: int, units: int
) -> Iterator[tuple[int, ...]]:
    held, end = [0] * bidders, (units + 1, 0)
    snapshot, (due, bidder) = tuple(held), next(handovers, end)
    for supply in range(1, units + 1):
        if due == supply:
            while due == supply:
                held[bidder] += 1
                due, bidder = next(handovers, end)
            snapshot = tuple(held)
        yield snapshot
