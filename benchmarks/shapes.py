"""Rules of awkward shapes that lie exactly on the boundary, in plain Fractions."""

import math
from fractions import Fraction

import flowcheck as fc


def priority_shares(groups, order):
    """Each (group, type)'s chance if a unit goes to the first of the order that is present."""
    outside = [Fraction(1)] * len(groups)
    shares, before = {}, Fraction(1)
    for g, t in order:
        bidders, weights = groups[g]
        chance = Fraction(weights[t], sum(weights))
        outside[g] -= chance
        after = math.prod(x**n for x, (n, _) in zip(outside, groups, strict=True))
        shares[g, t] = (before - after) / (bidders * chance) if chance else 0
        before = after
    return shares


def priority_rule(rng, bidders, weights, sizes, supplies):
    """Every unit is sold, by a mix of priority orders, and handed over at once or later.

    `bidders` has each group's number. Its prior is drawn from `weights`, and its number of types
    from `sizes`.
    """
    groups = [(n, rng.choices(weights, k=rng.choice(sizes))) for n in bidders]
    for _, prior in groups:
        prior[-1] += not any(prior)
    score = {(g, t): rng.random() for g, (_, x) in enumerate(groups) for t in range(len(x))}
    orders, noise, prompt = rng.choice([1, 1, 2, 4]), rng.choice([0, 0.1, 1]), rng.random()
    won, rows = dict.fromkeys(score, 0), [dict.fromkeys(score, 0)]
    for k in range(supplies):
        for _ in range(orders):
            order = sorted(score, key=lambda kind: score[kind] + noise * rng.random())
            for kind, share in priority_shares(groups, order).items():
                won[kind] += Fraction(share, orders)
        last = k + 1 == supplies
        rows.append({x: won[x] if last or rng.random() < prompt else rows[-1][x] for x in won})
    return fc.Instance(
        groups=[
            {
                "bidders": n,
                "weights": prior,
                "allocation": [[row[g, t] for t in range(len(prior))] for row in rows[1:]],
            }
            for g, (n, prior) in enumerate(groups)
        ]
    )
