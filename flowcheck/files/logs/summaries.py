"""Rows that sum a table up, and must not pass for bids. Their labels may also be real names."""

import re
from collections import Counter
from collections.abc import Sequence

from flowcheck.files.cells import is_total
from flowcheck.files.sheets import trimmed

_TOTAL = re.compile(r"totals?( bids| \(.*\))?|summe|gesamt|totale")
_STATISTIC = re.compile(r"count|rows|mean|average|avg|median|minimum|maximum|st(d|dev)\.?")
_EXTREME = re.compile(r"min|max")  # these count only beside other such rows


def sums_up(row: Sequence[str]) -> bool:
    """Whether a row holds totals or subtotals."""
    labels = _labels(row)
    is_named = any(is_total(label) or label == "subtotal" for label in labels)
    return is_named or any(map(_TOTAL.fullmatch, labels[:1]))


def gives_statistic(row: Sequence[str]) -> bool:
    """Whether a row's only word is such as "Count" or "Mean"."""
    return len(labels := _labels(row)) == 1 and bool(_STATISTIC.fullmatch(labels[0]))


def closing_statistics(rows: Sequence[Sequence[str]]) -> int:
    """How many of the last rows surely give statistics, or are empty between such rows.

    Each begins with its only word, which no other of these rows has.
    """
    times = Counter(label for row in rows for label in _labels(row))
    count, is_sure = 0, False
    for passed, row in enumerate(reversed(rows), 1):
        if not (filled := [cell for cell in row if cell.strip()]):
            continue
        labels = _labels(row)
        is_alone = len(labels) == 1 == times[labels[0]] and labels == _labels(filled[:1])
        if not is_alone or not (gives_statistic(row) or _EXTREME.fullmatch(labels[0])):
            is_sure |= sums_up(row)
            break
        count, is_sure = passed, is_sure or gives_statistic(row)
    return count if is_sure else 0


def _labels(row: Sequence[str]) -> list[str]:
    """The cells that begin with a letter, in lower case and without a colon."""
    return [cell.casefold().rstrip(": ") for cell in map(trimmed, row) if cell[:1].isalpha()]
