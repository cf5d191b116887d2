"""Seeded markets that are small but hard on floats. Every one must be proved, and quickly.

Values span eight orders of magnitude, and weights six. There are 1 to 1,000 bidders in a group,
budgets from tiny to huge, and up to 15 types and 12 supplies.
"""

import random
import sys
from collections import defaultdict
from itertools import product
from statistics import median

import flowcheck as fc
from benchmarks.measuring import quick_mode, table, timed

QUESTIONS = list(product(("ratio", "revenue", "welfare"), ("any", "per-unit")))


def awkward_case(seed):
    """The arguments of `design`."""
    rng = random.Random(seed)
    objective, payments = QUESTIONS[seed % len(QUESTIONS)]
    groups = rng.choice([1, 2, 2, 3])
    types = rng.randint(2 * groups, 15)
    ends = [0, *sorted(rng.sample(range(1, types), groups - 1)), types]
    count = rng.choice([1, 1, 2, 3, 6, 12])
    supplies = sorted({round(10 ** rng.uniform(0, rng.choice([2, 4, 6]))) for _ in range(count)})
    market = fc.Market(
        groups=[awkward_group(rng, ends[g + 1] - ends[g]) for g in range(groups)],
        supplies=supplies,
        supply_weights=[rng.randint(1, 9) for _ in supplies] if rng.random() < 0.5 else None,
    )
    return {"market": market, "objective": objective, "payments": payments}


def awkward_group(rng, types):
    def amount(lowest, highest):
        return f"{10 ** rng.uniform(lowest, highest):.3g}"

    values = set()
    while len(values) < types:
        values.add(amount(-3, 5))
    group = {
        "bidders": rng.choice([1, 2, 3, 5, 30, 1000]),
        "types": sorted(values, key=float),
        "weights": [round(10 ** rng.uniform(0, 6)) for _ in values],
    }
    if (draw := rng.random()) < 0.75:
        group["budget"] = amount(-3, 8)
    elif draw < 0.9:
        budgets = [amount(-3, 8) for _ in range(2)]
        group["budgets"] = [rng.choice(budgets) for _ in values]
    return group


def outcome(seed):
    """The solver that proved the market, or else "undecided"."""
    try:
        return fc.design(**awkward_case(seed)).solver
    except fc.UndecidedError as error:
        print(f"seed {seed}: {error}", file=sys.stderr)
        return "undecided"


def main(arguments=None):
    times = defaultdict(list)
    for seed in range(6 if quick_mode(__doc__, arguments) else 1000):
        solver, seconds = timed(outcome, seed)
        times[solver].append((seconds, seed))
    rows = (
        [solver, len(each), median(seconds for seconds, _ in each), *max(each)]
        for solver, each in sorted(times.items())
    )
    table(["Proved by", "Markets", "Median seconds", "Most seconds", "At the seed"], rows)
    return int("undecided" in times)


if __name__ == "__main__":
    sys.exit(main())
