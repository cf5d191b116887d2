"""An exact auction and exact multipliers, from a solution of the program.

Floats miss every tight row by a little. A row with a positive limit (a supply, a cap, a budget) is
mended by shrinking the whole auction. A row with a limit of 0 (a lie, say) is not, and there are
two remedies. Under dominant strategies the units are rounded down until they rise with the value,
and the payments are derived from them. Otherwise room.py mixes in a trace of an auction that meets
such rows with room to spare. Either way, only the checker decides.
"""

import math
from collections.abc import Iterator

import numpy as np

from flowcheck import profile_checker
from flowcheck.checker import Row
from flowcheck.engines.rows import Numbers
from flowcheck.model.arrays import Floats, Wholes, increments, wholes
from flowcheck.model.numbers import fraction
from flowcheck.optimal.offers import DualOffer, decimals
from flowcheck.optimal.solvers.profiles.program import ProfileProgram
from flowcheck.profile_checker import PAID, UNITS, Auction, Multipliers, is_averaged

ROUNDING = 2e-14  # of the largest number in a kind's row: more than floats and decimals move any

_DIGITS = 15  # kept of that number
_UNIT_DIGITS = 12  # kept of the units from which payments are derived; floats' errors are below it
_SWEEPS = 12


def dual_of(program: ProfileProgram, multipliers: Numbers) -> DualOffer:
    """The multipliers of the checker's constraints, and the weights that they give the scores."""
    by_supply: list[dict[str, Row]] = [{} for _ in program.market.supplies]
    for name, rows in program.blocks.items():
        if not _is_punished_without_limit(program, name):
            for sizes, own in zip(by_supply, multipliers[rows], strict=True):
                if (own > 0).any():
                    sizes[name] = _row(np.maximum(own, 0))
    weights = multipliers[program.earned]
    if not program.exact:
        weights = decimals(weights)
    if program.problem.floors is not None:
        weights = weights + program.problem.figures
    duals = [Multipliers(program.promises, sizes) for sizes in by_supply]
    return DualOffer(duals, list(map(fraction, weights)))


def _is_punished_without_limit(program: ProfileProgram, name: str) -> bool:
    """Whether a lie can give itself away, and be fined any sum. Its multiplier must be just 0."""
    own, _, terms, _ = program.constraints[name]
    has_fines = program.market.joint is not None and is_averaged(program.promises)
    if not has_fines or not name.startswith("lie"):
        return False
    odds, named = profile_checker.seating(program.market).odds, terms[-1].kind
    is_seen = any(mine and not hers for mine, hers in zip(odds[own], odds[named], strict=True))
    return is_seen and profile_checker.kinds(program.market)[named][1] is None


def tidied(program: ProfileProgram, point: Numbers) -> Numbers:
    """A copy of the point that is as good, and lacks two oddities that a vertex may have.

    Units that add nothing to the objective are withheld. And where only expected payments matter,
    those are what is paid: a huge bill against rare rivals would cost the others their digits.
    """
    point, problem = point.copy(), program.problem
    units, paid = program.tables(point)
    is_in_expectation = problem.incentives == "bayesian" and program.market.joint is None
    for span, (value, budget) in zip(
        program.spans, profile_checker.kinds(program.market), strict=True
    ):
        if not value or (budget == 0 and problem.objective.counts_payments):
            units[:, span] = 0
        if is_in_expectation and problem.payments.interim:
            paid[:, span] = (paid[:, span] @ program.odds[span])[:, None]
    return point


def auction_of(program: ProfileProgram, point: Numbers) -> Auction:
    """A point as an auction. Floats become decimals."""
    units, paid = (
        [[_row(row[span]) for span in program.spans] for row in table]
        for table in program.tables(point)
    )
    return Auction(units, paid)


def _row(numbers: Numbers) -> Row:
    if numbers.dtype == object:
        return Row.of(list(map(fraction, numbers)))
    places = _places(numbers.max(), _DIGITS)
    return Row.over(list(map(int, np.rint(numbers * 10.0**places).tolist())), 10**places)


