"""Answers by brute force, and random small rules. Only the Instance class is flowcheck's."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

import flowcheck as fc


def profiles(instance):
    """Every profile of type indices, with its probability."""
    if instance.joint is not None:
        total = sum(instance.joint.weights)
        return [
            (p, w / total)
            for p, w in zip(instance.joint.profiles, instance.joint.weights, strict=True)
        ]
    priors = [instance.groups[g].probabilities for g in instance.market.membership]
    return [
        (profile, math.prod(prior[t] for prior, t in zip(priors, profile, strict=True)))
        for profile in product(*(range(len(prior)) for prior in priors))
    ]


def sides(instance, levels):
    """What a chain is promised, and the expected supply when its last bidder leaves."""
    if instance.perishable:
        parts = [
            sides(batch, [[int(level == k) for level in own] for own in levels])
            for k, batch in enumerate(batches(instance), 1)
        ]
        return tuple(map(sum, zip(*parts, strict=True)))
    pairs = list(zip(instance.groups, levels, strict=True))
    promised = sum(
        group.bidders * group.probabilities[t] * group.allocation[level - 1][t]
        for group, chain in pairs
        for t, level in enumerate(chain)
        if level
    )
    supplies = (0, *instance.supplies)
    if instance.slots:
        return promised, sum(
            chance * supplies[1] * sum(instance.slots[: sum(level for _, level in present)])
            for present, chance in _caps_and_levels(instance, levels)
        )
    if any(group.cap for group in instance.groups):
        return promised, sum(
            chance * min(supplies[1], sum(cap for cap, level in present if level))
            for present, chance in _caps_and_levels(instance, levels)
        )
    if instance.joint is not None:
        return promised, sum(
            chance * supplies[max(levels[i][t] for i, t in enumerate(profile))]
            for profile, chance in profiles(instance)
        )
    available = 0
    for k in range(1, len(supplies)):
        gone = math.prod(
            sum(f for f, level in zip(group.probabilities, chain, strict=True) if level < k)
            ** group.bidders
            for group, chain in pairs
        )
        available += (supplies[k] - supplies[k - 1]) * (1 - gone)
    return promised, available


def batches(instance):
    """Each batch of a perishable rule, as a rule of one supply."""
    for k, size in enumerate(instance.market.batches):
        gains = [
            [
                [
                    x - y
                    for x, y in zip(
                        g.allocation[k], ([0] * len(g.types), *g.allocation)[k], strict=True
                    )
                ]
            ]
            for g in instance.groups
        ]
        yield instance.with_rules(gains).with_market(supplies=(size,), perishable=False)


def _caps_and_levels(instance, levels):
    """Each profile of a rule with one supply, as each bidder's cap and level, with its chance."""
    caps = [group.cap or instance.supplies[0] for group in instance.groups]
    if len(instance.groups) == 1 and instance.joint is None:  # only how many stay matters
        n, pairs = instance.bidders, zip(instance.probabilities, levels[0], strict=True)
        x = sum(f for f, level in pairs if level)
        for j in range(n + 1):
            yield [(caps[0], 1)] * j, math.comb(n, j) * x**j * (1 - x) ** (n - j)
        return
    for profile, chance in profiles(instance):
        bids = zip(instance.market.membership, profile, strict=True)
        yield [(caps[g], levels[g][t]) for g, t in bids], chance


def load(instance):
    """The load of a rule that never falls, as the largest ratio over all chains and entries."""
    if instance.perishable:
        return max(map(load, batches(instance)))
    levels = range(len(instance.supplies) + 1)
    chains = product(*(product(levels, repeat=len(group.types)) for group in instance.groups))
    ratios = [x / y for x, y in (sides(instance, chain) for chain in chains) if y]
    for group in instance.groups:
        most = [min(s, group.cap or s) * (instance.slots or [1])[0] for s in instance.supplies]
        ratios += [max(row) / s for row, s in zip(group.allocation, most, strict=True)]
    return Fraction(max(ratios))


def load_by_assignments(instance):
    """The load in floats, by the LP over ordered profiles. No type may have probability zero.

    A variable is how many pages of a batch give one slot to one bidder; a plain unit is one slot.
    """
    from scipy.optimize import linprog

    listed, qualities = profiles(instance), np.array(instance.slots or [1], dtype=float)
    shape = len(listed), len(instance.supplies), instance.bidders, len(qualities)
    rows, bounds = [], []

    def at_most(bound, where, coefficients=1, scale=0):
        (row := np.zeros(shape))[where] = coefficients
        rows.append(np.append(row, float(scale)))
        bounds.append(float(bound))

    for p, k in np.ndindex(shape[:2]):
        first = k if instance.perishable else 0
        arrived = sum(instance.market.batches[first : k + 1])
        for j in range(len(qualities)):
            at_most(arrived, np.s_[p, first : k + 1, :, j])
        for i, g in enumerate(instance.market.membership):
            at_most(arrived, np.s_[p, first : k + 1, i])
            at_most(instance.groups[g].cap or instance.supplies[-1], np.s_[p, :, i])
    for (k, batch), (i, g) in product(
        enumerate(batches(instance)), enumerate(instance.market.membership)
    ):
        for t, gain in enumerate(batch.groups[g].allocation[0]):
            chances = np.array([float(chance) * (profile[i] == t) for profile, chance in listed])
            at_most(0, np.s_[:, k, i], -np.outer(chances / chances.sum(), qualities), scale=gain)
    return -1 / linprog(np.append(np.zeros(shape), -1), A_ub=rows, b_ub=bounds).fun


