"""What is for sale: plain units, units under caps, or pages of slots.

Amounts are counted for one unit, or one page, of a batch. Each bidder who is served has a *claim*,
and what a set of bidders can take between them is a concave function of the sum of their claims.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from flowcheck.model.ratios import Row


class Lot(NamedTuple):
    """A part of the goods that is shared out on its own: its size, and `[group]`, a bidder's cap.

    A set of bidders can take the lesser of the size and the sum of their caps.
    """

    size: Fraction
    caps: Row


class Goods(ABC):
    """A kind of supply. To add one, say what its bidders claim, and which lots it is made of."""

    @property
    @abstractmethod
    def claims(self) -> Row:
        """`[group]`: one bidder's claim."""

    @property
    @abstractmethod
    def stock(self) -> Fraction:
        """The sum of claims that takes everything."""

    @property
    @abstractmethod
    def lots(self) -> tuple[Lot, ...]:
        """The goods as a sum of lots, which is how a network carries them."""

    @abstractmethod
    def taken(self, claimed: Fraction) -> Fraction:
        """What bidders with this sum of claims can take."""

    @property
    def total(self) -> Fraction:
        """All that there is."""
        return self.taken(self.stock)

    @property
    def ceilings(self) -> Row:
        """`[group]`: the most that one bidder can take."""
        return tuple(map(self.taken, self.claims))


@dataclass(frozen=True)
class CappedUnits(Goods):
    """Units, of which a bidder of each group may take the part `caps[group]`: 1 if she has no cap.

    >>> CappedUnits(caps=(Fraction(1, 3),)).taken(claimed=Fraction(2, 3))
    Fraction(2, 3)
    """

    caps: Row

    @property
    def claims(self) -> Row:
        return self.caps

    @property
    def stock(self) -> Fraction:
        return Fraction(1)

    @property
    def lots(self) -> tuple[Lot, ...]:
        return (Lot(Fraction(1), self.caps),)

    def taken(self, claimed: Fraction) -> Fraction:
        return min(claimed, Fraction(1))


@dataclass(frozen=True)
class Slots(Goods):
    """A page of a position auction, with its slots' qualities from the best. A bidder claims one.

    With the qualities 1 and 1/4, one bidder can have 3/4, and then two can have 1/4 each:

    >>> [(str(x.size), str(x.caps[0])) for x in Slots((Fraction(1), Fraction(1, 4)), groups=1).lots]
    [('3/4', '3/4'), ('1/2', '1/4')]
    """

    qualities: Row
    groups: int

    @property
    def claims(self) -> Row:
        return (Fraction(1),) * self.groups

    @property
    def stock(self) -> Fraction:
        return Fraction(len(self.qualities))

    @property
    def lots(self) -> tuple[Lot, ...]:
        lots = []
        for slots, (quality, following) in enumerate(pairwise([*self.qualities, Fraction(0)]), 1):
            drop = quality - following
            if drop:
                lots.append(Lot(slots * drop, (drop,) * self.groups))
        return tuple(lots)

    def taken(self, claimed: Fraction) -> Fraction:
        return sum(self.qualities[: int(claimed)], Fraction(0))
