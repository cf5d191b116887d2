"""Exact linear programs: a float solver finds the basis, and rationals confirm or correct it."""

from flowcheck.engines.glop import Glop
from flowcheck.engines.highs import Highs
from flowcheck.engines.lp.program import SPARES, Program, Solution
from flowcheck.engines.rows import Rows

__all__ = ["SPARES", "Glop", "Highs", "Program", "Rows", "Solution"]
