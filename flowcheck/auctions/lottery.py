"""An auction of polynomial size: for each unit a lottery over hierarchies, with deferral."""

import math
from abc import abstractmethod
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.arrivals import NOBODY, Choice, Line
from flowcheck.auctions.base import Mechanism, seed_of
from flowcheck.auctions.deferral import Delivery, schedule
from flowcheck.auctions.hierarchies import Hierarchy, Lottery, Tiers, tiers_of
from flowcheck.auctions.terms import Tariff, Winnable
from flowcheck.model import fields
from flowcheck.model.arrays import Floats, Indices, Rationals
from flowcheck.model.certificate import Shares
from flowcheck.model.display import Block
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, fraction, show
from flowcheck.model.profiles import Profile, sorted_profiles
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table, check_table_size
from flowcheck.polytope import Polytope


@dataclass(frozen=True)
class UnitRule:
    """How one unit is sold: H and G of Definition 3.2.

    Attributes:
        tiers: as in Hierarchy.
        delivery: for each type in a tier, the supply at which it gets the unit; None for never.
    """

    tiers: Tiers
    delivery: dict[tuple[int, Label], int | None]


class HierarchicalMechanism(Mechanism):
    """An auction that has a lottery over hierarchies for each batch, found when first needed."""

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        super().__init__(instance, tolerance)
        self._kinds = instance.kinds
        self._lotteries: dict[tuple[int, bool], Lottery] = {}

    def lottery(self, unit: int) -> list[Hierarchy]:
        """The hierarchies by which a unit, counted from 1, is sold, with their exact chances."""
        last = math.ceil(self.instance.supplies[-1])
        if (unit := fields.whole(unit, "unit", least=1)) > last:
            raise InputError(f"unit: the rule covers {counted(last, 'unit')}, not {show(unit)}")
        weights: dict[Tiers, Fraction] = defaultdict(Fraction)
        spans = zip(self.instance.supplies, self.instance.market.batches, strict=True)
        for k, (supply, size) in enumerate(spans):
            # A unit that straddles a fractional supply mixes two batches.
            if (part := min(supply, Fraction(unit)) - max(supply - size, Fraction(unit - 1))) > 0:
                lottery = self._lottery(k, exactly=True)
                for weight, ranks in zip(lottery.weights, lottery.ranks, strict=True):
                    weights[self._tiers(ranks)] += part * fraction(weight)
        if unsold := 1 - sum(weights.values()):
            weights[()] += unsold
        return [Hierarchy(weight, tiers) for tiers, weight in weights.items()]

    def table(self) -> Table:
        check_table_size(self.instance)
        profiles = map(tuple, sorted_profiles(self.instance.market).tolist())
        return Table.of(self.instance, {profile: self._expected(profile) for profile in profiles})

    @abstractmethod
    def _decompose(self, k: int, exactly: bool) -> Lottery: ...

    @abstractmethod
    def _winnable_by(self, kind: int) -> Sequence[Delivery]:
        """The deliveries in which a bidder of this kind may be handed units, against any rivals."""

    def _prospects(self) -> Iterator[tuple[Tariff, Winnable]]:
        for kind in reversed(range(len(self._kinds))):  # high types are likeliest to pass a budget
            tariff = self.terms.interim_tariff(*self._kinds.locate(kind))
            yield tariff, partial(self._winnable_by, kind)

    def _lottery(self, k: int, exactly: bool) -> Lottery:
        if (k, exactly) not in self._lotteries:
            self._lotteries[k, exactly] = self._decompose(k, exactly)
        return self._lotteries[k, exactly]

    def _present(self, profile: Profile) -> tuple[Indices, Indices, Indices]:
        """The kinds present, each bidder's place among them, and how many there are of each."""
        kinds = self._kinds.of_profile(profile)
        return np.unique(kinds, return_inverse=True, return_counts=True)

    def _name(self, kind: int) -> tuple[int, Label]:
        g, t = self._kinds.locate(kind)
        return g, self.instance.groups[g].types[t]

    def _tiers(self, ranks: Indices) -> Tiers:
        return tuple(tuple(map(self._name, tier.tolist())) for tier in tiers_of(ranks))


