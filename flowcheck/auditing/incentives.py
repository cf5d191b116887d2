"""Where a bidder gains by a lie, pays more than her units' worth or her budget, or is paid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowcheck.auditing.counterexamples import Counterexample, Finding
from flowcheck.auditing.menus import Amounts, Tastes
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.profiles import Views
from flowcheck.model.arrays import Indices, in_order


class _Names(NamedTuple):
    """The properties about payments, in every profile or in expectation."""

    truthful: str
    rational: str
    affordable: str
    subsidy: str
    gains: str
    pays: str
    is_paid: str


_EX_POST = _Names(
    "dominant", "ex_post_rational", "ex_post_budget", "ex_post", "gains", "pays", "is paid"
)
_INTERIM = _Names(
    "bayesian",
    "interim_rational",
    "interim_budget",
    "interim",
    "expects to gain",
    "expects to pay",
    "expects to be paid",
)


class _Standing(NamedTuple):
    """`[case][type]`: what the truth costs and is worth to her, and the same of her best report."""

    paid: Amounts
    utilities: Amounts
    best_reports: Indices
    best_utilities: Amounts


def ex_post_findings(outcomes: Outcomes, p: int) -> Iterator[Finding]:
    """Failures for one of `peers[p]` in single profiles, among which are the worst."""
    tastes = Tastes.of(outcomes.profiles.peers[p].group)
    for views in outcomes.profiles.views(p):
        for k in range(len(outcomes.market.supplies)):
            standing = _choosing(tastes, *outcomes.at(k, views.profiles, views.bidders))
            yield from _findings(outcomes, p, k, tastes, standing, views)


def interim_findings(outcomes: Outcomes, p: int, expected: Amounts) -> Iterator[Finding]:
    """Failures for one of `peers[p]` in expectation, given her `expectations`."""
    tastes = Tastes.of(outcomes.profiles.peers[p].group)
    standing_of = _choosing if outcomes.market.joint is None else _believing
    for k, (units, paid) in enumerate(expected):
        yield from _findings(outcomes, p, k, tastes, standing_of(tastes, units, paid), None)


def _choosing(tastes: Tastes, units: Amounts, paid: Amounts) -> _Standing:
    """Where all types face the same `[case][report]` menus."""
    best = tastes.best_reports(units, paid)
    at_best = tastes.utilities(in_order(units, best), in_order(paid, best))
    return _Standing(paid, tastes.utilities(units, paid), best, at_best)


def _believing(tastes: Tastes, units: Amounts, paid: Amounts) -> _Standing:
    """Where each type has her own row of `[type][report]` expectations."""
    utilities = tastes.utilities(units.T, paid.T).T
    truthful = utilities.diagonal()
    allowed = np.where(tastes.means <= tastes.means[:, None], utilities, truthful[:, None])
    best = allowed.argmax(axis=1)
    return _Standing(paid.diagonal()[None], truthful[None], best[None], allowed.max(axis=1)[None])


def _findings(
    outcomes: Outcomes, p: int, k: int, tastes: Tastes, standing: _Standing, views: Views | None
) -> Iterator[Finding]:
    """The worst of these cases. They are the `views`, or else one expectation."""
    profiles, scale, peers = outcomes.profiles, outcomes.scale, outcomes.profiles.peers[p]
    names, labels = _INTERIM if views is None else _EX_POST, peers.group.types
    gains = standing.best_utilities - standing.utilities
    conditions = [
        (names.truthful, f"{names.gains} {{}}", gains, tastes.unit),
        (
            names.rational,
            f"{names.pays} {{}} above her units' worth",
            -standing.utilities,
            tastes.unit,
        ),
        (names.subsidy, f"{names.is_paid} {{}}", -standing.paid, 1),
    ]
    if budgets := [limit for limit in peers.group.limits if limit is not None]:
        overruns = standing.paid - scale.of(budgets).astype(standing.paid.dtype)
        conditions.append((names.affordable, f"{names.pays} {{}} above her budget", overruns, 1))

    for name, fault, excess, unit in conditions:
        case, t = divmod(int(excess.argmax()), len(labels))
        if (amount := scale.number(excess[case, t]) / unit) <= 0:
            continue
        bidder, profile = peers.bidders[0], None
        if views is not None:
            bidder = int(views.bidders[case, t])
            profile = profiles.labels(profiles.types(int(views.profiles[case, t])))
        lie = labels[standing.best_reports[case, t]] if name == names.truthful else None
        supply = outcomes.market.supplies[k]
        yield name, Counterexample(fault, supply, amount, bidder, profile, labels[t], lie)
