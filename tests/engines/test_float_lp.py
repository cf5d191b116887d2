"""The guards around HiGHS."""

import numpy as np
import pytest

import flowcheck as fc
from flowcheck.engines.float_lp import Highs, SolverStatus
from flowcheck.engines.rows import Rows


def test_highs_takes_a_huge_bound_for_a_bound():
    lp = Highs(np.ones(1))
    lp.add(Rows.from_dense(np.array([[-1.0], [1.0]]), np.array([-1e20, 1.0])))
    assert (lp.solve(), lp.status) == (None, SolverStatus.INFEASIBLE)


def test_rows_that_highs_rejects_are_not_lost_in_silence():
    with pytest.raises(fc.UndecidedError, match="cannot take"):
        Highs(np.ones(1)).add(Rows.from_dense(np.array([[1e30]]), np.ones(1)))
