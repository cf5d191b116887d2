"""The rule over types and supplies, with the chain that it violates or that binds it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.decision.checking import check
from flowcheck.decision.result import Result
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, show, show_near_one
from flowcheck.pictures.canvas import LITERAL, RED, axes, to_float
from flowcheck.report.layout import group_name, printable, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANNOTATED = 12  # up to so many rows and columns, each cell shows its number


def draw_rule(subject: Instance | Result, ax: "Axes | None" = None) -> "Axes":
    """A heat map of the rule. An instance is checked first, with its load."""
    result = subject if isinstance(subject, Result) else check(subject, load=True)
    instance = result.instance
    columns = [
        column for group in instance.groups for column in zip(*group.allocation, strict=True)
    ]
    rule = np.array([[to_float(x) for x in column] for column in columns])
    ax = axes(ax, 8.5, 5.5)
    image = ax.imshow(rule, origin="lower", aspect="auto", cmap="Blues", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="expected units")
    if small := max(rule.shape) <= _ANNOTATED:
        for (t, k), value in np.ndenumerate(rule):
            text = (
                show(columns[t][k])
                if len(show(columns[t][k])) <= 5
                else approximate(columns[t][k], 3)
            )
            dark = value > rule.min() + 0.6 * np.ptp(rule)
            ax.text(
                k, t, text, ha="center", va="center", size=9, color="white" if dark else "black"
            )

    several = len(instance.groups) > 1
    names = [
        f"{group_name(instance, g)}: " * several + shown(label)
        for g, group in enumerate(instance.groups)
        for label in group.types
    ]
    _ticks(
        ax.xaxis,
        [show(s) if len(show(s)) <= 7 else approximate(s, 4) for s in instance.supplies],
        12,
    )
    _ticks(ax.yaxis, names, 24)
    for edge in np.cumsum([len(group.types) for group in instance.groups])[:-1]:
        ax.axhline(edge - 0.5, color="black", lw=1)
    ax.set(xlabel="supply", ylabel="type")

    meaning, cells = _marked(result)
    if cells and small:
        for i, (k, t) in enumerate(cells):
            x, y = k + 0.46 * np.array([-1, 1, 1, -1, -1]), t + 0.46 * np.array([-1, -1, 1, 1, -1])
            ax.plot(x, y, color=RED, lw=2.5, label=None if i else meaning)
    elif cells:
        ax.plot(*zip(*cells, strict=True), "s", color=RED, ms=4, label=meaning)
    if cells:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.11), frameon=False)
    load = "" if result.load_bound is None else f", load {show_near_one(result.load_bound)}"
    name = f"{printable(instance.name)[:50]}: " if instance.name else ""
    ax.set_title(f"{name}{result.verdict}{load}", **LITERAL)
    return ax


def _marked(result: Result) -> tuple[str, list[tuple[int, int]]]:
    """What is marked, and its cells as a supply's index and a row."""
    certificate, groups = result.certificate, result.instance.groups
    if certificate is not None and (entry := certificate.entry) is not None:
        row = sum(len(group.types) for group in groups[: entry.group]) + entry.type
        return "the entry that no auction can deliver", [(entry.level - 1, row)]
    chain = result.binding or (certificate and certificate.levels) or ()
    levels = [level for part in chain for level in part]
    meaning = f"the {'binding' if result else 'violated'} chain: each type's level"
    return meaning, [(level - 1, row) for row, level in enumerate(levels) if level]


def _ticks(axis: Any, labels: Sequence[str], most: int) -> None:
    step = -(-len(labels) // most)
    axis.set_ticks(range(0, len(labels), step), labels[::step], **LITERAL)
