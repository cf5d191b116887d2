"""Revenue as supply grows, beside the offline optimum and the yardsticks.

Where the offline optimum is known at every supply, `draw_revenue` draws both curves, marks the
critical supplies, and insets their ratio. For any other design it draws `draw_stated_revenues`,
which is also the right half of a design's picture. The yardsticks have their 95% intervals.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.auctions.payments import Payments, payments, total_at
from flowcheck.evaluation.reserves import STEPS, Benchmark, benchmarks
from flowcheck.evaluation.yardsticks import SECOND_PRICE, title
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, approximate, show
from flowcheck.optimal.designs import offline_optimum
from flowcheck.optimal.offline import OfflineOptimum, whole_neighbours
from flowcheck.optimal.result import Design
from flowcheck.pictures.canvas import BLUE, COLOURS, GREY, RED, axes, legend_below, to_float

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (8.5, 5.5)  # inches
_WIDE = 200  # supplies that span more than this factor are drawn on a logarithmic axis
_CURVE_POINTS = 200  # straight lines bend on such an axis, so it needs points in between
_FEW_SUPPLIES = 40  # that get a mark each
_YARDSTICK_POINTS = 8  # the most supplies at which the yardsticks are played
_YARDSTICK_STYLES = ((GREY, "s"), (COLOURS[2], "D"), (COLOURS[3], "v"))  # a colour and a marker
_UPPER_LEFT = (0.1, 0.58, 0.39, 0.26)  # the two places for the inset, as parts of the axes
_LOWER_RIGHT = (0.58, 0.08, 0.39, 0.26)
_OFFLINE = "the best for a known supply"


def draw_revenue(
    subject: Design | Instance, ax: "Axes | None" = None, *, budget: Number | None = None
) -> "Axes":
    """Both revenues as supply grows, with their ratio inset. An instance needs a budget.

    The title has the least ratio at any whole or stated supply, unless the rule is no auction.
    """
    if not isinstance(subject, Design):
        offline = _offline(subject, budget)
        market = offline.market.replace(supplies=subject.supplies[-1:])
        return _draw_curves(ax, subject, offline, market)
    if subject.offline is not None:
        return _draw_curves(ax, subject.instance, subject.offline, subject.market)
    ax = axes(ax, *_SIZE)
    draw_stated_revenues(ax, subject)
    ax.set_title(headline(subject))
    return ax


# A rule against the offline optimum


def _offline(instance: Instance, budget: Number | None) -> OfflineOptimum:
    """The offline optimum for the instance's bidders, who must be identical and have a budget."""
    if isinstance(instance, Instance) and not instance.market.plain:
        raise InputError(
            "the revenue picture needs the offline optimum, which cannot honour a cap or slots"
        )
    if isinstance(instance, Instance) and len(instance.groups) == 1:
        [group] = instance.groups
        if budget is None:
            budget = group.budget
        if budget is not None and not group.budgets:
            return offline_optimum(
                group.probabilities, types=group.types, bidders=group.bidders, budget=budget
            )
    raise InputError("the revenue picture needs identical bidders and their `budget`")


