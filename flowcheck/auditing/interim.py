"""What each bidder expects from an auction, and so its interim rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby

import numpy as np
from gmpy2 import mpq

from flowcheck.auditing.menus import Amounts
from flowcheck.auditing.outcomes import Outcomes
from flowcheck.auditing.profiles import Peers
from flowcheck.model.arrays import Indices, Wholes, total, wholes
from flowcheck.model.group import Group, Joint
from flowcheck.model.instance import Instance
from flowcheck.model.market import Market
from flowcheck.model.ratios import Matrix, Ratios, Row

_NO_MONEY = "under a joint prior an interim rule cannot state payments, so they are left out"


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


def expectations(outcomes: Outcomes, p: int) -> Amounts:
    """`[supply][units or payments][belief][report]`: what one of `peers[p]` expects, on the scale.

    With independent bidders there is one belief about her rivals. Otherwise each type has its own.
    """
    if (joint := outcomes.market.joint) is not None:
        return np.stack(list(_correlated(outcomes, joint, p)), axis=2)
    sums, weight = np.zeros((), dtype=object), 0
    for views in outcomes.profiles.views(p):
        sums = sums + _weighted(outcomes, views.weights, views.profiles, views.bidders)
        weight += total(views.weights)
    return np.expand_dims(sums * mpq(1, weight), 2)


def _correlated(outcomes: Outcomes, joint: Joint, bidder: int) -> Iterator[Amounts]:
    """For each true type, the means over the rivals who are listed with it."""
    profiles, listed, counts = outcomes.profiles, np.array(joint.profiles), wholes(joint.counts)
    strides = np.array([profiles.stride(i) for i in range(len(profiles.peers))])
    reports = np.arange(len(profiles.groups[bidder].types))
    for t in reports:
        own = listed[:, bidder] == t
        numbers = (listed[own] @ strides)[:, None] + (reports - t) * strides[bidder]
        yield _weighted(outcomes, counts[own], numbers, bidder) * mpq(1, total(counts[own]))


def _weighted(
    outcomes: Outcomes, weights: Wholes, profiles: Indices, bidders: Indices | int
) -> Amounts:
    """`[supply][units or payments][report]`: weighted sums over `[view][report]` profiles."""
    each = (outcomes.at(k, profiles, bidders) for k in range(len(outcomes.market.supplies)))
    return np.array([[weights @ amounts for amounts in pair] for pair in each], dtype=object)


def interim_of(outcomes: Outcomes, p: int, expected: Amounts) -> Interim:
    """The truthful part of what `expectations` gives."""
    types = np.arange(expected.shape[-1])
    truthful = expected[:, :, 0 if outcomes.market.joint is None else types, types]
    units, payments = (
        tuple(tuple(map(outcomes.scale.number, row)) for row in truthful[:, part])
        for part in range(2)
    )
    return Interim(outcomes.profiles.peers[p], units, payments)


def as_instance(market: Market, interims: Sequence[Interim], has_payments: bool) -> Instance:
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
