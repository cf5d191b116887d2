"""An exact auction and exact multipliers, from a solution of the program over profiles.

Floats miss every tight row by a little. A row with a positive limit (a supply, a cap, a budget) is
mended by shrinking the whole auction. A row with a limit of 0 (an incentive constraint, say) is
not, and there are two remedies. Either way, only the checker decides.

`with_largest_payments` is for dominant strategies. It rounds the units down until they rise with
the value, and derives the payments from them.

`with_slack` mixes in a trace of a strictly truthful auction, which has slack in such rows. Some
have no slack in any auction, and are made exact instead. A type who is not served pays nothing. A
type with a value but a zero budget would report any other such type that gets more. So *peers*, the
zero-budget types of a group who have the same beliefs about their rivals, must get just the same:
on average, or for dominant strategies against all rivals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import mul

import numpy as np

from flowcheck import checker
from flowcheck.checker import Row
from flowcheck.engines.rows import Numbers
from flowcheck.model.arrays import Floats, Wholes, increments, wholes
from flowcheck.model.numbers import fraction
from flowcheck.optimal.offers import DualOffer, decimals
from flowcheck.optimal.solvers.profile_program import ProfileProgram
from flowcheck.profile_checker import PAID, UNITS, Auction, Multipliers, is_averaged

_ROUNDING = 2e-14  # of the largest number in a kind's row: more than floats and decimals move any
_DIGITS = 15  # kept of that number
_UNIT_DIGITS = 12  # kept of the units from which payments are derived; floats' errors are below it
_NUDGE = 0.25  # of the last digit, over all bidders and supplies: too little to pass a limit
_SWEEPS = 12  # of Bellman and Ford

_NOISE = 1e-9  # of a group's largest amount of units; a type with no more anywhere is unserved
# A misreported value loses at least half of the least gap between values. Discounts stay below this
# part of that gap, so that they cannot make up for the loss.
_DISCOUNT = 0.25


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
    odds = program.seating.odds
    named = terms[-1].kind
    is_seen = any(mine and not hers for mine, hers in zip(odds[own], odds[named], strict=True))
    return is_seen and program.kinds[named][1] is None


def tidied(program: ProfileProgram, point: Numbers) -> Numbers:
    """A copy of the point that is as good, and lacks two oddities that a vertex may have.

    Units that add nothing to the objective are withheld. And where only expected payments matter,
    those are what is paid: a huge bill against rare rivals would cost the others their digits.
    """
    point = point.copy()
    units, paid = program.tables(point)
    for span, (value, budget) in zip(program.spans, program.kinds, strict=True):
        if not value or (budget == 0 and program.problem.objective.counts_payments):
            units[:, span] = 0
        if program.problem.in_expectation and program.market.joint is None:
            paid[:, span] = (paid[:, span] @ program.odds[span])[:, None]
    return point


def auction_of(program: ProfileProgram, point: Numbers) -> Auction:
    """A point as an auction. Floats become decimals."""
    units, paid = program.tables(point)
    return Auction(_rows(program, units, _row), _rows(program, paid, _row))


def _rows(
    program: ProfileProgram, table: Numbers, row: Callable[[Numbers], Row]
) -> list[list[Row]]:
    """A proof's `[supply][kind]` rows, from a `[supply, seat]` table."""
    return [[row(seats[span]) for span in program.spans] for seats in table]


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


# The first remedy: round the units, and derive the payments.


def with_largest_payments(program: ProfileProgram, point: Floats) -> Auction | None:
    """The point's units, rounded down, at the most that can be charged; None if that is below 0."""
    units, one = _rising_units(program, point)
    priced = _largest_payments(program, units, one)
    if priced is None:
        return None
    paid, bottom = priced
    return Auction(
        _rows(program, units, lambda tops: Row.over(tops.tolist(), one)),
        _rows(program, paid, lambda tops: Row.over(tops.tolist(), bottom)),
    )


