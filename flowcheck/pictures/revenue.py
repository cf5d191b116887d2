"""Online against offline revenue, with the critical supplies."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.mechanisms.incentives import Payments, payments, total_at
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.optimal.designs import offline_optimum
from flowcheck.optimal.markets import whole_neighbours
from flowcheck.optimal.offline import Offline
from flowcheck.optimal.result import Design
from flowcheck.pictures.canvas import BLUE, GREY, RED, WIDE, axes, legend_below, to_float
from flowcheck.pictures.design import draw_revenues
from flowcheck.pictures.yardsticks import OFFLINE, draw_yardsticks, headline, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_revenue(
    subject: Design | Instance, ax: "Axes | None" = None, *, budget: Number | None = None
) -> "Axes":
    """Both revenues as supply grows, with their ratio inset. An instance needs a budget.

    The title has the least ratio at any whole or stated supply, unless the rule is no auction.
    """
    if isinstance(subject, Design):
        if subject.offline is None:
            draw_revenues(ax := axes(ax, 8.5, 5.5), subject)
            ax.set_title(headline(subject))
            return ax
        instance, offline = subject.instance, subject.offline
    else:
        instance, offline = subject, _offline(subject, budget)
    paid, last = payments(instance, offline.budget), instance.supplies[-1]
    online = partial(total_at, instance.supplies, paid.revenue)

    critical = [x for x in offline.critical_supplies if x <= last]
    marks = sorted({*instance.supplies, *(x for x in whole_neighbours(critical) if x <= last)})
    ratios = [online(s) / offline.revenue(s) for s in marks]
    wide = last > WIDE * marks[0]
    start = marks[0] / 2 if wide else Fraction(0)
    # Straight lines bend on a logarithmic axis, so it needs points in between.
    between = np.geomspace(to_float(start), to_float(last), 200).tolist() if wide else []
    supplies = sorted({start, *marks, *critical, *map(Fraction, between)})

    ax = axes(ax, 8.5, 5.5)
    _plot(ax, supplies, map(offline.revenue, supplies), "-", color=RED, label=OFFLINE)
    _plot(ax, supplies, map(online, supplies), "--", color=BLUE, label="this rule")
    dots = {"color": "black", "mfc": "white", "ms": 5, "label": "critical supplies"}
    _plot(ax, critical, map(offline.revenue, critical), "o", **dots)
    market = (
        subject.market if isinstance(subject, Design) else offline.market.replace(supplies=(last,))
    )
    draw_yardsticks(ax, market, spread(marks[0], last, wide), ())
    ax.set(xlabel="supply", ylabel="expected revenue", xscale="log" if wide else "linear")
    ax.set(xlim=(to_float(start), None), ylim=(0, ax.get_ylim()[1] * 1.08))
    ratio = to_float(min(ratios))
    percent = math.floor(ratio * 1000) / 10
    outcome = _fault(paid) or (
        f"at every whole supply up to {show(last)} the rule earns at least {percent:g}%\n"
        f"of the best for a known supply, in expectation: competitive ratio {ratio:.4f}"
    )
    preface = "No auction has this rule, so none earns its revenue.\n" * (paid.feasible is False)
    ax.set_title(f"{preface}With a budget of {show(offline.budget)}, {outcome}")
    legend_below(ax, 3)

    # The two curves differ by a percent or two, which only their ratio shows.
    low = wide and 2 * offline.revenue(between[len(between) // 2]) < offline.revenue(last)
    inset = ax.inset_axes((0.1, 0.58, 0.39, 0.26) if low else (0.58, 0.08, 0.39, 0.26))
    _plot(inset, marks, ratios, ".-", color=BLUE, lw=1)
    inset.axhline(1, color=GREY, lw=0.8)
    inset.ticklabel_format(axis="y", useOffset=False)
    inset.set(xscale=ax.get_xscale(), xlim=ax.get_xlim())
    inset.set_title("this rule over the best", size=9)
    inset.tick_params(labelsize=8)
    return ax


def _offline(instance: Instance, budget: Number | None) -> Offline:
    if isinstance(instance, Instance) and not instance.market.plain:
        raise InputError(
            "the revenue picture needs the offline optimum, which cannot honour a cap or slots"
        )
    if isinstance(instance, Instance) and len(instance.groups) == 1:
        [group] = instance.groups
        if (budget := group.budget if budget is None else budget) is not None and not group.budgets:
            types, bidders = group.types, group.bidders
            return offline_optimum(group.probabilities, types=types, bidders=bidders, budget=budget)
    raise InputError("the revenue picture needs identical bidders and their `budget`")


def _plot(
    ax: "Axes", x: Iterable[Fraction], y: Iterable[Fraction], style: str, **options: Any
) -> None:
    ax.plot(list(map(to_float, x)), list(map(to_float, y)), style, **options)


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
