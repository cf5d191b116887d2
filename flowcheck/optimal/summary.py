"""A design in words and tables, for a seller."""

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.model.blocks import Block, Columns, group_name, shown
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.optimal.terms import Terms

if TYPE_CHECKING:
    from flowcheck.optimal.result import Design

_SHOWN_POOLS = 4


def guarantees(market: Market) -> str:
    """What a proof shows of its auction, beside the value and the bound."""
    who = counted(market.bidders, "bidder")
    if len(market.groups) > 1:
        who += f" in {len(market.groups)} groups"
    elif (budget := market.groups[0].budget) is not None:
        who += f" with a budget of {show(budget)} each"
    limited = any(group.budget or group.budgets for group in market.groups)
    return f"For {who} it is feasible, truthful and {'within budget' if limited else 'rational'}."


def of(design: "Design") -> Iterator[Block]:
    """The revenues beside their yardsticks, and each group's terms."""
    yield _revenues(design)
    yield "The second-price auction sells the supply as one lot, at the best reserve for it."
    for g in range(len(design.market.groups)):
        yield from _terms(design, g)


def _revenues(design: "Design") -> Columns:
    columns = {"revenue": design.revenue}
    if design.objective == "welfare":
        columns = {"welfare": design.welfare} | columns
    if design.objective == "ratio":
        ratios = map(Fraction.__truediv__, design.revenue, design.offline_revenue)
        columns |= {"offline": design.offline_revenue, "ratio": tuple(ratios)}
    by_supply = zip(*design.paid, strict=True)
    columns["top payment"] = tuple(max(x for row in rows for x in row) for rows in by_supply)
    rows = [
        [
            show(rival.supply),
            *map(approximate, own),
            f"{rival.revenue:g}",
            approximate(rival.reserve),
        ]
        for rival, *own in zip(design.second_price, *columns.values(), strict=True)
    ]
    return Columns(["supply", *columns, "second price", "at reserve"], rows)


def _terms(design: "Design", g: int) -> Iterator[Block]:
    group = design.market.groups[g]
    if len(design.market.groups) == 1:
        yield "The terms, by value:"
    else:
        budget = "" if group.budget is None else f", budget {show(group.budget)}"
        bidders = counted(group.bidders, "bidder")
        yield f"The terms for {group_name(design.instance, g)} ({bidders}{budget}):"
    own = [terms for terms in design.terms if terms.group == g]
    columns = {
        "supply": [show(terms.supply) for terms in own],
        "reserve": ["unserved" if x.reserve is None else shown(x.reserve) for x in own],
        "pooled": list(map(_pools, own)),
    }
    if group.budgets:
        columns = {"budget": [show(terms.budget or 0) for terms in own]} | columns
    if group.budget or group.budgets:
        starts = (terms.binds_from for terms in own)
        columns["budget binds"] = ["no" if x is None else f"from {shown(x)}" for x in starts]
    yield Columns(list(columns), list(zip(*columns.values(), strict=True)))


def _pools(terms: Terms) -> str:
    runs = [f"{shown(low)} to {shown(high)}" for low, high in terms.pools]
    if len(runs) > _SHOWN_POOLS:
        runs = [f"{len(runs) - _SHOWN_POOLS + 1} lower runs", *runs[1 - _SHOWN_POOLS :]]
    return ", ".join(runs) or "none"
