"""Auctions of polynomial size: for each batch, a `Lottery` over hierarchies of the types.

A `LotteryMechanism` sells each unit to the highest tier that is present, and may hold it back until
the rule says that it is due. A `PriorityMechanism` has several winners at once, under caps or with
slots, and holds nothing back. `HierarchicalMechanism` is what the two share.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import accumulate, pairwise
from typing import Self, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions import circle, pages
from flowcheck.auctions.arrivals import NOBODY, BidderLine, Choice, Delivery, Queue, schedule
from flowcheck.auctions.mechanism import Mechanism, seed_of
from flowcheck.auctions.terms import Tariff, Winnable
from flowcheck.checking.methods.base import own_shares
from flowcheck.checking.methods.merging import LEFT_OUT, MergedKinds, merge_kinds
from flowcheck.model import fields, limits
from flowcheck.model.arrays import Floats, Indices, Mask, Rationals, from_order, rationals, wholes
from flowcheck.model.certificate import Order, Orders, Shares
from flowcheck.model.display import Block
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, fraction, show
from flowcheck.model.profiles import Profile, sorted_profiles
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.table import Table, check_table_size
from flowcheck.polytope import Polytope
from flowcheck.polytope.decomposition import peel, pool

Tiers: TypeAlias = tuple[tuple[tuple[int, Label], ...], ...]

_DRAW = (0, 1)  # with the seed, the key of the number that draws a capped sale's hierarchy
_CHEAP_BITS = 600  # in a profile's probability; up to here exact weights cost no more than floats


class HierarchicalMechanism(Mechanism):
    """An auction that has a lottery over hierarchies for each batch, found when first needed."""

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        super().__init__(instance, tolerance)
        self._kinds = instance.kinds
        self._lotteries: dict[tuple[int, bool], Lottery] = {}

    def lottery(self, unit: int) -> list[Hierarchy]:
        """The hierarchies by which a unit, counted from 1, is sold, with their exact chances."""
        last = math.ceil(self.instance.supplies[-1])
        unit = fields.whole(unit, "unit", least=1)
        if unit > last:
            raise InputError(f"unit: the rule covers {counted(last, 'unit')}, not {show(unit)}")
        weights: dict[Tiers, Fraction] = defaultdict(Fraction)
        spans = zip(self.instance.supplies, self.instance.market.batches, strict=True)
        for k, (supply, size) in enumerate(spans):
            # A unit that straddles a fractional supply mixes two batches.
            part = min(supply, Fraction(unit)) - max(supply - size, Fraction(unit - 1))
            if part > 0:
                lottery = self._lottery(k, exactly=True)
                for weight, ranks in zip(lottery.weights, lottery.ranks, strict=True):
                    weights[self._tiers(ranks)] += part * fraction(weight)
        unsold = 1 - sum(weights.values())
        if unsold:
            weights[()] += unsold
        return [Hierarchy(weight, tiers) for tiers, weight in weights.items()]

    def table(self) -> Table:
        check_table_size(self.instance)
        profiles = map(tuple, sorted_profiles(self.instance.market).tolist())
        return Table.of(self.instance, {profile: self._expected(profile) for profile in profiles})

    @abstractmethod
    def _decompose(self, k: int, exactly: bool) -> Lottery:
        """The lottery of a batch. Unless it is wanted `exactly`, floats may find its weights."""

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
        return tuple(tuple(map(self._name, tier.tolist())) for tier in _tiers_of(ranks))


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
        g = fields.whole(group, "group")
        if g >= len(groups):
            raise InputError(f"group: there are {len(groups)}, counted from 0")
        name = fields.label(label, "label")
        t = self.terms.menus[g].indices.get(name)
        if t is None:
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
            shares = self._shares[:, kind].rationals().tolist()
            rule = self.instance.rule[:, kind].rationals().tolist()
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
        rows = self._totals(kinds, chances).matrix()
        return tuple(tuple(row[i] for i in places.tolist()) for row in rows)

    def _lines(self, profile: Profile) -> list[BidderLine]:
        kinds, places, counts = self._present(profile)

        @cache
        def bounds(k: int) -> Floats:
            """The ends of each kind's range of `pick`, in a batch."""
            chances = self._lottery(k, exactly=False).float_chances(kinds, counts)
            return np.append(0, (chances * counts).cumsum())

        def winners(i: int, bidders: Indices, x: Delivery) -> Choice | None:
            low, high = bounds(x.batch)[i : i + 2]
            if low == high:
                return None
            return lambda pick, tie: np.where(
                (low <= pick) & (pick < high), bidders[(tie * len(bidders)).astype(int)], NOBODY
            )

        return [
            BidderLine(self._schedule(kind), partial(winners, i, np.flatnonzero(places == i)))
            for i, kind in enumerate(kinds.tolist())
        ]

    def _draw_unit(self, unit: int, rng: np.random.Generator) -> UnitRule:
        moment = unit - Fraction(rng.random())
        lottery = self._lottery(bisect_left(self.instance.supplies, moment), exactly=False)
        ranks = lottery.ranks[rng.choice(len(lottery.weights), p=lottery.float_weights)]
        served = np.flatnonzero(ranks).tolist()
        delivery = {self._name(kind): self._due(kind, mpq(moment)) for kind in served}
        return UnitRule(self._tiers(ranks), delivery)

    def _due(self, kind: int, moment: mpq) -> int | None:
        """The supply at which a kind gets a unit that it wins at this moment; None for never."""
        for x in self._schedule(kind):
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
        self.orders = orders
        self._polytope = Polytope.of(instance.market)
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

    def _lines(self, profile: Profile) -> list[BidderLine]:
        kinds = self._kinds.of_profile(profile)

        def seating(k: int) -> pages.Seating:
            lottery = self._lottery(k, exactly=False)
            kept = self._part_kept(k)[kinds].astype(float)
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
        goods = counted(instance.supplies[-1], instance.market.unit_name)
        if instance.slots is None:
            turns = f"{lottery}, and they take their caps in turn"
        else:
            turns = f"for each page {lottery}, and they take its slots in turn"
        yield f"An auction for {counted(instance.bidders, 'bidder')} and up to {goods}: {turns}."


