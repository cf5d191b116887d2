"""The yardsticks in a picture of revenue, with their 95% intervals."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.evaluation.reserves import STEPS, Benchmark, benchmarks
from flowcheck.evaluation.yardsticks import SECOND_PRICE, title
from flowcheck.model.errors import LimitError
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, show
from flowcheck.optimal.result import Design
from flowcheck.pictures.canvas import BLUE, COLOURS, GREY, to_float

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OFFLINE = "the best for a known supply"
_POINTS = 8  # the most supplies at which the yardsticks are played
_STYLES = ((GREY, "s"), (COLOURS[2], "D"), (COLOURS[3], "v"))  # for each yardstick


def headline(design: Design) -> str:
    """What the design earns at the last supply, and what the better yardstick does."""
    supply, revenue = show(design.market.supplies[-1]), approximate(design.revenue[-1], 4)
    earned = f"At supply {supply} this design earns {revenue} in expectation"
    if (rival := max(design.yardsticks, key=lambda x: x.revenue, default=None)) is None:
        return earned
    return f"{earned}, and {title(rival.name)} {approximate(Fraction(rival.revenue), 4)}"


def draw_bars(ax: "Axes", design: Design) -> None:
    """The revenues at a market's one supply."""
    ax.bar_label(ax.bar(0, to_float(design.revenue[0]), color=BLUE, width=0.6), fmt="%.4g")
    for i, (rival, (colour, _)) in enumerate(zip(design.yardsticks, _STYLES, strict=False), 1):
        bar = ax.bar(i, rival.revenue, yerr=rival.error or None, capsize=6, color=colour, width=0.6)
        ax.bar_label(bar, fmt="%.4g")
    names = ["this design", *(_label(design.market, [x]) for x in design.yardsticks)]
    ax.set_xticks(range(len(names)), [name.replace(" (", "\n(") for name in names])
    ax.margins(y=0.08)


def draw_yardsticks(
    ax: "Axes", market: Market, supplies: Sequence[Fraction], last: Sequence[Benchmark]
) -> None:
    """Each at its best reserve for a few of the supplies. `last` has the last one's, if known."""
    places = sorted(set(np.linspace(0, len(supplies) - 1, _POINTS).round().astype(int).tolist()))
    found = {supplies[-1]: last} if last else {}
    for supply in {supplies[k] for k in places} - set(found):
        with suppress(LimitError):
            found[supply] = benchmarks(market, supply, STEPS // 3)
    series = zip(*found.values(), strict=True)
    for points, (colour, marker) in zip(series, _STYLES, strict=False):
        revenues, errors = [x.revenue for x in points], [x.error or 0 for x in points]
        played, label = list(map(to_float, found)), _label(market, points)
        ax.errorbar(played, revenues, errors, fmt=marker, c=colour, ms=4, capsize=4, label=label)


def spread(first: Fraction, last: Fraction, wide: bool) -> list[Fraction]:
    """A few whole supplies between these, evenly spaced on a linear or a logarithmic axis."""
    ends = (to_float(first) if wide else to_float(last) / _POINTS), to_float(last)
    spaced = (np.geomspace if wide else np.linspace)(*ends, _POINTS)
    return sorted({Fraction(max(int(x), 1)) for x in spaced.tolist()})


def _label(market: Market, points: Sequence[Benchmark]) -> str:
    is_gamed = market.has_budgets or market.has_several_winners
    remarks = ["not truthful"] * (is_gamed and points[0].name == SECOND_PRICE.name)
    remarks += ["95% bars"] * any(x.error for x in points)
    return title(points[0].name) + (f" ({', '.join(remarks)})" if remarks else "")
