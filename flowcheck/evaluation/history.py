"""A log's real bids, dealt to an auction's bidders."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from flowcheck.files.bid_tables import group_named
from flowcheck.files.cells import Notation
from flowcheck.files.logs.selection import Selection
from flowcheck.files.logs.tally import read_log
from flowcheck.files.priors import Bids
from flowcheck.files.source import naming
from flowcheck.files.spreadsheets import Reading
from flowcheck.model.arrays import Floats
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, describe, parse

RealBid: TypeAlias = Fraction | tuple[Fraction, Fraction]  # with private budgets, a pair
_BUDGET = "budget"


class _Pool(NamedTuple):
    """The bids of one group in one auction, or in the whole log."""

    bids: list[RealBid]
    weights: list[Fraction]


class History:
    """The bids of a log, for each of its auctions and each of the rule's groups.

    Attributes:
        notes: on the log; and, once `auctions` has ended, on bids that were left out.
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
        self._instance, self._is_dealt = instance, auction is None
        is_private = any(group.budgets is not None for group in instance.groups)
        roles = {"auction": auction, "by": by, _BUDGET: _BUDGET if is_private else None}
        columns = {role: column for role, column in roles.items() if column is not None}
        chosen = dict(options)
        rounding = [f"`{x}`" for x in ("bins", "quantiles") if chosen.pop(x, None) is not None]
        reading = Reading(*(chosen.pop(key, None) for key in ("encoding", "decimal", "sheet")))
        log = read_log(source, Selection(by=list(columns.values()), **chosen), reading)
        self.notes = [*log.notes, *(f"{x} has no effect: real bids are replayed" for x in rounding)]

        notation = Notation(reading.decimal, ".")
        notation.evidence = (key[-1] for key in log.bids)
        self._auctions: dict[str, dict[int, _Pool]] = defaultdict(dict)
        for key, weights in log.bids.items():
            cells = dict(zip(columns, key, strict=True))
            if cells.get("auction") == "":
                raise InputError(f"some rows have no {describe(auction)}; drop them with `where`")
            g = self._group(cells.get("by"))
            pool = self._auctions[cells.get("auction", "")].setdefault(g, _Pool([], []))
            values = list(map(parse, weights))
            if instance.groups[g].budgets is None:
                pool.bids.extend(values)
            else:
                with naming(f"the column '{_BUDGET}'"):
                    budget = parse(notation.numeral(cells[_BUDGET]))
                pool.bids.extend((value, budget) for value in values)
            pool.weights.extend(map(parse, weights.values()))

    @staticmethod
    def value(bid: RealBid | None) -> Fraction:
        """What a bid offers for a unit."""
        assert bid is not None
        return bid[0] if isinstance(bid, tuple) else bid

    def auctions(
        self, runs: int | None, rng: np.random.Generator
    ) -> Iterator[list[RealBid | None]]:
        """For at most so many runs, a bid or None for each bidder."""
        return islice(self._drawn(rng), runs) if self._is_dealt else self._as_held(runs, rng)

    def _group(self, label: str | None) -> int:
        if label is None:
            return 0
        with naming("`by`"):
            return group_named(self._instance, label)

    def _drawn(self, rng: np.random.Generator) -> Iterator[list[RealBid | None]]:
        """Each bidder draws from all her group's bids. A group that has none is absent."""
        pools = {g: pool for g, pool in self._auctions[""].items() if any(pool.weights)}
        if missing := len(self._instance.groups) - len(pools):
            self.notes.append(f"the log has no bid for {counted(missing, 'group')}")
        bounds = {g: _shares(pool).cumsum() for g, pool in pools.items()}
        while True:
            bids: list[RealBid | None] = []
            for g, group in enumerate(self._instance.groups):
                if g in pools:
                    places = bounds[g].searchsorted(
                        rng.random(group.bidders) * bounds[g][-1], "right"
                    )
                    bids += [pools[g].bids[i] for i in places.tolist()]
                else:
                    bids += [None] * group.bidders
            yield bids

    def _as_held(
        self, runs: int | None, rng: np.random.Generator
    ) -> Iterator[list[RealBid | None]]:
        """The log's own auctions. To keep the highest of too many bids would flatter them."""
        left_out = absent = 0
        for pools in islice(self._auctions.values(), runs):
            bids: list[RealBid | None] = []
            for g, group in enumerate(self._instance.groups):
                pool = pools.get(g, _Pool([], []))
                if any(x.denominator > 1 for x in pool.weights) or sum(pool.weights) >= 2**62:
                    raise InputError('`auction` needs counts that are whole; try `counts="none"`')
                ends = np.cumsum([0, *map(int, pool.weights)])
                kept = min(total := int(ends[-1]), group.bidders)
                places = ends.searchsorted(rng.choice(total, kept, replace=False), "right") - 1
                bids += [pool.bids[i] for i in places.tolist()] + [None] * (group.bidders - kept)
                left_out, absent = left_out + total - kept, absent + group.bidders - kept
            yield bids
        if left_out:
            self.notes.append(
                f"left out {counted(left_out, 'bid')} at random, where there were more than bidders"
            )
        if absent:
            self.notes.append(
                f"{counted(absent, 'place')} stayed empty, where there were fewer bids"
            )


def _shares(pool: _Pool) -> Floats:
    largest = max(pool.weights)
    return np.array([float(weight / largest) for weight in pool.weights])
