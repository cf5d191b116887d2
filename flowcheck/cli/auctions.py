"""The commands `flowcheck extract` and `payments`: a rule's auction, and what it charges."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import click

import flowcheck as fc
from flowcheck.auctions.extraction import ExtractionReport
from flowcheck.auctions.payments import Budget, group_budgets
from flowcheck.cli import headings, options
from flowcheck.cli.output import note, say, say_written, to_json
from flowcheck.files import grids
from flowcheck.files.atomic import check_outputs
from flowcheck.model.table import check_table_size
from flowcheck.runtime.isolation import limited


@headings.command(
    {
        "Extracting": ["method", "tolerance", "incentives", "time_limit"],
        "Output": ["output", "table", "prices", "budget", "as_json"],
    }
)
@click.argument("file")
@click.option("--output", "-o", metavar="MECHANISM.json", help="Write the mechanism.")
@click.option("--table", metavar="OUT.csv", help="Write the ex-post rule on every profile.")
@click.option("--prices", is_flag=True, help="Print what each bid expects to hold and to pay.")
@options.as_json
@options.method
@options.tolerance
@options.incentives
@options.budgets
@options.time_limit("Give up after so long.")
@options.progress
@options.instance_file
def extract(
    file: str,
    output: str | None,
    table: str | None,
    prices: bool,
    as_json: bool,
    method: str,
    tolerance: Fraction,
    incentives: str,
    budget: Budget,
    time_limit: float | None,
    reading: options.Reading,
) -> None:
    """Build an auction that delivers a feasible rule."""
    check_outputs([output, table], [file])
    output_suffix = Path(output or "").suffix.lower()
    table_suffix = Path(table or "").suffix.lower()
    if output_suffix in grids.SUFFIXES or table_suffix == ".json":
        raise click.UsageError("-o writes JSON, and --table writes .csv, .tsv or .xlsx")
    instance = _with_budgets(options.read_instance(file, reading), budget)
    if table:
        check_table_size(instance)
    mechanism = limited(
        partial(fc.extract, instance, method, tolerance, table=bool(table), incentives=incentives),
        time_limit,
    )
    report = ExtractionReport(mechanism, instance, incentives, budget)
    if table:
        fc.save(mechanism.table(), table)
    if output:
        fc.save(mechanism, output)
    note(report.notes, file)
    if as_json:
        say(to_json(mechanism.to_dict()))
        return
    say(report.summary())
    if prices:
        say(mechanism.price_list().summary())
    if output or table:
        say_written(filter(None, [output, table]))
    elif not prices:
        say("Nothing was written; give -o or --table.")


def _with_budgets(rule: fc.Instance, given: Budget) -> fc.Instance:
    """The rule with the budgets that were given, so that its auction's sales keep to them."""
    if given is None:
        return rule
    groups = tuple(
        replace(group, budget=budget) if group.budgets is None else group
        for group, budget in zip(rule.market.groups, group_budgets(rule, given), strict=True)
    )
    return rule.with_market(groups=groups)


@headings.command({"Judging": ["budget", "tolerance", "as_json"]})
@click.argument("file")
@options.budgets
@click.option(
    "--tolerance",
    metavar="T",
    default="0",
    help="Gains and overruns of at most T do not count; 0 by default.",
)
@options.as_json
@options.instance_file
def payments(
    file: str, budget: Budget, tolerance: str, as_json: bool, reading: options.Reading
) -> None:
    """Give a rule's payments, and say whether it is truthful and affordable.

    They are the ones that the rule states, or else Myerson's.
    It also says if no auction has the rule. The status is 0 whatever it finds.
    """
    paid = fc.payments(options.read_instance(file, reading), budget, tolerance=tolerance)
    say(to_json({"file": file, **paid.to_dict()}) if as_json else paid.summary())
