"""A design in words and tables, for a seller."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from flowcheck.evaluation import comparison
from flowcheck.evaluation.reserves import Benchmark
from flowcheck.model.charts import MOST_LINES, Chart
from flowcheck.model.display import Block, Columns, of_group, shown
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.model.ratios import Row
from flowcheck.optimal.markets import whole_neighbours
from flowcheck.optimal.offline import Offline
from flowcheck.optimal.terms import Terms
from flowcheck.optimal.virtual_values import VirtualValue
from flowcheck.proof_checker import Proof
from flowcheck.report.claims import claim_of

_NO_COST = Fraction(1, 10**6)  # of the value; a smaller difference may be the gap of a proof
_SHOWN_POOLS = 4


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


def beyond_the_proof(market: Market, offline: Offline) -> Iterator[str]:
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
    """A table of these figures."""
    rows = zip(market.supplies, *columns.values(), strict=True)
    return Columns(["supply", *columns], [[show(s), *map(approximate, row)] for s, *row in rows])


def beside_yardsticks(
    market: Market, revenues: Mapping[str, Fraction], yardsticks: Sequence[Benchmark]
) -> Iterator[Block]:
    """These auctions' expected revenues at the last supply, and the yardsticks'."""
    is_logged = any(sample is not None for sample in market.samples)
    bids = ", on the log's unrounded bids" if is_logged else ""
    supply, unit = show(market.supplies[-1]), market.unit_name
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


def group_terms(
    market: Market, g: int, name: str, own: Sequence[Terms], by_profile: bool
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


def _pools(terms: Terms) -> str:
    runs = [f"{shown(low)} to {shown(high)}" for low, high in terms.pools]
    if len(runs) > _SHOWN_POOLS:
        runs = [f"{len(runs) - _SHOWN_POOLS + 1} lower runs", *runs[1 - _SHOWN_POOLS :]]
    return ", ".join(runs) or "none"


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
