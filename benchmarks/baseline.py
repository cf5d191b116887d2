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


def best_ratio(market):
    """LP (onlineOPT), for groups with one budget each and rising values."""
    offline = [_least_part(market, [supply], [1]) for supply in market.supplies]
    return _least_part(market, market.supplies, offline)


def _least_part(market, supplies, revenues):
    """The largest part of these revenues that one auction earns at all of these supplies."""
    blank = [{**x.stated(), "allocation": [[0] * len(x.types)]} for x in market.groups]
    entries = len(supplies) * len(market.kinds)
    model = CuttingPlanes(fc.Instance(groups=blank).groups, supplies, others=3 * entries + 1)
    rule, paid, kept = (model.shares + i * entries for i in (1, 2, 3))
    part = 4 * entries
    model.lp.changeColCost(part, -1)
    for k, revenue in enumerate(revenues):
        model.require([*paid[k], part], [*-model.presence, revenue], 0)
        for group, span in zip(market.groups, market.kinds.spans, strict=True):
            units, bills, values = rule[k, span], paid[k, span], list(map(float, group.values))
            model.require([bills[0], units[0]], [1, -values[0]], 0)
            model.require([bills[-1]], [1], float(group.budget))
            for t in range(1, len(values)):
                step = [*bills[t - 1 : t + 1], *units[t - 1 : t + 1]]
                model.require(step, [-1, 1, values[t], -values[t]], 0)
                model.require(step, [1, -1, -values[t - 1], values[t - 1]], 0)
    for (k, t), held in np.ndenumerate(rule):
        columns, signs = [held, kept[k, t], model.shares[k, t]], [1, 1, -model.sizes[k]]
        if k:
            columns, signs = [*columns, rule[k - 1, t], kept[k - 1, t]], [*signs, -1, -1]
            model.require([rule[k - 1, t], held], [1, -1], 0)
        model.require(columns, signs, 0)
    return model.solve()[part]
