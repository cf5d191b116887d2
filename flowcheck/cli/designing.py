"""The command `flowcheck design`.

`_PriorOptions` finds the bidders' values: in a market file, a log, weights or a distribution. Every
other option is a file to write, or the argument of `fc.design` that has its name.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import click

import flowcheck as fc
from flowcheck.checker import rounded_up
from flowcheck.cli import headings, options
from flowcheck.cli.output import note, say, say_written, to_json
from flowcheck.files.atomic import check_outputs
from flowcheck.files.bids import split_list
from flowcheck.files.source import Source, naming
from flowcheck.model import distributions
from flowcheck.pictures.canvas import prepare_to_save, save_picture
from flowcheck.proof_checker import INCENTIVES, MAX_GAP, OBJECTIVES, PAYMENTS, gap_of
from flowcheck.runtime.isolation import limited

# How each option that names a file writes it. Those that may be refused come first.
_FILES: dict[str, Callable[["fc.Design", str], None]] = {
    "offline": lambda best, path: fc.save(best.offline_instance, path),
    "table": lambda best, path: fc.save(fc.extract(best, table=True).table(), path),
    "mechanism": lambda best, path: fc.save(fc.extract(best), path),
    "output": lambda best, path: fc.save(best.instance, path),
    "certificate": lambda best, path: fc.save(best.proof, path),
    "save_market": lambda best, path: fc.save(best.market, path),
    "picture": lambda best, path: save_picture(fc.draw_design(best), path),
}
_ONLY_AVERAGES = (
    "the rule has only averages over rivals, and an auction that is extracted from it need not "
    "keep this design's promises; --mechanism writes the auction itself"
)
_MARKET_BYTES = 2**24  # a larger file is not worth a look, to see whether it is a market
_SPLITS = ("by", "auction", "holdout", "seed")  # arguments of `load_prior` that only a log has
_ROUNDING = ("bins", "quantiles")  # the options for a log that a distribution takes too


def _listed(flag: str, metavar: str, meaning: str) -> Callable[[options.Command], options.Command]:
    """An option whose value is always a list."""
    return click.option(
        flag,
        metavar=metavar,
        callback=lambda _context, _option, text: None if text is None else split_list(text),
        help=meaning,
    )


@headings.command(
    {
        "The bidders": ["weights", "types", "distribution", "by", "bidders", "budget"],
        "What is for sale": [
            "supply",
            "supply_weights",
            "continuous",
            "cap",
            "slots",
            "perishable",
        ],
        "The auction": ["objective", "incentives", "payments", "gap", "time_limit"],
        "Judging it on the log": ["auction", "holdout", "seed"],
        "Output": [
            *("output", "mechanism", "table", "certificate", "save_market"),
            *("picture", "offline", "as_json"),
        ],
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
@options.log_options
@click.option("--by", metavar="C", help="One group of bidders for each value in this column.")
@options.per_group("--bidders", "N", "How many; for groups, also 2,3 or NAME=2,NAME=3.")
@options.per_group("--budget", "B", "The most that a bidder can pay; for groups, likewise.")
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
    help="With per-unit, nothing is refunded, and no unit costs more than it is worth. With "
    "ex-post, every bill is within the budget and the value of the units held.",
)
@click.option(
    "--incentives",
    type=click.Choice(INCENTIVES, case_sensitive=False),
    help="Whether the promises hold in expectation, by default, or in every profile of bids.",
)
@click.option(
    "--gap",
    metavar="G",
    help="How far the bound may exceed the value: 1e-6 of it, or 1e-3 with many profiles.",
)
@options.per_group("--cap", "N", "The most units that a bidder may hold; 1 is unit demand.")
@_listed("--slots", "1,0.5", "Each unit is a page with slots of these qualities, the best first.")
@click.option("--perishable", is_flag=True, help="A unit is lost unless it is handed over at once.")
@options.per_group("--supply", "S", "The largest supply, or a list of supplies.")
@_listed("--supply-weights", "1,3", "For revenue or welfare: how likely each is to be the last.")
@click.option(
    "--continuous", is_flag=True, help="Compete at every real supply, not only whole ones."
)
@click.option(
    "--auction",
    metavar="C",
    help="The column that names a bid's auction: warn if turnout varies or bids move together.",
)
@click.option(
    "--holdout",
    metavar="F",
    help="Design without this random part of the bids or auctions, such as 0.3; then replay it.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="For --holdout; 0 by default."
)
@click.option("--output", "-o", metavar="RULE.json", help="Write the rule, with its payments.")
@click.option("--mechanism", metavar="OUT.json", help="Write the auction, for run and sell.")
@click.option("--table", metavar="OUT.csv", help="Write each profile's units and payments.")
@click.option("--certificate", metavar="PROOF.json", help="Write the proof that it is the best.")
@click.option("--save-market", metavar="MARKET.json", help="Write the market, which verify needs.")
@click.option("--picture", metavar="OUT", help="Draw the auction, as .svg, .png or .pdf.")
@click.option("--offline", metavar="RULE.json", help="Write the offline optimum as a rule.")
@options.time_limit("Give up after so long.")
@options.as_json
@options.progress
@options.spreadsheet
def design(time_limit: float | None, as_json: bool, **given: Any) -> None:
    """Find the best supply-monotone auction, and prove that it is the best.

    Give a market file. Or give --bidders with a prior: --weights, --distribution, or a LOG of bids
    or of values and counts.
    """
    prior = _PriorOptions(**{field.name: given.pop(field.name) for field in fields(_PriorOptions)})
    outputs = {name: given.pop(name) for name in _FILES}
    paths = {name: path for name, path in outputs.items() if path}
    stated = {name: x for name, x in given.items() if x is not None and x is not False}
    check_outputs(paths.values(), [prior.file])
    if paths.get("table", "").lower().endswith(".json"):
        raise click.UsageError("--table writes .csv, .tsv or .xlsx; --mechanism writes JSON")
    if "picture" in paths:
        prepare_to_save(paths["picture"])

    best = limited(partial(_design, prior, stated), time_limit)
    note(best.notes)
    printed = to_json(best.to_dict()) if as_json else best.summary()
    for name, path in paths.items():
        _FILES[name](best, path)
    if "output" in paths and not paths.keys() & {"mechanism", "table"}:
        _note_on_rule(best, paths["output"], stated)
    if "certificate" in paths:
        lacks_market_file = "save_market" not in paths and bool(prior.by or "bidders" in stated)
        _note_on_proof(best, paths["certificate"], lacks_market_file)
    say(printed)
    if paths and not as_json:
        say_written(paths.values())


def _design(prior: "_PriorOptions", stated: dict[str, Any]) -> fc.Design:
    """The design. Reading the prior is part of this job, so that the time limit covers it."""
    arguments = prior.read(stated) | stated
    return fc.design(**arguments)


def _note_on_rule(best: fc.Design, path: str, stated: Mapping[str, object]) -> None:
    """Say so if the rule that was written does not hold all that the design promises."""
    in_every_profile = stated.get("incentives") == "dominant" or stated["payments"] == "ex-post"
    if in_every_profile or best.market.joint is not None:
        note([_ONLY_AVERAGES], path)


def _note_on_proof(best: fc.Design, path: str, lacks_market_file: bool) -> None:
    """Say what else `verify` needs to accept the proof that was written."""
    if lacks_market_file:
        note(["verify needs the market beside the proof; --save-market writes it"])
    if best.proof.value and gap_of(best.proof) > MAX_GAP:
        note([f"verify accepts {path} only with --max-gap {rounded_up(gap_of(best.proof))}"])


@dataclass(frozen=True)
class _PriorOptions:
    """The options that say where the bidders' values are, as they were typed."""

    file: str | None
    weights: str | None
    types: str | None
    distribution: str | None
    by: str | None
    auction: str | None
    holdout: str | None
    seed: int | None
    log: options.LogOptions
    reading: options.Reading

    def read(self, stated: Mapping[str, object]) -> dict[str, Any]:
        """The market, the prior or the weights, as arguments of `design` beside those `stated`."""
        sources = [x for x in (self.file, self.weights, self.distribution) if x is not None]
        if len(sources) != 1 or (self.types is not None and self.weights is None):
            raise click.UsageError("give one of: a file, --weights (and --types), --distribution")
        splits = {key: getattr(self, key) for key in _SPLITS if getattr(self, key) is not None}
        is_market = self.by is None and "bidders" not in stated
        if self.file is None or (is_market and not self.log):
            options.refuse_without_log(splits)
        if is_market:
            return {"market": self._market()}
        if self.file is not None:
            _refuse_market(self.file)
            return {"prior": fc.load_prior(self.file, **splits, **self.log, **self.reading)}
        if self.distribution is not None:
            return {"prior": self._rounded(self.distribution)}
        options.refuse_without_log(self.log)
        types = None if self.types is None else split_list(self.types)
        return {"weights": split_list(self.weights or ""), "types": types}

    def _market(self) -> fc.Market:
        """The market in the file. Anything else is a prior, which lacks its number of bidders."""
        if self.file is not None and not self.log:
            source = Source.read(self.file)
            if _is_json(source):
                return fc.load_market(source)
        raise click.UsageError("give --bidders with a prior; only a market file needs none")

    def _rounded(self, distribution: str) -> object:
        """The prior of a named distribution, rounded as --bins or --quantiles says."""
        rounding = {key: value for key, value in self.log.items() if key in _ROUNDING}
        others = {key: value for key, value in self.log.items() if key not in _ROUNDING}
        options.refuse_without_log(others)
        return fc.load_prior(distributions.by_name(distribution), **rounding)


def _is_json(source: Source) -> bool:
    """Whether a file is named as JSON, or begins as a JSON object does."""
    if Path(source.name).suffix.lower() == ".json":
        return True
    with naming(source.name):
        return source.text(None, []).lstrip().startswith("{")


def _refuse_market(file: str) -> None:
    """Refuse a market as a log: its lists could pass for columns, and its other keys be lost."""
    market = None
    with suppress(fc.InputError, OSError, ValueError):
        if Path(file).is_file() and Path(file).stat().st_size < _MARKET_BYTES:
            market = fc.load_market(file)
    if market is not None:
        raise click.UsageError("a market file states its own bidders; leave out --bidders and --by")
