"""The commands that put an auction to work: `run`, `sell` and `simulate`."""

import os
import sys
from collections.abc import Callable
from typing import Any

import click

import flowcheck as fc
from flowcheck.auctions.mechanism import start_trial
from flowcheck.cli import headings, options
from flowcheck.cli.output import flag_for, note, printing, say, to_json
from flowcheck.files.atomic import check_outputs
from flowcheck.files.bids import listed_bids
from flowcheck.files.source import STANDARD_INPUT, Reading
from flowcheck.model.numbers import counted
from flowcheck.selling import transcripts
from flowcheck.selling.charges import CHARGES
from flowcheck.selling.sale import past_the_end

_STARTING = ["bids", "bids_file", "groups", "charge", "digits", "seed"]

_supply = click.option(
    "--supply",
    type=click.IntRange(min=0),
    metavar="S",
    help="How many units arrive; by default, all that the rule states.",
)
_charge = click.option(
    "--charge",
    type=click.Choice(list(CHARGES)),
    help="How bidders are billed; by default as designed, or else within every bid and budget.",
)
_quiet = click.option("--quiet", "-q", is_flag=True, help="Show the outcome only, not each unit.")


def _starting(command: options.Command) -> options.Command:
    """The options that `_start` takes."""
    for option in (
        click.option(
            "--bids",
            metavar="2,1",
            help="The bids, group by group; or acme=2,birch=1; or a file that lists them.",
        ),
        click.option(
            "--bids-file", metavar="FILE", help="A list of bids, or a table with a column 'bid'."
        ),
        options.per_group("--groups", "NAME=GROUP,...", "The group of each bidder."),
        _charge,
        click.option("--digits", metavar="N", help="Round each bill down; 2 for cents."),
        options.seed,
    ):
        command = option(command)
    return command


@headings.command({"The sale": [*_STARTING, "real", "supply"], "Output": ["quiet", "as_json"]})
@click.argument("mechanism_file", metavar="MECHANISM.json")
@_starting
@click.option(
    "--round", "real", is_flag=True, help="Take any amounts, and fewer bids than bidders."
)
@_supply
@_quiet
@options.as_json
@options.spreadsheet
def run(mechanism_file: str, supply: int | None, quiet: bool, as_json: bool, **start: Any) -> None:
    """Run an auction as the units arrive. Each bid is one of its types, unless --round is given."""
    sale = _start(mechanism_file, start_trial, **start)
    supply = sale.mechanism.units if supply is None else supply
    note(past_the_end(sale.mechanism, supply))
    if as_json and not quiet:
        sys.stdout.writelines(transcripts.run_as_json(sale, supply))
        return
    if quiet:
        sale.advance(supply)
    else:
        sys.stdout.writelines(transcripts.run_in_words(sale, supply))
    say(to_json(sale.to_dict()) if as_json else sale.summary())


@headings.command(
    {"Starting": ["start", *_STARTING], "Selling": ["units", "since", "statement", "quiet"]}
)
@click.argument("state", metavar="SALE.json")
@click.option("--start", metavar="MECHANISM.json", help="Begin a sale of this auction, on --bids.")
@_starting
@click.option(
    "--units",
    type=click.IntRange(min=0),
    metavar="N",
    help="How many more units arrive; 1 by default, and 0 with --start or --since.",
)
@click.option(
    "--since",
    type=click.IntRange(min=0),
    metavar="S",
    help="Print again the handovers after supply S, as when a call was cut off.",
)
@click.option("--statement", metavar="NAME", help="Explain this bidder's bill, and sell nothing.")
@_quiet
@options.spreadsheet
def sell(
    state: str,
    start: str | None,
    units: int | None,
    since: int | None,
    statement: str | None,
    quiet: bool,
    **given: Any,
) -> None:
    """Sell units as they arrive, keeping the sale in a file between calls.

    Prints a line of JSON for each handover, and then one for the state.
    """
    if state == STANDARD_INPUT:
        raise click.UsageError("a sale is kept in a file, not on standard input")
    fixed = [name for name in _STARTING if given[name] is not None]
    if start is None and fixed:
        raise click.UsageError(f"{flag_for(fixed[0])} is fixed by --start")
    if statement is not None:
        if units or start is not None or since is not None:
            raise click.UsageError("--statement sells nothing; give it a call of its own")
        click.echo(fc.load_sale(state).statement(statement))
    elif start is not None:
        check_outputs([state], [start, given["bids_file"], given["bids"]])
        sale = _start(start, fc.Mechanism.start, real=True, **given)
        terms = sale.mechanism.terms
        if given["charge"] is None and terms.why_no_bills is None:
            note([f"the charge is {sale.charge}. {CHARGES[sale.charge].promise(terms)}"])
        _sell(state, sale, units or 0, since, quiet)
    elif units or (units is None and since is None):
        _sell(state, None, units or 1, since, quiet)
    else:  # reading needs neither the lock nor the right to write
        sale = fc.load_sale(state)
        _print_sale(sale, sale.supply if since is None else since, quiet)


