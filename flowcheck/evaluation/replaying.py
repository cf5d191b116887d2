"""Run an auction on a log's real bids, beside its promise and the second-price auction."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from flowcheck.evaluation.history import History
from flowcheck.evaluation.second_price import best_reserve
from flowcheck.files.priors import Bids
from flowcheck.mechanisms.base import Mechanism, seed_of
from flowcheck.mechanisms.billing import EXPECTED
from flowcheck.mechanisms.incentives import Budget, at_supply, group_budgets, why_no_payments
from flowcheck.model import fields
from flowcheck.model.arrays import Floats
from flowcheck.model.blocks import Block, Columns, shown
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, describe, spell
from flowcheck.model.ratios import Ratios
from flowcheck.report.layout import Presentable
from flowcheck.runtime.progress import track

_RUNS = 1000
_LARGEST = 1e100  # so that floats hold the squares of the bills
_Z = 1.96  # for a 95% interval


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
        delivered, second_price: what each auction brought on the same bids. Second price would
            pass a cap, so under one it is None.
        reserve: the second-price auction's for a unit: the best under the rule's prior.
    """

    runs: int
    bids: int
    seed: int
    supply: int
    charge: str
    promised_revenue: Fraction
    promised_units: Fraction
    delivered: Takings
    second_price: Takings | None
    reserve: Fraction | None
    notes: tuple[str, ...]

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"{counted(self.runs, 'auction')} of {counted(self.supply, 'unit')} on "
            f"{counted(self.bids, 'real bid')}, with seed {spell(self.seed)}. On average:"
        )
        revenue, units = approximate(self.promised_revenue), approximate(self.promised_units)
        rows = [["promised", revenue, "", units, ""], ["this auction", *_cells(self.delivered)]]
        if self.second_price is not None:
            rows.append(["second price", *_cells(self.second_price)])
        yield Columns(["", "revenue", "95% within", "units sold", "budgets passed in all"], rows)
        if self.reserve is not None:
            reserve = shown(self.reserve)
            yield f"Second price sells the units as one lot, at a reserve of {reserve} each."

    def __repr__(self) -> str:
        return f"<Replay: {counted(self.runs, 'auction')}>"


def replay(
    mechanism: Mechanism,
    log: Bids,
    runs: int | None = None,
    seed: int | None = None,
    supply: int | None = None,
    *,
    auction: str | int | None = None,
    by: str | int | None = None,
    charge: str = EXPECTED,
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
        charge: as for `Mechanism.start`.
        budget: as for `payments`. Private budgets are in the log's column "budget".
    """
    if not isinstance(mechanism, Mechanism):
        raise InputError(f"expected a Mechanism, got {describe(mechanism)}; extract makes one")
    instance, terms, seed = mechanism.instance, mechanism.terms, seed_of(seed)
    if terms.payments is None:
        raise InputError(f"a replay needs payments: {why_no_payments(instance)}")
    terms.check(charge)
    runs = None if runs is None else fields.whole(runs, "runs", least=1)
    units = mechanism.units if supply is None else fields.whole(supply, "supply")
    if not (units := min(mechanism.units, units)):
        raise InputError("supply: there is not one whole unit to sell")
    limits = group_budgets(instance, budget)
    history, rng = History(instance, log, auction, by, options), np.random.default_rng(seed)
    rival = None if instance.capped else best_reserve(_market(instance, limits), Fraction(units))
    seats = [limits[g] for g in instance.membership]

    if auction is None:
        runs = runs or _RUNS
    ours, theirs, count = [], [], 0
    for bids in track(history.auctions(runs, rng), "replay", "auctions", runs):
        sale = mechanism.start(bids, int(rng.integers(2**62)), charge)
        sale.advance(units)
        present = [i for i, bid in enumerate(bids) if bid is not None]
        own, owed = sale.budgets, sale.owed or ()
        budgets = [seats[i] or own[i] for i in present]
        ours.append(_record([owed[i] for i in present], sum(sale.held), budgets))
        if rival is not None:
            won, paid = rival.outcome([history.value(bids[i]) for i in present], budgets)
            theirs.append(_record(paid, sum(won), budgets))
        count += len(present)

    notes = [*history.notes, *filter(None, [terms.untruthfulness])]
    if not any(limits) and all(group.budgets is None for group in instance.groups):
        notes.append("the rule states no budget, so none can be passed; --budget gives one")
    if rival is None:
        notes.append("second price is left out: it would give one bidder more than her cap")
    revenue, promised = (
        _mean(instance, x, units) for x in (Ratios.join(terms.payments), instance.rule)
    )
    return Replay(
        *(len(ours), count, seed, units, charge, revenue, promised),
        delivered=_takings(np.array(ours)),
        second_price=None if rival is None else _takings(np.array(theirs)),
        reserve=None if rival is None else rival.reserve,
        notes=tuple(notes),
    )


def _market(instance: Instance, limits: Sequence[Fraction | None]) -> Market:
    groups = []
    for group, limit in zip(instance.groups, limits, strict=True):
        stated = {"budget": limit} if group.budgets is None else {"budgets": group.budgets}
        groups.append(
            {"bidders": group.bidders, "types": group.values, "weights": group.weights, **stated}
        )
    return Market(groups=groups)


def _mean(instance: Instance, amounts: Ratios, supply: int) -> Fraction:
    """The expected sum over all bidders, of `[supply][kind]` amounts."""
    totals = tuple((total,) for total in instance.kinds.in_all(amounts))
    return at_supply(instance.supplies, totals, supply)[0]


def _record(
    bills: Sequence[Fraction], units: Fraction | int, budgets: Iterable[Fraction | None]
) -> tuple[float, float, int]:
    passed = sum(most is not None and x > most for x, most in zip(bills, budgets, strict=True))
    if any(abs(bill) > _LARGEST for bill in bills):
        raise LimitError(f"a replay sums in floats, and a bill is past the limit of {_LARGEST:g}")
    return sum(map(float, bills)), float(units), passed


def _cells(takings: Takings) -> list[str]:
    error = "" if takings.revenue_error is None else f"+-{takings.revenue_error:.3g}"
    return [f"{takings.revenue:.6g}", error, f"{takings.units:.6g}", f"{takings.budgets_passed}"]


def _takings(records: Floats) -> Takings:
    """From `[run]`: the revenue, the units and the budgets passed."""
    revenue, units, passed = records.T
    error = None
    if len(revenue) > 1:
        error = _Z * float(revenue.std(ddof=1)) / len(revenue) ** 0.5
    return Takings(float(revenue.mean()), float(units.mean()), int(passed.sum()), error)
