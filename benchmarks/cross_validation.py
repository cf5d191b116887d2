"""Every method against the known verdict, and so against each other, on many seeded instances.

Some are small random rules scaled by their load, which is found by enumerating all chains. Some are
generated, with up to 60 bidders. Some have awkward shapes: ties, masses of 0 and 1e-12, and groups
with one type. Four in five lie on the boundary or within 1e-25 of it. Some have caps,
slots or perishable units; their enumerated load is also held to that of the LP over ordered
profiles, written out for scipy's `linprog`.
"""

import argparse
import math
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import flowcheck as fc
from benchmarks import reference, shapes
from benchmarks.measuring import table

HAIR = Fraction(1, 10**25)
SIDES = [("on", HAIR), ("on", HAIR), ("outside", HAIR), ("inside", HAIR), None]
SIGNS = {"inside": -1, "on": 0, "outside": 1}
# Who bids and how the rule is made, with how many rules in a hundred are so.
MIX = {
    ("identical", "enumerated"): 8,
    ("identical", "generated"): 12,
    ("identical", "awkward"): 3,
    ("unequal", "enumerated"): 12,
    ("unequal", "generated"): 14,
    ("unequal", "awkward"): 11,
    ("correlated", "enumerated"): 10,
    ("capped", "enumerated"): 10,
    ("perishable", "enumerated"): 10,
    ("slots", "enumerated"): 10,
}
FAMILIES = ["planted", "planted", "planted", "drift", "drift", "highest-bid", "reserve"]
AWKWARD_WEIGHTS = [[1], [1, 2, 3], [0, 1, 1, 10**12], [1, 10**6, 10**12]]
# Each explicit method is asked only where it takes about a tenth of a second at most.
PROFILES = {"network": 30, "lp": 60}
MULTISETS = 500
GOODS = ("capped", "perishable", "slots")
OUTCOMES = ("right", "wrong", "undecided", "crashed")


def case(seed):
    """Who bids, an instance, and its verdict."""
    rng = random.Random(seed)
    side, margin = rng.choice(SIDES) or (rng.choice(["inside", "outside"]), Fraction(1, 100))
    ((kind, making),) = rng.choices(list(MIX), MIX.values())
    groups = rng.choice([2, 2, 3]) if kind == "unequal" else 1
    verdict = "infeasible" if side == "outside" else "feasible"
    if making == "generated":
        shape = {
            "bidders": rng.randint(1, rng.choice([3, 6, 60]) // groups),
            "types": rng.randint(2, 8 // groups + 1),
            "supplies": rng.randint(1, 6),
            "groups": groups,
        }
        family = rng.choice(FAMILIES)
        return kind, fc.generate(family, side, margin=margin, seed=seed, **shape), verdict
    if making == "awkward":
        bidders = [rng.choice([1, 1, 2, 3]) for _ in range(groups)]
        weights, supplies = rng.choice(AWKWARD_WEIGHTS), rng.randint(1, 5)
        tight = shapes.priority_rule(rng, bidders, weights, [1, 2, 3, 5], supplies)
    else:
        rule = reference.random_rule(rng, kind, most_bidders=rng.choice([3, 3, 10, 60]))
        tight = reference.on_boundary(rule)
    return kind, tight.scaled(1 + SIGNS[side] * margin), verdict


def methods_for(instance):
    """The methods that apply and are quick."""
    ordered = math.prod(len(group.types) ** group.bidders for group in instance.groups)
    multisets = math.prod(
        math.comb(x.bidders + len(x.types) - 1, x.bidders) for x in instance.groups
    )
    found = [method for method, most in PROFILES.items() if ordered <= most]
    found += ["maxflow"] * (multisets <= MULTISETS)
    if instance.joint is None:
        found += (
            ["oracle", "succinct"]
            if instance.market.plain or len(instance.groups) == 1
            else ["oracle"]
        )
    return found


def trial(seed):
    """Each method's outcome on one instance."""
    kind, instance, verdict = case(seed)
    outcomes = []
    for method in methods_for(instance):
        try:
            found = fc.check(instance, method).verdict
            outcome = (
                "right" if found == verdict else "undecided" if found == "undecided" else "wrong"
            )
        except Exception as error:
            found, outcome = repr(error), "crashed"
        if outcome != "right":
            print(f"seed {seed}, {method}: {found}, not {verdict}", file=sys.stderr)
        outcomes.append((method, outcome, kind))
    if kind in GOODS and "network" in methods_for(instance) and instance.kinds.weights.all():
        agrees = math.isclose(reference.load_by_assignments(instance), reference.load(instance))
        outcomes.append(("linprog", "right" if agrees else "wrong", kind))
    return outcomes


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=250_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default, one for each core")
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.instances)
    counts, kinds = Counter(), Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        for outcomes in pool.map(trial, seeds, chunksize=20):
            kinds[outcomes[0][2]] += 1
            counts.update((method, outcome) for method, outcome, _ in outcomes)
    table(["Bidders", "Rules"], ([kind, f"{count:,}"] for kind, count in sorted(kinds.items())))
    methods = sorted({method for method, _ in counts})
    rows = ([f"`{x}`", *(f"{counts[x, outcome]:,}" for outcome in OUTCOMES)] for x in methods)
    table(["Method", *map(str.capitalize, OUTCOMES)], rows)
    return int(any(outcome != "right" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
