"""The linear program of a design.

Number the supplies `s[0] < s[1] < ...` by `k`, and the kinds of bidder by `t`. Kind `t` has the
value `v[t]`, and `w[t]` bidders have it in expectation. For one bidder of that kind, in all by
supply `k` and in expectation over the others, the unknowns are

    won[k, t]     the units that have been set aside for her,
    rule[k, t]    those of them that she has been handed,
    paid[k, t]    what she has paid.

Each block of rows has a name, under which its Lagrange multipliers come back:

    kept        rule[k - 1] <= rule[k]                nothing is taken back
    covered     rule <= won                           nothing is handed over before it is won
    share       won[k] - won[k - 1] <= the most that one bidder can take of the batch
    rational    paid <= v * rule
    budget      paid <= her budget
    lie_*       v[t] * rule[u] - paid[u] <= v[t] * rule[t] - paid[t]      t does not envy u
    refund      paid[k - 1] <= paid[k]                                    for per-unit payments
    overcharge  paid[k] - paid[k - 1] <= v * (rule[k] - rule[k - 1])      for per-unit payments

and the blocks `no_*` keep the unknowns from being negative. Perishable units cannot wait, so for
them `covered` bounds the gain `rule[k] - rule[k - 1]` by `won[k] - won[k - 1]`.

The kinds of a group that have one budget form a *ladder*, by rising value. There it is enough that
no kind envies the one below (`lie_down`) or above (`lie_up`). With private budgets she can also
name a kind that has less (`lie_poorer`).

Border's inequalities say that the batch between two supplies can be sold so: for every set of
kinds, `w @ (won[k] - won[k - 1])` over the set is at most the batch times the set's *rank*. For
plain units that is the chance that some bidder is in the set; polytope/ has it for caps and slots.
The inequalities are too many to list, so the solvers add them as cuts.

Revenue `w @ paid[k]` and welfare `w @ (v * rule[k])` are maximised as they stand, with a weight for
each supply. The competitive ratio takes two more unknowns for each supply, and three more blocks:

    earned      earned[k] <= w @ paid[k]
    compete     ratio[k] * the offline revenue at k <= earned[k]
    least       ratio[k] <= ratio[k - 1]              so the last is the least, and is maximised

The problem that breaks ties among the best auctions (ties.py) has one more block instead:

    floor       the floor at k <= the revenue or welfare at k

Example. Two bidders have the value 1 or 2 with equal chance, so `w = (1, 1)`. There is one unit,
and the budget is 1. Write `a` for the rule and `p` for the payments. Revenue is `p1 + p2`, and

    rational:  p1 <= a1          lie_down:  2 a1 - p1 <= 2 a2 - p2          budget:  p2 <= 1
    Border:    a2 <= 3/4,  a1 + a2 <= 1

The optimum is `a = (1/3, 2/3)` and `p = (1/3, 1)`. Multipliers prove it: 2/3 of `budget`, 1/3
of `lie_down`, 4/3 of `rational` and 2/3 of the last row add up to `p1 + p2 <= 4/3`.

Where each group has one budget, the best payments are nearly always Myerson's: each step up in
units is charged at the value that takes it. With those, `paid` drops out, and the incentive
constraints are the one block `rising`. The exception is a budget so tight that a discount pays; the
multipliers then prove too little, and the solvers ask again with any payments.

The program may leave supplies out. Those that it has are its *stages*, and between two stages the
auction follows a straight line, which keeps every row. The ratio is still judged at all supplies.

In the code, `at_most(b, (c, x), (d, y))` is the block `c * x + d * y <= b`, where `x` and `y` are
arrays of columns and all is broadcast as in numpy. The column ABSENT stands for 0, and
`layout.steps(x)` for `x` less the same unknown of the kind below on its ladder. In the `TypeSpace`
(problem.py), `presence` is w and `values` is v.

After the program come a start for its solvers (`slater_point`), and the way from its multipliers to
a proof's (`dual_of`). Where a budget is tiny beside what the supply is worth, the bound magnifies
their errors by that proportion, which may be 1e12. So they always have a form that does not round.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from gmpy2 import mpq

from flowcheck.engines.rows import Numbers
from flowcheck.engines.stages import (
    ABSENT,
    Layout,
    NamedRows,
    RowBlock,
    at_most,
    earlier,
    sums_at_most,
)
from flowcheck.model.arrays import Indices, Rationals, increments, rationals
from flowcheck.model.numbers import fraction
from flowcheck.optimal.ironing import ironed_gains
from flowcheck.optimal.offers import DualOffer, decimals
from flowcheck.optimal.problem import Problem, TypeSpace
from flowcheck.proof_checker import Multipliers

# The blocks whose multipliers make the bound. The checker settles the others by itself.
_PROVING = ("rising", "lie_down", "lie_up", "lie_poorer", "budget", "refund", "overcharge")
_NEARLY = 1 - mpq(1, 10**8)


class Formulation:
    """The columns, the objective and the rows, with these indices of the supplies as stages.

    Attributes:
        myerson: whether the payments must be Myerson's. It needs one budget for each group.
        paid, rule, won: `[stage, kind]`, the columns of the unknowns.
        objective: `[column]`.
        batches: `[stage]`, the units that arrive since the stage before.
    """

    def __init__(self, problem: Problem, stages: Indices, myerson: bool) -> None:
        self.problem = problem
        self.types = problem.types
        self.stages = stages
        self.myerson = myerson
        self.batches = increments(problem.supplies[stages])
        self._number_columns()
        blocks = self._delivery() | (self._myerson() if myerson else self._any_payments())
        blocks |= problem.payments.rows(self.types, self.rule, self.paid)
        self.objective = np.zeros(self.layout.size, dtype=object)
        if problem.objective.competitive:
            blocks |= self._competition()
            self.objective[self._ratio[-1]] = 1
        else:
            worth, columns = self._score()
            self.objective[columns] = np.outer(problem.figures[stages], worth)
            if problem.floors is not None:
                blocks["floor"] = sums_at_most(-problem.floors[stages], (-worth, columns))
        self.rows = NamedRows(self.layout, blocks)

    def _number_columns(self) -> None:
        """A stage has any `paid` and then `rule` ladder by ladder, `won`, `earned` and `ratio`.

        The interior point needs each ladder's columns in one run, to take steps along it, and the
        running totals `won` in one slice, which the cuts bound. For the example that gives

            paid[0] paid[1] | rule[0] rule[1] | won[0] won[1]
        """
        types = self.types
        count = len(types.kinds)
        self._paying = types.paying & (not self.myerson)  # the kinds that have `paid`
        climb = np.concatenate([ladder.kinds for ladder in types.ladders])  # all kinds, in turn
        payers = climb[self._paying[climb]]
        paid = np.full(count, ABSENT)
        rule = len(payers) + np.argsort(climb)
        paid[payers] = np.arange(len(payers))
        won = slice(len(payers) + count, len(payers) + 2 * count)

        runs = [places[ladder.kinds] for places in (paid, rule) for ladder in types.ladders]
        runs = [run[run != ABSENT] for run in runs]
        spans = tuple(slice(run[0], run[-1] + 1) for run in runs if len(run))
        width = won.stop + (2 if self.problem.objective.competitive else 0)
        self.layout = Layout(len(self.stages), width, spans, totals=won)

        starts = width * np.arange(len(self.stages))
        self.paid: Indices = np.where(self._paying, starts[:, None] + paid, ABSENT)
        self.rule: Indices = starts[:, None] + rule
        self.won: Indices = starts[:, None] + np.arange(won.start, won.stop)
        self._earned = starts + won.stop
        self._ratio = starts + won.stop + 1

    def _delivery(self) -> dict[str, RowBlock]:
        rule = self.rule
        won = self.won
        held_back = (
            [(1, earlier(won)), (-1, earlier(rule))] if self.problem.market.perishable else []
        )
        most = self.batches[:, None] * self.problem.polytope.ceilings.rationals()
        return {
            "kept": at_most(0, (1, earlier(rule)), (-1, rule)),
            "covered": at_most(0, (1, rule), (-1, won), *held_back),
            "share": at_most(most, (1, won), (-1, earlier(won))),
            "no_share": at_most(0, (-1, won), (1, earlier(won))),
        }

    def _any_payments(self) -> dict[str, RowBlock]:
        """A ladder's lowest value gains and pays the least, and its highest pays the most.

        Between neighbours, the extra payment lies between the extra units at their two values.
        """
        types = self.types
        paid = self.paid
        rule = self.rule
        value = self.types.values
        lowest = np.array([ladder.kinds[0] for ladder in types.ladders])
        lower, higher = types.neighbours
        dearer = self.layout.steps(paid[:, higher])
        more = self.layout.steps(rule[:, higher])
        liar, named = types.descents
        return {
            "rational": at_most(0, (1, paid[:, lowest]), (-value[lowest], rule[:, lowest])),
            "no_payment": at_most(0, (-1, paid[:, lowest])),
            "budget": at_most(types.budgets, (1, paid[:, types.highest])),
            "lie_down": at_most(0, (1, dearer), (-value[higher], more)),
            "lie_up": at_most(0, (value[lower], more), (-1, dearer)),
            "lie_poorer": at_most(
                0,
                (value[liar], rule[:, named]),
                (-1, paid[:, named]),
                (-value[liar], rule[:, liar]),
                (1, paid[:, liar]),
            ),
        }

    def _myerson(self) -> dict[str, RowBlock]:
        """The highest value takes every step of its ladder, and so pays for them all."""
        types = self.types
        more = self.layout.steps(self.rule)
        charges = np.zeros((len(types.limited), len(types.kinds)), dtype=object)
        for row, ladder in zip(charges, types.limited, strict=True):
            row[ladder.kinds] = types.values[ladder.kinds]
        columns = more[:, None].repeat(len(charges), axis=1)  # [stage, ladder, kind]
        return {
            "rising": at_most(0, (-1, more[:, types.neighbours[1]])),
            "budget": sums_at_most(types.budgets, (charges, columns)),
        }

    def _score(self) -> tuple[Rationals, Indices]:
        """What each of these columns `[stage, kind]` adds to the score at its stage."""
        types = self.types
        if not self.myerson:
            worth = np.concatenate(types.presence * self.problem.objective.coefficients(types))
            columns = np.hstack([self.rule, self.paid])
            counted = (columns[0] != ABSENT) & worth.astype(bool)
            return worth[counted], columns[:, counted]
        # A kind's units raise its own step, and lower the step to the kind above.
        of_step = types.values * types.tails
        lower, higher = types.neighbours
        worth = of_step.copy()
        worth[lower] -= of_step[higher]
        return worth, self.rule

    def _competition(self) -> dict[str, RowBlock]:
        """`compete` has a row for every supply, where revenue is on the line between two stages."""
        earned = self._earned
        ratio = self._ratio
        stage, part = self.problem.positions(self.stages)
        worth, columns = self._score()
        return {
            "earned": sums_at_most(0, (1, earned[:, None]), (-worth, columns)),
            "compete": at_most(
                0,
                (self.problem.figures, ratio[stage]),
                (-part, earned[stage]),
                (part - 1, earlier(earned)[stage]),
            ),
            "least": at_most(0, (1, ratio[1:]), (-1, ratio[:-1])),
            "no_ratio": at_most(0, (-1, ratio)),
        }

    def point(self, won: Rationals, rule: Rationals, paid: Rationals) -> Rationals:
        """`[column]`: an auction `[stage, kind]`, as a start for the interior point.

        That needs slack in every row, so the ratio's own unknowns are set well below their bounds.
        """
        point = np.zeros(self.layout.size, dtype=object)
        point[self.won] = won
        point[self.rule] = rule
        point[self.paid[:, self._paying]] = paid[:, self._paying]
        if self.problem.objective.competitive:
            earned = paid @ self.types.presence / 2
            point[self._earned] = earned
            ratio = (self.problem.interpolated(earned, self.stages) / self.problem.figures).min()
            point[self._ratio] = ratio * rationals(np.linspace(0.9, 0.5, len(self.stages)))
        return point


def slater_point(lp: Formulation) -> Rationals:
    """`[column]`: an auction that meets every row, and strictly unless a budget is zero.

    Each bidder wins almost an equal part. Each step up in value brings her more of it, at a charge
    halfway between the two values, and so does each step up in budget, for nothing.
    """
    types = lp.types
    equal_part = lp.problem.supplies[lp.stages, None] * lp.problem.equal_share
    won = equal_part.repeat(len(types.kinds), axis=1) * mpq(9, 10)
    rule = np.zeros_like(won)
    paid = np.zeros_like(won)
    for g, span in enumerate(types.kinds.spans):
        ladders = [ladder for ladder in types.ladders if ladder.group == g]
        values = np.unique(types.values[span])
        poorest = next((ladder.budget for ladder in ladders if ladder.budget), None)
        cost = 2 / equal_part + (0 * values if poorest is None else values / poorest)
        more = 1 / (len(values) * cost)  # all steps take under half the part, and the budget
        units = more.cumsum(axis=1)
        bills = (more * (values + np.append(0, values[:-1])) / 2).cumsum(axis=1)
        for rank, ladder in enumerate(ladders):
            rungs = values.searchsorted(types.values[ladder.kinds])
            rule[:, ladder.kinds] = units[:, rungs] + units[:, -1:] * mpq(rank, 2 * len(ladders))
            if ladder.budget == 0:  # with nothing to pay, all values get the same: less than a step
                rule[:, ladder.kinds] = units[:, :1] / 4
            else:
                paid[:, ladder.kinds] = bills[:, rungs]
    return lp.point(won, rule, paid)


# Multipliers as a proof states them.


def dual_of(lp: Formulation, blocks: dict[str, Rationals], plainly: bool = False) -> DualOffer:
    """The multipliers at every supply, from the blocks' at the stages; `plainly`, by `_plainer`."""
    supplies = len(lp.problem.supplies)
    found = [Multipliers()] * supplies
    weights = [Fraction(0)] * supplies
    for stage, k in enumerate(lp.stages.tolist()):
        own = {name: blocks[name][stage] for name in _PROVING if name in blocks}
        weight = blocks["earned"][stage] if "earned" in blocks else lp.problem.figures[k]
        if "floor" in blocks:
            weight += blocks["floor"][stage]
        if lp.myerson:
            own |= _incentive_multipliers(lp.types, weight, own)
        found[k] = multipliers_of(lp.types, own)
        weights[k] = fraction(weight)
        if plainly:
            found[k] = _plainer(lp.problem, found[k], weight)
        # A row between two stages is the sum of those between the supplies on the way.
        first = lp.stages[stage - 1] + 1 if stage else 0
        for passed in range(first, k):
            found[passed] = Multipliers(refund=found[k].refund, overcharge=found[k].overcharge)
    return DualOffer(found, weights)


