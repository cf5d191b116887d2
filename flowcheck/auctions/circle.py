"""Whole units for bidders with caps, by systematic sampling.

Drawn one by one, units could all go to the same bidder. So the bidders' expected units lie end to
end on a circle as long as the supply. One uniform draw places the first unit, and each later one
falls 1 further on. Every unit is uniform on the circle, so the expectations are exact; and an arc
no longer than a whole cap never holds more units than that.

With a supply of 2 and expectations of 1, 1/2 and 1/2, a draw of 0.7 puts the units at 0.7 and 1.7:
the first goes to the first bidder, and the second to the third.

Stored sales go on by these draws, so no change may alter what a seed gives.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.arrivals import BidderLine, Choice, Delivery
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show
from flowcheck.model.ratios import Row


def line(instance: Instance, expected: Row, seed: int) -> BidderLine:
    """Who gets each unit in one run, from each bidder's expected units."""
    (supply,) = instance.supplies
    require_whole_caps(instance)
    # As in arrivals.py, it is the generator's bits that numpy keeps the same.
    draw = supply * Fraction(int(np.random.PCG64(seed).random_raw()), 2**64)
    winners: dict[Delivery, int] = {}
    served = {bidder: units for bidder, units in enumerate(expected) if units}
    # The arcs are turned back by the draw, so that units fall on whole numbers. What that pushes
    # below 0 comes round again in the second lap.
    for lap in (0, supply):
        arcs = pairwise(accumulate(served.values(), initial=lap - draw))
        for bidder, (start, end) in zip(served, arcs, strict=True):
            first = max(math.ceil(start), 0)
            last = min(math.ceil(end), math.floor(supply))
            if first < last:
                winners[_at_once(first, last)] = bidder

    def choice(delivery: Delivery) -> Choice:
        return lambda pick, _: np.full(len(pick), winners[delivery])

    return BidderLine(list(winners), choice)


def require_whole_caps(instance: Instance) -> None:
    """Refuse to run an auction whose cap lies between two whole units."""
    supply = instance.supplies[-1]
    for group in instance.groups:
        cap = group.most(supply)
        if cap < supply and cap.denominator != 1:
            raise InputError(
                f"a run hands over whole units, so it could pass the cap of {show(cap)}; "
                "the table has each bidder's part"
            )


def most_won(instance: Instance, expected: Fraction) -> Sequence[Delivery]:
    """As many units as a bidder with this expectation can win in one run."""
    most = min(math.ceil(expected), math.floor(instance.supplies[0]))
    return [_at_once(0, most)] if most else []


def _at_once(first: int, last: int) -> Delivery:
    """The units after the first so many, up to the last, each handed over as it arrives."""
    span = mpq(first), mpq(last)
    return Delivery(won=span, due=span, batch=0, due_batch=0)
