"""Many runs of one auction: the loop that `simulate`, `replay` and the holdout share.

A source gives a `[bidder]` array for each run, with the bidders numbered group by group:

    from_prior      types that are drawn from the auction's own prior
    from_log        the real bids of a log
    from_samples    the real bids that a market held out of its prior, or those that it saw

`play` gives each run its seed and measures it. A run on types is measured by `units_by_kind`. A
run on real bids is measured by `takings`, which bills them as a sale would.

The sources and `play` draw from one generator, so the order of their calls is part of what a seed
means.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowcheck.auctions.mechanism import Mechanism, start_trial
from flowcheck.evaluation.assumptions import turnout_doubts
from flowcheck.files.bids import group_named
from flowcheck.files.cells import Notation
from flowcheck.files.logs.priors import Bids
from flowcheck.files.source import Reading, naming
from flowcheck.model import fields
from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted
from flowcheck.model.sample import UNNAMED, Auctions, pool, take, whole_counts
from flowcheck.runtime.memory import check_room_for_arrow
from flowcheck.runtime.progress import track

_SEEDS = 2**62  # a run's seed is below this
_LARGEST_BILL = 10**100  # so that floats hold the squares of the bills
_DEFAULT_RUNS = 1000  # on a log that names no auctions
_MOST_DEALT = 25_000  # bids, in all the auctions that are dealt from a holdout
_FEWEST_DEALT = 30  # auctions that are dealt all the same, if there are bids for them

_BUDGET_COLUMN = "budget"
_SELECTING = ("column", "counts", "where", "per", "top_per", "missing", "totals")
_ROUNDING = ("bins", "quantiles")
_READING = ("encoding", "decimal", "sheet")

RealBid: TypeAlias = Fraction | tuple[Fraction, Fraction]  # with private budgets, value and budget
RealBids: TypeAlias = NDArray[np.object_]  # each is a `RealBid`, or None for an absent bidder
Reports = TypeVar("Reports", Indices, RealBids)


class BidPool(NamedTuple):
    """The distinct bids of one group, in one auction or in a whole log, and their weights."""

    bids: Sequence[RealBid]
    weights: Sequence[Fraction]

    def at(self, places: Indices) -> RealBids:
        """The bids at these places, in an array of the same shape."""
        return np.fromiter(self.bids, dtype=object)[places]


GroupPools: TypeAlias = Mapping[int, BidPool]  # by the group's index
_NO_BIDS = BidPool((), ())


class RealAuctions(NamedTuple):
    """Real bids, `[run, bidder]`, and notes on what was done to fit them to the bidders."""

    bids: RealBids
    notes: list[str]


# The loop


def play(
    runs: Iterable[Reports],
    count: int,
    measure: Callable[[Reports, int], Floats],
    rng: np.random.Generator,
    stage: str,
) -> Iterator[Floats]:
    """The measure of each run, which is taken on its `[bidder]` reports with a seed of its own.

    Args:
        count, stage: how many runs there are, and their name, for the progress bar.
    """
    for reports in track(runs, stage, "runs", count):
        seed = int(rng.integers(_SEEDS))
        yield measure(reports, seed)


def units_by_kind(
    mechanism: Mechanism, supplies: Sequence[int], types: Indices, seed: int
) -> Floats:
    """`[2, supply, kind]`: the units that a kind's bidders hold in one run, and their number."""
    instance = mechanism.instance
    profile = tuple(types.tolist())
    kinds = instance.kinds.of_profile(profile)
    qualities = np.array(instance.market.qualities, dtype=float)
    gains = np.zeros((len(supplies), len(instance.kinds)))
    for dues in mechanism.queue(profile, seed).through(supplies[-1]):
        rows = np.searchsorted(supplies, dues.supplies)
        np.add.at(gains, (rows, kinds[dues.bidders]), qualities[dues.slots])
    bidders = np.bincount(kinds, minlength=len(instance.kinds))
    return np.array([gains.cumsum(axis=0), np.broadcast_to(bidders, gains.shape)])


