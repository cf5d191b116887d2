"""Answers by brute force, and random small rules. Only the Instance class is flowcheck's."""

import math
from fractions import Fraction
from itertools import product

import flowcheck as fc


def profiles(instance):
    """Every profile of type indices, with its probability."""
    if instance.joint is not None:
        total = sum(instance.joint.weights)
        return [
            (p, w / total)
            for p, w in zip(instance.joint.profiles, instance.joint.weights, strict=True)
        ]
    priors = [instance.groups[g].probabilities for g in instance.membership]
    return [
        (profile, math.prod(prior[t] for prior, t in zip(priors, profile, strict=True)))
        for profile in product(*(range(len(prior)) for prior in priors))
    ]


def sides(instance, levels):
    """What a chain is promised, and the expected supply when its last bidder leaves."""
    pairs = list(zip(instance.groups, levels, strict=True))
    promised = sum(
        group.bidders * group.probabilities[t] * group.allocation[level - 1][t]
        for group, chain in pairs
        for t, level in enumerate(chain)
        if level
    )
    supplies = (0, *instance.supplies)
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


def load(instance):
    """The load of a rule that never falls, as the largest ratio over all chains and entries."""
    levels = range(len(instance.supplies) + 1)
    chains = product(*(product(levels, repeat=len(group.types)) for group in instance.groups))
    ratios = [x / y for x, y in (sides(instance, chain) for chain in chains) if y]
    for group in instance.groups:
        ratios += [max(row) / s for row, s in zip(group.allocation, instance.supplies, strict=True)]
    return Fraction(max(ratios))


def random_rule(rng, kind, most_bidders=3):
    """A small rule that never falls, with ties, flat stretches and types of probability zero."""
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


def on_boundary(instance):
    """The rule scaled exactly onto the boundary."""
    return instance.scaled(1 / load(instance))
