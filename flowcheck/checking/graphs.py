"""The paper's network for users to look at: `flow_network` as a graph, `diagram` for a picture."""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from flowcheck.checking.checking import check, require_instance
from flowcheck.checking.gate import bad_entry, falls
from flowcheck.checking.methods import network
from flowcheck.checking.methods.base import set_at
from flowcheck.checking.result import InfeasibleError, Result
from flowcheck.model import fields
from flowcheck.model.certificate import DOMINANT
from flowcheck.model.errors import InputError
from flowcheck.model.instance import Instance
from flowcheck.model.numbers import Number
from flowcheck.model.question import lowered

if TYPE_CHECKING:
    import networkx as nx


def flow_network(instance: Instance, tolerance: Number = 0) -> "nx.DiGraph":
    """The six-layer network of Theorem 3.1, with a maximum flow and a minimum cut.

    The nodes are "source", ("source", k), ("profile", k, labels), ("bidder", k, i, label),
    "noSell", ("sink", k) and "sink", with supplies k and bidders i counted from 1. Each has a
    `layer` from 1 to 6, and the `side` of the cut that it lies on. Each arc has its `flow`,
    whether it is `cut`, and a `capacity` unless it has no bound. The graph has its `flow` and the
    `full_flow` of a feasible rule. All amounts are Fractions. Caps are the capacities of the arcs
    from profiles to bidders. Perishable units cannot pass to the next supply's profile. With slots
    a profile has the nodes ("profile", k, labels, j): for each page, `j` times the quality by which
    slot `j` passes the next, of which a bidder may have one part. Under a `tolerance` the network
    is that of the lowered rule, and the graph has that attribute too.

    Raises:
        InfeasibleError: if no network decides the rule. That is so if it falls, or promises more
            than the last supply in all, so that a capacity would be negative; or if its only fault
            is in a type of probability zero. `draw_network` draws such a rule all the same.
    """
    require_instance(instance)
    tolerance = fields.non_negative(tolerance, "tolerance")
    _require_a_network(instance)
    low = lowered(instance, tolerance)
    network.METHOD.admit(low)
    layers = network.SixLayers(low)
    if layers.unsold < 0 or falls(instance, low, tolerance):
        raise InfeasibleError(
            check(instance, "network", tolerance),
            "A capacity would be negative, so this rule has no network; its picture shows why.",
        )
    graph = layers.in_units()
    if graph.graph["flow"] == graph.graph["full_flow"] and bad_entry(instance, low, tolerance):
        raise InfeasibleError(
            check(instance, "network", tolerance),
            "No arc carries what a type of probability zero is promised, so the flow would be "
            "full all the same, and no network decides this rule; its picture shows why.",
        )
    if tolerance:
        graph.graph["tolerance"] = tolerance
    return graph


@dataclass(frozen=True)
class Diagram:
    """The lowered rule's network, with the nodes that show why the rule is infeasible.

    Attributes:
        graph: as `flow_network` gives it, except that no capacity is below zero.
        places: for each node of the fourth layer, its supply's index, its bidder's and its kind.
        marked: the violated chain's nodes in that layer, and the profiles that can serve them. An
            entry above its supply is a chain of one type. Any other marks just its own nodes.
        negative: for the nodes of an entry that falls, the capacity that their arcs would need.
    """

    graph: "nx.DiGraph"
    places: Mapping[Hashable, tuple[int, int, int]]
    marked: frozenset[Hashable] = frozenset()
    negative: Mapping[Hashable, Fraction] = field(default_factory=dict)


def tallest_layer(instance: Instance) -> float:
    """How many profile nodes or bidder nodes there are, whichever are more."""
    return len(instance.supplies) * max(network.layer_sizes(instance))


def diagram(result: Result) -> Diagram:
    """The network of any small rule, feasible or not."""
    if result.incentives == DOMINANT:
        raise InputError("the network has no place for dominant strategies; check without them")
    instance = result.instance
    low = lowered(instance, result.tolerance)
    _require_a_network(instance)
    layers = network.SixLayers(low)
    graph = layers.in_units()
    places: dict[Hashable, tuple[int, int, int]] = {
        node: (k, *seat) for k, nodes in enumerate(layers.bidders) for seat, node in nodes.items()
    }
    violation = result.violation
    if violation is None:
        return Diagram(graph, places)
    entry = violation.entry
    if entry is None:
        chain = instance.kinds.flat(violation.levels or ())
    else:
        k = entry.level - 1
        kind = instance.kinds.index(entry.group, entry.type)
        own = frozenset(node for node, at in places.items() if (at[0], at[2]) == (k, kind))
        chance = instance.kinds.prior.at(kind)
        if not chance:  # all of its arcs have capacity 0
            return Diagram(graph, places, own)
        step = instance.judged.at(k, kind) + result.tolerance - low.judged.at(k, kind)
        if step < 0:
            return Diagram(graph, places, own, dict.fromkeys(own, chance * step))
        chain = set_at(instance, k, kind)
    counts = operator.eq if instance.perishable else operator.le  # at its level, or up to it
    members = [node for node, (k, _, kind) in places.items() if counts(k + 1, chain[kind])]
    serving = [store for node in members for store in graph.predecessors(node)]
    if not instance.market.plain:  # the cut passes through caps that are less than the supply
        serving = [store for store in serving if _caps_cover_supply(graph, store, members)]
    return Diagram(graph, places, frozenset(members + serving))


def _require_a_network(instance: Instance) -> None:
    if instance.market.caps_tie_batches:
        raise InputError(
            "caps at several supplies tie the batches together, which no network can show; "
            "state one supply"
        )


def _caps_cover_supply(graph: "nx.DiGraph", store: Hashable, members: list[Hashable]) -> bool:
    caps = sum(arc["capacity"] for node, arc in graph[store].items() if node in members)
    return bool(caps >= graph.in_degree(store, weight="capacity"))