def _sell(state: str, start: fc.Sale | None, units: int, since: int | None, quiet: bool) -> None:
    """Nothing is printed before it is saved. If printing is cut off, say what was sold."""
    sale = None
    is_printed = False
    try:
        with fc.open_sale(state, start=start) as sale:
            if since is not None and since > sale.supply:
                raise fc.InputError(f"--since: the sale is only at supply {sale.supply}")
            since = sale.supply if since is None else since
            sale.advance(units)
        with printing():
            _print_sale(sale, since, quiet, is_new=start is not None)
        is_printed = sys.__stdout__ is not None
    finally:
        if not is_printed and sale is not None and sale.saved_at is not None:
            sold = f"{counted(units, 'unit')} sold; " if units else ""
            saved = f"the sale is saved at supply {sale.saved_at}"
            note([f"{sold}{saved}, and --since {since} prints again"])


def _print_sale(sale: fc.Sale, since: int, quiet: bool, is_new: bool = False) -> None:
    note(past_the_end(sale.mechanism, sale.supply))
    lines = transcripts.handover_lines(sale, since)
    sys.stdout.writelines(() if quiet else lines)
    sys.stdout.write(transcripts.state_line(sale, is_new))


@headings.command(
    {
        "The runs": ["runs", "supply", "seed"],
        "Replaying a log": ["auction", "by", "charge", "budget"],
    }
)
@click.argument("mechanism_file", metavar="MECHANISM.json")
@click.argument("log_file", required=False, metavar="[LOG]")
@click.option(
    "--runs",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many profiles to draw; 1000 by default, or every --auction.",
)
@_supply
@options.seed
@options.log_options
@click.option("--auction", metavar="C", help="Replay together the bids that agree in this column.")
@click.option("--by", metavar="C", help="The log's column that names each bid's group.")
@_charge
@options.budgets
@options.as_json
@options.progress
@options.spreadsheet
def simulate(
    mechanism_file: str,
    log_file: str | None,
    runs: int | None,
    supply: int | None,
    seed: int | None,
    log: options.LogOptions,
    as_json: bool,
    reading: options.Reading,
    **replaying: Any,
) -> None:
    """Show promised against delivered, on profiles from the prior or on the real bids in LOG."""
    log |= {key: value for key, value in replaying.items() if value is not None}
    if log_file is None:
        options.refuse_without_log(log)
    mechanism = fc.load_mechanism(mechanism_file)
    found: fc.Replay | fc.Simulation
    if log_file is None:
        found = fc.simulate(mechanism, runs or 1000, seed, supply)
    else:
        found = fc.replay(mechanism, log_file, runs, seed, supply, **log, **reading)
        note(found.notes)
    say(to_json(found.to_dict()) if as_json else found.summary())


def _start(
    mechanism_file: str,
    begin: Callable[..., fc.Sale],
    bids: str | None,
    bids_file: str | None,
    groups: Any,
    real: bool,
    reading: options.Reading,
    **settings: Any,
) -> fc.Sale:
    """The sale that the options describe, with its notes printed."""
    if (bids is None) == (not bids_file):
        raise click.UsageError("give either --bids or --bids-file")
    mechanism = fc.load_mechanism(mechanism_file)
    if bids and mechanism.instance.bidders > 1 and "," not in bids and os.access(bids, os.F_OK):
        bids_file = bids
    given = bids_file or listed_bids(bids or "", mechanism.instance, Reading(**reading), real)
    groups = [groups] if isinstance(groups, str) else groups
    sale = begin(mechanism, given, groups=groups, round=real, **settings, **reading)
    note(sale.notes)
    return sale
