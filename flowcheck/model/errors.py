"""The errors that flowcheck raises, and the one for an optional extra that is not installed."""

from importlib import import_module
from typing import Any


class FlowcheckError(Exception):
    """The root of flowcheck's errors."""


class InputError(FlowcheckError, ValueError):
    """Bad input. The message names the place and the cause."""


class LimitError(InputError):
    """Input past a stated limit."""


class UndecidedError(FlowcheckError):
    """The time ran out, or the chosen method cannot settle the case."""


class InternalError(FlowcheckError):
    """A fault of ours, such as a certificate that the checker refuses."""


def require(module: str, extra: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which the '{extra}' extra installs: "
            f"in flowcheck's checkout, run pip install '.[{extra}]'"
        ) from None
