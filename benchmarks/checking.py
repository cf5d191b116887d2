"""How fast `check` is: against the baseline, on the boundary, and on the largest files."""

import json
import random
import statistics
import tempfile
from fractions import Fraction
from pathlib import Path

import flowcheck as fc
from benchmarks import baseline
from benchmarks.measuring import command, generated, quick_mode, table, timed
from flowcheck.checking.comparison import load_solvers

FAMILIES = [
    ("planted", "inside"),
    ("planted", "on"),
    ("planted", "outside"),
    ("drift", "inside"),
    ("drift", "on"),
]


def seconds(side, rule, method="auto"):
    result, spent = timed(fc.check, rule, method)
    assert result.verdict == ("infeasible" if side == "outside" else "feasible")
    return spent


def against_the_baseline(size):
    ratios = []
    for family in FAMILIES:
        rule = generated(*family, size, size)
        slow, fast = timed(baseline.decide, rule)[1], seconds(family[1], rule)
        ratios.append(slow / fast)
        yield " ".join(family), slow, seconds(family[1], rule, "oracle"), fast, ratios[-1]
    yield "geometric mean", "", "", "", statistics.geometric_mean(ratios)


def on_the_boundary(shrink):
    for rule, types, supplies, bidders, groups, method in [
        ("planted", 300, 300, 5, 1, "auto"),
        ("drift", 100, 100, 5, 1, "auto"),
        ("drift", 300, 300, 5, 1, "auto"),
        ("planted", 100, 100, 60, 1, "auto"),
        ("planted", 10, 10, 10, 5, "auto"),
        ("planted", 5, 20, 1, 50, "auto"),
        ("planted", 10, 5, 10, 1, "maxflow"),
    ]:
        types, supplies = max(2, types // shrink), max(2, supplies // shrink)
        found = generated(rule, "on", types, supplies, bidders, groups)
        who = f"{groups} groups of {bidders}" if groups > 1 else bidders
        yield rule, who, f"{types} by {supplies}", f"`{method}`", seconds("on", found, method)


def with_own_denominators(rule):
    """The rule with each entry rounded up to a 12-digit denominator of its own."""
    rng = random.Random(0)

    def rounded(entry):
        denominator = rng.randrange(10**11, 10**12)
        return Fraction(int(entry * denominator) + 1, denominator)

    columns = (sorted(map(rounded, column)) for column in zip(*rule.allocation, strict=True))
    return rule.with_rules([list(zip(*columns, strict=True))])


def long_numbers(small, large):
    rule = with_own_denominators(generated("planted", "inside", small, small))
    result, spent = timed(fc.check, rule, load=True)
    assert result.load is not None
    yield "The exact load, every denominator different", f"{small} by {small}", spent
    rule = generated("planted", "on", large, large)
    delivered, spent = timed(fc.extract(rule).interim)
    assert delivered == rule
    yield "`interim()`", f"{large} by {large}", spent


def read_as_fractions(path):
    """The least that any exact tool must do."""
    return [list(map(Fraction, row)) for row in json.loads(path.read_bytes())["allocation"]]


def whole_commands(size, folder):
    path = folder / "rule.json"
    for rule, side, types, supplies, seed in [
        ("drift", "on", 4, 3, 0),
        ("planted", "inside", size, size, 0),
        *(("planted", "on", size, size, seed) for seed in range(3)),  # some need a second flow
        ("planted", "outside", size, size, 0),
        ("drift", "inside", size, size, 0),
        ("drift", "inside", size**2, 1, 0),
        ("planted", "outside", size**2, 1, 0),
    ]:
        fc.save(generated(rule, side, types, supplies, seed=seed), path)
        reading = timed(read_as_fractions, path)[1]
        status, spent, peak = command("check", path, "--certificate", folder / "proof.json")
        assert status == (side == "outside")
        ratio = spent / reading if types > 4 else ""
        yield f"{rule} {side}", seed, f"{types:,} by {supplies:,}", spent, ratio, peak


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    load_solvers()
    header = ["Family", "Baseline (s)", "`oracle` (s)", "`auto` (s)", "Baseline / `auto`"]
    table(header, against_the_baseline(8 if quick else 40))
    table(["Rule", "Bidders", "Size", "Method", "Seconds"], on_the_boundary(30 if quick else 1))
    table(["Task", "Size", "Seconds"], long_numbers(*((4, 6) if quick else (40, 100))))
    with tempfile.TemporaryDirectory() as folder:
        rows = whole_commands(10 if quick else 1000, Path(folder))
        table(["Family", "Seed", "Size", "Seconds", "Times the reading", "Peak MiB"], rows)


if __name__ == "__main__":
    main()
