"""What a method is. A method proposes evidence; only the checker turns it into a verdict."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from flowcheck.model.arrays import Indices
from flowcheck.model.instance import Instance
from flowcheck.model.ratios import Ratios
from flowcheck.model.table import Table


@dataclass(frozen=True)
class Finding:
    """Shares or a table that deliver the rule, or a chain that it violates.

    Attributes:
        shares, levels: `[supply][kind]`, and `[kind]`.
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


@dataclass(frozen=True)
class Method:
    """A way to decide a rule that never falls and stays within each supply.

    Attributes:
        solve: yields findings until one is accepted. If none is, the verdict is undecided.
        admit: raises UndecidedError where the method does not apply, and LimitError where the
            instance is too large for it, without doing the work.
        explicit: whether it enumerates profiles, and so can give a table.
    """

    name: str
    solve: Callable[[Instance], Iterator[Finding]]
    admit: Callable[[Instance], None]
    explicit: bool
