"""Verdicts, and the evidence that proves them."""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from typing import TypeAlias

from flowcheck.model.fields import Matrix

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


@dataclass(frozen=True, repr=False)
class Certificate:
    """A verdict at a tolerance, with one kind of evidence.

    Attributes:
        shares: `[group][supply][type]`, the chance of winning one unit of that batch.
        table: `[listed profile][supply][bidder]`, expected total units under a joint prior.
        levels: `[group][type]`, a chain that is promised more than can exist.
        entry: a cell that is negative, below an earlier one, or above its supply.
    """

    verdict: Verdict
    tolerance: Fraction = Fraction(0)
    shares: tuple[Matrix, ...] | None = None
    table: tuple[Matrix, ...] | None = None
    levels: Levels | None = None
    entry: Entry | None = None

    def __repr__(self) -> str:
        kinds = [kind for kind in EVIDENCE if getattr(self, kind) is not None]
        return f"<Certificate: {self.verdict} by {' and '.join(kinds)}>"


EVIDENCE = ("shares", "table", "levels", "entry")
