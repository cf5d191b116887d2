"""An auction in a seller's terms: whom it serves, whom it treats alike, and whose budget binds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flowcheck.model.market import Market
from flowcheck.model.numbers import fraction
from flowcheck.optimal.type_space import TypeSpace
from flowcheck.proof_checker import Table

_NEARLY = 1 - Fraction(1, 10**5)  # of a budget; a rounded auction stays a little short of it
_TRACE = Fraction(1, 10**7)  # of the most that a bidder can hold


@dataclass(frozen=True)
class Terms:
    """What the bidders of a group who have one budget meet at one supply.

    Values that never occur are left out.

    Attributes:
        reserve: the lowest value that gets any units; None if none does.
        pools: the lowest and the highest of each run of values that get the same units.
        binds_from: the lowest value that pays the whole budget; None if none does.
    """

    group: int
    budget: Fraction | None
    supply: Fraction
    reserve: Fraction | None
    pools: tuple[tuple[Fraction, Fraction], ...]
    binds_from: Fraction | None


def terms_of(market: Market, allocation: Table, payments: Table, mixed: bool) -> Iterator[Terms]:
    """The terms, by group, budget and supply. The tables are `[group][supply][type]`.

    An auction may have been `mixed` with a trace of another to make it exact. That is left out.
    """
    for ladder in TypeSpace(market).ladders:
        g = ladder.group
        group, budget = market.groups[g], None if ladder.budget is None else fraction(ladder.budget)
        types = [t for t in (ladder.kinds - market.kinds.starts[g]).tolist() if group.weights[t]]
        rows = zip(market.supplies, allocation[g], payments[g], strict=True)
        for supply, units, paid in rows:
            trace = _TRACE * group.most(supply) * market.qualities[0] if mixed else 0
            served = [t for t in types if units[t] > trace]
            tiers = [[group.values[t] for t in tier] for tier in _tiers(served, units, trace)]
            whole = None if budget is None else _NEARLY * budget
            bound = (group.values[t] for t in served if whole is not None and paid[t] >= whole)
            pools = tuple((tier[0], tier[-1]) for tier in tiers if len(tier) > 1)
            yield Terms(g, budget, supply, tiers[0][0] if tiers else None, pools, next(bound, None))


def _tiers(types: list[int], units: Sequence[Fraction], trace: Fraction | int) -> list[list[int]]:
    """The runs of these types that get the same units, but for a trace."""
    tiers: list[list[int]] = []
    for t in types:
        if tiers and abs(units[t] - units[tiers[-1][0]]) <= trace:
            tiers[-1].append(t)
        else:
            tiers.append([t])
    return tiers
