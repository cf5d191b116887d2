"""Options that take one number for all groups of bidders, or one for each."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import click

from flowcheck.files.bids import split_list
from flowcheck.model import fields

T = TypeVar("T")


def per_group(text: str, flag: str, read: Callable[[str, str], T]) -> T | list[T] | dict[str, T]:
    """One number, one for each group in turn, or pairs NAME=NUMBER."""
    items = split_list(text)
    if not any("=" in item for item in items):
        amounts = [read(item, flag) for item in items]
        return amounts[0] if len(amounts) == 1 else amounts
    pairs = [item.rpartition("=") for item in items]
    named = {name.strip(): read(amount, flag) for name, _, amount in pairs}
    if "" in named or len(named) < len(pairs):
        raise click.UsageError(f"{flag}: give each NAME=NUMBER a name of its own")
    return named


def for_each(
    names: Sequence[str], text: str | None, flag: str, read: Callable[[str, str], T]
) -> list[T | None]:
    """The option's number for each of these groups; None for a group that it leaves out."""
    given = None if text is None else per_group(text, flag, read)
    if isinstance(given, dict):
        return list(map(fields.record(given, flag, (), names).get, names))
    if isinstance(given, list):
        return list(fields.items(given, flag, len(names), "group"))
    return [given] * len(names)
