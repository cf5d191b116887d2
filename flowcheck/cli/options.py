"""Options that several commands share."""

import sys
from collections.abc import Callable
from fractions import Fraction
from functools import wraps
from typing import Any, TypeAlias

import click

from flowcheck.cli.output import note
from flowcheck.decision.checking import seconds_of
from flowcheck.files.bids import split_list
from flowcheck.files.instances import load
from flowcheck.methods import AUTO, METHODS
from flowcheck.model import fields
from flowcheck.model.certificate import BAYESIAN, INCENTIVES
from flowcheck.model.instance import Instance
from flowcheck.runtime.progress import show_progress

Command: TypeAlias = Callable[..., Any]
Reading: TypeAlias = dict[str, Any]


def _tolerance(context: click.Context, option: click.Parameter, value: str) -> Fraction:
    return fields.non_negative(value, "--tolerance")


def _progress(context: click.Context, option: click.Parameter, value: bool | None) -> None:
    context.with_resource(show_progress(sys.stderr.isatty() if value is None else value))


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
        if not any("=" in item for item in items):
            return items if len(items) > 1 else items[0] if items else text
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
    """As `spreadsheet`, with --bidders."""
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
