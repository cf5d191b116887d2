"""Exact linear programs, against their own optimality conditions and against scipy."""

import random

import numpy as np
import pytest
from gmpy2 import mpq
from scipy.optimize import linprog

import flowcheck as fc
from flowcheck.engines.exact_lp import ExactProgram
from flowcheck.engines.float_lp import Glop, Highs, PrimalHighs
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import wholes


class Lost(Highs):
    """A float solver that always fails, which leaves everything to exact pivots."""

    def solve(self):
        return None


def solve(backend, objective, matrix, bounds):
    program = ExactProgram(objective, backend)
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
    program = ExactProgram(gains, backend, pivots=0)
    program.add(Rows.from_dense(np.eye(4, dtype=int).astype(object), wholes([1, 2, 3, 4])))
    assert program.solve().values.tolist() == [1, 2, 3, 0]


def test_a_spare_takes_the_place_of_a_solver_that_is_lost():
    program = ExactProgram([1], Lost, pivots=0, spares=[Lost, Glop])
    program.add(Rows.single(np.array([0]), 3, 1))
    assert program.solve().values.tolist() == [mpq(1, 3)]


def test_rows_that_are_held_back_count_however_slightly_they_bind():
    hidden = Rows.single(np.array([0]), 1, 1 - mpq(1, 10**40))
    program = ExactProgram([1], Highs)
    program.add(Rows.single(np.array([0]), 1, 1))
    solution = program.solve(lambda point, amount: hidden[hidden.excess(point) > amount])
    assert solution.values[0] == hidden.bounds[0]
