"""A prior from a distribution of scipy.stats. Values are rounded down, so nobody is overcharged."""

import ast
import inspect
import math
import warnings
from collections.abc import Iterable
from decimal import ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from itertools import compress, pairwise
from typing import Any, Protocol, TypeGuard

import numpy as np

from flowcheck.model.arrays import Floats, rationals
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import approximate, counted, describe
from flowcheck.model.prior import DEFAULT_QUANTILES, MUCH, Prior, Rounding
from flowcheck.model.sample import Tally

_DIGITS = 10  # of each value and chance; the distribution's own floats have a few more
_BEYOND_BINS = 0.1  # of an average bin's chance lies beyond the bins, if the values have no end
_BELOW_ALL = 1e-12  # the chance below the lowest value, if that is far above the least possible
_NUDGE = 1e-9  # so that a value less its distribution's `loc` is not just short of a whole number
_LAST_TAIL = 1e-6  # the chance at which a list of a discrete distribution's values may stop
_MOST_ATOMS = 2**16  # in that list
_MOST_ZIPFIAN = 10**7
_MOST_SUMMED = 2**20  # if nothing else gives their chances, and they have an end


class Distribution(Protocol):
    """A frozen distribution such as `gamma(2)`, or a random variable such as `Normal()`."""

    def support(self) -> tuple[float, float]: ...

    def mean(self) -> float: ...


def is_distribution(value: object) -> TypeGuard[Distribution]:
    """Whether this has either of scipy's interfaces, without importing scipy."""
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def by_name(text: str) -> Distribution:
    """The distribution that a call such as "lognorm(0.5, scale=80)" makes. Nothing in it is run."""
    try:
        call = ast.parse(text.strip() if "(" in text else f"{text.strip()}()", mode="eval").body
        made = _value(call)
        if is_distribution(made):
            return made
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"`distribution`: expected a name with numbers, such as 'expon(scale=3)', "
        f"got {describe(text)}"
    )


