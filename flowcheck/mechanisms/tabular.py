"""An auction given by its ex-post table, with a row for each profile."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import accumulate, pairwise
from operator import gt

import numpy as np
from gmpy2 import mpq

from flowcheck.mechanisms import circle, pages
from flowcheck.mechanisms.arrivals import Choice, Line, Queue
from flowcheck.mechanisms.averages import averages
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.deferral import Delivery, schedule
from flowcheck.mechanisms.spreading import SpreadQueue, die_of, has_whole_supplies, winnable
from flowcheck.mechanisms.table_terms import TableTerms
from flowcheck.mechanisms.terms import Tariff, Winnable
from flowcheck.model.arrays import Rationals
from flowcheck.model.blocks import Block
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.table import Profile, Table, sorted_profiles


class TableMechanism(Mechanism):
    """A table, and a way to draw whole units that has its expectations.

    - Slots are filled by `pages`.
    - A table with payments, or with caps at several supplies, is run by `spreading`.
    - Under caps at one supply the units go round a `circle`.
    - Otherwise it is Algorithm 3.1. Each supply's increments are cut from the earliest units still
      unsold, and each piece goes to a bidder drawn in proportion to her increment.

    A profile that a joint prior and the table both leave out gets nothing. `charge` names the
    one that it was designed for.
    """

    def __init__(self, table: Table, tolerance: Fraction, charge: str | None = None) -> None:
        super().__init__(table.instance, tolerance)
        self._table = table
        if table.sorted_payments is not None:
            self.terms = TableTerms(table, tolerance, self._prospects)
        self.terms.designed_charge = charge

    def table(self) -> Table:
        return self._table

    def interim(self) -> Instance:
        return self.instance.with_rule(
            averages(self._table, self._table.sorted_rows, self.instance.rule)
        )

    def fault(self) -> str | None:
        """Why the table is no auction for its rule, or None. Tables from files are not trusted."""
        instance, table = self.instance, self._table
        caps = [instance.groups[g].cap for g in instance.membership]
        nothing: Row = (Fraction(0),) * instance.bidders
        for p, (profile, rows) in enumerate(table.sorted_rows.items()):
            if _oversells(instance, rows):
                return f"table[{p}] hands out more than the supply"
            if any(any(map(gt, *pair)) for pair in pairwise((nothing, *rows))):
                return f"table[{p}] takes units back"
            if any(cap is not None and x > cap for x, cap in zip(rows[-1], caps, strict=True)):
                return f"table[{p}] gives a bidder more than her cap"
            paid = table.sorted_payments and table.sorted_payments[profile]
            if table.units(profile) != rows or (paid and table.payments(profile) != paid):
                return f"table[{p}] is not sorted, or treats equal bidders unequally"
        if self.interim() != instance:
            return "the table does not average to the rule"
        if table.sorted_payments is not None and self.terms.payments is not None:
            stated = Ratios.join(self.terms.payments)
            if averages(table, table.sorted_payments, stated) != stated:
                return "the table's payments do not average to the rule's"
        return None

    def _expected(self, profile: Profile) -> Matrix:
        return self._table.units(profile)

    @cached_property
    def _is_cumulative(self) -> bool:
        """Tables that an earlier release could store must keep their draws."""
        instance = self.instance
        if instance.capped and len(instance.supplies) > 1:
            return True
        is_priced = self._table.sorted_payments is not None
        return is_priced and instance.slots is None and has_whole_supplies(instance)

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        if self._is_cumulative:
            circle.require_whole_caps(self.instance)
            return SpreadQueue.drawn(self._table, profile, die_of(seed), after)
        if not self.instance.capped:
            return super().queue(profile, seed, after)
        line = circle.line(self.instance, self._table.units(profile)[0], seed)
        return Queue([line], seed, self.units, after)

    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]:
        columns = zip(*self._table.units(profile), strict=True)
        if self._is_cumulative:
            return [winnable(self.instance, totals) for totals in columns]
        if self.instance.capped:
            return [circle.most_won(self.instance, total) for (total,) in columns]
        if self.instance.slots is not None:
            return [pages.winnable(self.instance, totals) for totals in columns]
        matches, gains = self._pieces(profile)
        return [[x for x in matches if own[x.due_batch]] for own in gains.T]

    def _prospects(self) -> Iterator[tuple[Tariff, Winnable]]:
        profiles: Iterable[Profile] = self._table.sorted_rows
        if self.instance.joint is None:  # a type of probability zero may have no rows, and can bid
            profiles = sorted_profiles(self.instance, likely=False)
        for profile in profiles:
            by_seat = cache(partial(self.winnable, profile))
            for seat in range(len(profile)):
                yield self.terms.tariff(profile, seat), partial(_of_seat, by_seat, seat)

    def _pieces(self, profile: Profile) -> tuple[tuple[Delivery, ...], Rationals]:
        """When all that is sold falls due, and `[batch][bidder]`, each one's part of it."""
        rows, supplies = self._table.units(profile), list(map(mpq, self.instance.supplies))
        sold = [mpq(sum(row)) for row in rows]
        matches = schedule(supplies, [mpq(1)] * len(supplies), sold, self.instance.perishable)
        return matches, np.diff(np.array(rows, dtype=object), axis=0, prepend=0)

    def _lines(self, profile: Profile) -> list[Line]:
        if self.instance.slots is not None:
            return pages.lines_of_table(self.instance, self._table.units(profile))
        matches, gains = self._pieces(profile)

        def winners(delivery: Delivery) -> Choice:
            running = gains[delivery.due_batch].cumsum()
            bounds = (running / running[-1]).astype(float)
            return lambda pick, _: bounds.searchsorted(pick, "right")

        return [Line(matches, winners)]

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"An auction for {counted(self.instance.bidders, 'bidder')} and up to "
            f"{counted(self.instance.supplies[-1], self.instance.unit_name)}, as a table of "
            f"{counted(len(self._table.sorted_rows), 'distinct profile')}"
            f"{'' if self._table.sorted_payments is None else ' with their payments'}."
        )


def _of_seat(by_seat: Callable[[], Sequence[Sequence[Delivery]]], seat: int) -> Sequence[Delivery]:
    return by_seat()[seat]


def _oversells(instance: Instance, rows: Matrix) -> bool:
    """Whether a profile's `[supply][bidder]` totals hand out more than there is."""
    if not instance.perishable:
        sold = (sum(filter(None, row)) for row in rows)
        return any(map(gt, sold, instance.supplies))
    best = list(accumulate(instance.qualities))  # for each number of bidders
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
