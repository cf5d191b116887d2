"""The ex-post LP over all profiles, on GLOP: an independent witness for the networks.

It is the definition of an auction. In each profile, each bidder gains some units at each supply and
loses none; by each supply no more is handed out than has arrived; nobody passes her cap; and each
bidder's type gains, on average, at most what the rule says. The rule is feasible when the most that
can be handed out is all that it promises. Perishable units count in their own batch alone, and a
page of slots is handed out lot by lot.

Caps at several supplies and dominant strategies make it no flow. They have their own `program`.
"""

from collections.abc import Iterator

import numpy as np
from gmpy2 import mpq

from flowcheck.checking.methods import program
from flowcheck.checking.methods.base import Method, Proposal, refuse_if_over
from flowcheck.checking.methods.profiles import ProfileAmounts
from flowcheck.engines.exact_lp import ExactProgram
from flowcheck.engines.float_lp import Glop
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import total
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import count_ordered
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope

MAX_VARIABLES = 50_000
MAX_COEFFICIENTS = 2_000_000


def _admit(instance: Instance) -> None:
    question = Question(instance)
    if question.needs_program:
        program.admit(question)
        return
    supplies = len(instance.supplies)
    lots = len(Polytope.of(instance.market).goods.lots)
    variables = count_ordered(instance.market) * instance.bidders * supplies * lots
    refuse_if_over("lp", variables, MAX_VARIABLES, "variables", instance)
    refuse_if_over("lp", variables * (supplies + 3) / 2, MAX_COEFFICIENTS, "coefficients", instance)


def _solve(instance: Instance) -> Iterator[Proposal]:
    question = Question(instance)
    return program.solve(question) if question.needs_program else _solve_as_flow(instance)


def _solve_as_flow(instance: Instance) -> Iterator[Proposal]:
    profiles = ProfileAmounts(instance, ordered=True)
    supplies, lots = profiles.lots.shape
    count, bidders = profiles.kinds.shape
    # A variable is a gain times its profile's probability, so every coefficient is 1, and the
    # last supply is the unit, so every bound is at most 1.
    gained = np.arange(supplies * lots * count * bidders).reshape(supplies, lots, count, bidders)
    scale = total(profiles.lots) * profiles.total

    promises = []
    cells = []  # the supply and kind of each promise
    for i, kinds in enumerate(profiles.kinds.T):
        for kind in np.unique(kinds):
            holding = kinds == kind
            mass = total(profiles.masses[holding])
            for k in range(supplies):
                due = mpq(mass * profiles.gains[k, kind], scale)
                promises.append(Rows.single(gained[k][:, holding, i].ravel(), 1, due))
                cells.append((k, kind))
    stretches = [slice(k if instance.perishable else 0, k + 1) for k in range(supplies)]
    supply = [
        Rows.single(gained[at, j, p].ravel(), 1, mpq(mass * total(profiles.lots[at, j]), scale))
        for p, mass in enumerate(profiles.masses.tolist())
        for at in stretches
        for j in range(lots)
    ]
    flow = ExactProgram([1] * gained.size, Glop)
    flow.add(Rows.join([*promises, *supply]))
    if not instance.market.plain:
        caps = zip(gained.reshape(-1, 1), profiles.caps.ravel().tolist(), strict=True)
        flow.add(Rows.join(Rows.single(column, 1, mpq(cap, scale)) for column, cap in caps))
    solution = flow.solve()

    size = {"variables": gained.size, "rows": len(solution.rows)}
    if solution.values.sum() == solution.rows.bounds[: len(promises)].sum():
        # The matrix is that of a flow, so a vertex is whole in the scale of the profiles.
        given = Ratios.of_rationals(solution.values[gained]) * scale
        yield profiles.delivery(given.over(1).sum(axis=1), size)
    else:
        # A promise whose multiplier is below 1 competes for scarce units. Those of equal bidders
        # are united: the union of minimum cuts is one.
        starved = np.zeros(profiles.gains.shape, dtype=bool)
        for cell, multiplier in zip(cells, solution.duals, strict=False):
            starved[cell] |= multiplier < 1
        yield profiles.violation(starved, size)


METHOD = Method("lp", _solve, _admit, explicit=True)
