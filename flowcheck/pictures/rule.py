"""The rule over types and supplies, with the chain that it violates or that binds it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.checking.checking import check
from flowcheck.checking.result import Result, qualified_verdict
from flowcheck.model.display import group_name, printable, shown
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, show, show_near_one
from flowcheck.pictures.canvas import LITERAL, RED, axes, to_float

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_ANNOTATED = 12  # up to so many rows and columns, each cell shows its number
_DARK = 0.6  # of the colour scale; past this, numbers are white
_LETTER = 0.08  # inches
_FRAME = 0.46 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])  # just inside a cell


def draw_rule(subject: Instance | Result, ax: "Axes | None" = None) -> "Axes":
    """A heat map of the rule, with the report's chain. An instance is checked, with its load."""
    result = subject if isinstance(subject, Result) else check(subject, load=True)
    instance = result.instance
    names = _names(instance)
    columns: list[tuple[Fraction, ...]] = []  # [kind][supply]
    for group in instance.groups:
        columns += zip(*group.allocation, strict=True)
    rule = np.array([list(map(to_float, column)) for column in columns])
    ax = axes(ax, 8 + _LETTER * max(map(len, names)), 5.5)
    image = ax.imshow(rule, origin="lower", aspect="auto", cmap="Blues", interpolation="nearest")
    ax.figure.colorbar(
        image, ax=ax, label="expected quality" if instance.slots else "expected units"
    )
    is_small = max(rule.shape) <= _ANNOTATED
    if is_small:
        for (t, k), value in np.ndenumerate(rule):
            colour = "white" if value > rule.min() + _DARK * np.ptp(rule) else "black"
            text = _brief(columns[t][k], letters=5, digits=3)
            ax.text(k, t, text, ha="center", va="center", size=9, color=colour)
    _ticks(ax.xaxis, [_brief(supply, letters=7, digits=4) for supply in instance.supplies], 12)
    _ticks(ax.yaxis, names, 24)
    for edge in instance.kinds.starts[1:]:
        ax.axhline(edge - 0.5, color="black", lw=1)
    ax.set(xlabel="supply", ylabel="type")
    meaning, cells = _marked(result)
    _mark(ax, meaning, cells, framed=is_small)
    load = "" if result.load_bound is None else f", load {show_near_one(result.load_bound)}"
    name = f"{printable(instance.name)[:50]}: " if instance.name else ""
    ax.set_title(f"{name}{qualified_verdict(result)}{load}", **LITERAL)
    return ax


def _names(instance: Instance) -> list[str]:
    """`[kind]`: its label on the axis of types."""
    if len(instance.groups) == 1:
        return list(map(shown, instance.types))
    return [
        f"{group_name(instance, g)}: {shown(label)}"
        for g, group in enumerate(instance.groups)
        for label in group.types
    ]


def _brief(value: Fraction, letters: int, digits: int) -> str:
    """The exact number if it fits in so many letters, or else so many of its digits."""
    text = show(value)
    return text if len(text) <= letters else approximate(value, digits)


def _marked(result: Result) -> tuple[str, list[tuple[int, int]]]:
    """What is marked, and its cells as a supply's index and a kind."""
    kinds = result.instance.kinds
    violation = result.violation
    if violation is not None and violation.entry is not None:
        entry = violation.entry
        cell = entry.level - 1, kinds.index(entry.group, entry.type)
        return "the entry that no auction can deliver", [cell]
    name = "binding" if violation is None else "violated"
    chain = result.binding if violation is None else violation.levels
    levels = [] if chain is None else kinds.flat(chain).tolist()
    cells = [(level - 1, kind) for kind, level in enumerate(levels) if level]
    if result.instance.perishable:
        return f"the {name} set: its types, at the end of the batch in which they gain", cells
    return f"the {name} chain: the supply at which each of its types leaves", cells


def _mark(ax: "Axes", meaning: str, cells: list[tuple[int, int]], framed: bool) -> None:
    if not cells:
        return
    if framed:
        for k, t in cells:
            ax.plot(k + _FRAME[:, 0], t + _FRAME[:, 1], color=RED, lw=2.5)
    else:
        ax.plot(*zip(*cells, strict=True), "s", color=RED, ms=4)
    ax.legend(
        ax.lines[-1:], [meaning], loc="upper center", bbox_to_anchor=(0.5, -0.11), frameon=False
    )


def _ticks(axis: "Axis", labels: Sequence[str], most: int) -> None:
    """Label the axis evenly, with at most so many of the labels."""
    step = math.ceil(len(labels) / most)
    axis.set_ticks(range(0, len(labels), step), labels[::step], **LITERAL)
