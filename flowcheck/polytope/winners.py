"""Ranks where several bidders win at once: under caps, or with slots (Che, Kim and Mierendorff).

A set's rank is the mean of what its bidders can take. Each group has a binomial number of them, and
only the sum of their claims matters, up to the stock. So the mean is taken one group at a time,
over a short list of those sums.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
from gmpy2 import mpz
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Floats, Indices, Wholes, in_order, wholes
from flowcheck.model.errors import LimitError
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.goods import Goods
from flowcheck.polytope.rank import ExactRank, FloatRank
from flowcheck.polytope.search import Ends, most_oversold

MAX_SUMS = 2_000  # of claims below the stock, for several groups
MAX_LAW_BITS = 2**30  # in the exact law of one group's bidders in a set
# A step in rank that is under this part of the rank would be lost to rounding.
_LEAST_STEP = 1e-7


class _Claims:
    """The sums that bidders' claims can have, in rising order. All from the stock up are one.

    Attributes:
        most: `[group]`, the number of its bidders past which more make no difference.
        taken: `[sum]`, what is taken with it.
    """

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        (stock, *claims), unit = Ratios.of([goods.stock, *goods.claims]).shared()
        self.most = [min(n, -(-stock // x)) for n, x in zip(kinds.bidders, claims, strict=True)]
        if max(self.most) * max(kinds.profile_bits, 2**10) > MAX_LAW_BITS:
            raise LimitError(
                f"exact ranks for {max(self.most):,} winners at once are past the limit; "
                "state fewer bidders, or a smaller supply"
            )
        sums = {0}
        for claim, most in zip(claims, self.most, strict=True):
            before, sums = sums, set()
            for present in range(most + 1):
                sums.update(min(x + present * claim, stock) for x in before)
                if len(sums) > MAX_SUMS and len(claims) > 1:
                    raise LimitError(
                        f"the groups' caps have over {MAX_SUMS:,} different sums below the supply; "
                        "state fewer bidders, or caps that are multiples of a larger amount"
                    )
        self._sums, self._claims = wholes(sorted(sums)), claims
        self.taken = Ratios.of(goods.taken(Fraction(x, unit)) for x in self._sums.tolist())
        self._after = cache(self._find_after)

    def _find_after(self, g: int, only_zero: bool) -> Indices:
        """`[bidders][sum]`: the sum that it becomes with so many more bidders of a group."""
        added = wholes(range(self.most[g] + 1))[:, None] * self._claims[g]
        after = self._sums.searchsorted(added + self._sums[: 1 if only_zero else None])
        found: Indices = np.minimum(after, len(self._sums) - 1)
        return found

    def mean(
        self, taken: NDArray[Entry], laws: Sequence[tuple[int, NDArray[Entry]]]
    ) -> NDArray[Entry]:
        """The mean of `taken[sum]`. Each group comes with its law, `[...][bidders in the set]`."""
        *others, (last, law) = laws
        means: Any = taken
        for g, chances in others:  # now `means[...][sum]` is the mean if that is claimed besides
            means = (chances[..., None, :] @ means[..., self._after(g, False)])[..., 0, :]
        found: NDArray[Entry] = (law * means[..., self._after(last, True)[:, 0]]).sum(axis=-1)
        return found


class ExactWinners(ExactRank):
    """Exact ranks. Their numbers are as long as a profile's probability.

    >>> from flowcheck.polytope.goods import Slots
    >>> rank = ExactWinners(Kinds([2], [[1, 1]]), Slots((Fraction(1), Fraction(1, 2)), groups=1))
    >>> [str(x) for x in rank.prefixes(np.array([1, 0]))]
    ['7/8', '3/2']
    """

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        self.kinds, self._claims = kinds, _Claims(kinds, goods)
        self._taken, unit = self._claims.taken.shared()
        self._everyone = [mpz(x) ** n for x, n in zip(kinds.totals, kinds.bidders, strict=True)]
        self.whole = int(unit * math.prod(self._everyone))
        self._law = cache(self._binomial)

    def _binomial(self, g: int, inside: int) -> Wholes:
        """The weight of each number of the group's bidders in a set. The last counts more too."""
        bidders, outside = self.kinds.bidders[g], self.kinds.totals[g] - inside
        weights, weight = [], mpz(outside) ** bidders
        for present in range(self._claims.most[g]):
            weights.append(weight)
            weight = weight and weight * ((bidders - present) * inside) // ((present + 1) * outside)
        return wholes([*weights, self._everyone[g] - sum(weights)])

    def _laws(self, g: int, weights: Wholes) -> Wholes:
        return np.array([self._law(g, inside) for inside in weights.tolist()])

    def ranks(self, order: Indices) -> Wholes:
        if order.ndim > 1:
            return np.array(list(map(self.ranks, order)))
        inside = _by_group(self.kinds, self.kinds.weights, order)
        if len(inside) == 1:  # one law at a time, as they may be long
            laws: Iterable[Wholes] = (self._binomial(0, x) for x in inside[0].tolist())
            return wholes(int(self._claims.mean(self._taken, [(0, law)])) for law in laws)
        return self.of_sets(inside)

    def of_sets(self, inside: Wholes) -> Wholes:
        """`[set]`: its rank times `whole`, from `[group][set]`, the weight of the group in it."""
        each = [(g, self._laws(g, weights)) for g, weights in enumerate(inside)]
        return wholes(map(int, self._claims.mean(self._taken, each).tolist()))

    def order(self, sold: Wholes, scale: int) -> Indices:
        heads = np.maximum(self.kinds.weights, 1) * self.kinds.spread(self.kinds.bidders)
        fine = 2 * int(heads.max()).bit_length()  # keeps unequal quotients unequal
        totals = self.kinds.spread(self.kinds.totals)
        order = np.argsort(-((sold * totals << fine) // heads), kind="stable")
        if len(self.kinds.spans) == 1:
            return order
        owns = [order[self.kinds.group[order] == g] for g in range(len(self.kinds.spans))]
        laws = [self._laws(g, _sums(self.kinds.weights[own])) for g, own in enumerate(owns)]

        def rank(laws: Sequence[tuple[int, Wholes]]) -> Wholes:
            return self._claims.mean(self._taken, laws) * scale

        return _oversold_first(order, owns, sold * mpz(self.whole), laws, rank)


class FloatWinners(FloatRank):
    """Ranks in floats. Every term is positive, so a tiny rank keeps all its digits."""

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        super().__init__(kinds)
        self._goods = goods

    @cached_property
    def _claims(self) -> _Claims:
        return _Claims(self.kinds, self._goods)

    def prefixes(self, order: Indices) -> Floats:
        return self._rank(_by_group(self.kinds, self.prior, order)[..., 1:])

    def priority_shares(self, order: Indices) -> Floats:
        masses, bidders = _by_group(self.kinds, self.prior, order), self._bidders[order]
        before, after = masses[..., :-1], masses[..., 1:]
        # A very rare kind gets the rank's slope over a little more than its own mass.
        least = _LEAST_STEP * self._rank(before) / bidders
        groups = np.arange(len(masses)).reshape(-1, *[1] * order.ndim)
        margin = (groups == self.kinds.group[order]) * (least - self.prior[order]).clip(0) / 2
        before, after = (before - margin).clip(0, 1), (after + margin).clip(0, 1)
        width = np.maximum((after - before).sum(axis=0), self.prior[order])
        shares: Floats = (self._rank(after) - self._rank(before)).clip(0) / (bidders * width)
        return shares

    def order(self, shares: Floats) -> Indices:
        order = np.argsort(-shares, axis=-1)
        if len(self.kinds.spans) == 1:
            return order
        if shares.ndim > 1:
            return np.array(list(map(self.order, shares)))
        owns = [order[self.kinds.group[order] == g] for g in range(len(self.kinds.spans))]
        laws = [self._binomial(g, _sums(self.prior[own])) for g, own in enumerate(owns)]
        return _oversold_first(order, owns, shares * self.presence, laws, self._mean)

    def _rank(self, masses: Floats) -> Floats:
        """From `[group][...]`, the probability of each group's types in the set."""
        if len(masses) > 1:
            return self._mean([(g, self._binomial(g, x)) for g, x in enumerate(masses)])
        ranks: Floats = np.zeros_like(masses[0])
        for size, (cap,) in self._goods.lots:
            ranks += float(cap) * _mean_served(self.kinds.bidders[0], masses[0], size / cap)
        return ranks

    def _mean(self, laws: Sequence[tuple[int, Floats]]) -> Floats:
        return self._claims.mean(self._claims.taken.floats(), laws)

    def _binomial(self, g: int, masses: Floats) -> Floats:
        """`[...][bidders]`: the chance of so many in the set. The last counts more too."""
        from scipy.special import betainc, xlog1py, xlogy

        bidders, most = self.kinds.bidders[g], self._claims.most[g]
        present, mass = np.arange(most), masses.clip(0, 1)[..., None]
        ways = _sums(np.log((bidders - present) / (present + 1)))[:-1]
        fewer = np.exp(ways + xlogy(present, mass) + xlog1py(bidders - present, -mass))
        law: Floats = np.concatenate([fewer, betainc(most, bidders - most + 1, mass)], axis=-1)
        return law


def _mean_served(bidders: int, masses: Floats, winners: Fraction) -> Floats:
    """The mean of the lesser of `winners` and a binomial number of bidders."""
    from scipy.special import betainc, betaincc

    mass, whole = masses.clip(0, 1), int(winners)
    if whole >= bidders:
        everyone: Floats = bidders * mass
        return everyone
    # Two binomial tails: a bidder has under `whole` rivals, or there are over `whole` bidders.
    all_served = bidders * mass * betaincc(whole, bidders - whole, mass)
    means: Floats = all_served + float(winners) * betainc(whole + 1, bidders - whole, mass)
    return means


def _oversold_first(
    order: Indices,
    owns: Sequence[Indices],
    sold: NDArray[Entry],
    laws: Sequence[NDArray[Entry]],
    rank: Callable[[Sequence[tuple[int, NDArray[Entry]]]], NDArray[Entry]],
) -> Indices:
    """The order by share, with a most oversold set moved to its front.

    `owns[group]` is that group's part of the order, and `laws[group][end]` the law of its bidders
    in a set that holds so many of them. `sold[kind]` is in the scale of what `rank` gives.
    """
    totals: list[NDArray[Any]] = [_sums(sold[own]) for own in owns]

    def excess_along(g: int, ends: Ends) -> NDArray[Any]:
        others = [(h, end) for h, end in enumerate(ends) if h != g]
        ranks = rank([*((h, laws[h][end]) for h, end in others), (g, laws[g])])
        excess: NDArray[Any] = totals[g] + sum(totals[h][end] for h, end in others) - ranks
        return excess

    ends = most_oversold(list(map(len, owns)), excess_along)
    worst = np.concatenate([own[:end] for own, end in zip(owns, ends, strict=True)])
    return in_order(order, np.argsort(~np.isin(order, worst), kind="stable"))


def _by_group(kinds: Kinds, weights: NDArray[Entry], order: Indices) -> NDArray[Entry]:
    """`[group][...][prefix]`, from the empty one: the weight of that group's kinds in it."""
    own = [np.where(kinds.group[order] == g, weights[order], 0) for g in range(len(kinds.spans))]
    return _sums(np.array(own))


def _sums(values: NDArray[Entry]) -> NDArray[Entry]:
    """The running sums along the last axis, from the empty one."""
    none = np.zeros((*values.shape[:-1], 1), dtype=values.dtype)
    sums: NDArray[Entry] = np.concatenate([none, values.cumsum(axis=-1)], axis=-1)
    return sums
