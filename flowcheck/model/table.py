"""An ex-post rule written out: each bidder's expected units and payment, in every profile.

A table holds sorted profiles alone, since it treats the bidders of one group alike. This file has
what follows from the arrays: any profile's row, the means, the faults, and a certificate's form.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from flowcheck.model.arrays import (
    Entry,
    Indices,
    Mask,
    Rationals,
    increments,
    rationals,
    sums_by,
    wholes,
)
from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import fraction
from flowcheck.model.profiles import Profile, Seats, copies_in, kinds_in, masses_of, sorted_profiles
from flowcheck.model.ratios import Matrix, Ratios

if TYPE_CHECKING:
    import pandas as pd

Fractions: TypeAlias = NDArray[np.object_]

MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A symmetric, supply-monotone ex-post rule that averages back to the instance's rule.

    Attributes:
        instance: the rule that it delivers; under a tolerance, the lowered one.
        types: an array `[profile, bidder]` of type indices, which are sorted within each group. It
            has each profile of positive probability, and may have others. Those that it leaves out
            follow from these.
        held: an array `[profile, supply, bidder]` of the expected total units, in Fractions.
        paid: the same for the expected total payments, if the table states them.
    """

    instance: Instance
    types: Indices
    held: Fractions
    paid: Fractions | None = None

    @classmethod
    def of(
        cls,
        instance: Instance,
        units: Mapping[Profile, Matrix],
        payments: Mapping[Profile, Matrix] | None = None,
    ) -> Self:
        """The table with these `[supply][bidder]` amounts for each sorted profile."""
        held = _array(units.values(), instance)
        paid = None if payments is None else _array(map(payments.__getitem__, units), instance)
        return cls(instance, np.array(list(units), np.intp), held, paid)

    @classmethod
    def of_seats(
        cls, instance: Instance, seats: Seats, held: Rationals, paid: Rationals | None = None
    ) -> Self:
        """The table with these `[supply, seat]` amounts."""
        taken = seats.taken

        def by_profile(amounts: Rationals) -> Fractions:
            return _fractions(amounts)[:, taken].swapaxes(0, 1)

        return cls(
            instance, seats.types, by_profile(held), None if paid is None else by_profile(paid)
        )

    # Reading it.

    @cached_property
    def sorted_rows(self) -> Mapping[Profile, Matrix]:
        """`held` as a mapping from each profile to its `[supply][bidder]` units."""
        return dict(zip(self._places, _matrices(self.held), strict=True))

    @cached_property
    def sorted_payments(self) -> Mapping[Profile, Matrix] | None:
        """`paid` in the same form, if the table states payments."""
        if self.paid is None:
            return None
        return dict(zip(self._places, _matrices(self.paid), strict=True))

    def units(self, profile: Profile) -> Matrix:
        """`[supply][bidder]`: the expected total units, for a type's index for each bidder."""
        stated = self._stated(self.held, profile)
        if stated is not None:
            return stated
        # A type of probability zero goes first. Only profiles with one of them count in its
        # average, and nobody else's average counts them at all.
        groups = [self.instance.groups[g] for g in self._membership]
        unlikely = [i for i, t in enumerate(profile) if not groups[i].counts[t]]
        rows = [[Fraction(0)] * len(profile) for _ in self.instance.supplies]
        for i, (k, row) in product(unlikely, enumerate(rows)):
            row[i] = groups[i].allocation[k][profile[i]] / len(unlikely)
        return tuple(map(tuple, rows))

    def payments(self, profile: Profile) -> Matrix | None:
        """As `units`, for the payments, or None. Nobody pays in a profile that is left out."""
        if self.paid is None:
            return None
        nothing = ((Fraction(0),) * len(profile),) * len(self.instance.supplies)
        return self._stated(self.paid, profile) or nothing

    def _stated(self, amounts: Fractions, profile: Profile) -> Matrix | None:
        """The amounts of the sorted profile, in this profile's order of bidders."""
        bids = list(zip(self._membership, profile, strict=True))
        ranked = sorted(bids)
        place = self._places.get(tuple(t for _, t in ranked))
        if place is None:
            return None
        columns = [bisect_left(ranked, bid) for bid in bids]
        return tuple(tuple(row[j] for j in columns) for row in amounts[place].tolist())

    @cached_property
    def _places(self) -> dict[Profile, int]:
        return {tuple(profile): place for place, profile in enumerate(self.types.tolist())}

    @cached_property
    def _membership(self) -> list[int]:
        return self.instance.market.membership

    @cached_property
    def kinds(self) -> Indices:
        """`[profile, bidder]`: her kind."""
        return kinds_in(self.instance.market, self.types)

    @property
    def columns(self) -> list[str]:
        """The names of the columns of `rows`."""
        bidders = range(1, self.instance.bidders + 1)
        amounts = ["units"] if self.paid is None else ["units", "payment"]
        return [
            *(f"type_{i}" for i in bidders),
            "supply",
            *(f"{amount}_{i}" for amount in amounts for i in bidders),
        ]

    def rows(self) -> Iterator[tuple[Label, ...]]:
        """One row for each supply and each profile; under a joint prior, each listed or stated."""
        check_table_size(self.instance)
        types = [self.instance.groups[g].types for g in self._membership]
        profiles: Iterable[Profile] = product(*(range(len(own)) for own in types))
        if self.instance.joint is not None:
            profiles = dict.fromkeys([*self.instance.joint.profiles, *self._places])
        for profile in profiles:
            labels = [own[t] for own, t in zip(types, profile, strict=True)]
            units = self.units(profile)
            paid = self.payments(profile)
            for k, supply in enumerate(self.instance.supplies):
                yield (*labels, supply, *units[k], *(paid[k] if paid else ()))

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas DataFrame. Numbers stay exact; `astype(float)` rounds them."""
        import pandas as pd

        return pd.DataFrame(self.rows(), columns=self.columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        own = self.instance, self.sorted_rows, self.sorted_payments
        return own == (other.instance, other.sorted_rows, other.sorted_payments)

    def __repr__(self) -> str:
        return f"<Table: {len(self.types)} distinct profiles of {self.instance!r}>"

    # Its means.

    def means(self, amounts: Fractions, stated: Ratios) -> Ratios:
        """`[supply, kind]`: what each kind expects of `held` or `paid`, over her rivals.

        A kind of probability zero has no mean, and keeps what is `stated` for it.
        """
        market = self.instance.market
        copies = copies_in(self.kinds)
        profile, bidder = np.nonzero(copies)
        weights = masses_of(market, self.types).rationals()[profile] * wholes(
            copies[profile, bidder]
        )
        weighted = _rationals(amounts[profile, :, bidder]) * weights[:, None]
        totals = sums_by(self.kinds[profile, bidder], weighted, len(market.kinds)).T
        is_likely = market.kinds.presence > 0
        means = Ratios.of_rationals(totals) / market.kinds.presence.where(is_likely, 1)
        return means.where(np.broadcast_to(is_likely, means.shape), stated)

    def correlated_means(self, amounts: Fractions, bidder: int) -> dict[int, Ratios]:
        """Under a joint prior, for each of a bidder's types: `[supply, the type that she names]`.

        Her rivals are those who are listed with her true type. A profile without a row gives 0.
        """
        joint = self.instance.joint
        assert joint is not None
        shape = len(self.instance.supplies), len(self.instance.groups[bidder].types)
        menus = defaultdict[Profile, Rationals](lambda: np.zeros(shape, object))  # by her rivals
        for profile, own in zip(self._places, _rationals(amounts[:, :, bidder]), strict=True):
            menus[profile[:bidder] + profile[bidder + 1 :]][:, profile[bidder]] = own
        sums = np.zeros((shape[1], *shape), object)
        for profile, count in zip(joint.profiles, joint.counts, strict=True):
            sums[profile[bidder]] += count * menus[profile[:bidder] + profile[bidder + 1 :]]
        weights = joint.marginal(bidder, shape[1])
        return {
            t: Ratios.of_rationals(sums[t] * mpq(1, weight)) for t, weight in enumerate(weights)
        }

    # Its faults.

    def fault(self) -> str | None:
        """Why its units are no auction for its rule, or None. Tables from files are not trusted."""
        held = _rationals(self.held)
        faults = {
            "hands out more than the supply": self._oversells(held),
            "takes units back": (increments(held, axis=1) < 0).any(axis=(1, 2)),
            "gives a bidder more than her cap": self._passes_a_cap(held),
            "is not sorted, or treats equal bidders unequally": self._is_unfair(),
        }
        for place, which in np.argwhere(np.column_stack(list(faults.values())))[:1]:
            return f"table[{place}] {list(faults)[which]}"
        if self.means(held, self.instance.rule) != self.instance.rule:
            return "the table does not average to the rule"
        return None

    def _oversells(self, held: Rationals) -> Mask:
        """`[profile]`: whether it hands out more than has arrived, or than a batch's slots hold."""
        market = self.instance.market
        if not market.perishable:
            return np.asarray((held.sum(axis=2) > rationals(market.supplies)).any(axis=1))
        largest_first = np.sort(increments(held, axis=1), axis=2)[:, :, ::-1]
        best = rationals(market.qualities).cumsum()  # what the best slot holds, the best two, ...
        best = best[np.minimum(np.arange(market.bidders), len(best) - 1)]
        room = np.outer(rationals(market.batches), best)
        return np.asarray((largest_first.cumsum(axis=2) > room).any(axis=(1, 2)))

    def _passes_a_cap(self, held: Rationals) -> Mask:
        """`[profile]`: whether some bidder ends with more than her cap."""
        caps = [self.instance.market.groups[g].cap for g in self._membership]
        capped = [i for i, cap in enumerate(caps) if cap is not None]
        return np.asarray((held[:, -1, capped] > rationals(filter(None, caps))).any(axis=1))

    def _is_unfair(self) -> Mask:
        """`[profile]`: whether it is not sorted, or two bidders of one kind fare differently."""
        steps = np.diff(self.kinds, axis=1)
        found: Mask = np.asarray((steps < 0).any(axis=1))
        profile, bidder = np.nonzero(steps == 0)
        for amounts in (self.held,) if self.paid is None else (self.held, self.paid):
            differs = amounts[profile, :, bidder] != amounts[profile, :, bidder + 1]
            found[profile[differs.any(axis=1)]] = True
        return found

    # Other tables.

    def only(self, profiles: Mask) -> Self:
        """The table of some of its profiles."""
        paid = None if self.paid is None else self.paid[profiles]
        return type(self)(self.instance, self.types[profiles], self.held[profiles], paid)

    def cut_down(self) -> Self:
        """A table that gives at least its rule, made to give exactly that.

        Each kind is held back: at each supply she gets, in every profile, what the table had given
        her at the earlier moment when her mean reached the rule. So nothing is taken back or
        oversold. Perishable units cannot be held back, so there each gain is scaled down instead.
        """
        rule = self.instance
        held = _rationals(self.held)
        given = self.means(held, rule.rule)
        if given == rule.rule:
            return self
        gains = increments(held, axis=1)
        if rule.perishable:
            more = given.increments()
            kept = (rule.gains / more.where(more > 0, 1)).rationals()
            return replace(self, held=_fractions((gains * self.for_each(kept)).cumsum(axis=1)))
        batches, parts = _moments(given.rationals(), rule.rule.rationals())
        before = np.take_along_axis(held - gains, self.for_each(batches), axis=1)
        within = np.take_along_axis(gains, self.for_each(batches), axis=1) * self.for_each(parts)
        return replace(self, held=_fractions(before + within))

    def for_each(self, amounts: NDArray[Entry]) -> NDArray[Entry]:
        """`[profile, supply, bidder]`: each bidder's entry among `[supply, kind]` amounts."""
        return amounts[:, self.kinds].swapaxes(0, 1)

    # As a certificate holds it.

    def as_evidence(self, every_profile: bool) -> tuple[Matrix, ...]:
        """Each sorted profile's rows, in order, with one column for all bidders of a kind.

        Under a joint prior they are those of the listed profiles, unless `every_profile` is wanted.
        """
        if self.instance.joint is not None and not every_profile:
            return tuple(
                self.sorted_rows.get(x) or self.units(x) for x in self.instance.joint.profiles
            )
        is_seat = copies_in(self.kinds) > 0
        order = np.lexsort(self.types.T[::-1]).tolist()
        return tuple(tuple(map(tuple, self.held[p][:, is_seat[p]].tolist())) for p in order)

    @classmethod
    def of_evidence(cls, instance: Instance, evidence: Sequence[Matrix]) -> Self:
        """The inverse of `as_evidence`, for evidence that the checker has accepted."""
        if instance.joint is not None:
            return cls(instance, np.array(instance.joint.profiles), _array(evidence, instance))
        types = sorted_profiles(instance.market)
        copies = copies_in(kinds_in(instance.market, types))
        by_seat = np.array([column for rows in evidence for column in zip(*rows, strict=True)])
        by_bidder = by_seat.repeat(copies[copies > 0], axis=0).reshape(*types.shape, -1)
        return cls(instance, types, by_bidder.swapaxes(1, 2))