class LotteryMechanism(HierarchicalMechanism):
    """The auction of Theorems 3.3 and A.4, which sells each unit on its own.

    Attributes:
        held_shares: each group's `[supply][type]`, from a certificate that the checker accepted.
    """

    def __init__(self, instance: Instance, tolerance: Fraction, shares: Shares) -> None:
        if instance.market.has_several_winners:
            raise InputError(
                "this lottery cannot honour a cap or slots; `extract` makes one that can"
            )
        super().__init__(instance, tolerance)
        self.held_shares = tuple(fields.ratio_matrix(part, "shares") for part in shares)
        # A type of probability zero is served first.
        self._shares = Ratios.join(self.held_shares).where(self._kinds.weights > 0, 1)
        self._supplies = list(map(mpq, instance.supplies))
        self._schedules: dict[int, tuple[Delivery, ...]] = {}

    @cached_property
    def shares(self) -> tuple[Matrix, ...]:
        """`[group][supply][type]`: the chance of winning one unit of that batch."""
        return tuple(part.matrix() for part in self.held_shares)

    def deliveries(self, label: object, group: int = 0) -> tuple[Delivery, ...]:
        """When a type is handed the units that it wins. Any others it is never handed."""
        groups = self.instance.groups
        if (g := fields.whole(group, "group")) >= len(groups):
            raise InputError(f"group: there are {len(groups)}, counted from 0")
        if (t := self.terms.menus[g].indices.get(name := fields.label(label, "label"))) is None:
            raise InputError(f"label: {describe(name)} is no type")
        return tuple(x.in_fractions() for x in self._schedule(self._kinds.index(g, t)))

    def draw(self, seed: int | None = None) -> Iterator[UnitRule]:
        """One supply-monotone hierarchical mechanism (Definition 3.2), unit by unit.

        Averaged over seeds, it is this auction.
        """
        rng = np.random.default_rng(seed_of(seed))
        return (self._draw_unit(unit, rng) for unit in range(1, self.units + 1))

    def interim(self) -> Instance:
        shares = cache(lambda k: self._lottery(k, exactly=True).shares())
        return self.instance.with_rule(self._totals(np.arange(len(self._kinds)), shares))

    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]:
        return list(map(self._winnable_by, self._kinds.of_profile(profile).tolist()))

    def _winnable_by(self, kind: int) -> Sequence[Delivery]:
        return self._schedule(kind)

    def _decompose(self, k: int, exactly: bool) -> Lottery:
        return Lottery.of_shares(Polytope.of(self.instance.market), self._shares[k], exactly)

    def _schedule(self, kind: int) -> tuple[Delivery, ...]:
        if kind not in self._schedules:
            columns = self._shares[:, kind], self.instance.rule[:, kind]
            shares, rule = (column.rationals().tolist() for column in columns)
            self._schedules[kind] = schedule(self._supplies, shares, rule, self.instance.perishable)
        return self._schedules[kind]

    def _totals(self, kinds: Indices, chances: Callable[[int], Rationals]) -> Ratios:
        """`[supply][kind]`: the expected units, given each batch's chances of winning."""
        gains = np.zeros((len(self._supplies), len(kinds)), dtype=object)
        for i, kind in enumerate(kinds.tolist()):
            for x in self._schedule(kind):
                gains[x.due_batch, i] += chances(x.batch)[i] * (x.won[1] - x.won[0])
        return Ratios.of_rationals(gains.cumsum(axis=0))

    def _expected(self, profile: Profile) -> Matrix:
        kinds, places, counts = self._present(profile)
        chances = cache(lambda k: self._lottery(k, exactly=True).chances(kinds, counts))
        return tuple(
            tuple(row[i] for i in places.tolist()) for row in self._totals(kinds, chances).matrix()
        )

    def _lines(self, profile: Profile) -> list[Line]:
        kinds, places, counts = self._present(profile)

        @cache
        def bounds(k: int) -> Floats:
            return np.append(
                0, (self._lottery(k, exactly=False).float_chances(kinds, counts) * counts).cumsum()
            )

        def winners(i: int, bidders: Indices, x: Delivery) -> Choice | None:
            low, high = bounds(x.batch)[i : i + 2]
            if low == high:
                return None
            return lambda pick, tie: np.where(
                (low <= pick) & (pick < high), bidders[(tie * len(bidders)).astype(int)], NOBODY
            )

        return [
            Line(self._schedule(kind), partial(winners, i, np.flatnonzero(places == i)))
            for i, kind in enumerate(kinds.tolist())
        ]

    def _draw_unit(self, unit: int, rng: np.random.Generator) -> UnitRule:
        moment = unit - Fraction(rng.random())
        lottery = self._lottery(bisect_left(self.instance.supplies, moment), exactly=False)
        ranks = lottery.ranks[rng.choice(len(lottery.weights), p=lottery.float_weights)]
        served = np.flatnonzero(ranks).tolist()
        delivery = {
            self._name(kind): self._due(self._schedule(kind), mpq(moment)) for kind in served
        }
        return UnitRule(self._tiers(ranks), delivery)

    def _due(self, deliveries: Iterable[Delivery], moment: mpq) -> int | None:
        for x in deliveries:
            if x.won[0] < moment <= x.won[1]:
                part = (moment - x.won[0]) / (x.won[1] - x.won[0])
                due = math.ceil(x.due[0] + part * (x.due[1] - x.due[0]))
                return int(due) if due <= self.units else None
        return None

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"An auction for {counted(self.instance.bidders, 'bidder')} and up to "
            f"{counted(self.instance.supplies[-1], 'unit')}: each unit is sold by a lottery over "
            f"at most {len(self._kinds) + 1:,} hierarchies, and handed over when the rule says."
        )
