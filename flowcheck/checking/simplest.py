"""The one chain that reports and pictures show: a violated chain with nothing to spare.

A rule may violate many chains. The minimum cut has the largest excess, the load's chain has the
largest ratio, and a method stops at whichever it meets. All of them tend to gather every fault of
the rule, and a reader needs just one. So the rule is pared down for as long as it stays infeasible:

1. to the first supply that fails alone, where Border's theorem is the whole story; or else by
   dropping supplies, the last first;
2. by dropping types, the least promised first;
3. by letting each type leave earlier.

Each step asks only whether a rule is feasible, so the outcome does not depend on the method.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flowcheck.checking import methods
from flowcheck.checking.gate import objection, prove
from flowcheck.checking.methods.base import needs_profiles
from flowcheck.model.arrays import Indices
from flowcheck.model.certificate import Certificate
from flowcheck.model.errors import InternalError, LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import count_likely
from flowcheck.model.question import Question

# Paring takes about two checks for each supply and each type. This many entries are a dozen of
# both, and more than any rule has whose network can be drawn.
MAX_ENTRIES = 144
MAX_PROFILES = 1_000  # of a joint prior, all of which each check goes through
MAX_BITS = 7_000  # of the rule's common denominator: about 2,000 digits


def simplest(instance: Instance, low: Instance, certificate: Certificate) -> Certificate:
    """The certificate with its chain pared down, if it has one and the rule is small."""
    if certificate.levels is None or not _is_small(low):
        return certificate
    paring = _Paring(low, low.kinds.flat(certificate.levels))
    with suppress(UndecidedError, LimitError):  # the chain in hand is violated all the same
        paring.drop_supplies()
        paring.drop_types()
        paring.leave_earlier()
    pared = replace(certificate, levels=low.kinds.nested(paring.chain))
    reason = objection(instance, pared)
    if reason is not None:
        raise InternalError(f"the checker rejected the simplest chain: {reason}")
    return pared


def _is_small(low: Instance) -> bool:
    """Whether the many checks of paring are quick."""
    market = low.market
    if market.entries > MAX_ENTRIES or low.rule.denominator(MAX_BITS) is None:
        return False
    if not market.plain and not market.separable:
        return False
    if needs_profiles(low):
        return count_likely(market).profiles <= MAX_PROFILES
    # Under caps, a rank has a term for each winner.
    return not market.capped or low.supplies[0] <= MAX_PROFILES * market.ceilings.max()


class _Paring:
    """Ever tighter bounds on a chain, and a violated chain within them.

    Attributes:
        levels: the levels that it may use besides 0, rising.
        latest: `[kind]`, the highest that each may have.
    """

    def __init__(self, low: Instance, chain: Indices) -> None:
        self.low = low
        self.chain = chain
        self.levels: Indices = np.arange(1, len(low.supplies) + 1)
        self.latest: Indices = np.full(len(low.kinds), len(low.supplies))

    def drop_supplies(self) -> None:
        if any(self._tighten(np.array([level]), self.latest) for level in self.levels):
            return
        for level in self.levels[::-1]:
            if len(self.levels) > 2:
                self._tighten(self.levels[self.levels != level], self.latest)

    def drop_types(self) -> None:
        for kind in self._least_promised_first():
            self._hold(kind, 0)

    def leave_earlier(self) -> None:
        for kind in self._least_promised_first():
            for level in self.levels[self.levels < self.latest[kind]][::-1]:
                if not self._hold(kind, level):
                    break

    def _least_promised_first(self) -> list[int]:
        units = self.low.rule[self.levels[-1] - 1].row()
        return sorted(range(len(units)), key=units.__getitem__)

    def _hold(self, kind: int, level: int) -> bool:
        latest = self.latest.copy()
        latest[kind] = level
        return self._tighten(self.levels, latest)

    def _tighten(self, levels: Indices, latest: Indices) -> bool:
        """Take these bounds, if some chain within them is violated."""
        latest = np.minimum(latest, levels[-1])
        if not (np.isin(self.chain, [0, *levels]) & (self.chain <= latest)).all():
            chain = self._violated(levels, latest)
            if chain is None:
                return False
            self.chain = chain
        self.levels = levels
        self.latest = latest
        return True

    def _violated(self, levels: Indices, latest: Indices) -> Indices | None:
        """A violated chain of the rule at these supplies, with no gain past a kind's latest."""
        low = self.low
        rule = low.judged[np.minimum(levels[:, None], latest) - 1, np.arange(len(latest))]
        # Some perishable batch fails alone, so they are only ever tried one at a time.
        supplies = low.market.batches if low.perishable else low.supplies
        market = low.market.replace(supplies=tuple(supplies[x - 1] for x in levels))
        part = Instance.of(market, low.kinds.split(rule.where(latest > 0, 0)))
        found = prove(Question(part), methods.choose(methods.AUTO, part)).proposal.levels
        return None if found is None else np.minimum(np.append(0, levels)[found], latest)
