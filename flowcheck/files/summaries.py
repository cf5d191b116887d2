"""The words that mark a row as a total, a statistic or a remark, and not as data."""

import re
from collections import Counter
from collections.abc import Sequence

from flowcheck.files.cells import begins_as_number, trimmed

_TOTAL = r"(grand |sub.?)?totals?( bids| \(.*\))?|sum|summe|gesamt|totale"
_STATISTIC = r"count|rows|mean|average|avg|median|minimum|maximum|st(d|dev)\.?"
_EXTREME = r"min|max"  # these count only beside other such rows
_IN_A_NAME = r"(grand |sub.?)?totals?[ :].*|.* (totals?|sum|average|count)"  # as in "watch Total"
ANY_LABEL = rf"(?i)^\s*({_TOTAL}|{_STATISTIC}|{_IN_A_NAME})[:\s]*$"  # for Python and for Arrow
_END = re.compile(r"end of (report|file|data)", re.IGNORECASE)
_REMARK = re.compile(
    r"(end|eof|sources?|notes?|generated|exported|copyright)\b|[©*]|# |```|\(?\d+ (row|record)s?\b",
    re.IGNORECASE,
)
_MOST_REMARKS = 20


def is_total(*row: str) -> bool:
    """Whether a cell is a word such as "Total"."""
    return any(re.fullmatch(_TOTAL, word) for word in _words(row))


def is_summary(row: Sequence[str]) -> bool:
    """Whether a row holds totals, or its only word is such as "Count" or "Mean"."""
    words = _words(row)
    return is_total(*row) or (len(words) == 1 and bool(re.fullmatch(_STATISTIC, words[0])))


def may_be_summary(row: Sequence[str]) -> bool:
    """As `is_summary`, or a cell is such as "watch Total", which may also be a name."""
    return is_summary(row) or any(re.fullmatch(_IN_A_NAME, word) for word in _words(row))


def lone_remarks(rows: Sequence[Sequence[str]]) -> int:
    """How many of the last rows have nothing but such as "Source: ..." or "(3 rows)"."""
    are_remarks = [len(row) > 1 and _is_lone_remark(row) for row in reversed(rows)]
    return [*are_remarks, False].index(False)


def footer_size(rows: Sequence[Sequence[str]], amounts: Sequence[int]) -> int:
    """How many of a log's last rows are remarks or statistics, given its columns of amounts."""
    are_remarks = [_is_remark(row, amounts) for row in reversed(rows[-_MOST_REMARKS:])]
    remarks = [*are_remarks, False].index(False)
    return remarks + closing_statistics(rows[: len(rows) - remarks])


def closing_statistics(rows: Sequence[Sequence[str]]) -> int:
    """How many of the last rows begin with a statistic's name, as no other row does."""
    times = Counter(word for row in rows for word in _words(row))
    count = 0
    for row in reversed(rows):
        words = _words(row)
        is_alone = len(words) == 1 == times[words[0]] and words == _words([*filter(None, row)][:1])
        if not is_alone or not re.fullmatch(f"{_STATISTIC}|{_EXTREME}", words[0]):
            break
        count += 1
    return count if any(map(is_summary, rows[-count - 1 :])) else 0


def _is_lone_remark(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) == 1 and bool(_REMARK.match("".join(row)))


def _is_remark(row: Sequence[str], amounts: Sequence[int]) -> bool:
    cells = list(filter(None, row))
    if _is_lone_remark(row) or any(map(_END.match, cells)):  # such a row may count the lines
        return True
    if not cells or any(begins_as_number(row[j]) for j in amounts):
        return False
    is_sentence = len(cells) == 1 < len(row) and " " in cells[0] and cells[0] == row[0]
    return is_total(*cells) or is_sentence or any(map(_REMARK.match, cells))


def _words(row: Sequence[str]) -> list[str]:
    """The cells that begin with a letter or end with a word, in lower case and without a colon."""
    cells = (trimmed(cell).casefold().rstrip(": ") for cell in row)
    return [cell for cell in cells if cell[:1].isalpha() or re.fullmatch(_IN_A_NAME, cell)]
