"""The linear program over profiles.

The unknowns are the units x and the payment p of every seat at every supply, none negative. The
objective is their expectation; for the ratio it is one more unknown, which is at most each supply's
revenue over its offline revenue. A problem that breaks ties has a floor under each supply's score.
The other rows are of two sorts:

- The constraints of profile_checker.py, whose multipliers make the proof of the bound.
- What a profile can sell: x never falls as supply grows, and keeps within the supply or the slots.
  The checker maximises over these by itself, and needs no multipliers for them.

`solve_whole` takes the program as it stands. `solve_in_steps` and `solve_in_pieces` substitute new
unknowns, so that most rows hold by themselves and can be left out. They work out the multipliers of
those rows from each unknown's reduced cost: what it *gains* after the rows that were kept.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, combinations, pairwise
from typing import NamedTuple

import numpy as np

from flowcheck import profile_checker
from flowcheck.engines.exact_lp import SPARES, ExactProgram
from flowcheck.engines.float_lp import Highs, by_interior_point
from flowcheck.engines.rows import Numbers, Rows
from flowcheck.model.arrays import Floats, Indices, rationals
from flowcheck.optimal.formulation import lie_multipliers
from flowcheck.optimal.problem import Problem
from flowcheck.profile_checker import PAID, UNITS, Constraint
from flowcheck.proof_checker import Promises

_Entries = tuple[Indices, Indices, Numbers]  # rows within a block, columns and coefficients

_PIVOTS = 100  # where HiGHS has missed the optimum by no more than a hair, so many reach it


class ProfileProgram:
    """Maximise `objective @ z` under `rows`, in rationals or in floats, in the market's own units.

    Attributes:
        columns: `[table, supply, seat]`, each unknown's place in z. The ratio comes after them.
        kinds: `[kind]`, its value and its budget.
        spans: `[kind]`, the slice of its seats.
        odds: `[seat]`, the chance of her rivals, given her kind.
        blocks: each constraint's rows, `[supply, rivals]`; or `[supply, 1]` if it is averaged.
        earned: for the ratio or under floors, the row of each supply's score.
        scales: `[column]`, about the most that it can be.
    """

    def __init__(self, problem: Problem, exact: bool) -> None:
        self.problem = problem
        self.market = problem.market.trusted
        self.exact = exact
        self.promises = Promises(problem.payments.name, problem.incentives)
        self.constraints = profile_checker.constraints(self.market, self.promises)
        self.kinds = profile_checker.kinds(self.market)
        self.seating = profile_checker.seating(self.market)
        self._edges = np.cumsum([0, *map(len, self.seating.odds)])
        self.spans = list(map(slice, self._edges, self._edges[1:]))
        shape = 2, len(problem.supplies), self._edges[-1]
        self.columns = np.arange(np.prod(shape)).reshape(shape)
        self.odds = np.concatenate([self._parts(own, sum(own)) for own in self.seating.odds])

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
        supplies = self.columns.shape[1]
        odds = self.odds[self.spans[constraint.kind]]
        rows = np.arange(supplies * (1 if constraint.averaged else len(odds))).reshape(supplies, -1)
        weights = odds if constraint.averaged else 1
        entries = []
        for factor, table, kind, back in constraint.terms:
            columns = self.columns[table, : supplies - back, self.spans[kind]]
            entries.append((rows[back:], columns, self.numbers([factor]) * weights))
        return self._add(entries, np.broadcast_to(self.numbers([constraint.limit]), rows.shape))

    def _add_what_sells(self) -> None:
        """No seat's units fall as supply grows, and no crowd gets more than its best slots."""
        units = self.columns[UNITS]
        one = self.numbers([1])
        rows = np.arange(units[1:].size).reshape(units[1:].shape)
        if rows.size:
            self._add([(rows, units[:-1], one), (rows, units[1:], -one)], 0 * one.repeat(rows.size))

        best = list(accumulate(self.problem.market.qualities))
        crowds = list(_crowds(self.seating.profiles, len(best)))
        members = [(i, *seat) for i, seats in enumerate(crowds) for seat in seats]
        crowd, kind, rivals, copies = np.array(members).T
        sizes = np.minimum(np.bincount(crowd, copies).astype(int), len(best))
        stock = self.numbers(self.market.supplies)
        seat = self._edges[kind] + rivals
        rows = crowd + len(crowds) * np.arange(len(stock))[:, None]
        entries = [(rows, units[:, seat], one * copies)]
        if self.market.perishable:  # then it is each batch that bounds what is gained in it
            entries.append((rows[1:], units[:-1, seat], -one * copies))
            stock = np.diff(stock, prepend=0)
        self._add(entries, np.outer(stock, self.numbers(best)[sizes - 1]))

    def _add_objective(self) -> tuple[Numbers, Indices]:
        """The `[column]` objective, and the rows `earned`."""
        seating = self.seating
        objective = self.problem.objective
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
        tables = self.tables(scales)
        quality = self.problem.market.qualities[0]
        kinds = zip(self.kinds, self.problem.types.kinds.group, strict=True)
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


