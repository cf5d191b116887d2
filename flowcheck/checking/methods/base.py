"""What a method is. A method proposes evidence; only the checker turns it into a verdict."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from flowcheck.model.arrays import Indices
from flowcheck.model.certificate import Multipliers, Orders
from flowcheck.model.errors import UndecidedError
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


def refuse_tied_caps(method: str, instance: Instance) -> None:
    """Refuse them for a method that works by flows or ranks."""
    if instance.market.caps_tie_batches:
        raise UndecidedError(f"{method} cannot honour a cap at several supplies; use auto")
