"""The registry of methods, and the choice among them."""

from flowcheck.methods import lp, maxflow, network, oracle, succinct
from flowcheck.methods.base import Method
from flowcheck.methods.merging import are_alike
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import describe

METHODS = {
    method.name: method
    for method in (network.METHOD, maxflow.METHOD, lp.METHOD, oracle.METHOD, succinct.METHOD)
}
AUTO = "auto"


def choose(name: str, instance: Instance) -> Method:
    """The method of that name or, for "auto", the one that should be fastest."""
    if name != AUTO:
        if not isinstance(name, str) or name not in METHODS:
            raise InputError(
                f"method: expected one of {', '.join([AUTO, *METHODS])}, got {describe(name)}"
            )
        return METHODS[name]
    if instance.joint is not None:
        return maxflow.METHOD
    if are_alike(instance.groups):
        return succinct.METHOD
    return maxflow.METHOD if maxflow.fits(instance, _oracle_cost(instance)) else oracle.METHOD


def _oracle_cost(instance: Instance) -> int:
    """The arcs that maxflow solves in the time that oracle takes, as fitted to the benchmarks."""
    # Oracle needs more rounds of cuts when many types compete over several supplies.
    return instance.entries * max(250, min(10 * instance.type_count, instance.entries // 2))
