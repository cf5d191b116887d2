"""LP (Supply-monotone) with Border's separation oracle (Theorems 3.2, A.2 and A.3), on HiGHS.

For each supply and kind there are the units won from that batch, the units kept for later, and the
shortfall, whose sum is minimised. All are expectations over the whole group, so every coefficient
is 1 or -1 and the differences of scale stay in the bounds, where the exact engine magnifies them.

Plain cutting planes leap between far corners. Here a guessed priority order gives the first cuts
and an anchor, and winning more than the anchor has a small penalty, so cuts move the point little.

With caps, slots or perishable units nothing is kept, so the shares are the rule's own gains and the
LP has nothing to choose. Either separation finds an oversold set, or the shares can be sold. A
checker that cannot sort the types is shown how: by a lottery over priority orders.
"""

from collections.abc import Iterator

import numpy as np
from gmpy2 import mpq

from flowcheck.checking.methods.base import Method, Proposal, own_shares, refuse_tied_caps, set_at
from flowcheck.checking.methods.merging import merged
from flowcheck.checking.methods.sketch import Sketch
from flowcheck.engines.exact_lp import ExactProgram, ExactSolution
from flowcheck.engines.float_lp import Highs
from flowcheck.engines.rows import Rows
from flowcheck.model import limits
from flowcheck.model.arrays import Indices, Rationals, increments, rationals
from flowcheck.model.certificate import Order
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.border import Border
from flowcheck.polytope.chains import available, power_bits, promised
from flowcheck.polytope.decomposition import cover, peel
from flowcheck.polytope.rank import ExactRank
from flowcheck.polytope.winners import ExactWinners

MAX_ENTRIES = 100_000
_FIRST_BITS = 1200  # enough to be exact for a hundred bidders with ordinary weights
_STRAYING_PENALTY = mpq(1, 64)
_CUTS_PER_BATCH = 3
_FIRST_CUTS = 12  # for each batch, evenly spread over the guessed order
_SIGNS = np.array([1, -1, -1, -1], dtype=object)
MAX_KINDS = 200  # to peel; each takes a few searches of all groups
FEW_GROUPS = 10  # with more, a search may reach its limit
_FEW_KINDS = 50  # with more of either, a guess comes first


def _admit(instance: Instance) -> None:
    if instance.joint is not None:
        raise UndecidedError("oracle needs independent bidders; under 'joint', use maxflow")
    refuse_tied_caps("oracle", instance)
    bits = 0 if instance.market.plain else instance.kinds.profile_bits
    if bits > limits.NUMBER_BITS:
        sortable = Polytope.of(instance.market).sortable
        advice = "use succinct" if sortable else "state fewer bidders, or shorter weights"
        raise LimitError(
            f"caps or slots would need numbers of {bits:,} bits, past the limit of "
            f"{limits.NUMBER_BITS:,}; {advice}"
        )
    entries = instance.market.entries
    if entries > MAX_ENTRIES:
        raise LimitError(
            f"{entries:,} entries are past oracle's limit of {MAX_ENTRIES:,}; use succinct"
        )


def _solve(instance: Instance) -> Iterator[Proposal]:
    if instance.market.plain and not instance.perishable:
        yield from merged(cutting_planes)(instance)
        return
    for bits in _precisions():
        yield from _by_separation(instance, bits)


def cutting_planes(instance: Instance) -> Iterator[Proposal]:
    """Proposals about a merged instance, with ever less rounding of the chances of sets."""
    return (_CuttingPlanes(instance, bits).decide() for bits in _precisions())


def _precisions() -> Iterator[int]:
    bits = _FIRST_BITS
    while bits <= limits.NUMBER_BITS // 2:
        yield bits
        bits *= 4


