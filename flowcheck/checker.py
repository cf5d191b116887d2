"""The certificate checker: the only code that a flowcheck verdict asks you to trust.

    python checker.py [--max-tolerance T] INSTANCE.json CERTIFICATE.json

Exit status 0: the certificate proves its verdict. 1: it does not. 2: a file is malformed.

A certificate names its own tolerance, and at a large one any rule is feasible. So one that says
"feasible" is accepted only up to the tolerance T, which is 0 by default. A rule that is infeasible
at some tolerance is infeasible as it stands, so that verdict is accepted at any.

It needs Python 3.9 and the standard library alone, and no float decides anything. The theorems are
those of Deng and Panigrahi, "Multi-unit Supply-monotone Auctions with Bayesian Valuations". That on
caps and slots is from Che, Kim and Mierendorff, "Generalized Reduced-Form Auctions: A Network-Flow
Approach". That on dominant strategies is from Gershkov, Goeree, Kushnir, Moldovanu and Shi, "On the
Equivalence of Bayesian and Dominant Strategy Implementation".

Part 1 is the mathematics, and calls nothing but the arithmetic of part 2. Part 3 reads JSON, and
sees to it that part 1 gets lists of the right lengths and indices within their ranges.
"""

# ruff: noqa: B905 (zip has no `strict` in Python 3.9)
from __future__ import annotations

import argparse
import heapq
import json
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import (
    MAX_EMAX,
    MIN_EMIN,
    ROUND_CEILING,
    ROUND_FLOOR,
    Context,
    Decimal,
    Inexact,
    localcontext,
)
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, product
from operator import add, gt, mul, sub
from pathlib import Path
from typing import Any, NamedTuple, Protocol

# Part 1. The mathematics.


class RejectedError(Exception):
    """The certificate does not prove its verdict."""


class Group(NamedTuple):
    bidders: int
    weights: Sequence[int]  # [type]; under a joint prior, the marginal
    rule: Sequence[Row]  # [supply][type]
    cap: Fraction | None = None  # the most units that one bidder may hold


class Problem(NamedTuple):
    supplies: Sequence[Fraction]
    groups: Sequence[Group]
    joint: Sequence[tuple[Sequence[int], int]] | None  # each profile's type indices and weight
    perishable: bool = False  # a unit is handed over within its own batch or is lost; as pages are
    slots: Sequence[Fraction] | None = None  # each unit is a page with these qualities, best first
    labels: Sequence[tuple[Any, Any]] = ()  # each group's types and private budgets, not yet read
    # Where dominant strategies are asked for: [group][ladder], the types of one budget by value.
    ladders: Sequence[Sequence[Sequence[int]]] | None = None

    def batch(self, k: int) -> Fraction:
        """How many units arrive between that supply and the one before."""
        return self.supplies[k] - (self.supplies[k - 1] if k else 0)

    def best(self, bidders: int) -> Fraction:
        """The most that so many bidders can get of one unit or page, if they have no caps."""
        return sum((self.slots or [Fraction(1)])[:bidders], Fraction(0))

    def most_of(self, g: int, units: Fraction) -> Fraction:
        """The most that a bidder of the group can get of so many units or pages."""
        cap = self.groups[g].cap
        return units * self.best(1) if cap is None else min(cap, units)

    def most(self, g: int, k: int) -> Fraction:
        """The most that a bidder of the group can hold at that supply."""
        return self.most_of(g, self.supplies[k])

    def judged(self, g: int, k: int) -> Row:
        """What an auction must give each type: its total, or with perishable units its gain."""
        rule = self.groups[g].rule
        return rule[k].combined(sub, rule[k - 1]) if self.perishable and k else rule[k]

    def possible(self, g: int, k: int, t: int) -> bool:
        """Whether a type is promised no more than it would get if it were served first."""
        rule = self.groups[g].rule
        gain = rule[k].at(t) - (rule[k - 1].at(t) if k else 0)
        in_time = not self.perishable or gain <= self.most_of(g, self.batch(k))
        return in_time and rule[k].at(t) <= self.most(g, k)

    @property
    def capped(self) -> bool:
        """Whether a cap could bind."""
        return any(x.cap is not None and x.cap < self.supplies[-1] for x in self.groups)

    @property
    def plain(self) -> bool:
        """Whether each unit has one winner, whoever won the others."""
        return not self.capped and (self.slots is None or list(self.slots) == [Fraction(1)])

    def steps(self) -> Iterator[tuple[int, int]]:
        """Each pair of kinds of which the second must get at least as much in every profile."""
        for start, ladders in zip(first_kinds(self.groups), self.ladders or ()):
            for ladder in ladders:
                yield from ((start + s, start + t) for s, t in neighbours(ladder))


class Bidders(Protocol):
    """Any group of bidders who share a prior."""

    @property
    def bidders(self) -> int: ...

    @property
    def weights(self) -> Sequence[int]: ...


class Crowd(NamedTuple):
    """One group, as a set of types sees it: the weights of its types inside and outside the set."""

    bidders: int
    inside: int
    outside: int
    cap: Fraction


class Seating(NamedTuple):
    """Profiles, by their *seats*. A *kind* is one type of one group, counted through all groups.

    Taking one bidder out of the profiles that have her kind leaves them in lexicographic order. So
    if no profile is left out, the r-th seats of all the kinds of one group face the same rivals.
    """

    profiles: list[list[tuple[int, int, int]]]  # each seat's kind, its r, and its bidders
    masses: list[list[int]]  # [kind][rivals]: the expected bidders in the seat, times `total`
    odds: list[list[int]]  # [kind][rivals]: in proportion to their chance, given her kind
    total: int


class Multipliers(NamedTuple):
    """A weight on each entry of the rule, and Lagrange multipliers on two kinds of constraint."""

    weights: Sequence[Sequence[Fraction]]  # [supply][kind], of either sign
    monotone: BySeat  # on "she gets no less than the next lower value would"; empty if not asked
    caps: BySeat  # on "she holds at most her cap"; empty if none could bind


Profile = tuple[Sequence[tuple[int, int, int]], int]  # seats (group, type, bidders), and a weight
Units = Sequence[Sequence[Fraction]]  # [supply][seat]
BySeat = Sequence[Sequence[Sequence[Fraction]]]  # [supply][kind][rivals]
Order = tuple[Fraction, Sequence[Sequence[int]]]  # its chance, and [group][type], a tier


def require(condition: bool, objection: str) -> None:
    if not condition:
        raise RejectedError(objection)


def lowered(problem: Problem, tolerance: Fraction) -> Problem:
    """The least rule that starts at zero, never falls, and is at least `rule - tolerance`.

    With perishable units the tolerance applies to each gain instead. A feasible rule lies within
    the tolerance exactly when this one does and is feasible.

    Under dominant strategies an independent bidder's rule cannot fall with her value either. Then
    a feasible rule within the tolerance is at least this one, which need not be feasible itself.
    """
    groups, by_totals = [], not problem.perishable or len(problem.supplies) == 1
    ladders = problem.ladders if problem.joint is None and by_totals else None
    for g, group in enumerate(problem.groups):
        rows = [zero := Row.over([0] * len(group.weights), 1)]
        for k in range(len(group.rule)):
            row = problem.judged(g, k).plus(-tolerance)
            row = row.rising_along(ladders[g]) if ladders else row
            if problem.perishable:
                rows.append(rows[-1].combined(add, row.at_least(zero)))
            else:
                rows.append(row.at_least(rows[-1]))
        groups.append(group._replace(rule=rows[1:]))
    return problem._replace(groups=groups)


