"""A Slater point of the program: the interior point's start, and each variable's scale."""

import numpy as np
from gmpy2 import mpq

from flowcheck.model.arrays import Rationals
from flowcheck.optimal.formulation import Formulation


def modest_auction(lp: Formulation) -> Rationals:
    """`[column]`: an auction that meets every row, and strictly unless a budget is zero.

    Each bidder wins almost an equal part. Each step up in value brings her more of it, at a charge
    halfway between the two values, and so does each step up in budget, for nothing.
    """
    types = lp.types
    equal_part = lp.problem.supplies[lp.stages, None] * lp.problem.equal_share
    won = equal_part.repeat(len(types.kinds), axis=1) * mpq(9, 10)
    rule, paid = np.zeros_like(won), np.zeros_like(won)
    for g, span in enumerate(types.kinds.spans):
        ladders = [ladder for ladder in types.ladders if ladder.group == g]
        values = np.unique(types.values[span])
        poorest = next((ladder.budget for ladder in ladders if ladder.budget), None)
        cost = 2 / equal_part + (0 * values if poorest is None else values / poorest)
        more = 1 / (len(values) * cost)  # all steps take under half the part, and the budget
        units = more.cumsum(axis=1)
        bills = (more * (values + np.append(0, values[:-1])) / 2).cumsum(axis=1)
        for rank, ladder in enumerate(ladders):
            rungs = values.searchsorted(types.values[ladder.kinds])
            rule[:, ladder.kinds] = units[:, rungs] + units[:, -1:] * mpq(rank, 2 * len(ladders))
            if ladder.budget == 0:  # with nothing to pay, all values must get the same
                rule[:, ladder.kinds] = units[:, :1] / 4
            else:
                paid[:, ladder.kinds] = bills[:, rungs]
    return lp.point(won, rule, paid)
