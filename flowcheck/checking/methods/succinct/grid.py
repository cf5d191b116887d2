"""An instance of independent bidders in whole numbers: every amount of units, times one scale.

The flows need integers, and exact ones can be as long as a profile's probability. So a `Grid` is
exact where that is affordable, and otherwise rounds against the rule. The method starts on
`Grid.first`, and asks for a `finer` one when rounding may be all that is in its way.
"""

import math
from typing import Self

import numpy as np

from flowcheck.model import fields, limits
from flowcheck.model.arrays import (
    Indices,
    Wholes,
    from_order,
    in_order,
    increments,
    total,
    wholes,
)
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.border import Border

_FIRST_BITS = 128  # beyond those that the weights take up
_BITS_PER_WEIGHT_BIT = 4  # what the weights take up
_REFINEMENT = 4  # each rounded grid has so many times the bits of the last
_ARRAYS = 16  # of the rule's size that a flow holds at once
_ROUNDING = 8  # steps of the grid that one rounded number can be off by, generously
_TRIMS = 8  # passes over an oversold batch; two are usual
_MIDWAY = 2**16  # with several groups, thresholds lie midway between others and need finer steps
_ALL = slice(None)


class Grid:
    """Demands rounded up and supplies rounded down, so that what fits here fits in truth.

    An amount of units is always what all bidders of a kind expect together, times the scale.

    Attributes:
        exact: whether nothing was rounded.
        due: `[supply][kind]`, the units that the rule promises.
        units: `[supply][1]`, the units in each batch.
        noise: a bound on what rounding can add to a chain's excess.
    """

    def __init__(self, instance: Instance, base: int, bits: int) -> None:
        """Multiples of `1 / base` are exact. The rest is rounded to so many more bits, if any."""
        self.instance = instance
        self.kinds = instance.kinds
        self._base = base
        self._bits = bits
        self.exact = not bits
        sizes = Ratios.of(instance.market.batches)
        parts = fields.denominator(sizes, "supplies")  # of a unit; every batch is whole in them
        self._unit = base << bits  # the grid's steps in one such part
        self._sizes = sizes.over(parts)[:, None]  # [supply][1]
        self.units = self._sizes * self._unit
        self.border = Border(self.kinds, self._unit.bit_length() + len(self.kinds.spans))
        presence = self.kinds.presence.over(self._unit)  # rounded up, like the demands
        self._scales = Ratios(presence) * parts
        self.due = (instance.rule * self._scales).over(1)
        self._certain = self._sizes * presence  # what a share of 1 wins
        steps = max(self.kinds.totals) * self.due.size + total(self._sizes) * len(self.kinds)
        self.noise = 0 if self.exact else _ROUNDING * steps

    @classmethod
    def first(cls, instance: Instance) -> Self | None:
        """The coarsest grid that is worth a try, or None if its numbers are past the limits."""
        weight_bits = max(instance.kinds.totals).bit_length()
        return cls._at(instance, base=1, bits=_FIRST_BITS + _BITS_PER_WEIGHT_BIT * weight_bits)

    def finer(self, tight: Indices | None = None) -> Self | None:
        """The next grid. Where it can, it is exact on a chain that is too tight for this one.

        That is enough for a load, whose other entries may have any number of long denominators.
        """
        if self.exact:
            return None
        if tight is not None:
            members = np.flatnonzero(tight)
            entries = self.instance.rule[tight[members] - 1, members]
            base = _exact_base(self.instance, entries, _most_bits(self.instance) - self._bits)
            if base is not None and self._base % base:
                return self._at(self.instance, math.lcm(self._base, base), self._bits)
        return self._at(self.instance, self._base, _REFINEMENT * self._bits)

    @classmethod
    def _at(cls, instance: Instance, base: int, bits: int) -> Self | None:
        """A grid of so many bits, or the exact one if that is not much longer."""
        most = _most_bits(instance)
        kinds = instance.kinds
        # A rule that is written with long numbers is likely on the boundary, and needs them all.
        written = instance.rule.denominator(_REFINEMENT**2 * bits) or 1
        affordable = min(most, max(base, written).bit_length() + _REFINEMENT * bits)
        exact = _exact_base(instance, instance.rule, affordable)
        if exact is not None:
            return cls(instance, exact * _MIDWAY if len(kinds.spans) > 1 else exact, bits=0)
        if base.bit_length() + bits > most:
            return None
        # Short demands stay exact, since a rule may sell every unit.
        priors = kinds.prior.denominator(_REFINEMENT * bits) or 1
        entries = instance.rule.denominator(_REFINEMENT * bits) or 1
        return cls(instance, math.lcm(base, priors * entries), bits)

    def gains(self) -> Wholes:
        """`[supply][kind]`: what each batch adds to `due`, each rounded up on its own."""
        return (self.instance.gains * self._scales).over(1)

    def in_units(self, chances: Wholes, batches: Indices | slice = _ALL) -> Wholes:
        """Row by row, these parts of `border.whole` as units of that batch, rounded up."""
        factor, rest = divmod(self._unit, self.border.whole)
        if rest:
            return -(chances * -self._unit // self.border.whole) * self._sizes[batches]
        return chances * (self._sizes[batches] * factor)

    def sellable(self, order: Indices, batches: Indices | slice = _ALL) -> Wholes:
        """`[supply][prefix]`, from the empty one: how much of the batch can go to that set."""
        return self.units[batches] - self.in_units(self.border.absent(order), batches)

    def oversold(self, won: Wholes, batches: Indices | slice = _ALL) -> tuple[Indices, Wholes]:
        """Border's test: each batch's virtual order, and by how much each prefix is oversold."""
        order = self.border.order(won[batches])
        sold = in_order(won[batches], order).cumsum(axis=1)
        return order, sold - self.sellable(order, batches)[:, 1:]

    def trimmed(self, won: Wholes) -> Wholes:
        """The units, less what makes any batch fail Border's test.

        The last kind of each oversold prefix gives up the excess. That may reorder the kinds and
        show other oversold sets; if it keeps doing so, every kind gives up the largest excess.
        """
        won = won.copy()
        batches = np.arange(len(won))  # those that may still fail
        for tries_left in reversed(range(_TRIMS)):
            order, excess = self.oversold(won, batches)
            failing = (excess > 0).any(axis=1)
            batches = batches[failing]
            if not len(batches):
                break
            largest = np.maximum.accumulate(np.maximum(excess[failing], 0), axis=1)  # so far
            if tries_left:
                given_up = from_order(increments(largest, axis=1), order[failing])
            else:
                given_up = largest[:, -1:]
            won[batches] = np.maximum(won[batches] - given_up, 0)
        return won

    def by_priority(self, order: Indices) -> Wholes:
        """The units that each kind wins if each batch follows its own order strictly."""
        steps = np.diff(self.sellable(order), axis=1)
        return from_order(np.maximum(steps, 0), order)

    def by_shares(self, shares: Ratios) -> Wholes:
        """The units that each kind wins with these shares, rounded down."""
        return -(shares * Ratios(-self._certain)).over(1)

    def shares(self, won: Wholes) -> Ratios:
        """The inverse of `by_shares`."""
        return Ratios(won, self._certain)

    def shortage(self, won: Wholes) -> tuple[Wholes, Wholes]:
        """`[supply][kind]` twice: the demand unmet so far, and the units won but not yet due."""
        behind = self.due - won.cumsum(axis=0)
        unmet = np.maximum.accumulate(np.maximum(behind, 0), axis=0)
        return unmet, unmet - behind

    def unmet(self, won: Wholes) -> int:
        """All the demand that these units leave unmet."""
        behind = self.due - won.cumsum(axis=0)
        return total(np.maximum(behind.max(axis=0), 0))

    def excess(self, levels: Indices) -> int:
        """How much more a chain is promised than can exist."""
        members = np.flatnonzero(levels)
        # [supply]: how many kinds are still there. They are a prefix in order of falling level.
        staying = (levels[None, :] > np.arange(len(self.due))[:, None]).sum(axis=1)
        absent = self.border.absent(np.argsort(-levels))[staying]
        there = self.units - self.in_units(wholes(absent)[:, None])
        return total(self.due[levels[members] - 1, members]) - total(there)


def _most_bits(instance: Instance) -> int:
    """The longest numbers that a grid may have, within the limits on memory."""
    return min(limits.NUMBER_BITS // 2, limits.ARRAY_BITS // (_ARRAYS * instance.market.entries))


def _exact_base(instance: Instance, entries: Ratios, most_bits: int) -> int | None:
    """A denominator for these entries times their presence, and for every chance of a set."""
    kinds = instance.kinds
    denominator = entries.denominator(most_bits)
    if denominator is None or kinds.profile_bits > most_bits:
        return None
    profiles = math.prod(x**n for x, n in zip(kinds.totals, kinds.bidders, strict=True))
    base = math.lcm(denominator * math.lcm(*kinds.totals), profiles)
    return base if base.bit_length() <= most_bits else None