def check_close(problem: Problem, low: Problem, tolerance: Fraction) -> None:
    """All feasible evidence needs the lowered rule to be within the tolerance."""
    for g, k in product(range(len(low.groups)), range(len(low.supplies))):
        falls = any(low.judged(g, k).above(problem.judged(g, k).plus(tolerance)))
        require(not falls, f"the rule of group {g} falls at level {k + 1}")


def check_entry(problem: Problem, low: Problem, tolerance: Fraction, entry: Sequence[int]) -> None:
    """Infeasible: no rule that never falls is close to it, and within its supply and cap."""
    g, k, t = entry
    falls = low.judged(g, k).at(t) > problem.judged(g, k).at(t) + tolerance
    require(
        falls or not low.possible(g, k, t),
        "the entry is not negative, below an earlier one, or above its supply or cap",
    )


def check_levels(low: Problem, levels: Sequence[Sequence[int]]) -> None:
    """Infeasible: bidders who leave at their levels take more than has arrived.

    These are Theorems 3.1 and A.1. `levels[g][t]` is 0 to leave at once, or k for the k-th supply.
    """
    supplies, promised = [Fraction(0), *low.supplies], Fraction(0)
    leaving = [[0] * len(supplies) for _ in low.groups]  # [group][level], a weight
    for g, (bidders, weights, rule, _) in enumerate(low.groups):
        held: Counter[int] = Counter()  # numerators, by their denominator
        for t, level in enumerate(levels[g]):
            leaving[g][level] += weights[t]
            if level:
                held[rule[level - 1].bottoms[t]] += weights[t] * rule[level - 1].tops[t]
        each = sum(Fraction(top, bottom) for bottom, top in held.items())
        promised += Fraction(bidders, sum(weights)) * each

    if low.joint is not None:
        last = ((max(levels[i][t] for i, t in enumerate(bids)), w) for bids, w in low.joint)
        taken = sum(weight * supplies[level] for level, weight in last)
        holds = promised * sum(weight for _, weight in low.joint) <= taken
    else:  # A batch is lost when every bidder has left before it.
        gone, lost = [(0, sum(group.weights), group.bidders) for group in low.groups], []
        for k in range(len(low.supplies)):
            gone = [(w + leaving[g][k], total, n) for g, (w, total, n) in enumerate(gone)]
            lost.append((supplies[k + 1] - supplies[k], gone))
        holds = at_most(lost, supplies[-1] - promised)
    require(not holds, "the chain is promised no more than can exist")


def check_sets(low: Problem, levels: Sequence[Sequence[int]]) -> None:
    """Infeasible, where no unit can come from an earlier batch: a set gains more than its rank.

    The set of the k-th batch is the types whose level is k. This stands in for `check_levels`.
    """
    for k in sorted({level - 1 for chain in levels for level in chain if level}):
        promised, inside = Fraction(0), []
        for g, group in enumerate(low.groups):
            gains, members = low.judged(g, k), [t for t, x in enumerate(levels[g]) if x == k + 1]
            each = sum(group.weights[t] * gains.at(t) for t in members)
            promised += Fraction(group.bidders, sum(group.weights)) * each / low.batch(k)
            inside.append(sum(group.weights[t] for t in members))
        if low.joint is None:
            holds = within_rank(low, k, inside, promised)
        else:
            caps, taken = [low.most_of(g, low.batch(k)) for g in range(len(levels))], Fraction(0)
            for profile, weight in low.joint:
                present = [caps[i] for i, t in enumerate(profile) if levels[i][t] == k + 1]
                taken += weight * min(low.best(len(present)), sum(present) / low.batch(k))
            holds = promised * sum(weight for _, weight in low.joint) <= taken
        if not holds:
            return
    raise RejectedError("the chain is promised no more than can exist")


def check_shares(low: Problem, shares: Sequence[Sequence[Row]]) -> None:
    """Feasible: each batch can be sold by these shares, and their running totals cover the rule.

    These are Theorems 3.2 and A.2. `shares[g][k]` has each type's chance of a unit of batch k.
    """
    require(low.joint is None, "shares prove nothing under a joint prior; it needs a table")
    require(low.plain or len(low.groups) == 1, "shares prove nothing for groups with caps or slots")
    require(len(low.supplies) == 1 or not low.capped, "caps at several supplies need a table")
    nothing = [[0] * len(group.weights) for group in low.groups]
    won, unit = nothing.copy(), 1  # the totals, over `unit`
    for k in range(len(low.supplies)):
        batch, one = scaled([rows[k] for rows in shares])
        chances = all(min(row) >= 0 and max(row) <= low.best(1) * one for row in batch)
        require(chances, f"a share at level {k + 1} is outside [0, {low.best(1)}]")
        if low.plain:
            sellable = passes_border(low.groups, batch, one)
            require(sellable, f"the shares at level {k + 1} fail Border's test")
        else:
            check_identical_shares(low, k, batch[0], one)

        if low.perishable:  # what was won before is of no use now
            won, unit = nothing.copy(), 1
        [[old, new]], unit = scaled([Row.of([Fraction(1, unit), low.batch(k) / one])])
        for g in range(len(low.groups)):
            won[g] = [old * x + new * share for x, share in zip(won[g], batch[g])]
            if any(short := low.judged(g, k).above(Row.over(won[g], unit))):
                t = short.index(True)
                raise RejectedError(f"group {g}, type {t} wins too little by level {k + 1}")


def passes_border(groups: Sequence[Group], shares: Sequence[Sequence[int]], one: int) -> bool:
    """Whether one unit can be sold by `shares[g][t] / one` (Theorems 2.2 and A.3).

    The chance that it goes to a set of types, and the chance that no bidder is in that set, must
    sum to at most 1. Only the prefixes of the virtual order need testing.
    """
    outside = [(sum(group.weights), sum(group.weights), group.bidders) for group in groups]
    common = math.lcm(*(total for _, total, _ in outside))
    unsold = unit = one * common
    written_out = all(n * total.bit_length() <= SHORT for _, total, n in outside)
    absent = everyone = math.prod(total**n for _, total, n in outside) if written_out else 0
    each_group = (by_falling_share(g, group, shares[g], common) for g, group in enumerate(groups))
    for _, g, remaining, sold in heapq.merge(*each_group, reverse=True):  # the virtual order
        before, total, n = outside[g]
        outside[g], unsold = (remaining, total, n), unsold - sold
        if written_out:  # the chance of no bidder is absent / everyone
            absent = absent and absent // before**n * remaining**n
            if absent * unit > unsold * everyone:
                return False
        elif not at_most([(Fraction(1), outside)], Fraction(unsold, unit)):
            return False
    return True


def by_falling_share(
    g: int, group: Group, shares: Sequence[int], common: int
) -> Iterator[tuple[int, int, int, int]]:
    """A group's distinct shares, from the largest. Chances are counted in parts of `common`.

    An item has the share times the chance of no greater one, which falls too and gives the virtual
    order; then the group, its weight of smaller shares, and the sales to this share.
    """
    weight_of: dict[int, int] = {}
    for share, weight in zip(shares, group.weights):
        weight_of[share] = weight_of.get(share, 0) + weight
    no_greater = sum(group.weights)
    factor, bidders = common // no_greater, group.bidders
    for share in sorted(weight_of, reverse=True):
        weight, each = weight_of[share], share * factor
        yield each * no_greater, g, no_greater - weight, each * weight * bidders
        no_greater -= weight


