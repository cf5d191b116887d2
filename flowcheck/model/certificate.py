"""Verdicts, and the evidence that proves them."""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias, overload

from flowcheck.model import views
from flowcheck.model.ratios import Matrix, Ratios

Levels: TypeAlias = tuple[tuple[int, ...], ...]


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


Orders: TypeAlias = tuple[tuple[Order, ...], ...]
Shares: TypeAlias = tuple[Matrix | Ratios, ...]


class _SharesField:
    """A field that keeps each group's shares as they are given, and is read as Fractions."""

    @overload
    def __get__(self, owner: None, cls: type) -> None: ...
    @overload
    def __get__(self, owner: "Certificate", cls: type) -> tuple[Matrix, ...] | None: ...
    def __get__(self, owner: "Certificate | None", cls: type) -> tuple[Matrix, ...] | None:
        return None if owner is None else owner._fractions

    def __set__(self, owner: "Certificate", shares: Shares | None) -> None:
        vars(owner)["_shares"] = shares


@dataclass(frozen=True, repr=False)
class Certificate:
    """A verdict at a tolerance, with one kind of evidence.

    Attributes:
        shares: `[group][supply][type]`, the chance of winning one unit of that batch.
        table: `[listed profile][supply][bidder]`, expected total units under a joint prior. With
            caps or slots it is `[unordered profile][supply][kind present]`.
        levels: `[group][type]`, a chain that is promised more than can exist. With perishable units
            a type counts by its gain in the batch of its level alone.
        entry: a cell that is negative, below an earlier one, or above its supply or cap.
        orders: `[supply]`, a lottery over priority orders that gives each type at least its gain.
    """

    verdict: Verdict
    tolerance: Fraction = Fraction(0)
    shares: _SharesField = _SharesField()
    table: tuple[Matrix, ...] | None = None
    levels: Levels | None = None
    entry: Entry | None = None
    orders: Orders | None = None

    @property
    def held_shares(self) -> Shares | None:
        """The shares, without making a Fraction of each."""
        shares: Shares | None = vars(self)["_shares"]
        return shares

    @cached_property
    def _fractions(self) -> tuple[Matrix, ...] | None:
        if (shares := self.held_shares) is None:
            return None
        return tuple(part.matrix() if isinstance(part, Ratios) else part for part in shares)

    def __repr__(self) -> str:
        given = (self.held_shares, self.table, self.levels, self.entry, self.orders)
        kinds = [kind for kind, value in zip(EVIDENCE, given, strict=True) if value is not None]
        return f"<Certificate: {self.verdict} by {' and '.join(kinds)}>"

    def _repr_html_(self) -> str:
        return views.of_certificate(self)


EVIDENCE = ("shares", "table", "levels", "entry", "orders")
