"""Rows, against the dense arrays that they stand for."""

import numpy as np
import pytest

from flowcheck.engines.rows import Rows


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", [float, object])
def test_rows_act_as_their_dense_matrix(seed, kind):
    rng = np.random.default_rng(seed)
    row, column, value = rng.integers(0, 6, 9), rng.integers(0, 4, 9), rng.integers(-3, 4, 9)
    dense, bounds, point = np.zeros((6, 4)), rng.integers(0, 9, 6), rng.integers(-5, 5, 4)
    np.add.at(dense, (row, column), value)
    rows = Rows.from_entries(row, column, value.astype(kind), bounds.astype(kind))
    assert (rows.floats().matrix(4).toarray() == dense).all()
    assert (rows.sizes() == np.maximum(abs(dense).max(axis=1), 1)).all()
    for chosen in slice(1, 4), slice(0), rng.permutation(6)[:3], rng.random(6) < 0.5:
        both = Rows.join([rows[chosen], Rows.join([]), rows])
        excess = dense @ point - bounds
        assert both.excess(point.astype(kind)).tolist() == [*excess[chosen], *excess]
