"""The one-off float LPs that flowcheck replaces: plain cutting planes on HiGHS.

Each round adds every batch's most violated Border inequality, and solves again from the last basis.
Nothing is exact, and there is no certificate.
"""

import math

import highspy
import numpy as np

import flowcheck as fc

VISIBLE = 2e-7  # just above HiGHS's own tolerance


class CuttingPlanes:
    """An LP whose first variables are the shares, `[supply][kind]`."""

    def __init__(self, groups, supplies, others):
        self.priors = [np.array(group.probabilities, dtype=float) for group in groups]
        self.bidders = [group.bidders for group in groups]
        self.presence = np.concatenate(
            [n * f for n, f in zip(self.bidders, self.priors, strict=True)]
        )
        self.sizes = np.diff(np.array(supplies, dtype=float), prepend=0)
        self.shares = np.arange(len(supplies) * len(self.presence)).reshape(len(supplies), -1)
        self.lp = highspy.Highs()
        self.lp.setOptionValue("output_flag", False)
        ceilings = np.repeat([1, np.inf], [self.shares.size, others])
        self.lp.addVars(len(ceilings), np.zeros(len(ceilings)), ceilings)

    def require(self, columns, coefficients, most, least=-np.inf):
        self.lp.addRow(least, most, len(columns), np.array(columns), np.array(coefficients, float))

    def solve(self):
        """The last point, or None if the LP is infeasible."""
        while True:
            self.lp.run()
            if (status := self.lp.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
                return None
            if status != highspy.HighsModelStatus.kOptimal:
                raise fc.UndecidedError(f"HiGHS ended with {status}")
            point = np.array(self.lp.getSolution().col_value)
            if not sum(self.cut(columns, point[columns]) for columns in self.shares):
                return point

    def cut(self, columns, shares):
        group = np.repeat(np.arange(len(self.priors)), list(map(len, self.priors)))
        virtual = shares
        if len(self.priors) > 1:
            parts = ((shares[group == g], f) for g, f in enumerate(self.priors))
            virtual = np.concatenate([x * ((x[:, None] >= x) @ f) for x, f in parts])
        order = np.argsort(-virtual)
        absent = math.prod(
            (1 - (self.presence / n * (group == g))[order].cumsum()).clip(0) ** n
            for g, n in enumerate(self.bidders)
        )
        excess = (self.presence * shares)[order].cumsum() + absent - 1
        if violated := excess[end := excess.argmax()] > VISIBLE:
            kinds = order[: end + 1]
            self.require(columns[kinds], self.presence[kinds], 1 - absent[end])
        return violated


def decide(instance):
    """LP (Supply-monotone): "feasible" or "infeasible", as far as floats can tell."""
    rule = np.hstack([np.array(group.allocation, dtype=float) for group in instance.groups])
    model = CuttingPlanes(instance.groups, instance.supplies, others=rule.size)
    kept = model.shares + rule.size
    for (k, kind), gain in np.ndenumerate(np.diff(rule, axis=0, prepend=0)):
        columns = [model.shares[k, kind], kept[k, kind], kept[k - 1, kind]][: 3 if k else 2]
        model.require(columns, [model.sizes[k], -1, 1][: len(columns)], gain, gain)
    return "infeasible" if model.solve() is None else "feasible"


def best_ratio(weights, bidders, budget):
    """LP (onlineOPT) for the values 1..m. The offline optimum is flowcheck's, and takes no time."""
    offline = fc.offline_optimum(weights, bidders=bidders, budget=budget)
    supplies = sorted(
        {f(x) for x in offline.critical_supplies for f in (math.floor, math.ceil)} - {0}
    )
    groups = fc.Instance(bidders=bidders, weights=weights, allocation=[[0] * len(weights)]).groups
    model = CuttingPlanes(groups, supplies, others=len(supplies) * len(weights) + 1)
    rule, ratio = model.shares + model.shares.size, 2 * model.shares.size
    values, (prior,) = np.arange(1, len(weights) + 1), model.priors
    revenue = bidders * (prior * values - (1 - prior.cumsum()))
    model.lp.changeColCost(ratio, -1)
    for k, supply in enumerate(supplies):
        model.require([*rule[k], ratio], [*-revenue, offline.revenue(supply)], 0)
        model.require(rule[k], [*[-1] * (len(weights) - 1), values[-1]], budget)
    for (k, t), column in np.ndenumerate(rule):
        model.require([column, *model.shares[: k + 1, t]], [1, *-model.sizes[: k + 1]], 0)
        for lower in [rule[k - 1, t]] * bool(k) + [rule[k, t - 1]] * bool(t):
            model.require([lower, column], [1, -1], 0)
    return model.solve()[ratio]
