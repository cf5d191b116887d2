"""An auction given by its ex-post table, with a row for each profile.

`TableMechanism` draws whole units from a profile's row. If the table states payments, what a bidder
pays depends on all the bids, and `TableTerms` gives her the tariff of the profile.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from flowcheck.auctions import circle, pages, spreading
from flowcheck.auctions.arrivals import BidderLine, Choice, Delivery, Queue, schedule
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auctions.spreading import SpreadQueue, die_of, has_whole_supplies
from flowcheck.auctions.terms import (
    PER_UNIT,
    Excess,
    Outlook,
    Prospects,
    Tariff,
    Terms,
    Winnable,
    collectable,
)
from flowcheck.model.arrays import Rationals
from flowcheck.model.display import Block, listing
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import counted, show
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
        """Whether `spreading` runs it. Stored sales fix which tables those are."""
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
            return [spreading.winnable(self.instance, totals) for totals in columns]
        if self.instance.market.capped:
            return [circle.most_won(self.instance, total) for (total,) in columns]
        if self.instance.slots is not None:
            return [pages.winnable(self.instance, totals) for totals in columns]
        deliveries, gains = self._pieces(profile)
        return [[x for x in deliveries if own[x.due_batch]] for own in gains.T]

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
        rows = self._table.units(profile)
        supplies = list(map(mpq, self.instance.supplies))
        sold = [mpq(sum(row)) for row in rows]
        deliveries = schedule(supplies, [mpq(1)] * len(supplies), sold, self.instance.perishable)
        return deliveries, np.diff(np.array(rows, dtype=object), axis=0, prepend=0)

    def _lines(self, profile: Profile) -> list[BidderLine]:
        if self.instance.slots is not None:
            return pages.lines_of_table(self.instance, self._table.units(profile))
        deliveries, gains = self._pieces(profile)

        def winners(delivery: Delivery) -> Choice:
            running = gains[delivery.due_batch].cumsum()
            bounds = (running / running[-1]).astype(float)
            return lambda pick, _: bounds.searchsorted(pick, "right")

        return [BidderLine(deliveries, winners)]

    def _blocks(self) -> Iterator[Block]:
        yield (
            f"An auction for {counted(self.instance.bidders, 'bidder')} and up to "
            f"{counted(self.instance.supplies[-1], self.instance.market.unit_name)}, as a table of "
            f"{counted(len(self._table.types), 'distinct profile')}"
            f"{'' if self._table.paid is None else ' with their payments'}."
        )


def _of_seat(by_seat: Callable[[], Sequence[Sequence[Delivery]]], seat: int) -> Sequence[Delivery]:
    return by_seat()[seat]


class TableTerms(Terms):
    """Each profile has its own tariffs, so that bills keep the incentives of each profile.

    A table in which each type pays the same whatever her rivals bid is an interim rule written
    out. It has the interim tariffs, and so can charge per unit whenever the rule can.
    """

    def __init__(self, table: Table, tolerance: Fraction, prospects: Prospects) -> None:
        super().__init__(table.instance, tolerance, prospects)
        assert table.paid is not None
        self._table = table
        self._paid = table.paid

    @cached_property
    def why_no_bills(self) -> str | None:
        if any(group.first_text is not None for group in self._instance.groups):
            return "payments need types that are values, and some are text"
        return None

    @cached_property
    def mean_payments(self) -> list[Ratios] | None:
        instance = self._instance
        if self.payments is not None or self.why_no_bills:
            return self.payments
        return list(instance.kinds.split(self._table.means(self._paid, instance.rule * 0)))

    @cached_property
    def has_negative_payments(self) -> bool:
        return bool((self._paid < 0).any())

    def _outlooks(self) -> list[Outlook]:
        """Under a joint prior each type has her own, since it tells her of her rivals."""
        if self._instance.joint is None:
            return super()._outlooks()
        table = self._table
        found = []
        for i in range(self._instance.bidders):
            units = table.correlated_means(table.held, i)
            paid = table.correlated_means(self._paid, i)
            found += [Outlook(i, units[t], paid[t], believer=t) for t in units]
        return found

    def largest_overrun(self, budgets: Sequence[Fraction | None]) -> str | None:
        """The payment that passes its budget by most, in words. `budgets` has each group's."""
        worst = self._overrun_of(budgets)
        return worst.words if worst.amount > self._tolerance else None

    @cached_property
    def overrun(self) -> Excess:
        return self._overrun_of([None] * len(self._instance.groups))

    def _overrun_of(self, budgets: Sequence[Fraction | None]) -> Excess:
        worst = Excess()
        membership = self._instance.market.membership
        for payer in self._payers():
            budget = budgets[membership[payer.seat]] or payer.budget
            paid = max(payer.payments)
            if budget is not None and paid - budget > worst.amount:
                who = self._place(payer, payer.payments.index(paid))
                words = f"{who} pays {show(paid)}, above her budget of {show(budget)}"
                worst = Excess(paid - budget, words)
        return worst

    def tariff(self, profile: Profile, seat: int) -> Tariff:
        if self.is_interim:
            return super().tariff(profile, seat)
        instance = self._instance
        units = Ratios.of(row[seat] for row in self._table.units(profile))
        paid = Ratios.of(row[seat] for row in self._table.payments(profile) or ())
        value, budget = self._types_of[seat][profile[seat]]
        return Tariff(
            value, budget, instance.supplies, units, paid, instance.slots, by_profile=True
        )

    @cached_property
    def _types_of(self) -> list[list[tuple[Fraction, Fraction | None]]]:
        """`[bidder][type]`: her value and her budget."""
        by_group = [list(zip(x.values, x.limits, strict=True)) for x in self._instance.groups]
        return [by_group[g] for g in self._instance.market.membership]

    def _payers(self) -> Iterator[_Payer]:
        profiles = list(map(tuple, self._table.types.tolist()))
        for place, seat in np.argwhere(self._paid.astype(bool).any(axis=1)).tolist():
            value, budget = self._types_of[seat][profiles[place][seat]]
            units = self._table.held[place, :, seat].tolist()
            payments = self._paid[place, :, seat].tolist()
            yield _Payer(profiles[place], seat, value, budget, units, payments)

    def _place(self, payer: _Payer, k: int) -> str:
        instance = self._instance
        pairs = zip(instance.market.membership, payer.profile, strict=True)
        bids = listing([instance.groups[g].types[t] for g, t in pairs])
        return f"with bids ({bids}) at supply {show(instance.supplies[k])}, bidder {payer.seat + 1}"

    @property
    def is_interim(self) -> bool:
        """Not if it was designed for prices that fit each profile: a type's could undo DSIC."""
        if self.designed_charge == PER_UNIT and not self._misfit_by_profile.amount:
            return False
        return self._pays_alike

    @property
    def default_charge(self) -> str | None:
        """None where a type's prices are not those of each profile, and the seller must choose."""
        charge = super().default_charge
        is_in_doubt = charge == PER_UNIT and self.is_interim and not self._misfit_by_profile.amount
        return None if is_in_doubt else charge

    @cached_property
    def _pays_alike(self) -> bool:
        """Whether each type pays the same in every profile, where bills cannot be ex post."""
        if self.payments is None or self.why_not_ex_post() is None:
            return False
        means = np.array(Ratios.join(self.payments).matrix())
        return bool((self._paid == self._table.for_each(means)).all())

    def why_not_ex_post(self) -> str | None:
        return self.why_no_bills or self._why_not_ex_post

    @cached_property
    def _why_not_ex_post(self) -> str | None:
        instance = self._instance
        if not has_whole_supplies(instance):
            return "its supplies are not whole"
        for payer in self._payers():
            budget = payer.budget
            if instance.slots is not None and budget is not None:
                if budget < payer.value * instance.slots[0] * instance.supplies[-1]:
                    return "with slots, that needs budgets that cannot bind"
                budget = None
            for k, (units, paid) in enumerate(zip(payer.units, payer.payments, strict=True)):
                most = collectable(payer.value, budget, units)
                if not 0 <= paid <= most:
                    return (
                        f"{self._place(payer, k)} is to pay {show(paid)} on average, and bills "
                        f"within her bid and budget bring in from 0 to {show(most)}"
                    )
        return None

    @property
    def misfit(self) -> Excess:
        return super().misfit if self.is_interim else self._misfit_by_profile

    @cached_property
    def _misfit_by_profile(self) -> Excess:
        worst = Excess()
        for payer in self._payers():
            units = pairwise([Fraction(0), *payer.units])
            payments = pairwise([Fraction(0), *payer.payments])
            for k, ((had, has), (owed, owes)) in enumerate(zip(units, payments, strict=True)):
                refund = owed - owes
                overcharge = owes - owed - payer.value * (has - had)
                amount = max(refund, overcharge)
                if amount > worst.amount:
                    fault = "is refunded {}" if refund > 0 else "pays {} over her new units' worth"
                    worst = Excess(amount, f"{self._place(payer, k)} {fault.format(show(amount))}")
        return worst

    def why_not_per_unit(self) -> str | None:
        if self.why_no_bills or self.is_interim:
            return self.why_no_bills or super().why_not_per_unit()
        amount, words = self.misfit
        return None if amount <= self._tolerance else words


class _Payer(NamedTuple):
    """A bidder who pays something in a sorted profile. The rows are `[supply]`."""

    profile: Profile
    seat: int
    value: Fraction
    budget: Fraction | None
    units: list[Fraction]
    payments: list[Fraction]
