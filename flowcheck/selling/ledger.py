"""What changes in a sale: the supply so far, the units that each bid was handed, and her bill.

The auction's `Queue` draws who is handed what, in bulk, as `Dues`. A `Ledger` takes those as the
units arrive, and enters them in its `Books`. The books ask each bid's `Charge` for her bill, and
for the price of a `Handover`.

Threads may share a ledger, since its lock guards all that changes, the books too.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from flowcheck.auctions.arrivals import NO_DUES, NOBODY, Dues, Queue
from flowcheck.model.arrays import Indices
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Row
from flowcheck.selling.charges import Amount, Charge, Holding, rounded_down

_MOST_AHEAD = 2**13  # arriving units whose handovers are prepared at once

# How many handovers each bid has had of each item, if any. An item is a batch; or with slots, one
# slot of one batch, numbered batch by batch.
Counts: TypeAlias = Mapping[tuple[int, int], int]


class Handover(msgspec.Struct, frozen=True, order=True, gc=False):
    """A unit goes to a bidder. It unpacks as `bidder, price`.

    Attributes:
        bidder: the index of her bid.
        price: what it adds to her bill, under the charge "per-unit"; otherwise None.
        slot: which slot of the page it is, counted from 0; None where there are no slots.
    """

    bidder: int
    price: Fraction | None
    slot: int | None = None

    def __iter__(self) -> Iterator[int | Fraction | None]:
        return iter((self.bidder, self.price))


class Standing(NamedTuple):
    """A sale at one moment: its supply, and `[bid]`, what each holds and owes."""

    supply: int
    held: tuple[Amount, ...]
    owed: Row | None


class Books:
    """Each bid's units and bill. In the `Dues` that it takes, a bidder is the index of a bid.

    Args:
        rule: the auction's rule.
        bids: how many there are.
        make_charges: gives `charges` when they are first needed, which in a run they never are.
        digits: the decimal places that bills are rounded down to, or None.

    Attributes:
        counts: all that was entered.
        holdings, held: `[bid]`, her units by batch, and in all. With slots, their quality.
    """

    def __init__(
        self,
        rule: Instance,
        bids: int,
        make_charges: Callable[[], Sequence[Charge | None]],
        digits: int | None,
    ) -> None:
        self._make_charges = make_charges
        self._digits = digits
        self._has_slots = rule.slots is not None
        self._qualities = rule.market.qualities
        self._items = len(rule.supplies) * len(self._qualities)
        self.counts: dict[tuple[int, int], int] = defaultdict(int)
        self.holdings: dict[int, dict[int, Amount]] = defaultdict(lambda: defaultdict(int))
        self.held = [0 * self._qualities[0]] * bids

    @cached_property
    def charges(self) -> Sequence[Charge | None]:
        """`[bid]`: her charge; None if she can win nothing, or the auction has no payments."""
        return self._make_charges()

    @cached_property
    def has_running_prices(self) -> bool:
        """Whether a handover's price depends on earlier ones, as a rounded price does."""
        if self._digits is None:
            return False
        return any(charge and charge.list_prices for charge in self.charges)

    def add(self, counts: Counts) -> None:
        """Enter so many handovers of each bid and item."""
        for (bid, item), count in counts.items():
            batch, slot = divmod(item, len(self._qualities))
            amount = count * self._qualities[slot]
            self.counts[bid, item] += count
            self.held[bid] += amount
            self.holdings[bid][batch] += amount

    def enter(self, dues: Dues) -> None:
        """Enter handovers that were drawn."""
        cells, counts = np.unique(self._cells(dues), return_counts=True)
        pairs = zip(cells.tolist(), counts.tolist(), strict=True)
        self.add({divmod(cell, self._items): count for cell, count in pairs})

    def bill(self, bid: int, supply: int) -> Fraction:
        """Her bill at a supply that the auction covers."""
        return rounded_down(self._exact_bill(bid, supply), self._digits)

    def _exact_bill(self, bid: int, supply: int) -> Fraction:
        charge = self.charges[bid]
        return Fraction(0) if charge is None else charge.bill(self.holdings[bid], supply)

    def priced(self, dues: Dues) -> list[Handover]:
        """The handovers that follow those entered, with their prices. They are not entered."""
        if not len(dues.supplies):
            return []
        cells, places = np.unique(self._cells(dues), return_inverse=True)
        distinct = [self._at_list_price(cell) for cell in cells.tolist()]
        handovers = [distinct[place] for place in places.tolist()]
        return list(self._rounded(handovers)) if self.has_running_prices else handovers

    def _at_list_price(self, cell: int) -> Handover:
        bid, item = divmod(cell, self._items)
        batch, slot = divmod(item, len(self._qualities))
        charge = self.charges[bid]
        price = None
        if charge is not None and charge.list_prices is not None:
            price = charge.list_prices[batch] * self._qualities[slot]
        return Handover(bid, price, slot if self._has_slots else None)

    def _rounded(self, handovers: Sequence[Handover]) -> Iterator[Handover]:
        """Each price becomes the rise in the rounded bill, so that prices add up to it exactly."""
        winners = {handover.bidder for handover in handovers}
        exact = {bid: self._exact_bill(bid, 0) for bid in winners}  # prices need no supply
        billed = {bid: rounded_down(bill, self._digits) for bid, bill in exact.items()}
        for handover in handovers:
            bid = handover.bidder
            before = billed[bid]
            exact[bid] += handover.price or 0
            billed[bid] = rounded_down(exact[bid], self._digits)
            yield Handover(bid, billed[bid] - before, handover.slot)

    def _cells(self, dues: Dues) -> Indices:
        """`[handover]`: its bid and its item, as one number."""
        return dues.bidders * self._items + dues.batches * len(self._qualities) + dues.slots


