"""JSON text in which every number means the digits written, and no key is repeated.

`parse` makes a JSON value of text, and `dumps` makes text of a JSON value. `scalar` and its kin put
exact numbers into such a value. What a value must contain is stated in each format's own module.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias, overload

from flowcheck.files.source import Source, check_values
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.fields import Label, spell_label
from flowcheck.model.numbers import describe
from flowcheck.runtime.progress import stage

Scalar: TypeAlias = int | str  # a number or a label in a JSON value

_EXACT_IN_DOUBLES = 2**53  # other programs may read a JSON number as a double
_SHORT = 100  # digits; a longer integer is left to the reader that knows the limits
_NESTING = (dict, list, tuple)
_ON_ONE_LINE = json.JSONEncoder(ensure_ascii=False)


def parse(text: str) -> Any:
    """The JSON value. Decimals and long integers stay text; keys are trimmed and in lower case."""
    count = text.count(",") + text.count("[") + text.count("{")  # about that of its values
    check_values(count)
    try:
        with stage(f"reading {count:,} values", count):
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
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {describe(key)} is repeated")
    return found


def dumps(value: object) -> str:
    """JSON text with each innermost list on one line, so that a matrix reads as one."""
    return "".join([*_pieces(value, ""), "\n"])


def _pieces(value: object, indent: str) -> Iterator[str]:
    """The text of a value in pieces, so that a long text is copied only once."""
    inner = indent + "  "
    if isinstance(value, dict) and any(isinstance(item, _NESTING) for item in value.values()):
        before = "{"
        for key, item in value.items():
            yield f"{before}\n{inner}{json.dumps(key)}: "
            yield from _pieces(item, inner)
            before = ","
        yield f"\n{indent}}}"
    elif isinstance(value, list | tuple) and value and isinstance(value[0], _NESTING):
        before = "["
        for item in value:
            yield f"{before}\n{inner}"
            yield from _pieces(item, inner)
            before = ","
        yield f"\n{indent}]"
    else:
        yield _ON_ONE_LINE.encode(value)


@overload
def scalar(label: Label) -> Scalar: ...
@overload
def scalar(label: None) -> None: ...
def scalar(label: Label | None) -> Scalar | None:
    """A number or label for JSON: a string, but for an integer that every reader keeps exact."""
    if label is None or isinstance(label, str):
        return label
    if label.denominator == 1 and abs(label.numerator) < _EXACT_IN_DOUBLES:
        return int(label)
    return spell_label(label)


def values(items: Iterable[Label | None]) -> list[Scalar | None]:
    """A list of numbers or labels for JSON, each as a `scalar`."""
    return [scalar(item) for item in items]


def optional(items: Iterable[Label] | None) -> list[Scalar | None] | None:
    """The `values` of a list, or None if it is absent."""
    return None if items is None else values(items)


def present(data: Mapping[str, object]) -> dict[str, object]:
    """An object without its nulls. In every file, a key whose value is null counts as absent."""
    return {key: value for key, value in data.items() if value is not None}
