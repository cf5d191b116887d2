"""Lagrange multipliers as a proof states them, from the linear program's or from ironing.

Where a budget is tiny beside what the supply is worth, the bound magnifies an error in the
multipliers by that proportion, which may be 1e12. So each source has a form that does not round.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.rows import Numbers
from flowcheck.model.arrays import Indices, Rationals, rationals
from flowcheck.model.numbers import fraction
from flowcheck.optimal.formulation import Formulation
from flowcheck.optimal.ironing import ironed_gains, steps_of
from flowcheck.optimal.offers import DualOffer, decimals
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.type_space import TypeSpace
from flowcheck.proof_checker import Multipliers

# The blocks whose multipliers make the bound. The checker settles the others by itself.
_PROVING = ("rising", "lie_down", "lie_up", "lie_poorer", "budget", "refund", "overcharge")
_NEARLY = 1 - mpq(1, 10**8)


def multipliers_of(types: TypeSpace, blocks: Mapping[str, Rationals]) -> Multipliers:
    """One supply's multipliers for the proof, from those of the program's blocks of rows."""
    lower, higher = types.neighbours
    everyone, kinds = np.arange(len(types.kinds)), types.kinds
    groups, own = kinds.group.tolist(), (everyone - kinds.starts[kinds.group]).tolist()

    def listed(name: str, rows: Indices) -> list[tuple[int, Fraction]]:
        if name not in blocks:
            return []
        pairs = zip(rows.tolist(), blocks[name], strict=True)
        return [(row, fraction(size)) for row, size in pairs if size > 0]

    def of_kinds(name: str, whose: Indices) -> list[tuple[int, int, Fraction]]:
        return [(groups[t], own[t], size) for t, size in listed(name, whose)]

    lies = {"lie_down": (higher, lower), "lie_up": (lower, higher), "lie_poorer": types.descents}
    return Multipliers(
        lie=[
            (groups[liars[i]], own[liars[i]], own[named[i]], size)
            for name, (liars, named) in lies.items()
            for i, size in listed(name, np.arange(len(liars)))
        ],
        budget=of_kinds("budget", types.highest),
        refund=of_kinds("refund", everyone),
        overcharge=of_kinds("overcharge", everyone),
    )


def ironed_dual(problem: Problem, of_budgets: Sequence[mpq], short: bool) -> DualOffer:
    """All the multipliers for one supply, given that of each group's budget.

    `lie_down` less `lie_up` is what a charge gains. Both together lift a step's gain to the hull.
    """
    types, down, up = problem.types, [], []
    for steps, multiplier in zip(steps_of(types, problem.objective), of_budgets, strict=True):
        gains = steps.gains(multiplier)
        lift = (ironed_gains(steps.tails, gains) - gains)[1:] / np.diff(steps.values)
        net = steps.of_charge[1:] - multiplier
        down.append(lift + np.maximum(net, 0))
        up.append(lift + np.maximum(-net, 0))
    budget = [x for x, ladder in zip(of_budgets, types.ladders, strict=True) if ladder.budget]
    blocks = {"lie_down": np.concatenate(down), "lie_up": np.concatenate(up)}
    blocks["budget"] = rationals(budget)
    if short:  # each has a denominator of its own, and their sums would be long
        blocks = {name: decimals(x.astype(float)) for name, x in blocks.items()}
    return DualOffer([multipliers_of(types, blocks)])


def dual_of(lp: Formulation, blocks: dict[str, Rationals], plainly: bool = False) -> DualOffer:
    """The multipliers at every supply, from the blocks' at the stages. See `_plainer`."""
    supplies = len(lp.problem.supplies)
    found, weights = [Multipliers()] * supplies, [Fraction(0)] * supplies
    for stage, k in enumerate(lp.stages.tolist()):
        own = {name: blocks[name][stage] for name in _PROVING if name in blocks}
        weight = blocks["earned"][stage] if "earned" in blocks else lp.problem.figures[k]
        if "floor" in blocks:
            weight += blocks["floor"][stage]
        if lp.myerson:
            own |= _incentive_multipliers(lp.types, weight, own)
        found[k], weights[k] = multipliers_of(lp.types, own), fraction(weight)
        if plainly:
            found[k] = _plainer(lp.problem, found[k], weight)
        # A row between two stages is the sum of those between the supplies on the way.
        for passed in range(lp.stages[stage - 1] + 1 if stage else 0, k):
            found[passed] = Multipliers(refund=found[k].refund, overcharge=found[k].overcharge)
    return DualOffer(found, weights)


def _plainer(problem: Problem, found: Multipliers, weight: mpq) -> Multipliers:
    """The same bound on revenue, where for some groups it only says that all pay their budgets.

    That needs no incentive constraints, and so has nothing that must cancel.
    """
    market, types = problem.market, problem.types
    for g, (group, span) in enumerate(zip(market.groups, types.kinds.spans, strict=True)):
        if None in group.limits:
            continue
        limits, each = rationals(x or 0 for x in group.limits), weight * types.presence[span]
        stated = sum(size * limits[t] for whose, t, size in found.budget if whose == g)
        if stated >= _NEARLY * (each * types.paying[span]) @ limits:
            own = [(g, t, fraction(each[t])) for t in np.flatnonzero(types.paying[span]).tolist()]
            found = Multipliers._make([x for x in items if x[0] != g] for items in found)
            found = found._replace(budget=[*found.budget, *own])
    return found


def _incentive_multipliers(
    types: TypeSpace, weight: mpq, own: dict[str, Rationals]
) -> dict[str, Rationals]:
    """Those that hold for any payments, from those for Myerson's at one stage."""
    lower, higher = types.neighbours
    gains = weight * types.tails
    for ladder, size in zip(types.limited, own["budget"], strict=True):
        gains[ladder.kinds] -= size
    loss = own["rising"] / (types.values[higher] - types.values[lower])
    up, down = lie_multipliers(loss, gains[higher])
    return {"lie_up": up, "lie_down": down}


def lie_multipliers(loss: Numbers, of_charge: Numbers) -> tuple[Numbers, Numbers]:
    """Those of the lie up and of the lie down, between the two ends of each step.

    The lie down less the lie up must be what charging 1 more for the step gains. The lie up must
    be the `loss`: what a unit of the step loses at Myerson's price, over the gap in value. Where
    that asks for a negative one, both are raised: a discount might help, and the bound is looser.
    """
    up = np.maximum(np.maximum(loss, 0), -of_charge)
    return up, up + of_charge
