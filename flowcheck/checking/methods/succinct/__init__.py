"""The method for independent bidders, identical or not. Nothing in it grows with their number.

It tries the cheapest thing first:

1. The rule's own increments as shares. Where each batch stands alone, that and a sort decide:
   at one supply, and with perishable units. So it is for identical bidders with a cap or slots.
2. Sweeps in floats, if the instance is large. They settle most rules that are off the boundary.
3. Exact flows on the knot network, each around the shares of the last.
4. The cutting planes of `oracle`. With one group the flows are sure to end. With several the knot
   network is only a model of Border's inequalities, so a complete method stands behind it.

This file has those steps, in that order. sweeps.py is the search in floats, knots.py builds and
solves one network, and grid.py is the instance in whole numbers, on which the flows work.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

import numpy as np

from flowcheck.checking.methods import oracle
from flowcheck.checking.methods.base import Method, Proposal, own_shares, refuse_tied_caps, set_at
from flowcheck.checking.methods.merging import merged
from flowcheck.checking.methods.sketch import Sketch
from flowcheck.checking.methods.succinct.grid import Grid
from flowcheck.checking.methods.succinct.knots import Outline, improve
from flowcheck.checking.methods.succinct.sweeps import NOISE, ChainSearch, Sweeps
from flowcheck.model.arrays import Floats, Indices, Wholes, wholes
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import rank_by_weights
from flowcheck.runtime.progress import track

MAX_WINNERS = 1_000_000  # an exact rank is a sum with a term for each number of winners

# Sorting.
_NEARLY = 1e-6  # increments that floats see oversold by less may pass the exact test
_CLOSE = 1e-7  # floats cannot tell whether a prefix this near its rank is within it
_CLOSE_BITS = (200, 4_000)  # to which the ranks of such prefixes are then computed, in turn

# Sweeps.
_SWEEP_FROM = 4_000  # entries; below, the flows finish before scipy has been imported
_CHEAP_GROUPS = 4  # thresholds for so many cost about as much as the rest of a flow
_FEW_TYPES = 8  # a regression for each batch does not pay for so few
_SWEEPS = 300  # they usually end long before
# On the boundary sweeps only give the flows a start. After so many they close in, for as long as
# every few of them halve the shortfall.
_OPENING_SWEEPS = 24
_FEW_SWEEPS = 6
_SEARCH_EVERY = 16  # sweeps between searches for a chain; before that, after 1, 2, 4 and 8
_CLEAR = 1e-10  # shares that are lowered by this part seldom need trimming for the error of floats
_DIGITS = 15  # of the largest share, when floats become decimals

# Flows.
_STRIDE = 3.0  # arcs reach the rungs 0, 1, 3, 9, ... steps away
_SLOW = Fraction(9, 10)  # a flow that leaves this part of the demand unmet had too few arcs
_SHORTER = 0.6  # so the stride shrinks by this factor
# A flow that leaves this part was stopped by its cut and not by rounding. With several groups the
# planes may be too low there, so the next knots pass through the last few cuts.
_BLOCKED = Fraction(1, 100)
_CUTS = 4  # with fewer, two cuts can take turns at blocking
_MOST_IDLE = 5  # flows in a row that have every arc and gain nothing
_MOST_TRIES = 40  # flows that do not halve the unmet demand between them


def _admit(instance: Instance) -> None:
    """Refuse joint priors, and a rule with a cap or slots that one sort does not decide."""
    if instance.joint is not None:
        raise UndecidedError("succinct needs independent bidders; under 'joint', use maxflow")
    refuse_tied_caps("succinct", instance)
    if instance.market.plain:
        return
    if len(instance.groups) > 1:
        goods = "a cap" if instance.market.capped else "slots"
        raise UndecidedError(
            f"succinct honours {goods} only for identical bidders; for groups, use oracle"
        )
    (cap,) = Polytope.of(instance.market).goods.claims
    if MAX_WINNERS < 1 / cap < instance.bidders:
        raise LimitError(f"the supply is past the limit of {MAX_WINNERS:,} times the cap")


def _solve(instance: Instance) -> Iterator[Proposal]:
    """All proposals, from the cheapest."""
    if not instance.market.plain:
        yield from _by_sorting_with_caps(instance)
        return
    sketch = Sketch(instance)
    test = sketch.border.separate(sketch.gains)
    if instance.market.separable and test.excess.max() > NOISE:
        yield _worst_prefix(instance, test.order, test.excess, guess=True)
    if test.excess.max() < _NEARLY:
        yield _increments(instance)
    del sketch, test  # merging makes its own
    yield from _search(instance)


@merged
def _search(instance: Instance) -> Iterator[Proposal]:
    """The proposals for plain units that one sort in floats has not settled."""
    if instance.market.separable:
        yield from _by_sorting(instance)
        return
    sketch = Sketch(instance)
    chains = ChainSearch(sketch)
    shares = None
    flow_work = instance.market.entries * max(1, len(instance.groups) // _CHEAP_GROUPS)
    if flow_work >= _SWEEP_FROM and len(instance.kinds) > _FEW_TYPES:
        shares = yield from _by_sweeps(Sweeps(sketch, chains), chains)
    else:
        chains.follow(sketch.steady_shares())
        if chains.violated:
            yield Proposal(levels=chains.best, guess=True)
    grid = Grid.first(instance)
    if grid is not None:
        yield from by_flows(grid, _first_units(grid, sketch, shares), hint=chains.best)
    yield from oracle.cutting_planes(instance)


def _by_sorting(instance: Instance) -> Iterator[Proposal]:
    """Proposals for batches that stand alone, where the worst set is a prefix (Theorem A.3)."""
    grid = Grid.first(instance)
    while grid is not None:
        order, excess = grid.oversold(grid.gains())
        if excess.max() > 0:
            yield _worst_prefix(instance, order, excess, guess=not grid.exact)
        yield _increments(instance)
        grid = grid.finer()


def _increments(instance: Instance) -> Proposal:
    """The guess that each unit is handed over as it is won. Types of probability 0 go first."""
    return Proposal(shares=own_shares(instance).where(instance.kinds.weights > 0, 1), guess=True)


def _worst_prefix(
    instance: Instance, order: Indices, excess: Floats | Wholes, guess: bool
) -> Proposal:
    """The most oversold prefix of any batch, as a chain. The arrays are `[batch][place]`."""
    k, end = divmod(int(excess.argmax()), order.shape[1])
    return Proposal(levels=set_at(instance, k, order[k, : end + 1]), guess=guess)


def _by_sorting_with_caps(instance: Instance) -> Iterator[Proposal]:
    """Proposals for identical bidders with a cap or slots (Che, Kim and Mierendorff).

    A set's rank is concave in its mass. So if any set is promised too much, a prefix in order of
    falling gain is; and if none is, the rule is its own certificate. This tries the prefix that
    floats find violated, then the rule itself, and then prefixes that are close.
    """
    polytope = Polytope.of(instance.market)
    shares = own_shares(instance)
    size = {"types": len(instance.kinds)}
    test = polytope.floats.separate(shares.floats())
    k, end = np.unravel_index(test.load.argmax(), test.load.shape)
    if test.load[k, end] > 1 + _CLOSE:
        members = test.order[k, : end + 1][test.likely[k, : end + 1]]
        yield Proposal(levels=set_at(instance, int(k), members), size=size, guess=True)
    yield Proposal(shares=shares, size=size, guess=True)
    for batch in np.flatnonzero(test.load.max(axis=1) > 1 - _CLOSE).tolist():
        for members in _close_prefixes(polytope, shares[batch]):
            yield Proposal(levels=set_at(instance, batch, members), size=size, guess=True)


def _close_prefixes(polytope: Polytope, shares: Ratios) -> Iterator[Indices]:
    """The prefixes that may be oversold by less than floats can tell, the likeliest first."""
    kinds = polytope.kinds
    order = np.argsort(-shares.rationals(), kind="stable")
    order = order[kinds.weights[order] > 0]
    sold = Ratios.of_rationals((shares * kinds.presence).rationals()[order].cumsum())
    inside = kinds.weights[order].cumsum().tolist()
    is_close = sold.floats() > (1 - _CLOSE) * polytope.floats.prefixes(order)
    ends = np.flatnonzero(is_close).tolist()
    for bits in _CLOSE_BITS:
        # Ranks are rounded down, so a prefix that is within its rank here is truly within it.
        excess = {x: sold.at(x) - rank_by_weights(polytope, [inside[x]], bits) for x in ends}
        ends = [end for end in ends if excess[end] > 0]
        ends.sort(key=excess.__getitem__, reverse=True)
        if ends:
            yield order[: ends[0] + 1]
    for end in ends[1:]:
        yield order[: end + 1]


def _by_sweeps(sweeps: Sweeps, chains: ChainSearch) -> Generator[Proposal, None, Floats]:
    """Guesses from the sweeps, and then their last shares."""
    shortfall = np.inf
    for done in track(range(1, _SWEEPS + 1), "sweeps", "sweeps"):
        sweeps.sweep(closing=not sweeps.margin and done > _OPENING_SWEEPS)
        if done.bit_count() == 1 or done % _SEARCH_EVERY == 0:
            chains.follow(sweeps.lack)
        if chains.violated:
            yield Proposal(levels=chains.best, guess=True, size={"sweeps": done})
            break
        if sweeps.margin:  # the rule may be inside the boundary
            shares = sweeps.covering_shares() if done % 2 == 0 else None
            if shares is not None:
                yield Proposal(shares=_decimals(shares), guess=True, size={"sweeps": done})
                break
        elif done >= _OPENING_SWEEPS and done % _FEW_SWEEPS == 0:
            before = shortfall
            shortfall = sweeps.shortfall()
            if 2 * shortfall >= before:
                break
    return sweeps.shares


def _decimals(shares: Floats) -> Ratios:
    """The shares, rounded down to decimals."""
    scale = 10 ** (_DIGITS - int(np.log10(shares.max(initial=NOISE))))
    return Ratios(wholes((shares * float(scale)).astype(np.int64)), scale)


def _first_units(grid: Grid, sketch: Sketch, shares: Floats | None) -> Wholes:
    """Where the flows start: at the sweeps' shares if there are any, or else at a priority rule."""
    if shares is None:
        return grid.by_priority(sketch.border.order(sketch.steady_shares()))
    return grid.by_shares(_decimals(shares * (1 - _CLEAR)))


