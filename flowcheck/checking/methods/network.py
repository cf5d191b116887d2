"""The six-layer network of Theorem 3.1 in networkx, node for node as in the paper.

Perishable units have no arc to the next batch, and go straight to noSell. A page of slots has a
node in the third layer for each lot: the quality by which its best `j` slots pass the next one.
"""

from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowcheck.checking.methods.base import Method, Proposal, refuse_if_over, refuse_tied_caps
from flowcheck.checking.methods.profiles import ProfileAmounts
from flowcheck.model.arrays import total, wholes
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import count_ordered
from flowcheck.polytope import Polytope

if TYPE_CHECKING:
    import networkx as nx

MAX_ARCS = 200_000


class SixLayers:
    """The network of a rule that never falls. Capacities are integers, `scale` to a unit.

    Attributes:
        unsold: the last supply less all that is promised, which is the capacity of noSell's arc.
            The paper assumes that it is not negative; if it is, that arc is closed.
        full: the capacity of all arcs into the fifth layer, which a feasible rule's flow fills.
        stores: `[supply][lot][profile]`, the nodes of the third layer.
        bidders: `[supply]`, the nodes of the fourth layer by their bidder and kind.
    """

    def __init__(self, instance: Instance) -> None:
        profiles = ProfileAmounts(instance, ordered=True)
        self.profiles = profiles
        self.scale = profiles.total * profiles.unit
        supply = total(profiles.lots) * profiles.total
        promised = total(profiles.gains * profiles.presence)
        self.unsold = supply - promised
        self.full = max(supply, promised)
        labels = [label for group in instance.groups for label in group.types]
        bids = [tuple(labels[kind] for kind in row) for row in profiles.kinds]
        seats = sorted({seat for row in profiles.kinds.tolist() for seat in enumerate(row)})
        levels = range(1, len(instance.supplies) + 1)
        lots = Polytope.of(instance.market).goods.lots
        # With slots, a lot is shared among the best j of them, and its nodes end in that j.
        tags = [(int(size / caps[0]),) if instance.slots else () for size, caps in lots]
        self.stores = [[[("profile", k, x, *tag) for x in bids] for tag in tags] for k in levels]
        self.bidders = [
            {(i, kind): ("bidder", k, i + 1, labels[kind]) for i, kind in seats} for k in levels
        ]

    def solve(self) -> "nx.DiGraph":
        """The graph, with a maximum flow and a minimum cut. No capacity means no bound."""
        import networkx as nx

        graph = self._build(nx.DiGraph())
        # networkx takes nodes from sets, in which only integers have the same order in every run.
        number = {node: i for i, node in enumerate(graph)}
        sink = number["sink"]
        residual = nx.flow.preflow_push(nx.relabel_nodes(graph, number), number["source"], sink)
        arcs = residual.edges(data=True)
        reaching = nx.DiGraph([(u, v) for u, v, arc in arcs if arc["flow"] < arc["capacity"]])
        reaching.add_node(sink)
        far = nx.ancestors(reaching, sink) | {sink}
        for node, data in graph.nodes(data=True):
            data["side"] = "sink" if number[node] in far else "source"
        for tail, head, arc in graph.edges(data=True):
            ends = (number[tail], number[head])
            arc["flow"] = residual.edges[ends]["flow"] if ends in residual.edges else 0
            arc["cut"] = number[tail] not in far and number[head] in far
        graph.graph.update(flow=residual.graph["flow_value"], full_flow=self.full)
        return graph

    def _build(self, graph: "nx.DiGraph") -> "nx.DiGraph":
        profiles = self.profiles
        last = len(self.stores)
        layers: list[list[Hashable]] = [
            ["source"],
            [("source", k + 1) for k in range(last)],
            [node for batch in self.stores for lot in batch for node in lot],
            [*(node for row in self.bidders for node in row.values()), "noSell"],
            [("sink", k + 1) for k in range(last)],
            ["sink"],
        ]
        for layer, nodes in enumerate(layers, 1):
            graph.add_nodes_from(nodes, layer=layer)
        kinds = profiles.instance.kinds
        due = profiles.gains * (profiles.presence // kinds.spread(kinds.bidders))
        for k in range(last):
            graph.add_edge("source", ("source", k + 1))
            for j, p in np.ndindex(profiles.lots.shape[1], len(profiles.masses)):
                self._add_store(graph, k, j, p)
            for (_, kind), node in self.bidders[k].items():
                graph.add_edge(node, ("sink", k + 1), capacity=due[k, kind])
            graph.add_edge(("sink", k + 1), "sink")
        graph.add_edge("noSell", ("sink", last), capacity=max(self.unsold, 0))
        return graph

    def _add_store(self, graph: "nx.DiGraph", k: int, j: int, p: int) -> None:
        """The arcs of one profile's node, for one lot of one batch."""
        profiles = self.profiles
        store = self.stores[k][j][p]
        graph.add_edge(("source", k + 1), store, capacity=profiles.lots[k, j] * profiles.masses[p])
        waits = k + 1 < len(self.stores) and not profiles.instance.perishable
        graph.add_edge(store, self.stores[k + 1][j][p] if waits else "noSell")
        for i, kind in enumerate(profiles.kinds[p].tolist()):
            cap = {} if profiles.instance.market.plain else {"capacity": profiles.caps[k, j, p, i]}
            graph.add_edge(store, self.bidders[k][i, kind], **cap)

    def in_units(self) -> "nx.DiGraph":
        """The solved graph, with capacities and flows as Fractions of a unit."""
        graph = self.solve()
        for data in (graph.graph, *(arc for _, _, arc in graph.edges(data=True))):
            for key in data.keys() & {"capacity", "flow", "full_flow"}:
                data[key] = Fraction(data[key], self.scale)
        return graph


def layer_sizes(instance: Instance) -> tuple[float, int]:
    """How many profile nodes there are for each supply, and how many bidder nodes."""
    stores = count_ordered(instance.market) * len(Polytope.of(instance.market).goods.lots)
    return stores, sum(group.bidders * len(group.types) for group in instance.groups)


def _admit(instance: Instance) -> None:
    refuse_tied_caps("network", instance)
    stores, seats = layer_sizes(instance)
    each = stores * (instance.bidders + 2) + seats + 2
    refuse_if_over("network", len(instance.supplies) * each + 1, MAX_ARCS, "arcs", instance)


def _solve(instance: Instance) -> Iterator[Proposal]:
    network = SixLayers(instance)
    profiles = network.profiles
    starved = np.zeros(profiles.gains.shape, dtype=bool)
    if network.unsold < 0:  # more is promised in all than there is
        yield profiles.violation(~starved, {})
        return
    graph = network.solve()
    size = {"nodes": graph.number_of_nodes(), "arcs": graph.number_of_edges()}
    if graph.graph["flow"] < network.full:
        for k, nodes in enumerate(network.bidders):
            for (_, kind), node in nodes.items():
                starved[k, kind] |= graph.nodes[node]["side"] == "sink"
        yield profiles.violation(starved, size)
    else:
        given = wholes(  # `[supply, profile, bidder]`: the flow to her from all the lots
            sum(graph[lot[p]][nodes[seat]]["flow"] for lot in lots)
            for lots, nodes in zip(network.stores, network.bidders, strict=True)
            for p, kinds in enumerate(profiles.kinds.tolist())
            for seat in enumerate(kinds)
        )
        yield profiles.delivery(given.reshape(-1, *profiles.kinds.shape), size)


METHOD = Method("network", _solve, _admit, explicit=True)
