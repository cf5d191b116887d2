"""Ranks where several bidders win at once: under caps, or with slots (Che, Kim and Mierendorff).

A set's rank is the mean of what its bidders can take. Each group has a binomial number of them, and
only the sum of their claims matters, up to the stock. So the mean is taken one group at a time,
over a short list of those sums, `_ClaimSums`. `ExactWinners` and `FloatWinners` both use it.

No one sort can rank unequal groups, so `_most_oversold` searches. Rank is concave in each group's
mass, so a most oversold set holds each group's types down to some share. It is a point
`ends[group]` of a grid: how many of them. The excess is supermodular there, since a type adds less
to the rank when other groups have more in the set. So the best end for one group rises with the
others' ends (Topkis), and taking best ends in turn, from the lowest corner of a box and from its
highest, closes in on the box's least maximum from both sides. What is left of the box is halved,
unless it cannot beat the best point so far. With many groups the boxes can be exponentially many,
so the search has a limit.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np
from gmpy2 import mpz
from numpy.typing import NDArray

from flowcheck.model.arrays import Entry, Floats, Indices, Wholes, in_order, wholes
from flowcheck.model.errors import LimitError
from flowcheck.model.kinds import Kinds
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.goods import Goods
from flowcheck.polytope.rank import ExactRank, FloatRank, prefix_sums

MAX_SUMS = 2_000  # of claims below the stock, for several groups
MAX_LAW_BITS = 2**30  # in the exact law of one group's bidders in a set
# A step in rank that is under this part of the rank would be lost to rounding.
_LEAST_STEP = 1e-7
_LEAST_TERM_BITS = 2**10  # a term of a law counts as this long at least, to limit their number
MAX_LINES = 20_000  # of the grid, in one search; ten groups take about a tenth of that

_Ends: TypeAlias = tuple[int, ...]  # [group]: how many of its types are in a set
_ExcessAlong: TypeAlias = Callable[[int, _Ends], NDArray[Any]]


class _ClaimSums:
    """The sums that bidders' claims can have, in rising order. All from the stock up are one.

    Attributes:
        most: `[group]`, the number of its bidders past which more make no difference.
        taken: `[sum]`, what is taken with it.
    """

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        (stock, *claims), unit = Ratios.of([goods.stock, *goods.claims]).shared()
        to_take_all = [-(-stock // claim) for claim in claims]  # [group]: so many bidders
        self.most = [min(pair) for pair in zip(kinds.bidders, to_take_all, strict=True)]
        if max(self.most) * max(kinds.profile_bits, _LEAST_TERM_BITS) > MAX_LAW_BITS:
            raise LimitError(
                f"exact ranks for {max(self.most):,} winners at once are past the limit; "
                "state fewer bidders, or a smaller supply"
            )
        sums = {0}
        for claim, most in zip(claims, self.most, strict=True):
            before = sums
            sums = set()
            for present in range(most + 1):
                sums.update(min(x + present * claim, stock) for x in before)
                if len(sums) > MAX_SUMS and len(claims) > 1:
                    raise LimitError(
                        f"the groups' caps have over {MAX_SUMS:,} different sums below the supply; "
                        "state fewer bidders, or caps that are multiples of a larger amount"
                    )
        self._sums = wholes(sorted(sums))
        self._claims = claims
        self.taken = Ratios.of(goods.taken(Fraction(x, unit)) for x in self._sums.tolist())
        self._after = cache(self._find_after)

    def _find_after(self, g: int, only_zero: bool) -> Indices:
        """`[bidders][sum]`: the sum that it becomes with so many more bidders of a group."""
        added = wholes(range(self.most[g] + 1))[:, None] * self._claims[g]
        before = self._sums[:1] if only_zero else self._sums
        after = self._sums.searchsorted(added + before)
        found: Indices = np.minimum(after, len(self._sums) - 1)
        return found

    def mean(
        self, taken: NDArray[Entry], laws: Sequence[tuple[int, NDArray[Entry]]]
    ) -> NDArray[Entry]:
        """The mean of `taken[sum]`. Each group comes with its law, `[...][bidders in the set]`."""
        *others, (last, law) = laws
        means: Any = taken
        for g, chances in others:  # now `means[...][sum]` is the mean if that is claimed besides
            outcomes = means[..., self._after(g, only_zero=False)]  # [...][bidders][sum]
            means = (chances[..., None, :] @ outcomes)[..., 0, :]
        from_zero = self._after(last, only_zero=True)[:, 0]
        found: NDArray[Entry] = (law * means[..., from_zero]).sum(axis=-1)
        return found


class ExactWinners(ExactRank):
    """Exact ranks. Their numbers are as long as a profile's probability.

    >>> from flowcheck.polytope.goods import Slots
    >>> rank = ExactWinners(Kinds([2], [[1, 1]]), Slots((Fraction(1), Fraction(1, 2)), groups=1))
    >>> [str(x) for x in rank.prefixes(np.array([1, 0]))]
    ['7/8', '3/2']
    """

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        self.kinds = kinds
        self._claims = _ClaimSums(kinds, goods)
        self._taken, unit = self._claims.taken.shared()
        self._everyone = [mpz(x) ** n for x, n in zip(kinds.totals, kinds.bidders, strict=True)]
        self.whole = int(unit * math.prod(self._everyone))
        self._law = cache(self._binomial)

    def _binomial(self, g: int, inside: int) -> Wholes:
        """The weight of each number of the group's bidders in a set. The last counts more too."""
        bidders = self.kinds.bidders[g]
        outside = self.kinds.totals[g] - inside
        weights = []
        weight = mpz(outside) ** bidders
        for present in range(self._claims.most[g]):
            weights.append(weight)
            if weight:  # or else `outside` may be 0
                weight = weight * ((bidders - present) * inside) // ((present + 1) * outside)
        return wholes([*weights, self._everyone[g] - sum(weights)])

    def _laws(self, g: int, weights: Wholes) -> Wholes:
        """`[set][bidders]`: the group's law in sets that hold these weights of it."""
        return np.array([self._law(g, inside) for inside in weights.tolist()])

    def ranks(self, order: Indices) -> Wholes:
        if order.ndim > 1:
            return np.array(list(map(self.ranks, order)))
        inside = _prefix_weights(self.kinds, self.kinds.weights, order)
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
        shares = (sold * totals << fine) // heads
        order = np.argsort(-shares, kind="stable")
        if len(self.kinds.spans) == 1:
            return order
        group_orders = _split_by_group(self.kinds, order)
        laws = [
            self._laws(g, prefix_sums(self.kinds.weights[own]))
            for g, own in enumerate(group_orders)
        ]

        def rank(laws: Sequence[tuple[int, Wholes]]) -> Wholes:
            return self._claims.mean(self._taken, laws) * scale

        return _oversold_first(order, group_orders, sold * mpz(self.whole), laws, rank)


