"""The properties that an audit judges, and the search of the outcomes for counterexamples.

Units are judged profile by profile. Payments are judged as one bidder sees them: her rivals' bids
give her a menu with an offer for each report, and each of her types picks the best. The same is
then done for her _expectations. None of this may call model/incentives.py, which it is a check on.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from gmpy2 import mpq

from flowcheck.auditing.outcomes import Outcomes, Peers, ScaledAmounts, Views, room
from flowcheck.model.arrays import Indices, Wholes, in_order, total, wholes
from flowcheck.model.display import listing, shown
from flowcheck.model.fields import Label
from flowcheck.model.group import Group, Joint
from flowcheck.model.numbers import show
from flowcheck.model.ratios import Matrix, Ratios, Row
from flowcheck.runtime.progress import track

PROPERTIES = {
    "feasible": "nothing is oversold, in any profile",
    "supply_monotone": "no units are taken back, in any profile",
    "dominant": "no lie among the market's types gains, in any profile (DSIC)",
    "bayesian": "no lie among the market's types gains, in expectation (BIC)",
    "ex_post_rational": "nobody pays above her units' worth, in any profile",
    "interim_rational": "nobody pays above her units' worth, in expectation",
    "ex_post_budget": "nobody pays above her budget, in any profile",
    "interim_budget": "nobody pays above her budget, in expectation",
}
ABOUT_UNITS = ("feasible", "supply_monotone")  # the others need payments
SUBSIDIES = ("ex_post", "interim")  # a bidder is paid: in a profile, and in expectation
KEYS = ("supply", "amount", "bidder", "profile", "type", "lie")

Violation: TypeAlias = tuple[str, "Counterexample"]  # a property or a subsidy, and a case of it


def judge(outcomes: Outcomes) -> tuple[list[Violation], list[Interim]]:
    """Some violations, among which are the worst of each name; and what the bidders expect."""
    violations = list(_unit_violations(outcomes))
    interims = []
    for p in track(range(len(outcomes.profiles.peers)), "auditing", "bidders"):
        expected = _expectations(outcomes, p)
        interims.append(_interim_of(outcomes, p, expected))
        if outcomes.payments is not None:
            violations += _payment_violations(outcomes, p, expected)
    return violations, interims


@dataclass(frozen=True, eq=False, repr=False)
class Counterexample(Mapping[str, object]):
    """Where a property fails, and by how much. As a mapping it has the attributes that apply.

    Attributes:
        fault: what happens there, with a place for the amount.
        bidder: counted from 0.
        profile: each bidder's true type.
        type, lie: the bidder's true type, and the one that she gains by naming.
    """

    fault: str
    supply: Fraction
    amount: Fraction
    bidder: int | None = None
    profile: tuple[Label, ...] | None = None
    type: Label | None = None
    lie: Label | None = None

    def __iter__(self) -> Iterator[str]:
        return (key for key in KEYS if getattr(self, key) is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, key: str) -> object:
        if key not in list(self):
            raise KeyError(key)
        return getattr(self, key)

    def __str__(self) -> str:
        where = f"at supply {show(self.supply)}"
        if self.profile is not None:
            where += f" with types ({listing(self.profile)})"
        who = "the auction" if self.bidder is None else f"bidder {self.bidder + 1}"
        if self.profile is None and self.type is not None:
            who += f" of type {shown(self.type)}"
        lie = "" if self.lie is None else f" by bidding {shown(self.lie)}"
        return f"{where}, {who} {self.fault.format(show(self.amount))}{lie}"

    def __repr__(self) -> str:
        return f"<Counterexample: {self}>"


# Units: none are oversold or taken back.


def _unit_violations(outcomes: Outcomes) -> Iterator[Violation]:
    """Failures of `feasible` and `supply_monotone`, among which are the worst."""
    profiles = outcomes.profiles
    for k, supply in enumerate(outcomes.market.supplies):
        for chunk in profiles.chunks():
            for name, fault, excess, bidders in _excesses(outcomes, k, chunk):
                row, column = divmod(int(excess.argmax()), excess.shape[1])
                amount = outcomes.scale.number(excess[row, column])
                if amount > 0:
                    labels = profiles.labels(profiles.types(chunk.start + row))
                    bidder = None if bidders is None else int(bidders[column])
                    own = None if bidder is None else labels[bidder]
                    yield name, Counterexample(fault, supply, amount, bidder, labels, own)


def _excesses(
    outcomes: Outcomes, k: int, chunk: slice
) -> Iterator[tuple[str, str, ScaledAmounts, Indices | None]]:
    """Each condition's property, its fault in words, and `[profile][column]` how far it fails.

    Last come the bidders of the columns, if each column is about one bidder.
    """
    market = outcomes.market
    groups = outcomes.profiles.groups
    units = outcomes.amounts[outcomes.units[k, chunk]]
    everyone = np.arange(len(groups))
    stock = "the supply" if market.slots is None else "the slots hold"
    oversold = _oversold(outcomes, units, market.supplies[k])
    yield "feasible", f"hands out {{}} more than {stock}", oversold, None
    yield "feasible", "holds {} less than nothing", -units, everyone
    capped = np.flatnonzero([group.cap is not None for group in groups])
    if len(capped):
        caps = outcomes.scale.of(filter(None, (group.cap for group in groups)))
        yield "feasible", "holds {} more than her cap", units[:, capped] - caps, capped
    if k:
        gains = units - outcomes.amounts[outcomes.units[k - 1, chunk]]
        yield "supply_monotone", "holds {} less than at the supply before", -gains, everyone
        if market.perishable:
            batch = market.supplies[k] - market.supplies[k - 1]
            late = _oversold(outcomes, np.maximum(gains, 0), batch)
            yield "feasible", "hands out {} more than this batch holds", late, None


def _oversold(outcomes: Outcomes, units: ScaledAmounts, pages: Fraction) -> ScaledAmounts:
    """`[profile][set]`: how far all bidders, and those who hold most, pass what they can get.

    Clicks can be shared out exactly when the largest j holdings fit the best j slots, for each j.
    """
    most = outcomes.scale.of(room(outcomes.market, pages))
    excess = [units.sum(axis=1, keepdims=True) - most[-1]]
    few = min(len(most) - 1, units.shape[1])
    if few:
        largest_first = np.sort(units, axis=1)[:, ::-1]
        excess.append(largest_first[:, :few].cumsum(axis=1) - most[:few])
    return np.hstack(excess)


# What each bidder expects.


@dataclass(frozen=True)
class Interim:
    """What one of these peers expects when all tell the truth.

    Attributes:
        units, payments: `[supply][type]`. Unstated payments are zeros.
    """

    peers: Peers
    units: Matrix
    payments: Matrix

    def in_all(self, amounts: Row) -> Fraction:
        """The expected sum over the peers, of an amount for each type."""
        counts = self.peers.group.counts
        weighted = sum(count * amount for count, amount in zip(counts, amounts, strict=True))
        return Fraction(weighted) * len(self.peers.bidders) / sum(counts)


def _expectations(outcomes: Outcomes, p: int) -> ScaledAmounts:
    """`[supply][units or payments][belief][report]`: what one of `peers[p]` expects, on the scale.

    With independent bidders there is one belief about her rivals. Otherwise each type has its own.
    """
    joint = outcomes.market.joint
    if joint is not None:
        return np.stack(list(_correlated(outcomes, joint, p)), axis=2)
    sums = np.zeros((), dtype=object)
    weight = 0
    for views in outcomes.profiles.views(p):
        sums = sums + _weighted(outcomes, views.weights, views.profiles, views.bidders)
        weight += total(views.weights)
    return np.expand_dims(sums * mpq(1, weight), 2)


def _correlated(outcomes: Outcomes, joint: Joint, bidder: int) -> Iterator[ScaledAmounts]:
    """For each true type, the means over the rivals who are listed with it."""
    profiles = outcomes.profiles
    listed = np.array(joint.profiles)
    counts = wholes(joint.counts)
    strides = np.array([profiles.stride(i) for i in range(len(profiles.peers))])
    reports = np.arange(len(profiles.groups[bidder].types))
    for t in reports:
        own = listed[:, bidder] == t
        numbers = (listed[own] @ strides)[:, None] + (reports - t) * strides[bidder]
        yield _weighted(outcomes, counts[own], numbers, bidder) * mpq(1, total(counts[own]))


def _weighted(
    outcomes: Outcomes, weights: Wholes, profiles: Indices, bidders: Indices | int
) -> ScaledAmounts:
    """`[supply][units or payments][report]`: weighted sums over `[view][report]` profiles."""
    each = (outcomes.at(k, profiles, bidders) for k in range(len(outcomes.market.supplies)))
    return np.array([[weights @ amounts for amounts in pair] for pair in each], dtype=object)


def _interim_of(outcomes: Outcomes, p: int, expected: ScaledAmounts) -> Interim:
    """The truthful part of what `_expectations` gives."""
    types = np.arange(expected.shape[-1])
    beliefs = 0 if outcomes.market.joint is None else types
    truthful = expected[:, :, beliefs, types]
    units = tuple(tuple(map(outcomes.scale.number, row)) for row in truthful[:, 0])
    payments = tuple(tuple(map(outcomes.scale.number, row)) for row in truthful[:, 1])
    return Interim(outcomes.profiles.peers[p], units, payments)


# Payments: lies, losses, budgets and subsidies.


class _Wording(NamedTuple):
    """The names and verbs of the properties about payments, in every profile or in expectation."""

    truthful: str
    rational: str
    affordable: str
    subsidy: str
    gains: str
    pays: str
    is_paid: str


_EX_POST = _Wording(
    "dominant", "ex_post_rational", "ex_post_budget", "ex_post", "gains", "pays", "is paid"
)
_INTERIM = _Wording(
    "bayesian",
    "interim_rational",
    "interim_budget",
    "interim",
    "expects to gain",
    "expects to pay",
    "expects to be paid",
)


def _payment_violations(outcomes: Outcomes, p: int, expected: ScaledAmounts) -> Iterator[Violation]:
    """Failures for one of `peers[p]`, in single profiles and then in what she has `expected`."""
    tastes = _Tastes(outcomes.profiles.peers[p].group)
    for views in outcomes.profiles.views(p):
        for k in range(len(outcomes.market.supplies)):
            responses = _choosing(tastes, *outcomes.at(k, views.profiles, views.bidders))
            yield from _worst_cases(outcomes, p, k, tastes, responses, views)
    responses_to = _choosing if outcomes.market.joint is None else _believing
    for k, (units, paid) in enumerate(expected):
        yield from _worst_cases(outcomes, p, k, tastes, responses_to(tastes, units, paid), None)


def _worst_cases(
    outcomes: Outcomes, p: int, k: int, tastes: _Tastes, responses: _Responses, views: Views | None
) -> Iterator[Violation]:
    """The worst of these cases. They are the `views`, or else one expectation."""
    profiles = outcomes.profiles
    peers = profiles.peers[p]
    labels = peers.group.types
    names = _INTERIM if views is None else _EX_POST
    gains = responses.best_utilities - responses.utilities
    losses = -responses.utilities
    conditions = [
        (names.truthful, f"{names.gains} {{}}", gains, tastes.unit),
        (names.rational, f"{names.pays} {{}} above her units' worth", losses, tastes.unit),
        (names.subsidy, f"{names.is_paid} {{}}", -responses.paid, 1),
    ]
    budgets = [limit for limit in peers.group.limits if limit is not None]
    if budgets:
        overruns = responses.paid - outcomes.scale.of(budgets).astype(responses.paid.dtype)
        conditions.append((names.affordable, f"{names.pays} {{}} above her budget", overruns, 1))

    for name, fault, excess, unit in conditions:
        case, t = divmod(int(excess.argmax()), len(labels))
        amount = outcomes.scale.number(excess[case, t]) / unit
        if amount <= 0:
            continue
        bidder = peers.bidders[0]
        profile = None
        if views is not None:
            bidder = int(views.bidders[case, t])
            profile = profiles.labels(profiles.types(int(views.profiles[case, t])))
        lie = labels[responses.best_reports[case, t]] if name == names.truthful else None
        supply = outcomes.market.supplies[k]
        yield name, Counterexample(fault, supply, amount, bidder, profile, labels[t], lie)


class _Responses(NamedTuple):
    """`[case][type]`: what the truth costs and is worth to her, and the same of her best report."""

    paid: ScaledAmounts
    utilities: ScaledAmounts
    best_reports: Indices
    best_utilities: ScaledAmounts


def _choosing(tastes: _Tastes, units: ScaledAmounts, paid: ScaledAmounts) -> _Responses:
    """The best responses where all types face the same `[case][report]` menus."""
    best = tastes.best_reports(units, paid)
    at_best = tastes.utilities(in_order(units, best), in_order(paid, best))
    return _Responses(paid, tastes.utilities(units, paid), best, at_best)


def _believing(tastes: _Tastes, units: ScaledAmounts, paid: ScaledAmounts) -> _Responses:
    """The best responses where each type has her own row of `[type][report]` expectations."""
    utilities = tastes.utilities(units.T, paid.T).T
    truthful = utilities.diagonal()
    allowed = np.where(tastes.means <= tastes.means[:, None], utilities, truthful[:, None])
    best = allowed.argmax(axis=1)
    return _Responses(paid.diagonal()[None], truthful[None], best[None], allowed.max(axis=1)[None])


class _Tastes:
    """A group's types. Utilities are whole on the amounts' scale once multiplied by `unit`.

    Attributes:
        values: `[type]`, times `unit`.
        means: `[type]`, the rank of its budget. A type can name only those of no greater means.
    """

    def __init__(self, group: Group) -> None:
        self.values, self.unit = Ratios.of(group.values).shared()
        budgets = np.array(group.budgets or [0] * len(group.types), dtype=object)
        _, self.means = np.unique(budgets, return_inverse=True)

    def utilities(self, units: ScaledAmounts, paid: ScaledAmounts) -> ScaledAmounts:
        """`[menu][type]`: what each type gets from her own entry."""
        utilities: ScaledAmounts = self.values.astype(units.dtype) * units - self.unit * paid
        return utilities

    def best_reports(self, units: ScaledAmounts, paid: ScaledAmounts) -> Indices:
        """`[menu][type]`: the report that serves each type best, given `[menu][report]` amounts."""
        values = self.values.astype(units.dtype)
        best = np.empty(units.shape, np.intp)
        for level in range(self.means.max() + 1):
            types = np.flatnonzero(self.means == level)
            types = types[values[types].argsort()]
            offers = np.flatnonzero(self.means <= level)
            order = offers[units[:, offers].argsort(axis=1, kind="stable")]
            costs = self.unit * in_order(paid, order)
            best[:, types] = in_order(order, _choices(values[types], in_order(units, order), costs))
        return best


def _choices(values: ScaledAmounts, units: ScaledAmounts, costs: ScaledAmounts) -> Indices:
    """`[menu][value]`: the first best offer, for rising values and offers of rising units.

    Trying every offer for every value takes quadratic time. But a higher value never chooses an
    earlier offer (single crossing). So the choice of the middle value splits the offers between
    the lower values and the higher, and so on: m log m in all.

    >>> _choices(np.array([1, 3, 9]), units=np.array([[0, 1, 2]]), costs=np.array([[0, 2, 7]]))
    array([[0, 1, 2]])
    """
    menus, offers = units.shape
    units = units.ravel()
    costs = costs.ravel()
    count = len(values)
    # Columns 1 to `count` are the values'. The outer two hold each menu's first and last offer.
    first: Indices = offers * np.arange(menus)[:, None]
    chosen: Indices = first.repeat(count + 2, axis=1)
    chosen[:, -1] += offers - 1
    for step in (2**power for power in reversed(range(count.bit_length()))):
        middles = np.arange(step, count + 1, 2 * step)
        # For each menu and middle value, a run of offers to try. The runs lie end to end.
        low = chosen[:, middles - step].ravel()
        lengths = chosen[:, np.minimum(middles + step, count + 1)].ravel() - low + 1
        starts = lengths.cumsum() - lengths
        tried = np.arange(lengths.sum()) + (low - starts).repeat(lengths)
        tried_by = np.tile(values[middles - 1], menus).repeat(lengths)
        utilities = tried_by * units[tried] - costs[tried]
        hits = np.flatnonzero(utilities == np.maximum.reduceat(utilities, starts).repeat(lengths))
        chosen[:, middles] = tried[hits[hits.searchsorted(starts)]].reshape(menus, -1)
    return (chosen - first)[:, 1:-1]
