"""Why a rule is infeasible, or what binds it, in the user's own labels.

Each kind of evidence has its function: an entry, multipliers, a chain, and the load. The last part
writes out both sides of a chain's inequality, term by term, for a reader to follow with a pencil.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowcheck.model.arrays import Indices, Mask
from flowcheck.model.certificate import Entry, Levels, Multipliers
from flowcheck.model.display import Block, Columns, by_group, group_name, listing, shown, type_name
from flowcheck.model.fields import Label
from flowcheck.model.group import Joint
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, counted, show, show_near_one
from flowcheck.model.question import Question
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import (
    LEAST_BITS,
    available,
    by_batch,
    chances_of_staying,
    power_bits,
    promised,
)
from flowcheck.polytope.goods import Goods

CHAIN_BITS = 8_000  # enough to tell the two sides of any but the thinnest violation apart
_MOST_SUMS = 40  # of claims that are listed


def explain_entry(instance: Instance, entry: Entry) -> str:
    """A sentence on an entry that is negative, below an earlier one, or above its cap or supply."""
    k = entry.level - 1
    group = instance.groups[entry.group]
    column = group.rule[: entry.level, entry.type].row()
    amount = column[k]
    supply = instance.supplies[k]
    who = type_name(instance, entry.group, entry.type)
    start = f"At supply {show(supply)}, {who} is promised {_amount(instance, amount)}"
    if amount < 0:
        return f"{start}, which is negative."
    most = max(column[-2:] if instance.perishable else column)  # what a tolerance compares it with
    if amount < most:
        before = show(instance.supplies[column.index(most)])
        return (
            f"{start}, which is {show(most - amount)} less than at supply {before}: "
            "units would have to be taken back."
        )
    cap = group.most(supply)
    if cap < min(supply, amount):
        return f"{start}, which is {show(amount - cap)} more than its cap of {show(cap)}."
    limit = "the best slot gives" if instance.slots else "there are"
    if instance.perishable and k:
        amount -= column[k - 1]
        supply = instance.market.batches[k]
        start += f", a gain of {show(amount)}"
        limit += " in that batch"
    excess = amount - supply * instance.market.qualities[0]
    return f"{start}, which is {show(excess)} more than {limit}."


def explain_fall(question: Question, entry: Entry) -> str | None:
    """A sentence on an entry that lies below a lower value's, if that is its worst fault."""
    if not question.rises_with_value:
        return None
    rule = question.instance
    k = entry.level - 1
    kind = rule.kinds.index(entry.group, entry.type)
    [ladder] = [ladder for ladder in question.ladders if kind in ladder]
    downward = ladder[ladder.index(kind) :: -1]  # her own kind comes first
    before = rule.rule[: k + 1, np.array(downward)]
    level, place = before.argmax()
    excess = before.at(level, place) - before.at(k, 0)
    if not place or excess <= 2 * question.tolerance:
        return None
    _, lower = rule.kinds.locate(downward[place])
    when = "" if level == k else f" at supply {show(rule.supplies[level])}"
    return (
        f"At supply {show(rule.supplies[k])}, {type_name(rule, entry.group, entry.type)} is "
        f"promised {show(before.at(k, 0))}, which is {show(excess)} less than the lower "
        f"type {shown(rule.groups[entry.group].types[lower])}{when}: in some profile a higher "
        "value would have to get fewer units."
    )


def explain_weights(question: Question, multipliers: Multipliers) -> Iterator[Block]:
    """The weighted sum of entries that is promised more than can exist."""
    rule = question.instance
    rows = []
    for k, weights in enumerate(multipliers.weights):
        for kind, weight in enumerate(weights):
            if weight:
                g, t = rule.kinds.locate(kind)
                place = show(rule.supplies[k]), group_name(rule, g), shown(rule.groups[g].types[t])
                rows.append([*place, show(rule.judged.at(k, kind)), show(weight)])
    judged = "gain" if rule.perishable else "entry"
    yield "Weigh the rule's entries so:"
    yield by_group(rule, ["supply", "group", "type", judged, "weight"], rows)
    promised_sum, most = question.weigh(multipliers)
    conditions = ["keeps to the caps"] * rule.market.capped
    conditions += ["never gives a higher value fewer units"] * question.is_dominant
    near = "Within the tolerance their sum is at least" if question.tolerance else "They sum to"
    yield (
        f"{near} {show(promised_sum)}, but an auction that {' and '.join(conditions)} reaches at "
        f"most {show(most)}, which is {show(promised_sum - most)} less."
    )


def explain_chain(low: Instance, levels: Levels, sums: bool) -> Iterator[Block]:
    """The chain, and the two sides of its inequality; with `sums`, term by term."""
    taken, there = _sides(low, levels)
    if by_batch(low) and len(low.supplies) > 1:
        yield "Units cannot wait. Take what these types gain in the batch that ends at this supply:"
    elif by_batch(low):
        yield "Take the bidders of these types:"
    else:
        yield "Let bidders of these types leave at these supplies, with the units they hold:"
    yield _chain_table(low, levels)
    if sums:
        yield from _explain_sums(low, low.kinds.flat(levels))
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


