"""Solve with few rows, add those that the solution violates, and solve again.

Rows come from two places. *Cuts* are too many to list, and separators find them. The program's own
inequalities are listed, but may still be far too many: 441 types have 194,040 truthfulness
constraints, of which about a thousand matter. Those of the thinnest slabs are in force from the
start. Other rows that stay slack are dropped again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeAlias

import numpy as np
from scipy import sparse

from flowcheck.engines.conic.program import Answer, Program
from flowcheck.engines.conic.scaling import FAR
from flowcheck.engines.conic.slabs import thinnest
from flowcheck.engines.conic.solvers import Clarabel, Simplex
from flowcheck.engines.highs import Status
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices
from flowcheck.runtime.progress import track

# From a point and an amount, rows that the point violates by more. Their right sides are near 1.
Separator: TypeAlias = Callable[[Floats, float], Rows]

_MANY_ROWS = 10  # for each column; with fewer, holding rows back costs more rounds than it saves
_THIN_ROWS = 1.5  # for each column; on a plane of types, about the eight neighbours of each
_PATIENCE = 3  # rounds for which a row may be slack
_TILTS = (1e-5, 1e-7)  # of the objective's scale; both are well above the solver's tolerance
_SAME_VALUE = 1e-10  # a smaller relative change in the objective is noise
_CUT = -1  # in place of an index among the program's inequalities


class Rounds:
    """The loop's state.

    Attributes:
        listed: the program's inequalities, each divided by its `size`, its largest coefficient.
        permanent: `[listed row]`, whether it is always in force, as bounds and thin slabs are.
        swing: `[listed row]`, the sum over all rounds of how far it was from holding exactly.
        origin: `[row in force]`, its index among the listed rows, or `_CUT`.
        idle: `[row in force]`, for how many rounds it has been slack.
    """

    def __init__(self, program: Program, scale: float, separators: Sequence[Separator]) -> None:
        self.program, self.separators = program, separators
        self.solver = (Simplex if program.linear else Clarabel)(program, scale)
        self.size = program.inequalities.sizes()
        self.listed = program.inequalities.divided(self.size)
        self.lengths, self.matrix = self.listed.lengths, self.listed.matrix(len(program.cost))
        few = len(self.listed) <= _MANY_ROWS * len(program.cost)
        self.permanent = ((self.lengths == 1) | few) & (self.listed.bounds < FAR)
        if not few:
            held, columns = np.flatnonzero(self.lengths > 1), len(program.cost)
            thin = thinnest(program.inequalities[held], columns, int(_THIN_ROWS * columns))
            self.permanent[held[thin]] = True
        self.swing = np.zeros(len(self.listed))
        self.origin: Indices = np.empty(0, dtype=np.intp)
        self.idle: Indices = np.empty(0, dtype=np.intp)
        self.best = -np.inf

    def optimum(self, bounded: Indices) -> Answer:
        """The simplex method can wander for ever among tied corners, each just outside a new cut.

        So its cost is tilted a little at first. The point that this gives is kept if it is optimal
        for the true cost too. An interior point lies amid the ties, and needs no such help.
        """
        self._add_permanent()
        if isinstance(self.solver, Simplex):
            direction = np.zeros(len(self.program.cost))
            direction[bounded] = 1 + np.random.default_rng(0).random(len(bounded))
            for size in _TILTS:
                self.solver.tilt(size * direction)
                tilted = self._run()
                self.solver.tilt(0 * direction)
                if not tilted.found:
                    return tilted
                plain, value = self.solver.solve(), self.program.value(tilted.point)
                if plain.found and not self._below(self.program.value(plain.point), value):
                    return self._with_all_duals(replace(plain, point=tilted.point))
        return self._with_all_duals(self._run())

    def _run(self) -> Answer:
        self.best = -np.inf
        for _ in track(count(), "solve", "rounds"):
            answer = self.solver.solve()
            if answer.found:
                if not self._tighten(answer.point):
                    break
            elif answer.status is Status.INFEASIBLE or not self._add_shortest():
                break
        return answer

    def _below(self, first: float, second: float) -> bool:
        return second - first > _SAME_VALUE * abs(second)

    def _tighten(self, point: Floats) -> bool:
        """Add rows that the point violates, and say whether there were any."""
        excess = self.solver.rows.excess(point)
        # A row that is in force already must never count as violated.
        amount = max(self.solver.accuracy, 2 * excess.max(initial=0))
        violated = self._most_violated(point, amount)
        cuts = Rows.join(find(point, amount) for find in self.separators)
        if not len(violated) and not len(cuts):
            return False
        self.idle = np.where(excess < -10 * amount, self.idle + 1, 0)
        self._drop_idle(self.program.value(point))
        self._add_listed(violated)
        self._add(cuts, np.full(len(cuts), _CUT))
        return True

    def _most_violated(self, point: Floats, amount: float) -> Indices:
        """For each column, the most telling of the violated rows that hold it down.

        The largest violations are poor guides. Between far-apart types they are large, yet follow
        from those between neighbours. Such rows swing widely from round to round, and the rows
        that shape the optimum stay close to holding, so violations are weighed against the swing.
        """
        excess = self.matrix @ point - self.listed.bounds
        self.swing += np.abs(excess)
        violated = np.flatnonzero(excess > amount)
        ranked = violated[np.argsort(-excess[violated] / self.swing[violated] ** 3)]
        chosen = _first_in_each_column(self.matrix[ranked] > 0)
        return ranked[np.union1d(chosen, np.arange(len(ranked))[:1])]

    def _add_shortest(self) -> bool:
        """Double the listed rows in force, in the hope of a bound. False if none is left."""
        absent = np.setdiff1d(np.arange(len(self.listed)), self.origin)
        lengths = np.where(self.lengths[absent], self.lengths[absent], np.inf)  # empty ones last
        wanted = max(len(self.origin), len(self.program.cost))
        self._add_listed(absent[np.argsort(lengths, kind="stable")[:wanted]])
        return len(absent) > 0

    def _drop_idle(self, value: float) -> None:
        """Rows go only after the value has risen, so that the rounds cannot cycle."""
        if not self._below(self.best, value):
            return
        self.best = value
        kept = self.idle < _PATIENCE
        listed = self.origin != _CUT
        kept[listed] |= self.permanent[self.origin[listed]]
        self.solver.keep(kept)
        self.origin, self.idle = self.origin[kept], self.idle[kept]

    def _add_permanent(self) -> None:
        """The first row on each side of a single column is given as its bound."""
        single = np.flatnonzero(self.permanent & (self.lengths == 1))
        rows = self.listed[single]
        _, first = np.unique(2 * rows.columns + (rows.coefficients > 0), return_index=True)
        self.solver.confine(rows[first])
        self.origin, self.idle = single[first], np.zeros_like(first)
        self._add_listed(np.setdiff1d(np.flatnonzero(self.permanent), self.origin))

    def _add_listed(self, chosen: Indices) -> None:
        self._add(self.listed[chosen], chosen)

    def _add(self, rows: Rows, origin: Indices) -> None:
        self.solver.add(rows)
        self.origin = np.concatenate([self.origin, origin])
        self.idle = np.concatenate([self.idle, np.zeros_like(origin)])

    def _with_all_duals(self, answer: Answer) -> Answer:
        """With a multiplier for each of the program's inequalities: 0 if it is not in force."""
        if not answer.found:
            return answer
        duals, listed = np.zeros(len(self.listed)), self.origin != _CUT
        duals[self.origin[listed]] = answer.inequality_duals[listed]
        return replace(answer, inequality_duals=duals / self.size)


def _first_in_each_column(marks: sparse.csr_array) -> Indices:
    """The row of the first mark in each column that has one."""
    columns = marks.tocsc().sorted_indices()
    rows: Indices = columns.indices[columns.indptr[:-1][np.diff(columns.indptr) > 0]]
    return rows
