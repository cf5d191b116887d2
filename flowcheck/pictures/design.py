"""A design for a seller: who gets what, and what that earns beside a second-price auction."""

from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.model import fields
from flowcheck.model.blocks import group_name
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import Number, counted, describe, show
from flowcheck.optimal.result import Design
from flowcheck.optimal.terms import Terms
from flowcheck.pictures.canvas import BLUE, GREY, LITERAL, RED, axes, to_float
from flowcheck.report.claims import claims_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These are distinct under colour blindness.
_COLOURS = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_NAMED_CURVES = 8  # a longer legend would hide them
_FEW_SUPPLIES = 40  # that get a mark each
_STYLES = {BLUE: (".-", "-"), RED: ("o", "--"), GREY: ("s", "-")}  # for few supplies, and many
WIDE = 200  # amounts that span more than this factor are drawn on a logarithmic axis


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

    ax = axes(ax, 12, 5)
    ax.set_axis_off()
    judged = counted(len(market.supplies), "supply", "supplies")
    ax.set_title(f"At the market's {judged}: {claims_of(proof)}")
    _draw_terms(ax.inset_axes((0, 0, 0.55, 0.92)), design, chosen)
    draw_revenues(ax.inset_axes((0.63, 0, 0.37, 0.92)), design)
    return ax


def _draw_terms(ax: "Axes", design: Design, supply: Fraction) -> None:
    ladders = [terms for terms in design.terms if terms.supply == supply]
    for i, terms in enumerate(ladders):
        name = group_name(design.instance, terms.group) if len(design.market.groups) > 1 else "all"
        if terms.budget is not None:
            name += f", budget {show(terms.budget)}"
        label = name if i < _NAMED_CURVES else None
        _draw_ladder(ax, _units(design, terms), terms, _COLOURS[i % len(_COLOURS)], label)
    ax.plot([], [], "^", color=GREY, label="reserve")
    ax.plot([], [], color=GREY, lw=7, alpha=0.35, label="pooled values")
    ax.plot([], [], "s", color=GREY, mfc="white", label="budget binds from here")
    for text in ax.legend(frameon=False, fontsize=9).get_texts():
        text.set(**LITERAL)
    ax.set(xlabel="value of a unit", ylabel="a bidder's expected units")
    ax.set_title(f"At supply {show(supply)}", size=10)


def _units(design: Design, terms: Terms) -> dict[Fraction, float]:
    """The units of each value that has these terms, from the lowest."""
    group = design.market.groups[terms.group]
    row = design.instance.groups[terms.group].allocation[design.market.supplies.index(terms.supply)]
    kinds = sorted(zip(group.types, row, group.limits, group.weights, strict=True))
    return {v: to_float(x) for v, x, limit, weight in kinds if limit == terms.budget and weight}


def _draw_ladder(
    ax: "Axes", units: dict[Fraction, float], terms: Terms, colour: str, label: str | None
) -> None:
    ax.step(list(map(to_float, units)), list(units.values()), where="post", c=colour, label=label)
    for low, high in terms.pools:
        ends = to_float(low), to_float(high)
        ax.plot(ends, [units[low]] * 2, color=colour, lw=7, alpha=0.35, solid_capstyle="butt")
    if (reserve := terms.reserve) is not None:
        ax.plot(to_float(reserve), units[reserve], "^", color=colour, ms=9)
    if (value := terms.binds_from) is not None:
        ax.plot(to_float(value), units[value], "s", color=colour, mfc="white", ms=6)


def draw_revenues(ax: "Axes", design: Design) -> None:
    """The revenue at each of the market's supplies, beside the yardsticks."""
    curves = {"this auction": (list(map(to_float, design.revenue)), BLUE)}
    if design.objective == "ratio":
        curves["offline optimum"] = list(map(to_float, design.offline_revenue)), RED
    curves["second price"] = [x.revenue for x in design.second_price], GREY
    supplies = list(map(to_float, design.market.supplies))
    for i, (name, (heights, colour)) in enumerate(curves.items()):
        if len(supplies) == 1:
            ax.bar_label(ax.bar(i, heights[0], color=colour, width=0.6), fmt="%.4g")
        else:
            # Between few supplies the auction is straight, and the yardsticks are not.
            few, many = _STYLES[colour]
            style = few if len(supplies) <= _FEW_SUPPLIES else many
            ax.plot(supplies, heights, style, color=colour, mfc="none", label=name)
    if len(supplies) > 1:
        ax.set(xlabel="supply", xscale="log" if supplies[-1] > WIDE * supplies[0] else "linear")
        ax.legend(frameon=False, fontsize=9)
    else:
        ax.set_xticks(range(len(curves)), list(curves))
    ax.set(ylabel="expected revenue", ylim=(0, None))
