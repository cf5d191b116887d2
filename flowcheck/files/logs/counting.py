"""Count equal rows of text, with no Python code for a row."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_CELLS = 2**20  # distinct ones that may wait: about 100 MiB
_WORD = 8  # ASCII characters in a 64-bit word
_LOOSE = 2**22  # words that may wait to be sorted: 32 MiB


class RowCounter:
    """How often each row has come.

    A dictionary of many thousands of prices outgrows the processor's cache, and then costs more
    than parsing the file. So where a row is one short cell, it is packed in a word, and the words
    are counted by sorting.
    """

    def __init__(self, width: int) -> None:
        self._room = _CELLS // width**2
        self._rows: Counter[tuple[str, ...]] = Counter()
        self._loose: list[NDArray[np.uint64]] = []
        self._waiting = 0  # words in `_loose`
        self._words, self._times = np.zeros(0, np.uint64), np.zeros(0, np.int64)

    def update(self, columns: list[list[str]], is_text: bool) -> None:
        """Count the rows of these columns. Packing loses a cell's type, so it needs `is_text`."""
        if is_text and len(columns) == 1 and (words := _packed(columns[0])) is not None:
            self._loose.append(words)
            self._waiting += len(words)
            if self._waiting > _LOOSE:
                self._sort()
        else:
            self._rows.update(zip(*columns, strict=True))

    def is_full(self) -> bool:
        """Whether it is time to `drain`."""
        return len(self._rows) > self._room or len(self._words) > _LOOSE

    def drain(self) -> Iterator[tuple[tuple[str, ...], int]]:
        """Each distinct row with its count. This empties the counter."""
        self._sort()
        cells = self._words.view(f"S{_WORD}")
        # Prices are then nearly in order, so that they are quick to sort as numbers.
        order = np.lexsort((self._words.byteswap(), np.strings.str_len(cells)))
        texts = map(bytes.decode, cells[order])
        yield from zip(zip(texts), self._times[order].tolist(), strict=True)
        yield from self._rows.items()
        self._rows.clear()
        self._words, self._times = self._words[:0], self._times[:0]

    def _sort(self) -> None:
        if not self._loose:
            return
        fresh, times = np.unique(np.concatenate(self._loose), return_counts=True)
        words, places = np.unique(np.concatenate([self._words, fresh]), return_inverse=True)
        total = np.zeros(len(words), np.int64)
        np.add.at(total, places, np.concatenate([self._times, times]))
        self._words, self._times, self._loose, self._waiting = words, total, [], 0


def _packed(cells: list[str]) -> NDArray[np.uint64] | None:
    """The cells as words, if all of them fit."""
    try:
        characters = np.array(cells, f"S{_WORD + 1}").view(np.uint8).reshape(-1, _WORD + 1)
    except UnicodeEncodeError:
        return None
    if characters[:, _WORD].any():
        return None
    return characters[:, :_WORD].copy().view(np.uint64).ravel()