def takings(
    mechanism: Mechanism,
    supply: int,
    charge: str,
    budgets: Sequence[Fraction | None],
    bids: RealBids,
    seed: int,
) -> Floats:
    """`[3]`: the revenue of one sale, the units sold, and how many bills passed their budgets.

    Args:
        budgets: `[bidder]`, for those whose bids state none.
    """
    sale = start_trial(mechanism, bids.tolist(), seed, charge)
    sale.advance(supply)
    bills = []
    budgets_passed = 0
    for bid, group_budget, bill in zip(bids, budgets, sale.owed or (), strict=True):
        if bid is None:
            continue
        if abs(bill) > _LARGEST_BILL:
            raise LimitError("a replay sums in floats, and a bill is past the limit of 1e100")
        bills.append(float(bill))
        _, budget = with_budget(bid, group_budget)
        if budget is not None and bill > budget:
            budgets_passed += 1
    return np.array([sum(bills), float(sum(sale.held)), budgets_passed])


def with_budget(bid: RealBid, group_budget: Fraction | None) -> tuple[Fraction, Fraction | None]:
    """A bid's value, and the budget that it states or else that of its group."""
    return bid if isinstance(bid, tuple) else (bid, group_budget)


# The three sources


def from_prior(instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Indices]:
    """`[bidder]` for each run: the index of her type. A run is drawn when it is asked for."""
    joint = instance.joint
    if joint is not None:
        total = sum(joint.counts)
        chances = np.array([count / total for count in joint.counts])
        for _ in range(runs):
            yield np.array(joint.profiles[rng.choice(len(chances), p=chances)])
        return
    priors = [np.array(group.probabilities, dtype=float) for group in instance.groups]
    for _ in range(runs):
        types = [
            rng.choice(len(prior), group.bidders, p=prior)
            for group, prior in zip(instance.groups, priors, strict=True)
        ]
        yield np.concatenate(types)


def from_log(
    instance: Instance,
    source: Bids,
    runs: int | None,
    auction: str | int | None,
    by: str | int | None,
    options: Mapping[str, Any],
    rng: np.random.Generator,
) -> RealAuctions:
    """The log's own auctions if it names them, or else bids that are drawn from all of it.

    The arguments are those of `replay`.
    """
    auctions, notes = _read_auctions(instance, source, auction, by, options)
    bidders = [group.bidders for group in instance.groups]
    if UNNAMED in auctions:
        seated = _drawn(auctions[UNNAMED], bidders, runs or _DEFAULT_RUNS, rng)
    else:
        held = list(auctions.values())[:runs]
        seated = _as_held(held, bidders, rng)
        notes += _turnout_warnings(instance, held)
    return RealAuctions(seated.bids, notes + seated.notes)


def from_samples(
    groups: Sequence[Auctions], bidders: Sequence[int], as_held: bool, rng: np.random.Generator
) -> RealAuctions:
    """Auctions that share no bid, so that they are independent.

    Args:
        groups, bidders: for each group, the held-out or the seen part of its sample, and its size.
        as_held: whether all of them name their auctions. If not, bids are dealt to full auctions.
    """
    if not as_held:
        pools = [BidPool(*pool(tallies.values()).fractions()) for tallies in groups]
        return _dealt(pools, bidders, rng)
    auctions: dict[str, dict[int, BidPool]] = {}
    for g, tallies in enumerate(groups):
        for name, tally in tallies.items():
            auctions.setdefault(name, {})[g] = BidPool(*tally.fractions())
    return _as_held(list(auctions.values()), bidders, rng)


def _read_auctions(
    instance: Instance,
    source: Bids,
    auction: str | int | None,
    by: str | int | None,
    options: Mapping[str, Any],
) -> tuple[Mapping[str, GroupPools], list[str]]:
    """A log's bids by auction, or all under `UNNAMED`; and the notes on reading it."""
    # These load Arrow, which the other sources do without.
    check_room_for_arrow()
    from flowcheck.files.logs.selection import Selection
    from flowcheck.files.logs.tally import read_log

    if by is None and len(instance.groups) > 1:
        raise InputError("the auction has several groups; `by` names the log's column for them")
    given = fields.record(options, "replay", (), (*_SELECTING, *_ROUNDING, *_READING))
    reading = Reading(*(given.get(key) for key in _READING))
    selecting = {key: given[key] for key in _SELECTING if key in given}
    budget_column = _BUDGET_COLUMN if instance.market.has_private_budgets else None
    selection = Selection(
        auction=auction, by=by, budget=budget_column, rows_apart=True, **selecting
    )
    log = read_log(source, selection, reading)
    notes = list(log.notes)
    for key in _ROUNDING:
        if given.get(key) is not None:
            notes.append(f"`{key}` has no effect: real bids are replayed")

    notation = Notation(reading.decimal, ".")
    notation.evidence = (key.budget for key in log.bids)
    auctions: dict[str, dict[int, BidPool]] = {name: {} for name in log.auctions or [UNNAMED]}
    for row_key, tally in log.bids.items():
        with naming("`by`"):
            g = group_named(instance, row_key.group) if row_key.group else 0
        values, weights = tally.fractions()
        bids: Sequence[RealBid] = values
        if instance.groups[g].budgets is not None:
            with naming(f"the column '{_BUDGET_COLUMN}'"):
                budget = notation.number(row_key.budget)
            bids = [(value, budget) for value in values]
        pools = auctions[row_key.auction]
        earlier = pools.get(g, _NO_BIDS)
        pools[g] = BidPool([*earlier.bids, *bids], [*earlier.weights, *weights])
    return auctions, notes


