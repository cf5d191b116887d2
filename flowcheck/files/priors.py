"""A prior from a table of values and counts, or from a log of bids."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias, overload

from flowcheck.files.distributions import Distribution, prior_of
from flowcheck.files.logs.filters import Where
from flowcheck.files.logs.selection import Selection
from flowcheck.files.logs.tally import Amount, Log, read_log
from flowcheck.files.source import PathLike, Source
from flowcheck.files.spreadsheets import Reading
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import Number, describe
from flowcheck.model.prior import Prior, Rounding, about

if TYPE_CHECKING:
    import pandas as pd

Bids: TypeAlias = "PathLike | Source | pd.DataFrame | Iterable[Number | None]"


@overload
def load_prior(
    source: "Bids | Distribution",
    *,
    by: None = ...,
    column: str | int | None = ...,
    counts: str | int | None = ...,
    bins: int | None = ...,
    quantiles: int | None = ...,
    where: Where | None = ...,
    per: str | int | None = ...,
    top_per: str | Iterable[str | int] | None = ...,
    encoding: str | None = ...,
    decimal: str | None = ...,
    sheet: str | None = ...,
) -> Prior: ...
@overload
def load_prior(
    source: Bids,
    *,
    by: str | int,
    column: str | int | None = ...,
    counts: str | int | None = ...,
    bins: int | None = ...,
    quantiles: int | None = ...,
    where: Where | None = ...,
    per: str | int | None = ...,
    top_per: str | Iterable[str | int] | None = ...,
    encoding: str | None = ...,
    decimal: str | None = ...,
    sheet: str | None = ...,
) -> dict[str, Prior]: ...
def load_prior(
    source: "Bids | Distribution",
    *,
    column: str | int | None = None,
    counts: str | int | None = None,
    bins: int | None = None,
    quantiles: int | None = None,
    where: Where | None = None,
    per: str | int | None = None,
    top_per: str | Iterable[str | int] | None = None,
    by: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Prior | dict[str, Prior]:
    """The prior in a log, a DataFrame, a list, array or Series of bids, or a distribution.

    Args:
        source: each row is one bid, or a value with its count. Missing bids are left out.
            A distribution is a frozen one of scipy.stats, and is always rounded down.
        column: the column of values, by its heading or its position from 1. By default it is the
            one named value, type, bid or price.
        counts: the column of counts, or "none". By default it is the one named count, weight,
            probability or frequency, if there is one.
        bins: round the values down to so many evenly spaced ones.
        quantiles: round them down to at most so many, each with about as many bids.
        where: keep only the rows that meet conditions such as ["item=watch", "bid>=10"], or that
            have a mapping's value, or one of its list of values, in each of its columns.
        per: divide each bid by this column.
        top_per: of the rows that agree in these columns, keep the highest bid.
        by: give a dict, with a prior for each value in this column, in order of appearance. The
            notes on the whole log are the first prior's.
        encoding, decimal, sheet: as for `load`.

    >>> load_prior([4, 1, None, 2, 9], quantiles=2).values
    (Fraction(1, 1), Fraction(4, 1))
    """
    rounding = Rounding.of(bins, quantiles)
    if isinstance(source, Distribution):
        if any(x is not None for x in (column, counts, where, per, top_per, by)):
            raise InputError("a distribution has no columns; it takes only bins or quantiles")
        return prior_of(source, rounding)
    selection = Selection(column, counts, where, per, top_per, by=[] if by is None else [by])
    log = read_log(source, selection, Reading(encoding, decimal, sheet))
    if by is not None:
        return _by_group(log, by, rounding)
    return _prior(log.bids[()] if log.bids else {}, rounding, _notes(log), None)


def _by_group(log: Log, by: str | int, rounding: Rounding) -> dict[str, Prior]:
    if ("",) in log.bids:
        raise InputError(f"some rows have no {describe(by)}; leave them out with --where '{by}!='")
    priors, notes = {}, _notes(log)
    for (label,), weights in log.bids.items():
        priors[label], notes = _prior(weights, rounding, notes, label), []
    return priors


def _notes(log: Log) -> list[str]:
    if log.are_values:
        return list(log.notes)
    caution = "bids stand in for values here; bidders who shade their bids value units more"
    return [*log.notes, caution]


def _prior(
    weights: dict[Amount, Amount], rounding: Rounding, notes: list[str], group: str | None
) -> Prior:
    if not (total := sum(weights.values())):
        raise InputError(about(group, "the counts are all zero"))
    own = []
    if negative := [bid for bid in weights if bid < 0]:
        weights = dict(weights)
        weight = sum(map(weights.pop, negative))
        weights[0] = weights.get(0, 0) + weight
        percent = f"{float(100 * weight / total):.3g}%"
        own.append(f"{percent} of the bids are negative; they count as 0, and never pay")
    values, amounts = list(weights), list(weights.values())
    order = sorted(range(len(values)), key=values.__getitem__)
    prior = rounding.prior([values[t] for t in order], [amounts[t] for t in order])
    own += prior.notes
    return replace(prior, notes=(*notes, *(about(group, note) for note in own)))
