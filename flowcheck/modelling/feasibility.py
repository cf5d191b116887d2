"""Feasibility as cvxpy constraints, as far as they can be listed (Theorems 3.2 and A.2).

The rule never falls, and is covered by *shares* `[batch, kind]`: the part of each unit that a kind
wins. For independent bidders the shares must also pass Border's test, which is left to the cuts.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from flowcheck.model.instance import Instance
from flowcheck.model.kinds import Kinds
from flowcheck.modelling.variables import RuleVariable


@dataclass(frozen=True)
class Feasibility:
    """Constraints on one rule, and whether its shares need cuts as well."""

    shares: cp.Variable
    constraints: list[cp.Constraint]
    needs_cuts: bool


def feasibility(rule: RuleVariable) -> Feasibility:
    """What `solve` adds to the user's problem for this rule."""
    setting, totals = rule.setting, cp.hstack(rule.allocations)
    shares = cp.Variable(totals.shape)
    sizes = np.array(setting.batches, dtype=float)[:, None]
    constraints = [shares <= 1]
    if len(sizes) == 1:
        constraints += [totals == sizes.item() * shares]
    else:
        won = cp.cumsum(cp.multiply(sizes, shares), axis=0)
        constraints += [shares >= 0, totals <= won, totals[:-1] <= totals[1:]]
    if setting.joint is None:
        return Feasibility(shares, constraints, needs_cuts=True)
    return Feasibility(shares, constraints + _by_profile(setting, shares), needs_cuts=False)


def _by_profile(setting: Instance, shares: cp.Variable) -> list[cp.Constraint]:
    assert setting.joint is not None
    kinds = Kinds.of(setting.groups)
    kind = np.concatenate([kinds.of_profile(profile) for profile in setting.joint.profiles])
    profile = np.arange(len(setting.joint.profiles)).repeat(setting.bidders)
    total = sum(setting.joint.counts)
    chance = np.array([count / total for count in setting.joint.counts])[profile]
    seats = np.arange(len(kind))
    parts = cp.Variable((shares.shape[0], len(seats)), nonneg=True)
    by_profile = sparse.csr_array((np.ones(len(seats)), (seats, profile)))
    by_kind = sparse.csr_array((chance / kinds.presence.floats()[kind], (seats, kind)))
    return [parts @ by_profile <= 1, shares <= parts @ by_kind]
