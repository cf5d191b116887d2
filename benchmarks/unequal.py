"""Unequal bidders against identical ones: six in all, as one group, two of three, or six of one."""

import statistics
import tempfile
from pathlib import Path

import flowcheck as fc
from benchmarks import baseline
from benchmarks.checking import FAMILIES, seconds
from benchmarks.measuring import command, generated, quick_mode, table, timed
from flowcheck.checking.comparison import load_solvers

BIDDERS = 6
GROUPS = {"6": 1, "3 + 3": 2, "6 of 1": 6}


def rule_of(family, side, types, supplies, groups):
    """`types` counts those of all groups, and is rounded up to a multiple of their number."""
    return generated(family, side, -(-types // groups), supplies, BIDDERS // groups, groups)


def side_by_side(cases):
    ratios = []
    for family, side, size in cases:
        rules = (rule_of(family, side, size, size, groups) for groups in GROUPS.values())
        identical, *unequal = (seconds(side, rule) for rule in rules)
        ratios.append([x / identical for x in unequal])
        yield f"{family} {side}", size, identical, *unequal, max(ratios[-1])
    means = [f"{statistics.geometric_mean(x):.2g} times" for x in zip(*ratios, strict=True)]
    yield "geometric mean", "", "", *means, ""


def against_the_baseline(size):
    ratios = []
    for family, side in FAMILIES:
        rule = rule_of(family, side, size, size, 2)
        slow, fast = timed(baseline.decide, rule)[1], seconds(side, rule)
        ratios.append(slow / fast)
        yield f"{family} {side}", slow, fast, ratios[-1]
    yield "geometric mean", "", "", statistics.geometric_mean(ratios)


def largest(size, folder):
    for side, types, supplies, bidders, groups in [
        ("inside", size // 2, size, 3, 2),
        ("inside", size**2 // 2, 1, 3, 2),
        ("inside", size**2 // 50, 1, 1, 50),
    ]:
        fc.save(generated("drift", side, types, supplies, bidders, groups), folder / "rule.json")
        status, spent, peak = command("check", folder / "rule.json", "--certificate", folder / "c")
        assert status == 0
        yield f"{groups} groups of {bidders}", f"{types * groups:,} by {supplies:,}", spent, peak


def lotteries(types):
    for name, groups in GROUPS.items():
        mechanism = fc.extract(rule_of("planted", "on", types, 3, groups))
        yield name, timed(mechanism.lottery, 2)[1]


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    load_solvers()
    small, large = (6, 12) if quick else (102, 300)
    cases = [
        *(("planted", "on", small), ("drift", "on", small), ("planted", "on", large)),
        *(("planted", "outside", large), ("drift", "inside", large)),
    ]
    table(["Family", "Size", *(f"{x} (s)" for x in GROUPS), "Worst ratio"], side_by_side(cases))
    header = ["Family", "Baseline (s)", "`auto` (s)", "Baseline / `auto`"]
    table(header, against_the_baseline(6 if quick else 40))
    with tempfile.TemporaryDirectory() as folder:
        rows = largest(10 if quick else 1000, Path(folder))
        table(["Bidders", "Size", "Seconds", "Peak MiB"], rows)
    table(["Bidders", "One unit's lottery (s)"], lotteries(small))


if __name__ == "__main__":
    main()
