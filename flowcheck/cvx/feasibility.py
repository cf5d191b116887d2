"""Feasibility as cvxpy constraints, as far as they can be listed (Theorems 3.2 and A.2).

A kind's *share* `[batch, kind]` is what one of its bidders wins of each unit, or page, of a batch.
The rule never falls, and hands over at most what has been won; if units perish, exactly that. For
independent bidders the shares must also pass Border's test, which is left to the cuts. There is no
such test under a joint prior, or where caps tie batches together: then the profiles are listed.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from flowcheck.checking.methods import AUTO, choose
from flowcheck.checking.methods.maxflow import arcs
from flowcheck.cvx.variables import RuleVariable
from flowcheck.engines.rows import Rows
from flowcheck.model.arrays import Floats, Indices, wholes
from flowcheck.model.errors import LimitError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import Profiles
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope

MAX_SEATS = 200_000
_UNIT_STEP = 16.0  # units go in powers of this, so they round nothing and leave few bidders alone
_PULL = 0.8  # the weight of the inner point where cuts are sought
_STEPS = 5  # how many times in a round the inner point may move up


class BorderCuts:
    """Finds sets of kinds that are sold more of a batch than their rank.

    A solver can evade a cut by permuting the types, so the sets that its own point violates most
    are of little use. Better ones are violated by a point between it and a feasible *inner* point,
    which creeps towards the optimum (the in-out method of Ben-Ameur and Neto). Both are added.

    Args:
        columns: `[batch, kind]`, where each share is in a point.
        units: `[kind]`, the share that a 1 in the point stands for.
    """

    def __init__(self, polytope: Polytope, columns: Indices, units: Floats) -> None:
        self._rank = polytope.floats
        self._columns = columns
        self._units = units
        equal_part = float(polytope.goods.total / sum(polytope.kinds.bidders))
        modest = np.minimum(equal_part, polytope.ceilings.floats()) / 2
        self._inner = np.tile(modest, (len(columns), 1))

    def __call__(self, point: Floats, amount: float) -> Rows:
        """Cuts, each divided by its right side. There are none if the point is within `amount`."""
        cuts = []
        for batch, columns in enumerate(self._columns):
            shares = point[columns].clip(0, None) * self._units
            found = self._worst(batch, shares, amount)
            if found:
                cuts += found + self._worst_further_in(batch, shares, amount)
        return Rows.join(cuts)

    def _worst_further_in(self, batch: int, shares: Floats, amount: float) -> list[Rows]:
        """Cuts at a point towards the inner one, which moves up to it if it has none."""
        for _ in range(_STEPS):
            between = _PULL * self._inner[batch] + (1 - _PULL) * shares
            found = self._worst(batch, between, amount)
            if found:
                return found
            self._inner[batch] = between
        return []

    def _worst(self, batch: int, shares: Floats, amount: float) -> list[Rows]:
        """A row for each set at which the excess peaks."""
        test = self._rank.separate(shares)
        sold = self._rank.presence * self._units
        return [
            Rows(
                np.array([len(peak.kinds)]),
                self._columns[batch, peak.kinds],
                sold[peak.kinds] / test.rank_of(peak),
                np.ones(1),
            )
            for peak in test.peaks(amount * test.rank)
        ]


class Feasibility:
    """What `solve` adds to the user's problem for one rule.

    Attributes:
        shares: a variable between 0 and 1, in units of about the most that each kind can win.
    """

    def __init__(self, rule: RuleVariable) -> None:
        setting = rule.setting
        totals = cp.hstack(rule.allocations)
        choose(AUTO, setting).admit(setting)  # so that no solve is wasted on what cannot be checked
        self._polytope = Polytope.of(setting.market)
        self._by_profile = setting.joint is not None or setting.market.caps_tie_batches
        self._units = _share_units(setting, self._polytope)
        self.shares = cp.Variable(totals.shape)
        shares = cp.multiply(self._units[None], self.shares)
        self.constraints = [self.shares <= 1, *_delivery(setting, totals, shares)]
        if len(setting.supplies) > 1:  # at one supply, the rule's own sign does this
            self.constraints += [self.shares >= 0]
        if self._by_profile:
            self.constraints += _by_profile(setting, self._polytope, shares)

    def separators(self, columns: Indices) -> list[BorderCuts]:
        """What finds the remaining constraints, given where `shares` are in a solver's point."""
        return [] if self._by_profile else [BorderCuts(self._polytope, columns, self._units)]


