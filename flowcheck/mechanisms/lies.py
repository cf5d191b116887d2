"""The most profitable lie at one supply, where each type is a value with its units and payment."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from gmpy2 import mpq


class Offer(NamedTuple):
    """What a type is worth and can pay, and what it gets by naming itself."""

    value: mpq
    budget: mpq  # the same for all, unless budgets are private
    units: mpq
    payment: mpq

    def worth(self, value: mpq) -> mpq:
        """What naming this type leaves a bidder of that value."""
        return value * self.units - self.payment


class Gain(NamedTuple):
    """The type `own` gains this amount by naming the type `named`."""

    amount: mpq
    own: Offer
    named: Offer


def to_neighbours(offers: Sequence[Offer]) -> Iterator[Gain]:
    """The lies between neighbouring values that pay, among offers in order of value.

    If there are none and all budgets are equal, no lie pays.
    """
    for low, high in pairwise(offers):
        for own, named in ((low, high), (high, low)):
            if (amount := named.worth(own.value) - own.worth(own.value)) > 0:
                yield Gain(amount, own, named)


def to_anyone(offers: Sequence[Offer]) -> Iterator[Gain]:
    """Each type's best lie that pays, among offers in order of value.

    A type can name only those whose budget is at most its own, as when a budget must be shown.
    """
    for budget in sorted({offer.budget for offer in offers}):
        owners = (offer for offer in offers if offer.budget == budget)
        yield from best_lies(owners, (offer for offer in offers if offer.budget <= budget))


def best_lies(owners: Iterable[Offer], menu: Iterable[Offer]) -> Iterator[Gain]:
    """For owners in order of value, the best offer on the menu wherever it beats their own."""
    hull, place = _ever_best(sorted(menu, key=lambda offer: (offer.units, -offer.payment))), 0
    for own in owners:
        value = own.value  # higher values choose later offers
        while place + 1 < len(hull) and hull[place + 1].worth(value) >= hull[place].worth(value):
            place += 1
        if (amount := hull[place].worth(value) - own.worth(value)) > 0:
            yield Gain(amount, own, hull[place])


def _ever_best(offers: Sequence[Offer]) -> list[Offer]:
    """Of offers in order of units, those that some value likes best: the lower convex hull."""
    hull: list[Offer] = []
    for offer in offers:
        while hull and (hull[-1].units == offer.units or _is_beaten(hull[-2:], offer)):
            hull.pop()
        hull.append(offer)
    return hull


def _is_beaten(last_two: Sequence[Offer], larger: Offer) -> bool:
    """Whether the units that the last offer adds cost at least as much each as the next ones."""
    if len(last_two) < 2:
        return False
    smaller, middle = last_two
    first = (middle.payment - smaller.payment) * (larger.units - middle.units)
    return first >= (larger.payment - middle.payment) * (middle.units - smaller.units)
