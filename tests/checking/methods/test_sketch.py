"""The two ways to a falling regression, against each other."""

import numpy as np

from flowcheck.checking.methods import sketch


def test_the_way_for_many_rows_agrees_with_the_quadratic_one(monkeypatch):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(60, 7)), rng.uniform(0.1, 1, 60)
    quadratic = sketch.falling_regression(values, weights)
    monkeypatch.setattr(sketch, "_MUCH_WORK", 0)
    assert np.allclose(sketch.falling_regression(values, weights), quadratic, rtol=0, atol=1e-12)
    assert (np.diff(quadratic, axis=0) < 1e-12).all()
