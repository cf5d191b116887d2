"""The registry of methods, and the choice among them."""

from flowcheck.methods import lp, maxflow, network, oracle, succinct
from flowcheck.methods.base import Method
from flowcheck.methods.profiles import needs_profiles
from flowcheck.model.errors import InputError, LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe

METHODS = {
    method.name: method
    for method in (
        network.METHOD,
        maxflow.METHOD,
        lp.METHOD,
        oracle.METHOD,
        succinct.METHOD,
    )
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


def _fastest(instance: Instance) -> str:
    if not needs_profiles(instance):
        return "succinct"
    if instance.joint is not None:
        return "maxflow"
    # Unequal groups with caps or slots. If neither method fits, oracle says what to reduce.
    small = instance.capped and maxflow.arcs(instance) <= _FEW_ARCS
    names = ("maxflow", "oracle") if small else ("oracle", "maxflow")
    return next((name for name in names if _admits(METHODS[name], instance)), "oracle")


def _admits(method: Method, instance: Instance) -> bool:
    try:
        method.admit(instance)
    except (LimitError, UndecidedError):
        return False
    return True
