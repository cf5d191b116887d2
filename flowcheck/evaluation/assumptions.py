"""Whether a log's auctions are as a design assumes: a fixed turnout, and independent bids."""

from collections.abc import Iterator

import numpy as np

from flowcheck.model.arrays import Floats, Indices
from flowcheck.model.display import shown
from flowcheck.model.market import Market
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import counted
from flowcheck.model.sample import Sample, alike

_RARE = 0.05  # of the auctions may have another turnout without a word
_WEAK = 0.1  # a smaller correlation is not worth a warning
_SIGNIFICANT = 0.01  # nor is one that independent bids would show more often than this


def doubts(market: Market) -> Iterator[str]:
    """A warning for each assumption that the market's log goes against, if it names auctions."""
    samples = [x for x in market.samples if x is not None and x.has_auctions]
    if len(samples) < len(market.groups):
        return
    names = dict.fromkeys(name for sample in samples for name in sample.seen)
    numbers = {name: i for i, name in enumerate(names)}
    columns = [_ranked(sample, numbers) for sample in samples]
    is_judged = samples[0].held_out is not None
    advice = "trust the held-out revenue" if is_judged else "`holdout` shows what that costs"

    for group, (auctions, _, counts) in zip(market.groups, columns, strict=True):
        turnouts = np.bincount(auctions, counts, len(numbers)).astype(float)
        yield from turnout_doubts(turnouts, group.bidders, group.name, advice)
    auctions, ranks, counts = map(np.concatenate, zip(*columns, strict=True))
    correlation, chance = _intraclass(auctions, ranks, counts)
    if correlation > _WEAK and chance < _SIGNIFICANT:
        yield (
            f"{WARNING}the bids of one auction move together (rank correlation "
            f"{correlation:.2f}), and the design assumes that they are independent; {advice}"
        )


def turnout_doubts(turnouts: Floats, bidders: int, group: str | None, advice: str) -> Iterator[str]:
    """A warning, if more than a few of the `[auction]` turnouts are not the group's bidders."""
    others = float((turnouts != bidders).mean())
    if others <= _RARE:
        return
    least = turnouts.min()
    most = turnouts.max()
    seen = f"is always {most:g}"
    if least < most:
        seen = f"varies from {least:g} to {most:g} (mean {turnouts.mean():.3g})"
    whose = f" of {shown(group)}" if group else ""
    yield (
        f"{WARNING}turnout{whose} {seen}: the auction is for {counted(bidders, 'bidder')}, and "
        f"{others:.0%} of the log's auctions had another number; {advice}"
    )


def _ranked(sample: Sample, numbers: dict[str, int]) -> tuple[Indices, Floats, Floats]:
    """For each distinct bid of each auction: that auction, the bid's quantile, and its count."""
    tallies = sample.seen.values()
    auctions = np.repeat([numbers[name] for name in sample.seen], list(map(len, tallies)))
    bids = np.concatenate(alike([tally.amounts for tally in tallies]))
    counts = np.concatenate([tally.weights for tally in tallies]).astype(float)
    levels = np.unique(bids, return_inverse=True)[1]
    masses = np.bincount(levels, counts)
    quantiles = (masses.cumsum() - masses / 2) / masses.sum()
    return auctions, quantiles[levels], counts


def _intraclass(auctions: Indices, ranks: Floats, counts: Floats) -> tuple[float, float]:
    """The correlation of two bids in one auction, and the chance of as much if there were none.

    This is the one-way analysis of variance, with auctions of unequal sizes.
    """
    from scipy.special import fdtrc

    sizes = np.bincount(auctions, counts)
    sums = np.bincount(auctions, counts * ranks)[sizes > 0]
    sizes = sizes[sizes > 0]
    total = sizes.sum()
    freedom = len(sizes) - 1
    if not freedom or total <= len(sizes) or not np.ptp(ranks):
        return 0.0, 1.0
    explained = (sums**2 / sizes).sum()
    between = (explained - sums.sum() ** 2 / total) / freedom
    within = max(counts @ ranks**2 - explained, 1e-300) / (total - len(sizes))
    size = (total - (sizes**2).sum() / total) / freedom
    correlation = (between - within) / (between + (size - 1) * within)
    return float(correlation), float(fdtrc(freedom, total - len(sizes), between / within))
