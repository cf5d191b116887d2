"""How large a program over profiles is, and how many values or supplies would fit."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from flowcheck.model.errors import LimitError
from flowcheck.model.grouping import Priors, at_most
from flowcheck.model.numbers import counted
from flowcheck.model.profiles import count_sorted
from flowcheck.optimal.problem import Problem

# The first five count seats x supplies.
EXACT = 400  # up to here the optimum itself is sought first
FINE = 20_000  # up to here the default gap is 1e-6
LAST_RESORT = FINE  # up to here the optimum itself is sought once floats have failed
WHOLE = 70_000  # the limit
IN_STEPS = 200_000  # the limit where Myerson's payments will do
_STEP_ENTRIES = 5_000_000  # those x values, since each seat is the sum of the steps below it
_CROWDS = 500_000  # rows for the sets of bidders that could share the best slots
_BITS = 2 * 10**9  # of the probabilities of all seats


@dataclass(frozen=True)
class Size:
    """What the work depends on.

    Attributes:
        groups: each one's bidders and types.
        bits: those of a profile's probability.
        myerson: whether the program can be solved for the steps of Myerson's payments.
    """

    groups: Sequence[tuple[int, int]]
    supplies: int
    slots: int
    bits: int
    myerson: bool

    @classmethod
    def of(cls, problem: Problem) -> "Size":
        """That of a problem."""
        market = problem.market
        groups = [(group.bidders, len(group.types)) for group in market.groups]
        unlimited = not problem.types.limited
        myerson = problem.incentives == "dominant" and (problem.favours_myerson or unlimited)
        slots, bits = len(market.qualities), market.kinds.profile_bits
        return cls(groups, len(market.supplies), slots, bits, myerson)

    @property
    def entries(self) -> float:
        """Seats x supplies; it may be infinite."""
        return self.supplies * count_sorted(self.groups).seats

    @property
    def in_steps(self) -> bool:
        """Whether that smaller program applies, and is not too dense."""
        return self.myerson and self.entries * self._types <= _STEP_ENTRIES

    @property
    def fits(self) -> bool:
        """Whether the solver takes it."""
        if self.entries > (IN_STEPS if self.in_steps else WHOLE):
            return False
        seated = sum(min(n, m) for n, m in self.groups)
        crowds = sum(math.comb(seated, size) for size in range(min(self.slots, seated)))
        return self.entries * crowds <= _CROWDS * seated and self.entries * self.bits <= _BITS

    def is_within(self, entries: float) -> bool:
        """Whether it fits, with at most so many seats x supplies."""
        return self.entries <= entries and self.fits

    @property
    def _types(self) -> int:
        return max(types for _, types in self.groups)

    def most_values(self, entries: float = math.inf) -> int:
        """The most values for each group that fit, within so many entries; 0 if none do."""

        def is_past(most: int) -> bool:
            groups = [(n, min(m, most)) for n, m in self.groups]
            return not replace(self, groups=groups).is_within(entries)

        return bisect_right(range(1, self._types + 1), False, key=is_past)

    def refusal(self, can_iron: bool) -> LimitError:
        """The error for a size that does not fit. It says what would; ironing lists no profiles."""
        counts = range(1, self.supplies)
        supplies = bisect_right(counts, False, key=lambda k: not replace(self, supplies=k).fits)
        advice = []
        if (values := self.most_values()) > 1:
            advice.append(f"at most {values:,} values for each group (`quantiles={values}`)")
        if supplies > can_iron:
            advice.append(f"at most {counted(supplies, 'supply', 'supplies')}")
        if can_iron:
            advice.append("one supply, which needs no profiles")
        amount = f"{self.entries:,.0f}" if self.entries < 10**15 else "over 1e15"
        return LimitError(
            f"this design must list every profile, and with {amount} seats x supplies it is past "
            f"the limit; use {', or '.join(advice) or 'fewer bidders, values and supplies'}"
        )


def fitted(pose: Callable[[Priors], Problem], priors: Priors) -> Problem:
    """The problem for these priors. If it has too many profiles, those not yet rounded are.

    It takes the most quantiles that keep the fine gap: more would gain less than the coarse gap
    gives away, at ten times the work. The supplies may depend on the priors, so each is posed anew.
    """
    problem = pose(priors)
    if problem.interim or (size := Size.of(problem)).fits:
        return problem
    for entries in (FINE, math.inf):

        def is_past(most: int, entries: float = entries) -> bool:
            return not Size.of(pose(at_most(priors, most))).is_within(entries)

        choices = range(2, replace(size, supplies=1).most_values(entries) + 1)
        if fitting := bisect_right(choices, False, key=is_past):
            return pose(at_most(priors, choices[fitting - 1]))
    return problem
