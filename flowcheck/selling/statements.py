"""What bidders are shown: the `PriceList` before a sale, and each one's `Statement` of her bill.

A statement is in words and figures that she can check by hand. It is made from an `Account`, and
her charge supplies the working.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flowcheck.auctions.terms import Terms
from flowcheck.model.display import (
    Block,
    Columns,
    Presentable,
    Recorded,
    Tabular,
    as_html,
    as_text,
    shown,
)
from flowcheck.model.fields import Label
from flowcheck.model.group import group_labels
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.selling.charges import CHARGES, Charge, Holding, figure, rounded_down, spell_money

_HEADINGS = {"units": "expected units", "payment": "expected payment", "price": "price per unit"}
_USUAL_DIGITS = 2
_SPARE_PLACES = 2  # so that sums of the figures are right to the last digit of the bill


class PriceList(Presentable, Tabular, Recorded):
    """A row for each group, bid and stated supply.

    Its columns are `group` where there are several, `bid`, `supply`, the expected `units` and
    `payment`, and the `price` of a unit in that batch, if there is one whatever the others bid.
    """

    def __init__(self, instance: Instance, terms: Terms) -> None:
        self._instance = instance
        self._terms = terms
        self._has_prices = terms.is_interim and terms.why_not_per_unit() is None

    def _rows(self) -> Iterator[dict[str, Any]]:
        groups = self._instance.groups
        for g, name in enumerate(group_labels(groups)):
            owner = {"group": name} if len(groups) > 1 else {}
            for t in self._terms.menus[g].order:
                columns = self._columns(g, t)
                for cells in zip(*columns.values(), strict=True):
                    figures = dict(zip(columns, cells, strict=True))
                    yield {**owner, "bid": groups[g].types[t], **figures}

    def _columns(self, g: int, t: int) -> dict[str, Any]:
        """The figures of one type, each `[supply]`."""
        units = self._instance.groups[g].rule[:, t]
        columns: dict[str, Any] = {"supply": self._instance.supplies, "units": units.row()}
        if self._terms.mean_payments is not None:
            columns["payment"] = self._terms.mean_payments[g][:, t].row()
        if self._has_prices:
            prices = self._terms.interim_tariff(g, t).prices
            steps = zip(prices, units.increments().row(), strict=True)
            columns["price"] = [price if gain else None for price, gain in steps]
        return columns

    def _record(self) -> Mapping[str, object]:
        """The rows, as `prices`, and the default `charge`, or None if a sale must name one."""
        return {"charge": self._terms.default_charge, "prices": list(self._rows())}

    def _blocks(self) -> Iterator[Block]:
        rows = list(self._rows())
        is_rounded = all(menu.has_values for menu in self._terms.menus)
        rounding = " A bid counts as the highest of these that it reaches." if is_rounded else ""
        yield f"The price list, on average over a bidder's rivals.{rounding}"
        cells = [[_cell(key, value) for key, value in row.items()] for row in rows]
        yield Columns([_HEADINGS.get(key, key) for key in rows[0]], cells, whole=True)
        if self._terms.why_no_bills is None:
            yield self._promise()
            if not self._terms.is_interim:
                yield "What she owes depends on her rivals' bids too."
        if self._has_prices:
            yield 'With `charge="per-unit"` she pays the price for each unit that she is handed.'

    def _promise(self) -> str:
        charge = self._terms.default_charge
        if charge is None:
            return "It has no default charge, so a sale must name its `charge`."
        return CHARGES[charge].promise(self._terms)

    def __repr__(self) -> str:
        return self.summary()


def _cell(key: str, value: Fraction | str | None) -> str:
    if value is None:
        return "-"
    return approximate(Fraction(value)) if key in _HEADINGS else shown(value)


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
        digits: the decimal places that her bill is rounded down to, or None.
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
    has_slots: bool

    @property
    def _exact_bill(self) -> Fraction:
        return Fraction(0) if self.charge is None else self.charge.bill(self.holding, self.covered)

    @property
    def _owed(self) -> Fraction:
        return rounded_down(self._exact_bill, self.digits)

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
        closing = f"You hold {holds}, and owe {self._money(self._owed, places)}"
        yield closing if closing.endswith(".") else f"{closing}."

    def _working(self, charge: Charge, places: int) -> Iterator[Block]:
        if self.covered < self.supply:
            yield f"The auction ended at a supply of {show(self.covered)}."
        yield from charge.working(self.holding, self.covered, places)
        exact = self._exact_bill
        if exact != self._owed:
            yield f"{figure(exact, places)} is rounded down to {self._money(self._owed, places)}."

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
