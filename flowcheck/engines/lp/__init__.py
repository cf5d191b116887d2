"""Exact linear programs: a float solver finds the basis, and rationals confirm or correct it."""

from gmpy2 import mpq

from flowcheck.engines.glop import Glop
from flowcheck.engines.highs import Highs
from flowcheck.engines.lp.program import Program, Solution
from flowcheck.engines.rows import Numbers, Rows
from flowcheck.model.arrays import Indices


class Row(Rows):
    """The former spelling of `Rows.single`."""

    def __init__(self, columns: Indices, coefficients: Numbers | mpq | int, bound: mpq | int):
        super().__init__(**vars(Rows.single(columns, coefficients, bound)))


__all__ = ["Glop", "Highs", "Program", "Row", "Rows", "Solution"]
