"""One unit's shares as a lottery over priority orders, in three ways.

Each gives the orders' weights, and `tiers[order][kind]`. The highest tier is served first, and
tier 0 never.

**`pool`, for identical bidders.** Rank the types by falling share and draw one uniform number. Each
gap between neighbours has a threshold, and it divides two tiers when the number is below that. Each
threshold comes from the shares themselves, so digits do not pile up from step to step. It needs
only that rank is concave in mass, and docs/algorithms.md has the proof. Two bidders with two
equally likely types and the shares 5/8 and 3/8 are sold 1/8 more to the first type than in one
tier, and dividing them would sell it 1/4 more. So that gap's threshold is 1/2.

**`peel`, for unequal bidders.** This is Caratheodory's method, as in Cai, Daskalakis and Weinberg:
take an order that respects the sets known to be tight, and peel off as much of it as leaves the
rest feasible. Each step makes another set tight or exhausts a kind, so there is at most one more
order than there are kinds.

**`cover`, a quick guess for many kinds.** An optimal auction mixes a few orders that differ only
where ironed virtual values tie. So its kinds fall into short *segments* that are always served in
the same turn, and each segment is a small problem of its own. The kinds are taken greedily, each as
a segment. One that cannot be covered after those before it joins the segment before, as in pooling
adjacent violators. One uniform number then draws the order within every segment. The work is linear
in the kinds, where peeling takes their cube.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq, mpz

from flowcheck.engines.float_lp import TOLERANCE, Highs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, Rationals, Wholes, from_order, wholes, zeros
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import rank_by_weights
from flowcheck.polytope.goods import Goods
from flowcheck.polytope.rank import ExactRank
from flowcheck.polytope.winners import ExactWinners

_GUARD_BITS = 128  # of long floats, beyond those that differences of nearly equal powers lose
_MOST_TIES = 30  # in a segment; shares that need more are left to peeling
_TICKS = 10**15  # the values of the uniform number that `cover` draws


def pool(polytope: Polytope, shares: Ratios, exactly: bool) -> tuple[list[mpq], Indices]:
    """The hierarchies' weights, and `[hierarchy][type]`, its tier. The shares are distinct.

    Unless `exactly`, the weights are long floats, whose cost does not grow with the bidders.
    """
    kinds = polytope.kinds
    (bidders,) = kinds.bidders
    (total,) = kinds.totals
    tops, bottom = shares.shared()
    order = np.argsort(-tops)
    # For each prefix of that order: its weight, its sales, and what it leaves unsold at best.
    mass = np.append(0, kinds.weights[order].cumsum())
    sold = np.append(0, (tops * kinds.weights)[order].cumsum()) * bidders
    bits = _GUARD_BITS + 3 * total.bit_length() + bidders.bit_length()
    with gmpy2.context(precision=bits):
        if exactly:
            rank = polytope.exact(kinds.profile_bits)
            sold = sold * rank.whole
            unsold = -rank.ranks(order)  # only differences count
        elif polytope.plain:
            unsold = _long_floats(mpfr(mpq(total - x, total)) ** bidders for x in mass.tolist())
        else:
            unsold = _long_floats(-mpfr(mpq(rank_by_weights(polytope, [x], bits))) for x in mass)
        thresholds = _thresholds(mass, sold, unsold * (bottom * total), tops)
        return _lottery(order, thresholds)


def pool_profile(goods: Goods, counts: Indices, amounts: Ratios) -> tuple[list[mpq], Indices]:
    """As `pool`, within one profile: `counts[i]` bidders of one claim each get `amounts[i]`."""
    tops, bottom = amounts.shared()
    order = np.argsort(-tops)
    mass = np.append(0, wholes(counts[order]).cumsum())
    taken, unit = Ratios.of(goods.taken(x * goods.claims[0]) for x in mass.tolist()).shared()
    sold = np.append(0, (tops * wholes(counts))[order].cumsum()) * unit
    thresholds = _thresholds(mass, sold, -taken * bottom, tops)
    return _lottery(order, thresholds)


def _long_floats(values: Iterable[mpfr]) -> Wholes:
    return np.fromiter(values, dtype=object)


def _lottery(order: Indices, thresholds: list[mpq]) -> tuple[list[mpq], Indices]:
    """A hierarchy for each stretch of the uniform number between two thresholds."""
    steps = sorted({mpq(1), mpq(0), *thresholds}, reverse=True)
    weights = [high - low for high, low in pairwise(steps)]
    position = {step: i for i, step in enumerate(steps)}
    first_dividing = np.array([position[x] for x in thresholds])  # [gap]: a hierarchy
    divides = first_dividing <= np.arange(len(weights))[:, None]  # [hierarchy][gap]
    tiers = divides[:, ::-1].cumsum(axis=1)[:, ::-1]  # how many divisions lie below each type
    return weights, tiers[:, np.argsort(order)]


def _thresholds(mass: Wholes, sold: Wholes, unsold: Wholes, shares: Wholes) -> list[mpq]:
    """For each type, the chance that a tier ends with it. `sold` and `unsold` share a scale."""
    thresholds = [mpq(0)] * len(mass)
    served = int((shares > 0).sum())
    # A span of types that is one tier unless it is divided. The last is open: it is not served.
    spans: list[tuple[int, int | None, mpq]] = [(0, None, mpq(1))]
    while spans:
        start, end, ceiling = spans.pop()
        gaps = np.arange(start + 1, served + 1 if end is None else end)
        if not len(gaps):
            continue
        # What the shares ask of a division at each gap, and what it can give.
        asked = sold[gaps] - sold[start]
        given = unsold[start] - unsold[gaps]
        if end is not None:  # both beyond what one tier would sell to the types before the gap
            part = mass[gaps] - mass[start]
            whole = mass[end] - mass[start]
            asked = asked * whole - part * (sold[end] - sold[start])
            given = given * whole - part * (unsold[start] - unsold[end])
        # Where long floats see no room at all, to divide or not makes no difference that they see.
        most, strained = _largest_ratio(asked, np.where(given > 0, given, asked))
        most = min(most, ceiling)  # only rounding can put it higher
        cuts = gaps[strained].tolist()
        for gap in cuts:
            thresholds[gap] = most
        spans += [(a, b, most) for a, b in zip([start, *cuts], [*cuts, end], strict=True)]
    return thresholds[1:]


def _largest_ratio(tops: Wholes, bottoms: Wholes) -> tuple[mpq, list[int]]:
    """The largest ratio, and where it is. Rounding keeps their order, so few need be exact."""
    rounded = tops / bottoms
    near = np.flatnonzero(rounded == rounded.max()).tolist()
    ratios = [mpq(tops[i]) / bottoms[i] for i in near]
    most = max(ratios)
    return most, [i for i, ratio in zip(near, ratios, strict=True) if ratio == most]


@dataclass(frozen=True)
class _Rest:
    """What is left of the lottery. Its numbers grow long, so they share one denominator.

    Attributes:
        chance: the weight that is left, over `denominator`.
        sales: `[kind]`, what it must still sell, over `denominator` times the rank's `whole`.
    """

    chance: int
    sales: Wholes
    denominator: int

    def order(self, rank: ExactRank) -> Indices:
        """An order that begins with the set that is most oversold, for the chance that is left."""
        return rank.order(self.sales, self.chance * rank.whole)

    def less(self, step: mpq, sales: Wholes) -> "_Rest":
        """What is left after an order with these sales and the weight `step / denominator`."""
        top, bottom = step.as_integer_ratio()
        return _Rest(
            self.chance * bottom - top, self.sales * bottom - sales * top, self.denominator * bottom
        )


def peel(rank: ExactRank, shares: Ratios) -> tuple[list[mpq], Indices]:
    """The orders' weights, and `[order][kind]`, its tier. No set may be oversold."""
    kinds = rank.kinds
    sales, denominator = (shares * kinds.presence * rank.whole).shared()
    rest = _Rest(mpz(denominator), wholes(map(mpz, sales.tolist())), mpz(denominator))
    # [kind]: its layer. Each set that is known to be tight is the layers up to some one.
    layers = np.zeros(len(kinds), dtype=np.intp)
    weights = []
    tiers = []
    while rest.sales.any():
        order = rest.order(rank)
        exhausted = rest.sales[order] == 0
        order = order[np.lexsort((layers[order], exhausted))]
        served = rest.sales != 0
        sales = from_order(np.diff(rank.ranks(order)), order) * served
        step, tight = _longest_step(rank, rest, sales)
        if step:
            weights.append(step / rest.denominator)
            tiers.append(from_order(np.arange(len(kinds), 0, -1), order) * served)
        # The newly tight set splits each layer in two.
        outside = ~np.isin(np.arange(len(kinds)), tight)
        _, layers = np.unique(2 * layers + outside, return_inverse=True)
        rest = rest.less(step, sales)
    if rest.chance:
        weights.append(mpq(rest.chance, rest.denominator))
        tiers.append(np.zeros(len(kinds), dtype=np.intp))
    return weights, np.array(tiers)


