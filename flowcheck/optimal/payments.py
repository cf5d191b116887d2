"""The kinds of payment, and the largest payments for a rule. Arrays are `[stage, kind]`."""

import numpy as np

from flowcheck.engines.stages import RowBlock, at_most, earlier
from flowcheck.model.arrays import Indices, Rationals
from flowcheck.optimal.type_space import TypeSpace

_SWEEPS = 40  # payments that tie the stages together may need several


class Payments:
    """Any payments that are incentive compatible, individually rational and within budget.

    Attributes:
        interim: whether its conditions are on expected payments, and so need no profiles.
        ties_supplies: whether they tie the payments at one supply to those at the next.
    """

    name = "any"
    interim = True
    ties_supplies = False

    def rows(self, types: TypeSpace, rule: Indices, paid: Indices) -> dict[str, RowBlock]:
        """Its further conditions on these columns of the linear program."""
        return {}

    def lowered(self, worth: Rationals, paid: Rationals) -> Rationals:
        """The largest payments up to these that meet them, for units of this worth."""
        return paid

    def largest(self, types: TypeSpace, rule: Rationals) -> Rationals | None:
        """The largest such payments for a rule that rises along every ladder, if any are found.

        Every condition bounds one payment by another, so these are shortest paths (Bellman and
        Ford). Where no budget is in the way they are Myerson's.
        """
        worth = types.values * rule
        paid: Rationals = worth.copy()
        for ladder, budget in zip(types.limited, types.budgets, strict=True):
            paid[:, ladder.kinds] = np.minimum(paid[:, ladder.kinds], budget)
        for _ in range(_SWEEPS):
            paid = types.without_envy(rule, paid)
            if (paid < 0).any():
                return None
            before = paid
            paid = self.lowered(worth, paid)
            if (paid == before).all():
                return paid
        return None


class PerUnit(Payments):
    """Nothing is refunded, and no unit costs more than it is worth."""

    name = "per-unit"
    ties_supplies = True

    def rows(self, types: TypeSpace, rule: Indices, paid: Indices) -> dict[str, RowBlock]:
        worth = (-types.values, rule), (types.values, earlier(rule))
        return {
            "refund": at_most(0, (1, earlier(paid)), (-1, paid)),
            "overcharge": at_most(0, (1, paid), (-1, earlier(paid)), *worth),
        }

    def lowered(self, worth: Rationals, paid: Rationals) -> Rationals:
        no_refund = np.minimum.accumulate(paid[::-1])[::-1]
        no_overcharge: Rationals = worth + np.minimum.accumulate(no_refund - worth)
        return no_overcharge


class ExPost(Payments):
    """In every outcome, a bill is within the budget and the value of the whole units held."""

    name = "ex-post"
    interim = False


ANY = Payments()
PAYMENTS = {x.name: x for x in (ANY, PerUnit(), ExPost())}
