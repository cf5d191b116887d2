"""Each yardstick at its best reserve in a market, and what it then earns. Nothing here is proved.

The reserves that are tried are 0, the bidders' values, and for each value the highest price under
it that uses a budget up exactly. For a posted price and one budget, the best is among those.

Where no budget or cap can bind, a formula gives the revenue at every reserve. In a small market,
every profile is played. Otherwise the reserve is chosen on one sample and judged on another, so
that the choice does not flatter the estimate. The work is counted in steps and the seed is fixed,
so an answer takes a fraction of a second and is the same every time.

`benchmarks` chooses among those three ways. `Demand` lists or draws the market's bidders, and
`ReserveSearch` plays a yardstick on them. Where the market was made from a log, they bid as the
log's bidders did, and not rounded down.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from statistics import fmean

import numpy as np
from gmpy2 import mpq

from flowcheck.evaluation.yardsticks import PLAIN, YARDSTICKS, Bidder, Turnout, Yardstick
from flowcheck.model.arrays import Floats, Indices, rationals, sums_by, with_default_float_errors
from flowcheck.model.errors import LimitError
from flowcheck.model.group import Group
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, fraction
from flowcheck.model.prior import parts_of
from flowcheck.model.sample import Amounts, Sample, exactly_one

STEPS = 70_000  # for one yardstick; a step seats a bidder or sells a slot for a streak
_MOST_STEPS = 20_000  # of one sale; past this, even the fewest sales would take too long
_OVERHEAD = 3  # the steps that starting a sale is worth
_SEARCHING = 0.6  # the part of the steps that goes on choosing the reserve
_GRID = 8  # values that one round of the search tries
_ROUNDS = 3  # each narrows the values to the best one's neighbours; then the leaders meet again
_LEADERS = 4
_BUDGETS = 3  # the most distinct ones whose prices are tried
_BATCHES = 12  # independent samples, whose spread gives the error
_FEWEST_BATCHES = 4
_RANGE = 10**100  # of amounts, so that floats hold their squares

_UPPER_TAIL = 0.975  # of a 95% interval
# Student's t there, by degrees of freedom, for every number of batches. Importing scipy for it
# would take nearly as long as playing the yardsticks.
_STUDENT = {
    3: 3.1824463052837078,
    4: 2.7764451051977934,
    5: 2.5705818356363146,
    6: 2.4469118511449786,
    7: 2.364624251592784,
    8: 2.306004135204166,
    9: 2.262157162798205,
    10: 2.228138851986274,
    11: 2.200985160091639,
}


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


@with_default_float_errors
def benchmarks(market: Market, supply: Fraction, steps: int = STEPS) -> tuple[Benchmark, ...]:
    """Every yardstick, for one supply. A LimitError says that the market is too large to play.

    >>> market = Market(bidders=2, types=[1, 3], weights=[1, 1])
    >>> [found.revenue for found in benchmarks(market, Fraction(1))]
    [2.25, 2.25]
    """
    demand = Demand(market, supply)
    if demand.is_unconstrained:
        return _by_formula(demand.groups, supply)
    if demand.width > _MOST_STEPS:
        raise _too_large()
    found = []
    for name, yardstick in YARDSTICKS.items():
        search = ReserveSearch(yardstick, supply, market.slots)
        rng = np.random.default_rng(0)
        sales = search.sales_within(steps, demand.draw(2, rng))
        exact = _by_listing(name, search, demand, sales)
        found.append(exact or _by_sampling(name, search, demand, sales, rng))
    return tuple(found)


def mean_and_error(amounts: Floats) -> tuple[float, float | None]:
    """The mean of independent amounts, and half the width of Student's 95% interval for it.

    A single amount has no interval.
    """
    count = len(amounts)
    if count == 1:
        return float(amounts[0]), None
    error = _student(count - 1) * amounts.std(ddof=1) / math.sqrt(count)
    return float(amounts.mean()), float(error)


def _student(freedom: int) -> float:
    """The standard errors in half of a 95% interval, with so many degrees of freedom."""
    if freedom in _STUDENT:
        return _STUDENT[freedom]
    from scipy.special import stdtrit

    return float(stdtrit(freedom, _UPPER_TAIL))


# The market's bidders


@dataclass(frozen=True)
class GroupDemand:
    """A group's bidders. Arrays are `[type]`, by rising first offers. One budget may serve all."""

    bidders: int
    values: Amounts
    budgets: Sequence[mpq | None]
    cap: mpq | None
    offers: Floats
    chances: Floats

    @classmethod
    def of(cls, group: Group, sample: Sample | None, best_slot: Fraction) -> "GroupDemand":
        """The group as its market states it, or with the bids of its sample."""
        values = rationals(group.values) if sample is None else sample.pooled.amounts
        weights = rationals(group.weights) if sample is None else sample.pooled.weights
        budgets = [_exact(limit) for limit in group.budgets or [group.budget]]
        top = exactly_one(values.max())
        if not 1 / _RANGE < top < _RANGE and top > 0:
            raise LimitError("the values are outside the range of 1e-100 to 1e100")
        values = np.maximum(values, 0)  # a negative bid counts as 0
        means = [math.inf if x is None or x > _RANGE else float(x / best_slot) for x in budgets]
        offers = np.minimum(values.astype(float), means)
        chances = _chances(weights)
        order = offers.argsort(kind="stable")
        order = order[chances[order] > 0]
        if group.budgets:
            budgets = [budgets[t] for t in order.tolist()]
        cap = _exact(group.cap)
        return cls(group.bidders, values[order], budgets, cap, offers[order], chances[order])

    def bidder(self, t: int) -> Bidder:
        """A bidder of this type."""
        budget = self.budgets[t if len(self.budgets) > 1 else 0]
        return Bidder(exactly_one(self.values[t]), budget, self.cap)

    def can_take(self, units: int) -> bool:
        """Whether every type's cap and budget let her buy so many units at the highest value."""
        if self.cap is not None and self.cap < units:
            return False
        if self.budgets[0] is None:
            return True
        least = min(budget or 0 for budget in self.budgets)
        return bool(least >= units * exactly_one(self.values.max()))

    def draw(self, runs: int, depth: int, rng: np.random.Generator) -> Indices:
        """`[run, bidder]`: types. Of a large group, only the `depth` with the highest offers.

        The draws are stratified (a Latin hypercube), which makes their mean far steadier.
        """
        width = min(self.bidders, depth)
        strata = rng.permuted(np.tile(np.arange(runs), (width, 1)), axis=1).T
        quantiles = (strata + rng.random((runs, width))) / runs
        below = np.concatenate([[0], self.chances.cumsum()])
        if width < self.bidders:
            # The highest of m uniform numbers is a uniform one to the power 1 / m, and so on down.
            highest = (quantiles ** (1 / (self.bidders - np.arange(width)))).cumprod(axis=1)
            offers = self.offers[_holding(below, rng.permuted(highest, axis=1))]
            # Types that make the same offer are not ranked, so draw again among them.
            low = below[self.offers.searchsorted(offers, "left")]
            high = below[self.offers.searchsorted(offers, "right")]
            quantiles = (low + (high - low) * rng.random(offers.shape)) / below[-1]
        return _holding(below, quantiles)