class FloatWinners(FloatRank):
    """Ranks in floats. Every term is positive, so a tiny rank keeps all its digits."""

    def __init__(self, kinds: Kinds, goods: Goods) -> None:
        super().__init__(kinds)
        self._goods = goods

    @cached_property
    def _claims(self) -> _ClaimSums:
        return _ClaimSums(self.kinds, self._goods)

    def prefixes(self, order: Indices) -> Floats:
        return self._rank(_prefix_weights(self.kinds, self.prior, order)[..., 1:])

    def priority_shares(self, order: Indices) -> Floats:
        masses = _prefix_weights(self.kinds, self.prior, order)  # [group][...][prefix]
        before = masses[..., :-1]
        after = masses[..., 1:]
        bidders = self._bidders[order]
        # A very rare kind gets the rank's slope over a little more than its own mass.
        least = _LEAST_STEP * self._rank(before) / bidders
        groups = np.arange(len(masses)).reshape(-1, *[1] * order.ndim)
        is_own = groups == self.kinds.group[order]
        margin = is_own * (least - self.prior[order]).clip(0) / 2
        before = (before - margin).clip(0, 1)
        after = (after + margin).clip(0, 1)
        width = np.maximum((after - before).sum(axis=0), self.prior[order])
        shares: Floats = (self._rank(after) - self._rank(before)).clip(0) / (bidders * width)
        return shares

    def order(self, shares: Floats) -> Indices:
        order = np.argsort(-shares, axis=-1)
        if len(self.kinds.spans) == 1:
            return order
        if shares.ndim > 1:
            return np.array(list(map(self.order, shares)))
        group_orders = _split_by_group(self.kinds, order)
        laws = [
            self._binomial(g, prefix_sums(self.prior[own])) for g, own in enumerate(group_orders)
        ]
        return _oversold_first(order, group_orders, shares * self.presence, laws, self._mean)

    def _rank(self, masses: Floats) -> Floats:
        """The ranks of sets, from each group's probability in them, `[group][...]`."""
        if len(masses) > 1:
            return self._mean([(g, self._binomial(g, x)) for g, x in enumerate(masses)])
        ranks: Floats = np.zeros_like(masses[0])
        for size, (cap,) in self._goods.lots:
            ranks += float(cap) * _mean_served(self.kinds.bidders[0], masses[0], size / cap)
        return ranks

    def _mean(self, laws: Sequence[tuple[int, Floats]]) -> Floats:
        """The ranks of sets in which the groups' numbers of bidders have these laws."""
        return self._claims.mean(self._claims.taken.floats(), laws)

    def _binomial(self, g: int, masses: Floats) -> Floats:
        """`[...][bidders]`: the chance of so many in the set. The last counts more too."""
        from scipy.special import betainc, xlog1py, xlogy

        bidders = self.kinds.bidders[g]
        most = self._claims.most[g]
        present = np.arange(most)
        mass = masses.clip(0, 1)[..., None]
        log_ways = prefix_sums(np.log((bidders - present) / (present + 1)))[:-1]
        fewer = np.exp(log_ways + xlogy(present, mass) + xlog1py(bidders - present, -mass))
        at_least_most = betainc(most, bidders - most + 1, mass)
        law: Floats = np.concatenate([fewer, at_least_most], axis=-1)
        return law


