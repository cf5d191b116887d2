"""The books of a sale: the units that each bid was handed, their prices, and her bill."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, Self, TypeAlias, cast

import numpy as np

from flowcheck.mechanisms.arrivals import Dues
from flowcheck.model.arrays import Indices
from flowcheck.model.instance import Instance
from flowcheck.selling.cents import rounded_down
from flowcheck.selling.charges import Amount, Charge

# The handovers of each bid and item, if any. An item is a batch; or with slots, one slot of one
# batch, numbered batch by batch.
Counts: TypeAlias = Mapping[tuple[int, int], int]


class Handover(NamedTuple):
    """A unit goes to the bid with this index. Only the charge "per-unit" gives it a price."""

    bidder: int
    price: Fraction | None

    @property
    def slot(self) -> int | None:
        """Which slot of the page it is, counted from 0; None where there are no slots."""
        return None


class _SlotHandover(Handover):
    """A third item is the slot. Other handovers stay pairs, as released programs unpack them."""

    __slots__ = ()
    _fields = (*Handover._fields, "slot")  # type: ignore[assignment]

    def __new__(cls, bidder: int, price: Fraction | None, slot: int) -> Self:
        return tuple.__new__(cls, (bidder, price, slot))

    @property
    def slot(self) -> int:
        return cast(int, self[-1])

    def __repr__(self) -> str:
        return f"Handover(bidder={self.bidder}, price={self.price!r}, slot={self.slot})"


def _handover(bid: int, price: Fraction | None, slot: int | None) -> Handover:
    return Handover(bid, price) if slot is None else _SlotHandover(bid, price, slot)


class Books:
    """Each bid's account. In the `Dues` that it takes, a bidder is the index of a bid.

    Attributes:
        charges: `[bid]`; None if she can win nothing, or the auction has no payments.
        holdings, held: `[bid]`, her units by batch, and in all. With slots, their quality.
        has_running_prices: whether a handover's price depends on earlier ones, as rounded ones do.
    """

    def __init__(
        self, charges: Sequence[Charge | None], rule: Instance, digits: int | None
    ) -> None:
        self.charges, self._digits = charges, digits
        self._has_slots, self._qualities = rule.slots is not None, rule.qualities
        self._items = len(rule.supplies) * len(self._qualities)
        self._counts = Counter[tuple[int, int]]()
        self.holdings: list[dict[int, Amount]] = [defaultdict(int) for _ in charges]
        self.held = [0 * self._qualities[0]] * len(charges)
        self.has_running_prices = digits is not None and any(x and x.list_prices for x in charges)

    def counts(self) -> dict[tuple[int, int], int]:
        """All that was entered."""
        return dict(self._counts)

    def add(self, counts: Counts) -> None:
        """Enter units."""
        for (bid, item), handovers in counts.items():
            self._counts[bid, item] += handovers
            batch, slot = divmod(item, len(self._qualities))
            self.held[bid] += handovers * self._qualities[slot]
            self.holdings[bid][batch] += handovers * self._qualities[slot]

    def enter(self, dues: Dues) -> None:
        """Enter handovers."""
        cells = Counter(self._cells(dues).tolist()) if len(dues.supplies) else {}
        self.add({divmod(cell, self._items): count for cell, count in cells.items()})

    def bill(self, bid: int, supply: int) -> Fraction:
        """What she owes at a supply that the auction covers."""
        return rounded_down(self._exact_bill(bid, supply), self._digits)

    def _exact_bill(self, bid: int, supply: int) -> Fraction:
        charge = self.charges[bid]
        return Fraction(0) if charge is None else charge.bill(self.holdings[bid], supply)

    def handovers(self, dues: Dues) -> list[Handover]:
        """The next handovers after those entered, with their prices. They are not entered."""
        cells, places = np.unique(self._cells(dues), return_inverse=True)
        listed = [self._at_list_price(*divmod(cell, self._items)) for cell in cells.tolist()]
        handovers: list[Handover] = np.fromiter(listed, object)[places].tolist()
        return list(self._in_cents(handovers)) if self.has_running_prices else handovers

    def _at_list_price(self, bid: int, item: int) -> Handover:
        batch, slot = divmod(item, len(self._qualities))
        prices = None if (charge := self.charges[bid]) is None else charge.list_prices
        price = None if prices is None else prices[batch] * self._qualities[slot]
        return _handover(bid, price, slot if self._has_slots else None)

    def _in_cents(self, handovers: Sequence[Handover]) -> Iterator[Handover]:
        """Each price becomes the rise in the rounded bill, so that prices add up to it exactly."""
        bills = {bid: self._exact_bill(bid, 0) for bid in {x.bidder for x in handovers}}
        billed = {bid: rounded_down(bill, self._digits) for bid, bill in bills.items()}
        for handover in handovers:
            bid = handover.bidder
            bills[bid] += handover.price or 0
            before, billed[bid] = billed[bid], rounded_down(bills[bid], self._digits)
            yield _handover(bid, billed[bid] - before, handover.slot)

    def _cells(self, dues: Dues) -> Indices:
        """`[handover]`: its bid and its item, as one number."""
        return dues.bidders * self._items + dues.batches * len(self._qualities) + dues.slots
