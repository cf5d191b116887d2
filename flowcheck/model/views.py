"""How an instance and a certificate look in a notebook. Of a large one, only a corner is read."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.model.blocks import Block, Columns, as_html, group_name, shown
from flowcheck.model.numbers import counted, show
from flowcheck.model.ratios import Matrix, Ratios

if TYPE_CHECKING:
    from flowcheck.model.certificate import Certificate
    from flowcheck.model.instance import Instance
    from flowcheck.model.keys import Joint

_MOST = 10  # groups, types, supplies or profiles; the rest are only counted


def of_instance(instance: "Instance") -> str:
    """The prior and the rule of each group, as HTML."""
    return as_html(_instance(instance))


def of_certificate(certificate: "Certificate") -> str:
    """What the evidence claims, and its numbers, as HTML."""
    return as_html(_certificate(certificate))


def _instance(instance: "Instance") -> Iterator[Block]:
    size = repr(instance).removeprefix("<Instance: ").removesuffix(">")
    yield f"{instance.name or 'A rule'}: {size}."
    if instance.description:
        yield instance.description
    supplies = [f"supply {show(supply)}" for supply in instance.supplies[:_MOST]]
    for g, group in enumerate(instance.groups[:_MOST]):
        owner = "a bidder"
        if len(instance.groups) > 1:
            owner = group_name(instance, g)
        if len(instance.groups) > 1 and group.bidders > 1:
            owner = f"each of the {group.bidders:,} bidders in {owner}"
        types = [
            [shown(label), show(Fraction(count, group.total))]
            for label, count in zip(group.types[:_MOST], group.counts, strict=False)
        ]
        yield f"The units that {owner} expects to hold:"
        yield from _by_type(["type", "probability", *supplies], types, group.rule)
        if group.paid is not None:
            yield "What she expects to pay:"
            yield from _by_type(["type", "probability", *supplies], types, group.paid)
        if group.cap is not None:
            yield f"She may hold at most {counted(group.cap, 'unit')}."
        if group.budget is not None:
            yield f"Her budget is {show(group.budget)}."
    yield from _left_out(len(instance.groups), "group")
    if instance.slots is not None:
        qualities = ", ".join(map(show, instance.slots[:_MOST]))
        yield f"Each unit is a page whose best slots have the qualities {qualities}."
    if instance.joint is not None:
        yield from _joint(instance, instance.joint)
    yield from (f"Note: {note}." for note in instance.notes)


def _joint(instance: "Instance", joint: "Joint") -> Iterator[Block]:
    groups, total = instance.groups[:_MOST], sum(joint.counts)
    rows = [
        [shown(group.types[t]) for group, t in zip(groups, profile, strict=False)]
        + [show(Fraction(count, total))]
        for profile, count in zip(joint.profiles[:_MOST], joint.counts, strict=False)
    ]
    yield "The profiles of types that can occur:"
    yield Columns([*(group_name(instance, g) for g in range(len(groups))), "probability"], rows)
    yield from _left_out(len(joint.profiles), "profile")


def _certificate(certificate: "Certificate") -> Iterator[Block]:
    within = f" at tolerance {show(certificate.tolerance)}" if certificate.tolerance else ""
    yield (
        f"A certificate that a rule is {certificate.claim}{within}. "
        "It has no labels: #1 is the first in the rule's own order."
    )
    if (entry := certificate.entry) is not None:
        yield "This entry is negative, below an earlier one, or above its supply or cap:"
        place = [entry.group + 1, entry.type + 1, entry.level]
        yield Columns(["group", "type", "supply"], [[f"#{number}" for number in place]])
    if certificate.orders is not None:
        most = counted(max(map(len, certificate.orders)), "priority order")
        yield f"Each batch is sold by a lottery over at most {most}."
    if certificate.levels is not None:
        yield "Bidders who leave at these supplies are promised more units than can exist for them:"
        rows = [
            [f"#{g + 1}", f"#{t + 1}", f"#{level}"]
            for g, levels in enumerate(certificate.levels)
            for t, level in enumerate(levels)
            if level
        ]
        yield Columns(["group", "type", "supply"], rows)
    if certificate.multipliers is not None:
        yield "With these weights on its entries, the rule sums to more than any auction's can:"
        weights = Ratios.of_rows(certificate.multipliers.weights)
        names = [[name] for name in _numbered("", weights.shape[1])]
        yield from _by_type(["kind", *_numbered("supply ", len(weights))], names, weights)
    if (shares := certificate.held_shares) is not None:
        yield from _shares(shares)
    if certificate.table is not None:
        yield from _table(certificate.table)


def _shares(shares: Sequence[Matrix | Ratios]) -> Iterator[Block]:
    yield "Each batch can be sold by these shares, and their running totals cover the rule."
    for g, given in enumerate(shares[:_MOST]):
        matrix = given if isinstance(given, Ratios) else Ratios.of_rows(given)
        batches, types = matrix.shape
        owner = f" of group #{g + 1}" if len(shares) > 1 else ""
        yield f"The chance that a bidder{owner} wins any one unit of a batch:"
        names = [[name] for name in _numbered("", types)]
        yield from _by_type(["type", *_numbered("batch ", batches)], names, matrix)
    yield from _left_out(len(shares), "group")


def _table(table: Sequence[Matrix]) -> Iterator[Block]:
    width = max(len(matrix[0]) for matrix in table[:_MOST])  # under caps, profiles differ in this
    seats = _numbered("seat ", width)
    rows = [
        [f"#{p + 1}", f"#{k + 1}", *map(show, units[:_MOST]), *[""] * (len(seats) - len(units))]
        for p, matrix in enumerate(table[:_MOST])
        for k, units in enumerate(matrix)
    ]
    yield (
        "This auction delivers the rule. It gives so many units to a bidder in each seat: under a "
        "joint prior every bidder has her own, and otherwise those of one group and type share one."
    )
    yield Columns(["profile", "supply", *seats], rows)
    yield from _left_out(len(table), "profile")
    yield from _left_out(width, "seat")


def _by_type(header: list[str], names: list[list[str]], matrix: Ratios) -> Iterator[Block]:
    """A matrix `[supply][type]`, with a row for each type that begins with its names."""
    columns = zip(*matrix[:_MOST, :_MOST].matrix(), strict=True)
    yield Columns(header, [[*a, *map(show, b)] for a, b in zip(names, columns, strict=True)])
    yield from _left_out(matrix.shape[1], "type")
    yield from _left_out(matrix.shape[0], "column")


def _numbered(noun: str, count: int) -> list[str]:
    return [f"{noun}#{i + 1}" for i in range(min(count, _MOST))]


def _left_out(count: int, noun: str) -> Iterator[str]:
    if count > _MOST:
        yield f"(and {counted(count - _MOST, f'more {noun}')})"
