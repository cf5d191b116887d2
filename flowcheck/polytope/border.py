"""Border's inequalities for one unit and independent groups (Theorem A.3).

The rank of a set of kinds is the chance that some bidder is in it. If any set is
oversold, a prefix of the *virtual order* is: by falling share times the chance that a bidder of the
same group has no greater share. With one group that is the order of the shares.

`Border` computes these ranks in whole numbers, and `FloatBorder` in floats.
"""

import math

import numpy as np

from flowcheck.model.arrays import Floats, Indices, Wholes, from_order, in_order, wholes
from flowcheck.model.kinds import Kinds
from flowcheck.polytope.rank import ExactRank, FloatRank

_MACHINE_LIMIT = 2**62  # smaller weights are summed in machine integers


class Border(ExactRank):
    """The chance that no bidder is in a set of kinds: exact, or rounded up to so many bits a group.

    Attributes:
        whole: the denominator of those chances.

    >>> border = Border(Kinds(bidders=[2], counts=[[1, 2]]), bits=64)
    >>> border.absent(np.array([1, 0])), border.whole
    (array([9, 1, 0], dtype=object), 9)
    """

    def __init__(self, kinds: Kinds, bits: int) -> None:
        self.kinds = kinds
        self._bits = bits
        self._known: list[dict[int, int]] = [{} for _ in kinds.spans]  # values of `_all_outside`
        self._everyone = [self._all_outside(g, total) for g, total in enumerate(kinds.totals)]
        self.whole = math.prod(self._everyone)
        # [kind]: its expected bidders, times its group's total weight.
        self._heads = np.maximum(kinds.weights, 1) * kinds.spread(kinds.bidders)
        self._fine = 2 * int(self._heads.max()).bit_length()  # keeps unequal quotients unequal

    def _all_outside(self, g: int, weight: int) -> int:
        """The group's factor of the chance, if this weight of it is outside the set."""
        factor = self._known[g].get(weight)
        if factor is None:
            bidders = self.kinds.bidders[g]
            total = self.kinds.totals[g]
            if bidders * math.log2(total) <= self._bits:
                factor = weight**bidders
            else:
                factor = power_above(weight, total, bidders, self._bits)
            self._known[g][weight] = factor
        return factor

    def order(self, sold: Wholes, scale: int = 1, *, centred: bool = False) -> Indices:
        """The virtual order of each row, from what all bidders of each kind are sold, in any scale.

        A `centred` order counts only half of a kind's own probability. It is no test, but it puts
        two neighbours from different groups the way round that they are nearer to being tight.
        """
        kinds = self.kinds
        fine = sold << self._fine
        shares = fine // self._heads
        parts: list[Indices] = [_falling(shares[..., span]) + span.start for span in kinds.spans]
        if len(parts) == 1:
            return parts[0]
        order = np.concatenate(parts, axis=-1)
        # Twice the weight of its group with no greater share, so that half of its own is whole.
        weight = 2 * kinds.from_here_on(kinds.weights, order)
        if centred:
            weight -= kinds.weights[order]
        virtual = in_order(fine, order) * weight // self._heads[order]
        return in_order(order, _falling(virtual))

    def absent(self, order: Indices) -> Wholes:
        """For each row's prefixes, from the empty one: the chance of no bidder, times `whole`."""
        products, certain = self.products(order)
        return np.where(certain == 0, products, 0)

    def ranks(self, order: Indices) -> Wholes:
        return self.whole - self.absent(order)

    def products(self, order: Indices) -> tuple[Wholes, Indices]:
        """As `absent`, with 1 for each factor that is 0; and the number of bidders behind those.

        Such bidders are certain to be in the prefix, because all of their group's types are.
        """
        if len(self.kinds.spans) == 1:
            return self._powers(order)
        products: list[int] = []
        certain: list[int] = []
        group = self.kinds.group.tolist()
        weights = self.kinds.weights.tolist()
        for row in np.atleast_2d(order).tolist():
            outside = list(self.kinds.totals)  # [group]: its weight outside the prefix
            factors = self._everyone.copy()  # [group]
            product = self.whole
            count = 0
            products.append(product)
            certain.append(count)
            for kind in row:
                g = group[kind]
                outside[g] -= weights[kind]
                if weights[kind] and not outside[g]:
                    count += self.kinds.bidders[g]
                factor = self._all_outside(g, outside[g]) or 1
                product = product // factors[g] * factor
                factors[g] = factor
                products.append(product)
                certain.append(count)
        shape = (*order.shape[:-1], -1)
        return wholes(products).reshape(shape), np.array(certain).reshape(shape)

    def _powers(self, order: Indices) -> tuple[Wholes, Indices]:
        """`products` for one group, where each is one factor. Many prefixes share theirs."""
        (total,) = self.kinds.totals
        (bidders,) = self.kinds.bidders
        weights = self.kinds.weights.astype(np.int64 if total < _MACHINE_LIMIT else object)
        inside = np.insert(weights[order].cumsum(axis=-1), 0, 0, axis=-1)
        distinct, places = np.unique(total - inside, return_inverse=True)
        factors = wholes(self._all_outside(0, outside) or 1 for outside in distinct.tolist())
        return factors[places].reshape(inside.shape), np.where(inside == total, bidders, 0)


