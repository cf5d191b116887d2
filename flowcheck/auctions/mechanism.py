"""What every auction offers, however it is stored.

A subclass says what its bidders expect and how its units are drawn. `start` and `run` hand that to
a `Sale`, which makes this the one file here that imports from selling/.
"""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from flowcheck.auctions.arrivals import BidderLine, Delivery, Queue
from flowcheck.auctions.terms import EXPECTED, Tariff, Terms, Winnable
from flowcheck.model import fields
from flowcheck.model.display import Presentable, Recorded, Tabular
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.notes import warns
from flowcheck.model.numbers import describe
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix
from flowcheck.model.table import Table
from flowcheck.selling.bids import Bids, read_roster, roster_of_types
from flowcheck.selling.charges import Amount, charge_of_sale, charge_of_trial
from flowcheck.selling.sale import Sale
from flowcheck.selling.statements import PriceList

_SEED_BITS = 53  # too many to search, and as many as every reader of JSON keeps exact


class Mechanism(Presentable, Tabular, Recorded, ABC):
    """A supply-monotone auction. Bids are types' labels, one for each bidder, group by group.

    Attributes:
        instance: the rule that it delivers exactly; under a tolerance, the lowered one.
        tolerance: how far that rule may be from the one that was asked for.
        terms: what it offers each type, and at what price.
    """

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        self.instance = instance
        self.tolerance = tolerance
        self.terms = Terms(instance, tolerance, self._prospects)

    def expected(self, bids: Iterable[object]) -> list[list[Fraction]]:
        """`[supply][bidder]`: the expected total units at each stated supply, exactly."""
        return [list(row) for row in self._expected(self.profile(bids))]

    def run(
        self, bids: Iterable[object], seed: int | None = None, supply: int | None = None
    ) -> Iterator[tuple[Amount, ...]]:
        """After each arriving unit, each bidder's whole units so far; with slots, their quality.

        Args:
            bids: a label for each bidder.
            seed: the same seed gives the same run, however early it is stopped.
            supply: how many units arrive; by default, all the whole ones that the rule states.
                Past the last stated supply nothing more is sold.
        """
        roster = roster_of_types(self.instance, self.terms.menus, bids)
        units = self.units if supply is None else fields.whole(supply, "supply")
        return Sale(self, roster, seed_of(seed), EXPECTED).holdings(units)

    @warns()
    def start(
        self,
        bids: Bids,
        seed: int | None = None,
        charge: str | None = None,
        *,
        groups: Mapping[Any, object] | Iterable[object] | None = None,
        digits: int | None = None,
        round: bool = True,
        **reading: Any,
    ) -> Sale:
        """A sale on real bids, which sells one unit a call and can be saved.

        Args:
            bids: a dict of amounts by their bidders' names, or a list; or a file or a DataFrame
                with a column "bid". With private budgets, each is a pair of a value and a budget.
                There may be fewer than bidders, and None stands for an absent one.
            seed: as for `run`. Whoever knows it can foretell every handover.
            charge: "expected" bills each type's expected payment, whatever she wins. "per-unit"
                bills for the units handed over, and has the same expected revenue. So has
                "ex-post", which never passes the bid or the budget, and needs a table that allows
                it. By default it is the one that the auction was designed for; or else "ex-post";
                or else "per-unit", if no bill can then pass a budget. Failing those it must be
                named. A charge is refused if the payments break what it promises.
            groups: each bid's group, by the bidder's name or in a list. Without it, bids that
                have no names take the seats of the first group, and then those of the next.
            digits: round each bill down to so many decimal places: 2 for cents.
            round: each bid plays as the highest type that it reaches. If false, every bidder must
                bid one of her types.
            reading: `encoding`, `decimal` and `sheet` for a file, as for `load`.
        """
        roster = read_roster(self.instance, self.terms.menus, bids, groups, round, reading)
        return Sale(self, roster, seed_of(seed), charge_of_sale(charge, self.terms), digits)

    def price_list(self) -> PriceList:
        """What each bid expects to hold and to pay, at each stated supply."""
        return PriceList(self.instance, self.terms)

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """The price list, with a row for each bid and supply."""
        return self.price_list()._rows()

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck extract --json` prints: the auction's size, and its price list."""
        size = {"bidders": self.instance.bidders, "units": self.units, "tolerance": self.tolerance}
        return {**size, **self.price_list()._record()}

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
        menus = self.terms.menus
        return roster_of_types(self.instance, menus, bids).profile(self.instance, menus)

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        """The draws of a run that fall due after a supply."""
        return Queue(self._lines(profile), seed, self.units, after)

    @abstractmethod
    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]:
        """For each bidder, the deliveries in which she may be handed units."""

    @abstractmethod
    def _prospects(self) -> Iterator[tuple[Tariff, Winnable]]:
        """Every tariff that a bidder can have, with all that she can win under it."""

    @abstractmethod
    def _expected(self, profile: Profile) -> Matrix:
        """`[supply][bidder]`: the expected total units in a profile."""

    @abstractmethod
    def _lines(self, profile: Profile) -> list[BidderLine]:
        """The lines from which `queue` draws in a profile; see arrivals.py."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.instance!r}>"


def start_trial(
    mechanism: Mechanism,
    bids: Bids,
    seed: int | None = None,
    charge: str | None = None,
    *,
    groups: object = None,
    digits: int | None = None,
    round: bool = True,
    **reading: Any,
) -> Sale:
    """As `Mechanism.start`, for a run whose bills bind nobody.

    It needs no charge to be named, and it shows bills for which a sale would be refused.
    """
    roster = read_roster(mechanism.instance, mechanism.terms.menus, bids, groups, round, reading)
    charge, notes = charge_of_trial(charge, mechanism.terms)
    roster = replace(roster, notes=(*roster.notes, *notes))
    return Sale(mechanism, roster, seed_of(seed), charge, digits)


def require_mechanism(value: object) -> None:
    """Refuse anything but a Mechanism, with the way to get one."""
    if not isinstance(value, Mechanism):
        raise InputError(
            f"expected a Mechanism, got {describe(value)}; flowcheck.extract makes one"
        )


def units_within(mechanism: Mechanism, supply: int | None) -> int:
    """How many units of the user's supply the auction covers; by default, all its whole ones."""
    if supply is None:
        return mechanism.units
    return min(mechanism.units, fields.whole(supply, "supply"))


def seed_of(seed: int | None) -> int:
    """The user's seed, or a fresh one."""
    return secrets.randbits(_SEED_BITS) if seed is None else fields.whole(seed, "seed")
