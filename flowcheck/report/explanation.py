"""Why a rule is infeasible, or what binds it, in the user's own labels."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from flowcheck.model.blocks import Block, Columns, group_name
from flowcheck.model.certificate import Entry, Levels
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, show, show_near_one
from flowcheck.model.ratios import Row
from flowcheck.polytope import caps
from flowcheck.polytope.chains import available, promised
from flowcheck.report.layout import by_group, listing, type_name
from flowcheck.report.sums import explain_sums

CHAIN_BITS = 8_000  # enough to tell the two sides of any but the thinnest violation apart


def chain_table(instance: Instance, levels: Levels) -> Columns:
    """Which types are counted at which supplies."""
    members: dict[tuple[int, int], list[Label]] = defaultdict(list)
    for g, (group, chain) in enumerate(zip(instance.groups, levels, strict=True)):
        for label, level in zip(group.types, chain, strict=True):
            if level:
                members[level, g].append(label)
    rows = [
        [show(instance.supplies[level - 1]), group_name(instance, g), listing(labels)]
        for (level, g), labels in sorted(members.items())
    ]
    return by_group(instance, ["supply", "group", "types"], rows)


def explain_chain(low: Instance, levels: Levels, sums: bool = False) -> Iterator[Block]:
    """The chain, and the two sides of its inequality; with `sums`, term by term."""
    taken, there = _sides(low, levels)
    if low.capped:
        yield "Take the bidders of these types:"
    else:
        yield "Let bidders of these types leave at these supplies, with the units they hold:"
    yield chain_table(low, levels)
    if sums:
        yield from explain_sums(low, low.kinds.flat(levels), CHAIN_BITS)
    excess = ""
    if taken > there:
        bits = caps.LEAST_BITS if low.capped else CHAIN_BITS
        thin = (taken - there) * 2 ** (bits - 64) < low.supplies[-1]
        excess = f": {'a hair' if thin else show(taken - there)} too many"
    bound = f"only {show(there)} can exist for them"
    if low.capped:
        bound = f"their caps and the supply allow only {show(there)}"
    yield f"In expectation they are promised {counted(taken, 'unit')}, but {bound}{excess}."


def explain_binding(low: Instance, levels: Levels, sums: bool) -> Iterator[Block]:
    """The chain that attains a rule's load; with `sums`, term by term."""
    yield "It is attained by these types at these supplies:"
    yield chain_table(low, levels)
    if not sums:
        return
    chain = low.kinds.flat(levels)
    if not low.kinds.weights[chain > 0].any():
        bound = "its cap or the supply" if low.capped else "the supply"
        yield f"That type never occurs, so only {bound} bounds it: the load is its part of that."
        return
    yield from explain_sums(low, chain, CHAIN_BITS)
    yield "The load is the first total over the second. No other chain has a larger ratio."


def compare_with_load(low: Instance, violated: Levels, binding: Levels) -> Iterator[Block]:
    """Why the load is not the ratio of the two numbers just shown, if it reads differently."""
    (taken, there), (worst_taken, worst_there) = _sides(low, violated), _sides(low, binding)
    if (
        there > 0
        and worst_there > 0
        and show_near_one(taken / there) != show_near_one(worst_taken / worst_there)
    ):
        yield (
            f"The chain above is promised {show_near_one(taken / there)} times what can exist; "
            "the load is the worst chain's ratio (`binding` in JSON and Python)."
        )


def _sides(low: Instance, levels: Levels) -> tuple[Fraction, Fraction]:
    chain = low.kinds.flat(levels)
    return promised(low, chain), available(low, chain, CHAIN_BITS)


def explain_entry(instance: Instance, entry: Entry) -> str:
    """What is wrong with one entry."""
    column, k = entries_up_to(instance, entry), entry.level - 1
    start = (
        f"At supply {show(instance.supplies[k])}, {type_name(instance, entry.group, entry.type)} "
        f"is promised {counted(column[k], 'unit')}"
    )
    if column[k] < 0:
        return f"{start}, which is negative."
    if column[k] < (most := max(column)):
        before = show(instance.supplies[column.index(most)])
        return (
            f"{start}, which is {show(most - column[k])} less than at supply {before}: "
            "units would have to be taken back."
        )
    if (cap := instance.groups[entry.group].most(instance.supplies[k])) < instance.supplies[k]:
        return f"{start}, which is {show(column[k] - cap)} more than its cap of {show(cap)}."
    return f"{start}, which is {show(column[k] - instance.supplies[k])} more than there are."


def entries_up_to(instance: Instance, entry: Entry) -> Row:
    """The entry's type at each supply, up to the entry itself."""
    return instance.groups[entry.group].rule[: entry.level, entry.type].row()
