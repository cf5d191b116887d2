"""Why a rule is infeasible, or what binds it, in the user's own labels."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from flowcheck.model.certificate import Entry, Levels
from flowcheck.model.display import Block, Columns, by_group, group_name, listing, type_name
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, show, show_near_one
from flowcheck.polytope.chains import LEAST_BITS, available, by_batch, promised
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
    if by_batch(low) and len(low.supplies) > 1:
        yield "Units cannot wait. Take what these types gain in the batch that ends at this supply:"
    elif by_batch(low):
        yield "Take the bidders of these types:"
    else:
        yield "Let bidders of these types leave at these supplies, with the units they hold:"
    yield chain_table(low, levels)
    if sums:
        yield from explain_sums(low, low.kinds.flat(levels), CHAIN_BITS)
    excess = ""
    if taken > there:
        bits = LEAST_BITS if by_batch(low) else CHAIN_BITS
        thin = (taken - there) * 2 ** (bits - 64) < low.supplies[-1]
        excess = f": {'a hair' if thin else show(taken - there)} too many"
    bound = f"only {show(there)} can exist for them"
    if low.slots:
        bound = f"the slots allow only {show(there)}"
    elif low.market.capped and by_batch(low):
        bound = f"their caps and the supply allow only {show(there)}"
    yield f"In expectation they are promised {_amount(low, taken)}, but {bound}{excess}."


def explain_binding(low: Instance, levels: Levels, sums: bool) -> Iterator[Block]:
    """The chain that attains a rule's load; with `sums`, term by term."""
    yield "It is attained by these types at these supplies:"
    yield chain_table(low, levels)
    if not sums:
        return
    chain = low.kinds.flat(levels)
    if not low.kinds.weights[chain > 0].any():
        bound = (
            "the supply"
            if low.market.plain
            else "its cap or the supply"
            if low.market.capped
            else "one slot"
        )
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
    column, k = instance.groups[entry.group].rule[: entry.level, entry.type].row(), entry.level - 1
    start = (
        f"At supply {show(instance.supplies[k])}, {type_name(instance, entry.group, entry.type)} "
        f"is promised {_amount(instance, column[k])}"
    )
    if column[k] < 0:
        return f"{start}, which is negative."
    earlier = column[-2:] if instance.perishable else column  # what a tolerance compares it with
    if column[k] < (most := max(earlier)):
        before = show(instance.supplies[column.index(most)])
        return (
            f"{start}, which is {show(most - column[k])} less than at supply {before}: "
            "units would have to be taken back."
        )
    supply, group = instance.supplies[k], instance.groups[entry.group]
    if (cap := group.most(supply)) < min(supply, column[k]):
        return f"{start}, which is {show(column[k] - cap)} more than its cap of {show(cap)}."
    amount, limit = column[k], "the best slot gives" if instance.slots else "there are"
    if instance.perishable and k:
        amount, supply = column[k] - column[k - 1], instance.market.batches[k]
        start, limit = f"{start}, a gain of {show(amount)}", f"{limit} in that batch"
    excess = amount - supply * instance.market.qualities[0]
    return f"{start}, which is {show(excess)} more than {limit}."


def _amount(instance: Instance, amount: Fraction) -> str:
    return f"a quality of {show(amount)}" if instance.slots else counted(amount, "unit")
