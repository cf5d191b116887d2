"""JSON in which every number means the digits written, and no key is repeated."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from flowcheck.files.source import Source, check_values
from flowcheck.model import fields
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe, spell
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.runtime.progress import stage

T = TypeVar("T")

_SHORT = 100  # digits; a longer integer is left to the reader that knows the limits


def parse(text: str) -> Any:
    """The JSON value. Decimals and long integers stay text; keys are trimmed and in lower case."""
    check_values(values := text.count(",") + text.count("[") + text.count("{"))
    try:
        with stage(f"reading {values:,} values", values):
            return json.loads(text, parse_int=_integer, parse_float=str, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        ) from None
    except RecursionError:
        raise LimitError("the JSON is nested past the limit; no format has over 7 levels") from None


def read(source: Source) -> object:
    """The JSON value in a file."""
    return parse(source.text(None, []))


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < _SHORT else digits


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return record([(key.strip().lower(), value) for key, value in pairs])


def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object from its keys and values. `json` would keep the last of two equal keys."""
    if len(found := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {describe(key)} is repeated")
    return found


def dumps(value: object, indent: str = "") -> str:
    """JSON with each innermost list on one line, so that a matrix reads as one."""
    inner = indent + "  "
    if isinstance(value, Mapping) and any(_nests(item) for item in value.values()):
        lines = [f"{inner}{json.dumps(key)}: {dumps(item, inner)}" for key, item in value.items()]
        text = "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    elif isinstance(value, list | tuple) and value and _nests(value[0]):
        text = "[\n" + ",\n".join(inner + dumps(item, inner) for item in value) + f"\n{indent}]"
    else:
        text = json.dumps(value, ensure_ascii=False)
    return text if indent else text + "\n"


def _nests(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple)


def scalar(x: Label | None) -> int | str | None:
    """A number or label for JSON: a string, but for an integer that every reader keeps exact."""
    if x is None or isinstance(x, str):
        return x
    return int(x) if x.denominator == 1 and abs(x.numerator) < 2**53 else spell_label(x)


def values(items: Iterable[Label | None]) -> list[int | str | None]:
    """Each as a `scalar`."""
    return list(map(scalar, items))


def optional(items: Iterable[Label] | None) -> list[int | str | None] | None:
    """As `values`, for a list that may be absent."""
    return None if items is None else values(items)


def present(data: Mapping[str, object]) -> dict[str, object]:
    """An object without its nulls. In every file, a key whose value is null counts as absent."""
    return {key: value for key, value in data.items() if value is not None}


def each(value: object, place: str, read: Callable[[object, str], T]) -> tuple[T, ...]:
    """What `read` makes of each item of a list, given the item's own place."""
    return tuple(read(x, f"{place}[{i}]") for i, x in enumerate(fields.items(value, place)))


def _spelled(matrix: Ratios) -> list[list[str]]:
    with stage(f"writing {matrix.size:,} numbers", matrix.size):
        return [row.spelled() for row in matrix]


def matrices(parts: Iterable[Matrix | Ratios]) -> list[list[list[str]]]:
    """Shares or tables, with every number as a string."""
    return [
        _spelled(part) if isinstance(part, Ratios) else [list(map(spell, row)) for row in part]
        for part in parts
    ]
