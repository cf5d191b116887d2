"""flowcheck run, sell and simulate"""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import click

import flowcheck as fc
from flowcheck.cli import headings, logs, options
from flowcheck.cli.output import note, printing, say, to_json
from flowcheck.files import jsontext
from flowcheck.files.atomic import check_outputs, locked
from flowcheck.files.bids import listed_bids, load_bids
from flowcheck.files.sales import labels
from flowcheck.files.source import STANDARD_INPUT
from flowcheck.files.tables import Reading
from flowcheck.mechanisms.base import seed_of
from flowcheck.mechanisms.billing import CHARGES, EXPECTED, PER_UNIT
from flowcheck.mechanisms.sale import Handover
from flowcheck.model.numbers import approximate, show, spell
from flowcheck.model.prior import WARNING

_DIGITS = 15  # that a double holds

_supply = click.option(
    "--supply",
    type=click.IntRange(min=0),
    metavar="S",
    help="How many units arrive; by default, all that the rule states.",
)
_bids = click.option(
    "--bids", metavar="2,1", help="The bids, group by group, or a file that lists them."
)
_bids_file = click.option(
    "--bids-file", metavar="FILE", help="A list of bids, or a table with a column 'bid'."
)
_charge = click.option(
    "--charge",
    type=click.Choice(CHARGES),
    help="Bill each type's expected payment (the default), or only the units handed over.",
)
_quiet = click.option("--quiet", "-q", is_flag=True, help="Show the outcome only, not each unit.")


@headings.command(
    {
        "Bids": ["bids", "bids_file", "real"],
        "The run": ["charge", "supply", "seed"],
        "Output": ["quiet", "as_json"],
    }
)
@click.argument("mechanism_file", metavar="MECHANISM.json")
@_bids
@_bids_file
@click.option(
    "--round", "real", is_flag=True, help="Take any amounts, and fewer bids than bidders."
)
@_charge
@_supply
@options.seed
@_quiet
@options.as_json
@options.spreadsheet
def run(mechanism_file: str, supply: int | None, quiet: bool, as_json: bool, **start: Any) -> None:
    """Run an auction as the units arrive. Each bid is one of its types, unless --round is given."""
    sale = _start(mechanism_file, **start)
    supply = sale.mechanism.units if supply is None else supply
    _note_the_end(sale, supply)
    if quiet:
        sale.advance(supply)
    handovers = sale.stream(supply - sale.supply)
    # Either form is written as it goes, so that memory does not grow with the units.
    if not as_json:
        price = _Prices(" for {}", show)
        sys.stdout.writelines(
            f"supply {at}: a unit to bidder {x.bidder + 1}{price(x)}\n" for at, x in handovers
        )
        say(sale.summary())
        return
    sys.stdout.write(to_json({"seed": sale.seed, "supply": supply, "bids": labels(sale.bids)})[:-1])
    if not quiet:
        price = _Prices(', "{}"', spell)
        sys.stdout.write(', "handovers": [')
        sys.stdout.writelines(
            f"{', ' if i else ''}[{at}, {x.bidder + 1}{price(x)}]"
            for i, (at, x) in enumerate(handovers)
        )
        sys.stdout.write("]")
    outcome = _outcome(sale) | ({"types": labels(sale.types)} if start["real"] else {})
    say(", " + to_json(outcome)[1:])


@headings.command(
    {
        "Starting": ["start", "bids", "bids_file", "charge", "seed"],
        "Selling": ["units", "since", "quiet"],
    }
)
@click.argument("state", metavar="SALE.json")
@click.option("--start", metavar="MECHANISM.json", help="Begin a sale of this auction, on --bids.")
@_bids
@_bids_file
@_charge
@options.seed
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
@_quiet
@options.spreadsheet
def sell(
    state: str, start: str | None, units: int | None, since: int | None, quiet: bool, **given: Any
) -> None:
    """Sell units as they arrive, keeping the sale in a file between calls.

    Prints a line of JSON for each handover, and then one for the state.
    """
    if state == STANDARD_INPUT:
        raise click.UsageError("a sale is kept in a file, not on standard input")
    if start is None and any(given[x] is not None for x in ("bids", "bids_file", "charge", "seed")):
        raise click.UsageError("--bids, --bids-file, --charge and --seed are fixed by --start")
    if units is None:
        units = 1 if start is None and since is None else 0
    sale = None
    if start is not None:
        check_outputs([state], [start, given["bids_file"], given["bids"]])
        sale = _start(start, real=True, **given)
        sale.resumed(0, {}).sell()  # an auction that cannot be run is refused before it is saved
    with locked(state, new=start is not None):
        sale = fc.load_sale(state) if sale is None else sale
        if since is not None and since > sale.supply:
            raise fc.InputError(f"--since: the sale is only at supply {sale.supply}")
        since = sale.supply if since is None else since
        sale.advance(units)
        if units or start is not None:
            fc.save(sale, state)
    # Nothing is printed before it is saved. The handovers are then drawn a second time.
    _note_the_end(sale, sale.supply)
    with printing(f"; the sale is saved at supply {sale.supply}, and --since {since} prints again"):
        _print_sale(sale, None if quiet else since, is_new=start is not None)


