"""The parts of which priors, markets, rules and certificates are shown in a notebook.

Of a large table, only a corner is read.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate
from operator import mul

from flowcheck.model.charts import MOST_LINES, Chart, Point
from flowcheck.model.display import Block, Columns, shown
from flowcheck.model.fields import Label
from flowcheck.model.group import GroupRule, Joint
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.model.ratios import Matrix, Ratios, Row

_MOST = 10  # groups, types, supplies or profiles; the rest are only counted
_BRIEF = 5  # digits
_MOST_STEPS = 500  # of a curve


def heading(name: str, size: str, description: str | None) -> Iterator[Block]:
    """The first lines of a view."""
    yield f"{name}: {size}."
    if description:
        yield description


def brief(label: Label) -> str:
    """As `shown`, but a number of many digits is rounded, so that ten fit across a page."""
    if isinstance(label, str) or len(shown(label)) <= _BRIEF + 2:
        return shown(label)
    return f"~{approximate(label, _BRIEF)}"


def mean(values: Row, weights: Row) -> Fraction:
    """That of a prior."""
    return sum(map(mul, values, weights), Fraction(0)) / sum(weights)


def demand(priors: Mapping[str, tuple[Row, Row]]) -> Iterator[Block]:
    """For the values and weights of each name, the chance that a bidder would buy at a price."""
    names = list(priors)[:MOST_LINES]
    lines = {name: _demand(*priors[name]) for name in names}
    yield Chart("value for a unit", "the chance of at least this value", lines)
    yield from _left_out(len(priors), "curve", MOST_LINES)


def _demand(values: Row, weights: Row) -> list[Point]:
    pairs = sorted(zip(values, weights, strict=True))
    total = sum(weights)
    below = list(accumulate((weight for _, weight in pairs), initial=Fraction(0)))
    stride = len(pairs) // _MOST_STEPS + 1
    points = [(Fraction(0), Fraction(1))]
    for t in sorted({*range(0, len(pairs), stride), len(pairs) - 1}):
        points += [(pairs[t][0], 1 - below[i] / total) for i in (t, t + 1)]
    return points


def chances(labels: Sequence[Label], weights: Row, title: str = "value") -> Columns:
    """A prior's types with their probabilities, across the page."""
    total = sum(weights)
    kept = list(range(len(labels)))
    del kept[_MOST - 2 : -2]
    top = [brief(labels[t]) for t in kept]
    bottom = [approximate(weights[t] / total, 3) for t in kept]
    if len(kept) < len(labels):
        top.insert(-2, f"({len(labels) - len(kept):,} more)")
        bottom.insert(-2, "")
    return Columns([title, *top], [["probability", *bottom]])


def rules(groups: Sequence[GroupRule], names: Sequence[str], supplies: Row) -> Iterator[Block]:
    """The prior and the rule of each group."""
    header = ["type", "probability", *(f"supply {show(supply)}" for supply in supplies[:_MOST])]
    for group, name in zip(groups[:_MOST], names, strict=False):
        owner = name if len(groups) > 1 else "a bidder"
        if len(groups) > 1 and group.bidders > 1:
            owner = f"each of the {group.bidders:,} bidders in {owner}"
        types = [
            [shown(label), show(Fraction(count, group.total))]
            for label, count in zip(group.types[:_MOST], group.counts, strict=False)
        ]
        yield f"The units that {owner} expects to hold:"
        yield from _by_type(header, types, group.rule)
        if group.paid is not None:
            yield "What she expects to pay:"
            yield from _by_type(header, types, group.paid)
        if group.cap is not None:
            yield f"She may hold at most {counted(group.cap, 'unit')}."
        if group.budget is not None:
            yield f"Her budget is {show(group.budget)}."
    yield from _left_out(len(groups), "group")


def goods(slots: Row | None, perishable: bool) -> Iterator[Block]:
    """What a unit is, unless it is plain."""
    if slots is not None:
        qualities = ", ".join(map(show, slots[:_MOST]))
        yield f"Each unit is a page whose best slots have the qualities {qualities}."
    elif perishable:
        yield "A unit is lost unless it is handed over within its own batch."


def profiles(
    joint: Joint | None, labels: Sequence[Sequence[Label]], names: Sequence[str]
) -> Iterator[Block]:
    """A correlated prior, if there is one, in each bidder's labels."""
    if joint is None:
        return
    total = sum(joint.counts)
    rows = [
        [shown(own[t]) for own, t in zip(labels[:_MOST], profile, strict=False)]
        + [show(Fraction(count, total))]
        for profile, count in zip(joint.profiles[:_MOST], joint.counts, strict=False)
    ]
    yield "The profiles of types that can occur:"
    yield Columns([*names[:_MOST], "probability"], rows)
    yield from _left_out(len(joint.profiles), "profile")


def chain(levels: Sequence[Sequence[int]]) -> Iterator[Block]:
    """A certificate's chain."""
    yield "Bidders who leave at these supplies are promised more units than can exist for them:"
    rows = [
        [f"#{g + 1}", f"#{t + 1}", f"#{level}"]
        for g, own in enumerate(levels)
        for t, level in enumerate(own)
        if level
    ]
    yield Columns(["group", "type", "supply"], rows)


def multipliers(weights: Ratios) -> Iterator[Block]:
    """A certificate's weights on the rule's entries."""
    yield "With these weights on its entries, the rule sums to more than any auction's can:"
    names = [[name] for name in _numbered("", weights.shape[1])]
    yield from _by_type(["kind", *_numbered("supply ", len(weights))], names, weights)


def shares(shares: Sequence[Ratios]) -> Iterator[Block]:
    """A certificate's shares."""
    yield "Each batch can be sold by these shares, and their running totals cover the rule."
    for g, matrix in enumerate(shares[:_MOST]):
        batches, types = matrix.shape
        owner = f" of group #{g + 1}" if len(shares) > 1 else ""
        yield f"The chance that a bidder{owner} wins any one unit of a batch:"
        names = [[name] for name in _numbered("", types)]
        yield from _by_type(["type", *_numbered("batch ", batches)], names, matrix)
    yield from _left_out(len(shares), "group")


def table(table: Sequence[Matrix]) -> Iterator[Block]:
    """A certificate's table."""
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


def _left_out(count: int, noun: str, most: int = _MOST) -> Iterator[str]:
    if count > most:
        yield f"(and {counted(count - most, f'more {noun}')})"
