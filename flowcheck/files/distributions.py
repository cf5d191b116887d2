"""A prior from a distribution of scipy.stats. Values are rounded down, so nobody is overcharged."""

import ast
import math
from collections.abc import Iterable
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from flowcheck.model.arrays import Floats
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import approximate, counted, describe
from flowcheck.model.prior import DEFAULT_QUANTILES, Prior, Rounding

_DIGITS = 10  # of each value and chance; the distribution's own floats have a few more
_BEYOND_BINS = 0.1  # of an average bin's chance lies beyond the bins, if the values have no end


@runtime_checkable
class Distribution(Protocol):
    """What is needed of a frozen distribution."""

    def ppf(self, chances: Floats, /) -> Floats: ...

    def sf(self, values: Floats, /) -> Floats: ...

    def support(self) -> tuple[float, float]: ...

    def mean(self) -> float: ...


def by_name(text: str) -> Distribution:
    """The distribution that a call such as "lognorm(0.5, scale=80)" makes. Nothing in it is run."""
    from scipy import stats

    try:
        call = ast.parse(text.strip() if "(" in text else f"{text.strip()}()", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        placed = [_number(x) for x in call.args]
        named = {str(x.arg): _number(x.value) for x in call.keywords}
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise InputError(
            f"--distribution: expected a name with numbers, such as 'expon(scale=3)', "
            f"got {describe(text)}"
        ) from None
    family = getattr(stats, call.func.id, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"--distribution: scipy.stats has no {describe(call.func.id)}")
    try:
        frozen: Distribution = family(*placed, **named)
    except TypeError:
        common = "loc, scale" if isinstance(family, stats.rv_continuous) else "loc"
        takes = ", ".join(filter(None, [family.shapes, common]))
        raise InputError(f"--distribution: {family.name} takes the numbers {takes}") from None
    return frozen


def _number(node: ast.expr) -> float:
    return float(ast.literal_eval(node))


def prior_of(distribution: Distribution, rounding: Rounding) -> Prior:
    """The prior in which each value stands for those from it up to the next."""
    count, notes = rounding.bins or rounding.quantiles or DEFAULT_QUANTILES, []
    if rounding == Rounding():
        notes.append(f"a distribution must be rounded, so --quantiles {count} is assumed")
    try:
        with np.errstate(all="ignore"):
            edges = _edges(distribution, count, by_width=rounding.bins is not None)
            mean, negative = float(distribution.mean()), 1 - _tails(distribution, np.zeros(1))[0]
    except TypeError:
        raise InputError(
            "the distribution lacks its parameters; freeze it, as in gamma(2)"
        ) from None

    values = sorted(set(_rounded_down(edges.clip(0))))
    if rounding.bins is None and len(values) == count and _is_continuous(distribution):
        weights = [Fraction(1)] * count
    else:
        reached = _tails(distribution, np.array(values[1:], dtype=float))
        tails = [Fraction(1), *_rounded_down(np.minimum.accumulate(reached)), Fraction(0)]
        weights = [tail - above for tail, above in pairwise(tails)]
    kept = [(value, weight) for value, weight in zip(values, weights, strict=True) if weight]

    if negative > 0:
        notes.append(f"{100 * negative:.3g}% of the values are negative; they count as 0")
    after = sum(value * weight for value, weight in kept) / sum(weights)
    before = f"{mean:.6g}" if math.isfinite(mean) else "no finite one"
    if negative > 0:
        before += ", with those below 0,"
    notes.append(
        f"rounded down to {counted(len(kept), 'value')}, which takes the mean from {before} to "
        f"{approximate(Fraction(after))}; the true bidders pay what these do"
    )
    return Prior(
        tuple(x for x, _ in kept), tuple(x for _, x in kept), tuple(notes), is_rounded=True
    )


def _edges(distribution: Distribution, count: int, by_width: bool) -> Floats:
    """The lowest value of each bin."""
    least, most = map(float, distribution.support())
    if by_width:
        if math.isinf(most):
            most = distribution.ppf(np.array([1 - _BEYOND_BINS / count]))[0]
        if not _is_continuous(distribution):
            most += 1  # the last value is in a bin too
        edges = np.linspace(max(least, 0), max(most, 0), count, endpoint=False)
    else:
        edges = np.append(least, distribution.ppf(np.arange(1, count) / count))
    if math.isnan(least) or np.isnan(edges).any() or np.isposinf(edges).any():
        raise InputError("the distribution has no quantiles; check its parameters")
    return edges


def _is_continuous(distribution: Distribution) -> bool:
    return not hasattr(distribution, "pmf")


def _tails(distribution: Distribution, values: Floats) -> Floats:
    """The chance of each value or more."""
    at = distribution.pmf(values) if hasattr(distribution, "pmf") else 0
    tails: Floats = distribution.sf(values) + at
    return tails.clip(0, 1)


def _rounded_down(amounts: Iterable[float]) -> list[Fraction]:
    context = Context(prec=_DIGITS, rounding=ROUND_FLOOR)
    return [Fraction(context.plus(Decimal(repr(float(x))))) for x in amounts]
