"""The load of a rule, by Dinkelbach's iteration: scale by a chain's ratio, and check again."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import count

import numpy as np

from flowcheck.checking.gate import certificate_of, objection, prove
from flowcheck.checking.methods import program
from flowcheck.checking.methods.base import Method, Proposal, set_at
from flowcheck.model import limits
from flowcheck.model.arrays import Indices
from flowcheck.model.errors import InternalError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import power_of_ten
from flowcheck.model.question import Question
from flowcheck.polytope.chains import available, power_bits, promised
from flowcheck.runtime.progress import track

_EXACT_BITS = limits.NUMBER_BITS // 8
_BOUND_BITS = 42  # of a load that is too long to be exact: over 12 digits
_BOUND_ERROR = Fraction(1, 10**12)
_MARGINS = (Fraction(1, 100), Fraction(1, 1000))
_SHORT_DIGITS = 5


@dataclass(frozen=True)
class Load:
    """The least number by which a rule can be divided and be feasible, and the chain that binds.

    With very many bidders it has too many digits; `bound` is then above it by under one in 1e12.
    """

    bound: Fraction
    levels: Indices
    exact: bool


def find_load(
    low: Instance, method: Method, tell: Callable[[Fraction, Fraction | None], None] | None = None
) -> Load:
    """The load of a rule that never falls. On the way it can `tell` proved bounds, low and high.

    The last check lies exactly on the boundary, and so is by far the slowest. To have a high bound
    to tell before it, quick checks with a margin come first.
    """
    load = _start(low)
    if not load.bound:
        return load
    high = None
    margins = (*_MARGINS, 0) if tell else (0,)
    for margin in margins:
        for _ in track(count(), "load", "checks"):
            if tell:
                tell(load.bound if load.exact else load.bound * (1 - _BOUND_ERROR), high)
            divisor = _short(load.bound * (1 + margin)) if margin else load.bound
            levels = prove(Question(low.scaled(1 / divisor)), method).proposal.levels
            if levels is None:
                high = divisor
                break
            load = _ratio(low, levels)
    return load


def _short(number: Fraction) -> Fraction:
    """The number rounded up to a few digits, so that a rule divided by it keeps short numbers."""
    unit: Fraction = power_of_ten(number) / 10**_SHORT_DIGITS
    return math.ceil(number / unit) * unit


def _start(low: Instance) -> Load:
    """The worse of two chains: everyone at the last supply, and the largest entry for its supply.

    No entry passes its supply or cap once the rule is divided by the second's ratio.
    """
    everyone = _ratio(low, np.full(len(low.kinds), len(low.supplies)))
    parts = low.judged / low.judged_ceilings
    k, kind = parts.argmax()
    if low.kinds.weights[kind]:
        alone = _ratio(low, set_at(low, k, kind))
    else:  # a type of probability zero is bound by its supply or cap alone
        alone = Load(parts.at(k, kind), set_at(low, k, kind), exact=True)
    return alone if alone.bound > everyone.bound else everyone


def _ratio(low: Instance, levels: Indices) -> Load:
    """What a chain is promised over what can exist for it, rounded up if it is too long."""
    bits = _EXACT_BITS + max(group.total.bit_length() for group in low.groups)
    ratio = promised(low, levels) / available(low, levels, bits)
    likely = low.kinds.weights > 0
    whole_groups = all(np.ptp(levels[span][likely[span]]) == 0 for span in low.kinds.spans)
    if power_bits(low) <= bits or whole_groups or not ratio:
        return Load(ratio, levels, exact=True)
    exponent = ratio.numerator.bit_length() - ratio.denominator.bit_length()
    scale = Fraction(2) ** (_BOUND_BITS - exponent)
    return Load(math.ceil(ratio * scale) / scale, levels, exact=False)


def program_load(question: Question) -> Fraction | None:
    """The load of a question that needs the program; None if no positive multiple is feasible.

    It is the least load of any rule within the tolerance. The checker confirms it from both sides.
    """
    best = program.optimise(question)
    if best.scale is None or best.multipliers is None:
        return Fraction(0)
    promised_sum, most = question.weigh(best.multipliers)
    if promised_sum <= 0 or most != promised_sum * best.scale:
        raise InternalError("the multipliers of the load do not prove it")
    if not best.scale:
        return None
    instance = question.instance.scaled(best.scale)
    tolerance = question.tolerance * best.scale
    table = Proposal(table=partial(best.table, best.scale))
    certificate = certificate_of(Question(instance, tolerance, question.incentives), table)
    reason = objection(instance, certificate, tolerance)
    if reason is not None:
        raise InternalError(f"the checker rejected the table of the load: {reason}")
    return 1 / best.scale