def _draw_curves(
    ax: "Axes | None", instance: Instance, offline: OfflineOptimum, market: Market
) -> "Axes":
    """The rule's revenue and the offline one. The yardsticks are played in the market."""
    paid = payments(instance, offline.budget)
    online = partial(total_at, instance.supplies, paid.revenue)
    last = instance.supplies[-1]
    critical = [x for x in offline.critical_supplies if x <= last]
    near_critical = [x for x in whole_neighbours(critical) if x <= last]
    marks = sorted({*instance.supplies, *near_critical})  # the ratio is least at one of these
    ratios = [online(supply) / offline.revenue(supply) for supply in marks]

    is_wide = last > _WIDE * marks[0]
    start = Fraction(0)
    between = []
    corner = _LOWER_RIGHT
    if is_wide:
        start = marks[0] / 2
        between = np.geomspace(to_float(start), to_float(last), _CURVE_POINTS).tolist()
        if 2 * offline.revenue(between[_CURVE_POINTS // 2]) < offline.revenue(last):
            corner = _UPPER_LEFT  # the curves are still low halfway along
    supplies = sorted({start, *marks, *critical, *map(Fraction, between)})

    ax = axes(ax, *_SIZE)
    _plot(ax, supplies, map(offline.revenue, supplies), "-", color=RED, label=_OFFLINE)
    _plot(ax, supplies, map(online, supplies), "--", color=BLUE, label="this rule")
    dots = {"color": "black", "mfc": "white", "ms": 5, "label": "critical supplies"}
    _plot(ax, critical, map(offline.revenue, critical), "o", **dots)
    _draw_yardsticks(ax, market, _spread(marks[0], last, is_wide), ())
    ax.set(xlabel="supply", ylabel="expected revenue", xscale="log" if is_wide else "linear")
    ax.set(xlim=(to_float(start), None), ylim=(0, ax.get_ylim()[1] * 1.08))
    ax.set_title(_title(paid, offline, last, to_float(min(ratios))))
    legend_below(ax, 3)

    # The two curves differ by a percent or two, which only their ratio shows.
    inset = ax.inset_axes(corner)
    _plot(inset, marks, ratios, ".-", color=BLUE, lw=1)
    inset.axhline(1, color=GREY, lw=0.8)
    inset.ticklabel_format(axis="y", useOffset=False)
    inset.set(xscale=ax.get_xscale(), xlim=ax.get_xlim())
    inset.set_title("this rule over the best", size=9)
    inset.tick_params(labelsize=8)
    return ax


def _plot(
    ax: "Axes", x: Iterable[Fraction], y: Iterable[Fraction], style: str, **options: Any
) -> None:
    ax.plot(list(map(to_float, x)), list(map(to_float, y)), style, **options)


def _title(paid: Payments, offline: OfflineOptimum, last: Fraction, ratio: float) -> str:
    """The competitive ratio in words, or why the rule has none."""
    percent = math.floor(ratio * 1000) / 10
    outcome = _fault(paid) or (
        f"at every whole supply up to {show(last)} the rule earns at least {percent:g}%\n"
        f"of the best for a known supply, in expectation: competitive ratio {ratio:.4f}"
    )
    text = f"With a budget of {show(offline.budget)}, {outcome}"
    if paid.feasible is False:
        return f"No auction has this rule, so none earns its revenue.\n{text}"
    return text


def _fault(paid: Payments) -> str | None:
    """Why the rule has no competitive ratio."""
    faults = {
        "is infeasible": paid.feasible is False,
        "may be infeasible": paid.feasible is None,
        "is not truthful": not paid.truthful,
        "is not individually rational": not paid.individually_rational,
        "breaks the budget": not paid.within_budget,
    }
    words = " and ".join(fault for fault, holds in faults.items() if holds)
    return f"the rule {words}" if words else None


# A design at its market's supplies


def headline(design: Design) -> str:
    """What the design earns at the last supply, and what the better yardstick does."""
    supply = show(design.market.supplies[-1])
    revenue = approximate(design.revenue[-1], 4)
    earned = f"At supply {supply} this design earns {revenue} in expectation"
    if not design.yardsticks:
        return earned
    rival = max(design.yardsticks, key=lambda x: x.revenue)
    return f"{earned}, and {title(rival.name)} {approximate(Fraction(rival.revenue), 4)}"


def draw_stated_revenues(ax: "Axes", design: Design) -> None:
    """The revenue at each of the market's supplies, beside the yardsticks."""
    supplies = design.market.supplies
    if len(supplies) == 1:
        _draw_bars(ax, design)
    else:
        # Between few supplies the auction is straight, and the offline optimum is not.
        are_few = len(supplies) <= _FEW_SUPPLIES
        _plot(ax, supplies, design.revenue, ".-" if are_few else "-", c=BLUE, label="this design")
        if design.exact_ratio is not None:
            style = "o" if are_few else "--"
            _plot(ax, supplies, design.offline_revenue, style, c=RED, mfc="none", label=_OFFLINE)
        _draw_yardsticks(ax, design.market, supplies, design.yardsticks)
        ax.set(xlabel="supply", xscale="log" if supplies[-1] > _WIDE * supplies[0] else "linear")
        legend_below(ax, 2)
    ax.set(ylabel="expected revenue", ylim=(0, None))


def _draw_bars(ax: "Axes", design: Design) -> None:
    """The revenues at a market's one supply."""
    bar = ax.bar(0, to_float(design.revenue[0]), color=BLUE, width=0.6)
    ax.bar_label(bar, fmt="%.4g")
    names = ["this design"]
    for rival, (colour, _) in zip(design.yardsticks, _YARDSTICK_STYLES, strict=False):
        error = rival.error or None
        bar = ax.bar(len(names), rival.revenue, yerr=error, capsize=6, color=colour, width=0.6)
        ax.bar_label(bar, fmt="%.4g")
        names.append(_label(design.market, [rival]).replace(" (", "\n("))
    ax.set_xticks(range(len(names)), names)
    ax.margins(y=0.08)


# The yardsticks


def _draw_yardsticks(
    ax: "Axes", market: Market, supplies: Sequence[Fraction], last: Sequence[Benchmark]
) -> None:
    """Each yardstick at a few of the supplies. `last` has their figures at the last, if known."""
    places = np.linspace(0, len(supplies) - 1, _YARDSTICK_POINTS).round().astype(int)
    chosen = {supplies[k] for k in places.tolist()}
    found = {supplies[-1]: last} if last else {}
    for supply in chosen - set(found):
        with suppress(LimitError):
            found[supply] = benchmarks(market, supply, STEPS // 3)
    played = list(map(to_float, found))
    by_yardstick = zip(*found.values(), strict=True)
    for points, (colour, marker) in zip(by_yardstick, _YARDSTICK_STYLES, strict=False):
        revenues = [x.revenue for x in points]
        errors = [x.error or 0 for x in points]
        label = _label(market, points)
        ax.errorbar(played, revenues, errors, fmt=marker, c=colour, ms=4, capsize=4, label=label)


def _spread(first: Fraction, last: Fraction, is_wide: bool) -> list[Fraction]:
    """A few whole supplies between these, evenly spaced on a linear or a logarithmic axis."""
    end = to_float(last)
    if is_wide:
        spaced = np.geomspace(to_float(first), end, _YARDSTICK_POINTS)
    else:
        spaced = np.linspace(end / _YARDSTICK_POINTS, end, _YARDSTICK_POINTS)
    return sorted({Fraction(max(int(x), 1)) for x in spaced.tolist()})


def _label(market: Market, points: Sequence[Benchmark]) -> str:
    """One yardstick's name in a legend, with what a reader must know of its points."""
    name = points[0].name
    remarks = []
    if name == SECOND_PRICE.name and (market.has_budgets or market.has_several_winners):
        remarks.append("not truthful")
    if any(x.error for x in points):
        remarks.append("95% bars")
    return f"{title(name)} ({', '.join(remarks)})" if remarks else title(name)