def random_rule(rng, kind, most_bidders=3):
    """A small rule that never falls, with ties, flat stretches and types of probability zero."""
    if kind == "capped":
        return _capped_rule(rng, most_bidders)
    if kind in ("perishable", "slots"):
        return _perishable_rule(rng, most_bidders, with_slots=kind == "slots")
    count = rng.randint(1, 3)
    supplies = sorted(rng.sample([1, 2, 3, 4, Fraction(5, 2), Fraction(1, 3), 1000], count))
    if rng.random() < 0.5:
        supplies = list(range(1, count + 1))
    groups = 1 if kind == "identical" else rng.randint(2, 3 if count < 3 else 2)

    def group():
        types = rng.randint(1, {1: 4, 2: 3 if count < 3 else 2, 3: 2}[groups])
        rows = [[0] * types]
        for _ in supplies:
            rows.append([x + rng.choice([0, 0, 1, 2, 3, rng.randint(1, 50)]) for x in rows[-1]])
        rows[-1][-1] += 1
        if kind == "correlated":
            return {"allocation": rows[1:]}
        weights = [rng.choice([0, 1, 1, 2, 3, rng.randint(1, 30)]) for _ in range(types)]
        weights[-1] += not any(weights)
        bidders = rng.randint(1, max(2, most_bidders // groups))
        return {"bidders": bidders, "weights": weights, "allocation": rows[1:]}

    parts = [group() for _ in range(groups)]
    if kind != "correlated":
        return fc.Instance(groups=parts, supplies=supplies)
    sizes = [len(part["allocation"][0]) for part in parts]
    every = list(product(*(range(1, size + 1) for size in sizes)))
    needed = {tuple(min(t, size) for size in sizes) for t in range(1, max(sizes) + 1)}
    weights = {p: rng.randint(p in needed, 4) for p in every if p in needed or rng.random() < 0.6}
    total = sum(weights.values())
    joint = [{"profile": p, "probability": Fraction(w, total)} for p, w in weights.items()]
    return fc.Instance(groups=parts, joint=joint, supplies=supplies)


def _capped_rule(rng, most_bidders):
    """The last supply of a rule of another kind. Its first group has a cap that could bind."""
    kind = rng.choice(["identical", "identical", "unequal", "unequal", "correlated"])
    rule = random_rule(rng, kind, most_bidders if kind == "identical" else 3)
    supply = rng.choice([2, 3, Fraction(5, 2), max(2, rule.bidders // 2)])
    caps = [rng.choice([1, 1, Fraction(2, 3), Fraction(3, 2)])]
    caps += [rng.choice([1, 1, 2, Fraction(1, 2), None]) for _ in rule.groups[1:]]
    groups = tuple(
        replace(group, cap=cap and Fraction(cap))
        for group, cap in zip(rule.market.groups, caps, strict=True)
    )
    # Entries are brought near their caps, or the largest alone would nearly always set the load.
    even = [
        [[group.most(Fraction(supply)) * (x + 3) / (x + 5) if x else x for x in own[-1].row()]]
        for group, own in zip(groups, rule.rules, strict=True)
    ]
    return rule.with_market(groups=groups, supplies=(Fraction(supply),)).with_rules(even)


def _perishable_rule(rng, most_bidders, with_slots):
    """A rule of another kind, with gains so even that sets, and not single entries, bind."""
    kind = rng.choice(["identical", "identical", "unequal", "unequal", "correlated"])
    rule = random_rule(rng, kind, most_bidders if kind == "identical" else 3)
    qualities = [2, 1, 1, Fraction(1, 2), Fraction(3, 10)]
    slots = sorted(map(Fraction, rng.sample(qualities, rng.randint(1, 3))), reverse=True)
    even = []
    for group in rule.groups:
        gains = np.diff(np.array(group.allocation), axis=0, prepend=0)
        even.append(
            ((gains + 1) / (gains + 4) * (gains > 0) * np.c_[list(rule.market.batches)]).cumsum(
                axis=0
            )
        )
    return rule.with_rules(even).with_market(
        perishable=True, slots=tuple(slots) if with_slots else None
    )


def on_boundary(instance):
    """The rule scaled exactly onto the boundary."""
    return instance.scaled(1 / load(instance))
