"""An exact auction and exact multipliers, from a solution of the program.

Floats miss every tight row by a little. A row with a positive limit (a supply, a cap, a budget) is
mended by shrinking the whole auction. A row with a limit of 0 (a lie, say) is not, and there are
two remedies. Under dominant strategies the units are rounded down until they rise with the value,
and the payments are derived from them. Otherwise a trace is mixed in of an auction that meets all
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

_DIGITS = 15  # kept of the largest number in a kind's row
_UNIT_DIGITS = 12  # kept of the units from which payments are derived; floats' errors are below it
_ROUNDING = 2e-14  # of that number: more than another loses to floats and to decimals together
_NOISE = 1e-9  # of a group's largest amount of units; a type with no more anywhere is unserved
_SWEEPS = 12


def dual_of(program: ProfileProgram, multipliers: Numbers) -> DualOffer:
    """The multipliers of the checker's constraints, and for the ratio each revenue's weight."""
    by_supply: list[dict[str, Row]] = [{} for _ in program.market.supplies]
    for name, rows in program.blocks.items():
        if not _is_punished_without_limit(program, name):
            for sizes, own in zip(by_supply, multipliers[rows], strict=True):
                if (own > 0).any():
                    sizes[name] = _row(np.maximum(own, 0))
    weights = multipliers[program.earned]
    return DualOffer(
        [Multipliers(program.promises, sizes) for sizes in by_supply],
        list(map(fraction, weights if program.exact else decimals(weights))),
    )


def _is_punished_without_limit(program: ProfileProgram, name: str) -> bool:
    """Whether a lie can give itself away, and be fined any sum. Its multiplier must be just 0."""
    own, _, terms, _ = program.constraints[name]
    has_fines = program.market.joint is not None and is_averaged(program.promises)
    if not has_fines or not name.startswith("lie"):
        return False
    odds, named = profile_checker.seating(program.market).odds, terms[-1].kind
    is_seen = any(mine and not hers for mine, hers in zip(odds[own], odds[named], strict=True))
    return is_seen and profile_checker.kinds(program.market)[named][1] is None


def auction_of(program: ProfileProgram, point: Numbers) -> Auction:
    """A point as an auction. Where only expected payments matter, those are what is paid."""
    units, paid = program.tables(point).copy()
    is_in_expectation = program.promises.incentives == "bayesian" and program.market.joint is None
    if is_in_expectation and program.problem.payments.interim:
        for span in program.spans:
            paid[:, span] = (paid[:, span] @ program.odds[span])[:, None]
    units, paid = (
        [[_row(row[span]) for span in program.spans] for row in x] for x in (units, paid)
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


def _overshoot(program: ProfileProgram, sides: Floats) -> float:
    """The factor by which the rows' left sides must shrink to meet their positive limits."""
    limits = program.rows.bounds
    return float((sides[limits > 0] / limits[limits > 0]).max(initial=1))


# Dominant strategies: derive the payments.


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
    point = point.copy()
    tables = program.tables(point)
    gains = increments(tables[UNITS]).clip(0)
    tables[UNITS], tables[PAID] = gains.cumsum(axis=0), 0
    gains /= _overshoot(program, program.rows.excess(point) + program.rows.bounds)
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


# Any incentives: mix in an auction with room to spare.


def with_room(program: ProfileProgram, point: Floats) -> Auction:
    """The point, with as little of a strictly truthful auction as mends its rows, and shrunk."""
    point, matrix = point.copy(), program.rows.matrix(len(point))
    point[program.columns.size :] = 0  # the ratio is no part of the auction
    tables, spare = program.tables(point), np.zeros_like(point)
    for g in range(len(program.market.groups)):
        _clear_noise(program, g, tables)
        _fill_strictly_truthful(program, g, tables[UNITS], program.tables(spare))

    def sides(point: Floats) -> Floats:
        """`[row]`: the most that its left side can be, once each kind's row has been rounded."""
        errors = point.copy()
        for span in program.spans:
            own = program.tables(errors)[..., span]
            own[:] = own.max(axis=-1, keepdims=True) * _ROUNDING
        found: Floats = matrix @ point + abs(matrix) @ errors
        return found

    room = -sides(spare)
    helped = (program.rows.bounds == 0) & (room > 0)
    point += spare * (sides(point)[helped] / room[helped]).max(initial=0)
    return auction_of(program, point / _overshoot(program, sides(point)))


def _clear_noise(program: ProfileProgram, g: int, tables: Floats) -> None:
    """Make exact the equations that no mixture gives room to, for one group."""
    group = program.market.groups[g]
    spans = program.spans[program.problem.types.kinds.spans[g]]
    noise = _NOISE * max(tables[UNITS, :, span].max() for span in spans)
    types = sorted(zip(group.values, group.budgets, spans, strict=True), key=lambda x: x[0])
    for _, _, span in types:
        if tables[UNITS, :, span].max() > noise:
            break
        tables[UNITS, :, span] = 0
    for value, budget, span in types:
        # Under a joint prior, a payment against rivals who cannot occur is a fine for lying.
        is_fine = (program.odds[span] == 0) & is_averaged(program.promises)
        if not value or budget == 0 or not tables[UNITS, :, span].any():
            tables[PAID, :, span] *= is_fine & (budget != 0)
    # Bidders with no money would all name the type that gets most.
    if keen := [span for value, budget, span in types if value and budget == 0]:
        gains = increments(tables[UNITS]).clip(0) * (not program.problem.objective.counts_payments)
        least = np.min([gains[:, span] for span in keen], axis=0)
        for span in (span for _, budget, span in types if budget == 0):
            tables[UNITS, :, span] = np.minimum(gains[:, span], least).cumsum(axis=0)


def _fill_strictly_truthful(program: ProfileProgram, g: int, units: Floats, spare: Floats) -> None:
    """Write one group's part of an auction in which every lie loses, whatever the rivals bid.

    Each value above those that `units` leaves unserved gets one unit more than the last, at a price
    halfway between the two. A larger budget gets a small discount.
    """
    group = program.market.groups[g]
    spans = program.spans[program.problem.types.kinds.spans[g]]
    values = program.numbers(group.values)
    budgets = np.array([np.inf if x is None else float(x) for x in group.budgets])
    is_served = np.array([units[:, span].any() for span in spans])
    start = values[values < values[is_served].min(initial=np.inf)].max(initial=0)
    is_buying = (values > start) & (budgets > 0)
    if not is_served.any():
        return
    levels = np.unique(np.append(values[values > start], start))
    steps = levels.searchsorted(values) * is_buying
    bought = steps.astype(float)
    richness = np.unique(budgets, return_inverse=True)[1]
    discount = np.diff(levels).min(initial=values.max()) / 4 * richness / len(values)
    paid = np.append(0, (levels[:-1] + levels[1:]) / 2).cumsum()[steps] - is_buying * discount
    if (is_served & ~is_buying).any():  # free units for all let theirs rise with the supply too
        bought += bought.max() or 1
    if program.promises.payments == "ex-post":  # free units keep the price of one within budget
        dear = is_buying & (values > budgets)
        bought = bought + (2 * paid[dear] / budgets[dear] - bought[dear]).max(initial=0)
    supplies = program.numbers(program.market.supplies)[:, None] / bought.max()
    for span, own_units, own_paid in zip(spans, bought, paid, strict=True):
        spare[UNITS, :, span], spare[PAID, :, span] = own_units * supplies, own_paid * supplies
