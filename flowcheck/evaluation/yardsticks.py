"""The benchmark auctions, or *yardsticks*: second price and a posted price, as sellers run them.

They are played here exactly, on one profile of truthful bids; `reserves.py` finds their reserves.
Both sell each unit in turn, so budgets run out as they go. A bidder offers the lesser of her value
and her budget left. Ties go to the earlier bidder, and one whom a further unit would take past her
cap sits out. A part of a unit counts as that chance of a whole one.

With slots a unit is a page, and offers and prices are for a click. A bidder's budget left is spread
over the clicks of the best slot, the highest offers take the slots in order, and each pays the next
offer: the generalised second-price auction. Plain units are pages with one slot of quality 1.

The same bidders often win at the same prices many times running. Such a *streak* is sold in one
step, so the time grows with the bidders and not with the supply.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from heapq import heappop, heappush
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from flowcheck.model.arrays import Floats, increments
from flowcheck.model.numbers import fraction

Quantity: TypeAlias = Fraction | mpq | int
PLAIN = (1,)  # the slots of a unit that is no page


class Bidder(NamedTuple):
    """Her value for a unit, and the most that she can pay and hold; None for no limit."""

    value: Quantity
    budget: Quantity | None = None
    cap: Quantity | None = None


Turnout: TypeAlias = Sequence[Bidder]  # those who come to one sale


class Streak(NamedTuple):
    """So many pages are sold alike. `awards` has each slot's winner and what a page costs her."""

    pages: mpq
    awards: list[tuple[int, mpq]]


class Yardstick(ABC):
    """A rule that sells unit by unit. To add one, subclass this and list it in `YARDSTICKS`."""

    name: str

    @abstractmethod
    def offer(self, most: mpq, reserve: mpq) -> mpq | None:
        """The offer of a bidder who can pay so much for a unit; None if she stays out."""

    @abstractmethod
    def unit_revenues(self, reserves: Floats, none: Floats, one: Floats) -> Floats:
        """`[reserve]`: what a unit brings in expectation if no budget or cap can bind.

        Args:
            reserves: every value that a bidder can have, rising.
            none, one: `[reserve]`, the chance that no value reaches it, and that just one does.
        """

    def outcome(
        self,
        bidders: Sequence[Bidder],
        reserve: Quantity,
        supply: Quantity,
        slots: Sequence[Quantity] | None = None,
    ) -> tuple[list[Fraction], list[Fraction]]:
        """Each bidder's units (with slots, her clicks) and her payment.

        >>> units, paid = SECOND_PRICE.outcome([Bidder(5, budget=8), Bidder(3)], 1, supply=4)
        >>> list(map(int, units)), list(map(int, paid))  # at 3 and 3; then her offer of 2 loses
        ([2, 2], [6, 4])
        """
        qualities = list(map(mpq, slots or PLAIN))
        units = [mpq(0)] * len(bidders)
        paid = [mpq(0)] * len(bidders)
        for pages, awards in self.streaks(bidders, mpq(reserve), mpq(supply), qualities):
            for quality, (winner, cost) in zip(qualities, awards, strict=False):
                units[winner] += pages * quality
                paid[winner] += pages * cost
        return list(map(fraction, units)), list(map(fraction, paid))

    def streaks(
        self, bidders: Sequence[Bidder], reserve: mpq, supply: mpq, slots: Sequence[mpq]
    ) -> Iterator[Streak]:
        """The sale, until the supply or the offers run out."""
        best = slots[0]
        # By bidder: her value, the clicks' price that her budget left can pay, and her room.
        standing: dict[int, tuple[mpq, mpq | None, mpq | None]] = {}
        offers: list[tuple[mpq, int]] = []  # a heap, so each offer is negated

        def enter(bidder: int, value: mpq, means: mpq | None, room: mpq | None) -> None:
            made = self.offer(value if means is None or value < means else means, reserve)
            if made is not None and (room is None or room >= 1):
                standing[bidder] = value, means, room
                heappush(offers, (-made, bidder))

        for bidder, (value, budget, cap) in enumerate(bidders):
            if value >= reserve:
                means = None if budget is None else budget / best
                enter(bidder, mpq(value), means, None if cap is None else mpq(cap // 1))

        while offers and supply:
            pages = supply
            awards: list[tuple[int, mpq]] = []
            for quality in slots[: len(offers)]:
                negated, winner = heappop(offers)
                _, means, room = standing[winner]
                price = -offers[0][0] if offers else reserve
                cost = quality * price
                if room is not None and room < pages:
                    pages = room
                if means is not None and cost:
                    alike = _pages_alike(-negated, means, cost / best, sets_price=bool(awards))
                    if alike < pages:
                        pages = mpq(alike)
                awards.append((winner, cost))
            yield Streak(pages, awards)
            supply -= pages
            for winner, cost in awards:
                value, means, room = standing[winner]
                if means is not None:
                    means -= pages * cost / best
                if room is not None:
                    room -= pages
                enter(winner, value, means, room)


def _pages_alike(offer: mpq, means: mpq, spent: mpq, sets_price: bool) -> int:
    """For how many pages a winner surely keeps her slot, and the others their prices.

    Each page takes `spent` off her means. In the best slot that is the price, which her means must
    pass. In a lower one her offer is the price of the slot above, so it must not change.
    """
    if sets_price:
        return (means - offer) // spent + 1
    return max(-(-means // spent) - 1, 1)


class _SecondPrice(Yardstick):
    """The highest offer wins if it is above 0, and pays the larger of the reserve and the next."""

    name = "second-price"

    def offer(self, most: mpq, reserve: mpq) -> mpq | None:
        return most if most and most >= reserve else None

    def unit_revenues(self, reserves: Floats, none: Floats, one: Floats) -> Floats:
        # The price is the reserve, and one more step for each higher level that two values reach.
        steps = increments(reserves) * (1 - none - one)
        higher: Floats = steps[::-1].cumsum()[::-1] - steps
        return reserves * (1 - none) + higher


class _PostedPrice(Yardstick):
    """The reserve is the price. All who can pay it tie, so the first of them buys."""

    name = "posted-price"

    def offer(self, most: mpq, reserve: mpq) -> mpq | None:
        return reserve if most >= reserve else None

    def unit_revenues(self, reserves: Floats, none: Floats, one: Floats) -> Floats:
        return reserves * (1 - none)


def title(name: str) -> str:
    """A yardstick's name in a sentence."""
    return name.replace("-", " ")


SECOND_PRICE = _SecondPrice()
POSTED_PRICE = _PostedPrice()
YARDSTICKS = {yardstick.name: yardstick for yardstick in (SECOND_PRICE, POSTED_PRICE)}