def explain_load(load: Fraction, rule: str, exact: bool) -> str:
    """The load, and by how much the rule could grow or must shrink."""
    if not exact:
        return (
            f"The load is {approximate(load, 12)} to 12 digits; in full it has too many to write."
        )
    if load in (0, 1):
        return f"The load is {load}: {rule} {'is on the boundary' if load else 'promises nothing'}."
    change = f"{approximate(100 * abs(1 / load - 1), 3)}%"
    if load < 1:
        return f"The load is {show_near_one(load)}: {rule} could grow by {change}."
    return f"The load is {show_near_one(load)}: {rule} must shrink by {change}, as `repair` does."


def explain_range(least: Fraction, most: Fraction | None) -> str:
    """The bounds on a load that was not found in time."""
    if most is None:
        return f"The load is at least {show_near_one(least)}."
    return f"The load is between {show_near_one(least)} and {show_near_one(most)}."


def explain_binding(low: Instance, levels: Levels, sums: bool) -> Iterator[Block]:
    """The chain that attains a rule's load; with `sums`, term by term."""
    yield "It is attained by these types at these supplies:"
    yield _chain_table(low, levels)
    if not sums:
        return
    chain = low.kinds.flat(levels)
    if not low.kinds.weights[chain > 0].any():
        bound = "its cap or the supply" if low.market.capped else "one slot"
        if low.market.plain:
            bound = "the supply"
        yield f"That type never occurs, so only {bound} bounds it: the load is its part of that."
        return
    yield from _explain_sums(low, chain)
    yield "The load is the first total over the second. No other chain has a larger ratio."


def compare_with_load(low: Instance, violated: Levels, binding: Levels) -> Iterator[Block]:
    """Why the load is not the ratio of the two numbers just shown, if it reads differently."""
    taken, there = _sides(low, violated)
    worst_taken, worst_there = _sides(low, binding)
    if there <= 0 or worst_there <= 0:
        return
    ratio = show_near_one(taken / there)
    if ratio != show_near_one(worst_taken / worst_there):
        yield (
            f"The chain above is promised {ratio} times what can exist; "
            "the load is the worst chain's ratio (`binding` in JSON and Python)."
        )


def _sides(low: Instance, levels: Levels) -> tuple[Fraction, Fraction]:
    """What a chain is promised, and what can exist for it."""
    chain = low.kinds.flat(levels)
    return promised(low, chain), available(low, chain, CHAIN_BITS)


def _chain_table(instance: Instance, levels: Levels) -> Columns:
    """A table of the types that are counted at each supply."""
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


def _amount(instance: Instance, amount: Fraction) -> str:
    return f"a quality of {show(amount)}" if instance.slots else counted(amount, "unit")


# The sums.


def _explain_sums(low: Instance, chain: Indices) -> Iterator[Block]:
    """A table of what the chain is promised, and one of what can exist for it."""
    takes = "gains" if low.perishable else "takes away"
    when = "by supply" if low.perishable else "leaves at"
    yield f"Promised: the bidders who have each type in expectation, times what each {takes}."
    header = ["who", when, "bidders * probability * units"]
    yield _summed(header, list(_promises(low, chain)), promised(low, chain))
    if by_batch(low):
        if low.market.capped:
            yield "Can exist: the caps of those who are there, or the supply if that is less."
        else:
            goods = "the best slots of each page, one each" if low.slots else "the batch"
            yield f"Can exist: those who are there can take {goods}."
        header = ["their caps" if low.market.capped else "bidders there", "probability * units"]
        levels = np.unique(chain[chain > 0]).tolist()
        rows = [row for level in levels for row in _holdings(low, level - 1, chain)]
    elif low.joint is None:
        yield "Can exist: units count only if one of these bidders is still there when they arrive."
        header = ["supply", "new units * (1 - chance that nobody is there)"]
        rows = list(_arrivals(low, chain))
    else:
        yield "Can exist: in each profile, the supply at which the last of these bidders leaves."
        header = ["profile", "probability * supply"]
        rows = list(_profiles(low, low.joint, chain))
    yield _summed(header, rows, available(low, chain, CHAIN_BITS))


def _summed(header: list[str], rows: list[list[str]], total: Fraction) -> Columns:
    """A table whose last column has the terms, and their total below."""
    last = ["total", *[""] * (len(header) - 1), show(total)]
    return Columns([*header, "term"], [*rows, last], whole=True)