def check_table(low: Problem, profiles: Sequence[Profile], table: Sequence[Units]) -> None:
    """Feasible: `table[profile][supply][seat]` is an auction, and gives at least the rule.

    Each bidder in a seat gets that entry. The profiles must be all that can occur.
    """
    won: dict[tuple[int, int, int], Counter[int]] = defaultdict(Counter)  # tops, by their bottom
    caps = [group.cap for group in low.groups] if low.capped else None
    for p, (seats, weight) in enumerate(profiles):
        rows, one = over_one(table[p])
        common, copies, before = math.gcd(weight, one), [n for _, _, n in seats], [0] * len(seats)
        mass, bottom = weight // common, one // common
        for k, units in enumerate(rows):
            judged = list(map(sub, units, before)) if low.perishable else units
            if not within_supply(low, k, copies, judged, one):
                raise RejectedError(f"table[{p}][{k}] hands out more than the supply")
            if any(map(gt, before, units)):
                raise RejectedError(f"table[{p}][{k}] takes units back from a bidder")
            for (g, t, bidders), held, x in zip(seats, units, judged):
                if caps and (cap := caps[g]) and held > cap * one:
                    raise RejectedError(f"table[{p}][{k}] gives a bidder more than her cap")
                if x:
                    won[g, k, t][bottom] += mass * bidders * x
            before = units
    everyone = sum(weight for _, weight in profiles)
    for g, group in enumerate(low.groups):
        each = Fraction(everyone * group.bidders, sum(group.weights))
        for k in range(len(low.supplies)):
            sums = (won[g, k, t].items() for t in range(len(group.weights)))
            totals = (sum(Fraction(top, bottom) for bottom, top in own) for own in sums)
            check_covered(low, g, k, [x / (each * (w or 1)) for x, w in zip(totals, group.weights)])


def within_supply(
    low: Problem, k: int, copies: Sequence[int], judged: Sequence[int], one: int
) -> bool:
    """Whether one profile's totals, or with perishable units its gains, can be handed out.

    Each seat has so many `copies` of a bidder, and each of them gets `judged[seat] / one`.

    Amounts of quality are a lottery over the ways to fill a page exactly when no j bidders have
    more than the best j slots (Hardy, Littlewood and Polya; Birkhoff).
    """
    units, sold, served = low.batch(k) if low.perishable else low.supplies[k], 0, 0
    if low.slots is None:
        total: int = sum(map(mul, judged, copies))
        return total * units.denominator <= units.numerator * one
    for x, bidders in sorted(zip(judged, copies), reverse=True):
        sold, served = sold + x * bidders, served + bidders
        if sold > units * low.best(served) * one:
            return False
    return True


def check_covered(low: Problem, g: int, k: int, won: Sequence[Fraction]) -> None:
    """Each type wins what it is judged by. One of probability zero can be served first instead."""
    row = low.judged(g, k)
    for t, weight in enumerate(low.groups[g].weights):
        enough = won[t] >= row.at(t) if weight else low.possible(g, k, t)
        require(enough, f"group {g}, type {t} wins too little by level {k + 1}")


