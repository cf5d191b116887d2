"""The options that choose and round the bids of a log."""

from functools import wraps
from typing import Any, TypeAlias

import click

from flowcheck.cli.options import Command
from flowcheck.cli.output import flag_for

LogOptions: TypeAlias = dict[str, Any]

_COUNT = click.IntRange(min=1)
_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {
        "metavar": "C",
        "help": "The log's bids: a heading, a position or a path. A,B or 'round*' pools several.",
    },
    "counts": {"metavar": "C", "help": "The column that counts them, or 'none'."},
    "where": {
        "metavar": "C=VALUE",
        "multiple": True,
        "help": "Keep only these rows; also <, <=, >, >= and !=. May be repeated.",
    },
    "per": {"metavar": "C", "help": "Divide each bid by this column."},
    "top_per": {
        "metavar": "A,B",
        "help": "Keep the highest bid of the rows that agree in these; 'none' keeps all.",
    },
    "missing": {
        "metavar": "WORD",
        "multiple": True,
        "help": "This too marks a row with no bid. May be repeated.",
    },
    "totals": {
        "type": click.Choice(["keep", "drop"], case_sensitive=False),
        "help": "What to do with the rows that may be totals.",
    },
    "quantiles": {
        "metavar": "N",
        "type": _COUNT,
        "help": "Round the bids down to N values, each with about as many bids.",
    },
    "bins": {"metavar": "N", "type": _COUNT, "help": "Round them down to N evenly spaced values."},
}


def log_options(command: Command) -> Command:
    """Add the options. Those that are given arrive as one argument, `log`, for `load_prior`."""

    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _OPTIONS}
        return command(log={k: x for k, x in given.items() if x not in (None, (), "")}, **arguments)

    decorated: Command = gathered
    for name, settings in reversed(_OPTIONS.items()):
        decorated = click.option(flag_for(name), **settings)(decorated)
    return decorated


def refuse_without_log(log: LogOptions) -> None:
    """Refuse the options where there is no log for them."""
    if log:
        raise click.UsageError(f"there is no log of bids for {', '.join(map(flag_for, log))}")