class _CuttingPlanes:
    """The LP, with probabilities rounded to so many bits. The last supply is the unit."""

    def __init__(self, instance: Instance, bits: int) -> None:
        self.instance = instance
        self.bits = bits
        self.border = Border(instance.kinds, bits)
        last = instance.supplies[-1]
        sizes = Ratios.of(instance.market.batches) / last
        self.sizes = sizes.rationals()
        self.certain = (sizes[:, None] * instance.kinds.presence).rationals()  # with a share of 1
        self.due = (instance.rule.increments() * instance.kinds.presence / last).rationals()
        variables = np.arange(4 * self.due.size).reshape(4, *self.due.shape)
        self.won, self.kept, self.short, self.strayed = variables  # each [supply][kind]

    def decide(self) -> Proposal:
        rows = Rows.join([*self._promises(), *self._warm_start()])
        solution = self._minimise(rows, _STRAYING_PENALTY)
        if solution.values[self.short].any():  # only without that penalty is a shortfall a proof
            solution = self._minimise(solution.rows, mpq(0))
        size = {"variables": len(solution.values), "rows": len(solution.rows)}
        if solution.values[self.short].any():
            rounded = power_bits(self.instance) > self.bits
            return Proposal(levels=self._chain(solution), size=size, guess=rounded)
        shares = Ratios.of_rationals(solution.values[self.won] / self.certain)
        return Proposal(shares=shares, size=size)

    def _minimise(self, rows: Rows, straying_penalty: mpq) -> ExactSolution:
        gains = rationals([0, 0, -1, -straying_penalty])  # of what is won, kept, short and strayed
        program = ExactProgram(gains.repeat(self.due.size), Highs)
        program.add(rows)
        return program.solve(self._separate)

    def _promises(self) -> Iterator[Rows]:
        """What is due or kept comes from this batch, from earlier ones, or falls short."""
        for cell, amount in np.ndenumerate(self.due):
            k, kind = cell
            columns = [self.kept[cell], self.won[cell], self.short[cell]]
            if k:
                columns.append(self.kept[k - 1, kind])
            yield Rows.single(np.array(columns), _SIGNS[: len(columns)], -amount)

    def _warm_start(self) -> Iterator[Rows]:
        sketch = Sketch(self.instance)
        for k, order in enumerate(sketch.border.order(sketch.steady_shares())):
            sellable = self.sizes[k] * self.border.prefixes(order)
            for kind, anchor in zip(order, increments(sellable), strict=True):
                columns = np.array([self.won[k, kind], self.strayed[k, kind]])
                yield Rows.single(columns, _SIGNS[:2], anchor)
            for end in range(len(order), 0, -(len(order) // _FIRST_CUTS + 1)):
                yield self._cut(k, order[:end], sellable[end - 1])

    def _cut(self, k: int, kinds: Indices, sellable: mpq) -> Rows:
        return Rows.single(self.won[k, np.sort(kinds)], 1, sellable)

    def _separate(self, point: Rationals, amount: mpq) -> Rows:
        """For each batch, the prefixes of the virtual order at which it is most oversold."""
        if point[self.short].sum() > amount:  # more cuts cannot mend a shortfall
            return Rows.join([])
        test = self.border.separate(np.maximum(point[self.won], 0) / self.certain)
        worst = test.peaks(beyond=rationals([amount]) / self.sizes[:, None], most=_CUTS_PER_BATCH)
        cuts = [self._cut(x.batch, x.kinds, self.sizes[x.batch] * test.rank_of(x)) for x in worst]
        return Rows.join(cuts)

    def _chain(self, solution: ExactSolution) -> Indices:
        """The promises' multipliers fall with supply. Their level sets are violated on average."""
        duals = solution.duals[: self.due.size].reshape(self.due.shape)
        chains: list[Indices] = [(duals >= x).sum(axis=0) for x in sorted({*duals[duals > 0]})]
        return max(
            chains,
            key=lambda x: promised(self.instance, x) - available(self.instance, x, self.bits),
        )


# Batches that stand alone.


def _by_separation(instance: Instance, bits: int) -> Iterator[Proposal]:
    """The worst set, or the rule's own shares. The ranks of plain units have so many bits."""
    polytope = Polytope.of(instance.market)
    rank = polytope.exact(bits)
    shares = own_shares(instance)
    kinds = instance.kinds
    size = {"types": len(kinds)}
    rounded = polytope.plain and kinds.profile_bits > bits
    refusal = None if polytope.sortable else refusal_to_peel(instance)
    is_large = len(kinds) > _FEW_KINDS or len(kinds.spans) > FEW_GROUPS
    if refusal or (is_large and not polytope.sortable):
        assert isinstance(rank, ExactWinners)
        guesses = tuple(_guesses(rank, shares))
        if len(guesses) == len(instance.supplies):
            yield Proposal(orders=guesses, size=size, guess=True)
    test = rank.separate(shares.rationals())
    violations = test.peaks(most=1)
    if violations:
        worst = max(violations, key=lambda x: test.excess[x.batch, x.place])
        yield Proposal(levels=set_at(instance, worst.batch, worst.kinds), size=size, guess=rounded)
    if polytope.sortable:
        yield Proposal(shares=shares, size=size, guess=rounded)
    elif refusal:
        raise refusal
    else:
        orders = tuple(_orders(rank, *peel(rank, row)) for row in shares)
        yield Proposal(orders=orders, size=size | {"orders": sum(map(len, orders))})


def refusal_to_peel(instance: Instance) -> LimitError | None:
    """Why there are too many types to peel. Each order can lengthen weights by a rank's digits."""
    most = min(MAX_KINDS, limits.NUMBER_BITS // max(instance.kinds.profile_bits, 1))
    served = int((instance.rule[-1] > 0).sum())
    if served <= most:
        return None
    return LimitError(
        f"groups with caps or slots have {served:,} types that get units, past the limit of {most} "
        "for a rule that is far from any one priority order; state fewer types or bidders"
    )


def _guesses(rank: ExactWinners, shares: Ratios) -> Iterator[tuple[Order, ...]]:
    """Each batch's lottery, for as long as one is found quickly."""
    for row in shares.rationals():
        lottery = cover(rank, row)
        if lottery is None:
            return
        yield _orders(rank, *lottery)


def _orders(rank: ExactRank, weights: list[mpq], tiers: Indices) -> tuple[Order, ...]:
    return tuple(map(Order, map(fraction, weights), map(rank.kinds.nested, tiers)))


METHOD = Method("oracle", _solve, _admit, explicit=False)
