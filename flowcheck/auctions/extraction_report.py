"""What an extracted auction delivers of the rule that was asked for, in words."""

from collections.abc import Iterator

from flowcheck.auctions.base import Mechanism
from flowcheck.auctions.monotone import monotonicity
from flowcheck.auctions.payments import Budget, group_budgets, payments, why_no_payments
from flowcheck.auctions.table_terms import TableTerms
from flowcheck.model.certificate import DOMINANT
from flowcheck.model.display import Block, Presentable
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import show


class ExtractionReport(Presentable):
    """The auction beside its rule, with its payments judged against a budget.

    Attributes:
        notes: what extracting did to the rule, and why it has no payments if it has none.
    """

    def __init__(self, auction: Mechanism, rule: Instance, incentives: str, budget: Budget) -> None:
        self._auction, self._rule, self._is_dominant = auction, rule, incentives == DOMINANT
        self._is_dsic = self._is_dominant and auction.table().paid is not None
        self.notes = [note for note in auction.instance.notes if note not in rule.notes]
        self._paid, self._overrun = None, None
        if isinstance(terms := auction.terms, TableTerms) and terms.why_no_bills is None:
            self._overrun = terms.largest_overrun(group_budgets(rule, budget))
        if (reason := why_no_payments(rule)) is None:
            self._paid = payments(auction.instance, budget, tolerance=auction.tolerance)
        elif not self._is_dsic:
            self.notes.append(reason)

    def _blocks(self) -> Iterator[Block]:
        auction, rule = self._auction, self._rule
        yield from auction._blocks()
        if auction.instance.rule != rule.rule:
            near = "a rule within" if self._is_dominant else "the rule lowered by"
            each = ", in each batch's gain" if rule.perishable and len(rule.supplies) > 1 else ""
            tolerance = show(auction.tolerance)
            yield f"In expectation it delivers {near} the tolerance of {tolerance}{each}."
        if words := monotonicity(auction):
            yield words
        if self._is_dsic:
            yield (
                "With its table's payments, the truth is best in every profile (DSIC), "
                "on average over its own draws."
            )
        if (paid := self._paid) is not None:
            yield from paid.verdicts()
            yield f"Expected revenue at supply {show(rule.supplies[-1])}: {show(paid.revenue[-1])}."
        if self._overrun is not None:
            yield (
                f"Not within budget in every profile: {self._overrun}. "
                'A design with `incentives="dominant"` is.'
            )
