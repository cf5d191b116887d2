"""flowcheck design"""

from dataclasses import asdict
from functools import partial
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import logs, options
from flowcheck.cli.output import note, say, to_json
from flowcheck.files.atomic import check_outputs
from flowcheck.files.bids import split_list
from flowcheck.report.layout import printable
from flowcheck.revenue.designs import MAX_VALUES
from flowcheck.runtime.isolation import limited


@click.command()
@click.argument("file", required=False, metavar="[PRIOR]")
@click.option("--weights", metavar="1,1,1", help="The prior, as probabilities or counts.")
@click.option(
    "--types", metavar="1,2,3", help="The value per unit for each weight; 1..m by default."
)
@logs.log_options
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
    log: logs.LogOptions,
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
    if file is not None and weights is None and types is None:
        settings["prior"] = fc.load_prior(file, **log, **reading).at_most(MAX_VALUES)
    elif file is not None or weights is None:
        raise click.UsageError("give either --weights (and --types), or a file with the prior")
    else:
        logs.refuse_without_log(log)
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
