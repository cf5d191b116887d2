"""Results as data: what their `to_dict` and `to_frame` are made with."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from enum import Enum
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from flowcheck.model.numbers import spell

if TYPE_CHECKING:
    import pandas as pd


def plain(value: Any) -> Any:
    """The value as JSON holds it. Exact numbers are strings, and a float with no value is None.

    >>> plain({"owed": (Fraction(5, 6), 2), "error": math.nan})
    {'owed': ['5/6', 2], 'error': None}
    """
    if isinstance(value, Enum):
        return plain(value.value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Fraction):
        return spell(value)
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {x.name: plain(getattr(value, x.name)) for x in dataclasses.fields(value)}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    raise TypeError(f"{type(value)} has no JSON form")


def record(value: object) -> dict[str, Any]:
    """As `plain`, for a mapping or a dataclass."""
    return dict(plain(value))


def frame(rows: Iterable[Mapping[str, object]]) -> "pd.DataFrame":
    """A DataFrame of these rows. Fractions become floats, which pandas can sum and plot."""
    import pandas as pd

    table: pd.DataFrame = pd.DataFrame([{k: _cell(x) for k, x in r.items()} for r in rows])
    return table


def _cell(value: object) -> object:
    if not isinstance(value, Fraction):
        return value
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
