"""A distribution of values, to design an auction for, and the ways to round one down."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from itertools import pairwise
from typing import Self

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model import fields, views
from flowcheck.model.arrays import rationals
from flowcheck.model.display import Block, Recorded, Tabular, Viewable
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.notes import WARNING, warns
from flowcheck.model.numbers import approximate, counted, fraction, show
from flowcheck.model.ratios import Row
from flowcheck.model.sample import Amount, Amounts, Sample, Tally, exactly_one

MAX_BINS = 10_000
DEFAULT_QUANTILES = 50  # a design takes seconds, and a smooth prior loses a few percent
MUCH = 0.2  # of the mean bid, or of each bid on average


@dataclass(frozen=True)
class Prior(Viewable, Tabular, Recorded):
    """Rising values per unit and their weights. `notes` say how they were made from data.

    One that was read from a log keeps the unrounded bids as its `sample`, for the yardsticks.
    """

    values: Row
    weights: Row
    notes: tuple[str, ...] = ()
    is_rounded: bool = field(default=False, compare=False, repr=False)
    sample: Sample | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, weights: Iterable[object], values: Iterable[object] | None = None) -> Self:
        """A prior from users' numbers. Values are 1..m by default, and may come in any order."""
        amounts = fields.weights(weights, "weights")
        default = range(1, len(amounts) + 1)
        points = fields.row(default if values is None else values, "types", len(amounts), "weight")
        fields.check_values(points, None, "types")
        points, amounts = zip(*sorted(zip(points, amounts, strict=True)), strict=True)
        return cls(points, amounts)

    @warns()
    def rounded(self, *, bins: int | None = None, quantiles: int | None = None) -> "Prior":
        """The prior with its values rounded down, and a note of what that gave up."""
        values = Tally(rationals(self.values), rationals(self.weights))
        prior = Rounding.of(bins, quantiles).prior(values)
        return replace(prior, notes=(*self.notes, *prior.notes), sample=self.sample)

    def at_most(self, limit: int) -> "Prior":
        """The prior itself, or its quantiles if it has too many values and was not rounded yet."""
        if len(self.values) <= limit or self.is_rounded:
            return self
        quantiles = min(limit, DEFAULT_QUANTILES)
        note = f"{len(self.values):,} values are too many, so `quantiles={quantiles}` is assumed"
        return replace(self, notes=(*self.notes, note)).rounded(quantiles=quantiles)

    def _record(self) -> Mapping[str, object]:
        """Its `types` and `weights` as a market's group has them, and its `notes`."""
        return {"types": self.values, "weights": self.weights, "notes": self.notes}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each `value`, with its `probability`."""
        total = sum(self.weights)
        pairs = zip(self.values, self.weights, strict=True)
        return ({"value": value, "probability": x / total} for value, x in pairs)

    def _blocks(self) -> Iterator[Block]:
        values = self.values
        weights = self.weights
        low, high = map(views.brief, (values[0], values[-1]))
        span = f"{counted(len(values), 'value')} from {low} to {high}"
        yield from (
            [
                f"A prior of {span}, with a mean of {approximate(views.mean(values, weights))}.",
                *views.demand({"prior": (values, weights)}),
                views.chances(values, weights),
            ]
        )


@dataclass(frozen=True)
class Rounding:
    """How to cut values into bins. Each is rounded down, so that nobody is overcharged."""

    bins: int | None = None
    quantiles: int | None = None

    @classmethod
    def of(cls, bins: object, quantiles: object) -> Self:
        """The rounding that a user asks for."""
        if bins is not None and quantiles is not None:
            raise InputError("give either `bins` or `quantiles`")
        return cls(_count(bins, "bins"), _count(quantiles, "quantiles"))

    def prior(self, tally: Tally) -> Prior:
        """The prior for these values, of which none is below 0."""
        if self.bins is None and self.quantiles is None:
            return Prior(*tally.fractions())
        tally = tally.weighted()
        values = tally.amounts
        top = exactly_one(values[-1])
        below = [0, *tally.weights.cumsum().tolist()]  # the weight below each value, and of all
        if self.bins is not None:
            edges = _even_edges(exactly_one(values[0]), top, self.bins)
            starts = [bisect_left(values, edge, key=exactly_one) for edge in edges]
            steps = f" in steps of {show(edges[1] - edges[0])}" if len(edges) > 1 else ""
            how = f"from {show(edges[0])}{steps}"
        else:
            starts = _quantile_starts(below, self.quantiles or 1)
            edges = _fractions([exactly_one(values[i]) for i in starts])
            how = "by quantiles"
        spans = list(pairwise([*starts, len(values)]))
        masses = _fractions([below[j] - below[i] for i, j in spans])
        note = f"rounded down to {counted(len(edges), 'value')}, {how}, which gives up"
        if len(values) <= len(edges) and set(tally.fractions()[0]) <= set(edges):
            return Prior(edges, masses, (f"{note} none of the mean bid",), is_rounded=True)
        lowered = np.repeat(parts_of(rationals(edges), top), [j - i for i, j in spans])
        bids = parts_of(values, top)
        chances = parts_of(tally.weights, below[-1])
        cuts = np.divide(bids - lowered, bids, out=np.zeros_like(bids), where=bids > 0)
        before = float(chances @ bids)
        after = float(chances @ lowered)
        loss = 1 - after / before if before else 0.0
        means = " to ".join(approximate(fraction(top) * Fraction(mean)) for mean in (before, after))
        note += f" {_percent(loss)} of the mean bid ({means})"
        notes = (note, *self._warnings(loss, float(chances @ cuts)))
        return Prior(edges, masses, notes, is_rounded=True)

    def _warnings(self, loss: float, typical: float) -> list[str]:
        """One outlier can carry the mean, so what a bid loses on average counts too."""
        if max(loss, typical) <= MUCH:
            return []
        advice = "`quantiles` in place of `bins`" if self.bins else "more `quantiles`"
        return [
            f"{WARNING}rounding loses {_percent(loss)} of the mean bid, and {_percent(typical)} of "
            f"each bid on average, which may cost much revenue; try {advice}"
        ]


def parts_of(amounts: Amounts, whole: Amount) -> NDArray[np.float64]:
    """The amounts as parts of the whole, so that floats hold them."""
    if 1e-100 < whole < 1e100:
        return np.asarray(amounts, np.float64) / float(whole)
    return np.array([float(exactly_one(amount) / whole) for amount in amounts])


def _percent(part: float) -> str:
    return f"{100 * part:.3g}%"


def _count(given: object, name: str) -> int | None:
    if given is None:
        return None
    count = fields.whole(given, name, least=1)
    if count > MAX_BINS:
        raise LimitError(f"{name}: {show(count)} is past the limit of {MAX_BINS:,}")
    return count


def _fractions(amounts: Sequence[Amount]) -> Row:
    return tuple(map(fraction, amounts))


def _even_edges(least: Amount, most: Amount, bins: int) -> Row:
    """The lower edges of bins of equal width."""
    start, width = _fractions([least, mpq(most - least) / bins])
    if not width:
        return (start,)
    # Rounding the width up to a few digits gives values that people can type as bids.
    digits = Context(prec=len(str(bins)) + 1, rounding=ROUND_CEILING)
    width = Fraction(digits.divide(width.numerator, width.denominator))
    return tuple(start + i * width for i in range(bins))


def _quantile_starts(below: Sequence[Amount], bins: int) -> list[int]:
    """The first value of each bin, given the weight below each value and then that of all.

    Bins begin at the values that hold the quantiles. A very common value may hold several: it
    gets a bin to itself, and the quantiles of the rest are taken afresh.
    With the weights 1, 1, 6, 1, 1:

    >>> _quantile_starts([0, 1, 2, 8, 9, 10], 3)
    [0, 2, 3]
    """
    values = len(below) - 1
    starts = [0]
    aim = mpq(0)
    step = mpq(below[-1]) / min(bins, values)
    for left in range(min(bins, values) - 1, 0, -1):  # bins after the one that is being ended
        aim += step
        wanted = bisect_right(below, aim) - 1
        starts.append(min(max(wanted, starts[-1] + 1), values - left))  # a value for every bin
        if starts[-1] != wanted:
            aim = mpq(below[starts[-1]])
            step = (below[-1] - aim) / left
    return starts
