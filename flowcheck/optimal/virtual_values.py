"""The virtual values by which a design ranks its bidders, where it does."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.optimal.ironing import ironed_gains, steps_of
from flowcheck.optimal.objectives import OBJECTIVES
from flowcheck.optimal.type_space import TypeSpace
from flowcheck.proof_checker import Multipliers, Proof


@dataclass(frozen=True)
class VirtualValue:
    """What a unit adds to the objective in the hands of a bidder with this value.

    It is Myerson's, less what the unit uses of her group's budget times the budget's Lagrange
    multiplier. Bidders are served by falling `ironed` value, and not at all below 0.
    """

    group: int
    value: Fraction
    virtual: Fraction
    ironed: Fraction


def virtual_values_of(market: Market, proof: Proof) -> Iterator[VirtualValue]:
    """Those of each value that occurs, if budgets are public and no two supplies share them."""
    types, objective = TypeSpace(market), OBJECTIVES[proof.objective]
    counting = [x.prices for x in proof.offline] or [
        x for x, weight in zip(proof.prices, market.supply_weights, strict=True) if weight
    ]
    if not isinstance(proof.prices[0], Multipliers) or not isinstance(counting[0], Multipliers):
        return
    if not objective.linear or not types.public or (types.limited and len(counting) > 1):
        return
    for g, steps in enumerate(steps_of(types, objective)):
        gains = steps.gains(mpq(sum(size for group, _, size in counting[0].budget if group == g)))
        # A step may as well begin at any value that never occurs, just below one that does.
        occurs = np.flatnonzero(types.presence[types.ladders[g].kinds])
        gains = np.maximum.reduceat(gains[: occurs[-1] + 1], np.append(0, occurs[:-1] + 1))
        tails = steps.tails[occurs]
        virtual = np.diff(gains, append=0) / np.diff(tails, append=0)
        lift = 1 - virtual.min()  # with so much more, the hull rises all the way
        heights = ironed_gains(tails, gains + lift * tails)
        ironed = np.diff(heights, append=0) / np.diff(tails, append=0) - lift
        for row in zip(steps.values[occurs], virtual, ironed, strict=True):
            yield VirtualValue(g, *map(fraction, row))
