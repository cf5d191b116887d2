"""Every method against the known verdict, and so against each other, on many seeded instances.

Half are small random rules scaled by their load, which is found by enumerating all chains. Half are
generated, with up to 60 bidders. Four in five lie on the boundary or within 1e-25 of it.
"""

import argparse
import math
import random
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import flowcheck as fc
from benchmarks import reference
from benchmarks.measuring import table

HAIR = Fraction(1, 10**25)
SIDES = [("on", HAIR), ("on", HAIR), ("outside", HAIR), ("inside", HAIR), None]
# Each explicit method is asked only where it takes under about a second.
PROFILES = {"network": 150, "lp": 300}
MULTISETS = 3000


def case(seed):
    """An instance and its verdict."""
    rng = random.Random(seed)
    side, margin = rng.choice(SIDES) or (rng.choice(["inside", "outside"]), Fraction(1, 100))
    if seed % 2:
        kind = rng.choice(["identical", "unequal", "correlated", "capped"])
        rule = reference.random_rule(rng, kind, most_bidders=rng.choice([3, 3, 10, 60]))
        sign = {"inside": -1, "on": 0, "outside": 1}[side]
        instance = reference.on_boundary(rule).scaled(1 + sign * margin)
    else:
        groups = rng.choice([1, 1, 2, 3])
        instance = fc.generate(
            rng.choice(
                ["planted", "planted", "planted", "drift", "drift", "highest-bid", "reserve"]
            ),
            side,
            bidders=rng.randint(1, rng.choice([3, 6, 60]) // groups),
            types=rng.randint(2, 8 // groups + 1),
            supplies=rng.randint(1, 6),
            groups=groups,
            margin=margin,
            seed=seed,
        )
    return instance, "infeasible" if side == "outside" else "feasible"


def methods_for(instance):
    """The methods that apply and are quick."""
    ordered = math.prod(len(group.types) ** group.bidders for group in instance.groups)
    multisets = math.prod(
        math.comb(x.bidders + len(x.types) - 1, x.bidders) for x in instance.groups
    )
    found = [method for method, most in PROFILES.items() if ordered <= most]
    found += ["maxflow"] * (multisets <= MULTISETS)
    if instance.joint is None and instance.capped:
        if len(instance.groups) == 1:
            found.append("succinct")
    elif instance.joint is None:
        found += ["oracle", "succinct"]
    return found


def trial(seed):
    """Each method's outcome on one instance."""
    instance, verdict = case(seed)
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
        outcomes.append((method, outcome, instance.bidders))
    return outcomes


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args(arguments)
    seeds = range(options.first_seed, options.first_seed + options.instances)
    counts, most = Counter(), Counter()
    with ProcessPoolExecutor() as pool:
        for outcomes in pool.map(trial, seeds, chunksize=20):
            for method, outcome, bidders in outcomes:
                counts[method, outcome] += 1
                most[method] = max(most[method], bidders)
    kinds = ("right", "wrong", "undecided", "crashed")
    rows = ([f"`{x}`", most[x], *(f"{counts[x, kind]:,}" for kind in kinds)] for x in sorted(most))
    table(["Method", "Most bidders", *map(str.capitalize, kinds)], rows)
    return int(any(outcome != "right" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
