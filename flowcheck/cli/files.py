"""The commands `flowcheck generate`, `convert` and `draw`, each of which writes one file."""

from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import headings, options
from flowcheck.cli.output import note
from flowcheck.files import graphs, instances, jsontext
from flowcheck.files.atomic import check_outputs
from flowcheck.generation import RULES, SIDES
from flowcheck.pictures.canvas import prepare_to_save, save_picture


def _count(name: str, default: int, meaning: str) -> Callable[[options.Command], options.Command]:
    """An option whose value is a positive whole number."""
    return click.option(
        name,
        type=click.IntRange(min=1),
        metavar="N",
        default=default,
        help=f"{meaning}; {default} by default.",
    )


@headings.command(
    {
        "Size": ["bidders", "types", "supplies", "groups"],
        "The rule": ["side", "margin", "seed"],
        "Output": ["output"],
    }
)
@click.argument("rule", type=click.Choice(RULES), default="planted")
@click.option(
    "--side",
    type=click.Choice(SIDES),
    default="on",
    help="Where it lies; on the boundary by default.",
)
@_count("--bidders", 3, "Bidders in each group")
@_count("--types", 4, "Types in each group")
@_count("--supplies", 3, "Supplies")
@_count("--groups", 1, "Groups, each with its own prior")
@click.option(
    "--margin", metavar="X", default="1/100", help="How far inside or outside; 1/100 by default."
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", default=0, help="0 by default.")
@click.option("--output", "-o", metavar="FILE", help="Where to write; by default, standard output.")
def generate(output: str | None, **settings: Any) -> None:
    """Write an instance whose verdict is known by construction.

    It is feasible inside or on the boundary, and infeasible outside.
    """
    check_outputs([output], [])
    instance = fc.generate(**settings)
    if output:
        fc.save(instance, output)
    else:
        click.echo(jsontext.dumps(instances.to_json(instance)), nl=False)


@headings.command({"Output": ["output", "long"]})
@click.argument("file")
@click.argument("out", required=False)
@click.option("--output", "-o", metavar="OUT", help="The same as OUT.")
@click.option(
    "--long/--wide", help="A row for each type and supply, or (by default) for each type."
)
@options.instance_file
def convert(
    file: str, out: str | None, output: str | None, long: bool, reading: options.Reading
) -> None:
    """Write a rule in the format that OUT ends with, without losing a digit.

    That is .json, .csv, .tsv or .xlsx; or .graphml or .dimacs for its six-layer network.
    """
    target = out or output
    if target is None or (out and output):
        raise click.UsageError("name one file to write")
    networks = graphs.GRAPHML + graphs.DIMACS
    known = instances.SUFFIXES + networks
    suffix = Path(target).suffix.lower()
    if suffix not in known:
        raise fc.InputError(f"{target}: the name must end with one of {', '.join(known)}")
    check_outputs([target], [file])
    instance = options.read_instance(file, reading)
    fc.save(fc.flow_network(instance) if suffix in networks else instance, target, long=long)
    if suffix not in (".json", *networks) and (instance.name or instance.description):
        note(["a table has no place for the name or the description"], target)


@headings.command({"The picture": ["output", "kind", "tolerance", "budget"]})
@click.argument("file")
@click.option("--output", "-o", metavar="OUT", required=True, help="An .svg, .png or .pdf file.")
@click.option(
    "--kind",
    type=click.Choice(["rule", "network", "revenue"]),
    default="rule",
    help="What to draw; the rule by default.",
)
@options.tolerance
@options.budget
@options.progress
@options.instance_file
def draw(
    file: str,
    output: str,
    kind: str,
    tolerance: Fraction,
    budget: str | None,
    reading: options.Reading,
) -> None:
    """Draw a rule with its chain, its network with a flow or a cut, or its revenue.

    The revenue is drawn against the offline optimum under --budget.
    """
    prepare_to_save(output)
    check_outputs([output], [file])
    instance = options.read_instance(file, reading)
    if kind == "rule":
        ax = fc.draw_rule(fc.check(instance, tolerance=tolerance, load=True))
    elif kind == "network":
        ax = fc.draw_network(instance, tolerance=tolerance)
    else:
        ax = fc.draw_revenue(instance, budget=budget)
    save_picture(ax, output)
