"""The ex-post LP over all profiles, on GLOP: an independent witness for the networks.

It is the definition of an auction. In each profile, each bidder gains some units at each supply and
loses none; by each supply no more is handed out than has arrived; nobody passes her cap; and each
bidder's type gains, on average, at most what the rule says. The rule is feasible when the most that
can be handed out is all that it promises.
"""

from collections.abc import Iterator

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.lp import Glop, Program, Rows
from flowcheck.methods.base import Finding, Method
from flowcheck.methods.profiles import Profiles, count_profiles, refuse_if_over
from flowcheck.model.arrays import total
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios

MAX_VARIABLES = 50_000
MAX_COEFFICIENTS = 2_000_000


def _admit(instance: Instance) -> None:
    supplies = len(instance.supplies)
    variables = count_profiles(instance, ordered=True) * instance.bidders * supplies
    refuse_if_over("lp", variables, MAX_VARIABLES, "variables", instance)
    refuse_if_over("lp", variables * (supplies + 3) / 2, MAX_COEFFICIENTS, "coefficients", instance)


def _solve(instance: Instance) -> Iterator[Finding]:
    profiles = Profiles(instance, ordered=True)
    supplies, (count, bidders) = len(instance.supplies), profiles.kinds.shape
    # A variable is a gain times its profile's probability, so every coefficient is 1, and the
    # last supply is the unit, so every bound is at most 1.
    gained = np.arange(supplies * count * bidders).reshape(supplies, count, bidders)
    arrived = profiles.sizes.cumsum()
    scale = total(profiles.sizes) * profiles.total

    promises, cells = [], []
    for i, kinds in enumerate(profiles.kinds.T):
        for kind in np.unique(kinds):
            holding = kinds == kind
            mass = total(profiles.masses[holding])
            for k in range(supplies):
                promises.append(
                    Rows.single(
                        gained[k, holding, i], 1, mpq(mass * profiles.gains[k, kind], scale)
                    )
                )
                cells.append((k, kind))
    supply = [
        Rows.single(gained[: k + 1, p].ravel(), 1, mpq(mass * arrived[k], scale))
        for p, mass in enumerate(profiles.masses.tolist())
        for k in range(supplies)
    ]
    program = Program([1] * gained.size, Glop)
    program.add(Rows.join([*promises, *supply]))
    if instance.capped:
        caps = zip(gained.reshape(-1, 1), profiles.caps.ravel().tolist(), strict=True)
        program.add(Rows.join(Rows.single(column, 1, mpq(cap, scale)) for column, cap in caps))
    solution = program.solve()

    size = {"variables": gained.size, "rows": len(solution.rows)}
    if solution.values.sum() == solution.rows.bounds[: len(promises)].sum():
        # The matrix is that of a flow, so a vertex is whole in the scale of the profiles.
        given = Ratios.of_rationals(solution.values[gained]) * scale
        yield profiles.delivery(given.over(1), size)
    else:
        # A promise priced below 1 competes for scarce units. Those of equal bidders are united:
        # the union of minimum cuts is one.
        starved = np.zeros(profiles.gains.shape, dtype=bool)
        for cell, price in zip(cells, solution.duals, strict=False):
            starved[cell] |= price < 1
        yield profiles.violation(starved, size)


METHOD = Method("lp", _solve, _admit, explicit=True)
