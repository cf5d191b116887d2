"""Checks whose evidence is a table: many correlated profiles, and dominant strategies.

With --against FOLDER, the flowcheck in that folder checks the correlated rules too.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks.measuring import table, timed

TIMING = """
import sys, time, flowcheck as fc
rule = fc.load(sys.argv[1])
fc.check(fc.Instance(bidders=1, weights=[1], allocation=[[0]]), "maxflow")  # loads the solver
started = time.perf_counter()
assert fc.check(rule)
print(time.perf_counter() - started)
"""


def correlated(profiles, rounded, bidders=5, types=10, supplies=5):
    """Random profiles, and the rule by which the first highest bid wins; or 90% of it, rounded."""
    rng = np.random.default_rng(0)
    numbers = rng.choice(types**bidders, profiles, replace=False)
    listed = np.column_stack(np.unravel_index(numbers, (types,) * bidders))
    weights, groups = rng.integers(1, 100, profiles), []
    for i, own in enumerate(listed.T):
        won = np.bincount(own, weights * (listed.argmax(axis=1) == i)).astype(int).tolist()
        shares = map(Fraction, won, np.bincount(own, weights).astype(int).tolist())
        row = [round(x * 9 / 10, 4) if rounded else x for x in shares]
        groups.append({"allocation": np.outer(range(1, supplies + 1), row)})
    joint = [
        {"profile": profile, "probability": Fraction(weight, int(weights.sum()))}
        for profile, weight in zip((listed + 1).tolist(), weights.tolist(), strict=True)
    ]
    return fc.Instance(groups=groups, joint=joint)


def seconds_by(folder, path):
    """A check's time in a new process, by the flowcheck in a folder."""
    line = [sys.executable, "-P", "-c", TIMING, path]
    return float(subprocess.check_output(line, env=os.environ | {"PYTHONPATH": str(folder)}))


def dominant(bidders, types, supplies):
    """The best online auction for a budget, asked again among monotone tables."""
    market = fc.Market(
        bidders=bidders, weights=[1] * types, budget=types, supplies=range(1, supplies + 1)
    )
    rule = fc.design(market=market).instance
    result, seconds = timed(fc.check, rule, incentives="dominant")
    seats = types * math.comb(bidders + types - 2, bidders - 1)
    return bidders, types, supplies, f"{seats * supplies:,}", result.verdict, seconds


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--against", metavar="FOLDER", help="holds another flowcheck package")
    given = parser.parse_args(arguments)
    folders = [Path(fc.__file__).parent.parent, *filter(None, [given.against])]
    sides = {"10% inside, to four decimals": True} | (
        {} if given.quick else {"On the boundary": False}
    )
    with tempfile.TemporaryDirectory() as scratch:
        rows = []
        for name, rounded in sides.items():
            fc.save(
                correlated(200 if given.quick else 20_000, rounded), path := f"{scratch}/rule.json"
            )
            rows.append([name, *(seconds_by(folder, path) for folder in folders)])
        table(["Rule", "Seconds", "The other flowcheck"][: 1 + len(folders)], rows)
    sizes = [(2, 3, 2)] if given.quick else [(3, 5, 4), (3, 10, 4), (5, 6, 4), (4, 10, 4)]
    header = ["Bidders", "Types", "Supplies", "Variables", "Verdict", "Seconds"]
    table(header, (dominant(*size) for size in sizes))


if __name__ == "__main__":
    main()
