"""Hand over units as they arrive, one at a time or in strides, and keep the books."""

import threading
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from flowcheck.mechanisms.arrivals import NO_DUES, NOBODY, Dues, Queue
from flowcheck.model import fields
from flowcheck.model.arrays import Indices
from flowcheck.model.errors import InputError
from flowcheck.selling.ledger import Books, Handover

_AHEAD = 2**13  # the most arriving units whose handovers are prepared at once


class Seller:
    """The moving part of a sale. Threads may share it: no unit is sold twice, or lost.

    Drawing is done in bulk. `sell` only hands out what was prepared, and the books catch up with
    the supply when they are read.

    Args:
        queue_after: gives the run's handovers after a supply.
        bid_in: `[seat]`, the index of the bid there; NOBODY if what it wins stays unsold.
    """

    def __init__(self, queue_after: Callable[[int], Queue], bid_in: Indices, books: Books) -> None:
        self._queue_after, self._bid_in, self._books = queue_after, bid_in, books
        self._supply, self._lock = 0, threading.RLock()
        self._queue: Queue | None = None
        self._unbooked, self._ahead = NO_DUES, 1
        self._prepared: list[list[Handover]] = []  # for each unit after the supply `_prepared_at`
        self._prepared_at = 0
        self._is_closed = False

    @property
    def supply(self) -> int:
        """How many units have arrived."""
        return self._supply

    def sell(self) -> list[Handover]:
        """One more unit arrives. Its handovers may be none, or several that were held back."""
        with self._lock:
            if self._supply - self._prepared_at >= len(self._prepared):
                self._prepare()
            handovers = self._prepared[self._supply - self._prepared_at]
            self._supply += 1
            return handovers

    def stream(self, units: int) -> Iterator[tuple[int, Handover]]:
        """Each handover with its supply, as so many units arrive, some thousands at a time."""
        self._require_open()
        return self._stream(fields.whole(units, "units"))

    def _stream(self, left: int) -> Iterator[tuple[int, Handover]]:
        while left:
            with self._lock:
                left, dues = self._stride(left)
                handovers = self._books.handovers(dues)
            yield from zip(dues.supplies.tolist(), handovers, strict=True)

    def advance(self, units: int) -> None:
        """So many units arrive, and only `held` and `owed` show it."""
        left = fields.whole(units, "units")
        with self._lock:
            while left:
                left, _ = self._stride(left)

    def _close(self) -> None:
        """Sell nothing more, not even through a stream that was made earlier."""
        with self._lock:
            self._is_closed = True
            self._prepared = []

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError(
                "this sale's `open_sale` block has ended, so further units would never be saved; "
                "sell, and read any stream, inside such a block"
            )

    def _stride(self, units: int) -> tuple[int, Dues]:
        """Sell some of these units: how many are left, and the handovers."""
        queue = self._take_queue()
        end = self._supply + units
        dues = self._draw(queue, queue.stop_before(end))
        self._supply = queue.supply
        return end - queue.supply, dues

    def _prepare(self) -> None:
        """Draw the next units. Their number doubles, so that a short sale draws little in vain."""
        queue = self._take_queue()
        now, self._ahead = self._supply, min(2 * self._ahead, _AHEAD)
        dues, counts = self._draw(queue, now + self._ahead), np.zeros(self._ahead, int)
        if handovers := self._books.handovers(dues):
            counts = np.bincount(dues.supplies - (now + 1), minlength=self._ahead)
        in_turn = iter(handovers)
        self._prepared_at = now
        self._prepared = [list(islice(in_turn, count)) for count in counts.tolist()]

    def _take_queue(self) -> Queue:
        """The handovers from now on, in place of any that were prepared.

        `_draw` puts the queue back. So if drawing is interrupted, nothing has been sold, and the
        next call takes a new queue.
        """
        self._require_open()
        self._prepared = []
        queue = self._queue
        self._queue = None
        supply = self._catch_up()
        return queue if queue is not None and queue.supply == supply else self._queue_after(supply)

    def _draw(self, queue: Queue, supply: int) -> Dues:
        dues = queue.take(supply)
        bids = self._bid_in[dues.bidders]
        self._queue, self._unbooked = queue, dues._replace(bidders=bids).part(bids != NOBODY)
        return self._unbooked

    def _catch_up(self) -> int:
        """With the lock held, enter what has been sold. Gives the supply that it is sold up to."""
        sold, self._unbooked = self._unbooked.split(supply := self._supply)
        self._books.enter(sold)
        return supply
