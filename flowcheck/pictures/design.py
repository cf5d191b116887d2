"""A design for a seller: who gets what, and what that earns beside the yardsticks."""

import textwrap
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.model import fields
from flowcheck.model.blocks import group_name
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import Number, describe, show
from flowcheck.optimal.result import Design
from flowcheck.optimal.terms import Terms
from flowcheck.pictures.canvas import BLUE, COLOURS, GREY, RED, WIDE, axes, legend_below, to_float
from flowcheck.pictures.yardsticks import OFFLINE, draw_bars, draw_yardsticks, headline
from flowcheck.report.claims import claims_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")
_FEW_SUPPLIES = 40  # that get a mark each
_LEGEND_COLUMNS = 3
_LEGEND_ROW = 0.2  # inches
_TITLE_WIDTH = 110  # characters


def draw_design(
    design: Design, ax: "Axes | None" = None, *, supply: Number | None = None
) -> "Axes":
    """Each value's units at one supply, with reserves, pools and budgets; and the revenues.

    By default the supply is the one of the market that has most weight in the objective.
    """
    if not isinstance(design, Design):
        raise InputError(f"expected a Design, got {describe(design)}")
    market, proof = design.market, design.proof
    weights = [x.weight * y for x, y in zip(proof.offline, design.revenue, strict=False)]
    weights = weights if any(weights) else list(market.supply_weights)
    chosen = market.supplies[weights.index(max(weights))]
    if supply is not None and (chosen := fields.positive(supply, "supply")) not in market.supplies:
        raise InputError(f"supply: {show(chosen)} is not one of the market's")

    ladders = [terms for terms in design.terms if terms.supply == chosen]
    ax = axes(ax, 12, 5.5 + _LEGEND_ROW * len(ladders) / _LEGEND_COLUMNS)
    ax.set_axis_off()
    claims = textwrap.fill(claims_of(market, proof), _TITLE_WIDTH)
    ax.set_title(f"{headline(design)}.\n{claims}", pad=14)
    _draw_terms(ax.inset_axes((0, 0, 0.55, 0.94)), design, ladders)
    draw_revenues(right := ax.inset_axes((0.63, 0, 0.37, 0.94)), design)
    right.set_title("What it earns", size=10)
    return ax


def _draw_terms(ax: "Axes", design: Design, ladders: Sequence[Terms]) -> None:
    """Past the colours, curves differ in their dashes, and bear their numbers in the legend."""
    is_numbered = len(ladders) > len(COLOURS)
    for i, terms in enumerate(ladders):
        name = group_name(design.instance, terms.group) if len(design.market.groups) > 1 else "all"
        if terms.budget is not None:
            name += f", budget {show(terms.budget)}"
        if not (units := _units(design, terms)):
            continue
        values, heights = list(map(to_float, units)), list(units.values())
        colour, dashes = COLOURS[i % len(COLOURS)], _DASHES[i // len(COLOURS) % len(_DASHES)]
        label = f"({i + 1}) {name}" if is_numbered else name
        ax.step(values, heights, where="post", c=colour, ls=dashes, label=label)
        _mark_terms(ax, units, terms, colour)
        if is_numbered:
            end = values[-1], heights[-1]
            ax.annotate(f"{i + 1}", end, (6, 0), textcoords="offset points", c=colour, va="center")
    ax.plot([], [], "^", color=GREY, label="reserve")
    ax.plot([], [], color=GREY, lw=7, alpha=0.35, label="pooled values")
    ax.plot([], [], "s", color=GREY, mfc="white", label="budget binds from here")
    legend_below(ax, _LEGEND_COLUMNS)
    sold = "click" if design.market.slots else "unit"
    ax.set(xlabel=f"value of a {sold}", ylabel=f"a bidder's expected {sold}s")
    ax.set_title(f"Who gets what at supply {show(ladders[0].supply)}", size=10)


def _units(design: Design, terms: Terms) -> dict[Fraction, float]:
    """The units of each value that has these terms, from the lowest."""
    group = design.market.groups[terms.group]
    row = design.instance.groups[terms.group].allocation[design.market.supplies.index(terms.supply)]
    kinds = sorted(zip(group.values, row, group.limits, group.weights, strict=True))
    return {v: to_float(x) for v, x, limit, weight in kinds if limit == terms.budget and weight}


def _mark_terms(ax: "Axes", units: dict[Fraction, float], terms: Terms, colour: str) -> None:
    for low, high in terms.pools:
        ends = to_float(low), to_float(high)
        ax.plot(ends, [units[low]] * 2, color=colour, lw=7, alpha=0.35, solid_capstyle="butt")
    if (reserve := terms.reserve) is not None:
        ax.plot(to_float(reserve), units[reserve], "^", color=colour, ms=9)
    if (value := terms.binds_from) is not None:
        ax.plot(to_float(value), units[value], "s", color=colour, mfc="white", ms=6)


def draw_revenues(ax: "Axes", design: Design) -> None:
    """The revenue at each of the market's supplies, beside the yardsticks."""
    supplies = list(map(to_float, design.market.supplies))
    if len(supplies) == 1:
        draw_bars(ax, design)
    else:
        # Between few supplies the auction is straight, and the offline optimum is not.
        own, best = (".-", "o") if len(supplies) <= _FEW_SUPPLIES else ("-", "--")
        ax.plot(supplies, list(map(to_float, design.revenue)), own, c=BLUE, label="this design")
        if design.exact_ratio is not None:
            heights = list(map(to_float, design.offline_revenue))
            ax.plot(supplies, heights, best, c=RED, mfc="none", label=OFFLINE)
        draw_yardsticks(ax, design.market, design.market.supplies, design.yardsticks)
        ax.set(xlabel="supply", xscale="log" if supplies[-1] > WIDE * supplies[0] else "linear")
        legend_below(ax, 2)
    ax.set(ylabel="expected revenue", ylim=(0, None))
