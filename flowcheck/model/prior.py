"""A distribution of values, to design an auction for."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from flowcheck.model import fields
from flowcheck.model.errors import InputError
from flowcheck.model.fields import Row
from flowcheck.model.numbers import show


@dataclass(frozen=True)
class Prior:
    """Rising values per unit and their weights. `notes` say how they were made from data."""

    values: Row
    weights: Row
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, weights: Iterable[Any], values: Iterable[Any] | None = None) -> Self:
        """A prior from users' numbers. Values are 1..m by default, and may come in any order."""
        amounts = fields.weights(weights, "weights")
        default = range(1, len(amounts) + 1)
        points = fields.row(default if values is None else values, "types", len(amounts), "weight")
        seen: set[Fraction] = set()
        for t, value in enumerate(points):
            if value < 0 or value in seen:
                fault = "must not be negative" if value < 0 else "must not be repeated"
                raise InputError(f"types[{t}]: a value {fault}, got {show(value)}")
            seen.add(value)
        points, amounts = zip(*sorted(zip(points, amounts, strict=True)), strict=True)
        return cls(points, amounts)
