"""What an audit found: its verdicts, the interim rule, and how it compares with the best auction.

The comparison is the one place where an audit calls `design`, and no verdict depends on it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise
from operator import mul
from typing import TYPE_CHECKING, NamedTuple

from flowcheck.auditing.properties import ABOUT_UNITS, KEYS, PROPERTIES, Counterexample, Interim
from flowcheck.model.display import Block, Columns, Presentable, Recorded, listing
from flowcheck.model.errors import InputError, UndecidedError
from flowcheck.model.group import Group
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.numbers import approximate, counted, show
from flowcheck.model.ratios import Ratios, Row
from flowcheck.optimal.designs import design

if TYPE_CHECKING:
    import pandas as pd

_VERDICTS = {True: "holds", False: "FAILS", None: "unknown"}
_FLOAT_ERROR = Fraction(1, 10**15)
_NO_MONEY = "under a joint prior an interim rule cannot state payments, so they are left out"


@dataclass(frozen=True, repr=False)
class Audit(Presentable, Recorded):
    """Where an auction stands. What depends on payments is None if it states none.

    Attributes:
        counterexamples: the worst case of each property that fails by more than the tolerance.
        tolerance: no larger fault was passed over. For floats, the notes give it in units and in
            money.
        reserve: the reserve of a yardstick.
        notes: what was assumed about the auction.
        subsidies: if the auction pays a bidder, the most that it does: "ex_post" in a profile, and
            "interim" in expectation.
        charge: the one that a mechanism was judged under.
    """

    market: Market
    counterexamples: Mapping[str, Counterexample]
    tolerance: Fraction
    reserve: Fraction | None
    notes: tuple[str, ...]
    subsidies: Mapping[str, Counterexample]
    charge: str | None
    _interims: tuple[Interim, ...]
    _has_payments: bool

    @property
    def holds(self) -> dict[str, bool | None]:
        """Whether each of the eight properties holds; None if that is unknown."""
        return {
            x: None if self.why_unknown(x) else x not in self.counterexamples for x in PROPERTIES
        }

    def why_unknown(self, name: str) -> str | None:
        """Why the audit could not judge this property, or None if it did."""
        first, *later = self.market.supplies
        if name == "supply_monotone" and first > 1 and not later:
            return f"the market has only the supply {show(first)}; list smaller supplies in it too"
        if name not in ABOUT_UNITS and not self._has_payments:
            return "the auction states no payments"
        return None

    @cached_property
    def instance(self) -> Instance:
        """The interim rule, with its payments unless the prior is joint."""
        return _as_instance(self.market, self._interims, self._has_payments)

    @cached_property
    def revenue(self) -> Row | None:
        """The expected revenue from truthful bids, at each supply."""
        if not self._has_payments:
            return None
        return _totals([x.in_all(row) for row in x.payments] for x in self._interims)

    @cached_property
    def welfare(self) -> Row:
        """The expected value of the units to their holders, at each supply."""
        return _totals(
            [x.in_all(tuple(map(mul, row, x.peers.group.values))) for row in x.units]
            for x in self._interims
        )

    @cached_property
    def best_revenue(self) -> tuple[float, ...] | None:
        """For each supply alone, the bound that `design` proves; None past its limits.

        It is for Bayesian auctions. Under budgets they pay no bidder in expectation. Under a joint
        prior they pay no bidder, and keep to the budgets, in every profile.
        """
        return _best(self.market, "revenue")

    @cached_property
    def best_welfare(self) -> tuple[float, ...] | None:
        """The bound on welfare, as `best_revenue` is the bound on revenue."""
        return _best(self.market, "welfare")

    def _record(self) -> Mapping[str, object]:
        """What `flowcheck audit --json` prints. There bidders count from 1."""
        return {
            "holds": self.holds,
            "counterexamples": {name: _from_one(x) for name, x in self.counterexamples.items()},
            "subsidies": {name: _from_one(x) for name, x in self.subsidies.items()},
            "supplies": self.market.supplies,
            "revenue": self.revenue,
            "welfare": self.welfare,
            "best_revenue": self.best_revenue,
            "best_welfare": self.best_welfare,
            "reserve": self.reserve,
            "charge": self.charge,
            "tolerance": self.tolerance,
            "notes": self.notes,
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each property: whether it holds, and if not, its counterexample."""
        columns = ["holds", *KEYS]
        rows = [
            [holds, *(getattr(self.counterexamples.get(name), key, None) for key in KEYS)]
            for name, holds in self.holds.items()
        ]
        import pandas as pd

        index = pd.Index(list(PROPERTIES), name="property")
        return pd.DataFrame(rows, index, columns, dtype=object)

    def _blocks(self) -> Iterator[Block]:
        market = self.market
        reserve = "" if self.reserve is None else f", with a reserve of {show(self.reserve)}"
        charge = "" if self.charge is None else f", under the charge {self.charge}"
        within = f" The tolerance is {show(self.tolerance)}." if self.tolerance else ""
        yield (
            f"Audited on every profile of {counted(market.bidders, 'bidder')}, at "
            f"{counted(len(market.supplies), 'supply', 'supplies')}{reserve}{charge}.{within}"
        )
        meanings = dict(PROPERTIES)
        skips = len(market.supplies) > 1 and _skips_a_whole_supply(market)
        if skips:
            meanings["supply_monotone"] += ", between the listed supplies"
        rows = [[name, _VERDICTS[holds], meanings[name]] for name, holds in self.holds.items()]
        yield Columns(["property", "verdict", "meaning"], rows, alarm=_VERDICTS[False])
        yield "In a profile, a random auction is judged on average over its own draws."
        if self._has_payments:
            yield f"The bids tried were {_bids(market)}. Another bid may gain."
        else:
            yield "The auction states no payments, so what depends on them is unknown."
        if skips:
            yield f"The supplies tried were {listing(market.supplies)}. Units may fall at others."
        reason = self.why_unknown("supply_monotone")
        if reason:
            yield f"Whether units are taken back is unknown, as {reason}."
        for name, case in self.counterexamples.items():
            yield f"Worst case for {name}: {case}."
        for case in self.subsidies.values():
            when = " in expectation" if case.profile is None else ""
            yield f"The auction pays a bidder{when}: {case}."
        yield from self._comparison()

    def _comparison(self) -> Iterator[Block]:
        columns = {"supply": list(map(show, self.market.supplies))}
        is_passed = False
        is_bounded = False
        for name, own in (("revenue", self.revenue), ("welfare", self.welfare)):
            if own is None:
                continue
            columns[name] = list(map(approximate, own))
            best = getattr(self, f"best_{name}")
            if best is not None:
                pairs = list(zip(own, map(Fraction, best), strict=True))
                columns[f"best {name}"] = [_beside(*pair) for pair in pairs]
                is_bounded = True
                is_passed |= any(x > most * (1 + _FLOAT_ERROR) for x, most in pairs)
        yield "In expectation, if all bid truthfully:"
        yield Columns(list(columns), list(zip(*columns.values(), strict=True)))
        if not is_bounded:
            yield (
                "The market is past the limits of `design`, or could not be settled, "
                "so the best is not known."
            )
            return
        rivals = _rivals(self.market)
        yield (
            "The best is a proved bound for that supply alone; "
            "this auction's part of it is in brackets."
        )
        yield f"The bound is for feasible auctions that {rivals.words}."
        failed = [name for name in rivals.properties if name in self.counterexamples]
        reasons = [f"fails {' and '.join(failed)}"] if failed else []
        if rivals.barred_subsidy in self.subsidies:
            reasons.append("pays a bidder")
        if is_passed and reasons:
            yield f"This one can pass it because it {', and '.join(reasons)}."

    def __repr__(self) -> str:
        failed = ", ".join(self.counterexamples)
        return f"<Audit: fails {failed}>" if failed else "<Audit: nothing fails>"


