"""Paragraphs, tables and their HTML: what an instance needs to show itself."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import show

if TYPE_CHECKING:
    from flowcheck.model.instance import Instance

_ROWS = 24
_LABEL = 15  # characters; a float that was not typed by a person has 17 or more


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shown(label: Label) -> str:
    """A label for people: a number in full unless it is as long as a float, which gets a ~."""
    if isinstance(label, str):
        return printable(label if len(label) <= 60 else label[:57] + "...")
    return text if len(text := spell_label(label)) <= _LABEL else show(label)


def group_name(instance: "Instance", g: int) -> str:
    """A group's own name, or its number from 1."""
    name = instance.groups[g].name
    return shown(name) if name else f"{'group' if instance.joint is None else 'bidder'} {g + 1}"


@dataclass(frozen=True)
class Columns:
    """A table of text. The middle of a long one is left out, unless it is `whole`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    whole: bool = False

    def lines(self) -> list[Sequence[str]]:
        """The header and the rows to show."""
        if self.whole or len(self.rows) <= _ROWS:
            return [self.header, *self.rows]
        gap = [f"({len(self.rows) - _ROWS + 2:,} more)", *[""] * (len(self.header) - 1)]
        return [self.header, *self.rows[: _ROWS - 8], gap, *self.rows[-6:]]


Block: TypeAlias = str | Columns


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks for a notebook. The classes keep MathJax away from dollar signs."""
    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append(f"<p>{html.escape(block)}</p>")
            continue
        rows = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for i, row in enumerate(block.lines())
            for tag in ["td" if i else "th"]
        )
        parts.append("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
