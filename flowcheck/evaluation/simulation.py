"""`simulate`: what an auction delivers on profiles from its prior, beside what it promises.

A type's units are estimated by a ratio: all that its bidders held over the runs, divided by their
number. Bidders in one run compete, so the independent samples are the runs and not the bidders.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from flowcheck.auctions.mechanism import Mechanism, require_mechanism, seed_of, units_within
from flowcheck.auctions.payments import at_supply
from flowcheck.evaluation.runs import from_prior, play, units_by_kind
from flowcheck.files import jsontext
from flowcheck.model import fields
from flowcheck.model.arrays import Floats, with_default_float_errors
from flowcheck.model.display import (
    Block,
    Presentable,
    Recorded,
    Tabular,
    by_group,
    group_name,
    shown,
)
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, counted, spell

MAX_BIDDERS = 10_000_000
_Z = 1.96  # standard errors in half of a 95% interval


@dataclass(frozen=True)
class TypeEstimate:
    """One type at one supply. `delivered` and its 95% interval are None if it was never drawn."""

    group: int
    type: Label
    supply: int
    promised: Fraction
    delivered: float | None
    interval: tuple[float, float] | None

    @property
    def covered(self) -> bool:
        """Whether the interval holds the promise."""
        return self.interval is not None and self.interval[0] <= self.promised <= self.interval[1]


@dataclass(frozen=True, repr=False)
class Simulation(Presentable, Tabular, Recorded):
    """The estimates for each type at each stated supply, rounded down to whole units."""

    instance: Instance
    runs: int
    seed: int
    estimates: tuple[TypeEstimate, ...]

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck simulate --json` prints."""
        estimates = [vars(x) | {"type": jsontext.values([x.type])[0]} for x in self.estimates]
        return {"runs": self.runs, "seed": self.seed, "estimates": estimates}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each estimate, with its interval from `low` to `high`."""
        rows = []
        for estimate in self.estimates:
            low, high = estimate.interval or (None, None)
            row = {
                "group": group_name(self.instance, estimate.group),
                "type": estimate.type,
                "supply": estimate.supply,
                "promised": estimate.promised,
                "delivered": estimate.delivered,
                "low": low,
                "high": high,
            }
            rows.append(row)
        return rows

    def _blocks(self) -> Iterator[Block]:
        header = ["group", "type", "supply", "promised", "delivered", "95% interval"]
        rows = [
            [
                group_name(self.instance, x.group),
                shown(x.type),
                f"{x.supply}",
                approximate(x.promised),
                "never drawn" if x.delivered is None else f"{x.delivered:.6g}",
                _interval_in_words(x),
            ]
            for x in self.estimates
        ]
        held = "units" if self.instance.slots is None else "quality"
        yield f"A bidder's {held}: promised in expectation, and delivered on average over the runs."
        yield by_group(self.instance, header, rows)
        drawn = [x for x in self.estimates if x.interval is not None]
        yield (
            f"{counted(self.runs, 'run')} with seed {spell(self.seed)}: "
            f"{sum(x.covered for x in drawn)} of {len(drawn)} intervals hold the promise; "
            "up to 1 in 20 miss it by chance."
        )

    def __repr__(self) -> str:
        return f"<Simulation: {counted(self.runs, 'run')}>"


def _interval_in_words(estimate: TypeEstimate) -> str:
    if estimate.interval is None:
        return ""
    low, high = estimate.interval
    return f"{low:.6g} to {high:.6g}{'' if estimate.covered else ' *'}"


@with_default_float_errors
def simulate(
    mechanism: Mechanism, runs: int = 1000, seed: int | None = None, supply: int | None = None
) -> Simulation:
    """Run the auction on profiles drawn from the prior, up to a supply or to the end."""
    require_mechanism(mechanism)
    instance = mechanism.instance
    runs = fields.whole(runs, "runs", least=1)
    seed = seed_of(seed)
    if instance.bidders > MAX_BIDDERS:
        raise LimitError(f"a simulation is limited to {MAX_BIDDERS:,} bidders")
    last = units_within(mechanism, supply)
    supplies = sorted({min(math.floor(stated), last) for stated in instance.supplies} - {0})
    if not supplies:
        raise InputError(f"supply: there is not one whole {instance.market.unit_name} to simulate")

    rng = np.random.default_rng(seed)
    profiles = from_prior(instance, runs, rng)
    measure = partial(units_by_kind, mechanism, supplies)
    sums = np.zeros((5, len(supplies), len(instance.kinds)))
    for units, bidders in play(profiles, runs, measure, rng, "simulate"):
        sums += np.array([units, bidders, units * units, units * bidders, bidders * bidders])

    estimates: list[TypeEstimate] = []
    for i, whole_supply in enumerate(supplies):
        estimates += _estimates(instance, whole_supply, sums[:, i])
    return Simulation(instance, runs, seed, tuple(estimates))


def _estimates(instance: Instance, supply: int, sums: Floats) -> Iterator[TypeEstimate]:
    """Each type's estimate at one supply, from the `[5, kind]` sums that `_ratio` takes."""
    promises = [at_supply(instance.supplies, group.allocation, supply) for group in instance.groups]
    most = float(supply * instance.market.qualities[0])
    for kind, column in enumerate(sums.T.tolist()):
        g, t = instance.kinds.locate(kind)
        delivered, interval = _ratio(column, most)
        label = instance.groups[g].types[t]
        yield TypeEstimate(g, label, supply, promises[g][t], delivered, interval)


def _ratio(sums: list[float], most: float) -> tuple[float | None, tuple[float, float] | None]:
    """A bidder's mean units and their 95% interval, or None twice if her type was never drawn.

    Args:
        sums: of x, n, x * x, x * n and n * n over the runs, where n bidders of the type hold x.
        most: the most that a bidder can hold.
    """
    x, n, xx, xn, nn = sums
    if not n:
        return None, None
    mean = x / n
    error = math.sqrt(max(xx - 2 * mean * xn + mean**2 * nn, 0)) / n
    # The second term is for what is too rare to have shown in the variance: it could be worth the
    # whole supply.
    reach = _Z * error + _Z**2 / 2 * most / n
    return mean, (max(mean - reach, 0), min(mean + reach, most))