def _longest_step(rank: ExactRank, rest: _Rest, sales: Wholes) -> tuple[mpq, Indices]:
    """How much of an order can be peeled off, and the set that this makes tight, if any.

    Dinkelbach's iteration: shorten the step until the most oversold set is just tight, and look
    again.
    """
    used = np.flatnonzero(sales)
    until_exhausted = map(mpq, rest.sales[used].tolist(), sales[used].tolist())
    step = min(mpq(rest.chance), *until_exhausted)
    tight = used[:0]
    while True:
        left = rest.less(step, sales)
        order = left.order(rank)
        bounds = rank.ranks(order)[1:]
        excess = left.sales[order].cumsum() - bounds * left.chance
        end = int(excess.argmax())
        if excess[end] <= 0:
            return step, tight
        tight = order[: end + 1]
        slack = rest.chance * bounds[end] - rest.sales[tight].sum()
        step = mpq(slack, bounds[end] - sales[tight].sum())


@dataclass(frozen=True)
class _Tie:
    """One group's kinds that have the same share.

    Attributes:
        weight: `[group]`, their weight, which is 0 for every other group.
        sold: their sales, times the rank's `whole`.
    """

    kinds: list[int]
    weight: Wholes
    sold: mpq


@dataclass(frozen=True)
class _Segment:
    """Ties that are served in one turn, in an order that the uniform number draws.

    Attributes:
        before: `[group]`, the weight that is served earlier.
        orders, ends: each order of the ties, and the tick up to which it is drawn.
    """

    before: Wholes
    ties: list[_Tie]
    orders: list[Indices]
    ends: list[int]

    def drawn(self, tick: int) -> list[_Tie]:
        """The ties, in the order that this tick draws."""
        order = self.orders[bisect_right(self.ends, tick)]
        return [self.ties[i] for i in order.tolist()]


