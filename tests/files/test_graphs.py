"""The six-layer network, here and in other tools."""

import random
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import flowcheck as fc
from tests.support import GALLERY, gallery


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


@pytest.mark.parametrize("name", ["net.dimacs", "net.graphml"])
def test_a_network_that_would_not_decide_its_rule_is_refused(cli, name, tmp_path):
    ran = cli("convert", GALLERY / "null-type-too-much.json", name)
    assert (ran.status, (tmp_path / name).exists()) == (1, False)
    assert "no network decides this rule" in ran.out


@pytest.mark.parametrize("goods", [{}, {"cap": "1/2"}, {"slots": [1, "1/2"]}, {"perishable": True}])
def test_a_flow_is_full_exactly_when_the_rule_is_feasible(goods):
    rng = random.Random(0)
    verdicts = set()
    for _ in range(40):
        supplies = 1 if "cap" in goods else 2
        gains = [[rng.choice([0, 0, 1, 1, 2, 5]) / 4 for _ in range(3)] for _ in range(supplies)]
        rule = fc.Instance(bidders=2, weights=[2, 1, 0], allocation=np.cumsum(gains, 0), **goods)
        try:
            graph = fc.flow_network(rule).graph
        except fc.InfeasibleError:
            is_full = False
        else:
            is_full = graph["flow"] == graph["full_flow"]
        assert is_full == bool(fc.check(rule, "lp"))
        verdicts.add(is_full)
    assert verdicts == {True, False}


def test_a_network_under_a_tolerance_says_so(tmp_path):
    fc.save(fc.flow_network(gallery("over-allocated"), "1/2"), tmp_path / "net.dimacs")
    assert "feasible at tolerance 1/2 exactly when" in (tmp_path / "net.dimacs").read_text()
