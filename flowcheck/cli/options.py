"""Options that several commands share.

Each is a decorator for a command. `spreadsheet`, `instance_file` and `log_options` add several
options, and hand them to the command as one dictionary of the library's arguments.
"""

import sys
from collections.abc import Callable
from fractions import Fraction
from functools import wraps
from typing import Any, TypeAlias

import click

from flowcheck.checking.checking import seconds_of
from flowcheck.checking.methods import AUTO, METHODS
from flowcheck.cli.output import flag_for, note
from flowcheck.files.bids import split_list
from flowcheck.files.instances import load
from flowcheck.model import fields
from flowcheck.model.certificate import BAYESIAN, INCENTIVES
from flowcheck.model.instance import Instance
from flowcheck.runtime.progress import show_progress

Command: TypeAlias = Callable[..., Any]
Reading: TypeAlias = dict[str, Any]  # arguments of `load`
LogOptions: TypeAlias = dict[str, Any]  # arguments of `load_prior`


def _tolerance(context: click.Context, option: click.Parameter, value: str) -> Fraction:
    """The value of --tolerance, exactly."""
    return fields.non_negative(value, "--tolerance")


def _progress(context: click.Context, option: click.Parameter, value: bool | None) -> None:
    """Show progress, or not, for as long as the command runs."""
    shown = sys.stderr.isatty() if value is None else value
    context.with_resource(show_progress(shown))


as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one line of JSON, and nothing else."
)
method = click.option(
    "--method",
    type=click.Choice([AUTO, *METHODS], case_sensitive=False),
    default=AUTO,
    help="How to decide; auto by default.",
)
tolerance = click.option(
    "--tolerance",
    metavar="T",
    default="0",
    callback=_tolerance,
    help="Accept the rule if a feasible one is within T of it in every entry; 0 by default.",
)
incentives = click.option(
    "--incentives",
    type=click.Choice(INCENTIVES, case_sensitive=False),
    default=BAYESIAN,
    help="With dominant, a higher value must never get fewer units, in any profile.",
)
seed = click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="The same seed gives the same outcome."
)
budget = click.option("--budget", metavar="B", help="The most that a bidder can pay.")
progress = click.option(
    "--progress/--no-progress",
    default=None,
    expose_value=False,
    callback=_progress,
    help="Show the progress of long work; by default, in a terminal.",
)


def per_group(flag: str, metavar: str, meaning: str) -> Callable[[Command], Command]:
    """An option that takes one number, a list, or pairs NAME=NUMBER. The library reads each."""

    def parse(context: click.Context, option: click.Parameter, text: str | None) -> object:
        items = [] if text is None else split_list(text)
        if not items:
            return text
        if not any("=" in item for item in items):
            return items if len(items) > 1 else items[0]
        pairs = [item.rpartition("=") for item in items]
        named = {name.strip(): amount.strip() for name, _, amount in pairs}
        if "" in named or len(named) < len(pairs):
            raise click.UsageError(f"{flag}: give each NAME=NUMBER a name of its own")
        return named

    return click.option(flag, metavar=metavar, help=meaning, callback=parse)


budgets = per_group(
    "--budget", "B", "The most that a bidder can pay; for groups, also 12,9 or NAME=12,NAME=9."
)


def time_limit(meaning: str, default: int | None = None) -> Callable[[Command], Command]:
    """The option --time-limit."""
    return click.option(
        "--time-limit",
        metavar="SECONDS",
        type=str,
        default=default,
        help=meaning,
        callback=lambda context, option, value: seconds_of(value),
    )


def spreadsheet(command: Command) -> Command:
    """The options that say what a table leaves open. They arrive as one argument, `reading`."""

    @click.option("--encoding", metavar="NAME", help="The code page of a file that is not Unicode.")
    @click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark.")
    @click.option("--sheet", metavar="NAME", help="The sheet of a workbook to read.")
    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        keys = arguments.keys() & {"encoding", "decimal", "sheet", "table_bidders"}
        reading = {key.removeprefix("table_"): arguments.pop(key) for key in keys}
        return command(reading=reading, **arguments)

    return gathered


def instance_file(command: Command) -> Command:
    """The options of `spreadsheet`, and --bidders, which also arrives in `reading`."""
    bidders = click.option(
        "--bidders",
        "table_bidders",
        type=click.IntRange(min=1),
        metavar="N",
        help="The number of bidders, for a table without that column.",
    )
    return bidders(spreadsheet(command))


def read_instance(path: str, reading: Reading) -> Instance:
    """The instance in a file, with its notes printed."""
    instance = load(path, **reading)
    note(instance.notes, path)
    return instance


_COUNT = click.IntRange(min=1)
_LOG_OPTIONS: dict[str, dict[str, Any]] = {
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
    """The options that choose and round a log's bids. They arrive as one argument, `log`."""

    @wraps(command)
    def gathered(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _LOG_OPTIONS}
        log = {name: value for name, value in given.items() if value not in (None, (), "")}
        return command(log=log, **arguments)

    decorated: Command = gathered
    for name, settings in reversed(_LOG_OPTIONS.items()):
        decorated = click.option(flag_for(name), **settings)(decorated)
    return decorated


def refuse_without_log(log: LogOptions) -> None:
    """Refuse the options for a log, if any was given, where there is no log."""
    if log:
        raise click.UsageError(f"there is no log of bids for {', '.join(map(flag_for, log))}")
