"""Solve the user's problem under feasibility, and certify the rules.

`solve` adds each rule's constraints (`feasibility.py`), and compiles the problem to matrices once
(`compiling.py`). The engine minimises it, and asks `BorderCuts` for the inequalities that its
points violate. Last, `rounding.py` makes each rule exact and has it checked. cvxpy is optional, so
the modules that import it at their top are loaded only here, once it is known to be installed.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from flowcheck.checking.checking import seconds_of
from flowcheck.cvx.rounding import RulePayments, rounded
from flowcheck.cvx.variables import RuleVariable
from flowcheck.engines.float_lp import SolverStatus
from flowcheck.model.arrays import with_default_float_errors
from flowcheck.model.errors import InputError, UndecidedError, require
from flowcheck.model.numbers import describe
from flowcheck.runtime.isolation import TimeLimitError, interruptible, limited

if TYPE_CHECKING:
    from cvxpy import Problem

T = TypeVar("T")

_LONG_SOLVE = 50_000  # coefficients; with more, one call of a solver could keep Ctrl-C waiting
_FAR = 1e-4  # of the most that one bidder can hold; rounding moves a sound solution by far less
_INACCURATE = (
    "the solver fell short of its accuracy, so the value may be off; bring the objective's terms "
    "to a similar size, and inside a logarithm, a root or a norm bring tiny numbers near 1, as in "
    "log(bidders * rule.allocation)"
)


@with_default_float_errors
def solve(
    problem: "Problem",
    *rules: RuleVariable | Sequence[RuleVariable],
    time_limit: float | None = None,
) -> float:
    """The optimal value of a convex problem, over feasible values of the rules.

    It fills in every variable's `value`, every constraint's `dual_value`, and each rule's
    `instance`. That the instance is feasible is proved, and its payments meet `rule.truthful()`
    exactly if the problem has that. That it is optimal, and meets the problem's other constraints,
    is the word of a float solver.

    Args:
        problem: a `cvxpy.Problem` in the rules' variables, and any others.
        rules: each is feasible on its own, as goods that bidders value additively are.
        time_limit: seconds after which it raises UndecidedError.

    Raises:
        InputError: the problem is not convex, or the solver finds it infeasible or unbounded.

    >>> import cvxpy as cp
    >>> rule = RuleVariable(bidders=2, weights=[1, 1])
    >>> solve(cp.Problem(cp.Maximize(rule.allocation[0, 1])), rule)
    0.75
    """
    require("cvxpy", extra="cvxpy")
    clock = _Clock(seconds_of(time_limit))
    unknowns = _distinct(rules)
    _admit(problem, unknowns)
    for rule in unknowns:
        rule.solution = None
        for paid in rule.group_payments:  # this problem may not use them
            paid.value = None
    payments = [RulePayments(rule, problem) for rule in unknowns]
    status = _solve_in_floats(problem, unknowns, payments, clock)
    if status is SolverStatus.INFEASIBLE:
        raise InputError("the problem is infeasible: no feasible rule meets its constraints")
    if status is SolverStatus.UNBOUNDED:
        raise InputError(
            "the problem is unbounded: allocations are bounded, so the payments or a variable "
            "of your own are not; rule.truthful() bounds the payments"
        )
    if status is SolverStatus.INACCURATE:
        warnings.warn(_INACCURATE, stacklevel=2)
    for rule, own in zip(unknowns, payments, strict=True):
        values = np.hstack([variable.value for variable in rule.allocations])
        rule.solution = clock.run(partial(rounded, rule.setting, values, own.bills()))
        if rule.distance > _FAR * float(rule.setting.market.ceilings[-1].max()):
            far = f"the solver's rule is {rule.distance:.2g} from the exact one"
            warnings.warn(f"{far}, so the value may be out of reach", stacklevel=2)
        for caveat in own.caveats(rule.solution):
            warnings.warn(caveat, stacklevel=2)
    return float(problem.value)


def _solve_in_floats(
    problem: "Problem",
    rules: Sequence[RuleVariable],
    payments: Sequence[RulePayments],
    clock: "_Clock",
) -> SolverStatus:
    """Fill in the problem's variables under feasibility and the budgets, and give its status."""
    from flowcheck.cvx.compiling import Compiled
    from flowcheck.cvx.feasibility import Feasibility
    from flowcheck.engines.convex_scaling import minimise

    feasibilities = [Feasibility(rule) for rule in rules]
    constraints = []
    for feasibility in feasibilities:
        constraints += feasibility.constraints
    for own in payments:
        constraints += own.constraints
    compiled = Compiled(problem, constraints)

    share_columns = []
    separators = []
    for feasibility in feasibilities:
        columns = compiled.columns(feasibility.shares)
        share_columns.append(columns)
        separators += feasibility.separators(columns)
    job = partial(minimise, compiled.program, separators, np.concatenate(share_columns, axis=None))
    if len(compiled.program.inequalities.columns) > _LONG_SOLVE:
        job = partial(interruptible, job)
    answer = clock.run(job)
    if answer.status is SolverStatus.FAILED:
        raise UndecidedError(
            "the solver failed; see that the objective has a maximum that is attained, "
            "and bring the problem's numbers to a similar size"
        )
    compiled.fill_in(answer)
    return answer.status


class _Clock:
    """One time limit over several jobs."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = seconds
        self._started = time.monotonic()

    def run(self, job: Callable[[], T]) -> T:
        """The job's result, if it comes within the time that is left."""
        if self._seconds is None:
            return job()
        left = self._seconds - (time.monotonic() - self._started)
        if left > 0:
            with suppress(TimeLimitError):  # its message would name only the time that was left
                return limited(job, left)
        raise TimeLimitError(f"the time limit of {self._seconds:g} s was reached")


def _distinct(given: Sequence[object]) -> list[RuleVariable]:
    """The rules that were given, alone or in lists, each once."""
    rules = []
    for item in given:
        listed = item if isinstance(item, list | tuple) else [item]
        for rule in listed:
            if not isinstance(rule, RuleVariable):
                raise InputError(f"expected a RuleVariable, got {describe(rule)}")
            if rule not in rules:
                rules.append(rule)
    if not rules:
        raise InputError("solve needs the problem's rules too: solve(problem, rule)")
    return rules


def _admit(problem: "Problem", rules: Sequence[RuleVariable]) -> None:
    """Refuse a problem that is not convex, has an unset parameter, or has other rules."""
    if not isinstance(problem, require("cvxpy", extra="cvxpy").Problem):
        raise InputError(f"expected a cvxpy Problem, got {describe(problem)}")
    parts = {"the objective": problem.objective}
    parts |= {f"constraints[{i}]": x for i, x in enumerate(problem.constraints)}
    for place, part in parts.items():
        if not part.is_dcp():
            raise InputError(f"the problem is not convex by cvxpy's rules (DCP): see {place}")
    if problem.is_mixed_integer():
        raise InputError("the problem is not convex: it has integer or boolean variables")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter {parameter.name()} has no value; set its .value")
    used = {variable.id for variable in problem.variables()}
    given = []  # for each rule, the ids of its variables
    for rule in rules:
        given.append({variable.id for variable in rule.allocations + rule.group_payments})
    if used.intersection(RuleVariable.variables).difference(*given):
        raise InputError(
            "the problem has a rule that was not given to solve, so nothing would keep it "
            "feasible; give every one: solve(problem, first, second)"
        )
    for i, variables in enumerate(given):
        if not variables & used:
            raise InputError(f"rules[{i}]: the problem does not mention this rule")
