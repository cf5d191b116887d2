"""A prior from a table of values and counts, or from a log of bids."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from flowcheck.files.source import PathLike, Reading, Source
from flowcheck.model import fields
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.distributions import Distribution, is_distribution, prior_of
from flowcheck.model.errors import InputError
from flowcheck.model.notes import about, warns
from flowcheck.model.numbers import Number
from flowcheck.model.prior import Prior, Rounding
from flowcheck.model.sample import NO_BIDS, UNNAMED, Sample, Tally, part_held_out, split
from flowcheck.runtime.memory import check_room_for_arrow

if TYPE_CHECKING:
    import pandas as pd

    from flowcheck.files.logs.filters import Where
    from flowcheck.files.logs.selection import Several
    from flowcheck.files.logs.tally import Log

Bids: TypeAlias = "PathLike | Source | pd.DataFrame | Iterable[Number | None]"
_ONLY_BIDS = "bids stand in for values here; bidders who shade their bids value units more"


class _Options(TypedDict, total=False):
    column: Several | None
    counts: str | int | None
    bins: int | None
    quantiles: int | None
    where: Where | None
    per: str | int | None
    top_per: Several | None
    missing: Several | None
    totals: str | None
    auction: str | int | None
    holdout: Number | None
    seed: int | None
    encoding: str | None
    decimal: str | None
    sheet: str | None


def _notes_of(read: Prior | dict[str, Prior]) -> list[str]:
    priors = read.values() if isinstance(read, dict) else [read]
    return [note for prior in priors for note in prior.notes]


@overload
def load_prior(
    source: Bids | Distribution, *, by: None = ..., **options: Unpack[_Options]
) -> Prior: ...
@overload
def load_prior(source: Bids, *, by: str | int, **options: Unpack[_Options]) -> dict[str, Prior]: ...
@warns(_notes_of)
@with_default_float_errors
def load_prior(
    source: Bids | Distribution,
    *,
    column: Several | None = None,
    counts: str | int | None = None,
    bins: int | None = None,
    quantiles: int | None = None,
    where: Where | None = None,
    per: str | int | None = None,
    top_per: Several | None = None,
    missing: Several | None = None,
    totals: str | None = None,
    by: str | int | None = None,
    auction: str | int | None = None,
    holdout: Number | None = None,
    seed: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Prior | dict[str, Prior]:
    """The prior in a log, a DataFrame, a list, array or Series of bids, or a distribution.

    Args:
        source: each row is one bid, or a value with its count. Missing bids are left out.
            A distribution is a frozen one of scipy.stats, and is always rounded down.
        column: the column of values, by its heading or its position from 1. By default it is the
            one named value, bid or price. Several are pooled: a list, "A,B" or "round*".
            In records, a path such as "seatbid.bid.price" goes through lists.
        counts: the column of counts, or "none". By default it is any named count or
            probability; or weight or frequency, if the table has nothing else.
        bins: round the values down to so many evenly spaced ones.
        quantiles: round them down to at most so many, each with about as many bids.
        where: keep only the rows that meet conditions such as ["item=watch", "bid>=10"], or that
            have a mapping's value, or one of its list of values, in each of its columns.
        per: divide each bid by this column.
        top_per: of the rows that agree in these columns, keep the highest bid. With `auction`, a
            bidder who bids twice in one needs this; "none" keeps every bid.
        missing: a word or a number, or a list of them, that also marks a row with no bid.
        totals: "keep" or "drop" the rows that may be totals. By default one that is labelled and
            adds up is left out, and any other is an error.
        by: give a dict, with a prior for each value in this column, in order of appearance. The
            notes on the whole log are the first prior's.
        auction: the column in which the bids of one auction agree. A design then warns if turnout
            varies or an auction's bids move together.
        holdout: keep this random part of the bids, or of the auctions, out of the prior. A design
            replays them as its `holdout`.
        seed: for that part and its replay; 0 by default.
        encoding, decimal, sheet: as for `load`.

    >>> load_prior([4, 1, None, 2, 9], quantiles=2).values
    (Fraction(1, 1), Fraction(4, 1))
    """
    rounding = Rounding.of(bins, quantiles)
    if is_distribution(source):
        options = (column, counts, where, per, top_per, missing, totals, by, auction, holdout)
        if any(x is not None for x in options):
            raise InputError("a distribution has no columns; it takes only bins or quantiles")
        return prior_of(source, rounding)
    check_room_for_arrow()
    from flowcheck.files.logs.selection import Selection  # a distribution needs no Arrow
    from flowcheck.files.logs.tally import read_log

    part = part_held_out(holdout, seed)
    chosen = column, counts, where, per, top_per, missing, totals, auction, by
    selection = Selection(*chosen, rows_apart=part is not None)
    log = read_log(source, selection, Reading(encoding, decimal, sheet))
    groups = _by_group_and_auction(log)
    samples = list(map(Sample, groups.values()))
    if part is not None:
        samples = split(list(groups.values()), part, fields.whole(seed or 0, "seed"))
    notes = log.notes if log.are_values else (*log.notes, _ONLY_BIDS)
    priors: dict[str, Prior] = {}
    for label, sample in zip(groups, samples, strict=True):
        prior = _prior(sample, rounding, label or None)
        priors[label] = prior if priors else replace(prior, notes=(*notes, *prior.notes))
    return priors[UNNAMED] if by is None else priors


def _by_group_and_auction(log: Log) -> dict[str, dict[str, Tally]]:
    nobody = dict.fromkeys(log.auctions, NO_BIDS)
    groups = {group: nobody.copy() for group in dict.fromkeys(key.group for key in log.bids)}
    for key, bids in log.bids.items():
        groups[key.group][key.auction] = bids
    return groups or {UNNAMED: nobody}


def _prior(sample: Sample, rounding: Rounding, group: str | None) -> Prior:
    bids = sample.pooled
    total = bids.weights.sum()
    if not total:
        fault = "all its bids were held out" if sample.held_out else "the counts are all zero"
        raise InputError(about(group, fault))
    notes = []
    if bids.amounts[0] < 0:
        percent = f"{float(100 * bids.weights[bids.amounts < 0].sum() / total):.3g}%"
        notes.append(f"{percent} of the bids are negative; they count as 0, and never pay")
        bids = Tally.of(np.maximum(bids.amounts, 0), bids.weights)
    prior = rounding.prior(bids)
    notes += prior.notes
    return replace(prior, notes=tuple(about(group, note) for note in notes), sample=sample)
