"""Rows that sum a log's bids, and must not pass for bids.

A row that is labelled, as by "Total" or "watch Total", is left out if it adds up. Any other row
that may be a total is an error, unless the user has said to keep or to drop such rows:

    one that is labelled "Total" or "Mean", and does not add up;
    a last row that is labelled at all, or is the sum of four or more above it;
    a last row that is the largest, and alone has nothing beside its amounts.

Reports have their totals at an end, so rows in between are looked at only once one is found.
"""

from collections.abc import Sequence

import numpy as np
from pyarrow import compute

from flowcheck.files.logs.columns import are_amounts
from flowcheck.files.summaries import ANY_LABEL, is_summary, is_total, may_be_summary
from flowcheck.files.tables.batches import Batch, encoded, to_numpy
from flowcheck.files.tables.table import SourceTable
from flowcheck.model import fields
from flowcheck.model.arrays import Mask
from flowcheck.model.errors import InputError
from flowcheck.model.sample import Amounts

CHOICES = ("keep", "drop")
_SLACK = 1000  # a spreadsheet's rounded total may differ by one part in so many
_FEW = 4  # among fewer, the last bid can well be the sum of the others by chance


class Totals:
    """Follows the running sums of a log's columns of amounts, batch by batch.

    Attributes:
        count: how many rows were left out.
    """

    def __init__(self, table: SourceTable, amounts: Sequence[int], choice: str | None) -> None:
        self._choice = None if choice is None else fields.choice(choice, "totals", CHOICES)
        head = table.head
        self._others = [j for j in range(len(table.headings)) if j not in amounts]
        if head[1:]:  # "total" may be the kind of every row
            self._others = [j for j in self._others if not all(is_total(row[j]) for row in head)]
        self._are_labelled = bool(head[1:]) and all(any(self._labels(row)) for row in head[:-1])
        self._sums: Amounts = np.zeros(len(amounts))
        self._largest = 0
        self._rows = 0  # with a bid above 0
        self._starts = [(0, self._sums)]  # the rows and sums at which a total may have begun
        self._in_doubt: int | None = None  # a row whose total is of a single bid
        self._has_subtotals = False
        self._name: int | None = None  # a row whose label was taken for a name
        self.count = 0

    def among(self, batch: Batch, amounts: Amounts) -> Mask:
        """`[row]`: whether it is a total, given the batch's `[row, column]` amounts."""
        found = np.zeros(len(batch), bool)
        if self._choice == "keep":
            return found
        is_stated = are_amounts(amounts)
        amounts = np.where(is_stated, amounts, 0)
        is_last = np.zeros(len(batch), bool)
        is_last[-1:] = batch.numbers[-1:] == batch.last
        suspects = np.flatnonzero(self._labelled(batch) | is_last)
        suspects = suspects[is_stated[suspects].any(axis=1)]
        start = 0
        for i, line in zip(suspects.tolist(), batch.only(suspects).lines(), strict=True):
            self._add(amounts[start:i])
            summed = self._rows_summed(amounts[i], is_stated[i])
            is_largest = amounts[i, 0] > self._largest and self._rows > 1
            found[i] = self._is_total(line.number, line.cells, summed, is_last[i], is_largest)
            start = i + found[i]
            self._starts += [(self._rows, self._sums)] * int(found[i])
        self._add(amounts[start:])
        self.count += int(found.sum())
        return found

    def check(self) -> None:
        """Refuse totals that may be chance, and a label that is a total in some rows only."""
        doubtful = self._in_doubt or (self._name if self._has_subtotals else None)
        if doubtful:
            raise _doubt(doubtful)

    def _labels(self, cells: list[str]) -> list[str]:
        return [cells[j] for j in self._others]

    def _labelled(self, batch: Batch) -> Mask:
        found = np.zeros(len(batch), bool)
        for j in self._others if batch.is_edge or self.count or self._choice else ():
            if "string" in str(batch.columns[j].type):
                cells, codes = encoded(batch.columns[j])
                found |= to_numpy(compute.match_substring_regex(cells, ANY_LABEL))[codes]
        return found

    def _add(self, amounts: Amounts) -> None:
        self._sums = self._sums + amounts.sum(axis=0)
        self._largest = max(self._largest, amounts[:, 0].max(initial=0))
        self._rows += int(np.count_nonzero(amounts.any(axis=1)))

    def _rows_summed(self, amounts: Amounts, is_stated: Mask) -> int:
        """How many rows these amounts are the sum of, back to the start or a total; or else 0."""
        for rows, sums in reversed(self._starts):
            errors = abs(self._sums - sums - amounts)
            if (errors * _SLACK <= abs(amounts))[is_stated].all():
                return self._rows - rows
        return 0

    def _is_total(
        self, row: int, cells: list[str], summed: int, is_last: bool, is_largest: bool
    ) -> bool:
        labels = self._labels(cells)
        is_labelled = may_be_summary(labels)
        if is_labelled and summed and not self._choice:
            is_first = len(self._starts) == 1
            self._in_doubt = None if summed > 1 else row if is_first else self._in_doubt
            self._has_subtotals |= not is_total(*labels)
            return True
        is_bare = self._are_labelled and not any(labels)
        ends_in_one = is_last and (is_labelled or summed >= _FEW or (is_bare and is_largest))
        if self._choice:
            return is_labelled or ends_in_one
        if ends_in_one or is_summary(labels):
            raise _doubt(row)
        self._name = self._name or (row if is_labelled else None)
        return False


def _doubt(row: int) -> InputError:
    return InputError(
        f'row {row} may be a total, and not a bid; `totals="drop"` leaves such rows out, and '
        '`totals="keep"` counts them'
    )
