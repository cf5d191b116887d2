"""Records as rows: from JSON in any usual layout, and from nested frames and Parquet files."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np

from flowcheck.files.cells import NUMERAL, is_missing, is_number, listed, name_of
from flowcheck.files.jsontext import record
from flowcheck.files.money import holds_currencies
from flowcheck.files.source import check_values
from flowcheck.files.tables.batches import Batch, Page, from_values
from flowcheck.files.tables.delimited import Text
from flowcheck.files.tables.headers import Header
from flowcheck.model import limits
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.numbers import describe

Row: TypeAlias = dict[str, Any]

NESTED = (dict, list, tuple, np.ndarray)
_FIRST = 1000  # rows, which give the headings
_BATCH = 2**14  # rows
_LINES = re.compile(r"\s*+(\{.*\}|\[.*\])[ \t\r]*+\n\s*+[^\s,\]}]")  # a whole value on each
_SPACE = re.compile(r"\s*")
_BARE = ""  # the key of a value that stands alone
_DECODER = json.JSONDecoder(  # it keeps a number's digits, and marks it as a column of text does
    parse_int=NUMERAL.__add__,
    parse_float=NUMERAL.__add__,
    parse_constant=str,
    object_pairs_hook=record,
)


def is_json(start: str) -> bool:
    """Whether text that begins so is JSON. A CSV file may begin with a [title] or {settings}."""
    title = re.match(r'\s*\[[^][{}"\n]*\]\s*[^\s[]', start)
    settings = re.match(r"\s*+\{[^\n]*\}[ \t\r]*+\n\s*+(?!null|NaN)[^\W\d]", start)
    if title or settings:
        return False
    start = re.sub(r"^\s*(```|//).*", "", start)  # so that the error is about this line
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*([-\d"{\[\]]|null|NaN))', start))


def json_page(text: Text, start: str, header: Header) -> Page:
    """The records in JSON text that begins with `start`. Only lines are read in pieces."""
    if _LINES.match(start):
        return page(lambda: _batched(_values(text, limits.ROW_CHARACTERS)), header)
    first, *others = _values(text, limits.FILE_BYTES)
    whole = list(_batched([first, *others]) if others else _unwrapped(first, header))
    return page(lambda: iter(whole), header)


def _values(text: Text, size: int) -> Iterator[Any]:
    """The JSON values in a text, which is read so many bytes at a time."""
    offset = 0
    lines = 0
    is_end = False
    while not is_end:
        data, is_end = text.block(offset, size + 1)
        if not is_end and (not data or size == limits.FILE_BYTES):
            raise LimitError(f"a JSON value is past the limit of {size:,} characters")
        check_values(sum(map(data.count, b",[{")))
        block = data.decode().rstrip()
        end = 0
        try:
            while end < len(block):
                value, end = _DECODER.raw_decode(block, _SPACE.match(block, end).end())  # type: ignore[union-attr]
                yield value
        except json.JSONDecodeError as error:
            raise InputError(f"line {lines + error.lineno}: not valid JSON: {error.msg}") from None
        except RecursionError:
            raise LimitError("the records are nested past the limit") from None
        offset += len(data)
        lines += data.count(b"\n")


def _batched(values: Iterable[Any]) -> Iterator[Any]:
    """Of several values, a list of records is a batch of them, and any other is one row."""
    for value in values:
        is_batch = isinstance(value, list) and set(map(type, value)) <= {dict}
        yield from value if is_batch else [value]


def page(values: Callable[[], Iterator[Any]], header: Header) -> Page:
    """The page with a row for each record, or for each element of the lists on the header's paths.

    Nested keys are joined by points, as in `bid.amount`. Rows have the numbers of their records.
    """

    def chunks(enters: Callable[[str], bool], size: int) -> Iterator[list[tuple[int, Row]]]:
        records = enumerate(_as_records(values()), 1)
        rows = ((number, row) for number, x in records for row in _rows(x, "", enters))
        try:
            yield from iter(lambda: list(islice(rows, size)), [])
        except RecursionError:
            raise LimitError("the records are nested past the limit") from None

    def keys_in(chunk: list[tuple[int, Row]]) -> dict[str, None]:
        return dict.fromkeys(chain.from_iterable(row for _, row in chunk))

    on_path = cache(header.leads_into)
    keys: dict[str, None] = {}
    for chunk in chunks(on_path, _FIRST):
        keys |= keys_in(chunk)
        check_values(len(keys) * _FIRST)
        if header.among(list(keys)) or header.places or list(keys) == [_BARE]:
            break
    else:  # no record has what is sought, so let the error show every path
        keys = keys_in(next(chunks(lambda key: not key.endswith("."), _FIRST), []))
    if not keys:
        raise InputError("there are no records")
    sought = [list(keys)[j] for j in header.among(list(keys))]
    bare = sought[0] if sought else _BARE  # where a value that stands alone belongs
    headings = list(dict.fromkeys(key or bare for key in keys))
    notes: list[str] = []

    def batches(needed: object) -> Iterator[Batch]:
        for chunk in chunks(on_path, _BATCH):
            for late in sorted(keys_in(chunk).keys() - {*keys, _BARE}):
                if holds_currencies(name_of(late), name_of(bare)):
                    number = next(number for number, row in chunk if late in row)
                    raise InputError(
                        f"row {number} is the first with {describe(late)}; give all one"
                    )
                notes[:1] = notes[:1] or [
                    f"passed over keys that come late, such as {describe(late)}"
                ]
            rows = [{bare: row[_BARE]} | row if _BARE in row else row for _, row in chunk]
            columns = ([row.get(key) for row in rows] for key in headings)
            numbers = np.array([number for number, _ in chunk])
            yield Batch(numbers, [from_values(_with_truths(column)) for column in columns])

    result = Page.of(batches, headings)
    result.notes = notes
    return result


def _with_truths(values: list[Any]) -> list[Any]:
    """As JSON spells them."""
    return [json.dumps(value) if type(value) is bool else value for value in values]


def _as_records(values: Iterator[Any]) -> Iterator[Row]:
    """A list is a row. Its cells are known by position, or by a first list that has only words."""
    names: list[str] = []
    for i, value in enumerate(values):
        if not isinstance(value, list):
            yield value if isinstance(value, dict) else {_BARE: value}
        elif names:
            yield _zipped(names, value, i)
        elif i or any(
            not isinstance(x, str) or is_number(x.lstrip(NUMERAL)) or is_missing(x) for x in value
        ):
            yield {f"{j}": x for j, x in enumerate(value, 1)}
        else:
            names = value


def _rows(nested: Row, prefix: str, enters: Callable[[str], bool]) -> list[Row]:
    """A record as flat rows: one, or one for each element of the lists that the path `enters`."""
    if not prefix and not any(isinstance(x, NESTED) or x is None for x in nested.values()):
        return [nested]
    is_response = isinstance(nested.get("seatbid"), list | np.ndarray)
    if is_response and not nested.get("cur"):  # in OpenRTB, a currency that is left out is USD
        nested = nested | {"cur": "USD"}
    own: Row = {}
    elements: list[Row] = []
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict):
            inner = _rows(value, f"{key}.", enters)
            if len(inner) == 1:
                own |= inner[0]
            else:
                elements += inner
        elif isinstance(value, NESTED) and enters(key):
            elements += (row for x in value for row in _rows({key: x}, "", enters))
        elif value is not None or not enters(f"{key}."):
            own[key] = value
    # Each element shares the enclosing keys, but a bid among those must count only once.
    shared = {key: x for key, x in own.items() if not enters(key)}
    return [own | x for x in elements[:1] or [{}]] + [shared | x for x in elements[1:]]


def _unwrapped(whole: Any, header: Header) -> Iterable[Any]:
    """The records in a file that is one value."""
    if isinstance(whole, list):
        return whole
    if not isinstance(whole, dict) or any(header.leads_into(f"{key}.") for key in whole):
        return [whole]
    lists = {key: x for key, x in whole.items() if isinstance(x, list) and x}
    if {"columns", "data"} <= lists.keys():  # pandas' "split"
        names = [str(name).lstrip(NUMERAL) for name in lists["columns"]]
        return (_zipped(names, row, i) for i, row in enumerate(lists["data"], 1))
    tables = [key for key, x in lists.items() if isinstance(x[0], dict)]
    if len(tables) > 1:
        raise InputError(f"of the lists {listed(tables)}, keep one, or name it in `column`")
    if tables:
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
