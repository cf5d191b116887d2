"""An auction beside the yardsticks, on real bids: a replay, and a holdout.

A replay runs any auction on a log, and gives each yardstick its best reserve in hindsight. A
holdout runs a design on the bids that were kept from its prior, and says whether to switch. There
the reserves come from the seen bids, and each held-out bid is used once, so that the auctions are
independent and the intervals allow for how few the bids are.

Both take their bids from `runs.py`, play them through `Contest`, and print the table below.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions.mechanism import Mechanism, require_mechanism, seed_of, units_within
from flowcheck.auctions.payments import Budget, group_budgets, total_at
from flowcheck.evaluation.reserves import (
    STEPS,
    Benchmark,
    ReserveSearch,
    benchmarks,
    mean_and_error,
)
from flowcheck.evaluation.runs import RealBids, from_log, from_samples, play, takings, with_budget
from flowcheck.evaluation.yardsticks import YARDSTICKS, Bidder, Turnout, title
from flowcheck.files.logs.priors import Bids
from flowcheck.model import fields
from flowcheck.model.arrays import Floats, with_default_float_errors
from flowcheck.model.display import Block, Columns, Presentable, Recorded, Tabular, shown
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.notes import warns
from flowcheck.model.numbers import approximate, counted, fraction, spell
from flowcheck.model.ratios import Ratios
from flowcheck.selling.charges import charge_of_trial

_HEADER = ("", "reserve", "revenue", "95%")
_SEARCH_STEPS = (
    4 * STEPS
)  # real auctions take longer to run, which leaves time for a better reserve
_PILOT_RUNS = 8  # auctions that show how many steps a sale takes
_MARGIN = 1.5  # times the 95% half-width: the best of dozens of reserves passes that by chance


class Contest:
    """An auction and the yardsticks, which sell one supply to the same `[run, bidder]` bids.

    Args:
        budgets: each group's budget, where it is not private.
    """

    def __init__(
        self, mechanism: Mechanism, supply: int, budgets: Sequence[Fraction | None]
    ) -> None:
        instance = mechanism.instance
        self._mechanism = mechanism
        self._supply = supply
        self._budgets = [budgets[g] for g in instance.market.membership]
        self._caps = [instance.groups[g].cap for g in instance.market.membership]
        self._searches = {
            name: ReserveSearch(yardstick, Fraction(supply), instance.slots)
            for name, yardstick in YARDSTICKS.items()
        }

    def takings(self, bids: RealBids, charge: str, rng: np.random.Generator) -> Floats:
        """`[3, run]`: the auction's revenue, its units sold, and the budgets that it passed."""
        measure = partial(takings, self._mechanism, self._supply, charge, self._budgets)
        return np.array(list(play(bids, len(bids), measure, rng, "replay"))).T

    def turnouts(self, bids: RealBids) -> list[Turnout]:
        """`[run]`: the bidders who are present, each with her bid as her value."""
        return [self._present(row) for row in bids]

    def _present(self, bids: RealBids) -> Turnout:
        present = []
        for bid, group_budget, cap in zip(bids, self._budgets, self._caps, strict=True):
            if bid is not None:
                value, budget = with_budget(bid, group_budget)
                present.append(Bidder(mpq(value), None if budget is None else mpq(budget), cap))
        return present

    def best_reserves(
        self, turnouts: Sequence[Turnout], rng: np.random.Generator
    ) -> dict[str, Fraction]:
        """Each yardstick's best reserve on these auctions, by its name."""
        shuffled = [turnouts[i] for i in rng.permutation(len(turnouts)).tolist()]
        reserves = {}
        for name, search in self._searches.items():
            sales = search.sales_within(_SEARCH_STEPS, shuffled[:_PILOT_RUNS])
            reserves[name] = fraction(search.best_reserve(shuffled, sales))
        return reserves

    def revenues(self, name: str, reserve: Fraction, turnouts: Sequence[Turnout]) -> Floats:
        """`[run]`: the revenue of the yardstick with this name."""
        search = self._searches[name]
        price = mpq(reserve)
        return np.array([search.revenue(turnout, price) for turnout in turnouts])


# A replay


@dataclass(frozen=True)
class Takings:
    """What one auction brings on average.

    Attributes:
        revenue, units: in one run.
        budgets_passed: how many bills passed their budget, in all the runs.
        revenue_error: half the width of the revenue's 95% interval; None with a single run.
    """

    revenue: float
    units: float
    budgets_passed: int
    revenue_error: float | None


