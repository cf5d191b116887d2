"""What a check returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from flowcheck import methods
from flowcheck.decision.loads import find_load
from flowcheck.decision.noise import distance, working_tolerance
from flowcheck.decision.proof import lowered
from flowcheck.model.certificate import Certificate, Levels, Verdict
from flowcheck.model.errors import FlowcheckError, InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, show, show_near_one
from flowcheck.report.explanation import (
    chain_table,
    explain_chain,
    explain_entry,
)
from flowcheck.report.layout import Block, Presentable


@dataclass(frozen=True, repr=False)
class Result(Presentable):
    """A verdict and its proof. It is true exactly when the verdict is feasible.

    Attributes:
        method: the method that ran; never "auto".
        certificate: accepted by the checker, or None if the verdict is undecided.
        reason: why the verdict is undecided, or why a load that was asked for is missing.
        size: the size of the problem that the method solved, such as its nodes and arcs.
        load: if asked for, the least number by which the rule can be divided and be feasible.
            Under a tolerance it is the lowered rule's.
        load_bound: the load or, where that has too many digits, a number above it by under one
            part in 1e12.
        binding: the chain that attains the load, as `levels[group][type]`.
    """

    instance: Instance
    verdict: Verdict
    method: str
    tolerance: Fraction
    seconds: float
    certificate: Certificate | None = None
    reason: str | None = None
    size: Mapping[str, int] = field(default_factory=dict)
    load: Fraction | None = None
    load_bound: Fraction | None = None
    binding: Levels | None = None

    def __bool__(self) -> bool:
        return self.verdict == Verdict.FEASIBLE

    @cached_property
    def suggested_tolerance(self) -> Fraction | None:
        """A tolerance at which it is feasible, if the rule fails by what looks like rounding."""
        if self.certificate is None or self:
            return None
        return working_tolerance(self.instance, self.certificate)

    def repaired(self) -> Instance:
        """A feasible rule close to this one. Its `notes` say how close.

        An entry that is negative or below an earlier one is raised. Then the rule is scaled back
        onto the boundary, if it lies outside.
        """
        if self.certificate is None:
            raise InputError(f"cannot repair: {self.reason}")
        low, load = self._lowered, self.load_bound
        if load is None:
            load = find_load(low, methods.choose(self.method, low)).bound
        mended = low.scaled(1 / load) if load > 1 else low
        if not (moved := distance(self.instance, mended)):
            return mended.replace(notes=("the rule needed no repair",))
        return mended.replace(notes=(f"the repair moved no entry by more than {show(moved)}",))

    @cached_property
    def _lowered(self) -> Instance:
        return lowered(self.instance, self.tolerance)

    def _blocks(self) -> Iterator[Block]:
        within = f" at tolerance {show(self.tolerance)}" if self.tolerance else ""
        checked = "" if self.certificate is None else ", certificate verified"
        yield f"{self.verdict}{within} ({self.method}, {self.seconds:.2f} s{checked})"
        violated = None if self.certificate is None else self.certificate.levels
        if self.certificate is not None and self.certificate.entry is not None:
            yield explain_entry(self.instance, self.certificate.entry)
        elif violated is not None:
            yield from explain_chain(self._lowered, violated)
        if (tolerance := self.suggested_tolerance) is not None:
            yield f"This looks like rounding. Try --tolerance {approximate(tolerance)}."
        if self.reason:
            yield f"{self.reason[0].upper()}{self.reason[1:]}."
        if self.load_bound is not None and self.binding is not None:
            yield _load_in_words(self.load_bound, exact=self.load is not None)
            if self.load_bound and self.binding != violated:
                yield "It is attained by these types at these supplies:"
                yield chain_table(self.instance, self.binding)

    def __repr__(self) -> str:
        return f"<Result: {self.verdict} by {self.method}>"


def _load_in_words(load: Fraction, exact: bool) -> str:
    if not exact:
        return (
            f"The load is {approximate(load, 12)} to 12 digits; in full it has too many to write."
        )
    if load in (0, 1):
        return (
            f"The load is {load}: the rule {'is on the boundary' if load else 'promises nothing'}."
        )
    change = f"{approximate(100 * abs(1 / load - 1), 3)}%"
    if load < 1:
        return f"The load is {show_near_one(load)}: the rule could grow by {change}."
    return f"The load is {show_near_one(load)}: the rule must shrink by {change}, as --repair does."


class InfeasibleError(FlowcheckError):
    """The rule is infeasible, so there is nothing to build. `result` says why."""

    def __init__(self, result: Result, consequence: str = "No auction delivers this rule.") -> None:
        super().__init__(result, consequence)
        self.result = result

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))
