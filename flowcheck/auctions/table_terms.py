"""The terms of a table with payments: what a bidder pays depends on all the bids."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flowcheck.auctions.menus import Outlook
from flowcheck.auctions.spreading import has_whole_supplies
from flowcheck.auctions.terms import Excess, Prospects, Tariff, Terms, collectable
from flowcheck.model.display import listing
from flowcheck.model.numbers import show
from flowcheck.model.profiles import Profile
from flowcheck.model.ratios import Ratios, Row
from flowcheck.model.table import Table


class _Payer(NamedTuple):
    """A bidder who pays something in a sorted profile. The rows are `[supply]`."""

    profile: Profile
    seat: int
    value: Fraction
    budget: Fraction | None
    units: Row
    payments: Row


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
        table, found = self._table, []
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
        units, paid = (
            Ratios.of(row[seat] for row in rows or ())
            for rows in (self._table.units(profile), self._table.payments(profile))
        )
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
        table = self._table
        places, seats = np.nonzero(self._paid.astype(bool).any(axis=1))
        profiles = list(map(tuple, table.types.tolist()))
        units = table.held[places, :, seats].tolist()
        paid = self._paid[places, :, seats].tolist()
        for place, seat, own, bills in zip(
            places.tolist(), seats.tolist(), units, paid, strict=True
        ):
            value, budget = self._types_of[seat][profiles[place][seat]]
            yield _Payer(profiles[place], seat, value, budget, tuple(own), tuple(bills))

    def _place(self, payer: _Payer, k: int) -> str:
        instance = self._instance
        pairs = zip(instance.market.membership, payer.profile, strict=True)
        bids = listing([instance.groups[g].types[t] for g, t in pairs])
        return f"with bids ({bids}) at supply {show(instance.supplies[k])}, bidder {payer.seat + 1}"

    @cached_property
    def is_interim(self) -> bool:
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
            value, budget = payer.value, payer.budget
            if instance.slots is not None:
                if (
                    budget is not None
                    and budget < value * instance.slots[0] * instance.supplies[-1]
                ):
                    return "with slots, that needs budgets that cannot bind"
                budget = None
            for k, (units, paid) in enumerate(zip(payer.units, payer.payments, strict=True)):
                most = collectable(value, budget, units)
                if not 0 <= paid <= most:
                    return (
                        f"{self._place(payer, k)} is to pay {show(paid)} on average, and bills "
                        f"within her bid and budget bring in from 0 to {show(most)}"
                    )
        return None

    @cached_property
    def misfit(self) -> Excess:
        if self.is_interim:
            return super().misfit
        worst = Excess()
        for payer in self._payers():
            totals = pairwise(
                [(Fraction(0), Fraction(0)), *zip(payer.units, payer.payments, strict=True)]
            )
            for k, ((had, owed), (has, owes)) in enumerate(totals):
                refund, overcharge = owed - owes, owes - owed - payer.value * (has - had)
                if (amount := max(refund, overcharge)) > worst.amount:
                    fault = "is refunded {}" if refund > 0 else "pays {} over her new units' worth"
                    worst = Excess(amount, f"{self._place(payer, k)} {fault.format(show(amount))}")
        return worst

    def why_not_per_unit(self) -> str | None:
        if self.why_no_bills or self.is_interim:
            return self.why_no_bills or super().why_not_per_unit()
        amount, words = self.misfit
        return None if amount <= self._tolerance else words
