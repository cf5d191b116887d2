"""flowcheck extract, run, simulate and payments"""

import os
import sys
from collections.abc import Iterator
from dataclasses import asdict
from fractions import Fraction
from functools import partial
from itertools import takewhile
from pathlib import Path

import click

import flowcheck as fc
from flowcheck.cli import options
from flowcheck.cli.output import note, say, to_json
from flowcheck.files import grids, jsontext
from flowcheck.files.atomic import check_outputs
from flowcheck.files.bids import load_bids, split_list
from flowcheck.mechanisms.base import seed_of
from flowcheck.mechanisms.deferral import NOBODY, Handover
from flowcheck.mechanisms.incentives import Budget, why_no_payments
from flowcheck.model import fields
from flowcheck.model.numbers import counted, show
from flowcheck.model.table import check_table_size
from flowcheck.report.layout import Columns, as_text, printable, shown
from flowcheck.runtime.isolation import limited

_supply = click.option(
    "--supply",
    type=click.IntRange(min=0),
    metavar="S",
    help="How many units arrive; by default, all that the rule states.",
)


def _budgets(context: click.Context, option: click.Parameter, text: str | None) -> Budget:
    """One budget, one for each group in turn, or pairs NAME=BUDGET."""
    if text is None:
        return None
    items = split_list(text)
    if not any("=" in item for item in items):
        amounts = [fields.positive(item, "--budget") for item in items]
        return amounts[0] if len(amounts) == 1 else amounts
    pairs = [item.rpartition("=") for item in items]
    named = {name.strip(): fields.positive(amount, "--budget") for name, _, amount in pairs}
    if "" in named or len(named) < len(pairs):
        raise click.BadParameter("give each NAME=B a name of its own")
    return named


_budget = click.option(
    "--budget",
    metavar="B",
    callback=_budgets,
    help="The most that a bidder can pay; for groups, also 12,9 or NAME=12,NAME=9.",
)


@click.command()
@click.argument("file")
@click.option("--output", "-o", metavar="MECHANISM.json", help="Write the mechanism.")
@click.option("--table", metavar="OUT.csv", help="Write the ex-post rule on every profile.")
@options.method
@options.tolerance
@_budget
@options.time_limit("Give up after so long.")
@options.progress
@options.instance_file
def extract(
    file: str,
    output: str | None,
    table: str | None,
    method: str,
    tolerance: Fraction,
    budget: Budget,
    time_limit: float | None,
    reading: options.Reading,
) -> None:
    """Build an auction that delivers a feasible rule."""
    check_outputs([output, table], [file])
    if (
        Path(output or "").suffix.lower() in grids.SUFFIXES
        or Path(table or "").suffix.lower() == ".json"
    ):
        raise click.UsageError("-o writes JSON, and --table writes .csv, .tsv or .xlsx")
    instance = options.read_instance(file, reading)
    if table:
        check_table_size(instance)
    mechanism = limited(
        partial(fc.extract, instance, method, tolerance, table=bool(table)), time_limit
    )
    reason = why_no_payments(instance)
    paid = None if reason else fc.payments(mechanism.instance, budget, tolerance=tolerance)
    if table:
        fc.save(mechanism.table(), table)
    if output:
        fc.save(mechanism, output)
    say(mechanism.summary())
    if mechanism.instance != instance:
        say(f"It delivers the rule lowered by the tolerance of {show(tolerance)}.")
    if reason:
        note([reason], file)
    if paid:
        revenue = (
            f"Expected revenue at supply {show(instance.supplies[-1])}: {show(paid.revenue[-1])}."
        )
        say(as_text([*paid.verdicts(), revenue]))
    written = " and ".join(filter(None, [output, table]))
    say(printable(f"Wrote {written}.") if written else "Nothing was written; give -o or --table.")


