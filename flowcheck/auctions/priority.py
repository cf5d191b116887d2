"""The auction of polynomial size for several winners at once: under caps, or with slots."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from flowcheck.auctions import circle, pages
from flowcheck.auctions.arrivals import Line, Queue
from flowcheck.auctions.deferral import Delivery
from flowcheck.auctions.hierarchies import Lottery
from flowcheck.auctions.lottery import HierarchicalMechanism
from flowcheck.checking.methods.base import own_shares
from flowcheck.model.arrays import Rationals
from flowcheck.model.certificate import Orders
from flowcheck.model.display import Block
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, fraction
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.polytope import Polytope

_DRAW = (0, 1)  # with the seed, the key of the number that draws a capped sale's hierarchy


class PriorityMechanism(HierarchicalMechanism):
    """A draw ranks the bidders, who take their caps, or the slots of a page, in turn.

    Each page has a draw of its own. Under caps, one draw serves the whole supply. Nothing waits. If
    the lottery gives a type more than the rule does, she is handed just a part of what she wins.

    Attributes:
        orders: each batch's lottery, from a certificate that the checker accepted; or None, where
            the rule's own shares were accepted and the lottery follows from them.
    """

    def __init__(self, instance: Instance, tolerance: Fraction, orders: Orders | None) -> None:
        super().__init__(instance, tolerance)
        self.orders, self._polytope = orders, Polytope.of(instance.market)
        self._shares = own_shares(instance)
        self._batches = Ratios.of(instance.market.batches).rationals()[:, None]
        self._kept: dict[int, Rationals] = {}

    def interim(self) -> Instance:
        batches = range(len(self._batches))
        shares = [self._lottery(k, exactly=True).shares() * self._part_kept(k) for k in batches]
        return self.instance.with_rule(self._totals(shares))

    def _decompose(self, k: int, exactly: bool) -> Lottery:
        if self.orders is not None:
            return Lottery.of_orders(self._polytope, self.orders[k])
        return Lottery.of_shares(self._polytope, self._shares[k], exactly)

    def _part_kept(self, k: int) -> Rationals:
        """`[kind]`: the part of its wins in a batch that it is handed."""
        if k not in self._kept:
            due = self._shares[k]
            if self.orders is None:  # only a type of probability zero, which goes first, wins more
                won = due.where(self._kinds.weights > 0, self._polytope.ceilings).rationals()
            else:
                won = self._lottery(k, exactly=True).shares()
            self._kept[k] = due.rationals() / np.where(won > 0, won, 1)
        return self._kept[k]

    def _totals(self, shares: Sequence[Rationals]) -> Ratios:
        return Ratios.of_rationals((np.array(shares) * self._batches).cumsum(axis=0))

    def _expected(self, profile: Profile) -> Matrix:
        kinds, places, counts = self._present(profile)
        shares = [
            self._lottery(k, exactly=True).chances(kinds, counts) * self._part_kept(k)[kinds]
            for k in range(len(self._batches))
        ]
        return self._totals(shares)[:, places].matrix()

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        if self.instance.slots is not None:
            return super().queue(profile, seed, after)
        # As in arrivals.py, it is the generator's bits that numpy keeps the same.
        pick = int(np.random.PCG64([seed, *_DRAW]).random_raw() >> 11) / 2**53
        bounds = self._lottery(0, exactly=False).float_weights.cumsum()
        drawn = min(int(bounds.searchsorted(pick, "right")), len(bounds) - 1)
        line = circle.line(self.instance, self._units_under(drawn, profile), seed)
        return Queue([line], seed, self.units, after)

    def _units_under(self, hierarchy: int, profile: Profile) -> Row:
        """`[bidder]`: her units of the one supply, if this hierarchy is drawn."""
        kinds, places, counts = self._present(profile)
        taken = self._lottery(0, exactly=False).taken(hierarchy, kinds, counts)
        units = list(map(fraction, taken * self._part_kept(0)[kinds] * self._batches[0]))
        return tuple(units[place] for place in places.tolist())

    def _lines(self, profile: Profile) -> list[Line]:
        kinds = self._kinds.of_profile(profile)

        def seating(k: int) -> pages.Seating:
            lottery, kept = self._lottery(k, exactly=False), self._part_kept(k)[kinds].astype(float)
            return pages.Seating(lottery.float_weights, lambda h: lottery.ranks[h, kinds], kept)

        return pages.lines(self.instance, seating)

    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]:
        if self.instance.slots is not None:
            return list(map(cache(self._winnable_by), self._kinds.of_profile(profile).tolist()))
        hierarchies = range(len(self._lottery(0, exactly=False).weights))
        outcomes = zip(*(self._units_under(h, profile) for h in hierarchies), strict=True)
        return [circle.most_won(self.instance, max(units)) for units in outcomes]

    def _winnable_by(self, kind: int) -> Sequence[Delivery]:
        instance = self.instance
        if instance.slots is not None:
            return pages.winnable(instance, instance.rule[:, kind].row())
        g, _ = self._kinds.locate(kind)
        if_served_first = instance.groups[g].most(instance.supplies[0])
        return circle.most_won(instance, if_served_first * fraction(self._part_kept(0)[kind]))

    def _blocks(self) -> Iterator[Block]:
        instance = self.instance
        most = len(self._kinds) + 1 if self.orders is None else max(map(len, self.orders))
        lottery = f"a lottery over at most {counted(most, 'hierarchy', 'hierarchies')} ranks them"
        goods, turns = (
            counted(instance.supplies[-1], instance.market.unit_name),
            "they take their caps",
        )
        if instance.slots is not None:
            lottery, turns = f"for each page {lottery}", "they take its slots"
        yield (
            f"An auction for {counted(instance.bidders, 'bidder')} and up to {goods}: "
            f"{lottery}, and {turns} in turn."
        )
