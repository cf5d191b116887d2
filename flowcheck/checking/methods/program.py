"""The linear program over seats, for what no flow decides: dominant strategies, and tied caps.

The unknowns are each seat's gains in each batch, and a *scale*, which is maximised:

    supply     in each profile, what is handed out by each supply has arrived
    caps       no seat holds more than its cap
    monotone   against the same rivals, no kind holds more than the next higher value does
    rule       each kind's mean lies between the least and the most allowed, times the scale

The rule is feasible exactly when the scale reaches 1, and its load is the inverse of the scale.
Otherwise the multipliers of the last three kinds of row prove that it is not.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from flowcheck.checking.methods.base import Proposal
from flowcheck.engines.exact_lp import ExactProgram
from flowcheck.engines.float_lp import Highs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Indices, Rationals, rationals
from flowcheck.model.certificate import Multipliers
from flowcheck.model.errors import LimitError
from flowcheck.model.numbers import fraction
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import MAX_CELLS, Table
from flowcheck.polytope import Polytope

MAX_VARIABLES = 20_000
MAX_COEFFICIENTS = 1_000_000


@dataclass(frozen=True)
class LargestMultiple:
    """The largest multiple of a rule that is feasible, with the evidence on both sides.

    Attributes:
        scale: None if the rule promises nothing.
        table: given a factor of at most `scale`, the table of the rule times that.
        multipliers: they prove that no larger multiple is feasible.
    """

    scale: Fraction | None
    table: Callable[[Fraction], Table]
    multipliers: Multipliers | None
    size: dict[str, int]


def solve(question: Question) -> Iterator[Proposal]:
    """A table if the rule is feasible, and otherwise multipliers."""
    best = optimise(question)
    if best.scale is None or best.scale >= 1:
        yield Proposal(table=partial(best.table, Fraction(1)), size=best.size)
    else:
        yield Proposal(multipliers=best.multipliers, size=best.size)


def optimise(question: Question) -> LargestMultiple:
    """The program's exact solution."""
    admit(question)
    low = question.low
    if not (low.judged > 0).any():
        nothing = np.zeros((len(low.supplies), len(question.seats)), dtype=object)
        return LargestMultiple(None, lambda factor: _table(question, nothing), None, {})
    rows = _SeatRows(question)
    blocks = [rows.at_least(), rows.at_most(), rows.monotone(), rows.caps(), rows.supply()]
    program = ExactProgram([0] * rows.scale + [1], Highs)
    units = rows.units()
    scaled = Rows.join(blocks).in_units(units)
    sizes = scaled.sizes()
    program.add(scaled.divided(sizes))
    solution = program.solve()

    scale = solution.values[rows.scale] * rows.unit / rows.peak
    held = (solution.values * units)[rows.gains].sum(axis=1).cumsum(axis=0) * rows.unit
    duals = np.split(solution.duals / sizes, np.cumsum(list(map(len, blocks))))
    return LargestMultiple(
        scale=fraction(scale),
        table=lambda factor: _table(question, held * (mpq(factor) / scale)),
        multipliers=rows.multipliers(*duals[:4]),
        size={"variables": rows.scale + 1, "rows": len(solution.rows)},
    )


def admit(question: Question) -> None:
    """Refuse a program that is too large, without building it."""
    supplies = len(question.instance.supplies)
    variables = question.seat_count * supplies * len(_lots(question))
    coefficients = variables * (supplies + 1) * (5 if question.is_dominant else 3) / 2
    for size, limit, what in (
        (variables, MAX_VARIABLES, "variables"),
        (coefficients, MAX_COEFFICIENTS, "coefficients"),
        (variables * question.instance.bidders, MAX_CELLS, "cells for its table"),
    ):
        if size > limit:
            amount = f"{size:,.0f}" if size < 1e12 else "over 1e12"
            need = "dominant strategies" if question.is_dominant else "caps at several supplies"
            raise LimitError(
                f"{need} need an LP over every profile, with {amount} {what}, past its limit of "
                f"{limit:,}; state fewer types, bidders or supplies"
            )


