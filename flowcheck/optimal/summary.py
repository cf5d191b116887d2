"""The parts of a design's report: its figures beside the benchmark auctions, and how it sells.

How it sells is read off the proof in two ways: as reserves and pools (`terms_of`), and as ironed
virtual values (`virtual_values_of`). Each is followed by the function that lays it out.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress

import numpy as np
from gmpy2 import mpq

from flowcheck.evaluation import comparison
from flowcheck.evaluation.reserves import Benchmark
from flowcheck.model.charts import MOST_LINES, Chart
from flowcheck.model.display import Block, Columns, of_group, shown
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, fraction, show
from flowcheck.model.ratios import Row
from flowcheck.optimal.ironing import ironed_gains
from flowcheck.optimal.offline import OfflineOptimum, whole_neighbours
from flowcheck.optimal.problem import OBJECTIVES, TypeSpace
from flowcheck.proof_checker import Multipliers, Proof, Table
from flowcheck.report.claims import claim_of

_NO_COST = Fraction(1, 10**6)  # of the value; a smaller difference may be the gap of a proof
_SHOWN_POOLS = 4

_NEARLY = 1 - Fraction(1, 10**5)  # of a budget; a rounded auction stays a little short of it
_TRACE = Fraction(1, 10**7)  # of the most that a bidder can hold


def cost_of_guarantee(market: Market, proof: Proof, bayesian: Proof) -> str:
    """What is given up, beside the design whose promises hold only in expectation."""
    own = claim_of(market, proof)
    weaker = claim_of(market, bayesian)
    best = f"With promises only in expectation, the {weaker.objective} would be "
    best += approximate(weaker.value)
    if weaker.value <= own.value * (1 + _NO_COST):
        return f"{best}, so the guarantee costs nothing."
    cost = 100 * (1 - own.value / weaker.value)
    return f"{best}, so the guarantee costs {approximate(cost, 2 if cost < 99 else 3)}%."


def beyond_the_proof(market: Market, offline: OfflineOptimum) -> Iterator[str]:
    """That the ratio holds at other supplies too, if the market has every bend of offline revenue.

    The auction's revenue is straight between the market's supplies, and constant past the last.
    """
    last = market.supplies[-1]
    stated = set(market.supplies)
    bends = [supply for supply in offline.critical_supplies if supply < last]
    if len(stated) == 1 or not (set(bends) <= stated or whole_neighbours(bends) <= stated):
        return
    supplies = "every supply" if set(bends) <= stated else "every whole supply"
    if last < offline.critical_supplies[-1]:
        supplies += f" up to {show(last)}"
    yield f"It is straight elsewhere, so the ratio holds at {supplies}."


def by_supply(market: Market, columns: Mapping[str, Row]) -> Columns:
    """A table of these `[supply]` figures, with a row for each supply."""
    rows = zip(market.supplies, *columns.values(), strict=True)
    return Columns(["supply", *columns], [[show(s), *map(approximate, row)] for s, *row in rows])


def beside_yardsticks(
    market: Market, revenues: Mapping[str, Fraction], yardsticks: Sequence[Benchmark]
) -> Iterator[Block]:
    """These auctions' expected revenues at the last supply, and the yardsticks'."""
    is_logged = any(sample is not None for sample in market.samples)
    bids = ", on the log's unrounded bids" if is_logged else ""
    supply = show(market.supplies[-1])
    unit = market.unit_name
    yield f"At supply {supply}, in expectation, beside selling {unit} by {unit}{bids}:"
    own = [[name, "", approximate(revenue), ""] for name, revenue in revenues.items()]
    yield comparison.table([*own, *comparison.rows(yardsticks)])
    if yardsticks:
        yield from comparison.caveats(market.has_budgets, market.has_several_winners)
        if _is_rounded(market) and max(x.revenue for x in yardsticks) > max(revenues.values()):
            yield "The design has the bids rounded down, which costs it too; try more `quantiles`."
    else:
        yield "The yardsticks are left out: this market is too large to play, or past floats."


def _is_rounded(market: Market) -> bool:
    """Whether some group's log has more distinct bids than its prior has values."""
    pairs = zip(market.samples, market.groups, strict=True)
    return any(x is not None and len(x.pooled) > len(group.types) for x, group in pairs)


# Reserves, pools and binding budgets.


@dataclass(frozen=True)
class LadderTerms:
    """What the bidders of a group who have one budget meet at one supply.

    Values that never occur are left out.

    Attributes:
        reserve: the lowest value that gets any units; None if none does.
        pools: the lowest and the highest of each run of values that get the same units.
        binds_from: the lowest value that pays the whole budget; None if none does.
    """

    group: int
    budget: Fraction | None
    supply: Fraction
    reserve: Fraction | None
    pools: tuple[tuple[Fraction, Fraction], ...]
    binds_from: Fraction | None


def terms_of(
    market: Market, allocation: Table, payments: Table, mixed: bool
) -> Iterator[LadderTerms]:
    """The terms, by group, budget and supply. The tables are `[group][supply][type]`.

    An auction may have been `mixed` with a trace of another to make it exact. That is left out.
    """
    for ladder in TypeSpace(market).ladders:
        g = ladder.group
        group = market.groups[g]
        budget = None if ladder.budget is None else fraction(ladder.budget)
        values = group.values
        types = [t for t in (ladder.kinds - market.kinds.starts[g]).tolist() if group.weights[t]]
        rows = zip(market.supplies, allocation[g], payments[g], strict=True)
        for supply, units, paid in rows:
            trace = _TRACE * group.most(supply) * market.qualities[0] if mixed else 0
            served = [t for t in types if units[t] > trace]
            tiers = _tiers(served, units, trace)
            pools = tuple((values[x[0]], values[x[-1]]) for x in tiers if len(x) > 1)
            reserve = values[served[0]] if served else None
            whole = math.inf if budget is None else _NEARLY * budget
            binding = (values[t] for t in served if paid[t] >= whole)
            yield LadderTerms(g, budget, supply, reserve, pools, next(binding, None))


