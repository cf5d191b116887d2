"""Border's inequalities for one unit and independent groups, exactly (Theorem A.3).

A set of kinds can be sold no more than the chance that some bidder is in it. If any set is
oversold, a prefix of the *virtual order* is: by falling share times the chance that a bidder of the
same group has no greater share. With one group that is the order of the shares.
"""

import math

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Indices, Rationals, Wholes, in_order, wholes
from flowcheck.model.chains import power_above
from flowcheck.model.kinds import Kinds


class Border:
    """The chance that no bidder is in a set of kinds: exact, or rounded up to so many bits a group.

    Attributes:
        whole: the denominator of those chances.

    >>> border = Border(Kinds(bidders=[2], counts=[[1, 2]]), bits=64)
    >>> border.absent(np.array([1, 0])), border.whole
    (array([9, 1, 0], dtype=object), 9)
    """

    def __init__(self, kinds: Kinds, bits: int) -> None:
        self.kinds, self._bits = kinds, bits
        self._known: list[dict[int, int]] = [{} for _ in kinds.spans]
        self._everyone = [self._all_outside(g, total) for g, total in enumerate(kinds.totals)]
        self.whole = math.prod(self._everyone)
        self._heads = np.maximum(kinds.weights, 1) * kinds.spread(kinds.bidders)
        self._fine = 2 * int(self._heads.max()).bit_length()  # keeps unequal quotients unequal

    def _all_outside(self, g: int, weight: int) -> int:
        """The group's factor of the chance, if this weight of it is outside the set."""
        if (factor := self._known[g].get(weight)) is None:
            bidders, total = self.kinds.bidders[g], self.kinds.totals[g]
            if bidders * math.log2(total) <= self._bits:
                factor = weight**bidders
            else:
                factor = power_above(weight, total, bidders, self._bits)
            self._known[g][weight] = factor
        return factor

    def order(self, sold: Wholes, *, centred: bool = False) -> Indices:
        """The virtual order of each row, from what all bidders of each kind are sold, in any scale.

        A `centred` order counts only half of a kind's own probability. It is no test, but it puts
        two neighbours from different groups the way round that they are nearer to being tight.
        """
        kinds, fine = self.kinds, sold << self._fine
        shares = fine // self._heads
        parts: list[Indices] = [_falling(shares[..., span]) + span.start for span in kinds.spans]
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(parts, axis=-1)
        weight = 2 * kinds.from_here_on(kinds.weights, order)
        if centred:
            weight -= kinds.weights[order]
        return in_order(order, _falling(in_order(fine, order) * weight // self._heads[order]))

    def absent(self, order: Indices) -> Wholes:
        """For each row's prefixes, from the empty one: the chance of no bidder, times `whole`."""
        products, certain = self.products(order)
        return np.where(certain == 0, products, 0)

    def prefixes(self, order: Indices) -> Rationals:
        """For each row's prefixes, from its first kind: the chance that it has a bidder."""
        present = self.whole - self.absent(order)[..., 1:]
        chances = (mpq(x, self.whole) for x in present.ravel().tolist())
        return np.fromiter(chances, dtype=object).reshape(order.shape)

    def products(self, order: Indices) -> tuple[Wholes, Indices]:
        """As `absent`, with 1 for each factor that is 0; and the number of bidders behind those.

        Such bidders are certain to be in the prefix, because all of their group's types are.
        """
        products: list[int] = []
        certain: list[int] = []
        group, weights = self.kinds.group.tolist(), self.kinds.weights.tolist()
        for row in np.atleast_2d(order).tolist():
            outside, factors = list(self.kinds.totals), self._everyone.copy()
            products.append(product := self.whole)
            certain.append(count := 0)
            for kind in row:
                g = group[kind]
                outside[g] -= weights[kind]
                if weights[kind] and not outside[g]:
                    count += self.kinds.bidders[g]
                before, factors[g] = factors[g], self._all_outside(g, outside[g]) or 1
                products.append(product := product // before * factors[g])
                certain.append(count)
        shape = (*order.shape[:-1], -1)
        return wholes(products).reshape(shape), np.array(certain).reshape(shape)


def _falling(values: Wholes) -> Indices:
    """The order of each row, from its largest value. Ties keep their order."""
    return np.argsort(-values, axis=-1, kind="stable")
