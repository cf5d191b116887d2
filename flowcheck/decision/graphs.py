"""The paper's network, for users to look at."""

from typing import TYPE_CHECKING

from flowcheck.decision.checking import check, require_instance
from flowcheck.decision.proof import falls, lowered
from flowcheck.decision.result import InfeasibleError
from flowcheck.methods import network
from flowcheck.model import fields
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number

if TYPE_CHECKING:
    import networkx as nx


def flow_network(instance: Instance, tolerance: Number = 0) -> "nx.DiGraph":
    """The six-layer network of Theorem 3.1, with a maximum flow and a minimum cut.

    The nodes are "source", ("source", k), ("profile", k, labels), ("bidder", k, i, label),
    "noSell", ("sink", k) and "sink", with supplies k and bidders i counted from 1. Each has a
    `layer` from 1 to 6, and the `side` of the cut that it lies on. Each arc has its `flow`,
    whether it is `cut`, and a `capacity` unless it has no bound. The graph has its `flow` and the
    `full_flow` of a feasible rule. All amounts are Fractions.

    Raises:
        InfeasibleError: if the rule falls, or promises more than the last supply in all,
            so that a capacity would be negative.
    """
    require_instance(instance)
    tolerance = fields.non_negative(tolerance, "tolerance")
    network.METHOD.admit(low := lowered(instance, tolerance))
    layers = network.SixLayers(low)
    if layers.unsold < 0 or falls(instance, low, tolerance):
        raise InfeasibleError(
            check(instance, "network", tolerance),
            "A capacity would be negative, so this rule has no network.",
        )
    return layers.in_units()
