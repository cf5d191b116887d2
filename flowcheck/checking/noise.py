"""Rounding and solvers' noise: the tolerance that accepts it, and the fractions beneath it."""

from fractions import Fraction

from flowcheck.checking import methods
from flowcheck.checking.proof import prove
from flowcheck.model.certificate import Certificate, Verdict
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import power_of_ten
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.chains import available, promised
from flowcheck.report.explanation import CHAIN_BITS

# Parts of the rule's largest entry. A first violation below the one looks like a solver's noise. It
# need not be the worst, so later ones may go up to the other, which is what first-order solvers
# leave.
_NOISE, _MOST_NOISE = Fraction(1, 10**7), Fraction(1, 10**4)
_LEAST = Fraction(1, 10**13)  # a little above the rounding of doubles
_ROOM = 10  # times the violation in hand, so that one more check is usually enough
_PLACES = range(3, 20)  # of decimals that look rounded, and not chosen
_COARSEST = Fraction(1, 50)  # of the largest entry, for their last place
# The largest denominator of a fraction that a float is taken to stand for, and how far the float
# may be from it, as a part of the largest entry. The less noise, the longer the fractions it shows.
_SIMPLE = ((10**4, Fraction(1, 10**10)), (10**6, Fraction(1, 10**14)), (10**3, Fraction(1, 10**8)))


def working_tolerance(instance: Instance, certificate: Certificate) -> Fraction | None:
    """A tolerance at which the rule is proved feasible, if it looks as if rounding broke it."""
    noise = _NOISE
    while (tolerance := _next_to_try(instance, certificate, noise)) is not None:
        question, noise = Question(instance, tolerance, certificate.incentives), _MOST_NOISE
        try:
            certificate = prove(question, methods.answering(methods.AUTO, question)).certificate
        except (UndecidedError, LimitError):
            return None
        if certificate.verdict == Verdict.FEASIBLE:
            return tolerance
    return None


def distance(first: Ratios, second: Ratios) -> Fraction:
    """The largest difference between their entries."""
    return _magnitude(first - second)


def largest_noise(instance: Instance) -> Fraction:
    """How far a solver may have left an entry of the rule from what it should be."""
    return _MOST_NOISE * _magnitude(instance.rule)


def rounding_noise(instance: Instance) -> Fraction:
    """As `largest_noise`, but at least the last decimal place if the rule looks rounded to it."""
    last_place = _last_place(instance)
    looks_rounded = last_place <= _COARSEST * _magnitude(instance.rule)
    return max(largest_noise(instance), last_place if looks_rounded else Fraction(0))


def simple_fractions(entries: Ratios) -> Ratios | None:
    """The nearest simple fractions, if every entry is one but for noise.

    >>> simple_fractions(Ratios.of([Fraction("0.6433333333333334"), Fraction("1e-17")])).row()
    (Fraction(193, 300), Fraction(0, 1))
    """
    magnitude = _magnitude(entries)
    given = entries.reshape(entries.size).row()
    for denominator, part in _SIMPLE:
        noise = part * magnitude
        simple = []
        for entry in given:
            nearest = entry.limit_denominator(denominator)
            if abs(nearest - entry) > noise:
                break
            simple.append(nearest)
        else:
            return Ratios.of(simple).reshape(*entries.shape)
    return None


def _magnitude(entries: Ratios) -> Fraction:
    return max(entries.max(), (entries * -1).max())


def _next_to_try(instance: Instance, certificate: Certificate, noise: Fraction) -> Fraction | None:
    need = _tolerance_needed(instance, certificate)
    largest = _magnitude(instance.rule[-1])
    if need <= noise * largest and noise == _NOISE:
        return power_of_ten(max(_ROOM * need, _LEAST * min(largest, instance.supplies[-1])))
    last_place = _last_place(instance)
    if certificate.tolerance < last_place and need <= last_place <= _COARSEST * largest:
        return last_place
    return power_of_ten(2 * need) if need <= noise * largest else None


def _last_place(instance: Instance) -> Fraction:
    """The last decimal place, if all entries look rounded to it; otherwise 0."""
    denominator = instance.rule.denominator((10**_PLACES.stop).bit_length())
    if denominator is None or denominator % 5:
        return Fraction(0)
    places = next((x for x in range(_PLACES.stop) if 10**x % denominator == 0), 0)
    return Fraction(1, 10**places) if places in _PLACES else Fraction(0)


def _tolerance_needed(instance: Instance, certificate: Certificate) -> Fraction:
    """The least tolerance at which this certificate could stop being one."""
    question = Question(instance, certificate.tolerance, certificate.incentives)
    if (multipliers := certificate.multipliers) is not None:
        promised_sum, most = question.weigh(multipliers)
        sizes = (abs(weight) for row in multipliers.weights for weight in row)
        return certificate.tolerance + (promised_sum - most) / sum(sizes)
    if (entry := certificate.entry) is not None:
        k, kind = entry.level - 1, instance.kinds.index(entry.group, entry.type)
        column = instance.judged[: k + 1, kind].row()
        here, above = column[-1], (instance.judged - instance.judged_ceilings).at(k, kind)
        if instance.perishable:  # a cap bounds the sum of the gains, each of which may be lowered
            rest = (instance.rule - instance.market.ceilings).at(k, kind) / entry.level
        else:  # an earlier entry and this one may meet halfway
            rest = (max(column) - here) / 2
        if question.rises_with_value:  # and so may a lower value's entry and this one
            rest = max(rest, (question.low.rule.at(k, kind) + certificate.tolerance - here) / 2)
        return max(-here, above, rest, certificate.tolerance)
    assert certificate.levels is not None
    low, chain = question.low, instance.kinds.flat(certificate.levels)
    excess = max(promised(low, chain) - available(low, chain, CHAIN_BITS), Fraction(0))
    return certificate.tolerance + excess / instance.kinds.presence[chain > 0].sum()