# Solving it, as it stands or in other unknowns.


class ProfileSolution(NamedTuple):
    """A `[column]` point of the program, and the `[row]` multipliers."""

    point: Numbers
    multipliers: Numbers


class Substitution(NamedTuple):
    """New unknowns: the multiple of each that an old one has, their scales, and their own rows."""

    effects: list[tuple[Indices, Indices, Floats]]  # old columns, new columns, multiples
    scales: Floats
    rows: Rows


def solve_whole(program: ProfileProgram) -> ProfileSolution:
    """The program as it stands, in its own arithmetic."""
    return _solve(program.objective, program.rows, program.scales, tolerance=None)


def solve_changed(
    program: ProfileProgram, change: Substitution, left_out: Iterable[str], tolerance: float | None
) -> tuple[ProfileSolution, Floats]:
    """The solution, and `[column]`, what each old unknown gains after the rows that were kept."""
    from scipy.sparse import csr_array

    kept = np.ones(len(program.rows), bool)
    for name in left_out:
        kept[program.blocks[name]] = False
    ratio = np.arange(program.columns.size, len(program.objective))  # it stays, if there is one
    ones = np.ones(len(ratio))
    itself = (ratio, np.full(len(ratio), len(change.scales)), ones)
    scales = np.append(change.scales, ones)
    old, new, factor = map(np.concatenate, zip(*change.effects, itself, strict=True))
    effects = csr_array((factor, (old, new)), shape=(len(program.objective), len(scales)))
    rows = program.rows[kept]
    matrix = rows.matrix(len(program.objective))
    changed = Rows.join([Rows.from_matrix(matrix @ effects, rows.bounds), change.rows])
    found = _solve(program.objective @ effects, changed, scales, tolerance)

    multipliers = np.zeros(len(kept))
    multipliers[kept] = found.multipliers[: len(rows)]
    # An interior point leaves every unknown a little above 0.
    is_used = found.point > scales * (tolerance or 0) / 10
    gains = program.objective - multipliers[kept] @ matrix
    return ProfileSolution(effects @ (found.point * is_used), multipliers), gains


def _solve(
    objective: Numbers, rows: Rows, scales: Numbers, tolerance: float | None
) -> ProfileSolution:
    """The optimum, found with every unknown, every row and the objective scaled to about 1."""
    rows = rows.in_units(scales)
    objective = objective * scales
    sizes = rows.sizes()
    worth = objective.max() or 1
    if objective.dtype == object:
        exact = ExactProgram(objective / worth, Highs, _PIVOTS, SPARES)
        exact.add(rows.divided(sizes))
        solution = exact.solve()
        return ProfileSolution(solution.values * scales, solution.duals * worth / sizes)
    estimate = by_interior_point(objective / worth, rows.divided(sizes), tolerance)
    return ProfileSolution(estimate.values.clip(0) * scales, estimate.duals.clip(0) * worth / sizes)


# Myerson's payments: the unknowns are steps.


def solve_in_steps(program: ProfileProgram, tolerance: float | None) -> ProfileSolution:
    """The optimum under Myerson's payments; or with a `tolerance`, a point within that part of it.

    It is for dominant strategies and one budget a group. The unknowns are the steps by which a
    bidder's units rise with her value, and each step costs its value. That meets the rows on lies
    and rationality, and only the top type's budget can bind, so a tenth of the rows is left. The
    chords of ex-post payments are left out too: where one binds, a discount is usually all that it
    takes. The multipliers hold for any payments.
    """
    highest = program.problem.types.highest.tolist()
    left_out = [
        name
        for name, constraint in program.constraints.items()
        if name.startswith(("lie", "rational", "chord"))
        or (name.startswith("budget") and constraint.kind not in highest)
    ]
    steps = program.columns[UNITS].ravel()
    change = Substitution(list(_effects_of_steps(program)), program.scales[steps], Rows.join([]))
    solved, gains = solve_changed(program, change, left_out, tolerance)
    _add_incentives(program, gains, solved.multipliers)
    return solved


def _effects_of_steps(program: ProfileProgram) -> Iterator[tuple[Indices, Indices, Floats]]:
    """A step adds to the units and the payment of its own kind and of each higher one.

    It has the column of its own seat's units.
    """
    types = program.problem.types
    for ladder in types.ladders:
        seats = np.stack([program.columns[..., program.spans[t]] for t in ladder.kinds], axis=1)
        higher, own = np.tril_indices(len(ladder.kinds))
        values = types.values[ladder.kinds].astype(float)[own].repeat(seats[UNITS, 0].size)
        yield seats[UNITS, higher].ravel(), seats[UNITS, own].ravel(), np.ones(len(values))
        yield seats[PAID, higher].ravel(), seats[UNITS, own].ravel(), values


