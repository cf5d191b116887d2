"""A feasible rule close to a given one, which keeps the promises that the given one nearly keeps.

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
from flowcheck.checking.loads import find_load, program_load
from flowcheck.checking.noise import distance, largest_noise, rounding_noise, simple_fractions
from flowcheck.checking.proof import prove
from flowcheck.model.certificate import Verdict
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.group import GroupRule
from flowcheck.model.incentives import Ladders, budgets_of, myerson, paid_by
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios

NO_MULTIPLE = "no positive multiple of the rule is feasible, so it has no load"
_ERRORS_IN_A_LIE = 4  # it compares two types' units and two types' payments


def repair(question: Question, method: str, load: Fraction | None, feasible: bool) -> Instance:
    """The repaired rule, whose `notes` say how close it is.

    Args:
        question: what was checked.
        method: the method that answered it.
        load: if it is known, the load of the lowered rule; 1 stands for any that is at most 1.
        feasible: whether the rule is feasible as it stands.
    """
    given = question.instance
    noise = largest_noise(given) if feasible else rounding_noise(given)
    if feasible and _keeping_promises(given, given, noise) == given:
        return _with_note(given, given)

    simple = _simplified(given)
    if question.tolerance and simple != question.low:
        low = Question(simple, incentives=question.incentives).low
        mended = _keeping_promises(simple, low, noise)
        is_near = distance(given.rule, mended.rule) <= question.tolerance
        if is_near and _is_feasible(Question(mended, incentives=question.incentives)):
            return _with_note(given, mended)

    low = Question(simple, question.tolerance, question.incentives).low
    mended = _keeping_promises(simple, low, noise)
    if load is None or mended.rule != question.low.rule:
        load = _load(Question(mended, incentives=question.incentives), method)
    return _with_note(given, mended.scaled(1 / load) if load > 1 else mended)


def _is_feasible(question: Question) -> bool:
    try:
        proof = prove(question, methods.answering(methods.AUTO, question))
    except (UndecidedError, LimitError):
        return False
    return proof.certificate.verdict == Verdict.FEASIBLE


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
