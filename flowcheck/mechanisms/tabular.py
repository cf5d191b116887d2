"""An auction given by its ex-post table, which correlated bidders need."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowcheck.engines.arrays import Floats, Indices
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.deferral import Delivery, Draws, Handover, schedule
from flowcheck.model.fields import Matrix
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted
from flowcheck.model.table import Profile, Table
from flowcheck.report.layout import Block


class TableMechanism(Mechanism):
    """A table, split into units by Algorithm 3.1.

    Each supply's increments are cut from the earliest units still unsold. Each piece goes to a
    bidder drawn in proportion to her increment, so that equal bidders are treated alike. A profile
    that a joint prior leaves out gets nothing.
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
        for p, (profile, rows) in enumerate(self._table.sorted_rows.items()):
            if any(sum(row) > supply for row, supply in zip(rows, instance.supplies, strict=True)):
                return f"table[{p}] hands out more than the supply"
            if any(
                x > y
                for column in zip(*rows, strict=True)
                for x, y in pairwise((Fraction(0), *column))
            ):
                return f"table[{p}] takes units back"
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

    def _handovers(self, profile: Profile, draws: Draws) -> Iterator[Handover]:
        rows, supplies = self._table.units(profile), self.instance.supplies
        gains = np.diff(np.array(rows, dtype=object), axis=0, prepend=0)

        def winners(delivery: Delivery) -> Callable[[Floats, Floats], Indices]:
            running = gains[delivery.due_batch].cumsum()
            bounds = (running / running[-1]).astype(float)
            return lambda pick, _: bounds.searchsorted(pick, "right")

        sold = (sum(row, Fraction(0)) for row in rows)
        return draws.handovers(schedule(supplies, [Fraction(1)] * len(supplies), sold), winners)

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"An auction for {counted(self.instance.bidders, 'bidder')} and up to "
            f"{counted(self.instance.supplies[-1], 'unit')}, as a table of "
            f"{counted(len(self._table.sorted_rows), 'distinct profile')}."
        )
