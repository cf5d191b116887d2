"""The method for independent bidders, identical or not. Nothing in it grows with their number.

It tries the cheapest thing first:

1. The rule's own increments as shares. Where each batch stands alone, that and a sort decide:
   at one supply, and with perishable units. So it is for identical bidders with a cap or slots.
2. Sweeps in floats, if the instance is large. They settle most rules that are off the boundary.
3. Exact flows on the knot network, each around the shares of the last.
4. The cutting planes of `oracle`. With one group the flows are sure to end. With several the knot
   network is only a model of Border's inequalities, so a complete method stands behind it.
"""

from collections.abc import Generator, Iterator

import numpy as np

from flowcheck.methods import oracle
from flowcheck.methods.base import Finding, Method, own_shares, refuse_tied_caps, set_at
from flowcheck.methods.merging import merged
from flowcheck.methods.sketch import Sketch
from flowcheck.methods.succinct import identical
from flowcheck.methods.succinct.grid import Grid
from flowcheck.methods.succinct.rounds import by_flows
from flowcheck.methods.succinct.scouting import NOISE, Scout
from flowcheck.methods.succinct.sweeps import Sweeps
from flowcheck.model.arrays import Floats, Indices, Wholes, wholes
from flowcheck.model.errors import UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.runtime.progress import track

_NEARLY = 1e-6  # increments that floats see oversold by less may pass the exact test
_SWEEP_FROM = 4_000  # entries; below, the flows finish before scipy has been imported
_CHEAP_GROUPS = 4  # thresholds for so many cost about as much as the rest of a flow
_FEW_TYPES = 8  # a regression for each batch does not pay for so few
_SWEEPS = 300  # they usually end long before
# On the boundary sweeps only give the flows a start. After so many they close in, for as long as
# every few of them halve the shortfall.
_OPENING_SWEEPS, _FEW_SWEEPS = 24, 6
_SCOUT_EVERY = 16  # sweeps; and before that, after 1, 2, 4 and 8
_CLEAR = 1e-10  # shares that are lowered by this part seldom need trimming for the error of floats
_DIGITS = 15  # of the largest share, when floats become decimals


def _admit(instance: Instance) -> None:
    if instance.joint is not None:
        raise UndecidedError("succinct needs independent bidders; under 'joint', use maxflow")
    refuse_tied_caps("succinct", instance)
    if not instance.market.plain:
        identical.admit(instance)


def _solve(instance: Instance) -> Iterator[Finding]:
    if not instance.market.plain:
        yield from identical.by_sorting(instance)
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
def _search(instance: Instance) -> Iterator[Finding]:
    if instance.market.separable:
        yield from _by_sorting(instance)
        return
    sketch = Sketch(instance)
    scout, shares = Scout(sketch), None
    flow_work = instance.market.entries * max(1, len(instance.groups) // _CHEAP_GROUPS)
    if flow_work >= _SWEEP_FROM and len(instance.kinds) > _FEW_TYPES:
        shares = yield from _by_sweeps(Sweeps(sketch, scout), scout)
    else:
        scout.follow(sketch.steady_shares())
        if scout.violated:
            yield Finding(levels=scout.chain, guess=True)
    if (grid := Grid.first(instance)) is not None:
        yield from by_flows(grid, _first_units(grid, sketch, shares), hint=scout.chain)
    yield from oracle.cutting_planes(instance)


def _first_units(grid: Grid, sketch: Sketch, shares: Floats | None) -> Wholes:
    """Where the flows start: at the sweeps' shares if there are any, or else at a priority rule."""
    if shares is None:
        return grid.by_priority(sketch.border.order(sketch.steady_shares()))
    return grid.by_shares(_decimals(shares * (1 - _CLEAR)))


def _increments(instance: Instance) -> Finding:
    """Each unit is handed over as it is won. A type of probability zero is served first."""
    return Finding(shares=own_shares(instance).where(instance.kinds.weights > 0, 1), guess=True)


def _worst_prefix(
    instance: Instance, order: Indices, excess: Floats | Wholes, guess: bool
) -> Finding:
    k, end = divmod(int(excess.argmax()), order.shape[1])
    return Finding(levels=set_at(instance, k, order[k, : end + 1]), guess=guess)


def _by_sorting(instance: Instance) -> Iterator[Finding]:
    """In a batch on its own, the worst set is a prefix of the virtual order (Theorem A.3)."""
    grid = Grid.first(instance)
    while grid is not None:
        order, excess = grid.oversold(grid.gains())
        if excess.max() > 0:
            yield _worst_prefix(instance, order, excess, guess=not grid.exact)
        yield _increments(instance)
        grid = grid.finer()


def _by_sweeps(sweeps: Sweeps, scout: Scout) -> Generator[Finding, None, Floats]:
    """Guesses from the sweeps, and then their last shares."""
    shortfall = np.inf
    for done in track(range(1, _SWEEPS + 1), "sweeps", "sweeps"):
        sweeps.sweep(closing=not sweeps.margin and done > _OPENING_SWEEPS)
        if done.bit_count() == 1 or done % _SCOUT_EVERY == 0:
            scout.follow(sweeps.lack)
        if scout.violated:
            yield Finding(levels=scout.chain, guess=True, size={"sweeps": done})
            break
        if not sweeps.margin:
            if done >= _OPENING_SWEEPS and done % _FEW_SWEEPS == 0:
                before, shortfall = shortfall, sweeps.shortfall()
                if 2 * shortfall >= before:
                    break
        elif done % 2 == 0 and (shares := sweeps.covering_shares()) is not None:
            yield Finding(shares=_decimals(shares), guess=True, size={"sweeps": done})
            break
    return sweeps.shares


def _decimals(shares: Floats) -> Ratios:
    """The shares, rounded down."""
    scale = 10 ** (_DIGITS - int(np.log10(shares.max(initial=NOISE))))
    return Ratios(wholes((shares * float(scale)).astype(np.int64)), scale)


METHOD = Method("succinct", _solve, _admit, explicit=False)
