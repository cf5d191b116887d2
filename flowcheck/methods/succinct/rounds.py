"""Flows on the knot network, one after another, until they settle the rule or stop gaining."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from flowcheck.methods.base import Finding
from flowcheck.methods.succinct.grid import Grid
from flowcheck.methods.succinct.knots import improve
from flowcheck.model.arrays import Indices, Wholes
from flowcheck.runtime.progress import track

_STRIDE = 3.0  # arcs reach the rungs 0, 1, 3, 9, ... steps away
_SHORTER = 0.6  # after a slow flow the stride shrinks by this factor, which brings back arcs
_PATIENCE = 40  # flows in which the unmet demand must halve


@dataclass
class _Pace:
    """How the flows on one grid are getting on.

    Attributes:
        unmet: the least unmet demand so far.
        goal, tries: half of an earlier unmet demand, and the flows that have not reached it.
        stuck: whether the last flow gained nothing, although it had every arc.
    """

    unmet: int
    goal: int
    tries: int = 0
    stride: float = _STRIDE
    stuck: bool = False

    def record(self, unmet: int) -> None:
        self.stuck = unmet >= self.unmet and self.stride == 1
        slow = 10 * unmet >= 9 * self.unmet
        self.stride = max(1, self.stride * _SHORTER) if slow else _STRIDE
        self.unmet = min(unmet, self.unmet)
        self.goal, self.tries = (
            (unmet // 2, 0) if unmet <= self.goal else (self.goal, self.tries + 1)
        )


def by_flows(grid: Grid, won: Wholes, hint: Indices) -> Iterator[Finding]:
    """Findings, from the units `won[supply][kind]` to start with and a chain that may be tight."""
    size = {"nodes": 0, "arcs": 0, "flows": 0}
    won, levels = grid.trimmed(won), hint
    pace = _Pace(unmet := grid.unmet(won), unmet // 2)
    for done in track(count(1), "flows", "flows"):
        if not unmet:
            yield Finding(shares=grid.shares(won), size=size)
            return
        if grid.excess(levels) > grid.noise:
            yield Finding(levels=levels, size=size)
            return
        if pace.tries and unmet <= grid.noise * won.size:  # what is left may be the grid's rounding
            yield Finding(levels=levels, guess=True, size=size)
            if (finer := grid.finer(tight=levels)) is None:
                return
            grid, won = finer, finer.trimmed(finer.by_shares(grid.shares(won)))
            pace = _Pace(unmet := grid.unmet(won), unmet // 2)
            continue
        if pace.stuck or pace.tries > _PATIENCE:
            return
        step = improve(grid, won, pace.stride)
        won, levels = grid.trimmed(step.won), step.levels
        pace.record(unmet := grid.unmet(won))
        size = {"nodes": step.nodes, "arcs": max(step.arcs, size["arcs"]), "flows": done}
