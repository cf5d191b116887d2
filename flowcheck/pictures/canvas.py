"""What the pictures share: axes, colours, literal text, and saving."""

import warnings
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, cast

from flowcheck.files.atomic import writing
from flowcheck.files.source import PathLike
from flowcheck.model.errors import InputError, LimitError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _TextStyle(TypedDict):
    parse_math: bool
    usetex: bool


# These colours are distinct under colour blindness.
BLUE = "#0072b2"
RED = "#d55e00"
GREY = "#8c8c8c"
COLOURS = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "black")
LITERAL: _TextStyle = {"parse_math": False, "usetex": False}  # "$5" is not mathematics
SUFFIXES = (".svg", ".png", ".pdf")


def axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    """The user's axes, or those of a new figure of this size."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", extra="plot")
    _, new = pyplot.subplots(figsize=(width, height), layout="constrained")
    return cast("Axes", new)


def legend_below(ax: "Axes", columns: int) -> None:
    """A legend that covers no curve, however long it is. Its labels may be users' names."""
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=columns, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set(**LITERAL)


def to_float(value: Fraction) -> float:
    """A number to plot."""
    if abs(value) > 1e300:
        raise LimitError("a number is past the limit of 1e300 for pictures")
    return float(value)


def prepare_to_save(path: PathLike) -> None:
    """Before any long work, refuse a picture that cannot be saved. No window will be opened."""
    _format_of(path)
    require("matplotlib", extra="plot").use("Agg")


def _format_of(path: PathLike) -> str:
    """The format that the name ends with."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: a picture's name ends with {', '.join(SUFFIXES)}")
    return suffix[1:]


def save_picture(ax: "Axes", path: PathLike) -> None:
    """Write the axes' figure. In SVG, text stays text."""
    kind = _format_of(path)
    matplotlib = require("matplotlib", extra="plot")
    figure = cast("Figure", ax.figure)
    with (
        matplotlib.rc_context({"svg.fonttype": "none"}),
        writing(path) as file,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(file, format=kind, dpi=150)
