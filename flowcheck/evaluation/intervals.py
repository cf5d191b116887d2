"""Means of independent auctions, with their 95% intervals."""

import math

from flowcheck.model.arrays import Floats

_UPPER_TAIL = 0.975


def mean_and_error(amounts: Floats) -> tuple[float, float | None]:
    """The mean, and half the width of Student's interval for it; None for a single amount."""
    from scipy.special import stdtrit

    if (count := len(amounts)) == 1:
        return float(amounts[0]), None
    error = stdtrit(count - 1, _UPPER_TAIL) * amounts.std(ddof=1) / math.sqrt(count)
    return float(amounts.mean()), float(error)


def within(error: float | None) -> str:
    """A half-width for a table; nothing if there is none."""
    return f"+-{float(f'{error:.2g}'):g}" if error else ""