def _places(largest: float, digits: int) -> int:
    """The decimal places that keep so many digits of this number, within the range of floats."""
    return min(max(digits - math.ceil(math.log10(largest)), 0), 300) if largest > 0 else 0


def overshoot(program: ProfileProgram, sides: Floats) -> float:
    """The factor by which the rows' left sides must shrink to meet their positive limits."""
    limits = program.rows.bounds
    return float((sides[limits > 0] / limits[limits > 0]).max(initial=1))


def with_largest_payments(program: ProfileProgram, point: Floats) -> Auction | None:
    """The point's units, rounded down, at the most that can be charged; None if that is below 0."""
    units, one = _rising_units(program, point)
    if (priced := _largest_payments(program, units, one)) is None:
        return None
    units_rows, paid_rows = (
        [[Row.over(row[span].tolist(), bottom) for span in program.spans] for row in table]
        for table, bottom in ((units, one), priced)
    )
    return Auction(units_rows, paid_rows)


def _rising_units(program: ProfileProgram, point: Floats) -> tuple[Wholes, int]:
    """`[supply, seat]` over a denominator: units that fit, and rise with supply and with value."""
    point = tidied(program, point)
    tables = program.tables(point)
    gains = increments(tables[UNITS]).clip(0)
    tables[UNITS], tables[PAID] = gains.cumsum(axis=0), 0
    gains /= overshoot(program, program.rows.excess(point) + program.rows.bounds)
    one = 10 ** _places(float(program.market.supplies[-1]), _UNIT_DIGITS)
    # The nudge lets 0.99999... be 1, and all of them together are too small to pass a limit.
    nudge = 1 / (4 * program.problem.market.bidders * len(gains))
    units = wholes(map(int, np.floor(gains * float(one) + nudge).ravel().tolist()))
    units = units.reshape(gains.shape)
    for k, row in enumerate(units):  # only gains are cut, so perishable batches stay within theirs
        row += units[k - 1] if k else 0
        for lower, higher in reversed(list(zip(*program.problem.types.neighbours, strict=True))):
            own = row[program.spans[lower]]
            np.minimum(own, row[program.spans[higher]], out=own)
    return units, one


def _largest_payments(
    program: ProfileProgram, units: Wholes, one: int
) -> tuple[Wholes, int] | None:
    """`[supply, seat]` and their denominator, for units over `one`.

    Each constraint bounds one payment by at most one other, so these are shortest paths (Bellman
    and Ford). Where no budget is in the way they are Myerson's.
    """
    spans, kinds = program.spans, profile_checker.kinds(program.market)
    finer = math.lcm(*(x.denominator for pair in kinds for x in pair if x is not None))
    paid = np.hstack(
        [units[:, at] * int(v * finer) for at, (v, _) in zip(spans, kinds, strict=True)]
    )
    ceilings = list(_ceilings(program, units, paid, one, finer))
    for _ in range(_SWEEPS):
        is_settled = True
        for own, room, other in ceilings:
            most = room if other is None else room + other
            if (own > most).any():
                np.minimum(own, most, out=own)
                is_settled = False
        if paid.min() < 0:
            return None
        if is_settled:
            return paid, one * finer
        ceilings.reverse()
    return None


def _ceilings(
    program: ProfileProgram, units: Wholes, paid: Wholes, one: int, finer: int
) -> Iterator[tuple[Wholes, Wholes, Wholes | None]]:
    """Each constraint as `own <= room + other`, where `own` and `other` are views of `paid`."""
    spans, supplies = program.spans, len(units)
    for _, _, terms, limit in program.constraints.values():
        # The first supply stands apart, since terms that look back are 0 there.
        for first, stop in [(0, 1), (1, supplies)][:supplies]:
            room, payments = np.array(int(limit * one * finer), dtype=object), {}
            for factor, table, kind, back in terms:
                at = slice(first - back, stop - back), spans[kind]
                if back <= first and table == PAID:
                    payments[factor] = paid[at]
                elif back <= first:
                    room = room - int(factor * finer) * units[at]
            if 1 in payments:
                yield payments[1], room, payments.get(-1)
