"""Online against offline revenue, with the critical supplies."""

from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.mechanisms.incentives import at_supply, payments
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.pictures.canvas import BLUE, GREY, RED, axes, to_float
from flowcheck.revenue.designs import Design, offline_optimum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_revenue(
    subject: Design | Instance, ax: "Axes | None" = None, *, budget: Number | None = None
) -> "Axes":
    """Both revenues as supply grows, with their ratio inset. An instance needs its budget."""
    if isinstance(subject, Design):
        instance, offline, revenue = subject.instance, subject.offline, subject.revenue
    elif budget is None or len(subject.groups) > 1:
        raise InputError("the revenue picture needs identical bidders and their --budget")
    else:
        instance, revenue = subject, payments(subject).revenue
        offline = offline_optimum(
            subject.probabilities, types=subject.types, bidders=subject.bidders, budget=budget
        )
    critical = [x for x in offline.critical_supplies if x <= instance.supplies[-1]]
    supplies = sorted({Fraction(0), *instance.supplies, *critical})
    online = [at_supply(instance.supplies, tuple((x,) for x in revenue), s)[0] for s in supplies]
    ratios = [x / offline.revenue(s) for s, x in zip(instance.supplies, revenue, strict=True)]

    ax = axes(ax, 8.5, 5.5)
    x = list(map(to_float, supplies))
    ax.plot(
        x,
        [to_float(offline.revenue(s)) for s in supplies],
        color=RED,
        lw=2,
        label="offline optimum",
    )
    ax.plot(x, list(map(to_float, online)), "--", color=BLUE, lw=2, label="online auction")
    heights = [to_float(offline.revenue(s)) for s in critical]
    ax.plot(
        list(map(to_float, critical)),
        heights,
        "o",
        ms=5,
        color="black",
        mfc="white",
        label="critical supplies",
    )
    ax.set(xlabel="supply", ylabel="expected revenue", xlim=(0, None), ylim=(0, None))
    if critical and supplies[-1] > 3 * offline.critical_supplies[-1]:  # the rest is level
        ax.set_xlim(0, 1.5 * to_float(critical[-1]))
    ax.set_title(
        f"Budget {show(offline.market.budget)}: competitive ratio {to_float(min(ratios)):.4f}"
    )
    ax.legend(loc="upper left", frameon=False, ncols=3)
    ax.set_ylim(0, ax.get_ylim()[1] * 1.08)

    # The two curves differ by a percent or two, which only their ratio shows.
    inset = ax.inset_axes((0.56, 0.1, 0.41, 0.32))
    inset.plot(
        list(map(to_float, instance.supplies)), list(map(to_float, ratios)), ".-", color=BLUE
    )
    inset.axhline(1, color=GREY, lw=0.8)
    inset.set_xlim(ax.get_xlim())
    inset.set_title("online / offline at the stated supplies", size=9)
    inset.tick_params(labelsize=8)
    inset.ticklabel_format(useOffset=False)
    return ax
