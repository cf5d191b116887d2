"""What an auction promises a bidder: her expected units and payment at each supply.

A `Tariff` is that promise to one bidder, and a charge (selling/charges.py) turns it into her bill.
An auction's `Terms` give the tariffs, and say which charges they can bear. A real bid plays as the
highest type of her group's `Menu` that it reaches, and the terms say whether that is truthful.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

from gmpy2 import mpq

from flowcheck.auctions.arrivals import Delivery
from flowcheck.auctions.payments import NOISE, total_at, why_no_payments
from flowcheck.model.display import group_name, of_group, type_name
from flowcheck.model.group import Group
from flowcheck.model.incentives import MenuItem, Misreport, best_misreports, paid_by
from flowcheck.model.instance import Instance
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import approximate, fraction, power_of_ten, show
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Ratios, Row

EXPECTED = "expected"
PER_UNIT = "per-unit"
EX_POST = "ex-post"

# The deliveries that may bring a bidder units.
Winnable: TypeAlias = Callable[[], Sequence[Delivery]]
# Every tariff that an auction can give a bidder, with what she can win under it.
Prospects: TypeAlias = Callable[[], Iterable[tuple["Tariff", Winnable]]]

_SLIGHT_GAIN = Fraction(1, 10**6)  # of the largest payment; less gets a note, not a warning


class Terms:
    """What a rule offers each type, and at what price. All of it is worked out on first use.

    Attributes:
        designed_charge: the name of the charge that the auction was designed for, or None.
    """

    def __init__(self, instance: Instance, tolerance: Fraction, prospects: Prospects) -> None:
        self._instance = instance
        self._tolerance = tolerance
        self._prospects = prospects
        self._tariffs: dict[tuple[int, int], Tariff] = {}
        self.designed_charge: str | None = None

    @property
    def default_charge(self) -> str | None:
        """The name of the charge that a sale has unless it names another; None if it must name one.

        It is the one that was designed for, or else one under which no bill can pass a bid or a
        budget. It never depends on the bids, since a bidder could then gain by changing it.
        """
        return self.designed_charge or self._safe_charge

    @cached_property
    def _safe_charge(self) -> str | None:
        if self.why_no_bills:
            return EXPECTED  # nothing is billed, so there is nothing to choose
        if self.why_not_ex_post() is None:
            return EX_POST
        if self.why_not_per_unit() is None and not self.prices_can_pass_a_budget:
            return PER_UNIT
        return None

    @cached_property
    def prices_can_pass_a_budget(self) -> bool:
        """Whether, with the most luck, the prices of a bidder's units can add up to more."""
        instance = self._instance
        if all(group.budget is None and group.budgets is None for group in instance.groups):
            return False
        supply = math.floor(instance.supplies[-1])
        most_held = supply * instance.market.qualities[0]
        return any(
            tariff.largest_sum_of_prices(winnable(), supply) > tariff.budget
            for tariff, winnable in self._prospects()
            if tariff.budget is not None and tariff.value * most_held > tariff.budget
        )

    @cached_property
    def menus(self) -> list[Menu]:
        """Each group's menu of types."""
        return list(map(Menu, self._instance.groups))

    @cached_property
    def payments(self) -> list[Ratios] | None:
        """Each group's `[supply][type]`; None if the rule has none."""
        if why_no_payments(self._instance):
            return None
        return list(map(paid_by, self._instance.groups))

    @cached_property
    def mean_payments(self) -> list[Ratios] | None:
        """What each type expects to pay, likewise. Under `joint` only a table says."""
        return self.payments

    @cached_property
    def has_negative_payments(self) -> bool:
        """Whether some tariff has the seller pay a bidder."""
        return any((paid < 0).any() for paid in self.payments or ())

    @cached_property
    def untruthfulness(self) -> str | None:
        """Why rounding bids down is not truthful, or None."""
        if self.why_no_bills:
            return None
        return _untruthfulness(self._instance, self.menus, self._outlooks(), self._tolerance)

    def _outlooks(self) -> list[Outlook]:
        """With independent bidders, one for each group."""
        groups = self._instance.groups
        return [Outlook(g, groups[g].rule, x) for g, x in enumerate(self.mean_payments or ())]

    @cached_property
    def why_no_bills(self) -> str | None:
        """Why there are no tariffs, or None if there are."""
        return why_no_payments(self._instance)

    @cached_property
    def is_interim(self) -> bool:
        """Whether a bidder's tariff is that of her type, whatever the others bid."""
        return True

    def tariff(self, profile: Profile, seat: int) -> Tariff:
        """The tariff of the bidder in a seat. Under an interim rule only her own type matters."""
        return self.interim_tariff(self._instance.market.membership[seat], profile[seat])

    def interim_tariff(self, g: int, t: int) -> Tariff:
        """The tariff of a type, on average over her rivals."""
        assert self.payments is not None
        if (g, t) not in self._tariffs:
            group = self._instance.groups[g]
            self._tariffs[g, t] = Tariff(
                value=group.values[t],
                budget=group.budget if group.budgets is None else group.budgets[t],
                supplies=self._instance.supplies,
                units=group.rule[:, t],
                payments=self.payments[g][:, t],
                slots=self._instance.slots,
            )
        return self._tariffs[g, t]

    @cached_property
    def misfit(self) -> Excess:
        """The most by which a payment's step lies outside 0 and its units' worth, and where."""
        assert self.payments is not None
        worst = Excess()
        for g, (group, paid) in enumerate(zip(self._instance.groups, self.payments, strict=True)):
            more = paid.increments()
            worth = group.rule.increments() * Ratios.of(group.values)
            worst = self._worse(worst, g, more * -1, "falls by {}")
            worst = self._worse(
                worst, g, more - worth, "rises by {} more than her new units' worth"
            )
        return worst

    @cached_property
    def mean_loss(self) -> Excess:
        """The most by which a type's expected payment passes her expected units' worth."""
        worst = Excess()
        for g, paid in enumerate(self.mean_payments or ()):
            group = self._instance.groups[g]
            losses = paid - group.rule * Ratios.of(group.values)
            worst = self._worse(worst, g, losses, "passes her units' worth by {} on average")
        return worst

    @cached_property
    def mean_overrun(self) -> Excess:
        """The most by which a type's expected payment passes her budget."""
        worst = Excess()
        for g, paid in enumerate(self.mean_payments or ()):
            budgets = [x for x in self._instance.groups[g].limits if x is not None]
            if budgets:
                overruns = paid - Ratios.of(budgets)
                worst = self._worse(worst, g, overruns, "passes her budget by {} on average")
        return worst

    @cached_property
    def overrun(self) -> Excess:
        """The most by which the payment of any tariff passes its budget."""
        return self.mean_overrun

    def _worse(self, worst: Excess, g: int, amounts: Ratios, fault: str) -> Excess:
        """The largest of a group's `[supply][type]` amounts, unless `worst` is as large."""
        k, t = amounts.argmax()
        amount = amounts.at(k, t)
        if amount <= worst.amount:
            return worst
        supply = show(self._instance.supplies[k])
        payment = f"the payment of {type_name(self._instance, g, t)}"
        return Excess(amount, f"at supply {supply} {payment} {fault.format(show(amount))}")

    def why_not_excused(self, excess: Excess) -> str | None:
        """The excess in words, unless it is mere rounding, which the tolerance allows for.

        The tolerance may be missed in money, and also in units, since the rule was lowered by it.
        But however large it is, it excuses nothing that is too large to be rounding.
        """
        if not excess.amount:
            return None
        if not self._looks_like_rounding(excess):
            return excess.words
        top_value = max(max(group.values) for group in self._instance.groups)
        if excess.amount <= self._tolerance * (1 + top_value):
            return None
        return _as_rounding(excess)

    def _looks_like_rounding(self, excess: Excess) -> bool:
        return excess.amount <= NOISE * max(paid.max() for paid in self.mean_payments or ())

    def why_not_ex_post(self) -> str | None:
        """Why some bill would have to pass a budget or its units' worth, or None."""
        return "its payments hold only on average over the rivals' bids"

    def why_not_per_unit(self) -> str | None:
        """Why the payments' steps are no prices between 0 and the value, or None if they are."""
        if self.payments is None:
            return why_no_payments(self._instance)
        if self.misfit.amount <= self._tolerance:
            return None
        if self._looks_like_rounding(self.misfit):
            return _as_rounding(self.misfit)
        return self.misfit.words


