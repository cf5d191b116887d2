"""What bidders owe: their type's expected payment, or a price for each unit that they are handed.

A unit that falls due in batch k costs (p^k - p^(k-1)) / (a^k - a^(k-1)): the type's further
payment over its further units. Expected payments are then the rule's at every supply, and so are
its incentives. A budget holds only in expectation. Within a mechanism's tolerance, a price that
rounding has put below 0 or above the type's value is brought back to it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property

from gmpy2 import mpq

from flowcheck.mechanisms.bidding import Menu, untruthfulness
from flowcheck.mechanisms.deferral import Match
from flowcheck.mechanisms.incentives import NOISE, at_supply, paid_by, why_no_payments
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, describe, fraction, power_of_ten, show
from flowcheck.model.ratios import Ratios, Row
from flowcheck.report.layout import type_name

EXPECTED, PER_UNIT = CHARGES = ("expected", "per-unit")


class Terms:
    """What a rule offers each type, and at what price. All of it is worked out on first use."""

    def __init__(self, instance: Instance, tolerance: Fraction) -> None:
        self._instance, self._tolerance = instance, tolerance
        self._prices: dict[tuple[int, int], Row] = {}
        self._expected: dict[tuple[int, int], tuple[Row, ...]] = {}

    @cached_property
    def menus(self) -> list[Menu]:
        """Each group's."""
        return list(map(Menu, self._instance.groups))

    @cached_property
    def payments(self) -> list[Ratios] | None:
        """Each group's `[supply][type]`; None if the rule has none."""
        if why_no_payments(self._instance):
            return None
        return list(map(paid_by, self._instance.groups))

    @cached_property
    def untruthfulness(self) -> str | None:
        """Why rounding bids down is not truthful, or None."""
        if self.payments is None:
            return None
        return untruthfulness(self._instance, self.menus, self.payments, self._tolerance)

    def check(self, charge: object) -> None:
        """Refuse a way of charging that is unknown, or that the rule's payments do not allow."""
        if not isinstance(charge, str) or charge not in CHARGES:
            raise InputError(f"charge: expected 'expected' or 'per-unit', got {describe(charge)}")
        if charge == PER_UNIT and (reason := self._why_not_per_unit()):
            raise InputError(
                f"this auction cannot charge per unit: {reason}; "
                "`design --payments per-unit` makes one that can"
            )

    def expected(self, g: int, t: int, supply: int) -> Fraction:
        """What a type pays in all by a supply."""
        assert self.payments is not None
        if (g, t) not in self._expected:
            self._expected[g, t] = self.payments[g][:, t : t + 1].matrix()
        return at_supply(self._instance.supplies, self._expected[g, t], supply)[0]

    def prices(self, g: int, t: int) -> Row:
        """`[batch]`: what a type pays for a unit that falls due then; between 0 and its value."""
        assert self.payments is not None
        if (g, t) not in self._prices:
            paid, units = self.payments[g][:, t], self._instance.groups[g].rule[:, t]
            steps = zip(paid.increments().row(), units.increments().row(), strict=True)
            prices = (more / gain if gain else Fraction(0) for more, gain in steps)
            value = self._instance.groups[g].values[t]
            self._prices[g, t] = tuple(min(max(x, Fraction(0)), value) for x in prices)
        return self._prices[g, t]

    @cached_property
    def misfit(self) -> tuple[Fraction, str]:
        """The most by which a payment's step lies outside 0 and its units' worth, and where."""
        assert self.payments is not None
        instance, worst = self._instance, (Fraction(0), "")
        for g, (group, paid) in enumerate(zip(instance.groups, self.payments, strict=True)):
            more, worth = paid.increments(), group.rule.increments() * Ratios.of(group.values)
            faults = {
                "falls by {}": more * -1,
                "rises by {} more than her new units' worth": more - worth,
            }
            for words, amounts in faults.items():
                k, t = amounts.argmax()
                if (amount := amounts.at(k, t)) > worst[0]:
                    supply, who = show(instance.supplies[k]), type_name(instance, g, t)
                    fault = words.format(show(amount))
                    worst = amount, f"at supply {supply} the payment of {who} {fault}"
        return worst

    def _why_not_per_unit(self) -> str | None:
        if self.payments is None:
            return why_no_payments(self._instance)
        amount, words = self.misfit
        if amount <= self._tolerance:
            return None
        if amount <= NOISE * max(paid.max() for paid in self.payments):
            tolerance = approximate(power_of_ten(10 * amount))
            words += f", which looks like rounding (try extract --tolerance {tolerance})"
        return words


class Books:
    """The units that each bidder was handed, and her bill for them.

    Attributes:
        held: `[bidder]`, her units.
        counts: those of each bidder and batch.
    """

    def __init__(self, prices: Sequence[Sequence[Fraction | None]]) -> None:
        self.held, self.counts = [0] * len(prices), Counter[tuple[int, int]]()
        self._prices, self._bills = prices, [Fraction(0)] * len(prices)
        self._unbilled = Counter[tuple[int, int]]()  # exact sums are slow, and wait until asked for

    def add(self, bidder: int, batch: int, units: int) -> None:
        """Enter units that fell due in a batch."""
        self.held[bidder] += units
        self.counts[bidder, batch] += units
        self._unbilled[bidder, batch] += units

    def bills(self) -> Row:
        """`[bidder]`: the sum of her units' prices."""
        while self._unbilled:
            (bidder, batch), units = self._unbilled.popitem()
            self._bills[bidder] += units * (self._prices[bidder][batch] or 0)
        return tuple(self._bills)


def largest_bill(matches: Iterable[Match], prices: Row, supply: int) -> Fraction:
    """The bill by a supply of a bidder who wins every unit that her deliveries draw on.

    A unit that two deliveries share is won once, at the higher of their prices.
    """
    bill, last, last_price = Fraction(0), 0, Fraction(0)
    for (start, end), (first, final), _, batch in matches:
        if first >= supply:
            break
        end = start + (end - start) * min(mpq(1), (supply - first) / (final - first))
        price = prices[batch]
        low, high = math.floor(fraction(start)) + 1, math.ceil(fraction(end))
        if low == last:
            bill += max(price - last_price, Fraction(0))
            low, last_price = low + 1, max(price, last_price)
        if low <= high:
            bill += (high - low + 1) * price
            last, last_price = high, price
    return bill
