"""A rule that is an unknown in the user's problem."""

import weakref
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from flowcheck.cvx.rounding import Rounded
from flowcheck.model import fields
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InputError
from flowcheck.model.group import MONEY_KEYS
from flowcheck.model.instance import Instance
from flowcheck.model.optional import require

if TYPE_CHECKING:
    from cvxpy import Variable


class RuleVariable:
    """An unknown rule, for `solve`. The arguments are an instance's, less `allocation`.

    There is one supply of one unit unless `supplies` says otherwise.

    Attributes:
        allocations: for each group, a cvxpy variable `[supply, type]`.
        setting: the bidders, their prior and the supplies, as an instance whose rule is zero.

    >>> RuleVariable(bidders=2, weights=[1, 1, 2], supplies=[1, 2]).allocation.shape
    (2, 3)
    """

    # The ids of the variables of every rule, so that `solve` can tell when one is left out.
    variables: ClassVar["weakref.WeakValueDictionary[int, Variable]"] = (
        weakref.WeakValueDictionary()
    )

    def __init__(
        self,
        *,
        supplies: Iterable[Any] | None = None,
        groups: Sequence[Mapping[str, Any]] | None = None,
        **keys: Any,
    ) -> None:
        cvxpy = require("cvxpy", extra="cvxpy")
        listed = fields.items([1] if supplies is None else supplies, "supplies")
        if groups is None:
            keys = _with_zero_rule(keys, "", len(listed))
        else:
            keys["groups"] = [
                _with_zero_rule(group, f"groups[{g}].", len(listed))
                for g, group in enumerate(fields.items(groups, "groups"))
            ]
        self.setting = Instance(supplies=listed, **keys)
        self.allocations: tuple[Variable, ...] = tuple(
            cvxpy.Variable((len(listed), len(group.types)), nonneg=True)
            for group in self.setting.groups
        )
        self.variables.update({variable.id: variable for variable in self.allocations})
        self.solution: Rounded | None = None

    @property
    def allocation(self) -> "Variable":
        """The variable `[supply, type]`, where there is one group."""
        if len(self.allocations) > 1:
            raise AttributeError("this rule has several groups; look in .allocations")
        return self.allocations[0]

    @property
    def instance(self) -> Instance:
        """An exactly feasible rule close to the solver's. Its last note says how close."""
        return self._solved().instance

    @property
    def certificate(self) -> Certificate:
        """The proof that `instance` is feasible, accepted by the checker."""
        return self._solved().certificate

    @property
    def distance(self) -> float:
        """The largest difference between an entry of `instance` and the solver's."""
        return self._solved().distance

    def _solved(self) -> Rounded:
        if self.solution is None:
            raise InputError("this rule has no value yet; flowcheck.solve(problem, rule) finds one")
        return self.solution

    def __repr__(self) -> str:
        setting = repr(self.setting).partition(": ")[2].removesuffix(">")
        if self.solution is None:
            return f"<RuleVariable: {setting}; not solved>"
        return f"<RuleVariable: {setting}; feasible, {self.distance:.1e} from the solver's>"


def _with_zero_rule(group: object, place: str, supplies: int) -> dict[str, Any]:
    if not isinstance(group, Mapping):
        raise InputError(f"{place.rstrip('.')}: expected an object with a group's keys")
    if "allocation" in group:
        raise InputError(f"{place}allocation: it is the unknown, so leave it out")
    for key in MONEY_KEYS:
        if group.get(key) is not None:
            raise InputError(f"{place}{key}: solve adds only feasibility; model this yourself")
    for key in ("probabilities", "weights", "types"):
        if group.get(key) is not None:
            types = len(fields.items(group[key], f"{place}{key}"))
            return {**group, "allocation": [[0] * types] * supplies}
    raise InputError(f"{place}probabilities: give either 'probabilities' or 'weights'")
