"""Records as rows: from JSON in any usual layout, and from nested frames and Parquet files."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, partial
from itertools import chain, islice
from typing import Any, TextIO, TypeAlias

import numpy as np

from flowcheck.files.cells import Numeral, cell_of, is_missing, is_number, listed
from flowcheck.files.jsontext import record
from flowcheck.files.source import check_values
from flowcheck.files.tables.headers import Header
from flowcheck.files.tables.pages import Block, Page
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

Row: TypeAlias = dict[str, Any]

NESTED = (dict, list, tuple, np.ndarray)
_BATCH = 1000  # rows; the first batch gives the headings
_CHUNK = 2**16  # characters
_SPACE = re.compile(r"[ \t\r\n\x1a]*")
_LINES_OF_LISTS = re.compile(r"\s*+\[[^\n]*\][ \t\r]*+\n\s*+\[")
_BARE = ""  # the key of a value that stands alone


def is_json(start: str) -> bool:
    """Whether text that begins so is JSON. A CSV file may begin with a [title] or {settings}."""
    title = re.match(r'\s*\[[^][{}"\n]*\]\s*[^\s[]', start)
    settings = re.match(r"\s*+\{[^\n]*\}[ \t\r]*+\n\s*+(?!null|NaN)[^\W\d]", start)
    if title or settings:
        return False
    start = re.sub(r"^\s*(```|//).*", "", start)  # so that the error is about this line
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*([-\d"{\[\]]|null|NaN))', start))


def json_page(text: Callable[[], TextIO], start: str, header: Header) -> Page:
    """The records in JSON text that begins with `start`."""

    def values() -> Iterator[Any]:
        scanner = _Scanner(text())
        if _LINES_OF_LISTS.match(start):  # each line is a row, or a batch of records
            for x in scanner.values():
                yield from x if isinstance(x, list) and set(map(type, x)) <= {dict} else [x]
        elif scanner.peek() == "[":
            yield from scanner.items()
        else:
            first = scanner.value(limits.FILE_BYTES)
            is_alone = not scanner.peek()
            yield from _unwrapped(first, header) if is_alone else chain([first], scanner.values())

    return page(values, header)


def page(values: Callable[[], Iterator[Any]], header: Header) -> Page:
    """The page with a row for each record, or for each element of the lists on the header's paths.

    Nested keys are joined by points, as in `bid.amount`. Rows have the numbers of their records.
    """

    def batches(enters: Callable[[str], bool]) -> Iterator[list[tuple[int, Row]]]:
        records = enumerate(_as_records(values()), 1)
        rows = ((number, row) for number, x in records for row in _rows(x, "", enters))
        try:
            yield from iter(lambda: list(islice(rows, _BATCH)), [])
        except RecursionError:
            raise LimitError("the records are nested past the limit") from None

    def keys_in(batch: list[tuple[int, Row]]) -> dict[str, None]:
        return dict.fromkeys(chain.from_iterable(row for _, row in batch))

    keys: dict[str, None] = {}
    for batch in batches(on_path := cache(header.leads_into)):
        keys |= keys_in(batch)
        if (sought := header.among(list(keys))) or header.places or list(keys) == [_BARE]:
            break
        check_values(len(keys) * _BATCH)
    else:  # no record has what is sought, so let the error show every path
        keys, sought = keys_in(next(batches(lambda key: not key.endswith(".")), [])), []
    if not keys:
        raise InputError("there are no records")
    bare = list(keys)[sought[0]] if sought else _BARE  # where a value that stands alone belongs
    headings = list(dict.fromkeys(key or bare for key in keys))

    def column(rows: list[Row], j: int, part: slice) -> list[str]:
        key, other = headings[j], _BARE if headings[j] == bare else headings[j]
        return [_cell(row[key] if key in row else row.get(other)) for row in rows[part]]

    def blocks(needed: Collection[int] | None) -> Iterator[Block]:
        for batch in batches(on_path):
            if not result.notes and (late := keys_in(batch).keys() - {*keys, _BARE}):
                passed = "keys that none of the first records has were passed over"
                result.notes.append(f"{passed}, such as {describe(min(late))}")
            numbers, rows = map(list, zip(*batch, strict=True))
            yield Block.of_columns(numbers, len(headings), partial(column, rows))

    result = Page(blocks, headings, has_records=True)
    return result


def _cell(value: object) -> str:
    return json.dumps(value) if type(value) is bool else cell_of(value)


def _as_records(values: Iterator[Any]) -> Iterator[Row]:
    """A list is a row. Its cells are known by position, or by a first list that has only words."""
    names: list[str] = []
    for i, value in enumerate(values):
        if not isinstance(value, list):
            yield value if isinstance(value, dict) else {_BARE: value}
        elif names:
            yield _zipped(names, value, i)
        elif i or any(not isinstance(x, str) or is_number(x) or is_missing(x) for x in value):
            yield {f"{j}": x for j, x in enumerate(value, 1)}
        else:
            names = value


def _rows(nested: Row, prefix: str, enters: Callable[[str], bool]) -> list[Row]:
    """A record as flat rows: one, or one for each element of the lists that the path `enters`."""
    if not prefix and not any(isinstance(x, NESTED) or x is None for x in nested.values()):
        return [nested]
    own: Row = {}
    elements: list[Row] = []
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict):
            first, *others = inner = _rows(value, f"{key}.", enters)
            own |= {} if others else first
            elements += inner if others else []
        elif isinstance(value, NESTED) and enters(key):
            elements += (row for x in value for row in _rows({key: x}, "", enters))
        elif value is not None or not enters(f"{key}."):
            own[key] = value
    # Each element shares the enclosing keys, but a bid among those must count only once.
    shared = {key: x for key, x in own.items() if not enters(key)}
    return [own | x for x in elements[:1] or [{}]] + [shared | x for x in elements[1:]]


def _unwrapped(whole: Any, header: Header) -> Iterable[Any]:
    """The records in a file that is one object."""
    if not isinstance(whole, dict) or any(header.leads_into(f"{key}.") for key in whole):
        return [whole]
    lists = {key: x for key, x in whole.items() if isinstance(x, list) and x}
    if {"columns", "data"} <= lists.keys():  # pandas' "split"
        names = list(map(str, lists["columns"]))
        return (_zipped(names, row, i) for i, row in enumerate(lists["data"], 1))
    if tables := [key for key, x in lists.items() if isinstance(x[0], dict)]:
        if len(tables) > 1:
            raise InputError(f"of the lists {listed(tables)}, keep one, or name it in `column`")
        return list(lists[tables[0]])
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise InputError(f"the lists {listed(lists)} differ in length")
        return (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
    if whole and all(isinstance(x, dict) for x in whole.values()):
        if all(map(str.isdigit, whole)):  # pandas' "index"
            return whole.values()
        rows = dict.fromkeys(chain.from_iterable(whole.values()))  # pandas' default
        return ({key: column.get(row) for key, column in whole.items()} for row in rows)
    return [whole]


def _zipped(names: list[str], row: object, number: int) -> Row:
    if not isinstance(row, list) or len(row) != len(names):
        raise InputError(f"row {number}: expected a list with an item for each column")
    return record(list(zip(names, row, strict=True)))


class _Scanner:
    """JSON values from a stream, one at a time. Numbers keep their digits."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._text, self._at, self._lines = stream, "", 0, 0
        self._decode = json.JSONDecoder(
            parse_int=Numeral, parse_float=Numeral, parse_constant=str, object_pairs_hook=record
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
