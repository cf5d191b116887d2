"""What a design's proof claims, in words."""

import math
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, Context, Decimal
from fractions import Fraction

from flowcheck.model.numbers import approximate
from flowcheck.proof_checker import Proof

_DIGITS = 7  # enough to show that the two claims are within one part in a million


def claims_of(proof: Proof) -> str:
    """The value to the nearest digit shown, and the bound rounded up."""
    if proof.objective == "ratio" and proof.value >= 0 and proof.bound <= 1:
        above = math.ceil(proof.bound * 10**_DIGITS) / 10**_DIGITS
        value, bound = f"{float(proof.value):.{_DIGITS}f}", f"{above:.{_DIGITS}f}"
    else:
        upwards = Context(_DIGITS, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
        rounded = upwards.divide(Decimal(proof.bound.numerator), Decimal(proof.bound.denominator))
        value, bound = approximate(proof.value, _DIGITS), approximate(Fraction(rounded), _DIGITS)
    what = "Competitive ratio" if proof.objective == "ratio" else f"Expected {proof.objective}"
    rivals = "auction with per-unit payments" if proof.payments == "per-unit" else "auction"
    return f"{what} {value}; no {rivals} has more than {bound}."
