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
from collections.abc import Iterator, Sequence
from operator import mul

import numpy as np

from flowcheck import checker, profile_checker
from flowcheck.checker import Row
from flowcheck.engines.rows import Numbers
from flowcheck.model.arrays import Floats, Wholes, increments, wholes
from flowcheck.model.numbers import fraction
from flowcheck.optimal.offers import DualOffer, decimals
from flowcheck.optimal.solvers.profile_program import ProfileProgram
from flowcheck.profile_checker import PAID, UNITS, Auction, Multipliers, is_averaged

ROUNDING = 2e-14  # of the largest number in a kind's row: more than floats and decimals move any

_DIGITS = 15  # kept of that number
_UNIT_DIGITS = 12  # kept of the units from which payments are derived; floats' errors are below it
_SWEEPS = 12

_NOISE = 1e-9  # of a group's largest amount of units; a type with no more anywhere is unserved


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


# The first remedy: round the units, and derive the payments.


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


# The second remedy: mix in a strictly truthful auction.


def with_slack(program: ProfileProgram, point: Floats) -> Auction:
    """The point, with as little of a strictly truthful auction as mends its rows, and shrunk."""
    point, matrix = tidied(program, point), program.rows.matrix(len(point))
    point[program.columns.size :] = 0  # the ratio is no part of the auction
    tables, spare = program.tables(point), np.zeros_like(point)
    all_peers = _peers(program)
    for g in range(len(program.market.groups)):
        _clear_noise(program, g, tables)
        _fill_strictly_truthful(program, g, tables[UNITS], program.tables(spare))
    for peers in all_peers:
        _level(program, peers, tables[UNITS])

    def sides(point: Floats) -> Floats:
        """`[row]`: the most that its left side can be, once the point has been made exact."""
        found: Floats = matrix @ point + abs(matrix) @ _errors(program, all_peers, point)
        return found

    room = -sides(spare)
    helped = (program.rows.bounds == 0) & (room > 0)
    point += spare * (sides(point)[helped] / room[helped]).max(initial=0)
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
        tables[..., span] = tables[..., span].max(axis=-1, keepdims=True) * ROUNDING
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


def _fill_strictly_truthful(program: ProfileProgram, g: int, units: Floats, spare: Floats) -> None:
    """Write one group's part of an auction in which every lie loses, but those between peers.

    Each value above those that `units` leaves unserved gets one unit more than the last, at a price
    halfway between the two. A larger budget gets a small discount.
    """
    group = program.market.groups[g]
    spans = program.spans[program.problem.types.kinds.spans[g]]
    values = program.numbers(group.values)
    budgets = np.array([np.inf if x is None else float(x) for x in group.budgets])
    is_served = np.array([units[:, span].any() for span in spans])
    if not is_served.any():
        return
    serves_penniless = (is_served & (budgets == 0)).any()  # then every value can have as much
    start = 0 if serves_penniless else values[values < values[is_served].min()].max(initial=0)
    is_buying = (values > start) & (budgets > 0)
    levels = np.unique(np.append(values[values > start], start))
    steps = levels.searchsorted(values) * is_buying
    bought = steps.astype(float)
    richness = np.unique(budgets, return_inverse=True)[1]
    discount = np.diff(levels).min(initial=values.max()) / 4 * richness / len(values)
    paid = np.append(0, (levels[:-1] + levels[1:]) / 2).cumsum()[steps] - is_buying * discount
    if serves_penniless:  # free units for all let theirs rise with the supply too
        bought += bought.max() or 1
    if program.promises.payments == "ex-post":  # free units keep the price of one within budget
        dear = is_buying & (values > budgets)
        bought = bought + (2 * paid[dear] / budgets[dear] - bought[dear]).max(initial=0)
    supplies = program.numbers(program.market.supplies)[:, None] / bought.max()
    for t in np.flatnonzero(values):
        spare[UNITS, :, spans[t]], spare[PAID, :, spans[t]] = (
            bought[t] * supplies,
            paid[t] * supplies,
        )
        if serves_penniless and _has_own_odds(program):
            # A bet on her rivals, by the spherical scoring rule: only her own odds make the most.
            odds = program.odds[spans[t]]
            spare[UNITS, :, spans[t]] += bought.max() * supplies * odds / np.linalg.norm(odds)


def _has_own_odds(program: ProfileProgram) -> bool:
    """Whether the types of one group may weigh their rivals' profiles differently."""
    return program.promises.incentives == "bayesian" and program.market.joint is not None


def _peers(program: ProfileProgram) -> list[list[int]]:
    """The kinds of each set of two or more peers."""
    types, all_odds = program.problem.types, profile_checker.seating(program.market).odds
    found: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for kind, (value, budget) in enumerate(profile_checker.kinds(program.market)):
        if value and budget == 0:
            odds = _lowest_terms(all_odds[kind]) if _has_own_odds(program) else ()
            found.setdefault((types.kinds.group[kind], odds), []).append(kind)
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
        odds = _lowest_terms(profile_checker.seating(program.market).odds[peers[0]])
        own, one = checker.scaled([rows[kind] for kind in peers])
        sums, total = [sum(map(mul, odds, held)) for held in own], sum(odds)
        for kind, held, own_sum in zip(peers, own, sums, strict=True):
            if lacking := max(sums) - own_sum:
                rows[kind] = Row.over([x * total + lacking for x in held], one * total)
    return rows
