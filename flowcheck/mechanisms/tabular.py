"""An auction given by its ex-post table, which correlated bidders and caps need."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
from gmpy2 import mpq

from flowcheck.mechanisms import circle, pages
from flowcheck.mechanisms.arrivals import Choice, Line, Queue
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.deferral import Match, schedule
from flowcheck.model.arrays import Rationals
from flowcheck.model.blocks import Block
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.table import Profile, Table


class TableMechanism(Mechanism):
    """A table, split into units by Algorithm 3.1.

    Each supply's increments are cut from the earliest units still unsold. Each piece goes to a
    bidder drawn in proportion to her increment, so that equal bidders are treated alike. A profile
    that a joint prior leaves out gets nothing. Under caps the units go round a `circle` instead,
    and slots are filled by `pages`.
    """

    def __init__(self, table: Table, tolerance: Fraction) -> None:
        super().__init__(table.instance, tolerance)
        self._table = table

    def table(self) -> Table:
        return self._table

    def interim(self) -> Instance:
        groups, membership = self.instance.groups, self.instance.membership
        totals = [[[Fraction(0)] * len(row) for row in group.allocation] for group in groups]
        for profile, chance in self._chances():
            seats = {bid: seat for seat, bid in enumerate(zip(membership, profile, strict=True))}
            copies = Counter(zip(membership, profile, strict=True))
            for (g, t), seat in seats.items():
                weight = chance * copies[g, t] / (groups[g].bidders * groups[g].probabilities[t])
                for k, row in enumerate(self._table.sorted_rows[profile]):
                    totals[g][k][t] += weight * row[seat]
        for g, group in enumerate(groups):  # a type of probability zero is handed the rule itself
            for t in (t for t, count in enumerate(group.counts) if not count):
                for k, row in enumerate(group.allocation):
                    totals[g][k][t] = row[t]
        return self.instance.with_rules(tuple(map(tuple, rule)) for rule in totals)

    def fault(self) -> str | None:
        """Why the table is no auction for its rule, or None. Tables from files are not trusted."""
        instance = self.instance
        caps = [instance.groups[g].cap or math.inf for g in instance.membership]
        for p, (profile, rows) in enumerate(self._table.sorted_rows.items()):
            if _oversells(instance, rows):
                return f"table[{p}] hands out more than the supply"
            if any(
                x > y
                for column in zip(*rows, strict=True)
                for x, y in pairwise((Fraction(0), *column))
            ):
                return f"table[{p}] takes units back"
            if any(x > cap for x, cap in zip(rows[-1], caps, strict=True)):
                return f"table[{p}] gives a bidder more than her cap"
            if self._table.units(profile) != rows:
                return f"table[{p}] is not sorted, or treats equal bidders unequally"
        return None if self.interim() == instance else "the table does not average to the rule"

    def _chances(self) -> Iterator[tuple[Profile, Fraction]]:
        """The chance of each sorted profile, in any of its orders."""
        if (joint := self.instance.joint) is not None:
            total = sum(joint.counts)
            listed = zip(joint.profiles, joint.counts, strict=True)
            yield from ((p, Fraction(n, total)) for p, n in listed if p in self._table.sorted_rows)
            return
        groups, membership = self.instance.groups, self.instance.membership
        orders = math.prod(math.factorial(group.bidders) for group in groups)
        for profile in self._table.sorted_rows:
            copies = Counter(zip(membership, profile, strict=True)).items()
            factors = (groups[g].probabilities[t] ** n / math.factorial(n) for (g, t), n in copies)
            yield profile, math.prod(factors, start=Fraction(orders))

    def _expected(self, profile: Profile) -> Matrix:
        return self._table.units(profile)

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        if not self.instance.capped:
            return super().queue(profile, seed, after)
        line = circle.line(self.instance, self._table.units(profile)[0], seed)
        return Queue([line], seed, self.units, after)

    def winnable(self, profile: Profile) -> list[Sequence[Match]]:
        if self.instance.capped:
            return [circle.most_won(self.instance, x) for x in self._table.units(profile)[0]]
        if self.instance.slots is not None:
            columns = zip(*self._table.units(profile), strict=True)
            return [pages.winnable(self.instance, totals) for totals in columns]
        matches, gains = self._pieces(profile)
        return [[x for x in matches if own[x.due_batch]] for own in gains.T]

    def _pieces(self, profile: Profile) -> tuple[tuple[Match, ...], Rationals]:
        """When all that is sold falls due, and `[batch][bidder]`, each one's part of it."""
        rows, supplies = self._table.units(profile), list(map(mpq, self.instance.supplies))
        sold = [mpq(sum(row)) for row in rows]
        matches = schedule(supplies, [mpq(1)] * len(supplies), sold, self.instance.perishable)
        return matches, np.diff(np.array(rows, dtype=object), axis=0, prepend=0)

    def _lines(self, profile: Profile) -> list[Line]:
        if self.instance.slots is not None:
            return pages.lines_of_table(self.instance, self._table.units(profile))
        matches, gains = self._pieces(profile)

        def winners(delivery: Match) -> Choice:
            running = gains[delivery.due_batch].cumsum()
            bounds = (running / running[-1]).astype(float)
            return lambda pick, _: bounds.searchsorted(pick, "right")

        return [Line(matches, winners)]

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"An auction for {counted(self.instance.bidders, 'bidder')} and up to "
            f"{counted(self.instance.supplies[-1], 'unit')}, as a table of "
            f"{counted(len(self._table.sorted_rows), 'distinct profile')}."
        )


