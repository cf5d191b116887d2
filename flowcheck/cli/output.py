"""What commands print, and the status that they end with."""

import errno
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from fractions import Fraction

import click

from flowcheck.model.blocks import printable
from flowcheck.model.errors import FlowcheckError, InputError, UndecidedError
from flowcheck.model.numbers import spell
from flowcheck.model.prior import WARNING
from flowcheck.runtime.workers import WorkerDiedError


class Status(IntEnum):
    """The exit statuses. The first three that are verdicts have the verdicts' names."""

    FEASIBLE = 0
    INFEASIBLE = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    FAULT = 4


def say(text: str) -> None:
    """Print a result."""
    click.echo(text)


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

    return json.dumps(data, default=exact)


def note(notes: Iterable[str], about: str = "") -> None:
    """Print notes and warnings on standard error."""
    for text in notes:
        kind = WARNING if text.startswith(WARNING) else "note: "
        place = f"{about}: " if about else ""
        click.echo(printable(f"{kind}{place}{text.removeprefix(WARNING)}"), err=True)


def complain(error: FlowcheckError) -> Status:
    """Print an error, and give its status."""
    if isinstance(error, InputError):
        click.echo(printable(f"error: {error}"), err=True)
        return Status.BAD_INPUT
    if isinstance(error, UndecidedError):
        click.echo(printable(f"undecided: {error}"), err=True)
        return Status.UNDECIDED
    if isinstance(error, WorkerDiedError):
        click.echo(printable(f"error: {error}"), err=True)
        return Status.FAULT
    click.echo(f"flowcheck has a fault; please report it with your input.\n{error}", err=True)
    return Status.FAULT
