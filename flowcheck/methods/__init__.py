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

# For unequal bidders, maxflow measures faster than oracle up to about so many arcs for each entry
# of the rule (docs/benchmarks.md).
_ARCS_PER_ENTRY = 250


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
    small = maxflow.fits(instance, _ARCS_PER_ENTRY * instance.entries)
    return maxflow.METHOD if small else oracle.METHOD
