"""A design: the best auction with its proof, and the report of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from gmpy2 import mpq

from flowcheck import proof_checker
from flowcheck.model.blocks import Block, Columns, group_name, shown
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.model.ratios import Matrix, Row
from flowcheck.proof_checker import Proof
from flowcheck.report.claims import claims_of
from flowcheck.report.layout import Presentable
from flowcheck.revenue.offline import Offline, offline_of
from flowcheck.revenue.second_price import SecondPrice, best_reserve
from flowcheck.revenue.terms import Terms, terms_of

_LARGEST_FLOAT = 10**300
_SHOWN_POOLS = 4


@dataclass(frozen=True, repr=False)
class Design(Presentable):
    """The best online auction for a market.

    Attributes:
        proof: the auction and the prices, which have passed the proof checker.
        notes: how the market was made, and what the design assumes.
    """

    market: Market
    proof: Proof
    notes: tuple[str, ...]
    _offline_bounds: Row  # for the ratio: the offline revenues from above
    _offline: Offline | None  # if it was needed

    @property
    def exact_value(self) -> Fraction:
        """The ratio, expected revenue or expected welfare that the auction is proved to attain."""
        return self.proof.value

    @property
    def exact_bound(self) -> Fraction:
        """No auction has more. It is within one part in a million of the value."""
        return self.proof.bound

    @property
    def value(self) -> float:
        """`exact_value` as a float."""
        return _float(self.exact_value)

    @property
    def bound(self) -> float:
        """`exact_bound` as a float."""
        return _float(self.exact_bound)

    @cached_property
    def instance(self) -> Instance:
        """The rule with its payments and budgets: exactly feasible, truthful and affordable."""
        auction, budget = self.proof.auction, self.market.groups[0].budget
        groups = [
            group.stated() | {"allocation": rule, "payments": paid}
            for group, rule, paid in zip(
                self.market.groups, auction.allocation, auction.payments, strict=True
            )
        ]
        name = f"the best online auction for {self.proof.objective}"
        if self.proof.objective == "ratio" and len(groups) == 1 and budget is not None:
            name = f"the best online auction for a budget of {show(budget)}"
        return Instance(name=name, groups=groups, supplies=self.market.supplies)

    @property
    def payments(self) -> Matrix:
        """`[supply][type]`, where there is one group."""
        if len(self.market.groups) > 1:
            raise AttributeError("this market has several groups; look in .proof.auction.payments")
        return tuple(map(tuple, self.proof.auction.payments[0]))

    @cached_property
    def revenue(self) -> Row:
        """The expected revenue at each of the market's supplies."""
        return tuple(proof_checker.scores(self.market.trusted, "revenue", self.proof.auction))

    @cached_property
    def welfare(self) -> Row:
        """The expected value of the units to their holders, at each supply."""
        return tuple(proof_checker.scores(self.market.trusted, "welfare", self.proof.auction))

    @cached_property
    def terms(self) -> tuple[Terms, ...]:
        """The reserve, the pools and where the budget binds, by group, budget and supply."""
        return tuple(terms_of(self.market, self.proof.auction))

    @cached_property
    def second_price(self) -> tuple[SecondPrice, ...]:
        """For each supply, the second-price auction with the best reserve, and its revenue."""
        return tuple(best_reserve(self.market, supply) for supply in self.market.supplies)

    # A design for the ratio also has these.

    @cached_property
    def offline_revenue(self) -> Row:
        """The best revenue at each supply if it is known in advance, or a hair more."""
        if self.proof.objective != "ratio":
            raise AttributeError(f"this design is for {self.proof.objective}, not for the ratio")
        if self._offline is None:
            return self._offline_bounds
        return tuple(map(self._offline.revenue, self.market.supplies))

    @property
    def exact_ratio(self) -> Fraction:
        """The least part of `offline_revenue` that the auction earns at any supply."""
        return min(x / best for x, best in zip(self.revenue, self.offline_revenue, strict=True))

    @property
    def ratio(self) -> float:
        """The competitive ratio."""
        return float(self.exact_ratio)

    @property
    def ratio_bound(self) -> float:
        """The proven upper bound on any auction's ratio."""
        if self.proof.objective != "ratio":
            raise AttributeError(f"this design is for {self.proof.objective}; use .bound")
        return self.bound

    # A design for identical bidders with one budget also has these.

    @property
    def has_critical_supplies(self) -> bool:
        """Whether this is the ratio for such bidders, from the paper's offline algorithm."""
        return self._offline is not None

    @cached_property
    def offline(self) -> Offline:
        """The offline optimum at any supply, with its gradients."""
        if (offline := self._offline or offline_of(self.market)) is None:
            raise InputError(
                "the offline optimum at every supply is for identical bidders with one budget, "
                "and a prior that is not too large"
            )
        return offline

    @property
    def critical_supplies(self) -> Row:
        """Where the offline revenue bends."""
        return self.offline.critical_supplies

    @cached_property
    def offline_instance(self) -> Instance:
        """The offline optimum at the same supplies. Unless the ratio is 1, it is infeasible."""
        bidders = self.offline.market
        return Instance(
            name="the offline optimum",
            bidders=bidders.bidders,
            types=bidders.prior.values,
            weights=bidders.prior.weights,
            supplies=self.market.supplies,
            allocation=[self.offline.rule(mpq(supply)) for supply in self.market.supplies],
        )

    def _blocks(self) -> Iterator[Block]:
        yield from self._claims()
        yield self._revenues()
        yield "The second-price auction sells the supply as one lot, at the best reserve for it."
        for g in range(len(self.market.groups)):
            yield from self._terms(g)
        if self._offline is not None:
            yield from self._offline._blocks()

    def _claims(self) -> Iterator[str]:
        market = self.market
        yield claims_of(self.proof)
        who = counted(market.bidders, "bidder")
        if len(market.groups) > 1:
            who += f" in {len(market.groups)} groups"
        elif (budget := market.groups[0].budget) is not None:
            who += f" with a budget of {show(budget)} each"
        limited = any(group.budget or group.budgets for group in market.groups)
        third = "within budget" if limited else "rational"
        yield f"For {who} it is feasible, truthful and {third}."

    def _revenues(self) -> Columns:
        columns = {"revenue": self.revenue}
        if self.proof.objective == "welfare":
            columns = {"welfare": self.welfare} | columns
        if self.proof.objective == "ratio":
            ratios = map(Fraction.__truediv__, self.revenue, self.offline_revenue)
            columns |= {"offline": self.offline_revenue, "ratio": tuple(ratios)}
        by_supply = zip(*self.proof.auction.payments, strict=True)
        columns["top payment"] = tuple(max(map(max, rows)) for rows in by_supply)
        columns["second price"] = tuple(auction.revenue for auction in self.second_price)
        columns["at reserve"] = tuple(auction.reserve for auction in self.second_price)
        rows = zip(self.market.supplies, *columns.values(), strict=True)
        return Columns(["supply", *columns], [[show(s), *map(approximate, x)] for s, *x in rows])

    def _terms(self, g: int) -> Iterator[Block]:
        group = self.market.groups[g]
        if len(self.market.groups) == 1:
            yield "The terms, by value:"
        else:
            budget = "" if group.budget is None else f", budget {show(group.budget)}"
            bidders = counted(group.bidders, "bidder")
            yield f"The terms for {group_name(self.instance, g)} ({bidders}{budget}):"
        own = [terms for terms in self.terms if terms.group == g]
        columns = {
            "supply": [show(terms.supply) for terms in own],
            "reserve": ["unserved" if x.reserve is None else shown(x.reserve) for x in own],
            "pooled": list(map(_pools, own)),
        }
        if group.budgets:
            columns = {"budget": [show(terms.budget or 0) for terms in own]} | columns
        if group.budget or group.budgets:
            starts = (terms.binds_from for terms in own)
            columns["budget binds"] = ["no" if x is None else f"from {shown(x)}" for x in starts]
        yield Columns(list(columns), list(zip(*columns.values(), strict=True)))

    def __repr__(self) -> str:
        value = (
            f"{self.ratio:.6f}"
            if self.proof.objective == "ratio"
            else approximate(self.exact_value)
        )
        return f"<Design: {self.proof.objective} {value} for {self.instance!r}>"


def _pools(terms: Terms) -> str:
    runs = [f"{shown(low)} to {shown(high)}" for low, high in terms.pools]
    if len(runs) > _SHOWN_POOLS:
        runs = [f"{len(runs) - _SHOWN_POOLS + 1} lower runs", *runs[1 - _SHOWN_POOLS :]]
    return ", ".join(runs) or "none"


def _float(number: Fraction) -> float:
    if number > _LARGEST_FLOAT:
        raise LimitError("the value is past the limit of 1e300 for floats; use a larger currency")
    return float(number)
