"""The linear program over profiles.

The unknowns are the units x and the payment p of every seat at every supply, none negative. The
objective is their expectation; for the ratio it is one more unknown, which is at most each supply's
revenue over its offline revenue. A problem that breaks ties has a floor under each supply's score.
The other rows are of two sorts:

- The constraints of profile_checker.py, whose multipliers make the proof of the bound.
- What a profile can sell: x never falls as supply grows, and keeps within the supply or the slots.
  The checker maximises over these by itself, and needs no multipliers for them.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, combinations

import numpy as np

from flowcheck import profile_checker
from flowcheck.engines.rows import Numbers, Rows
from flowcheck.model.arrays import Indices, rationals
from flowcheck.optimal.problem import Problem
from flowcheck.profile_checker import PAID, UNITS, Constraint
from flowcheck.proof_checker import Promises

_Entries = tuple[Indices, Indices, Numbers]  # rows within a block, columns and coefficients


class ProfileProgram:
    """Maximise `objective @ z` under `rows`, in rationals or in floats, in the market's own units.

    Attributes:
        columns: `[table, supply, seat]`, each unknown's place in z. The ratio comes after them.
        spans: `[kind]`, the slice of its seats.
        odds: `[seat]`, the chance of her rivals, given her kind.
        blocks: each constraint's rows, `[supply, rivals]`; or `[supply, 1]` if it is averaged.
        earned: for the ratio or under floors, the row of each supply's score.
        scales: `[column]`, about the most that it can be.
    """

    def __init__(self, problem: Problem, exact: bool) -> None:
        self.problem, self.market, self.exact = problem, problem.market.trusted, exact
        self.promises = Promises(problem.payments.name, problem.incentives)
        self.constraints = profile_checker.constraints(self.market, self.promises)
        self._seating = seating = profile_checker.seating(self.market)
        self._edges = np.cumsum([0, *map(len, seating.odds)])
        self.spans = list(map(slice, self._edges, self._edges[1:]))
        shape = 2, len(problem.supplies), self._edges[-1]
        self.columns = np.arange(np.prod(shape)).reshape(shape)
        self.odds = np.concatenate([self._parts(own, sum(own)) for own in seating.odds])

        self._parts_of_rows: list[Rows] = []
        self.blocks = {name: self._add_constraint(x) for name, x in self.constraints.items()}
        self._add_what_sells()
        self.objective, self.earned = self._add_objective()
        self.rows = Rows.join(self._parts_of_rows)
        self._parts_of_rows.clear()
        self.scales = self._scales()

    def numbers(self, values: Iterable[Fraction | int]) -> Numbers:
        """A flat array, in the program's own arithmetic."""
        return rationals(values) if self.exact else np.fromiter(map(float, values), float)

    def tables(self, point: Numbers) -> Numbers:
        """`[table, supply, seat]`, as a view of a point z."""
        return point[: self.columns.size].reshape(self.columns.shape)

    def _parts(self, weights: Sequence[int], total: int) -> Numbers:
        """The weights over their total, which may be beyond the range of floats."""
        return rationals(weights) / total if self.exact else np.array([x / total for x in weights])

    def _add(self, entries: Iterable[_Entries], bounds: Numbers) -> Indices:
        """Append a block of rows, and give their places. Each entry's arrays are broadcast."""
        first = sum(map(len, self._parts_of_rows))
        self._parts_of_rows.append(Rows.from_parts(entries, bounds.ravel()))
        return first + np.arange(bounds.size).reshape(bounds.shape)

    def _add_constraint(self, constraint: Constraint) -> Indices:
        supplies, odds = self.columns.shape[1], self.odds[self.spans[constraint.kind]]
        rows = np.arange(supplies * (1 if constraint.averaged else len(odds))).reshape(supplies, -1)
        entries = [
            (
                rows[back:],
                self.columns[table, : supplies - back, self.spans[kind]],
                self.numbers([factor]) * (odds if constraint.averaged else 1),
            )
            for factor, table, kind, back in constraint.terms
        ]
        return self._add(entries, np.broadcast_to(self.numbers([constraint.limit]), rows.shape))

    def _add_what_sells(self) -> None:
        units, one = self.columns[UNITS], self.numbers([1])
        rows = np.arange(units[1:].size).reshape(units[1:].shape)
        if rows.size:
            self._add([(rows, units[:-1], one), (rows, units[1:], -one)], 0 * one.repeat(rows.size))

        best = list(accumulate(self.problem.market.qualities))
        crowds = list(_crowds(self._seating.profiles, len(best)))
        crowd, kind, rivals, copies = np.array(
            [(i, *seat) for i, seats in enumerate(crowds) for seat in seats]
        ).T
        sizes = np.minimum(np.bincount(crowd, copies).astype(int), len(best))
        stock, seat = self.numbers(self.market.supplies), self._edges[kind] + rivals
        rows = crowd + len(crowds) * np.arange(len(stock))[:, None]
        entries = [(rows, units[:, seat], one * copies)]
        if self.market.perishable:  # then it is each batch that bounds what is gained in it
            entries.append((rows[1:], units[:-1, seat], -one * copies))
            stock = np.diff(stock, prepend=0)
        self._add(entries, np.outer(stock, self.numbers(best)[sizes - 1]))

    def _add_objective(self) -> tuple[Numbers, Indices]:
        seating, objective = self._seating, self.problem.objective
        each = np.array(objective.coefficients(self.problem.types)).repeat(np.diff(self._edges), 1)
        masses = np.concatenate([self._parts(own, seating.total) for own in seating.masses])
        scores = each.astype(masses.dtype)[:, None] * masses  # [table, 1, seat]
        figures = self.numbers(self.problem.figures)
        rows = np.arange(len(figures))
        less_score = rows[:, None], self.columns, -scores
        if not objective.competitive:
            floors = self.problem.floors
            earned = rows[:0] if floors is None else self._add([less_score], -self.numbers(floors))
            return (scores * figures[:, None]).ravel(), earned
        ratio = np.array([self.columns.size])
        earned = self._add([(rows, ratio, figures), less_score], 0 * figures)
        return np.append(self.numbers([0]).repeat(ratio), self.numbers([1])), earned

    def _scales(self) -> Numbers:
        scales = self.numbers([1]).repeat(len(self.objective))
        tables, quality = self.tables(scales), self.problem.market.qualities[0]
        kinds = zip(profile_checker.kinds(self.market), self.problem.types.kinds.group, strict=True)
        for span, ((value, budget), g) in zip(self.spans, kinds, strict=True):
            cap = self.market.groups[g].cap
            units = [min(quality * x, cap or quality * x) for x in self.market.supplies]
            paid = [min(value * x, budget or value * x) or 1 for x in units]
            tables[UNITS, :, span] = self.numbers(units)[:, None]
            tables[PAID, :, span] = self.numbers(paid)[:, None]
        return scales


def _crowds(
    profiles: Iterable[Sequence[tuple[int, int, int]]], slots: int
) -> Iterator[Sequence[tuple[int, int, int]]]:
    """The sets of seats that need a row: whole profiles, and parts too few to fill the slots."""
    for seats in profiles:
        yield seats
        for size in range(1, min(slots, len(seats))):
            parts = combinations(seats, size)
            yield from (part for part in parts if sum(copies for *_, copies in part) < slots)
