"""Audit an auction: tell what kind the user has given, write out its outcomes, and judge them.

functions.py and tables.py each turn their kinds of auction into `Outcomes` (outcomes.py).
properties.py finds the violations in those, and the worst that pass the tolerance make the `Audit`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from flowcheck.auctions.extraction import Designed, extract
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auditing.functions import (
    Function,
    importing_beside,
    load_function,
    outcomes_of_function,
)
from flowcheck.auditing.outcomes import Numbering, Outcomes, check_size
from flowcheck.auditing.properties import (
    ABOUT_UNITS,
    PROPERTIES,
    SUBSIDIES,
    Counterexample,
    Violation,
    judge,
)
from flowcheck.auditing.result import Audit
from flowcheck.auditing.tables import outcomes_of_ours, outcomes_of_rows
from flowcheck.evaluation.reserves import benchmarks
from flowcheck.evaluation.yardsticks import YARDSTICKS, Bidder, Yardstick
from flowcheck.files.source import (
    IN_PYTHON_FILE,
    STANDARD_INPUT,
    PathLike,
    Reading,
    Source,
    exists,
    is_frame,
    naming,
    source_name,
)
from flowcheck.model import fields
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import Number, approximate, describe, power_of_ten, show
from flowcheck.model.table import Table
from flowcheck.runtime.memory import check_room_for_arrow
from flowcheck.selling.storage import load_mechanism

if TYPE_CHECKING:
    import pandas as pd

Auction: TypeAlias = "Function | Mechanism | Table | pd.DataFrame | PathLike"

_ROUNDING = Fraction(1, 10**7)  # of the supply or of its worth; a smaller fault looks like rounding
_OUR_JSON = re.compile(r'\s*\{.*?"(flowcheck-\w+/\d+|allocation|bidders)"', re.DOTALL)
_TAKEN_AS_SYMMETRIC = (
    "the auction is taken to be symmetric, as declared, so each profile was audited in one order "
    "of each group's bidders"
)


@with_default_float_errors
def audit(
    market: Market,
    auction: Auction | Designed,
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
    reserve = _reserve_for(market, auction, reserve)
    reading = Reading(encoding, decimal, sheet)
    outcomes = _outcomes_of(market, auction, reserve, tolerance, bool(symmetric), reading)

    violations, interims = judge(outcomes)
    counted = list(_past_tolerance(violations, outcomes))
    if tolerance is None and outcomes.may_be_exact and len(counted) == len(violations):
        outcomes = replace(outcomes, stated_tolerance=Fraction(0))
    worst = _worst(counted)
    counterexamples = {name: worst[name] for name in PROPERTIES if name in worst}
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
        subsidies={name: worst[name] for name in SUBSIDIES if name in worst},
        charge=outcomes.charge,
        _interims=tuple(interims),
        _has_payments=outcomes.payments is not None,
    )


def _past_tolerance(violations: Iterable[Violation], outcomes: Outcomes) -> Iterator[Violation]:
    """The violations that are larger than the tolerance at their supply."""
    tolerances = dict(zip(outcomes.market.supplies, outcomes.tolerances, strict=True))
    for name, case in violations:
        tolerance = tolerances[case.supply]
        if case.amount > (tolerance.units if name in ABOUT_UNITS else tolerance.money):
            yield name, case


def _worst(violations: Iterable[Violation]) -> dict[str, Counterexample]:
    """For each name, the first of its largest cases."""
    worst: dict[str, Counterexample] = {}
    for name, case in violations:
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


# From what the user has given to its outcomes.


def _outcomes_of(
    market: Market,
    auction: Auction,
    reserve: Fraction | None,
    tolerance: Fraction | None,
    symmetric: bool,
    reading: Reading,
) -> Outcomes:
    """The auction's outcomes in every profile of the market."""
    given: object = auction
    if isinstance(auction, str | os.PathLike) and reserve is None:
        given = IN_PYTHON_FILE.fullmatch(os.fspath(auction)) or _opened(auction)
    if isinstance(given, Mechanism | Table):
        return replace(outcomes_of_ours(given, market), stated_tolerance=tolerance)
    profiles = Numbering(market, symmetric)
    if isinstance(auction, str) and reserve is not None:
        played = _played(YARDSTICKS[auction], market, reserve)
        outcomes = outcomes_of_function(played, profiles, tolerance, is_ours=True)
    else:
        outcomes = _of_users(given, profiles, tolerance, reading)
    if not symmetric:
        return outcomes
    for p in range(len(profiles.peers)):
        _check_ties(outcomes, p)
    return replace(outcomes, notes=(*outcomes.notes, _TAKEN_AS_SYMMETRIC))


