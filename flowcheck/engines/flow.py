"""Exact flows with integers of any size, on OR-Tools' 64-bit solver.

The question is always whether node 0 can meet every node's demand. One solve keeps the leading 60
bits of the unmet demand; what it leaves is either rounding, which the next solve sees magnified,
or a true shortage, which its cut proves. `augment` is one such solve, and `route` repeats it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flowcheck.model.arrays import Indices, Mask, Wholes, total, zeros
from flowcheck.model.errors import InternalError
from flowcheck.runtime.isolation import interruptible
from flowcheck.runtime.progress import track

SOURCE = 0
_BITS = 60  # of the total demand in one solve, so that no sum overflows 64
_MAX_NODES = 2**31 - 1  # OR-Tools numbers them in 32 bits
_LONG_SOLVE = 300_000  # arcs; the solver holds the GIL, so larger solves run in a child


class Arcs(NamedTuple):
    """A block of arcs. The three are broadcast against each other."""

    tails: Indices | int
    heads: Indices | int
    capacities: Wholes | int


@dataclass(frozen=True)
class Network:
    """Arcs with capacities, and a demand at each node. The total demand serves as infinity."""

    tails: Indices
    heads: Indices
    capacities: Wholes
    demands: Wholes

    def __post_init__(self) -> None:
        # OR-Tools checks none of this, and answers wrongly or crashes.
        if not len(self.tails) == len(self.heads) == len(self.capacities):
            raise InternalError("a network's arrays differ in length")
        for ends in (self.tails, self.heads):
            if len(ends) and not 0 <= ends.min() <= ends.max() < len(self.demands) < _MAX_NODES:
                raise InternalError("an arc ends outside its network")

    @classmethod
    def join(cls, arcs: Iterable[Arcs], demands: Wholes) -> Self:
        """A network whose arcs are those of the blocks, in their order."""
        blocks = [
            np.broadcast_arrays(tails, heads, np.asarray(capacities, dtype=object))
            for tails, heads, capacities in arcs
        ]
        tails, heads, capacities = zip(*blocks, strict=True)
        return cls(
            np.concatenate(tails, axis=None),
            np.concatenate(heads, axis=None),
            np.concatenate(capacities, axis=None),
            demands,
        )


@dataclass(frozen=True)
class Flow:
    """The amount on each arc, the demand met at each node, and the nodes cut off from node 0."""

    amounts: Wholes
    met: Wholes
    starved: Mask


def augment(network: Network) -> Flow:
    """A flow that is maximal up to rounding at about 2**-60 of the total demand on each arc."""
    demand = total(network.demands)
    shift = max(0, demand.bit_length() - _BITS)
    # Twice the total, so that no arc is full for want of headroom.
    capacities = (np.minimum(network.capacities, 2 * demand) >> shift).astype(np.int64)
    demands = (network.demands >> shift).astype(np.int64)
    if capacities.min(initial=0) < 0 or demands.min() < 0:
        raise InternalError("a network has a negative capacity")
    solve = partial(_solve, network.tails, network.heads, capacities, demands)
    amounts, met, starved = interruptible(solve) if len(capacities) > _LONG_SOLVE else solve()
    return Flow(_widen(amounts, shift), _widen(met, shift), starved)


def route(network: Network, *, maximal: bool = False) -> Flow:
    """A flow that meets every demand, or one whose starved nodes provably cannot be served.

    In the second case it stops at that proof, unless the flow is to be `maximal`.
    """
    common = _common_factor(network)
    if common == 1:
        return _route(network, maximal)
    reduced = replace(
        network, capacities=network.capacities // common, demands=network.demands // common
    )
    flow = _route(reduced, maximal)
    return Flow(flow.amounts * common, flow.met * common, flow.starved)


def _common_factor(network: Network) -> int:
    """A divisor of all the numbers, if they are too long for one solve. It saves some solves."""
    if total(network.demands).bit_length() <= _BITS:
        return 1
    common = math.gcd(*network.demands.tolist())
    return math.gcd(common, *set(network.capacities.tolist())) if common > 1 else 1


def _route(network: Network, maximal: bool) -> Flow:
    """The flow of `route`, by augmenting in the residual network until nothing more can pass."""
    arcs = len(network.tails)
    amounts = zeros(arcs)
    unmet = network.demands.copy()
    starved = np.zeros(len(unmet), dtype=bool)
    proven = 0  # the shortage of the starved nodes
    for _ in track(count(), "flow", "solves"):
        still_possible = total(unmet) - proven
        if not still_possible:
            break
        used = np.flatnonzero(amounts)
        step = augment(_residual(network, amounts, used, np.minimum(unmet, still_possible)))
        moved = np.flatnonzero(step.amounts[:arcs])
        amounts[moved] += step.amounts[moved]
        amounts[used] -= step.amounts[arcs:]
        unmet = unmet - step.met
        shortage = _shortage(network, step.starved)
        if shortage > proven:
            starved = step.starved
            proven = shortage
        if proven and not maximal:
            break
    return Flow(amounts, network.demands - unmet, starved)


def _residual(network: Network, amounts: Wholes, used: Indices, demands: Wholes) -> Network:
    """The residual network: what is left of each arc, and then the `used` arcs reversed."""
    left = network.capacities.copy()
    left[used] -= amounts[used]
    return Network(
        np.concatenate([network.tails, network.heads[used]]),
        np.concatenate([network.heads, network.tails[used]]),
        np.concatenate([left, amounts[used]]),
        demands,
    )


def _shortage(network: Network, nodes: Mask) -> int:
    """The demand of these nodes, less the capacity of all arcs into them."""
    entering = nodes[network.heads] & ~nodes[network.tails]
    return total(network.demands[nodes]) - total(network.capacities[entering])


def _widen(values: NDArray[np.int64], shift: int) -> Wholes:
    """The values times `2**shift`, as integers of any size."""
    wide = zeros(len(values))
    used = np.flatnonzero(values)
    wide[used] = values[used].astype(object) << shift
    return wide


def _solve(
    tails: Indices, heads: Indices, capacities: NDArray[np.int64], demands: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], Mask]:
    """One call to OR-Tools: the amounts `[arc]`, the demand met `[node]`, and who is starved."""
    from ortools.graph.python import max_flow

    # Every arc is reversed. Push-relabel then starts from the demands, whose sum fits in 64 bits,
    # and has nothing to send back when they can be met.
    nodes = len(demands)  # and so the number of one more node, which feeds all the demands
    open_arcs = np.flatnonzero(capacities)
    needy = np.flatnonzero(demands)
    solver = max_flow.SimpleMaxFlow()
    arcs = solver.add_arcs_with_capacity(
        # The last arc is there because the solver knows only the nodes that arcs mention.
        np.concatenate([heads[open_arcs], np.full(len(needy) + 1, nodes)]).astype(np.int32),
        np.concatenate([tails[open_arcs], needy, [SOURCE]]).astype(np.int32),
        np.concatenate([capacities[open_arcs], demands[needy], [0]]),
    )
    status = solver.solve(nodes, SOURCE)
    if status != solver.OPTIMAL:
        raise InternalError(f"OR-Tools' max-flow ended with status {status}")
    flows = solver.flows(arcs)
    amounts = np.zeros_like(capacities)
    amounts[open_arcs] = flows[: len(open_arcs)]
    met = np.zeros_like(demands)
    met[needy] = flows[len(open_arcs) : -1]
    starved = np.zeros(nodes + 1, dtype=bool)
    starved[solver.get_source_side_min_cut()] = True
    return amounts, met, starved[:nodes]