class Excess(NamedTuple):
    """The most by which any payment passes a limit, and where, in words. It is 0 if none does."""

    amount: Fraction = Fraction(0)
    words: str = ""


def _as_rounding(excess: Excess) -> str:
    tolerance = approximate(power_of_ten(10 * excess.amount))
    return f"{excess.words}, which looks like rounding (try extract with `tolerance={tolerance}`)"


# One bidder's promise.


@dataclass(eq=False)
class Tariff:
    """What one bidder expects to hold and to pay.

    Attributes:
        value, budget: those of the type that she plays as.
        units, payments: `[supply]`, her totals at the stated `supplies`.
        slots: the qualities of a page, where units count those and so need not be whole.
        by_profile: whether these are for her rivals' bids too, and not just for her own.
    """

    value: Fraction
    budget: Fraction | None
    supplies: Row
    units: Ratios
    payments: Ratios
    slots: Row | None = None
    by_profile: bool = False
    _latest: tuple[int, Fraction] | None = field(default=None, repr=False)  # supply and payment

    def payment_at(self, supply: int) -> Fraction:
        """Her expected payment at any supply, on the straight line between the stated ones."""
        latest = self._latest  # read once, since another thread may replace it
        if latest is None or latest[0] != supply:  # all who share her type ask in turn
            latest = (supply, total_at(self.supplies, self._payments, supply))
            self._latest = latest
        return latest[1]

    def units_at(self, supply: int) -> Fraction:
        """Her expected units at any supply, likewise."""
        return total_at(self.supplies, self.units.row(), supply)

    @cached_property
    def _payments(self) -> Row:
        return self.payments.row()

    @cached_property
    def prices(self) -> Row:
        """`[batch]`: her further payment over her further units, kept between 0 and her value."""
        steps = zip(self.payments.increments().row(), self.units.increments().row(), strict=True)
        prices = (more / gain if gain else Fraction(0) for more, gain in steps)
        return tuple(min(max(price, Fraction(0)), self.value) for price in prices)

    def largest_sum_of_prices(self, deliveries: Sequence[Delivery], supply: int) -> Fraction:
        """What her units cost by this supply, if she wins every unit that her deliveries draw on.

        A unit that two deliveries share is won once, at the higher of their prices. With slots,
        each page brings her its best one.
        """
        bill = Fraction(0)
        last = 0
        last_price = Fraction(0)
        for (start, end), (first, final), _, batch in deliveries:
            if first >= supply:
                break
            end = start + (end - start) * min(mpq(1), (supply - first) / (final - first))
            price = self.prices[batch]
            low = math.floor(fraction(start)) + 1
            high = math.ceil(fraction(end))
            if low == last:
                bill += max(price - last_price, Fraction(0))
                low += 1
                last_price = max(price, last_price)
            if low <= high:
                bill += (high - low + 1) * price
                last = high
                last_price = price
        return bill * self.slots[0] if self.slots else bill