# What users are shown of one unit's sale.


@dataclass(frozen=True)
class Hierarchy:
    """With this chance, a unit goes to a random bidder of the first tier that has one.

    With caps or slots, the tiers take what they can in turn, each in a random order of its bidders.
    A tier lists types as pairs of a group's index and a label. Types in no tier never win.
    """

    weight: Fraction
    tiers: Tiers


@dataclass(frozen=True)
class UnitRule:
    """How one unit is sold: H and G of Definition 3.2.

    Attributes:
        tiers: as in Hierarchy.
        delivery: for each type in a tier, the supply at which it gets the unit; None for never.
    """

    tiers: Tiers
    delivery: dict[tuple[int, Label], int | None]


# One batch's lottery.


class Lottery:
    """One batch's lottery over hierarchies (Definitions 3.1 and A.1).

    Attributes:
        weights: each hierarchy's chance. Unless `exactly` was asked for, it may be a long float.
        ranks: `[hierarchy][kind]`, its tier. The highest that is present wins, unless it is 0.
    """

    def __init__(
        self, polytope: Polytope, merged: MergedKinds, weights: list[mpq], ranks: Indices
    ) -> None:
        """`ranks` run over the merged kinds. Groups are merged only if their bidders are alike."""
        self._polytope = polytope
        self._merged = merged
        self._ranks = ranks
        self.weights = weights
        self.float_weights: Floats = np.array(weights, dtype=float)
        # Types of probability zero go first; nobody else's average notices.
        first = ranks.max(axis=1, keepdims=True) + 1
        self.ranks = np.where(merged.places == LEFT_OUT, first, ranks[:, merged.places])

    @classmethod
    def of_shares(cls, polytope: Polytope, shares: Ratios, exactly: bool) -> Self:
        """The decomposition of shares that one sort has shown to be feasible."""
        merged = merge_kinds(polytope.kinds, shares[None])
        bits = merged.kinds.profile_bits
        several = len(merged.kinds.spans) > 1
        if (exactly or several) and bits > limits.NUMBER_BITS:
            raise LimitError(
                f"an exact lottery for so many bidders has numbers past the limit of "
                f"{limits.NUMBER_BITS:,} bits"
            )
        smaller = Polytope(merged.kinds, polytope.goods)
        distinct = shares[merged.sources]
        if several:
            return cls(polytope, merged, *peel(smaller.exact(bits), distinct))
        return cls(polytope, merged, *pool(smaller, distinct, exactly or bits <= _CHEAP_BITS))

    @classmethod
    def of_orders(cls, polytope: Polytope, orders: Sequence[Order]) -> Self:
        """A certificate's lottery. With the chance that it leaves over, nobody is served."""
        kinds = polytope.kinds
        likely = kinds.weights > 0
        weights = [mpq(x.weight) for x in orders if x.weight]
        ranks = [kinds.flat(x.tiers) * likely for x in orders if x.weight]
        rest = 1 - sum(weights, mpq(0))
        if rest:
            weights.append(rest)
            ranks.append(np.zeros(len(kinds), dtype=np.intp))
        every = np.arange(len(kinds))
        unmerged = MergedKinds(kinds, every, np.where(likely, every, LEFT_OUT))
        return cls(polytope, unmerged, weights, np.array(ranks))

    def chances(self, kinds: Indices, counts: Indices) -> Rationals:
        """What one bidder expects of a unit, for each kind present, given their numbers."""
        if not self._polytope.plain:
            each = (weight * self.taken(h, kinds, counts) for h, weight in enumerate(self.weights))
            return sum(each, rationals([0] * len(kinds)))
        winning = self._winning(kinds)
        shared = rationals(self.weights) / np.maximum(winning @ counts, 1).astype(object)
        return np.array([shared[wins].sum() for wins in winning.T], dtype=object)

    def taken(self, hierarchy: int, kinds: Indices, counts: Indices) -> Rationals:
        """As `chances`, under one hierarchy. A tier divides its take by its bidders' claims."""
        goods = self._polytope.goods
        groups = self._polytope.kinds.group[kinds]
        found = rationals([0] * len(kinds))
        claimed = Fraction(0)
        for tier in _tiers_of(self.ranks[hierarchy, kinds]):
            claims = rationals(goods.claims[g] for g in groups[tier].tolist())
            more = fraction(claims.dot(wholes(counts[tier])))
            found[tier] = claims * mpq((goods.taken(claimed + more) - goods.taken(claimed)) / more)
            claimed += more
            if claimed >= goods.stock:
                break
        return found

    def float_chances(self, kinds: Indices, counts: Indices) -> Floats:
        """As `chances`, for a run on plain units."""
        winning = self._winning(kinds)
        each: Floats = self.float_weights / np.maximum(winning @ counts, 1)
        # The additions have a fixed order, so that a stored sale does not depend on BLAS.
        chances: Floats = (each[:, None] * winning).cumsum(axis=0)[-1]
        return chances

    def _winning(self, kinds: Indices) -> Mask:
        """`[hierarchy][kind present]`: whether it is in the tier that wins."""
        ranks = self.ranks[:, kinds]
        winning: Mask = (ranks == ranks.max(axis=1, keepdims=True)) & (ranks > 0)
        return winning

    def shares(self) -> Rationals:
        """`[kind]`: what it expects of a unit, averaged over the others' types."""
        kinds = self._merged.kinds
        rank = Polytope(kinds, self._polytope.goods).exact(kinds.profile_bits)
        heads, one = kinds.presence.shared()
        shares = np.zeros(len(kinds), dtype=object)
        for order, tiers in self._tiers_by_order():
            ranks = rank.ranks(order)
            present = np.append(0, heads[order].cumsum())
            steps = [mpq(0)] * (len(order) + 1)  # of the share, along the order
            for (start, end), chance in tiers.items():
                # The bidders in a tier are alike, and share its wins equally.
                each = chance * mpq(ranks[end] - ranks[start], present[end] - present[start])
                steps[start] += each
                steps[end] -= each
            shares += from_order(rationals(accumulate(steps[:-1])), order)
        places = self._merged.places
        first = self._polytope.ceilings.rationals()
        return np.where(places == LEFT_OUT, first, (shares * mpq(one, rank.whole))[places])

    def _tiers_by_order(self) -> Iterator[tuple[Indices, dict[tuple[int, int], mpq]]]:
        """Orders of the merged kinds, each with the chance that each span of it is a tier.

        Hierarchies that follow each other often differ only in how they cut up the same order.
        """
        finest = np.argsort(-self._ranks.sum(axis=0), kind="stable")
        if (np.diff(self._ranks[:, finest], axis=1) <= 0).all():
            yield finest, _spans(self._ranks[:, finest], self.weights)
            return
        for ranks, weight in zip(self._ranks, self.weights, strict=True):
            order = np.argsort(-ranks, kind="stable")
            yield order, _spans(ranks[None, order], [weight])


def _spans(ranks: Indices, weights: Sequence[mpq]) -> dict[tuple[int, int], mpq]:
    """The total weight of the hierarchies in which each span is a tier. Each row of ranks falls."""
    chances: dict[tuple[int, int], mpq] = defaultdict(mpq)
    before: set[tuple[int, int]] = set()
    ends = np.diff(ranks, axis=1, append=0) < 0
    # A span gets the weight of all later hierarchies when it appears, and loses it when it goes.
    for row, later in zip(ends, list(accumulate(reversed(weights)))[::-1], strict=True):
        tiers = set(pairwise([0, *(np.flatnonzero(row) + 1).tolist()]))
        for span in tiers - before:
            chances[span] += later
        for span in before - tiers:
            chances[span] -= later
        before = tiers
    return chances


def _tiers_of(ranks: Indices) -> Iterator[Indices]:
    """The kinds of each tier, from the highest."""
    return (np.flatnonzero(ranks == rank) for rank in np.unique(ranks[ranks > 0])[::-1])