def _promises(low: Instance, chain: Indices) -> Iterator[list[str]]:
    for kind in sorted(np.flatnonzero(chain).tolist(), key=chain.__getitem__):
        g, t = low.kinds.locate(kind)
        k = chain[kind] - 1
        bidders = low.groups[g].bidders
        chance = low.kinds.prior.at(kind)
        units = low.judged.at(k, kind)
        product = f"{bidders} * {_factor(chance)} * {show(units)}"
        yield [type_name(low, g, t), show(low.supplies[k]), product, show(bidders * chance * units)]


def _arrivals(low: Instance, chain: Indices) -> Iterator[list[str]]:
    """A row for each stretch of supply in which nobody leaves."""
    chances = chances_of_staying(low, chain, CHAIN_BITS)
    supplies = (Fraction(0), *low.supplies)
    for before, level in pairwise(sorted({0, *chain.tolist()})):
        staying = low.kinds.split(low.kinds.prior.where(chain >= level, 0))
        masses = zip((part.sum() for part in staying), low.kinds.bidders, strict=True)
        nobody = " * ".join(_nobody(mass, bidders) for mass, bidders in masses if mass)
        start = supplies[before]
        end = supplies[level]
        yield [
            f"{show(start)} to {show(end)}",
            f"{show(end - start)} * (1 - {nobody or 1})",
            show((end - start) * chances.at(level - 1)),
        ]


def _nobody(mass: Fraction, bidders: int) -> str:
    """The chance that none of a group's bidders has a type in a set of this mass."""
    absent = show(1 - mass) if show(mass) == "~1" else f"(1 - {show(mass)})"
    return absent if bidders == 1 else f"{absent}^{bidders}"


def _factor(chance: Fraction) -> str:
    """A chance in a product. One that would look like 1 keeps what it lacks."""
    return f"({show_near_one(chance)})" if show(chance) == "~1" else show(chance)


def _profiles(low: Instance, joint: Joint, chain: Indices) -> Iterator[list[str]]:
    """A row for each profile that has a bidder of the chain."""
    total = sum(joint.counts)
    for profile, count in zip(joint.profiles, joint.counts, strict=True):
        level = chain[low.kinds.of_profile(profile)].max()
        if count and level:
            bids = [group.types[t] for group, t in zip(low.groups, profile, strict=True)]
            chance = Fraction(count, total)
            supply = low.supplies[level - 1]
            yield [f"({listing(bids)})", f"{show(chance)} * {show(supply)}", show(chance * supply)]


def _holdings(low: Instance, k: int, chain: Indices) -> Iterator[list[str]]:
    """For one batch's set, a row for each sum of claims below the stock, and one for the rest."""
    batch = low.market.batches[k]
    members = chain == k + 1
    goods = Polytope.of(low.market, batch).goods
    chances = _short_claims(low, goods, members) if power_bits(low) <= CHAIN_BITS else None
    if chances is None:
        yield ["any", "(too long to write out)", show(available(low, chain * members, CHAIN_BITS))]
        return
    chances[goods.stock] = 1 - sum(chances.values(), Fraction(0))
    for claimed, chance in sorted(chances.items()):
        if claimed and chance:
            name = show(claimed * batch if low.market.capped else claimed)
            units = batch * goods.taken(claimed)
            more = " or more" if claimed == goods.stock else ""
            yield [name + more, f"{show(chance)} * {show(units)}", show(chance * units)]


def _short_claims(low: Instance, goods: Goods, members: Mask) -> dict[Fraction, Fraction] | None:
    """The chance of each sum of the set's claims that is below the stock; None if they are many."""
    if low.joint is not None:
        claims = Ratios.of(goods.claims)[low.kinds.group].where(members, 0)
        total = sum(low.joint.counts)
        pairs = zip(low.joint.profiles, low.joint.counts, strict=True)
        outcomes = ((claims[low.kinds.of_profile(x)].sum(), Fraction(n, total)) for x, n in pairs)
        return _gathered(outcomes, goods.stock)
    chances = {Fraction(0): Fraction(1)}
    masses = low.kinds.split(low.kinds.prior.where(members, 0))
    for n, cap, part in zip(low.kinds.bidders, goods.claims, masses, strict=True):
        x = part.sum()  # so the number of this group's bidders in the set is binomial(n, x)
        present = [int(n * x)] if x in (0, 1) else range(min(n, goods.stock // cap) + 1)
        outcomes = (
            (held + j * cap, chance * math.comb(n, j) * x**j * (1 - x) ** (n - j))
            for held, chance in chances.items()
            for j in present
        )
        gathered = _gathered(outcomes, goods.stock)
        if gathered is None:
            return None
        chances = gathered
    return chances


def _gathered(
    outcomes: Iterable[tuple[Fraction, Fraction]], stock: Fraction
) -> dict[Fraction, Fraction] | None:
    chances: dict[Fraction, Fraction] = defaultdict(Fraction)
    for held, chance in outcomes:
        if held < stock:
            chances[held] += chance
        if len(chances) > _MOST_SUMS:
            return None
    return chances
