"""The types that an auction lets a group bid, and whether rounding real bids to them is truthful.

A real bid plays as the highest type of her group's `Menu` that it reaches. `untruthfulness` finds
the most that a bidder whose value lies between the types can gain by a misreport.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from gmpy2 import mpq

from flowcheck.model.display import group_name, of_group
from flowcheck.model.group import Group
from flowcheck.model.incentives import MenuItem, Misreport, best_misreports
from flowcheck.model.instance import Instance
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import fraction, show
from flowcheck.model.ratios import Ratios

_NOISE = Fraction(1, 10**6)  # of the largest payment; a smaller gain is worth a note, not a warning


class Outlook(NamedTuple):
    """What a bidder of a group expects to hold and to pay, `[supply][the type that she names]`.

    Attributes:
        believer: under a joint prior, the one type that expects this; otherwise all do.
    """

    group: int
    units: Ratios
    paid: Ratios
    believer: int | None = None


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
        terms = self._group.values, self._budgets, units.row(), paid.row()
        offers = {t: MenuItem(*(mpq(column[t]) for column in terms)) for t in self.order}
        for budget in sorted({offer.budget for offer in offers.values()}):
            affordable = [(t, offer) for t, offer in offers.items() if offer.budget <= budget]
            nothing = MenuItem(mpq(0), budget, mpq(0), mpq(0))
            menu = [nothing, *(offer for _, offer in affordable)]
            reached = {x.value: (t, x) for t, x in affordable}  # the highest budget stays
            played = [(self.lowest, nothing), *reached.values()]
            ends = [*reached, _far_above(played[-1][1], menu, tolerance)]
            owners = [
                owner
                for (t, offer), end in zip(played, ends, strict=True)
                if believer in (None, t)
                for owner in (offer, offer._replace(value=end))
            ]
            lower_ends = {offer for _, offer in played}
            yield from ((x, x.own not in lower_ends) for x in best_misreports(sorted(owners), menu))


def _far_above(top: MenuItem, menu: Sequence[MenuItem], tolerance: mpq) -> mpq:
    """A value at which every offer of more units than the top type's is better than it."""
    larger = (offer for offer in menu if offer.units > top.units + tolerance)
    indifferent = ((x.payment - top.payment) / (x.units - top.units) for x in larger)
    return 2 * max([top.value, *indifferent]) + 1


def untruthfulness(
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
    value = f"value is {'just under ' * best.is_just_under}{show(fraction(own.value))}"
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
    is_much = is_unbounded or fraction(amount) > _NOISE * max(x.paid.max() for x in outlooks)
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
