"""Which bids of a log the user means, and the columns that this needs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from flowcheck.files.logs.filters import Condition, Where, conditions
from flowcheck.files.logs.headers import VALUES, sought
from flowcheck.files.logs.tables import Table
from flowcheck.files.money import currency_in, holds_currencies, without_unit
from flowcheck.files.sheets import name_of
from flowcheck.model.errors import InputError

_COUNTS = ("count", "counts", "weight", "weights", "probability", "probabilities", "frequency")
_NO_COUNTS = "none"


@dataclass(frozen=True)
class Selection:
    """The user's options, as `load_prior` describes them. `by` keeps the bids apart by columns."""

    column: str | int | None = None
    counts: str | int | None = None
    where: Where | None = None
    per: str | int | None = None
    top_per: str | Iterable[str | int] | None = None
    by: Sequence[str | int] = ()


class Columns:
    """The columns of a table, from 0, that a selection reads.

    Attributes:
        bids, counts, per: the columns of numbers.
        currencies: the columns that say each bid's currency, less those that the user dealt with.
        by, top_per: the columns that tell groups of rows apart.
        conditions: those on each column that has any.
        notes: the guesses that were made, and how to undo each.
    """

    def __init__(self, table: Table, selection: Selection) -> None:
        self._table, self._names = table, list(map(name_of, table.headings))
        self.notes: list[str] = []
        self.bids = self._bids(selection.column)
        self.per = None if selection.per is None else table.column(selection.per)
        self.by = list(map(table.column, selection.by))
        self.top_per = self._several(selection.top_per)
        self.counts = self._counts(selection.counts)
        self.conditions: dict[int, list[Condition]] = {}
        for condition in conditions(selection.where, self._names):
            self.conditions.setdefault(table.column(condition.column), []).append(condition)
        self.currencies = self._currencies()
        if self.bids == self.per:
            raise InputError(f"the column {table.title(self.bids)} holds the bids themselves")

    def _bids(self, column: str | int | None) -> int:
        table = self._table
        names = VALUES if column is None else (name_of(str(column)),)
        found = self._named(names) or [
            j for j, name in enumerate(self._names) if without_unit(name) in names
        ]
        if column is not None and (len(found) != 1 or self._named(names)):
            return table.column(column)
        if not found and self._names == [""]:
            return 0
        if not found:
            raise InputError(f"expected {sought(column)}; the columns are {table.titles()}")
        # Beside bids or prices, a column "type" is most often a kind of row.
        amounts = [j for j in found if not self._names[j].startswith("type")]
        if column is None and not amounts:
            amounts = [j for j, x in enumerate(self._names) if without_unit(x) in VALUES[4:]]
        if len(amounts := amounts or found) > 1:
            listed = " and ".join(map(table.title, amounts[:2]))
            raise InputError(f"the columns {listed} may both be the values; choose with --column")
        for other in set(found) - set(amounts):
            self.notes.append(f"the column {table.title(other)} was passed over; --column chooses")
        return amounts[0]

    def _counts(self, given: str | int | None) -> int | None:
        if given is not None:
            return None if str(given).lower() == _NO_COUNTS else self._table.column(given)
        taken = (self.bids, self.per, *self.by, *self.top_per)
        found = [j for j in self._named(_COUNTS) if j not in taken]
        if len(found) > 1:
            listed = " and ".join(map(self._table.title, found[:2]))
            raise InputError(
                f"the columns {listed} may both be counts; give --counts with one, or with none"
            )
        return found[0] if found else None

    def _currencies(self) -> list[int]:
        if currency_in(self._table.headings[self.bids]):  # "bid_usd" has been converted
            return []
        chosen = [
            j for j, given in self.conditions.items() if any(x.relation == "=" for x in given)
        ]
        return [
            j
            for j, name in enumerate(self._names)
            if j not in (self.bids, *self.by, *chosen)
            and holds_currencies(name, self._names[self.bids])
        ]

    def _several(self, given: str | Iterable[str | int] | None) -> list[int]:
        if given is None:
            return []
        if isinstance(given, Iterable) and not isinstance(given, str):
            return list(map(self._table.column, given))
        names = [given] if name_of(str(given)) in self._names else str(given).split(",")
        return list(map(self._table.column, names))

    def _named(self, names: Iterable[str]) -> list[int]:
        return [j for j, name in enumerate(self._names) if name in names]
