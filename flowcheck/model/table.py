"""An ex-post rule written out: each bidder's expected units, for every profile and supply."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING, TypeAlias

from flowcheck.model.errors import LimitError
from flowcheck.model.fields import Label
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Matrix

if TYPE_CHECKING:
    import pandas as pd

Profile: TypeAlias = tuple[int, ...]

MAX_CELLS = 50_000_000


@dataclass(frozen=True, repr=False)
class Table:
    """A symmetric, supply-monotone ex-post rule that averages back to the instance's rule.

    Attributes:
        instance: the rule that it delivers; under a tolerance, the lowered one.
        sorted_rows: `[supply][bidder]` for each profile of positive probability, as type indices
            that are sorted within each group. It may state other profiles too; those that it
            leaves out follow from these.
        sorted_payments: the expected total payments in the same form, if the table states them.
    """

    instance: Instance
    sorted_rows: Mapping[Profile, Matrix]
    sorted_payments: Mapping[Profile, Matrix] | None = None

    def units(self, profile: Profile) -> Matrix:
        """`[supply][bidder]`: the expected total units, for a type's index for each bidder."""
        if (stated := self._stated(self.sorted_rows, profile)) is not None:
            return stated
        # A type of probability zero goes first. Only profiles with one of them count in its
        # average, and nobody else's average counts them at all.
        groups, bids = self.instance.groups, list(zip(self._membership, profile, strict=True))
        unexpected = sum(not groups[g].counts[t] for g, t in bids)
        return tuple(
            tuple(
                Fraction(0) if groups[g].counts[t] else groups[g].allocation[k][t] / unexpected
                for g, t in bids
            )
            for k in range(len(self.instance.supplies))
        )

    def payments(self, profile: Profile) -> Matrix | None:
        """As `units`, for the payments, or None. Nobody pays in a profile that is left out."""
        if self.sorted_payments is None:
            return None
        nothing = ((Fraction(0),) * len(profile),) * len(self.instance.supplies)
        return self._stated(self.sorted_payments, profile) or nothing

    def _stated(self, by_profile: Mapping[Profile, Matrix], profile: Profile) -> Matrix | None:
        """The amounts of the sorted profile, in this profile's order of bidders."""
        bids = list(zip(self._membership, profile, strict=True))
        seats = {bid: seat for seat, bid in enumerate(sorted(bids))}
        if (rows := by_profile.get(tuple(t for _, t in sorted(bids)))) is None:
            return None
        return tuple(tuple(row[seats[bid]] for bid in bids) for row in rows)

    @property
    def columns(self) -> list[str]:
        """The names of the columns of `rows`."""
        bidders = range(1, self.instance.bidders + 1)
        amounts = ["units"] if self.sorted_payments is None else ["units", "payment"]
        return [
            *(f"type_{i}" for i in bidders),
            "supply",
            *(f"{amount}_{i}" for amount in amounts for i in bidders),
        ]

    def rows(self) -> Iterator[tuple[Label, ...]]:
        """One row for each supply and each profile; under a joint prior, each listed or stated."""
        check_table_size(self.instance)
        types = [self.instance.groups[g].types for g in self._membership]
        profiles: Iterable[Profile]
        if (joint := self.instance.joint) is None:
            profiles = product(*(range(len(own)) for own in types))
        else:
            profiles = dict.fromkeys([*joint.profiles, *self.sorted_rows])
        for profile in profiles:
            labels = [own[t] for own, t in zip(types, profile, strict=True)]
            units, paid = self.units(profile), self.payments(profile)
            for k, supply in enumerate(self.instance.supplies):
                yield (*labels, supply, *units[k], *(paid[k] if paid else ()))

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas DataFrame. Numbers stay exact; `astype(float)` rounds them."""
        import pandas as pd

        return pd.DataFrame(self.rows(), columns=self.columns)

    @cached_property
    def _membership(self) -> list[int]:
        return self.instance.market.membership

    def __repr__(self) -> str:
        return f"<Table: {len(self.sorted_rows)} distinct profiles of {self.instance!r}>"


def sorted_profiles(instance: Instance, *, likely: bool = True) -> Iterator[Profile]:
    """Independent bidders' profiles, sorted within each group, in the order of a certificate.

    Unless `likely` is false, those of probability zero are left out.
    """
    by_group = []
    for group in instance.groups:
        types = [t for t, count in enumerate(group.counts) if count or not likely]
        by_group.append(combinations_with_replacement(types, group.bidders))
    return (sum(parts, ()) for parts in product(*by_group))


def as_evidence(table: Table, every_profile: bool = False) -> tuple[Matrix, ...]:
    """The table as a certificate holds it.

    Under a joint prior that is each listed profile, unless `every_profile` is wanted. Otherwise it
    is each sorted profile, in order, with one column for all bidders of a kind.
    """
    if (joint := table.instance.joint) is not None and not every_profile:
        return tuple(table.sorted_rows.get(x) or table.units(x) for x in joint.profiles)
    membership, found = table.instance.market.membership, []
    for profile, rows in sorted(table.sorted_rows.items()):
        seats = {bid: seat for seat, bid in enumerate(zip(membership, profile, strict=True))}
        found.append(tuple(tuple(row[seat] for seat in seats.values()) for row in rows))
    return tuple(found)


def from_evidence(instance: Instance, evidence: Iterable[Matrix]) -> Table:
    """The inverse of `as_evidence`, for evidence that the checker has accepted."""
    if instance.joint is not None:
        return Table(instance, dict(zip(instance.joint.profiles, evidence, strict=True)))
    table, membership = {}, instance.market.membership
    for profile, rows in zip(sorted_profiles(instance), evidence, strict=True):
        copies = Counter(zip(membership, profile, strict=True)).values()
        table[profile] = tuple(
            tuple(x for x, n in zip(row, copies, strict=True) for _ in range(n)) for row in rows
        )
    return Table(instance, table)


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
