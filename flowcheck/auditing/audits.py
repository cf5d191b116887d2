"""Audit an auction: write out its outcomes, and go through them for each property."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from flowcheck.auctions.extraction import Designed, extract
from flowcheck.auditing import feasibility, incentives
from flowcheck.auditing.counterexamples import (
    ABOUT_UNITS,
    PROPERTIES,
    SUBSIDIES,
    Counterexample,
    Finding,
)
from flowcheck.auditing.interim import expectations, interim_of
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.result import Audit
from flowcheck.auditing.sources import Auction, outcomes_of, reserve_for
from flowcheck.files.source import Reading
from flowcheck.model import fields
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, approximate, describe, power_of_ten, show
from flowcheck.runtime.progress import track

_ROUNDING = Fraction(1, 10**7)  # of the supply or of its worth; a smaller fault looks like rounding


@with_default_float_errors
def audit(
    market: Market,
    auction: "Auction | Designed",
    *,
    reserve: Number | None = None,
    tolerance: Number | None = None,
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
            "file.py:function"; or a yardstick's name. A function must not draw random numbers: it
            returns expectations. A mechanism is judged under the charge that its sales take.
        reserve: a yardstick's. By default it is the best for the last supply.
        tolerance: faults of at most this do not count. By default it is 0 for exact numbers, and
            for floats the size of their rounding.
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
    tolerance = None if tolerance is None else fields.non_negative(tolerance, "tolerance")
    reserve = None if reserve is None else fields.non_negative(reserve, "reserve")
    reserve = reserve_for(market, auction, reserve)
    reading = Reading(encoding, decimal, sheet)
    outcomes = outcomes_of(market, auction, reserve, tolerance, bool(symmetric), reading)

    faults = list(feasibility.findings(outcomes))
    interims = []
    for p in track(range(len(outcomes.profiles.peers)), "auditing", "bidders"):
        expected = expectations(outcomes, p)
        interims.append(interim_of(outcomes, p, expected))
        if outcomes.payments is not None:
            faults += incentives.ex_post_findings(outcomes, p)
            faults += incentives.interim_findings(outcomes, p, expected)
    counted = list(_past_tolerance(faults, outcomes))
    if tolerance is None and outcomes.may_be_exact and len(counted) == len(faults):
        outcomes = replace(outcomes, stated_tolerance=Fraction(0))
    findings = _worst(counted)
    counterexamples = {name: findings[name] for name in PROPERTIES if name in findings}
    return Audit(
        market=market,
        counterexamples=counterexamples,
        tolerance=max(map(max, outcomes.tolerances)),
        reserve=reserve,
        notes=(
            *outcomes.notes,
            *_about_floats(outcomes),
            *_about_slight(outcomes, counterexamples),
        ),
        subsidies={name: findings[name] for name in SUBSIDIES if name in findings},
        charge=outcomes.charge,
        _interims=tuple(interims),
        _has_payments=outcomes.payments is not None,
    )


def _past_tolerance(findings: Iterable[Finding], outcomes: Outcomes) -> Iterator[Finding]:
    """The findings that count."""
    tolerances = dict(zip(outcomes.market.supplies, outcomes.tolerances, strict=True))
    for name, case in findings:
        tolerance = tolerances[case.supply]
        if case.amount > (tolerance.units if name in ABOUT_UNITS else tolerance.money):
            yield name, case


def _worst(findings: Iterable[Finding]) -> dict[str, Counterexample]:
    """For each name, the first of its largest cases."""
    worst: dict[str, Counterexample] = {}
    for name, case in findings:
        if name not in worst or case.amount > worst[name].amount:
            worst[name] = case
    return worst


def _about_floats(outcomes: Outcomes) -> Iterator[str]:
    """Say how floats were read, and which tolerance they got."""
    is_taken_as_written = outcomes.may_be_exact and outcomes.stated_tolerance is not None
    if not outcomes.book.noises or is_taken_as_written:
        return
    note = "the auction gave floats, and each counts as the decimal that it prints as"
    if outcomes.stated_tolerance is None:
        units = max(tolerance.units for tolerance in outcomes.tolerances)
        money = max(tolerance.money for tolerance in outcomes.tolerances)
        note += f"; for their rounding, the tolerance is {show(units)} in units"
        if outcomes.payments is not None:
            note += f" and {show(money)} in money"
        if len(set(outcomes.tolerances)) > 1:
            note += ", and less at a supply whose amounts are smaller"
    yield note


def _about_slight(outcomes: Outcomes, cases: Mapping[str, Counterexample]) -> Iterator[str]:
    """Say whether some fault looks like the rounding of numbers that were not known for floats."""
    top_value = max(max(group.values) for group in outcomes.market.groups)
    slight = [
        case.amount
        for name, case in cases.items()
        if case.amount <= _ROUNDING * case.supply * (1 if name in ABOUT_UNITS else top_value)
    ]
    if slight:
        tolerance = approximate(power_of_ten(max(slight)))
        yield f"some faults are so small that they look like rounding; try `tolerance={tolerance}`"
