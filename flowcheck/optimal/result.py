"""A design as users get it: its figures beside the yardsticks, as data and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from flowcheck.evaluation.assumptions import doubts
from flowcheck.evaluation.comparison import Holdout, is_held_out, replay_held_out
from flowcheck.evaluation.reserves import Benchmark, benchmarks
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.extraction import extract
from flowcheck.model import data, views
from flowcheck.model.blocks import Block, as_html, group_name
from flowcheck.model.errors import LimitError
from flowcheck.model.numbers import approximate
from flowcheck.model.ratios import Row
from flowcheck.optimal import auctions, summary
from flowcheck.optimal.figures import Figures
from flowcheck.proof_checker import Proof
from flowcheck.report.claims import claims_of, promises_of
from flowcheck.report.layout import Presentable

if TYPE_CHECKING:
    import pandas as pd

_TOO_MANY = (
    "the supplies that {} were too many or too hard to solve for, so another of the best auctions "
    "may have more {} at some of them; fewer values or supplies would help"
)


@dataclass(frozen=True, repr=False)
class Design(Figures, Presentable):
    """The best online auction for a market.

    Attributes:
        instance: the rule with its budgets: exactly feasible, truthful and affordable.
        exact_ratio: the least part of `offline_revenue` that it earns at any supply; None for
            another objective.
        exact_bound: no auction has more of the objective. It is within the gap of the value.
        offline: the offline optimum at any supply, with its gradients; None unless this is the
            ratio for identical bidders with one budget.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """How the market was made, and which assumptions fail, the design's or the paper's."""
        return (*self._own_notes, *(self.holdout.notes if self.holdout else ()))

    @cached_property
    def _own_notes(self) -> tuple[str, ...]:
        """The notes that need no holdout to be played."""
        notes = [*self.market.notes, *doubts(self.market)]
        if self.offline is not None and (failure := self.offline.market.assumption_failure()):
            notes += [f"the paper's assumptions fail ({failure}); this is the optimum all the same"]
        if self._origin is not None and not self._proved.undominated:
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
            return auctions.table_mechanism(self.market, self.proof, self.instance)
        orders = None if self._origin is None else auctions.orders_of(self.proof)
        lottery = extract(self.instance, certificate=orders)
        if self._origin is not None:
            lottery = auctions.with_designed_charge(lottery, self.proof.payments)
        return auctions.all_pay_table(lottery, self.paid) if as_table else lottery

    @property
    def _bayesian(self) -> Proof | None:
        return None if self._origin is None else self._origin.bayesian

    def to_dict(self) -> dict[str, Any]:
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
            found |= {"types": self.market.groups[0].types, "payments": self.payments}
        if self.virtual_values:
            found["virtual_values"] = self.virtual_values
        if self.offline is not None:
            found |= self.offline.to_dict()
        return data.record(found)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each type and supply, with the units and the payment that she expects."""
        return self.instance.with_payments(self._paid).to_frame()

    def _blocks(self) -> Iterator[Block]:
        if self._origin is None:
            yield f"Competitive ratio {self.ratio:.7f}."
        else:
            yield claims_of(self.market, self.proof)
            yield from promises_of(self.market, self.proof)
        market, revenues = self.market, {"this design": self.revenue[-1]}
        if (bayesian := self._bayesian) is not None:
            yield summary.cost_of_guarantee(market, self.proof, bayesian)
            revenues["Bayesian optimum"] = bayesian.auction.scores(market.trusted, "revenue")[-1]
        yield "In expectation, if all bid truthfully:"
        yield summary.by_supply(market, self._figures())
        yield from summary.beside_yardsticks(market, revenues, self.yardsticks)
        if by_profile := self._by_profile:
            yield "Top payments and terms are averages over the rivals' bids; `table` has each."
        for g in range(len(market.groups)):
            own = [terms for terms in self.terms if terms.group == g]
            yield from summary.group_terms(market, g, group_name(self.instance, g), own, by_profile)
        if self.offline is not None:
            yield from self.offline._blocks()
            yield from summary.beyond_the_proof(market, self.offline)
        if self.holdout is not None:
            yield from self.holdout._blocks()

    def _repr_html_(self) -> str:
        """A notebook has room for the virtual values, and no other place for the notes."""
        ironing = summary.ironing(self.market, self.virtual_values)
        return as_html([*self._blocks(), *ironing, *views.remarks(self.notes)])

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