class FloatBorder(FloatRank):
    """As `Border`, in floats.

    >>> test = FloatBorder(Kinds(bidders=[2], counts=[[1, 1]])).separate(np.array([0.25, 1.0]))
    >>> test.order, test.excess  # the second kind alone can have only 3/4
    (array([1, 0]), array([0.25, 0.25]))
    """

    def order(self, shares: Floats) -> Indices:
        """The virtual order. If any set is oversold, a prefix of it is."""
        order = np.argsort(-shares, axis=-1)
        if len(self.kinds.spans) == 1:
            return order
        virtual = in_order(shares, order) * self.kinds.from_here_on(self.prior, order)
        return in_order(order, np.argsort(-virtual, axis=-1, kind="stable"))

    def prefixes(self, order: Indices) -> Floats:
        """For each prefix of the order, the chance that it has a bidder."""
        chances: Floats = -np.expm1(self._log_passes(order).cumsum(axis=-1))
        return chances

    def priority_shares(self, order: Indices) -> Floats:
        """In that order: each kind's share if the unit goes to the first kind that is present."""
        passes = self._log_passes(order)
        shares: Floats = -np.expm1(passes) / self.presence[order]
        shares[..., 1:] *= np.exp(passes[..., :-1].cumsum(axis=-1))
        return shares

    def no_greater(self, shares: Floats) -> Floats:
        """For each kind, the chance that a bidder of its group has no greater share."""
        order = np.argsort(-shares, axis=-1)
        return from_order(self.kinds.from_here_on(self.prior, order), order)

    def _log_passes(self, order: Indices) -> Floats:
        """The logarithm of the chance that a kind is absent, given that those before it are."""
        part = self.prior[order] / self.kinds.from_here_on(self.prior, order)
        with np.errstate(divide="ignore"):  # a group's last kind is certain to be present
            logs: Floats = self._bidders[order] * np.log1p(-part)
        return logs


def power_above(top: int, bottom: int, exponent: int, bits: int) -> int:
    """An integer at most 2 above `(top / bottom) ** exponent * 2 ** bits`, for `top <= bottom`.

    >>> power_above(1, 2, 3, bits=10), power_above(1, 2, 10**6, bits=10)
    (128, 1)
    """
    guard = exponent.bit_length() + 2
    width = bits + guard
    # Square and multiply in fixed point. Negating twice makes each step round up.
    base = -((-top << width) // bottom)
    power = 1 << width
    for digit in f"{exponent:b}":
        power = -(-power * power >> width)
        if digit == "1":
            power = -(-power * base >> width)
    return -(-power >> guard)


def _falling(values: Wholes) -> Indices:
    """The order of each row, from its largest value. Ties keep their order."""
    return np.argsort(-values, axis=-1, kind="stable")