def _share_units(setting: Instance, polytope: Polytope) -> Floats:
    """`[kind]`: a bound on its share. Among a million bidders that can be far below 1.

    Solvers' tolerances are absolute, so they are given the shares in these units.
    """
    if setting.market.caps_tie_batches:  # she may take a whole early batch
        return np.ones(len(setting.kinds))
    ceilings = polytope.ceilings.floats()
    if setting.joint is not None:
        return ceilings
    most = np.minimum(1, float(polytope.goods.total) / ceilings / polytope.floats.presence)
    units: Floats = ceilings * _UNIT_STEP ** np.ceil(np.log(most) / np.log(_UNIT_STEP))
    return units


def _won(setting: Instance, shares: cp.Expression) -> cp.Expression:
    """`[supply, ...]`: the units that these shares `[batch, ...]` have won in all."""
    each = cp.multiply(np.array(setting.market.batches, dtype=float)[:, None], shares)
    return cp.cumsum(each, axis=0) if len(setting.supplies) > 1 else each


def _delivery(
    setting: Instance, totals: cp.Expression, shares: cp.Expression
) -> list[cp.Constraint]:
    """What is won may wait for a later supply, if there is one and units keep."""
    won = _won(setting, shares)
    if setting.perishable or len(setting.supplies) == 1:
        return [totals == won]
    return [totals <= won, totals[:-1] <= totals[1:]]


def _by_profile(
    setting: Instance, polytope: Polytope, shares: cp.Expression
) -> list[cp.Constraint]:
    """The shares are at most the averages of those in each profile, where every lot is shared out.

    A *seat* is a kind in a profile. Its bidders are alike, and so get the same.
    """
    count = arcs(setting)
    if count > MAX_SEATS:
        raise LimitError(
            f"a joint prior, or caps at several supplies, need a variable for each bidder in each "
            f"profile: about {count:,.0f}, past the limit of {MAX_SEATS:,}; state fewer types, "
            "bidders or supplies"
        )
    profiles = Profiles(setting.market, ordered=False)
    profile, place = np.nonzero(profiles.copies)
    kind = profiles.kinds[profile, place]
    copies = profiles.copies[profile, place]
    chance = Ratios(profiles.masses[profile] * wholes(copies), profiles.presence[kind]).floats()
    seats = np.arange(len(kind))
    by_profile = sparse.csr_array((copies.astype(float), (seats, profile)))
    by_kind = sparse.csr_array((chance, (seats, kind)), shape=(len(seats), shares.shape[1]))

    constraints = []
    last = float(setting.supplies[-1])
    # A kind of probability zero is in no profile, so only its own limits hold it.
    averages = (setting.kinds.weights == 0)[None] * float(polytope.goods.total)
    for lot in polytope.goods.lots:
        caps = np.array(lot.caps, dtype=float)[setting.kinds.group[kind]]
        parts = cp.Variable((shares.shape[0], len(seats)), nonneg=True)
        held = _won(setting, parts)[-1:] / last if setting.market.capped else parts
        constraints += [held <= caps[None], parts @ by_profile <= float(lot.size)]
        averages = averages + parts @ by_kind
    if setting.market.capped:
        constraints += [_won(setting, shares)[-1:] <= setting.market.ceilings[-1:].floats()]
    return [*constraints, shares <= averages]
