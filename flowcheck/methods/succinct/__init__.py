"""The fast path for identical bidders. Nothing in it grows with their number.

It tries the cheapest thing first: the rule's own increments as shares; a sort, if there is one
supply; sweeps in floats, if the instance is large. Flows on the knot network settle the rest.
"""

from collections.abc import Generator, Iterator
from fractions import Fraction
from itertools import count

import numpy as np

from flowcheck.engines.arrays import Exact, Floats, Indices
from flowcheck.methods.base import Finding, Method
from flowcheck.methods.merging import are_alike, merged
from flowcheck.methods.sketch import Sketch
from flowcheck.methods.succinct.grid import Grid, grids
from flowcheck.methods.succinct.knots import improve
from flowcheck.methods.succinct.scouting import Scout
from flowcheck.methods.succinct.sweeps import Sweeps
from flowcheck.model.errors import UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.runtime.progress import track

_SWEEP_FROM = 4_000  # entries; below, the flows finish before scipy has been imported
_FEW_TYPES = 8  # a regression for each batch does not pay for so few
_SWEEPS_ON_BOUNDARY, _SWEEPS = 80, 300
_STRIDE = 3.0  # arcs reach the rungs 0, 1, 3, 9, ... steps away; more of them after a slow flow


def _admit(instance: Instance) -> None:
    if instance.joint is not None:
        raise UndecidedError("succinct needs independent bidders; under 'joint', use maxflow")
    if not are_alike(instance.groups):
        raise UndecidedError("succinct needs identical bidders; for unequal groups, use oracle")


@merged
def _solve(instance: Instance) -> Iterator[Finding]:
    sketch = Sketch(instance)
    order, excess = _oversold(sketch, instance.bidders)
    if len(instance.supplies) == 1 and excess.max() > 1e-11:
        yield _prefix(order[0], excess[0], guess=True)
    if excess.max() < 1e-6:
        yield _increments(instance)
    if len(instance.supplies) == 1:
        for grid in grids(instance):
            yield _by_sorting(instance, grid)
        return
    scout = Scout(sketch, instance.bidders)
    if sketch.rule.size >= _SWEEP_FROM and len(sketch.prior) > _FEW_TYPES:
        shares = yield from _by_sweeps(Sweeps(sketch, instance.bidders, scout), scout)
        for grid in grids(instance):
            yield from _by_flows(grid, grid.by_shares(shares))
        return
    scout.follow(shares := sketch.steady_shares())
    if scout.violated:
        yield _chain(scout.chain, guess=True)
    for grid in grids(instance):
        yield from _by_flows(grid, grid.by_priority(np.argsort(-shares, axis=1, kind="stable")))


def _oversold(sketch: Sketch, bidders: int) -> tuple[Indices, Floats]:
    """Border's test of the increments, in floats: each batch's order, and its prefixes' excess."""
    order = (gains := sketch.gains).argsort(axis=1)[:, ::-1]
    prior = sketch.prior[order]
    sold = bidders * (np.take_along_axis(gains, order, 1) * prior).cumsum(axis=1)
    return order, sold - 1 + (1 - prior.cumsum(axis=1)).clip(0, 1) ** bidders


def _increments(instance: Instance) -> Finding:
    shares, before = [], None
    for size, row in zip(instance.batches, instance.allocation, strict=True):
        gains = row if before is None else tuple(map(Fraction.__sub__, row, before))
        shares.append(gains if size == 1 else tuple(gain / size for gain in gains))
        before = row
    return Finding(shares=(tuple(shares),), guess=True)


def _chain(levels: Indices, guess: bool, **size: int) -> Finding:
    return Finding(levels=(tuple(levels.tolist()),), guess=guess, size=size)


def _prefix(order: Indices, excess: Exact, guess: bool) -> Finding:
    return _chain((np.argsort(order) <= excess.argmax()).astype(np.intp), guess)


def _by_sorting(instance: Instance, grid: Grid) -> Finding:
    """With one supply, the worst set is a prefix in order of allocation (Theorem 2.2)."""
    order = np.argsort(-grid.keys(grid.due[0])[0], kind="stable")
    excess = grid.due[0, order].cumsum() - grid.sellable(grid.weights[order].cumsum()[None])[0]
    return _prefix(order, excess, not grid.exact) if excess.max() > 0 else _increments(instance)


def _by_sweeps(sweeps: Sweeps, scout: Scout) -> Generator[Finding, None, Floats]:
    for done in track(range(1, _SWEEPS + 1), "sweeps", "sweeps"):
        sweeps.sweep()
        if done.bit_count() == 1 or done % 16 == 0:
            scout.follow(sweeps.lack)
        if scout.violated:
            yield _chain(scout.chain, guess=True, sweeps=done)
            break
        if not sweeps.margin:
            if done >= _SWEEPS_ON_BOUNDARY:
                break
        elif done % 2 == 0 and (shares := sweeps.covering_shares()) is not None:
            yield Finding(shares=(_decimals(shares),), guess=True, size={"sweeps": done})
            break
    return sweeps.shares * (1 - 1e-12)


def _decimals(shares: Floats) -> tuple[tuple[Fraction, ...], ...]:
    """Shares rounded down, with 15 digits for the largest."""
    scale = 10 ** (15 - int(np.log10(shares.max())))
    return tuple(tuple(Fraction(int(x), scale) for x in row) for row in (shares * scale).tolist())


def _by_flows(grid: Grid, won: Exact) -> Iterator[Finding]:
    """Flows, each around the shares of the last, until they settle it or reach the grid's noise."""
    size: dict[str, int] = {}
    stride = _STRIDE
    unmet = grid.shortage(won)[0][-1].sum()
    for done in track(count(1), "flows", "flows"):
        step = improve(grid, won, stride)
        size = {"nodes": step.nodes, "arcs": max(step.arcs, size.get("arcs", 0)), "flows": done}
        won, before, unmet = step.won, unmet, grid.shortage(step.won)[0][-1].sum()
        if not unmet:
            yield Finding(shares=(grid.shares(won),), size=size)
            return
        if grid.excess(step.levels) > grid.noise:
            yield _chain(step.levels, guess=False, **size)
            return
        if unmet >= before and (unmet <= grid.noise * won.size or stride == 1):
            yield _chain(step.levels, guess=True, **size)
            return
        stride = _STRIDE if 10 * unmet < 9 * before else max(1, stride * 0.6)


METHOD = Method("succinct", _solve, _admit, explicit=False)
