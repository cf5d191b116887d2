"""The command `flowcheck audit`, whose exit status can require properties of an auction."""

import sys
from contextlib import redirect_stdout

import click

import flowcheck as fc
from flowcheck.auditing.properties import PROPERTIES
from flowcheck.cli import headings, options
from flowcheck.cli.output import Status, note, say, say_written, to_json
from flowcheck.files.atomic import check_outputs


def _properties(
    context: click.Context, option: click.Parameter, lists: tuple[str, ...]
) -> list[str]:
    """The properties that every --require names, as the library spells them."""
    typed = ",".join(lists).split(",") if lists else []
    names = [name.strip().lower().replace("-", "_") for name in typed]
    unknown = [name for name in names if name not in PROPERTIES]
    if unknown:
        raise click.BadParameter(f"{unknown[0]!r} is none of {', '.join(PROPERTIES)}")
    return names


@headings.command(
    {"Auditing": ["reserve", "symmetric", "tolerance", "require"], "Output": ["output", "as_json"]}
)
@click.argument("market", metavar="MARKET.json")
@click.argument("auction")
@click.option("--reserve", metavar="R", help="A yardstick's reserve; the best by default.")
@click.option(
    "--symmetric",
    is_flag=True,
    help="The auction treats a group's bidders alike, so one order of each profile suffices.",
)
@click.option(
    "--tolerance",
    metavar="T",
    help="Faults of at most T do not count; by default, only the rounding of floats.",
)
@click.option(
    "--require",
    metavar="A,B",
    multiple=True,
    callback=_properties,
    help=f"End with status 1 if one of these fails: {', '.join(PROPERTIES)}.",
)
@click.option("--output", "-o", metavar="RULE.json", help="Write the interim rule.")
@options.as_json
@options.progress
@options.spreadsheet
def audit(
    market: str,
    auction: str,
    reserve: str | None,
    symmetric: bool,
    tolerance: str | None,
    require: list[str],
    output: str | None,
    as_json: bool,
    reading: options.Reading,
) -> Status:
    """Test an actual auction on every profile, and compare it with the best.

    AUCTION is a mechanism file, an ex-post table, FILE.py:FUNCTION, second-price or posted-price.
    The status is 0 whatever it finds, unless a property named by --require fails.
    """
    python_file = auction.rpartition(":")[0] or auction  # of FILE.py:FUNCTION
    check_outputs([output], [market, auction, python_file])
    setting = fc.load_market(market)
    note(setting.notes, market)
    with redirect_stdout(sys.stderr):  # what the user's function prints is no part of the result
        found = fc.audit(
            setting, auction, reserve=reserve, tolerance=tolerance, symmetric=symmetric, **reading
        )
    note(found.notes, auction)
    if output:
        note(found.instance.notes, output)
        fc.save(found.instance, output)
    say(to_json(found.to_dict()) if as_json else found.summary())
    if output and not as_json:
        say_written([output])
    # The status of a verdict also says whether the required properties hold. A failure outranks
    # an unknown.
    verdicts = [found.holds[name] for name in require]
    if None in verdicts and False not in verdicts:
        unknown = require[verdicts.index(None)]
        raise fc.InputError(f"--require: {unknown} is unknown, as {found.why_unknown(unknown)}")
    return Status.FEASIBLE if all(verdicts) else Status.INFEASIBLE
