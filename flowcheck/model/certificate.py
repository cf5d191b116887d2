"""Verdicts, and the evidence that proves them.

A `Certificate` holds a `Verdict` and one kind of evidence. This is data alone: `checker.py` judges
it, and `files/certificates.py` reads and writes it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from flowcheck.model import views
from flowcheck.model.display import Block, Columns, Viewable
from flowcheck.model.errors import InputError
from flowcheck.model.numbers import counted, describe, show
from flowcheck.model.ratios import Matrix, Ratios

Levels: TypeAlias = tuple[tuple[int, ...], ...]

BAYESIAN = "bayesian"
DOMINANT = "dominant"
INCENTIVES = (BAYESIAN, DOMINANT)


def among(incentives: str) -> str:
    """The words that follow a verdict, to say which auctions count."""
    return " with dominant strategies" if incentives == DOMINANT else ""


def read_incentives(value: object) -> str:
    """The incentives that a user asks about, if they are known ones."""
    if not isinstance(value, str) or value not in INCENTIVES:
        raise InputError(f"incentives: expected bayesian or dominant, got {describe(value)}")
    return value


class Verdict(StrEnum):
    """The answer to a check. Each member equals its name in lower case."""

    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Entry:
    """One cell of a rule. Groups and types count from 0, and levels from 1."""

    group: int
    level: int
    type: int


@dataclass(frozen=True)
class Order:
    """A priority order, and the chance that a batch is sold by it.

    Bidders take what they can by falling `tiers[group][type]`, and those of tier 0 nothing. The
    types of any other tier are of one group, and its bidders come in random order.
    """

    weight: Fraction
    tiers: Levels


@dataclass(frozen=True)
class Multipliers:
    """A weighted sum of the rule's entries, and the proof that no auction gives as much of it.

    Kinds are the types of all groups in turn, and a kind's rivals come in the order of profiles.

    Attributes:
        weights: `[supply][kind]`, of either sign. With perishable units they weigh gains.
        monotone: `[supply][kind][rivals]`, the Lagrange multiplier on her getting no less than the
            next lower value would. It is there under dominant strategies.
        caps: likewise, on her keeping to her cap. It is there if some cap could bind.
    """

    weights: Matrix
    monotone: tuple[Matrix, ...] | None = None
    caps: tuple[Matrix, ...] | None = None

    def stated(self) -> dict[str, Matrix | tuple[Matrix, ...]]:
        """The attributes that are there."""
        return {key: value for key, value in vars(self).items() if value is not None}


Orders: TypeAlias = tuple[tuple[Order, ...], ...]
Shares: TypeAlias = tuple[Ratios, ...]  # [group][supply][type]

EVIDENCE = ("shares", "table", "levels", "entry", "orders", "multipliers")


@dataclass(frozen=True, repr=False)
class Certificate(Viewable):
    """A verdict at a tolerance, with one kind of evidence.

    Attributes:
        shares: `[group][supply][type]`, the chance of winning one unit of that batch.
        table: `[listed profile][supply][bidder]`, expected total units under a joint prior. With
            caps or slots it is `[unordered profile][supply][kind present]`.
        levels: `[group][type]`, a chain that is promised more than can exist. With perishable units
            a type counts by its gain in the batch of its level alone.
        entry: a cell that is negative, below an earlier one, or above its supply or cap.
        orders: `[supply]`, a lottery over priority orders that gives each type at least its gain.
        multipliers: a weighted sum of entries that is promised more than can exist.
        incentives: the question. With "dominant", only auctions count in which a higher value never
            gets fewer units, and a table has every profile, whatever its probability.
    """

    verdict: Verdict
    tolerance: Fraction = Fraction(0)
    held_shares: Shares | None = None  # what `shares` is made of when a user reads it
    table: tuple[Matrix, ...] | None = None
    levels: Levels | None = None
    entry: Entry | None = None
    orders: Orders | None = None
    multipliers: Multipliers | None = None
    incentives: str = BAYESIAN

    @cached_property
    def shares(self) -> tuple[Matrix, ...] | None:
        """The shares as Fractions, `[group][supply][type]`."""
        if self.held_shares is None:
            return None
        return tuple(part.matrix() for part in self.held_shares)

    @property
    def claim(self) -> str:
        """The verdict in words, with the question that it answers."""
        return f"{self.verdict}{among(self.incentives)}"

    def __repr__(self) -> str:
        evidence = vars(self) | {"shares": self.held_shares}
        kinds = [kind for kind in EVIDENCE if evidence[kind] is not None]
        return f"<Certificate: {self.claim} by {' and '.join(kinds)}>"

    def _blocks(self) -> Iterator[Block]:
        within = f" at tolerance {show(self.tolerance)}" if self.tolerance else ""
        yield (
            f"A certificate that a rule is {self.claim}{within}. "
            "It has no labels: #1 is the first in the rule's own order."
        )
        if self.entry is not None:
            yield "This entry is negative, below an earlier one, or above its supply or cap:"
            place = [self.entry.group + 1, self.entry.type + 1, self.entry.level]
            yield Columns(["group", "type", "supply"], [[f"#{number}" for number in place]])
        if self.orders is not None:
            most = counted(max(map(len, self.orders)), "priority order")
            yield f"Each batch is sold by a lottery over at most {most}."
        if self.levels is not None:
            yield from views.chain(self.levels)
        if self.multipliers is not None:
            yield from views.multipliers(Ratios.of_rows(self.multipliers.weights))
        if self.held_shares is not None:
            yield from views.shares(self.held_shares)
        if self.table is not None:
            yield from views.table(self.table)
