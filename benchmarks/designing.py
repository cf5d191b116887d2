"""Whole `design` commands with their proofs, and plain cutting planes on the first market."""

import json
import tempfile
from fractions import Fraction
from itertools import islice
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks import baseline
from benchmarks.measuring import command, quick_mode, table, timed

UNEVEN = Path(__file__).with_name("uneven.csv")  # 100 values with a lumpy, made-up histogram


def groups_market(bidders, values, supplies):
    """Each group has higher values and less money than the one before. Budgets bind midway."""
    rng = np.random.default_rng(0)
    groups = [
        {
            "bidders": count,
            "types": step * np.arange(1, values + 1),
            "weights": rng.integers(20, 100, values),
            "budget": values * supplies // step,
        }
        for step, count in enumerate(bidders, start=2)
    ]
    return fc.Market(groups=groups, supplies=range(1, supplies + 1))


def cases(folder, size):
    """A description, and the arguments of `design`. The usual size is 30."""

    def saved(market):
        fc.save(market, path := folder / f"{len(list(folder.iterdir()))}.json")
        return path

    def online(values, supplies):
        words = f"2 and 3 bidders, {values} values each, {supplies} supplies"
        return words, [saved(groups_market([2, 3], values, supplies))]

    yield online(size, size)
    yield online(size, 10 * size)
    many = 10 * size // 3
    equal = ["--weights", ",".join("1" * many), "--bidders", 2, "--budget", 100]
    yield f"2 bidders, {many} equally likely values, every supply", equal
    for bidders in 3, 70:
        uneven = [UNEVEN, "--quantiles", many, "--bidders", bidders, "--budget", "1e7"]
        yield f"{bidders} bidders, {many} uneven values, every supply", uneven
    for values in 10 * many, 100 * many:
        market = saved(groups_market([2] * 5, values, 1))
        yield f"5 groups of {values:,} values, one supply", [market, "--objective", "revenue"]


def rows(folder, size, every):
    ratio, seconds = timed(baseline.best_ratio, groups_market([2, 3], size, size))
    yield "Plain cutting planes on the next row's market, no proof", f"{ratio:.7g}", seconds, "", ""
    proof, market = folder / "proof.json", folder / "market.json"
    for i, (words, arguments) in enumerate(islice(cases(folder, size), 0, None, every)):
        written = ["--certificate", proof, "--save-market", market]
        status, seconds, peak = command("design", *map(str, [*arguments, *written]))
        objection, verifying, _ = command("verify", market, proof)
        assert (status, objection) == (0, 0), words
        value = float(Fraction(json.loads(proof.read_text())["value"]))
        assert i or abs(value - ratio) < 1e-5
        yield words, f"{value:.7g}", seconds, peak, verifying


def main(arguments=None):
    size, every = (3, 3) if quick_mode(__doc__, arguments) else (30, 1)
    with tempfile.TemporaryDirectory() as folder:
        header = ["Market", "Value", "Seconds", "MiB", "`verify`, seconds"]
        table(header, rows(Path(folder), size, every))


if __name__ == "__main__":
    main()