class _SeatRows:
    """The program's rows. Amounts are in units of the last supply, so that floats can hold them.

    Attributes:
        gains: `[supply][lot][seat]`, the variables. Only a page of slots has several lots.
        scale: the last variable. It is the scale times `peak / unit`.
        peak: the largest entry of the lowered rule.
    """

    def __init__(self, question: Question) -> None:
        self._question = question
        self._low = question.low
        self._seats = question.seats
        self._lots = _lots(question)
        self._levels = range(len(self._low.supplies))
        self.scale = len(self._levels) * len(self._lots) * len(self._seats)
        self.gains = np.arange(self.scale).reshape(len(self._levels), len(self._lots), -1)
        self.unit = mpq(self._low.supplies[-1])
        self.peak = mpq(self._low.judged.max())
        steps = list(question.trusted.steps())  # from each kind to that of the next higher value
        self._lower = self._seats_of([step[0] for step in steps])
        self._higher = self._seats_of([step[1] for step in steps])
        caps = rationals(group.most(self._low.supplies[-1]) for group in self._low.groups)
        self._most = caps[self._low.kinds.group[self._seats.kind]] / self.unit  # [seat]
        self._capped = np.flatnonzero(self._most < 1)

    def units(self) -> Rationals:
        """`[variable]`: the solver sees each gain times its seat's odds.

        With many bidders the odds span more orders of magnitude than floats can. This moves them
        from the coefficients into the bounds, which the exact solver can magnify.
        """
        each = [1 / odds if odds else 1 for odds in self._seats.odds]
        return rationals([*each * (self.scale // len(each)), 1])

    def at_least(self) -> Rows:
        """`[supply][kind]`: her mean is at least the lowered rule's, times the scale."""
        return self._rule(self._low.judged, sign=-1)

    def at_most(self) -> Rows:
        """`[supply][kind]`: her mean is at most what the question allows, times the scale."""
        return self._rule(self._question.most, sign=1)

    def monotone(self) -> Rows:
        """`[supply][step]`: the lower seat of a step holds no more than the higher."""
        steps = np.arange(len(self._lower))
        blocks = []
        for k in self._levels:
            lower = (steps, self._held(k, self._lower), 1)
            higher = (steps, self._held(k, self._higher), -1)
            blocks.append(_rows(np.zeros_like(steps), lower, higher))
        return Rows.join(blocks)

    def caps(self) -> Rows:
        """`[capped seat]`: what she holds in the end is within her cap."""
        held = self._held(self._levels[-1], self._capped)
        return _rows(self._most[self._capped], (np.arange(len(self._capped)), held, 1))

    def supply(self) -> Rows:
        """Each profile keeps to each lot; and with slots, each bidder to her part of it."""
        seats = self._seats
        each_seat = np.arange(len(seats))
        profiles = seats.profile.max() + 1
        arrived = self._low.market.batches if self._low.perishable else self._low.supplies
        blocks = []
        for k in self._levels:
            units = mpq(arrived[k]) / self.unit
            for j, (size, most) in enumerate(self._lots):
                sold = self.gains[self._judged(k), j]
                bounds = np.full(profiles, units * size)
                blocks.append(_rows(bounds, (seats.profile, sold, seats.copies)))
                if most < size:
                    blocks.append(_rows(np.full(len(seats), units * most), (each_seat, sold, 1)))
        return Rows.join(blocks)

    def multipliers(
        self, at_least: Rationals, at_most: Rationals, monotone: Rationals, caps: Rationals
    ) -> Multipliers:
        """The certificate that these rows' multipliers make. Its largest weight is 1."""
        weights = (at_least - at_most).reshape(len(self._levels), -1)
        size = abs(weights).max()
        on_steps, on_caps = np.zeros((2, len(self._levels), len(self._seats)), dtype=object)
        on_steps[:, self._higher] = monotone.reshape(len(self._levels), -1) / size
        on_caps[-1, self._capped] = caps / size
        return Multipliers(
            weights=Ratios.of_rationals(weights / size).matrix(),
            monotone=self._seats.by_kind(on_steps) if self._question.is_dominant else None,
            caps=self._seats.by_kind(on_caps) if self._low.market.capped else None,
        )

    def _rule(self, amounts: Ratios, sign: int) -> Rows:
        seats = self._seats
        kinds = np.arange(len(self._low.kinds))
        scale = np.full((1, len(kinds)), self.scale)
        blocks = []
        for k in self._levels:
            gains = self.gains[self._judged(k)].reshape(-1, len(seats))
            mean = (seats.kind, gains, sign * seats.odds)
            bound = (kinds, scale, -sign * amounts[k].rationals() / self.peak)
            blocks.append(_rows(np.zeros_like(kinds), mean, bound))
        return Rows.join(blocks)

    def _judged(self, k: int) -> slice:
        """The batches that count at a supply."""
        return slice(k if self._low.perishable else 0, k + 1)

    def _held(self, k: int, seats: Indices) -> Indices:
        """`[term][seat]`: the variables that add up to what these seats hold at a supply."""
        return self.gains[: k + 1].reshape(-1, len(self._seats))[:, seats]

    def _seats_of(self, kinds: list[int]) -> Indices:
        return np.concatenate([np.empty(0, np.intp), *map(self._seats.of, kinds)])


def _rows(bounds: ArrayLike, *parts: tuple[Indices, Indices, ArrayLike]) -> Rows:
    """Rows from parts, each with `[item]` its row, `[term][item]` columns, and a coefficient."""
    exact = ((row, columns, np.asarray(value, object)) for row, columns, value in parts)
    return Rows.from_parts(exact, rationals(np.asarray(bounds, object).tolist()))


def _lots(question: Question) -> list[tuple[mpq, mpq]]:
    """The size of each lot of a unit or page, and the most of it that one bidder can have."""
    if question.instance.slots is None:
        return [(mpq(1), mpq(1))]
    return [(mpq(x.size), mpq(x.caps[0])) for x in Polytope.of(question.instance.market).goods.lots]


def _table(question: Question, held: Rationals) -> Table:
    """The table of `[supply][seat]` units. Only dominant strategies need the unlikely profiles."""
    rule = question.instance.with_rule(question.seats.means(held))
    table = Table.of_seats(rule, question.seats, held)
    if question.is_dominant:
        return table
    is_likely = question.instance.kinds.weights > 0
    return table.only(np.asarray(is_likely[table.kinds].all(axis=1)))
