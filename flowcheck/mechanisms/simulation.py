"""Sample profiles, run the auction, and compare what it delivers with what it promises."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.files import jsontext
from flowcheck.mechanisms.base import Mechanism, require_mechanism, seed_of, units_within
from flowcheck.mechanisms.incentives import at_supply
from flowcheck.model import data, fields
from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.blocks import Block, group_name, shown
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, counted, spell
from flowcheck.model.profiles import Profile
from flowcheck.report.layout import Presentable, by_group
from flowcheck.runtime.floats import with_default_float_errors
from flowcheck.runtime.progress import track

if TYPE_CHECKING:
    import pandas as pd

MAX_BIDDERS = 10_000_000
_Z = 1.96


@dataclass(frozen=True)
class Estimate:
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
class Simulation(Presentable):
    """The estimates for each type at each stated supply, rounded down to whole units."""

    instance: Instance
    runs: int
    seed: int
    estimates: tuple[Estimate, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `flowcheck simulate --json` prints."""
        estimates = [vars(x) | {"type": jsontext.values([x.type])[0]} for x in self.estimates]
        return data.record({"runs": self.runs, "seed": self.seed, "estimates": estimates})

    def to_frame(self) -> "pd.DataFrame":
        """A row for each estimate, with its interval from `low` to `high`."""
        return data.frame(
            {"group": group_name(self.instance, x.group), "type": x.type, "supply": x.supply}
            | {"promised": x.promised, "delivered": x.delivered}
            | dict(zip(("low", "high"), x.interval or (None, None), strict=True))
            for x in self.estimates
        )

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


def _interval_in_words(estimate: Estimate) -> str:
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
    instance, runs, seed = mechanism.instance, fields.whole(runs, "runs", least=1), seed_of(seed)
    if instance.bidders > MAX_BIDDERS:
        raise LimitError(f"a simulation is limited to {MAX_BIDDERS:,} bidders")
    last = units_within(mechanism, supply)
    marks = sorted({min(math.floor(s), last) for s in instance.supplies} - {0})
    if not marks:
        raise InputError(f"supply: there is not one whole {instance.market.unit_name} to simulate")
    names = list(map(instance.kinds.locate, range(len(instance.kinds))))
    rng = np.random.default_rng(seed)

    # Bidders in one run compete, so the runs are the independent samples: with x the units that
    # a type's bidders hold in a run and n their number, keep the sums of x, n, xx, xn and nn.
    sums = np.zeros((5, len(marks), len(names)))
    for _, profile in zip(
        track(range(runs), "simulate", "runs"), _profiles(instance, rng), strict=False
    ):
        kinds = instance.kinds.of_profile(profile)
        x = _held(mechanism, profile, int(rng.integers(2**62)), marks, kinds, len(names))
        n = np.broadcast_to(np.bincount(kinds, minlength=len(names)), x.shape)
        sums += np.array([x, n, x * x, x * n, n * n])

    estimates = []
    for i, mark in enumerate(marks):
        promises = [
            at_supply(instance.supplies, group.allocation, mark) for group in instance.groups
        ]
        for (g, t), column in zip(names, sums[:, i].T.tolist(), strict=True):
            label, most = instance.groups[g].types[t], float(mark * instance.market.qualities[0])
            estimates.append(Estimate(g, label, mark, promises[g][t], *_mean(column, most)))
    return Simulation(instance, runs, seed, tuple(estimates))


def _profiles(instance: Instance, rng: np.random.Generator) -> Iterator[Profile]:
    if (joint := instance.joint) is not None:
        total = sum(joint.counts)
        chances = np.array([count / total for count in joint.counts])
        while True:
            yield joint.profiles[rng.choice(len(chances), p=chances)]
    priors = [
        (np.array(group.probabilities, dtype=float), group.bidders) for group in instance.groups
    ]
    while True:
        yield tuple(t for p, bidders in priors for t in rng.choice(len(p), bidders, p=p).tolist())


def _held(
    mechanism: Mechanism,
    profile: Profile,
    seed: int,
    marks: list[int],
    kinds: Indices,
    width: int,
) -> Floats:
    """`[mark][kind]`: the units that all bidders of the kind hold in one run."""
    gains = np.zeros((len(marks), width))
    qualities = np.array(mechanism.instance.market.qualities, dtype=float)
    for dues in mechanism.queue(profile, seed).through(marks[-1]):
        cells = np.searchsorted(marks, dues.supplies), kinds[dues.bidders]
        np.add.at(gains, cells, qualities[dues.slots])
    return gains.cumsum(axis=0)


def _mean(sums: list[float], supply: float) -> tuple[float | None, tuple[float, float] | None]:
    x, n, xx, xn, nn = sums
    if not n:
        return None, None
    mean = x / n
    error = math.sqrt(max(xx - 2 * mean * xn + mean**2 * nn, 0)) / n
    # The second term is for what is too rare to have shown in the variance: it could be worth the
    # whole supply.
    reach = _Z * error + _Z**2 / 2 * supply / n
    return mean, (max(mean - reach, 0), min(mean + reach, supply))
