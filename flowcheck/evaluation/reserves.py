"""Each yardstick at its best reserve, and what it then earns. Nothing here is proved.

The reserves that are tried are 0, the bidders' values, and for each value the highest price under
it that uses a budget up exactly. For a posted price and one budget, the best is among those.

Where no budget or cap can bind, a formula gives the revenue at every reserve. In a small market,
every profile is played. Otherwise the reserve is chosen on one sample and judged on another, so
that the choice does not flatter the estimate. The work is counted in steps and the seed is fixed,
so an answer takes a fraction of a second and is the same every time.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from statistics import fmean

import numpy as np
from gmpy2 import mpq

from flowcheck.evaluation.demand import Crowd, Demand, Profile
from flowcheck.evaluation.intervals import mean_and_error
from flowcheck.evaluation.yardsticks import PLAIN, YARDSTICKS, Yardstick
from flowcheck.model.arrays import Floats, sums_by
from flowcheck.model.errors import LimitError
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, fraction
from flowcheck.model.sample import exactly_one
from flowcheck.runtime.floats import with_default_float_errors

STEPS = 70_000  # for one yardstick; a step seats a bidder or sells a slot for a streak
_MOST_STEPS = 20_000  # of one sale; past this, even the fewest sales would take too long
_OVERHEAD = 3  # the steps that starting a sale is worth
_SEARCHING = 0.6  # the part of the steps that goes on choosing the reserve
_GRID = 8  # values that one round of the search tries
_ROUNDS = 3  # each narrows the values to the best one's neighbours; then the leaders meet again
_LEADERS = 4
_BUDGETS = 3  # the most distinct ones whose prices are tried
_FEWEST_BATCHES, _BATCHES = 4, 12  # independent samples, whose spread gives the error


@dataclass(frozen=True)
class Benchmark:
    """A yardstick at the best reserve that was found.

    Attributes:
        revenue: its expected revenue from truthful bidders.
        error: half the width of the revenue's 95% interval. It is 0 if nothing was sampled, and
            None if one auction was.
    """

    name: str
    reserve: Fraction
    revenue: float
    error: float | None

    def to_dict(self) -> dict[str, object]:
        """As `--json` prints it."""
        return vars(self) | {"reserve": float(self.reserve)}


class Trial:
    """Sales of one supply by one yardstick, with a count of the steps that they have taken."""

    def __init__(self, yardstick: Yardstick, supply: Fraction, slots: Sequence[Fraction] | None):
        self._yardstick, self._supply = yardstick, mpq(supply)
        self._slots = list(map(mpq, slots or PLAIN))
        self._steps = 0

    def revenue(self, profile: Profile, reserve: mpq) -> float:
        """What one sale brings."""
        revenue, steps = mpq(0), _OVERHEAD + len(profile)
        for pages, awards in self._yardstick.streaks(profile, reserve, self._supply, self._slots):
            for _, cost in awards:
                revenue += pages * cost
            if (steps := steps + len(awards)) > _MOST_STEPS:
                raise _too_large()
        self._steps += steps
        try:
            return float(revenue)
        except OverflowError:
            raise LimitError("a sale's revenue is past the range of floats") from None

    def sales_within(self, steps: float, pilot: Sequence[Profile]) -> int:
        """About how many sales take so many steps, to judge by these profiles."""
        before, values = self._steps, _values(pilot) or [mpq(0)]
        for profile in pilot:
            self.revenue(profile, values[len(values) // 3])
        return int(steps * len(pilot) / (self._steps - before))

    def best_reserve(self, profiles: Sequence[Profile], sales: int) -> mpq:
        """The reserve that earns most on these profiles, as far as about so many sales can tell."""
        values, budgets = [mpq(0), *_values(profiles)], _budgets(profiles)
        if len(every := self.reserves(values, budgets)) * len(profiles) <= sales:
            return self._ranked(every, profiles, sales)[0]
        leaders: list[mpq] = []
        for _ in range(min(_ROUNDS, 1 + sales // (4 * _GRID))):
            stride = math.ceil(len(values) / _GRID)
            grid = self.reserves([*values[::stride], values[-1]], budgets)
            ranked = self._ranked({*grid, *leaders}, profiles, sales // (_ROUNDS + 1))
            leaders = ranked[:_LEADERS]
            centre = sum(value < leaders[0] for value in values)
            values = values[max(centre - stride, 0) : centre + stride + 1]
        return self._ranked(leaders, profiles, sales // (_ROUNDS + 1))[0]

    def reserves(self, values: Iterable[mpq], budgets: Iterable[mpq]) -> list[mpq]:
        """The values, each with the highest prices under it that use a budget up."""
        found = set(values)
        for means in (budget / self._slots[0] for budget in budgets):
            purchases = {math.ceil(means / value) for value in values if value}
            found |= {means / count for count in purchases if count <= math.ceil(self._supply)}
        return sorted(found)

    def _ranked(
        self, reserves: Iterable[mpq], profiles: Sequence[Profile], sales: int
    ) -> list[mpq]:
        """The reserves from the best to the worst, all on the same profiles."""
        tried = sorted(reserves)
        sample = profiles[: max(sales // len(tried), 1)]
        return sorted(tried, key=lambda x: -sum(self.revenue(profile, x) for profile in sample))


@with_default_float_errors
def benchmarks(market: Market, supply: Fraction, steps: int = STEPS) -> tuple[Benchmark, ...]:
    """Every yardstick, for one supply. A LimitError says that the market is too large to play.

    >>> market = Market(bidders=2, types=[1, 3], weights=[1, 1])
    >>> [found.revenue for found in benchmarks(market, Fraction(1))]
    [2.25, 2.25]
    """
    demand = Demand(market, supply)
    if demand.is_unconstrained:
        return _by_formula(demand.crowds, supply)
    if demand.width > _MOST_STEPS:
        raise _too_large()
    return tuple(
        _by_playing(name, Trial(yardstick, supply, market.slots), demand, steps)
        for name, yardstick in YARDSTICKS.items()
    )


def _too_large() -> LimitError:
    return LimitError(f"one sale is past the limit of {_MOST_STEPS:,} bidders and changes of price")


def _by_formula(crowds: Sequence[Crowd], supply: Fraction) -> tuple[Benchmark, ...]:
    values = np.concatenate([crowd.values for crowd in crowds])
    offers = np.concatenate([crowd.offers for crowd in crowds])
    levels, first = np.unique(offers, return_index=True)
    masses = (sums_by(levels.searchsorted(x.offers), x.chances, len(levels)) for x in crowds)
    none, one = _reaching([crowd.bidders for crowd in crowds], masses)
    found = []
    for name, yardstick in YARDSTICKS.items():
        best = int((revenues := yardstick.unit_revenues(levels, none, one)).argmax())
        reserve = fraction(exactly_one(values[first[best]]))
        found.append(Benchmark(name, reserve, _in_ten_digits(revenues[best] * float(supply)), 0.0))
    return tuple(found)


def _reaching(bidders: Iterable[int], masses: Iterable[Floats]) -> tuple[Floats, Floats]:
    """`[level]`: the chance that no bid reaches it, and that exactly one does.

    Args:
        bidders, masses: for each group, how many there are, and one's chance of each level.
    """
    none, one = np.ones(1), np.zeros(1)
    for count, mass in zip(bidders, masses, strict=True):
        reach = mass[::-1].cumsum()[::-1].clip(0, 1)
        own_none, own_one = _all_miss(reach, count), count * reach * _all_miss(reach, count - 1)
        none, one = none * own_none, one * own_none + none * own_one
    return none, one


def _all_miss(chance: Floats, bidders: int) -> Floats:
    if not bidders:
        return np.ones_like(chance)
    with np.errstate(divide="ignore"):
        missed: Floats = np.exp(bidders * np.log1p(-chance))
    return missed


def _by_playing(name: str, trial: Trial, demand: Demand, steps: int) -> Benchmark:
    rng = np.random.default_rng(0)
    sales = trial.sales_within(steps, demand.draw(2, rng))
    if demand.log_size <= math.log(max(sales, 1)):
        profiles, chances = zip(*demand.every(), strict=True)
        reserves = trial.reserves([mpq(0), *_values(profiles)], _budgets(profiles))
        if len(reserves) * len(profiles) <= sales:
            revenues = [[trial.revenue(profile, x) for profile in profiles] for x in reserves]
            best = int((means := np.array(revenues) @ chances).argmax())
            return Benchmark(name, fraction(reserves[best]), _in_ten_digits(means[best]), 0.0)

    searching = int(sales * _SEARCHING)
    batch = max(searching // ((_ROUNDS + 1) * 2 * _GRID), 1)  # about what one round has room for
    sample = [profile for _ in range(_LEADERS) for profile in demand.draw(batch, rng)]
    reserve = trial.best_reserve(sample, searching)
    count = min(max(sales - searching, _FEWEST_BATCHES), _BATCHES)
    batches = (demand.draw(max((sales - searching) // count, 1), rng) for _ in range(count))
    means = np.array([fmean(trial.revenue(x, reserve) for x in batch) for batch in batches])
    return Benchmark(name, fraction(reserve), *mean_and_error(means))


def _values(profiles: Iterable[Profile]) -> list[mpq]:
    """The distinct positive ones, rising."""
    return sorted(map(mpq, {x.value for profile in profiles for x in profile if x.value > 0}))


def _budgets(profiles: Iterable[Profile]) -> list[mpq]:
    """The largest few distinct ones."""
    stated = {x.budget for profile in profiles for x in profile}
    return sorted(mpq(budget) for budget in stated if budget)[-_BUDGETS:]


def _in_ten_digits(revenue: float) -> float:
    """A revenue without the last digits, which summing in floats has spoiled."""
    return float(approximate(Fraction(revenue), digits=10))