@dataclass(frozen=True, repr=False)
class Replay(Presentable, Tabular, Recorded):
    """An auction's record on history.

    Attributes:
        runs, bids: how many auctions were run, and how many bids they had in all.
        promised_revenue, promised_units: what the rule expects of one run under its own prior.
        delivered, yardsticks: what the auction brought, and each yardstick on the same bids.
    """

    runs: int
    bids: int
    seed: int
    supply: int
    charge: str
    promised_revenue: Fraction
    promised_units: Fraction
    delivered: Takings
    notes: tuple[str, ...]
    yardsticks: tuple[Benchmark, ...] = ()
    _unit_name: str = "unit"

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck simulate --json` prints for a log."""
        public = {key: x for key, x in vars(self).items() if not key.startswith("_")}
        return public | {"yardsticks": [x.to_dict() for x in self.yardsticks]}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for the promise, for the auction and for each yardstick."""
        own = self.delivered
        promised = {
            "name": "promised",
            "revenue": self.promised_revenue,
            "units": self.promised_units,
        }
        delivered = {
            "name": "delivered",
            "revenue": own.revenue,
            "units": own.units,
            "error": own.revenue_error,
            "budgets_passed": own.budgets_passed,
        }
        return [promised, delivered, *(x.to_dict() for x in self.yardsticks)]

    def _blocks(self) -> Iterator[Block]:
        unit = self._unit_name
        yield (
            f"{counted(self.runs, 'auction')} of {counted(self.supply, unit)} on "
            f"{counted(self.bids, 'real bid')}, with seed {spell(self.seed)}. On average:"
        )
        revenue = approximate(self.promised_revenue)
        promised = ["promised", "", revenue, "", approximate(self.promised_units), ""]
        own = self.delivered
        delivered = [
            "this auction",
            "",
            f"{own.revenue:.6g}",
            _within(own.revenue_error),
            f"{own.units:.6g}",
            f"{own.budgets_passed}",
        ]
        yardsticks = [[*row, "", "0"] for row in rows(self.yardsticks)]
        sold = "units sold" if unit == "unit" else "quality sold"
        yield Columns([*_HEADER, sold, "budgets passed in all"], [promised, delivered, *yardsticks])
        yield "The promise is in expectation, for bids that come from the auction's own prior."
        if self.yardsticks:
            yield f"The yardsticks sell {unit} by {unit}, at the best reserves for these bids."

    def __repr__(self) -> str:
        return f"<Replay: {counted(self.runs, 'auction')}>"


@warns()
@with_default_float_errors
def replay(
    mechanism: Mechanism,
    log: Bids,
    runs: int | None = None,
    seed: int | None = None,
    supply: int | None = None,
    *,
    auction: str | int | None = None,
    by: str | int | None = None,
    charge: str | None = None,
    budget: Budget = None,
    **options: Any,
) -> Replay:
    """Sell to the real bids of a log, many times over.

    Args:
        mechanism, seed, supply: as for `simulate`.
        log, options: as for `load_prior`. Bids are replayed as they were made, not in bins.
        runs: how many auctions; by default 1000, or with `auction` all that the log has.
        auction: the column in which the bids of one auction agree. Without it, each run draws a
            bid for every bidder from the whole log.
        by: the column that names each bid's group.
        charge: as for `Mechanism.start`; but where there is no default, it is "expected".
        budget: as for `payments`. Private budgets are in the log's column "budget".
    """
    require_mechanism(mechanism)
    instance = mechanism.instance
    terms = mechanism.terms
    seed = seed_of(seed)
    if terms.mean_payments is None:
        raise InputError(f"a replay needs payments: {terms.why_no_bills}")
    charge, charge_notes = charge_of_trial(charge, terms)
    if runs is not None:
        runs = fields.whole(runs, "runs", least=1)
    supply = units_within(mechanism, supply)
    if not supply:
        raise InputError(f"supply: there is not one whole {instance.market.unit_name} to sell")
    budgets = group_budgets(instance, budget)

    rng = np.random.default_rng(seed)
    auctions = from_log(instance, log, runs, auction, by, options, rng)
    contest = Contest(mechanism, supply, budgets)
    revenues, units, budgets_passed = contest.takings(auctions.bids, charge, rng)
    revenue, error = mean_and_error(revenues)
    turnouts = contest.turnouts(auctions.bids)

    notes = [*auctions.notes, *charge_notes]
    if terms.untruthfulness:
        notes.append(terms.untruthfulness)
    if not any(budgets) and not instance.market.has_private_budgets:
        notes.append("the rule states no budget, so none can be passed; `budget` gives one")
    yardsticks = []
    try:
        for name, reserve in contest.best_reserves(turnouts, rng).items():
            earned = contest.revenues(name, reserve, turnouts)
            yardsticks.append(Benchmark(name, reserve, *mean_and_error(earned)))
    except LimitError as limit:
        notes.append(f"the yardsticks are left out: {limit}")
    has_budgets = any(bidder.budget is not None for turnout in turnouts for bidder in turnout)
    notes += caveats(has_budgets, instance.market.has_several_winners)
    return Replay(
        runs=len(turnouts),
        bids=sum(map(len, turnouts)),
        seed=seed,
        supply=supply,
        charge=charge,
        promised_revenue=_expected_total(instance, Ratios.join(terms.mean_payments), supply),
        promised_units=_expected_total(instance, instance.rule, supply),
        delivered=Takings(revenue, float(units.mean()), int(budgets_passed.sum()), error),
        notes=tuple(notes),
        yardsticks=tuple(yardsticks),
        _unit_name=instance.market.unit_name,
    )


def _expected_total(instance: Instance, amounts: Ratios, supply: int) -> Fraction:
    """The expected sum over all bidders, of `[supply][kind]` amounts."""
    return total_at(instance.supplies, instance.kinds.in_all(amounts), supply)


# A holdout


@dataclass(frozen=True)
class Rival(Benchmark):
    """A yardstick on the held-out bids. `gain` is the design's revenue less its own."""

    gain: float
    gain_error: float


@dataclass(frozen=True, repr=False)
class Holdout(Presentable, Tabular, Recorded):
    """The mean revenue of an auction on the held-out bids. Errors are 95% half-widths.

    Attributes:
        runs, supply, seed: how many auctions were replayed, of how many units, and with what seed.
        charge: how the design billed, as for `Mechanism.start`.
        revenue, error: the design's.
        as_held: whether the auctions are the log's own, and not bids that were dealt at random.
    """

    runs: int
    supply: int
    seed: int
    charge: str
    revenue: float
    error: float
    rivals: tuple[Rival, ...]
    notes: tuple[str, ...]
    as_held: bool
    _unit_name: str = "unit"

    @property
    def advice(self) -> str:
        """Whether to switch to the design, in one sentence."""
        doubtful = [x for x in self.rivals if x.gain <= x.gain_error]
        better = [x for x in doubtful if x.gain < -x.gain_error]
        rival = min(better or doubtful or self.rivals, key=lambda x: x.gain)
        gain = f"{abs(rival.gain):.4g} {'more' if rival.gain > 0 else 'less'}"
        earns = f"on the held-out bids the design earns {gain} than {title(rival.name)} on average"
        if not doubtful and not self.as_held:
            return (
                f"There is no evidence for switching yet: {earns}, but they were dealt at random, "
                "which hides what real turnout and correlated bids cost; `auction` names the "
                "column that tells the log's auctions apart."
            )
        if not doubtful:
            return f"Switch: {earns}, the better yardstick, and that is more than chance."
        if better:
            return f"Do not switch: {earns}, and that is more than chance."
        return f"There is no evidence for switching: {earns}, which may be chance."

    def to_list(self) -> list[dict[str, object]]:
        """As `--json` prints it: the design, and then each yardstick."""
        own = {"name": "design", "revenue": self.revenue, "error": self.error}
        return [own, *(rival.to_dict() for rival in self.rivals)]

    def _record(self) -> Mapping[str, object]:
        """The keys that a holdout adds to the JSON of its design."""
        return {"holdout": self.to_list(), "advice": self.advice}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for the design, and one for each yardstick."""
        return self.to_list()

    def _blocks(self) -> Iterator[Block]:
        units = counted(self.supply, self._unit_name)
        yield (
            f"On {counted(self.runs, 'held-out auction')} of {units} "
            f"(seed {spell(self.seed)}, charge {self.charge}), on average:"
        )
        lines = [["this design", "", f"{self.revenue:.6g}", _within(self.error), "", ""]]
        for row, rival in zip(rows(self.rivals), self.rivals, strict=True):
            lines.append([*row, f"{rival.gain:+.4g}", _within(rival.gain_error)])
        yield Columns([*_HEADER, "the design's gain", "95%"], lines)
        yield self.advice

    def __repr__(self) -> str:
        return f"<Holdout: {counted(self.runs, 'auction')}>"


def is_held_out(market: Market) -> bool:
    """Whether every group has bids that were kept from its prior."""
    return all(x is not None and x.held_out is not None for x in market.samples)


@with_default_float_errors
def replay_held_out(market: Market, mechanism: Mechanism) -> Holdout:
    """The mechanism and the yardsticks on the market's held-out bids, at its last whole supply."""
    samples = [sample for sample in market.samples if sample is not None]
    supply = mechanism.units
    if not supply:
        raise InputError(f"holdout: there is not one whole {market.unit_name} to sell")
    seed = samples[0].seed or 0
    rng = np.random.default_rng(seed)
    bidders = [group.bidders for group in market.groups]
    as_held = all(sample.has_auctions for sample in samples)
    contest = Contest(mechanism, supply, [group.budget for group in market.groups])

    reserves = {found.name: found.reserve for found in benchmarks(market, Fraction(supply))}
    if as_held:
        seen = from_samples([sample.seen for sample in samples], bidders, as_held, rng)
        reserves |= _clearly_better(contest, reserves, contest.turnouts(seen.bids), rng)
    unseen = from_samples([sample.held_out or {} for sample in samples], bidders, as_held, rng)
    runs = len(unseen.bids)
    if runs < 2:
        raise InputError(
            f"holdout: its bids make {counted(runs, 'auction')}, and an interval needs 2; "
            "hold out more, or use a longer log"
        )

    charge, charge_notes = charge_of_trial(None, mechanism.terms)
    revenues, _, _ = contest.takings(unseen.bids, charge, rng)
    revenue, error = mean_and_error(revenues)
    turnouts = contest.turnouts(unseen.bids)
    rivals = []
    for name, reserve in reserves.items():
        earned = contest.revenues(name, reserve, turnouts)
        gain, gain_error = mean_and_error(revenues - earned)
        rivals.append(Rival(name, reserve, *mean_and_error(earned), gain, gain_error or 0.0))
    notes = [f"in the holdout, for all auctions alike: {note}" for note in unseen.notes]
    notes += [f"in the holdout: {note}" for note in charge_notes]
    return Holdout(
        runs=runs,
        supply=supply,
        seed=seed,
        charge=charge,
        revenue=revenue,
        error=error or 0.0,
        rivals=tuple(rivals),
        notes=tuple(notes),
        as_held=as_held,
        _unit_name=market.unit_name,
    )


def _clearly_better(
    contest: Contest,
    reserves: Mapping[str, Fraction],
    seen: Sequence[Turnout],
    rng: np.random.Generator,
) -> dict[str, Fraction]:
    """The best reserves on the seen auctions, where they beat these by more than chance.

    The best on a few auctions is mostly luck, and would weaken a yardstick on the unseen ones.
    """
    better = {}
    for name, best in contest.best_reserves(seen, rng).items():
        gains = contest.revenues(name, best, seen) - contest.revenues(name, reserves[name], seen)
        gain, error = mean_and_error(gains)
        if error is not None and gain > _MARGIN * error:
            better[name] = best
    return better


# The table of revenues, which a design's summary has too


def rows(found: Sequence[Benchmark]) -> list[list[str]]:
    """A row for each yardstick: its name, its reserve, its revenue and the error of that."""
    return [[title(x.name), shown(x.reserve), f"{x.revenue:.6g}", _within(x.error)] for x in found]


def table(lines: Sequence[Sequence[str]]) -> Columns:
    """A table of such rows, without the column of errors if nothing was sampled."""
    is_sampled = any(line[-1] for line in lines)
    header = _HEADER if is_sampled else _HEADER[:-1]
    return Columns(header, [line[: len(header)] for line in lines])


def caveats(has_budgets: bool, has_several_winners: bool) -> Iterator[str]:
    """A note that second price is taken at its word, where bidders would not give it.

    `has_several_winners` says that caps or slots make the winners pay different prices.
    """
    if has_budgets or has_several_winners:
        yield (
            f"Second price with {'budgets' if has_budgets else 'caps or slots'} is not truthful. "
            "It is run on true values here, which is how it can pass a bound on truthful auctions."
        )


def _within(error: float | None) -> str:
    """A half-width in two digits, for a table; nothing if there is none."""
    if not error:
        return ""
    rounded = float(f"{error:.2g}")
    return f"+-{rounded:g}"