def _value(node: ast.expr) -> Any:
    """A number, a call of a distribution, or a list of either."""
    from scipy import stats

    if isinstance(node, ast.List | ast.Tuple):
        return list(map(_value, node.elts))
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name):
        return float(ast.literal_eval(node))
    placed = list(map(_value, node.args))
    named = {str(x.arg): _value(x.value) for x in node.keywords}
    name = node.func.id
    family: Any = getattr(stats, name, None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        common = "loc, scale" if isinstance(family, stats.rv_continuous) else "loc"
        takes = ", ".join(filter(None, [family.shapes, common]))
    elif isinstance(family, type) and hasattr(family, "icdf"):  # it takes its numbers by name
        keys = [x for x in inspect.signature(family.__init__).parameters if x != "self"]  # type: ignore[misc]
        takes = ", ".join(x for x in keys if x != "kwargs")
        while placed and keys and keys[0] not in named:
            named[keys.pop(0)] = placed.pop(0)
    else:
        raise InputError(f"`distribution`: scipy.stats has no {describe(name)}")
    try:
        return family(*placed, **named)
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        cause = f"; {error!s:.100}" if isinstance(error, ValueError) else ""
        raise InputError(f"`distribution`: {name} takes the numbers {takes}{cause}") from None


def prior_of(distribution: Distribution, rounding: Rounding) -> Prior:
    """The prior in which each value stands for those from it up to the next."""
    count = rounding.bins or rounding.quantiles or DEFAULT_QUANTILES
    notes = []
    if rounding == Rounding():
        notes.append(f"a distribution must be rounded, so `quantiles={count}` is assumed")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            law = _Law(distribution, count)
            edges = law.even_edges() if rounding.bins else law.quantile_edges()
            edges = edges.clip(0)
            if not np.isfinite(edges).all():
                raise ValueError
            values = sorted(set(_rounded_down(edges)))
            reached = law.tails(np.array(values, dtype=float))
            mean = float(distribution.mean())
            negative = 1 - law.tails(np.zeros(1))[0]
    except TypeError:
        raise InputError(
            "the distribution needs a number for each parameter; freeze it, as in gamma(2)"
        ) from None
    except InputError:
        raise
    except (ValueError, ArithmeticError, RuntimeError):
        raise InputError("the distribution has no quantiles; check its parameters") from None

    weights = [Fraction(1)] * len(values)
    is_even = np.allclose(reached[1:], 1 - np.arange(1, len(values)) / count, rtol=0, atol=1e-7)
    if rounding.bins or law.is_discrete or len(values) < count or not is_even:
        tails = [Fraction(1), *_rounded_down(np.minimum.accumulate(reached[1:])), Fraction(0)]
        weights = [tail - above for tail, above in pairwise(tails)]
    values = list(compress(values, weights))
    weights = list(filter(None, weights))

    after = sum(x * weight for x, weight in zip(values, weights, strict=True)) / sum(weights)
    before = f"{mean:.6g}" if math.isfinite(mean) else "no finite one"
    if negative > _BELOW_ALL:
        notes.append(f"{100 * negative:.3g}% of the values are negative; they count as 0")
        before += ", with those below 0,"
    if edges[0] > max(law.least, 0):
        notes.append(f"the values below {edges[0]:.6g} have a chance of at most {_BELOW_ALL:g}")
    notes.append(
        f"rounded down to {counted(len(values), 'value')}, which takes the mean from {before} to "
        f"{approximate(Fraction(after))}; the true bidders pay what these do"
    )
    if after < (1 - MUCH) * mean < math.inf:
        advice = "`quantiles` in place of `bins`" if rounding.bins else "more `quantiles`"
        notes.append(
            f"{WARNING}rounding loses {100 - 100 * float(after) / mean:.3g}% of the mean, which "
            f"may cost much revenue; try {advice}"
        )
    return Prior(tuple(values), tuple(weights), tuple(notes), is_rounded=True)


class _Law:
    """Either of scipy's interfaces, on the way to `count` bins.

    scipy's discrete functions are not all steps between the values, take the lower value at a tie,
    and may sum without end. So the values are listed with their chances, unless they are too many.
    """

    def __init__(self, distribution: Any, count: int) -> None:
        self._count = count
        self._family = getattr(distribution, "dist", distribution)
        self.least, self.most = map(float, distribution.support())
        if math.isnan(self.least):
            raise ValueError
        if hasattr(distribution, "ppf"):
            self._ppf = distribution.ppf
            self._sf = distribution.sf
            self.is_discrete = hasattr(distribution, "pmf")
        else:
            self._ppf = distribution.icdf
            self._sf = distribution.ccdf
            self.is_discrete = "DiscreteDistribution" in (
                x.__name__ for x in type(distribution).mro()
            )
        self._atoms = self._listed(distribution) if self.is_discrete else None

    def quantile_edges(self) -> Floats:
        """The lowest values of bins with about equal chances."""
        if self._atoms is None:
            return np.append(self.least, self._ppf(np.arange(1, self._count) / self._count))
        points, chances = self._atoms
        first = max(int(points.searchsorted(0, "right")) - 1, 0)  # those below 0 share one value
        chances = np.append(chances[: first + 1].sum(), chances[first + 1 :])
        atoms = Tally(rationals(points[first:].clip(0).tolist()), rationals(chances.tolist()))
        return np.array(Rounding(quantiles=self._count).prior(atoms).values, dtype=float)

    def even_edges(self) -> Floats:
        """The lowest values of bins of one width.

        They span the possible values; or, if one of those bins would hold all the mass, the mass.
        """
        is_short = hasattr(self._family, "xk") or self.most - max(self.least, 0) < self._count
        if is_short and self._atoms and len(np.unique(self._atoms[0].clip(0))) <= self._count:
            return self._atoms[0]
        low, high = self._quantiles(np.array([_BELOW_ALL, 1 - _BEYOND_BINS / self._count]))
        start = max(self.least, 0)
        end = self.most if math.isfinite(self.most) else high
        edges = self._spanning(start, end)
        chances = -np.diff([1, *self.tails(edges[1:]), 0])
        if self._count == 1 or chances.max() < 1 - 10**-_DIGITS:
            return edges
        if high - max(low, start) < (end - start) / 4:
            end = high
        return self._spanning(low if (end - start) / 2 < low - start else start, end)

    def _spanning(self, start: float, end: float) -> Floats:
        if self.is_discrete:  # the last value is in a bin too
            end += 1 if self._atoms is None else min(1, np.diff(self._atoms[0]).min())
        return np.linspace(start, max(end, 0), self._count, endpoint=False)

    def tails(self, values: Floats) -> Floats:
        """The chance of each value or more."""
        if self._atoms is not None:
            points, chances = self._atoms
            sums = np.append(chances[::-1].cumsum()[::-1], 0)[points.searchsorted(values)]
            without_noise = [float(f"{x:.14g}") for x in sums]
            return np.array(without_noise).clip(0, 1)
        if self.is_discrete:
            median = self._ppf(0.5)
            values = median + np.ceil(values - median) - 1 + _NUDGE
        tails = np.asarray(self._sf(values), float)
        if np.isnan(tails).any():
            raise ValueError
        return tails.clip(0, 1)

    def _quantiles(self, chances: Floats) -> Floats:
        if self._atoms is None:
            return np.asarray(self._ppf(chances))
        points = self._atoms[0]
        below = self._atoms[1].cumsum()
        return np.asarray(points[below.searchsorted(chances).clip(max=len(points) - 1)])

    def _listed(self, distribution: Any) -> tuple[Floats, Floats] | None:
        """The values that have a chance, and those chances. The last stands for any beyond it."""
        if hasattr(self._family, "xk"):  # rv_discrete(values=...)
            points = self._family.xk + (self.least - self._family.xk[0])
            chances = self._family.pk
            return points[chances > 0].astype(float), chances[chances > 0].astype(float)
        must_list = self._is_summed() and math.isfinite(self.least)
        is_short = self.most - self.least < self._count
        start = self.least if must_list or is_short else float(self._ppf(_BELOW_ALL))
        size = self._count
        limit = _MOST_ATOMS
        if must_list and self.most - start < _MOST_SUMMED:
            limit = _MOST_SUMMED
        while True:
            points = start + np.arange(min(size, self.most - start + 1))
            chances = _chances(distribution, points)
            rest = 1 - chances.sum()
            if np.isnan(rest):
                raise ValueError
            if rest < _LAST_TAIL or size >= limit:
                break
            size = min(4 * size, limit)
        if rest >= _LAST_TAIL and not must_list:
            return None
        if rest * self._count > 1:
            raise LimitError(
                f"{100 * rest:.3g}% of the distribution lies past the limit of its first "
                f"{limit:,} values; take fewer `quantiles`, or a continuous one"
            )
        if not is_short:
            size = 1 + int(chances.cumsum().searchsorted(1 - _LAST_TAIL))
            points = points[:size]
            chances = chances[:size]
        if points[-1] < self.most:
            chances[-1] += max(1 - _BELOW_ALL * (start > self.least) - chances.sum(), 0)
        return points[chances > 0], chances[chances > 0]

    def _is_summed(self) -> bool:
        """Whether scipy finds this one's quantiles by summing its chances, with no bound."""
        from scipy import stats

        if isinstance(self._family, stats.rv_discrete):
            is_generic = type(self._family)._cdf is stats.rv_discrete._cdf
            return is_generic or self._family.name == "zipfian"
        return hasattr(self._family, "_overrides") and not self._family._overrides("_cdf_formula")


def _chances(distribution: Any, points: Floats) -> Floats:
    """The chances of some values. Under loc=0.1, scipy gives 4.1 none: 4.1 - 0.1 is not 4."""
    if not hasattr(distribution, "dist"):
        return np.asarray(distribution.pmf(points), float)
    shapes, loc, _ = distribution.dist._parse_args(*distribution.args, **distribution.kwds)
    family = distribution.dist
    steps = np.rint(points - loc)
    if family.name != "zipfian":
        return np.asarray(
            family.pmf(steps, *shapes) if loc % 1 else distribution.pmf(points), float
        )
    if shapes[1] > _MOST_ZIPFIAN:  # scipy sums over all its values for each single chance
        raise LimitError(f"zipfian's n is past the limit of {_MOST_ZIPFIAN:,}")
    return np.asarray(family.pmf(1, *shapes) * steps ** -shapes[0], float)


def _rounded_down(amounts: Iterable[float]) -> list[Fraction]:
    context = Context(prec=_DIGITS, rounding=ROUND_FLOOR)
    return [Fraction(context.plus(Decimal(repr(float(x))))) for x in amounts]
