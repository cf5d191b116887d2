"""Documents: JSON values whose format is stated by a `msgspec.Struct`.

Each format subclasses `Document`. `decode` checks a JSON value against that class, and `encode`
makes the JSON value of an instance of it. Text is another matter, and `jsontext.py` deals with it,
because msgspec's own parser would round decimals and accept repeated keys.

Beside msgspec's own types, a field may have these:

| Type        | Is read from                         | Is written as            |
|-------------|--------------------------------------|--------------------------|
| `Fraction`  | any exact number                     | a string, such as "5/6"  |
| `Whole`     | any exact number that is 0, 1, 2 ... | an integer               |
| `LongRow`   | a list of exact numbers              | a list of strings        |
| `Ratios`    | equally long lists of exact numbers  | lists of strings         |
| `Listed[T]` | a list that is not empty             | a list                   |

`LongRow` and `Ratios` are parsed in bulk. For short rows, a list of `Fraction` is faster.
"""

import numbers
import re
from abc import ABCMeta
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias, TypeVar

import msgspec
from msgspec import inspect

from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import describe, exact, spell_ratio
from flowcheck.model.ratios import Ratios
from flowcheck.runtime.progress import stage

T = TypeVar("T")
D = TypeVar("D", bound="Document")

Listed: TypeAlias = Annotated[tuple[T, ...], msgspec.Meta(min_length=1)]

if TYPE_CHECKING:
    Whole: TypeAlias = int
    LongRow: TypeAlias = tuple[Fraction, ...]
else:
    # msgspec leaves a field to our hook only if it does not know the field's class, and then wants
    # an instance of that class. Abstract classes let the hook give plain integers and tuples.
    Whole = numbers.Integral  # as an `int`, 3.0 and "3" would be refused; the checker takes them
    LongRow = ABCMeta("LongRow", (), {})
    LongRow.register(tuple)

_PATH = re.compile(r"`\$([\w.\[\]]*)`\Z")  # ends msgspec's messages: `$.orders[0][2].weight`
_STEP = re.compile(r"\.(?P<key>\w+)|\[(?P<index>\d+)\]")


class Document(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A JSON object with known keys. They are written in the order of the fields.

    An optional field has the default None. It is then not written, and null counts as absent.
    """


def decode(value: object, kind: type[D]) -> D:
    """The document that a JSON value states. An InputError names the place of any fault."""
    try:
        return msgspec.convert(value, kind, dec_hook=partial(_decode_numbers, {}))
    except msgspec.ValidationError as error:
        raise _explained(error, value, kind) from None
    except UnicodeEncodeError as error:  # msgspec cannot look up a word with a lone surrogate
        raise InputError(f"{describe(error.object)} is not valid Unicode") from None


def encode(document: Document) -> dict[str, object]:
    """The JSON value of a document."""
    value: dict[str, object] = msgspec.to_builtins(document, enc_hook=_encode_numbers)
    return value


def _decode_numbers(known: dict[str, Fraction], kind: type, value: object) -> object:
    """The numbers of one field. Errors have an empty place, which `_explained` fills in.

    Most numbers of a table repeat, so `known` keeps the Fraction of each text.
    """
    if kind is Ratios:
        return fields.ratio_matrix(value, "")
    if kind is LongRow:
        return fields.row(value, "")
    if kind is Whole:
        return value if type(value) is int and value >= 0 else fields.whole(value, "")
    if not isinstance(value, str):
        return exact(value, "")
    if value not in known:
        known[value] = exact(value, "")
    return known[value]


def _encode_numbers(value: Fraction | Ratios) -> str | list[list[str]]:
    """The JSON value of a Fraction or of a matrix."""
    if not isinstance(value, Ratios):
        return spell_ratio(*value.as_integer_ratio())
    with stage(f"writing {value.size:,} numbers", value.size):
        return [row.spelled() for row in value]


def _explained(error: msgspec.ValidationError, value: Any, kind: type[Document]) -> InputError:
    """An error of msgspec's in the user's terms. msgspec gives the place, and we the words."""
    found = _PATH.search(str(error))
    path = found[1] if found else ""
    cause = error.__cause__
    if isinstance(cause, InputError):  # it is from `_decode_numbers`, and may be a LimitError
        return type(cause)(f"{path.removeprefix('.')}{cause}")
    try:
        _check_along(path, value, inspect.type_info(kind))
    except InputError as explanation:
        return explanation
    return InputError(str(error))


def _check_along(path: str, value: Any, expected: Any) -> None:
    """Check each value on a path, such as ".orders[0]", against the type that is expected there."""
    _check(value, "", expected)
    for step in _STEP.finditer(path):
        if step["key"]:
            value = value[step["key"]]
            field = next(field for field in expected.fields if field.name == step["key"])
            expected = _without_null(field.type)
        else:
            value = list(value)[int(step["index"])]
            expected = _without_null(expected.item_type)
        _check(value, path[1 : step.end()], expected)


def _without_null(expected: inspect.Type) -> inspect.Type:
    """The type X, if this one is `X | None`."""
    if not isinstance(expected, inspect.UnionType):
        return expected
    others = [member for member in expected.types if not isinstance(member, inspect.NoneType)]
    return others[0] if len(others) == 1 else expected


def _check(value: object, place: str, expected: inspect.Type) -> None:
    """Raise an InputError if the value is not of this type. What it contains is not looked at."""
    match expected:
        case inspect.StructType():
            required = [field.name for field in expected.fields if field.required]
            optional = [field.name for field in expected.fields if not field.required]
            fields.record(value, place, required, optional)
        case inspect.VarTupleType():
            fields.items(value, place)
        case inspect.LiteralType() if value not in expected.values:
            choices = " or ".join(map(str, expected.values))
            raise InputError(f"{place}: expected {choices}, got {describe(value)}")
        case inspect.StrType():
            fields.text(value, place)
        case inspect.UnionType():  # the only one in use is `jsontext.Scalar`
            raise InputError(f"{place}: expected a number or text, got {describe(value)}")
