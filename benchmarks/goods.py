"""Caps, slots and perishable units, where profiles cannot be listed. Times include the proof."""

import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks.checking import read_as_fractions
from benchmarks.measuring import command, quick_mode, table, timed
from flowcheck.checking.comparison import load_solvers
from flowcheck.model.ratios import Ratios
from flowcheck.polytope import Polytope

HAIR = Fraction(1, 10**25)
THREE_SLOTS, FIVE_SLOTS = {"slots": [1, 0.6, 0.3]}, {"slots": [1, 0.7, 0.5, 0.3, 0.2]}


def on_the_boundary(goods, bidders, types, groups=1, batches=1, orders=3):
    """Each batch mixes a few nearby priority orders, so many sets are tight."""
    rng, keys = np.random.default_rng(0), dict(goods)
    group = {
        "bidders": bidders,
        "cap": keys.pop("cap", None),
        "allocation": [[0] * types] * batches,
    }
    parts = [group | {"weights": rng.integers(1, 20, types)} for _ in range(groups)]
    blank = fc.Instance(groups=parts, **keys)
    rank, value = Polytope.of(blank).exact(), np.tile(np.arange(types), groups)

    def sold():
        order = np.argsort(rng.normal(-value, 2))
        return np.diff(rank.ranks(order))[np.argsort(order)]

    gains = np.array([sum(sold() for _ in range(orders)) for _ in range(batches)])
    totals = Ratios(gains.cumsum(axis=0), rank.whole * orders) * blank.supplies[0]
    return blank.with_rule(totals / blank.kinds.presence)


def seconds(rule, verdict, method="auto"):
    result, spent = timed(fc.check, rule, method)
    assert result.verdict == verdict
    return spent


def first_run(rule):
    """Extracting, with the decomposition that the first run needs."""
    bids = [
        group.types[i % len(group.types)] for group in rule.groups for i in range(group.bidders)
    ]
    return timed(lambda: list(fc.extract(rule).run(bids, seed=0)))[1]


def sides(rule):
    outside = rule.scaled(1 + HAIR)
    return seconds(rule, "feasible"), seconds(outside, "infeasible"), first_run(rule)


def identical(size):
    for name, goods in {
        "5 slots": FIVE_SLOTS,
        "5 units, cap 1": {"cap": 1, "supplies": [5]},
        f"{size // 10} units, cap 1": {"cap": 1, "supplies": [size // 10]},
    }.items():
        rule = on_the_boundary(goods, size, size)
        yield name, "on the boundary", *sides(rule)
        decimals = rule.with_rule(Ratios(-(rule.rule * -1).over(10**12), 10**12))
        yield (
            name,
            "rounded down to 12 places",
            seconds(decimals, "feasible"),
            "",
            first_run(decimals),
        )


def unequal(shapes):
    for name, goods in {
        "3 slots": THREE_SLOTS,
        "3 units, cap 1": {"cap": 1, "supplies": [3]},
    }.items():
        for groups, each in shapes:
            yield (
                name,
                f"{groups} groups of 10, {each} types each",
                *sides(on_the_boundary(goods, 10, each, groups)),
            )


def perishable(size, folder):
    path = folder / "rule.json"
    rule = on_the_boundary({"perishable": True}, 5, size, batches=size, orders=1)
    fc.save(rule, path)
    reading = timed(read_as_fractions, path)[1]
    status, spent, peak = command("check", path, "--certificate", folder / "proof.json")
    assert status == 0
    yield "on the boundary", f"{size:,} by {size:,}", spent, spent / reading, peak


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    load_solvers()
    size, times = 20 if quick else 1000, ["Check (s)", "A hair outside (s)", "Extract and run (s)"]
    table(["For sale", f"Rule for {size:,} bidders and types", *times], identical(size))
    table(["For sale", "Bidders", *times], unequal([(2, 2)] if quick else [(2, 20), (5, 10)]))
    with tempfile.TemporaryDirectory() as folder:
        header = ["Perishable rule", "Size", "Command (s)", "Times the reading", "Peak MiB"]
        table(header, perishable(size, Path(folder)))


if __name__ == "__main__":
    main()
