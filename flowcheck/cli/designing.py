"""flowcheck design"""

from dataclasses import asdict
from functools import partial
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import options
from flowcheck.cli.output import note, say, to_json
from flowcheck.files.atomic import check_outputs
from flowcheck.files.bids import split_list
from flowcheck.report.layout import printable
from flowcheck.runtime.isolation import limited


@click.command()
@click.argument("file", required=False, metavar="[PRIOR]")
@click.option("--weights", metavar="1,1,1", help="The prior, as probabilities or counts.")
@click.option(
    "--types", metavar="1,2,3", help="The value per unit for each weight; 1..m by default."
)
@click.option("--column", metavar="NAME", help="In PRIOR, the column of values or bids.")
@click.option("--counts", metavar="NAME", help="In PRIOR, the column that counts them.")
@click.option(
    "--bins", type=click.IntRange(min=1), metavar="N", help="Round PRIOR down to so many values."
)
@click.option(
    "--where",
    multiple=True,
    metavar="COLUMN=VALUE",
    help="Keep only these rows of PRIOR; may be repeated.",
)
@click.option(
    "--bidders", type=click.IntRange(min=1), metavar="N", required=True, help="How many there are."
)
@click.option("--budget", metavar="B", required=True, help="The most that a bidder can pay.")
@click.option("--supply", metavar="S", help="The largest supply; by default there is none.")
@click.option(
    "--continuous", is_flag=True, help="Compete at every real supply, not only whole ones."
)
@click.option("--output", "-o", metavar="RULE.json", help="Write the online rule.")
@click.option("--offline", metavar="RULE.json", help="Write the offline optimum as a rule.")
@options.time_limit("Give up after so long.")
@options.as_json
@options.progress
@options.spreadsheet
def design(
    file: str | None,
    weights: str | None,
    types: str | None,
    where: tuple[str, ...],
    output: str | None,
    offline: str | None,
    time_limit: float | None,
    as_json: bool,
    reading: options.Reading,
    **settings: Any,
) -> None:
    """Find the best supply-monotone auction under a budget.

    The prior comes from --weights, or from PRIOR: a table of values and counts, or a log of bids.
    """
    check_outputs([output, offline], [file])
    selection = {key: settings.pop(key) for key in ("column", "counts", "bins")}
    if file is not None and weights is None and types is None:
        settings["prior"] = fc.load_prior(file, where=_filters(where), **selection, **reading)
    elif file is not None or weights is None:
        raise click.UsageError("give either --weights (and --types), or a file with the prior")
    elif where or any(selection.values()):
        raise click.UsageError("--column, --counts, --bins and --where need a file with the prior")
    else:
        settings |= {"weights": split_list(weights), "types": types and split_list(types)}
    auction = limited(partial(fc.design, **settings), time_limit)
    note(auction.notes)
    if output:
        fc.save(auction.instance, output)
    if offline:
        fc.save(auction.offline_instance, offline)
    say(to_json(_data(auction)) if as_json else auction.summary())
    if not as_json and (written := " and ".join(filter(None, [output, offline]))):
        say(printable(f"Wrote {written}."))


def _filters(where: tuple[str, ...]) -> dict[str, str]:
    filters = {}
    for text in where:
        column, equals, value = text.partition("=")
        if not equals or column in filters:
            raise click.UsageError(f"--where takes COLUMN=VALUE, once for a column; got {text!r}")
        filters[column] = value
    return filters


def _data(auction: fc.Design) -> dict[str, Any]:
    names = (
        *("ratio", "ratio_bound", "exact_ratio", "exact_bound", "critical_supplies"),
        *("revenue", "offline_revenue", "payments", "notes"),
    )
    return {name: getattr(auction, name) for name in names} | {
        "supplies": auction.instance.supplies,
        "types": auction.offline.market.prior.values,
        "gradients": list(map(asdict, auction.offline.gradients)),
    }