def _incentive_multipliers(
    types: TypeSpace, weight: mpq, own: dict[str, Rationals]
) -> dict[str, Rationals]:
    """The multipliers of the lies at one stage, from those of the rows for Myerson's payments."""
    lower, higher = types.neighbours
    gains = weight * types.tails
    for ladder, size in zip(types.limited, own["budget"], strict=True):
        gains[ladder.kinds] -= size
    loss = own["rising"] / (types.values[higher] - types.values[lower])
    up, down = lie_multipliers(loss, gains[higher])
    return {"lie_up": up, "lie_down": down}


def lie_multipliers(loss: Numbers, of_charge: Numbers) -> tuple[Numbers, Numbers]:
    """The multipliers of the lie up and the lie down, between the two ends of each step.

    The lie down less the lie up must be what charging 1 more for the step gains. The lie up must
    be the `loss`: what a unit of the step loses at Myerson's price, over the gap in value. Where
    that asks for a negative one, both are raised: a discount might help, and the bound is looser.
    """
    up = np.maximum(np.maximum(loss, 0), -of_charge)
    return up, up + of_charge


def _plainer(problem: Problem, found: Multipliers, weight: mpq) -> Multipliers:
    """The same bound on revenue, where for some groups it only says that all pay their budgets.

    That needs no incentive constraints, and so has nothing that must cancel.
    """
    types = problem.types
    for g, (group, span) in enumerate(zip(problem.market.groups, types.kinds.spans, strict=True)):
        if None in group.limits:
            continue
        limits = rationals(x or 0 for x in group.limits)
        each = weight * types.presence[span]
        stated = sum(size * limits[t] for whose, t, size in found.budget if whose == g)
        if stated >= _NEARLY * (each * types.paying[span]) @ limits:
            own = [(g, t, fraction(each[t])) for t in np.flatnonzero(types.paying[span]).tolist()]
            found = Multipliers._make([x for x in items if x[0] != g] for items in found)
            found = found._replace(budget=[*found.budget, *own])
    return found


