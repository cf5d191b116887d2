"""One bidder's bill, in words and figures that she can check by hand."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from flowcheck.model.blocks import Block, as_html, shown
from flowcheck.model.fields import Label
from flowcheck.model.numbers import counted, show
from flowcheck.report.layout import as_text
from flowcheck.selling.cents import figure, spell_money
from flowcheck.selling.charges import Charge, Holding

_USUAL_DIGITS = 2
_SPARE_PLACES = 2  # so that sums of the figures are right to the last digit of the bill


class Statement(str):
    """Text that shows itself as it prints, at a prompt and in a notebook."""

    html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


@dataclass(frozen=True)
class Account:
    """All that a statement is made from. It has nothing of the seed, or of other bids.

    Attributes:
        group: hers, where there are several.
        bid, type: what she bid and what that plays as, as in a Sale.
        supply, covered: the units that have arrived, and those of them that the auction covers.
        owed: her bill, rounded to `digits`.
        has_slots: whether units are pages, and her holding counts quality.
    """

    name: str
    group: str | None
    bid: Label | None
    type: Label | None
    charge: Charge | None
    holding: Holding
    supply: int
    covered: int
    digits: int | None
    owed: Fraction
    has_slots: bool

    def statement(self) -> Statement:
        """Her bill, addressed to her."""
        blocks = list(self._blocks())
        statement = Statement(as_text(blocks))
        statement.html = as_html(blocks)
        return statement

    def _blocks(self) -> Iterator[Block]:
        group = "" if self.group is None else f" ({self.group})"
        supply = counted(self.supply, "page" if self.has_slots else "unit")
        yield f"Statement for {self.name}{group}, at a supply of {supply}."
        yield self._bid()
        held = sum(self.holding.values())
        digits = _USUAL_DIGITS if self.digits is None else self.digits
        places = digits + _SPARE_PLACES + len(str(int(held)))
        if self.charge is not None:
            yield from self._working(self.charge, places)
        holds = (
            f"slots of quality {figure(held)} in all" if self.has_slots else counted(held, "unit")
        )
        closing = f"You hold {holds}, and owe {self._money(self.owed, places)}"
        yield closing if closing.endswith(".") else f"{closing}."

    def _working(self, charge: Charge, places: int) -> Iterator[Block]:
        if self.covered < self.supply:
            yield f"The auction ended at a supply of {show(self.covered)}."
        yield from charge.working(self.holding, self.covered, places)
        if (exact := charge.bill(self.holding, self.covered)) != self.owed:
            yield f"{figure(exact, places)} is rounded down to {self._money(self.owed, places)}."

    def _bid(self) -> str:
        if self.bid is None:
            return "You made no bid."
        if self.type is None:
            return f"You bid {shown(self.bid)}, which is below every bid on the price list."
        if self.type == self.bid:
            return f"You bid {shown(self.bid)}."
        return (
            f"You bid {shown(self.bid)}. It counts as {shown(self.type)}, "
            "the highest bid on the price list that it reaches."
        )

    def _money(self, amount: Fraction, places: int) -> str:
        return figure(amount, places) if self.digits is None else spell_money(amount, self.digits)
