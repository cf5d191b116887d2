"""What a check returns: the verdict and its proof, and what is worked out from them on demand.

The load comes from loads.py, the chain that is shown from simplest.py, a tolerance and a repair
from repair.py, and the report's sentences from report/explanation.py. `_report` orders those.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from flowcheck.checking import methods
from flowcheck.checking.gate import falls
from flowcheck.checking.loads import find_load, program_load
from flowcheck.checking.repair import NO_MULTIPLE, repair, working_tolerance
from flowcheck.checking.simplest import simplest
from flowcheck.model.certificate import BAYESIAN, DOMINANT, Certificate, Levels, Verdict, among
from flowcheck.model.display import Block, Presentable, Report, plain
from flowcheck.model.errors import FlowcheckError, InputError, LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import approximate, show
from flowcheck.model.question import Question
from flowcheck.report.explanation import (
    compare_with_load,
    explain_binding,
    explain_chain,
    explain_entry,
    explain_fall,
    explain_load,
    explain_range,
    explain_weights,
)

_OUT_OF_TIME = "the time limit was reached before the load was found"


@dataclass(frozen=True, repr=False)
class Result(Presentable):
    """A verdict and its proof. It is true exactly when the verdict is feasible.

    Attributes:
        method: the method that ran; never "auto".
        certificate: accepted by the checker, or None if the verdict is undecided.
        reason: why the verdict is undecided, or why a load that was asked for is missing.
        size: the size of the problem that the method solved, such as its nodes and arcs.
        load: if asked for, the least number by which the rule can be divided and be feasible.
            Under a tolerance it is the least of any rule that close.
        load_bound: the load or, where that has too many digits, a number above it by under one
            part in 1e12.
        binding: the chain that attains the load, as `levels[group][type]`. Where multipliers
            attain it instead, there is none.
        incentives: "bayesian", or "dominant" if only auctions counted in which a higher value never
            gets fewer units.
        load_range: if time ran out before the load was found, proved bounds `(low, high)` on it.
            `high` is None if none was found.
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
    incentives: str = BAYESIAN
    load_range: tuple[Fraction, Fraction | None] | None = None

    def __bool__(self) -> bool:
        return self.verdict == Verdict.FEASIBLE

    @cached_property
    def suggested_tolerance(self) -> Fraction | None:
        """A tolerance at which it is feasible, if the rule fails by what looks like rounding."""
        if self.certificate is None or self:
            return None
        return working_tolerance(self.instance, self.certificate)

    @cached_property
    def violation(self) -> Certificate | None:
        """If the rule is infeasible, the certificate that the report and the pictures show.

        For a small rule its chain is the simplest to follow, and the same for every method.
        """
        if self.certificate is None or self:
            return None
        return simplest(self.instance, self._question.low, self.certificate)

    def explain(self) -> Presentable:
        """The report, with both sides of its chain's inequality summed term by term.

        For a feasible rule that is the chain that attains the load.
        """
        wanting = self and self.load_bound is None and self.load_range is None
        result = with_load(self) if wanting else self
        return Report(tuple(result._report(sums=True)))

    def to_dict(self, *, explain: bool = False) -> dict[str, Any]:
        """What `flowcheck check --json` prints, but for the file. It has no key for what is None.

        An infeasible rule has its `explanation`. With `explain` any rule has it, with the sums.
        """
        explanation = None
        if explain or self.verdict == Verdict.INFEASIBLE:
            explanation = (self.explain() if explain else self).summary().partition("\n")[2]
        found = {
            "verdict": self.verdict,
            "method": self.method,
            "tolerance": self.tolerance,
            "seconds": round(self.seconds, 6),
            "incentives": self.incentives if self.incentives == DOMINANT else None,
            "load": self.load,
            "size": self.size,
            "reason": self.reason,
            "explanation": explanation,
            "suggested_tolerance": self.suggested_tolerance,
            "load_bound": self.load_bound,
            "binding": self.binding,
            "load_range": self.load_range,
        }
        # A load that was sought is None where it has too many digits, or time ran out.
        kept = ["load"] if self.load_bound is not None or self.load_range else []
        return dict(plain({key: x for key, x in found.items() if x is not None or key in kept}))

    def repaired(self) -> Instance:
        """A feasible rule close to this one. Its `notes` say how close.

        Floats that stand for simple fractions become those, and an entry that is negative or below
        an earlier one is raised. A rule that is truthful but for noise is made exactly so. Then it
        is scaled back onto the boundary, if it lies outside.
        """
        if self.certificate is None:
            raise InputError(f"cannot repair: {self.reason}")
        load = Fraction(1) if self else self.load_bound
        if self.tolerance and self._question.needs_program:  # the load is not the lowered rule's
            load = None
        return repair(self._question, self.method, load, feasible=bool(self) and not self.tolerance)

    @cached_property
    def _question(self) -> Question:
        return Question(self.instance, self.tolerance, self.incentives)

    def _blocks(self) -> Iterator[Block]:
        return self._report(sums=False)

    def _report(self, sums: bool) -> Iterator[Block]:
        yield headline(self)
        if self:
            near = "a rule within the tolerance" if self.tolerance else "this interim rule"
            dominant = self._question.is_dominant
            monotone = ", and never gives a higher value fewer units" if dominant else ""
            yield f"Some auction has {near}{monotone}. To check one of your own, audit it."
        violation = self.violation
        if violation is not None and violation.entry is not None:
            fall = explain_fall(self._question, violation.entry)
            yield fall or explain_entry(self.instance, violation.entry)
        elif violation is not None and violation.multipliers is not None:
            yield from explain_weights(self._question, violation.multipliers)
        elif self.tolerance and (sums or violation is not None):
            yield "The sums are those of the rule lowered by the tolerance."
        if violation is not None and violation.levels is not None:
            yield from explain_chain(self._question.low, violation.levels, sums)
        tolerance = self.suggested_tolerance
        if tolerance is not None:
            yield f"This looks like rounding. Try `tolerance={approximate(tolerance)}`."
        if self.reason:
            yield f"{self.reason[0].upper()}{self.reason[1:]}."
        yield from self._about_load(sums)

    def _about_load(self, sums: bool) -> Iterator[Block]:
        """A violated chain is the one chain of its report; any other shows the one that binds."""
        if self.load_bound is not None:
            rule = "the rule, lowered by the tolerance," if self.tolerance else "the rule"
            yield explain_load(self.load_bound, rule, exact=self.load is not None)
        if self.load_range is not None:
            yield explain_range(*self.load_range)
        if self.binding is None:
            return
        levels = None if self.violation is None else self.violation.levels
        if levels is None:
            if self.load_bound:
                yield from explain_binding(self._question.low, self.binding, sums)
        elif levels != self.binding:
            yield from compare_with_load(self._question.low, levels, self.binding)

    def __repr__(self) -> str:
        return f"<Result: {qualified_verdict(self)} by {self.method}>"


