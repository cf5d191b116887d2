"""The books of a sale: the units that each bid was handed, their prices, and her bill."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from flowcheck.mechanisms.arrivals import Dues
from flowcheck.mechanisms.cents import rounded_down
from flowcheck.mechanisms.charges import Charge, Holding
from flowcheck.model.arrays import Indices
from flowcheck.model.ratios import Row

Counts: TypeAlias = Mapping[tuple[int, int], int]  # the units of each bid and batch, if any


class Handover(NamedTuple):
    """A unit goes to the bid with this index. Under the charge "expected" it has no price."""

    bidder: int
    price: Fraction | None


class Books:
    """Each bid's account. In the `Dues` that it takes, a bidder is the index of a bid.

    Attributes:
        charges: `[bid]`; None if she can win nothing, or the auction has no payments.
        holdings, held: `[bid]`, her units by batch, and in all.
        has_running_prices: whether a handover's price depends on what she held before.
    """

    def __init__(self, charges: Sequence[Charge | None], supplies: Row, digits: int | None) -> None:
        self.charges, self._supplies, self._digits = charges, supplies, digits
        self.holdings = [Counter[int]() for _ in charges]
        self.held = [0] * len(charges)
        self.has_running_prices = any(
            x is not None and x.is_itemised and (digits is not None or x.list_prices is None)
            for x in charges
        )

    def counts(self) -> dict[tuple[int, int], int]:
        """All that was entered."""
        return {(i, k): units for i, own in enumerate(self.holdings) for k, units in own.items()}

    def add(self, counts: Counts) -> None:
        """Enter units."""
        for (bid, batch), units in counts.items():
            self.held[bid] += units
            self.holdings[bid][batch] += units

    def enter(self, dues: Dues) -> None:
        """Enter handovers."""
        if len(dues.supplies):
            distinct, places = self._cells(dues)
            self.add(dict(zip(distinct, np.bincount(places).tolist(), strict=True)))

    def bill(self, bid: int, supply: int) -> Fraction:
        """What she owes at a supply that the auction covers."""
        return self._bill(bid, self.holdings[bid], supply)

    def itemised(self, bid: int) -> Fraction:
        """The sum of her handovers' prices: her bill as it stood at the last of them."""
        return self._itemised(bid, self.holdings[bid])

    def handovers(self, dues: Dues) -> list[Handover]:
        """The next handovers after those entered, with their prices. They are not entered."""
        if self.has_running_prices:
            return list(self._at_running_prices(dues))
        distinct, places = self._cells(dues)
        handovers = [Handover(bid, self._list_price(bid, batch)) for bid, batch in distinct]
        return np.fromiter(handovers, object)[places].tolist()  # type: ignore[no-any-return]

    def _list_price(self, bid: int, batch: int) -> Fraction | None:
        prices = None if (charge := self.charges[bid]) is None else charge.list_prices
        return None if prices is None else prices[batch]

    def _at_running_prices(self, dues: Dues) -> Iterator[Handover]:
        """Each price is a difference of two rounded bills, so the prices add up to the last."""
        present = np.unique(dues.bidders).tolist()
        holdings = {bid: self.holdings[bid].copy() for bid in present}
        billed = {bid: self.itemised(bid) for bid in present}
        for bid, batch in zip(dues.bidders.tolist(), dues.batches.tolist(), strict=True):
            holdings[bid][batch] += 1
            before, billed[bid] = billed[bid], self._itemised(bid, holdings[bid])
            yield Handover(bid, billed[bid] - before)

    def _itemised(self, bid: int, holding: Holding) -> Fraction:
        return self._bill(bid, holding, math.floor(self._supplies[max(holding, default=0)]))

    def _bill(self, bid: int, holding: Holding, supply: int) -> Fraction:
        if (charge := self.charges[bid]) is None:
            return Fraction(0)
        return rounded_down(charge.bill(holding, supply), self._digits)

    def _cells(self, dues: Dues) -> tuple[list[tuple[int, int]], Indices]:
        """The distinct pairs of a bid and a batch, and each handover's place among them."""
        width = len(self._supplies)
        cells, places = np.unique(dues.bidders * width + dues.batches, return_inverse=True)
        return [divmod(cell, width) for cell in cells.tolist()], places