def cover(rank: ExactWinners, shares: Rationals) -> tuple[list[mpq], Indices] | None:
    """The orders' weights, and `[order][kind]`, its tier. None if the segments are too long."""
    segments = _segments(rank, shares)
    if segments is None:
        return None
    ticks = sorted({0, _TICKS}.union(*(segment.ends for segment in segments)))
    tiers = np.zeros((len(ticks) - 1, len(shares)), dtype=np.intp)
    for row, tick in zip(tiers, ticks[:-1], strict=True):
        turns = []
        for segment in segments:
            turns += segment.drawn(tick)
        for tier, tie in enumerate(reversed(turns), start=1):
            row[tie.kinds] = tier
    return [mpq(end - start, _TICKS) for start, end in pairwise(ticks)], tiers


def _segments(rank: ExactWinners, shares: Rationals) -> list[_Segment] | None:
    """Segments that are each covered after those before, or None if none were found."""
    segments: list[_Segment] = []
    for before, tie, is_covered in _greedily(rank, _ties(rank, shares)):
        ties = [tie]
        segment = _Segment(before, ties, [np.array([0])], [_TICKS]) if is_covered else None
        while segment is None:
            if not segments:
                return None
            last = segments.pop()
            ties = last.ties + ties
            if len(ties) > _MOST_TIES:
                return None
            segment = _covered(rank, last.before, ties)
        segments.append(segment)
    return segments


