"""Why a rule is infeasible, or what binds it, in the user's own labels."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

from flowcheck.model.certificate import Certificate, Entry, Levels
from flowcheck.model.chains import available, promised
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import common_denominator, counted, show
from flowcheck.report.layout import Block, Columns, group_name, listing, type_name

_BITS = 8_000  # enough to tell the two sides of any but the thinnest violation apart
_SOLVER_NOISE = Fraction(1, 10**7)


def chain_table(instance: Instance, levels: Levels) -> Columns:
    """Which types are counted at which supplies."""
    members: dict[tuple[int, int], list[Label]] = defaultdict(list)
    for g, (group, chain) in enumerate(zip(instance.groups, levels, strict=True)):
        for label, level in zip(group.types, chain, strict=True):
            if level:
                members[level, g].append(label)
    several = len(instance.groups) > 1
    rows = [
        [show(instance.supplies[level - 1]), *[group_name(instance, g)] * several, listing(labels)]
        for (level, g), labels in sorted(members.items())
    ]
    return Columns(["supply", *["group"] * several, "types"], rows)


def explain_chain(low: Instance, levels: Levels) -> Iterator[Block]:
    """The chain, and the two sides of its inequality."""
    taken, there = promised(low, levels), available(low, levels, _BITS)
    yield "Let bidders of these types leave at these supplies, with the units they hold:"
    yield chain_table(low, levels)
    excess = ""
    if taken > there:
        thin = (taken - there) * 2 ** (_BITS - 64) < low.supplies[-1]
        excess = f": {'a hair' if thin else show(taken - there)} too many"
    yield (
        f"In expectation they are promised {counted(taken, 'unit')}, but only {show(there)} "
        f"can exist for them{excess}."
    )


def explain_entry(instance: Instance, entry: Entry) -> str:
    """What is wrong with one entry."""
    column, k = _column(instance, entry), entry.level - 1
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
    return f"{start}, which is {show(column[k] - instance.supplies[k])} more than there are."


def suggest_tolerance(
    instance: Instance, low: Instance, certificate: Certificate
) -> Fraction | None:
    """A tolerance to try, if the violation is as small as the rule's own rounding."""
    need = _tolerance_needed(instance, low, certificate)
    last = (x for group in instance.groups for x in group.allocation[-1] if x)
    largest = abs(max(last, key=_magnitude, default=Fraction(0)))
    if need <= _SOLVER_NOISE * largest:
        # The certificate need not be the worst violation, so leave room.
        return _power_of_ten(max(10 * need, min(largest, instance.supplies[-1]) / 10**13))
    entries = (x for group in instance.groups for row in group.allocation for x in row)
    if (denominator := common_denominator(entries, 64)) is not None:
        places = next((places for places in range(20) if 10**places % denominator == 0), 0)
        if places >= 3 and denominator % 5 == 0 and need <= Fraction(1, 10**places) <= largest / 50:
            return Fraction(1, 10**places)
    return None


def _tolerance_needed(instance: Instance, low: Instance, certificate: Certificate) -> Fraction:
    """The least tolerance at which this certificate could stop being one."""
    if (entry := certificate.entry) is not None:
        column = _column(instance, entry)
        here, supply = column[-1], instance.supplies[entry.level - 1]
        return max(-here, (max(column) - here) / 2, here - supply)
    assert certificate.levels is not None
    counted_bidders = sum(
        Fraction(
            g.bidders * sum(n for n, level in zip(g.counts, chain, strict=True) if level), g.total
        )
        for g, chain in zip(instance.groups, certificate.levels, strict=True)
    )
    excess = promised(low, certificate.levels) - available(low, certificate.levels, _BITS)
    return certificate.tolerance + excess / counted_bidders


def _column(instance: Instance, entry: Entry) -> list[Fraction]:
    return [row[entry.type] for row in instance.groups[entry.group].allocation[: entry.level]]


def _magnitude(value: Fraction) -> int:
    """The logarithm to base 2, to within 1."""
    return value.numerator.bit_length() - value.denominator.bit_length()


def _power_of_ten(least: Fraction) -> Fraction:
    power = Fraction(10) ** (_magnitude(least) * 30103 // 100000 - 1)
    while power < least:
        power *= 10
    return power