def unordered_profiles(groups: Sequence[Bidders], unlikely: bool = False) -> Iterator[Profile]:
    """Independent bidders' profiles, but for the order within each group, lexicographically.

    Those of probability zero are listed only if the `unlikely` are asked for.
    """
    each = []
    for g, group in enumerate(groups):
        common = math.gcd(*group.weights)
        types = [(t, w // common) for t, w in enumerate(group.weights) if w or unlikely]
        each.append(list(seatings(g, group.bidders, types)))
    for parts in product(*each):
        yield [seat for seats, _ in parts for seat in seats], math.prod(w for _, w in parts)


def seatings(g: int, bidders: int, types: Sequence[tuple[int, int]]) -> Iterator[Profile]:
    """Each way to give the bidders these weighted types, with the weight of all its orders."""
    for i, (t, weight) in enumerate(types):  # t is the first type that anyone has
        yield [(g, t, bidders)], weight**bidders
        for copies in range(bidders - 1, 0, -1) if i + 1 < len(types) else ():
            ways = math.comb(bidders, copies) * weight**copies
            for seats, rest in seatings(g, bidders - copies, types[i + 1 :]):
                yield [(g, t, copies), *seats], ways * rest


def every_profile(
    groups: Sequence[Bidders], joint: Sequence[tuple[Sequence[int], int]] | None
) -> Iterator[Profile]:
    """All profiles in lexicographic order, whatever their probability."""
    listed = {tuple(bids): weight for bids, weight in joint or ()}
    for seats, weight in unordered_profiles(groups, unlikely=True):
        yield seats, weight if joint is None else listed.get(tuple(t for _, t, _ in seats), 0)


def listed_profiles(joint: Sequence[tuple[Sequence[int], int]]) -> list[Profile]:
    """The profiles of a joint prior, in its own order."""
    return [([(i, t, 1) for i, t in enumerate(bids)], weight) for bids, weight in joint]


def first_kinds(groups: Sequence[Bidders]) -> list[int]:
    """Each group's first kind; and last, the number of kinds."""
    return list(accumulate((len(group.weights) for group in groups), initial=0))


def list_seats(groups: Sequence[Bidders], profiles: Iterable[Profile], correlated: bool) -> Seating:
    """The seats of these profiles. If bidders are independent, they must be `every_profile`."""
    starts, seated, total = first_kinds(groups), [], 0
    masses: list[list[int]] = [[] for _ in range(starts[-1])]
    for present, weight in profiles:
        seated.append([(starts[g] + t, len(masses[starts[g] + t]), n) for g, t, n in present])
        for kind, _, copies in seated[-1]:
            masses[kind].append(weight * copies)
        total += weight
    if correlated:
        return Seating(seated, masses, masses, total)
    # Independent rivals have the same odds for all her types, even those of probability zero.
    likeliest = (max(masses[start:end], key=sum) for start, end in neighbours(starts))
    odds = [own for own, group in zip(likeliest, groups) for _ in group.weights]
    return Seating(seated, masses, odds, total)


def seating(problem: Problem) -> Seating:
    """The seats that multipliers are about. Only dominant strategies need unlisted profiles."""
    if problem.joint is not None and problem.ladders is None:
        return list_seats(problem.groups, listed_profiles(problem.joint), correlated=True)
    profiles = every_profile(problem.groups, problem.joint)
    return list_seats(problem.groups, profiles, correlated=problem.joint is not None)


def promised_range(
    problem: Problem, low: Problem, tolerance: Fraction, k: int
) -> list[tuple[Fraction, Fraction]]:
    """`[kind]`: the least and the most that an auction may give, of what is judged at that supply.

    Without dominant strategies an auction can always give less, so the lowered rule alone counts.
    """
    found = []
    for g in range(len(low.groups)):
        least = low.judged(g, k)
        most = least if low.ladders is None else problem.judged(g, k).plus(tolerance)
        found += [(least.at(t), most.at(t)) for t in range(len(least.tops))]
    return found


def check_monotone(
    problem: Problem, low: Problem, tolerance: Fraction, table: Sequence[Units]
) -> None:
    """Feasible with dominant strategies, for a table of `every_profile` that passes `check_table`.

    A higher value never gets fewer units. Holding units back could spoil that, so the table must
    give no more than the rule allows, either.
    """
    seats = seating(low)
    before = [Fraction(0)] * len(seats.odds)
    for k in range(len(low.supplies)):
        held: list[list[Fraction]] = [[] for _ in seats.odds]  # [kind][rivals]
        for profile, rows in zip(seats.profiles, table):
            for (kind, _, _), x in zip(profile, rows[k]):
                held[kind].append(x)
        falls = any(any(map(gt, held[lower], held[higher])) for lower, higher in low.steps())
        require(not falls, f"at level {k + 1} a higher value gets fewer units in some profile")
        means = [
            Fraction(sum(map(mul, own, odds)), sum(odds)) for own, odds in zip(held, seats.odds)
        ]
        judged = map(sub, means, before) if low.perishable else means
        for (least, most), mean in zip(promised_range(problem, low, tolerance, k), judged):
            require(least <= mean <= most, f"the table does not average to level {k + 1}")
        before = means


def weigh(
    problem: Problem, low: Problem, tolerance: Fraction, given: Multipliers
) -> tuple[Fraction, Fraction]:
    """The least weighted sum of entries that is promised, and a bound on that of any auction.

    To the auction's sum add each constraint's slack times its multiplier, which is not negative.
    What results is linear in the seats' units, and is maximised in each profile on its own.
    """
    seats, promised, allowed, gains = seating(low), Fraction(0), Fraction(0), []
    rows = [*given.monotone, *given.caps]
    require(all(min(own) >= 0 for row in rows for own in row), "a multiplier is negative")
    for k, weights in enumerate(given.weights):
        for weight, (least, most) in zip(weights, promised_range(problem, low, tolerance, k)):
            promised += weight * (least if weight > 0 else most)
        if low.perishable and k + 1 < len(low.supplies):  # these totals lessen the next gains
            weights = list(map(sub, weights, given.weights[k + 1]))
        each = [weight / sum(odds) for weight, odds in zip(weights, seats.odds)]
        gain = [[weight * x for x in odds] for weight, odds in zip(each, seats.odds)]
        for lower, higher in low.steps():
            gain[higher] = list(map(add, gain[higher], given.monotone[k][higher]))
            gain[lower] = list(map(sub, gain[lower], given.monotone[k][higher]))
        if low.capped:
            caps = (low.most(g, k) for g, group in enumerate(low.groups) for _ in group.weights)
            allowed += sum(cap * sum(own) for cap, own in zip(caps, given.caps[k]))
            gain = [list(map(sub, *pair)) for pair in zip(gain, given.caps[k])]
        gains.append(gain)
    return promised, allowed + most_gained(low, seats, gains)


def most_gained(problem: Problem, seats: Seating, gains: Sequence[Sequence[Any]]) -> Fraction:
    """The most that any table makes of the sum of `gains[supply][kind][rivals]` times its units.

    A unit that is handed over counts at that supply and all later ones. Unless it is perishable,
    it may wait for a later batch. Each profile gives its slots to the bidders who gain most. Caps
    are left out.
    """
    [slots], unit = scaled([Row.of(problem.slots or [Fraction(1)])])
    common, most = math.lcm(*{n for profile in seats.profiles for _, _, n in profile}), Fraction(0)
    if_handed = at_best = [[0] * len(row) for row in gains[0]]
    for k in reversed(range(len(gains))):
        if_handed = [list(map(add, later, now)) for later, now in zip(if_handed, gains[k])]
        waited = [list(map(max, later, now)) for later, now in zip(at_best, if_handed)]
        at_best, gained = if_handed if problem.perishable else waited, 0
        for profile in seats.profiles:
            each = []  # a seat's gain is shared by its bidders
            for kind, r, copies in profile:
                if (gain := at_best[kind][r]) > 0:
                    each += [gain * (common // copies)] * min(copies, len(slots))
            gained += sum(map(mul, slots, sorted(each, reverse=True)))
        most += problem.batch(k) * Fraction(gained, unit * common)
    return most


def check_identical_shares(low: Problem, k: int, shares: Sequence[int], one: int) -> None:
    """Identical bidders with a cap or slots can be sold `shares[t] / one` of each unit of batch k.

    A set's rank is concave in its mass, so only the prefixes by share need testing.
    """
    (group,), units = low.groups, low.batch(k)
    require(units * max(shares) <= low.most_of(0, units) * one, "a share is more than the cap")
    total, sold = sum(group.weights), 0
    for _, _, outside, more in by_falling_share(0, group, shares, total):
        sold += more
        fits = within_rank(low, k, [total - outside], Fraction(sold, one * total))
        limit = "their caps and the supply" if low.capped else "the slots"
        require(fits, f"the shares give some types more than {limit} allow")


def check_orders(low: Problem, orders: Sequence[Sequence[Order]]) -> None:
    """Feasible: each batch is sold by a lottery over priority orders, which covers its gains.

    Bidders take what they can by falling tier, and those of tier 0 nothing. So a tier gets its step
    in rank. Its bidders are of one group and come in random order, so they share that equally.
    """
    require(low.joint is None, "orders prove nothing under a joint prior; it needs a table")
    require(len(low.supplies) == 1 or not low.capped, "caps at several supplies need a table")
    rank_of = cache(partial(rank, low))
    for k, lottery in enumerate(orders):
        chances = [chance for chance, _ in lottery]
        require(min(chances) >= 0 and sum(chances) <= 1, f"orders[{k}]: the weights are no lottery")
        won = [[Fraction(0)] * len(group.weights) for group in low.groups]
        for chance, tiers in lottery:
            inside, before = [0] * len(low.groups), Fraction(0)
            for g, types in by_falling_tier(tiers):
                bidders, weights, _, _ = low.groups[g]
                if weight := sum(weights[t] for t in types):
                    inside[g] += weight
                    step = (after := rank_of(tuple(inside))) - before
                    each = step * Fraction(sum(weights), bidders * weight) * low.batch(k) * chance
                    for t in types:
                        won[g][t] += each
                    before = after
        for g in range(len(low.groups)):
            check_covered(low._replace(perishable=True), g, k, won[g])


def by_falling_tier(tiers: Sequence[Sequence[int]]) -> Iterator[tuple[int, list[int]]]:
    """The group and the types of each tier above 0."""
    members: dict[tuple[int, int], list[int]] = {}
    for g, own in enumerate(tiers):
        for t, tier in enumerate(own):
            if tier:
                members.setdefault((tier, g), []).append(t)
    require(len({tier for tier, _ in members}) == len(members), "a tier has types of two groups")
    return ((g, members[tier, g]) for tier, g in sorted(members, reverse=True))


def crowds_of(problem: Problem, k: int, inside: Sequence[int]) -> list[Crowd]:
    """A set that has the weight `inside[g]` of each group. Caps are parts of batch k, or 1 slot."""
    units = problem.batch(k)
    return [
        Crowd(n, weight, sum(weights) - weight, min(cap or units, units) / units)
        for (n, weights, _, cap), weight in zip(problem.groups, inside)
        if weight
    ]


def rank(problem: Problem, inside: Sequence[int], digits: int | None = None) -> Fraction:
    """The most that a set's independent bidders can expect of one unit or page of the first batch.

    It is exact, unless `digits` are given: then it may be a little more.
    """
    crowds, slots = crowds_of(problem, 0, inside), problem.slots or [Fraction(1)]
    stock, parts = Fraction(len(slots)), problem.slots
    if digits is not None:
        down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)
        up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
        left = down.divide(*unsold(crowds, stock, down, up, parts))
        return sum(slots) - (Fraction(left) if left.adjusted() > -2 * digits else Fraction(0))
    digits = 40 + size([(x.inside, x.inside + x.outside, x.bidders) for x in crowds]) // 3
    terms = sum(min(x.bidders, stock // x.cap) for x in crowds if x.outside)
    while digits < 10**6 and terms * digits <= 10**9:
        exact = Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[Inexact])
        try:
            left, everyone = unsold(crowds, stock, exact, exact, parts)
            return sum(slots) - Fraction(int(left), int(everyone))
        except Inexact:
            digits *= 2
    raise MalformedError("a rank is past the limit on its terms and digits")


def within_rank(low: Problem, k: int, inside: Sequence[int], promised: Fraction) -> bool:
    """Whether a set's independent bidders can expect this much of one unit or page of batch k."""
    crowds = crowds_of(low, k, inside)
    if low.slots is None:
        return within_caps(crowds, Fraction(1), promised)
    return unsold_at_most(crowds, Fraction(len(low.slots)), sum(low.slots) - promised, low.slots)


def within_caps(crowds: Sequence[Crowd], supply: Fraction, promised: Fraction) -> bool:
    """Whether a set is promised at most the mean of min(supply, C), for C its bidders' caps."""
    crowds = [crowd for crowd in crowds if crowd.inside]
    chances = [Fraction(x.inside, x.inside + x.outside) for x in crowds]
    mean = sum(x.bidders * x.cap * p for x, p in zip(crowds, chances))
    if sum(x.bidders * x.cap for x in crowds) <= supply:  # the minimum is always C
        return promised <= mean
    if promised >= mean or promised > supply:  # it is sometimes less than C
        return False
    # Its mean is below min(supply, mean) by at most half of C's standard deviation.
    variance = sum(x.bidders * x.cap**2 * p * (1 - p) for x, p in zip(crowds, chances))
    if 4 * (min(supply, mean) - promised) ** 2 >= variance:
        return True
    return unsold_at_most(crowds, supply, supply - promised)


# Part 2. Arithmetic.


class MalformedError(Exception):
    """A file is not what it should be, or is past a limit."""


def expect(condition: object, message: str) -> None:
    if not condition:
        raise MalformedError(message)


class Row(NamedTuple):
    """The numbers `tops[t] / bottoms[t]`. Whole numbers are many times faster than Fractions."""

    tops: Sequence[int]
    bottoms: Sequence[int]  # all positive

    @staticmethod
    def of(values: Sequence[Fraction]) -> Row:
        return Row([x.numerator for x in values], [x.denominator for x in values])

    @staticmethod
    def over(tops: Sequence[int], bottom: int) -> Row:
        return Row(tops, [bottom] * len(tops))

    def at(self, t: int) -> Fraction:
        return Fraction(self.tops[t], self.bottoms[t])

    def plus(self, amount: Fraction) -> Row:
        if not amount:
            return self
        p, q = amount.as_integer_ratio()
        return Row([x * q + p * y for x, y in zip(*self)], [y * q for y in self.bottoms])

    def combined(self, operation: Callable[[int, int], int], other: Row) -> Row:
        """The sum or the difference of each two entries."""
        if self.bottoms == other.bottoms:
            return Row(list(map(operation, self.tops, other.tops)), self.bottoms)
        common = list(map(math.lcm, self.bottoms, other.bottoms))
        left, right = ([x * (z // y) for x, y, z in zip(*row, common)] for row in (self, other))
        return Row(list(map(operation, left, right)), common)

    def above(self, other: Row) -> list[bool]:
        """Which entries are greater than the other's."""
        if self is other:
            return [False] * len(self.tops)
        left, right = map(mul, self.tops, other.bottoms), map(mul, other.tops, self.bottoms)
        return list(map(gt, left, right))

    def rising_along(self, ladders: Sequence[Sequence[int]]) -> Row:
        """Each entry, raised to the greatest that comes before it on its ladder."""
        tops, bottoms = list(self.tops), list(self.bottoms)
        for ladder in ladders:
            for s, t in neighbours(ladder):
                if tops[s] * bottoms[t] > tops[t] * bottoms[s]:
                    tops[t], bottoms[t] = tops[s], bottoms[s]
        return Row(tops, bottoms)

    def at_least(self, other: Row) -> Row:
        """The greater of each two entries."""
        if not any(raised := other.above(self)):
            return self
        rows = list(enumerate(other if x else self for x in raised))
        return Row([row.tops[t] for t, row in rows], [row.bottoms[t] for t, row in rows])


def neighbours(items: Sequence[int]) -> Iterator[tuple[int, int]]:
    """Each item with the next."""
    return zip(items, items[1:])  # noqa: RUF007 (Python 3.9 has no `pairwise`)


def over_one(rows: Sequence[Sequence[Fraction]]) -> tuple[list[list[int]], int]:
    """As `scaled`, and quicker for a few Fractions."""
    pairs = [list(map(Fraction.as_integer_ratio, row)) for row in rows]
    bottoms = {bottom for row in pairs for _, bottom in row}
    if sum(map(int.bit_length, bottoms)) > SHORT:  # `scaled` keeps to a limit
        return scaled([Row.of(row) for row in rows])
    common = math.lcm(*bottoms)
    return [[top and top * (common // bottom) for top, bottom in row] for row in pairs], common


def scaled(rows: Sequence[Row]) -> tuple[list[list[int]], int]:
    """The rows as whole numbers over a common denominator, and that denominator."""
    common, count = 1, sum(len(row.tops) for row in rows)
    for bottom in {bottom for row in rows for bottom in set(row.bottoms)}:
        common = math.lcm(common, bottom)
        expect(common.bit_length() * count <= 2**33, "a common denominator is past the limit")
    return [[x if y == common else x * (common // y) for x, y in zip(*row)] for row in rows], common


Absence = Sequence[tuple[int, int, int]]  # the product of (weight / total) ** bidders
SHORT = 4000  # bits up to which a power is cheaper to compute than to bound


def at_most(terms: Sequence[tuple[Fraction, Absence]], limit: Fraction) -> bool:
    """Whether the sum of factor * absence is at most the limit. No factor is negative.

    Long powers are bounded from both sides, ever more finely, until that settles it.
    """
    digits = 40
    while digits < 10**6:
        short = max(SHORT, 16 * digits)
        limit -= sum(
            factor * math.prod(Fraction(w, total) ** n for w, total, n in absence)
            for factor, absence in terms
            if size(absence) <= short
        )
        terms = [term for term in terms if size(term[1]) > short]
        if not terms:
            return limit >= 0
        down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)
        up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
        if bound(terms, up) <= down.divide(*limit.as_integer_ratio()):
            return True
        if bound(terms, down) > up.divide(*limit.as_integer_ratio()):
            return False
        digits *= 4
    raise MalformedError("a comparison is past the limit of 1,000,000 digits")


def bound(terms: Sequence[tuple[Fraction, Absence]], context: Context) -> Decimal:
    """The sum of factor * absence, with every step rounded in the context's direction."""
    result = Decimal(0)
    for factor, absence in terms:
        term = context.divide(*factor.as_integer_ratio())
        for weight, total, n in absence:
            base = context.divide(weight, total)
            while n:
                term = context.multiply(term, base) if n % 2 else term
                base, n = context.multiply(base, base), n // 2
        result = context.add(result, term)
    return result


def size(absence: Absence) -> int:
    """The bits in an absence. Powers of 0 and 1 have none."""
    return sum(n * total.bit_length() for weight, total, n in absence if 0 < weight < total)


def unsold_at_most(
    crowds: Sequence[Crowd],
    supply: Fraction,
    limit: Fraction,
    slots: Sequence[Fraction] | None = None,
) -> bool:
    """Whether what the crowds' caps leave unsold is on average at most the limit.

    Both sides are whole numbers over one denominator, so enough digits settle even a tie.
    """
    terms, digits = sum(min(x.bidders, supply // x.cap) for x in crowds if x.outside), 40
    while digits < 10**6 and terms * digits <= 10**9:
        down = Context(digits, ROUND_FLOOR, MIN_EMIN, MAX_EMAX)
        up = Context(digits, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
        above, everyone = unsold(crowds, supply, up, down, slots)
        if up.multiply(above, limit.denominator) <= down.multiply(everyone, limit.numerator):
            return True
        below, everyone = unsold(crowds, supply, down, up, slots)
        if down.multiply(below, limit.denominator) > up.multiply(everyone, limit.numerator):
            return False
        digits *= 4
    raise MalformedError("a comparison under caps is past the limit on its terms and digits")


def unsold(
    crowds: Sequence[Crowd],
    supply: Fraction,
    top: Context,
    bottom: Context,
    slots: Sequence[Fraction] | None = None,
) -> tuple[Decimal, Decimal]:
    """The mean units unsold, as a numerator and a denominator, each rounded in its own context.

    With slots, the supply is their number and each cap is 1. Those left count by their quality.
    """
    [[units, *caps]], unit = scaled([Row.of([supply, *(crowd.cap for crowd in crowds)])])
    with localcontext(top):
        outcomes, totals = iter([(units, Decimal(1))]), []
        for (bidders, inside, outside, _), cap in zip(crowds, caps):
            left: dict[int, Decimal] = {}  # the weight of each number of units that may be left
            for amount, weight in outcomes:
                left[amount] = left.get(amount, 0) + weight
            common = math.gcd(inside, outside)
            outcomes = after_crowd(left, bidders, inside // common, outside // common, cap)
            totals.append(((inside + outside) // common, bidders))
        if slots is not None:
            [qualities], unit = scaled([Row.of(slots)])
            worst = [0, *accumulate(reversed(qualities))]
            outcomes = ((worst[amount], weight) for amount, weight in outcomes)
        numerator = sum((amount * weight for amount, weight in outcomes), Decimal(0))
    with localcontext(bottom):
        return numerator, math.prod((power(*total) for total in totals), start=Decimal(unit))


def after_crowd(
    left: dict[int, Decimal], bidders: int, inside: int, outside: int, cap: int
) -> Iterator[tuple[int, Decimal]]:
    """Each amount that is still left once the bidders who are inside take their caps."""
    present, ways = (0, power(outside, bidders)) if outside else (bidders, power(inside, bidders))
    most = max(left, default=0)
    while present * cap < most:  # ways is the binomial weight of so many bidders inside
        for amount, weight in left.items():
            if amount > present * cap:
                yield amount - present * cap, weight * ways
        if present == bidders:
            return
        ways = ways * ((bidders - present) * inside) / ((present + 1) * outside)
        present += 1


def power(base: int, exponent: int) -> Decimal:
    """By squaring, since Decimal's own power may round the wrong way."""
    result = Decimal(1)
    for digit in f"{exponent:b}":
        result = result * result * base if digit == "1" else result * result
    return result


# Part 3. Reading. JSON numbers arrive as text, so that each means the digits written.

DIGITS = r"[0-9]{1,100000}"
EXPONENT = r"[eE][+-]?0{0,100}([0-9]{1,5}|100000)"
DECIMAL = re.compile(rf"[+-]?({DIGITS}(\.({DIGITS})?)?|\.{DIGITS})({EXPONENT})?")
FRACTION = re.compile(rf"([+-]?{DIGITS})\s*/\s*({DIGITS})", re.ASCII)
LIMIT_DIGITS = 3  # of a limit that a message suggests


def verify(problem: Problem, certificate: Any, max_tolerance: Fraction = Fraction(0)) -> str:
    """Say what a certificate's JSON proves, or raise RejectedError or MalformedError."""
    evidence = {"shares", "orders", "table", "levels", "entry", "multipliers"}
    keys(certificate, "certificate", {"verdict"}, {"format", "tolerance", "incentives", *evidence})
    version(certificate, "flowcheck-certificate/1")
    verdict, kinds = certificate["verdict"], certificate.keys() & evidence
    expect(verdict in ("feasible", "infeasible"), "verdict: expected feasible or infeasible")
    expect(len(kinds) == 1, f"certificate: expected one of {', '.join(sorted(evidence))}")
    tolerance = number(certificate.get("tolerance", 0), "tolerance")
    expect(tolerance >= 0, "tolerance: must not be negative")
    problem = asked(problem, certificate.get("incentives", "bayesian"))
    (kind,), dominant = kinds, problem.ladders is not None
    fits = (verdict == "feasible") == (kind in ("shares", "orders", "table"))
    require(fits, f"'{kind}' is no evidence that a rule is {verdict}")
    if dominant and kind in ("shares", "orders"):
        # At one supply, any feasible rule of independent bidders that rises with the value has a
        # monotone table (Gershkov, Goeree, Kushnir, Moldovanu and Shi). With more, it may not.
        require(len(problem.supplies) == 1, "dominant strategies at several supplies need a table")

    low, given = lowered(problem, tolerance), certificate[kind]
    if kind == "entry":
        check_entry(problem, low, tolerance, read_entry(problem, given))
    elif kind == "levels":
        by_batch = low.perishable or (low.capped and len(low.supplies) == 1)
        (check_sets if by_batch else check_levels)(low, read_levels(problem, given))
    elif kind == "multipliers":
        promised, most = weigh(problem, low, tolerance, read_multipliers(problem, given))
        require(promised > most, "the weighted entries are promised no more than can exist")
    elif kind == "shares":
        check_shares(low, read_shares(problem, given))
    elif kind == "orders":
        check_orders(low, read_orders(problem, given))
    else:
        needed = low.joint is not None or not low.plain or dominant
        require(needed, "a table is evidence for a joint prior, caps, slots or dominant strategies")
        profiles, table = read_table(problem, given)
        check_table(low, profiles, table)
        if dominant:
            check_monotone(problem, low, tolerance, table)
    if verdict == "feasible":
        check_close(problem, low, tolerance)
        if tolerance > max_tolerance:
            needed_flag = f"--max-tolerance {rounded_up(tolerance)}"
            raise RejectedError(
                "it shows only that a rule within its own tolerance is feasible, and this rule "
                f"may not be; to accept that, give {needed_flag}"
            )
    return str(verdict)


def rounded_up(amount: Fraction) -> str:
    """A short decimal that is at least this amount, for a limit that must let it pass."""
    upwards = Context(LIMIT_DIGITS, ROUND_CEILING, MIN_EMIN, MAX_EMAX)
    rounded = upwards.divide(Decimal(amount.numerator), Decimal(amount.denominator))
    return f"{rounded:g}"


def asked(problem: Problem, incentives: Any) -> Problem:
    """The problem as a certificate's question puts it. Dominant strategies need values."""
    expect(incentives in ("bayesian", "dominant"), "incentives: expected bayesian or dominant")
    if incentives == "bayesian":
        return problem._replace(ladders=None)
    found, message = [], "incentives: dominant strategies need types that are values, not text"
    expect(len(problem.labels) == len(problem.groups), message)
    for types, private in problem.labels:
        values = [label(name, "types") for name in types]
        expect(not any(isinstance(value, str) for value in values), message)
        budgets = numbers([0] * len(types) if private is None else private, "budgets", len(types))
        expect(len(set(zip(values, budgets))) == len(types), "types: a type is repeated")
        ladders: dict[Fraction, list[int]] = {}
        for t in sorted(range(len(types)), key=values.__getitem__):
            ladders.setdefault(budgets[t], []).append(t)
        found.append(list(ladders.values()))
    return problem._replace(ladders=found)


def read_entry(problem: Problem, entry: Any) -> tuple[int, int, int]:
    keys(entry, "entry", {"group", "level", "type"}, set())
    g = whole(entry["group"], "entry.group", 0, len(problem.groups) - 1)
    k = whole(entry["level"], "entry.level", 1, len(problem.supplies)) - 1
    return g, k, whole(entry["type"], "entry.type", 0, len(problem.groups[g].weights) - 1)


def read_levels(problem: Problem, levels: Any) -> list[list[int]]:
    return read_wholes(problem, levels, "levels", len(problem.supplies))


def read_wholes(problem: Problem, items: Any, place: str, most: int) -> list[list[int]]:
    """A whole number for each type of each group."""
    found = []
    for g, own in enumerate(sized(items, place, len(problem.groups))):
        given = sized(own, f"{place}[{g}]", len(problem.groups[g].weights))
        found.append([whole(x, f"{place}[{g}][{t}]", 0, most) for t, x in enumerate(given)])
    return found


def read_orders(problem: Problem, orders: Any) -> list[list[Order]]:
    found: list[list[Order]] = []
    for k, lottery in enumerate(sized(orders, "orders", len(problem.supplies))):
        found.append([])
        for i, order in enumerate(sized(lottery, f"orders[{k}]")):
            keys(order, place := f"orders[{k}][{i}]", {"weight", "tiers"}, set())
            tiers = read_wholes(problem, order["tiers"], f"{place}.tiers", 10**9)
            found[k].append((number(order["weight"], f"{place}.weight"), tiers))
    return found


def read_shares(problem: Problem, shares: Any) -> list[list[Row]]:
    return [
        read_rows(rows, f"shares[{g}]", len(problem.supplies), len(problem.groups[g].weights))
        for g, rows in enumerate(sized(shares, "shares", len(problem.groups)))
    ]


def read_table(problem: Problem, table: Any) -> tuple[list[Profile], list[Units]]:
    """The profiles that a table must have, and its units in each."""
    dominant = problem.ladders is not None
    if problem.joint is not None and not dominant:
        profiles = listed_profiles(problem.joint)
    else:  # They are counted first, as there may be too many to list.
        types = (len(x.weights) if dominant else sum(map(bool, x.weights)) for x in problem.groups)
        sizes = [(group.bidders, m) for group, m in zip(problem.groups, types)]
        sized(table, "table", min(math.prod(math.comb(n + m - 1, n) for n, m in sizes), 10**18))
        every = every_profile(problem.groups, problem.joint)
        profiles = list(every if dominant else unordered_profiles(problem.groups))
    found: list[Units] = []
    for p, rows in enumerate(sized(table, "table", len(profiles))):
        given, seats = sized(rows, f"table[{p}]", len(problem.supplies)), len(profiles[p][0])
        # flowcheck itself hands over tuples of Fractions, which need no reading.
        fits = all(type(row) is tuple and len(row) == seats for row in given)
        if not fits or {type(x) for row in given for x in row} != {Fraction}:
            given = [numbers(row, f"table[{p}][{k}]", seats) for k, row in enumerate(given)]
        found.append(given)
    return profiles, found


def read_multipliers(problem: Problem, data: Any) -> Multipliers:
    needed = {"monotone": problem.ladders is not None, "caps": problem.capped}
    require(any(needed.values()), "multipliers are evidence for dominant strategies or caps")
    keys(data, "multipliers", {"weights", *filter(needed.get, needed)}, set())
    if problem.joint is not None and problem.ladders is None:
        seats = list(map(len, seating(problem).odds))
    else:  # They are counted first, as there may be too many to list.
        rivals = count_rivals([(group.bidders, len(group.weights)) for group in problem.groups])
        seats = [min(n, 10**18) for n, group in zip(rivals, problem.groups) for _ in group.weights]

    def by_supply(key: str) -> Iterator[tuple[Sequence[Any], str]]:
        rows = sized(data[key], key, len(problem.supplies)) if key in data else ()
        return ((sized(x, f"{key}[{k}]", len(seats)), f"{key}[{k}]") for k, x in enumerate(rows))

    def by_seat(key: str) -> BySeat:
        return [
            [numbers(own, f"{place}[{kind}]", seats[kind]) for kind, own in enumerate(row)]
            for row, place in by_supply(key)
        ]

    weights = [numbers(row, place) for row, place in by_supply("weights")]
    return Multipliers(weights, by_seat("monotone"), by_seat("caps"))


def count_rivals(sizes: Sequence[tuple[int, int]]) -> list[int]:
    """`[group]`: how many profiles her rivals have, from each group's bidders and types."""
    profiles = math.prod(math.comb(n + m - 1, n) for n, m in sizes)
    return [profiles * n // (n + m - 1) for n, m in sizes]


def read_rows(items: Any, place: str, height: int | None, width: int) -> list[Row]:
    """A matrix. flowcheck itself hands over Rows, which saves it making Fractions."""
    found = []
    for k, item in enumerate(sized(items, place, height)):
        row = item if isinstance(item, Row) else Row.of(numbers(item, f"{place}[{k}]"))
        sized(row.tops, f"{place}[{k}]", width)
        expect(len(row.bottoms) == width and min(row.bottoms) > 0, f"{place}[{k}]: not numbers")
        found.append(row)
    return found


def keys(data: Any, place: str, required: set[str], optional: set[str]) -> None:
    expect(isinstance(data, dict), f"{place}: expected an object")
    expect(data.keys() >= required, f"{place}: missing key {sorted(required - data.keys())}")
    unknown = sorted(data.keys() - required - optional)
    expect(not unknown, f"{place}: unknown key {unknown}")


def version(data: Any, known: str) -> None:
    expect(data.get("format", known) == known, f"format: {data.get('format')!a:.60} is not {known}")


def sized(items: Any, place: str, length: int | None = None) -> Sequence[Any]:
    if not isinstance(items, (list, tuple)) or not items:
        raise MalformedError(f"{place}: expected a list that is not empty")
    expect(length in (None, len(items)), f"{place}: expected {length} items, got {len(items)}")
    return items


def numeral(value: Any) -> str:
    text = value.strip() if isinstance(value, str) else ""
    return f"{text[:-1].rstrip()}e-2" if text.endswith("%") else text


def number(value: Any, place: str) -> Fraction:
    if type(value) in (int, Fraction):
        return Fraction(value)
    text = numeral(value)
    if DECIMAL.fullmatch(text):
        return Fraction(Decimal(text))
    if (match := FRACTION.fullmatch(text)) and Decimal(match[2]):
        return Fraction(int(Decimal(match[1])), int(Decimal(match[2])))
    raise MalformedError(f"{place}: expected a number, within 100,000 digits")


def numbers(items: Any, place: str, length: int | None = None) -> list[Fraction]:
    listed = enumerate(sized(items, place, length))
    return [x if type(x) is Fraction else number(x, f"{place}[{i}]") for i, x in listed]


def whole(value: Any, place: str, least: int, most: int) -> int:
    x = value if type(value) is int else number(value, place)
    if x.denominator != 1 or not least <= x <= most:
        raise MalformedError(f"{place}: expected a whole number from {least} to {most}")
    return x.numerator


def label(value: Any, place: str) -> Fraction | str:
    """A number if it is written as an integer, a decimal or a fraction. "50%" is text."""
    text = value.strip() if isinstance(value, str) else None
    if text is None or DECIMAL.fullmatch(text) or FRACTION.fullmatch(text):
        return number(value, place)
    return text


def prior(items: Any, place: str, sums_to_one: bool) -> list[int]:
    [weights], one = scaled([Row.of(numbers(items, place))])
    expect(min(weights) >= 0 and any(weights), f"{place}: negative, or all zero")
    if sums_to_one and (miss := abs(Fraction(sum(weights), one) - 1)):
        exponents = [Decimal(numeral(x)).as_tuple().exponent for x in items if "/" not in x]
        rounding = sum(Fraction(10) ** int(e) / 2 for e in exponents if int(e) < 0)
        allowed = max(Fraction(1, 2**21), min(rounding, Fraction(1, 100))) if rounding else 0
        expect(miss <= allowed, f"{place}: they do not sum to 1; use weights")
    return weights


def read_groups(data: Any) -> Iterator[tuple[Group, dict[Any, int]]]:
    """Each group, and the index of each of its labels. Under `joint` its weights are zeros."""
    top = {"format", "name", "description", "supplies", "perishable", "slots"}
    own = {"name", "bidders", "types", "cap", "budget", "budgets"}  # money is no matter
    if "joint" not in data:
        own |= {"probabilities", "weights", "payments"}
    if "groups" in data or "joint" in data:
        keys(data, "instance", {"groups"}, top | {"joint"})
    else:
        keys(data, "instance", {"bidders", "allocation"}, top | own)
    for g, group in enumerate(sized(data.get("groups", [data]), "groups")):
        at = f"groups[{g}]." if "groups" in data else ""
        if at:
            keys(group, at[:-1], {"allocation"}, own)
        rows = sized(group["allocation"], f"{at}allocation")
        if "joint" in data:
            weights = [0] * len(sized(rows[0], f"{at}allocation[0]"))
        else:
            given = [key for key in ("probabilities", "weights") if key in group]
            expect(len(given) == 1, f"{at}probabilities: give either these or weights")
            weights = prior(group[given[0]], at + given[0], given == ["probabilities"])
        types = sized(group.get("types", [*range(1, len(weights) + 1)]), f"{at}types", len(weights))
        index: dict[Any, int] = {label(x, f"{at}types[{t}]"): t for t, x in enumerate(types)}
        if is_private := "budgets" in group and "joint" in data:  # profiles say "value:budget"
            budgets = numbers(group["budgets"], f"{at}budgets", len(types))
            index = {pair: t for t, pair in enumerate(zip(numbers(types, f"{at}types"), budgets))}
        may_repeat = "budgets" in group and not is_private
        expect(len(index) == len(types) or may_repeat, f"{at}types: a label is repeated")
        rule = read_rows(rows, f"{at}allocation", None, len(weights))
        most = 1 if "joint" in data else 10**9
        bidders = whole(group.get("bidders", 1), f"{at}bidders", 1, most)
        cap = number(group["cap"], f"{at}cap") if "cap" in group else None
        expect(cap is None or cap > 0, f"{at}cap: must be positive")
        yield Group(bidders, weights, rule, cap), index


def read_problem(data: Any) -> Problem:
    """The problem that the JSON of an instance states."""
    expect(isinstance(data, dict), "instance: expected an object")
    version(data, "flowcheck-instance/1")
    groups, indices = zip(*read_groups(data))
    supplies = numbers(data.get("supplies", [*range(1, len(groups[0].rule) + 1)]), "supplies")
    expect(supplies[0] > 0 and supplies == sorted(set(supplies)), "supplies: must rise from 0")
    expect({len(g.rule) for g in groups} == {len(supplies)}, "allocation: needs a row per supply")
    goods = read_goods(data, [group.cap for group in groups])
    labels = [
        (stated.get("types", range(1, len(group.weights) + 1)), stated.get("budgets"))
        for stated, group in zip(data.get("groups", [data]), groups)
    ]
    if "joint" not in data:
        return Problem(supplies, groups, None, *goods, labels)
    profiles = []
    for p, item in enumerate(sized(data["joint"], "joint")):
        keys(item, f"joint[{p}]", {"profile", "probability"}, set())
        place = f"joint[{p}].profile"
        named = (
            tuple(numbers(str(bid).split(":"), place)) if budgets else label(bid, place)
            for bid, (_, budgets) in zip(sized(item["profile"], place, len(groups)), labels)
        )
        profiles.append(tuple(index.get(name, -1) for index, name in zip(indices, named)))
        expect(-1 not in profiles[p], f"{place}: a label is no type of its bidder")
    expect(len(set(profiles)) == len(profiles), "joint: a profile is listed twice")
    weights = prior([item["probability"] for item in data["joint"]], "joint", sums_to_one=True)
    for profile, weight in zip(profiles, weights):
        for group, t in zip(groups, profile):
            group.weights[t] += weight
    expect(all(all(group.weights) for group in groups), "joint: a type has probability 0")
    return Problem(supplies, groups, list(zip(profiles, weights)), *goods, labels)


def read_goods(data: Any, caps: Sequence[Fraction | None]) -> tuple[bool, list[Fraction] | None]:
    """Whether units are perishable, and the slots of a page. `caps` has each group's."""
    perishable = data.get("perishable", "slots" in data)
    expect(isinstance(perishable, bool), "perishable: expected true or false")
    if "slots" not in data:
        return perishable, None
    slots = numbers(data["slots"], "slots")
    expect(slots[-1] > 0 and slots == sorted(slots)[::-1], "slots: must be positive, and not rise")
    expect(perishable and not any(caps), "slots: pages are perishable, and come with no cap")
    return True, slots


def read_json(path: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        pairs = [(key.strip().lower(), value) for key, value in pairs]
        repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
        expect(not repeated, f"{path}: repeated key {repeated}")
        return {key: value for key, value in pairs if value is not None}

    try:
        text = Path(path).read_bytes()
        return json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=unique)
    except (OSError, ValueError, RecursionError, MemoryError) as error:
        raise MalformedError(f"{path}: cannot be read as JSON: {error}") from None


def read_limit(given: Sequence[str] | None, flag: str, default: Fraction) -> Fraction:
    """The number after a flag, from a list of what followed it each time that it was given."""
    if given is None:
        return default
    expect(len(given) == 1, f"{flag} was given {len(given)} times; give it once")
    limit = number(given[0], flag)
    expect(limit >= 0, f"{flag}: must not be negative")
    return limit


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(description="Check a certificate.", allow_abbrev=False)
    parser.add_argument("instance", metavar="INSTANCE.json")
    parser.add_argument("certificate", metavar="CERTIFICATE.json")
    meaning = "accept a feasible certificate up to this tolerance; 0 by default"
    parser.add_argument("--max-tolerance", metavar="T", action="append", help=meaning)
    try:
        given = parser.parse_args(arguments)
    except SystemExit as usage:
        return int(usage.code or 0)
    try:
        most = read_limit(given.max_tolerance, "--max-tolerance", Fraction(0))
        problem, certificate = read_problem(read_json(given.instance)), read_json(given.certificate)
        verdict = verify(problem, certificate, most)
    except MalformedError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except RejectedError as error:
        print(f"The certificate does not prove its verdict: {error}.")
        return 1
    except Exception as error:  # Python's own status for a crash is 1, which is taken.
        print(f"the checker failed: {error!r}", file=sys.stderr)
        return 4
    tolerance = certificate.get("tolerance", 0)
    among = " with dominant strategies" if certificate.get("incentives") == "dominant" else ""
    print(f"The certificate proves that the rule is {verdict}{among} at tolerance {tolerance}.")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