def affordable(value: Fraction, budget: Fraction | None, units: Fraction | int) -> Fraction:
    """The most that a bill for these units may be: the lesser of their worth and the budget."""
    return value * units if budget is None else min(budget, value * units)


def collectable(value: Fraction, budget: Fraction | None, expected: Fraction) -> Fraction:
    """The mean of `affordable`, for one who holds the floor or the ceiling of her expected units.

    No other draw of whole units has a larger mean, since `affordable` is concave.

    >>> collectable(Fraction(3), Fraction(4), Fraction(3, 2))
    Fraction(7, 2)
    """
    whole, part = divmod(expected, 1)
    below = affordable(value, budget, whole)
    above = affordable(value, budget, whole + 1)
    return below + part * (above - below)


# Rounding real bids down to types.


class Menu:
    """The types of one group, in the order that real bids reach them.

    Attributes:
        has_values: whether they are amounts, which a bid can be rounded down to.
        has_private_budgets: whether each is a budget as well as a value.
        indices: the index of each, by its label.
        order: their indices, from the lowest value and then budget.
        lowest: the one that an absent bidder plays as.
    """

    def __init__(self, group: Group) -> None:
        self._group = group
        self.indices = {label: t for t, label in enumerate(group.types)}
        self.has_private_budgets = group.budgets is not None
        self.has_values = group.first_text is None
        self.order = list(range(len(group.types)))
        if self.has_values:
            self._budgets = group.budgets or (Fraction(0),) * len(group.types)
            self.order.sort(key=lambda t: (group.values[t], self._budgets[t]))
            self._values = [group.values[t] for t in self.order]
        # A type of probability zero would be served first, and take units from the others.
        self.lowest = next(t for t in self.order if group.counts[t])

    def reached(self, value: Fraction, budget: Fraction) -> int | None:
        """The type of the highest value, and then budget, that the bid covers in both."""
        places = reversed(range(bisect_right(self._values, value)))
        types = map(self.order.__getitem__, places)
        return next((t for t in types if self._budgets[t] <= budget), None)

    def gains(
        self, units: Ratios, paid: Ratios, tolerance: mpq, believer: int | None
    ) -> Iterator[tuple[Misreport, bool]]:
        """At one supply, the lies that pay a bidder of any real value, with her budget shown.

        What a bid leaves her is linear in her value, and the best that she could get is convex.
        So among the values that play as one type, the gain is largest at one of the two ends.
        Each gain comes with whether that is the upper end, which her value stays just under.
        With a `believer`, only the values that play as that type count.
        """
        columns = self._group.values, self._budgets, units.row(), paid.row()
        items = [MenuItem(*map(mpq, row)) for row in zip(*columns, strict=True)]
        offers = {t: items[t] for t in self.order}
        for budget in sorted({offer.budget for offer in offers.values()}):
            within_means = [(t, offer) for t, offer in offers.items() if offer.budget <= budget]
            nothing = MenuItem(mpq(0), budget, mpq(0), mpq(0))
            menu = [nothing, *(offer for _, offer in within_means)]
            reached = {x.value: (t, x) for t, x in within_means}  # the highest budget stays
            played = [(self.lowest, nothing), *reached.values()]
            ends = [*reached, _far_above(played[-1][1], menu, tolerance)]
            owners = []
            for (t, offer), end in zip(played, ends, strict=True):
                if believer in (None, t):
                    owners += [offer, offer._replace(value=end)]
            lower_ends = {offer for _, offer in played}
            yield from ((x, x.own not in lower_ends) for x in best_misreports(sorted(owners), menu))