def headline(result: Result) -> str:
    """The report's first line. Unlike the rest, it takes no work."""
    checked = "" if result.certificate is None else ", certificate verified"
    return f"{qualified_verdict(result)} ({result.method}, {result.seconds:.2f} s{checked})"


def qualified_verdict(result: Result) -> str:
    """The verdict, with the auctions and the tolerance that it is for."""
    within = f" at tolerance {show(result.tolerance)}" if result.tolerance else ""
    if result.tolerance and result.instance.perishable and len(result.instance.supplies) > 1:
        within += " on each batch's gain"
    return f"{result.verdict}{among(result.incentives)}{within}"


def with_load(result: Result, meanwhile: Callable[[Result], None] | None = None) -> Result:
    """A result that has a verdict, with its load or the reason why there is none.

    `meanwhile` is given results to fall back on, with ever tighter bounds on the load.
    """
    low = result._question.low
    if not result and falls(result.instance, low, result.tolerance):
        also = " or value" if result._question.rises_with_value else ""
        return replace(
            result, reason=f"a rule that is negative or falls with supply{also} has no load"
        )

    def tell(least: Fraction, most: Fraction | None) -> None:
        one = Fraction(1)  # the verdict itself bounds the load, from one side or the other
        known = (least, min(most or one, one)) if result else (max(least, one), most)
        if meanwhile is not None:
            meanwhile(replace(result, load_range=known, reason=_OUT_OF_TIME))

    tell(Fraction(0), None)
    try:
        if result._question.needs_program:
            load = program_load(result._question)
            reason = NO_MULTIPLE if load is None else result.reason
            return replace(result, load=load, load_bound=load, reason=reason)
        found = find_load(low, methods.METHODS[result.method], tell if meanwhile else None)
    except (UndecidedError, LimitError) as error:
        return replace(result, reason=f"the load was not found: {error}")
    exact = found.bound if found.exact else None
    return replace(
        result, load=exact, load_bound=found.bound, binding=low.kinds.nested(found.levels)
    )


class InfeasibleError(FlowcheckError):
    """The rule is infeasible, so there is nothing to build. `result` says why."""

    def __init__(self, result: Result, consequence: str = "No auction delivers this rule.") -> None:
        super().__init__(result, consequence)
        self.result = result

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))
