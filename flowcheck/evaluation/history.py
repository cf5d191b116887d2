"""A log's real bids, by auction and by the groups of a rule."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from flowcheck.evaluation.assumptions import turnout_doubts
from flowcheck.evaluation.seating import Pool, Pools, RealBid, Seated, Seating
from flowcheck.files.bid_tables import group_named
from flowcheck.files.cells import Notation
from flowcheck.files.source import Reading, naming
from flowcheck.logs.priors import Bids
from flowcheck.logs.selection import Selection
from flowcheck.logs.tally import read_log
from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.sample import UNNAMED

_BUDGET = "budget"
_RUNS = 1000
_SELECTING = ("column", "counts", "where", "per", "top_per", "missing", "totals")
_ROUNDING, _READING = ("bins", "quantiles"), ("encoding", "decimal", "sheet")


class History:
    """The bids of a log, for each of its auctions and each of the rule's groups.

    Attributes:
        notes: on the log; and, after `auctions`, on bids that were left out.
    """

    def __init__(
        self,
        instance: Instance,
        source: Bids,
        auction: str | int | None,
        by: str | int | None,
        options: Mapping[str, Any],
    ) -> None:
        if by is None and len(instance.groups) > 1:
            raise InputError("the auction has several groups; `by` names the log's column for them")
        self._instance = instance
        chosen = dict(fields.record(options, "replay", (), (*_SELECTING, *_ROUNDING, *_READING)))
        rounding = [f"`{x}`" for x in _ROUNDING if chosen.pop(x, None) is not None]
        reading = Reading(*(chosen.pop(key, None) for key in _READING))
        budgets = _BUDGET if instance.market.has_private_budgets else None
        selection = Selection(auction=auction, by=by, budget=budgets, rows_apart=True, **chosen)
        log = read_log(source, selection, reading)
        self._is_dealt = not log.auctions
        self.notes = [*log.notes, *(f"{x} has no effect: real bids are replayed" for x in rounding)]

        notation = Notation(reading.decimal, ".")
        notation.evidence = (key.budget for key in log.bids)
        self._auctions: dict[str, dict[int, Pool]] = {x: {} for x in log.auctions or [UNNAMED]}
        for key, tally in log.bids.items():
            with naming("`by`"):
                g = group_named(instance, key.group) if key.group else 0
            values, weights = tally.fractions()
            bids: Sequence[RealBid] = values
            if instance.groups[g].budgets is not None:
                with naming(f"the column '{_BUDGET}'"):
                    budget = notation.number(key.budget)
                bids = [(value, budget) for value in values]
            earlier = self._auctions[key.auction].get(g, Pool([], []))
            self._auctions[key.auction][g] = Pool(
                [*earlier.bids, *bids], [*earlier.weights, *weights]
            )

    def auctions(self, runs: int | None, rng: np.random.Generator) -> list[Seated]:
        """A bid or None for each bidder, in so many runs: by default all the log's own, or 1000."""
        seating = Seating([group.bidders for group in self._instance.groups], rng)
        if self._is_dealt:
            seated = list(islice(seating.drawn(self._auctions[UNNAMED]), runs or _RUNS))
        else:
            held = list(islice(self._auctions.values(), runs))
            seated = list(seating.as_held(held))
            self.notes += self._turnout_doubts(held)
        self.notes += seating.notes
        return seated

    def _turnout_doubts(self, auctions: Sequence[Pools]) -> Iterator[str]:
        advice = "trust the delivered revenue, and not the promised"
        for g, group in enumerate(self._instance.groups):
            turnouts = [sum(pools[g].weights) if g in pools else 0 for pools in auctions]
            yield from turnout_doubts(np.array(turnouts, float), group.bidders, group.name, advice)