def _far_above(top: MenuItem, menu: Sequence[MenuItem], tolerance: mpq) -> mpq:
    """A value at which every offer of more units than the top type's is better than it."""
    larger = (offer for offer in menu if offer.units > top.units + tolerance)
    indifferent = ((x.payment - top.payment) / (x.units - top.units) for x in larger)
    return 2 * max([top.value, *indifferent]) + 1


class Outlook(NamedTuple):
    """What a bidder of a group expects to hold and to pay, `[supply][the type that she names]`.

    Attributes:
        believer: under a joint prior, the one type that expects this; otherwise all do.
    """

    group: int
    units: Ratios
    paid: Ratios
    believer: int | None = None


def _untruthfulness(
    instance: Instance, menus: Sequence[Menu], outlooks: Sequence[Outlook], tolerance: Fraction
) -> str | None:
    """A note on the largest gain from a lie when real bids are rounded down; None if none pays."""
    misreports = _misreports(instance, menus, outlooks, tolerance)
    best = max(misreports, key=lambda misreport: misreport.gain.amount, default=None)
    if best is None:
        return None
    amount, own, named = best.gain
    if instance.joint is None:
        who = f"a bidder{of_group(instance, best.group)}"
    else:
        who = group_name(instance, best.group)
    is_unbounded = own.value > max(instance.groups[best.group].values)
    just_under = "just under " if best.is_just_under else ""
    value = f"value is {just_under}{show(fraction(own.value))}"
    if is_unbounded:
        gains = f"{who} gains ever more, the higher her value,"
    elif instance.joint is None:
        gains = f"{who} whose {value} gains {show(fraction(amount))}"
    else:
        gains = f"{who}, if her {value}, gains {show(fraction(amount))}"
    takes_part = named.units or named.payment
    lie = f"bidding {show(fraction(named.value))}" if takes_part else "not bidding"
    text = "rounding bids down is not truthful here: in expectation "
    text += f"at supply {show(best.supply)}, {gains} by {lie}"
    if instance.joint is not None:
        text += ", with the beliefs of the type that she plays as"
    is_much = is_unbounded or fraction(amount) > _SLIGHT_GAIN * max(x.paid.max() for x in outlooks)
    return WARNING + text if is_much else text


class _RealMisreport(NamedTuple):
    """A gain from `Menu.gains`, with the group and the supply at which it is made."""

    gain: Misreport
    is_just_under: bool
    group: int
    supply: Fraction


def _misreports(
    instance: Instance, menus: Sequence[Menu], outlooks: Sequence[Outlook], tolerance: Fraction
) -> Iterator[_RealMisreport]:
    """The misreports that gain more than the tolerance."""
    for g, all_units, all_paid, believer in outlooks:
        for supply, units, paid in zip(instance.supplies, all_units, all_paid, strict=True):
            for gain, is_just_under in menus[g].gains(units, paid, mpq(tolerance), believer):
                if gain.amount > tolerance:
                    yield _RealMisreport(gain, is_just_under, g, supply)
