"""What an auction offers each bid, for a seller to publish."""

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from flowcheck.mechanisms.terms import Terms
from flowcheck.model import data
from flowcheck.model.blocks import Block, Columns, shown
from flowcheck.model.group import group_labels
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate
from flowcheck.report.layout import Presentable
from flowcheck.selling.charges import CHARGES

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {"units": "expected units", "payment": "expected payment", "price": "price per unit"}


class PriceList(Presentable):
    """A row for each group, bid and stated supply.

    Its columns are `group` where there are several, `bid`, `supply`, the expected `units` and
    `payment`, and the `price` of a unit in that batch, if there is one whatever the others bid.
    """

    def __init__(self, instance: Instance, terms: Terms) -> None:
        self._instance, self._terms = instance, terms
        self._has_prices = terms.is_interim and terms.why_not_per_unit() is None

    def _rows(self) -> Iterator[dict[str, Any]]:
        instance, terms = self._instance, self._terms
        for g, name in enumerate(group_labels(instance.groups)):
            group, owner = instance.groups[g], {"group": name} if len(instance.groups) > 1 else {}
            for t in terms.menus[g].order:
                columns: dict[str, Any] = {"supply": instance.supplies}
                columns["units"] = group.rule[:, t].row()
                if terms.mean_payments is not None:
                    columns["payment"] = terms.mean_payments[g][:, t].row()
                if self._has_prices:
                    gains = group.rule[:, t].increments().row()
                    prices = zip(terms.interim_tariff(g, t).prices, gains, strict=True)
                    columns["price"] = [price if gain else None for price, gain in prices]
                for cells in zip(*columns.values(), strict=True):
                    yield {**owner, "bid": group.types[t], **dict(zip(columns, cells, strict=True))}

    def to_dict(self) -> dict[str, Any]:
        """The rows, as `prices`, and the default `charge`, or None if a sale must name one."""
        return data.record({"charge": self._terms.default_charge, "prices": list(self._rows())})

    def to_frame(self) -> "pd.DataFrame":
        """The rows."""
        return data.frame(self._rows())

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
