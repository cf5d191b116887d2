"""The registry of methods, and the choice among them.

`network`, `maxflow` and `lp` list the profiles (profiles.py). `oracle` and `succinct` work on types
alone, which they merge (merging.py) and look at in floats first (sketch.py). What no flow can
decide goes to program.py, under the name `lp`.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

from flowcheck.checking.methods import lp, maxflow, network, oracle, program, succinct
from flowcheck.checking.methods.base import Method, Proposal, needs_profiles
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe
from flowcheck.model.question import Question

METHODS: dict[str, Method] = {
    x.METHOD.name: x.METHOD for x in (network, maxflow, lp, oracle, succinct)
}
AUTO = "auto"
_FEW_ARCS = 100_000  # up to here a flow over the profiles takes about a second at most


def choose(name: str, instance: Instance) -> Method:
    """The method of that name or, for "auto", the one that should be fastest."""
    if name == AUTO:
        return METHODS[_fastest(instance)]
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(
            f"method: expected one of {', '.join([AUTO, *METHODS])}, got {describe(name)}"
        )
    return METHODS[name]


def answering(name: str, question: Question, table: bool = False) -> Method:
    """The method for any question. Under dominant strategies, a `table` takes the program."""
    low = question.low
    chosen = choose(name, low)
    # A flow's table need not be monotone.
    gives_table = table or (chosen.explicit and needs_profiles(low))
    if not question.is_dominant or not (question.needs_program or gives_table):
        return chosen

    def admit(low: Instance) -> None:
        if name not in (AUTO, lp.METHOD.name):
            raise UndecidedError(f"{name} cannot honour dominant strategies here; use auto or lp")

    def solve(low: Instance) -> Iterator[Proposal]:
        # A chain that no auction at all can keep is quicker to find, and easier to read.
        if name == AUTO and not Question(low).needs_program and _admits(chosen, low):
            with suppress(UndecidedError):
                yield from takewhile(lambda found: found.levels is not None, chosen.solve(low))
        yield from program.solve(question)

    return Method(lp.METHOD.name, solve, admit, explicit=True)


def _fastest(instance: Instance) -> str:
    if Question(instance).needs_program:
        return "lp"
    if not needs_profiles(instance):
        return "succinct"
    if instance.joint is not None:
        return "maxflow"
    # Unequal groups with caps or slots. If neither method fits, oracle says what to reduce.
    small = instance.market.capped and maxflow.arcs(instance) <= _FEW_ARCS
    many = len(instance.groups) > oracle.FEW_GROUPS
    unsure = many or oracle.refusal_to_peel(instance) is not None  # oracle may be refused
    names = ("maxflow", "oracle") if small or unsure else ("oracle", "maxflow")
    return next((name for name in names if _admits(METHODS[name], instance)), "oracle")


def _admits(method: Method, instance: Instance) -> bool:
    try:
        method.admit(instance)
    except (LimitError, UndecidedError):
        return False
    return True
