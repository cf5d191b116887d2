"""Our interior point beside HiGHS's and Clarabel's, on the programs of the design benchmark.

Ours takes in Border's cuts as it goes. The others must start again for each round of cuts, which
they draw from those that ours met. They are also timed on one solve, told which cuts will bind.

Run it with OPENBLAS_NUM_THREADS=1. `design` gives its solver a worker with that setting, but here
the solver is watched in this process, where the threads of BLAS slow it several times over.
"""

import time
from unittest import mock

import clarabel
import highspy
import numpy as np
from scipy import sparse

import flowcheck as fc
from benchmarks.designing import groups_market
from benchmarks.measuring import quick_mode, table
from flowcheck.engines.interior import InteriorPoint
from flowcheck.engines.rows import Rows

PATIENCE = 1 / 3  # seconds for each supply, after which another solver is stopped
VIOLATED = 1e-7
BINDING = 1e-6  # a cut binds if its slack is less than this part of its bound


class Recording:
    """The last program that a design gave the interior point, and the seconds spent on it."""

    def __init__(self, market):
        begin, add_cuts = InteriorPoint.__init__, InteriorPoint.add_cuts

        def begun(point, layout, objective, rows, start):
            self.point, self.layout, self.objective, self.rows = point, layout, objective, rows
            self.cuts, self.started = [], time.perf_counter()
            begin(point, layout, objective, rows, start)

        def added(point, found):
            self.cuts += enumerate(found)
            self.seconds = time.perf_counter() - self.started
            add_cuts(point, found)

        spies = mock.patch.multiple(InteriorPoint, __init__=begun, add_cuts=added)
        with spies, mock.patch("flowcheck.runtime.isolation.in_worker"):  # in this process
            fc.design(market=market)

    def program(self):
        """The rows with the cuts that ours began with, and the cuts that it met later."""
        layout = self.layout
        totals = np.arange(layout.size).reshape(layout.stages, -1)[:, layout.totals]
        first, later, seen = [layout.without_steps(self.rows)], [], set()
        for i, (stage, cuts) in enumerate(self.cuts):
            parts = first if i < layout.stages else later
            for columns, values, bound in zip(
                np.split(cuts.columns, cuts.starts[1:]),
                np.split(cuts.coefficients, cuts.starts[1:]),
                cuts.bounds,
                strict=False,
            ):
                own = totals[stage, columns]
                if (name := np.sort(own).tobytes()) not in seen:
                    seen.add(name)
                    if stage:
                        own, values = np.append(own, own - layout.width), np.append(values, -values)
                    parts.append(Rows(np.array([len(own)]), own, values, np.array([bound])))
        return Rows.join(first), Rows.join(later)


def by_highs(objective, matrix, bounds, seconds):
    lp, (rows, columns) = highspy.Highs(), matrix.shape
    options = {"output_flag": False, "solver": "ipm", "run_crossover": "off"}
    for name, value in (options | {"time_limit": seconds}).items():
        lp.setOptionValue(name, value)
    lp.addVars(columns, np.full(columns, -np.inf), np.full(columns, np.inf))
    lp.changeColsCost(columns, np.arange(columns), -objective)
    entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
    lp.addRows(rows, np.full(rows, -np.inf), bounds, *entries)
    lp.run()
    solved = lp.getModelStatus().name == "kOptimal"
    return np.array(lp.getSolution().col_value) if solved else None


def by_clarabel(objective, matrix, bounds, seconds):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds
    flat, cones = sparse.csc_array((len(objective),) * 2), [clarabel.NonnegativeConeT(len(bounds))]
    found = clarabel.DefaultSolver(
        flat, -objective, matrix.tocsc(), bounds, cones, settings
    ).solve()
    return np.array(found.x) if str(found.status).endswith("Solved") else None


def in_rounds(solver, ours, rows, cuts, patience):
    """The seconds until no cut is violated, or how far it got."""
    started = time.perf_counter()
    solves = 0
    while True:
        left = max(0.0, patience - (time.perf_counter() - started))
        scaled = rows.divided(rows.sizes())
        point = solver(ours.objective, scaled.matrix(ours.layout.size), scaled.bounds, left)
        if point is None:
            return f"over {patience:g}" + f", after {solves} rounds" * (solves > 0)
        solves += 1
        violated = cuts.excess(point) > VIOLATED * cuts.bounds
        if not violated.any():
            assert abs(ours.objective @ (point - ours.point.point)) < 1e-5
            return time.perf_counter() - started
        rows, cuts = Rows.join([rows, cuts[violated]]), cuts[~violated]


def measured(values, supplies):
    ours = Recording(groups_market([2, 3], values, supplies))
    rows, cuts = ours.program()
    told = Rows.join([rows, cuts[cuts.excess(ours.point.point) > -BINDING * cuts.bounds]])
    starts = (rows, cuts), (told, cuts[:0])
    solvers, patience = (by_highs, by_clarabel), PATIENCE * supplies
    others = [in_rounds(solver, ours, *x, patience) for x in starts for solver in solvers]
    return f"{values} values each, {supplies} supplies", ours.seconds, *others


def main(arguments=None):
    sizes = [(12, 12)] if quick_mode(__doc__, arguments) else [(30, 30), (30, 300)]
    header = ["Market", "Ours", "HiGHS", "Clarabel", "HiGHS, told", "Clarabel, told"]
    table(header, (measured(*size) for size in sizes))


if __name__ == "__main__":
    main()