def _as_instance(market: Market, interims: Sequence[Interim], has_payments: bool) -> Instance:
    """The interim rule. A group whose bidders expect different things is split into bidders."""
    groups: list[Group] = []
    owners: list[Interim] = []
    for _, members in groupby(interims, key=lambda interim: id(interim.peers.group)):
        first, *others = members
        group = first.peers.group
        if all((x.units, x.payments) == (first.units, first.payments) for x in others):
            groups.append(group)
            owners.append(first)
            continue
        for i, own in enumerate((first, *others), 1):
            groups.append(replace(group, bidders=1, name=group.name and f"{group.name} {i}"))
            owners.append(own)
    market = market.replace(groups=tuple(groups)).for_a_rule()
    rule = Instance.of(market, (Ratios.of_rows(x.units) for x in owners))
    if not has_payments:
        return rule
    if market.joint is not None:
        return rule.with_notes(_NO_MONEY)
    return rule.with_payments(Ratios.of_rows(x.payments) for x in owners)


def _totals(rows: Iterable[list[Fraction]]) -> Row:
    return tuple(sum(column, Fraction(0)) for column in zip(*rows, strict=True))


def _from_one(case: Counterexample) -> Counterexample:
    """The case with its bidder counted from 1."""
    return case if case.bidder is None else replace(case, bidder=case.bidder + 1)


def _skips_a_whole_supply(market: Market) -> bool:
    """Whether some whole supply below the last is not listed."""
    steps = pairwise((Fraction(0), *market.supplies))
    return any(math.floor(before) + 1 < after for before, after in steps)


def _bids(market: Market) -> str:
    """The lies that an audit tries, in words."""
    first, *others = (group.types for group in market.groups)
    if any(labels != first for labels in others):
        return "the types of each bidder's group"
    return f"the market's types: {listing(first)}"


# The comparison with the best.


def _best(market: Market, objective: str) -> tuple[float, ...] | None:
    """`[supply]`: the proved bound, for the prior at that supply alone; None if there is none."""
    bare = market.without_samples().replace(notes=(), origin=None)
    alone = [bare.replace(supplies=(supply,)) for supply in market.supplies]
    try:
        return tuple(design(market=x, objective=objective).bound for x in alone)
    except (InputError, UndecidedError):
        return None


def _beside(own: Fraction, best: Fraction) -> str:
    return f"{approximate(best)} ({approximate(100 * own / best, 4)}%)" if best > 0 else "0"


class _Rivals(NamedTuple):
    """The auctions that a market's bounds are for: their properties, and those in words."""

    properties: tuple[str, ...]
    barred_subsidy: str | None
    words: str


def _rivals(market: Market) -> _Rivals:
    """The auctions that the proof checkers' default constraints cover.

    Those bar negative payments: in expectation for independent bidders, and in every profile under
    a joint prior, where budgets hold in every profile too. For independent bidders with no budget
    that loses nothing, since Myerson's payments are the highest and are never negative.
    """
    always = ("feasible", "bayesian", "interim_rational")
    truthful = "are truthful and individually rational in expectation"
    has_budgets = any(limit is not None for group in market.groups for limit in group.limits)
    if market.joint is not None:
        within = " or pass a budget" if has_budgets else ""
        words = f"{truthful}, and never pay a bidder{within} in any profile"
        return _Rivals((*always, "ex_post_budget"), "ex_post", words)
    if has_budgets:
        words = (
            "are truthful, individually rational and within budget, and never pay a bidder, "
            "all in expectation"
        )
        return _Rivals((*always, "interim_budget"), "interim", words)
    return _Rivals(always, None, truthful)
