"""An instance of identical bidders in integers: every amount of units, times one scale."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import chain

import numpy as np

from flowcheck.engines.arrays import Exact, Floats, Indices, exact_array, increments, sums_by, zeros
from flowcheck.model import limits
from flowcheck.model.chains import power_above, power_bits
from flowcheck.model.fields import Matrix
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import common_denominator, numerators


class Grid:
    """Demands rounded up and supplies rounded down, so that what fits here fits in truth.

    Attributes:
        exact: whether nothing was rounded.
        due: `[supply][type]`, the units that all bidders of a type expect, times the scale.
    """

    def __init__(self, instance: Instance, unit: int, exact: bool) -> None:
        (group,) = instance.groups
        self.exact, self.bidders, self.total = exact, group.bidders, group.total
        self.weights = exact_array(group.counts)
        sizes, parts = numerators(instance.batches, "supplies")
        self.sizes = exact_array(sizes)[:, None]
        self.unit = unit  # the scale of one batch of size 1 / parts
        self.scale = unit * parts
        per_weight = self.scale // self.total * self.bidders
        ratios = map(Fraction.as_integer_ratio, chain.from_iterable(group.allocation))
        rule = exact_array(-(-top * per_weight // bottom) for top, bottom in ratios)
        self.due = rule.reshape(len(sizes), -1) * self.weights
        self._certain = self.sizes * self.weights * (unit // self.total * self.bidders)
        self._per_profile = unit // self.total**self.bidders if exact else 0
        self._present = np.frompyfunc(cache(self._someone_present), 1, 1)

    def _someone_present(self, weight: int) -> int:
        rest, bits = self.total - weight, self.unit.bit_length()
        if self.exact:
            return int(self.unit - rest**self.bidders * self._per_profile)
        return self.unit + (-self.unit * power_above(rest, self.total, self.bidders, bits) >> bits)

    def sellable(self, weights: Exact) -> Exact:
        """Row by row, how much of each batch can go to a set of types of each weight."""
        return self._present(weights) * self.sizes

    def keys(self, won: Exact) -> tuple[Exact, int]:
        """Units won per weight, shifted left by enough bits to keep distinct shares distinct."""
        bits = 2 * self.total.bit_length()
        return (won << bits) // self.weights, bits

    def by_priority(self, order: Indices) -> Exact:
        """The units that each type wins if each batch follows its own order strictly."""
        won, sold = zeros(order.shape), self.sellable(self.weights[order].cumsum(axis=1))
        np.put_along_axis(won, order, increments(sold, axis=1), axis=1)
        return won

    def by_shares(self, shares: Floats) -> Exact:
        """The units that each type wins with these shares, rounded down."""
        tops = np.ldexp(shares.clip(0, 1), 60).astype(np.int64).astype(object)
        return tops * self._certain >> 60  # type: ignore[no-any-return]

    def shortage(self, won: Exact) -> tuple[Exact, Exact]:
        """For each supply and type: the demand unmet so far, and the units won but not yet due."""
        behind = self.due - won.cumsum(axis=0)
        unmet = np.maximum.accumulate(np.maximum(behind, 0), axis=0)
        return unmet, unmet - behind

    def excess(self, levels: Indices) -> int:
        """How much more a chain is promised than can exist."""
        supplies, members = len(self.sizes), np.flatnonzero(levels)
        staying = sums_by(levels, self.weights, supplies + 1)[::-1].cumsum()[::-1][1:]
        return int(
            self.due[levels[members] - 1, members].sum() - self.sellable(staying[:, None]).sum()
        )

    @property
    def noise(self) -> int:
        """A bound on what rounding can add to an excess."""
        return 0 if self.exact else 8 * self.total * self.due.size + 8 * int(self.sizes.sum())

    def shares(self, won: Exact) -> Matrix:
        """The chance of winning one unit, from the units won."""
        return tuple(tuple(map(Fraction, *rows)) for rows in zip(won, self._certain, strict=True))


def grids(instance: Instance) -> Iterator[Grid]:
    """Ever finer grids, ending with the exact one if its numbers are within the limits."""
    (group,) = instance.groups
    cells = len(instance.supplies) * len(group.counts)
    most = min(limits.NUMBER_BITS // 2, limits.ARRAY_BITS // (16 * cells))
    denominator = common_denominator(chain.from_iterable(group.allocation), most)
    base = group.total * (denominator or 1)
    needed = math.inf if denominator is None else max(base.bit_length(), power_bits(instance))
    bits = 128 + 4 * group.total.bit_length()
    while bits <= most and needed > min(4 * bits, most):
        # Short demands stay exact, since a rule may sell every unit.
        unit = base if base.bit_length() <= 4 * bits else group.total
        yield Grid(instance, unit << bits, exact=False)
        bits *= 4
    if needed <= most:
        yield Grid(instance, math.lcm(base, group.total**group.bidders), exact=True)