class Demand:
    """A market's bidders, for a sale of one supply."""

    def __init__(self, market: Market, supply: Fraction) -> None:
        if supply > _RANGE:
            raise LimitError("the supply is past 1e100")
        self._market = market
        self._units = math.ceil(supply)
        best_slot = Fraction(market.qualities[0])
        self.groups = [
            GroupDemand.of(group, sample, best_slot)
            for group, sample in zip(market.groups, market.samples, strict=True)
        ]
        # Each slot that is sold has one winner, and the next offer sets the last price.
        self._depth = self._units * len(market.qualities) + 1

    @property
    def width(self) -> int:
        """How many bidders a drawn profile has."""
        return sum(min(group.bidders, self._depth) for group in self.groups)

    @property
    def is_unconstrained(self) -> bool:
        """Whether every unit meets the same independent offers, as no budget or cap can bind."""
        if self._market.joint is not None or self._market.slots is not None:
            return False
        return all(group.can_take(self._units) for group in self.groups)

    @cached_property
    def log_size(self) -> float:
        """The natural logarithm of the number of profiles."""
        joint = self._market.joint
        if joint is not None:
            return math.log(len(joint.profiles))
        return sum(group.bidders * math.log(len(group.values)) for group in self.groups)

    def every(self) -> Iterator[tuple[Turnout, float]]:
        """The bidders of each profile, with its chance."""
        joint = self._market.joint
        if joint is not None:
            turnouts = map(self._listed, joint.profiles)
            yield from zip(turnouts, _chances(rationals(joint.counts)), strict=True)
            return
        choices = []  # for each bidder, every type that she can have, with its chance
        for group in self.groups:
            types = [(group.bidder(t), chance) for t, chance in enumerate(group.chances.tolist())]
            # A group of one type may be vast, and only its first few bidders matter.
            count = min(group.bidders, self._depth) if len(types) == 1 else group.bidders
            choices += [types] * count
        for profile in product(*choices):
            bidders, chances = zip(*profile, strict=True)
            yield bidders, math.prod(chances)

    def draw(self, runs: int, rng: np.random.Generator) -> list[Turnout]:
        """The bidders of so many profiles, whose mean is an unbiased estimate."""
        joint = self._market.joint
        if joint is not None:
            below = np.concatenate([[0], _chances(rationals(joint.counts)).cumsum()])
            quantiles = (rng.permutation(runs) + rng.random(runs)) / runs
            return [self._listed(joint.profiles[i]) for i in _holding(below, quantiles).tolist()]
        columns = []
        for group in self.groups:
            types = group.draw(runs, self._depth, rng)
            bidders = {t: group.bidder(t) for t in np.unique(types).tolist()}
            for column in types.T.tolist():
                columns.append([bidders[t] for t in column])
        return list(zip(*columns, strict=True))

    def _listed(self, types: Sequence[int]) -> Turnout:
        """The bidders of one profile of a joint prior."""
        return [
            Bidder(mpq(group.values[t]), _exact(group.limits[t]), _exact(group.cap))
            for group, t in zip(self._market.groups, types, strict=True)
        ]


