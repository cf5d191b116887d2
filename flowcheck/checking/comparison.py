"""Run every method on one instance, each in a process of its own."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from importlib import import_module

from flowcheck.checking.checking import check, require_instance, seconds_of
from flowcheck.checking.methods import METHODS, choose
from flowcheck.files import certificates, jsontext
from flowcheck.model import fields
from flowcheck.model.display import Block, Columns, Presentable, Recorded, Tabular
from flowcheck.model.errors import InternalError, LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number, show
from flowcheck.model.question import lowered
from flowcheck.runtime.isolation import TimeLimitError, can_fork, isolated
from flowcheck.runtime.progress import track

_SOLVERS = (
    *("networkx", "highspy", "scipy.optimize"),
    *("ortools.graph.python.max_flow", "ortools.linear_solver.pywraplp"),
)


@dataclass(frozen=True)
class Trial:
    """How one method fared.

    Attributes:
        verdict: a verdict; or "skipped" if the method does not apply or the instance is too large
            for it; or "failed" if it crashed. Past the time limit it is "undecided".
        peak_bytes: the peak resident memory of its process, with Python and all solvers loaded.
    """

    method: str
    verdict: str
    reason: str | None = None
    seconds: float | None = None
    peak_bytes: int | None = None
    certificate_bytes: int | None = None
    size: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison(Presentable, Tabular, Recorded):
    """The methods side by side."""

    methods: tuple[Trial, ...]
    tolerance: Fraction = Fraction(0)

    @property
    def verdicts(self) -> set[str]:
        """The verdicts that were proved. There is at most one, unless flowcheck has a fault."""
        return {trial.verdict for trial in self.methods} & {"feasible", "infeasible"}

    @property
    def sound(self) -> bool:
        """Whether no method crashed and no two disagree."""
        return len(self.verdicts) < 2 and all(x.verdict != "failed" for x in self.methods)

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck compare --json` prints, but for the file."""
        return {"agree": self.sound, "methods": self.methods}

    def _rows(self) -> Iterable[Mapping[str, object]]:
        """A row for each method."""
        return map(vars, self.methods)

    def _blocks(self) -> Iterator[Block]:
        if not self.sound:
            yield "a method failed or they disagree, which is a fault in flowcheck"
        elif self.verdicts:
            [verdict] = self.verdicts
            within = f" at tolerance {show(self.tolerance)}" if self.tolerance else ""
            yield f"the methods agree: {verdict}{within}"
        else:
            yield "no method settled it"
        rows = [
            [
                trial.method,
                trial.verdict,
                "" if trial.seconds is None else f"{trial.seconds:.3f} s",
                "" if trial.peak_bytes is None else f"{trial.peak_bytes / 2**20:.0f} MiB",
                trial.reason or ", ".join(f"{key} {n:,}" for key, n in trial.size.items()),
            ]
            for trial in self.methods
        ]
        yield Columns(["method", "verdict", "time", "peak memory", "problem size"], rows)


def compare(
    instance: Instance,
    methods: Sequence[str] = tuple(METHODS),
    tolerance: Number = 0,
    *,
    time_limit: float | None = 60,
) -> Comparison:
    """Each method's verdict, time, peak memory and problem size. The time limit is for each."""
    require_instance(instance)
    tolerance = fields.non_negative(tolerance, "tolerance")
    job = partial(_compare, instance, tuple(methods), tolerance, seconds_of(time_limit))
    # From a process that can fork, each method starts with the solvers loaded.
    return job() if can_fork() else isolated(job)


def _compare(
    instance: Instance, methods: Sequence[str], tolerance: Fraction, seconds: float | None
) -> Comparison:
    low = lowered(instance, tolerance)
    load_solvers()
    trials = []
    for method in track(methods, "compare", "methods"):
        try:
            choose(method, low).admit(low)
            trials.append(isolated(partial(_trial, instance, method, tolerance), seconds))
        except TimeLimitError as error:
            trials.append(Trial(method, "undecided", str(error), seconds))
        except (LimitError, UndecidedError, MemoryError) as error:
            trials.append(Trial(method, "skipped", str(error) or "there is not enough memory"))
        except InternalError as error:
            trials.append(Trial(method, "failed", str(error).strip().splitlines()[-1]))
    return Comparison(tuple(trials), tolerance)


def _trial(instance: Instance, method: str, tolerance: Fraction) -> Trial:
    load_solvers()
    result = check(instance, method, tolerance)
    peak = peak_bytes()
    written = None
    if result.certificate is not None:
        written = len(jsontext.dumps(certificates.to_json(result.certificate)))
    return Trial(
        method, str(result.verdict), result.reason, result.seconds, peak, written, result.size
    )


def load_solvers() -> None:
    """Import every solver now, so that no method's time includes it."""
    for module in _SOLVERS:
        import_module(module)


def peak_bytes() -> int | None:
    """The peak resident memory of this process, where the system tells it."""
    if sys.platform == "win32":
        return None
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024