def _moments(totals: Rationals, amounts: Rationals) -> tuple[Indices, Rationals]:
    """When rising totals first reach each amount: the batch, and the part of it that has passed.

    All four arrays are `[supply, kind]`.
    """
    batches = np.column_stack(list(map(np.searchsorted, totals.T, amounts.T)))
    gains = np.take_along_axis(increments(totals), batches, axis=0)
    before = np.take_along_axis(totals, batches, axis=0) - gains
    return batches, (amounts - before) / np.where(gains == 0, 1, gains)


def _array(matrices: Iterable[Matrix], instance: Instance) -> Fractions:
    entries = (amount for rows in matrices for row in rows for amount in row)
    return np.fromiter(entries, object).reshape(-1, len(instance.supplies), instance.bidders)


def _matrices(amounts: Fractions) -> Iterator[Matrix]:
    return (tuple(map(tuple, rows)) for rows in amounts.tolist())


def _rationals(amounts: Fractions) -> Rationals:
    return rationals(amounts.ravel().tolist()).reshape(amounts.shape)


def _fractions(amounts: Rationals) -> Fractions:
    """Most entries repeat, and a Fraction is slow to make."""
    return np.fromiter(map(cache(fraction), amounts.ravel().tolist()), object).reshape(
        amounts.shape
    )


def check_table_size(instance: Instance) -> None:
    """Refuse a table that is too large to write out."""
    if instance.joint is None:
        profiles = sum(group.bidders * math.log10(len(group.types)) for group in instance.groups)
    else:
        profiles = math.log10(len(instance.joint.profiles))
    cells = profiles + math.log10(len(instance.supplies) * (2 * instance.bidders + 1))
    if cells > math.log10(MAX_CELLS):
        raise LimitError(
            f"the table would have about 1e{cells:.0f} cells, past the limit of {MAX_CELLS:,}; "
            "a mechanism (extract -o) gives any one profile's units"
        )