def _rising_units(program: ProfileProgram, point: Floats) -> tuple[Wholes, int]:
    """`[supply, seat]` over a denominator: units that fit, and rise with supply and with value."""
    point = tidied(program, point)
    tables = program.tables(point)
    gains = increments(tables[UNITS]).clip(0)
    tables[UNITS] = gains.cumsum(axis=0)
    tables[PAID] = 0
    gains /= overshoot(program, program.rows.excess(point) + program.rows.bounds)
    one = 10 ** _places(float(program.market.supplies[-1]), _UNIT_DIGITS)
    nudge = _NUDGE / (program.problem.market.bidders * len(gains))  # lets 0.99999... be 1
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
    finer = math.lcm(*(x.denominator for pair in program.kinds for x in pair if x is not None))
    kinds = zip(program.spans, program.kinds, strict=True)
    paid = np.hstack([units[:, span] * int(value * finer) for span, (value, _) in kinds])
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
    supplies = len(units)
    for _, _, terms, limit in program.constraints.values():
        # The first supply stands apart, since terms that look back are 0 there.
        for first, stop in [(0, 1), (1, supplies)][:supplies]:
            room = np.array(int(limit * one * finer), dtype=object)
            payments = {}
            for factor, table, kind, back in terms:
                at = slice(first - back, stop - back), program.spans[kind]
                if back <= first and table == PAID:
                    payments[factor] = paid[at]
                elif back <= first:
                    room = room - int(factor * finer) * units[at]
            if 1 in payments:
                yield payments[1], room, payments.get(-1)


# The second remedy: mix in a strictly truthful auction.


def with_slack(program: ProfileProgram, point: Floats) -> Auction:
    """The point, with as little of a strictly truthful auction as mends its rows, and shrunk."""
    point = tidied(program, point)
    matrix = program.rows.matrix(len(point))
    point[program.columns.size :] = 0  # the ratio is no part of the auction
    tables = program.tables(point)
    strict = np.zeros_like(point)
    all_peers = _peers(program)
    for g in range(len(program.market.groups)):
        _clear_noise(program, g, tables)
        _fill_strictly_truthful(program, g, tables[UNITS], program.tables(strict))
    for peers in all_peers:
        _level(program, peers, tables[UNITS])

    def sides(point: Floats) -> Floats:
        """`[row]`: the most that its left side can be, once the point has been made exact."""
        found: Floats = matrix @ point + abs(matrix) @ _errors(program, all_peers, point)
        return found

    slack = -sides(strict)
    helped = (program.rows.bounds == 0) & (slack > 0)
    point += strict * (sides(point)[helped] / slack[helped]).max(initial=0)
    auction = auction_of(program, point / overshoot(program, sides(point)))
    if program.promises.incentives == "dominant":  # equal floats are rounded alike
        return auction
    units = [_levelled_exactly(program, all_peers, rows) for rows in auction.units]
    return Auction(units, auction.payments)


def _errors(program: ProfileProgram, all_peers: list[list[int]], point: Floats) -> Floats:
    """`[column]`: how far it can move, when each kind's row is rounded and peers are levelled."""
    errors = point.copy()
    tables = program.tables(errors)
    for span in program.spans:
        tables[..., span] = tables[..., span].max(axis=-1, keepdims=True) * _ROUNDING
    for peers in all_peers:
        own = [tables[UNITS, :, program.spans[kind]] for kind in peers]
        largest = np.max(own, axis=0)
        for error in own:
            error += largest
    return errors


def _clear_noise(program: ProfileProgram, g: int, tables: Floats) -> None:
    """Give one group's types just nothing, where that is what they should get or pay."""
    group = program.market.groups[g]
    spans = program.spans[program.problem.types.kinds.spans[g]]
    noise = _NOISE * max(tables[UNITS, :, span].max() for span in spans)
    types = sorted(zip(group.values, group.budgets, spans, strict=True), key=lambda x: x[0])
    for _, _, span in types:
        if tables[UNITS, :, span].max() > noise:
            break
        tables[UNITS, :, span] = 0
    for _, budget, span in types:
        # Under a joint prior, a payment against rivals who cannot occur is a fine for lying.
        is_fine = (program.odds[span] == 0) & is_averaged(program.promises)
        if budget == 0 or not tables[UNITS, :, span].any():
            tables[PAID, :, span] *= is_fine & (budget != 0)


