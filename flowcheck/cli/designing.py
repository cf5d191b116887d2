"""flowcheck design"""

import math
from dataclasses import asdict
from functools import partial
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import headings, logs, options
from flowcheck.cli.markets import Request
from flowcheck.cli.output import note, say, to_json
from flowcheck.files.atomic import check_outputs
from flowcheck.model.blocks import printable
from flowcheck.model.optional import require
from flowcheck.pictures.canvas import check_suffix, save_picture
from flowcheck.proof_checker import OBJECTIVES, PAYMENTS
from flowcheck.runtime.isolation import limited
from flowcheck.saving import table_notes


@headings.command(
    {
        "The bidders": ["weights", "types", "distribution", "by", "bidders", "budget"],
        "The auction": ["objective", "payments", "supply", "continuous", "time_limit"],
        "Output": ["output", "certificate", "save_market", "picture", "offline", "as_json"],
    }
)
@click.argument("file", required=False, metavar="[MARKET.json | LOG]")
@click.option("--weights", metavar="1,1,1", help="The prior, as probabilities or counts.")
@click.option(
    "--types", metavar="1,2,3", help="The value per unit for each weight; 1..m by default."
)
@click.option(
    "--distribution",
    metavar="NAME(...)",
    help="The prior from scipy.stats, such as 'expon(scale=3)'; see --quantiles.",
)
@logs.log_options
@click.option("--by", metavar="C", help="One group of bidders for each value in this column.")
@click.option("--bidders", metavar="N", help="How many; for groups, also 2,3 or NAME=2,NAME=3.")
@click.option("--budget", metavar="B", help="The most that a bidder can pay; for groups, likewise.")
@click.option(
    "--objective",
    type=click.Choice(OBJECTIVES, case_sensitive=False),
    default="ratio",
    help="The competitive ratio, by default; or expected revenue or welfare.",
)
@click.option(
    "--payments",
    type=click.Choice(PAYMENTS, case_sensitive=False),
    default="any",
    help="With per-unit, nothing is refunded, and no unit costs more than it is worth.",
)
@click.option("--supply", metavar="S", help="The largest supply; with --by, also a list of them.")
@click.option(
    "--continuous", is_flag=True, help="Compete at every real supply, not only whole ones."
)
@click.option("--output", "-o", metavar="RULE.json", help="Write the rule, with its payments.")
@click.option("--certificate", metavar="PROOF.json", help="Write the proof that it is the best.")
@click.option("--save-market", metavar="MARKET.json", help="Write the market, which verify needs.")
@click.option("--picture", metavar="OUT", help="Draw the auction, as .svg, .png or .pdf.")
@click.option("--offline", metavar="RULE.json", help="Write the offline optimum as a rule.")
@options.time_limit("Give up after so long.")
@options.as_json
@options.progress
@options.spreadsheet
def design(
    objective: str,
    payments: str,
    output: str | None,
    certificate: str | None,
    save_market: str | None,
    picture: str | None,
    offline: str | None,
    time_limit: float | None,
    as_json: bool,
    **stated: Any,
) -> None:
    """Find the best supply-monotone auction, and prove that it is the best.

    Give a market file. Or give --bidders with a prior: --weights, --distribution, or a LOG of bids
    or of values and counts.
    """
    request = Request(**stated)
    outputs = [output, certificate, save_market, picture, offline]
    check_outputs(outputs, [request.file])
    if picture:
        check_suffix(picture)
        require("matplotlib", extra="plot").use("Agg")
    auction = limited(partial(request.design, objective, payments), time_limit)
    note(auction.notes)
    printed = to_json(_data(auction)) if as_json else auction.summary()
    if offline:
        fc.save(auction.offline_instance, offline)
    if output:
        fc.save(auction.instance, output)
        note(table_notes(auction.instance, output), output)
    if certificate:
        fc.save(auction.proof, certificate)
    if save_market:
        fc.save(auction.market, save_market)
    if picture:
        save_picture(fc.draw_design(auction), picture)
    if certificate and not save_market and (request.by or request.bidders):
        note(["verify needs the market beside the proof; --save-market writes it"])
    say(printed)
    if not as_json and (written := list(filter(None, outputs))):
        listed = " and ".join(filter(None, [", ".join(written[:-1]), written[-1]]))
        say(printable(f"Wrote {listed}."))


def _data(auction: fc.Design) -> dict[str, object]:
    market, proof = auction.market, auction.proof
    names = ["value", "bound", "exact_value", "exact_bound", "revenue", "welfare", "notes"]
    if proof.objective == "ratio":
        names += ["ratio", "ratio_bound", "exact_ratio", "offline_revenue"]
    data = {"objective": proof.objective, **{name: getattr(auction, name) for name in names}}
    data["supplies"] = market.supplies
    data["second_price"] = [
        asdict(x) | ({} if math.isfinite(x.revenue) else {"revenue": None})
        for x in auction.second_price
    ]
    data["groups"] = [
        {
            **group.stated(),
            "allocation": proof.auction.allocation[g],
            "payments": proof.auction.payments[g],
            "terms": [asdict(terms) for terms in auction.terms if terms.group == g],
        }
        for g, group in enumerate(market.groups)
    ]
    if len(market.groups) == 1:
        data |= {"types": market.groups[0].types, "payments": auction.payments}
    if auction.offline is not None:
        data["critical_supplies"] = auction.critical_supplies
        data["gradients"] = list(map(asdict, auction.offline.gradients))
    return data