def _ties(rank: ExactWinners, shares: Rationals) -> list[list[_Tie]]:
    """`[group]`: its ties that are sold anything, by rising share."""
    kinds = rank.kinds
    sold = shares * kinds.presence.rationals() * rank.whole
    queues = []
    for g, span in enumerate(kinds.spans):
        served = [kind for kind in range(span.start, span.stop) if sold[kind]]
        served.sort(key=shares.item)
        queue = []
        for _, same_share in groupby(served, key=shares.item):
            tied = list(same_share)
            weight = zeros(len(kinds.spans))
            weight[g] = kinds.weights[tied].sum()
            queue.append(_Tie(tied, weight, sold[tied].sum()))
        queues.append(queue)
    return queues


def _greedily(rank: ExactWinners, left: list[list[_Tie]]) -> Iterator[tuple[Wholes, _Tie, bool]]:
    """The ties in turn, each with the weight before it, and whether its step in rank covers it.

    The next is the one that needs the largest part of the step that it would have.
    """
    before = zeros(len(left))
    reached = 0  # the rank of all that came before
    while any(left):
        queues = [queue for queue in left if queue]
        candidates = [queue[-1] for queue in queues]
        ranks = rank.of_sets(np.array([before + tie.weight for tie in candidates]).T)
        coverage = (ranks - reached) / np.array([tie.sold for tie in candidates])
        best = int(coverage.argmin())
        tie = queues[best].pop()
        yield before, tie, coverage[best] >= 1
        before = before + tie.weight
        reached = ranks[best]


def _covered(rank: ExactWinners, before: Wholes, ties: Sequence[_Tie]) -> _Segment | None:
    """The segment of these ties, if some lottery covers them. Cutting planes find its orders.

    That is the dual of: maximise the sum of `worth[tie]`, where for every order, the worths times
    the parts of their sales that it gives the ties are at most 1 in all. The worst order goes by
    worth for each unit sold.
    """
    sold = np.array([tie.sold for tie in ties])
    weights = np.array([tie.weight for tie in ties])  # [tie][group]
    sizes = (sold / sold.max()).astype(float)

    def coverage(order: Indices) -> Floats:
        """`[tie]`: the part of its sales that this order gives it."""
        prefixes = np.vstack([before, weights[order]]).cumsum(axis=0)
        steps = np.diff(rank.of_sets(prefixes.T))
        parts: Floats = (from_order(steps, order) / sold).astype(float)
        return parts

    orders: list[Indices] = []
    program = Highs(np.ones(len(ties)))
    worth = np.ones(len(ties))
    solution = None
    while True:
        order = np.argsort(-worth / sizes, kind="stable")
        row = coverage(order)
        is_known = any((order == x).all() for x in orders)
        if solution is not None and (is_known or row @ worth <= 1 + TOLERANCE):
            break
        orders.append(order)
        program.add(Rows.from_dense(row[None], np.ones(1)))
        solution = program.solve()
        if solution is None:
            return None
        worth = solution.values
    chances = solution.duals.clip(0).cumsum()
    if chances[-1] > 1:
        return None
    ends = [round(x * _TICKS) for x in (chances / chances[-1]).tolist()]
    return _Segment(before, list(ties), orders, ends)
