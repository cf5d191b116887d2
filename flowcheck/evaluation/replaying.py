"""Run an auction on a log's real bids, beside its promise and the yardsticks."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.evaluation import comparison
from flowcheck.evaluation.contest import Contest
from flowcheck.evaluation.history import History
from flowcheck.evaluation.intervals import mean_and_error, within
from flowcheck.evaluation.reserves import Benchmark
from flowcheck.logs.priors import Bids
from flowcheck.mechanisms.base import Mechanism, require_mechanism, seed_of, units_within
from flowcheck.mechanisms.incentives import Budget, group_budgets, total_at
from flowcheck.model import data, fields
from flowcheck.model.arrays import Floats
from flowcheck.model.blocks import Block, Columns
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.notes import warns
from flowcheck.model.numbers import approximate, counted, spell
from flowcheck.model.ratios import Ratios
from flowcheck.report.layout import Presentable
from flowcheck.runtime.floats import with_default_float_errors
from flowcheck.selling.charges import charge_of_trial

if TYPE_CHECKING:
    import pandas as pd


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
class Replay(Presentable):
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

    def to_dict(self) -> dict[str, Any]:
        """What `flowcheck simulate --json` prints for a log."""
        public = {key: x for key, x in vars(self).items() if not key.startswith("_")}
        return data.record(public | {"yardsticks": [x.to_dict() for x in self.yardsticks]})

    def to_frame(self) -> "pd.DataFrame":
        """A row for the promise, for the auction and for each yardstick."""
        own = self.delivered
        rows: list[dict[str, object]] = [
            {"name": "promised", "revenue": self.promised_revenue, "units": self.promised_units},
            {"name": "delivered", "revenue": own.revenue, "units": own.units}
            | {"error": own.revenue_error, "budgets_passed": own.budgets_passed},
        ]
        return data.frame([*rows, *(x.to_dict() for x in self.yardsticks)])

    def _blocks(self) -> Iterator[Block]:
        unit = self._unit_name
        yield (
            f"{counted(self.runs, 'auction')} of {counted(self.supply, unit)} on "
            f"{counted(self.bids, 'real bid')}, with seed {spell(self.seed)}. On average:"
        )
        revenue, units = approximate(self.promised_revenue), approximate(self.promised_units)
        own = self.delivered
        rows = [
            ["promised", "", revenue, "", units, ""],
            ["this auction", "", f"{own.revenue:.6g}", within(own.revenue_error)],
            *([*row, "", "0"] for row in comparison.rows(self.yardsticks)),
        ]
        rows[1] += [f"{own.units:.6g}", f"{own.budgets_passed}"]
        sold = "units sold" if unit == "unit" else "quality sold"
        yield Columns([*comparison.HEADER, sold, "budgets passed in all"], rows)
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
    instance, terms, seed = mechanism.instance, mechanism.terms, seed_of(seed)
    if terms.mean_payments is None:
        raise InputError(f"a replay needs payments: {terms.why_no_bills}")
    charge, all_pay = charge_of_trial(charge, terms)
    runs = None if runs is None else fields.whole(runs, "runs", least=1)
    if not (units := units_within(mechanism, supply)):
        raise InputError(f"supply: there is not one whole {instance.market.unit_name} to sell")
    limits = group_budgets(instance, budget)
    history, rng = History(instance, log, auction, by, options), np.random.default_rng(seed)
    auctions, contest = history.auctions(runs, rng), Contest(mechanism, units, limits)
    delivered = _takings(contest.ours(auctions, charge, rng))
    profiles = list(map(contest.bidders, auctions))

    notes = [*history.notes, *all_pay, *filter(None, [terms.untruthfulness])]
    if not any(limits) and not instance.market.has_private_budgets:
        notes.append("the rule states no budget, so none can be passed; `budget` gives one")
    yardsticks = []
    try:
        for name, reserve in contest.best_reserves(auctions, rng).items():
            revenues = contest.theirs(name, reserve, auctions)
            yardsticks.append(Benchmark(name, reserve, *mean_and_error(revenues)))
    except LimitError as error:
        notes.append(f"the yardsticks are left out: {error}")
    has_budgets = any(x.budget is not None for profile in profiles for x in profile)
    revenue, promised = (
        _mean(instance, x, units) for x in (Ratios.join(terms.mean_payments), instance.rule)
    )
    return Replay(
        *(len(auctions), sum(map(len, profiles)), seed, units, charge, revenue, promised),
        delivered=delivered,
        notes=(*notes, *comparison.caveats(has_budgets, instance.market.has_several_winners)),
        yardsticks=tuple(yardsticks),
        _unit_name=instance.market.unit_name,
    )


def _mean(instance: Instance, amounts: Ratios, supply: int) -> Fraction:
    """The expected sum over all bidders, of `[supply][kind]` amounts."""
    return total_at(instance.supplies, instance.kinds.in_all(amounts), supply)


def _takings(records: Floats) -> Takings:
    """From `[run]`: the revenue, the units and the budgets passed."""
    revenue, units, passed = records.T
    mean, error = mean_and_error(revenue)
    return Takings(mean, float(units.mean()), int(passed.sum()), error)
