"""Rules that rounding or a solver's noise has broken: a tolerance to accept them, and a repair.

`working_tolerance` tries small tolerances until the rule is proved feasible. `repair` gives a
feasible rule close to the given one, which keeps the promises that the given one nearly keeps:

1. Floats that stand for simple fractions become those fractions.
2. Entries that are negative or below an earlier one are raised. Under a tolerance the rule is
   lowered by it too, unless it is feasible without that.
3. A group that was truthful but for noise is made exactly so, and likewise within its budgets.
4. The rule and its payments are divided by the load, if that is above 1, which keeps 3 true.

Only the last step decides anything, and the checker confirms the load.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowcheck.checking import methods
from flowcheck.checking.gate import prove
from flowcheck.checking.loads import find_load, program_load
from flowcheck.model.certificate import Certificate, Entry, Verdict
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.group import GroupRule
from flowcheck.model.incentives import Ladders, budgets_of, myerson, paid_by
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import power_of_ten, show
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios
from flowcheck.polytope.chains import available, promised
from flowcheck.report.explanation import CHAIN_BITS

NO_MULTIPLE = "no positive multiple of the rule is feasible, so it has no load"
_ERRORS_IN_A_LIE = 4  # it compares two types' units and two types' payments
# Parts of the rule's largest entry. A first violation below _NOISE looks like a solver's noise. It
# need not be the worst, so later ones may reach _MOST_NOISE, which first-order solvers leave.
_NOISE = Fraction(1, 10**7)
_MOST_NOISE = Fraction(1, 10**4)
_LEAST = Fraction(1, 10**13)  # a little above the rounding of doubles
_ROOM = 10  # times the violation in hand, so that one more check is usually enough
_PLACES = range(3, 20)  # of decimals that look rounded, and not chosen
_COARSEST = Fraction(1, 50)  # of the largest entry, for their last place
# The largest denominator of a fraction that a float is taken to stand for, and how far the float
# may be from it, as a part of the largest entry. The less noise, the longer the fractions it shows.
_SIMPLE = ((10**4, Fraction(1, 10**10)), (10**6, Fraction(1, 10**14)), (10**3, Fraction(1, 10**8)))


def repair(question: Question, method: str, load: Fraction | None, feasible: bool) -> Instance:
    """The repaired rule, whose `notes` say how close it is.

    Args:
        question: what was checked.
        method: the method that answered it.
        load: if it is known, the load of the lowered rule; 1 stands for any that is at most 1.
        feasible: whether the rule is feasible as it stands.
    """
    given = question.instance
    magnitude = _magnitude(given.rule)
    noise = _MOST_NOISE * magnitude  # how far an entry may be from what it should be
    if not feasible:
        last_place = _last_place(given)
        if last_place <= _COARSEST * magnitude:
            noise = max(noise, last_place)
    if feasible and _keeping_promises(given, given, noise) == given:
        return _with_note(given, given)

    simple = _simplified(given)
    if question.tolerance and simple != question.low:
        low = Question(simple, incentives=question.incentives).low
        mended = _keeping_promises(simple, low, noise)
        is_near = distance(given.rule, mended.rule) <= question.tolerance
        proved = _certificate(Question(mended, incentives=question.incentives)) if is_near else None
        if proved is not None and proved.verdict == Verdict.FEASIBLE:
            return _with_note(given, mended)

    low = Question(simple, question.tolerance, question.incentives).low
    mended = _keeping_promises(simple, low, noise)
    if load is None or mended.rule != question.low.rule:
        load = _load(Question(mended, incentives=question.incentives), method)
    return _with_note(given, mended.scaled(1 / load) if load > 1 else mended)


def _load(question: Question, method: str) -> Fraction:
    if not question.needs_program:
        return find_load(question.low, methods.choose(method, question.low)).bound
    load = program_load(question)
    if load is None:
        raise InputError(f"cannot repair: {NO_MULTIPLE}")
    return load


def _simplified(instance: Instance) -> Instance:
    """The rule in the simple fractions that it stands for, if it does; then its payments too."""
    rule = simple_fractions(instance.rule)
    if rule is None:
        return instance
    payments = []
    for group in instance.groups:
        simple = None if group.paid is None else simple_fractions(group.paid)
        payments.append(group.paid if simple is None else simple)
    return instance.with_rule(rule).with_payments(payments)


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


def _keeping_promises(given: Instance, changed: Instance, noise: Fraction) -> Instance:
    """The changed rule, made truthful for each group that was so before, but for the noise."""
    if given.joint is not None:  # a lie changes the odds too, so the rule does not tell
        return changed
    pairs = zip(given.groups, changed.groups, strict=True)
    return changed.with_groups(_truthful_again(*pair, noise) for pair in pairs)


def _truthful_again(given: GroupRule, changed: GroupRule, noise: Fraction) -> GroupRule:
    has_payments = given.paid is not None or given.budgets is None
    if given.first_text is not None or not has_payments:
        return changed
    ladders = Ladders([given])
    units = given.rule.rationals()
    paid = paid_by(given).rationals()
    money_noise = _ERRORS_IN_A_LIE * noise * max(given.values)
    largest_fall = (ladders.rising(units) - units).max()
    if largest_fall > 2 * noise or ladders.largest_gain(units, paid) > money_noise:
        return changed
    budgets = budgets_of(given)
    within_budget = budgets is not None and (paid - budgets).max() <= money_noise
    if paid.min() >= -money_noise:  # no bidder was meant to be paid
        paid = np.maximum(paid, 0)

    if given.paid is not None:
        units, paid = ladders.made_truthful(changed.rule.rationals(), paid, within_budget)
        return replace(changed, rule=Ratios.of_rationals(units), paid=Ratios.of_rationals(paid))
    # Myerson's payments follow the units, so only fewer units can bring them within the budget.
    units, _ = ladders.made_truthful(changed.rule.rationals(), paid, within_budget=False)
    truthful = replace(changed, rule=Ratios.of_rationals(units))
    largest = myerson(truthful).max()
    if within_budget and given.budget is not None and largest > given.budget:
        return replace(truthful, rule=truthful.rule * (given.budget / largest))
    return truthful


def _with_note(given: Instance, mended: Instance) -> Instance:
    moved = distance(given.rule, mended.rule)
    pairs = zip(given.groups, mended.groups, strict=True)
    stated = [(x.paid, y.paid) for x, y in pairs if x.paid is not None and y.paid is not None]
    payments_moved = max((distance(before, after) for before, after in stated), default=0)
    note = f"the repair moved no entry by more than {show(moved)}"
    if payments_moved:
        note += f", and no payment by more than {show(payments_moved)}"
    return mended.with_notes(note if moved or payments_moved else "the rule needed no repair")


# The tolerance to suggest.


def working_tolerance(instance: Instance, certificate: Certificate) -> Fraction | None:
    """A tolerance at which the rule is proved feasible, if it looks as if rounding broke it."""
    tolerance = _next_to_try(instance, certificate, _NOISE)
    while tolerance is not None:
        proved = _certificate(Question(instance, tolerance, certificate.incentives))
        if proved is None:
            return None
        if proved.verdict == Verdict.FEASIBLE:
            return tolerance
        tolerance = _next_to_try(instance, proved, _MOST_NOISE)
    return None


def _next_to_try(instance: Instance, certificate: Certificate, noise: Fraction) -> Fraction | None:
    """A round tolerance that covers this violation; None if it is too large to be noise."""
    need = _tolerance_needed(instance, certificate)
    largest = _magnitude(instance.rule[-1])
    if need <= noise * largest and noise == _NOISE:
        return power_of_ten(max(_ROOM * need, _LEAST * min(largest, instance.supplies[-1])))
    last_place = _last_place(instance)
    if certificate.tolerance < last_place and need <= last_place <= _COARSEST * largest:
        return last_place
    return power_of_ten(2 * need) if need <= noise * largest else None


def _tolerance_needed(instance: Instance, certificate: Certificate) -> Fraction:
    """The least tolerance at which this certificate could stop being one."""
    question = Question(instance, certificate.tolerance, certificate.incentives)
    if certificate.entry is not None:
        return _tolerance_for_entry(question, certificate.entry)
    if certificate.multipliers is not None:
        promised_sum, most = question.weigh(certificate.multipliers)
        sizes = (abs(weight) for row in certificate.multipliers.weights for weight in row)
        return question.tolerance + (promised_sum - most) / sum(sizes)
    assert certificate.levels is not None
    chain = instance.kinds.flat(certificate.levels)
    excess = promised(question.low, chain) - available(question.low, chain, CHAIN_BITS)
    return question.tolerance + max(excess, Fraction(0)) / instance.kinds.presence[chain > 0].sum()


def _tolerance_for_entry(question: Question, entry: Entry) -> Fraction:
    instance = question.instance
    k = entry.level - 1
    kind = instance.kinds.index(entry.group, entry.type)
    here = instance.judged.at(k, kind)
    needs = [question.tolerance, -here, (instance.judged - instance.judged_ceilings).at(k, kind)]
    if instance.perishable:  # a cap bounds the sum of the gains, each of which may be lowered
        needs.append((instance.rule - instance.market.ceilings).at(k, kind) / entry.level)
    else:  # an earlier entry and this one may meet halfway
        needs.append((instance.judged[: k + 1, kind].max() - here) / 2)
    if question.rises_with_value:  # and so may a lower value's entry and this one
        needs.append((question.low.rule.at(k, kind) + question.tolerance - here) / 2)
    return max(needs)


# What both use.


def _certificate(question: Question) -> Certificate | None:
    """The certificate of a check, or None if that cannot be settled."""
    try:
        return prove(question, methods.answering(methods.AUTO, question)).certificate
    except (UndecidedError, LimitError):
        return None


def _last_place(instance: Instance) -> Fraction:
    """The last decimal place, if all entries look rounded to it; otherwise 0."""
    denominator = instance.rule.denominator((10**_PLACES.stop).bit_length())
    if denominator is None or denominator % 5:
        return Fraction(0)
    places = next((x for x in range(_PLACES.stop) if 10**x % denominator == 0), 0)
    return Fraction(1, 10**places) if places in _PLACES else Fraction(0)


def distance(first: Ratios, second: Ratios) -> Fraction:
    """The largest difference between their entries."""
    return _magnitude(first - second)


def _magnitude(entries: Ratios) -> Fraction:
    return max(entries.max(), (entries * -1).max())
