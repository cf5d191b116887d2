"""A design and the yardsticks on bids that none of them has seen, and whether to switch.

Every held-out bid is used once, so the auctions are independent and the intervals allow for how
few the bids are. Where the log names its auctions they are replayed as they were held.
Otherwise bids are dealt to full auctions. The yardsticks' reserves come from the seen bids.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.evaluation import comparison
from flowcheck.evaluation.contest import Contest
from flowcheck.evaluation.intervals import mean_and_error, within
from flowcheck.evaluation.reserves import Benchmark, benchmarks
from flowcheck.evaluation.seating import Pool, Pools, Seated, Seating
from flowcheck.evaluation.yardsticks import title
from flowcheck.mechanisms.base import Mechanism
from flowcheck.model import data
from flowcheck.model.blocks import Block, Columns
from flowcheck.model.errors import InputError
from flowcheck.model.market import Market
from flowcheck.model.numbers import counted, spell
from flowcheck.model.sample import Auctions
from flowcheck.report.layout import Presentable
from flowcheck.runtime.floats import with_default_float_errors
from flowcheck.selling.charges import charge_of_trial

if TYPE_CHECKING:
    import pandas as pd

_MOST_SEATS = 25_000  # in all the auctions that are dealt
_FEWEST_RUNS = 30
_MARGIN = 1.5  # times the 95% half-width: the best of dozens of reserves passes that by chance


@dataclass(frozen=True)
class Rival(Benchmark):
    """A yardstick on the held-out bids. `gain` is the design's revenue less its own."""

    gain: float
    gain_error: float


@dataclass(frozen=True, repr=False)
class Holdout(Presentable):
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

    def to_dict(self) -> dict[str, Any]:
        """The keys that a holdout adds to the JSON of its design."""
        return data.record({"holdout": self.to_list(), "advice": self.advice})

    def to_frame(self) -> "pd.DataFrame":
        """A row for the design, and one for each yardstick."""
        return data.frame(self.to_list())

    def _blocks(self) -> Iterator[Block]:
        units = counted(self.supply, self._unit_name)
        yield (
            f"On {counted(self.runs, 'held-out auction')} of {units} "
            f"(seed {spell(self.seed)}, charge {self.charge}), on average:"
        )
        rows = [["this design", "", f"{self.revenue:.6g}", within(self.error), "", ""]]
        for row, rival in zip(comparison.rows(self.rivals), self.rivals, strict=True):
            rows.append([*row, f"{rival.gain:+.4g}", within(rival.gain_error)])
        yield Columns([*comparison.HEADER, "the design's gain", "95%"], rows)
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
    if not (units := mechanism.units):
        raise InputError(f"holdout: there is not one whole {market.unit_name} to sell")
    seed, seats = samples[0].seed or 0, [group.bidders for group in market.groups]
    seating = Seating(seats, rng := np.random.default_rng(seed))
    contest = Contest(mechanism, units, [group.budget for group in market.groups])
    unseen = _by_auction([sample.held_out or {} for sample in samples])
    reserves = {x.name: x.reserve for x in benchmarks(market, Fraction(units))}
    as_held = all(sample.has_auctions for sample in samples)
    if as_held:
        seen = Seating(seats, rng).as_held(_by_auction([sample.seen for sample in samples]))
        reserves |= _clearly_better(contest, reserves, list(seen), rng)
        auctions = list(seating.as_held(unseen))
    else:
        auctions = seating.dealt(unseen[0], max(_MOST_SEATS // sum(seats), _FEWEST_RUNS))
    if len(auctions) < 2:
        raise InputError(
            f"holdout: its bids make {counted(len(auctions), 'auction')}, and an interval needs 2; "
            "hold out more, or use a longer log"
        )

    charge, all_pay = charge_of_trial(None, mechanism.terms)
    ours, rivals = contest.ours(auctions, charge, rng)[:, 0], []
    for name, reserve in reserves.items():
        theirs = contest.theirs(name, reserve, auctions)
        gain, gain_error = mean_and_error(ours - theirs)
        rivals.append(Rival(name, reserve, *mean_and_error(theirs), gain, gain_error or 0.0))
    revenue, error = mean_and_error(ours)
    notes = tuple(f"in the holdout, for all auctions alike: {note}" for note in seating.notes)
    notes += tuple(f"in the holdout: {note}" for note in all_pay)
    figures = revenue, error or 0.0, tuple(rivals)
    return Holdout(len(auctions), units, seed, charge, *figures, notes, as_held, market.unit_name)


def _clearly_better(
    contest: Contest, reserves: Mapping[str, Fraction], seen: list[Seated], rng: np.random.Generator
) -> dict[str, Fraction]:
    """The best reserves on the seen auctions, where they beat these by more than chance.

    The best on a few auctions is mostly luck, and would weaken a yardstick on the unseen ones.
    """
    better = {}
    for name, best in contest.best_reserves(seen, rng).items():
        gains = contest.theirs(name, best, seen) - contest.theirs(name, reserves[name], seen)
        gain, error = mean_and_error(gains)
        if error is not None and gain > _MARGIN * error:
            better[name] = best
    return better


def _by_auction(groups: Sequence[Auctions]) -> list[Pools]:
    auctions: dict[str, dict[int, Pool]] = {}
    for g, own in enumerate(groups):
        for name, bids in own.items():
            auctions.setdefault(name, {})[g] = Pool(*bids.fractions())
    return list(auctions.values())