def _add_incentives(program: ProfileProgram, gains: Floats, multipliers: Floats) -> None:
    """Fill in the multipliers on lies that cancel what each unknown `gains` after other rows."""
    types = program.problem.types
    tables = program.tables(gains)
    for ladder in types.ladders:
        values = types.values[ladder.kinds].astype(float)
        names = (ladder.kinds - types.kinds.starts[ladder.group]).tolist()
        from_here_up = np.zeros_like(tables[..., program.spans[ladder.kinds[0]]])
        for rung in range(len(values) - 1, 0, -1):
            from_here_up += tables[..., program.spans[ladder.kinds[rung]]]
            of_unit, of_charge = from_here_up
            loss = -(of_unit + values[rung] * of_charge)
            up, down = lie_multipliers(loss / (values[rung] - values[rung - 1]), of_charge)
            low = names[rung - 1]
            high = names[rung]
            multipliers[program.blocks[f"lie {ladder.group} {low} {high}"]] = up
            multipliers[program.blocks[f"lie {ladder.group} {high} {low}"]] = down


# Ex-post payments: the unknowns are pieces.


class _Piece(NamedTuple):
    """Up to so many units at one price, and the constraint whose slope that price is."""

    constraint: str | None
    price: float
    most: float


def solve_in_pieces(program: ProfileProgram) -> ProfileSolution:
    """The optimum under ex-post payments, with each seat's units in up to three pieces.

    Those that her budget covers cost her value, one more costs what is left of the budget, and any
    others are free. That gives every payment which the rows of each seat allow, and leaves of those
    rows only bounds. Under Bayesian incentives, most rows are such.
    """
    pieces = [_pieces(program, kind) for kind in range(len(program.spans))]
    left_out = [x for x in program.constraints if x.startswith(("rational", "chord", "budget"))]
    solved, gains = solve_changed(program, _by_pieces(program, pieces), left_out, tolerance=None)
    for span, own in zip(program.spans, pieces, strict=True):
        _add_ceilings(program, own, program.tables(gains)[..., span], solved.multipliers)
    return solved


def _pieces(program: ProfileProgram, kind: int) -> list[_Piece]:
    """The pieces of one kind's units, from the dearest."""
    who = " ".join(map(str, program.problem.types.kinds.locate(kind)))
    value, budget = program.kinds[kind]
    most = program.problem.market.qualities[0] * program.market.supplies[-1]
    if not value or budget == 0:
        return [_Piece(None, 0, np.inf)]
    if budget is None or budget >= value * most:
        return [_Piece(f"rational {who}", float(value), np.inf), _Piece(None, 0, np.inf)]
    covered, rest = divmod(budget, value)
    chord = [_Piece(f"chord {who}", float(rest), 1)] if rest else []
    dearest = _Piece(f"rational {who}", float(value), covered)
    return [dearest, *chord, _Piece(f"budget {who}", 0, np.inf)]


def _by_pieces(program: ProfileProgram, pieces: list[list[_Piece]]) -> Substitution:
    """An unknown for each piece of each seat at each supply, with a row if the piece ends."""
    effects = []
    scales = []
    limits: list[float] = []  # `[new column]`
    for span, own in zip(program.spans, pieces, strict=True):
        units, paid = program.columns[..., span].reshape(2, -1)
        for _, price, most in own:
            new = len(limits) + np.arange(len(units))
            effects += [(units, new, np.ones(len(new))), (paid, new, np.full(len(new), price))]
            scales.append(np.minimum(program.scales[units], most or 1))
            limits += [most] * len(new)
    bounds = np.array(limits, dtype=float)
    ending = np.flatnonzero(bounds < np.inf)
    rows = Rows(np.ones_like(ending), ending, np.ones(len(ending)), bounds[ending])
    return Substitution(effects, np.concatenate(scales), rows)


def _add_ceilings(
    program: ProfileProgram, pieces: list[_Piece], gains: Floats, multipliers: Floats
) -> None:
    """Share what a payment gains among its ceilings, whose slopes then cancel a unit's loss."""
    of_payment = gains[PAID].clip(0)
    above = np.zeros_like(of_payment)  # the share of the dearer pieces
    for dear, cheap in pairwise(pieces):
        share = (-gains[UNITS] - cheap.price * of_payment) / (dear.price - cheap.price)
        share = of_payment if cheap.constraint is None else share.clip(0, of_payment)
        multipliers[program.blocks[str(dear.constraint)]] = share - above
        above = share
    last = pieces[-1].constraint
    if last is not None:
        multipliers[program.blocks[last]] = of_payment - above
