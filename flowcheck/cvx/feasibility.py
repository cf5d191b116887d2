"""Feasibility as cvxpy constraints, as far as they can be listed (Theorems 3.2 and A.2).

The rule never falls, and is covered by *shares* `[batch, kind]`: the part of each unit that a kind
wins, or under caps the part of her cap. For independent bidders the shares must also pass Border's
test, which is left to the cuts. Where there is no such test, every profile is written out.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from flowcheck.cvx.cuts import share_units
from flowcheck.cvx.variables import RuleVariable
from flowcheck.methods import AUTO, choose
from flowcheck.methods.maxflow import arcs
from flowcheck.methods.profiles import Profiles, needs_profiles
from flowcheck.model.arrays import wholes
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios

MAX_SEATS = 200_000


@dataclass(frozen=True)
class Feasibility:
    """Constraints on one rule, and whether its shares need cuts as well.

    The variable holds the shares in their `share_units`, unless every profile is written out.
    """

    shares: cp.Variable
    constraints: list[cp.Constraint]
    needs_cuts: bool


def feasibility(rule: RuleVariable) -> Feasibility:
    """What `solve` adds to the user's problem for this rule."""
    setting, totals = rule.setting, cp.hstack(rule.allocations)
    choose(AUTO, setting).admit(setting)  # so that no solve is wasted on what cannot be checked
    variable, needs_cuts = cp.Variable(totals.shape), not needs_profiles(setting)
    shares = cp.multiply(share_units(setting)[None], variable) if needs_cuts else variable
    constraints = [variable <= 1]
    if len(setting.supplies) == 1:
        constraints += [totals == cp.multiply(setting.ceilings.floats(), shares)]
    else:
        sizes = np.array(setting.batches, dtype=float)[:, None]
        won = cp.cumsum(cp.multiply(sizes, shares), axis=0)
        constraints += [variable >= 0, totals <= won, totals[:-1] <= totals[1:]]
    if not needs_cuts:
        constraints += _by_profile(setting, variable)
    return Feasibility(variable, constraints, needs_cuts)


def _by_profile(setting: Instance, shares: cp.Variable) -> list[cp.Constraint]:
    """The shares are at most the averages of `parts[batch, seat]`, those in each profile."""
    if (count := arcs(setting)) > MAX_SEATS:
        raise LimitError(
            f"a joint prior, or groups with caps, need a variable for each bidder in each profile: "
            f"about {count:,.0f}, past the limit of {MAX_SEATS:,}"
        )
    profiles = Profiles(setting, ordered=False)
    profile, place = np.nonzero(profiles.copies)
    kind, copies = profiles.kinds[profile, place], profiles.copies[profile, place]
    chance = Ratios(profiles.masses[profile] * wholes(copies), profiles.presence[kind]).floats()
    load = copies.astype(float)  # the part of the batch that a share of 1 in this seat takes
    if setting.capped:
        load *= (setting.ceilings[0] / setting.supplies[0]).floats()[kind]
    seats = np.arange(len(kind))
    parts = cp.Variable((shares.shape[0], len(seats)), nonneg=True)
    by_profile = sparse.csr_array((load, (seats, profile)))
    by_kind = sparse.csr_array((chance, (seats, kind)), shape=(len(seats), shares.shape[1]))
    unlikely = (setting.kinds.weights == 0).astype(float)[None, :]  # they are in no profile
    return [parts <= 1, parts @ by_profile <= 1, shares <= parts @ by_kind + unlikely]
