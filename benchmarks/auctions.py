"""What extraction adds to a check, and what a long run costs."""

import tempfile
from pathlib import Path

import numpy as np

import flowcheck as fc
from benchmarks.measuring import command, generated, quick_mode, table, timed
from flowcheck.checking.comparison import load_solvers


def extraction(size, folder):
    for side in ("inside", "on"):
        rule = generated("planted", side, size, size)
        result, checking = timed(fc.check, rule)
        mechanism, extracting = timed(fc.extract, rule, certificate=result.certificate)
        saving = timed(fc.save, mechanism, folder / "auction.json")[1]
        yield f"planted {side}", checking, extracting + saving


def long_runs(bidders, size, counts, folder):
    """Much of what is won here is deferred, by thousands of units."""
    rule = generated("planted", "inside", size, size, bidders)
    prior = np.array(rule.probabilities, dtype=float)
    bids = np.random.default_rng(0).choice(rule.types, bidders, p=prior)
    (folder / "bids").write_text("\n".join(map(str, bids)))
    for units in counts:
        stretched = rule.scaled(units // size).with_market(
            supplies=tuple(s * (units // size) for s in rule.supplies)
        )
        fc.save(fc.extract(stretched), folder / "auction.json")
        status, seconds, peak = command(
            "run", folder / "auction.json", "--bids-file", folder / "bids", "--seed", "0"
        )
        assert status == 0
        yield f"{units:,}", seconds, peak


def main(arguments=None):
    quick = quick_mode(__doc__, arguments)
    load_solvers()
    bidders, size, counts = (10, 5, [100]) if quick else (1000, 100, [10**4, 10**5, 10**6])
    with tempfile.TemporaryDirectory() as folder:
        table(["Family", "Check (s)", "Extract and save (s)"], extraction(size, Path(folder)))
        table(["Units", "Seconds", "Peak MiB"], long_runs(bidders, size, counts, Path(folder)))


if __name__ == "__main__":
    main()
