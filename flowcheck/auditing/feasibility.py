"""Where an auction hands out units that it does not have, or takes some back."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from flowcheck.auditing.counterexamples import Counterexample, Finding
from flowcheck.auditing.menus import Amounts
from flowcheck.auditing.outcomes import Outcomes, room
from flowcheck.model.arrays import Indices


def findings(outcomes: Outcomes) -> Iterator[Finding]:
    """Failures of `feasible` and `supply_monotone`, among which are the worst."""
    profiles = outcomes.profiles
    for k, supply in enumerate(outcomes.market.supplies):
        for chunk in profiles.chunks():
            for name, fault, excess, bidders in _excesses(outcomes, k, chunk):
                row, column = divmod(int(excess.argmax()), excess.shape[1])
                if (amount := outcomes.scale.number(excess[row, column])) > 0:
                    labels = profiles.labels(profiles.types(chunk.start + row))
                    bidder = None if bidders is None else int(bidders[column])
                    own = None if bidder is None else labels[bidder]
                    yield name, Counterexample(fault, supply, amount, bidder, labels, own)


def _excesses(
    outcomes: Outcomes, k: int, chunk: slice
) -> Iterator[tuple[str, str, Amounts, Indices | None]]:
    """Each condition's property, its fault in words, and `[profile][column]` how far it fails.

    Last come the bidders of the columns, if each column is about one bidder.
    """
    market, groups = outcomes.market, outcomes.profiles.groups
    units, everyone = outcomes.amounts[outcomes.units[k, chunk]], np.arange(len(groups))
    stock = "the supply" if market.slots is None else "the slots hold"
    oversold = _oversold(outcomes, units, market.supplies[k])
    yield "feasible", f"hands out {{}} more than {stock}", oversold, None
    yield "feasible", "holds {} less than nothing", -units, everyone
    if len(capped := np.flatnonzero([group.cap is not None for group in groups])):
        caps = outcomes.scale.of(filter(None, (group.cap for group in groups)))
        yield "feasible", "holds {} more than her cap", units[:, capped] - caps, capped
    if k:
        gains = units - outcomes.amounts[outcomes.units[k - 1, chunk]]
        yield "supply_monotone", "holds {} less than at the supply before", -gains, everyone
        if market.perishable:
            batch = market.supplies[k] - market.supplies[k - 1]
            late = _oversold(outcomes, np.maximum(gains, 0), batch)
            yield "feasible", "hands out {} more than this batch holds", late, None


def _oversold(outcomes: Outcomes, units: Amounts, pages: Fraction) -> Amounts:
    """`[profile][set]`: how far all bidders, and those who hold most, pass what they can get.

    Clicks can be shared out exactly when the largest j holdings fit the best j slots, for each j.
    """
    most = outcomes.scale.of(room(outcomes.market, pages))
    excess = [units.sum(axis=1, keepdims=True) - most[-1]]
    if few := min(len(most) - 1, units.shape[1]):
        excess.append(np.sort(units, axis=1)[:, ::-1][:, :few].cumsum(axis=1) - most[:few])
    return np.hstack(excess)
