"""The exact engines against other solvers, and the guards around the libraries."""

import random
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from gmpy2 import mpq
from scipy.optimize import linprog

import flowcheck as fc
from flowcheck.engines import flow
from flowcheck.engines.highs import PrimalHighs
from flowcheck.engines.lp import Glop, Highs, Program, Rows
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


class Lost(Highs):
    """A float solver that always fails, which leaves everything to exact pivots."""

    def solve(self):
        return None


def solve(backend, objective, matrix, bounds):
    program = Program(objective, backend)
    program.add(Rows.from_dense(np.array(matrix, dtype=object), wholes(bounds)))
    return program.solve()


@pytest.mark.parametrize("backend", [Glop, Highs, Lost])
def test_solutions_are_exactly_primal_and_dual_optimal(backend):
    rng = random.Random(0)

    def number(low):
        return mpq(rng.randint(low, 3)) + mpq(rng.randint(0, 3), 10 ** rng.choice([1, 12, 30]))

    for _ in range(40):
        objective = wholes(number(-1) for _ in range(5))
        matrix = np.array([[number(-2) for _ in range(5)] for _ in range(5)] + [[mpq(1)] * 5])
        bounds = wholes(number(0) for _ in range(6))
        x, _, y = vars(solve(backend, objective, matrix, bounds)).values()
        assert min(*x, *y, *(bounds - matrix @ x), *(y @ matrix - objective)) >= 0
        assert objective @ x == y @ bounds
        floats = linprog(-objective.astype(float), matrix.astype(float), bounds.astype(float))
        assert float(objective @ x) == pytest.approx(-floats.fun, abs=1e-5)


@pytest.mark.parametrize("backend", [Glop, Highs])
def test_a_solver_s_status_is_never_trusted(backend):
    with pytest.raises(fc.UndecidedError, match="infeasible"):
        solve(backend, [1, 1], [[1, 1], [-1, -1]], [1, -1 - mpq(1, 10**12)])
    tiny = mpq(1, 10**14)
    assert solve(backend, [-1], [[-tiny], [1]], [-1, 10**16]).values[0] == 10**14


@pytest.mark.parametrize("backend", [Glop, Highs, PrimalHighs])
def test_gains_too_small_for_floats_need_no_pivots(backend):
    gains = [1, mpq(1, 10**15), mpq(1, 10**30), -mpq(1, 10**45)]
    program = Program(gains, backend, pivots=0)
    program.add(Rows.from_dense(np.eye(4, dtype=int).astype(object), wholes([1, 2, 3, 4])))
    assert program.solve().values.tolist() == [1, 2, 3, 0]


def test_a_spare_takes_the_place_of_a_solver_that_is_lost():
    program = Program([1], Lost, pivots=0, spares=[Lost, Glop])
    program.add(Rows.single(np.array([0]), 3, 1))
    assert program.solve().values.tolist() == [mpq(1, 3)]


def test_rows_that_are_held_back_count_however_slightly_they_bind():
    hidden = Rows.single(np.array([0]), 1, 1 - mpq(1, 10**40))
    program = Program([1], Highs)
    program.add(Rows.single(np.array([0]), 1, 1))
    solution = program.solve(lambda point, amount: hidden[hidden.excess(point) > amount])
    assert solution.values[0] == hidden.bounds[0]
