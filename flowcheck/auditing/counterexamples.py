"""The properties that an audit judges, and the worst case of each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flowcheck.model.display import listing, shown
from flowcheck.model.fields import Label
from flowcheck.model.numbers import show

PROPERTIES = {
    "feasible": "nothing is oversold, in any profile",
    "supply_monotone": "no units are taken back, in any profile",
    "dominant": "no lie among the market's types gains, in any profile (DSIC)",
    "bayesian": "no lie among the market's types gains, in expectation (BIC)",
    "ex_post_rational": "nobody pays above her units' worth, in any profile",
    "interim_rational": "nobody pays above her units' worth, in expectation",
    "ex_post_budget": "nobody pays above her budget, in any profile",
    "interim_budget": "nobody pays above her budget, in expectation",
}
ABOUT_UNITS = ("feasible", "supply_monotone")  # the others need payments
SUBSIDIES = ("ex_post", "interim")  # a bidder is paid: in a profile, and in expectation
KEYS = ("supply", "amount", "bidder", "profile", "type", "lie")


@dataclass(frozen=True, eq=False, repr=False)
class Counterexample(Mapping[str, object]):
    """Where a property fails, and by how much. As a mapping it has the attributes that apply.

    Attributes:
        fault: what happens there, with a place for the amount.
        bidder: counted from 0.
        profile: each bidder's true type.
        type, lie: the bidder's true type, and the one that she gains by naming.
    """

    fault: str
    supply: Fraction
    amount: Fraction
    bidder: int | None = None
    profile: tuple[Label, ...] | None = None
    type: Label | None = None
    lie: Label | None = None

    def __iter__(self) -> Iterator[str]:
        return (key for key in KEYS if getattr(self, key) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, key: str) -> object:
        if key not in list(self):
            raise KeyError(key)
        return getattr(self, key)

    def __str__(self) -> str:
        where = f"at supply {show(self.supply)}"
        if self.profile is not None:
            where += f" with types ({listing(self.profile)})"
        who = "the auction" if self.bidder is None else f"bidder {self.bidder + 1}"
        if self.profile is None and self.type is not None:
            who += f" of type {shown(self.type)}"
        lie = "" if self.lie is None else f" by bidding {shown(self.lie)}"
        return f"{where}, {who} {self.fault.format(show(self.amount))}{lie}"

    def __repr__(self) -> str:
        return f"<Counterexample: {self}>"


Finding: TypeAlias = tuple[str, Counterexample]  # a property or a subsidy, and a case of it
