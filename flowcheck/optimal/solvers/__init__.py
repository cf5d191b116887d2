"""The solvers of a design, behind the one interface in base.py."""

from collections.abc import Callable

from flowcheck.optimal.offers import OptimalPair
from flowcheck.optimal.solvers.base import Solver
from flowcheck.optimal.solvers.interior import Interior
from flowcheck.optimal.solvers.lagrangian import Lagrangian
from flowcheck.optimal.solvers.profiles import ProfileSolver
from flowcheck.optimal.solvers.shortcuts import Hull, NoSale, Scaled
from flowcheck.optimal.solvers.simplex import Simplex


def in_turn(offline: Callable[[int], OptimalPair]) -> list[Solver]:
    """Every solver, the cheapest first. `offline` finds the best auction for one supply alone."""
    return [NoSale(), Hull(), Lagrangian(), Scaled(offline), Interior(), Simplex(), ProfileSolver()]
