"""A rule that is an unknown in the user's problem.

A `RuleVariable` holds the cvxpy variables, and gives expressions and constraints in them. It knows
nothing of feasibility: `solve` adds that, and leaves the exact answer here as a `RoundedRule`.
"""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from flowcheck.cvx.incentives import Incentives
from flowcheck.model import fields
from flowcheck.model.arrays import Floats
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InputError
from flowcheck.model.grouping import AnyPriors, with_priors
from flowcheck.model.instance import Instance
from flowcheck.model.ladders import values_of
from flowcheck.model.market import GROUP_KEYS
from flowcheck.model.notes import warns
from flowcheck.model.optional import require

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
        listed = fields.items([1] if supplies is None else supplies, "supplies")
        top = {key: keys.pop(key) for key in GROUP_KEYS if key in keys and key != "name"}
        notes: list[str] = []
        parts, top = with_priors(prior, groups, top, notes)
        keys |= top
        if parts is None:
            keys = _with_zero_rule(keys, "", len(listed))
        else:
            keys["groups"] = [
                _with_zero_rule(group, f"groups[{g}].", len(listed))
                for g, group in enumerate(fields.items(parts, "groups"))
            ]
        setting = Instance(supplies=listed, **keys)
        self.setting = setting.replace(notes=(*notes, *setting.notes))
        shapes = [(len(listed), len(group.types)) for group in self.setting.groups]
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
        values = np.concatenate([values_of(group) for group in self.setting.groups])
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
                promises += Incentives(group).constraints(units, paid)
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
        setting = repr(self.setting).partition(": ")[2].removesuffix(">")
        if self.solution is None:
            return f"<RuleVariable: {setting}; not solved>"
        return f"<RuleVariable: {setting}; feasible, {self.distance:.1e} from the solver's>"


def _only(variables: Sequence["Variable"], name: str) -> "Variable":
    if len(variables) > 1:
        raise AttributeError(f"this rule has several groups; look in .{name}")
    return variables[0]


def _with_zero_rule(group: object, place: str, supplies: int) -> dict[str, Any]:
    """A group's keys with an allocation of zeros, so that an instance can be made of them."""
    if not isinstance(group, Mapping):
        raise InputError(f"{place.rstrip('.')}: expected an object with a group's keys")
    for key in "allocation", "payments":
        if group.get(key) is not None:
            raise InputError(f"{place}{key}: it is the unknown, so leave it out")
    for key in ("probabilities", "weights", "types"):
        if group.get(key) is not None:
            types = len(fields.items(group[key], f"{place}{key}"))
            return {**group, "allocation": [[0] * types] * supplies}
    raise InputError(f"{place}probabilities: give either 'probabilities' or 'weights'")
