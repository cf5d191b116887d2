"""Notes say what was done to the data. Those that the user should act on are also warnings."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from flowcheck.model.numbers import describe

P = ParamSpec("P")
T = TypeVar("T")

WARNING = "warning: "  # begins a note that is a warning

_is_quiet = ContextVar("is_quiet", default=False)


def about(group: str | None, note: str) -> str:
    """The note with its group's name, behind the word that marks a warning."""
    if group is None:
        return note
    mark = WARNING if note.startswith(WARNING) else ""
    return f"{mark}{describe(group)}: {note.removeprefix(WARNING)}"


@contextmanager
def quietly() -> Iterator[None]:
    """A block in which warnings stay in the notes, since its caller will pass them on."""
    before = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(before)


def warns(
    notes_of: Callable[[Any], Iterable[str]] = lambda made: made.notes,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a public function give the warnings among its result's notes to `warnings.warn`.

    Only the call that the user made does so. The result of a constructor is its first argument.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def warning(*arguments: P.args, **options: P.kwargs) -> T:
            if _is_quiet.get():
                return function(*arguments, **options)
            with quietly():
                result = function(*arguments, **options)
            for note in notes_of(arguments[0] if result is None else result):
                if note.startswith(WARNING):
                    warnings.warn(note.removeprefix(WARNING), stacklevel=2)
            return result

        return warning

    return decorate