def _exact(amount: Fraction | None) -> mpq | None:
    return None if amount is None else mpq(amount)


def _chances(weights: Amounts) -> Floats:
    parts = parts_of(weights, exactly_one(weights.max()))
    return parts / float(parts.sum())


def _holding(below: Floats, quantiles: Floats) -> Indices:
    """The type that holds each quantile, given the chance below each type and then that of all."""
    types: Indices = below[1:-1].searchsorted(quantiles * below[-1], "right")
    return types


# The search


class ReserveSearch:
    """Sales of one supply by one yardstick, with a count of the steps that they have taken."""

    def __init__(
        self, yardstick: Yardstick, supply: Fraction, slots: Sequence[Fraction] | None
    ) -> None:
        self._yardstick = yardstick
        self._supply = mpq(supply)
        self._slots = list(map(mpq, slots or PLAIN))
        self._steps = 0

    def revenue(self, turnout: Turnout, reserve: mpq) -> float:
        """The revenue of one sale."""
        revenue = mpq(0)
        steps = _OVERHEAD + len(turnout)
        for pages, awards in self._yardstick.streaks(turnout, reserve, self._supply, self._slots):
            for _, cost in awards:
                revenue += pages * cost
            steps += len(awards)
            if steps > _MOST_STEPS:
                raise _too_large()
        self._steps += steps
        try:
            return float(revenue)
        except OverflowError:
            raise LimitError("a sale's revenue is past the range of floats") from None

    def sales_within(self, steps: float, pilot: Sequence[Turnout]) -> int:
        """About how many sales take so many steps, to judge by the pilot sales."""
        before = self._steps
        values = _values(pilot) or [mpq(0)]
        typical_reserve = values[len(values) // 3]
        for turnout in pilot:
            self.revenue(turnout, typical_reserve)
        return int(steps * len(pilot) / (self._steps - before))

    def best_reserve(self, turnouts: Sequence[Turnout], sales: int) -> mpq:
        """The reserve that earns most from these bidders, as far as so many sales can tell."""
        values = [mpq(0), *_values(turnouts)]
        budgets = _budgets(turnouts)
        every = self.reserves(values, budgets)
        if len(every) * len(turnouts) <= sales:
            return self._ranked(every, turnouts, sales)[0]
        rounds = min(_ROUNDS, 1 + sales // (4 * _GRID))
        sales_a_round = sales // (_ROUNDS + 1)
        leaders: list[mpq] = []
        for _ in range(rounds):
            stride = math.ceil(len(values) / _GRID)
            grid = self.reserves([*values[::stride], values[-1]], budgets)
            leaders = self._ranked({*grid, *leaders}, turnouts, sales_a_round)[:_LEADERS]
            centre = sum(value < leaders[0] for value in values)
            values = values[max(centre - stride, 0) : centre + stride + 1]
        return self._ranked(leaders, turnouts, sales_a_round)[0]

    def reserves(self, values: Sequence[mpq], budgets: Iterable[mpq]) -> list[mpq]:
        """The values, each with the highest prices under it that use a budget up."""
        found = set(values)
        for budget in budgets:
            means = budget / self._slots[0]
            purchases = {math.ceil(means / value) for value in values if value}
            found |= {means / count for count in purchases if count <= math.ceil(self._supply)}
        return sorted(found)

    def _ranked(
        self, reserves: Iterable[mpq], turnouts: Sequence[Turnout], sales: int
    ) -> list[mpq]:
        """The reserves from the best to the worst, all on the same bidders."""
        tried = sorted(reserves)
        sample = turnouts[: max(sales // len(tried), 1)]

        def total_revenue(reserve: mpq) -> float:
            return sum(self.revenue(turnout, reserve) for turnout in sample)

        return sorted(tried, key=total_revenue, reverse=True)


def _too_large() -> LimitError:
    return LimitError(f"one sale is past the limit of {_MOST_STEPS:,} bidders and changes of price")


def _values(turnouts: Iterable[Turnout]) -> list[mpq]:
    """The bidders' distinct positive values, rising."""
    values = {bidder.value for turnout in turnouts for bidder in turnout}
    return sorted(mpq(value) for value in values if value > 0)


def _budgets(turnouts: Iterable[Turnout]) -> list[mpq]:
    """The largest few of the bidders' distinct budgets."""
    budgets = {bidder.budget for turnout in turnouts for bidder in turnout}
    return sorted(mpq(budget) for budget in budgets if budget)[-_BUDGETS:]


# Three ways to a yardstick's revenue


def _by_formula(groups: Sequence[GroupDemand], supply: Fraction) -> tuple[Benchmark, ...]:
    """Every yardstick's exact revenue, where no budget or cap can bind."""
    values = np.concatenate([group.values for group in groups])
    offers = np.concatenate([group.offers for group in groups])
    levels, first = np.unique(offers, return_index=True)
    none, one = _reaching(groups, levels)
    found = []
    for name, yardstick in YARDSTICKS.items():
        revenues = yardstick.unit_revenues(levels, none, one)
        best = int(revenues.argmax())
        reserve = fraction(exactly_one(values[first[best]]))
        found.append(Benchmark(name, reserve, _in_ten_digits(revenues[best] * float(supply)), 0.0))
    return tuple(found)


def _reaching(groups: Sequence[GroupDemand], levels: Floats) -> tuple[Floats, Floats]:
    """`[level]` twice: the chance that no offer reaches it, and that exactly one does."""
    none = np.ones(1)
    one = np.zeros(1)
    for group in groups:
        masses = sums_by(levels.searchsorted(group.offers), group.chances, len(levels))
        reach = masses[::-1].cumsum()[::-1].clip(0, 1)
        none_of_group = _all_miss(reach, group.bidders)
        one_of_group = group.bidders * reach * _all_miss(reach, group.bidders - 1)
        one = one * none_of_group + none * one_of_group
        none = none * none_of_group
    return none, one


def _all_miss(chance: Floats, bidders: int) -> Floats:
    """The chance that none of so many bidders does what each does with this chance."""
    if not bidders:
        return np.ones_like(chance)
    with np.errstate(divide="ignore"):
        missed: Floats = np.exp(bidders * np.log1p(-chance))
    return missed


def _by_listing(name: str, search: ReserveSearch, demand: Demand, sales: int) -> Benchmark | None:
    """The exact revenue, if so many sales cover every reserve on every profile; or else None."""
    if demand.log_size > math.log(max(sales, 1)):
        return None
    turnouts, chances = zip(*demand.every(), strict=True)
    reserves = search.reserves([mpq(0), *_values(turnouts)], _budgets(turnouts))
    if len(reserves) * len(turnouts) > sales:
        return None
    revenues = np.empty((len(reserves), len(turnouts)))
    for i, reserve in enumerate(reserves):
        revenues[i] = [search.revenue(turnout, reserve) for turnout in turnouts]
    means = revenues @ chances
    best = int(means.argmax())
    return Benchmark(name, fraction(reserves[best]), _in_ten_digits(means[best]), 0.0)


def _by_sampling(
    name: str, search: ReserveSearch, demand: Demand, sales: int, rng: np.random.Generator
) -> Benchmark:
    """An estimate from about so many sales: some choose the reserve, and the rest judge it."""
    searching = int(sales * _SEARCHING)
    runs = max(searching // ((_ROUNDS + 1) * 2 * _GRID), 1)  # about what one round has room for
    sample = []
    for _ in range(_LEADERS):
        sample += demand.draw(runs, rng)
    reserve = search.best_reserve(sample, searching)

    judging = sales - searching
    batches = min(max(judging, _FEWEST_BATCHES), _BATCHES)
    means = []
    for _ in range(batches):
        batch = demand.draw(max(judging // batches, 1), rng)
        means.append(fmean(search.revenue(turnout, reserve) for turnout in batch))
    return Benchmark(name, fraction(reserve), *mean_and_error(np.array(means)))


def _in_ten_digits(revenue: float) -> float:
    """A revenue without the last digits, which summing in floats has spoiled."""
    return float(approximate(Fraction(revenue), digits=10))
