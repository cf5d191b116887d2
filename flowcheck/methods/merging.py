"""Make an instance smaller without changing its verdict, and map findings back.

Types of probability zero are left out. Types with equal rules, groups that are alike, and supplies
along which the rule is a straight line are merged: averaging an auction over them gives an auction.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import wraps
from typing import TypeAlias

from flowcheck.methods.base import Finding
from flowcheck.model.instance import Group, Instance

Solve: TypeAlias = Callable[[Instance], Iterator[Finding]]


def merged(solve: Solve) -> Solve:
    """Give a method the merged instance, and its caller findings about the original."""

    @wraps(solve)
    def solve_merged(instance: Instance) -> Iterator[Finding]:
        merger = _Merger(instance)
        return map(merger.invert, solve(merger.instance))

    return solve_merged


def are_alike(groups: Sequence[Group]) -> bool:
    """Whether all groups have the same prior over the same rules, whatever their labels."""
    return len(groups) == 1 or len({_signature(group) for group in groups}) == 1


class _Merger:
    def __init__(self, instance: Instance) -> None:
        parts: list[Group] = []
        known: dict[Hashable, tuple[int, dict[Hashable, int]]] = {}
        # For each original group: its merged group, and each type's merged type or -1.
        self.places: list[tuple[int, list[int]]] = []
        for group in instance.groups:
            signature = _signature(group) if len(instance.groups) > 1 else None
            columns = _columns(group)
            if signature in known:
                g, index = known[signature]
                parts[g] = replace(parts[g], bidders=parts[g].bidders + group.bidders)
            else:
                part, index = _merge_types(group, columns)
                known[signature] = (g := len(parts)), index
                parts.append(part)
            pairs = zip(columns, group.counts, strict=True)
            self.places.append((g, [index[column] if count else -1 for column, count in pairs]))

        self.kept = _corners(parts, instance.supplies)
        self.instance = instance.replace(groups=tuple(parts))
        if len(self.kept) < len(instance.supplies):
            self.instance = self.instance.with_rules(
                tuple(part.allocation[k] for k in self.kept) for part in parts
            ).replace(supplies=tuple(instance.supplies[k] for k in self.kept))

    def invert(self, finding: Finding) -> Finding:
        if finding.levels is not None:
            level = [0, *(k + 1 for k in self.kept)]
            chains = [[*(level[k] for k in chain), 0] for chain in finding.levels]
            levels = tuple(tuple(chains[g][t] for t in types) for g, types in self.places)
            return replace(finding, levels=levels)
        assert finding.shares is not None
        spans = [k - before for before, k in zip([-1, *self.kept], self.kept, strict=False)]
        shares = []
        for g, types in self.places:
            # A type of probability zero is served first, with share 1.
            padded = ([*row, Fraction(1)] for row in finding.shares[g])
            rows = (tuple(map(row.__getitem__, types)) for row in padded)
            shares.append(tuple(row for row, n in zip(rows, spans, strict=True) for _ in range(n)))
        return replace(finding, shares=tuple(shares))


def _columns(group: Group) -> list[Hashable]:
    # Pairs of ints hash many times faster than Fractions.
    return list(
        zip(*(map(Fraction.as_integer_ratio, row) for row in group.allocation), strict=True)
    )


def _signature(group: Group) -> Hashable:
    part, index = _merge_types(group, _columns(group))
    return frozenset(zip(index, part.counts, strict=True))


def _merge_types(group: Group, columns: list[Hashable]) -> tuple[Group, dict[Hashable, int]]:
    index: dict[Hashable, int] = {}
    kept: list[int] = []
    counts: list[int] = []
    for t, (column, count) in enumerate(zip(columns, group.counts, strict=True)):
        if count:
            if (place := index.setdefault(column, len(kept))) == len(kept):
                kept.append(t)
                counts.append(count)
            else:
                counts[place] += count
    if len(kept) == len(columns):
        return group, index
    types = tuple(group.types[t] for t in kept)
    rule = tuple(tuple(row[t] for t in kept) for row in group.allocation)
    return Group(group.bidders, types, tuple(map(Fraction, counts)), rule), index


def _corners(groups: Sequence[Group], supplies: Sequence[Fraction]) -> list[int]:
    """The supplies at which some type's rule bends, and the last."""
    zero = Fraction(0)
    at = (zero, *supplies)
    rules = [((zero,) * len(group.types), *group.allocation) for group in groups]

    def bends(k: int) -> bool:
        ratio = (at[k + 1] - at[k]) / (at[k] - at[k - 1])
        triples = (x for rule in rules for x in zip(*rule[k - 1 : k + 2], strict=True))
        return any(after - now != ratio * (now - before) for before, now, after in triples)

    return [k - 1 for k in range(1, len(at)) if k == len(supplies) or bends(k)]
