"""Tell what kind of auction the user has given, and write out its outcomes."""

import os
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from flowcheck.auctions.base import Mechanism
from flowcheck.auditing import functions, stored, symmetry, tables
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.profiles import Numbering, check_size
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
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import describe
from flowcheck.model.table import Table
from flowcheck.runtime.memory import check_room_for_arrow
from flowcheck.selling.storage import load_mechanism

if TYPE_CHECKING:
    import pandas as pd

Auction: TypeAlias = "functions.Function | Mechanism | Table | pd.DataFrame | PathLike"

_OUR_JSON = re.compile(r'\s*\{.*?"(flowcheck-\w+/\d+|allocation|bidders)"', re.DOTALL)


def reserve_for(market: Market, auction: Auction, given: Fraction | None) -> Fraction | None:
    """A yardstick's reserve, by default the best for the last supply. Others take none."""
    if not _is_yardstick(auction):
        if given is not None:
            raise InputError(f"`reserve` is for the yardsticks, {' and '.join(YARDSTICKS)}")
        return None
    if given is not None:
        return given
    check_size(market, symmetric=False)
    best = benchmarks(market.without_samples(), market.supplies[-1])
    return next(found.reserve for found in best if found.name == auction)


def _is_yardstick(auction: Auction) -> bool:
    return isinstance(auction, str) and auction in YARDSTICKS


def _played(yardstick: Yardstick, market: Market, reserve: Fraction) -> functions.Function:
    caps = [market.groups[g].cap for g in market.membership]

    def auction(bids: list[Fraction], supply: Fraction, budgets: list[Fraction | None]) -> object:
        bidders = list(map(Bidder, bids, budgets, caps))
        return yardstick.outcome(bidders, reserve, supply, market.slots)

    return auction


def outcomes_of(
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
        return replace(stored.outcomes_of(given, market), stated_tolerance=tolerance)
    profiles = Numbering(market, symmetric)
    if isinstance(auction, str) and reserve is not None:
        played = _played(YARDSTICKS[auction], market, reserve)
        outcomes = functions.outcomes_of(played, profiles, tolerance, is_ours=True)
    else:
        outcomes = _of_users(given, profiles, tolerance, reading)
    if not symmetric:
        return outcomes
    symmetry.check_ties(outcomes)
    return replace(outcomes, notes=(*outcomes.notes, symmetry.NOTE))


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
            outcomes = tables.outcomes_of(table, profiles, tolerance)
        is_narrow = table.units.narrow_floats or (table.payments and table.payments.narrow_floats)
        return replace(outcomes, may_be_exact=isinstance(auction, Source) and not is_narrow)
    if isinstance(auction, re.Match):
        with functions.importing_beside(auction["path"]):
            function = functions.load_function(auction["path"], auction["name"] or "")
            return functions.outcomes_of(function, profiles, tolerance)
    if callable(auction):
        return functions.outcomes_of(auction, profiles, tolerance)
    raise InputError(
        f"auction: expected a function, a Mechanism, a table or a file, got {describe(auction)}"
    )
