"""A rule that is an unknown in the user's problem.

A `RuleVariable` holds the cvxpy variables, and gives expressions and constraints in them. It knows
nothing of feasibility: `solve` adds that, and leaves the exact answer here as a `RoundedRule`.
"""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from flowcheck.model import fields, limits
from flowcheck.model import keys as market_keys
from flowcheck.model.arrays import Floats
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InputError, LimitError, require
from flowcheck.model.group import Group
from flowcheck.model.grouping import AnyPriors
from flowcheck.model.incentives import Ladders, budgets_of
from flowcheck.model.instance import Instance
from flowcheck.model.keys import GROUP_KEYS, RULE_KEYS
from flowcheck.model.market import Market
from flowcheck.model.notes import warns
from flowcheck.model.ratios import Ratios

if TYPE_CHECKING:
    from cvxpy import Constraint, Expression, Variable


@dataclass(frozen=True)
class RoundedRule:
    """A feasible rule, its proof, and how far its units are from the solver's."""

    instance: Instance
    certificate: Certificate
    distance: float


class RuleVariable:
    """An unknown rule with its payments, for `solve`. The other keys are an instance's.

    There is one supply of one unit unless `supplies` says otherwise. Payments and budgets are
    expectations over the other bidders, in all by each supply.

    Attributes:
        allocations: for each group, a cvxpy variable `[supply, type]`.
        group_payments: the same for what one bidder pays. Neither is ever negative.
        setting: the bidders, their prior and the supplies, as an instance whose rule is zero.

    >>> RuleVariable(bidders=2, weights=[1, 1, 2], supplies=[1, 2]).allocation.shape
    (2, 3)
    """

    # The ids of the variables of every rule, so that `solve` can tell when one is left out.
    variables: ClassVar["weakref.WeakValueDictionary[int, Variable]"] = (
        weakref.WeakValueDictionary()
    )

    @warns(lambda rule: rule.setting.notes)
    def __init__(
        self,
        *,
        supplies: Iterable[Any] | None = None,
        groups: Sequence[Mapping[str, Any]] | None = None,
        prior: AnyPriors | None = None,
        **keys: Any,
    ) -> None:
        cvxpy = require("cvxpy", extra="cvxpy")
        market = _market(supplies, groups, prior, keys)
        shapes = [(len(market.supplies), len(group.types)) for group in market.groups]
        self.setting = Instance.of(market, (Ratios(np.zeros(shape, int)) for shape in shapes))
        self.allocations: tuple[Variable, ...] = tuple(
            cvxpy.Variable(shape, nonneg=True) for shape in shapes
        )
        self.group_payments: tuple[Variable, ...] = tuple(
            cvxpy.Variable(shape, nonneg=True) for shape in shapes
        )
        self.variables.update({x.id: x for x in self.allocations + self.group_payments})
        self.promises: list[Constraint] = []  # what `truthful` gave, once asked
        self.solution: RoundedRule | None = None

    @property
    def allocation(self) -> "Variable":
        """The variable `[supply, type]`, where there is one group."""
        return _only(self.allocations, "allocations")

    @property
    def payments(self) -> "Variable":
        """The variable `[supply, type]` of what a bidder pays, where there is one group."""
        return _only(self.group_payments, "group_payments")

    @property
    def revenue(self) -> "Expression":
        """`[supply]`: what all the bidders pay, in expectation."""
        return self._expected(self.group_payments, np.ones(len(self.setting.kinds)))

    @property
    def welfare(self) -> "Expression":
        """`[supply]`: what all the bidders' units are worth to them, in expectation."""
        values = Ladders(self.setting.groups).values
        return self._expected(self.allocations, values.astype(float))

    def truthful(self) -> list["Constraint"]:
        """Bayesian incentive compatibility, interim individual rationality and the budgets.

        They hold at each supply. With them `instance` has exact payments that meet them exactly.
        """
        if self.setting.joint is not None:
            raise InputError(
                "truthful() needs independent bidders: under `joint` a lie changes the odds too, "
                "so an interim rule hides what it gains; design takes a Market with `joint`"
            )
        if not self.promises:
            parts = zip(self.setting.groups, self.allocations, self.group_payments, strict=True)
            promises = []
            for group, units, paid in parts:
                promises += _truthful(group, units, paid)
            self.promises = promises
        return list(self.promises)

    def _expected(self, amounts: Sequence["Variable"], worth: Floats) -> "Expression":
        """`[supply]`: the sum over all bidders of these amounts, each times its kind's worth."""
        weights = self.setting.kinds.presence.floats() * worth
        return require("cvxpy", extra="cvxpy").hstack(amounts) @ weights

    @property
    def instance(self) -> Instance:
        """An exactly feasible rule near the solver's, with any payments. A note says how near."""
        return self._solved().instance

    @property
    def certificate(self) -> Certificate:
        """The proof that `instance` is feasible, accepted by the checker."""
        return self._solved().certificate

    @property
    def distance(self) -> float:
        """The largest difference between an entry of `instance` and the solver's."""
        return self._solved().distance

    def _solved(self) -> RoundedRule:
        if self.solution is None:
            raise InputError("this rule has no value yet; flowcheck.solve(problem, rule) finds one")
        return self.solution

    def __repr__(self) -> str:
        setting = self.setting.size()
        if self.solution is None:
            return f"<RuleVariable: {setting}; not solved>"
        return f"<RuleVariable: {setting}; feasible, {self.distance:.1e} from the solver's>"


