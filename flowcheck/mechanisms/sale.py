"""An auction in progress, which sells one arriving unit at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import islice, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flowcheck.mechanisms.arrivals import NO_DUES, Dues, Queue
from flowcheck.mechanisms.bidding import Bid, profile_of, value_and_budget
from flowcheck.mechanisms.billing import PER_UNIT, Books, largest_bill
from flowcheck.model import fields
from flowcheck.model.arrays import Indices
from flowcheck.model.blocks import Block, Columns, group_name, shown
from flowcheck.model.fields import Label
from flowcheck.model.group import value_in
from flowcheck.model.numbers import counted, show, spell
from flowcheck.model.ratios import Row
from flowcheck.report.layout import Presentable

if TYPE_CHECKING:
    from flowcheck.mechanisms.base import Mechanism

_AHEAD = 2**13  # the most arriving units whose handovers are prepared at once


class Handover(NamedTuple):
    """A unit goes to the bid with this index. It has a price under "per-unit"."""

    bidder: int
    price: Fraction | None


class Sale(Presentable):
    """An auction on given bids, from `Mechanism.start` or `load_sale`.

    What happens to a unit depends on the seed and the unit's number alone. So the state is no more
    than the supply so far and what each bidder was handed, and a sale can go on from any supply.

    Attributes:
        mechanism, seed, charge: as it was started.
        entries: each bid with the type that it plays as.
        profile: the type of every bidder of the auction, absent ones too.
    """

    def __init__(self, mechanism: "Mechanism", bids: Sequence[Bid], seed: int, charge: str) -> None:
        mechanism.terms.check(charge)
        self.mechanism, self.entries, self.seed, self.charge = mechanism, tuple(bids), seed, charge
        instance, terms = mechanism.instance, mechanism.terms
        self.profile = profile_of(instance, terms.menus, bids)
        self._groups = instance.membership[: len(bids)]
        self._plays = np.zeros(len(self.profile), bool)  # [bidder]: whether she can win
        unpriced = (None,) * len(instance.supplies)
        self._prices: list[Sequence[Fraction | None]] = [unpriced] * len(bids)
        for i, g, t in self._players():
            self._plays[i] = True
            if charge == PER_UNIT:
                self._prices[i] = terms.prices(g, t)
        self._supply, self._books = 0, Books(self._prices)
        # `sell` only hands out what was prepared, and the books catch up when they are read.
        self._queue: Queue | None = None
        self._unbooked, self._ahead = NO_DUES, 1
        self._prepared: Iterator[list[Handover]] = iter(())

    def sell(self) -> list[Handover]:
        """One more unit arrives. Its handovers may be none, or several that were held back."""
        for handovers in self._prepared:
            self._supply += 1
            return handovers
        self._prepare()
        return self.sell()

    def stream(self, units: int) -> Iterator[tuple[int, Handover]]:
        """Each handover with its supply, as so many units arrive, some thousands at a time."""
        for dues in self._strides(units):
            yield from zip(dues.supplies.tolist(), self._handovers(dues), strict=True)

    def advance(self, units: int) -> None:
        """So many units arrive, and only `held` and `owed` show it."""
        for _ in self._strides(units):
            pass

    def _strides(self, units: int) -> Iterator[Dues]:
        end = self._supply + fields.whole(units, "units")
        while self._supply < end:
            self._supply, dues = self._draw(lambda queue: queue.stop_before(end))
            yield dues

    def _prepare(self) -> None:
        """Draw the next units. Their number doubles, so that a short sale draws little in vain."""
        now, self._ahead = self._supply, min(2 * self._ahead, _AHEAD)
        _, dues = self._draw(lambda _: now + self._ahead)
        handovers, counts = self._handovers(dues), np.zeros(self._ahead, int)
        if handovers:
            counts = np.bincount(dues.supplies - (now + 1), minlength=self._ahead)
        self._prepared = map(list, map(islice, repeat(iter(handovers)), counts.tolist()))

    def _draw(self, stop: Callable[[Queue], int]) -> tuple[int, Dues]:
        """A later supply, and the handovers from now until then, in place of any prepared ones."""
        self._booked()
        # If drawing is interrupted, nothing has been sold, and the next call takes a new queue.
        queue, self._queue, self._prepared = self._queue, None, iter(())
        if queue is None or queue.supply != self._supply:
            queue = self.mechanism.queue(self.profile, self.seed, self._supply)
        dues = queue.take(stop(queue))
        self._queue, self._unbooked = queue, dues.part(self._plays[dues.bidders])
        return queue.supply, self._unbooked

    def _handovers(self, dues: Dues) -> list[Handover]:
        distinct, places = self._cells(dues)
        handovers = [Handover(bidder, self._prices[bidder][batch]) for bidder, batch in distinct]
        return np.fromiter(handovers, object)[places].tolist()  # type: ignore[no-any-return]

    def _cells(self, dues: Dues) -> tuple[list[tuple[int, int]], Indices]:
        """The distinct pairs of a bidder and a batch, and each handover's place among them."""
        width = len(self.mechanism.instance.supplies)
        cells, places = np.unique(dues.bidders * width + dues.batches, return_inverse=True)
        return [divmod(cell, width) for cell in cells.tolist()], places

    def _booked(self) -> Books:
        sold, self._unbooked = self._unbooked.split(self._supply)
        if len(sold.supplies):
            distinct, places = self._cells(sold)
            for (bidder, batch), units in zip(distinct, np.bincount(places).tolist(), strict=True):
                self._books.add(bidder, batch, units)
        return self._books

    @property
    def supply(self) -> int:
        """How many units have arrived."""
        return self._supply

    @property
    def bids(self) -> tuple[Label | None, ...]:
        """The bids as they were made; with private budgets, each as the text "value:budget"."""
        return tuple(bid.label for bid in self.entries)

    @property
    def types(self) -> tuple[Label | None, ...]:
        """The type that each bid plays as; None if it can win nothing."""
        groups, pairs = self.mechanism.instance.groups, zip(self._groups, self.entries, strict=True)
        return tuple(None if bid.type is None else groups[g].types[bid.type] for g, bid in pairs)

    @property
    def held(self) -> tuple[int, ...]:
        """Each bid's units so far."""
        return tuple(self._booked().held)

    @property
    def owed(self) -> Row | None:
        """Each bid's bill so far; None if the rule has no payments."""
        terms = self.mechanism.terms
        if terms.payments is None:
            return None
        if self.charge == PER_UNIT:
            return self._booked().bills()
        sold = min(self._supply, self.mechanism.units)
        kinds = {(g, t) for _, g, t in self._players()}
        return self._for_each_bid({kind: terms.expected(*kind, sold) for kind in kinds})

    @property
    def budgets(self) -> tuple[Fraction | None, ...]:
        """Each bid's own budget, or else the one that the rule states for her group, or None."""
        groups = self.mechanism.instance.groups
        return tuple(
            groups[g].budget
            if groups[g].budgets is None or bid.label is None
            else value_and_budget(bid.label, "bid")[1]
            for g, bid in zip(self._groups, self.entries, strict=True)
        )

    @cached_property
    def largest_bills(self) -> Row | None:
        """The most that each bid can come to owe, with any luck and at any supply."""
        mechanism, terms = self.mechanism, self.mechanism.terms
        if terms.payments is None:
            return None
        seats = {(g, t): i for i, g, t in self._players()}
        if self.charge != PER_UNIT:
            return self._for_each_bid({(g, t): terms.payments[g][:, t].max() for g, t in seats})
        winnable = mechanism.winnable(self.profile)
        return self._for_each_bid(
            {
                kind: largest_bill(winnable[i], terms.prices(*kind), mechanism.units)
                for kind, i in seats.items()
            }
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the bids, and whether rounding them down is truthful."""
        notes, pairs = [], list(zip(self.bids, self.types, strict=True))
        if cuts := [value_in(bid) - value_in(t) for bid, t in pairs if t is not None and t != bid]:
            size = f"by at most {show(max(cuts))}" if max(cuts) else "in their budgets alone"
            notes.append(f"rounded {counted(len(cuts), 'bid')} down to the auction's types, {size}")
        if low := sum(kind is None and bid is not None for bid, kind in pairs):
            notes.append(f"{counted(low, 'bid')} below every type can win nothing")
        if absent := len(self.profile) - sum(bid is not None for bid in self.bids):
            notes.append(f"{counted(absent, 'bidder')} absent; what they would win stays unsold")
        if reason := self.mechanism.terms.untruthfulness:
            notes.append(reason)
        if self.charge == PER_UNIT and (misfit := self.mechanism.terms.misfit)[0]:
            notes.append(f"{misfit[1]}; that is within the tolerance, and prices leave it out")
        return tuple(notes)

    def counts(self) -> dict[tuple[int, int], int]:
        """The units handed to each bidder in each batch: with the supply, the whole state."""
        return dict(self._booked().counts)

    def resumed(self, supply: int, counts: Mapping[tuple[int, int], int]) -> "Sale":
        """The same sale at another supply, with these `counts`."""
        sale = Sale(self.mechanism, self.entries, self.seed, self.charge)
        sale._supply = supply
        for (bidder, batch), units in counts.items():
            sale._books.add(bidder, batch, units)
        return sale

    def _players(self) -> Iterator[tuple[int, int, int]]:
        """The bidders who can win, each with her group and type."""
        for i, (g, bid) in enumerate(zip(self._groups, self.entries, strict=True)):
            if bid.type is not None:
                yield i, g, bid.type

    def _for_each_bid(self, amounts: Mapping[tuple[int, int], Fraction]) -> Row:
        """Each bid's amount, from that of each group and type; 0 for those who can win nothing."""
        found = [Fraction(0)] * len(self.entries)
        for i, g, t in self._players():
            found[i] = amounts[g, t]
        return tuple(found)

    def _blocks(self) -> Iterator[Block]:
        instance, owed = self.mechanism.instance, self.owed
        columns: dict[str, Sequence[Label | None]] = {"bidder": range(1, len(self.entries) + 1)}
        is_rounded = self.types != self.bids or len(self.entries) < instance.bidders
        if is_rounded and len(instance.groups) > 1:
            columns["group"] = [group_name(instance, g) for g in self._groups]
        columns["bid"] = self.bids
        if is_rounded:
            columns["plays as"] = self.types
        columns["units"] = self.held
        if owed is not None:
            columns["owes"] = list(map(show, owed))
        if self.charge == PER_UNIT:
            columns["largest possible bill"] = list(map(show, self.largest_bills or ()))
            columns["budget"] = [None if x is None else show(x) for x in self.budgets]
        yield f"After {counted(self._supply, 'unit')} (seed {spell(self.seed)}):"
        rows = zip(*columns.values(), strict=True)
        cells = [["-" if x is None else shown(x) for x in row] for row in rows]
        yield Columns(list(columns), cells, whole=True)
        if self.charge == PER_UNIT and any(self.budgets):
            yield "Only winners pay, so a budget holds in expectation, and one bill may pass it."

    def __reduce__(self) -> tuple[object, ...]:
        """A copy or a pickle goes on from here too, though a generator cannot be copied."""
        started = self.mechanism, self.entries, self.seed, self.charge
        return _restored, (started, self._supply, self.counts())

    def __repr__(self) -> str:
        return f"<Sale: {counted(len(self.entries), 'bid')}, at supply {show(self._supply)}>"


def _restored(
    started: tuple["Mechanism", Sequence[Bid], int, str],
    supply: int,
    counts: Mapping[tuple[int, int], int],
) -> Sale:
    return Sale(*started).resumed(supply, counts)
