"""Tell what kind of auction the user has given, and write out its outcomes."""

import os
import re
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from flowcheck.auditing import functions, stored, symmetry
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.profiles import Profiles, check_size
from flowcheck.evaluation.reserves import benchmarks
from flowcheck.evaluation.yardsticks import YARDSTICKS, Bidder, Yardstick
from flowcheck.files.source import PathLike
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.storage import load_mechanism
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import describe
from flowcheck.model.table import Table

if TYPE_CHECKING:
    import pandas as pd

Auction: TypeAlias = "functions.Function | Mechanism | Table | pd.DataFrame | PathLike"

_IN_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<name>[^:/\\]*))?", re.IGNORECASE)


def reserve_for(market: Market, auction: Auction, given: Fraction | None) -> Fraction | None:
    """A yardstick's reserve, by default the best for the last supply. Others take none."""
    if not _is_yardstick(auction):
        if given is not None:
            raise InputError(f"`reserve` is for the yardsticks, {' and '.join(YARDSTICKS)}")
        return None
    if given is not None:
        return given
    check_size(market, symmetric=False)
    best = benchmarks(market.sampled([]), market.supplies[-1])  # for its prior, and not its log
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
    market: Market, auction: Auction, reserve: Fraction | None, tolerance: Fraction, symmetric: bool
) -> Outcomes:
    """The auction's outcomes in every profile of the market."""
    if isinstance(auction, str) and reserve is not None:
        auction = _played(YARDSTICKS[auction], market, reserve)
    if isinstance(auction, Mechanism | Table):
        return stored.outcomes_of(auction, market)
    if isinstance(auction, str | os.PathLike) and not _IN_FILE.fullmatch(os.fspath(auction)):
        return stored.outcomes_of(load_mechanism(auction), market)
    profiles = Profiles(market, symmetric)
    if isinstance(auction, str | os.PathLike) and (found := _IN_FILE.fullmatch(os.fspath(auction))):
        with functions.importing_beside(found["path"]):
            function = functions.load_function(found["path"], found["name"] or "")
            outcomes = functions.outcomes_of(function, profiles, tolerance)
    elif callable(auction):
        outcomes = functions.outcomes_of(auction, profiles, tolerance)
    else:
        raise InputError(
            f"auction: expected a function, a Mechanism, a table or a file, got {describe(auction)}"
        )
    if not symmetric:
        return outcomes
    symmetry.check_ties(outcomes, tolerance)
    return replace(outcomes, notes=(*outcomes.notes, symmetry.NOTE))