def _fill_strictly_truthful(program: ProfileProgram, g: int, units: Floats, strict: Floats) -> None:
    """Write into `strict` one group's part of an auction in which every misreport loses.

    Those between peers only break even. Low values that `units` leaves unserved get nothing.
    """
    group = program.market.groups[g]
    spans = program.spans[program.problem.types.kinds.spans[g]]
    values = program.numbers(group.values)
    budgets = np.array([np.inf if x is None else float(x) for x in group.budgets])
    is_served = np.array([units[:, span].any() for span in spans])
    if not is_served.any():
        return
    # If a type with a zero budget is served, every value can have as much by reporting that type.
    is_free = (is_served & (budgets == 0)).any()
    unserved = 0 if is_free else values[values < values[is_served].min()].max(initial=0)
    bought, paid = _strict_menu(values, budgets, unserved)
    if is_free:  # free units for all let that type's rise with the supply too
        bought += bought.max() or 1
    if program.promises.payments == "ex-post":  # free units keep a unit's price to half the budget
        dear = (values > unserved) & (values > budgets) & (budgets > 0)
        bought += (2 * paid[dear] / budgets[dear] - bought[dear]).max(initial=0)
    scale = program.numbers(program.market.supplies)[:, None] / bought.max()
    for t in np.flatnonzero(values):
        strict[UNITS, :, spans[t]] = bought[t] * scale
        strict[PAID, :, spans[t]] = paid[t] * scale
        if is_free and _has_own_odds(program):
            # A bet on her rivals, by the spherical scoring rule: only her own odds make the most.
            odds = program.odds[spans[t]]
            strict[UNITS, :, spans[t]] += bought.max() * scale * odds / np.linalg.norm(odds)


def _strict_menu(values: Floats, budgets: Floats, unserved: float) -> tuple[Floats, Floats]:
    """`[type]`: units and payments that each type with a budget strictly prefers to any other's.

    Each value above `unserved` gets one unit more than the last, at a price halfway between the
    two. A larger budget gets a small discount, so that reporting a smaller one loses too.
    """
    is_buying = (values > unserved) & (budgets > 0)
    levels = np.unique(np.append(values[values > unserved], unserved))
    steps = levels.searchsorted(values) * is_buying
    bills = np.append(0, (levels[:-1] + levels[1:]) / 2).cumsum()
    least_gap = np.diff(levels).min(initial=values.max())
    _, budget_rank = np.unique(budgets, return_inverse=True)
    discount = least_gap * _DISCOUNT * budget_rank / len(values)
    return steps.astype(float), bills[steps] - is_buying * discount


def _has_own_odds(program: ProfileProgram) -> bool:
    """Whether the types of one group may weigh their rivals' profiles differently."""
    return program.promises.incentives == "bayesian" and program.market.joint is not None


def _peers(program: ProfileProgram) -> list[list[int]]:
    """The kinds of each set of two or more peers."""
    found: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for kind, (value, budget) in enumerate(program.kinds):
        if value and budget == 0:
            odds = _lowest_terms(program.seating.odds[kind]) if _has_own_odds(program) else ()
            found.setdefault((program.problem.types.kinds.group[kind], odds), []).append(kind)
    return [peers for peers in found.values() if len(peers) > 1]


def _lowest_terms(odds: Sequence[int]) -> tuple[int, ...]:
    common = math.gcd(*odds)
    return tuple(x // common for x in odds)


def _level(program: ProfileProgram, peers: list[int], units: Floats) -> None:
    """Raise the `[supply, seat]` units of these peers, until each gets as much as any other."""
    own = [units[:, program.spans[kind]] for kind in peers]
    if program.promises.incentives == "dominant":
        most = np.max(own, axis=0)
        for held in own:
            held[:] = most
        return
    means = np.array(own) @ program.odds[program.spans[peers[0]]]  # [peer, supply]
    for held, lacking in zip(own, means.max(axis=0) - means, strict=True):
        held += lacking[:, None]


def _levelled_exactly(
    program: ProfileProgram, all_peers: list[list[int]], units: Sequence[Row]
) -> list[Row]:
    """One supply's rows of units, with what rounding has left between peers' means made up."""
    rows = list(units)
    for peers in all_peers:
        odds = _lowest_terms(program.seating.odds[peers[0]])
        own, one = checker.scaled([rows[kind] for kind in peers])
        sums = [sum(map(mul, odds, held)) for held in own]
        total = sum(odds)
        for kind, held, own_sum in zip(peers, own, sums, strict=True):
            lacking = max(sums) - own_sum
            if lacking:
                rows[kind] = Row.over([x * total + lacking for x in held], one * total)
    return rows