def ironed_dual(problem: Problem, of_budgets: Sequence[mpq], short: bool) -> DualOffer:
    """All the multipliers for one supply, given that of each group's budget.

    `lie_down` less `lie_up` is what a charge gains. Both together lift a step's gain to the hull.
    """
    types = problem.types
    down = []
    up = []
    for steps, multiplier in zip(problem.objective.steps(types), of_budgets, strict=True):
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


def multipliers_of(types: TypeSpace, blocks: Mapping[str, Rationals]) -> Multipliers:
    """One supply's multipliers for the proof, from those of the program's blocks of rows."""
    lower, higher = types.neighbours
    everyone = np.arange(len(types.kinds))
    groups = types.kinds.group.tolist()
    own = (everyone - types.kinds.starts[groups]).tolist()  # `[kind]`: its type within its group

    def listed(name: str, rows: Indices) -> list[tuple[int, Fraction]]:
        if name not in blocks:
            return []
        pairs = zip(rows.tolist(), blocks[name], strict=True)
        return [(row, fraction(size)) for row, size in pairs if size > 0]

    def of_kinds(name: str, whose: Indices) -> list[tuple[int, int, Fraction]]:
        return [(groups[t], own[t], size) for t, size in listed(name, whose)]

    lies = {"lie_down": (higher, lower), "lie_up": (lower, higher), "lie_poorer": types.descents}
    of_lies = []
    for name, (liars, named) in lies.items():
        for i, size in listed(name, np.arange(len(liars))):
            of_lies.append((groups[liars[i]], own[liars[i]], own[named[i]], size))
    return Multipliers(
        lie=of_lies,
        budget=of_kinds("budget", types.highest),
        refund=of_kinds("refund", everyone),
        overcharge=of_kinds("overcharge", everyone),
    )
