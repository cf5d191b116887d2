"""Seeded markets of every kind: designs over profiles against `audit`, and one LP over them all.

Each market is designed twice, in exact arithmetic and as a large one would be, in floats.
"""

import math
import random
import sys
from itertools import product

import flowcheck as fc
from benchmarks import design_validation
from benchmarks.measuring import quick_mode

KINDS = ("plain", *design_validation.GOODS, "joint")
PROMISES = [
    *(("dominant", payments) for payments in ("any", "per-unit", "ex-post")),
    *(("bayesian", payments) for payments in ("ex-post", "any", "per-unit")),
]


def random_case(seed):
    """A kind of market, a market, and the options of a design that must list its profiles."""
    rng, kind = random.Random(f"profiles {seed}"), KINDS[seed % len(KINDS)]
    goods = kind if kind in design_validation.GOODS else None
    if kind == "joint":
        goods = rng.choice([None, None, *design_validation.GOODS])
    _, market, objective, _ = design_validation.random_case(rng.randrange(10**6), goods)
    incentives, payments = rng.choice(PROMISES if kind in ("joint", "caps") else PROMISES[:4])
    keys = {key: getattr(market, key) for key in ("supply_weights", "perishable", "slots")}
    keys |= {"groups": [group.stated() for group in market.groups], "supplies": market.supplies}
    if payments == "ex-post":
        keys["supplies"] = [2 * supply for supply in market.supplies]
        for group in keys["groups"]:
            group["cap"] = group.get("cap") and math.ceil(group["cap"])
            if market.slots:
                group |= {"budget": None, "budgets": None, "types": range(len(group["types"]))}
    market = fc.Market(**keys)
    options = {"objective": objective, "payments": payments, "incentives": incentives}
    return kind, correlated(market, keys, rng) if kind == "joint" else market, options


def correlated(market, keys, rng):
    """The same bidders under a joint prior that leaves some profiles out."""
    bidders = [group for group in market.groups for _ in range(group.bidders)]
    labels = [group.types for group in bidders]
    weights = {profile: rng.choice([0, 1, 2, 9]) for profile in product(*labels)}
    for t in range(max(map(len, labels))):  # every type must occur
        weights[tuple(own[t % len(own)] for own in labels)] += 1
    total = sum(weights.values())
    joint = [{"profile": x, "probability": f"{w}/{total}"} for x, w in weights.items() if w]
    groups = [group.stated() | {"bidders": 1, "weights": None} for group in bidders]
    return fc.Market(**keys | {"groups": groups, "joint": joint})


def outcomes(seed):
    """A market's kind, and how its designs are judged."""
    kind, market, options = random_case(seed)
    return kind, design_validation.judged(market, **options)


def main(arguments=None):
    seeds = range(5 if quick_mode(__doc__, arguments) else 1500)
    return design_validation.report(((seed, outcomes(seed)) for seed in seeds), KINDS)


if __name__ == "__main__":
    sys.exit(main())