def _turnout_warnings(instance: Instance, auctions: Sequence[GroupPools]) -> Iterator[str]:
    advice = "trust the delivered revenue, and not the promised"
    for g, group in enumerate(instance.groups):
        turnouts = [sum(pools.get(g, _NO_BIDS).weights) for pools in auctions]
        yield from turnout_doubts(np.array(turnouts, float), group.bidders, group.name, advice)


# Three ways to fit real bids to a fixed turnout. `bidders` has the size of each group.


def _drawn(
    pools: GroupPools, bidders: Sequence[int], runs: int, rng: np.random.Generator
) -> RealAuctions:
    """Each bidder draws from her group's bids with replacement, or is absent if it has none."""
    bidding = [g for g, own in pools.items() if any(own.weights)]
    membership = np.repeat(np.arange(len(bidders)), bidders)
    is_present = np.isin(membership, bidding)
    quantiles = np.zeros((runs, len(membership)))
    quantiles[:, is_present] = rng.random((runs, is_present.sum()))
    bids = np.full(quantiles.shape, None)
    for g in bidding:
        largest = max(pools[g].weights)  # weights may be past the range of floats
        bounds = np.cumsum([float(weight / largest) for weight in pools[g].weights])
        places = bounds.searchsorted(quantiles[:, membership == g] * bounds[-1], "right")
        bids[:, membership == g] = pools[g].at(places)
    missing = len(bidders) - len(bidding)
    notes = [f"the log has no bid for {counted(missing, 'group')}"] if missing else []
    return RealAuctions(bids, notes)


def _dealt(
    pools: Sequence[BidPool], bidders: Sequence[int], rng: np.random.Generator
) -> RealAuctions:
    """Full auctions that are dealt at random without replacement, until a group runs out."""
    counts = [whole_counts(own.weights, "holdout") for own in pools]
    runs = max(_MOST_DEALT // sum(bidders), _FEWEST_DEALT)
    for g, size in enumerate(bidders):
        runs = min(runs, sum(counts[g]) // size)
    columns = []
    for g, size in enumerate(bidders):
        taken = take(counts[g], runs * size, rng)
        places = rng.permutation(np.repeat(np.arange(len(taken)), taken))
        columns.append(pools[g].at(places.reshape(runs, size)))
    return RealAuctions(np.hstack(columns), [])


def _as_held(
    auctions: Sequence[GroupPools], bidders: Sequence[int], rng: np.random.Generator
) -> RealAuctions:
    """A log's own auctions. Too many bids are thinned at random, as the highest would flatter."""
    bids = np.full((len(auctions), sum(bidders)), None)
    left_out = 0
    absent = 0
    for row, pools in zip(bids, auctions, strict=True):
        start = 0
        for g, size in enumerate(bidders):
            own = pools.get(g, _NO_BIDS)
            counts = whole_counts(own.weights, "auction")
            turnout = sum(counts)
            kept = min(turnout, size)
            chosen = rng.choice(turnout, kept, replace=False)
            row[start : start + kept] = own.at(np.cumsum(counts).searchsorted(chosen, "right"))
            left_out += turnout - kept
            absent += size - kept
            start += size
    notes = []
    if left_out:
        notes.append(
            f"left out {counted(left_out, 'bid')} at random, where there were more than bidders"
        )
    if absent:
        notes.append(f"{counted(absent, 'place')} stayed empty, where there were fewer bids")
    return RealAuctions(bids, notes)