class Ledger:
    """Sells the units of one sale, so that none is sold twice or lost.

    Drawing is done in bulk. `sell` only hands out what was prepared, and the books catch up with
    the supply when they are read.

    Args:
        queue_after: gives the auction's handovers after a supply.
        bid_in: `[seat]`, the index of the bid there; NOBODY if what it wins stays unsold.
        books: empty ones, which from now on are this ledger's alone.
        units: how many whole units the auction covers.
    """

    def __init__(
        self, queue_after: Callable[[int], Queue], bid_in: Indices, books: Books, units: int
    ) -> None:
        self._queue_after = queue_after
        self._bid_in = bid_in
        self._books = books
        self._units = units
        self._lock = threading.RLock()
        self._supply = 0
        self._is_closed = False
        self._queue: Queue | None = None
        self._unbooked = NO_DUES  # drawn and not entered; those up to `_supply` are sold
        self._prepared: list[list[Handover]] = []  # for each unit after the supply `_prepared_at`
        self._prepared_at = 0
        self._ahead = 1  # how many units were prepared last time

    # Selling

    def sell(self) -> list[Handover]:
        """Sell one unit, and give its handovers."""
        with self._lock:
            if self._supply - self._prepared_at >= len(self._prepared):
                self._prepare()
            handovers = self._prepared[self._supply - self._prepared_at]
            self._supply += 1
            return handovers

    def strides(self, units: int) -> Iterator[tuple[int, Dues]]:
        """Sell units some thousands at a time: the supply after each stride, and its handovers."""
        while units:
            with self._lock:
                queue = self._take_queue()
                end = self._supply + units
                dues = self._draw(queue, queue.stop_before(end))
                supply = queue.supply
                self._supply = supply
            units = end - supply
            yield supply, dues

    def advance(self, units: int) -> None:
        """Sell so many units, with no other thread's in between."""
        with self._lock:
            for _ in self.strides(units):
                pass

    def stream(self, units: int) -> Iterator[tuple[int, Handover]]:
        """Sell so many units, and give each handover with its supply."""
        strides = self.strides(units)
        while True:
            with self._lock:  # a price depends on the books, so nobody may sell in between
                stride = next(strides, None)
                if stride is None:
                    return
                _, dues = stride
                handovers = self._books.priced(dues)
            yield from zip(dues.supplies.tolist(), handovers, strict=True)

    def resume(self, supply: int, counts: Counts) -> None:
        """Begin at a supply, with these handovers made already."""
        with self._lock:
            self._supply = supply
            self._books.add(counts)

    def close(self) -> None:
        """Sell nothing more, not even through a stream that was made earlier."""
        with self._lock:
            self._is_closed = True
            self._prepared = []

    def require_open(self) -> None:
        """Refuse to go on after `close`."""
        with self._lock:
            if self._is_closed:
                raise InputError(
                    "this sale's `open_sale` block has ended, so further units would never be "
                    "saved; sell, and read any stream, inside such a block"
                )

    def _prepare(self) -> None:
        """Draw the next units. Their number doubles, so that a short sale draws little in vain."""
        queue = self._take_queue()
        self._ahead = min(2 * self._ahead, _MOST_AHEAD)
        dues = self._draw(queue, self._supply + self._ahead)
        handovers = self._books.priced(dues)
        ends = [0] * self._ahead  # `[unit]`: how many of the handovers are due by then
        if handovers:  # past the auction's end there are none, and a supply may not fit an int64
            offsets = dues.supplies - (self._supply + 1)
            ends = np.bincount(offsets, minlength=self._ahead).cumsum().tolist()
        self._prepared_at = self._supply
        self._prepared = [handovers[start:end] for start, end in pairwise([0, *ends])]

    def _take_queue(self) -> Queue:
        """The queue of handovers from now on, in place of any that were prepared.

        `_draw` puts the queue back. So if drawing is interrupted, nothing has been sold, and the
        next call takes a new queue.
        """
        self.require_open()
        self._prepared = []
        queue = self._queue
        self._queue = None
        self._catch_up()
        if queue is None or queue.supply != self._supply:
            return self._queue_after(self._supply)
        return queue

    def _draw(self, queue: Queue, supply: int) -> Dues:
        """The handovers up to a supply, by bid and not by seat."""
        dues = queue.take(supply)
        bids = self._bid_in[dues.bidders]
        dues = Dues(dues.supplies, bids, dues.batches, dues.slots)
        if NOBODY in bids:  # what an absent bidder wins stays unsold
            dues = dues.part(bids != NOBODY)
        self._unbooked = dues
        self._queue = queue
        return dues

    def _catch_up(self) -> None:
        """Enter in the books what has been sold."""
        if len(self._unbooked.supplies):
            sold, self._unbooked = self._unbooked.split(self._supply)
            self._books.enter(sold)

    # Reading. What one call gives is of one moment, though other threads go on selling.

    @property
    def supply(self) -> int:
        """How many units have arrived."""
        with self._lock:
            return self._supply

    @property
    def charges(self) -> Sequence[Charge | None]:
        """Each bid's charge, as in `Books`."""
        with self._lock:
            return self._books.charges

    @property
    def has_running_prices(self) -> bool:
        """Whether a handover's price depends on earlier ones."""
        with self._lock:
            return self._books.has_running_prices

    def held(self) -> tuple[Amount, ...]:
        """Each bid's units so far."""
        with self._lock:
            self._catch_up()
            return tuple(self._books.held)

    def standing(self) -> Standing:
        """The supply, and each bid's units and bill."""
        with self._lock:
            held = self.held()
            covered = min(self._supply, self._units)
            owed = tuple(self._books.bill(bid, covered) for bid in range(len(held)))
            return Standing(self._supply, held, owed)

    def holding(self, bid: int) -> tuple[int, Holding]:
        """The supply, and one bid's units by batch."""
        with self._lock:
            self._catch_up()
            return self._supply, dict(self._books.holdings[bid])

    def state(self) -> tuple[int, dict[tuple[int, int], int]]:
        """The supply and the counts of handovers, from which `resume` goes on."""
        with self._lock:
            self._catch_up()
            return self._supply, dict(self._books.counts)
