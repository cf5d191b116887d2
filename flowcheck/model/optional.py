"""Import what only an optional extra installs."""

from importlib import import_module
from typing import Any

from flowcheck.model.errors import InputError


def require(module: str, extra: str) -> Any:
    """The module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"this needs {module.partition('.')[0]}, which the '{extra}' extra installs: "
            f"in flowcheck's checkout, run pip install '.[{extra}]'"
        ) from None