def _tiers(types: list[int], units: Sequence[Fraction], trace: Fraction | int) -> list[list[int]]:
    """The runs of these types that get the same units, but for a trace."""
    tiers: list[list[int]] = []
    for t in types:
        if tiers and abs(units[t] - units[tiers[-1][0]]) <= trace:
            tiers[-1].append(t)
        else:
            tiers.append([t])
    return tiers


def group_terms(
    market: Market, g: int, name: str, own: Sequence[LadderTerms], by_profile: bool
) -> Iterator[Block]:
    """One group's reserves, pools and binding budgets.

    Where payments differ by profile, their averages do not show where a budget binds.
    """
    group = market.groups[g]
    if len(market.groups) == 1:
        yield "The terms, by value:"
    else:
        budget = "" if group.budget is None else f", budget {show(group.budget)}"
        size = f" ({counted(group.bidders, 'bidder')}{budget})"
        yield f"The terms for {name}{size if market.joint is None else budget}:"
    columns = {
        "supply": [show(terms.supply) for terms in own],
        "reserve": ["unserved" if x.reserve is None else shown(x.reserve) for x in own],
        "pooled": list(map(_pools, own)),
    }
    if group.budgets:
        columns = {"budget": [show(terms.budget or 0) for terms in own]} | columns
    if (group.budget or group.budgets) and not by_profile:
        starts = (terms.binds_from for terms in own)
        columns["budget binds"] = ["no" if x is None else f"from {shown(x)}" for x in starts]
    yield Columns(list(columns), list(zip(*columns.values(), strict=True)))


def _pools(terms: LadderTerms) -> str:
    runs = [f"{shown(low)} to {shown(high)}" for low, high in terms.pools]
    if len(runs) > _SHOWN_POOLS:
        runs = [f"{len(runs) - _SHOWN_POOLS + 1} lower runs", *runs[1 - _SHOWN_POOLS :]]
    return ", ".join(runs) or "none"


# Virtual values.


@dataclass(frozen=True)
class VirtualValue:
    """What a unit adds to the objective in the hands of a bidder with this value.

    It is Myerson's, less what the unit uses of her group's budget times the budget's Lagrange
    multiplier. Bidders are served by falling `ironed` value, and not at all below 0.
    """

    group: int
    value: Fraction
    virtual: Fraction
    ironed: Fraction


def virtual_values_of(market: Market, proof: Proof) -> Iterator[VirtualValue]:
    """Each likely value's virtual values, if budgets are public and span no two supplies."""
    types = TypeSpace(market)
    objective = OBJECTIVES[proof.objective]
    weighted = list(compress(proof.prices, market.supply_weights))
    counting = [x.prices for x in proof.offline] or weighted  # the multipliers that count
    if not isinstance(proof.prices[0], Multipliers) or not isinstance(counting[0], Multipliers):
        return
    if not objective.linear or not types.public or (types.limited and len(counting) > 1):
        return
    for g, steps in enumerate(objective.steps(types)):
        gains = steps.gains(mpq(sum(size for group, _, size in counting[0].budget if group == g)))
        # A step may as well begin at any value that never occurs, just below one that does.
        occurs = np.flatnonzero(types.presence[types.ladders[g].kinds])
        gains = np.maximum.reduceat(gains[: occurs[-1] + 1], np.append(0, occurs[:-1] + 1))
        tails = steps.tails[occurs]
        virtual = np.diff(gains, append=0) / np.diff(tails, append=0)
        lift = 1 - virtual.min()  # with so much more, the hull rises all the way
        heights = ironed_gains(tails, gains + lift * tails)
        ironed = np.diff(heights, append=0) / np.diff(tails, append=0) - lift
        for row in zip(steps.values[occurs], virtual, ironed, strict=True):
            yield VirtualValue(g, *map(fraction, row))


def ironing(market: Market, virtual_values: Sequence[VirtualValue]) -> Iterator[Block]:
    """For the first groups, a chart and a table of the virtual values."""
    if virtual_values:
        limited = any(group.budget for group in market.groups)
        yield (
            "Units go to the highest ironed virtual value, unless it is below 0. Ironing pools "
            "values whose virtual values are out of order."
            + (" These are net of the budget's Lagrange multiplier." if limited else "")
        )
    for g in sorted({x.group for x in virtual_values})[:MOST_LINES]:
        own = [x for x in virtual_values if x.group == g]
        lines = {
            "virtual": [(x.value, Fraction(x.virtual)) for x in own],
            "ironed": [(x.value, Fraction(x.ironed)) for x in own],
        }
        yield Chart("value for a unit", f"virtual values{of_group(market, g)}", lines)
        rows = [
            [shown(x.value), approximate(Fraction(x.virtual)), approximate(Fraction(x.ironed))]
            for x in own
        ]
        yield Columns(["value", "virtual", "ironed"], rows)