def _print_sale(sale: fc.Sale, since: int | None, is_new: bool) -> None:
    if since is not None:
        price = _Prices("{}", _both_ways, 'null, "approximate_price": null')
        sys.stdout.writelines(
            f'{{"supply": {at}, "bidder": {x.bidder + 1}, "price": {price(x)}}}\n'
            for at, x in sale.resumed(since, {}).stream(sale.supply - since)
        )
    opening = {"seed": sale.seed, "types": labels(sale.types)} if is_new else {}
    say(to_json({"supply": sale.supply} | opening | _outcome(sale, limits=is_new)))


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
@logs.log_options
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
    log: logs.LogOptions,
    as_json: bool,
    reading: options.Reading,
    **replaying: Any,
) -> None:
    """Show promised against delivered, on profiles from the prior or on the real bids in LOG."""
    log |= {key: value for key, value in replaying.items() if value is not None}
    if log_file is None:
        logs.refuse_without_log(log)
    mechanism = fc.load_mechanism(mechanism_file)
    if log_file is not None:
        replay = fc.replay(mechanism, log_file, runs, seed, supply, **log, **reading)
        note(replay.notes)
        data = asdict(replay) | {"yardsticks": [x.to_dict() for x in replay.yardsticks]}
        say(to_json(data) if as_json else replay.summary())
        return
    found = fc.simulate(mechanism, runs or 1000, seed, supply)
    estimates = [asdict(x) | {"type": jsontext.values([x.type])[0]} for x in found.estimates]
    data = {"runs": found.runs, "seed": found.seed, "estimates": estimates}
    say(to_json(data) if as_json else found.summary())


def _start(
    mechanism_file: str,
    bids: str | None,
    bids_file: str | None,
    real: bool,
    charge: str | None,
    seed: int | None,
    reading: options.Reading,
) -> fc.Sale:
    """The sale that the options describe, with its notes printed."""
    if (bids is None) == (bids_file is None):
        raise click.UsageError("give either --bids or --bids-file")
    mechanism = fc.load_mechanism(mechanism_file)
    instance = mechanism.instance
    if bids is not None and instance.bidders > 1 and "," not in bids and os.access(bids, os.F_OK):
        bids_file = bids
    listed: Sequence[object]
    if bids_file is None:
        listed = listed_bids(bids or "", Reading(**reading), real)
    else:
        listed = load_bids(bids_file, instance, notes := list[str](), Reading(**reading), real)
        note(notes, bids_file)
    if real:
        sale = mechanism.start(listed, seed, charge or EXPECTED)
        note(sale.notes)
    else:
        try:
            named = mechanism.named(listed)
        except fc.InputError as error:
            hint = "" if mechanism.terms.payments is None else "; --round takes any real bids"
            raise type(error)(f"{error}{hint}") from None
        sale = fc.Sale(mechanism, named, seed_of(seed), charge or EXPECTED)
    if any((paid < 0).any() for paid in mechanism.terms.payments or ()):
        note([f"{WARNING}some payments are negative; see `flowcheck payments` on the rule"])
    if instance.joint is not None and sale.profile not in mechanism.table().sorted_rows:
        note(["these bids have probability 0 under the joint prior, so nothing is sold"])
    return sale


def _note_the_end(sale: fc.Sale, supply: int) -> None:
    if supply > sale.mechanism.units:
        last = show(sale.mechanism.instance.supplies[-1])
        note([f"the rule ends at supply {last}; nothing more is sold"])


def _outcome(sale: fc.Sale, limits: bool = True) -> dict[str, object]:
    outcome: dict[str, object] = {"held": sale.held, "owed": sale.owed}
    if limits and sale.charge == PER_UNIT:
        outcome |= {"largest_bills": sale.largest_bills, "budgets": sale.budgets}
    return outcome


def _both_ways(price: Fraction) -> str:
    """Exactly, and as a JSON number: a designed price may have dozens of digits."""
    return f'"{spell(price)}", "approximate_price": {approximate(price, _DIGITS)}'


class _Prices:
    """Writes a handover's price in a pattern. Prices recur, and are slow to spell and to hash."""

    def __init__(self, pattern: str, spelling: Callable[[Fraction], str], none: str = "") -> None:
        self._pattern, self._spelling, self._texts = pattern, spelling, {id(None): none}

    def __call__(self, handover: Handover) -> str:
        price = handover.price  # the mechanism keeps every price alive, so no id is used again
        if id(price) not in self._texts and price is not None:
            self._texts[id(price)] = self._pattern.format(self._spelling(price))
        return self._texts[id(price)]
