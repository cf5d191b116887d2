"""Logs in JSON: a list of records or of numbers, one of them a line, or an object of columns."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, TextIO

from flowcheck.files.cells import Numeral
from flowcheck.files.logs.tables import Batch, Table
from flowcheck.files.source import check_values
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

_BATCH = 1000  # records; the first batch gives the headings
_CHUNK = 2**16  # characters
_SPACE = re.compile(r"[ \t\r\n\x1a]*")
_BARE = ""  # the heading of numbers that stand alone


def is_json(start: str) -> bool:
    """Whether text that begins so is JSON. A CSV file may begin with a [title] or {settings}."""
    title = re.match(r'\s*\[[^][{}"\n]*\]\s*[^\s[]', start)
    settings = re.match(r"\s*+\{[^\n]*\}[ \t\r]*+\n\s*+(?!null|NaN)[^\W\d]", start)
    if title or settings:
        return False
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*([-\d"{\[\]]|null|NaN))', start))


def from_json(text: Callable[[], TextIO]) -> Table:
    """The table in JSON text. Nested keys are joined by points, as in `bid.amount`."""
    head = list(islice(_records(text()), _BATCH))
    headings = list(dict.fromkeys(chain.from_iterable(head)))
    if not headings:
        raise InputError("there are no records")

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        records, start, known = _records(text()), 1, set(headings)
        while batch := list(islice(records, _BATCH)):
            for key in sorted(set(chain.from_iterable(batch)) - known)[:1]:
                late = f"keys that no record among the first {_BATCH:,} has were passed over"
                if not table.notes:
                    table.notes[f"{late}, such as {describe(key)}"] = None
            cells = {j: [_cell(x.get(headings[j])) for x in batch] for j in columns}
            yield Batch(range(start, start + len(batch)), cells)
            start += len(batch)

    table = Table(headings, batches)
    return table


def _records(stream: TextIO) -> Iterator[dict[str, Any]]:
    scanner = _Scanner(stream)
    try:
        if scanner.peek() == "[":
            values = scanner.items()
        else:
            first = scanner.value(limits.FILE_BYTES)
            values = chain([first], scanner.values()) if scanner.peek() else _unwrapped(first)
        for value in values:
            if isinstance(value, list):  # a row whose cells are known by their positions
                value = {f"{j + 1}": x for j, x in enumerate(value)}
            yield _flat(value) if isinstance(value, dict) else {_BARE: value}
    except RecursionError:
        raise LimitError("the JSON is nested past the limit") from None


def _unwrapped(whole: Any) -> Iterator[Any]:
    """The records in a file that is one object."""
    if not isinstance(whole, dict):
        return iter([whole])
    lists = {key: x for key, x in whole.items() if isinstance(x, list) and x}
    if {"columns", "data"} <= lists.keys():  # pandas' "split"
        return _zipped(list(map(str, lists["columns"])), lists["data"])
    if tables := [key for key, x in lists.items() if isinstance(x[0], dict)]:
        if len(tables) > 1:
            raise InputError(f"keep one list of records of {', '.join(map(describe, tables))}")
        return iter(lists[tables[0]])
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise InputError(f"the lists {', '.join(map(describe, lists))} differ in length")
        return _zipped(list(lists), map(list, zip(*lists.values(), strict=True)))
    if whole and all(isinstance(x, dict) for x in whole.values()):
        if all(map(str.isdigit, whole)):  # pandas' "index"
            return iter(whole.values())
        rows = dict.fromkeys(chain.from_iterable(whole.values()))  # pandas' default
        return ({key: column.get(row) for key, column in whole.items()} for row in rows)
    return iter([whole])


def _zipped(names: list[str], rows: Iterable[Any]) -> Iterator[dict[str, Any]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(f"row {number}: expected a list with an item for each column")
        yield _object(list(zip(names, row, strict=True)))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": x for inner, x in _flat(value).items()}
        else:
            flat[key] = value
    return flat


def _cell(value: object) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else describe(value)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        seen: set[str] = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {describe(key)} is repeated in a record")
            seen.add(key)
    return found


class _Scanner:
    """JSON values from a stream, one at a time. Numbers keep their digits."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._text, self._at, self._lines = stream, "", 0, 0
        self._decode = json.JSONDecoder(
            parse_int=Numeral, parse_float=Numeral, parse_constant=str, object_pairs_hook=_object
        ).raw_decode

    def peek(self) -> str:
        """The next character that is no space; "" at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            assert space is not None
            self._at = space.end()
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def value(self, longest: int) -> Any:
        """The next value, which may take so many characters."""
        self.peek()
        while True:
            try:
                value, end = self._decode(self._text, self._at)
            except json.JSONDecodeError as error:
                # Only a string can fail far from the end of the text merely by being cut off.
                cut_off = len(self._text) - error.pos < 20 or "Unterminated" in error.msg
                if cut_off and len(self._text) - self._at > longest:
                    raise LimitError(
                        f"a record is past the limit of {longest:,} characters"
                    ) from None
                if not cut_off or not self._extend():
                    raise self._fault(error.msg, error.pos) from None
            else:
                # At the very end, a number such as 1e+5 may have been cut off.
                if len(self._text) - end > 2 or not self._extend():
                    self._at = end
                    return value

    def values(self) -> Iterator[Any]:
        """All the values that are left, one after another."""
        while self.peek():
            yield self.value(limits.ROW_CHARACTERS)

    def items(self) -> Iterator[Any]:
        """The items of the list that is the whole text."""
        self._at += 1
        if self.peek() != "]":
            yield self.value(limits.ROW_CHARACTERS)
            while self.peek() == ",":
                self._at += 1
                yield self.value(limits.ROW_CHARACTERS)
        if self.peek() != "]":
            raise self._fault("Expecting ',' or ']'", self._at)
        self._at += 1
        if self.peek():
            raise self._fault("Extra data", self._at)

    def _extend(self) -> bool:
        """Drop what has been read and at least double the rest; False at the end of the stream."""
        if not (more := self._stream.read(max(_CHUNK, len(self._text) - self._at))):
            return False
        self._lines += self._text.count("\n", 0, self._at)
        self._text, self._at = self._text[self._at :] + more, 0
        check_values(sum(map(self._text.count, ",[{")))
        return True

    def _fault(self, cause: str, at: int) -> InputError:
        line = self._lines + self._text.count("\n", 0, at) + 1
        return InputError(f"line {line}: not valid JSON: {cause}")
