"""The registry of methods, and the choice among them."""

from flowcheck.methods import capped, lp, maxflow, network, oracle, succinct
from flowcheck.methods.base import Method
from flowcheck.methods.profiles import needs_profiles
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe

METHODS = {
    method.name: method
    for method in (
        network.METHOD,
        maxflow.METHOD,
        lp.METHOD,
        capped.refusing(oracle.METHOD),
        capped.sorting(succinct.METHOD),
    )
}
AUTO = "auto"


def choose(name: str, instance: Instance) -> Method:
    """The method of that name or, for "auto", the one that should be fastest."""
    if name == AUTO:
        return METHODS["maxflow" if needs_profiles(instance) else "succinct"]
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(
            f"method: expected one of {', '.join([AUTO, *METHODS])}, got {describe(name)}"
        )
    return METHODS[name]
