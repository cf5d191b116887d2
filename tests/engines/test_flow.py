"""Exact flows against networkx, and the guards around OR-Tools."""

import random
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import flowcheck as fc
from flowcheck.engines import flow
from flowcheck.model.arrays import wholes


def network(arcs, demands):
    tails, heads, capacities = zip(*arcs, strict=True)
    return flow.Network(np.array(tails), np.array(heads), wholes(capacities), wholes(demands))


@pytest.mark.parametrize("bits", [3, 62, 64, 300])
def test_flows_are_exact_at_any_size(bits):
    rng = random.Random(bits)
    for _ in range(30):
        pairs = {tuple(rng.sample(range(7), 2)) for _ in range(25)} | {(0, 6)}
        arcs = [(u, v, rng.getrandbits(rng.randint(1, bits))) for u, v in sorted(pairs)]
        graph = nx.DiGraph((u, v, {"capacity": c}) for u, v, c in arcs)
        most = nx.maximum_flow_value(graph, 0, 6)
        full = flow.route(network(arcs, [0] * 6 + [most]))
        assert not full.starved.any()
        balance = [0] * 7
        for (u, v, capacity), amount in zip(arcs, full.amounts, strict=True):
            assert 0 <= amount <= capacity
            balance[u], balance[v] = balance[u] - amount, balance[v] + amount
        assert balance == [-most, *[0] * 5, most]
        starved = flow.route(network(arcs, [0] * 6 + [most + 1])).starved
        assert starved[6]
        assert flow.route(network(arcs, [0] * 6 + [most << 200 | 1]), maximal=True).met[6] == most
        assert sum(c for u, v, c in arcs if starved[v] and not starved[u]) == most


def test_a_node_that_no_arc_mentions_is_starved():
    assert flow.route(network([(1, 2, 5)], [0, 0, 0, 1])).starved.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("arc", [(-1, 1, 1), (0, 2**32 + 1, 1), (0, 1, -1)])
def test_what_or_tools_would_misread_is_refused(arc):
    with pytest.raises(fc.InternalError):
        flow.route(network([arc], [0, 1]))


@pytest.mark.parametrize("capacity", [0.5, Fraction(1, 2)])
def test_a_capacity_is_never_truncated(capacity):
    with pytest.raises(TypeError):
        flow.route(network([(0, 1, capacity)], [0, 1]))


def test_a_long_solve_gives_the_same_from_a_child(monkeypatch):
    monkeypatch.setattr(flow, "_LONG_SOLVE", 0)
    assert flow.route(network([(0, 1, 2**70)], [0, 2**70])).met.tolist() == [0, 2**70]
