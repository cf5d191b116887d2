"""Kushnir and Michelson's two grades, written naively in cvxpy: `solve` against a plain loop."""

import time

import cvxpy as cp
import numpy as np

import flowcheck as fc
from benchmarks.measuring import quick_mode, table, timed

BIDDERS = 2
PATIENCE = 40  # seconds after which the plain loop is stopped


def two_grades(steps):
    """The problem on a grid of `steps + 1` values a side, with every pairwise constraint."""
    side, edge = np.linspace(0, 1, steps + 1), [1, *[2] * (steps - 1), 1]
    values, weights = np.array([(x, y) for x in side for y in side]), np.outer(edge, edge).ravel()
    rule = fc.RuleVariable(bidders=BIDDERS, weights=weights)
    chances, payments = cp.Variable(values.shape, nonneg=True), cp.Variable(len(values))
    utility = cp.sum(cp.multiply(values, chances), axis=1) - payments
    constraints = [
        rule.allocation[0] == cp.sum(chances, axis=1),
        utility >= 0,
        utility[:, None] >= values @ chances.T - payments[None, :],
    ]
    return cp.Problem(cp.Maximize(BIDDERS * payments @ weights / weights.sum()), constraints), rule


def by_flowcheck(steps):
    return fc.solve(*two_grades(steps))


def by_plain_loop(steps):
    """Solve in cvxpy, add the most violated of Border's inequalities, and solve again."""
    problem, rule = two_grades(steps)
    prior, wins = np.array(rule.setting.probabilities, dtype=float), rule.allocation[0]
    constraints = [*problem.constraints, wins <= 1]
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        value = cp.Problem(problem.objective, constraints).solve(cp.HIGHS)
        order = np.argsort(-wins.value)
        chances = 1 - (1 - prior[order].cumsum()) ** BIDDERS
        excess = BIDDERS * (prior * wins.value)[order].cumsum() - chances
        if excess.max() <= 1e-7:  # HiGHS's own tolerance
            return value
        worst = order[: excess.argmax() + 1]
        constraints.append(BIDDERS * prior[worst] @ wins[worst] <= chances[excess.argmax()])
    return None


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    by_flowcheck(1)  # the imports
    runs = [("a plain loop", by_plain_loop, 2 if quick else 5)]
    runs += [("`solve`", by_flowcheck, steps) for steps in ((2, 5) if quick else (5, 10, 20, 30))]

    def rows():
        for name, solver, steps in runs:
            value, seconds = timed(solver, steps)
            revenue = "unfinished" if value is None else f"{value:.6f}"
            yield name, steps, (steps + 1) ** 2, revenue, seconds

    table(["by", "T", "types", "revenue", "seconds"], rows())


if __name__ == "__main__":
    main()
