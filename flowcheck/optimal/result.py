"""A `Design` as users get it: the proof's figures, and its auction in a form that can be run.

A proof states either an interim rule, which `extract` makes into a lottery, or every profile, which
is a table already. The report's sentences come from report/claims.py and summary.py.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import chain
from operator import mul
from typing import Self

import numpy as np
from gmpy2 import mpq

from flowcheck import checker, profile_checker, proof_checker
from flowcheck.auctions.extraction import extract
from flowcheck.auctions.mechanism import Mechanism
from flowcheck.auctions.tables import TableMechanism
from flowcheck.evaluation.assumptions import doubts
from flowcheck.evaluation.comparison import Holdout, is_held_out, replay_held_out
from flowcheck.evaluation.reserves import Benchmark, benchmarks
from flowcheck.model.arrays import Rationals
from flowcheck.model.certificate import Certificate, Order, Verdict
from flowcheck.model.display import Block, Presentable, Recorded, Tabular, group_name
from flowcheck.model.errors import InputError, LimitError
from flowcheck.model.incentives import myerson, paid_by
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, show
from flowcheck.model.profiles import Seats, sorted_profiles
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.model.table import Table, check_table_size
from flowcheck.optimal import summary
from flowcheck.optimal.gate import Proved
from flowcheck.optimal.offline import OfflineOptimum, offline_of
from flowcheck.optimal.summary import LadderTerms, VirtualValue, terms_of, virtual_values_of
from flowcheck.profile_checker import Auction
from flowcheck.proof_checker import Proof
from flowcheck.report.claims import claims_of, promises_of
from flowcheck.selling.charges import CHARGES

_LARGEST_FLOAT = 10**300
_TOO_MANY = (
    "the supplies that {} were too many or too hard to solve for, so another of the best auctions "
    "may have more {} at some of them; fewer values or supplies would help"
)


class _AbsentError(InputError, AttributeError):
    """A design has no such thing. To `hasattr` that is an answer, and to a command bad input."""


@dataclass(frozen=True, repr=False)
class Design(Presentable, Tabular, Recorded):
    """The best online auction for a market.

    Attributes:
        market: what it is designed for.
        instance: the rule with its budgets: exactly feasible, truthful and affordable.
        exact_ratio: the least part of `offline_revenue` that it earns at any supply; None for
            another objective.
        exact_bound: no auction has more of the objective. It is within the gap of the value.
        offline: the offline optimum at any supply, with its gradients; None unless this is the
            ratio for identical bidders with one budget.
    """

    market: Market
    instance: Instance
    exact_ratio: Fraction | None
    exact_bound: Fraction
    offline: OfflineOptimum | None = field(compare=False)
    _proved: Proved = field(compare=False)
    # Where more was promised, the best Bayesian auction with any payments, if it was found.
    _bayesian: Proof | None = field(compare=False)

    @classmethod
    def of(
        cls,
        market: Market,
        proved: Proved,
        offline: OfflineOptimum | None,
        bayesian: Proof | None = None,
    ) -> Self:
        """The design that a proof states."""
        proof = proved.proof
        ratio = None
        if proof.offline:
            if offline is not None:
                exactly = tuple(map(offline.revenue, market.supplies))
                proved = replace(proved, offline_revenue=exactly)
            revenues = proof.auction.scores(market.trusted, "revenue")
            ratio = min(map(Fraction.__truediv__, revenues, proved.offline_revenue))
        rule = _rule_of(market, proof, offline is not None)
        return cls(market, rule, ratio, proof.bound, offline, proved, bayesian)

    @property
    def proof(self) -> Proof:
        """The auction and the Lagrange multipliers, which have passed the proof checker."""
        return self._proved.proof

    @property
    def solver(self) -> str:
        """The name of the solver that gave the proof."""
        return self._proved.solver

    @property
    def incentives(self) -> str:
        """Whether its promises hold in expectation, "bayesian", or in each profile, "dominant"."""
        return self.proof.incentives

    @property
    def objective(self) -> str:
        """Which of "ratio", "revenue" and "welfare" it makes the most of."""
        return self.proof.objective

    @property
    def exact_value(self) -> Fraction:
        """The ratio, expected revenue or expected welfare that the auction is proved to attain."""
        return self.proof.value

    @property
    def value(self) -> float:
        """`exact_value` as a float."""
        return _float(self.exact_value)

    @property
    def bound(self) -> float:
        """`exact_bound` as a float."""
        return _float(self.exact_bound)

    @cached_property
    def _paid(self) -> list[Ratios]:
        if self.instance.joint is not None:
            return list(map(Ratios.of_rows, _interim(self.market, self.proof.auction)[1]))
        return list(map(paid_by, self.instance.groups))

    @cached_property
    def paid(self) -> tuple[Matrix, ...]:
        """`[group][supply][type]`: what a bidder expects to pay."""
        return tuple(part.matrix() for part in self._paid)

    @property
    def payments(self) -> Matrix:
        """`[supply][type]`, where there is one group."""
        if len(self.paid) > 1:
            raise AttributeError("this market has several groups; look in .paid")
        return self.paid[0]

    @cached_property
    def revenue(self) -> Row:
        """The expected revenue at each of the market's supplies."""
        return self.instance.kinds.in_all(Ratios.join(self._paid))

    @cached_property
    def welfare(self) -> Row:
        """The expected value of the units to their holders, at each supply."""
        return self.instance.kinds.in_all(self.instance.worth)

    @cached_property
    def terms(self) -> tuple[LadderTerms, ...]:
        """The reserve, the pools and where the budget binds, by group, budget and supply."""
        units = [group.allocation for group in self.instance.groups]
        mixed = self._by_profile and self.exact_value < self.exact_bound
        return tuple(terms_of(self.market, units, self.paid, mixed))

    @property
    def _by_profile(self) -> bool:
        """Whether it states every profile. Its rule alone would lose the promises made in each."""
        return isinstance(self.proof.auction, Auction)

    @cached_property
    def virtual_values(self) -> tuple[VirtualValue, ...]:
        """Each value's, before and after ironing; none unless one ranking gives the auction."""
        return tuple(virtual_values_of(self.market, self.proof))

    # A design for the ratio also has these.

    @property
    def ratio(self) -> float:
        """The competitive ratio."""
        return float(self._ratio())

    @property
    def ratio_bound(self) -> float:
        """The proven upper bound on any auction's ratio."""
        self._ratio()
        return self.bound

    @cached_property
    def offline_revenue(self) -> Row:
        """The best revenue at each supply if it is known in advance, or a hair more."""
        self._ratio()
        return self._proved.offline_revenue

    def _ratio(self) -> Fraction:
        if self.exact_ratio is None:
            raise AttributeError(f"this design is for {self.objective}; use .value and .bound")
        return self.exact_ratio

    # A design for identical bidders with one budget also has these.

    @property
    def critical_supplies(self) -> Row:
        """Where the offline revenue bends."""
        return self._offline.critical_supplies

    @cached_property
    def offline_instance(self) -> Instance:
        """The offline optimum at the same supplies. Unless the ratio is 1, it is infeasible."""
        return self._offline.instance(self.market.supplies)

    @cached_property
    def _offline(self) -> OfflineOptimum:
        offline = self.offline or offline_of(self.market)
        if offline is None:
            raise _AbsentError(
                "the offline optimum at every supply is for identical bidders with one budget, "
                "no caps or slots, and a prior that is not too large"
            )
        return offline

    # How it fares beside other auctions, and what its user should know.

    @property
    def notes(self) -> tuple[str, ...]:
        """How the market was made, and which assumptions fail, the design's or the paper's."""
        return (*self._own_notes, *(self.holdout.notes if self.holdout else ()))

    @cached_property
    def _own_notes(self) -> tuple[str, ...]:
        """The notes that need no holdout to be played."""
        notes = [*self.market.notes, *doubts(self.market)]
        failure = self.offline and self.offline.assumption_failure
        if failure:
            notes += [f"the paper's assumptions fail ({failure}); this is the optimum all the same"]
        if not self._proved.undominated:
            is_ratio = self.objective == "ratio"
            which = "do not decide the ratio" if is_ratio else "have little or no weight"
            notes += [_TOO_MANY.format(which, "revenue" if is_ratio else self.objective)]
        return tuple(notes)

    @cached_property
    def yardsticks(self) -> tuple[Benchmark, ...]:
        """Second price and a posted price at the last supply; none if it is too large to play."""
        try:
            return benchmarks(self.market, self.market.supplies[-1])
        except LimitError:
            return ()

    @cached_property
    def holdout(self) -> Holdout | None:
        """The design and the yardsticks on the bids that its priors held out, if they did."""
        if not is_held_out(self.market):
            return None
        return replay_held_out(self.market, extract(self))

    def _auction(self, as_table: bool) -> Mechanism:
        """What `extract` gives."""
        if self._by_profile:
            return _table_mechanism(self.market, self.proof, self.instance)
        lottery = extract(self.instance, certificate=_orders_of(self.proof))
        lottery = _with_designed_charge(lottery, self.proof.payments)
        return _all_pay_table(lottery, self.paid) if as_table else lottery

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck design --json` prints."""
        names = ["objective", "value", "bound", "exact_value", "exact_bound", "revenue", "welfare"]
        names += ["notes"]
        if self.exact_ratio is not None:
            names += ["ratio", "ratio_bound", "exact_ratio", "offline_revenue"]
        found = {name: getattr(self, name) for name in [*names, "incentives", "solver"]}
        found["supplies"] = self.market.supplies
        found["yardsticks"] = [x.to_dict() for x in self.yardsticks]
        if self._bayesian is not None:
            found["bayesian_value"] = self._bayesian.value
        if self.holdout is not None:
            found |= self.holdout.to_dict()
        found["groups"] = [
            {
                **group.stated(),
                "allocation": self.instance.groups[g].allocation,
                "payments": self.paid[g],
                "terms": [terms for terms in self.terms if terms.group == g],
            }
            for g, group in enumerate(self.market.groups)
        ]
        if len(self.market.groups) == 1:
            found |= {"types": self.market.groups[0].values, "payments": self.payments}
        if self.virtual_values:
            found["virtual_values"] = self.virtual_values
        if self.offline is not None:
            found |= self.offline.to_dict()
        return found

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each type and supply, with the units and the payment that she expects."""
        return self.instance.with_payments(self._paid)._rows()

    def _blocks(self) -> Iterator[Block]:
        yield claims_of(self.market, self.proof)
        yield from promises_of(self.market, self.proof)
        market = self.market
        revenues = {"this design": self.revenue[-1]}
        bayesian = self._bayesian
        if bayesian is not None:
            yield summary.cost_of_guarantee(market, self.proof, bayesian)
            revenues["Bayesian optimum"] = bayesian.auction.scores(market.trusted, "revenue")[-1]
        yield "In expectation, if all bid truthfully:"
        yield summary.by_supply(market, self._figures())
        yield from summary.beside_yardsticks(market, revenues, self.yardsticks)
        if self._by_profile:
            yield "Top payments and terms are averages over the rivals' bids; `table` has each."
        for g in range(len(market.groups)):
            own = [terms for terms in self.terms if terms.group == g]
            name = group_name(self.instance, g)
            yield from summary.group_terms(market, g, name, own, self._by_profile)
        if self.offline is not None:
            yield from self.offline._blocks()
            yield from summary.beyond_the_proof(market, self.offline)
        if self.holdout is not None:
            yield from self.holdout._blocks()

    def _details(self) -> Iterable[Block]:
        return summary.ironing(self.market, self.virtual_values)

    def _figures(self) -> dict[str, Row]:
        """The report's columns, each `[supply]`."""
        columns = {"welfare": self.welfare} if self.objective == "welfare" else {}
        columns["revenue"] = self.revenue
        if self.exact_ratio is not None and len(self.market.supplies) > 1:
            ratios = map(Fraction.__truediv__, self.revenue, self.offline_revenue)
            columns |= {"offline": self.offline_revenue, "ratio": tuple(ratios)}
        by_supply = zip(*self.paid, strict=True)
        top = tuple(max(x for row in rows for x in row) for rows in by_supply)
        return columns | {"top payment": top}

    def __repr__(self) -> str:
        value = f"{self.ratio:.6f}" if self.objective == "ratio" else approximate(self.exact_value)
        return f"<Design: {self.objective} {value} for {self.instance!r}>"


def _float(number: Fraction) -> float:
    if number > _LARGEST_FLOAT:
        raise LimitError("the value is past the limit of 1e300 for floats; use a larger currency")
    return float(number)


# A proof's auction as a rule, as priority orders, and as a table.


def _rule_of(market: Market, proof: Proof, is_the_papers: bool) -> Instance:
    """The auction as an instance that carries its payments.

    In the paper's setting Myerson's are left unstated, so that they follow any change to the rule.
    Under a joint prior only the table can state payments.
    """
    name = f"the best online auction for {proof.objective}"
    if is_the_papers:
        name = f"the best online auction for a budget of {show(market.groups[0].budget or 0)}"
    units, paid = _interim(market, proof.auction)
    rule = Instance.of(market.for_a_rule(name), map(Ratios.of_rows, units))
    if market.joint is not None:
        return rule
    payments = list(map(Ratios.of_rows, paid))
    if is_the_papers and payments == [myerson(rule.groups[0])]:
        return rule
    return rule.with_payments(payments)


def _interim(market: Market, auction: proof_checker.Primal) -> list[proof_checker.Table]:
    """`[group][supply][type]`: the expected units given her type, and the expected payments."""
    if isinstance(auction, proof_checker.Auction):
        return [auction.allocation, auction.payments]
    assert isinstance(auction, Auction)
    odds = profile_checker.seating(market.trusted).odds
    found: list[proof_checker.Table] = []
    for table in auction:
        means = []
        for rows in table:
            tops, one = checker.scaled(rows)
            pairs = zip(odds, tops, strict=True)
            means.append([Fraction(sum(map(mul, w, x)), one * sum(w)) for w, x in pairs])
        found.append([[row[span] for row in means] for span in market.kinds.spans])
    return found


def _orders_of(proof: Proof) -> Certificate | None:
    """The proof's priority orders, if it has them. They spare `extract` a search."""
    auction = proof.auction
    if not isinstance(auction, proof_checker.Auction) or not auction.orders:
        return None
    orders = tuple(
        tuple(Order(weight, tuple(map(tuple, tiers))) for weight, tiers in lottery)
        for lottery in auction.orders
    )
    return Certificate(Verdict.FEASIBLE, Fraction(0), orders=orders)


def _table_mechanism(market: Market, proof: Proof, instance: Instance) -> Mechanism:
    """The auction of a proof that states every profile, as a table with its payments."""
    assert isinstance(proof.auction, Auction)
    seats = Seats(market, profile_checker.seating(market.trusted))
    table = Table.of_seats(instance, seats, *map(_by_seat, proof.auction))
    return _with_designed_charge(TableMechanism(table, Fraction(0)), proof.payments)


def _by_seat(table: Sequence[Sequence[checker.Row]]) -> Rationals:
    """`[supply, seat]`, from a proof's `[supply][kind]` rows."""
    return np.array([list(chain.from_iterable(map(mpq, *row) for row in rows)) for rows in table])


def _all_pay_table(lottery: Mechanism, paid: proof_checker.Table) -> Mechanism:
    """The table of an interim design, in which a type pays the same in every profile."""
    check_table_size(lottery.instance)
    likely = lottery.table()
    profiles = map(tuple, sorted_profiles(likely.instance.market, likely=False).tolist())
    table = Table.of(likely.instance, {profile: likely.units(profile) for profile in profiles})
    payments = np.hstack([np.array(own, dtype=object) for own in paid])
    auction = TableMechanism(replace(table, paid=table.for_each(payments)), Fraction(0))
    return _with_designed_charge(auction, lottery.terms.designed_charge)


def _with_designed_charge(auction: Mechanism, payments: str | None) -> Mechanism:
    """The auction, with the charge that a design's `payments` stand for as that of its sales.

    "any" stands for none. Nor does "per-unit" for correlated bidders without dominant strategies,
    unless their prices, which need fit only in expectation, happen to fit in each profile.
    """
    if payments in CHARGES and CHARGES[payments].objection(auction.terms) is None:
        auction.terms.designed_charge = payments
    return auction
