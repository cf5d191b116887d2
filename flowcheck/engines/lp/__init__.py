"""Exact linear programs: a float solver finds the basis, and rationals confirm or correct it."""

from flowcheck.engines.lp.backends import Glop, Highs
from flowcheck.engines.lp.program import Program, Solution
from flowcheck.engines.lp.rows import Row

__all__ = ["Glop", "Highs", "Program", "Row", "Solution"]
