"""JSON in which every number means the digits written, and no key is repeated."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from flowcheck.files.source import Source, check_values
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe, spell
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.runtime.progress import stage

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


def values(items: Iterable[Label]) -> list[int | str]:
    """Numbers and labels for JSON: strings, but for integers that every reader keeps exact."""
    return [
        int(x)
        if not isinstance(x, str) and x.denominator == 1 and abs(x.numerator) < 2**53
        else spell_label(x)
        for x in items
    ]


def _spelled(matrix: Ratios) -> list[list[str]]:
    with stage(f"writing {matrix.size:,} numbers", matrix.size):
        return [row.spelled() for row in matrix]


def matrices(parts: Iterable[Matrix | Ratios]) -> list[list[list[str]]]:
    """Shares or tables, with every number as a string."""
    return [
        _spelled(part) if isinstance(part, Ratios) else [list(map(spell, row)) for row in part]
        for part in parts
    ]
