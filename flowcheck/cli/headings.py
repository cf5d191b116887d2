"""Headings in --help: over the commands, and over the options of one command."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import click

Headings: TypeAlias = Mapping[str, Sequence[str]]

# Options that mean the same in every command that has them, by their arguments' names.
_SHARED: Headings = {
    "Reading a log of bids": [
        *("column", "counts", "where", "per", "top_per", "missing", "totals"),
        *("quantiles", "bins"),
    ],
    "Reading a table": ["table_bidders", "encoding", "decimal", "sheet"],
}
_SUMMARY = 100  # characters of a command's first sentence: all of it, wrapped and not cut


class _Command(click.Command):
    """A command whose options are listed under headings."""

    headings: Headings

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {}
        for option in self.get_params(ctx):
            row = option.get_help_record(ctx)
            if isinstance(option, click.Option) and row:
                rows[option.name] = row
        sections = {}
        for heading, names in {**self.headings, **_SHARED}.items():
            sections[heading] = [rows.pop(name) for name in names if name in rows]
        _write(formatter, {**sections, "Other options": list(rows.values())})


def command(headings: Headings) -> Callable[[Callable[..., object]], click.Command]:
    """A decorator like `click.command()`, given the names of the options under each heading.

    Those for logs and tables have their own headings, and the rest come last.
    """

    def make(function: Callable[..., object]) -> click.Command:
        made = click.command(cls=_Command)(function)
        made.headings = headings
        return made

    return make


class CommandGroup(click.Group):
    """Commands that are listed under headings, in the order given."""

    def __init__(self, headings: Mapping[str, Sequence[click.Command]], **settings: Any) -> None:
        super().__init__(commands=list(chain.from_iterable(headings.values())), **settings)
        self.headings = headings

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        indent = max(map(len, self.commands))
        sections = {}
        for heading, listed in self.headings.items():
            sections[heading] = [
                (f"{x.name:{indent}}", x.get_short_help_str(_SUMMARY)) for x in listed
            ]
        _write(formatter, sections)


def _write(formatter: click.HelpFormatter, sections: Mapping[str, list[tuple[str, str]]]) -> None:
    """Write each heading that has any rows, with its rows of a name and its meaning."""
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)
