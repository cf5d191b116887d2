"""Exact linear programs: a float solver finds the basis, and rationals confirm or correct it."""

from flowcheck.engines.lp.backends import Glop, Highs
from flowcheck.engines.lp.interior import interior_point
from flowcheck.engines.lp.program import Program, Row, Solution

__all__ = ["Glop", "Highs", "Program", "Row", "Solution", "interior_point"]
