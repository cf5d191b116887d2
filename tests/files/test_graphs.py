"""The six-layer network, here and in other tools."""

from fractions import Fraction

import networkx as nx
import pytest

import flowcheck as fc
from tests.support import gallery


def test_the_network_is_the_paper_s():
    graph = fc.flow_network(gallery("needs-deferral"))
    layers = [layer for _, layer in graph.nodes(data="layer")]
    assert [layers.count(layer) for layer in range(1, 7)] == [1, 2, 8, 9, 2, 1]
    assert graph.number_of_edges() == 2 + 8 + 4 + 16 + 4 + 8 + 1 + 2
    assert graph[("source", 1)][("profile", 1, (1, 2))]["capacity"] == Fraction(1, 4)
    assert graph[("bidder", 2, 1, 2)][("sink", 2)]["capacity"] == Fraction(3, 4)
    assert graph.graph["flow"] == graph.graph["full_flow"] == 2
    for node in set(graph) - {"source", "sink"}:
        assert graph.in_degree(node, weight="flow") == graph.out_degree(node, weight="flow")
    with pytest.raises(fc.InfeasibleError):
        fc.flow_network(gallery("over-allocated"))


def test_the_network_for_other_solvers(tmp_path):
    rule = gallery("not-an-upper-set")
    graph = fc.flow_network(
        fc.Instance(bidders=2, weights=[1, 1], types=["<a>\n", "b"], allocation=rule.allocation)
    )
    cut = sum(arc["capacity"] for _, _, arc in graph.edges(data=True) if arc["cut"])
    assert cut == graph.graph["flow"] == Fraction(11, 4)
    fc.save(graph, tmp_path / "net.graphml")
    assert (
        nx.maximum_flow_value(nx.read_graphml(tmp_path / "net.graphml"), "source", "sink") == 2.75
    )
    fc.save(graph, tmp_path / "net.dimacs")
    lines = [line.split() for line in (tmp_path / "net.dimacs").read_text().splitlines()]
    assert {line[0] for line in lines} == set("cpna")
    arcs = nx.DiGraph((x[1], x[2], {"capacity": int(x[3])}) for x in lines if x[0] == "a")
    assert nx.maximum_flow_value(arcs, *(x[1] for x in lines if x[0] == "n")) == cut * int(
        lines[0][-1]
    )
