"""Real bids: each plays as the highest type that it reaches, and whether that is truthful.

A bid below every value, or an absent bidder, plays as the lowest type, and her units stay unsold.
The others then face a profile that the rule knows, and so get what it promises them.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from gmpy2 import mpq

from flowcheck.mechanisms.lies import Gain, Offer, best_lies
from flowcheck.model import fields
from flowcheck.model.blocks import group_name, of_group
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Label
from flowcheck.model.group import Group, private_label
from flowcheck.model.instance import Instance
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import describe, exact, fraction, show
from flowcheck.model.ratios import Ratios
from flowcheck.report.layout import listing

_NOISE = Fraction(1, 10**6)  # of the largest payment; a smaller gain is worth a note, not a warning


class Bid(NamedTuple):
    """A bid as it was made, and the type that it plays as.

    Attributes:
        label: its value, the text "value:budget", or a type's label; None for an absent bidder.
        type: an index among her group's types; None if she can win nothing.
    """

    label: Label | None
    type: int | None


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
        indices: each one's, by its label.
        order: their indices, from the lowest value and then budget.
        lowest: the one that an absent bidder plays as.
    """

    def __init__(self, group: Group) -> None:
        self._group, self.indices = group, {x: t for t, x in enumerate(group.types)}
        self._is_private = group.budgets is not None
        self.has_values = group.first_text is None
        self.order = list(range(len(group.types)))
        if self.has_values:
            self._budgets = group.budgets or (Fraction(0),) * len(group.types)
            self.order.sort(key=lambda t: (group.values[t], self._budgets[t]))
            self._values = [group.values[t] for t in self.order]
        # A type of probability zero would be served first, and take units from the others.
        self.lowest = next(t for t in self.order if group.counts[t])

    def named(self, given: object, place: str) -> Bid:
        """A bid that must be one of the types."""
        if (label := fields.label(given, place)) not in self.indices:
            types = listing(self._group.types)
            raise InputError(f"{place}: {describe(label)} is no type; the types are {types}")
        return Bid(label, self.indices[label])

    def read(self, given: object, place: str) -> Bid:
        """A user's bid: a number, None, or with private budgets a value and a budget."""
        if given is None:
            return Bid(None, None)
        if not self.has_values:
            return self.named(given, place)
        if self._is_private:
            value, budget = value_and_budget(given, place)
            return Bid(private_label(value, budget), self._reached(value, budget))
        if isinstance(given, str) and ":" in given:
            raise InputError(f"{place}: her group's budgets are not private, so give a value alone")
        value = exact(given, place)
        return Bid(fields.label(value, place), self._reached(value, Fraction(0)))

    def _reached(self, value: Fraction, budget: Fraction) -> int | None:
        """The type of the highest value, and then budget, that the bid covers in both."""
        places = reversed(range(bisect_right(self._values, value)))
        types = map(self.order.__getitem__, places)
        return next((t for t in types if self._budgets[t] <= budget), None)

    def gains(
        self, units: Ratios, paid: Ratios, tolerance: mpq, believer: int | None
    ) -> Iterator[tuple[Gain, bool]]:
        """At one supply, the lies that pay a bidder of any real value, with her budget shown.

        What a bid leaves her is linear in her value, and the best that she could get is convex.
        So among the values that play as one type, the gain is largest at one of the two ends.
        Each gain comes with whether that is the upper end, which her value stays just under.
        With a `believer`, only the values that play as that type count.
        """
        terms = self._group.values, self._budgets, units.row(), paid.row()
        offers = {t: Offer(*(mpq(column[t]) for column in terms)) for t in self.order}
        for budget in sorted({offer.budget for offer in offers.values()}):
            affordable = [(t, offer) for t, offer in offers.items() if offer.budget <= budget]
            nothing = Offer(mpq(0), budget, mpq(0), mpq(0))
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
            yield from ((x, x.own not in lower_ends) for x in best_lies(sorted(owners), menu))


def _far_above(top: Offer, menu: Sequence[Offer], tolerance: mpq) -> mpq:
    """A value at which every offer of more units than the top type's is better than it."""
    larger = (offer for offer in menu if offer.units > top.units + tolerance)
    indifferent = ((x.payment - top.payment) / (x.units - top.units) for x in larger)
    return 2 * max([top.value, *indifferent]) + 1


def value_and_budget(given: object, place: str) -> tuple[Fraction, Fraction]:
    """The two parts of a bid such as "83:200", (83, 200) or {"value": 83, "budget": 200}."""
    parts = given.split(":") if isinstance(given, str) else given
    if isinstance(parts, Mapping):
        record = fields.record(parts, place, ["value", "budget"])
        parts = [record["value"], record["budget"]]
    if not isinstance(parts, Iterable) or len(pair := list(parts)) != 2:
        raise InputError(
            f"{place}: budgets are private, so a bid is a value and a budget such as 83:200; "
            f"got {describe(given)}"
        )
    return exact(pair[0], place), fields.non_negative(pair[1], f"{place}, its budget")


def untruthfulness(
    instance: Instance, menus: Sequence[Menu], outlooks: Sequence[Outlook], tolerance: Fraction
) -> str | None:
    """A note on the largest gain from a lie when real bids are rounded down; None if none pays."""
    lies = (
        (gain, is_under, g, supply)
        for g, all_units, all_paid, believer in outlooks
        for supply, units, paid in zip(instance.supplies, all_units, all_paid, strict=True)
        for gain, is_under in menus[g].gains(units, paid, mpq(tolerance), believer)
        if gain.amount > tolerance
    )
    if (best := max(lies, key=lambda lie: lie[0].amount, default=None)) is None:
        return None
    (amount, own, named), is_under, g, supply = best
    lie = (
        f"bidding {show(fraction(named.value))}" if named.units or named.payment else "not bidding"
    )
    value = f"value is {'just under ' * is_under}{show(fraction(own.value))}"
    if instance.joint is None:
        who, beliefs = f"a bidder{of_group(instance, g)}", ""
        with_value = f"{who} whose {value}"
    else:
        who, beliefs = group_name(instance, g), ", with the beliefs of the type that she plays as"
        with_value = f"{who}, if her {value},"
    gains = f"{with_value} gains {show(fraction(amount))}"
    if is_unbounded := own.value > max(instance.groups[g].values):
        gains = f"{who} gains ever more, the higher her value,"
    text = "rounding bids down is not truthful here: in expectation "
    text += f"at supply {show(supply)}, {gains} by {lie}{beliefs}"
    is_much = is_unbounded or fraction(amount) > _NOISE * max(x.paid.max() for x in outlooks)
    return WARNING + text if is_much else text
