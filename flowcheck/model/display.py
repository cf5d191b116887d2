"""How results show themselves: in a terminal, in a notebook, as a DataFrame and as JSON.

A result says what it holds, by any of three methods, and a base class here derives each view:

| It gives | Which are | By the class | For the views |
|---|---|---|---|
| `_blocks` | Sentences, `Columns` and `Chart`s | `Viewable`, `Presentable` | HTML; and text too |
| `_rows` | Rows of raw values | `Tabular` | `to_frame` |
| `_record` | Named raw values | `Recorded` | `to_dict`, and so `--json` |

Users' text passes through `shown` or `printable`, and is escaped, so that it stays text.
"""

import dataclasses
import html
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from flowcheck.model.charts import Chart
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.group import Group
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import show, spell

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 24
_ARGUMENT = re.compile(r"`([^`]+)`")
_WORDS = re.compile(r"[^\W\d]")  # a cell that begins with a letter
_LABEL = 15  # characters; a float that was not typed by a person has 17 or more


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shown(label: Label) -> str:
    """A label for people: a number in full unless it is as long as a float, which gets a ~."""
    if isinstance(label, str):
        return printable(label if len(label) <= 60 else label[:57] + "...")
    text = spell_label(label)
    return text if len(text) <= _LABEL else show(label)


class Grouped(Protocol):
    """An instance or a market."""

    @property
    def groups(self) -> Sequence[Group]: ...

    @property
    def joint(self) -> object: ...


def group_name(instance: Grouped, g: int) -> str:
    """A group's own name, or its number from 1."""
    name = instance.groups[g].name
    return shown(name) if name else f"{'group' if instance.joint is None else 'bidder'} {g + 1}"


def of_group(instance: Grouped, g: int) -> str:
    """Such as " of video", to follow a noun; nothing where there is only one group."""
    return f" of {group_name(instance, g)}" if len(instance.groups) > 1 else ""


@dataclass(frozen=True)
class Columns:
    """A table of text. The middle of a long one is left out, unless it is `whole`.

    In a notebook, the cells that read `alarm` stand out.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    whole: bool = False
    alarm: str | None = None

    def lines(self) -> list[Sequence[str]]:
        """The header and the rows to show."""
        if self.whole or len(self.rows) <= _ROWS:
            return [self.header, *self.rows]
        gap = [f"({len(self.rows) - _ROWS + 2:,} more)", *[""] * (len(self.header) - 1)]
        return [self.header, *self.rows[: _ROWS - 8], gap, *self.rows[-6:]]


Block: TypeAlias = str | Columns | Chart


def as_html(blocks: Iterable[Block]) -> str:
    """The blocks for a notebook. The classes keep MathJax away from dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, blocks))}</div>'


def _html(block: Block) -> str:
    if isinstance(block, str):
        return "<p>" + _ARGUMENT.sub(r"<code>\1</code>", html.escape(block)) + "</p>"
    return block.svg() if isinstance(block, Chart) else _table(block)


def _table(table: Columns) -> str:
    """Notebooks align cells to the right, which suits figures. Words are put to the left."""
    header, *rows = table.lines()
    is_words = [any(_WORDS.match(row[j]) for row in rows) for j in range(len(header))]
    styles = [' style="text-align:left"' if x else "" for x in is_words]

    def text(cell: str) -> str:
        plain = html.escape(cell)
        return f'<b style="color:#d55e00">{plain}</b>' if cell == table.alarm else plain

    def line(cells: Sequence[str], tag: str) -> str:
        pairs = zip(styles, map(text, cells), strict=True)
        return "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for style, cell in pairs) + "</tr>"

    body = "".join(line(row, "td") for row in rows)
    head = f"<thead>{line(header, 'th')}</thead>"
    return f'<table style="margin-left:0">{head}<tbody>{body}</tbody></table>'


def plain(value: Any) -> Any:
    """The value as JSON holds it. Exact numbers are strings, and a float with no value is None.

    >>> plain({"owed": (Fraction(5, 6), 2), "error": math.nan})
    {'owed': ['5/6', 2], 'error': None}
    """
    if isinstance(value, Enum):
        return plain(value.value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Fraction):
        return spell(value)
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {x.name: plain(getattr(value, x.name)) for x in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    raise TypeError(f"{type(value)} has no JSON form")


def _cell(value: object) -> object:
    if not isinstance(value, Fraction):
        return value
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def listing(labels: Sequence[Label], most: int = 12) -> str:
    """Labels in a list, with a count in place of the excess."""
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(shown, labels[:most])) + rest


def type_name(instance: Grouped, g: int, t: int) -> str:
    """A type, with its group where there are several."""
    return f"type {shown(instance.groups[g].types[t])}{of_group(instance, g)}"


def by_group(instance: Grouped, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Columns:
    """A table without its column "group", if the instance has only one."""
    if len(instance.groups) > 1:
        return Columns(header, rows)
    kept = [j for j, heading in enumerate(header) if heading != "group"]
    return Columns([header[j] for j in kept], [[row[j] for j in kept] for row in rows])


def as_text(blocks: Iterable[Block]) -> str:
    """The blocks for a terminal."""
    lines = []
    for block in blocks:
        if isinstance(block, str):
            lines.append(printable(block))
        if not isinstance(block, Columns):
            continue
        rows = [list(map(printable, row)) for row in block.lines()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


def remarks(notes: Iterable[str]) -> Iterator[Block]:
    """Notes and warnings, as sentences."""
    for note in notes:
        text = f"W{note[1:]}" if note.startswith(WARNING) else f"Note: {note}"
        yield f"{text.removesuffix('.')}."


# The base classes.


class Viewable:
    """What describes itself in blocks, and so shows well in a notebook."""

    def _blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def _details(self) -> Iterable[Block]:
        """Further blocks, for which only a notebook has room."""
        return ()

    def _repr_html_(self) -> str:
        notes = getattr(self, "notes", ())  # a command would print these beside the report
        return as_html([*self._blocks(), *self._details(), *remarks(notes)])


class Presentable(Viewable):
    """A result whose blocks are a report, which prints well in a terminal too."""

    def summary(self) -> str:
        """A report in words."""
        return as_text(self._blocks())

    def __str__(self) -> str:
        return self.summary()


class Tabular:
    """What has a table of raw values."""

    def _rows(self) -> Iterable[Mapping[str, object]]:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """Its table as a DataFrame. Fractions become floats, which pandas can sum and plot."""
        import pandas as pd

        return pd.DataFrame([{key: _cell(x) for key, x in row.items()} for row in self._rows()])


class Recorded:
    """What has a form in JSON."""

    def _record(self) -> Mapping[str, object]:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints of it. Exact numbers are strings."""
        return dict(plain(self._record()))


@dataclass(frozen=True, repr=False)
class Report(Presentable):
    """Blocks that are there only to be read, so that even a bare prompt shows them."""

    blocks: tuple[Block, ...]

    def _blocks(self) -> Iterator[Block]:
        return iter(self.blocks)

    def __repr__(self) -> str:
        return self.summary()
