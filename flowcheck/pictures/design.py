"""A design for a seller: who gets what, and what that earns beside the yardsticks."""

import textwrap
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.model import fields
from flowcheck.model.display import group_name
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import Number, describe, show
from flowcheck.optimal.result import Design
from flowcheck.optimal.summary import LadderTerms
from flowcheck.pictures.canvas import COLOURS, GREY, axes, legend_below, to_float
from flowcheck.pictures.revenue import draw_stated_revenues, headline
from flowcheck.report.claims import claims_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")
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
    chosen = _heaviest_supply(design) if supply is None else fields.positive(supply, "supply")
    if chosen not in design.market.supplies:
        raise InputError(f"supply: {show(chosen)} is not one of the market's")

    ladders = [terms for terms in design.terms if terms.supply == chosen]
    ax = axes(ax, 12, 5.5 + _LEGEND_ROW * len(ladders) / _LEGEND_COLUMNS)
    ax.set_axis_off()
    claims = textwrap.fill(claims_of(design.market, design.proof), _TITLE_WIDTH)
    ax.set_title(f"{headline(design)}.\n{claims}", pad=14)
    _draw_terms(ax.inset_axes((0, 0, 0.55, 0.94)), design, ladders)
    right = ax.inset_axes((0.63, 0, 0.37, 0.94))
    draw_stated_revenues(right, design)
    right.set_title("What it earns", size=10)
    return ax


def _heaviest_supply(design: Design) -> Fraction:
    """The market's supply that counts for most in the competitive ratio, or in the objective."""
    parts = zip(design.proof.offline, design.revenue, strict=False)
    weights = [offline.weight * revenue for offline, revenue in parts]
    if not any(weights):
        weights = list(design.market.supply_weights)
    return design.market.supplies[weights.index(max(weights))]


def _draw_terms(ax: "Axes", design: Design, ladders: Sequence[LadderTerms]) -> None:
    """A curve of units by value for each group and budget, with its reserve and ironed intervals.

    Once the colours run out, curves differ in their dashes, and bear their numbers in the legend.
    """
    is_numbered = len(ladders) > len(COLOURS)
    for i, terms in enumerate(ladders):
        name = group_name(design.instance, terms.group) if len(design.market.groups) > 1 else "all"
        if terms.budget is not None:
            name += f", budget {show(terms.budget)}"
        units = _units(design, terms)
        if not units:
            continue
        values = list(map(to_float, units))
        heights = list(units.values())
        colour = COLOURS[i % len(COLOURS)]
        dashes = _DASHES[i // len(COLOURS) % len(_DASHES)]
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


def _units(design: Design, terms: LadderTerms) -> dict[Fraction, float]:
    """The units of each value that has these terms, from the lowest."""
    group = design.market.groups[terms.group]
    row = design.instance.groups[terms.group].allocation[design.market.supplies.index(terms.supply)]
    kinds = sorted(zip(group.values, row, group.limits, group.weights, strict=True))
    return {
        value: to_float(units)
        for value, units, budget, weight in kinds
        if budget == terms.budget and weight
    }


def _mark_terms(ax: "Axes", units: dict[Fraction, float], terms: LadderTerms, colour: str) -> None:
    """Mark one curve's ironed intervals, its reserve, and where its budget starts to bind."""
    for low, high in terms.pools:
        ends = to_float(low), to_float(high)
        ax.plot(ends, [units[low]] * 2, color=colour, lw=7, alpha=0.35, solid_capstyle="butt")
    if terms.reserve is not None:
        ax.plot(to_float(terms.reserve), units[terms.reserve], "^", color=colour, ms=9)
    value = terms.binds_from
    if value is not None:
        ax.plot(to_float(value), units[value], "s", color=colour, mfc="white", ms=6)
