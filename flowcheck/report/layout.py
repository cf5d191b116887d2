"""Paragraphs and tables that show in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flowcheck.model.fields import Label, spell_label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show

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


def listing(labels: Sequence[Label], most: int = 12) -> str:
    """Labels in a list, with a count in place of the excess."""
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(shown, labels[:most])) + rest


def group_name(instance: Instance, g: int) -> str:
    """A group's own name, or its number from 1."""
    name = instance.groups[g].name
    return shown(name) if name else f"{'group' if instance.joint is None else 'bidder'} {g + 1}"


def type_name(instance: Instance, g: int, t: int) -> str:
    """A type, with its group where there are several."""
    owner = f" of {group_name(instance, g)}" if len(instance.groups) > 1 else ""
    return f"type {shown(instance.groups[g].types[t])}{owner}"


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


def by_group(instance: Instance, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Columns:
    """A table without its column "group", if the instance has only one."""
    if len(instance.groups) > 1:
        return Columns(header, rows)
    kept = [j for j, heading in enumerate(header) if heading != "group"]
    return Columns([header[j] for j in kept], [[row[j] for j in kept] for row in rows])


Block: TypeAlias = str | Columns


def as_text(blocks: Iterable[Block]) -> str:
    """The blocks for a terminal."""
    lines = []
    for block in blocks:
        if isinstance(block, str):
            lines.append(printable(block))
            continue
        rows = [list(map(printable, row)) for row in block.lines()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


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


class Presentable:
    """A result that describes itself in blocks, and so prints well anywhere."""

    def _blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def summary(self) -> str:
        """A report in words."""
        return as_text(self._blocks())

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
