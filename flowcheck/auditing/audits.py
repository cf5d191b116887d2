"""Audit an auction: write out its outcomes, and go through them for each property."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain

from flowcheck.auditing import feasibility, incentives
from flowcheck.auditing.counterexamples import PROPERTIES, Counterexample, Finding
from flowcheck.auditing.interim import expectations, interim_of
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.result import Audit
from flowcheck.auditing.sources import Auction, outcomes_of, reserve_for
from flowcheck.files.tables import Reading
from flowcheck.mechanisms.extraction import Designed, extract
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, approximate, describe, power_of_ten
from flowcheck.runtime.progress import track

_ROUNDING = Fraction(1, 10**9)  # of the largest amount; a smaller fault looks like a float's


def audit(
    market: Market,
    auction: "Auction | Designed",
    *,
    reserve: Number | None = None,
    tolerance: Number = 0,
    symmetric: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Audit:
    """Judge an auction exactly, on every profile of the market's types, however unlikely.

    Args:
        market: the bidders, their prior and budgets, and what is for sale.
        auction: a function `auction(bids, supply)` that returns `(units, payments)`; a Mechanism,
            Design, Table or DataFrame; a file with a mechanism or an ex-post table;
            "file.py:function"; or a yardstick's name.
        reserve: a yardstick's. By default it is the best for the last supply.
        tolerance: faults of at most this do not count.
        symmetric: the function or table treats the bidders of each group alike, so that one order
            of each profile suffices. This is tested in every tie, and in a sample of other orders.
        encoding, decimal, sheet: what a table leaves open, as for `load`.

    Raises:
        LimitError: at once, if there are too many profiles.

    >>> def first_price(bids, supply):
    ...     units = [supply * (i == bids.index(max(bids))) for i in range(len(bids))]
    ...     return units, [bid * won for bid, won in zip(bids, units)]
    >>> found = audit(Market(bidders=2, types=[1, 4], weights=[1, 1]), first_price)
    >>> print(found.counterexamples["dominant"])
    at supply 1 with types (4, 1), bidder 1 gains 3 by bidding 1
    """
    if not isinstance(market, Market):
        raise InputError(f"market: expected a Market, got {describe(market)}; use load_market")
    if isinstance(auction, Designed):
        auction = extract(auction)
    tolerance = fields.non_negative(tolerance, "tolerance")
    reserve = None if reserve is None else fields.non_negative(reserve, "reserve")
    reserve = reserve_for(market, auction, reserve)
    reading = Reading(encoding, decimal, sheet)
    outcomes = outcomes_of(market, auction, reserve, tolerance, bool(symmetric), reading)

    findings, interims = _worst(feasibility.findings(outcomes), tolerance), []
    for p in track(range(len(outcomes.profiles.peers)), "auditing", "bidders"):
        expected = expectations(outcomes, p)
        interims.append(interim_of(outcomes, p, expected))
        if outcomes.payments is not None:
            ex_post = incentives.ex_post_findings(outcomes, p)
            interim = incentives.interim_findings(outcomes, p, expected)
            findings = _worst(chain(findings.items(), ex_post, interim), tolerance)
    notes = (*outcomes.notes, *_about_floats(outcomes, findings.values()))
    has_payments = outcomes.payments is not None
    return Audit(market, findings, tolerance, reserve, notes, tuple(interims), has_payments)


def _worst(findings: Iterable[Finding], tolerance: Fraction) -> dict[str, Counterexample]:
    """For each property that fails by more than the tolerance, the first of its largest faults."""
    worst: dict[str, Counterexample] = {}
    for name, case in findings:
        if case.amount > (worst[name].amount if name in worst else tolerance):
            worst[name] = case
    return {name: worst[name] for name in PROPERTIES if name in worst}


def _about_floats(outcomes: Outcomes, cases: Iterable[Counterexample]) -> Iterator[str]:
    """Say how floats were read, and whether some fault looks like rounding."""
    if outcomes.book.has_floats:
        yield "the auction gave floats, and each counts as the decimal that it prints as"
    values = (value for group in outcomes.market.groups for value in group.types)
    largest = outcomes.scale.number(abs(outcomes.amounts).max()) * max(Fraction(1), *values)
    if slight := [case.amount for case in cases if case.amount <= _ROUNDING * largest]:
        tolerance = approximate(power_of_ten(max(slight)))
        yield f"some faults are so small that they look like rounding; try `tolerance={tolerance}`"
