"""Reading a long log, beside a bare pass of `csv.reader` over the same file."""

import argparse
import csv
import gzip
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import command, table, timed

DESIGN = ("--bidders", "2", "--budget", "100", "--supply", "1", "--quantiles", "20")
BLOCK = 100_000


def write_log(path, rows):
    """Five columns, with ten rows to an auction and log-normal prices in cents."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,auction,bidder,slot,bid\n")
        for start in range(0, rows, BLOCK):
            count = min(BLOCK, rows - start)
            bidders = random.integers(0, 5000, count).tolist()
            slots = random.choice(["banner", "video", "native"], count).tolist()
            prices = random.lognormal(4, 1, count).tolist()
            file.writelines(
                f"{1_700_000_000 + i},{i // 10},u{bidder},{slot},{price:.2f}\n"
                for i, bidder, slot, price in zip(
                    range(start, start + count), bidders, slots, prices, strict=True
                )
            )


def bare_pass(path):
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass


def readings(plain, cases):
    bare = timed(bare_pass, plain)[1]
    yield "`csv.reader` alone", bare, 1.0, ""
    for case in cases:
        path, options = plain, case.split()
        if case == "gzip":
            path, options = plain.with_suffix(".csv.gz"), []
            with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as packed:
                shutil.copyfileobj(source, packed)
        status, seconds, peak = command("design", path, *options, *DESIGN)
        assert status == 0
        yield f"`design`{', ' if case else ''}{case}", seconds, seconds / bare, peak


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it runs")
    parser.add_argument("--rows", type=int, default=10**7, help="100000000 needs 4 GB of disk")
    parser.add_argument("--plain", action="store_true", help="only the case with no options")
    given = parser.parse_args(arguments)
    rows = 1000 if given.quick else given.rows
    cases = ["", "gzip", "--where slot=video", "--top-per auction"]
    with tempfile.TemporaryDirectory() as folder:
        write_log(path := Path(folder, "log.csv"), rows)
        header = [f"{rows:,} rows", "Seconds", "Times the bare pass", "Peak MiB"]
        table(header, readings(path, cases[:1] if given.plain else cases))


if __name__ == "__main__":
    main()
