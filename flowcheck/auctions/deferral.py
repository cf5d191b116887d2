"""When units that are won are handed over: first won, first handed over, as the rule falls due."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from gmpy2 import mpq

from flowcheck.model.numbers import fraction


class Delivery(NamedTuple):
    """What is won as supply runs through `won` is handed over evenly as it runs through `due`.

    Each span lies within one batch; `batch` and `due_batch` count them from 0.
    """

    won: tuple[mpq, mpq]
    due: tuple[mpq, mpq]
    batch: int
    due_batch: int

    def in_fractions(self) -> "Delivery":
        """The same delivery in the numbers that users get."""
        won: Any = tuple(map(fraction, self.won))
        due: Any = tuple(map(fraction, self.due))
        return self._replace(won=won, due=due)


def schedule(
    supplies: Sequence[mpq], shares: Sequence[mpq], rule: Sequence[mpq], perishable: bool
) -> tuple[Delivery, ...]:
    """The deliveries that match the running total of the shares with the rule, in order.

    What is left over is never delivered. Of perishable units, it is lost when its batch ends.
    """
    spans = list(pairwise([mpq(0), *supplies]))
    found = []
    batch = 0  # in which the next units are won
    arrival = mpq(0)  # the supply up to which the wins are spoken for
    for k, (before, after) in enumerate(pairwise([mpq(0), *rule])):
        moment, end = spans[k]  # what falls due from `moment` on is still to be matched
        if perishable:
            batch = k
            arrival = moment
        owed = after - before
        pace = owed / (end - moment)
        while owed:
            share = shares[batch]
            _, last_arrival = spans[batch]
            if not share or arrival == last_arrival:
                batch += 1
                arrival = last_arrival
                continue
            available = share * (last_arrival - arrival)
            if available < owed:
                won = last_arrival
                due = moment + available / pace
                owed -= available
            else:
                won = arrival + owed / share
                due = end
                owed = mpq(0)
            found.append(Delivery((arrival, won), (moment, due), batch, k))
            arrival = won
            moment = due
    return tuple(found)
