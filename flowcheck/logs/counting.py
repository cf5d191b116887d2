"""Count equal cells and compare neighbouring bids, with no Python code for a row."""

import operator
from collections import Counter
from typing import Any

import numpy as np

_WORD = 8  # ASCII characters in a 64-bit word
_WAITING = 2**21  # words that may wait to be sorted: 16 MiB


def contenders(keys: list[str], heights: list[float]) -> list[int]:
    """The rows that are not lower than another in their run of equal keys.

    Logs mostly list an auction's bids together, so few are left to compare exactly. A row with
    no key, or whose height is NaN, is never lower.

    >>> contenders(["a", "a", "a", "", "", "a"], [2, 1, 2, 5, 4, 1])
    [0, 2, 3, 4, 5]
    """
    height = np.fromiter(heights, float, len(keys))
    begins_run = np.fromiter(map(operator.ne, keys, [None, *keys]), bool, len(keys))
    if not all(keys):
        begins_run |= [not key for key in keys]
    highest = np.fmax.reduceat(height, np.flatnonzero(begins_run))[begins_run.cumsum() - 1]
    return list(np.flatnonzero(~(height < highest)).tolist())


class CellCounter(Counter[Any]):
    """A Counter that can take short cells in bulk. They are counted only after `flush`.

    A dictionary of many thousands of prices outgrows the processor's cache, and then costs more
    than parsing the file. So short cells are packed in words, which are counted by sorting.
    """

    def __init__(self) -> None:
        super().__init__()
        self._words = bytearray()

    def add_text(self, cells: list[str]) -> None:
        """Count cells of which none is a Numeral, since packing loses a cell's type."""
        text = np.array(cells, f"S{_WORD + 1}") if "".join(cells).isascii() else None
        if text is None or text.view(np.uint8)[_WORD :: _WORD + 1].any():
            self.update(cells)
        else:
            self._words += text.astype(f"S{_WORD}").tobytes()
        if len(self._words) > _WORD * _WAITING:
            self.flush()

    def flush(self) -> None:
        """Count the cells that wait."""
        words, times = np.unique(np.frombuffer(self._words, np.uint64), return_counts=True)
        cells, self._words = map(bytes.decode, words.view(f"S{_WORD}").tolist()), bytearray()
        self.update(dict(zip(cells, times.tolist(), strict=True)))