def _opened(path: PathLike) -> Mechanism | Source:
    """The mechanism in a file of ours; any other file is taken for a table."""
    if path != STANDARD_INPUT and not Path(path).suffix and not exists(path):
        raise InputError(
            f"{describe(os.fspath(path))} is no file, and the yardsticks are "
            f"{' and '.join(YARDSTICKS)}; for a function, give FILE.py:NAME"
        )
    source = Source.read(path)
    with naming(source.name):
        is_ours = source.is_text and _OUR_JSON.match(source.text(None, []))
    return load_mechanism(source) if is_ours else source


def _of_users(
    auction: object, profiles: Numbering, tolerance: Fraction | None, reading: Reading
) -> Outcomes:
    """The outcomes of a table, a function, or a match of `IN_PYTHON_FILE`."""
    if isinstance(auction, Source) or is_frame(auction):
        check_room_for_arrow()
        from flowcheck.files.ex_post import read_ex_post  # only a table needs Arrow

        with naming(source_name(auction)):
            table = read_ex_post(auction, reading)
            outcomes = outcomes_of_rows(table, profiles, tolerance)
        is_narrow = table.units.narrow_floats or (table.payments and table.payments.narrow_floats)
        return replace(outcomes, may_be_exact=isinstance(auction, Source) and not is_narrow)
    if isinstance(auction, re.Match):
        with importing_beside(auction["path"]):
            function = load_function(auction["path"], auction["name"] or "")
            return outcomes_of_function(function, profiles, tolerance)
    if callable(auction):
        return outcomes_of_function(auction, profiles, tolerance)
    raise InputError(
        f"auction: expected a function, a Mechanism, a table or a file, got {describe(auction)}"
    )


def _reserve_for(market: Market, auction: Auction, given: Fraction | None) -> Fraction | None:
    """A yardstick's reserve, by default the best for the last supply. Others take none."""
    if not (isinstance(auction, str) and auction in YARDSTICKS):
        if given is not None:
            raise InputError(f"`reserve` is for the yardsticks, {' and '.join(YARDSTICKS)}")
        return None
    if given is not None:
        return given
    check_size(market, symmetric=False)
    best = benchmarks(market.without_samples(), market.supplies[-1])
    return next(found.reserve for found in best if found.name == auction)


def _played(yardstick: Yardstick, market: Market, reserve: Fraction) -> Function:
    """The yardstick as a function of the bids."""
    caps = [market.groups[g].cap for g in market.membership]

    def auction(bids: list[Fraction], supply: Fraction, budgets: list[Fraction | None]) -> object:
        bidders = list(map(Bidder, bids, budgets, caps))
        return yardstick.outcome(bidders, reserve, supply, market.slots)

    return auction


def _check_ties(outcomes: Outcomes, p: int) -> None:
    """Refuse an auction in which equal bidders of `peers[p]` fare differently, in any profile."""
    profiles = outcomes.profiles
    peers = profiles.peers[p]
    is_tie = np.diff(np.array(peers.multisets), axis=1) == 0  # [digit][bidder], with the next
    if not is_tie.any():
        return
    parts = [codes for codes in (outcomes.units, outcomes.payments) if codes is not None]
    for chunk in profiles.chunks():
        numbers = np.arange(len(profiles))[chunk]
        ties = is_tie[numbers // profiles.stride(p) % len(is_tie)]
        for k, supply in enumerate(outcomes.market.supplies):
            for codes, tolerance in zip(parts, outcomes.tolerances[k], strict=False):
                own = outcomes.amounts[codes[k][chunk, peers.bidders]]
                gaps = np.where(ties, abs(np.diff(own, axis=1)), 0)
                row, place = divmod(int(gaps.argmax()), gaps.shape[1])
                if outcomes.scale.number(gaps[row, place]) > tolerance:
                    i = peers.bidders[place] + 1
                    raise InputError(
                        f"{profiles.place(profiles.types(chunk.start + row), supply)}: bidders {i} "
                        f"and {i + 1} tie but fare differently, so the auction is not `symmetric`"
                    )