def _mean_served(bidders: int, masses: Floats, winners: Fraction) -> Floats:
    """The mean of the lesser of `winners` and a binomial number of bidders."""
    from scipy.special import betainc, betaincc

    mass = masses.clip(0, 1)
    whole = int(winners)
    if whole >= bidders:
        everyone: Floats = bidders * mass
        return everyone
    # Two binomial tails: a bidder has under `whole` rivals, or there are over `whole` bidders.
    all_served = bidders * mass * betaincc(whole, bidders - whole, mass)
    means: Floats = all_served + float(winners) * betainc(whole + 1, bidders - whole, mass)
    return means


def _oversold_first(
    order: Indices,
    group_orders: Sequence[Indices],
    sold: NDArray[Entry],
    laws: Sequence[NDArray[Entry]],
    rank: Callable[[Sequence[tuple[int, NDArray[Entry]]]], NDArray[Entry]],
) -> Indices:
    """The order by share, with a most oversold set moved to its front.

    `group_orders[group]` is that group's part of the order, and `laws[group][end]` the law of its
    bidders in a set that holds so many of them. `sold[kind]` is in the scale of what `rank` gives.
    """
    totals: list[NDArray[Any]] = [prefix_sums(sold[own]) for own in group_orders]

    def excess_along(g: int, ends: _Ends) -> NDArray[Any]:
        others = [(h, end) for h, end in enumerate(ends) if h != g]
        other_laws = [(h, laws[h][end]) for h, end in others]
        other_sales = sum(totals[h][end] for h, end in others)
        excess: NDArray[Any] = totals[g] + other_sales - rank([*other_laws, (g, laws[g])])
        return excess

    ends = _most_oversold(list(map(len, group_orders)), excess_along)
    worst = np.concatenate([own[:end] for own, end in zip(group_orders, ends, strict=True)])
    is_outside = ~np.isin(order, worst)
    return in_order(order, np.argsort(is_outside, kind="stable"))


def _split_by_group(kinds: Kinds, order: Indices) -> list[Indices]:
    """`[group]`: its kinds, in this order."""
    return [order[kinds.group[order] == g] for g in range(len(kinds.spans))]


def _prefix_weights(kinds: Kinds, weights: NDArray[Entry], order: Indices) -> NDArray[Entry]:
    """`[group][...][prefix]`, from the empty one: the weight of that group's kinds in it."""
    own = [np.where(kinds.group[order] == g, weights[order], 0) for g in range(len(kinds.spans))]
    return prefix_sums(np.array(own))


def _most_oversold(sizes: Sequence[int], excess_along: _ExcessAlong) -> _Ends:
    """A point of largest excess. Group `g` has `sizes[g]` types.

    `excess_along(g, ends)` has the excess at each end of group `g`, with the others as in `ends`.
    At the limit, a point of positive excess will do. If none was found, it raises LimitError.
    """
    known = cache(excess_along)

    def line(g: int, ends: _Ends) -> NDArray[Any]:
        return known(g, _moved(ends, g, 0))

    def excess(ends: _Ends) -> Any:
        return line(0, ends)[ends[0]]

    best = (0,) * len(sizes)
    boxes = [(best, tuple(sizes))]
    while boxes:
        if known.cache_info().misses > MAX_LINES:
            if excess(best) > 0:
                break
            raise LimitError(
                f"with caps or slots, {len(sizes)} groups are too many to search for an oversold "
                "set; state fewer groups, by putting like bidders in one"
            )
        low, high = boxes.pop()
        low = _settled(line, low, high)
        high = _settled(line, high, low)
        best = max(best, low, high, key=excess)
        # No group gains more by moving up from the low corner than it would at the high one.
        gains = (line(g, high)[low[g] : high[g] + 1] for g in range(len(sizes)))
        bound = excess(low) + sum(x.max() - x[0] for x in gains)
        if bound > excess(best):
            g = max(range(len(sizes)), key=lambda g: high[g] - low[g])
            middle = (low[g] + high[g]) // 2
            boxes.append((low, _moved(high, g, middle)))
            boxes.append((_moved(low, g, middle + 1), high))
    return best


def _settled(line: _ExcessAlong, corner: _Ends, opposite: _Ends) -> _Ends:
    """Move a corner of a box inwards, to each group's least best end in turn, until it stays."""
    before = None
    while corner != before:
        before = corner
        for g, far in enumerate(opposite):
            first, last = sorted((corner[g], far))
            if first < last:
                excess = line(g, corner)[first : last + 1]
                corner = _moved(corner, g, first + int(excess.argmax()))
    return corner


def _moved(ends: _Ends, g: int, end: int) -> _Ends:
    """The same point, with another end for group `g`."""
    return (*ends[:g], end, *ends[g + 1 :])