def _oversells(instance: Instance, rows: Matrix) -> bool:
    """Whether a profile's `[supply][bidder]` totals hand out more than there is."""
    if not instance.perishable:
        return any(sum(row) > supply for row, supply in zip(rows, instance.supplies, strict=True))
    best = list(accumulate(instance.slots or (Fraction(1),)))  # for each number of bidders
    for gains, size in zip(Ratios.of_rows(rows).increments(), instance.batches, strict=True):
        largest = enumerate(accumulate(sorted(gains.row(), reverse=True)))
        if any(sold > size * best[min(j, len(best) - 1)] for j, sold in largest):
            return True
    return False


def cut_down(table: Table) -> Table:
    """A table that gives at least its rule, made to give exactly that.

    Each type is held back: at each supply it gets, in every profile, what the table had given it
    at the earlier moment when its average reached the rule. So nothing is taken back or oversold.
    Perishable units cannot be held back, so there each gain is scaled down instead.
    """
    rule, given = table.instance, TableMechanism(table, Fraction(0)).interim()
    if rule.perishable:
        kept = rule.gains / given.gains.where(given.gains > 0, 1)
        scaled = {
            profile: Ratios.of_rows(units).increments() * kept[:, rule.kinds.of_profile(profile)]
            for profile, units in table.sorted_rows.items()
        }
        return Table(rule, {profile: x.running_sum().matrix() for profile, x in scaled.items()})
    moments = [
        [_reaching(own.row(), promised.row()) for own, promised in _columns(more.rule, group.rule)]
        for more, group in zip(given.groups, rule.groups, strict=True)
    ]
    rows, membership = {}, rule.membership
    for profile, units in table.sorted_rows.items():
        columns = []
        for i, (g, t) in enumerate(zip(membership, profile, strict=True)):
            held = [Fraction(0), *(row[i] for row in units)]
            columns.append([held[k] + part * (held[k + 1] - held[k]) for k, part in moments[g][t]])
        rows[profile] = tuple(zip(*columns, strict=True))
    return Table(rule, rows)


def _columns(first: Ratios, second: Ratios) -> Iterator[tuple[Ratios, Ratios]]:
    return ((first[:, t], second[:, t]) for t in range(first.shape[1]))


def _reaching(totals: Row, amounts: Row) -> list[tuple[int, Fraction]]:
    """When rising totals first reach each amount: the batch, and the part of it that has passed."""
    steps, found = (Fraction(0), *totals), []
    for amount in amounts:
        k = bisect_left(totals, amount)
        found.append((k, (amount - steps[k]) / (steps[k + 1] - steps[k] or 1)))
    return found
