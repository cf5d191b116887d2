"""What commands print, and the status that they end with.

Results go to standard output by `say`, and notes and errors to standard error by `note` and
`complain`. All three turn the arguments that the library names into the command's flags.
"""

import errno
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from fractions import Fraction

import click

from flowcheck.model.display import printable
from flowcheck.model.errors import FlowcheckError, InputError, UndecidedError
from flowcheck.model.notes import WARNING
from flowcheck.model.numbers import spell
from flowcheck.runtime.isolation import WorkerDiedError

_ARGUMENT = re.compile(r"`(?P<name>[a-z_]+)(?:=(?P<value>[^`]+))?`")
_NEEDS_QUOTES = re.compile(r"[\s!<>*?()$&|;]")  # in a shell


class Status(IntEnum):
    """The exit statuses. The first three that are verdicts have the verdicts' names."""

    FEASIBLE = 0
    INFEASIBLE = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    FAULT = 4


class _Json(str):
    """Text for a program to read, which is printed as it is."""


def say(text: str) -> None:
    """Print a result."""
    click.echo(text if isinstance(text, _Json) else with_flags(text))


def say_written(paths: Iterable[str]) -> None:
    """Print which files were written."""
    *others, last = paths
    say(printable(f"Wrote {', '.join(others)} and {last}." if others else f"Wrote {last}."))


def flag_for(argument: str) -> str:
    """The flag for an argument of the library, such as --top-per for `top_per`."""
    return "--" + argument.replace("_", "-")


def with_flags(message: str) -> str:
    """A message of the library, with each argument that it names said as the command's flag.

    The library writes `top_per`, `repair=True` or `payments="ex-post"`, in backticks. They become
    --top-per, --repair and --payments ex-post. A name that is no command's flag stays as it is.
    """
    context = click.get_current_context(silent=True)
    if "`" not in message or context is None:
        return message
    flags: set[str] = set()
    for command in getattr(context.find_root().command, "commands", {}).values():
        for option in command.params:
            flags.update(option.opts)

    def as_flag(argument: re.Match[str]) -> str:
        flag = flag_for(argument["name"])
        value = argument["value"]
        if flag not in flags:
            return argument[0]
        if value in (None, "True"):
            return flag
        value = value.strip("\"'")
        return f"{flag} '{value}'" if _NEEDS_QUOTES.search(value) else f"{flag} {value}"

    return _ARGUMENT.sub(as_flag, message)


@contextmanager
def printing(advice: str = "") -> Iterator[None]:
    """A block whose output is flushed at its end. A full disk is an error of ours."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        discard_output()
        raise InputError(f"the output cannot be written: {error.strerror}{advice}") from None


def discard_output() -> None:
    """Give up on standard output, so that Python does not try it again on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def to_json(data: object) -> str:
    """One line of JSON, with exact numbers as strings."""

    def exact(value: object) -> str:
        if not isinstance(value, Fraction):
            raise TypeError(f"{type(value)} has no JSON form")
        return spell(value)

    return _Json(json.dumps(data, default=exact))


def note(notes: Iterable[str], about: str = "") -> None:
    """Print notes and warnings on standard error."""
    for text in notes:
        kind = WARNING if text.startswith(WARNING) else "note: "
        place = f"{about}: " if about else ""
        _remark(f"{kind}{place}{text.removeprefix(WARNING)}")


def _remark(text: str) -> None:
    """Print one line on standard error."""
    click.echo(printable(with_flags(text)), err=True)


def complain(error: FlowcheckError) -> Status:
    """Print an error, and give its status."""
    if isinstance(error, InputError):
        _remark(f"error: {error}")
        return Status.BAD_INPUT
    if isinstance(error, UndecidedError):
        _remark(f"undecided: {error}")
        return Status.UNDECIDED
    if isinstance(error, WorkerDiedError):
        _remark(f"error: {error}")
        return Status.FAULT
    click.echo(f"flowcheck has a fault; please report it with your input.\n{error}", err=True)
    return Status.FAULT
