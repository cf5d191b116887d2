"""Myerson's ironing, for one supply and one budget in each group.

An incentive compatible rule is a sum of *steps*: more units for every kind from some value up. The
step's charge uses up the budget of the highest value. So once the budget has a Lagrange multiplier,
each step has a plain gain. Plot that against the step's *tail*, the bidders who take it. The slopes
of that curve are the virtual values, and those of its rising concave hull are the ironed ones.
Serving bidders by falling ironed virtual value maximises the Lagrangian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Rationals, rationals

Amount = TypeVar("Amount", float, mpq)


@dataclass(frozen=True)
class Steps(Generic[Entry]):
    """A ladder's steps, by the value at which each begins. They are floats, or exact.

    Attributes:
        values, lower: the most and the least that a unit of the step can be charged.
        tails: the bidders who take it, in expectation.
        of_unit, of_charge: what a unit of it adds to the objective, and what charging 1 does.
    """

    values: NDArray[Entry]
    lower: NDArray[Entry]
    tails: NDArray[Entry]
    of_unit: NDArray[Entry]
    of_charge: NDArray[Entry]

    def charges(self, multiplier: Amount) -> NDArray[Entry]:
        """The best charge for each step, under this multiplier of the budget."""
        return np.where(np.greater(self.of_charge, np.asarray(multiplier)), self.values, self.lower)

    def gains(self, multiplier: Amount) -> NDArray[Entry]:
        """What a unit of each step then adds to the Lagrangian."""
        net = np.subtract(self.of_charge, np.asarray(multiplier))
        gains: NDArray[Entry] = np.add(self.of_unit, np.multiply(net, self.charges(multiplier)))
        return gains

    def floats(self) -> "Steps[np.float64]":
        return Steps(*(x.astype(float) for x in vars(self).values()))


def tier_starts(tails: Sequence[Amount], gains: Sequence[Amount]) -> list[int]:
    """The steps that Myerson's auction takes, from the highest: the lowest value of each tier.

    They are the corners of the upper hull of gain against tail, from zero for as long as it rises.

    >>> tier_starts([4.0, 3.0, 2.0, 1.0], [4.0, 6.0, 4.5, 4.0])  # step 2 is under the hull
    [3, 1]
    """
    served = [j for j in reversed(range(len(tails))) if tails[j] > 0 and gains[j] > 0]
    if not served:
        return []
    lowest = max(served, key=gains.__getitem__)
    nothing = 0 * gains[0]
    corners = [(-1, nothing, nothing)]
    for j in served[: served.index(lowest) + 1]:
        while len(corners) > 1:
            (_, x0, y0), (_, x1, y1) = corners[-2:]
            if (y1 - y0) * (tails[j] - x1) > (gains[j] - y1) * (x1 - x0):
                break
            corners.pop()
        corners.append((j, tails[j], gains[j]))
    return [j for j, _, _ in corners[1:]]


def ironed_gains(tails: Rationals, gains: Rationals) -> Rationals:
    """The height of that hull at every step."""
    tails = rationals([*tails, 0])  # with a step that nobody takes
    gains = rationals([*gains, 0])
    starts = [len(tails) - 1, *tier_starts(tails.tolist(), gains.tolist())]
    heights = np.full(len(tails), gains[starts[-1]], dtype=object)
    for above, start in pairwise(starts):
        slope = (gains[start] - gains[above]) / (tails[start] - tails[above])
        heights[start:above] = gains[above] + slope * (tails[start:above] - tails[above])
    return heights[:-1]
