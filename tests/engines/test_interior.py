"""The interior point, against the simplex method on the same rows written out."""

import numpy as np
import pytest
from gmpy2 import mpq
from scipy.optimize import linprog

from flowcheck.engines.interior import InteriorPoint
from flowcheck.engines.rows import Rows
from flowcheck.engines.stages import ABSENT, Layout, NamedRows, at_most
from flowcheck.model.arrays import rationals


@pytest.mark.parametrize("stages", [1, 4])
@pytest.mark.parametrize("seed", range(5))
def test_steps_ties_and_late_cuts(seed, stages):
    rng = np.random.default_rng(seed)
    layout = Layout(stages, width=6, runs=(slice(0, 3),), totals=slice(3, 6))
    rising, totals = np.split(np.arange(layout.size).reshape(stages, 6), 2, axis=1)
    before = np.vstack([[ABSENT] * 3, totals[:-1]])
    rows = NamedRows(
        layout,
        {
            "rising": at_most(0, (-1, layout.steps(rising))),
            "covered": at_most(0, (1, rising), (-1, totals)),
            "growth": at_most(rationals([1, 2, 3]), (mpq(1), totals), (-1, before)),
            "empty": at_most(1, (1, np.array([ABSENT]))),
        },
    )
    objective = np.zeros(layout.size)
    objective[rising] = rng.normal(0.1, 0.2, rising.shape)
    start = np.tile([0.1, 0.2, 0.3, 0.5, 0.5, 0.5], stages)
    start[totals] *= np.arange(1, stages + 1)[:, None]
    cut = rng.random((1, 3))

    point = InteriorPoint(layout, objective, rows.floats(), start)
    for move in range(60):
        if move >= 5:  # again and again, which must add it once
            point.add_cuts([Rows.from_dense(cut, np.array([0.8]))] * stages)
        if move < 5 or point.gap > 1e-10:
            point.advance()

    written = rows.exact()
    matrix = np.zeros((len(written) + stages, layout.size + 1))
    matrix[written.owners, written.columns] = written.coefficients
    for k, dense in enumerate(matrix[len(written) :]):
        dense[totals[k]], dense[before[k]] = cut, -cut
    bounds = [*written.bounds, *[0.8] * stages]
    best = linprog(-objective, matrix[:, :-1], bounds, bounds=(None, None))
    assert point.value == pytest.approx(-best.fun, abs=1e-8)
    assert (matrix[:, :-1] @ point.point <= np.array(bounds, dtype=float) + 1e-9).all()
    prices = rows.multipliers(point.multipliers)
    assert (prices["growth"].shape, prices["empty"].tolist()) == ((stages, 3), [0])