@click.command()
@click.argument("mechanism_file", metavar="MECHANISM.json")
@click.option("--bids", metavar="2,1", help="A type for each bidder, or a file that lists them.")
@click.option("--bids-file", metavar="FILE", help="A list of bids, or a table with a column 'bid'.")
@_supply
@options.seed
@click.option("--quiet", "-q", is_flag=True, help="Show the outcome only, not each unit.")
@options.as_json
def run(
    mechanism_file: str,
    bids: str | None,
    bids_file: str | None,
    supply: int | None,
    seed: int | None,
    quiet: bool,
    as_json: bool,
) -> None:
    """Run an auction as the units arrive."""
    if (bids is None) == (bids_file is None):
        raise click.UsageError("give either --bids or --bids-file")
    mechanism, seed = fc.load_mechanism(mechanism_file), seed_of(seed)
    instance = mechanism.instance
    if bids is not None and instance.bidders > 1 and "," not in bids and os.access(bids, os.F_OK):
        bids, bids_file = None, bids
    profile = mechanism.profile(
        split_list(bids or "") if bids_file is None else load_bids(bids_file)
    )
    labels = [
        instance.groups[g].types[t] for g, t in zip(instance.membership, profile, strict=True)
    ]
    supply = mechanism.units if supply is None else supply
    if supply > mechanism.units:
        note([f"the rule ends at supply {show(instance.supplies[-1])}; nothing more is sold"])
    if instance.joint is not None and profile not in mechanism.table().sorted_rows:
        note(["these bids have probability 0 under the joint prior, so nothing is sold"])
    sold = min(supply, mechanism.units)
    owed = None if why_no_payments(instance) else fc.payments(instance).owed(profile, sold)

    held = [0] * len(profile)

    def handovers() -> Iterator[Handover]:
        for due, bidder in takewhile(lambda x: x[0] <= sold, mechanism.handovers(profile, seed)):
            if bidder != NOBODY:
                held[bidder] += 1
                if not quiet:
                    yield due, bidder + 1

    # Either form is written as it goes, so that memory does not grow with the units.
    if as_json:
        start = to_json({"seed": seed, "supply": supply, "bids": jsontext.values(labels)})
        sys.stdout.write(start[:-1] + ', "handovers": [' * (not quiet))
        sys.stdout.writelines(
            f"{', ' * bool(i)}[{x[0]}, {x[1]}]" for i, x in enumerate(handovers())
        )
        say("]" * (not quiet) + ", " + to_json({"held": held, "owed": owed})[1:])
        return
    sys.stdout.writelines(f"supply {due}: a unit to bidder {i}\n" for due, i in handovers())
    header = ["bidder", "bid", "units", *["owes"] * (owed is not None)]
    rows = [
        [f"{i + 1}", shown(label), f"{held[i]}", *([] if owed is None else [show(owed[i])])]
        for i, label in enumerate(labels)
    ]
    say(
        as_text(
            [
                f"After {counted(supply, 'unit')} (seed {seed}):",
                Columns(header, rows, whole=True),
            ]
        )
    )


@click.command()
@click.argument("mechanism_file", metavar="MECHANISM.json")
@click.option(
    "--runs",
    type=click.IntRange(min=1),
    metavar="N",
    default=1000,
    help="How many profiles to draw; 1000 by default.",
)
@_supply
@options.seed
@options.as_json
@options.progress
def simulate(
    mechanism_file: str, runs: int, supply: int | None, seed: int | None, as_json: bool
) -> None:
    """Sample profiles and runs, and show promised against delivered."""
    found = fc.simulate(fc.load_mechanism(mechanism_file), runs, seed, supply)
    estimates = [asdict(x) | {"type": jsontext.values([x.type])[0]} for x in found.estimates]
    say(
        to_json({"runs": runs, "seed": found.seed, "estimates": estimates})
        if as_json
        else found.summary()
    )


@click.command()
@click.argument("file")
@_budget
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
    This says nothing of feasibility, and the status is 0 whatever it finds.
    """
    paid = fc.payments(options.read_instance(file, reading), budget, tolerance=tolerance)
    data = {
        "file": file,
        "truthful": paid.truthful,
        "lie": paid.lie and asdict(paid.lie),
        "individually_rational": paid.individually_rational,
        "within_budget": paid.within_budget,
        "supplies": paid.instance.supplies,
        "revenue": paid.revenue,
        "payments": paid.amounts,
        "tolerance": paid.tolerance,
        "suggested_tolerance": paid.suggested_tolerance,
    }
    say(to_json(data) if as_json else paid.summary())