def by_flows(grid: Grid, won: Wholes, hint: Indices) -> Iterator[Proposal]:
    """Proposals from one flow after another, until they settle the rule or stop gaining.

    They start from the units `won[supply][kind]`, and a chain that may be tight.
    """
    size = {"nodes": 0, "arcs": 0, "flows": 0}
    levels = hint
    won = grid.trimmed(won)
    unmet = grid.unmet(won)
    pace = _Pace(unmet, goal=unmet // 2)
    for done in track(count(1), "flows", "flows"):
        if not unmet:
            yield Proposal(shares=grid.shares(won), size=size)
            return
        if grid.excess(levels) > grid.noise:
            yield Proposal(levels=levels, size=size)
            return
        if pace.tries and unmet <= grid.noise * won.size:  # what is left may be the grid's rounding
            yield Proposal(levels=levels, guess=True, size=size)
            finer = grid.finer(tight=levels)
            if finer is None:
                return
            won = finer.trimmed(finer.by_shares(grid.shares(won)))
            grid = finer
            unmet = grid.unmet(won)
            pace = _Pace(unmet, goal=unmet // 2)
            continue
        if pace.idle > _MOST_IDLE or pace.tries > _MOST_TRIES:
            return
        step = improve(grid, won, Outline(pace.stride, pace.cuts, sampled=done == 1))
        is_safe = grid.exact and len(grid.kinds.spans) == 1  # exact chords never oversell
        won = step.won if is_safe else grid.trimmed(step.won)
        levels = step.levels
        unmet = grid.unmet(won)
        pace.record(unmet, levels)
        size = {"nodes": step.nodes, "arcs": max(step.arcs, size["arcs"]), "flows": done}


@dataclass
class _Pace:
    """How the flows on one grid are getting on.

    Attributes:
        unmet: the least unmet demand so far.
        goal, tries: half of an earlier unmet demand, and the flows that have not reached it.
        idle: the last flows that had every arc and gained nothing.
        stride: that of the next flow's `Outline`.
        cuts: the chains that blocked the last flows.
    """

    unmet: int
    goal: int
    tries: int = 0
    idle: int = 0
    stride: float = _STRIDE
    cuts: tuple[Indices, ...] = ()

    def record(self, unmet: int, cut: Indices) -> None:
        """Take note of what a flow left unmet."""
        self.idle = self.idle + 1 if unmet >= self.unmet and self.stride == 1 else 0
        self.stride = max(1, self.stride * _SHORTER) if unmet >= _SLOW * self.unmet else _STRIDE
        self.cuts = (cut, *self.cuts)[:_CUTS] if unmet >= _BLOCKED * self.unmet else ()
        self.unmet = min(unmet, self.unmet)
        self.tries += 1
        if unmet <= self.goal:
            self.goal = unmet // 2
            self.tries = 0


METHOD = Method("succinct", _solve, _admit, explicit=False)
