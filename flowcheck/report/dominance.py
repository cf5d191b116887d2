"""Why a rule is infeasible where no chain shows it: dominant strategies, and tied caps."""

from collections.abc import Iterator

import numpy as np

from flowcheck.model.certificate import Entry, Multipliers
from flowcheck.model.display import Block, by_group, group_name, shown, type_name
from flowcheck.model.numbers import show
from flowcheck.model.question import Question


def explain_fall(question: Question, entry: Entry) -> str | None:
    """How an entry lies below a lower value's, if that is the worst that is wrong with it."""
    if not question.rises_with_value:
        return None
    rule, k = question.instance, entry.level - 1
    kind = rule.kinds.index(entry.group, entry.type)
    [ladder] = [ladder for ladder in question.ladders if kind in ladder]
    before = rule.rule[
        : k + 1, np.array(ladder[ladder.index(kind) :: -1])
    ]  # her own column comes first
    level, place = before.argmax()
    if not place or (excess := before.at(level, place) - before.at(k, 0)) <= 2 * question.tolerance:
        return None
    _, lower = rule.kinds.locate(ladder[ladder.index(kind) - place])
    when = "" if level == k else f" at supply {show(rule.supplies[level])}"
    return (
        f"At supply {show(rule.supplies[k])}, {type_name(rule, entry.group, entry.type)} is "
        f"promised {show(before.at(k, 0))}, which is {show(excess)} less than the lower "
        f"type {shown(rule.groups[entry.group].types[lower])}{when}: in some profile a higher "
        "value would have to get fewer units."
    )


def explain_weights(question: Question, multipliers: Multipliers) -> Iterator[Block]:
    """The weighted sum of entries that is promised more than can exist."""
    rule, rows = question.instance, []
    for k, weights in enumerate(multipliers.weights):
        for kind, weight in enumerate(weights):
            if weight:
                g, t = rule.kinds.locate(kind)
                place = show(rule.supplies[k]), group_name(rule, g), shown(rule.groups[g].types[t])
                rows.append([*place, show(rule.judged.at(k, kind)), show(weight)])
    judged = "gain" if rule.perishable else "entry"
    yield "Weigh the rule's entries so:"
    yield by_group(rule, ["supply", "group", "type", judged, "weight"], rows)
    promised, most = question.weigh(multipliers)
    conditions = ["keeps to the caps"] * rule.market.capped
    conditions += ["never gives a higher value fewer units"] * question.is_dominant
    near = "Within the tolerance their sum is at least" if question.tolerance else "They sum to"
    yield (
        f"{near} {show(promised)}, but an auction that {' and '.join(conditions)} reaches at most "
        f"{show(most)}, which is {show(promised - most)} less."
    )
