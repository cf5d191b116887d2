"""From a solver's rule, which is feasible only nearly, to an exact one with its proof."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowcheck.decision.checking import check, require_feasible
from flowcheck.model.arrays import Floats
from flowcheck.model.certificate import Certificate
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios

_DIGITS = 12  # decimals, counted from the first digit of a supply's largest entry
_SIMPLE = 10**4  # the largest denominator of a fraction that a float is taken to stand for
_NOISE = 1e-10  # how far, for the size of the largest entry, such a float may be from it
_SHRINKS = (1e-10, 1e-8, 1e-7, 1e-6)  # from a vertex's error to an interior point's


@dataclass(frozen=True)
class Rounded:
    """A feasible rule, its proof, and its largest difference from the solver's rule."""

    instance: Instance
    certificate: Certificate
    distance: float


def rounded(setting: Instance, values: Floats) -> Rounded:
    """The first feasible rule among ever more cautious roundings of `values[supply, kind]`."""
    rising = np.maximum.accumulate(values.clip(0, setting.ceilings.floats()))
    for rule in _candidates(rising):
        if result := check(setting.with_rule(rule)):
            break
    else:
        result = check(check(result.instance, load=True).repaired())
        require_feasible(result)
    assert result.certificate is not None
    distance = float(np.abs(result.instance.rule.floats() - values).max())
    note = f"this rule is exactly feasible, and each entry is within {distance:.1e} of the solver's"
    instance = result.instance.replace(notes=(*setting.notes, note))
    return Rounded(instance, result.certificate, distance)


def _candidates(values: Floats) -> Iterator[Ratios]:
    """Simple fractions, if the floats stand for some; then decimals, further and further below."""
    simple = Ratios.of(Fraction(x).limit_denominator(_SIMPLE) for x in values.ravel().tolist())
    if np.abs(simple.floats() - values.ravel()).max() <= _NOISE * values.max():
        yield simple.reshape(*values.shape)
    for shrink in _SHRINKS:
        yield Ratios.of_rows(_decimals_below(row * (1 - shrink)) for row in values).running_max()


def _decimals_below(row: Floats) -> list[Fraction]:
    unit = Fraction(10) ** (math.ceil(math.log10(row.max() or 1)) - _DIGITS)
    return [Fraction(x) // unit * unit for x in row.tolist()]
