"""Seeded markets of every kind: designs over profiles against `audit`, and one LP over them all.

Each market is designed twice, in exact arithmetic and as a large one would be, in floats.
"""

import math
import random
import sys
from collections import Counter
from itertools import product

import flowcheck as fc
from benchmarks import design_validation
from benchmarks.measuring import quick_mode, table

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
    labels = [group.labels for group in bidders]
    weights = {profile: rng.choice([0, 1, 2, 9]) for profile in product(*labels)}
    for t in range(max(map(len, labels))):  # every type must occur
        weights[tuple(own[t % len(own)] for own in labels)] += 1
    total = sum(weights.values())
    joint = [{"profile": x, "probability": f"{w}/{total}"} for x, w in weights.items() if w]
    groups = [group.stated() | {"bidders": 1, "weights": None} for group in bidders]
    return fc.Market(**keys | {"groups": groups, "joint": joint})


def promised(market, payments, incentives, **_):
    """The properties of `audit` that such a design must have."""
    names = ["feasible", "supply_monotone", "bayesian", "interim_rational", "interim_budget"]
    if incentives == "dominant":
        names += ["dominant"]
    if incentives == "dominant" or payments == "ex-post":
        names += ["ex_post_rational", "ex_post_budget"]
    return names + ["ex_post_budget"] * (market.joint is not None)


def outcomes(seed):
    """The market's kind, and for exact arithmetic and for floats whether the design agrees."""
    kind, market, options = random_case(seed)
    best, found = design_validation.over_all_profiles(market, **options), []
    for method in fc.design, design_validation.in_floats:
        try:
            design = method(market=market, **options)
        except fc.UndecidedError:
            found.append("undecided")
        except fc.InputError:  # there is no revenue, and so no ratio
            found.append("agree" if best < 1e-9 else "disagree")
        else:
            audit = fc.audit(market, fc.extract(design))
            holds = all(audit.holds[name] for name in promised(market, **options))
            earns = (audit.revenue, audit.welfare) == (design.revenue, design.welfare)
            agrees = holds and earns and design_validation.brackets(design, best)
            found.append("agree" if agrees else "disagree")
    return kind, found


def main(arguments=None):
    counts = Counter()
    for seed in range(5 if quick_mode(__doc__, arguments) else 300):
        kind, found = outcomes(seed)
        counts.update((kind, outcome) for outcome in found)
        if set(found) != {"agree"}:
            print(f"seed {seed}, {kind}: {found}", file=sys.stderr)
    words = ["agree", "disagree", "undecided"]
    rows = ([kind, *(counts[kind, word] for word in words)] for kind in KINDS)
    table(["Markets", "Designs that agree", "Disagree", "Undecided"], rows)
    return int(any(word != "agree" for _, word in counts))


if __name__ == "__main__":
    sys.exit(main())
