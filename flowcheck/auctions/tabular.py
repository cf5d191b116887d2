"""An auction given by its ex-post table, with a row for each profile."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions import circle, pages
from flowcheck.auctions.arrivals import Choice, Line, Queue
from flowcheck.auctions.base import Mechanism
from flowcheck.auctions.deferral import Delivery, schedule
from flowcheck.auctions.spreading import SpreadQueue, die_of, has_whole_supplies, winnable
from flowcheck.auctions.table_terms import TableTerms
from flowcheck.auctions.terms import Tariff, Winnable
from flowcheck.model.arrays import Rationals
from flowcheck.model.display import Block
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted
from flowcheck.model.profiles import Profile, sorted_profiles
from flowcheck.model.ratios import Matrix, Ratios
from flowcheck.model.table import Table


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
        if table.paid is not None:
            self.terms = TableTerms(table, tolerance, self._prospects)
        self.terms.designed_charge = charge

    def table(self) -> Table:
        return self._table

    def interim(self) -> Instance:
        return self.instance.with_rule(self._table.means(self._table.held, self.instance.rule))

    def fault(self) -> str | None:
        """Why the table is no auction for its rule and its payments, or None."""
        table = self._table
        fault = table.fault()
        if fault is None and table.paid is not None and self.terms.payments is not None:
            stated = Ratios.join(self.terms.payments)
            if table.means(table.paid, stated) != stated:
                return "the table's payments do not average to the rule's"
        return fault

    def _expected(self, profile: Profile) -> Matrix:
        return self._table.units(profile)

    @cached_property
    def _is_cumulative(self) -> bool:
        """Tables that an earlier release could store must keep their draws."""
        instance = self.instance
        if instance.market.capped and len(instance.supplies) > 1:
            return True
        is_priced = self._table.paid is not None
        return is_priced and instance.slots is None and has_whole_supplies(instance)

    def queue(self, profile: Profile, seed: int, after: int = 0) -> Queue:
        if self._is_cumulative:
            circle.require_whole_caps(self.instance)
            return SpreadQueue.drawn(self._table, profile, die_of(seed), after)
        if not self.instance.market.capped:
            return super().queue(profile, seed, after)
        line = circle.line(self.instance, self._table.units(profile)[0], seed)
        return Queue([line], seed, self.units, after)

    def winnable(self, profile: Profile) -> list[Sequence[Delivery]]:
        columns = zip(*self._table.units(profile), strict=True)
        if self._is_cumulative:
            return [winnable(self.instance, totals) for totals in columns]
        if self.instance.market.capped:
            return [circle.most_won(self.instance, total) for (total,) in columns]
        if self.instance.slots is not None:
            return [pages.winnable(self.instance, totals) for totals in columns]
        matches, gains = self._pieces(profile)
        return [[x for x in matches if own[x.due_batch]] for own in gains.T]

    def _prospects(self) -> Iterator[tuple[Tariff, Winnable]]:
        types = self._table.types
        if self.instance.joint is None:  # a type of probability zero may have no rows, and can bid
            types = sorted_profiles(self.instance.market, likely=False)
        for profile in map(tuple, types.tolist()):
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
            f"{counted(self.instance.supplies[-1], self.instance.market.unit_name)}, as a table of "
            f"{counted(len(self._table.types), 'distinct profile')}"
            f"{'' if self._table.paid is None else ' with their payments'}."
        )


def _of_seat(by_seat: Callable[[], Sequence[Sequence[Delivery]]], seat: int) -> Sequence[Delivery]:
    return by_seat()[seat]
