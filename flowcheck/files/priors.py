"""A prior from a table of values and counts, or from a log of bids."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.files import sheets, spreadsheets
from flowcheck.files.sheets import Line, Sheet, name_of
from flowcheck.files.source import PathLike, Source, naming
from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import counted, describe, show
from flowcheck.model.prior import Prior

if TYPE_CHECKING:
    import pandas as pd

_VALUES = ("value", "values", "type", "types", "bid", "bids", "price", "prices")
_COUNTS = ("count", "counts", "weight", "weights", "probability", "probabilities", "frequency")
MAX_BINS = 10_000


def load_prior(
    source: "PathLike | Source | pd.DataFrame",
    *,
    column: str | None = None,
    counts: str | None = None,
    bins: int | None = None,
    where: Mapping[str, object] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Prior:
    """The prior in a CSV, TSV or xlsx file or a DataFrame.

    Args:
        source: each row is one bid, or a value with its count.
        column: the column of values. By default it is the one named value, type, bid or price.
        counts: the column of counts. By default it is the one named count, weight, probability or
            frequency, if there is one.
        bins: round the values down to so many evenly spaced ones.
        where: keep only the rows that have these values in these columns.
        encoding, decimal, sheet: as for `load`.
    """
    reading, notes = spreadsheets.Reading(encoding, decimal, sheet), list[str]()
    names = _VALUES if column is None else (name_of(str(column)),)
    words = (
        "a column of values; name it with --column"
        if column is None
        else f"a column {describe(column)}"
    )
    wanted = sheets.Wanted(lambda found: bool({*found} & {*names}), words)
    bins = None if bins is None else fields.whole(bins, "bins", least=1)
    if bins is not None and bins > MAX_BINS:
        raise LimitError(f"bins: {show(bins)} is past the limit of {MAX_BINS:,}")
    file = None if spreadsheets.is_frame(source) else Source.read(source)
    with naming("the data frame" if file is None else file.name):
        if file is None:
            table = spreadsheets.from_frame(source, wanted, reading)
        else:
            table = spreadsheets.open_sheet(file, wanted, reading, notes)
        values = table.find(*names) or 0
        weights = table.find(*{*_COUNTS} - {*names}) if counts is None else _column(table, counts)
        table.expect_numbers([values, weights])
        rows = table.rows
        for name, value in (where or {}).items():
            rows = _matching(table, rows, _column(table, name), str(value))
        tally: dict[Fraction, Fraction] = defaultdict(Fraction)
        for line in rows:
            weight = 1 if weights is None else table.cell(line, weights, table.amount)
            tally[table.cell(line, values, table.amount)] += weight
        prior = Prior.of(list(tally.values()), list(tally))
    heading = describe(table.header.cells[values])
    weighing = (
        "one each" if weights is None else f"counted by {describe(table.header.cells[weights])}"
    )
    notes.append(f"{counted(len(rows), 'row')} of the column {heading}, {weighing}")
    if weights is None or table.names[values] not in _VALUES[:4]:
        notes.append("bids stand in for values here; bidders who shade their bids value units more")
    prior = replace(prior, notes=tuple(notes))
    return prior if bins is None else _binned(prior, bins)


def _column(table: Sheet, name: str) -> int:
    if (found := table.find(name_of(str(name)))) is None:
        listed = ", ".join(map(describe, table.header.cells[:20]))
        raise InputError(f"there is no column {describe(name)}; the columns are {listed}")
    return found


def _matching(table: Sheet, rows: list[Line], column: int, value: str) -> list[Line]:
    def meaning(cell: str) -> object:
        try:
            return table.number(cell)
        except InputError:
            return name_of(cell)

    cells, wanted = dict.fromkeys(line.cells[column] for line in rows), meaning(value)
    if not (kept := {cell for cell in cells if meaning(cell) == wanted}):
        raise InputError(
            f"no row has {describe(value)} in the column {describe(table.header.cells[column])}; "
            f"it has {', '.join(map(describe, list(cells)[:10]))}"
        )
    return [line for line in rows if line.cells[column] in kept]


def _binned(prior: Prior, bins: int) -> Prior:
    """Bins of equal width. Each takes its lower edge as its value, so nobody is overcharged."""
    seen = [
        (value, weight) for value, weight in zip(prior.values, prior.weights, strict=True) if weight
    ]
    least, width = seen[0][0], (seen[-1][0] - seen[0][0]) / bins
    if not width:
        return Prior((least,), (seen[0][1],), prior.notes)
    # Rounding the width up to a few digits gives values that people can type as bids.
    digits = Context(prec=len(str(bins)) + 1, rounding=ROUND_CEILING)
    width = Fraction(digits.divide(width.numerator, width.denominator))
    weights = [Fraction(0)] * bins
    for value, weight in seen:
        weights[min((value - least) // width, bins - 1)] += weight
    note = f"rounded down to {counted(bins, 'value')}, from {show(least)} in steps of {show(width)}"
    values = tuple(least + i * width for i in range(bins))
    return Prior(values, tuple(weights), (*prior.notes, note))
