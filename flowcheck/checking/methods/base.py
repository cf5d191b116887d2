"""What a method is, and what the methods share. They propose evidence, and never give a verdict."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from flowcheck.model.arrays import Indices
from flowcheck.model.certificate import Multipliers, Orders
from flowcheck.model.errors import LimitError, UndecidedError
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import Table


@dataclass(frozen=True)
class Proposal:
    """Shares, orders or a table that deliver the rule, or a chain or multipliers against it.

    Attributes:
        shares, levels: `[supply][kind]`, and `[kind]`.
        orders: `[supply]`, a lottery over priority orders.
        table: builds the ex-post rule, where the method has one.
        size: the size of the problem that the method solved, such as its nodes and arcs.
        guess: whether rounding had a part in it. If the checker rejects a guess the method goes
            on; if it rejects anything else, that is a fault.
    """

    shares: Ratios | None = None
    levels: Indices | None = None
    table: Callable[[], Table] | None = None
    size: Mapping[str, int] = field(default_factory=dict)
    guess: bool = False
    orders: Orders | None = None
    multipliers: Multipliers | None = None


@dataclass(frozen=True)
class Method:
    """A way to decide a rule that never falls and stays within each supply.

    Attributes:
        solve: yields proposals until one is accepted. If none is, the verdict is undecided.
        admit: raises UndecidedError where the method does not apply, and LimitError where the
            instance is too large for it, without doing the work.
        explicit: whether it enumerates profiles, and so can give a table.
    """

    name: str
    solve: Callable[[Instance], Iterator[Proposal]]
    admit: Callable[[Instance], None]
    explicit: bool


def own_shares(instance: Instance) -> Ratios:
    """`[supply][kind]`: the shares by which each unit is handed over as it is won."""
    return instance.gains / Ratios.of(instance.market.batches)[:, None]


def set_at(instance: Instance, k: int, members: Indices | int) -> Indices:
    """The chain that has just these kinds, all at batch `k`."""
    levels = np.zeros(len(instance.kinds), dtype=np.intp)
    levels[members] = k + 1
    return levels


def needs_profiles(instance: Instance) -> bool:
    """Whether shares prove nothing, so that a flow's evidence is its table.

    So it is under a joint prior, for groups with caps or slots, and for caps at several supplies.
    """
    if instance.market.plain:
        return instance.joint is not None
    return instance.joint is not None or len(instance.groups) > 1 or not instance.market.separable


def refuse_if_over(method: str, size: float, limit: int, what: str, instance: Instance) -> None:
    """Refuse a problem past an explicit method's limit, and name the method to use."""
    if size <= limit:
        return
    if not needs_profiles(instance):
        advice = "use succinct"
    elif method != "maxflow":
        advice = "use maxflow"
    elif instance.joint is not None:
        advice = "list fewer profiles"
    else:
        advice = "use oracle, or state fewer types or bidders"
    amount = f"{size:,.0f}" if size < 1e12 else f"{size:.0e}"
    if size == math.inf:
        amount = "over 1e300"
    raise LimitError(f"{method} would need {amount} {what}, past its limit of {limit:,}; {advice}")


def refuse_tied_caps(method: str, instance: Instance) -> None:
    """Refuse caps at several supplies, for a method that works by flows or ranks."""
    if instance.market.caps_tie_batches:
        raise UndecidedError(f"{method} cannot honour a cap at several supplies; use auto")
