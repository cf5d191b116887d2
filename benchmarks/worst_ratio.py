"""Search small markets for the lowest competitive ratio, by seeded hill climbing.

The climb runs on the float baseline. The worst market of each kind is then designed exactly.
"""

import argparse
import math
import random
from pathlib import Path

import flowcheck as fc
from benchmarks import baseline
from benchmarks.measuring import table

# The bidders in each group, the values in each, and how many supplies the search chooses. Identical
# bidders are judged at their critical supplies, where the ratio over all real supplies is decided.
KINDS = {
    "two-unequal": ([1, 1], 2, 2),
    "three-unequal": ([1, 1, 1], 2, 3),
    "two-identical": ([2], 3, 0),
    "three-identical": ([3], 3, 0),
    "ten-identical": ([10], 3, 0),
    "hundred-identical": ([100], 3, 0),
}
WIDEST = 3  # decades on either side of 1, within which the baseline's floats can be trusted


def market_at(point, bidders, values, supplies):
    """The market whose numbers have these logarithms, to three digits. Rising lists are sums."""
    numbers = (10**x for x in point)

    def take(count, rising=False):
        found = [next(numbers) for _ in range(count)]
        if rising:
            found = [math.prod(1.02 + x for x in found[1 : i + 1]) * found[0] for i in range(count)]
        return [float(f"{x:.3g}") for x in found]

    groups = [
        {"bidders": n, "types": take(values, True), "weights": take(values), "budget": take(1)[0]}
        for n in bidders
    ]
    if supplies:
        return fc.Market(groups=groups, supplies=take(supplies, True))
    critical = fc.offline_optimum(**groups[0]).critical_supplies
    return fc.Market(groups=groups, supplies=sorted({float(f"{float(x):.4g}") for x in critical}))


def climb(shape, starts, steps, rng):
    """The market with the lowest ratio that is found from the best of the random starts."""
    bidders, values, supplies = shape
    size = len(bidders) * (2 * values + 1) + supplies

    def scored(point):
        try:
            return baseline.best_ratio(market_at(point, *shape)), point
        except (fc.UndecidedError, TypeError):  # the floats have failed
            return 1, point

    ratio, point = min(scored([rng.gauss(0, 0.6) for _ in range(size)]) for _ in range(starts))
    for _ in range(steps):
        reach, chance = rng.choice([0.01, 0.03, 0.1, 0.3]), rng.choice([0.15, 0.5])
        moved = [x + rng.gauss(0, reach) if rng.random() < chance else x for x in point]
        if max(map(abs, moved)) <= WIDEST and (found := scored(moved))[0] <= ratio:
            ratio, point = found
    return market_at(point, *shape)


def rows(starts, steps, out):
    for name, shape in KINDS.items():
        design = fc.design(market=climb(shape, starts, steps, random.Random(name)))
        if out is not None:
            fc.save(design.market, out / f"{name}.json")
            fc.save(design.proof, out / f"{name}.proof.json")
        yield name.replace("-", " "), shape[1], len(design.market.supplies), f"{design.bound:.4f}"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short search, to see that it runs")
    parser.add_argument("--out", type=Path, help="a folder for the worst markets and their proofs")
    given = parser.parse_args(arguments)
    starts, steps = (3, 3) if given.quick else (200, 1_000)
    table(["Bidders", "Values", "Supplies", "Lowest ratio found"], rows(starts, steps, given.out))


if __name__ == "__main__":
    main()
