"""Small line charts for notebooks, as SVG. They need no matplotlib, and suit dark themes too."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flowcheck.model.numbers import approximate, power_of_ten

Point: TypeAlias = tuple[Fraction, Fraction]

# In pixels: the picture, and then the edges of the plot. The legend is to its right.
_WIDTH = 640
_HEIGHT = 220
_LEFT = 60
_RIGHT = 490
_TOP = 26
_BOTTOM = 180
_LINE_HEIGHT = 18
_MOST_TICKS = 6
_LEGEND = 18  # characters
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's
MOST_LINES = len(_COLOURS)


@dataclass(frozen=True)
class Chart:
    """Lines through points, by their names in the legend. A terminal leaves it out."""

    x_title: str
    y_title: str
    lines: Mapping[str, Sequence[Point]]

    def svg(self) -> str:
        """The first `MOST_LINES` of them."""
        size = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}" style="max-width:100%"'
        label = html.escape(f"{self.y_title}, by {self.x_title}")
        style = 'font-size="12" font-family="sans-serif" fill="currentColor"'
        return f'<svg role="img" aria-label="{label}" {size} {style}>{"".join(self._parts())}</svg>'

    def _parts(self) -> Iterator[str]:
        lines = list(zip(self.lines.items(), _COLOURS, strict=False))
        points = [point for (_, line), _ in lines for point in line]
        across = _Axis.over([x for x, _ in points], _LEFT, _RIGHT)
        up = _Axis.over([y for _, y in points], _BOTTOM, _TOP)
        for tick in up.ticks:
            y = up.pixel(tick)
            opacity = 0.15 if tick else 0.6
            yield f'<path d="M{_LEFT} {y}H{_RIGHT}" stroke="currentColor" opacity="{opacity}"/>'
            yield _text(approximate(tick), _LEFT - 6, y + 4, "end")
        for tick in across.ticks:
            yield _text(approximate(tick), across.pixel(tick), _BOTTOM + 16, "middle")
        yield _text(self.x_title, (_LEFT + _RIGHT) / 2, _HEIGHT - 6, "middle")
        yield _text(self.y_title, _LEFT, _TOP - 12, "start")
        for i, ((name, line), colour) in enumerate(lines):
            pen = f'stroke="{colour}" stroke-width="2" fill="none"'
            pixels = dict.fromkeys(f"{across.pixel(x)},{up.pixel(y)}" for x, y in line)
            yield f'<polyline points="{" ".join(pixels)}" {pen}/>'
            if len(lines) > 1:
                y = _TOP + _LINE_HEIGHT * i
                yield f'<path d="M{_RIGHT + 12} {y}h16" {pen}/>'
                short = name if len(name) <= _LEGEND else f"{name[: _LEGEND - 3]}..."
                yield _text(short, _RIGHT + 34, y + 4, "start")


@dataclass(frozen=True)
class _Axis:
    """Round ticks, of which the first lies at the pixel `start` and the last at `end`."""

    ticks: list[Fraction]
    start: int
    end: int

    @classmethod
    def over(cls, amounts: Sequence[Fraction], start: int, end: int) -> "_Axis":
        """One that covers these amounts, and 0."""
        low = min(Fraction(0), *amounts)
        high = max(Fraction(0), *amounts)
        high = high if high > low else low + 1
        least = (high - low) / _MOST_TICKS
        step = next(x for x in (power_of_ten(least) / n for n in (5, 2, 1)) if x >= least)
        counts = range(math.floor(low / step), math.ceil(high / step) + 1)
        return cls([count * step for count in counts], start, end)

    def pixel(self, amount: Fraction) -> float:
        part = (amount - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])
        return round(self.start + float(part) * (self.end - self.start), 1)


def _text(words: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{html.escape(words)}</text>'