def ladders_of(group: Group) -> Ladders:
    """A group's ladders. Types that are text, or negative, raise InputError."""
    fields.check_values(group.values, group.budgets, "types")
    return Ladders([group])


def _truthful(group: Group, units: "Expression", paid: "Expression") -> list["Constraint"]:
    """One group's individual rationality; then any incentive constraints, monotonicity and budgets.

    `model/incentives.py` states the conditions. The amounts are `[supply, type]`.
    """
    times = require("cvxpy", extra="cvxpy").multiply
    ladders = ladders_of(group)
    values = ladders.values.astype(float)
    found = [paid <= times(values[None], units)]
    liar, named = ladders.misreports
    if len(liar):
        more = units[:, named] - units[:, liar]
        dearer = paid[:, named] - paid[:, liar]
        found.append(times(values[None, liar], more) <= dearer)
    lower, higher = ladders.neighbours
    if len(lower):  # this follows, but for close values not within a solver's tolerance
        found.append(units[:, lower] <= units[:, higher])
    budgets = budgets_of(group)
    if budgets is not None:
        found.append(paid <= budgets.astype(float)[None])
    return found


def _only(variables: Sequence["Variable"], name: str) -> "Variable":
    if len(variables) > 1:
        raise AttributeError(f"this rule has several groups; look in .{name}")
    return variables[0]


def _market(supplies: object, groups: object, prior: object, given: dict[str, Any]) -> Market:
    """The market that the arguments state. Its types need not be values."""
    top = {key: given.pop(key, None) for key in (*GROUP_KEYS, *RULE_KEYS) if key != "name"}
    fields.record(given, "", (), ("name", "description", "joint", "perishable", "slots"))
    market_keys.check_listed(groups, given.get("joint"))
    notes: list[str] = []
    listed = market_keys.listed_groups(
        {"prior": prior, **top}, groups, (*GROUP_KEYS, *RULE_KEYS), notes
    )
    is_correlated = given.get("joint") is not None
    parts = []
    for stated in listed:
        for key in stated.given.keys() & RULE_KEYS:
            raise InputError(f"{stated.at}{key}: it is the unknown, so leave it out")
        parts.append(market_keys.group(stated, is_correlated, needs_values=False, notes=notes))
    market = Market.of(parts, [1] if supplies is None else supplies, notes=notes, **given)
    if max(len(group.types) for group in parts) * len(market.supplies) > limits.ENTRIES:
        raise LimitError(f"supplies x types are past the limit of {limits.ENTRIES:,} entries")
    return market.without_samples()
