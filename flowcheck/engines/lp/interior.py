"""An interior-point estimate, for programs so degenerate that the simplex method crawls."""

import numpy as np

from flowcheck.engines.arrays import Floats, Indices
from flowcheck.engines.lp.backends import Estimate


def interior_point(
    objective: Floats, rows: Indices, columns: Indices, coefficients: Floats, bounds: Floats
) -> Estimate | None:
    """Maximise over `x >= 0` and the sparse rows, on PIQP. None if the result is not even finite.

    The status is not consulted: a point short of the tolerance may still serve its caller.
    """
    import piqp
    from scipy.sparse import csc_matrix

    count = len(objective)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_rel = 1e-10
    solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-8
    solver.settings.max_iter = 150
    solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_cond  # rows far outnumber variables
    matrix = csc_matrix((coefficients, (rows, columns)), shape=(len(bounds), count))
    solver.setup(csc_matrix((count, count)), -objective, G=matrix, h_u=bounds, x_l=np.zeros(count))
    solver.solve()
    estimate = Estimate(np.array(solver.result.x), np.array(solver.result.z_u))
    return (
        estimate
        if np.isfinite(estimate.values).all() and np.isfinite(estimate.duals).all()
        else None
    )
