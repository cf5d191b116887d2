"""The network of Theorem 3.1 on OR-Tools, with equal bidders merged into multisets.

The layers that only gather arcs are left out, and so is noSell: the rule is feasible when every
(supply, kind) node gets its demand. Each profile has a store for each lot of each batch.
Without caps or slots, multisets that hold the same kinds are merged further.
"""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from flowcheck.checking.methods.base import Method, Proposal, refuse_if_over, refuse_tied_caps
from flowcheck.checking.methods.profiles import ProfileAmounts
from flowcheck.engines.flow import SOURCE, Arcs, Network, route
from flowcheck.model.arrays import Wholes, from_order, in_order, sums_by, total, zeros
from flowcheck.model.instance import Instance
from flowcheck.model.profiles import count_likely
from flowcheck.model.table import Table
from flowcheck.polytope import Polytope
from flowcheck.polytope.chains import power_bits

MAX_ARCS = 10_000_000
MAX_PRIOR_BITS = 4_000
_ARC_BITS = 200  # an arc of a longer number costs as much as several: more memory, and more solves
_SPARE = -1  # in place of a kind, for a seat that nobody takes


def arcs(instance: Instance) -> float:
    """How many arcs the network has before any multisets are merged by their supports."""
    profiles, seats = count_likely(instance.market)
    lots = Polytope.of(instance.market).goods.lots
    stores = len(instance.supplies) * len(lots)  # in each profile
    return stores * seats + (2 * stores - 1) * profiles


def _admit(instance: Instance) -> None:
    refuse_tied_caps("maxflow", instance)
    count = arcs(instance)
    refuse_if_over("maxflow", count, MAX_ARCS, "arcs", instance)
    bits = power_bits(instance)
    weight = count * max(1, bits / _ARC_BITS)
    refuse_if_over("maxflow", weight, MAX_ARCS, f"arcs' worth of {_ARC_BITS} bits", instance)
    if instance.joint is None:
        refuse_if_over("maxflow", bits, MAX_PRIOR_BITS, "bits for a probability", instance)


def _solve(instance: Instance) -> Iterator[Proposal]:
    mergeable = instance.market.plain and instance.joint is None
    profiles = Supports(instance) if mergeable else ProfileAmounts(instance, ordered=False)
    due = profiles.gains * profiles.presence
    shape = (*profiles.lots.shape, len(profiles.masses))  # [supply][lot][profile]
    # The nodes are numbered: the source, each [supply][kind], and then the stores.
    kinds = 1 + np.arange(due.size).reshape(due.shape)
    stores = 1 + due.size + np.arange(math.prod(shape)).reshape(shape)
    profile, seat = np.nonzero(profiles.copies)
    endless = total(due)
    to_bidders = endless if instance.market.plain else profiles.caps[:, :, profile, seat]
    waiting = stores[:0] if instance.perishable else stores
    network = Network.join(
        [
            Arcs(stores[:, :, profile], kinds[:, None, profiles.kinds[profile, seat]], to_bidders),
            Arcs(waiting[:-1], waiting[1:], endless),
            Arcs(SOURCE, stores, np.multiply.outer(profiles.lots, profiles.masses)),
        ],
        demands=np.concatenate([zeros(1), due.ravel(), zeros(stores.size)]),
    )
    flow = route(network)
    size = {"nodes": len(network.demands), "arcs": len(network.tails)}
    if flow.starved.any():
        yield profiles.violation(flow.starved[kinds], size)
    else:
        given = zeros((len(due), *profiles.kinds.shape))
        by_lot = flow.amounts[: profiles.lots.size * len(seat)].reshape(*profiles.lots.shape, -1)
        given[:, profile, seat] = by_lot.sum(axis=1)
        yield profiles.delivery(given, size)


class Supports(ProfileAmounts):
    """Sorted profiles merged by their *support*, the set of kinds that have a bidder in them.

    Where one bidder may take every unit, it does not matter how many of a kind there are: profiles
    with one support can sell to the same kinds, and so are one node of a network. Ten bidders with
    ten types have 92,378 sorted profiles, but only 1,023 supports. A seat's `copies` only say
    whether it is taken.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance, ordered=False)
        self._sorted = copy(self)
        present = np.where(self.copies > 0, self.kinds, _SPARE)
        order = np.argsort(present, axis=1)
        supports, self._support = np.unique(in_order(present, order), axis=0, return_inverse=True)
        self._seat = from_order(np.broadcast_to(np.arange(order.shape[1]), order.shape), order)
        self.kinds = supports.clip(0)
        self.copies = (supports != _SPARE).astype(np.intp)
        self.masses = sums_by(self._support, self.masses, len(supports))
        # A table divides each profile's flow by its mass, so both can be those of its support.
        self._sorted.masses = self.masses[self._support]

    def table(self, given: Wholes) -> Table:
        """The table in which each sorted profile gives its kinds what its support does."""
        return ProfileAmounts.table(self._sorted, given[:, self._support[:, None], self._seat])


METHOD = Method("maxflow", _solve, _admit, explicit=True)
